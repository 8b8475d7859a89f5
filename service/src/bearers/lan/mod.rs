//! The LAN bearer: access points on Ethernet-like interfaces, whether comms configures them or only
//! observes them.
//!
//! The network layer does the work, and wakes [`TOKEN`] when it has news. This module reads the
//! records for it, and turns its news into link events and progress stages.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, SystemTime};

use comms_protocol::Error;
use comms_protocol::connection::{BearerSet, Direction, Stage};
use commsdat::Record;

use super::bearer::{Bearer, Description, Devices, Kind, LinkDefaults};
use super::ip_settings;
use super::link::{AccessPoint, Availability, BearerEvent, LinkEvent, Source};
use crate::base::reactor::{Layer, Reactor, Token, Wake};
use crate::devices::net::{Event, Ipv4, Link, LinkId, Net};
use crate::session::Core;

pub const KIND: Kind = Kind {
    name: "lan",
    layer: Layer::Lan,
    bearer_table: "LANBearer",
    service_tables: &["LANService"],
    recognise,
    defaults: LinkDefaults {
        // With three attempts, these notice a dead link within 5 s.
        probe_interval: Duration::from_secs(2),
        probe_timeout: Duration::from_millis(750),
        // A start costs only a few broadcasts, so it can be tried often.
        longest_retry: Duration::from_secs(30),
        // Long enough for closed sockets to finish sending, and for the next program to find the
        // link up.
        linger: Duration::from_secs(10),
        // Neighbours may be using the address even while the way out is broken.
        restart_when_silent: false,
        point_to_point: false,
    },
    create: |_state_dir| Box::new(Lan::default()),
};

/// What the network layer wakes when it has news for this bearer.
pub const TOKEN: Token = Layer::Lan.token(0);

fn recognise(service: Record<'_>, bearer: Record<'_>) -> Option<Description> {
    if service.table() != "LANService" || bearer.table() != "LANBearer" {
        return None;
    }
    Some(describe(bearer.text("Device").unwrap_or_default()))
}

pub fn describe(interface: &str) -> Description {
    Description {
        set: BearerSet::LAN,
        direction: Direction::Outgoing,
        device: interface.to_owned(),
    }
}

#[derive(Default)]
struct Lan {
    links: BTreeMap<LinkId, LanLink>,
    events: VecDeque<BearerEvent>,
}

struct LanLink {
    name: String,
    has_been_up: bool,
}

impl Bearer for Lan {
    fn start(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        id: LinkId,
        access_point: &AccessPoint,
    ) {
        let reactor = &mut core.reactor;
        let link = LanLink {
            name: access_point.name.clone(),
            has_been_up: false,
        };
        self.links.insert(id, link);
        self.progress(id, Stage::STARTING_CONNECTION);
        match &access_point.source {
            Source::Observed { interface } => devices.net.observe(reactor, id, TOKEN, interface),
            Source::Recorded(records) => {
                let settings =
                    match ip_settings::for_lan(devices.database, access_point.id, records) {
                        Ok(settings) => settings,
                        Err(error) => return self.fail(reactor, devices.net, id, error),
                    };
                if settings.ipv4 == Ipv4::Dhcp {
                    self.progress(id, Stage::CONFIG_DAEMON_STARTING_REGISTRATION);
                }
                devices.net.start(reactor, id, TOKEN, settings);
            }
        }
        self.take_news(reactor, devices.net, id);
    }

    fn stop(&mut self, core: &mut Core, devices: &mut Devices<'_>, id: LinkId) {
        self.take_down(&mut core.reactor, devices.net, id);
    }

    fn wake(&mut self, core: &mut Core, devices: &mut Devices<'_>, _key: u32, _wake: Wake) {
        let ids: Vec<LinkId> = self.links.keys().copied().collect();
        for id in ids {
            self.take_news(&mut core.reactor, devices.net, id);
        }
        if devices.net.take_availability_change() {
            self.events.push_back(BearerEvent::AvailabilityChanged);
        }
    }

    fn next_event(&mut self, _core: &mut Core, _devices: &mut Devices<'_>) -> Option<BearerEvent> {
        self.events.pop_front()
    }

    fn availability(
        &mut self,
        reactor: &mut Reactor,
        devices: &mut Devices<'_>,
        access_point: &AccessPoint,
    ) -> Availability {
        let checked = match &access_point.source {
            Source::Observed { interface } => devices.net.check_observed(reactor, interface),
            Source::Recorded(records) => {
                ip_settings::for_lan(devices.database, access_point.id, records)
                    .and_then(|settings| devices.net.check_managed(reactor, &settings.interface))
            }
        };
        match checked {
            Ok(()) => Availability::Possible,
            Err(cause) => Availability::Unavailable(cause),
        }
    }

    fn details(&self, devices: &Devices<'_>, id: LinkId) -> Vec<(String, String)> {
        let mut details = Vec::new();
        for (name, field) in [
            ("lease_from", "IpAddrLeaseValidFrom"),
            ("lease_expires", "IpAddrLeaseValidTo"),
        ] {
            if let Some(value) = self.setting(devices, id, field) {
                details.push((name.to_owned(), value));
            }
        }
        details
    }

    fn setting(&self, devices: &Devices<'_>, id: LinkId, field: &str) -> Option<String> {
        let lease = devices.net.lease(id)?;
        match field.to_ascii_lowercase().as_str() {
            "ipaddrleasevalidfrom" => Some(timestamp(lease.from)),
            "ipaddrleasevalidto" => Some(lease.until.map_or_else(|| "never".to_owned(), timestamp)),
            _ => None,
        }
    }
}

impl Lan {
    /// Passes on what the network layer has to say of one link.
    fn take_news(&mut self, reactor: &mut Reactor, net: &mut Net, id: LinkId) {
        while let Some(event) = net.next_event(id) {
            match event {
                Event::Up(link) => self.configured(net, id, link),
                Event::Failed(error) => return self.fail(reactor, net, id, error),
            }
        }
    }

    fn configured(&mut self, net: &Net, id: LinkId, configuration: Link) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        if !link.has_been_up {
            link.has_been_up = true;
            if net.lease(id).is_some() {
                log::debug!(target: "sequence", "{0} -> {0}: lease granted", link.name);
                self.progress(id, Stage::CONFIG_DAEMON_FINISHED_REGISTRATION);
            }
            self.progress(id, Stage::CONNECTION_OPEN);
        }
        self.report(id, LinkEvent::Up(configuration));
    }

    fn fail(&mut self, reactor: &mut Reactor, net: &mut Net, id: LinkId, error: Error) {
        self.report(id, LinkEvent::Failed(error));
        self.take_down(reactor, net, id);
    }

    fn take_down(&mut self, reactor: &mut Reactor, net: &mut Net, id: LinkId) {
        let Some(link) = self.links.remove(&id) else {
            return;
        };
        if net.lease(id).is_some() {
            self.progress(id, Stage::CONFIG_DAEMON_STARTING_DEREGISTRATION);
            self.progress(id, Stage::CONFIG_DAEMON_FINISHED_DEREGISTRATION);
        }
        if link.has_been_up {
            self.progress(id, Stage::CONNECTION_STARTING_CLOSE);
            self.progress(id, Stage::CONNECTION_CLOSED);
        }
        net.stop(reactor, id);
        self.report(id, LinkEvent::Down);
    }

    fn progress(&mut self, id: LinkId, stage: Stage) {
        self.report(id, LinkEvent::Progress(stage));
    }

    fn report(&mut self, id: LinkId, event: LinkEvent) {
        self.events.push_back(BearerEvent::Link(id, event));
    }
}

/// The time in RFC 3339 form, to the second.
fn timestamp(time: SystemTime) -> String {
    let time = jiff::Timestamp::try_from(time).unwrap_or(jiff::Timestamp::MAX);
    format!("{time:.0}")
}
