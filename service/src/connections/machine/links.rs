//! Links: what their bearers and probes report, and when they are probed, kept or taken down.

use std::collections::BTreeSet;
use std::time::Instant;

use comms_protocol::connection::Stage;
use comms_protocol::{Error, ErrorKind, Result};

use super::client::{Intent, Role};
use super::run::Phase;
use super::{Asker, ClientId, ConnectionEvent, Machine, Output, Run, Sensors};
use crate::bearers::LinkEvent;
use crate::devices::net::{Link, LinkAddress, LinkId};

impl Machine {
    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        self.runs.values()
    }

    pub fn run(&self, link: LinkId) -> Option<&Run> {
        self.runs().find(|run| run.id == link)
    }

    /// The link that the client is on.
    pub fn run_of(&self, client: ClientId) -> Option<&Run> {
        self.runs.get(&self.clients.get(&client)?.on?)
    }

    /// Why the access point last failed, unless it has been stable since.
    pub fn last_failure(&self, iap: u32) -> Option<&Error> {
        self.histories.get(&iap)?.cause()
    }

    pub fn link_event(
        &mut self,
        link: LinkId,
        event: LinkEvent,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        let Some(iap) = self.run(link).map(|run| run.entry.id()) else {
            return;
        };
        match event {
            LinkEvent::Progress(stage) => {
                self.run_mut(iap).stage = stage;
                let told: BTreeSet<_> = self
                    .involved(iap)
                    .into_iter()
                    .chain(self.runs[&iap].mourners.clone())
                    .collect();
                for id in told {
                    if self
                        .clients
                        .get(&id)
                        .is_some_and(|client| client.access_point().is_none_or(|at| at == iap))
                    {
                        self.report(id, stage, Some(iap), None);
                    }
                }
            }
            LinkEvent::Up(link) => self.link_configured(iap, link, now, sensors),
            LinkEvent::Failed(cause) => {
                self.fail_link(iap, cause, now, sensors);
                self.retire(iap);
            }
            LinkEvent::Ask(question) => {
                let interested =
                    |(id, client): (&ClientId, &super::Client)| client.prefers(iap).then_some(*id);
                let client = self
                    .involved(iap)
                    .first()
                    .copied()
                    .or_else(|| self.clients.iter().find_map(interested));
                let (asker, iap) = (Asker::Link(link), self.catalogue.name(iap));
                self.outputs.push_back(match client {
                    Some(on_behalf_of) => Output::Ask {
                        asker,
                        on_behalf_of,
                        iap,
                        question,
                    },
                    None => Output::AnswerBearer(link, None),
                });
            }
            LinkEvent::Down => {
                self.fail_link(
                    iap,
                    Error::new(ErrorKind::Disconnected, "the bearer went down"),
                    now,
                    sensors,
                );
                self.retire(iap);
                self.runs.remove(&iap);
                self.all_unsettled = true;
            }
        }
    }

    pub fn probe_result(
        &mut self,
        link: LinkId,
        result: Result<()>,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        let Some(run) = self
            .runs
            .values_mut()
            .find(|run| run.id == link && run.liveness.in_flight())
        else {
            return;
        };
        let iap = run.entry.id();
        self.links_unsettled = true;
        // The probe's own packets are not traffic.
        run.sample(sensors);
        let Some(policy) = &run.entry.probe else {
            return run.liveness.abandon_round();
        };
        let dead = run.liveness.end_round(result.is_ok(), policy, now);
        let restart = run.entry.defaults.restart_when_silent;
        match result {
            Ok(()) if !run.is_up() => self.bring_up(iap, now),
            Err(cause) if dead => {
                let cause = Error::new(
                    ErrorKind::NetUnreach,
                    format!("the probe failed: {}", cause.message()),
                );
                self.fail_link(iap, cause, now, sensors);
                if restart {
                    self.stop_bearer(iap);
                }
            }
            _ => {}
        }
    }

    /// Takes down the link that the client is on or waiting for, whoever else uses it. Returns that link.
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
        let name = iap.map_or_else(
            || "the connection".to_owned(),
            |iap| self.catalogue.name(iap),
        );
        let cause = Error::new(kind, format!("{name} was stopped by {}", client.who));
        match iap {
            Some(iap) if !self.runs[&iap].is_stopping() => {
                self.take_down(iap, &cause, now, sensors)
            }
            // It has no link, or waits for the next run of one that is on its way down.
            _ => self.end(id, cause, now, sensors),
        }
        Ok(iap.map(|iap| self.runs[&iap].id))
    }

    /// Stops every link, and starts no more.
    pub fn shut_down(&mut self, now: Instant, sensors: &mut dyn Sensors) {
        self.shutting_down = true;
        let cause = Error::new(ErrorKind::ServerTerminated, "the service is stopping");
        for iap in self.runs.keys().copied().collect::<Vec<_>>() {
            self.take_down(iap, &cause, now, sensors);
        }
    }

    pub(super) fn start_link(&mut self, iap: u32, now: Instant) {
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
        self.runs.insert(iap, Run::new(link, entry, now));
    }

    /// Follows the catalogue: new policies apply at once, and a link whose records are gone is lost.
    pub(super) fn drop_stale_links(&mut self, now: Instant, sensors: &mut dyn Sensors) {
        if !std::mem::take(&mut self.catalogue_changed) {
            return;
        }
        for iap in self.runs.keys().copied().collect::<Vec<_>>() {
            let source = &self.runs[&iap].entry.access_point.source;
            match self
                .catalogue
                .entry(iap)
                .filter(|new| new.is_observed() || new.access_point.source == *source)
                .cloned()
            {
                Some(entry) => self.run_mut(iap).entry = entry,
                None => {
                    let removed =
                        || Error::new(ErrorKind::NotFound, "the access point was removed");
                    let cause = self
                        .catalogue
                        .unusable(iap)
                        .map_or_else(removed, |unusable| unusable.cause.clone());
                    self.fail_link(iap, cause, now, sensors);
                    self.stop_bearer(iap);
                    self.histories.remove(&iap);
                }
            }
        }
    }

    fn link_configured(&mut self, iap: u32, link: Link, now: Instant, sensors: &mut dyn Sensors) {
        let run = self.run_mut(iap);
        if run.is_stopping() {
            return;
        }
        let old = run.configure(link.clone(), now, sensors);
        let (id, up, users) = (run.id, run.is_up(), run.users.clone());
        self.links_unsettled = true;
        let Some(old) = old.filter(|old| up && *old != link) else {
            return;
        };
        let lost = |old: &&LinkAddress| link.addresses.iter().all(|new| new.address != old.address);
        let lost: Vec<_> = old
            .addresses
            .iter()
            .filter(lost)
            .map(|lost| lost.address)
            .collect();
        self.emit(ConnectionEvent::LinkChanged(id));
        for client in users {
            self.report(client, Stage::LINK_CHANGED, Some(iap), None);
            self.emit(ConnectionEvent::ClientUp(client, id));
            for address in &lost {
                let message = format!("{} lost its address {address}", self.catalogue.name(iap));
                self.fail_flows_from(
                    client,
                    *address,
                    &Error::new(ErrorKind::Disconnected, message),
                );
            }
        }
    }

    pub(super) fn bring_up(&mut self, iap: u32, now: Instant) {
        let run = self.run_mut(iap);
        (run.phase, run.stage) = (Phase::Up { since: now }, Stage::LINK_LAYER_OPEN);
        let (link, access_point) = (run.id, run.entry.name().to_owned());
        log::log!(
            run.entry.log_level(),
            "{access_point} is up{}",
            run.link().map(summary).unwrap_or_default()
        );
        log::debug!(target: "sequence", "{access_point} -> connections: up");
        self.outputs
            .push_back(Output::Interface(self.runs[&iap].announcement(true)));
        self.emit(ConnectionEvent::LinkUp { link, access_point });
        self.all_unsettled = true;
    }

    /// The link does not work. Its clients, and those waiting for it, go elsewhere.
    fn fail_link(&mut self, iap: u32, cause: Error, now: Instant, sensors: &mut dyn Sensors) {
        let run = &self.runs[&iap];
        if run.is_stopping() {
            return;
        }
        let (name, was_up, was_silent) =
            (run.entry.name().to_owned(), run.is_up(), run.is_silent());
        let longest_retry = run.entry.defaults.longest_retry;
        let repeated = !was_up && self.last_failure(iap) == Some(&cause);
        let level = if repeated {
            log::Level::Debug
        } else {
            log::Level::Warn
        };
        log::log!(
            level,
            "{name} {}: {}",
            if was_up { "is lost" } else { "did not come up" },
            cause.message()
        );
        log::debug!(target: "sequence", "{name} -> connections: failed: {cause}");

        // Sockets on a lost link all fail alike, whatever the bearer's reason.
        let code = if was_up {
            ErrorKind::Disconnected as i32
        } else {
            cause.code()
        };
        let told = Error::from_code(code, format!("{name}: {}", cause.message()));
        for id in self.involved(iap) {
            let client = &self.clients[&id];
            if client.on.is_some() || matches!(client.intent, Intent::Attach(_)) {
                self.evict(id, &told, now, sensors);
            } else if client.is_starting() || !was_silent {
                self.note_failed_attempt(id, iap, cause.clone());
            }
        }
        self.end_uptime(iap, &told, true, now);
        self.histories
            .entry(iap)
            .or_default()
            .failed(now, cause, longest_retry);
        self.run_mut(iap).phase = Phase::Silent;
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
        self.run_mut(iap).mourners = clients.clone();
        for id in clients {
            match self.clients[&id].role {
                Role::Internal => self.evict(id, cause, now, sensors),
                _ => self.end(id, cause.clone(), now, sensors),
            }
        }
        self.end_uptime(iap, cause, false, now);
        self.stop_bearer(iap);
    }

    fn end_uptime(&mut self, iap: u32, cause: &Error, lost: bool, now: Instant) {
        let run = &self.runs[&iap];
        if run.is_up() {
            let (link, access_point) = (run.id, run.entry.name().to_owned());
            let (uptime, delay) = (run.uptime(now), run.entry.failback_delay);
            self.histories
                .entry(iap)
                .or_default()
                .ended(uptime, delay, lost);
            self.outputs
                .push_back(Output::Interface(run.announcement(false)));
            self.emit(ConnectionEvent::LinkDown {
                link,
                access_point,
                cause: cause.clone(),
            });
        }
    }

    pub(super) fn stop_bearer(&mut self, iap: u32) {
        let run = &self.runs[&iap];
        if !run.is_stopping() {
            log::debug!(target: "sequence", "connections -> {}: stop", run.entry.name());
            let link = run.id;
            self.retire(iap);
            self.outputs.push_back(Output::StopBearer(link));
        }
    }

    /// From here on, only the bearer's `Down` matters.
    fn retire(&mut self, iap: u32) {
        let run = self.run_mut(iap);
        if std::mem::replace(&mut run.phase, Phase::Stopping) != Phase::Stopping {
            run.liveness.abandon_round();
            let link = run.id;
            self.outputs.extend([
                Output::CancelProbe(link),
                Output::Withdraw(Asker::Link(link)),
            ]);
        }
    }

    /// The clients that are on the link or waiting for it. Those who come while it is stopping wait for its next run.
    fn involved(&self, iap: u32) -> Vec<ClientId> {
        let clients = self
            .clients()
            .filter(|(_, client)| client.access_point() == Some(iap));
        if self.runs[&iap].is_stopping() {
            Vec::new()
        } else {
            clients.map(|(id, _)| id).collect()
        }
    }

    pub(super) fn run_mut(&mut self, iap: u32) -> &mut Run {
        self.runs.get_mut(&iap).expect("the link is running")
    }
}

fn summary(link: &Link) -> String {
    let addresses: Vec<_> = link.addresses.iter().map(LinkAddress::to_string).collect();
    format!(" on {} with {}", link.interface, addresses.join(", "))
}
