//! The IP side of links on Ethernet-like interfaces, which the LAN and Wi-Fi bearers share.
//!
//! The network layer does the work, and wakes the bearer's token when it has news. The bearer then
//! calls [`IpLinks::take_news`], which turns that news into link events and progress stages.

use std::collections::VecDeque;
use std::time::SystemTime;

use comms_protocol::Error;
use comms_protocol::connection::Stage;
use litemap::LiteMap;

use super::link::{BearerEvent, LinkEvent};
use crate::base::reactor::{Reactor, Token};
use crate::base::timestamp::Timestamp;
use crate::devices::net::{Event, Ipv4, Link, LinkId, Net, Settings};

pub struct IpLinks {
    token: Token,
    links: LiteMap<LinkId, IpLink>,
    pub events: VecDeque<BearerEvent>,
}

struct IpLink {
    name: String,
    has_been_up: bool,
}

impl IpLinks {
    pub fn new(token: Token) -> Self {
        Self {
            token,
            links: LiteMap::new(),
            events: VecDeque::new(),
        }
    }

    /// Notes a link that is starting. It has no interface until it is configured or observed.
    pub fn add(&mut self, id: LinkId, name: &str) {
        let link = IpLink {
            name: name.to_owned(),
            has_been_up: false,
        };
        self.links.insert(id, link);
        self.progress(id, Stage::STARTING_CONNECTION);
    }

    pub fn contains(&self, id: LinkId) -> bool {
        self.links.contains_key(&id)
    }

    pub fn configure(
        &mut self,
        reactor: &mut Reactor,
        net: &mut Net,
        id: LinkId,
        settings: Settings,
    ) {
        if settings.ipv4 == Ipv4::Dhcp {
            self.progress(id, Stage::CONFIG_DAEMON_STARTING_REGISTRATION);
        }
        net.start(reactor, id, self.token, settings);
        self.take_news(reactor, net);
    }

    pub fn observe(&mut self, reactor: &mut Reactor, net: &mut Net, id: LinkId, interface: &str) {
        net.observe(reactor, id, self.token, interface);
        self.take_news(reactor, net);
    }

    /// Passes on what the network layer has to say of each link.
    pub fn take_news(&mut self, reactor: &mut Reactor, net: &mut Net) {
        let ids: Vec<LinkId> = self.links.keys().copied().collect();
        for id in ids {
            while let Some(event) = net.next_event(id) {
                match event {
                    Event::Up(link) => self.configured(net, id, link),
                    Event::Failed(error) => self.fail(reactor, net, id, error),
                }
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

    pub fn fail(&mut self, reactor: &mut Reactor, net: &mut Net, id: LinkId, error: Error) {
        if self.contains(id) {
            self.report(id, LinkEvent::Failed(error));
            self.take_down(reactor, net, id);
        }
    }

    pub fn take_down(&mut self, reactor: &mut Reactor, net: &mut Net, id: LinkId) {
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

/// The times of a link's lease, for `comms status`.
pub fn lease_details(net: &Net, id: LinkId) -> Vec<(String, String)> {
    let mut details = Vec::new();
    for (name, field) in [
        ("lease_from", "IpAddrLeaseValidFrom"),
        ("lease_expires", "IpAddrLeaseValidTo"),
    ] {
        if let Some(value) = lease_setting(net, id, field) {
            details.push((name.to_owned(), value));
        }
    }
    details
}

/// The service's fields that stand for the times of the lease.
pub fn lease_setting(net: &Net, id: LinkId, field: &str) -> Option<String> {
    let lease = net.lease(id)?;
    match field.to_ascii_lowercase().as_str() {
        "ipaddrleasevalidfrom" => Some(timestamp(lease.from)),
        "ipaddrleasevalidto" => Some(lease.until.map_or_else(|| "never".to_owned(), timestamp)),
        _ => None,
    }
}

/// The time in RFC 3339 form, to the second.
fn timestamp(time: SystemTime) -> String {
    Timestamp::from(time).rfc3339().to_string()
}
