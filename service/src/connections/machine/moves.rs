//! Carries out what `placement` decides: puts clients on links, takes them off, and tells them.

use std::time::Instant;

use comms_protocol::connection::Stage;
use comms_protocol::{Error, error};

use super::client::{Intent, LastLink, Role};
use super::consent::Consent;
use super::run::Phase;
use super::{ClientId, ConnectionEvent, Machine, Output, Sensors};
use crate::connections::selection;

impl Machine {
    /// Notes that the client is waiting for this access point's link to come up.
    pub(super) fn wait_for(&mut self, id: ClientId, iap: u32) {
        let client = self.client_mut(id);
        if client.consent.get(&iap) == Some(&Consent::Asked) || client.awaiting == Some(iap) {
            return;
        }
        client.awaiting = Some(iap);
        // A new start is not failed by the tail of an outage that may just have ended.
        if client.is_starting() && self.is_silent(iap) {
            self.run_mut(iap).liveness.start_afresh();
        }
        self.report(id, Stage::FINISHED_SELECTION, Some(iap), None);
    }

    /// Puts a client that has no link on one that it has been found fit for.
    pub(super) fn arrive(&mut self, id: ClientId, iap: u32, now: Instant) {
        self.open_if_silent(iap, now);
        self.wait_for(id, iap);
        self.join(id, iap, now);
        // Better candidates that it has passed over are retried from now on.
        self.unsettled.insert(id);
    }

    /// Moves a client from its link to another. `reason` says what is better about that one.
    pub(super) fn move_client(
        &mut self,
        id: ClientId,
        to: u32,
        reason: &str,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        let client = &self.clients[&id];
        let Some(from) = client.on else {
            return;
        };
        let old_name = self.catalogue.name(from);
        let new_name = self.catalogue.name(to);
        log::info!(
            "{} moves from {old_name} to {new_name}, which {reason}",
            client.who
        );
        if self.runs[&from].is_unproven() {
            self.evict(id, &self.loss_of(from), now, sensors);
            return self.arrive(id, to, now);
        }
        if client.role == Role::Internal {
            self.run_mut(from).draining_since = Some(now);
        }
        // Switch first and then break the old sockets, so that a quick reconnect cannot land on the
        // old link.
        let old_flows = self.confined_flows(id);
        self.leave(id, now, sensors);
        self.open_if_silent(to, now);
        self.join(id, to, now);
        let cause = error!(
            Disconnected,
            "the connection moved from {old_name} to {new_name}"
        );
        for flow in old_flows {
            self.fail_flow(flow, &cause);
        }
        self.unsettled.insert(id);
    }

    /// Lets a link that fails its probe carry traffic.
    fn open_if_silent(&mut self, iap: u32, now: Instant) {
        if let Phase::Silent { since } = self.runs[&iap].phase {
            self.run_mut(iap).phase = Phase::Unproven { since };
            self.open_link(iap, now);
            self.declare_last_resort(iap);
        }
    }

    /// Says, once, that an unproven link is in use because nothing better has been found.
    pub(super) fn declare_last_resort(&mut self, iap: u32) {
        let cause = self.loss_of(iap);
        let run = self.run_mut(iap);
        if !run.is_last_resort {
            run.is_last_resort = true;
            log::warn!(
                "{} is in use although unproven, for want of a better link",
                run.entry.name()
            );
            let link = run.id;
            self.emit(ConnectionEvent::LinkUnproven { link, cause });
        }
    }

    /// Puts the client on a link that carries traffic.
    pub(super) fn join(&mut self, id: ClientId, iap: u32, now: Instant) {
        let name = self.runs[&iap].entry.name().to_owned();
        let client = self.client_mut(id);
        let session = client.who.session;
        log::debug!(target: "sequence", "connections -> client {session}: up on {name}");
        let was_starting = client.is_starting();
        if was_starting {
            client.intent = Intent::Stay;
        }
        client.on = Some(iap);
        client.awaiting = None;
        client.down = None;
        let previous = client.last_on.replace(LastLink { iap, name });
        let is_monitor = client.is_monitor();
        let is_internal = client.role == Role::Internal;

        let run = self.run_mut(iap);
        run.users.insert(id);
        if !is_monitor {
            run.idle.client_joined(now);
        }
        if is_internal {
            run.draining_since = None;
        }
        let link = run.id;
        let joined = Output::Joined {
            client: id,
            service: run.service(),
            sub_connection: run.new_sub_connection(),
        };
        self.outputs.push_back(joined);
        self.links_unsettled = true;

        self.report(id, Stage::LINK_LAYER_OPEN, Some(iap), None);
        if was_starting {
            self.outputs.push_back(Output::Started(id, Ok(())));
        }
        if let Some(previous) = previous.filter(|previous| previous.iap != iap) {
            self.emit(ConnectionEvent::ClientMoved {
                from: previous.name,
                to: link,
            });
        }
        self.emit(ConnectionEvent::ClientUp(id, link));
        self.release_waiting_flows(id);
    }

    pub(super) fn leave(&mut self, id: ClientId, now: Instant, sensors: &mut dyn Sensors) {
        let Some(iap) = self.client_mut(id).on.take() else {
            return;
        };
        let run = self.run_mut(iap);
        run.users.remove(&id);
        let left = Output::Left {
            client: id,
            link: run.id,
            sub_connection: run.sub_connection(now, sensors),
        };
        self.outputs.push_back(left);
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

    pub(super) fn note_failed_attempt(&mut self, id: ClientId, iap: u32, cause: Error) {
        let client = self.client_mut(id);
        if client.awaiting == Some(iap) {
            client.awaiting = None;
        }
        if let Intent::Start(tried) = &mut client.intent {
            tried.push((iap, cause.clone()));
        }
        self.report(id, Stage::CONNECTION_FAILURE, Some(iap), Some(cause));
    }

    /// The error for a start that `cause` has cut short, with how far it had got.
    pub fn interrupted(&self, id: ClientId, cause: &Error) -> Error {
        let client = &self.clients[&id];
        let (Intent::Start(tried), Some(awaited)) = (&client.intent, client.awaiting) else {
            return cause.clone();
        };
        let mut causes = tried.clone();
        for candidate in &client.candidates {
            let delay = self
                .run_at(candidate.iap)
                .and_then(|run| run.delay.as_ref());
            if let Some(delay) = delay
                && candidate.iap != awaited
                && client.has_yet_to_try(candidate.iap)
            {
                causes.push((candidate.iap, delay.clone()));
            }
        }
        let run = self.run_at(awaited);
        let stage = run.map_or(client.progress.stage, |run| run.stage);
        let mut message = format!("{cause} at the stage \"{stage}\"");
        if let Some(delay) = run.and_then(|run| run.delay.as_ref()) {
            message += &format!(": {}", delay.message());
        }
        causes.push((awaited, Error::from_code(cause.code(), message)));
        self.summarise(&causes).unwrap_or_else(|| cause.clone())
    }

    /// The error for a client that has no candidate left.
    pub(super) fn start_failure(&self, id: ClientId) -> Error {
        let client = &self.clients[&id];
        if let Intent::Start(tried) = &client.intent
            && let Some(summary) = self.summarise(tried)
        {
            return summary;
        }
        match selection::select(&self.catalogue, &client.preferences, client.who.uid) {
            Err(cause) => cause,
            Ok(_) => error!(NotFound, "there is no access point"),
        }
    }

    /// One error that says what was tried and why each failed. Its kind is that of the last.
    fn summarise(&self, tried: &[(u32, Error)]) -> Option<Error> {
        let (_, last) = tried.last()?;
        let causes: Vec<String> = tried
            .iter()
            .map(|(iap, cause)| format!("{}: {}", self.catalogue.name(*iap), cause.message()))
            .collect();
        Some(Error::from_code(last.code(), causes.join("; ")))
    }
}
