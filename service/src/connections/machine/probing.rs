//! Sends each link's probes on time, and acts on what they show.
//!
//! A failed probe is a reason to prefer another link, never to have none. So a link that fails
//! while it has clients becomes *unproven* and keeps them. It is withdrawn only once they have
//! found something better.

use std::time::{Duration, Instant};

use comms_protocol::{Result, error};

use super::run::Phase;
use super::usage::TcpUsage;
use super::{Machine, Output, Sensors, earliest};
use crate::connections::catalogue::ProbePolicy;
use crate::devices::net::LinkId;

/// How long a first probe waits for an address of its family. IPv6 comes seconds after IPv4.
const FAMILY_WAIT: Duration = Duration::from_secs(10);
/// How often the bearer of a link that is failing its probes checks its configuration again. A
/// router that is swapped is then found about as soon as it has booted.
const RECHECK_INTERVAL: Duration = Duration::from_secs(30);
/// How long programs may get no answer on an unproven link before another unproven one is given a
/// turn. It outlasts a router's reboot, after which their connections would have carried on.
const LONGEST_STALL: Duration = Duration::from_secs(180);

impl Machine {
    pub fn probe_result(
        &mut self,
        link: LinkId,
        round: u64,
        result: Result<()>,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        let Some(iap) = self.access_point_of(link) else {
            return;
        };
        self.links_unsettled = true;
        // While the round still counts as open, so that its own packets are not taken for traffic.
        self.sample_traffic(iap, now, sensors);
        let run = self.run_mut(iap);
        let Some(policy) = &run.entry.probe else {
            return;
        };
        let was_lossy = run.is_lossy();
        run.liveness.end_round(round, result, policy, now);
        if run.is_lossy() != was_lossy {
            if run.is_up() {
                let percent = run.liveness.loss().percent().unwrap_or(0);
                let side = if was_lossy { "within" } else { "over" };
                let name = run.entry.name();
                log::warn!("{name} is losing {percent}% of its probes, which is {side} its limit");
            }
            self.all_unsettled = true;
        }
    }

    /// Takes the answer to an [`Output::Survey`].
    pub fn survey_result(&mut self, link: LinkId, usage: TcpUsage, now: Instant) {
        let Some(iap) = self.access_point_of(link) else {
            return;
        };
        let run = self.run_mut(iap);
        run.is_surveying = false;
        run.survey = Some((now, usage));
        if let Some(heard_at) = usage.heard_ago.and_then(|ago| now.checked_sub(ago))
            && let Some(policy) = &run.entry.probe
            && run.carries_traffic()
        {
            run.liveness.note_past_traffic(heard_at, policy, now);
        }
        if usage.has_unanswered && run.is_unproven() {
            self.note_stall(iap, now);
        }
        self.links_unsettled = true;
    }

    /// While the probes' target is down, only the programs' own luck tells a dead link from one
    /// that works.
    fn note_stall(&mut self, iap: u32, now: Instant) {
        let run = self.run_mut(iap);
        let since = *run.stalling_since.get_or_insert(now);
        if now >= since + LONGEST_STALL {
            run.stalling_since = Some(now);
            self.history_mut(iap).stalled(now);
            self.all_unsettled = true;
        }
    }

    /// Asks what the host's TCP connections on the link are doing, unless that is being asked.
    pub(super) fn survey(&mut self, iap: u32) {
        let run = self.run_mut(iap);
        if !run.is_surveying {
            run.is_surveying = true;
            let link = run.id;
            self.outputs.push_back(Output::Survey(link));
        }
    }

    /// Probes the link if that is due, and acts on its life or its silence. Returns when to look
    /// at it again.
    pub(super) fn tend_probes(
        &mut self,
        iap: u32,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Option<Instant> {
        let run = &self.runs[&iap];
        let link = run.link()?;
        let Some(policy) = run.entry.probe.clone() else {
            self.bring_up(iap, now);
            return None;
        };
        let can_ask = policy.targets.iter().any(|target| target.suits(link));
        let family_wait_ends = run.configured_at + FAMILY_WAIT;
        if run.phase == Phase::Starting && !can_ask && now < family_wait_ends {
            return Some(family_wait_ends);
        }

        if run.liveness.is_alive() {
            self.bring_up(iap, now);
        }
        let liveness = &mut self.run_mut(iap).liveness;
        let awaited_life_has_come = liveness.take_awaited_life(&policy, now);
        let has_failed = liveness.fails_at(&policy).is_some_and(|at| at <= now);
        self.all_unsettled |= awaited_life_has_come;
        if has_failed {
            self.probe_failed(iap, &policy, now, sensors);
        }
        let next_round = self.probe_if_due(iap, &policy, now, sensors);
        let fails_at = self.runs[&iap].liveness.fails_at(&policy);
        earliest(Some(next_round), fails_at)
    }

    /// Returns when the next round is due.
    fn probe_if_due(
        &mut self,
        iap: u32,
        policy: &ProbePolicy,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Instant {
        let due = |machine: &Self| machine.runs[&iap].liveness.next_round_at(policy, now);
        if due(self) <= now && self.has_unseen_traffic(iap) {
            // What the interface has carried may make the round needless.
            self.sample_traffic(iap, now, sensors);
        }
        if due(self) <= now {
            self.begin_round(iap, policy, now);
            self.survey_if_overdue(iap, policy, now);
            self.recheck_if_failing(iap, now);
        }
        due(self)
    }

    fn begin_round(&mut self, iap: u32, policy: &ProbePolicy, now: Instant) {
        let run = self.run_mut(iap);
        let probe = Output::Probe {
            id: run.id,
            round: run.liveness.begin_round(now),
            link: run.link().cloned().unwrap_or_default(),
            targets: policy.targets.clone(),
            lifetime: policy.round_lifetime(),
        };
        self.outputs.push_back(probe);
    }

    /// While answers are overdue, looks for traffic that is being acknowledged all the same.
    fn survey_if_overdue(&mut self, iap: u32, policy: &ProbePolicy, now: Instant) {
        let run = &self.runs[&iap];
        let waiting_since = run.liveness.waiting_since().unwrap_or(now);
        let is_overdue = waiting_since + policy.timeout <= now;
        // Twice in each time-out, so that little passes unseen between the last survey and the
        // verdict.
        let has_recent_survey = run
            .surveyed_at()
            .is_some_and(|at| now < at + policy.timeout / 2);
        if run.carries_traffic() && is_overdue && !has_recent_survey {
            self.survey(iap);
        }
    }

    fn recheck_if_failing(&mut self, iap: u32, now: Instant) {
        let run = self.run_mut(iap);
        if run.failing_since().is_some() && run.next_recheck <= now {
            run.next_recheck = now + RECHECK_INTERVAL;
            let link = run.id;
            self.outputs.push_back(Output::RecheckBearer(link));
        }
    }

    fn probe_failed(
        &mut self,
        iap: u32,
        policy: &ProbePolicy,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) {
        let liveness = &mut self.run_mut(iap).liveness;
        let reason = match liveness.fail() {
            Some(error) => error,
            None => policy.no_answer(),
        };
        // One more round at once, which also has the bearer check its configuration.
        liveness.ask_again(now);
        let cause = error!(NetUnreach, "the probe failed: {}", reason.message());
        let run = &self.runs[&iap];
        if run.carries_traffic() && run.may_be_last_resort() && self.has_users(iap) {
            self.record_failure(iap, cause, now);
            self.run_mut(iap).phase = Phase::Unproven { since: now };
            self.all_unsettled = true;
        } else {
            self.fail_link(iap, cause, now, sensors);
        }
    }
}
