//! A client's Connection object: its unread notifications and its waiting requests.

use std::collections::VecDeque;
use std::time::Instant;

use comms_protocol::connection::{
    Counters, InterfaceEvent, Progress, ServiceChange, Stage, SubConnectionEvent,
};
use comms_protocol::{Error, Result, Wire, error};

use super::ClientId;
use super::volume::{Reached, Watch};
use crate::base::reactor::Token;
use crate::session::{Call, Core};

/// Unread notifications of each kind. Beyond this the oldest are dropped, so the latest state always arrives.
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
            None => core.hold(*self.reader.insert(call), owner),
        }
        Ok(())
    }

    pub fn retain(&mut self, keep: impl FnMut(&T) -> bool) {
        self.unread.retain(keep);
    }

    pub fn forget(&mut self, call: Call) {
        self.reader.take_if(|reader| *reader == call);
    }

    fn refuse_second_reader(&self) -> Result<()> {
        self.reader.map_or(Ok(()), |_| {
            Err(error!(
                InUse,
                "a request for this notification is already waiting"
            ))
        })
    }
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
    watches: Vec<(Call, Watch)>,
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
            watches: Vec::new(),
        }
    }

    pub fn started(&mut self, core: &mut Core, outcome: &Result<()>) {
        self.starts
            .drain(..)
            .for_each(|call| core.answer(call, outcome.clone()));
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
        if self
            .service
            .replace(service.clone())
            .is_some_and(|old| old != service)
        {
            self.services.post(core, service);
        }
    }

    pub fn watch(&mut self, core: &mut Core, call: Call, watch: Watch) -> Result<()> {
        if self
            .watches
            .iter()
            .any(|(_, other)| other.goal().same_kind(watch.goal()))
        {
            return Err(error!(
                InUse,
                "a request for this notification is already waiting"
            ));
        }
        self.watches.push((call, watch));
        core.hold(call, self.token);
        Ok(())
    }

    pub fn next_watch(&self) -> Option<Instant> {
        self.watches.iter().map(|(_, watch)| watch.due()).min()
    }

    pub fn check_watches(&mut self, core: &mut Core, totals: Counters, now: Instant) {
        self.watches.retain_mut(|(call, watch)| {
            match (watch.due() <= now)
                .then(|| watch.check(totals, now))
                .flatten()
            {
                Some(Reached::Total(total)) => core.reply(*call, &total),
                Some(Reached::Active(active)) => core.reply(*call, &active),
                None => return true,
            }
            false
        });
    }

    pub fn fail_watches(&mut self, core: &mut Core, error: &Error) {
        self.watches
            .drain(..)
            .for_each(|(call, _)| core.fail(call, error));
    }

    /// Forgets a request that has been cancelled.
    pub fn forget(&mut self, call: Call) {
        self.starts.retain(|start| *start != call);
        self.watches.retain(|(watching, _)| *watching != call);
        self.progress.forget(call);
        self.services.forget(call);
        self.interfaces.forget(call);
        self.sub_connections.forget(call);
    }
}
