//! Reads the catalogue from the database and the host's interfaces.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use comms_protocol::connection::{BearerSet, Dialog, Direction};
use comms_protocol::{Result, error};
use commsdat::{Database, Record};

use super::{
    Catalogue, Defaults, Entry, Group, GroupMember, IdleTimeouts, Preference, ProbePolicy, Unusable,
};
use crate::bearers::{AccessPoint, LinkDefaults, RecordLink, Records, Registry, Source};
use crate::devices::net::ObservedInterface;

/// Symbian's ids for the tier that programs use and for the tier of links.
const NETWORK_TIER: u32 = 0x800;
const LINK_TIER: u32 = 0x1028_1df5;

const DEFAULT_FAILBACK_DELAY: Duration = Duration::from_secs(10);
const SHORTEST_PROBE_TIME_MS: u32 = 10;
const MOST_RECORDS_IN_A_GROUP: usize = 128;

impl Catalogue {
    /// With no observed interfaces.
    pub fn load(database: &Database) -> Self {
        let bearers = database
            .records("IAP")
            .filter_map(|iap| iap.link("IAPBearer"));
        let mut catalogue = Self {
            devices: bearers
                .filter_map(|bearer| Some(bearer.text("Device")?.trim().to_owned()))
                .collect(),
            preferences: database
                .records("ConnectionPreferences")
                .map(preference)
                .collect(),
            groups: database
                .records("AccessPointTable")
                .map(|record| group(database, record))
                .collect(),
            defaults: Defaults::read(database),
            ..Self::default()
        };
        // An AccessPoint record that stands for an IAP reserves it however a client reaches it.
        let mut owners = BTreeMap::new();
        for (iap, uid) in database
            .records("AccessPointTable")
            .filter_map(|it| own_iap(it).zip(owner(it, "AppSID")))
        {
            owners.entry(iap).or_insert(uid);
        }
        for iap in database.records("IAP") {
            match entry(iap, owners.get(&iap.id()).copied()) {
                Ok(entry) => catalogue.recorded.push(entry),
                Err(cause) => catalogue.unusable.push(Unusable {
                    id: iap.id(),
                    name: name_of(iap),
                    cause,
                }),
            }
        }
        catalogue
    }

    /// Takes the host's interfaces, but for those whose name or id a record has.
    pub fn observe(&mut self, mut interfaces: Vec<ObservedInterface>) {
        interfaces.sort_by_key(|interface| {
            (
                interface.default_route_metric.unwrap_or(u32::MAX),
                interface.index,
            )
        });
        self.observed.clear();
        for entry in interfaces.into_iter().map(observed) {
            let id_is_taken =
                self.entry(entry.id()).is_some() || self.unusable(entry.id()).is_some();
            if !id_is_taken && !self.devices.contains(&entry.device) {
                self.observed.push(entry);
            }
        }
    }
}

impl Defaults {
    pub fn read(database: &Database) -> Self {
        let globals = database.globals();
        Self {
            attempts: globals.uint("ConnectionAttempts").unwrap_or_default(),
            network: globals.link("DefaultNetwork").map(|network| network.id()),
            group: default_group(database),
        }
    }
}

fn name_of(record: Record<'_>) -> String {
    if record.name().is_empty() {
        format!("{} {}", record.table(), record.id())
    } else {
        record.name().to_owned()
    }
}

fn entry(iap: Record<'_>, reserved_for: Option<u32>) -> Result<Entry> {
    let follow = |field| {
        iap.link(field).ok_or_else(|| match iap.link_target(field) {
            Some((table, id)) => error!(
                NotFound,
                "its {field} is {table} {id}, which does not exist"
            ),
            None => error!(NotFound, "it has no {field}"),
        })
    };
    let (service, bearer) = (follow("IAPService")?, follow("IAPBearer")?);
    let link = |record: Record<'_>| RecordLink {
        table: record.table().to_owned(),
        id: record.id(),
    };
    let id_in = |field| {
        iap.link_target(field)
            .map(|(_, id)| id)
            .filter(|id| *id != 0)
    };
    let records = Records {
        service: link(service),
        bearer: link(bearer),
        location: id_in("Location"),
        chargecard: id_in("Chargecard"),
    };
    let (kind, description) = Registry::recognise(service, bearer)?;
    Ok(Entry {
        access_point: AccessPoint {
            id: iap.id(),
            name: name_of(iap),
            bearer: kind.name,
            direction: description.direction,
            source: Source::Recorded(records),
        },
        device: description.device,
        bearer: description.set,
        defaults: kind.defaults,
        network: id_in("IAPNetwork").unwrap_or(0),
        weighting: iap.uint("IAPNetworkWeighting").unwrap_or(0),
        owner: owner(iap, "IAPAppSid").or(reserved_for),
        idle: idle_timeouts(bearer, kind.defaults.linger),
        probe: probe_policy(iap, &kind.defaults)?,
        failback_delay: iap
            .uint("FailbackDelay")
            .map_or(DEFAULT_FAILBACK_DELAY, seconds),
    })
}

fn observed(interface: ObservedInterface) -> Entry {
    let ObservedInterface { name, index, .. } = interface;
    let (kind, description) = Registry::observer_of(&name);
    Entry {
        access_point: AccessPoint {
            id: AccessPoint::FIRST_OBSERVED + index,
            name: name.clone(),
            bearer: kind.name,
            direction: description.direction,
            source: Source::Observed { interface: name },
        },
        device: description.device,
        bearer: description.set,
        defaults: kind.defaults,
        network: 0,
        weighting: 0,
        owner: None,
        // There is nothing to undo, so there is no reason to linger.
        idle: IdleTimeouts {
            no_clients: Some(Duration::ZERO),
            ..IdleTimeouts::default()
        },
        probe: None,
        failback_delay: DEFAULT_FAILBACK_DELAY,
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

fn owner(record: Record<'_>, field: &str) -> Option<u32> {
    record.uint(field).filter(|uid| *uid != 0)
}

fn idle_timeouts(bearer: Record<'_>, linger: Duration) -> IdleTimeouts {
    let timer = |field, unset| {
        bearer
            .uint(field)
            .map_or(unset, |count| (count != u32::MAX).then(|| seconds(count)))
    };
    IdleTimeouts {
        no_traffic: timer("LastSocketActivityTimeout", None),
        no_sockets: timer("LastSocketClosedTimeout", None),
        no_clients: timer("LastSessionClosedTimeout", Some(linger)),
    }
}

fn probe_policy(iap: Record<'_>, defaults: &LinkDefaults) -> Result<Option<ProbePolicy>> {
    let words = iap
        .text("Probe")
        .unwrap_or_default()
        .split(|c: char| c.is_whitespace() || c == ',');
    let targets: Vec<_> = words
        .filter(|word| !word.is_empty())
        .map(str::parse)
        .collect::<Result<_>>()?;
    let time = |field, default| match iap.uint(field) {
        Some(millis) => Duration::from_millis(millis.max(SHORTEST_PROBE_TIME_MS).into()),
        None => default,
    };
    Ok((!targets.is_empty()).then(|| ProbePolicy {
        targets,
        interval: time("ProbeInterval", defaults.probe_interval),
        timeout: time("ProbeTimeout", defaults.probe_timeout),
        attempts: iap.uint("ProbeAttempts").unwrap_or(3).max(1),
    }))
}

fn preference(record: Record<'_>) -> Preference {
    Preference {
        rank: record.uint("Ranking").unwrap_or(0),
        direction: if record.word("Direction") == Some("INCOMING") {
            Direction::Incoming
        } else {
            Direction::Outgoing
        },
        bearers: record
            .uint("BearerSet")
            .filter(|bits| *bits != 0)
            .map_or(BearerSet::ANY, BearerSet::from_bits),
        dialog: match record.word("DialogPref") {
            Some("PROMPT") => Dialog::Prompt,
            Some("WARN") => Dialog::Warn,
            _ => Dialog::DoNotPrompt,
        },
        iap: record
            .link_target("IAP")
            .map(|(_, id)| id)
            .filter(|id| *id != 0),
    }
}

fn default_group(database: &Database) -> Option<(u32, Dialog)> {
    let globals = database.globals();
    let network_tier = || {
        database
            .records("TierTable")
            .find(|tier| tier.uint("Id") == Some(NETWORK_TIER))
    };
    let tier = globals.link("DefaultTier").or_else(network_tier);
    let group = globals
        .link("DefaultSnap")
        .or_else(|| tier?.link("DefaultAccessPoint"))?;
    let prompt = tier.and_then(|tier| tier.bool("PromptUser")) == Some(true);
    Some((
        group.uint("Id").unwrap_or(group.id()),
        if prompt {
            Dialog::Prompt
        } else {
            Dialog::DoNotPrompt
        },
    ))
}

fn group(database: &Database, record: Record<'_>) -> Group {
    let members = members(database, record, &mut BTreeSet::new());
    Group {
        id: record.uint("Id").unwrap_or(record.id()),
        name: name_of(record),
        owner: owner(record, "AppSID"),
        members,
    }
}

/// Follows the record's policy down to IAPs. Each record is visited once: real files have policies that lead in circles.
fn members(
    database: &Database,
    record: Record<'_>,
    visited: &mut BTreeSet<u32>,
) -> Vec<GroupMember> {
    if visited.len() == MOST_RECORDS_IN_A_GROUP || !visited.insert(record.id()) {
        return Vec::new();
    }
    let member = |iap| GroupMember {
        iap,
        owners: Vec::new(),
    };
    let mut found = Vec::new();
    if let Some(policy) = record.link("AccessPointSelectionPolicy") {
        let prefix = if policy.table() == "IAPPrioritySelectionPolicyTable" {
            "IAP"
        } else {
            "AP"
        };
        for field in (1..=15).map(|place| format!("{prefix}{place}")) {
            match policy
                .link(&field)
                .filter(|choice| choice.table() == "AccessPointTable")
            {
                Some(choice) => found.extend(members(database, choice, visited)),
                // Files leave out the link tier's records, which Symbian generates under the ids of their IAPs.
                None => found.extend(
                    policy
                        .link_target(&field)
                        .map(|(_, id)| id)
                        .filter(|id| *id != 0)
                        .map(member),
                ),
            }
        }
    }
    if found.is_empty() {
        found.extend(
            own_iap(record)
                .filter(|iap| database.record("IAP", *iap).is_some())
                .map(member),
        );
    }
    found
        .iter_mut()
        .for_each(|member| member.owners.extend(owner(record, "AppSID")));
    found
}

/// The IAP that an AccessPoint record stands for when it selects nothing.
fn own_iap(record: Record<'_>) -> Option<u32> {
    // Files write 0 or -1 for "none".
    let set = |field| record.uint(field).filter(|id| ![0, u32::MAX].contains(id));
    let in_link_tier = record.link("Tier").and_then(|tier| tier.uint("Id")) == Some(LINK_TIER);
    set("CustomSelectionPolicy")
        .or_else(|| set("CprConfig"))
        .or_else(|| set("Id").filter(|_| in_link_tier))
}
