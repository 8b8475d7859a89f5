//! `comms port`: listing serial ports, and joining one to something else.

mod cat;
mod list;
mod pseudo_terminal;
mod pty;
mod serve;
mod term;

use std::os::fd::AsFd;
use std::sync::mpsc::{self, Receiver, Sender};

use comms::serial::{Config, Handshake};
use comms::{Access, Chain, Error, ErrorKind, Port, Result, Session};
pub use list::section;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::context::Context;
use crate::output::Format;

/// How much is moved at a time.
const CHUNK: usize = 64 << 10;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the ports and their holders
    List(Format),
    /// Copy standard input to a port, and the port to standard output, until signalled
    Cat(cat::Args),
    /// Be an interactive terminal on a port
    Term(term::Args),
    /// Offer a port as a pseudo-terminal, to a program that knows nothing of comms
    Pty(pty::Args),
    /// Offer a port over TCP, raw or by RFC 2217
    Serve(serve::Args),
}

pub fn run(context: &Context, command: Command) -> Result<()> {
    let session = context.session()?;
    match command {
        Command::List(format) => list::run(&session, format),
        Command::Cat(args) => cat::run(&session, &args),
        Command::Term(args) => term::run(&session, &args),
        Command::Pty(args) => pty::run(&session, &args),
        Command::Serve(args) => serve::run(session, args),
    }
}

/// A port and the settings to give it.
#[derive(clap::Args)]
struct Line {
    /// COMM::n, LOOPBACK::n or the path of a device
    port: String,
    /// Bits per second [default: as the port is]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    baud: Option<u32>,
    /// Data bits, parity and stop bits, such as 8N1 or 7E2
    #[arg(long, value_parser = |text: &str| Config::default().set_format(text).map(|()| text.to_owned()))]
    format: Option<String>,
    /// Flow control: none, rtscts, xonxoff, or names such as obey-dsr,fail-dcd
    #[arg(long, value_name = "KIND")]
    handshake: Option<Handshake>,
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum AccessName {
    Exclusive,
    Shared,
    Preemptable,
}

/// A [`Line`] and how to hold it.
#[derive(clap::Args)]
struct HeldLine {
    #[command(flatten)]
    line: Line,
    /// Whom else to let use the port
    #[arg(long, value_enum, ignore_case = true, default_value = "shared")]
    access: AccessName,
}

impl HeldLine {
    fn open(&self, session: &Session) -> Result<Port> {
        let access = match self.access {
            AccessName::Exclusive => Access::Exclusive,
            AccessName::Shared => Access::Shared,
            AccessName::Preemptable => Access::Preemptable,
        };
        self.line.open(session, access)
    }
}

impl Line {
    fn open(&self, session: &Session, access: Access) -> Result<Port> {
        let port = Port::open(session, &self.port, access)?;
        let present = port.config()?;
        let mut wanted = present.clone();
        wanted.baud = self.baud.unwrap_or(wanted.baud);
        wanted.handshake = self.handshake.unwrap_or(wanted.handshake);
        self.format
            .iter()
            .try_for_each(|format| wanted.set_format(format))?;
        // Other holders' reads keep the settings from being changed, but not from being agreed
        // with.
        match if wanted == present {
            Ok(())
        } else {
            port.set_config(&wanted)
        } {
            Err(error) if port.config()? != wanted => Err(error),
            _ => Ok(port),
        }
    }
}

/// The threads of a command. Standard input cannot be interrupted, so the first verdict, or a
/// signal, ends them all.
struct Threads {
    sender: Sender<Result<()>>,
    verdicts: Receiver<Result<()>>,
}

impl Threads {
    fn new() -> Result<Self> {
        let (sender, verdicts) = mpsc::channel();
        let threads = Self { sender, verdicts };
        let signals = crate::terminal::stop_signals()?;
        threads.spawn(move || {
            while signals.take().is_none() {
                let _ = poll(
                    &mut [PollFd::new(signals.as_fd(), PollFlags::POLLIN)],
                    PollTimeout::NONE,
                );
            }
            Some(Ok(()))
        });
        Ok(threads)
    }

    /// Runs `work`, which ends the command if it returns a verdict.
    fn spawn(&self, work: impl FnOnce() -> Option<Result<()>> + Send + 'static) {
        let sender = self.sender.clone();
        std::thread::spawn(move || work().map(|verdict| sender.send(verdict)));
    }

    fn verdict(self) -> Result<()> {
        self.verdicts
            .recv()
            .unwrap_or_else(|_| Err(ErrorKind::Died.into()))
    }
}

/// Passes what arrives to `deliver` until that returns false. Line errors and unplugs go to
/// `report` and are outlived.
fn receive(
    port: &Port,
    report: impl Fn(&str),
    mut deliver: impl FnMut(&Chain) -> Result<bool>,
) -> Result<()> {
    let mut last_error: Option<Error> = None;
    loop {
        match port.submit_read(CHUNK).wait() {
            Ok(data) if deliver(&data)? => {}
            Ok(_) => return Ok(()),
            Err(error) if error.kind() == ErrorKind::Disconnected => {
                report(&format!("{error}; waiting for it"));
                port.notify_presence(true).wait()?;
                report(&format!("{} is back", port.name()?));
            }
            Err(error) if error.kind() == ErrorKind::CommsOverrun => report(error.message()),
            // At a wrong rate these come without end.
            Err(error)
                if matches!(error.kind(), ErrorKind::CommsFrame | ErrorKind::CommsParity) =>
            {
                if last_error.as_ref() != Some(&error) {
                    report(last_error.insert(error).message());
                }
            }
            Err(error) => return Err(error),
        }
    }
}

/// Sends all of `bytes`, going on after an unplug from where it stopped.
fn send(port: &Port, mut bytes: &[u8]) -> Result<()> {
    loop {
        match port.send(bytes) {
            Err(partial) if partial.error.kind() == ErrorKind::Disconnected => {
                bytes = &bytes[partial.len..]
            }
            outcome => return Ok(outcome?),
        }
        port.notify_presence(true).wait()?;
    }
}
