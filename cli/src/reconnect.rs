//! Lets a command that runs until it is signalled outlive the service.
//!
//! The service restarts at every upgrade, and may start later than its clients. A command keeps
//! what must last, such as its input or a listener, outside [`across_restarts`], and opens
//! everything that belongs to a session inside it.

use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use comms::{Error, ErrorKind, Result, Session};
use comms_service::base::sys::signals::Signals;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};

use crate::context::Context;
use crate::output::note;

/// A restart takes a fraction of a second, so the first tries come quickly.
const FIRST_PAUSE: Duration = Duration::from_millis(20);
/// The pause doubles up to this, which is then the longest that a command lags behind the service.
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// Runs `work` in a session, and again in a new one whenever it has failed because the service
/// stopped. It ends with any other result of `work`, or with success if one of `signals` comes
/// while there is no service.
pub fn across_restarts(
    context: &Context,
    signals: &Signals,
    mut work: impl FnMut(&Session) -> Result<()>,
) -> Result<()> {
    let mut next = wait_for_service(context, signals)?;
    while let Some(session) = next {
        match work(&session) {
            Err(error) if has_stopped(&session, &error) => {
                note("the service has stopped; waiting for it");
            }
            outcome => return outcome,
        }
        drop(session);
        next = open_when_possible(context, signals, is_passing)?;
        if next.is_some() {
            note("the service is back");
        }
    }
    Ok(())
}

/// Opens a session. If no service is running, it says so and waits for one. `None` means that one
/// of `signals` came first.
pub fn wait_for_service(context: &Context, signals: &Signals) -> Result<Option<Session>> {
    match context.session() {
        Err(error) if is_absence(&error) => {
            note(&format!("waiting for the service: {error}"));
            open_when_possible(context, signals, is_absence)
        }
        session => session.map(Some),
    }
}

/// Whether `error` came of the service's stopping. Its kind does not always tell, since a request
/// may fail with another cause just before the service goes.
pub fn has_stopped(session: &Session, error: &Error) -> bool {
    let says_so = |error: &Error| error.kind() == ErrorKind::ServerTerminated;
    says_so(error) || session.ping().as_ref().is_err_and(says_so)
}

fn open_when_possible(
    context: &Context,
    signals: &Signals,
    is_worth_waiting: fn(&Error) -> bool,
) -> Result<Option<Session>> {
    let mut pause = FIRST_PAUSE;
    loop {
        wait_until_readable(&[signals.as_fd()], Some(pause))?;
        if signals.take().is_some() {
            return Ok(None);
        }
        match context.session() {
            Err(error) if is_worth_waiting(&error) => pause = (pause * 2).min(LONGEST_PAUSE),
            session => return session.map(Some),
        }
    }
}

/// Whether a session could not be opened because the service is absent, starting or stopping.
pub fn is_absence(error: &Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound | ErrorKind::ServerTerminated | ErrorKind::TimedOut
    )
}

/// A command that has had a session also waits out a refusal, since a new socket may not have its
/// permissions yet and a new service may be full for a moment.
fn is_passing(error: &Error) -> bool {
    error.kind() != ErrorKind::NotSupported
}

/// Sleeps until one of `sources` is readable, a signal handler has run or `timeout` has passed.
pub fn wait_until_readable(sources: &[BorrowedFd<'_>], timeout: Option<Duration>) -> Result<()> {
    let mut sources: Vec<PollFd> = sources
        .iter()
        .map(|&source| PollFd::new(source, PollFlags::POLLIN))
        .collect();
    match ppoll(&mut sources, timeout.map(Into::into), None) {
        Ok(_) | Err(Errno::EINTR) => Ok(()),
        Err(cause) => Err(cause.into()),
    }
}
