//! Puts each client on the best link that works: the first start, failover, and the move back.

use std::time::Instant;

use comms_protocol::connection::Stage;
use comms_protocol::{Error, ErrorKind};

use super::client::Intent;
use super::consent::Consent;
use super::{ClientId, ConnectionEvent, Machine, Output, Sensors, earliest};
use crate::bearers::Availability;
use crate::connections::selection::{self, Candidate};

/// Where an attempt to use a candidate stands.
enum Attempt {
    Up,
    /// Its link is on the way up, or the user is being asked.
    Pending,
    Failed(Error),
}

impl Machine {
    pub(super) fn place(&mut self, id: ClientId, now: Instant, sensors: &mut dyn Sensors) {
        self.release_if_unused(id);
        let Some(client) = self.clients.get(&id) else {
            return;
        };
        match (&client.intent, client.on) {
            (Intent::None, _) => self.start_for_waiting_flows(id),
            (Intent::Attach(_), Some(_)) => {}
            (Intent::Attach(_), None) => {
                if let Some(iap) = client.awaiting.filter(|iap| self.is_up(*iap)) {
                    self.join(id, iap, now);
                }
            }
            (Intent::Start(_), _) => self.first_start(id, now, sensors),
            (Intent::Stay, None) => self.fail_over(id, now, sensors),
            (Intent::Stay, Some(current)) => self.move_back(id, current, now, sensors),
        }
    }

    /// Tries each candidate once, in order, but leaves those known to be in trouble until last.
    fn first_start(&mut self, id: ClientId, now: Instant, sensors: &mut dyn Sensors) {
        let client = &self.clients[&id];
        let Intent::Start(tried) = &client.intent else {
            return;
        };
        let mut untried = client.candidates.clone();
        untried.retain(|candidate| tried.iter().all(|(iap, _)| *iap != candidate.iap));
        let refuge = untried
            .iter()
            .rposition(|candidate| self.is_refuge(candidate.iap, now))
            .unwrap_or(0);
        let troubled = |position: usize, iap: u32| {
            let backing_off = self
                .histories
                .get(&iap)
                .is_some_and(|history| history.backing_off(now).is_some());
            (backing_off && !self.is_up(iap))
                || self.is_silent(iap)
                || (position < refuge && self.is_suspect(iap, now))
        };
        let mut order: Vec<_> = untried.into_iter().enumerate().collect();
        order.sort_by_key(|(position, next)| {
            (
                Some(next.iap) != client.awaiting,
                troubled(*position, next.iap),
            )
        });

        for (_, candidate) in order {
            match self.attempt(id, &candidate, now, sensors) {
                Attempt::Up => return self.arrive(id, candidate.iap, now),
                Attempt::Pending => return self.wait_for(id, candidate.iap),
                Attempt::Failed(cause) => self.note_failed_attempt(id, candidate.iap, cause),
            }
        }
        let Intent::Start(tried) = &self.clients[&id].intent else {
            return;
        };
        let cause = self.summarise(id, tried);
        log::info!(
            "{} could not connect: {}",
            self.clients[&id].who,
            cause.message()
        );
        self.end(id, cause, now, sensors);
    }

    /// Waits for the best candidate with a clean record, while those that have failed are retried beside it.
    fn fail_over(&mut self, id: ClientId, now: Instant, sensors: &mut dyn Sensors) {
        let client = &self.clients[&id];
        if client.candidates.is_empty() && client.role != super::Role::Internal {
            return self.end(id, self.summarise(id, &[]), now, sensors);
        }
        let mut retrying = None;
        for candidate in client.candidates.clone() {
            let suspect = self.is_suspect(candidate.iap, now);
            match self.attempt(id, &candidate, now, sensors) {
                Attempt::Up => return self.arrive(id, candidate.iap, now),
                Attempt::Pending if !suspect => return self.wait_for(id, candidate.iap),
                Attempt::Pending => retrying = retrying.or(Some(candidate.iap)),
                Attempt::Failed(_) => {}
            }
        }
        match retrying {
            Some(iap) => self.wait_for(id, iap),
            None => self.client_mut(id).awaiting = None,
        }
        // A link that has already failed its probe is not worth keeping a socket waiting for.
        if retrying.is_none_or(|iap| self.is_silent(iap)) {
            self.fail_waiting_flows(id);
        }
    }

    /// Keeps trying the candidates that rank above the current one, and moves to the first that has been stable.
    fn move_back(&mut self, id: ClientId, current: u32, now: Instant, sensors: &mut dyn Sensors) {
        let client = &self.clients[&id];
        if self
            .catalogue
            .entry(current)
            .is_some_and(|entry| !entry.allows(client.who.uid))
        {
            let cause = selection::reserved(&self.catalogue.name(current));
            return self.evict(id, &cause, now, sensors);
        }
        let better: Vec<_> = client
            .candidates
            .iter()
            .take_while(|next| next.iap != current)
            .cloned()
            .collect();
        for candidate in better {
            if !matches!(self.attempt(id, &candidate, now, sensors), Attempt::Up) {
                continue;
            }
            let stable_at = self.stable_at(candidate.iap);
            if stable_at.is_some_and(|at| at > now) {
                self.placement_deadline = earliest(self.placement_deadline, stable_at);
                // The links between this one and the current one are not worth starting meanwhile.
                return;
            }
            let (from, to) = (
                self.catalogue.name(current),
                self.catalogue.name(candidate.iap),
            );
            log::info!(
                "{} moves from {from} to {to}, which ranks higher and is stable",
                self.clients[&id].who
            );
            // Switch first, then break the old sockets, so that a quick reconnect cannot land on the old link.
            let doomed = self.confined_flows(id);
            self.leave(id, now, sensors);
            self.join(id, candidate.iap, now);
            let cause = Error::new(
                ErrorKind::Disconnected,
                format!("the connection moved from {from} to {to}"),
            );
            doomed
                .into_iter()
                .for_each(|flow| self.fail_flow(flow, &cause));
            return;
        }
    }

    /// Starts the candidate's link if that is needed and allowed.
    fn attempt(
        &mut self,
        id: ClientId,
        candidate: &Candidate,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Attempt {
        let iap = candidate.iap;
        let Some(entry) = self.catalogue.entry(iap) else {
            let unusable = self.catalogue.unusable(iap);
            let missing = || Error::new(ErrorKind::NotFound, "there is no such IAP record");
            return Attempt::Failed(
                unusable.map_or_else(missing, |unusable| unusable.cause.clone()),
            );
        };
        if self.shutting_down {
            return Attempt::Failed(Error::new(
                ErrorKind::ServerTerminated,
                "the service is stopping",
            ));
        }
        let running = self.runs.contains_key(&iap);
        if !running
            && let Availability::Unavailable(cause) = sensors.availability(&entry.access_point)
        {
            self.histories
                .entry(iap)
                .or_default()
                .unavailable(cause.clone());
            return Attempt::Failed(cause);
        }
        // A new start always gets its attempt. Retries wait for the back-off.
        if !running
            && !self.clients[&id].is_starting()
            && let Some(history) = self.histories.get(&iap)
            && let (Some(until), Some(cause)) = (history.backing_off(now), history.cause())
        {
            let cause = cause.clone();
            self.placement_deadline = earliest(self.placement_deadline, Some(until));
            return Attempt::Failed(cause);
        }
        match self.consent(id, candidate) {
            Consent::Refused => Attempt::Failed(Error::new(ErrorKind::Cancel, "the user declined")),
            Consent::Asked => Attempt::Pending,
            Consent::Given if self.is_up(iap) => Attempt::Up,
            Consent::Given => {
                if !running {
                    self.start_link(iap, now);
                }
                Attempt::Pending
            }
        }
    }

    fn wait_for(&mut self, id: ClientId, iap: u32) {
        let client = self.client_mut(id);
        if client.consent.get(&iap) != Some(&Consent::Asked)
            && client.awaiting.replace(iap) != Some(iap)
        {
            // A new start is not failed by the tail of an outage that may just have ended.
            if self.clients[&id].is_starting() && self.is_silent(iap) {
                self.run_mut(iap).liveness.start_afresh();
            }
            self.report(id, Stage::FINISHED_SELECTION, Some(iap), None);
        }
    }

    fn arrive(&mut self, id: ClientId, iap: u32, now: Instant) {
        self.wait_for(id, iap);
        self.join(id, iap, now);
        // Better candidates that it has passed over are retried from now on.
        self.unsettled.insert(id);
    }

    pub(super) fn note_failed_attempt(&mut self, id: ClientId, iap: u32, cause: Error) {
        let client = self.client_mut(id);
        client.awaiting = None;
        if let Intent::Start(tried) = &mut client.intent {
            tried.push((iap, cause.clone()));
        }
        self.report(id, Stage::CONNECTION_FAILURE, Some(iap), Some(cause));
    }

    /// The error for a start that `cause` has cut short, with how far it had got.
    pub fn interrupted(&self, id: ClientId, cause: &Error) -> Error {
        let client = &self.clients[&id];
        let (Intent::Start(tried), Some(iap)) = (&client.intent, client.awaiting) else {
            return cause.clone();
        };
        let stage = self
            .runs
            .get(&iap)
            .map_or(client.progress.stage, |run| run.stage);
        let last = Error::from_code(cause.code(), format!("{cause} at the stage \"{stage}\""));
        self.summarise(id, &[tried.as_slice(), &[(iap, last)]].concat())
    }

    /// One error that says what was tried and why each failed. Its kind is that of the last failure.
    fn summarise(&self, id: ClientId, tried: &[(u32, Error)]) -> Error {
        let Some((_, last)) = tried.last() else {
            let client = &self.clients[&id];
            let selected = selection::select(&self.catalogue, &client.preferences, client.who.uid);
            return selected
                .err()
                .unwrap_or_else(|| Error::new(ErrorKind::NotFound, "there is no access point"));
        };
        let causes = tried
            .iter()
            .map(|(iap, cause)| format!("{}: {}", self.catalogue.name(*iap), cause.message()));
        Error::from_code(last.code(), causes.collect::<Vec<_>>().join("; "))
    }

    /// Puts the client on a link that is up.
    pub(super) fn join(&mut self, id: ClientId, iap: u32, now: Instant) {
        let client = self.client_mut(id);
        let (started, monitor) = (client.is_starting(), client.is_monitor());
        (client.on, client.awaiting, client.down) = (Some(iap), None, None);
        if started {
            client.intent = Intent::Stay;
        }
        log::debug!(target: "sequence", "connections -> client {}: up on {}", self.clients[&id].who.session, self.catalogue.name(iap));
        let run = self
            .runs
            .get_mut(&iap)
            .expect("only links that are up are joined");
        run.users.insert(id);
        if !monitor {
            run.idle.client_joined(now);
        }
        let link = run.id;
        self.outputs.push_back(Output::Joined {
            client: id,
            service: run.service(),
            sub_connection: run.identify(),
        });
        self.links_unsettled = true;
        self.report(id, Stage::LINK_LAYER_OPEN, Some(iap), None);
        if started {
            self.outputs.push_back(Output::Started(id, Ok(())));
        }
        let here = (iap, self.runs[&iap].entry.name().to_owned());
        if let Some((_, from)) = self
            .client_mut(id)
            .last_on
            .replace(here)
            .filter(|(last, _)| *last != iap)
        {
            self.emit(ConnectionEvent::ClientMoved { from, to: link });
        }
        self.emit(ConnectionEvent::ClientUp(id, link));
        self.release_waiting_flows(id);
    }

    pub(super) fn leave(&mut self, id: ClientId, now: Instant, sensors: &mut dyn Sensors) {
        let Some(run) = self
            .client_mut(id)
            .on
            .take()
            .and_then(|iap| self.runs.get_mut(&iap))
        else {
            return;
        };
        run.users.remove(&id);
        self.outputs.push_back(Output::Left {
            client: id,
            link: run.id,
            sub_connection: run.sub_connection(now, sensors),
        });
        self.links_unsettled = true;
    }

    /// Takes the client off a link that it can no longer use. If it can, it looks for another.
    pub(super) fn evict(
        &mut self,
        id: ClientId,
        cause: &Error,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        let client = &self.clients[&id];
        if client.intent != Intent::Stay {
            return self.end(id, cause.clone(), now, sensors);
        }
        let iap = client.on;
        log::debug!(target: "sequence", "connections -> client {}: down", client.who.session);
        self.leave(id, now, sensors);
        self.client_mut(id).down = Some(cause.clone());
        self.report(id, Stage::LINK_LAYER_CLOSED, iap, Some(cause.clone()));
        self.emit(ConnectionEvent::ClientDown(id, cause.clone()));
        self.fail_flows(id, cause);
        self.unsettled.insert(id);
    }

    fn is_up(&self, iap: u32) -> bool {
        self.runs.get(&iap).is_some_and(|run| run.is_up())
    }

    /// Whether the link is configured, but its probe has failed.
    fn is_silent(&self, iap: u32) -> bool {
        self.runs.get(&iap).is_some_and(|run| run.is_silent())
    }

    fn stable_at(&self, iap: u32) -> Option<Instant> {
        let run = self.runs.get(&iap)?;
        let delay = run.entry.failback_delay;
        Some(
            run.up_since()?
                + self
                    .histories
                    .get(&iap)
                    .map_or(delay, |history| history.stable_period(delay)),
        )
    }

    /// Whether it has failed and has not been stable since.
    fn is_suspect(&self, iap: u32, now: Instant) -> bool {
        self.histories
            .get(&iap)
            .is_some_and(|history| history.cause().is_some())
            && self.stable_at(iap).is_none_or(|at| at > now)
    }

    /// Whether clients that failed over are sheltering on this link.
    fn is_refuge(&self, iap: u32, now: Instant) -> bool {
        let shelters = |id| self.clients[id].rank_of(iap).is_some_and(|rank| rank > 0);
        !self.is_suspect(iap, now)
            && self
                .runs
                .get(&iap)
                .is_some_and(|run| run.users.iter().any(shelters))
    }
}
