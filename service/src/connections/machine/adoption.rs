//! Takes up the links that an earlier run of the service left in the kernel.
//!
//! They are started like any other, and their bearers find them already configured. What differs is
//! that they count as up without waiting for a probe, and that the system stays on the link that it
//! was on, even if a better one is back. It moves from there by the usual rules.

use std::time::{Duration, Instant};

use super::client::Role;
use super::run::{Phase, Purpose};
use super::{ClientId, Machine, Sensors, earliest};

/// How long any starting link is waited for. A bearer may ask for longer for those that it adopts.
const LEAST_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub struct Adoption {
    /// The access points that are yet to be started.
    to_start: Vec<u32>,
    /// The one that had the system's default route, until the service's own client is placed.
    system_default: Option<u32>,
    /// When links that are not configured yet are no longer waited for.
    ends_at: Option<Instant>,
}

impl Machine {
    /// Has these access points started at the next `settle`.
    pub fn adopt(&mut self, access_points: Vec<u32>, system_default: Option<u32>, now: Instant) {
        self.adoption = Adoption {
            to_start: access_points,
            system_default,
            ends_at: Some(now + LEAST_PATIENCE),
        };
        self.all_unsettled = true;
    }

    /// Whether some link may still take over what it finds in the kernel.
    pub fn is_adopting(&self) -> bool {
        self.adoption.ends_at.is_some()
    }

    pub(super) fn start_adopted_links(&mut self, now: Instant, sensors: &mut dyn Sensors) {
        for iap in std::mem::take(&mut self.adoption.to_start) {
            if !self.runs.contains_key(&iap) && self.check_availability(iap, sensors).is_ok() {
                self.start_link(iap, Purpose::Adoption, now);
                let defaults = self.runs.get(&iap).map(|run| run.entry.defaults);
                let deadline = defaults.map(|defaults| now + defaults.time_to_adopt);
                self.adoption.ends_at = self.adoption.ends_at.max(deadline);
            }
        }
    }

    /// Puts the service's own client back where it was. Returns false if it must choose as usual.
    pub(super) fn resume(&mut self, id: ClientId, now: Instant) -> bool {
        let client = &self.clients[&id];
        let Some(iap) = self.adoption.system_default else {
            return false;
        };
        if client.role != Role::Internal {
            return false;
        }
        let phase = self.runs.get(&iap).map(|run| run.phase);
        match phase.filter(|_| client.may_use(iap)) {
            Some(Phase::Starting) => {
                self.wait_for(id, iap);
                true
            }
            Some(Phase::Up { .. }) => {
                self.adoption.system_default = None;
                self.arrive(id, iap, now);
                true
            }
            _ => {
                self.adoption.system_default = None;
                false
            }
        }
    }

    /// Ends the adoption once every link that has been started is configured, or its time is up.
    pub(super) fn tend_adoption(&mut self, now: Instant) {
        let Some(ends_at) = self.adoption.ends_at else {
            return;
        };
        let is_waiting = self
            .runs()
            .any(|run| run.phase == Phase::Starting && run.link().is_none());
        if is_waiting && now < ends_at {
            self.link_deadline = earliest(self.link_deadline, Some(ends_at));
        } else {
            self.adoption = Adoption::default();
            self.all_unsettled = true;
        }
    }
}
