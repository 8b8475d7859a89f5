//! The handle of an object that the service keeps for a session, such as a socket or a port.
//! Symbian calls it a sub-session. Each public object holds one, and makes its requests through it.

use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use comms_protocol::session::{Cancel, Close};
use comms_protocol::{Request, Result};

use super::{Pending, Session, Submission};

/// The handle of a request that is for no object.
pub(crate) const NO_HANDLE: u32 = 0;
/// The operation number that a cancel takes to mean every operation.
pub(crate) const ANY_OPERATION: u16 = 0;
/// The tag that a cancel takes to mean every request.
const ANY_TAG: u32 = 0;

/// Closes its object when dropped.
#[derive(Debug)]
pub(crate) struct Handle {
    session: Session,
    /// The service's number for the object.
    pub number: u32,
}

impl Handle {
    pub fn new(session: &Session, number: u32) -> Self {
        Self {
            session: session.clone(),
            number,
        }
    }

    /// Makes a request whose reply is a new handle.
    pub fn open(session: &Session, request: &impl Request<Reply = u32>) -> Result<Self> {
        session
            .call(request)
            .map(|number| Self::new(session, number))
    }

    pub fn session(&self) -> &Session {
        &self.session
    }

    /// A submission to this object, which the service lets wait for `timeout`.
    pub fn within(&self, timeout: Option<Duration>) -> Submission {
        Submission {
            handle: self.number,
            timeout,
            ..Submission::default()
        }
    }

    pub fn submit<R: Request<Reply: 'static>>(&self, request: &R) -> Pending<R::Reply> {
        self.session.submit(self.within(None), request)
    }

    pub fn call<R: Request<Reply: 'static>>(&self, request: &R) -> Result<R::Reply> {
        self.submit(request).wait()
    }

    /// Makes a request whose reply comes with descriptors. The service must answer it at once.
    pub fn call_for_descriptors<R: Request>(
        &self,
        request: &R,
    ) -> Result<(R::Reply, Vec<OwnedFd>)> {
        self.session.door()?.call(self.number, request)
    }

    /// Cancels the waiting requests with this operation number, or all for [`ANY_OPERATION`].
    pub fn cancel(&self, op: u16) -> Result<()> {
        self.call(&Cancel { tag: ANY_TAG, op })
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // Waiting means that the object is free for others once this returns. It may be gone
        // already.
        let _ = self.call(&Close {});
    }
}

/// A time-out that can be changed through a shared reference. It counts whole milliseconds, rounded
/// up.
#[derive(Debug)]
pub(crate) struct Timeout(AtomicU32);

impl Timeout {
    const NONE: u32 = u32::MAX;

    pub fn set(&self, timeout: Option<Duration>) {
        let millis = match timeout {
            Some(timeout) => timeout
                .as_micros()
                .div_ceil(1000)
                .min(u128::from(Self::NONE - 1)) as u32,
            None => Self::NONE,
        };
        self.0.store(millis, Ordering::Relaxed);
    }

    pub fn get(&self) -> Option<Duration> {
        match self.0.load(Ordering::Relaxed) {
            Self::NONE => None,
            millis => Some(Duration::from_millis(millis.into())),
        }
    }
}

impl Default for Timeout {
    fn default() -> Self {
        Self(AtomicU32::new(Self::NONE))
    }
}
