//! The timed care of links: which are kept and probed, which are started again, and which are taken
//! down as idle or unwanted.
//!
//! Each `tend_` function does what is due, and returns when it must be called again.

use std::time::{Duration, Instant};

use comms_protocol::{Error, error};

use super::client::Intent;
use super::idle::IdleMode;
use super::run::{Phase, Purpose};
use super::{ConnectionEvent, Machine, Sensors, earliest};

/// Traffic that the service does not carry is looked for this many times in each idle time-out, so
/// a link outlives its time-out by an eighth at most.
const SAMPLES_PER_TIMEOUT: u32 = 8;
const SHORTEST_SAMPLE_PERIOD: Duration = Duration::from_millis(250);
/// Less than this, received between two probes, may be the device's own chatter.
const BYTES_THAT_PROVE_A_LINK: u64 = 512;
/// The most that one round may put on the counters for one target: full DNS answers from three
/// servers.
const PROBE_BYTES: u64 = 2048;
/// How long an inbound session may be quiet and still be in use, if the link has no time-out for
/// traffic. It lets someone at a terminal stop and think, but not keep a metered link all night.
const SESSION_PAUSE: Duration = Duration::from_secs(300);
/// How often a link that is being drained is looked at for connections that are still open.
const DRAIN_SURVEY_INTERVAL: Duration = Duration::from_secs(1);

impl Machine {
    pub(super) fn tend_links(&mut self, now: Instant, sensors: &mut dyn Sensors) {
        self.links_unsettled = false;
        self.link_deadline = None;
        for iap in self.running_access_points() {
            let due = match self.runs[&iap].phase {
                Phase::Starting => self.tend_starting_link(iap, now, sensors),
                Phase::Up { .. } => self.tend_open_link(iap, now, sensors),
                Phase::Unproven { since } => self.tend_unproven_link(iap, since, now, sensors),
                Phase::Silent { .. } => self.tend_silent_link(iap, now, sensors),
                Phase::Stopping => None,
            };
            self.link_deadline = earliest(self.link_deadline, due);
        }
    }

    /// Whether the access point is kept up, or some client is on it or would move to it.
    pub fn is_wanted(&self, iap: u32) -> bool {
        self.is_kept(iap)
            || self.clients.values().any(|client| {
                self.would_move_to(client, iap)
                    || (client.access_point() == Some(iap) && !client.is_monitor())
            })
    }

    fn tend_starting_link(
        &mut self,
        iap: u32,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Option<Instant> {
        let run = &self.runs[&iap];
        let gives_up_at = run.started_at + run.purpose.time_to_come_up(&run.entry.defaults);
        // It was working a moment ago, and its traffic must not wait for a probe.
        if run.purpose == Purpose::Adoption && run.link().is_some() && now < gives_up_at {
            self.bring_up(iap, now);
            return None;
        }
        // A backup that is being dialled is left to finish when the primary blinks back, since it
        // may be needed next time.
        let may_be_needed = run.purpose == Purpose::Use
            && self
                .clients
                .values()
                .any(|client| client.intent == Intent::Stay && client.rank_of(iap).is_some());
        if may_be_needed || self.is_wanted(iap) {
            return self.tend_probes(iap, now, sensors);
        }
        if now < gives_up_at {
            return earliest(Some(gives_up_at), self.tend_probes(iap, now, sensors));
        }
        if run.purpose == Purpose::Check {
            let cause = run.delay.clone();
            let cause = cause.unwrap_or_else(|| error!(TimedOut, "it did not come up in time"));
            self.fail_link(iap, cause, now, sensors);
        }
        self.take_down_unwanted(iap, now, sensors);
        None
    }

    fn tend_silent_link(
        &mut self,
        iap: u32,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Option<Instant> {
        if !self.is_wanted(iap) {
            self.take_down_unwanted(iap, now, sensors);
            return None;
        }
        let run = &self.runs[&iap];
        // A client that is still trying other links may have to come back to this one.
        let may_be_needed = run.may_be_last_resort()
            && self
                .clients
                .values()
                .any(|client| client.on.is_none() && client.may_use(iap));
        if run.entry.defaults.restart_when_silent && !may_be_needed && !run.liveness.is_alive() {
            self.stop_bearer(iap);
            return None;
        }
        self.tend_probes(iap, now, sensors)
    }

    fn tend_unproven_link(
        &mut self,
        iap: u32,
        failing_since: Instant,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Option<Instant> {
        let run = &self.runs[&iap];
        if run.liveness.is_alive() || run.entry.probe.is_none() {
            self.bring_up(iap, now);
            return None;
        }
        // With no client anywhere, it lingers like any other link.
        let clients_have_left =
            !self.has_users(iap) && self.clients.values().any(|it| it.may_use(iap));
        let restart_at = self.restart_time(iap, failing_since);
        let must_restart = restart_at.is_some_and(|at| at <= now);
        if clients_have_left || must_restart || !run.may_be_last_resort() {
            if must_restart && run.stalling_since.is_some() {
                // Its turn is over, although it has not lasted as long as another link's.
                self.history_mut(iap).stalled(now);
            }
            self.withdraw(iap, &self.loss_of(iap), now, sensors);
            if must_restart {
                self.stop_bearer(iap);
            }
            return None;
        }
        earliest(restart_at, self.tend_open_link(iap, now, sensors))
    }

    /// When an unproven link is started again, if its bearer asks for that.
    ///
    /// A call that has worked and then gone silent is most likely dead, so it is replaced at once.
    /// If it has never worked, or if connections on it show no harm, the fault may well be the
    /// target's. Then a new call would only break them, and is put off.
    fn restart_time(&self, iap: u32, failing_since: Instant) -> Option<Instant> {
        let run = &self.runs[&iap];
        if !run.entry.defaults.restart_when_silent {
            return None;
        }
        let has_unharmed_connection = run.survey.is_some_and(|(_, usage)| usage.has_unharmed);
        let longest_retry = run.entry.defaults.longest_retry;
        Some(match run.liveness.heard_at() {
            Some(_) if !has_unharmed_connection => failing_since,
            Some(heard_at) => failing_since.max(heard_at) + longest_retry,
            None => failing_since + longest_retry,
        })
    }

    /// What the sockets on a link that has failed its probe are told when they must leave it.
    pub(super) fn loss_of(&self, iap: u32) -> Error {
        let name = self.runs[&iap].entry.name();
        let reason = self
            .last_failure(iap)
            .map_or("the probe failed", Error::message);
        error!(Disconnected, "{name}: {reason}")
    }

    fn tend_open_link(
        &mut self,
        iap: u32,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Option<Instant> {
        let drain_due = self.tend_drain(iap, now);
        let mode = self.idle_mode(iap);
        let run = self.run_mut(iap);
        run.idle.set_mode(mode, now);
        if mode != IdleMode::Unused {
            run.purpose = Purpose::Use;
        }
        let idle_due = self.tend_idle_timer(iap, now, sensors);
        let run = self.run_mut(iap);
        if run.is_stopping() {
            return None;
        }
        // Nobody would act on the loss of a link that nobody uses or wants checked.
        let probe_due = if mode == IdleMode::Unused && run.entry.check_every.is_none() {
            run.liveness.pause();
            None
        } else {
            self.tend_probes(iap, now, sensors)
        };
        earliest(earliest(drain_due, idle_due), probe_due)
    }

    /// Ends the draining of a link once its connections have finished, or their time is up.
    fn tend_drain(&mut self, iap: u32, now: Instant) -> Option<Instant> {
        let run = &self.runs[&iap];
        let since = run.draining_since?;
        let ends_at = since + self.drain_time;
        let usage = run.usage_since(since + DRAIN_SURVEY_INTERVAL);
        if now >= ends_at || usage.is_some_and(|usage| !usage.has_outgoing) {
            let link = run.id;
            self.run_mut(iap).draining_since = None;
            self.emit(ConnectionEvent::LinkDrained(link));
            return None;
        }
        let next_survey = run.surveyed_at().unwrap_or(since).max(since) + DRAIN_SURVEY_INTERVAL;
        if next_survey <= now {
            self.survey(iap);
            return Some(ends_at);
        }
        Some(ends_at.min(next_survey))
    }

    fn idle_mode(&self, iap: u32) -> IdleMode {
        let run = &self.runs[&iap];
        let timers_are_disabled = self
            .timer_holds
            .keys()
            .any(|id| self.clients[id].on == Some(iap));
        let has_flows = run
            .users
            .iter()
            .any(|id| !self.clients[id].flows.is_empty());
        let is_awaited = || {
            let mut clients = self.clients.values();
            clients.any(|client| client.intent == Intent::Stay && self.would_move_to(client, iap))
        };
        if timers_are_disabled || run.is_draining() || self.is_kept(iap) {
            IdleMode::Held
        } else if has_flows {
            IdleMode::Sockets
        } else if self.has_users(iap) {
            IdleMode::ClientsOnly
        } else if is_awaited() {
            IdleMode::Held
        } else {
            IdleMode::Unused
        }
    }

    fn tend_idle_timer(
        &mut self,
        iap: u32,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Option<Instant> {
        let run = &self.runs[&iap];
        let mut timeouts = run.entry.idle;
        if run.purpose == Purpose::Check {
            timeouts.no_clients = Some(Duration::ZERO);
        }
        let (timeout, field) = run.idle.timeout(&timeouts)?;
        let expiry = |machine: &Self| machine.runs[&iap].idle.since() + timeout;

        let mut next_sample = None;
        if self.has_unseen_traffic(iap) {
            let period = (timeout / SAMPLES_PER_TIMEOUT).max(SHORTEST_SAMPLE_PERIOD);
            if run.sampled_at + period <= now || expiry(self) <= now {
                self.sample_traffic(iap, now, sensors);
            }
            next_sample = Some(self.runs[&iap].sampled_at + period);
        }
        if now < expiry(self) {
            return earliest(Some(expiry(self)), next_sample);
        }

        // An observed interface goes on working without the service, so no session depends on this.
        if !self.runs[&iap].entry.is_observed() {
            let Some(usage) = self.runs[&iap].usage_since(expiry(self)) else {
                self.survey(iap);
                return None;
            };
            let longest_pause = timeouts.no_traffic.unwrap_or(SESSION_PAUSE);
            if usage
                .inbound_data_ago
                .is_some_and(|ago| ago < longest_pause)
            {
                self.run_mut(iap).idle.restart(now);
                return earliest(Some(expiry(self)), next_sample);
            }
        }
        let run = &self.runs[&iap];
        let cause = if run.purpose == Purpose::Check {
            self.history_mut(iap).clear_failures();
            error!(Cancel, "it has passed its check")
        } else {
            let name = run.entry.name();
            error!(
                TimedOut,
                "{name} was idle for {} s ({field})",
                timeout.as_secs()
            )
        };
        self.take_down(iap, &cause, now, sensors);
        None
    }

    fn take_down_unwanted(&mut self, iap: u32, now: Instant, sensors: &mut dyn Sensors) {
        let cause = error!(Cancel, "nobody wants it any more");
        self.take_down(iap, &cause, now, sensors);
    }

    /// Whether the link has flows whose bytes the service does not carry.
    pub(super) fn has_unseen_traffic(&self, iap: u32) -> bool {
        self.unseen_flows.iter().any(|flow| {
            let client = self.clients.get(&self.flows[flow].client);
            client.is_some_and(|client| client.on == Some(iap))
        })
    }

    /// Reads the interface's counters, which stand in for flows whose bytes the service does not
    /// carry. What the open probe rounds may have added does not count.
    pub(super) fn sample_traffic(&mut self, iap: u32, now: Instant, sensors: &mut dyn Sensors) {
        let has_unseen_traffic = self.has_unseen_traffic(iap);
        let run = self.run_mut(iap);
        run.sampled_at = now;
        let bytes = run.sample(sensors);
        if !has_unseen_traffic {
            return;
        }
        let targets = run
            .entry
            .probe
            .as_ref()
            .map_or(0, |policy| policy.targets.len());
        let probe_bytes = (run.liveness.open_rounds() * targets) as u64 * PROBE_BYTES;
        if bytes.sent > probe_bytes || bytes.received > probe_bytes {
            run.idle.note_traffic(now);
        }
        // On a shared network, what arrives may be a neighbour's and says nothing of the way out.
        if run.entry.defaults.point_to_point
            && bytes.received >= probe_bytes + BYTES_THAT_PROVE_A_LINK
        {
            run.liveness.note_traffic(now);
        }
    }
}
