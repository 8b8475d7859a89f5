//! `comms port cat`: standard input to a port, and the port to standard output.
//!
//! One thread reads standard input for as long as the command runs. Another reads the port, and is
//! started again in each new session.

use std::io::{self, Read};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use comms::{ErrorKind, Port, Result};
use comms_protocol::{Context as _, error};

use super::line::HeldLine;
use super::offering::open_again;
use super::transfer::{CHUNK, Threads, receive};
use crate::arguments::seconds;
use crate::context::Context;
use crate::output::note;
use crate::reconnect::{across_restarts, has_stopped};
use crate::streams::{deliver, unbuffered};
use crate::terminal::stop_signals;

/// How long input waits for a new session, which is twice as long as the command can lag behind the
/// service. Older input would be stale.
const RESTART_WAIT: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    line: HeldLine,
    /// End once the input has been sent and nothing has arrived for this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    wait: Option<Duration>,
}

struct Shared {
    /// None between sessions.
    port: Mutex<Option<Arc<Port>>>,
    port_opened: Condvar,
    /// When the last delivery ended. It is locked during one, so that the command cannot end in the
    /// middle of it.
    delivered: Mutex<Instant>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    fn current_port(&self) -> Option<Arc<Port>> {
        let waited = self
            .port_opened
            .wait_timeout_while(lock(&self.port), RESTART_WAIT, |port| port.is_none());
        let (port, _) = waited.unwrap_or_else(PoisonError::into_inner);
        port.clone()
    }
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    // A script that asks a device one question should fail at once if there is no service.
    drop(context.session()?);
    let signals = stop_signals()?;
    let threads = Threads::new()?;
    let shared = Arc::new(Shared {
        port: Mutex::new(None),
        port_opened: Condvar::new(),
        delivered: Mutex::new(Instant::now()),
    });
    let mut is_first = true;
    across_restarts(context, &signals, |session| {
        let port = if is_first {
            Some(args.line.open(session)?)
        } else {
            open_again(&args.line.line.port, &signals, || args.line.open(session))?
        };
        let Some(port) = port.map(Arc::new) else {
            return Ok(());
        };
        *lock(&shared.port) = Some(Arc::clone(&port));
        shared.port_opened.notify_all();
        if is_first {
            is_first = false;
            *lock(&shared.delivered) = Instant::now();
            let shared = Arc::clone(&shared);
            let wait = args.wait;
            threads.spawn(move || follow_input(&shared, wait));
        }
        let mut output = unbuffered(io::stdout())?;
        let for_reader = Arc::clone(&shared);
        threads.spawn(move || {
            Some(receive(&port, note, |data| {
                let mut delivered = lock(&for_reader.delivered);
                let is_read = deliver(data, &mut output)?;
                *delivered = Instant::now();
                Ok(is_read)
            }))
        });
        let outcome = threads.next_outcome(&signals);
        lock(&shared.port).take();
        outcome
    })
}

fn follow_input(shared: &Shared, wait: Option<Duration>) -> Option<Result<()>> {
    match send_input(shared) {
        Ok(0) => wait.map(|quiet| wait_for_quiet(shared, quiet)),
        Ok(dropped) => wait.map(|_| {
            Err(error!(
                Disconnected,
                "{dropped} bytes of the input were not sent"
            ))
        }),
        Err(error) => Some(Err(error)),
    }
}

/// Sends all of standard input, and returns how many bytes were dropped because the device or the
/// service was away.
fn send_input(shared: &Shared) -> Result<usize> {
    let mut input = unbuffered(io::stdin())?;
    let mut buffer = vec![0; CHUNK];
    let mut dropped = 0;
    let mut was_dropping = false;
    loop {
        let count = input.read(&mut buffer).context("standard input")?;
        if count == 0 {
            return Ok(dropped);
        }
        let unsent = count - send(shared, &buffer[..count])?;
        if unsent > 0 && !was_dropping {
            note("the port is away, so input is being dropped");
        }
        was_dropping = unsent > 0;
        dropped += unsent;
    }
}

/// Returns how many of `bytes` went out.
fn send(shared: &Shared, bytes: &[u8]) -> Result<usize> {
    let Some(port) = shared.current_port() else {
        return Ok(0);
    };
    match port.send(bytes) {
        Ok(()) => Ok(bytes.len()),
        Err(partial)
            if partial.error.kind() == ErrorKind::Disconnected
                || has_stopped(port.session(), &partial.error) =>
        {
            Ok(partial.len)
        }
        Err(partial) => Err(partial.error),
    }
}

fn wait_for_quiet(shared: &Shared, quiet: Duration) -> Result<()> {
    let stopped = || {
        error!(
            Disconnected,
            "the service stopped before the input had left"
        )
    };
    let port = shared.current_port().ok_or_else(stopped)?;
    match port.notify_output_empty().wait() {
        Err(error) if has_stopped(port.session(), &error) => return Err(stopped()),
        outcome => outcome?,
    }
    let mut left = quiet;
    while !left.is_zero() {
        std::thread::sleep(left);
        left = quiet.saturating_sub(lock(&shared.delivered).elapsed());
    }
    Ok(())
}
