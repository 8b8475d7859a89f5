//! A request that has been submitted.
//!
//! Every call of the library submits a request and gets a [`Pending`]. A blocking call is one that
//! then waits for it.

use std::fmt;
use std::time::{Duration, Instant};

use comms_mbuf::Chain;
use comms_protocol::frame::{Completion, NO_REPLY, QUIET, RequestHeader};
use comms_protocol::ring::WakeFor;
use comms_protocol::session::Cancel;
use comms_protocol::wire::AnyRequest;
use comms_protocol::{Error, ErrorKind, Request, Result, Wire};

use super::engine::{Cleanup, Limit, Ticket};
use super::{ANY_OPERATION, NO_HANDLE, Session};

type Decoder<T> = Box<dyn FnOnce(&Session, Completion) -> Result<T> + Send + Sync>;

/// Tells a session's submitted requests apart. It is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RequestId(pub(crate) u64);

/// How to submit a request.
#[derive(Default)]
pub(crate) struct Submission {
    pub handle: u32,
    /// How long the service lets it wait.
    pub timeout: Option<Duration>,
    /// The buffers of its payload, kept until it completes.
    pub lent: Option<Chain>,
    /// The library will collect it by itself, so its success wakes nobody who is not waiting for
    /// it.
    pub quiet: bool,
}

/// The deadline of a time-out that starts now. One too far off to count is none.
pub(crate) fn deadline(timeout: Option<Duration>) -> Option<Instant> {
    let timeout = timeout?;
    // A 32-bit system cannot sleep for longer.
    if timeout.as_secs() >= i32::MAX as u64 {
        return None;
    }
    Instant::now().checked_add(timeout)
}

/// A submitted request. Dropping it cancels the request and discards its result, data received
/// included.
#[must_use = "dropping a request cancels it"]
pub struct Pending<T: 'static> {
    request: SentRequest,
    /// Gone once the ticket has been redeemed or passed on.
    decode: Option<Decoder<T>>,
}

impl<T> Pending<T> {
    /// The id by which [`Session::completed`] reports it.
    pub fn id(&self) -> RequestId {
        RequestId(self.request.ticket.id)
    }

    /// Whether [`wait`](Self::wait) would return at once.
    pub fn is_done(&self) -> bool {
        self.wait_for(Duration::ZERO)
    }

    /// Waits up to `timeout` and says whether it has completed. The request stays pending if not.
    /// An [`Interrupter`](super::Interrupter) ends the wait early.
    pub fn wait_for(&self, timeout: Duration) -> bool {
        self.completes_within(Limit::interruptible(deadline(Some(timeout))))
    }

    pub(super) fn completes_within(&self, limit: Limit) -> bool {
        self.request.completes_within(limit)
    }

    /// Waits for the result.
    pub fn wait(mut self) -> Result<T> {
        let completion = self.request.wait()?;
        let decode = self.decode.take().ok_or(ErrorKind::General)?;
        let result = decode(&self.request.session, completion);
        self.request.session.clean_up();
        result
    }

    /// Waits for the result, and cancels the request with [`ErrorKind::TimedOut`] if it takes
    /// longer than `timeout`.
    pub fn wait_timeout(self, timeout: Duration) -> Result<T> {
        if self.wait_for(timeout) || self.is_interrupted() {
            return self.wait();
        }
        self.cancel();
        match self.wait() {
            Err(error) if error.kind() == ErrorKind::Cancel => Err(ErrorKind::TimedOut.into()),
            result => result,
        }
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.request.session.is_interrupted()
    }

    /// Asks the service to end the request. It then completes with [`ErrorKind::Cancel`], or with
    /// its result if it had finished already.
    pub fn cancel(&self) {
        self.request.cancel();
    }

    /// As `is_done`, but with no system call, and so without noticing that the service has died.
    pub(crate) fn has_arrived(&self) -> bool {
        self.request.has_arrived()
    }

    /// The same request with its result converted.
    pub(crate) fn map<U>(
        mut self,
        convert: impl FnOnce(&Session, T) -> Result<U> + Send + Sync + 'static,
    ) -> Pending<U> {
        let decode = self.decode.take().map(|decode| -> Decoder<U> {
            Box::new(move |session, completion| convert(session, decode(session, completion)?))
        });
        Pending {
            request: self.request.clone(),
            decode,
        }
    }
}

impl<T> Drop for Pending<T> {
    fn drop(&mut self) {
        if let Some(decode) = self.decode.take() {
            self.request.abandon(Box::new(|session, completion| {
                drop(decode(session, completion))
            }));
        }
    }
}

impl<T> fmt::Debug for Pending<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pending").field(&self.id()).finish()
    }
}

/// The part of a [`Pending`] that does not depend on the type of its result. It stands apart so
/// that its code is compiled once, and not once for each type.
#[derive(Clone)]
struct SentRequest {
    session: Session,
    ticket: Ticket,
    handle: u32,
    level: WakeFor,
}

impl SentRequest {
    fn send(session: &Session, how: Submission, request: &dyn AnyRequest) -> Self {
        let engine = session.engine();
        let ticket = engine.reserve(how.lent, !how.quiet);
        // On the wire, 0 means no time-out.
        let timeout_us = how.timeout.map_or(0, |timeout| {
            u64::try_from(timeout.as_micros())
                .unwrap_or(u64::MAX)
                .max(1)
        });
        let (flags, level) = if how.quiet {
            (QUIET, WakeFor::Anything)
        } else {
            (0, WakeFor::Loud)
        };
        let header = RequestHeader {
            flags,
            tag: ticket.tag,
            handle: how.handle,
            timeout_us,
            ..RequestHeader::default()
        };
        if let Err(error) = engine.send(header, request) {
            engine.fail(ticket, &error);
        }
        Self {
            session: session.clone(),
            ticket,
            handle: how.handle,
            level,
        }
    }

    fn refused(session: &Session, error: &Error) -> Self {
        let ticket = session.engine().reserve(None, true);
        session.engine().fail(ticket, error);
        Self {
            session: session.clone(),
            ticket,
            handle: NO_HANDLE,
            level: WakeFor::Loud,
        }
    }

    fn has_arrived(&self) -> bool {
        self.session.engine().has_arrived(self.ticket)
    }

    fn completes_within(&self, limit: Limit) -> bool {
        let engine = self.session.engine();
        let done = engine.wait(self.level, Some(self.ticket), limit, |state| {
            state.is_done(self.ticket).then_some(())
        });
        // If the session has failed, `wait` reports that at once.
        done != Ok(None)
    }

    /// Waits for the completion, and redeems the ticket.
    fn wait(&self) -> Result<Completion> {
        let mut completion = self.collect(Limit::interruptible(None))?;
        if completion.is_none() {
            // The service confirms the cancel, so a result that it had already is not lost.
            self.cancel();
            completion = self.collect(Limit::NONE)?;
        }
        Ok(completion.ok_or(ErrorKind::General)?)
    }

    fn collect(&self, limit: Limit) -> Result<Option<Completion>> {
        let engine = self.session.engine();
        engine.wait(self.level, Some(self.ticket), limit, |state| {
            state.keep_unannounced(self.ticket);
            state.redeem(self.ticket)
        })
    }

    fn cancel(&self) {
        if self.has_arrived() {
            return;
        }
        let header = RequestHeader {
            handle: self.handle,
            flags: NO_REPLY,
            ..RequestHeader::default()
        };
        let request = Cancel {
            tag: self.ticket.tag,
            op: ANY_OPERATION,
        };
        // This fails only if the session is dead, which ends the request too.
        let _ = self.session.engine().send(header, &request);
    }

    /// Cancels the request, and leaves its completion to `cleanup`.
    fn abandon(&self, cleanup: Cleanup) {
        // The tag is ours until it is abandoned, so the cancel cannot hit a later request.
        self.cancel();
        self.session.engine().abandon(self.ticket, cleanup);
        self.session.clean_up();
    }
}

fn decode_reply<T: Wire>(_: &Session, completion: Completion) -> Result<T> {
    completion.reply()
}

impl Session {
    /// Submits a request whose completion `decode` turns into the result. It runs even if the
    /// request is dropped.
    pub(crate) fn submit_with<T>(
        &self,
        how: Submission,
        request: &dyn AnyRequest,
        decode: impl FnOnce(&Session, Completion) -> Result<T> + Send + Sync + 'static,
    ) -> Pending<T> {
        Pending {
            request: SentRequest::send(self, how, request),
            decode: Some(Box::new(decode)),
        }
    }

    pub(crate) fn submit<R: Request<Reply: 'static>>(
        &self,
        how: Submission,
        request: &R,
    ) -> Pending<R::Reply> {
        self.submit_with(how, request, decode_reply)
    }

    /// Makes a request of the session itself and waits for the reply.
    pub(crate) fn call<R: Request<Reply: 'static>>(&self, request: &R) -> Result<R::Reply> {
        self.submit(Submission::default(), request).wait()
    }

    /// A request that failed before it could be sent.
    pub(crate) fn refused<T>(&self, error: Error) -> Pending<T> {
        Pending {
            request: SentRequest::refused(self, &error),
            decode: Some(Box::new(|_, _| Err(error))),
        }
    }
}
