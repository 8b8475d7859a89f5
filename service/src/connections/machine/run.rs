//! One run of a link, from its start until its bearer is down.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use comms_protocol::connection::{
    Counters, InterfaceEvent, LinkState, ServiceChange, Stage, SubConnectionInfo,
};
use comms_protocol::{Error, build};

use super::idle::IdleTimer;
use super::liveness::Liveness;
use super::usage::TcpUsage;
use super::{ClientId, Sensors};
use crate::bearers::{LinkDefaults, Source};
use crate::connections::catalogue::Entry;
use crate::devices::net::{Link, LinkId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// The bearer is at work, or the first probe has yet to pass.
    Starting,
    /// It carries traffic, and passes its probe if it has one.
    Up {
        since: Instant,
    },
    /// Its probe has failed, but it carries the traffic of clients that have nothing better.
    Unproven {
        since: Instant,
    },
    /// Its probe has failed. It is still configured, and has no clients.
    Silent {
        since: Instant,
    },
    Stopping,
}

/// Why a link was started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// For a client, or because it is kept up.
    Use,
    /// Only to learn whether it works.
    Check,
    /// It was up when the service last ended.
    Adoption,
}

impl Purpose {
    /// How long a start may go on although nobody wants the link.
    pub(super) fn time_to_come_up(self, defaults: &LinkDefaults) -> Duration {
        match self {
            Self::Use => Duration::ZERO,
            // A modem that has been switched off may search for some minutes.
            Self::Check => Duration::from_secs(300),
            Self::Adoption => defaults.time_to_adopt,
        }
    }
}

/// How good a way online a link is, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fitness {
    Good,
    /// It loses more probes than its `--max-loss` allows.
    Lossy,
    /// It fails its probe. Of two such links, the one on which programs have never got stuck is the
    /// better, or else the one on which that was longer ago.
    Unproven {
        stalled_at: Option<Instant>,
    },
    /// It reaches only its own networks.
    NoDefaultRoute,
}

#[derive(Clone, Debug)]
pub struct Run {
    pub id: LinkId,
    /// Follows the catalogue, so it may name another device than the link was started on.
    pub entry: Entry,
    /// The interface or port that the link was started on.
    pub device: String,
    pub stage: Stage,
    /// Why the start is slow, if the bearer has said that it is.
    pub delay: Option<Error>,
    pub(super) phase: Phase,
    pub(super) purpose: Purpose,
    pub(super) users: BTreeSet<ClientId>,
    /// The clients that were ended by its stop. They still hear the closing stages.
    pub(super) ended_clients: Vec<ClientId>,
    pub(super) idle: IdleTimer,
    pub(super) liveness: Liveness,
    pub(super) started_at: Instant,
    pub(super) configured_at: Instant,
    /// When it began to carry traffic, if it still does.
    pub(super) opened_at: Option<Instant>,
    /// When the interface's counters were last looked at for signs of traffic.
    pub(super) sampled_at: Instant,
    pub(super) next_recheck: Instant,
    /// The latest survey of its TCP connections, and when that came.
    pub(super) survey: Option<(Instant, TcpUsage)>,
    pub(super) is_surveying: bool,
    /// When the system's default route left it, while connections are left to finish on it.
    pub(super) draining_since: Option<Instant>,
    /// Whether the layers above have heard that it is in use for want of anything better.
    pub(super) is_last_resort: bool,
    /// Since when connections have been seen to get no answer, if they have while it was unproven.
    pub(super) stalling_since: Option<Instant>,
    link: Option<Link>,
    /// The interface's totals when the link was configured.
    first_totals: Counters,
    /// The interface's totals at the last sample.
    sampled_totals: Counters,
}

impl Run {
    pub(super) fn new(id: LinkId, entry: Entry, purpose: Purpose, now: Instant) -> Self {
        Self {
            id,
            device: entry.device.clone(),
            entry,
            stage: Stage::FINISHED_SELECTION,
            delay: None,
            phase: Phase::Starting,
            purpose,
            users: BTreeSet::new(),
            ended_clients: Vec::new(),
            idle: IdleTimer::new(now),
            liveness: Liveness::default(),
            started_at: now,
            configured_at: now,
            opened_at: None,
            sampled_at: now,
            next_recheck: now,
            survey: None,
            is_surveying: false,
            draining_since: None,
            is_last_resort: false,
            stalling_since: None,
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

    pub fn is_unproven(&self) -> bool {
        matches!(self.phase, Phase::Unproven { .. })
    }

    /// Whether clients can be on it.
    pub fn carries_traffic(&self) -> bool {
        self.is_up() || self.is_unproven()
    }

    pub fn is_silent(&self) -> bool {
        matches!(self.phase, Phase::Silent { .. })
    }

    pub fn is_stopping(&self) -> bool {
        self.phase == Phase::Stopping
    }

    pub fn is_draining(&self) -> bool {
        self.draining_since.is_some()
    }

    pub fn is_lossy(&self) -> bool {
        self.entry.probe.is_some() && self.liveness.loss().is_over_limit()
    }

    /// The share of its latest probes that were lost.
    pub fn loss_percent(&self) -> Option<u32> {
        self.entry.probe.as_ref()?;
        self.liveness.loss().percent()
    }

    pub fn has_default_route(&self) -> bool {
        self.link().is_some_and(|link| link.has_default_route)
    }

    pub fn up_since(&self) -> Option<Instant> {
        match self.phase {
            Phase::Up { since } => Some(since),
            _ => None,
        }
    }

    /// When its probe failed, unless it has passed since.
    pub(super) fn failing_since(&self) -> Option<Instant> {
        match self.phase {
            Phase::Unproven { since } | Phase::Silent { since } => Some(since),
            _ => None,
        }
    }

    /// Whether it may carry traffic while it fails its probe.
    pub(super) fn may_be_last_resort(&self) -> bool {
        let probe = self.entry.probe.as_ref();
        self.has_default_route() && probe.is_some_and(|policy| !policy.is_required)
    }

    /// `None` if no client could be put on it now.
    pub(super) fn fitness(&self, stalled_at: Option<Instant>) -> Option<Fitness> {
        // The host's own interfaces are already in the order of their default routes.
        let leads_out = self.has_default_route() || self.entry.is_observed();
        match self.phase {
            Phase::Up { .. } if !leads_out => Some(Fitness::NoDefaultRoute),
            Phase::Up { .. } if self.is_lossy() => Some(Fitness::Lossy),
            Phase::Up { .. } => Some(Fitness::Good),
            Phase::Unproven { .. } => Some(Fitness::Unproven { stalled_at }),
            Phase::Silent { .. } if self.may_be_last_resort() => {
                Some(Fitness::Unproven { stalled_at })
            }
            Phase::Starting | Phase::Silent { .. } | Phase::Stopping => None,
        }
    }

    pub(super) fn surveyed_at(&self) -> Option<Instant> {
        self.survey.map(|(at, _)| at)
    }

    /// What the latest survey found, if it came at `since` or later.
    pub(super) fn usage_since(&self, since: Instant) -> Option<TcpUsage> {
        let (at, usage) = self.survey?;
        (at >= since).then_some(usage)
    }

    pub fn uptime(&self, now: Instant) -> Duration {
        match self.opened_at {
            Some(since) => now.saturating_duration_since(since),
            None => Duration::ZERO,
        }
    }

    /// The bytes that have crossed the interface since the link was configured.
    pub fn counters(&self, sensors: &mut dyn Sensors) -> Counters {
        self.totals(sensors).since(self.first_totals)
    }

    pub fn state(&self) -> LinkState {
        match self.phase {
            Phase::Starting => LinkState::Starting,
            Phase::Up { .. } | Phase::Unproven { .. } => LinkState::Up,
            Phase::Silent { .. } => LinkState::Silent,
            Phase::Stopping => LinkState::Stopping,
        }
    }

    /// The link's one sub-connection, with its totals.
    pub fn sub_connection(&self, now: Instant, sensors: &mut dyn Sensors) -> SubConnectionInfo {
        let mut info = self.new_sub_connection();
        info.uptime = self.uptime(now);
        info.counters = self.counters(sensors);
        info
    }

    /// The same, with no totals.
    pub(super) fn new_sub_connection(&self) -> SubConnectionInfo {
        build!(SubConnectionInfo {
            id: self.id.0,
            bearer: self.entry.bearer
        })
    }

    pub(super) fn service(&self) -> ServiceChange {
        let mut change = build!(ServiceChange {
            iap_id: self.entry.id(),
            iap: self.entry.name().to_owned()
        });
        if let Source::Recorded(records) = &self.entry.access_point.source {
            change.service_type = records.service.table.clone();
            change.service_id = records.service.id;
        }
        change
    }

    pub(super) fn interface_event(&self, up: bool) -> InterfaceEvent {
        build!(InterfaceEvent {
            iap_id: self.entry.id(),
            iap: self.entry.name().to_owned(),
            network_id: self.entry.network,
            bearer: self.entry.bearer,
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
            self.first_totals = self.sampled_totals;
            self.configured_at = now;
        }
        old
    }

    /// The bytes that have crossed the interface since the last sample.
    pub(super) fn sample(&mut self, sensors: &mut dyn Sensors) -> Counters {
        let before = self.sampled_totals;
        self.sampled_totals = self.totals(sensors);
        self.sampled_totals.since(before)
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
