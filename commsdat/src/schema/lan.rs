//! LAN bearers and services, and the fields that other bearers and services share with them.

use super::{Field as F, Kind, Table};

/// What every bearer has.
pub const BEARER: &[F] = &[
    F::uint("LastSocketActivityTimeout", "Seconds to stay up with sockets but no traffic; -1 for ever").live(),
    F::uint("LastSocketClosedTimeout", "Seconds to stay up with clients but no sockets; -1 for ever").live(),
    F::uint("LastSessionClosedTimeout", "Seconds to stay up with no clients; -1 for ever").live(),
    F::up_to("Mtu", 65_535, "The largest packet in bytes; unset or 0 for the link's own").live(),
    F::short("IfName", "Symbian's link protocol module"),
    F::new("BearerTechnology", Kind::Bearers, "How the bearer carries data"),
];

/// What every service has.
pub const IP: &[F] = &[
    F::medium("IfNetworks", "The protocols to run: `ip`, `ip6` or `ip,ip6`").live(),
    F::address("IpAddr", "The static address").live(),
    F::address("IpNetMask", "The static netmask").live(),
    F::address("IpNameServer1", "The first static IPv4 DNS server").live(),
    F::address("IpNameServer2", "The second static IPv4 DNS server").live(),
    F::flag("Ip6DNSAddrFromServer", "Whether the network names the IPv6 DNS servers").not_null().or_flag(true).live(),
    F::address("Ip6NameServer1", "The first static IPv6 DNS server").live(),
    F::address("Ip6NameServer2", "The second static IPv6 DNS server").live(),
    F::long("Routes", "Static routes, separated by spaces: `CIDR` or `CIDR,GATEWAY`").live(),
    F::short("IpAddrLeaseValidFrom", "Start of the lease; a live connection reports its own"),
    F::short("IpAddrLeaseValidTo", "End of the lease; a live connection reports its own"),
    F::short("ConfigDaemonManagerName", "Symbian's address configuration plug-in"),
    F::short("ConfigDaemonName", "Symbian's address configuration daemon"),
    F::flag("EnableLLMNR", "Link-local name resolution"),
];

/// What makes a LAN service a Wi-Fi network.
const WIFI: &[F] = &[
    F::medium("Ssid", "The Wi-Fi network's name, with `\\xNN` for any byte").live(),
    F::medium("Passphrase", "Its passphrase").secret().live(),
    F::short("Eap", "The 802.1X method: `peap` or `tls`").live(),
    F::medium("IfAuthName", "The 802.1X user name").live(),
    F::medium("IfAuthPass", "The password for PEAP, or of the private key").secret().live(),
    F::long("CaFile", "The file of the authority for the login server").live(),
    F::medium("ServerName", "The name in that server's certificate").live(),
    F::flag("AnyServer", "Whether those two may be left out").live(),
    F::long("CertFile", "The file of the device's certificate").live(),
    F::long("KeyFile", "The file of its private key").live(),
];

pub const ADDRESS_FROM_SERVER: F =
    F::flag("IpAddrFromServer", "Whether the network assigns the address").also(&["IpAddrFormServer"]).live();
pub const DNS_FROM_SERVER: F = F::flag("IpDNSAddrFromServer", "Whether the network names the IPv4 DNS servers").live();
pub const GATEWAY: F = F::address("IpGateway", "The static gateway").live();

pub static LAN_BEARER: Table = Table::new("LANBearer", "A network interface", &[&[
    F::short("Device", "The interface, such as `eth0`").live(),
    F::up_to("Vlan", 4094, "The VLAN on that interface; unset or 0 for untagged frames").live(),
    F::short("Country", "The two letters of the country whose Wi-Fi rules apply").live(),
], BEARER, &[
    F::short("Agent", "Symbian's connection agent"),
    F::short("LDDName", "Symbian's logical device driver"),
    F::short("LDDFilename", "The file of that driver"),
    F::short("PDDName", "Symbian's physical device driver"),
    F::short("PDDFilename", "The file of that driver"),
    F::short("PacketDriverName", "Symbian's packet driver"),
]]);

pub static LAN_SERVICE: Table = Table::new("LANService", "The addresses to use on a LAN", &[&[
    ADDRESS_FROM_SERVER.not_null(),
    DNS_FROM_SERVER.not_null(),
    GATEWAY,
    F::short("Ip6Addr", "The static IPv6 address with its prefix length, such as `2001:db8::2/64`").live(),
    F::address("Ip6Gateway", "The static IPv6 gateway").live(),
], IP, WIFI, &[
    F::new("LanServiceExtensionTableName", Kind::TableName, "The table of further settings, such as Wi-Fi's").live(),
    F::new("LanServiceExtensionTableRecordId", Kind::TypedLink("LanServiceExtensionTableName"), "Those settings").live(),
]]);
