//! Sending and receiving, for C.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use comms_protocol::socket as wire;
use libc::{iovec, sockaddr, sockaddr_storage};

use super::{comms_socket, socket_of};
use crate::Chain;
use crate::ffi::address::{give_address, optional_address};
use crate::ffi::chain::comms_chain;
use crate::ffi::protocol::explain;
use crate::ffi::request::{comms_request, finish, submit};
use crate::ffi::{buffer, bytes, check_buffer, create, give, guard, produce, required};
use crate::socket::{Received, RecvFlags, SendFlags};

/// Send flag: the last byte is TCP urgent data.
pub const COMMS_SEND_URGENT: u32 = 1;
/// Send flag: complete as soon as a stream has taken part of the data.
pub const COMMS_SEND_PARTIAL: u32 = 2;
/// Receive flag: leave the data to be received again.
pub const COMMS_RECV_PEEK: u32 = 1;
/// Receive flag: wait until a stream has all the bytes asked for, at most 1 MiB. If that fails, the
/// next receive gets what had arrived. It combines with no other flag.
pub const COMMS_RECV_EXACT: u32 = 2;
/// Receive flag: take the byte of TCP urgent data, or fail with COMMS_ERR_NOT_FOUND.
pub const COMMS_RECV_URGENT: u32 = 4;
/// Receive flag: go on with the datagram that the last receive had no room for. Without this, its
/// rest is dropped.
pub const COMMS_RECV_CONTINUATION: u32 = 0x0100_0000;

// cbindgen copies only literals into the header, so these tie them to the protocol's values.
const _: () = {
    assert!(COMMS_SEND_URGENT == wire::SEND_URGENT);
    assert!(COMMS_SEND_PARTIAL == wire::SEND_PARTIAL);
    assert!(COMMS_RECV_PEEK == wire::RECEIVE_PEEK);
    assert!(COMMS_RECV_EXACT == wire::RECEIVE_EXACT);
    assert!(COMMS_RECV_URGENT == wire::RECEIVE_URGENT);
    assert!(COMMS_RECV_CONTINUATION == wire::RECEIVE_CONTINUATION);
};

/// Queues one or more of the bytes on a stream and returns, as write(2) does. A failure shows in a
/// later write, the flush or the close; call one of the last two before the program ends.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_write(
    socket: Option<&comms_socket>,
    data: *const c_void,
    len: usize,
    queued: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    produce(queued, || {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { bytes(data, len) }?;
        let socket = socket_of(socket)?;
        explain(socket.protocol, socket.write_some(data))
    })
}

/// Waits until the kernel has all that `comms_socket_write` queued.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_flush(socket: Option<&comms_socket>) -> i32 {
    guard(|| socket_of(socket)?.flush_writes())
}

/// Sends a datagram, or all the bytes on a stream, to `to` (NULL for the peer), and waits until the
/// kernel has them. `sent` (may be NULL) is short only with COMMS_SEND_PARTIAL, or if a stream is
/// non-blocking, times out or is cancelled after taking some.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_send(
    socket: Option<&comms_socket>,
    data: *const c_void,
    len: usize,
    to: *const sockaddr,
    flags: u32,
    sent: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { bytes(data, len) }?;
        // SAFETY: the header's rule for addresses.
        let to = unsafe { optional_address(to) }?;
        let socket = socket_of(socket)?;
        let count = match (to, flags) {
            (None, 0) => socket.send(data),
            (Some(to), 0) => socket.send_to(data, to),
            _ => socket.send_chain(Chain::from(data), to, SendFlags::from_bits_retain(flags)),
        };
        give(sent, explain(socket.protocol, count)?);
        Ok(())
    })
}

/// Sends each of `count` buffers as a datagram, for the cost of few. It returns the first failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_send_batch(
    socket: Option<&comms_socket>,
    datagrams: *const iovec,
    count: usize,
    to: *const sockaddr,
) -> i32 {
    guard(|| {
        check_buffer(datagrams.cast(), count)?;
        // SAFETY: the header's rule for buffers, and the check.
        let datagrams = unsafe { std::slice::from_raw_parts(datagrams, count) };
        let mut batch = Vec::new();
        for datagram in datagrams {
            // SAFETY: the header's rule for buffers.
            batch.push(unsafe { bytes(datagram.iov_base, datagram.iov_len) }?);
        }
        // SAFETY: the header's rule for addresses.
        let to = unsafe { optional_address(to) }?;
        socket_of(socket)?.send_batch(&batch, to)
    })
}

/// Submits a chain to be sent with no copy. It takes `chain`. End it with
/// `comms_socket_finish_send`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_submit_send(
    socket: Option<&comms_socket>,
    chain: Option<Box<comms_chain>>,
    to: *const sockaddr,
    flags: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        // SAFETY: the header's rule for addresses.
        let to = unsafe { optional_address(to) }?;
        Ok(socket_of(socket)?.submit_send(
            required(chain)?.0,
            to,
            SendFlags::from_bits_retain(flags),
        ))
    })
}

/// Waits for a submitted send. `sent` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_finish_send(
    request: Option<Box<comms_request>>,
    sent: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        give(sent, finish(request)?);
        Ok(())
    })
}

/// Receives one or more bytes of a stream, or one datagram with its sender (`from` may be NULL).
/// The end of a stream is COMMS_ERR_EOF.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_socket_recv(
    socket: Option<&comms_socket>,
    data: *mut c_void,
    capacity: usize,
    flags: u32,
    received: Option<&mut MaybeUninit<usize>>,
    from: Option<&mut MaybeUninit<sockaddr_storage>>,
) -> i32 {
    produce(received, || {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { buffer(data, capacity) }?;
        let received =
            socket_of(socket)?.recv_chain(capacity, RecvFlags::from_bits_retain(flags))?;
        give_address(from, received.from);
        Ok(received.data.copy_out(0, data))
    })
}

/// Submits a receive of up to `max` bytes with no copy. End it with `comms_socket_finish_recv`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_submit_recv(
    socket: Option<&comms_socket>,
    max: usize,
    flags: u32,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        Ok(socket_of(socket)?.submit_recv(max, RecvFlags::from_bits_retain(flags)))
    })
}

/// Waits for a submitted receive. `from` and `remaining`, the bytes of a datagram that did not fit,
/// may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn comms_socket_finish_recv(
    request: Option<Box<comms_request>>,
    chain: Option<&mut MaybeUninit<*mut comms_chain>>,
    from: Option<&mut MaybeUninit<sockaddr_storage>>,
    remaining: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    create(chain, || {
        let received: Received = finish(request)?;
        give_address(from, received.from);
        give(remaining, received.remaining);
        Ok(comms_chain(received.data))
    })
}
