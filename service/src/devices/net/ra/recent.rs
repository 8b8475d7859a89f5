//! The last few advertisements, noted for the next run of the service.
//!
//! A router may take seconds to answer a solicitation. A run that adopts a link hears these again
//! instead, and so knows at once which addresses and routes are still right.

use std::net::Ipv6Addr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::base::hex::{from_hex, to_hex};
use crate::devices::net::notes;

/// Enough for the newest of each router, and for a few from before a renumbering.
const MAX_ADVERTISEMENTS: usize = 8;

pub struct Heard {
    pub router: Ipv6Addr,
    pub message: Vec<u8>,
    uptime: Duration,
}

impl Heard {
    pub fn when(&self) -> Option<Instant> {
        notes::ago(notes::uptime().saturating_sub(self.uptime))
    }

    fn parse(line: &str) -> Option<Self> {
        let mut words = line.split(' ');
        Some(Self {
            router: words.next()?.parse().ok()?,
            uptime: Duration::from_millis(words.next()?.parse().ok()?),
            message: from_hex(words.next()?)?,
        })
    }

    fn line(&self) -> String {
        format!(
            "{} {} {}",
            self.router,
            self.uptime.as_millis(),
            to_hex(&self.message)
        )
    }
}

pub struct Recent {
    /// The oldest is first.
    heard: Vec<Heard>,
    is_changed: bool,
    note: PathBuf,
}

impl Recent {
    pub fn new(note: PathBuf) -> Self {
        Self {
            heard: Vec::new(),
            is_changed: false,
            note,
        }
    }

    /// Reads what the earlier run noted, oldest first.
    pub fn load(&mut self) -> &[Heard] {
        let lines = notes::read(&self.note);
        self.heard = lines
            .iter()
            .filter_map(|line| Heard::parse(line))
            .take(MAX_ADVERTISEMENTS)
            .collect();
        &self.heard
    }

    pub fn push(&mut self, router: Ipv6Addr, message: &[u8]) {
        self.heard
            .retain(|old| old.router != router || old.message != message);
        if self.heard.len() == MAX_ADVERTISEMENTS {
            // A router whose lifetimes count down must not push out the last word of another.
            let own_oldest = self.heard.iter().position(|old| old.router == router);
            self.heard.remove(own_oldest.unwrap_or(0));
        }
        self.heard.push(Heard {
            router,
            message: message.to_vec(),
            uptime: notes::uptime(),
        });
        self.is_changed = true;
    }

    pub fn save(&mut self) {
        if std::mem::take(&mut self.is_changed) {
            let lines: Vec<_> = self.heard.iter().map(Heard::line).collect();
            notes::write(&self.note, &lines);
        }
    }
}
