//! The life of a link: its start, what its bearer reports, and its loss or its stop.

use std::collections::BTreeSet;
use std::time::Instant;

use comms_protocol::connection::{Question, Stage};
use comms_protocol::{Error, ErrorKind, Result, error};

use super::client::{Intent, Role};
use super::history::History;
use super::run::{Phase, Purpose};
use super::{Asker, ClientId, ConnectionEvent, Machine, Output, Run, Sensors};
use crate::bearers::{Availability, LinkEvent};
use crate::devices::net::{Link, LinkAddress, LinkId};

/// What the driver asks and tells.
impl Machine {
    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        self.runs.values()
    }

    pub fn run(&self, link: LinkId) -> Option<&Run> {
        self.runs().find(|run| run.id == link)
    }

    /// The link of an access point, if it has been started.
    pub fn run_at(&self, iap: u32) -> Option<&Run> {
        self.runs.get(&iap)
    }

    /// The link that the client is on.
    pub fn run_of(&self, client: ClientId) -> Option<&Run> {
        self.run_at(self.clients.get(&client)?.on?)
    }

    /// Why the access point last failed, unless it has been stable since.
    pub fn last_failure(&self, iap: u32) -> Option<&Error> {
        self.histories.get(&iap)?.cause()
    }

    /// The same, leaving out a missing device or carrier, which the bearer knows better.
    pub fn lasting_failure(&self, iap: u32) -> Option<&Error> {
        self.histories.get(&iap)?.lasting_cause()
    }

    /// When the access point was last seen to work or to fail.
    pub fn checked_at(&self, iap: u32) -> Option<Instant> {
        self.histories.get(&iap)?.checked_at()
    }

    pub fn link_event(
        &mut self,
        link: LinkId,
        event: LinkEvent,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        let Some(iap) = self.access_point_of(link) else {
            return;
        };
        match event {
            LinkEvent::Progress(stage) => self.link_progressed(iap, stage),
            LinkEvent::Delayed(cause) => self.link_delayed(iap, cause),
            LinkEvent::Up(link) => self.link_configured(iap, link, now, sensors),
            LinkEvent::Ask(question) => self.ask_for_bearer(iap, question),
            LinkEvent::Failed(cause) => {
                self.fail_link(iap, cause, now, sensors);
                self.begin_stopping(iap);
            }
            LinkEvent::Down => {
                let cause = error!(Disconnected, "the bearer went down");
                self.fail_link(iap, cause, now, sensors);
                self.begin_stopping(iap);
                self.runs.remove(&iap);
                self.all_unsettled = true;
            }
        }
    }

    /// Takes down the link that the client is on or waiting for, whoever else uses it. Returns that
    /// link.
    pub fn stop(
        &mut self,
        id: ClientId,
        kind: ErrorKind,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Result<Option<LinkId>> {
        let client = &self.clients[&id];
        let iap = client
            .access_point()
            .filter(|iap| self.runs.contains_key(iap));
        if iap.is_none() && !client.is_active() {
            return Err(client.not_up());
        }
        let name = match iap {
            Some(iap) => self.catalogue.name(iap),
            None => "the connection".to_owned(),
        };
        let cause = Error::new(kind, format!("{name} was stopped by {}", client.who));
        match iap {
            Some(iap) if !self.runs[&iap].is_stopping() => {
                self.take_down(iap, &cause, now, sensors);
            }
            // It has no link, or waits for the next run of one that is on its way down.
            _ => self.end(id, cause, now, sensors),
        }
        Ok(iap.map(|iap| self.runs[&iap].id))
    }

    /// Stops a link so that it starts again with new settings. Its clients wait for it.
    pub fn restart_link(&mut self, link: LinkId, now: Instant, sensors: &mut dyn Sensors) {
        let Some(iap) = self.access_point_of(link) else {
            return;
        };
        if self.runs[&iap].is_stopping() {
            return;
        }
        let name = self.runs[&iap].entry.name();
        log::info!("restarting {name}, whose settings have changed");
        let cause = error!(Disconnected, "{name}: its settings have changed");
        self.emit(ConnectionEvent::LinkRestarting(link));
        self.withdraw(iap, &cause, now, sensors);
        self.stop_bearer(iap);
        self.histories.remove(&iap);
    }

    /// Stops every link, and starts no more.
    pub fn shut_down(&mut self, now: Instant, sensors: &mut dyn Sensors) {
        self.shutting_down = true;
        let cause = error!(ServerTerminated, "the service is stopping");
        for iap in self.running_access_points() {
            self.take_down(iap, &cause, now, sensors);
        }
    }
}

/// The way up.
impl Machine {
    /// Why a start of the access point would fail, if its bearer can tell beforehand.
    pub(super) fn check_availability(&mut self, iap: u32, sensors: &mut dyn Sensors) -> Result<()> {
        let Some(entry) = self.catalogue.entry(iap) else {
            return Err(match self.catalogue.unusable(iap) {
                Some(unusable) => unusable.cause.clone(),
                None => error!(NotFound, "there is no such IAP record"),
            });
        };
        let Availability::Unavailable(cause) = sensors.availability(&entry.access_point) else {
            return Ok(());
        };
        self.report_outage(iap, &cause);
        self.history_mut(iap).unavailable(cause.clone());
        Err(cause)
    }

    pub(super) fn start_link(&mut self, iap: u32, purpose: Purpose, now: Instant) {
        let entry = self
            .catalogue
            .entry(iap)
            .expect("only known access points are started")
            .clone();
        self.last_link += 1;
        let link = LinkId(self.last_link);
        log::debug!(target: "sequence", "connections -> {}: start", entry.name());
        self.outputs
            .push_back(Output::StartBearer(link, entry.access_point.clone()));
        self.runs.insert(iap, Run::new(link, entry, purpose, now));
    }

    fn link_progressed(&mut self, iap: u32, stage: Stage) {
        self.run_mut(iap).stage = stage;
        let mut listeners = BTreeSet::from_iter(self.involved(iap));
        listeners.extend(&self.runs[&iap].ended_clients);
        for id in listeners {
            // One that has since turned to another access point is no longer interested.
            let is_interested = self
                .clients
                .get(&id)
                .is_some_and(|client| client.access_point().is_none_or(|at| at == iap));
            if is_interested {
                self.report(id, stage, Some(iap), None);
            }
        }
    }

    fn link_delayed(&mut self, iap: u32, cause: Error) {
        let run = self.run_mut(iap);
        if run.phase == Phase::Starting && run.delay.as_ref() != Some(&cause) {
            log::info!("{} is slow to start: {}", run.entry.name(), cause.message());
            run.delay = Some(cause);
            self.all_unsettled = true;
        }
    }

    /// Puts the bearer's question to the user of a client that wants the link.
    fn ask_for_bearer(&mut self, iap: u32, question: Question) {
        let link = self.runs[&iap].id;
        let client = self.involved(iap).first().copied().or_else(|| {
            let mut clients = self.clients();
            let (id, _) = clients.find(|(_, client)| self.would_move_to(client, iap))?;
            Some(id)
        });
        self.outputs.push_back(match client {
            Some(on_behalf_of) => Output::Ask {
                asker: Asker::Link(link),
                on_behalf_of,
                iap: self.catalogue.name(iap),
                question,
            },
            None => Output::AnswerBearer(link, None),
        });
    }

    fn link_configured(&mut self, iap: u32, link: Link, now: Instant, sensors: &mut dyn Sensors) {
        let run = self.run_mut(iap);
        if run.is_stopping() {
            return;
        }
        let old = run.configure(link.clone(), now, sensors);
        self.links_unsettled = true;
        let Some(old) = old.filter(|old| *old != link) else {
            return;
        };
        // It may have gained or lost its default route.
        self.all_unsettled = true;
        if self.runs[&iap].carries_traffic() {
            self.link_changed(iap, &old, &link);
        }
    }

    fn link_changed(&mut self, iap: u32, old: &Link, new: &Link) {
        let link = self.runs[&iap].id;
        let name = self.catalogue.name(iap);
        let lost: Vec<_> = old
            .addresses
            .iter()
            .map(|old| old.address)
            .filter(|old| new.addresses.iter().all(|new| new.address != *old))
            .collect();
        self.emit(ConnectionEvent::LinkChanged(link));
        for client in self.runs[&iap].users.clone() {
            self.report(client, Stage::LINK_CHANGED, Some(iap), None);
            self.emit(ConnectionEvent::ClientUp(client, link));
            for &address in &lost {
                let cause = error!(Disconnected, "{name} lost its address {address}");
                self.fail_flows_from(client, address, &cause);
            }
        }
    }

    /// The link is configured, and its probe has passed or is not needed.
    pub(super) fn bring_up(&mut self, iap: u32, now: Instant) {
        let run = self.run_mut(iap);
        if run.is_up() {
            return;
        }
        let was_open = run.carries_traffic();
        let was_last_resort = std::mem::take(&mut run.is_last_resort);
        run.phase = Phase::Up { since: now };
        run.stalling_since = None;
        let link = run.id;
        log::log!(
            run.entry.log_level(),
            "{} is up{}",
            run.entry.name(),
            run.link().map(summary).unwrap_or_default()
        );
        self.history_mut(iap).came_up(now);
        if !was_open {
            self.open_link(iap, now);
        } else if was_last_resort {
            self.emit(ConnectionEvent::LinkProven(link));
        }
        self.all_unsettled = true;
    }

    /// Tells clients and the layers above that the link carries traffic.
    pub(super) fn open_link(&mut self, iap: u32, now: Instant) {
        let run = self.run_mut(iap);
        run.stage = Stage::LINK_LAYER_OPEN;
        run.delay = None;
        run.opened_at = Some(now);
        let link = run.id;
        let access_point = run.entry.name().to_owned();
        let event = run.interface_event(true);
        log::debug!(target: "sequence", "{access_point} -> connections: up");
        self.outputs.push_back(Output::Interface(event));
        self.emit(ConnectionEvent::LinkUp { link, access_point });
    }
}

/// The way down.
impl Machine {
    /// Follows the catalogue: new policies apply at once, and a link without records is lost.
    pub(super) fn follow_catalogue(&mut self, now: Instant, sensors: &mut dyn Sensors) {
        if !std::mem::take(&mut self.catalogue_changed) {
            return;
        }
        for iap in self.running_access_points() {
            let started = &self.runs[&iap].entry.access_point;
            match self.catalogue.entry(iap) {
                Some(entry)
                    if entry.is_observed() || entry.access_point.source == started.source =>
                {
                    self.run_mut(iap).entry = entry.clone();
                }
                _ => {
                    let cause = match self.catalogue.unusable(iap) {
                        Some(unusable) => unusable.cause.clone(),
                        None => error!(NotFound, "the access point was removed"),
                    };
                    self.fail_link(iap, cause, now, sensors);
                    self.stop_bearer(iap);
                    self.histories.remove(&iap);
                }
            }
        }
    }

    /// The link does not work. Its clients, and those waiting for it, go elsewhere.
    pub(super) fn fail_link(
        &mut self,
        iap: u32,
        cause: Error,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        let run = &self.runs[&iap];
        if run.is_stopping() {
            return;
        }
        // Sockets on a lost link all fail alike, whatever the bearer's reason.
        let code = if run.carries_traffic() {
            ErrorKind::Disconnected as i32
        } else {
            cause.code()
        };
        let told = Error::from_code(code, format!("{}: {}", run.entry.name(), cause.message()));
        self.fail_attempts(iap, &cause);
        self.record_failure(iap, cause, now);
        self.withdraw(iap, &told, now, sensors);
    }

    /// Tells the clients that were counting on the link to come up that it has not.
    fn fail_attempts(&mut self, iap: u32, cause: &Error) {
        let run = &self.runs[&iap];
        let mut disappointed = Vec::new();
        for (id, client) in self.clients() {
            let is_waiting = client.on.is_none() && client.awaiting == Some(iap);
            let is_told = match client.intent {
                // It may have gone on to the next candidate while this one was slow.
                Intent::Start(_) => {
                    is_waiting || (run.delay.is_some() && client.has_yet_to_try(iap))
                }
                // It has heard already if the link was failing before.
                Intent::Stay => is_waiting && !run.is_silent(),
                Intent::None | Intent::Attach(_) => false,
            };
            if is_told {
                disappointed.push(id);
            }
        }
        for id in disappointed {
            self.note_failed_attempt(id, iap, cause.clone());
        }
    }

    /// Logs a failure, and notes it for the back-off and the stable period.
    pub(super) fn record_failure(&mut self, iap: u32, cause: Error, now: Instant) {
        let run = &self.runs[&iap];
        let name = run.entry.name();
        if run.carries_traffic() {
            log::warn!("{name} is lost: {}", cause.message());
        } else if self.last_failure(iap) == Some(&cause) {
            log::debug!("{name} did not come up: {}", cause.message());
        } else {
            log::warn!("{name} did not come up: {}", cause.message());
        }
        log::debug!(target: "sequence", "{name} -> connections: failed: {cause}");
        let longest_retry = run.entry.defaults.longest_retry;
        if run.is_up() {
            self.record_uptime(iap, now);
            self.history_mut(iap).count_flap();
        } else {
            self.report_outage(iap, &cause);
        }
        self.history_mut(iap).failed(now, cause, longest_retry);
    }

    fn record_uptime(&mut self, iap: u32, now: Instant) {
        let run = &self.runs[&iap];
        if let Some(since) = run.up_since() {
            let failback_delay = run.entry.failback_delay;
            self.history_mut(iap)
                .ended(now, now - since, failback_delay);
        }
    }

    /// Takes the link out of use, and leaves it configured. Its clients look for another.
    pub(super) fn withdraw(
        &mut self,
        iap: u32,
        cause: &Error,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        for id in self.involved(iap) {
            let client = &self.clients[&id];
            if client.on.is_some() || matches!(client.intent, Intent::Attach(_)) {
                self.evict(id, cause, now, sensors);
            }
        }
        self.close_link(iap, cause);
        let run = self.run_mut(iap);
        let since = run.failing_since().unwrap_or(now);
        run.phase = Phase::Silent { since };
        self.all_unsettled = true;
    }

    /// Stops the link on purpose. Its clients end, and do not go elsewhere.
    pub(super) fn take_down(
        &mut self,
        iap: u32,
        cause: &Error,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        if self.runs[&iap].is_stopping() {
            return;
        }
        let entry = &self.runs[&iap].entry;
        log::log!(entry.log_level(), "taking {} down: {cause}", entry.name());
        let clients = self.involved(iap);
        self.run_mut(iap).ended_clients = clients.clone();
        for id in clients {
            match self.clients[&id].role {
                Role::Internal => self.evict(id, cause, now, sensors),
                Role::Explicit | Role::Implicit => self.end(id, cause.clone(), now, sensors),
            }
        }
        self.record_uptime(iap, now);
        self.close_link(iap, cause);
        self.stop_bearer(iap);
    }

    /// Undoes [`open_link`](Self::open_link), if that was done.
    fn close_link(&mut self, iap: u32, cause: &Error) {
        let run = self.run_mut(iap);
        if run.opened_at.take().is_none() {
            return;
        }
        run.draining_since = None;
        run.is_last_resort = false;
        run.stalling_since = None;
        let interface_event = run.interface_event(false);
        let event = ConnectionEvent::LinkDown {
            link: run.id,
            access_point: run.entry.name().to_owned(),
            cause: cause.clone(),
        };
        self.outputs.push_back(Output::Interface(interface_event));
        self.emit(event);
    }

    pub(super) fn stop_bearer(&mut self, iap: u32) {
        let run = &self.runs[&iap];
        if !run.is_stopping() {
            log::debug!(target: "sequence", "connections -> {}: stop", run.entry.name());
            let link = run.id;
            self.begin_stopping(iap);
            self.outputs.push_back(Output::StopBearer(link));
        }
    }

    /// From here on, only the bearer's `Down` matters.
    fn begin_stopping(&mut self, iap: u32) {
        let run = self.run_mut(iap);
        if !run.is_stopping() {
            run.phase = Phase::Stopping;
            let link = run.id;
            self.outputs.push_back(Output::CancelProbes(link));
            self.outputs.push_back(Output::Withdraw(Asker::Link(link)));
        }
    }
}

/// Finding links and their clients.
impl Machine {
    /// The clients that are on the link or waiting for it. Those who come while it is stopping wait
    /// for its next run, and do not count.
    fn involved(&self, iap: u32) -> Vec<ClientId> {
        if self.runs[&iap].is_stopping() {
            return Vec::new();
        }
        self.clients()
            .filter(|(_, client)| client.access_point() == Some(iap))
            .map(|(id, _)| id)
            .collect()
    }

    /// Whether any client is on the link, other than to monitor it.
    pub(super) fn has_users(&self, iap: u32) -> bool {
        let users = &self.runs[&iap].users;
        users.iter().any(|id| !self.clients[id].is_monitor())
    }

    pub(super) fn access_point_of(&self, link: LinkId) -> Option<u32> {
        self.run(link).map(|run| run.entry.id())
    }

    pub(super) fn running_access_points(&self) -> Vec<u32> {
        self.runs.keys().copied().collect()
    }

    pub(super) fn run_mut(&mut self, iap: u32) -> &mut Run {
        self.runs.get_mut(&iap).expect("the link is running")
    }

    pub(super) fn history_mut(&mut self, iap: u32) -> &mut History {
        self.histories.entry(iap).or_default()
    }
}

fn summary(link: &Link) -> String {
    let addresses: Vec<_> = link.addresses.iter().map(LinkAddress::to_string).collect();
    format!(" on {} with {}", link.interface, addresses.join(", "))
}
