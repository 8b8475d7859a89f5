//! Routes.

use std::net::IpAddr;
use std::{fmt, io};

use netlink_packet_core::{NLM_F_CREATE, Parseable};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteMetric, RouteProtocol, RouteScope,
    RouteType,
};

use super::{Family, Netlink, PROTOCOL};

pub const MAIN_TABLE: u32 = libc::RT_TABLE_MAIN as u32;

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
    pub ours: bool,
}

fn ip(address: RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(v4) => Some(v4.into()),
        RouteAddress::Inet6(v6) => Some(v6.into()),
        _ => None,
    }
}

impl Route {
    /// A default route of ours, straight onto the link.
    pub fn new(table: u32, interface: u32, family: Family) -> Self {
        let destination = family.unspecified();
        Self {
            table,
            destination,
            prefix: 0,
            gateway: None,
            interface,
            source: None,
            metric: 0,
            mtu: None,
            ours: true,
        }
    }

    /// Reads a unicast route. Of several next hops it keeps the first.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let RouteMessage {
            header, attributes, ..
        } = RouteMessage::parse(payload).ok()?;
        let mut route = Self::new(
            header.table.into(),
            0,
            Family::from_netlink(header.address_family)?,
        );
        route.prefix = header.destination_prefix_length;
        route.ours = header.protocol == RouteProtocol::Other(PROTOCOL);
        attributes
            .into_iter()
            .for_each(|attribute| route.take(attribute));
        (header.kind == RouteType::Unicast).then_some(route)
    }

    fn take(&mut self, attribute: RouteAttribute) {
        match attribute {
            RouteAttribute::Table(table) => self.table = table,
            RouteAttribute::Destination(address) => {
                self.destination = ip(address).unwrap_or(self.destination)
            }
            RouteAttribute::Gateway(address) => self.gateway = ip(address),
            RouteAttribute::PrefSource(address) => self.source = ip(address),
            RouteAttribute::Oif(interface) => self.interface = interface,
            RouteAttribute::Priority(metric) => self.metric = metric,
            RouteAttribute::MultiPath(hops) => {
                if let Some(hop) = hops.into_iter().next() {
                    self.interface = hop.interface_index;
                    hop.attributes
                        .into_iter()
                        .for_each(|attribute| self.take(attribute));
                }
            }
            _ => {}
        }
    }

    /// A default route of the host's main table that someone else made.
    pub fn is_host_default(&self) -> bool {
        self.table == MAIN_TABLE && self.prefix == 0 && !self.ours
    }

    /// The same route as one of ours in the main table, with the best metric. In IPv6 that is 1.
    pub fn first_in_main(self) -> Self {
        let metric = if self.destination.is_ipv4() {
            0
        } else {
            self.metric.max(1)
        };
        Self {
            table: MAIN_TABLE,
            metric,
            ours: true,
            ..self
        }
    }

    /// Always carries our protocol number, so the kernel will not delete another's route for it.
    fn message(&self) -> RouteMessage {
        let mut message = RouteMessage::default();
        message.header.address_family = Family::of(self.destination).netlink();
        message.header.destination_prefix_length = self.prefix;
        message.header.protocol = RouteProtocol::Other(PROTOCOL);
        message.header.kind = RouteType::Unicast;
        match self.gateway {
            // A lease may name a gateway outside its subnet.
            Some(_) => message.header.flags = RouteFlags::Onlink,
            None => message.header.scope = RouteScope::Link,
        }
        message.attributes = vec![
            RouteAttribute::Table(self.table),
            RouteAttribute::Destination(self.destination.into()),
            RouteAttribute::Oif(self.interface),
            RouteAttribute::Priority(self.metric),
        ];
        message.attributes.extend(
            self.gateway
                .map(|gateway| RouteAttribute::Gateway(gateway.into())),
        );
        message.attributes.extend(
            self.source
                .map(|source| RouteAttribute::PrefSource(source.into())),
        );
        message.attributes.extend(
            self.mtu
                .map(|mtu| RouteAttribute::Metrics(vec![RouteMetric::Mtu(mtu)])),
        );
        message
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "route to {}/{}", self.destination, self.prefix)?;
        self.gateway
            .map_or(Ok(()), |gateway| write!(f, " via {gateway}"))
    }
}

impl Netlink {
    pub fn our_routes(&mut self) -> io::Result<Vec<Route>> {
        let mut filter = RouteMessage::default();
        filter.header.protocol = RouteProtocol::Other(PROTOCOL);
        self.routes(filter, |route| route.ours)
    }

    pub fn host_default_routes(&mut self) -> io::Result<Vec<Route>> {
        let mut filter = RouteMessage::default();
        filter.header.table = libc::RT_TABLE_MAIN;
        self.routes(filter, Route::is_host_default)
    }

    /// Whether packets to an address of the interface are taken in.
    pub fn delivers_locally(&mut self, interface: u32, address: IpAddr) -> bool {
        let (mut question, family, mut local) =
            (RouteMessage::default(), Family::of(address), false);
        (
            question.header.address_family,
            question.header.destination_prefix_length,
        ) = (family.netlink(), family.bits());
        question.attributes = vec![
            RouteAttribute::Destination(address.into()),
            RouteAttribute::Oif(interface),
        ];
        let asked = self.get(RouteNetlinkMessage::GetRoute(question), |payload| {
            local = RouteMessage::parse(payload)
                .is_ok_and(|route| route.header.kind == RouteType::Local);
        });
        asked.is_ok() && local
    }

    fn routes(&mut self, filter: RouteMessage, keep: fn(&Route) -> bool) -> io::Result<Vec<Route>> {
        self.dump(RouteNetlinkMessage::GetRoute(filter), |payload| {
            Route::parse(payload).filter(keep)
        })
    }

    /// Adds a route. In IPv4 it goes before any others of the same metric, which stay.
    pub fn add_route(&mut self, route: &Route) -> io::Result<()> {
        self.change(RouteNetlinkMessage::NewRoute(route.message()), NLM_F_CREATE)
    }

    pub fn remove_route(&mut self, route: &Route) -> io::Result<()> {
        self.change(RouteNetlinkMessage::DelRoute(route.message()), 0)
    }
}
