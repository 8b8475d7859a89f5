//! The LAN bearer: access points on Ethernet-like interfaces, whether comms configures them or only
//! observes them.
//!
//! This module reads the records, and [`IpLinks`] runs the links that they describe.

use std::time::Duration;

use comms_protocol::connection::{BearerSet, Direction};
use commsdat::Record;
use commsdat::iap::fields;

use super::bearer::{Bearer, Description, Devices, Kind, LinkDefaults};
use super::ip_links::{self, IpLinks};
use super::ip_settings;
use super::link::{AccessPoint, Availability, BearerEvent, Source};
use crate::base::reactor::{Layer, Reactor, Token, Wake};
use crate::devices::net::LinkId;
use crate::session::Core;

pub const KIND: Kind = Kind {
    name: "lan",
    layer: Layer::Lan,
    bearer_table: "LANBearer",
    service_tables: &["LANService"],
    recognise,
    defaults: LinkDefaults {
        // A link is given up after the interval and three time-outs: 4.7 s. That is under the 5 s
        // in which a dead one must be noticed. It is over the interval plus 4 s, which is the
        // longest gap between answers when a queue of 4 s fills at once.
        probe_interval: Duration::from_millis(500),
        probe_timeout: Duration::from_millis(1400),
        // A start costs only a few broadcasts, so it can be tried often.
        longest_retry: Duration::from_secs(30),
        // Long enough for closed sockets to finish sending, and for the next program to find the
        // link up.
        linger: Duration::from_secs(10),
        // What is still in the kernel is taken over at once.
        time_to_adopt: Duration::from_secs(5),
        // Neighbours may be using the address even while the way out is broken.
        restart_when_silent: false,
        point_to_point: false,
    },
    create: |_options| {
        Box::new(Lan {
            ip: IpLinks::new(TOKEN),
        })
    },
};

/// What the network layer wakes when it has news for this bearer.
pub const TOKEN: Token = Layer::Lan.token(0);

fn recognise(service: Record<'_>, bearer: Record<'_>) -> Option<Description> {
    if service.table() != "LANService" || bearer.table() != "LANBearer" {
        return None;
    }
    Some(describe(&fields::interface(bearer).unwrap_or_default()))
}

pub fn describe(interface: &str) -> Description {
    Description {
        set: BearerSet::LAN,
        direction: Direction::Outgoing,
        device: interface.to_owned(),
    }
}

struct Lan {
    ip: IpLinks,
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
        self.ip.add(id, &access_point.name);
        match &access_point.source {
            Source::Observed { interface } => self.ip.observe(reactor, devices.net, id, interface),
            Source::Recorded(records) => {
                match ip_settings::for_lan(devices.database, access_point.id, records) {
                    Ok(settings) => self.ip.configure(reactor, devices.net, id, settings),
                    Err(error) => self.ip.fail(reactor, devices.net, id, error),
                }
            }
        }
    }

    fn stop(&mut self, core: &mut Core, devices: &mut Devices<'_>, id: LinkId) {
        self.ip.take_down(&mut core.reactor, devices.net, id);
    }

    fn wake(&mut self, core: &mut Core, devices: &mut Devices<'_>, _key: u32, _wake: Wake) {
        self.ip.take_news(&mut core.reactor, devices.net);
        if devices.net.take_availability_change() {
            self.ip.events.push_back(BearerEvent::AvailabilityChanged);
        }
    }

    fn next_event(&mut self, _core: &mut Core, _devices: &mut Devices<'_>) -> Option<BearerEvent> {
        self.ip.events.pop_front()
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
                    .and_then(|settings| devices.net.check_managed(reactor, settings.hardware()))
            }
        };
        match checked {
            Ok(()) => Availability::Possible,
            Err(cause) => Availability::Unavailable(cause),
        }
    }

    fn recheck(&mut self, core: &mut Core, devices: &mut Devices<'_>, id: LinkId) {
        devices.net.reconfirm(&mut core.reactor, id);
    }

    fn details(&self, devices: &Devices<'_>, id: LinkId) -> Vec<(String, String)> {
        ip_links::lease_details(devices.net, id)
    }

    fn setting(&self, devices: &Devices<'_>, id: LinkId, field: &str) -> Option<String> {
        ip_links::lease_setting(devices.net, id, field)
    }
}
