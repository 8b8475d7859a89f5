//! The host's interfaces, addresses and default routes, kept current by the kernel's notifications.
//!
//! Call `catch_up` whenever the descriptor is readable, and before relying on the view.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv6Addr};
use std::os::fd::{AsFd, BorrowedFd};

use comms_protocol::{Result, error, sort};

use super::LinkAddress;
use super::kernel::{Address, LinkState, Netlink, Origin, Route, Rule};

const fn group(number: u32) -> u32 {
    1 << (number - 1)
}

const GROUPS: u32 = group(libc::RTNLGRP_LINK)
    | group(libc::RTNLGRP_IPV4_IFADDR)
    | group(libc::RTNLGRP_IPV6_IFADDR)
    | group(libc::RTNLGRP_IPV4_ROUTE)
    | group(libc::RTNLGRP_IPV6_ROUTE)
    | group(libc::RTNLGRP_IPV4_RULE)
    | group(libc::RTNLGRP_IPV6_RULE);
/// A routing daemon can send thousands at once, and the loop has other work.
const NOTIFICATIONS_PER_TURN: usize = 128;

#[derive(Clone, Debug, Default)]
pub struct Interface {
    pub state: LinkState,
    pub addresses: Vec<Address>,
    /// Counted, so that a loss is noticed even if the carrier is back by the time anyone looks.
    pub carrier_losses: u32,
}

impl Interface {
    pub fn global_addresses(&self) -> impl Iterator<Item = LinkAddress> {
        self.addresses
            .iter()
            .filter(|address| address.global && !address.tentative)
            .map(|address| address.local)
    }

    /// The IPv6 link-local address, once it can be used.
    pub fn link_local(&self) -> Option<Ipv6Addr> {
        self.addresses
            .iter()
            .filter(|address| !address.tentative)
            .find_map(|address| match address.local.address {
                IpAddr::V6(v6) if v6.is_unicast_link_local() => Some(v6),
                _ => None,
            })
    }

    /// Says why the interface cannot carry traffic, if it cannot.
    pub fn check_carrier(&self) -> Result<()> {
        let name = &self.state.name;
        if !self.state.enabled {
            return Err(error!(NotReady, "{name} has been set down"));
        }
        if !self.state.carrier {
            return Err(error!(NetUnreach, "no carrier on {name}"));
        }
        Ok(())
    }
}

/// An interface of the host that no access point in the database names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ObservedInterface {
    pub name: String,
    pub index: u32,
    /// The metric of the host's best default route through it.
    pub default_route_metric: Option<u32>,
}

/// The interface that a link runs on, as it was when the link began.
pub struct Baseline {
    pub index: u32,
    name: String,
    /// `None` if losses do not matter.
    carrier_losses: Option<u32>,
}

impl Baseline {
    pub fn of(interface: &Interface) -> Self {
        let LinkState { index, name, .. } = &interface.state;
        Self {
            index: *index,
            name: name.clone(),
            carrier_losses: Some(interface.carrier_losses),
        }
    }

    pub fn ignore_carrier_loss(&mut self) {
        self.carrier_losses = None;
    }

    /// The interface, if it has stayed as it was; else what became of it.
    pub fn check<'a>(&self, interfaces: &'a Interfaces) -> Result<&'a Interface> {
        let name = &self.name;
        let gone = |what: String| Err(error!(Disconnected, "{what}"));
        match interfaces.get(self.index) {
            None => gone(format!("{name} has gone")),
            Some(now) if now.state.name != *name => {
                gone(format!("{name} was renamed to {}", now.state.name))
            }
            Some(now) if !now.state.enabled => gone(format!("{name} was set down")),
            Some(now)
                if self
                    .carrier_losses
                    .is_some_and(|losses| losses != now.carrier_losses) =>
            {
                gone(format!("{name} lost its carrier"))
            }
            Some(now) => Ok(now),
        }
    }
}

/// What a round of notifications amounted to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Changes {
    /// An interface, an address or one of the host's default routes changed.
    pub host: bool,
    /// An address, route or rule that may be ours was deleted, by us or by someone else.
    pub deletion: bool,
    /// More notifications are waiting.
    pub unfinished: bool,
}

#[derive(Default)]
struct Table(BTreeMap<u32, Interface>);

impl Table {
    fn set_link(&mut self, state: LinkState) {
        let interface = self.0.entry(state.index).or_default();
        if interface.state.carrier && !state.carrier {
            interface.carrier_losses += 1;
        }
        interface.state = state;
    }

    fn set_address(&mut self, address: Address, present: bool) {
        let Some(Interface { addresses, .. }) = self.0.get_mut(&address.interface) else {
            return;
        };
        let known = addresses
            .iter()
            .position(|known| known.local == address.local);
        match known {
            Some(at) if present => addresses[at] = address,
            Some(at) => {
                addresses.remove(at);
            }
            None if present => addresses.push(address),
            None => {}
        }
    }

    /// Takes in one notification, and adds its meaning to `changes`.
    fn notify(&mut self, kind: u16, payload: &[u8], changes: &mut Changes) {
        match kind {
            libc::RTM_NEWLINK | libc::RTM_DELLINK => {
                let Some(state) = LinkState::parse(payload) else {
                    return;
                };
                changes.host = true;
                if kind == libc::RTM_NEWLINK {
                    self.set_link(state);
                } else {
                    self.0.remove(&state.index);
                }
            }
            libc::RTM_NEWADDR | libc::RTM_DELADDR => {
                let Some(address) = Address::parse(payload) else {
                    return;
                };
                changes.host = true;
                changes.deletion |= kind == libc::RTM_DELADDR;
                self.set_address(address, kind == libc::RTM_NEWADDR);
            }
            libc::RTM_NEWROUTE | libc::RTM_DELROUTE => {
                let Some(route) = Route::parse(payload) else {
                    return;
                };
                changes.host |= route.is_host_default();
                changes.deletion |= route.origin == Origin::Ours && kind == libc::RTM_DELROUTE;
                // `ip route replace` can take the place of a route of ours, and reports no
                // deletion.
                changes.deletion |= route.is_host_default();
            }
            libc::RTM_DELRULE => changes.deletion |= Rule::parse(payload).is_some(),
            _ => {}
        }
    }
}

pub struct Interfaces {
    notifications: Netlink,
    table: Table,
    /// Those that others made, best first.
    default_routes: Vec<Route>,
    /// Notifications were lost, so everything must be read again once the queue is empty.
    overrun: bool,
}

impl Interfaces {
    pub fn open(kernel: &mut Netlink) -> io::Result<Self> {
        let notifications = Netlink::open(GROUPS)?;
        let mut interfaces = Self {
            notifications,
            table: Table::default(),
            default_routes: Vec::new(),
            overrun: false,
        };
        interfaces.read_all(kernel)?;
        interfaces.read_default_routes(kernel)?;
        Ok(interfaces)
    }

    pub fn all(&self) -> impl Iterator<Item = &Interface> {
        self.table.0.values()
    }

    pub fn get(&self, index: u32) -> Option<&Interface> {
        self.table.0.get(&index)
    }

    pub fn named(&self, name: &str) -> Result<&Interface> {
        let found = self.all().find(|interface| interface.state.name == name);
        found.ok_or_else(|| error!(HardwareNotAvailable, "there is no interface {name}"))
    }

    pub fn default_routes(&self) -> &[Route] {
        &self.default_routes
    }

    /// Those that lead through an interface, best first.
    pub fn default_routes_through(&self, interface: u32) -> impl Iterator<Item = &Route> {
        self.default_routes
            .iter()
            .filter(move |route| route.interface == interface && !route.rejects)
    }

    pub fn describe(&self, interface: &Interface) -> ObservedInterface {
        let LinkState { index, name, .. } = &interface.state;
        let best = self.default_routes_through(*index).next();
        ObservedInterface {
            name: name.clone(),
            index: *index,
            default_route_metric: best.map(|route| route.metric),
        }
    }

    /// Takes in the notifications that are waiting.
    pub fn catch_up(&mut self, kernel: &mut Netlink) -> Changes {
        let mut changes = Changes {
            unfinished: true,
            ..Changes::default()
        };
        for _ in 0..NOTIFICATIONS_PER_TURN {
            let table = &mut self.table;
            match self
                .notifications
                .receive(|kind, payload| table.notify(kind, payload, &mut changes))
            {
                Ok(()) => {}
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => self.overrun = true,
                Err(_) => {
                    changes.unfinished = false;
                    break;
                }
            }
        }
        if self.overrun && !changes.unfinished {
            changes.host = true;
            changes.deletion = true;
            match self.read_all(kernel) {
                Ok(()) => self.overrun = false,
                Err(error) => log::warn!("cannot list interfaces: {error}"),
            }
        }
        // IPv4 routes go with their address or interface unannounced, so they cannot be followed
        // one by one.
        if changes.host
            && let Err(error) = self.read_default_routes(kernel)
        {
            log::warn!("cannot list routes: {error}");
        }
        changes
    }

    fn read_all(&mut self, kernel: &mut Netlink) -> io::Result<()> {
        let links = kernel.links()?;
        let addresses = kernel.addresses()?;
        let Table(known) = &mut self.table;
        known.retain(|index, _| links.iter().any(|link| link.index == *index));
        for interface in known.values_mut() {
            interface.addresses.clear();
        }
        for link in links {
            self.table.set_link(link);
        }
        for address in addresses {
            self.table.set_address(address, true);
        }
        Ok(())
    }

    fn read_default_routes(&mut self, kernel: &mut Netlink) -> io::Result<()> {
        self.default_routes = kernel.host_default_routes()?;
        sort::by_key(&mut self.default_routes, |route| {
            (route.destination.is_ipv6(), route.metric)
        });
        Ok(())
    }
}

impl AsFd for Interfaces {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.notifications.as_fd()
    }
}
