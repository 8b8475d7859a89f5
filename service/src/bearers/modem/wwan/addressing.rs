//! The settings of a modem's network device, from what the user wants and the network has granted.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::bearers::modem::world::Grant;
use crate::devices::net::{Ipv4, Ipv6, LinkAddress, Settings};

/// The least that each IP version needs (RFC 791 and RFC 8200), and the most that every driver takes.
const LEAST_IPV4_MTU: u32 = 576;
const LEAST_IPV6_MTU: u32 = 1280;
const GREATEST_MTU: u32 = 1500;
/// A shorter prefix than this is a modem's mistake, and would draw other links' traffic.
const SHORTEST_PREFIX: u8 = 8;
const MOST_DNS_SERVERS: usize = 4;

/// The device sends every packet to the network, whichever next hop it is meant for. So these serve
/// as the gateway if the modem names none. The first is set aside for such uses by RFC 7600.
const DUMMY_IPV4_GATEWAY: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
const DUMMY_IPV6_GATEWAY: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);

/// What the user has set comes before what the network has granted.
pub fn interface_for(mut settings: Settings, device: &str, grants: &[Grant]) -> Settings {
    settings.interface = device.to_owned();
    let ipv4 = grants.iter().find(|grant| grant.address.is_ipv4());
    let ipv6 = grants.iter().find(|grant| grant.address.is_ipv6());
    let ipv4 = ipv4.filter(|_| settings.ipv4 != Ipv4::Off);
    let ipv6 = ipv6.filter(|_| settings.ipv6 != Ipv6::Off);

    if settings.ipv4 == Ipv4::Dhcp {
        settings.ipv4 = ipv4.map_or(Ipv4::Off, |grant| Ipv4::Static {
            address: address_of(grant),
            gateway: Some(gateway_of(grant)),
        });
    }
    if settings.ipv6 == Ipv6::Automatic {
        settings.ipv6 = match ipv6 {
            None => Ipv6::Off,
            // The modem has left the prefix to the network's router advertisements.
            Some(grant) if is_link_local(grant.address) => Ipv6::Automatic,
            Some(grant) => Ipv6::Static {
                address: address_of(grant),
                gateway: Some(gateway_of(grant)),
            },
        };
    }
    for (grant, is_wanted) in [(ipv4, settings.learn_dns4), (ipv6, settings.learn_dns6)] {
        let Some(grant) = grant.filter(|_| is_wanted) else {
            continue;
        };
        for server in grant.dns_servers.iter().take(MOST_DNS_SERVERS) {
            if !server.is_unspecified() && !settings.dns_servers.contains(server) {
                settings.dns_servers.push(*server);
            }
        }
    }
    let least_mtu = match ipv6 {
        Some(_) => LEAST_IPV6_MTU,
        None => LEAST_IPV4_MTU,
    };
    let mtus = [ipv4, ipv6].into_iter().filter_map(|grant| grant?.mtu);
    let granted_mtu = mtus.filter(|mtu| *mtu >= LEAST_IPV4_MTU).min();
    let granted_mtu = granted_mtu.map(|mtu| mtu.clamp(least_mtu, GREATEST_MTU));
    settings.mtu = settings.mtu.or(granted_mtu);
    settings
}

fn address_of(grant: &Grant) -> LinkAddress {
    let bits = if grant.address.is_ipv4() { 32 } else { 128 };
    let is_sound = (SHORTEST_PREFIX..=bits).contains(&grant.prefix);
    LinkAddress {
        address: grant.address,
        prefix: if is_sound { grant.prefix } else { bits },
    }
}

fn gateway_of(grant: &Grant) -> IpAddr {
    let is_sound = |gateway: &IpAddr| {
        gateway.is_ipv4() == grant.address.is_ipv4()
            && *gateway != grant.address
            && !(gateway.is_unspecified() || gateway.is_loopback() || gateway.is_multicast())
    };
    let dummy = match grant.address {
        IpAddr::V4(_) => DUMMY_IPV4_GATEWAY.into(),
        IpAddr::V6(_) => DUMMY_IPV6_GATEWAY.into(),
    };
    grant.gateway.filter(is_sound).unwrap_or(dummy)
}

fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grant(address: &str, prefix: u8, mtu: u32) -> Grant {
        Grant {
            address: address.parse().unwrap(),
            prefix,
            gateway: None,
            dns_servers: vec![address.parse().unwrap()],
            mtu: Some(mtu),
        }
    }

    #[test]
    fn nonsense_from_the_modem_is_made_harmless() {
        let grants = [grant("10.0.0.2", 0, 600), grant("2001:db8::2", 200, 0)];
        let settings = interface_for(Settings::new(""), "wwan0", &grants);
        let host = |address: &str, prefix| LinkAddress {
            address: address.parse().unwrap(),
            prefix,
        };
        let ipv4 = Ipv4::Static {
            address: host("10.0.0.2", 32),
            gateway: Some(DUMMY_IPV4_GATEWAY.into()),
        };
        let ipv6 = Ipv6::Static {
            address: host("2001:db8::2", 128),
            gateway: Some(DUMMY_IPV6_GATEWAY.into()),
        };
        assert_eq!(settings.ipv4, ipv4);
        assert_eq!(settings.ipv6, ipv6);
        assert_eq!(settings.mtu, Some(LEAST_IPV6_MTU));
    }

    #[test]
    fn a_link_local_address_leaves_ipv6_to_the_routers() {
        let settings = interface_for(Settings::new(""), "wwan0", &[grant("fe80::2", 64, 1400)]);
        assert_eq!(settings.ipv4, Ipv4::Off);
        assert_eq!(settings.ipv6, Ipv6::Automatic);
    }

    #[test]
    fn the_users_settings_come_first() {
        let wanted = Settings {
            ipv6: Ipv6::Off,
            mtu: Some(1300),
            learn_dns4: false,
            ..Settings::new("")
        };
        let grants = [grant("10.0.0.2", 30, 1400), grant("2001:db8::2", 64, 1400)];
        let settings = interface_for(wanted, "wwan0", &grants);
        assert_eq!(settings.ipv6, Ipv6::Off);
        assert_eq!(settings.mtu, Some(1300));
        assert!(settings.dns_servers.is_empty());
    }
}
