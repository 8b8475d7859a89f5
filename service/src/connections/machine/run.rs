//! One link, from its start until its bearer is down.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use comms_protocol::build;
use comms_protocol::connection::{
    Counters, InterfaceEvent, LinkState, ServiceChange, Stage, SubConnectionInfo,
};

use super::idle::IdleTimer;
use super::liveness::Liveness;
use super::{ClientId, Sensors};
use crate::bearers::{AccessPoint, Source};
use crate::connections::catalogue::Entry;
use crate::devices::net::{Link, LinkId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// The bearer is at work, or the first probe has yet to pass.
    Starting,
    /// Configured, but the probe has failed.
    Silent,
    Up {
        since: Instant,
    },
    Stopping,
}

#[derive(Clone, Debug)]
pub struct Run {
    pub id: LinkId,
    pub entry: Entry,
    pub stage: Stage,
    pub(super) phase: Phase,
    pub(super) users: BTreeSet<ClientId>,
    /// The clients that were ended by its stop. They still hear the closing stages.
    pub(super) mourners: Vec<ClientId>,
    pub(super) idle: IdleTimer,
    pub(super) liveness: Liveness,
    /// When the interface's counters were last looked at for signs of traffic.
    pub(super) sampled_at: Instant,
    pub(super) configured_at: Instant,
    link: Option<Link>,
    /// The interface's totals when the link was configured, and at the last sample.
    first_totals: Counters,
    sampled_totals: Counters,
}

impl Run {
    pub(super) fn new(id: LinkId, entry: Entry, now: Instant) -> Self {
        Self {
            id,
            entry,
            stage: Stage::FINISHED_SELECTION,
            phase: Phase::Starting,
            users: BTreeSet::new(),
            mourners: Vec::new(),
            idle: IdleTimer::new(now),
            liveness: Liveness::default(),
            sampled_at: now,
            configured_at: now,
            link: None,
            first_totals: Counters::default(),
            sampled_totals: Counters::default(),
        }
    }

    pub fn link(&self) -> Option<&Link> {
        self.link.as_ref()
    }

    pub fn is_up(&self) -> bool {
        self.up_since().is_some()
    }

    pub fn is_silent(&self) -> bool {
        self.phase == Phase::Silent
    }

    pub fn is_stopping(&self) -> bool {
        self.phase == Phase::Stopping
    }

    pub fn up_since(&self) -> Option<Instant> {
        match self.phase {
            Phase::Up { since } => Some(since),
            _ => None,
        }
    }

    pub fn uptime(&self, now: Instant) -> Duration {
        self.up_since()
            .map_or(Duration::ZERO, |since| now.saturating_duration_since(since))
    }

    /// The bytes that have crossed the interface since the link was configured.
    pub fn counters(&self, sensors: &mut dyn Sensors) -> Counters {
        self.totals(sensors).since(self.first_totals)
    }

    pub fn state(&self) -> LinkState {
        match self.phase {
            Phase::Starting => LinkState::Starting,
            Phase::Silent => LinkState::Silent,
            Phase::Up { .. } => LinkState::Up,
            Phase::Stopping => LinkState::Stopping,
        }
    }

    /// The link's one sub-connection, with its totals.
    pub fn sub_connection(&self, now: Instant, sensors: &mut dyn Sensors) -> SubConnectionInfo {
        let mut info = self.identify();
        (info.uptime, info.counters) = (self.uptime(now), self.counters(sensors));
        info
    }

    pub(super) fn identify(&self) -> SubConnectionInfo {
        build!(SubConnectionInfo {
            id: self.id.0,
            bearer: self.entry.bearer
        })
    }

    pub(super) fn service(&self) -> ServiceChange {
        let (service_type, service_id) = match &self.entry.access_point.source {
            Source::Recorded(records) => (records.service.table.clone(), records.service.id),
            Source::Observed { .. } => Default::default(),
        };
        build!(ServiceChange {
            service_type,
            service_id,
            iap_id: self.entry.id(),
            iap: self.entry.name().to_owned()
        })
    }

    pub(super) fn announcement(&self, up: bool) -> InterfaceEvent {
        let Entry {
            access_point: AccessPoint { id, name, .. },
            network,
            bearer,
            ..
        } = &self.entry;
        build!(InterfaceEvent {
            iap_id: *id,
            iap: name.clone(),
            network_id: *network,
            bearer: *bearer,
            up
        })
    }

    /// Takes the bearer's description of the link, and returns the one before.
    pub(super) fn configure(
        &mut self,
        link: Link,
        now: Instant,
        sensors: &mut dyn Sensors,
    ) -> Option<Link> {
        let old = self.link.replace(link);
        if old.is_none() {
            self.sample(sensors);
            (self.first_totals, self.configured_at) = (self.sampled_totals, now);
        }
        old
    }

    /// The bytes that have crossed the interface since the last sample.
    pub(super) fn sample(&mut self, sensors: &mut dyn Sensors) -> Counters {
        let totals = self.totals(sensors);
        totals.since(std::mem::replace(&mut self.sampled_totals, totals))
    }

    /// The last sample stands in once the interface has gone.
    fn totals(&self, sensors: &mut dyn Sensors) -> Counters {
        let current = self
            .link
            .as_ref()
            .and_then(|link| sensors.counters(link.binding.interface_index));
        current.unwrap_or(self.sampled_totals)
    }
}
