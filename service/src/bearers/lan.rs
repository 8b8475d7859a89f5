//! The LAN bearer: access points on Ethernet-like interfaces, whether we configure them or only observe them.

use std::collections::{BTreeMap, VecDeque};
use std::time::SystemTime;

use comms_protocol::connection::Stage;
use comms_protocol::{Error, ErrorKind, Result};
use commsdat::{Database, TableWatch};

use super::{AccessPoint, Availability, BearerEvent, LinkEvent, Source, ip_settings};
use crate::base::reactor::{Layer, Reactor, Token};
use crate::devices::net::{Event, Ipv4, LinkId, Net};

const BEARER_TABLES: &[&str] = &["LANBearer", "ModemBearer"];

struct Running {
    name: String,
    dhcp: bool,
    up: bool,
}

pub struct Lan {
    bearer_tables: TableWatch,
    links: BTreeMap<LinkId, Running>,
    events: VecDeque<BearerEvent>,
}

impl Default for Lan {
    fn default() -> Self {
        Self {
            bearer_tables: TableWatch::new(BEARER_TABLES),
            links: BTreeMap::new(),
            events: VecDeque::new(),
        }
    }
}

impl Lan {
    /// What [`Net`] wakes when it has news for this bearer.
    pub const TOKEN: Token = Layer::Lan.token(0);

    pub fn start(
        &mut self,
        reactor: &mut Reactor,
        net: &mut Net,
        database: &Database,
        id: LinkId,
        point: &AccessPoint,
    ) {
        let mut running = Running {
            name: point.name.clone(),
            dhcp: false,
            up: false,
        };
        let started = match &point.source {
            Source::Observed { interface } => {
                net.observe(reactor, id, Self::TOKEN, interface);
                Ok(())
            }
            Source::Lan(records) => {
                ip_settings::for_lan(database, point.id, records).map(|settings| {
                    running.dhcp = settings.ipv4 == Ipv4::Dhcp;
                    net.start(reactor, id, Self::TOKEN, settings);
                })
            }
            Source::Modem(_) => Err(not_lan()),
        };
        self.report(id, LinkEvent::Progress(Stage::STARTING_CONNECTION));
        if running.dhcp {
            self.report(
                id,
                LinkEvent::Progress(Stage::CONFIG_DAEMON_STARTING_REGISTRATION),
            );
        }
        self.links.insert(id, running);
        match started {
            Ok(()) => self.collect(reactor, net, id),
            Err(error) => self.fail(reactor, net, id, error),
        }
    }

    pub fn stop(&mut self, reactor: &mut Reactor, net: &mut Net, id: LinkId) {
        let Some(running) = self.links.remove(&id) else {
            return;
        };
        let releasing = [
            Stage::CONFIG_DAEMON_STARTING_DEREGISTRATION,
            Stage::CONFIG_DAEMON_FINISHED_DEREGISTRATION,
        ];
        let releasing = releasing.into_iter().filter(|_| net.lease(id).is_some());
        let closing = [Stage::CONNECTION_STARTING_CLOSE, Stage::CONNECTION_CLOSED]
            .into_iter()
            .filter(|_| running.up);
        releasing
            .chain(closing)
            .for_each(|stage| self.report(id, LinkEvent::Progress(stage)));
        net.stop(reactor, id);
        self.report(id, LinkEvent::Down);
    }

    pub fn availability(
        reactor: &mut Reactor,
        net: &mut Net,
        database: &Database,
        point: &AccessPoint,
    ) -> Availability {
        let checked: Result<()> = match &point.source {
            Source::Observed { interface } => net.check_observed(reactor, interface),
            Source::Lan(records) => ip_settings::for_lan(database, point.id, records)
                .and_then(|settings| net.check_managed(reactor, &settings.interface)),
            Source::Modem(_) => Err(not_lan()),
        };
        checked.map_or_else(Availability::Unavailable, |()| Availability::Possible)
    }

    /// Gives back the interfaces that no bearer record names any more.
    pub fn database_changed(&mut self, net: &mut Net, database: &Database) {
        if self.bearer_tables.has_changed(database) {
            let bearers = BEARER_TABLES
                .iter()
                .flat_map(|table| database.records(table));
            net.keep_only(
                bearers
                    .filter_map(|bearer| Some(bearer.text("Device")?.trim().to_owned()))
                    .collect(),
            );
        }
    }

    /// Facts about a link for `comms status`.
    pub fn details(net: &Net, id: LinkId) -> Vec<(String, String)> {
        let fields = [
            ("lease_from", "IpAddrLeaseValidFrom"),
            ("lease_expires", "IpAddrLeaseValidTo"),
        ];
        fields
            .into_iter()
            .filter_map(|(key, field)| Some((key.to_owned(), Self::setting(net, id, field)?)))
            .collect()
    }

    /// The value of a `LANService` field that a live link knows better than the database.
    pub fn setting(net: &Net, id: LinkId, field: &str) -> Option<String> {
        let lease = net.lease(id)?;
        match field.to_ascii_lowercase().as_str() {
            "ipaddrleasevalidfrom" => Some(timestamp(lease.from)),
            "ipaddrleasevalidto" => Some(lease.until.map_or_else(|| "never".to_owned(), timestamp)),
            _ => None,
        }
    }

    pub fn next_event(&mut self) -> Option<BearerEvent> {
        self.events.pop_front()
    }

    /// Handles a wake of [`Layer::Lan`].
    pub fn wake(&mut self, reactor: &mut Reactor, net: &mut Net) {
        for id in self.links.keys().copied().collect::<Vec<_>>() {
            self.collect(reactor, net, id);
        }
        if net.take_availability_change() {
            self.events.push_back(BearerEvent::AvailabilityChanged);
        }
    }

    fn collect(&mut self, reactor: &mut Reactor, net: &mut Net, id: LinkId) {
        while let Some((event, running)) = net.next_event(id).zip(self.links.get_mut(&id)) {
            let link = match event {
                Event::Up(link) => link,
                Event::Failed(error) => return self.fail(reactor, net, id, error),
            };
            if !std::mem::replace(&mut running.up, true) {
                if net.lease(id).is_some() {
                    log::debug!(target: "sequence", "{0} -> {0}: lease granted", running.name);
                    self.report(
                        id,
                        LinkEvent::Progress(Stage::CONFIG_DAEMON_FINISHED_REGISTRATION),
                    );
                }
                self.report(id, LinkEvent::Progress(Stage::CONNECTION_OPEN));
            }
            self.report(id, LinkEvent::Up(link));
        }
    }

    fn fail(&mut self, reactor: &mut Reactor, net: &mut Net, id: LinkId, error: Error) {
        self.report(id, LinkEvent::Failed(error));
        self.stop(reactor, net, id);
    }

    fn report(&mut self, id: LinkId, event: LinkEvent) {
        self.events.push_back(BearerEvent::Link(id, event));
    }
}

fn not_lan() -> Error {
    Error::new(ErrorKind::NotSupported, "not a LAN access point")
}

fn timestamp(time: SystemTime) -> String {
    format!(
        "{:.0}",
        jiff::Timestamp::try_from(time).unwrap_or(jiff::Timestamp::MAX)
    )
}
