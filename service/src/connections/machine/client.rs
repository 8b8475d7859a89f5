//! Clients: opening, starting, attaching and closing them, and telling them of their progress.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::Instant;

use comms_protocol::connection::{AttachType, Counters, Preferences, Progress, Selector, Stage};
use comms_protocol::{Error, ErrorKind, Result, build, error};

use super::consent::Consent;
use super::{Asker, ClientId, ConnectionEvent, FlowId, Machine, Output, Sensors};
use crate::connections::catalogue::Catalogue;
use crate::connections::selection::{self, Candidate};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A Connection object.
    Explicit,
    /// A session's default connection. It is wanted only while it has flows.
    Implicit,
    /// The service's own. It never gives up and never idles.
    Internal,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Intent {
    /// Not started, or ended.
    None,
    /// Tries each candidate once, and fails with these causes if none comes up.
    Start(Vec<(u32, Error)>),
    /// Has been up: moves and retries for as long as it lives.
    Stay,
    /// Ends with the link that it attached to.
    Attach(AttachType),
}

/// The access point that a client was last on. Its name is kept in case its records are removed.
#[derive(Clone, Debug)]
pub(super) struct LastLink {
    pub iap: u32,
    pub name: String,
}

/// The process behind a client.
#[derive(Clone, Debug, Default)]
pub struct Identity {
    pub uid: u32,
    pub pid: u32,
    pub program: String,
    /// The session's number, or 0 for the service itself.
    pub session: u64,
    /// The one access point that the session may use, if it is confined.
    pub confined_to: Option<Selector>,
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (pid {})", self.program, self.pid)
    }
}

#[derive(Clone, Debug)]
pub struct Client {
    pub who: Identity,
    pub role: Role,
    /// The bytes of its own flows.
    pub counters: Counters,
    pub(super) intent: Intent,
    pub(super) preferences: Preferences,
    pub(super) candidates: Vec<Candidate>,
    pub(super) consent: BTreeMap<u32, Consent>,
    /// The access point whose link it is on.
    pub(super) on: Option<u32>,
    /// Where it was last, since its program last started it.
    pub(super) last_on: Option<LastLink>,
    /// The access point whose start it is waiting for.
    pub(super) awaiting: Option<u32>,
    pub(super) flows: BTreeSet<FlowId>,
    pub(super) progress: Progress,
    /// Why it has no link.
    pub(super) down: Option<Error>,
}

impl Client {
    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    pub fn preferences(&self) -> &Preferences {
        &self.preferences
    }

    pub fn is_monitor(&self) -> bool {
        self.intent == Intent::Attach(AttachType::Monitor)
    }

    /// Whether it has been started or attached, and has not ended.
    pub fn is_active(&self) -> bool {
        self.intent != Intent::None
    }

    /// Whether it is active by a start of its own.
    pub fn is_started(&self) -> bool {
        matches!(self.intent, Intent::Start(_) | Intent::Stay)
    }

    pub fn is_starting(&self) -> bool {
        matches!(self.intent, Intent::Start(_))
    }

    pub fn is_on_link(&self) -> bool {
        self.on.is_some()
    }

    /// The access point that it is on or waiting for.
    pub fn access_point(&self) -> Option<u32> {
        self.on.or(self.awaiting)
    }

    /// The error for a request that needs a link when there is none.
    pub fn not_up(&self) -> Error {
        let message = match (&self.down, &self.intent) {
            (Some(cause), _) => format!("the connection is down: {}", cause.message()),
            (None, Intent::None) => "the connection has not been started or attached".to_owned(),
            (None, _) => "the connection is still starting".to_owned(),
        };
        Error::new(ErrorKind::NotReady, message)
    }

    pub(super) fn rank_of(&self, iap: u32) -> Option<usize> {
        self.candidates
            .iter()
            .position(|candidate| candidate.iap == iap)
    }

    /// Whether `iap` is a candidate that comes before `other`, which need not be one.
    pub(super) fn ranks_above(&self, iap: u32, other: u32) -> bool {
        let other_rank = self.rank_of(other).unwrap_or(usize::MAX);
        self.rank_of(iap).is_some_and(|rank| rank < other_rank)
    }

    /// Whether it could be moved to `iap`.
    pub(super) fn may_use(&self, iap: u32) -> bool {
        self.is_started()
            && self.rank_of(iap).is_some()
            && self.consent.get(&iap) != Some(&Consent::Refused)
    }

    /// Whether it is making its first start, and `iap` is a candidate that has not failed it.
    pub(super) fn has_yet_to_try(&self, iap: u32) -> bool {
        let Intent::Start(tried) = &self.intent else {
            return false;
        };
        self.rank_of(iap).is_some() && tried.iter().all(|(failed, _)| *failed != iap)
    }

    /// Whether its last link was another of its candidates.
    pub(super) fn has_been_elsewhere_than(&self, iap: u32) -> bool {
        let last = self.last_on.as_ref();
        last.is_some_and(|last| last.iap != iap && self.rank_of(last.iap).is_some())
    }

    pub(super) fn select_again(&mut self, catalogue: &Catalogue) {
        if self.is_started() {
            self.candidates =
                selection::select(catalogue, &self.preferences, self.who.uid).unwrap_or_default();
        }
    }

    /// Whether its user has been asked something and has yet to answer.
    pub(super) fn is_asking(&self) -> bool {
        self.consent
            .values()
            .any(|consent| *consent == Consent::Asked)
    }
}

impl Machine {
    pub fn open_client(&mut self, who: Identity, role: Role) -> ClientId {
        self.last_client += 1;
        let id = ClientId(self.last_client);
        let client = Client {
            who,
            role,
            counters: Counters::default(),
            intent: Intent::None,
            preferences: Preferences::default(),
            candidates: Vec::new(),
            consent: BTreeMap::new(),
            on: None,
            last_on: None,
            awaiting: None,
            flows: BTreeSet::new(),
            progress: Progress::default(),
            down: None,
        };
        self.clients.insert(id, client);
        if role == Role::Internal {
            self.timer_holds.insert(id, 1);
        }
        id
    }

    pub fn client(&self, id: ClientId) -> Option<&Client> {
        self.clients.get(&id)
    }

    pub fn clients(&self) -> impl Iterator<Item = (ClientId, &Client)> {
        self.clients.iter().map(|(id, client)| (*id, client))
    }

    /// Puts a new client where `original` is, with the same preferences.
    pub fn imitate(&mut self, id: ClientId, original: ClientId, now: Instant) -> Result<()> {
        let original = self.clients[&original].clone();
        match (&original.intent, original.access_point()) {
            (Intent::None, _) | (Intent::Attach(_), None) => Ok(()),
            (Intent::Attach(kind), Some(iap)) => self.attach(id, &Selector::Id(iap), *kind, now),
            (Intent::Start(_) | Intent::Stay, _) => {
                self.start(id, original.preferences.clone())?;
                let client = self.client_mut(id);
                client.consent = original.consent;
                client
                    .consent
                    .retain(|_, consent| *consent != Consent::Asked);
                if original.intent == Intent::Stay {
                    client.intent = Intent::Stay;
                    client.down = original.down;
                }
                if let Some(iap) = original.on.filter(|iap| client.rank_of(*iap).is_some()) {
                    self.join(id, iap, now);
                }
                Ok(())
            }
        }
    }

    /// Begins selection. The outcome is an [`Output::Started`].
    pub fn start(&mut self, id: ClientId, preferences: Preferences) -> Result<()> {
        if self.clients[&id].is_active() {
            return Err(Error::new(
                ErrorKind::AlreadyExists,
                "the connection has already been started or attached",
            ));
        }
        let preferences = self.confine(id, preferences)?;
        self.report(id, Stage::STARTING_SELECTION, None, None);
        let client = &self.clients[&id];
        let (intent, candidates) =
            match selection::select(&self.catalogue, &preferences, client.who.uid) {
                // The service's own client waits for access points to be added.
                selected if client.role == Role::Internal => {
                    (Intent::Stay, selected.unwrap_or_default())
                }
                Ok(candidates) => (Intent::Start(Vec::new()), candidates),
                Err(cause) => {
                    self.client_mut(id).down = Some(cause.clone());
                    self.report(id, Stage::CONNECTION_FAILURE, None, Some(cause.clone()));
                    return Err(cause);
                }
            };
        let client = self.client_mut(id);
        client.intent = intent;
        client.candidates = candidates;
        client.preferences = preferences;
        client.down = None;
        client.consent.clear();
        self.unsettled.insert(id);
        Ok(())
    }

    /// Joins a link that is up or starting. It never starts one.
    pub fn attach(
        &mut self,
        id: ClientId,
        iap: &Selector,
        kind: AttachType,
        now: Instant,
    ) -> Result<()> {
        if self.clients[&id].is_active() {
            return Err(Error::new(
                ErrorKind::InUse,
                "the connection has already been started or attached",
            ));
        }
        let iap = selection::find_iap(&self.catalogue, iap)?;
        if kind != AttachType::Monitor {
            self.require_unconfined(id, iap)?;
        }
        let Some(run) = self.runs.get(&iap).filter(|run| !run.is_stopping()) else {
            return Err(Error::new(
                ErrorKind::NotFound,
                format!("{} is not connected", self.catalogue.name(iap)),
            ));
        };
        if kind != AttachType::Monitor && !run.entry.allows(self.clients[&id].who.uid) {
            return Err(selection::reserved(run.entry.name()));
        }
        let carries_traffic = run.carries_traffic();
        let client = self.client_mut(id);
        client.intent = Intent::Attach(kind);
        client.candidates = vec![Candidate::plain(iap)];
        client.down = None;
        client.preferences = Preferences::new().iap(iap);
        client.awaiting = Some(iap);
        if carries_traffic {
            self.join(id, iap, now);
        }
        Ok(())
    }

    /// Gives up a start that nobody waits for any more.
    pub fn cancel_start(&mut self, id: ClientId, now: Instant, sensors: &mut dyn Sensors) {
        if self.clients.get(&id).is_some_and(Client::is_starting) {
            let cause = error!(Cancel, "the start was cancelled");
            self.end(id, cause, now, sensors);
        }
    }

    /// The client's sockets outlive it: they keep the link, as those of a default connection do.
    pub fn close_client(&mut self, id: ClientId) {
        let Some(client) = self.clients.get_mut(&id) else {
            return;
        };
        client.role = Role::Implicit;
        self.timer_holds.remove(&id);
        self.closed.insert(id);
        self.release_if_unused(id);
        self.links_unsettled = true;
    }

    /// Whether the client has been closed, though it may live on for its flows.
    pub fn is_closed(&self, id: ClientId) -> bool {
        self.closed.contains(&id) || !self.clients.contains_key(&id)
    }

    pub fn timers_disabled(&self, id: ClientId) -> bool {
        self.timer_holds.contains_key(&id)
    }

    /// Each disabling needs its own enabling.
    pub fn set_timers_disabled(&mut self, id: ClientId, disabled: bool) -> Result<()> {
        let holds = self.timer_holds.remove(&id).unwrap_or(0);
        let holds = match (disabled, holds) {
            (true, _) => holds.saturating_add(1),
            (false, 0) => {
                return Err(error!(
                    Underflow,
                    "this connection has not disabled the idle timers"
                ));
            }
            (false, _) => holds - 1,
        };
        if holds > 0 {
            self.timer_holds.insert(id, holds);
        }
        self.links_unsettled = true;
        Ok(())
    }

    /// Lets go of the link of a default or closed client that has no flows left.
    pub(super) fn release_if_unused(&mut self, id: ClientId) {
        let Some(client) = self.clients.get(&id) else {
            return;
        };
        if client.role == Role::Implicit && client.flows.is_empty() {
            if client.is_active() {
                self.reset(id);
            }
            if self.closed.remove(&id) {
                self.clients.remove(&id);
            }
        }
    }

    /// Ends the client for good, until it is started again.
    pub(super) fn end(
        &mut self,
        id: ClientId,
        cause: Error,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        let starting = self.clients[&id].is_starting();
        let iap = self.clients[&id].access_point();
        self.leave(id, now, sensors);
        self.reset(id);
        self.client_mut(id).down = Some(cause.clone());
        self.fail_flows(id, &cause);
        let stage = if starting {
            Stage::CONNECTION_FAILURE
        } else {
            Stage::LINK_LAYER_CLOSED
        };
        self.report(id, stage, iap, Some(cause.clone()));
        if starting {
            self.outputs
                .push_back(Output::Started(id, Err(cause.clone())));
        }
        self.emit(ConnectionEvent::ClientDown(id, cause));
    }

    fn reset(&mut self, id: ClientId) {
        if self.clients[&id].is_asking() {
            self.outputs.push_back(Output::Withdraw(Asker::Client(id)));
        }
        let client = self.client_mut(id);
        let on = client.on.take();
        client.intent = Intent::None;
        client.awaiting = None;
        // A default connection comes and goes with its sockets, and is still the same connection.
        if client.role == Role::Explicit {
            client.last_on = None;
        }
        client.candidates.clear();
        client.consent.clear();
        if let Some(run) = on.and_then(|iap| self.runs.get_mut(&iap)) {
            run.users.remove(&id);
        }
        self.links_unsettled = true;
    }

    /// Tells the client that it has reached a stage.
    pub(super) fn report(
        &mut self,
        id: ClientId,
        stage: Stage,
        iap: Option<u32>,
        error: Option<Error>,
    ) {
        let name = match iap {
            None => String::new(),
            // A link that is running still knows its name after its records have been removed.
            Some(iap) => match self.run_at(iap) {
                Some(run) => run.entry.name().to_owned(),
                None => self.catalogue.name(iap),
            },
        };
        let client = self.client_mut(id);
        let is_final = error.is_some() && !client.is_active();
        let progress = build!(Progress {
            stage,
            iap_id: iap.unwrap_or(0),
            iap: name,
            error,
            is_final
        });
        // The bearer's closing stages do not hide the reason for the end.
        let after_the_end = client.progress.is_final
            && !is_final
            && stage != Stage::STARTING_SELECTION
            && !client.is_active();
        if stage != Stage::LINK_CHANGED && !after_the_end {
            client.progress = progress.clone();
        }
        self.outputs.push_back(Output::Progress(id, progress));
    }

    pub(super) fn client_mut(&mut self, id: ClientId) -> &mut Client {
        self.clients
            .get_mut(&id)
            .expect("client ids are dropped with their clients")
    }
}
