//! A link as its users see it, and how a socket is confined to one.

use std::io;
use std::net::IpAddr;
use std::os::fd::AsFd;

pub use comms_protocol::connection::LinkAddress;
use socket2::SockRef;

use super::kernel::network;

/// One run of a bearer, from its start until it is down. Never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u32);

/// A link that is up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub interface: String,
    pub binding: Binding,
    pub addresses: Vec<LinkAddress>,
    pub gateways: Vec<IpAddr>,
    /// A point-to-point link has one without a gateway.
    pub has_default_route: bool,
    pub dns_servers: Vec<IpAddr>,
    pub search_domains: Vec<String>,
    pub ntp_servers: Vec<IpAddr>,
}

impl Link {
    pub fn has_address(&self, address: IpAddr) -> bool {
        self.addresses.iter().any(|own| own.address == address)
    }

    pub fn has_family_of(&self, peer: IpAddr) -> bool {
        self.addresses
            .iter()
            .any(|own| own.address.is_ipv4() == peer.is_ipv4())
    }

    /// Whether `peer` is reached without a gateway.
    pub fn is_on_link(&self, peer: IpAddr) -> bool {
        matches!(peer, IpAddr::V6(peer) if peer.is_unicast_link_local())
            || self
                .addresses
                .iter()
                .any(|own| shares_subnet(*own, peer.to_canonical()))
    }
}

pub fn shares_subnet(own: LinkAddress, peer: IpAddr) -> bool {
    network(own.address, own.prefix) == network(peer, own.prefix)
}

/// How a socket is confined to a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Binding {
    pub interface_index: u32,
}

impl Binding {
    /// Makes `socket` send and receive through this link and no other.
    pub fn apply(&self, socket: &impl AsFd) -> io::Result<()> {
        let index = self.interface_index.try_into().map_err(io::Error::other)?;
        // Both address families use the one option, SO_BINDTOIFINDEX.
        SockRef::from(socket).bind_device_by_index_v4(Some(index))
    }
}
