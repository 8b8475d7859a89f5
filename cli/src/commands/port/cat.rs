//! `comms port cat`: standard input to a port, and the port to standard output.

use std::io::{self, Read};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use comms::{Port, Result, Session};
use comms_protocol::Context;

use super::{CHUNK, HeldLine, Threads, receive, send};
use crate::arguments::seconds;
use crate::output::note;
use crate::streams::{deliver, unbuffered};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    line: HeldLine,
    /// End once the input has been sent and nothing has arrived for this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    wait: Option<Duration>,
}

pub fn run(session: &Session, args: &Args) -> Result<()> {
    let threads = Threads::new()?;
    let port = Arc::new(args.line.open(session)?);
    // When the last delivery ended. It is locked during one, so that the command cannot end in the
    // middle of it.
    let delivered = Arc::new(Mutex::new(Instant::now()));
    threads.spawn({
        let port = Arc::clone(&port);
        let delivered = Arc::clone(&delivered);
        let wait = args.wait;
        move || match send_input(&port) {
            Ok(()) => wait.map(|quiet| wait_for_quiet(&port, &delivered, quiet)),
            failure => Some(failure),
        }
    });
    let mut output = unbuffered(io::stdout())?;
    threads.spawn(move || {
        Some(receive(&port, note, |data| {
            let mut delivered = delivered.lock().unwrap_or_else(PoisonError::into_inner);
            deliver(data, &mut output).inspect(|_| *delivered = Instant::now())
        }))
    });
    threads.verdict()
}

fn send_input(port: &Port) -> Result<()> {
    let mut input = unbuffered(io::stdin())?;
    let mut buffer = vec![0; CHUNK];
    loop {
        match input.read(&mut buffer).context("standard input")? {
            0 => return Ok(()),
            count => send(port, &buffer[..count])?,
        }
    }
}

fn wait_for_quiet(port: &Port, delivered: &Mutex<Instant>, quiet: Duration) -> Result<()> {
    port.notify_output_empty().wait()?;
    let mut left = quiet;
    while !left.is_zero() {
        std::thread::sleep(left);
        left = quiet.saturating_sub(
            delivered
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .elapsed(),
        );
    }
    Ok(())
}
