//! A link's pppd: its frames to and from the data port, its log and its end.

use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd};

use comms_protocol::Result;
use nix::sys::signal::Signal;

use super::stream::{self, Outbox};
use super::{CHUNK, CHUNKS_PER_TURN, Lower, ModemLink};
use crate::base::reactor::Interest;
use crate::bearers::modem::at::take_line;
use crate::bearers::modem::machine::{Channel, Ending, Event};
use crate::bearers::modem::ppp::{Launcher, PppRequest, Pppd};

pub struct RunningPppd {
    process: Pppd,
    outbox: Outbox,
    partial_line: Vec<u8>,
}

impl RunningPppd {
    pub fn feed(&mut self, bytes: &[u8]) {
        self.outbox.push(bytes);
        self.outbox.flush(&self.process.line);
    }

    pub fn end(&self, ending: Ending) {
        match ending {
            Ending::Terminate => self.process.signal(Signal::SIGTERM),
            Ending::HangUp => drop(self.process.line.shutdown(Shutdown::Both)),
            Ending::Kill => self.process.signal(Signal::SIGKILL),
        }
    }

    fn descriptors(&self) -> [BorrowedFd<'_>; 3] {
        [
            self.process.line.as_fd(),
            self.process.log.as_fd(),
            self.process.exit_notice(),
        ]
    }

    /// The lines that have been logged, and whether there may be more.
    fn read_log(&mut self) -> (Vec<String>, bool) {
        let (mut lines, mut buffer) = (Vec::new(), [0; CHUNK]);
        for _ in 0..CHUNKS_PER_TURN {
            let Ok(bytes @ [_, ..]) = stream::read(&self.process.log, &mut buffer) else {
                return (lines, false);
            };
            self.partial_line.extend(bytes);
            lines.extend(std::iter::from_fn(|| take_line(&mut self.partial_line)));
            self.partial_line.truncate(CHUNK);
        }
        (lines, true)
    }
}

impl ModemLink {
    pub(super) fn start_pppd(&mut self, lower: &mut Lower, request: &PppRequest, received: &[u8]) {
        match self.launch(lower, request) {
            Ok(pppd) => self.pppd.insert(pppd).feed(received),
            Err(error) => self.tell(lower, Event::PppEnded(Err(error))),
        }
    }

    fn launch(&self, lower: &mut Lower, request: &PppRequest) -> Result<RunningPppd> {
        let launcher = Launcher::find();
        lower.shared.ppp_was_missing = launcher.is_err();
        let pppd = RunningPppd {
            process: launcher?.launch(request)?,
            outbox: Outbox::default(),
            partial_line: Vec::new(),
        };
        for descriptor in pppd.descriptors() {
            lower.core.reactor.watch(
                descriptor,
                self.token(),
                Interest::READABLE | Interest::WRITABLE,
            )?;
        }
        Ok(pppd)
    }

    /// False while pppd is behind with what the port has received.
    pub(super) fn pppd_takes_more(&mut self) -> bool {
        self.pppd.as_mut().is_none_or(|pppd| {
            pppd.feed(&[]);
            pppd.outbox.is_empty()
        })
    }

    /// Passes pppd's frames on, if the port has room. Whether there were any.
    pub(super) fn read_pppd(&mut self) -> bool {
        let has_room = self.ports[Channel::Data as usize]
            .as_ref()
            .is_some_and(|port| port.outbox.is_empty());
        let Some(pppd) = self.pppd.as_ref().filter(|_| has_room) else {
            return false;
        };
        let mut buffer = [0; CHUNK];
        let frames = stream::read(&pppd.process.line, &mut buffer).unwrap_or_default();
        self.send(Channel::Data, frames);
        !frames.is_empty()
    }

    pub(super) fn follow_pppd(&mut self, lower: &mut Lower) {
        let Some(pppd) = &mut self.pppd else { return };
        // In this order, so that its last words are not missed.
        let exit = pppd.process.reap();
        let (lines, more) = pppd.read_log();
        if more {
            lower.core.reactor.again(self.token());
        }
        if exit.is_some() {
            self.forget_pppd(lower);
        }
        for line in lines {
            log::debug!("pppd: {line}");
            self.tell(lower, Event::PppLogged(&line));
        }
        if let Some(exit) = exit {
            log::debug!("pppd has ended: {exit:?}");
            self.tell(lower, Event::PppEnded(exit));
            // The port may have been left unread for pppd's sake.
            lower.core.reactor.again(self.token());
        }
    }

    pub(super) fn forget_pppd(&mut self, lower: &mut Lower) {
        let Some(pppd) = self.pppd.take() else { return };
        pppd.descriptors()
            .into_iter()
            .for_each(|descriptor| lower.core.reactor.unwatch(descriptor));
        // Frames that are still queued would only hold up the hang-up.
        self.ports[Channel::Data as usize]
            .iter_mut()
            .for_each(|port| port.outbox = Outbox::default());
    }
}
