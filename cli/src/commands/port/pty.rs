//! `comms port pty`: a port as a pseudo-terminal.
//!
//! The terminal and its link are made here, with the user's own rights, and outlast the service.
//! Root and the service's own user lend the terminal to the service, which moves the bytes. For
//! other users `pty_pump` does.

use std::os::fd::AsFd;
use std::path::PathBuf;

use comms::serial::Offer;
use comms::{ErrorKind, Result, Session};
use comms_protocol::serial::OfferKind;
use comms_service::base::sys::signals::Signals;
use comms_service::devices::serial::front::{Terminal, TerminalLink};

use super::line::{HeldLine, IdleLines, Keys, line_options};
use super::offering::{Outage, as_options, group_id, is_absent, open_again, show_notices};
use super::pty_pump::{Ending, pump};
use crate::context::Context;
use crate::output::print;
use crate::reconnect::across_restarts;
use crate::terminal::stop_signals;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    line: HeldLine,
    #[command(flatten)]
    idle_lines: IdleLines,
    /// The symbolic link to make to the pseudo-terminal
    link: PathBuf,
    /// Let this group open it too
    #[arg(long, value_name = "NAME")]
    group: Option<String>,
}

/// What lasts from one session to the next.
struct Front<'a> {
    args: &'a Args,
    signals: &'a Signals,
    group: Option<u32>,
    /// It comes first, so that it goes before the terminal does.
    link: TerminalLink,
    terminal: Terminal,

    is_announced: bool,
    outage: Outage,
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    let signals = stop_signals()?;
    let group = group_id(args.group.as_deref())?;
    let mut front = Front {
        args,
        signals: &signals,
        group,
        link: TerminalLink::reserve(&args.link)?,
        terminal: Terminal::create(group)?,
        is_announced: false,
        outage: Outage::begin(),
    };
    across_restarts(context, &signals, |session| {
        loop {
            let ending = if Offer::can_hand_over(session) {
                front.lend(session)
            } else {
                front.pump(session)
            };
            front.outage = Outage::begin();
            match ending? {
                Ending::Signalled => return Ok(()),
                Ending::TerminalSpent => front.replace_terminal()?,
            }
        }
    })
}

impl Front<'_> {
    fn line_keys(&self) -> Keys {
        [self.args.line.line.keys(), self.args.idle_lines.keys()].concat()
    }

    fn lend(&mut self, session: &Session) -> Result<Ending> {
        let mut keys = self.line_keys();
        keys.push(("Access", self.args.line.access().name().to_owned()));
        keys.push((
            "Link",
            std::path::absolute(&self.args.link)?.display().to_string(),
        ));
        let open = || {
            self.drop_stale_output();
            let ticket =
                Offer::hand_over(session, &[self.terminal.as_fd(), self.terminal.visits()])?;
            Offer::open(
                session,
                OfferKind::Pty,
                &self.args.line.line.port,
                &as_options(&keys),
                Some(ticket),
            )
        };
        let offer = if self.is_announced {
            open_again(&self.args.line.line.port, self.signals, open)?
        } else {
            Some(open()?)
        };
        let Some(offer) = offer else {
            return Ok(Ending::Signalled);
        };
        self.announce(offer.port())?;
        match show_notices(session, &offer, self.signals) {
            Ok(()) => Ok(Ending::Signalled),
            Err(error) if error.kind() == ErrorKind::Disconnected => Ok(Ending::TerminalSpent),
            Err(error) => Err(error),
        }
    }

    fn pump(&mut self, session: &Session) -> Result<Ending> {
        let line = &self.args.line;
        let port = match line.open(session) {
            Ok(port) => port,
            Err(error) if is_absent(&line.line.port, &error) || self.is_announced => {
                self.announce(&line.line.port)?;
                let Some(port) = open_again(&line.line.port, self.signals, || line.open(session))?
                else {
                    return Ok(Ending::Signalled);
                };
                self.terminal.discard_output();
                port
            }
            Err(error) => return Err(error),
        };
        self.drop_stale_output();
        let options = line_options(&self.line_keys())?;
        self.terminal.show(&port.config()?);
        self.announce(&port.name()?)?;
        pump(&port, &self.terminal, &options, self.signals)
    }

    fn drop_stale_output(&self) {
        if self.outage.is_long() {
            self.terminal.discard_output();
        }
    }

    /// Makes the link, now that there is a port behind it.
    fn announce(&mut self, port: &str) -> Result<()> {
        if self.is_announced {
            return Ok(());
        }
        self.link.point_to(self.terminal.path())?;
        self.is_announced = true;
        print(format_args!(
            "{port} is at {} ({})\n",
            self.args.link.display(),
            self.terminal.path().display()
        ))
    }

    /// The old terminal is kept until the link has left it, so that the link never leads to a
    /// stranger.
    fn replace_terminal(&mut self) -> Result<()> {
        let terminal = Terminal::create(self.group)?;
        self.link.point_to(terminal.path())?;
        self.terminal = terminal;
        Ok(())
    }
}
