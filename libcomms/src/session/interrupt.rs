//! Ending a session's blocking calls from a signal handler.
//!
//! A handler may take no lock, so it cannot send a cancel. It sets a flag and wakes the thread that
//! sleeps for the session, and each waiting thread then cancels its own request.

use std::sync::Arc;

use comms_protocol::Result;

use super::Session;
use super::bells::Alarm;
use super::fork::Owner;

/// Ends the blocking calls of one session, from a signal handler or another thread.
///
/// While it is raised, every call of the session that is waiting, or would have to wait, is
/// cancelled. The call fails with `Cancel`, or gives its result if it had one already. Submitted
/// requests and queued writes that nobody is waiting for go on, and closing works as usual.
///
/// All interrupters of a session are the same switch. One does not keep its session open.
#[derive(Clone, Debug)]
pub struct Interrupter {
    alarm: Arc<Alarm>,
    owner: Owner,
}

impl Interrupter {
    /// The interrupter of `session`. Make it before the handler is installed.
    pub fn new(session: &Session) -> Result<Self> {
        let alarm = session.engine().alarm()?;
        // A thread that is asleep already does not listen for the alarm. The reply wakes it.
        session.ping()?;
        Ok(Self {
            alarm,
            owner: Owner::this_process(),
        })
    }

    /// Ends the calls that are waiting, and those that would wait from now on. It is
    /// async-signal-safe, and leaves `errno` as it was.
    pub fn raise(&self) {
        if !self.owner.is_another_process() {
            self.alarm.raise();
        }
    }

    /// Lets calls wait again.
    pub fn clear(&self) {
        self.alarm.clear();
    }

    /// Whether it has been raised since it was last cleared.
    pub fn is_raised(&self) -> bool {
        self.alarm.is_raised()
    }
}
