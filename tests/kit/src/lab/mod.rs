//! The network lab: a device with two uplinks, made of namespaces that have no way out.
//!
//! ```text
//!            ┌─ wan0 ── uplink0: router 10.10.0.1, dnsmasq, its own copy of the server
//!   device ──┤
//!            └─ wan1 ── uplink1: router 10.10.1.1, dnsmasq, its own copy of the server
//! ```
//!
//! The server has the same address and name behind both uplinks and says which one it was reached
//! through. The device's interfaces start down and unconfigured. Every lab is private, so tests run
//! in parallel. It needs root.

mod capture;
pub mod gateway;
mod host;
mod ping;
pub mod rig;
mod server;
mod uplink;

use std::net::{Ipv4Addr, Ipv6Addr};

pub use capture::{Capture, Packet};
pub use host::Host;
pub use ping::Pings;
pub use server::{ECHO_PORT, GREETING_PORT, HTTP_PORT};
pub use smoltcp::wire::DhcpMessageType;
pub use uplink::Uplink;

use crate::{Service, ServiceBuilder, wait_until};

pub const SERVER: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
pub const SERVER6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0xffff, 0, 0, 0, 0, 1);
/// Has an A record, and an AAAA record in a lab with IPv6.
pub const SERVER_NAME: &str = "server.lab";

#[derive(Clone, Copy, Debug, Default)]
pub struct Layout {
    /// Both routers are 10.10.0.1/24, as two routers out of the box would be. Their leases differ.
    pub same_subnet: bool,
    /// The routers advertise 2001:db8:N::/64 and themselves as DNS servers.
    pub ipv6: bool,
}

pub struct Lab {
    pub uplinks: [Uplink; 2],
    pub device: Host,
}

impl Default for Lab {
    fn default() -> Self {
        Self::with(Layout::default())
    }
}

impl Lab {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn with(layout: Layout) -> Self {
        let device = Host::with_private_files();
        let uplinks = [0, 1].map(|number| Uplink::new(number, layout, &device));
        Self { uplinks, device }
    }

    /// Starts a service in the device.
    #[track_caller]
    pub fn serve(&self, builder: ServiceBuilder) -> Service {
        builder.wrapper(self.device.wrapper()).start()
    }

    /// Configures both interfaces as another network manager would, with `wan0` as the better
    /// default route.
    pub fn configure_by_hand(&self) {
        for (uplink, metric) in self.uplinks.iter().zip([100, 200]) {
            let Uplink {
                interface,
                static_address,
                gateway,
                ..
            } = uplink;
            self.device.ip(&format!(
                "link set {interface} up
                 address add {static_address}/24 dev {interface}
                 route add default via {gateway} dev {interface} metric {metric}"
            ));
            wait_until("the carrier", || {
                self.device
                    .ip(&format!("link show {interface}"))
                    .contains("state UP")
            });
        }
    }
}
