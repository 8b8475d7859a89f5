//! The kernel's settings for one interface, under `/proc/sys/net`.

use std::{fs, io};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sysctl {
    folder: &'static str,
    pub name: &'static str,
}

pub const ARP_IGNORE: Sysctl = Sysctl::new("ipv4/conf", "arp_ignore");
pub const ARP_ANNOUNCE: Sysctl = Sysctl::new("ipv4/conf", "arp_announce");
pub const RP_FILTER: Sysctl = Sysctl::new("ipv4/conf", "rp_filter");
pub const ACCEPT_RA: Sysctl = Sysctl::new("ipv6/conf", "accept_ra");
pub const HOP_LIMIT: Sysctl = Sysctl::new("ipv6/conf", "hop_limit");
pub const REACHABLE_TIME: Sysctl = Sysctl::new("ipv6/neigh", "base_reachable_time_ms");
pub const RETRANSMIT_TIME: Sysctl = Sysctl::new("ipv6/neigh", "retrans_time_ms");
/// All that are ever changed.
pub const ALL: [Sysctl; 7] = [
    ARP_IGNORE,
    ARP_ANNOUNCE,
    RP_FILTER,
    ACCEPT_RA,
    HOP_LIMIT,
    REACHABLE_TIME,
    RETRANSMIT_TIME,
];

/// `arp_ignore`: answer only for the addresses of the interface that was asked.
pub const ANSWER_FOR_OWN_ADDRESSES: i32 = 1;
/// `arp_announce`: ask only from an address of the interface that asks.
pub const ASK_FROM_OWN_ADDRESS: i32 = 2;
/// `rp_filter`: take a packet only on the interface that a reply would leave by.
const STRICT_FILTER: i32 = 1;
/// `rp_filter`: take a packet if any route leads back to its source.
pub const LOOSE_FILTER: i32 = 2;

impl Sysctl {
    const fn new(folder: &'static str, name: &'static str) -> Self {
        Self { folder, name }
    }

    pub fn path(self, interface: &str) -> String {
        format!("/proc/sys/net/{}/{interface}/{}", self.folder, self.name)
    }

    pub fn get(self, interface: &str) -> Option<i32> {
        let text = fs::read_to_string(self.path(interface)).ok()?;
        text.trim().parse().ok()
    }

    pub fn set(self, interface: &str, value: i32) -> io::Result<()> {
        fs::write(self.path(interface), value.to_string())
    }
}

/// Whether the interface drops packets that it is not the best route back for.
pub fn filters_strictly(interface: &str) -> bool {
    // The kernel goes by the larger of the two.
    RP_FILTER.get("all").max(RP_FILTER.get(interface)) == Some(STRICT_FILTER)
}
