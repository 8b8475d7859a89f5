//! Reads the catalogue from the database and the host's interfaces.

use std::time::Duration;

use comms_protocol::connection::{BearerSet, Dialog, Direction};
use comms_protocol::{Result, error, sort};
use commsdat::iap::fields::{self, Keep, NEVER};
use commsdat::{Database, Record};

use super::records::{linked_id, name_of, owner};
use super::{Catalogue, Defaults, Entry, IdleTimeouts, Preference, ProbePolicy, Unusable, groups};
use crate::bearers::{AccessPoint, RecordLink, Records, Registry, Source};
use crate::devices::net::ObservedInterface;

/// Outlasts the blinks of a router that is starting or of a plug that is being pushed home.
const DEFAULT_FAILBACK_DELAY: Duration = Duration::from_secs(10);

impl Catalogue {
    /// With no observed interfaces.
    pub fn load(database: &Database) -> Self {
        let mut catalogue = Self {
            preferences: database
                .records("ConnectionPreferences")
                .map(preference)
                .collect(),
            groups: groups::read_all(database),
            defaults: Defaults::read(database),
            ..Self::default()
        };
        let reservations = groups::reservations(database);
        for iap in database.records("IAP") {
            if let Some(device) = iap.link("IAPBearer").and_then(fields::interface) {
                catalogue.devices.insert(device);
            }
            match recorded_entry(iap, reservations.get(&iap.id()).copied()) {
                Ok(entry) => {
                    if entry.is_standing() {
                        catalogue.standing.push(entry.id());
                    }
                    catalogue.recorded.push(entry);
                }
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
        sort::by_key(&mut interfaces, |it| {
            (it.default_route_metric.unwrap_or(u32::MAX), it.index)
        });
        self.observed.clear();
        for entry in interfaces.into_iter().map(observed_entry) {
            let id = entry.id();
            let id_is_taken = self.entry(id).is_some() || self.unusable(id).is_some();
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
            group: groups::default_group(database),
        }
    }
}

fn recorded_entry(iap: Record<'_>, reserved_for: Option<u32>) -> Result<Entry> {
    let service = required_link(iap, "IAPService")?;
    let bearer = required_link(iap, "IAPBearer")?;
    let (kind, description) = Registry::recognise(service, bearer)?;
    let records = Records {
        service: link_to(service),
        bearer: link_to(bearer),
        location: linked_id(iap, "Location"),
        chargecard: linked_id(iap, "Chargecard"),
    };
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
        network: linked_id(iap, "IAPNetwork").unwrap_or(0),
        weighting: iap.uint("IAPNetworkWeighting").unwrap_or(0),
        owner: owner(iap, "IAPAppSid").or(reserved_for),
        idle: idle_timeouts(bearer, kind.defaults.linger),
        probe: ProbePolicy::read(iap, &kind.defaults)?,
        failback_delay: iap
            .uint("FailbackDelay")
            .map_or(DEFAULT_FAILBACK_DELAY, seconds),
        keep: fields::keep(iap),
        check_every: fields::check_every(iap),
        has_hosts_default_route: false,
    })
}

fn observed_entry(interface: ObservedInterface) -> Entry {
    let name = interface.name;
    let (kind, description) = Registry::observer_of(&name);
    Entry {
        access_point: AccessPoint {
            id: AccessPoint::FIRST_OBSERVED + interface.index,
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
        keep: Keep::OnDemand,
        check_every: None,
        has_hosts_default_route: interface.default_route_metric.is_some(),
    }
}

fn required_link<'a>(iap: Record<'a>, field: &str) -> Result<Record<'a>> {
    iap.link(field).ok_or_else(|| match iap.link_target(field) {
        Some((table, id)) => error!(
            NotFound,
            "its {field} is {table} {id}, which does not exist"
        ),
        None => error!(NotFound, "it has no {field}"),
    })
}

fn link_to(record: Record<'_>) -> RecordLink {
    RecordLink {
        table: record.table().to_owned(),
        id: record.id(),
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

fn idle_timeouts(bearer: Record<'_>, linger: Duration) -> IdleTimeouts {
    let timer = |field, default| match bearer.uint(field) {
        None => default,
        Some(NEVER) => None,
        Some(count) => Some(seconds(count)),
    };
    IdleTimeouts {
        no_traffic: timer("LastSocketActivityTimeout", None),
        no_sockets: timer("LastSocketClosedTimeout", None),
        no_clients: timer("LastSessionClosedTimeout", Some(linger)),
    }
}

fn preference(record: Record<'_>) -> Preference {
    Preference {
        rank: record.uint("Ranking").unwrap_or(0),
        direction: match record.word("Direction") {
            Some("INCOMING") => Direction::Incoming,
            _ => Direction::Outgoing,
        },
        bearers: match record.uint("BearerSet") {
            None | Some(0) => BearerSet::ANY,
            Some(bits) => BearerSet::from_bits(bits),
        },
        dialog: match record.word("DialogPref") {
            Some("PROMPT") => Dialog::Prompt,
            Some("WARN") => Dialog::Warn,
            _ => Dialog::DoNotPrompt,
        },
        iap: linked_id(record, "IAP"),
    }
}
