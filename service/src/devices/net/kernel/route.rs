//! Routes: reading them, changing them, and asking where a packet would go.

use std::net::IpAddr;
use std::{fmt, io};

use netlink_packet_core::{NLM_F_CREATE, Parseable};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteMetric, RouteProtocol, RouteScope,
    RouteType,
};

use super::raw::RawMessage;
use super::{Family, Netlink, Origin, PROTOCOL, network};
use crate::devices::net::LinkAddress;

pub const MAIN_TABLE: u32 = libc::RT_TABLE_MAIN as u32;
/// The kernel's `IP6_RT_PRIO_ADDRCONF`.
const KERNEL_PREFIX_METRIC: u32 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub table: u32,
    pub destination: IpAddr,
    pub prefix: u8,
    pub gateway: Option<IpAddr>,
    pub interface: u32,
    /// The source address for sockets that have none.
    pub source: Option<IpAddr>,
    pub metric: u32,
    pub mtu: Option<u32>,
    pub origin: Origin,
    /// It is an `unreachable`, `prohibit` or `blackhole` route.
    pub rejects: bool,
}

/// Where the kernel would send a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NextHop {
    ThisHost,
    Interface(u32),
    Nowhere,
}

fn ip(address: RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(v4) => Some(v4.into()),
        RouteAddress::Inet6(v6) => Some(v6.into()),
        _ => None,
    }
}

impl Route {
    /// A default route of ours with the best metric, straight onto the link.
    pub fn new(table: u32, interface: u32, family: Family) -> Self {
        Self {
            table,
            destination: family.unspecified(),
            prefix: 0,
            gateway: None,
            interface,
            source: None,
            metric: family.best_metric(),
            mtu: None,
            origin: Origin::Ours,
            rejects: false,
        }
    }

    /// The route that the kernel makes to the subnet of an IPv6 address.
    pub fn kernel_prefix(interface: u32, local: LinkAddress) -> Self {
        Self {
            destination: network(local.address, local.prefix),
            prefix: local.prefix,
            metric: KERNEL_PREFIX_METRIC,
            origin: Origin::Other,
            ..Self::new(MAIN_TABLE, interface, Family::V6)
        }
    }

    pub fn family(&self) -> Family {
        Family::of(self.destination)
    }

    /// Reads a route that forwards or rejects packets. Of several next hops it keeps the first.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let RouteMessage {
            header, attributes, ..
        } = RouteMessage::parse(payload).ok()?;
        let family = Family::from_netlink(header.address_family)?;
        let mut route = Self::new(header.table.into(), 0, family);
        route.prefix = header.destination_prefix_length;
        route.origin = match header.protocol {
            RouteProtocol::Other(PROTOCOL) => Origin::Ours,
            RouteProtocol::Ra => Origin::Advertised,
            RouteProtocol::Dhcp => Origin::Leased,
            _ => Origin::Other,
        };
        route.rejects = match header.kind {
            RouteType::Unicast => false,
            RouteType::Unreachable | RouteType::Prohibit | RouteType::BlackHole => true,
            _ => return None,
        };
        for attribute in attributes {
            // The kernel signs an advertised prefix as its own, but gives it a lifetime.
            if let RouteAttribute::CacheInfo(cache) = &attribute
                && cache.expires != 0
                && header.protocol == RouteProtocol::Kernel
            {
                route.origin = Origin::Advertised;
            }
            route.read_attribute(attribute);
        }
        Some(route)
    }

    fn read_attribute(&mut self, attribute: RouteAttribute) {
        match attribute {
            RouteAttribute::Table(table) => self.table = table,
            RouteAttribute::Destination(address) => {
                self.destination = ip(address).unwrap_or(self.destination)
            }
            RouteAttribute::Gateway(address) => self.gateway = ip(address),
            RouteAttribute::PrefSource(address) => self.source = ip(address),
            RouteAttribute::Oif(interface) => self.interface = interface,
            RouteAttribute::Priority(metric) => self.metric = metric,
            RouteAttribute::Metrics(metrics) => {
                for metric in metrics {
                    if let RouteMetric::Mtu(mtu) = metric {
                        self.mtu = Some(mtu);
                    }
                }
            }
            RouteAttribute::MultiPath(hops) => {
                if let Some(hop) = hops.into_iter().next() {
                    self.interface = hop.interface_index;
                    for attribute in hop.attributes {
                        self.read_attribute(attribute);
                    }
                }
            }
            _ => {}
        }
    }

    pub fn is_main_default(&self) -> bool {
        self.table == MAIN_TABLE && self.prefix == 0
    }

    /// A default route of the host's main table that someone else made.
    pub fn is_host_default(&self) -> bool {
        self.is_main_default() && self.origin != Origin::Ours
    }

    /// The same route as one of ours in the main table.
    pub fn in_main(self, metric: u32) -> Self {
        Self {
            table: MAIN_TABLE,
            metric,
            origin: Origin::Ours,
            ..self
        }
    }

    /// Whether the kernel may take one route for the other when asked to add or remove it.
    pub fn has_same_key(&self, other: &Self) -> bool {
        self.table == other.table
            && self.destination == other.destination
            && self.prefix == other.prefix
            && self.metric == other.metric
    }

    /// A route of ours carries our protocol number, so the kernel will not delete another's for it.
    fn message(&self) -> RouteMessage {
        let mut message = RouteMessage::default();
        message.header.address_family = self.family().netlink();
        message.header.destination_prefix_length = self.prefix;
        if self.origin == Origin::Ours {
            message.header.protocol = RouteProtocol::Other(PROTOCOL);
        }
        message.header.kind = RouteType::Unicast;
        let mut attributes = vec![
            RouteAttribute::Table(self.table),
            RouteAttribute::Destination(self.destination.into()),
            RouteAttribute::Oif(self.interface),
            RouteAttribute::Priority(self.metric),
        ];
        match self.gateway {
            Some(gateway) => {
                // A lease may name a gateway outside its subnet.
                message.header.flags = RouteFlags::Onlink;
                attributes.push(RouteAttribute::Gateway(gateway.into()));
            }
            None => message.header.scope = RouteScope::Link,
        }
        if let Some(source) = self.source {
            attributes.push(RouteAttribute::PrefSource(source.into()));
        }
        if let Some(mtu) = self.mtu {
            attributes.push(RouteAttribute::Metrics(vec![RouteMetric::Mtu(mtu)]));
        }
        message.attributes = attributes;
        message
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "route to {}/{}", self.destination, self.prefix)?;
        if let Some(gateway) = self.gateway {
            write!(f, " via {gateway}")?;
        }
        Ok(())
    }
}

impl Netlink {
    pub fn our_routes(&mut self) -> io::Result<Vec<Route>> {
        let mut filter = RouteMessage::default();
        filter.header.protocol = RouteProtocol::Other(PROTOCOL);
        self.routes(filter, |route| route.origin == Origin::Ours)
    }

    pub fn host_default_routes(&mut self) -> io::Result<Vec<Route>> {
        let mut filter = RouteMessage::default();
        filter.header.table = libc::RT_TABLE_MAIN;
        self.routes(filter, Route::is_host_default)
    }

    /// The routes through an interface that others have learnt from router advertisements.
    pub fn advertised_routes(&mut self, interface: u32) -> io::Result<Vec<Route>> {
        let mut filter = RouteMessage::default();
        filter.header.address_family = Family::V6.netlink();
        filter.attributes.push(RouteAttribute::Oif(interface));
        self.routes(filter, |route| {
            route.origin == Origin::Advertised && route.interface == interface
        })
    }

    /// Whether packets to an address of the interface are taken in.
    pub fn delivers_locally(&mut self, interface: u32, address: IpAddr) -> bool {
        let mut question = question_about(address);
        question.attributes.push(RouteAttribute::Oif(interface));
        self.look_up(question) == NextHop::ThisHost
    }

    /// Where a packet to `destination` would go, from `source` or from a socket with no address.
    pub fn next_hop(&mut self, destination: IpAddr, source: Option<IpAddr>) -> NextHop {
        let mut question = question_about(destination);
        if let Some(source) = source {
            question.header.source_prefix_length = Family::of(source).bits();
            question
                .attributes
                .push(RouteAttribute::Source(source.into()));
        }
        self.look_up(question)
    }

    fn look_up(&mut self, question: RouteMessage) -> NextHop {
        let mut answer = NextHop::Nowhere;
        // The kernel reports the lack of a route as an error.
        let _ = self.get(
            RawMessage::with_body(libc::RTM_GETROUTE, &question),
            |payload| {
                if RouteMessage::parse(payload)
                    .is_ok_and(|route| route.header.kind == RouteType::Local)
                {
                    answer = NextHop::ThisHost;
                } else if let Some(route) = Route::parse(payload)
                    && !route.rejects
                {
                    answer = NextHop::Interface(route.interface);
                }
            },
        );
        answer
    }

    fn routes(
        &mut self,
        filter: RouteMessage,
        keep: impl Fn(&Route) -> bool,
    ) -> io::Result<Vec<Route>> {
        self.dump(
            RawMessage::with_body(libc::RTM_GETROUTE, &filter),
            |payload| Route::parse(payload).filter(&keep),
        )
    }

    /// Adds a route. In IPv4 it goes before any others of the same metric, which stay.
    pub fn add_route(&mut self, route: &Route) -> io::Result<()> {
        self.change(
            RawMessage::with_body(libc::RTM_NEWROUTE, &route.message()),
            NLM_F_CREATE,
        )
    }

    pub fn remove_route(&mut self, route: &Route) -> io::Result<()> {
        self.change(
            RawMessage::with_body(libc::RTM_DELROUTE, &route.message()),
            0,
        )
    }
}

fn question_about(destination: IpAddr) -> RouteMessage {
    let family = Family::of(destination);
    let mut question = RouteMessage::default();
    question.header.address_family = family.netlink();
    question.header.destination_prefix_length = family.bits();
    question
        .attributes
        .push(RouteAttribute::Destination(destination.into()));
    question
}
