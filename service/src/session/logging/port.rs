//! A serial port as the log's medium. Everything here may block.

use std::io;
use std::os::fd::AsFd;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use comms_protocol::{Result, error};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};

use crate::base::mutex::lock;

/// A port that takes nothing for this long has stalled.
const STALL_TIME: Duration = Duration::from_secs(2);
/// How long a port that has failed is left alone.
const RETRY_DELAY: Duration = Duration::from_secs(1);

/// A non-blocking descriptor of a port whose line has been set.
pub type OpenPort = Box<dyn AsFd + Send>;
type Opener = Arc<dyn Fn(&str) -> Result<OpenPort> + Send + Sync>;

static OPENER: Mutex<Option<Opener>> = Mutex::new(None);
static OPENER_SET: Condvar = Condvar::new();

/// Tells the log how to open a port by its name. The serial layer knows that, and starts after the
/// log.
pub fn open_ports_with(opener: impl Fn(&str) -> Result<OpenPort> + Send + Sync + 'static) {
    *lock(&OPENER) = Some(Arc::new(opener));
    OPENER_SET.notify_all();
}

fn open(name: &str) -> Result<OpenPort> {
    let (guard, _) = OPENER_SET
        .wait_timeout_while(lock(&OPENER), STALL_TIME, |opener| opener.is_none())
        .unwrap_or_else(PoisonError::into_inner);
    let Some(opener) = guard.clone() else {
        return Err(error!(NotReady, "the service has no ports yet"));
    };
    drop(guard);
    opener(name)
}

#[derive(Default)]
pub struct LogPort {
    port: Option<OpenPort>,
    failed_at: Option<Instant>,
}

impl LogPort {
    /// Opens the port if need be, and writes `bytes`.
    pub fn write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        if self
            .failed_at
            .is_some_and(|time| time.elapsed() < RETRY_DELAY)
        {
            return Err(io::Error::other("it failed a moment ago"));
        }
        let outcome = self.open_and_write(name, bytes);
        self.failed_at = outcome.is_err().then(Instant::now);
        outcome
    }

    fn open_and_write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let port = match self.port.take() {
            Some(port) => port,
            None => open(name)?,
        };
        let outcome = write_all(&port, bytes);
        // A port that has only stalled stays open, since reopening it would move its lines.
        let has_gone = matches!(&outcome, Err(cause) if cause.kind() != io::ErrorKind::TimedOut);
        if !has_gone {
            self.port = Some(port);
        }
        outcome
    }
}

fn write_all(port: &OpenPort, mut bytes: &[u8]) -> io::Result<()> {
    let mut moved_at = Instant::now();
    while !bytes.is_empty() {
        match nix::unistd::write(port, bytes) {
            Ok(count @ 1..) => {
                bytes = &bytes[count..];
                moved_at = Instant::now();
            }
            Ok(0) | Err(Errno::EAGAIN) if moved_at.elapsed() < STALL_TIME => {
                ppoll(
                    &mut [PollFd::new(port.as_fd(), PollFlags::POLLOUT)],
                    Some(STALL_TIME.into()),
                    None,
                )?;
            }
            Ok(0) | Err(Errno::EAGAIN) => {
                return Err(io::Error::new(io::ErrorKind::TimedOut, "it has stalled"));
            }
            Err(cause) => return Err(cause.into()),
        }
    }
    Ok(())
}
