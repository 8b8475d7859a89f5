//! Decides which link each client should be on: the first start, failover, and the move back.
//!
//! A client takes the first of its candidates that is [`Fitness::Good`]. If none is, it makes do
//! with the fittest, and goes on trying the others.

use std::time::Instant;

use comms_protocol::{Error, error};

use super::client::{Client, Intent, Role};
use super::consent::Consent;
use super::run::{Fitness, Purpose};
use super::{ClientId, Machine, Sensors, earliest};
use crate::connections::selection::{self, Candidate};

/// Where an attempt to use a candidate stands.
enum Attempt {
    /// The client could be put on its link now.
    Usable(Fitness),
    /// Its link is on the way up, or the user is being asked.
    Pending,
    Failed(Error),
}

/// What a pass over a client's candidates has found.
#[derive(Default)]
struct Search {
    /// The first that is up and good.
    good: Option<u32>,
    /// The first that is on its way up and has a clean record.
    promising: Option<u32>,
    /// The first that is on its way up but has failed before, or is slow.
    doubtful: Option<u32>,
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
                let awaited = client.awaiting.and_then(|iap| self.run_at(iap));
                if let Some(run) = awaited.filter(|run| run.carries_traffic()) {
                    self.join(id, run.entry.id(), now);
                }
            }
            (Intent::Start(_), _) => self.first_start(id, now, sensors),
            (Intent::Stay, None) => self.fail_over(id, now, sensors),
            (Intent::Stay, Some(current)) => self.look_for_better(id, current, now, sensors),
        }
    }

    /// Whether the client would rather be on `iap` than where it is, if that link were good.
    pub(super) fn would_move_to(&self, client: &Client, iap: u32) -> bool {
        if !client.may_use(iap) {
            return false;
        }
        match client.on {
            None => true,
            Some(current) if current == iap => false,
            Some(current) => {
                client.ranks_above(iap, current) || self.fitness(current) != Some(Fitness::Good)
            }
        }
    }

    /// Tries each candidate once, and ends the client if none can be used.
    fn first_start(&mut self, id: ClientId, now: Instant, sensors: &mut dyn Sensors) {
        let mut delayed = None;
        for candidate in self.start_order(id, now) {
            let iap = candidate.iap;
            // With a link to make do with, one that is known to be failing is not waited for. It is
            // retried once the client is on the other.
            let can_make_do = self
                .fallback(id)
                .is_some_and(|(it, _)| it != Fitness::NoDefaultRoute);
            if can_make_do && self.fitness(iap).is_none() && self.is_suspect(iap, now) {
                continue;
            }
            match self.attempt(id, &candidate, now, sensors) {
                Attempt::Usable(Fitness::Good) => return self.arrive(id, iap, now),
                Attempt::Usable(_) => {}
                Attempt::Pending if self.is_delayed(iap) => delayed = delayed.or(Some(iap)),
                Attempt::Pending => return self.wait_for(id, iap),
                Attempt::Failed(cause) => self.note_failed_attempt(id, iap, cause),
            }
        }
        match (self.fallback(id), delayed) {
            (None | Some((Fitness::NoDefaultRoute, _)), Some(iap)) => self.wait_for(id, iap),
            (Some((_, iap)), _) => self.arrive(id, iap, now),
            (None, None) => {
                let cause = self.start_failure(id);
                let who = &self.clients[&id].who;
                log::info!("{who} could not connect: {}", cause.message());
                self.end(id, cause, now, sensors);
            }
        }
    }

    /// The candidates that a first start has yet to try. The one that it is waiting for comes
    /// first, unless a better one has come up meanwhile. Those known to be in trouble come last.
    fn start_order(&self, id: ClientId, now: Instant) -> Vec<Candidate> {
        let client = &self.clients[&id];
        let untried: Vec<&Candidate> = client
            .candidates
            .iter()
            .filter(|candidate| client.has_yet_to_try(candidate.iap))
            .collect();
        let backup_in_use = untried
            .iter()
            .rfind(|candidate| self.is_in_use_as_backup(candidate.iap, now));

        let mut first = Vec::new();
        let mut sound = Vec::new();
        let mut troubled = Vec::new();
        for &candidate in &untried {
            let iap = candidate.iap;
            let is_backing_off = self.backing_off(iap, now).is_some() && !self.is_up(iap);
            // A newcomer joins those who have failed over, and moves back when they do.
            let is_on_probation = self.is_suspect(iap, now)
                && backup_in_use.is_some_and(|backup| client.ranks_above(iap, backup.iap));
            let has_overtaken = self.is_up(iap)
                && client
                    .awaiting
                    .is_some_and(|it| client.ranks_above(iap, it));
            let list = if client.awaiting == Some(iap) {
                &mut first
            } else if is_backing_off || self.is_silent(iap) || is_on_probation {
                &mut troubled
            } else if has_overtaken {
                &mut first
            } else {
                &mut sound
            };
            list.push(candidate.clone());
        }
        [first, sound, troubled].concat()
    }

    /// Finds a link for a client that has lost its own. It never gives up.
    fn fail_over(&mut self, id: ClientId, now: Instant, sensors: &mut dyn Sensors) {
        let client = &self.clients[&id];
        if client.candidates.is_empty() && client.role != Role::Internal {
            return self.end(id, self.start_failure(id), now, sensors);
        }
        if self.resume(id, now) {
            return;
        }
        let search = self.search(id, now, sensors);
        if let Some(iap) = search.good {
            return self.arrive(id, iap, now);
        }
        if let Some((fitness, iap)) = self.fallback(id) {
            let is_worth_taking = match fitness {
                Fitness::Good | Fitness::Lossy => true,
                Fitness::Unproven { .. } => search.promising.is_none(),
                // It is no substitute for a lost uplink, and the move would break the sockets that
                // could have survived until that is back.
                Fitness::NoDefaultRoute => {
                    search.promising.is_none() && !self.clients[&id].has_been_elsewhere_than(iap)
                }
            };
            if is_worth_taking {
                return self.arrive(id, iap, now);
            }
        }
        let awaited = search.promising.or(search.doubtful);
        match awaited {
            Some(iap) => self.wait_for(id, iap),
            None => self.client_mut(id).awaiting = None,
        }
        // A link that has already failed its probe is not worth keeping a socket waiting for.
        if awaited.is_none_or(|iap| self.is_silent(iap)) {
            self.fail_waiting_flows(id);
        }
    }

    /// Starts candidates in order, as far as the first with a clean record. Those before it, which
    /// have failed, are retried beside it.
    fn search(&mut self, id: ClientId, now: Instant, sensors: &mut dyn Sensors) -> Search {
        let mut search = Search::default();
        let has_had_link = self.clients[&id].last_on.is_some();
        for candidate in self.clients[&id].candidates.clone() {
            let iap = candidate.iap;
            // A link that is standing by bridges the wait for a better one.
            let is_standing_by = has_had_link && self.is_up(iap) && self.is_kept(iap);
            if search.promising.is_some() && !is_standing_by {
                continue;
            }
            let is_suspect = self.is_suspect(iap, now);
            match self.attempt(id, &candidate, now, sensors) {
                Attempt::Usable(Fitness::Good) => {
                    search.good = Some(iap);
                    break;
                }
                Attempt::Pending if is_suspect => search.doubtful = search.doubtful.or(Some(iap)),
                Attempt::Pending => search.promising = search.promising.or(Some(iap)),
                Attempt::Usable(_) | Attempt::Failed(_) => {}
            }
        }
        search
    }

    /// The fittest link that the client could be put on now without its being good. Rank decides
    /// among equals.
    fn fallback(&self, id: ClientId) -> Option<(Fitness, u32)> {
        let client = &self.clients[&id];
        client
            .candidates
            .iter()
            .filter(|candidate| {
                client
                    .consent
                    .get(&candidate.iap)
                    .is_none_or(|it| *it == Consent::Given)
            })
            .filter_map(|candidate| Some((self.fitness(candidate.iap)?, candidate.iap)))
            .filter(|(fitness, _)| *fitness != Fitness::Good)
            .min_by_key(|(fitness, _)| *fitness)
    }

    fn look_for_better(
        &mut self,
        id: ClientId,
        current: u32,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        if !self.runs[&current].entry.allows(self.clients[&id].who.uid) {
            let cause = selection::reserved(&self.catalogue.name(current));
            return self.evict(id, &cause, now, sensors);
        }
        match self.fitness(current) {
            Some(Fitness::Good) | None => self.move_back(id, current, now, sensors),
            Some(fitness) => self.leave_poor_link(id, current, fitness, now, sensors),
        }
    }

    /// Keeps trying the candidates that rank above the current one, and moves to the first that has
    /// been stable and is missing no probes.
    fn move_back(&mut self, id: ClientId, current: u32, now: Instant, sensors: &mut dyn Sensors) {
        let better: Vec<Candidate> = self.clients[&id]
            .candidates
            .iter()
            .take_while(|candidate| candidate.iap != current)
            .cloned()
            .collect();
        for candidate in better {
            let iap = candidate.iap;
            let attempt = self.attempt(id, &candidate, now, sensors);
            if !matches!(attempt, Attempt::Usable(Fitness::Good)) {
                continue;
            }
            if self.must_wait_until(self.stable_at(iap), now) {
                // The links between this one and the current one are not worth starting meanwhile.
                return;
            }
            let run = &self.runs[&iap];
            let miss_is_forgotten_at = run
                .liveness
                .missed_at()
                .map(|at| at + run.entry.failback_delay);
            if self.must_wait_until(miss_is_forgotten_at, now) {
                continue;
            }
            if self.is_answering(iap, now) {
                self.move_client(id, iap, "ranks higher and is stable", now, sensors);
            }
            return;
        }
    }

    /// Moves the client to any link that is fitter than its own, whatever their ranks.
    fn leave_poor_link(
        &mut self,
        id: ClientId,
        current: u32,
        fitness: Fitness,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        let search = self.search(id, now, sensors);
        // One unproven link is as good as another for as long as programs get their answers on it.
        let run = &self.runs[&current];
        let may_be_working = run.is_unproven() && run.stalling_since.is_none();
        let fitter = self
            .fallback(id)
            .filter(|(other, iap)| *other < fitness && (self.is_up(*iap) || !may_be_working));
        let Some(iap) = search.good.or(fitter.map(|(_, iap)| iap)) else {
            if self.runs[&current].is_unproven() && search.promising.is_none() {
                self.declare_last_resort(current);
            }
            return;
        };
        if self.is_up(iap) {
            let not_before = self.earliest_move(current, fitness, iap, now);
            // When a shared target goes down, the links fail moments apart. Only an answer from now
            // shows that the other one is any better.
            if self.must_wait_until(not_before, now) || !self.is_answering(iap, now) {
                return;
            }
        }
        self.move_client(id, iap, "works better", now, sensors);
    }

    /// When a client may leave its poor link for one that is up, but has failed not long ago.
    fn earliest_move(
        &mut self,
        from: u32,
        fitness: Fitness,
        to: u32,
        now: Instant,
    ) -> Option<Instant> {
        if !self.is_suspect(to, now) {
            return None;
        }
        match fitness {
            // It still works, so there is no hurry.
            Fitness::Good | Fitness::Lossy => self.stable_at(to),
            // When a shared target comes back, the links recover moments apart. The current one
            // gets one probe's time to do so, and then no socket need break.
            Fitness::Unproven { .. } => {
                let recovered_at = self.runs[&to].up_since()?;
                let current = self.run_mut(from);
                current.liveness.ask_again(recovered_at);
                Some(recovered_at + current.entry.probe.as_ref()?.timeout)
            }
            Fitness::NoDefaultRoute => None,
        }
    }

    /// Whether `time` is still to come. If so, clients are placed again then.
    fn must_wait_until(&mut self, time: Option<Instant>, now: Instant) -> bool {
        let future = time.filter(|time| *time > now);
        self.placement_deadline = earliest(self.placement_deadline, future);
        future.is_some()
    }

    /// Whether the link has just shown life. If not, it is probed, and clients are placed again
    /// when it answers or fails.
    fn is_answering(&mut self, iap: u32, now: Instant) -> bool {
        let run = self.run_mut(iap);
        let Some(policy) = &run.entry.probe else {
            return true;
        };
        let is_fresh = run.liveness.is_fresh(policy, now);
        if !is_fresh {
            run.liveness.await_life();
        }
        is_fresh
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
        if self.shutting_down {
            return Attempt::Failed(error!(ServerTerminated, "the service is stopping"));
        }
        let is_running = self.runs.contains_key(&iap) && self.catalogue.entry(iap).is_some();
        if !is_running {
            if let Err(cause) = self.check_availability(iap, sensors) {
                return Attempt::Failed(cause);
            }
            // A new start always gets its attempt. Retries wait for the back-off.
            if !self.clients[&id].is_starting()
                && let Some(cause) = self.last_failure(iap).cloned()
                && self.must_wait_until(self.backing_off(iap, now), now)
            {
                return Attempt::Failed(cause);
            }
        }
        match self.consent(id, candidate) {
            Consent::Refused => return Attempt::Failed(error!(Cancel, "the user declined")),
            Consent::Asked => return Attempt::Pending,
            Consent::Given => {}
        }
        if !is_running {
            self.start_link(iap, Purpose::Use, now);
        }
        self.fitness(iap).map_or(Attempt::Pending, Attempt::Usable)
    }
}

/// What is known of an access point, whether or not its link is running.
impl Machine {
    fn fitness(&self, iap: u32) -> Option<Fitness> {
        let stalled_at = self.histories.get(&iap).and_then(|it| it.stalled_at());
        self.run_at(iap)?.fitness(stalled_at)
    }

    fn is_up(&self, iap: u32) -> bool {
        self.run_at(iap).is_some_and(|run| run.is_up())
    }

    pub(super) fn is_silent(&self, iap: u32) -> bool {
        self.run_at(iap).is_some_and(|run| run.is_silent())
    }

    fn is_delayed(&self, iap: u32) -> bool {
        self.run_at(iap)
            .is_some_and(|run| run.delay.is_some() && !run.is_stopping())
    }

    /// When its back-off ends, if it has not.
    fn backing_off(&self, iap: u32, now: Instant) -> Option<Instant> {
        self.histories.get(&iap)?.backing_off(now)
    }

    /// When its link will have been up for long enough to be trusted.
    fn stable_at(&self, iap: u32) -> Option<Instant> {
        let run = self.run_at(iap)?;
        let period = match self.histories.get(&iap) {
            Some(history) => history.stable_period(run.entry.failback_delay),
            None => run.entry.failback_delay,
        };
        Some(run.up_since()? + period)
    }

    /// Whether it is slow to start, or has failed and has not been stable since.
    fn is_suspect(&self, iap: u32, now: Instant) -> bool {
        let is_stable = self.stable_at(iap).is_some_and(|at| at <= now);
        self.is_delayed(iap) || (self.last_failure(iap).is_some() && !is_stable)
    }

    /// Whether it is sound, and has clients for which it is not the first choice.
    fn is_in_use_as_backup(&self, iap: u32, now: Instant) -> bool {
        let has_failed_over = |id| self.clients[id].rank_of(iap).is_some_and(|rank| rank > 0);
        let run = self.run_at(iap);
        !self.is_suspect(iap, now) && run.is_some_and(|run| run.users.iter().any(has_failed_over))
    }
}
