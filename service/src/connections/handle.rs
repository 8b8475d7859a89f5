//! A client's Connection object: its unread notifications and its waiting requests.

use std::collections::VecDeque;
use std::time::Instant;

use comms_protocol::connection::{
    Counters, InterfaceEvent, Progress, ServiceChange, Stage, SubConnectionEvent,
};
use comms_protocol::{Error, Result, Wire, error};

use super::ClientId;
use super::volume::{Reached, VolumeWait};
use crate::base::reactor::Token;
use crate::session::{Call, Core};

/// Unread notifications of each kind. Beyond this the oldest are dropped, so that the latest state
/// always arrives.
const QUEUE_LIMIT: usize = 64;

/// Notifications of one kind, and the one request that may wait for the next.
pub struct Mailbox<T> {
    unread: VecDeque<T>,
    reader: Option<Call>,
}

impl<T> Default for Mailbox<T> {
    fn default() -> Self {
        Self {
            unread: VecDeque::new(),
            reader: None,
        }
    }
}

impl<T: Wire> Mailbox<T> {
    pub fn post(&mut self, core: &mut Core, item: T) {
        if let Some(reader) = self.reader.take() {
            return core.reply(reader, &item);
        }
        if self.unread.len() == QUEUE_LIMIT {
            self.unread.pop_front();
        }
        self.unread.push_back(item);
    }

    pub fn read(&mut self, core: &mut Core, call: Call, owner: Token) -> Result<()> {
        self.refuse_second_reader()?;
        match self.unread.pop_front() {
            Some(item) => core.reply(call, &item),
            None => {
                self.reader = Some(call);
                core.hold(call, owner);
            }
        }
        Ok(())
    }

    pub fn retain(&mut self, keep: impl FnMut(&T) -> bool) {
        self.unread.retain(keep);
    }

    pub fn forget(&mut self, call: Call) {
        if self.reader == Some(call) {
            self.reader = None;
        }
    }

    fn refuse_second_reader(&self) -> Result<()> {
        match self.reader {
            Some(_) => Err(already_waiting()),
            None => Ok(()),
        }
    }
}

fn already_waiting() -> Error {
    error!(InUse, "a request for this notification is already waiting")
}

pub struct Handle {
    pub client: ClientId,
    pub token: Token,
    pub last_error: Option<Progress>,
    pub starts: Vec<Call>,
    pub services: Mailbox<ServiceChange>,
    pub interfaces: Mailbox<InterfaceEvent>,
    pub sub_connections: Mailbox<SubConnectionEvent>,
    progress: Mailbox<Progress>,
    /// The stage that the waiting progress request asked for.
    selected: Stage,
    service: Option<ServiceChange>,
    volume_waits: Vec<(Call, VolumeWait)>,
}

fn is_selected(progress: &Progress, stage: Stage) -> bool {
    stage == Stage::UNINITIALISED || progress.stage == stage || progress.error.is_some()
}

impl Handle {
    pub fn new(client: ClientId, token: Token) -> Self {
        Self {
            client,
            token,
            last_error: None,
            starts: Vec::new(),
            services: Mailbox::default(),
            interfaces: Mailbox::default(),
            sub_connections: Mailbox::default(),
            progress: Mailbox::default(),
            selected: Stage::UNINITIALISED,
            service: None,
            volume_waits: Vec::new(),
        }
    }

    pub fn started(&mut self, core: &mut Core, outcome: &Result<()>) {
        for call in self.starts.drain(..) {
            core.answer(call, outcome.clone());
        }
    }

    pub fn progressed(&mut self, core: &mut Core, progress: Progress) {
        if progress.error.is_some() {
            self.last_error = Some(progress.clone());
        }
        if self.progress.reader.is_none() || is_selected(&progress, self.selected) {
            self.progress.post(core, progress);
        }
    }

    /// The stages before the one asked for are passed over.
    pub fn read_progress(&mut self, core: &mut Core, call: Call, stage: Stage) -> Result<()> {
        self.progress.refuse_second_reader()?;
        let passed = self
            .progress
            .unread
            .iter()
            .take_while(|progress| !is_selected(progress, stage))
            .count();
        self.progress.unread.drain(..passed);
        self.selected = stage;
        self.progress.read(core, call, self.token)
    }

    pub fn now_uses(&mut self, core: &mut Core, service: ServiceChange) {
        let old = self.service.replace(service.clone());
        if old.is_some_and(|old| old != service) {
            self.services.post(core, service);
        }
    }

    pub fn await_volume(&mut self, core: &mut Core, call: Call, wait: VolumeWait) -> Result<()> {
        let mut others = self.volume_waits.iter();
        if others.any(|(_, other)| other.goal().same_kind(wait.goal())) {
            return Err(already_waiting());
        }
        self.volume_waits.push((call, wait));
        core.hold(call, self.token);
        Ok(())
    }

    pub fn next_volume_check(&self) -> Option<Instant> {
        self.volume_waits.iter().map(|(_, wait)| wait.due()).min()
    }

    pub fn check_volume_waits(&mut self, core: &mut Core, totals: Counters, now: Instant) {
        for (call, mut wait) in std::mem::take(&mut self.volume_waits) {
            match wait.check(totals, now) {
                Some(Reached::Total(total)) => core.reply(call, &total),
                Some(Reached::Active(active)) => core.reply(call, &active),
                None => self.volume_waits.push((call, wait)),
            }
        }
    }

    pub fn fail_volume_waits(&mut self, core: &mut Core, error: &Error) {
        for (call, _) in self.volume_waits.drain(..) {
            core.fail(call, error);
        }
    }

    /// Forgets a request that has been cancelled.
    pub fn forget(&mut self, call: Call) {
        self.starts.retain(|start| *start != call);
        self.volume_waits.retain(|(waiting, _)| *waiting != call);
        self.progress.forget(call);
        self.services.forget(call);
        self.interfaces.forget(call);
        self.sub_connections.forget(call);
    }
}
