//! The kernel's switches for one interface.

use std::{fs, io};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sysctl {
    family: &'static str,
    pub name: &'static str,
}

pub const ARP_IGNORE: Sysctl = Sysctl {
    family: "ipv4",
    name: "arp_ignore",
};
pub const ARP_ANNOUNCE: Sysctl = Sysctl {
    family: "ipv4",
    name: "arp_announce",
};
pub const RP_FILTER: Sysctl = Sysctl {
    family: "ipv4",
    name: "rp_filter",
};
pub const ACCEPT_RA: Sysctl = Sysctl {
    family: "ipv6",
    name: "accept_ra",
};
/// All that are ever changed.
pub const ALL: [Sysctl; 4] = [ARP_IGNORE, ARP_ANNOUNCE, RP_FILTER, ACCEPT_RA];

impl Sysctl {
    pub fn path(self, interface: &str) -> String {
        format!(
            "/proc/sys/net/{}/conf/{interface}/{}",
            self.family, self.name
        )
    }

    pub fn get(self, interface: &str) -> Option<i32> {
        fs::read_to_string(self.path(interface))
            .ok()?
            .trim()
            .parse()
            .ok()
    }

    pub fn set(self, interface: &str, value: i32) -> io::Result<()> {
        fs::write(self.path(interface), value.to_string())
    }
}

/// Whether the interface drops packets that it is not the best route back for. The larger of two switches counts.
pub fn filters_strictly(interface: &str) -> bool {
    RP_FILTER.get("all").max(RP_FILTER.get(interface)) == Some(1)
}
