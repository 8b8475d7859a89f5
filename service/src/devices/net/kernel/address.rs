//! Addresses of interfaces.
//!
//! A run must recognise the addresses that an earlier one left, so each is marked. From Linux 5.18
//! the mark is a protocol number, as on routes. Older kernels drop that, but they keep the metric of
//! an address's subnet route. Our addresses have no such route, so there the metric is the mark.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::LazyLock;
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
/// Marks our addresses where the kernel keeps no protocol number.
const MARKING_METRIC: u32 = PROTOCOL as u32 * 1_000_000;

static KERNEL_KEEPS_PROTOCOL: LazyLock<bool> = LazyLock::new(|| {
    nix::sys::utsname::uname().map_or(true, |name| {
        keeps_protocol(&name.release().to_string_lossy())
    })
});

/// Whether a kernel whose release is such as `5.10.0-32-amd64` has `IFA_PROTO`.
fn keeps_protocol(release: &str) -> bool {
    let mut numbers = release
        .split(|character: char| !character.is_ascii_digit())
        .map(|digits| digits.parse::<u32>().unwrap_or(0));
    [numbers.next(), numbers.next()] >= [Some(5), Some(18)]
}

/// Where the kernel does not say which addresses it has formed from advertisements, their flags
/// tell. Programs that form such addresses add the subnet's route themselves.
fn looks_advertised(flags: AddressFlags) -> bool {
    flags.contains(AddressFlags::Managetempaddr)
        && !flags.intersects(AddressFlags::Permanent | AddressFlags::Noprefixroute)
}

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
                AddressAttribute::Protocol(AddressProtocol::Other(PROTOCOL))
                | AddressAttribute::RoutePriority(MARKING_METRIC) => origin = Origin::Ours,
                AddressAttribute::Flags(flags)
                    if !*KERNEL_KEEPS_PROTOCOL && looks_advertised(flags) =>
                {
                    origin = Origin::Advertised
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
        let mark = if *KERNEL_KEEPS_PROTOCOL {
            AddressAttribute::Protocol(AddressProtocol::Other(PROTOCOL))
        } else {
            AddressAttribute::RoutePriority(MARKING_METRIC)
        };
        message.attributes.extend([
            AddressAttribute::CacheInfo(cache),
            AddressAttribute::Flags(flags),
            mark,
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_have_a_protocol_from_linux_5_18() {
        for release in ["5.9.16", "5.10.0-32-amd64", "5.15.71+g0a1b", "5.17-rc1"] {
            assert!(!keeps_protocol(release), "{release}");
        }
        for release in ["5.18.0", "6.1.0-40-armmp", "7.3.4+deb13-amd64"] {
            assert!(keeps_protocol(release), "{release}");
        }
    }
}
