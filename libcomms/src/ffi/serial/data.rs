//! Reading and writing a port, for C.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::num::NonZeroUsize;

use super::{comms_port, port_of};
use crate::ffi::chain::comms_chain;
use crate::ffi::request::{comms_request, finish, submit, submit_with_status};
use crate::ffi::{buffer, bytes, give, guard, produce, required, timeout};
use crate::serial::{Buffering, Buffers, Partial};
use crate::{Chain, Result};

/// Reads what has arrived, waiting for at least one byte. A framing error, parity error, overrun or
/// unplug fails the read that reaches its place in the data; later reads go on from there.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_port_read(
    port: Option<&comms_port>,
    data: *mut c_void,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    produce(len, || {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { buffer(data, capacity) }?;
        port_of(port)?.read_some(data)
    })
}

/// Stores how many bytes a transfer moved, however it ended.
fn transfer(
    len: Option<&mut MaybeUninit<usize>>,
    start: impl FnOnce() -> Result<Result<usize, Partial>>,
) -> i32 {
    guard(|| {
        let (moved, status) = match start() {
            Ok(Ok(moved)) => (moved, Ok(())),
            Ok(Err(partial)) => (partial.len, Err(partial.error)),
            Err(error) => (0, Err(error)),
        };
        give(len, moved);
        status
    })
}

/// Fills the buffer, or stops after one of the configuration's terminators. `len` (may be NULL) is
/// written on failure too: the bytes from before a time-out or a line error are in the buffer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_port_read_full(
    port: Option<&comms_port>,
    data: *mut c_void,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    transfer(len, || {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { buffer(data, capacity) }?;
        Ok(port_of(port)?.read_full(data))
    })
}

/// Submits a `comms_port_read` with no copy. A port takes one read at a time. End it with
/// `comms_port_finish_read`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_submit_read(
    port: Option<&comms_port>,
    max: usize,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(port_of(port)?
            .submit_read(max)
            .map(|_, data| Ok((data, Result::<()>::Ok(())))))
    })
}

/// Submits a `comms_port_read_full` of at most 1 MiB with no copy. End it with
/// `comms_port_finish_read`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_submit_read_full(
    port: Option<&comms_port>,
    len: usize,
    timeout_ms: i32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit_with_status(
        request,
        |(_, status)| status,
        || Ok(port_of(port)?.submit_read_full(len, timeout(timeout_ms))),
    )
}

/// Waits for a submitted read. `chain` is written on failure too: with the bytes from before it, or
/// NULL.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_finish_read(
    request: Option<Box<comms_request>>,
    chain: Option<&mut MaybeUninit<*mut comms_chain>>,
) -> i32 {
    guard(|| {
        let chain = required(chain)?.write(std::ptr::null_mut());
        let (data, status): (Chain, Result<()>) = finish(request)?;
        *chain = Box::into_raw(Box::new(comms_chain(data)));
        status
    })
}

/// Queues one or more of the bytes and returns, as write(2) does. A failure shows in a later write,
/// the flush or the close; call one of the last two before the program ends.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_port_write(
    port: Option<&comms_port>,
    data: *const c_void,
    len: usize,
    queued: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    produce(queued, || {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { bytes(data, len) }?;
        port_of(port)?.write_some(data)
    })
}

/// Waits until all that `comms_port_write` queued has completed.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_flush(port: Option<&comms_port>) -> i32 {
    guard(|| port_of(port)?.flush_writes())
}

/// Writes all the bytes with no other holder's among them, and waits until the driver has them, or
/// with `drain_writes` until they have left. With no bytes, it waits until all has left and the
/// handshake allows more. `sent` (may be NULL) is written on failure too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_port_send(
    port: Option<&comms_port>,
    data: *const c_void,
    len: usize,
    sent: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    transfer(sent, || {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { bytes(data, len) }?;
        Ok(port_of(port)?.send(data).map(|()| len))
    })
}

/// Submits a chain to be sent with no copy. It takes `chain`. End it with `comms_port_finish_send`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_submit_send(
    port: Option<&comms_port>,
    chain: Option<Box<comms_chain>>,
    timeout_ms: i32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit_with_status(
        request,
        |(_, status)| status,
        || Ok(port_of(port)?.submit_send(required(chain)?.0, timeout(timeout_ms))),
    )
}

/// Waits for a submitted send. `sent` (may be NULL) is written on failure too.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_finish_send(
    request: Option<Box<comms_request>>,
    sent: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    transfer(sent, || {
        let (len, status): (usize, Result<()>) = finish(request)?;
        Ok(status.map(|()| len).map_err(|error| Partial { len, error }))
    })
}

/// The most bytes of a blocking read or send that are in MBufs at a time, or 0 for as many as the
/// pond lends.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_buffering(
    port: Option<&comms_port>,
    size: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    produce(size, || match port_of(port)?.buffering() {
        Buffering::Partial(size) => Ok(size.get()),
        Buffering::Full => Ok(0),
    })
}

/// Sets what `comms_port_buffering` gives.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_set_buffering(port: Option<&comms_port>, size: usize) -> i32 {
    guard(|| {
        let mode = NonZeroUsize::new(size).map_or(Buffering::Full, Buffering::Partial);
        port_of(port)?.set_buffering(mode);
        Ok(())
    })
}

/// The number of bytes in this holder's receive buffer.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_unread(
    port: Option<&comms_port>,
    len: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    produce(len, || port_of(port)?.unread())
}

/// How many bytes this holder has missed by falling behind the port's other readers.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_missed(
    port: Option<&comms_port>,
    count: Option<&mut MaybeUninit<u64>>,
) -> i32 {
    produce(count, || port_of(port)?.missed())
}

/// The size of this holder's receive buffer, 256 KiB at first.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_receive_buffer_len(
    port: Option<&comms_port>,
    len: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    produce(len, || port_of(port)?.receive_buffer_len())
}

/// Sets the size of this holder's receive buffer, up to 1 MiB. With 0 it receives nothing and holds
/// nobody up.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_set_receive_buffer_len(port: Option<&comms_port>, len: usize) -> i32 {
    guard(|| port_of(port)?.set_receive_buffer_len(len))
}

/// Empties the buffers that the COMMS_BUFFER_ bits name. It fails with COMMS_ERR_IN_USE while this
/// holder has a read or send pending.
#[unsafe(no_mangle)]
pub extern "C" fn comms_port_reset_buffers(port: Option<&comms_port>, buffers: u32) -> i32 {
    guard(|| port_of(port)?.reset_buffers(Buffers::from_bits_retain(buffers)))
}
