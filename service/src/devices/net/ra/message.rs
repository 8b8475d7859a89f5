//! Router solicitations and advertisements. Lifetimes are in seconds, and all ones is for ever.

use std::net::Ipv6Addr;

use smoltcp::wire::{
    Icmpv6Message, Icmpv6Packet, NdiscOption, NdiscOptionType, NdiscPrefixInfoFlags,
};

use crate::devices::net::domains;

const ROUTE: u8 = 24;
const DNS_SERVERS: u8 = 25;
const SEARCH_DOMAINS: u8 = 31;
const MIN_MTU: u32 = 1280;
/// RFC 4861's ceiling for the reachable time, an hour. It serves for the other timer too.
const MAX_TIMER_MILLIS: u64 = 3_600_000;
/// An option's length is counted in units of this many bytes.
const OPTION_UNIT: usize = 8;
/// The byte of an advertisement that has its flags.
const FLAGS_AT: usize = 5;
const MANAGED_FLAG: u8 = 0x80;
const OTHER_FLAG: u8 = 0x40;

/// The kernel fills in the checksum.
pub fn solicitation(hardware_address: Option<[u8; 6]>) -> Vec<u8> {
    let mut message = vec![Icmpv6Message::RouterSolicit.into(), 0, 0, 0, 0, 0, 0, 0];
    if let Some(address) = hardware_address {
        message.extend([NdiscOptionType::SourceLinkLayerAddr.into(), 1]);
        message.extend(address);
    }
    message
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix {
    pub network: Ipv6Addr,
    pub length: u8,
    pub on_link: bool,
    pub autonomous: bool,
    pub valid: u32,
    pub preferred: u32,
}

/// RFC 4191: a network that the router leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub network: Ipv6Addr,
    pub length: u8,
    pub preference: i8,
    pub lifetime: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Advertisement {
    /// Hosts are to get addresses by DHCPv6.
    pub managed: bool,
    /// Hosts are to get other settings by DHCPv6.
    pub other_settings: bool,
    /// Zero if the sender is not a default router.
    pub router_lifetime: u32,
    /// RFC 4191: 1 is high, 0 medium and -1 low.
    pub preference: i8,
    pub mtu: Option<u32>,
    pub hop_limit: Option<u8>,
    /// For how many milliseconds a neighbour counts as reachable.
    pub reachable_time: Option<u32>,
    /// The milliseconds between neighbour solicitations.
    pub retransmit_time: Option<u32>,
    pub prefixes: Vec<Prefix>,
    pub routes: Vec<Route>,
    pub dns_servers: Vec<(Ipv6Addr, u32)>,
    pub search_domains: Vec<(String, u32)>,
}

impl Advertisement {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let packet = Icmpv6Packet::new_checked(bytes).ok()?;
        if packet.msg_type() != Icmpv6Message::RouterAdvert || packet.msg_code() != 0 {
            return None;
        }
        let flags = bytes[FLAGS_AT];
        // Zero means that the router leaves a value to the host.
        let timer = |millis| {
            (1..=MAX_TIMER_MILLIS)
                .contains(&millis)
                .then_some(millis as u32)
        };
        let mut found = Self {
            router_lifetime: packet.router_lifetime().secs() as u32,
            preference: preference(flags).unwrap_or(0),
            managed: flags & MANAGED_FLAG != 0,
            other_settings: flags & OTHER_FLAG != 0,
            hop_limit: Some(packet.current_hop_limit()).filter(|&limit| limit != 0),
            reachable_time: timer(packet.reachable_time().total_millis()),
            retransmit_time: timer(packet.retrans_time().total_millis()),
            ..Self::default()
        };
        let mut rest = packet.payload();
        while !rest.is_empty() {
            let option = NdiscOption::new_checked(rest).ok()?;
            found.read_option(&option);
            rest = &rest[usize::from(option.data_len()) * OPTION_UNIT..];
        }
        Some(found)
    }

    fn read_option(&mut self, option: &NdiscOption<&[u8]>) {
        // Routes and both DNS options have two bytes, a lifetime and the rest.
        let Some((&[first, second, lifetime @ ..], list)) = option.data().split_first_chunk::<6>()
        else {
            return;
        };
        let lifetime = u32::from_be_bytes(lifetime);
        match option.option_type() {
            NdiscOptionType::Mtu => self.mtu = Some(option.mtu()).filter(|&mtu| mtu >= MIN_MTU),
            NdiscOptionType::PrefixInformation => {
                let prefix = Prefix {
                    network: option.prefix(),
                    length: option.prefix_len(),
                    on_link: option
                        .prefix_flags()
                        .contains(NdiscPrefixInfoFlags::ON_LINK),
                    autonomous: option
                        .prefix_flags()
                        .contains(NdiscPrefixInfoFlags::ADDRCONF),
                    valid: option.valid_lifetime().secs() as u32,
                    preferred: option.preferred_lifetime().secs() as u32,
                };
                let routable =
                    is_unicast(&prefix.network) && !prefix.network.is_unicast_link_local();
                if routable
                    && (1..=128).contains(&prefix.length)
                    && prefix.preferred <= prefix.valid
                {
                    self.prefixes.push(prefix);
                }
            }
            NdiscOptionType::Unknown(ROUTE) => self.read_route(first, second, lifetime, list),
            NdiscOptionType::Unknown(DNS_SERVERS) => {
                let servers = list
                    .as_chunks::<16>()
                    .0
                    .iter()
                    .map(|&octets| Ipv6Addr::from(octets));
                self.dns_servers
                    .extend(servers.filter(is_unicast).map(|server| (server, lifetime)));
            }
            NdiscOptionType::Unknown(SEARCH_DOMAINS) => {
                self.search_domains.extend(
                    domains::parse_list(list)
                        .into_iter()
                        .map(|name| (name, lifetime)),
                );
            }
            _ => {}
        }
    }

    /// The option holds only as much of the network's address as its length needs.
    fn read_route(&mut self, length: u8, flags: u8, lifetime: u32, address: &[u8]) {
        let Some(preference) = preference(flags) else {
            return;
        };
        let mut octets = [0; 16];
        if address.len() > octets.len() || usize::from(length) > address.len() * 8 {
            return;
        }
        octets[..address.len()].copy_from_slice(address);
        let mask = !u128::MAX.unbounded_shr(length.into());
        let network = Ipv6Addr::from_bits(u128::from_be_bytes(octets) & mask);
        if length == 0 {
            // RFC 4191, 3.1: this overrides what the message's header says.
            self.router_lifetime = lifetime;
            self.preference = preference;
        } else if !network.is_multicast() && !network.is_unicast_link_local() {
            self.routes.push(Route {
                network,
                length,
                preference,
                lifetime,
            });
        }
    }
}

/// Reads the two bits of RFC 4191. One of their values is reserved.
fn preference(flags: u8) -> Option<i8> {
    match (flags >> 3) & 0b11 {
        0b01 => Some(1),
        0b00 => Some(0),
        0b11 => Some(-1),
        _ => None,
    }
}

/// Leaves out `::/16` too, where the unspecified, loopback and IPv4-mapped addresses are.
pub fn is_unicast(address: &Ipv6Addr) -> bool {
    !address.is_multicast() && address.segments()[0] != 0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Vec<u8> {
        let address = |text: &str| text.parse::<Ipv6Addr>().unwrap().octets();
        [
            &[134, 0, 0, 0, 64, 0x18, 0, 90, 0, 0, 0x27, 0x10, 0, 0, 0, 0][..],
            &[5, 1, 0, 0, 0, 0, 5, 120],
            &[3, 4, 64, 0xc0, 255, 255, 255, 255, 0, 0, 0, 9, 0, 0, 0, 0],
            &address("2001:db8::"),
            &[
                24, 2, 36, 0x08, 0, 0, 0, 6, 0x20, 0x01, 0x0d, 0xb8, 0xff, 0, 0, 0,
            ],
            &[200, 1, 0, 0, 0, 0, 0, 0],
            &[25, 5, 0, 0, 0, 0, 0, 7],
            &address("::1"),
            &address("fe80::1"),
            b"\x1f\x02\0\0\0\0\0\x08\x03lab\0\0\0\0",
        ]
        .concat()
    }

    #[test]
    fn every_option_is_read_and_unknown_ones_are_passed_over() {
        let network = "2001:db8::".parse().unwrap();
        let expected = Advertisement {
            managed: false,
            other_settings: false,
            routes: vec![Route {
                network: "2001:db8:f000::".parse().unwrap(),
                length: 36,
                preference: 1,
                lifetime: 6,
            }],
            router_lifetime: 90,
            preference: -1,
            mtu: Some(1400),
            hop_limit: Some(64),
            reachable_time: Some(10_000),
            retransmit_time: None,
            prefixes: vec![Prefix {
                network,
                length: 64,
                on_link: true,
                autonomous: true,
                valid: u32::MAX,
                preferred: 9,
            }],
            dns_servers: vec![("fe80::1".parse().unwrap(), 7)],
            search_domains: vec![("lab".into(), 8)],
        };
        assert_eq!(Advertisement::parse(&sample()), Some(expected));
    }

    #[test]
    fn an_option_that_is_cut_or_empty_voids_the_advertisement() {
        let mut bytes = sample();
        for length in (0..bytes.len()).filter(|length| length % 8 != 0 || *length < 16) {
            assert_eq!(Advertisement::parse(&bytes[..length]), None, "{length}");
        }
        bytes[17] = 0;
        assert_eq!(Advertisement::parse(&bytes), None);
    }

    #[test]
    fn no_single_damaged_byte_gives_an_impossible_prefix() {
        for at in 0..sample().len() {
            for value in 0..=u8::MAX {
                let mut bytes = sample();
                bytes[at] = value;
                for prefix in Advertisement::parse(&bytes).unwrap_or_default().prefixes {
                    assert!(prefix.length <= 128);
                    assert!(!prefix.network.is_multicast());
                }
            }
        }
    }
}
