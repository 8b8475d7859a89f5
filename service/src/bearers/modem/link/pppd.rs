//! A link's pppd: its frames to and from the machine, its log and its end.

use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd};

use comms_protocol::Result;
use nix::sys::signal::Signal;

use super::stream::{self, Outbox};
use super::{CHUNK, CHUNKS_PER_TURN, Driver, Lower};
use crate::base::reactor::Interest;
use crate::bearers::modem::at::take_line;
use crate::bearers::modem::ppp::{Launcher, PppRequest, Pppd};
use crate::bearers::modem::world::{Channel, Event, PppEnding};

pub struct RunningPppd {
    process: Pppd,
    outbox: Outbox,
    partial_line: Vec<u8>,
}

impl RunningPppd {
    fn descriptors(&self) -> [BorrowedFd<'_>; 3] {
        [
            self.process.line.as_fd(),
            self.process.log.as_fd(),
            self.process.exit_notice(),
        ]
    }

    /// Adds the lines that have been logged to `lines`. Whether there may be more.
    fn read_log(&mut self, lines: &mut Vec<String>) -> bool {
        let mut buffer = [0; CHUNK];
        for _ in 0..CHUNKS_PER_TURN {
            let Ok(bytes @ [_, ..]) = stream::read(&self.process.log, &mut buffer) else {
                return false;
            };
            self.partial_line.extend(bytes);
            while let Some(line) = take_line(&mut self.partial_line) {
                lines.push(line);
            }
            self.partial_line.truncate(CHUNK);
        }
        true
    }
}

impl Driver {
    pub(super) fn start_pppd(&mut self, lower: &mut Lower, request: &PppRequest) {
        match self.launch(lower, request) {
            Ok(pppd) => self.pppd = Some(pppd),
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
            let interest = Interest::READABLE | Interest::WRITABLE;
            lower.core.reactor.watch(descriptor, self.token, interest)?;
        }
        Ok(pppd)
    }

    /// Queues `bytes`, and writes as much of the queue as pppd takes.
    pub(super) fn feed_pppd(&mut self, bytes: &[u8]) {
        if let Some(pppd) = &mut self.pppd {
            pppd.outbox.push(bytes);
            pppd.outbox.flush(&pppd.process.line);
        }
    }

    pub(super) fn end_pppd(&self, ending: PppEnding) {
        let Some(pppd) = &self.pppd else { return };
        match ending {
            PppEnding::Terminate => pppd.process.signal(Signal::SIGTERM),
            PppEnding::HangUp => {
                // It fails only if pppd has closed its end already.
                let _ = pppd.process.line.shutdown(Shutdown::Both);
            }
            PppEnding::Kill => pppd.process.signal(Signal::SIGKILL),
        }
    }

    /// False while pppd is behind with what the port has received.
    pub(super) fn pppd_takes_more(&mut self) -> bool {
        self.feed_pppd(&[]);
        self.pppd.as_ref().is_none_or(|pppd| pppd.outbox.is_empty())
    }

    /// Passes pppd's frames on, if the port has room. Whether there were any.
    pub(super) fn read_pppd(&mut self, lower: &mut Lower) -> bool {
        let has_room = self
            .port(Channel::Data)
            .is_some_and(|it| it.outbox.is_empty());
        let Some(pppd) = &self.pppd else { return false };
        if !has_room || self.machine.is_congested() {
            return false;
        }
        let mut buffer = [0; CHUNK];
        let frames = stream::read(&pppd.process.line, &mut buffer).unwrap_or_default();
        if frames.is_empty() {
            return false;
        }
        self.tell(lower, Event::PppSent(frames));
        true
    }

    pub(super) fn follow_pppd(&mut self, lower: &mut Lower) {
        let Some(pppd) = &mut self.pppd else { return };
        // In this order, so that its last words are not missed.
        let exit = pppd.process.reap();
        let mut lines = Vec::new();
        if pppd.read_log(&mut lines) {
            lower.core.reactor.again(self.token);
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
            lower.core.reactor.again(self.token);
        }
    }

    pub(super) fn forget_pppd(&mut self, lower: &mut Lower) {
        let Some(pppd) = self.pppd.take() else { return };
        for descriptor in pppd.descriptors() {
            lower.core.reactor.unwatch(descriptor);
        }
        // Frames that are still queued would only hold up the hang-up.
        if let Some(port) = self.port_mut(Channel::Data) {
            port.outbox = Outbox::default();
        }
    }
}
