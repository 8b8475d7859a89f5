//! The idle timers of one link.
//!
//! One of the three applies at a time, by what the link has on it. A change from one to another
//! restarts the count.

use std::time::{Duration, Instant};

use crate::connections::catalogue::IdleTimeouts;

/// A timer that is set to zero is not disabled: as in Symbian, it expires after one second.
const SHORTEST_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IdleMode {
    /// No timer runs: they are disabled, the link is kept up, or clients wait to move to it.
    Held,
    Sockets,
    ClientsOnly,
    Unused,
}

#[derive(Clone, Debug)]
pub struct IdleTimer {
    mode: IdleMode,
    since: Instant,
}

impl IdleTimer {
    pub fn new(now: Instant) -> Self {
        Self {
            mode: IdleMode::Held,
            since: now,
        }
    }

    pub fn set_mode(&mut self, mode: IdleMode, now: Instant) {
        if self.mode != mode {
            *self = Self { mode, since: now };
        }
    }

    pub fn restart(&mut self, now: Instant) {
        self.since = now;
    }

    /// When the count began.
    pub fn since(&self) -> Instant {
        self.since
    }

    pub fn note_traffic(&mut self, now: Instant) {
        if self.mode == IdleMode::Sockets {
            self.since = now;
        }
    }

    pub fn client_joined(&mut self, now: Instant) {
        if self.mode == IdleMode::ClientsOnly {
            self.since = now;
        }
    }

    /// The time-out that applies, and the field that it comes from.
    pub fn timeout(&self, timeouts: &IdleTimeouts) -> Option<(Duration, &'static str)> {
        let (timeout, field) = match self.mode {
            IdleMode::Held => return None,
            IdleMode::Sockets => (timeouts.no_traffic?, "LastSocketActivityTimeout"),
            IdleMode::ClientsOnly => (timeouts.no_sockets?, "LastSocketClosedTimeout"),
            IdleMode::Unused => (timeouts.no_clients?, "LastSessionClosedTimeout"),
        };
        Some((timeout.max(SHORTEST_TIMEOUT), field))
    }
}
