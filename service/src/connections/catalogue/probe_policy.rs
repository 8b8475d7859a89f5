//! How an access point's link is probed: what is asked, how often, and for how long.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use comms_protocol::connection::ProbeTarget;
use comms_protocol::{Error, Result, error};
use commsdat::Record;
use commsdat::iap::fields;

use crate::bearers::LinkDefaults;
use crate::devices::net::Link;

const DEFAULT_ATTEMPTS: u32 = 3;
/// Keeps a slip of the unit from flooding the link.
const SHORTEST_TIME: Duration = Duration::from_millis(10);
/// Keeps the sums of times from overflowing.
const MOST_ATTEMPTS: u32 = 1000;
/// While an answer is awaited, this many rounds are sent in each time-out. With three attempts that
/// is twelve in all, and a link that loses a tenth of its packets each way loses twelve in a row
/// about once in 400 million tries.
const ROUNDS_PER_TIMEOUT: u32 = 4;
/// An answer counts for at least this long, which covers the 4 s of queue that a link may have.
const SHORTEST_ROUND_LIFETIME: Duration = Duration::from_secs(5);

/// Something whose answer shows that a link works.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Host(ProbeTarget),
    /// A name to look up through the link's own DNS servers.
    Name(String),
}

impl Target {
    /// Whether the link has what it takes to ask.
    pub fn suits(&self, link: &Link) -> bool {
        match self {
            Self::Host(host) => link.has_family_of(host.address()),
            Self::Name(_) => link.dns_servers.iter().any(|it| link.has_family_of(*it)),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host(host) => host.fmt(f),
            Self::Name(name) => write!(f, "dns://{name}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProbePolicy {
    pub targets: Vec<Target>,
    pub interval: Duration,
    pub timeout: Duration,
    /// The link has failed after this many time-outs in a row with no sign of life.
    pub attempts: u32,
    /// The percentage of lost rounds above which a better link is preferred.
    pub max_loss: Option<u32>,
    /// Whether the link must never be used while it fails its probe.
    pub is_required: bool,
}

impl ProbePolicy {
    /// `None` if the IAP record names no target.
    pub fn read(iap: Record<'_>, defaults: &LinkDefaults) -> Result<Option<Self>> {
        let mut targets = Vec::new();
        let hosts = iap.text("Probe").unwrap_or_default();
        for word in hosts.split(|c: char| c.is_whitespace() || c == ',') {
            if !word.is_empty() {
                targets.push(Target::Host(word.parse()?));
            }
        }
        targets.extend(fields::probe_names(iap)?.into_iter().map(Target::Name));
        if targets.is_empty() {
            return Ok(None);
        }
        let time = |field, default| match iap.uint(field) {
            Some(millis) => Duration::from_millis(millis.into()).max(SHORTEST_TIME),
            None => default,
        };
        let attempts = iap.uint("ProbeAttempts").unwrap_or(DEFAULT_ATTEMPTS);
        Ok(Some(Self {
            targets,
            interval: time("ProbeInterval", defaults.probe_interval),
            timeout: time("ProbeTimeout", defaults.probe_timeout),
            attempts: attempts.clamp(1, MOST_ATTEMPTS),
            max_loss: fields::max_loss(iap),
            is_required: fields::requires_probe(iap),
        }))
    }

    /// How long the link may leave its rounds unanswered.
    pub fn patience(&self) -> Duration {
        self.timeout * self.attempts
    }

    /// The time between rounds while an answer is awaited.
    pub fn repeat_interval(&self) -> Duration {
        (self.timeout / ROUNDS_PER_TIMEOUT).min(self.interval)
    }

    /// How long the answer to a round is listened for.
    pub fn round_lifetime(&self) -> Duration {
        self.patience().max(SHORTEST_ROUND_LIFETIME)
    }

    /// The addresses of the targets that have one.
    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.targets.iter().filter_map(|target| match target {
            Target::Host(host) => Some(host.address()),
            Target::Name(_) => None,
        })
    }

    /// The cause of a failure in which nothing at all came back.
    pub fn no_answer(&self) -> Error {
        let targets: Vec<String> = self
            .targets
            .iter()
            .map(|target| format!("no answer from {target}"))
            .collect();
        error!(TimedOut, "{}", targets.join("; "))
    }
}
