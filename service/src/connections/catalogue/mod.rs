//! What the database and the host say about access points, as plain data.
//!
//! `load` reads it, and the driver keeps it current through a [`Refresher`].

mod groups;
mod load;
mod probe_policy;
mod records;
mod refresh;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::time::Duration;

use comms_protocol::Error;
use comms_protocol::connection::{BearerSet, Dialog, Direction};
use commsdat::iap::fields::Keep;
pub use probe_policy::{ProbePolicy, Target};
pub use refresh::Refresher;

use crate::bearers::{AccessPoint, LinkDefaults, Source};

/// Everything that selection needs.
#[derive(Clone, Debug, Default)]
pub struct Catalogue {
    /// The IAP records that a bearer can run, by id.
    recorded: Vec<Entry>,
    /// The host's other interfaces, best first.
    observed: Vec<Entry>,
    /// The interfaces that IAP records name.
    devices: BTreeSet<String>,
    /// IAP records that no bearer can run, by id.
    pub unusable: Vec<Unusable>,
    /// The recorded access points that are kept up or checked.
    pub standing: Vec<u32>,
    pub preferences: Vec<Preference>,
    pub groups: Vec<Group>,
    pub defaults: Defaults,
}

/// The global settings that bear on selection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Defaults {
    /// `ConnectionAttempts`: the last rank that counts.
    pub attempts: u32,
    pub network: Option<u32>,
    /// The group for clients that ask for nothing, and whether the user is asked first.
    pub group: Option<(u32, Dialog)>,
}

/// An access point that a bearer can run, with the policies for its link.
#[derive(Clone, Debug)]
pub struct Entry {
    pub access_point: AccessPoint,
    /// Its interface or serial port.
    pub device: String,
    pub bearer: BearerSet,
    /// How its bearer wants links to be treated.
    pub defaults: LinkDefaults,
    pub network: u32,
    pub weighting: u32,
    /// The only user allowed on this access point (`AppSID`).
    pub owner: Option<u32>,
    pub idle: IdleTimeouts,
    pub probe: Option<ProbePolicy>,
    /// How long the link must stay up before clients move back to it.
    pub failback_delay: Duration,
    pub keep: Keep,
    /// How often its link is brought up to be probed, while nothing else keeps it up.
    pub check_every: Option<Duration>,
    /// Whether it is an observed interface to which its own manager has given a default route.
    pub has_hosts_default_route: bool,
}

#[derive(Clone, Debug)]
pub struct Unusable {
    pub id: u32,
    pub name: String,
    pub cause: Error,
}

/// A ConnectionPreferences record.
#[derive(Clone, Debug)]
pub struct Preference {
    pub rank: u32,
    pub direction: Direction,
    pub bearers: BearerSet,
    pub dialog: Dialog,
    /// With none, the preference stands for every access point of its bearer set.
    pub iap: Option<u32>,
}

/// An AccessPoint record, with its selection policies followed down to IAP records.
#[derive(Clone, Debug)]
pub struct Group {
    pub id: u32,
    pub name: String,
    pub owner: Option<u32>,
    pub members: Vec<GroupMember>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupMember {
    pub iap: u32,
    /// The `AppSID` of each AccessPoint record on the way to it.
    pub owners: Vec<u32>,
}

/// The three idle timers. `None` never expires.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IdleTimeouts {
    pub no_traffic: Option<Duration>,
    pub no_sockets: Option<Duration>,
    pub no_clients: Option<Duration>,
}

impl Catalogue {
    pub fn entries(&self) -> impl Iterator<Item = &Entry> + Clone {
        self.recorded.iter().chain(&self.observed)
    }

    pub fn entry(&self, id: u32) -> Option<&Entry> {
        match self.recorded.binary_search_by_key(&id, Entry::id) {
            Ok(position) => Some(&self.recorded[position]),
            Err(_) => self.observed.iter().find(|entry| entry.id() == id),
        }
    }

    pub fn unusable(&self, id: u32) -> Option<&Unusable> {
        self.unusable
            .binary_search_by_key(&id, |unusable| unusable.id)
            .ok()
            .map(|at| &self.unusable[at])
    }

    /// The access point's name, for messages.
    pub fn name(&self, id: u32) -> String {
        if let Some(entry) = self.entry(id) {
            entry.name().to_owned()
        } else if let Some(unusable) = self.unusable(id) {
            unusable.name.clone()
        } else {
            format!("IAP {id}")
        }
    }

    /// Whether the database has an access point for getting online. Without one, the host's
    /// interfaces serve.
    pub fn has_outgoing_records(&self) -> bool {
        self.recorded
            .iter()
            .any(|entry| entry.access_point.direction == Direction::Outgoing)
            || !self.unusable.is_empty()
    }
}

impl Entry {
    pub fn id(&self) -> u32 {
        self.access_point.id
    }

    pub fn name(&self) -> &str {
        &self.access_point.name
    }

    pub fn is_observed(&self) -> bool {
        matches!(self.access_point.source, Source::Observed { .. })
    }

    /// Whether it may be started although no client asks for it.
    pub fn is_standing(&self) -> bool {
        self.keep != Keep::OnDemand || self.check_every.is_some()
    }

    /// How loudly its ups and downs are logged. For an observed interface they change nothing.
    pub fn log_level(&self) -> log::Level {
        if self.is_observed() {
            log::Level::Debug
        } else {
            log::Level::Info
        }
    }

    pub fn allows(&self, uid: u32) -> bool {
        self.owner.is_none_or(|owner| owner == uid)
    }
}
