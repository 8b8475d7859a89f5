//! Submitted requests, for C.
//!
//! C has one request type, so a [`Pending`] loses its result type in [`submit`] and gets it back in
//! [`finish`], which refuses a request of another kind.

use std::any::Any;
use std::mem::MaybeUninit;
use std::time::Duration;

use comms_protocol::{ErrorKind, Result, error};

use super::{create, destroy, guard, guard_or, required, timeout};
use crate::Pending;
use crate::session::interrupted;

/// What can be done with a request without knowing the type of its result.
trait AnyPending: Any {
    fn id(&self) -> u64;
    fn wait_for(&self, timeout: Duration) -> Result<()>;
    fn cancel(&self);
    fn status(self: Box<Self>) -> Result<()>;
}

struct Submitted<T: 'static> {
    pending: Pending<T>,
    /// What `comms_request_finish` makes of the result.
    status: fn(T) -> Result<()>,
}

impl<T> AnyPending for Submitted<T> {
    fn id(&self) -> u64 {
        self.pending.id().0
    }
    fn wait_for(&self, timeout: Duration) -> Result<()> {
        if self.pending.wait_for(timeout) {
            Ok(())
        } else if self.pending.is_interrupted() {
            Err(interrupted())
        } else {
            Err(ErrorKind::TimedOut.into())
        }
    }
    fn cancel(&self) {
        self.pending.cancel();
    }
    fn status(self: Box<Self>) -> Result<()> {
        self.pending.wait().and_then(self.status)
    }
}

/// A submitted request. End it with the `_finish` function that its `_submit_` function names, or
/// free it.
pub struct comms_request(Box<dyn AnyPending>);

/// The body of a `_submit_` function.
pub(super) fn submit<T: 'static>(
    out: Option<&mut MaybeUninit<*mut comms_request>>,
    start: impl FnOnce() -> Result<Pending<T>>,
) -> i32 {
    submit_with_status(out, |_| Ok(()), start)
}

/// As [`submit`], for a result that must not simply be dropped to learn the status.
pub(super) fn submit_with_status<T: 'static>(
    out: Option<&mut MaybeUninit<*mut comms_request>>,
    status: fn(T) -> Result<()>,
    start: impl FnOnce() -> Result<Pending<T>>,
) -> i32 {
    create(out, || {
        Ok(comms_request(Box::new(Submitted {
            pending: start()?,
            status,
        })))
    })
}

/// The blocking form of a request.
pub(super) fn within<T>(request: Pending<T>, timeout_ms: i32) -> Result<T> {
    match timeout(timeout_ms) {
        Some(timeout) => request.wait_timeout(timeout),
        None => request.wait(),
    }
}

/// Waits for a request whose result is a `T`.
pub(super) fn finish<T: 'static>(request: Option<Box<comms_request>>) -> Result<T> {
    let pending: Box<dyn Any> = required(request)?.0;
    match pending.downcast::<Submitted<T>>() {
        Ok(submitted) => submitted.pending.wait(),
        Err(_) => Err(error!(Argument, "the request is of another kind")),
    }
}

/// The id by which `comms_session_completed` reports the request. It is never 0.
#[unsafe(no_mangle)]
pub extern "C" fn comms_request_id(request: Option<&comms_request>) -> u64 {
    request.map_or(0, |request| request.0.id())
}

/// Waits until the request has completed. After COMMS_ERR_TIMED_OUT, or the COMMS_ERR_CANCEL of an
/// interrupter, it is still pending.
#[unsafe(no_mangle)]
pub extern "C" fn comms_request_wait(request: Option<&comms_request>, timeout_ms: i32) -> i32 {
    let timeout = timeout(timeout_ms).unwrap_or(Duration::MAX);
    guard(|| required(request)?.0.wait_for(timeout))
}

/// Asks the service to end the request. It completes with COMMS_ERR_CANCEL, or its result if it had
/// finished already.
#[unsafe(no_mangle)]
pub extern "C" fn comms_request_cancel(request: Option<&comms_request>) {
    guard_or((), || {
        if let Some(request) = request {
            request.0.cancel();
        }
    });
}

/// Waits for a request of any kind, frees it and returns its status. Any other result is discarded.
#[unsafe(no_mangle)]
pub extern "C" fn comms_request_finish(request: Option<Box<comms_request>>) -> i32 {
    guard(|| required(request)?.0.status())
}

/// Cancels the request and frees it without waiting. Its result is discarded, data received
/// included.
#[unsafe(no_mangle)]
pub extern "C" fn comms_request_free(request: Option<Box<comms_request>>) {
    destroy(request);
}
