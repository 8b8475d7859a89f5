//! How an interface is to be configured.

use std::net::IpAddr;
use std::time::Duration;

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
    /// By router advertisement.
    Automatic,
    Static {
        address: LinkAddress,
        gateway: Option<IpAddr>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub interface: String,
    pub ipv4: Ipv4,
    pub ipv6: Ipv6,
    /// These go before any that are learnt.
    pub dns_servers: Vec<IpAddr>,
    /// Whether to use the servers and domains that DHCP names.
    pub learn_dns4: bool,
    /// Whether to use those that routers advertise.
    pub learn_dns6: bool,
    /// What to call this device in DHCP.
    pub host_name: Option<String>,
    /// How long the interface may take to appear and to gain its carrier, if it has to be waited for.
    pub wait_for_interface: Duration,
}

impl Settings {
    /// Everything from the network.
    pub fn new(interface: impl Into<String>) -> Self {
        Self {
            interface: interface.into(),
            ipv4: Ipv4::Dhcp,
            ipv6: Ipv6::Automatic,
            dns_servers: Vec::new(),
            learn_dns4: true,
            learn_dns6: true,
            host_name: None,
            wait_for_interface: Duration::ZERO,
        }
    }
}
