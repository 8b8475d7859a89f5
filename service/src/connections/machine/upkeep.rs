//! The timed care of links: probing them, and taking down those that are idle or unwanted.

use std::time::{Duration, Instant};

use comms_protocol::{Error, ErrorKind};

use super::client::Intent;
use super::idle::IdleMode;
use super::run::Phase;
use super::{Machine, Output, Sensors, earliest};

/// Traffic that the service does not carry is looked for this many times in each idle time-out.
const SAMPLES_PER_TIMEOUT: u32 = 8;
/// Less than this, received between two probes, may be the device's own chatter.
const BYTES_THAT_PROVE_A_LINK: u64 = 512;
/// How long a first probe waits for an address of its family. IPv6 comes seconds after IPv4.
const FAMILY_WAIT: Duration = Duration::from_secs(10);

impl Machine {
    pub(super) fn tend_links(&mut self, now: Instant, sensors: &mut dyn Sensors) {
        self.links_unsettled = false;
        self.link_deadline = None;
        for iap in self.runs.keys().copied().collect::<Vec<_>>() {
            let due = match self.runs[&iap].phase {
                Phase::Stopping => None,
                Phase::Up { .. } => self.tend_link_in_use(iap, now, sensors),
                Phase::Starting | Phase::Silent => self.tend_unproved_link(iap, now, sensors),
            };
            self.link_deadline = earliest(self.link_deadline, due);
        }
    }

    fn tend_unproved_link(
        &mut self,
        iap: u32,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Option<Instant> {
        let run = &self.runs[&iap];
        // A backup that is being dialled is left to finish when the primary blinks back: it may be needed next time.
        let may_finish = run.phase == Phase::Starting;
        let wanted = self.clients.values().any(|client| {
            client.prefers(iap)
                || (client.awaiting == Some(iap) && !client.is_monitor())
                || (may_finish && client.intent == Intent::Stay && client.rank_of(iap).is_some())
        });
        if !wanted {
            self.take_down(
                iap,
                &Error::new(ErrorKind::Cancel, "nobody wants it any more"),
                now,
                sensors,
            );
        } else if run.link().is_some() && run.entry.probe.is_none() {
            self.bring_up(iap, now);
        } else {
            return self.probe_if_due(iap, now, sensors);
        }
        None
    }

    fn tend_link_in_use(
        &mut self,
        iap: u32,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Option<Instant> {
        let mode = self.idle_mode(iap);
        let run = self.run_mut(iap);
        run.idle.set_mode(mode, now);
        let timeout = run.idle.timeout(&run.entry.idle);

        let mut next_sample = None;
        if let Some((timeout, _)) = timeout.filter(|_| self.has_unseen_traffic(iap)) {
            let run = &self.runs[&iap];
            let period = (timeout / SAMPLES_PER_TIMEOUT).max(Duration::from_millis(250));
            if run.sampled_at + period <= now || run.idle.expiry(&run.entry.idle) <= Some(now) {
                self.look_for_traffic(iap, now, sensors);
            }
            next_sample = Some(self.runs[&iap].sampled_at + period);
        }

        let run = &self.runs[&iap];
        let expiry = run.idle.expiry(&run.entry.idle);
        if let Some((timeout, field)) = timeout.filter(|_| expiry <= Some(now)) {
            let message = format!(
                "{} was idle for {} s ({field})",
                run.entry.name(),
                timeout.as_secs()
            );
            self.take_down(iap, &Error::new(ErrorKind::TimedOut, message), now, sensors);
            return None;
        }
        // Nobody would act on the loss of a link that nobody uses.
        let next_probe = if mode == IdleMode::Unused {
            None
        } else {
            self.probe_if_due(iap, now, sensors)
        };
        earliest(earliest(expiry, next_sample), next_probe)
    }

    fn idle_mode(&self, iap: u32) -> IdleMode {
        let users = || self.runs[&iap].users.iter().map(|id| &self.clients[id]);
        if self
            .timer_holds
            .keys()
            .any(|id| self.clients[id].on == Some(iap))
        {
            IdleMode::Held
        } else if users().any(|client| !client.flows.is_empty()) {
            IdleMode::Sockets
        } else if users().any(|client| !client.is_monitor()) {
            IdleMode::ClientsOnly
        } else if self
            .clients
            .values()
            .any(|client| client.intent == Intent::Stay && client.prefers(iap))
        {
            IdleMode::Held
        } else {
            IdleMode::Unused
        }
    }

    fn probe_if_due(
        &mut self,
        iap: u32,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Option<Instant> {
        let run = &self.runs[&iap];
        let (policy, link) = (run.entry.probe.as_ref()?, run.link()?);
        let mut due = run.liveness.due(policy, now)?;
        if run.phase == Phase::Starting
            && !policy
                .targets
                .iter()
                .any(|target| link.has_family_of(target.address()))
        {
            due = due.max(run.configured_at + FAMILY_WAIT);
        }
        if due > now {
            return Some(due);
        }
        let (policy, link) = (policy.clone(), link.clone());
        if self.has_unseen_traffic(iap) {
            self.look_for_traffic(iap, now, sensors);
        }
        let run = self.run_mut(iap);
        if let Some(later) = run.liveness.due(&policy, now).filter(|due| *due > now) {
            return Some(later);
        }
        run.liveness.begin_round(now);
        let id = run.id;
        self.outputs.push_back(Output::Probe {
            id,
            link,
            targets: policy.targets,
            timeout: policy.timeout,
        });
        None
    }

    fn has_unseen_traffic(&self, iap: u32) -> bool {
        let mut flows = self.unseen_flows.iter().map(|flow| &self.flows[flow]);
        flows.any(|flow| {
            self.clients
                .get(&flow.client)
                .is_some_and(|client| client.on == Some(iap))
        })
    }

    /// Reads the interface's counters on behalf of flows whose bytes the service does not carry.
    fn look_for_traffic(&mut self, iap: u32, now: Instant, sensors: &mut dyn Sensors) {
        let run = self.run_mut(iap);
        run.sampled_at = now;
        if run.liveness.in_flight() {
            return;
        }
        let bytes = run.sample(sensors);
        if bytes.sent > 0 || bytes.received > 0 {
            run.idle.traffic(now);
        }
        // On a shared network, what arrives may come from a neighbour and says nothing of the way out.
        if run.entry.defaults.point_to_point && bytes.received >= BYTES_THAT_PROVE_A_LINK {
            run.liveness.proved(now);
        }
    }
}
