//! The settings of a LAN's addresses, gateways and DNS servers, each of which spans several fields.

use std::net::{IpAddr, Ipv4Addr};

use comms_protocol::connection::LinkAddress;
use comms_protocol::{Result, error};

use super::changes::Changes;
use super::key::Given;
use super::parse::{self, NONE};
use super::records::Records;
use crate::{Record, Value};

const IPV4_SERVERS: [&str; 2] = ["IpNameServer1", "IpNameServer2"];
const IPV6_SERVERS: [&str; 2] = ["Ip6NameServer1", "Ip6NameServer2"];

/// Reads a list of addresses, each as `ADDRESS/PREFIX`, `ADDRESS/NETMASK` or `ADDRESS NETMASK`.
pub fn parse_addresses(text: &str) -> Result<Vec<String>> {
    let mut addresses = Vec::new();
    let mut items = parse::items(text).peekable();
    while let Some(item) = items.next() {
        let netmask = items.next_if(|next| !item.contains('/') && next.starts_with("255."));
        let address = match netmask {
            Some(netmask) => parse::cidr(&format!("{item}/{netmask}"))?,
            None => parse::cidr(item)?,
        };
        if !parse::is_unicast(address.address) {
            return Err(error!(
                Argument,
                "that cannot be the address of an interface"
            ));
        }
        addresses.push(address.to_string());
    }
    Ok(addresses)
}

pub fn parse_hosts(text: &str) -> Result<Vec<String>> {
    if text.eq_ignore_ascii_case(NONE) {
        return Ok(vec![NONE.to_owned()]);
    }
    parse::items(text)
        .map(|item| Ok(parse::ip_address(item)?.to_string()))
        .collect()
}

/// A list's values for IPv4, and those for IPv6.
struct ByVersion<T> {
    v4: Vec<T>,
    v6: Vec<T>,
}

impl<T: Copy> ByVersion<T> {
    fn sort(values: Vec<T>, address: fn(T) -> IpAddr, key: &str, most: usize) -> Result<Self> {
        let (v4, v6): (Vec<T>, Vec<T>) = values.iter().partition(|it| address(**it).is_ipv4());
        if v4.len() > most || v6.len() > most {
            return Err(error!(
                Argument,
                "an access point takes at most {most} --{key} for each of IPv4 and IPv6"
            ));
        }
        Ok(Self { v4, v6 })
    }
}

fn given_hosts(given: &Given, key: &str, most: usize) -> Result<ByVersion<IpAddr>> {
    let hosts = given
        .items(key)
        .filter(|item| *item != NONE)
        .map(parse::ip_address);
    ByVersion::sort(hosts.collect::<Result<_>>()?, |host| host, key, most)
}

fn text_or_null(value: Option<&impl ToString>) -> Value {
    value.map(ToString::to_string).into()
}

/// `dhcp` and `address` together replace all the addresses. Only `dhcp` also goes back to the
/// network's DNS servers, so a link that is renumbered keeps what `dns` said.
pub fn write_addresses(given: &Given, changes: &mut Changes) -> Result<()> {
    let addresses = given.items("address").map(parse::cidr);
    let addresses = addresses.collect::<Result<_>>()?;
    let addresses = ByVersion::sort(addresses, |it: LinkAddress| it.address, "address", 1)?;
    let v4 = addresses.v4.first();
    let dhcp = given.is_yes("dhcp");
    if dhcp && v4.is_some() {
        return Err(error!(
            Argument,
            "give --dhcp or an IPv4 --address, not both"
        ));
    }
    let has_ipv4 = dhcp || v4.is_some();
    let service = &mut changes.service;
    service.put("IfNetworks", if has_ipv4 { "ip,ip6" } else { "ip6" });
    service.put("IpAddrFromServer", v4.is_none());
    service.put("IpAddr", v4.map(|it| it.address.to_string()));
    service.put(
        "IpNetMask",
        v4.map(|it| parse::netmask_of(it.prefix).to_string()),
    );
    service.put("Ip6Addr", text_or_null(addresses.v6.first()));
    if dhcp {
        service.put("IpDNSAddrFromServer", true);
        service.put("Ip6DNSAddrFromServer", true);
    } else if v4.is_some() {
        service.put("IpDNSAddrFromServer", false);
    }
    Ok(())
}

pub fn write_gateways(given: &Given, changes: &mut Changes) -> Result<()> {
    let gateways = given_hosts(given, "gateway", 1)?;
    if given.items("gateway").any(|item| item == NONE) {
        changes
            .service
            .put("IpGateway", Ipv4Addr::UNSPECIFIED.to_string());
        changes.service.put("Ip6Gateway", Value::Null);
    }
    if let Some(gateway) = gateways.v4.first() {
        changes.service.put("IpGateway", gateway.to_string());
    }
    if let Some(gateway) = gateways.v6.first() {
        changes.service.put("Ip6Gateway", gateway.to_string());
    }
    Ok(())
}

pub fn write_dns(given: &Given, changes: &mut Changes) -> Result<()> {
    let servers = given_hosts(given, "dns", IPV4_SERVERS.len())?;
    let service = &mut changes.service;
    service.put("IpDNSAddrFromServer", false);
    service.put("Ip6DNSAddrFromServer", false);
    for (index, field) in IPV4_SERVERS.into_iter().enumerate() {
        let server = servers.v4.get(index).copied();
        service.put(
            field,
            server.unwrap_or(Ipv4Addr::UNSPECIFIED.into()).to_string(),
        );
    }
    for (index, field) in IPV6_SERVERS.into_iter().enumerate() {
        service.put(field, text_or_null(servers.v6.get(index)));
    }
    Ok(())
}

/// An address field. Files write all zeros for one that is not set.
pub fn host(service: Record<'_>, field: &str) -> Option<IpAddr> {
    let address: IpAddr = service.text(field)?.trim().parse().ok()?;
    (!address.is_unspecified()).then_some(address)
}

/// Whether a service runs `ip` or `ip6`.
pub fn runs(service: Record<'_>, protocol: &str) -> bool {
    parse::items(service.text("IfNetworks").unwrap_or("ip,ip6"))
        .any(|word| word.eq_ignore_ascii_case(protocol))
}

pub fn uses_dhcp(service: Record<'_>) -> bool {
    runs(service, "ip") && service.bool("IpAddrFromServer") != Some(false)
}

/// The static IPv4 address that is in effect, if there is one that can be read.
pub fn static_ipv4(service: Record<'_>) -> Option<LinkAddress> {
    if !runs(service, "ip") || uses_dhcp(service) {
        return None;
    }
    let IpAddr::V4(address) = host(service, "IpAddr")? else {
        return None;
    };
    let prefix = match host(service, "IpNetMask") {
        Some(IpAddr::V4(netmask)) => parse::prefix_of(netmask)?,
        Some(IpAddr::V6(_)) => return None,
        // With no netmask, the address's class decides.
        None => match address.octets() {
            [..128, ..] => 8,
            [128..192, ..] => 16,
            _ => 24,
        },
    };
    Some(LinkAddress {
        address: address.into(),
        prefix,
    })
}

/// The static IPv6 address that is in effect, if there is one that can be read.
pub fn static_ipv6(service: Record<'_>) -> Option<LinkAddress> {
    const USUAL_PREFIX: u8 = 64;
    let text = service.text("Ip6Addr").filter(|_| runs(service, "ip6"))?;
    let address = match host(service, "Ip6Addr") {
        Some(address) => LinkAddress {
            address,
            prefix: USUAL_PREFIX,
        },
        None => parse::cidr(text).ok()?,
    };
    address.address.is_ipv6().then_some(address)
}

/// Each static address that is in effect, with its gateway.
pub fn static_addresses(service: Record<'_>) -> Vec<(LinkAddress, Option<IpAddr>)> {
    let mut found = Vec::new();
    for (address, field) in [
        (static_ipv4(service), "IpGateway"),
        (static_ipv6(service), "Ip6Gateway"),
    ] {
        if let Some(address) = address {
            // The device's own address stands for no gateway.
            let gateway = host(service, field).filter(|gateway| *gateway != address.address);
            found.push((address, gateway));
        }
    }
    found
}

/// The DNS servers that the record names and that are in effect.
pub fn dns_servers(service: Record<'_>) -> Vec<IpAddr> {
    let is_off = |field| service.bool(field) == Some(false);
    let mut fields = Vec::new();
    if runs(service, "ip") && (is_off("IpDNSAddrFromServer") || !uses_dhcp(service)) {
        fields.extend(IPV4_SERVERS);
    }
    if runs(service, "ip6") && (is_off("Ip6DNSAddrFromServer") || static_ipv6(service).is_some()) {
        fields.extend(IPV6_SERVERS);
    }
    fields
        .into_iter()
        .filter_map(|field| host(service, field))
        .collect()
}

/// Every DNS server that the record names, in effect or not.
pub fn named_dns_servers(service: Record<'_>) -> Vec<IpAddr> {
    let fields = IPV4_SERVERS.into_iter().chain(IPV6_SERVERS);
    fields.filter_map(|field| host(service, field)).collect()
}

/// Whether a service runs the IP version of an address.
pub fn runs_version_of(service: Record<'_>, address: IpAddr) -> bool {
    runs(service, if address.is_ipv4() { "ip" } else { "ip6" })
}

/// Whether the network's own DNS servers are refused for both IP versions, as only `--dns` does.
pub fn declines_dns(service: Record<'_>) -> bool {
    ["IpDNSAddrFromServer", "Ip6DNSAddrFromServer"]
        .iter()
        .all(|field| service.bool(field) == Some(false))
}

fn list(items: impl Iterator<Item = impl ToString>) -> Option<String> {
    let items: Vec<_> = items.map(|item| item.to_string()).collect();
    (!items.is_empty()).then(|| items.join(" "))
}

pub fn read_dhcp(records: &Records<'_>) -> Option<String> {
    uses_dhcp(records.service?).then(|| "yes".to_owned())
}

pub fn read_addresses(records: &Records<'_>) -> Option<String> {
    list(
        static_addresses(records.service?)
            .iter()
            .map(|(address, _)| address),
    )
}

pub fn read_gateways(records: &Records<'_>) -> Option<String> {
    list(
        static_addresses(records.service?)
            .iter()
            .filter_map(|(_, gateway)| *gateway),
    )
}

pub fn read_dns(records: &Records<'_>) -> Option<String> {
    let service = records.service?;
    list(dns_servers(service).iter()).or_else(|| declines_dns(service).then(|| NONE.to_owned()))
}
