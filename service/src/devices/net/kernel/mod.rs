//! The kernel's network configuration as plain values, read and changed over netlink.

mod address;
pub mod conntrack;
pub mod diag;
mod link;
mod raw;
mod route;
mod rule;
mod socket;
pub mod tcp_survey;
pub mod wireguard;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub use address::{Address, Lifetimes};
pub use link::LinkState;
use netlink_packet_route::AddressFamily;
pub use route::{MAIN_TABLE, NextHop, Route};
pub use rule::{Rule, Selector};
pub use socket::Netlink;

/// The protocol number on every address, route and rule of ours, by which a later run knows them.
pub const PROTOCOL: u8 = 67;

/// Who made a route or an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Ours,
    /// The kernel or another manager, from a router advertisement.
    Advertised,
    /// Another manager, from a DHCP lease.
    Leased,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];

    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() {
            Self::V4
        } else {
            Self::V6
        }
    }

    pub fn unspecified(self) -> IpAddr {
        match self {
            Self::V4 => Ipv4Addr::UNSPECIFIED.into(),
            Self::V6 => Ipv6Addr::UNSPECIFIED.into(),
        }
    }

    pub fn bits(self) -> u8 {
        match self {
            Self::V4 => 32,
            Self::V6 => 128,
        }
    }

    /// In IPv6 a metric of 0 stands for the kernel's default, 1024.
    pub fn best_metric(self) -> u32 {
        match self {
            Self::V4 => 0,
            Self::V6 => 1,
        }
    }

    fn from_netlink(family: AddressFamily) -> Option<Self> {
        Self::BOTH.into_iter().find(|ours| ours.netlink() == family)
    }

    fn netlink(self) -> AddressFamily {
        match self {
            Self::V4 => AddressFamily::Inet,
            Self::V6 => AddressFamily::Inet6,
        }
    }
}

/// The first address of the network that `address` is in.
pub fn network(address: IpAddr, prefix: u8) -> IpAddr {
    let host_bits = u32::from(Family::of(address).bits().saturating_sub(prefix));
    match address {
        IpAddr::V4(v4) => {
            Ipv4Addr::from_bits(v4.to_bits() & u32::MAX.unbounded_shl(host_bits)).into()
        }
        IpAddr::V6(v6) => {
            Ipv6Addr::from_bits(v6.to_bits() & u128::MAX.unbounded_shl(host_bits)).into()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_network_of_an_address() {
        for (address, prefix, expected) in [
            ("10.1.2.3", 0, "0.0.0.0"),
            ("10.1.2.3", 23, "10.1.2.0"),
            ("10.1.2.3", 32, "10.1.2.3"),
            ("2001:db8::5", 0, "::"),
            ("2001:db8:1:2::5", 48, "2001:db8:1::"),
        ] {
            assert_eq!(
                network(address.parse().unwrap(), prefix).to_string(),
                expected
            );
        }
    }
}
