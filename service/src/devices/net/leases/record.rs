//! A lease as one line of text, and how old it is when it is read again.
//!
//! The line holds the server's own message, so that a stored lease passes the same checks as a new
//! one and loses no option.

use std::fmt;
use std::time::{Duration, Instant, SystemTime};

use crate::base::boot::boot_id;
use crate::base::hex::{from_hex, to_hex};
use crate::devices::net::notes;

/// The present, by each of the ways that a device has of telling it.
pub struct Clocks {
    pub boot_id: String,
    pub uptime: Duration,
    /// Since 1970. On a device with no clock it may be any time before the true one.
    pub wall: Duration,
}

impl Clocks {
    pub fn now() -> Self {
        Self {
            boot_id: boot_id(),
            uptime: notes::uptime(),
            wall: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub interface: String,
    /// The boot in which the lease was granted.
    pub boot_id: String,
    /// When in that boot it began.
    pub uptime: Duration,
    /// When it began by the wall clock. Only a clean stop writes this, since only then is it known
    /// that no renewal followed.
    pub wall: Option<Duration>,
    /// It was given back, so its address is no more than a wish.
    pub released: bool,
    /// The hardware address that it came from. Only DHCP for IPv4 needs that.
    pub next_hop: Option<[u8; 6]>,
    /// The server's DHCPACK, or its DHCPv6 Reply.
    pub message: Vec<u8>,
}

impl Record {
    pub fn parse(line: &str) -> Option<Self> {
        let mut words = line.split_whitespace();
        let interface = words.next()?.to_owned();
        let fields: Vec<_> = words.filter_map(|word| word.split_once('=')).collect();
        let field = |wanted: &str| {
            let (_, value) = fields
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(wanted))?;
            Some(*value)
        };
        Some(Self {
            interface,
            boot_id: field("boot")?.to_ascii_lowercase(),
            uptime: Duration::from_millis(field("uptime")?.parse().ok()?),
            wall: field("clock")
                .and_then(|seconds| seconds.parse().ok())
                .map(Duration::from_secs),
            released: field("released").is_some(),
            next_hop: field("via").and_then(|hex| from_hex(hex)?.try_into().ok()),
            message: from_hex(field("ack")?)?,
        })
    }

    /// The latest moment at which the lease can have begun.
    pub fn began(&self) -> Option<Instant> {
        notes::ago(self.age(&Clocks::now()))
    }

    /// The least age that the lease can have. Within one boot that is its exact age. After a reboot
    /// it is at least as old as the boot, and older if the wall clock says so.
    pub fn age(&self, now: &Clocks) -> Duration {
        if self.boot_id == now.boot_id {
            return now.uptime.saturating_sub(self.uptime);
        }
        let by_wall_clock = self
            .wall
            .map_or(Duration::ZERO, |wall| now.wall.saturating_sub(wall));
        now.uptime.max(by_wall_clock)
    }
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} boot={} uptime={}",
            self.interface,
            self.boot_id,
            self.uptime.as_millis()
        )?;
        if let Some(wall) = self.wall {
            write!(f, " clock={}", wall.as_secs())?;
        }
        if self.released {
            write!(f, " released=yes")?;
        }
        if let Some(next_hop) = self.next_hop {
            write!(f, " via={}", to_hex(next_hop))?;
        }
        write!(f, " ack={}", to_hex(&self.message))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn record() -> Record {
        Record {
            interface: "eth0".into(),
            boot_id: "first".into(),
            uptime: 100 * SECOND,
            wall: None,
            released: false,
            next_hop: Some([2; 6]),
            message: vec![2, 1, 6, 0],
        }
    }

    fn age(record: &Record, boot_id: &str, uptime: u32, wall: u32) -> u64 {
        let now = Clocks {
            boot_id: boot_id.into(),
            uptime: uptime * SECOND,
            wall: wall * SECOND,
        };
        record.age(&now).as_secs()
    }

    #[test]
    fn within_a_boot_the_wall_clock_does_not_matter() {
        let stopped = Record {
            wall: Some(5000 * SECOND),
            ..record()
        };
        assert_eq!(age(&stopped, "first", 130, 0), 30);
        assert_eq!(age(&stopped, "first", 130, 900_000), 30);
    }

    #[test]
    fn after_a_reboot_a_lease_is_as_old_as_the_boot_unless_the_clock_knows_better() {
        assert_eq!(age(&record(), "second", 20, 900_000), 20);
        let stopped = Record {
            wall: Some(5000 * SECOND),
            ..record()
        };
        assert_eq!(age(&stopped, "second", 20, 5600), 600);
        assert_eq!(age(&stopped, "second", 20, 20), 20);
    }

    #[test]
    fn a_line_reads_the_same_in_any_case_and_not_at_all_if_it_is_cut() {
        let record = record();
        let line = record.to_string();
        let shouted = format!("  eth0\t{}\r", line["eth0".len()..].to_uppercase());
        assert_eq!(Record::parse(&shouted), Some(record));
        assert_eq!(Record::parse(&line[..line.len() - 3]), None);
    }
}
