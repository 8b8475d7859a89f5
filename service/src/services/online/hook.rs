//! The operator's program, run for each event in turn.
//!
//! Events are queued as they happen. `run_next` starts the oldest off the loop, and `run_ended`
//! must be called when the token is woken.

use std::collections::VecDeque;
use std::fmt::Display;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use nix::unistd::{AccessFlags, access};

use super::program;
use crate::base::reactor::{Reactor, Token};
use crate::devices::net::Link;

/// Long enough to restart another service. A hook that hangs holds up those behind it.
const TIME_LIMIT: Duration = Duration::from_secs(30);
const MAX_WAITING: usize = 64;

pub enum Event<'a> {
    Up,
    /// The addresses or servers of a link that is up have changed.
    Change,
    /// With the reason, as are the next two.
    Down(&'a str),
    /// A link that is kept up or checked does not come up.
    Fail(&'a str),
    /// The link stays in use although it fails its probe.
    Unproven(&'a str),
    Proven,
    Move {
        from: &'a str,
    },
}

pub struct Hook {
    program: Option<PathBuf>,
    waiting: VecDeque<Command>,
    running: bool,
    token: Token,
}

fn words(items: impl IntoIterator<Item = impl Display>) -> String {
    items
        .into_iter()
        .map(|item| item.to_string())
        .collect::<Vec<_>>()
        .join(" ")
}

impl Hook {
    /// `token` is woken when a run has ended.
    pub fn new(token: Token) -> Self {
        Self {
            program: None,
            waiting: VecDeque::new(),
            running: false,
            token,
        }
    }

    pub fn set_program(&mut self, program: Option<PathBuf>) {
        if let Some(program) = &program
            && let Err(errno) = access(program, AccessFlags::X_OK)
        {
            log::warn!(
                "the hook {} cannot be run: {}",
                program.display(),
                errno.desc()
            );
        }
        self.program = program;
    }

    pub fn queue(&mut self, event: Event<'_>, access_point: &str, link: &Link) {
        let Some(program) = &self.program else { return };
        let (name, detail) = match event {
            Event::Up => ("up", None),
            Event::Change => ("change", None),
            Event::Down(reason) => ("down", Some(("COMMS_REASON", reason))),
            Event::Fail(reason) => ("fail", Some(("COMMS_REASON", reason))),
            Event::Unproven(reason) => ("unproven", Some(("COMMS_REASON", reason))),
            Event::Proven => ("proven", None),
            Event::Move { from } => ("move", Some(("COMMS_PREVIOUS_IAP", from))),
        };
        let mut command = Command::new(program);
        command
            .args([name, access_point, &link.interface])
            .envs(detail)
            .env("COMMS_ADDRESSES", words(&link.addresses))
            .env("COMMS_GATEWAYS", words(&link.gateways))
            .env("COMMS_DNS_SERVERS", words(&link.dns_servers))
            .env("COMMS_NTP_SERVERS", words(&link.ntp_servers))
            .env("COMMS_SEARCH_DOMAINS", words(&link.search_domains));
        // The newest events say how things are now, so they are the ones to keep.
        if self.waiting.len() == MAX_WAITING {
            log::warn!("the hook is {MAX_WAITING} events behind; dropping the oldest");
            self.waiting.pop_front();
        }
        self.waiting.push_back(command);
    }

    pub fn run_next(&mut self, reactor: &Reactor) {
        if !self.running
            && let Some(mut command) = self.waiting.pop_front()
        {
            self.running = true;
            reactor.offload(self.token, move || {
                if let Err(error) = program::run(&mut command, TIME_LIMIT) {
                    let arguments = words(command.get_args().map(|argument| argument.display()));
                    log::warn!(
                        "hook {} {arguments}: {error}",
                        command.get_program().display()
                    );
                }
            });
        }
    }

    pub fn run_ended(&mut self) {
        self.running = false;
    }

    pub fn is_idle(&self) -> bool {
        !self.running && self.waiting.is_empty()
    }
}
