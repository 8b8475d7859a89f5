//! Addresses of interfaces.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Instant;

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE, Parseable};
use netlink_packet_route::address::{
    AddressAttribute, AddressFlags, AddressHeaderFlags, AddressMessage, AddressProtocol,
    AddressScope, CacheInfo,
};

use super::raw::RawMessage;
use super::{Family, Netlink, Origin, PROTOCOL};
use crate::devices::net::LinkAddress;

/// The lifetime of an address that never expires.
const FOR_EVER: u32 = u32::MAX;
/// Smaller subnets have no broadcast address (RFC 3021).
const LONGEST_BROADCAST_PREFIX: u8 = 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub interface: u32,
    pub local: LinkAddress,
    /// Of use beyond the link itself.
    pub global: bool,
    /// Duplicate address detection has not passed yet, or has failed.
    pub tentative: bool,
    pub origin: Origin,
}

/// When an address stops being preferred and being valid. `None` is never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lifetimes {
    pub preferred_until: Option<Instant>,
    pub valid_until: Option<Instant>,
}

impl Address {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let AddressMessage {
            header, attributes, ..
        } = AddressMessage::parse(payload).ok()?;
        let mut local = None;
        let mut peer = None;
        let mut origin = Origin::Other;
        for attribute in attributes {
            match attribute {
                AddressAttribute::Local(address) => local = Some(address),
                AddressAttribute::Address(address) => peer = Some(address),
                AddressAttribute::Protocol(AddressProtocol::Other(PROTOCOL)) => {
                    origin = Origin::Ours
                }
                AddressAttribute::Protocol(AddressProtocol::RouterAnnouncement) => {
                    origin = Origin::Advertised
                }
                _ => {}
            }
        }
        Some(Self {
            interface: header.index,
            local: LinkAddress {
                address: local.or(peer)?,
                prefix: header.prefix_len,
            },
            global: matches!(header.scope, AddressScope::Universe | AddressScope::Site),
            tentative: header
                .flags
                .intersects(AddressHeaderFlags::Tentative | AddressHeaderFlags::Dadfailed),
            origin,
        })
    }
}

fn message(interface: u32, local: LinkAddress) -> AddressMessage {
    let mut message = AddressMessage::default();
    message.header.family = Family::of(local.address).netlink();
    message.header.prefix_len = local.prefix;
    message.header.index = interface;
    message.attributes = vec![
        AddressAttribute::Local(local.address),
        AddressAttribute::Address(local.address),
    ];
    message
}

/// Rounded up, so that the kernel never drops an address before we do.
fn seconds_until(time: Option<Instant>) -> u32 {
    let Some(time) = time else {
        return FOR_EVER;
    };
    match time.checked_duration_since(Instant::now()) {
        Some(left) => (left.as_secs() + 1).min(u64::from(FOR_EVER - 1)) as u32,
        None => 0,
    }
}

impl Netlink {
    pub fn addresses(&mut self) -> io::Result<Vec<Address>> {
        self.dump(
            RawMessage::with_body(libc::RTM_GETADDR, &AddressMessage::default()),
            Address::parse,
        )
    }

    /// Adds an address, with no route to its subnet. One that is there already is an error unless
    /// `replace`.
    pub fn add_address(
        &mut self,
        interface: u32,
        local: LinkAddress,
        life: Lifetimes,
        replace: bool,
    ) -> io::Result<()> {
        let mut message = message(interface, local);
        let mut cache = CacheInfo::default();
        cache.ifa_valid = seconds_until(life.valid_until).max(1);
        cache.ifa_preferred = seconds_until(life.preferred_until).min(cache.ifa_valid);
        let mut flags = AddressFlags::Noprefixroute;
        match local.address {
            IpAddr::V4(address) if local.prefix <= LONGEST_BROADCAST_PREFIX => {
                let broadcast = address | Ipv4Addr::from_bits(u32::MAX >> local.prefix);
                message
                    .attributes
                    .push(AddressAttribute::Broadcast(broadcast));
            }
            IpAddr::V4(_) => {}
            IpAddr::V6(_) => flags |= AddressFlags::Nodad,
        }
        message.attributes.extend([
            AddressAttribute::CacheInfo(cache),
            AddressAttribute::Flags(flags),
            AddressAttribute::Protocol(AddressProtocol::Other(PROTOCOL)),
        ]);
        let mode = if replace { NLM_F_REPLACE } else { NLM_F_EXCL };
        self.change(
            RawMessage::with_body(libc::RTM_NEWADDR, &message),
            NLM_F_CREATE | mode,
        )
    }

    pub fn remove_address(&mut self, interface: u32, local: LinkAddress) -> io::Result<()> {
        self.change(
            RawMessage::with_body(libc::RTM_DELADDR, &message(interface, local)),
            0,
        )
    }
}
