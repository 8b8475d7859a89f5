//! How an interface is to be configured.

use std::net::IpAddr;
use std::time::Duration;

use commsdat::iap::fields::Route as StaticRoute;

use super::LinkAddress;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ipv4 {
    Off,
    Dhcp,
    Static {
        address: LinkAddress,
        gateway: Option<IpAddr>,
    },
    /// The interface is point-to-point and has its address already, as pppd leaves it.
    Given,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ipv6 {
    Off,
    /// By router advertisement, and by DHCPv6 if the routers ask for that.
    Automatic,
    Static {
        address: LinkAddress,
        gateway: Option<IpAddr>,
    },
}

/// Where the frames of a VLAN interface go.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vlan {
    pub parent: String,
    pub id: u16,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub interface: String,
    /// If set, the interface is made when the link starts and removed after it.
    pub vlan: Option<Vlan>,
    pub ipv4: Ipv4,
    pub ipv6: Ipv6,
    /// A route that names no gateway goes by the link's own, or straight onto a link that has none.
    pub routes: Vec<StaticRoute>,
    /// The interface's MTU. It overrides any that the network names.
    pub mtu: Option<u32>,
    /// Whether the interface may use ARP. Some modems answer none.
    pub arp: bool,
    /// Whether the link outlasts a loss of its carrier, for a bearer that judges that itself.
    pub ignore_carrier_loss: bool,
    /// Whether a lease still holds when the link starts again. A modem's ends with its data call.
    pub lease_outlives_link: bool,
    /// These go before any that are learnt.
    pub dns_servers: Vec<IpAddr>,
    /// Whether to use the servers and domains that DHCP names.
    pub learn_dns4: bool,
    /// Whether to use those that routers advertise and DHCPv6 names.
    pub learn_dns6: bool,
    /// What to call this device in DHCP.
    pub host_name: Option<String>,
    /// How long the interface may take to appear and to gain its carrier, if it has to be waited
    /// for.
    pub wait_for_interface: Duration,
}

impl Settings {
    /// The interface that must be there before the link can start.
    pub fn hardware(&self) -> &str {
        self.vlan
            .as_ref()
            .map_or(&self.interface, |vlan| &vlan.parent)
    }

    /// Everything from the network.
    pub fn new(interface: impl Into<String>) -> Self {
        Self {
            interface: interface.into(),
            vlan: None,
            ipv4: Ipv4::Dhcp,
            ipv6: Ipv6::Automatic,
            routes: Vec::new(),
            mtu: None,
            arp: true,
            ignore_carrier_loss: false,
            lease_outlives_link: true,
            dns_servers: Vec::new(),
            learn_dns4: true,
            learn_dns6: true,
            host_name: None,
            wait_for_interface: Duration::ZERO,
        }
    }
}
