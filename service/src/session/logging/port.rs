//! A serial port as the log's medium. Everything here may block.

use std::io;
use std::os::fd::AsFd;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use comms_protocol::{Result, error};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};

use super::spool::lock;

/// A port that takes nothing for this long has stalled.
const PATIENCE: Duration = Duration::from_secs(2);
/// How long a port that has failed is left alone.
const REST: Duration = Duration::from_secs(1);

/// A non-blocking descriptor of a port whose line has been set.
pub type OpenPort = Box<dyn AsFd + Send>;
type Opener = Arc<dyn Fn(&str) -> Result<OpenPort> + Send + Sync>;

static OPENER: Mutex<Option<Opener>> = Mutex::new(None);
static OPENER_SET: Condvar = Condvar::new();

/// Tells the log how to open a port by its name. The serial layer knows that, and starts after the log.
pub fn open_ports_with(opener: impl Fn(&str) -> Result<OpenPort> + Send + Sync + 'static) {
    *lock(&OPENER) = Some(Arc::new(opener));
    OPENER_SET.notify_all();
}

fn open(name: &str) -> Result<OpenPort> {
    let waited = OPENER_SET.wait_timeout_while(lock(&OPENER), PATIENCE, |opener| opener.is_none());
    let opener = waited.unwrap_or_else(PoisonError::into_inner).0.clone();
    opener.ok_or_else(|| error!(NotReady, "the service has no ports yet"))?(name)
}

#[derive(Default)]
pub struct LogPort {
    port: Option<OpenPort>,
    failed_at: Option<Instant>,
}

impl LogPort {
    /// Opens the port if need be, and writes `bytes`.
    pub fn write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        if self.failed_at.is_some_and(|time| time.elapsed() < REST) {
            return Err(io::Error::other("it failed a moment ago"));
        }
        let outcome = self
            .port
            .take()
            .map_or_else(|| open(name), Ok)
            .map_err(io::Error::from)
            .and_then(|port| {
                let outcome = write_all(&port, bytes);
                // Reopening one that has only stalled would move its lines.
                let is_there = outcome
                    .as_ref()
                    .err()
                    .is_none_or(|cause| cause.kind() == io::ErrorKind::TimedOut);
                self.port = is_there.then_some(port);
                outcome
            });
        self.failed_at = outcome.is_err().then(Instant::now);
        outcome
    }
}

fn write_all(port: &OpenPort, mut bytes: &[u8]) -> io::Result<()> {
    let mut moved_at = Instant::now();
    while !bytes.is_empty() {
        match nix::unistd::write(port, bytes) {
            Ok(count @ 1..) => (bytes, moved_at) = (&bytes[count..], Instant::now()),
            Ok(0) | Err(Errno::EAGAIN) if moved_at.elapsed() < PATIENCE => {
                ppoll(
                    &mut [PollFd::new(port.as_fd(), PollFlags::POLLOUT)],
                    Some(PATIENCE.into()),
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
