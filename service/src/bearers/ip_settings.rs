//! The address and name-server fields, which every kind of service record has.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use comms_protocol::{Error, ErrorKind, Result};
use commsdat::iap::fields;
use commsdat::{Database, Record};

use super::link::{RecordLink, Records};
use crate::devices::net::{Ipv4, Ipv6, LinkAddress, Settings, Vlan, classful_prefix};

/// The settings for the LAN access point with this id and these records.
pub fn for_lan(database: &Database, id: u32, records: &Records) -> Result<Settings> {
    let bearer = find(database, &records.bearer)?;
    let service = find(database, &records.service)?;
    let unset = || invalid(&bearer, "Device", "is not set");
    let device = bearer.text("Device").ok_or_else(unset)?;
    let interface = fields::interface(bearer).ok_or_else(unset)?;
    let mut settings = for_interface(&service, &interface, protocols(&service)?)?;
    settings.vlan = fields::vlan(bearer).map(|id| Vlan {
        parent: device.trim().to_owned(),
        id,
    });
    settings.mtu = fields::mtu(bearer);
    settings.lease_outlives_link = true;
    let network = database
        .record("IAP", id)
        .and_then(|iap| iap.link("IAPNetwork"));
    settings.host_name = network
        .and_then(|network| network.text("HostName"))
        .map(str::to_owned);
    Ok(settings)
}

/// The addresses, routes and servers that any kind of service record asks for.
pub fn for_interface(
    service: &Record<'_>,
    interface: &str,
    (ipv4_wanted, ipv6_wanted): (bool, bool),
) -> Result<Settings> {
    let from_server = |field| service.bool(field).unwrap_or(true);
    let learn_dns4 = from_server("IpDNSAddrFromServer");
    let learn_dns6 = from_server("Ip6DNSAddrFromServer");

    let mut settings = Settings {
        learn_dns4,
        learn_dns6,
        routes: fields::routes(*service)?,
        lease_outlives_link: false,
        ..Settings::new(interface)
    };
    settings.ipv4 = match (ipv4_wanted, from_server("IpAddrFromServer")) {
        (false, _) => Ipv4::Off,
        (true, true) => Ipv4::Dhcp,
        (true, false) => static_ipv4(service)?,
    };
    settings.ipv6 = if ipv6_wanted {
        ipv6(service)?
    } else {
        Ipv6::Off
    };
    // With a static address there is no server to name the others.
    let fixed4 = ipv4_wanted && (!learn_dns4 || settings.ipv4 != Ipv4::Dhcp);
    let fixed6 = ipv6_wanted && (!learn_dns6 || settings.ipv6 != Ipv6::Automatic);
    let mut server_fields = Vec::new();
    if fixed4 {
        server_fields.extend(["IpNameServer1", "IpNameServer2"]);
    }
    if fixed6 {
        server_fields.extend(["Ip6NameServer1", "Ip6NameServer2"]);
    }
    for field in server_fields {
        settings
            .dns_servers
            .extend(address::<IpAddr>(service, field)?);
    }
    Ok(settings)
}

pub fn find<'a>(database: &'a Database, link: &RecordLink) -> Result<Record<'a>> {
    let missing = || {
        Error::new(
            ErrorKind::NotFound,
            format!("there is no {} record {}", link.table, link.id),
        )
    };
    database.record(&link.table, link.id).ok_or_else(missing)
}

fn invalid(record: &Record<'_>, field: &str, why: &str) -> Error {
    let value = record
        .text(field)
        .map(|text| format!(" {text:?}"))
        .unwrap_or_default();
    Error::new(
        ErrorKind::Argument,
        format!("{record}: {field}{value} {why}"),
    )
}

pub fn protocols(service: &Record<'_>) -> Result<(bool, bool)> {
    let text = service
        .text("IfNetworks")
        .unwrap_or("ip,ip6")
        .to_ascii_lowercase();
    let named = |protocol| text.split(',').any(|word| word.trim() == protocol);
    match (named("ip"), named("ip6")) {
        (false, false) => Err(invalid(service, "IfNetworks", "names neither ip nor ip6")),
        wanted => Ok(wanted),
    }
}

/// An address field. Files write all zeros for one that is not set.
pub fn address<A: FromStr + Into<IpAddr> + Copy>(
    record: &Record<'_>,
    field: &str,
) -> Result<Option<A>> {
    let Some(text) = record.text(field).map(str::trim) else {
        return Ok(None);
    };
    if text
        .parse()
        .is_ok_and(|address: IpAddr| address.is_unspecified())
    {
        return Ok(None);
    }
    text.parse()
        .map(Some)
        .map_err(|_| invalid(record, field, "is not an address of the right kind"))
}

fn static_ipv4(service: &Record<'_>) -> Result<Ipv4> {
    let unset = || {
        invalid(
            service,
            "IpAddr",
            "must be set, since IpAddrFromServer is FALSE",
        )
    };
    let local: Ipv4Addr = address(service, "IpAddr")?.ok_or_else(unset)?;
    let prefix = match address(service, "IpNetMask")?.map(Ipv4Addr::to_bits) {
        None => classful_prefix(local),
        Some(mask) if mask.leading_ones() == mask.count_ones() => mask.count_ones() as u8,
        Some(_) => return Err(invalid(service, "IpNetMask", "is not a netmask")),
    };
    // The device's own address stands for no gateway.
    let gateway = address::<Ipv4Addr>(service, "IpGateway")?
        .filter(|gateway| *gateway != local)
        .map(IpAddr::V4);
    Ok(Ipv4::Static {
        address: host_address(service, "IpAddr", local.into(), prefix)?,
        gateway,
    })
}

fn ipv6(service: &Record<'_>) -> Result<Ipv6> {
    let Some(text) = service.text("Ip6Addr").map(str::trim) else {
        return Ok(Ipv6::Automatic);
    };
    let (local, prefix) = text.split_once('/').unwrap_or((text, "64"));
    let (Ok(local), Ok(prefix @ 1..=128)) = (local.parse::<Ipv6Addr>(), prefix.parse()) else {
        return Err(invalid(
            service,
            "Ip6Addr",
            "is not an IPv6 address with a prefix length",
        ));
    };
    let gateway = address::<Ipv6Addr>(service, "Ip6Gateway")?.map(IpAddr::V6);
    Ok(Ipv6::Static {
        address: host_address(service, "Ip6Addr", local.into(), prefix)?,
        gateway,
    })
}

fn host_address(
    service: &Record<'_>,
    field: &str,
    address: IpAddr,
    prefix: u8,
) -> Result<LinkAddress> {
    if address.is_loopback()
        || address.is_multicast()
        || address.is_unspecified()
        || address == Ipv4Addr::BROADCAST
    {
        return Err(invalid(
            service,
            field,
            "cannot be the address of an interface",
        ));
    }
    Ok(LinkAddress { address, prefix })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(service: &[(&str, &str)]) -> Result<Settings> {
        let database = Database::new()
            .with("LANBearer", 1, &[("Device", "eth0")])
            .with("LANService", 1, service);
        let link = |table: &str| RecordLink {
            table: table.into(),
            id: 1,
        };
        for_lan(
            &database,
            1,
            &Records {
                service: link("LANService"),
                bearer: link("LANBearer"),
                location: None,
                chargecard: None,
            },
        )
    }

    #[test]
    fn servers_in_the_record_count_only_where_the_network_names_none() {
        let server = ("IpNameServer1", "192.0.2.53");
        assert_eq!(settings(&[server]).unwrap(), Settings::new("eth0"));
        let fixed = settings(&[
            server,
            ("IpNameServer2", "0.0.0.0"),
            ("IpDNSAddrFromServer", "FALSE"),
        ])
        .unwrap();
        assert_eq!(fixed.dns_servers, [IpAddr::from([192, 0, 2, 53])]);
        assert!(!(fixed.learn_dns4));
    }

    #[test]
    fn a_static_address_needs_no_netmask_and_no_gateway() {
        let fields = [
            ("IpAddrFromServer", "FALSE"),
            ("IpAddr", "192.0.2.9"),
            ("IpGateway", "192.0.2.9"),
        ];
        let address = LinkAddress {
            address: [192, 0, 2, 9].into(),
            prefix: 24,
        };
        assert_eq!(
            settings(&fields).unwrap().ipv4,
            Ipv4::Static {
                address,
                gateway: None
            }
        );
    }

    #[test]
    fn the_protocols_can_be_chosen() {
        assert_eq!(settings(&[("IfNetworks", "IP6 ")]).unwrap().ipv4, Ipv4::Off);
        assert_eq!(settings(&[("IfNetworks", "ip")]).unwrap().ipv6, Ipv6::Off);
    }

    #[test]
    fn a_wrong_field_is_named_with_its_value() {
        for (field, value) in [
            ("IpAddr", "127.0.0.1"),
            ("IpAddr", "2001:db8::1"),
            ("IpNetMask", "255.0.255.0"),
            ("Ip6Addr", "2001:db8::1/129"),
            ("IfNetworks", "ipx"),
        ] {
            let error = settings(&[
                ("IpAddrFromServer", "FALSE"),
                ("IpAddr", "192.0.2.9"),
                (field, value),
            ])
            .unwrap_err();
            assert!(
                error.message().contains(&format!("{field} {value:?}")),
                "{error}"
            );
        }
    }
}
