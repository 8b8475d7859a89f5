//! Sessions, the pond and the debug controls, for C.

use std::collections::VecDeque;
use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::sync::Mutex;

use comms_protocol::Result;

use super::protocol::protocol_of;
use super::{create, destroy, give, give_list, guard, optional_text, produce, required, timeout};
use crate::Session;
use crate::session::{LeakMark, PoolInfo, lock};

/// A session with the service.
pub struct comms_session {
    session: Session,
    /// Completed requests that have not yet been handed out.
    completed: Mutex<VecDeque<u64>>,
}

impl From<Session> for comms_session {
    fn from(session: Session) -> Self {
        Self {
            session,
            completed: Mutex::default(),
        }
    }
}

/// The session behind a C pointer.
pub(super) fn session_of(session: Option<&comms_session>) -> Result<&Session> {
    let session = &required(session)?.session;
    session.require_this_process()?;
    Ok(session)
}

/// Opens a session at COMMS_SOCKET, or else at the first default place that has a service.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_open(session: Option<&mut MaybeUninit<*mut comms_session>>) -> i32 {
    create(session, || Session::connect().map(Into::into))
}

/// Opens a session at `path` (NULL for the usual places), with a fixed number of message `slots` (0
/// for as many as needed), whose sockets are limited to one COMMS_FAMILY_ and one COMMS_PROTOCOL_
/// (0 for any).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_open_with(
    path: *const c_char,
    slots: u32,
    family: u32,
    protocol: u32,
    session: Option<&mut MaybeUninit<*mut comms_session>>,
) -> i32 {
    create(session, || {
        let mut options = Session::options();
        // SAFETY: the header's rule for strings.
        if let Some(path) = unsafe { optional_text(path) }? {
            options = options.path(path);
        }
        if slots != 0 {
            options = options.slots(slots);
        }
        if family != 0 {
            options = options.family(family.try_into()?);
        }
        if protocol != 0 {
            options = options.protocol(protocol_of(protocol)?);
        }
        options.connect().map(Into::into)
    })
}

/// Opens a new session as `session` was opened, as is needed after COMMS_ERR_SERVER_TERMINATED and
/// in a forked child.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_reconnect(
    session: Option<&comms_session>,
    fresh: Option<&mut MaybeUninit<*mut comms_session>>,
) -> i32 {
    create(fresh, || {
        required(session)?.session.reconnect().map(Into::into)
    })
}

/// Frees the handle. The session itself ends once the objects opened in it have been closed too.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_close(session: Option<Box<comms_session>>) {
    destroy(session);
}

/// The session's number, as `comms status` and the log show it.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_number(
    session: Option<&comms_session>,
    number: Option<&mut MaybeUninit<u64>>,
) -> i32 {
    produce(number, || Ok(session_of(session)?.number()))
}

/// Whether the service lets this session make privileged requests.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_is_privileged(
    session: Option<&comms_session>,
    privileged: Option<&mut MaybeUninit<bool>>,
) -> i32 {
    produce(privileged, || Ok(session_of(session)?.is_privileged()))
}

/// Makes an empty request.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_ping(session: Option<&comms_session>) -> i32 {
    guard(|| session_of(session)?.ping())
}

/// A descriptor for the caller's event loop, owned by the session. When it is readable, call
/// `comms_session_completed` until that gives 0.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_poll_fd(
    session: Option<&comms_session>,
    fd: Option<&mut MaybeUninit<c_int>>,
) -> i32 {
    produce(fd, || Ok(session_of(session)?.poll_fd()?.as_raw_fd()))
}

/// The id of the next submitted request that has completed, or 0 if none does within the time-out.
/// Ignore ids that you do not know. It fails once the service is gone and every request has been
/// reported.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_completed(
    session: Option<&comms_session>,
    timeout_ms: i32,
    id: Option<&mut MaybeUninit<u64>>,
) -> i32 {
    produce(id, || {
        let completed = &required(session)?.completed;
        let session = session_of(session)?;
        if lock(completed).is_empty() {
            let ids = session.wait_completed(timeout(timeout_ms))?;
            lock(completed).extend(ids.iter().map(|id| id.0));
        }
        Ok(lock(completed).pop_front().unwrap_or(0))
    })
}

/// One pool of the pond. All but `size` count buffers.
#[repr(C)]
pub struct comms_pool_info {
    /// Bytes in a buffer.
    size: u32,
    initial: u32,
    growth: u32,
    threshold: u32,
    /// The most it can grow to.
    ceiling: u32,
    total: u32,
    /// Lent to no session.
    free: u32,
    /// Holding a client's data.
    in_use: u32,
    reserved: [u32; 8],
}

impl From<PoolInfo> for comms_pool_info {
    fn from(pool: PoolInfo) -> Self {
        Self {
            size: pool.size,
            initial: pool.initial,
            growth: pool.growth,
            threshold: pool.threshold,
            ceiling: pool.ceiling,
            total: pool.total,
            free: pool.free,
            in_use: pool.in_use,
            reserved: [0; 8],
        }
    }
}

/// Lists the pond's pools.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_session_pools(
    session: Option<&comms_session>,
    pools: *mut comms_pool_info,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = session_of(session)?
            .pond()?
            .pools
            .into_iter()
            .map(Into::into);
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found, pools, capacity, count) }
    })
}

/// The bytes in all the pond's buffers, and in those that hold no client's data. Either may be
/// NULL.
#[unsafe(no_mangle)]
pub extern "C" fn comms_session_mbuf_space(
    session: Option<&comms_session>,
    total: Option<&mut MaybeUninit<u64>>,
    free: Option<&mut MaybeUninit<u64>>,
) -> i32 {
    guard(|| {
        let pond = session_of(session)?.pond()?;
        give(total, pond.total_bytes());
        give(free, pond.free_bytes());
        Ok(())
    })
}

/// Stops the pond from growing past `bytes`; 0 restores the configured size. Privileged, as all
/// debug controls are.
#[unsafe(no_mangle)]
pub extern "C" fn comms_debug_limit_pond(session: Option<&comms_session>, bytes: u64) -> i32 {
    guard(|| {
        let limit = if bytes == 0 { None } else { Some(bytes) };
        session_of(session)?.debug().limit_pond(limit)
    })
}

/// Takes every session's spare MBufs back, lets `count` more loans succeed and fails the one after.
#[unsafe(no_mangle)]
pub extern "C" fn comms_debug_fail_mbuf_allocation_after(
    session: Option<&comms_session>,
    count: u32,
) -> i32 {
    guard(|| {
        session_of(session)?
            .debug()
            .fail_mbuf_allocation_after(count)
    })
}

/// Lets `count` more objects be opened and fails the one after.
#[unsafe(no_mangle)]
pub extern "C" fn comms_debug_fail_open_after(session: Option<&comms_session>, count: u32) -> i32 {
    guard(|| session_of(session)?.debug().fail_open_after(count))
}

/// What the service held at one moment.
pub struct comms_leak_mark(LeakMark);

/// Notes how many sessions, objects, requests and MBufs the service holds.
#[unsafe(no_mangle)]
pub extern "C" fn comms_debug_mark(
    session: Option<&comms_session>,
    mark: Option<&mut MaybeUninit<*mut comms_leak_mark>>,
) -> i32 {
    create(mark, || {
        session_of(session)?.debug().mark().map(comms_leak_mark)
    })
}

/// Fails with COMMS_ERR_OVERFLOW if the service holds more of anything than it did at the mark.
#[unsafe(no_mangle)]
pub extern "C" fn comms_leak_mark_check(mark: Option<&comms_leak_mark>) -> i32 {
    guard(|| required(mark)?.0.check())
}

/// Frees a mark.
#[unsafe(no_mangle)]
pub extern "C" fn comms_leak_mark_free(mark: Option<Box<comms_leak_mark>>) {
    destroy(mark);
}
