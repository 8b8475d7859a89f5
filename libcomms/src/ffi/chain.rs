//! Chains and the packet poker, for C.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use comms_protocol::Result;

use super::session::{comms_session, session_of};
use super::{buffer, bytes, create, destroy, give, guard, guard_or, produce, required};
use crate::{Chain, ChainError, Poker};

/// Bytes in a series of MBufs. One thread uses it at a time. A failed call leaves its bytes as they
/// were.
pub struct comms_chain(pub(super) Chain);

fn change<T>(
    chain: Option<&mut comms_chain>,
    operation: impl FnOnce(&mut Chain) -> Result<T, ChainError>,
) -> Result<T> {
    Ok(operation(&mut required(chain)?.0)?)
}

/// A chain of `len` bytes to fill in, with room to prepend `headroom` bytes as far as one buffer
/// allows.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_alloc(
    session: Option<&comms_session>,
    len: usize,
    headroom: usize,
    chain: Option<&mut MaybeUninit<*mut comms_chain>>,
) -> i32 {
    create(chain, || {
        Ok(comms_chain(
            session_of(session)?.alloc_with_headroom(len, headroom)?,
        ))
    })
}

/// Frees a chain and its buffers.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_free(chain: Option<Box<comms_chain>>) {
    destroy(chain);
}

/// The number of bytes.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_len(chain: Option<&comms_chain>) -> usize {
    chain.map_or(0, |chain| chain.0.len())
}

/// How many bytes can be prepended without a new buffer.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_headroom(chain: Option<&comms_chain>) -> usize {
    chain.map_or(0, |chain| chain.0.headroom())
}

/// The bytes from `offset` to the end of their buffer, to read or write in place until the chain
/// next changes. It is NULL at the end of the chain.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_chunk_at(
    chain: Option<&mut comms_chain>,
    offset: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> *mut c_void {
    let chunk = guard_or(None, || chain?.0.chunk_at_mut(offset));
    give(len, chunk.as_ref().map_or(0, |chunk| chunk.len()));
    chunk.map_or(std::ptr::null_mut(), |chunk| chunk.as_mut_ptr().cast())
}

/// Makes the chain `len` bytes long, by dropping its end or adding bytes to fill in.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_resize(chain: Option<&mut comms_chain>, len: usize) -> i32 {
    guard(|| change(chain, |chain| chain.resize(len)))
}

/// Copies bytes to the end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_chain_extend(
    chain: Option<&mut comms_chain>,
    data: *const c_void,
    len: usize,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { bytes(data, len) }?;
        change(chain, |chain| chain.extend_from_slice(data))
    })
}

/// Copies bytes to the front, into the headroom as far as that goes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_chain_prepend(
    chain: Option<&mut comms_chain>,
    data: *const c_void,
    len: usize,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { bytes(data, len) }?;
        change(chain, |chain| chain.prepend(data))
    })
}

/// Joins another chain to the end with no copy. It takes `other`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_append(
    chain: Option<&mut comms_chain>,
    other: Option<Box<comms_chain>>,
) -> i32 {
    guard(|| {
        required(chain)?.0.append(required(other)?.0);
        Ok(())
    })
}

/// Cuts the chain at `offset`, and gives the rest as a new one.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_split(
    chain: Option<&mut comms_chain>,
    offset: usize,
    rest: Option<&mut MaybeUninit<*mut comms_chain>>,
) -> i32 {
    create(rest, || {
        change(chain, |chain| chain.split_off(offset)).map(comms_chain)
    })
}

/// Drops the first `count` bytes, or all if there are fewer.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_trim_start(chain: Option<&mut comms_chain>, count: usize) -> i32 {
    guard(|| {
        required(chain)?.0.trim_start(count);
        Ok(())
    })
}

/// Makes the first `len` bytes contiguous.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_align(chain: Option<&mut comms_chain>, len: usize) -> i32 {
    guard(|| change(chain, |chain| chain.align(len).map(drop)))
}

/// Sets every byte to `value`.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_fill(chain: Option<&mut comms_chain>, value: u8) -> i32 {
    guard(|| {
        required(chain)?.0.fill(value);
        Ok(())
    })
}

/// Overwrites the bytes at `offset`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_chain_copy_in(
    chain: Option<&mut comms_chain>,
    offset: usize,
    data: *const c_void,
    len: usize,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { bytes(data, len) }?;
        change(chain, |chain| chain.copy_in(offset, data))
    })
}

/// Copies out up to `capacity` bytes from `offset`, and stores how many there were in `copied` (may
/// be NULL).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_chain_copy_out(
    chain: Option<&comms_chain>,
    offset: usize,
    data: *mut c_void,
    capacity: usize,
    copied: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { buffer(data, capacity) }?;
        give(copied, required(chain)?.0.copy_out(offset, data));
        Ok(())
    })
}

/// A new chain with a copy of `len` bytes at `offset`, and `headroom` before them.
#[unsafe(no_mangle)]
pub extern "C" fn comms_chain_copy(
    chain: Option<&comms_chain>,
    offset: usize,
    len: usize,
    headroom: usize,
    copy: Option<&mut MaybeUninit<*mut comms_chain>>,
) -> i32 {
    create(copy, || {
        Ok(comms_chain(required(chain)?.0.copy(offset, len, headroom)?))
    })
}

/// A point in a chain that only moves forward. Going past the end is COMMS_ERR_EOF, and leaves the
/// point where it was.
pub struct comms_poker(Poker<'static>);

/// Starts a scan. The chain must not be used or freed until the poker has been freed.
#[unsafe(no_mangle)]
pub extern "C" fn comms_poker_new(
    chain: Option<&'static mut comms_chain>,
    poker: Option<&mut MaybeUninit<*mut comms_poker>>,
) -> i32 {
    create(poker, || Ok(comms_poker(required(chain)?.0.poker())))
}

/// Ends a scan. Its references stay valid until the chain next changes.
#[unsafe(no_mangle)]
pub extern "C" fn comms_poker_free(poker: Option<Box<comms_poker>>) {
    destroy(poker);
}

/// Moves the point `count` bytes on.
#[unsafe(no_mangle)]
pub extern "C" fn comms_poker_skip(poker: Option<&mut comms_poker>, count: usize) -> i32 {
    guard(|| Ok(required(poker)?.0.skip(count)?))
}

/// The next `count` bytes, made contiguous. The point stays; the pointer remains valid as it
/// advances.
#[unsafe(no_mangle)]
pub extern "C" fn comms_poker_reference(
    poker: Option<&mut comms_poker>,
    count: usize,
    data: Option<&mut MaybeUninit<*const u8>>,
) -> i32 {
    produce(data, || Ok(required(poker)?.0.reference(count)?.as_ptr()))
}

/// The next `count` bytes, made contiguous, which may be changed in place. The point moves past
/// them.
#[unsafe(no_mangle)]
pub extern "C" fn comms_poker_reference_and_skip(
    poker: Option<&mut comms_poker>,
    count: usize,
    data: Option<&mut MaybeUninit<*mut u8>>,
) -> i32 {
    produce(data, || {
        Ok(required(poker)?.0.reference_and_skip(count)?.as_mut_ptr())
    })
}

/// The point's offset in the chain.
#[unsafe(no_mangle)]
pub extern "C" fn comms_poker_position(poker: Option<&comms_poker>) -> usize {
    poker.map_or(0, |poker| poker.0.position())
}

/// How many bytes after the point are contiguous. It is 0 only at the end of the chain.
#[unsafe(no_mangle)]
pub extern "C" fn comms_poker_remainder(poker: Option<&comms_poker>) -> usize {
    guard_or(0, || poker.map_or(0, |poker| poker.0.remainder()))
}

/// Whether the point is at the start of a buffer.
#[unsafe(no_mangle)]
pub extern "C" fn comms_poker_at_begin(poker: Option<&comms_poker>) -> bool {
    poker.is_some_and(|poker| poker.0.at_begin())
}

/// Whether `protocol` is an IPv6 extension header of the standard form: hop-by-hop, routing or
/// destination options.
#[unsafe(no_mangle)]
pub extern "C" fn comms_poker_is_extension_header(protocol: u8) -> bool {
    Poker::is_extension_header(protocol)
}
