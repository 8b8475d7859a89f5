//! What `cat` and `term` share: threads that move the bytes, and reading through line errors and
//! unplugs.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use comms::{Chain, Error, ErrorKind, Port, Result};
use comms_service::base::sys::signals::Signals;

use crate::reconnect::wait_until_readable;

/// How much is moved at a time. It is what a pipe holds.
pub const CHUNK: usize = 64 << 10;

/// The threads of a command. Standard input cannot be interrupted, so the command does not wait for
/// them all: it goes by the first outcome, or a signal.
pub struct Threads {
    sender: Sender<Result<()>>,
    outcomes: Receiver<Result<()>>,
    /// A byte follows each outcome, so that outcomes and signals can be waited for together.
    bell: Arc<PipeWriter>,
    rung: PipeReader,
}

impl Threads {
    pub fn new() -> Result<Self> {
        let (sender, outcomes) = mpsc::channel();
        let (rung, bell) = io::pipe()?;
        Ok(Self {
            sender,
            outcomes,
            bell: Arc::new(bell),
            rung,
        })
    }

    /// Runs `work`, which may end with no outcome.
    pub fn spawn(&self, work: impl FnOnce() -> Option<Result<()>> + Send + 'static) {
        let sender = self.sender.clone();
        let bell = Arc::clone(&self.bell);
        std::thread::spawn(move || {
            if let Some(outcome) = work()
                && sender.send(outcome).is_ok()
            {
                let _ = (&*bell).write(&[0]);
            }
        });
    }

    /// Waits for the next outcome. A signal counts as success.
    pub fn next_outcome(&self, signals: &Signals) -> Result<()> {
        loop {
            if signals.take().is_some() {
                return Ok(());
            }
            if let Ok(outcome) = self.outcomes.try_recv() {
                (&self.rung).read_exact(&mut [0])?;
                return outcome;
            }
            wait_until_readable(&[signals.as_fd(), self.rung.as_fd()], None)?;
        }
    }
}

/// Passes what arrives to `deliver` until that returns false. Line errors and unplugs go to
/// `report` and are outlived.
pub fn receive(
    port: &Port,
    report: impl Fn(&str),
    mut deliver: impl FnMut(&Chain) -> Result<bool>,
) -> Result<()> {
    let mut last_error: Option<Error> = None;
    loop {
        let error = match port.submit_read(CHUNK).wait() {
            Ok(data) if deliver(&data)? => continue,
            Ok(_) => return Ok(()),
            Err(error) => error,
        };
        match error.kind() {
            ErrorKind::Disconnected => {
                report(&format!("{error}; waiting for it"));
                port.notify_presence(true).wait()?;
                report(&format!("{} is back", port.name()?));
            }
            ErrorKind::CommsOverrun => report(error.message()),
            // At a wrong rate these come without end.
            ErrorKind::CommsFrame | ErrorKind::CommsParity => {
                if last_error.as_ref() != Some(&error) {
                    report(error.message());
                    last_error = Some(error);
                }
            }
            _ => return Err(error),
        }
    }
}
