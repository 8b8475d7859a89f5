//! The idle timers of one link. One of the three applies at a time, and a change of mode restarts the count.

use std::time::{Duration, Instant};

use crate::connections::catalogue::IdleTimeouts;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IdleMode {
    /// The timers are disabled, or clients are waiting to move back to the link.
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

    pub fn traffic(&mut self, now: Instant) {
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
        // Zero does not disable a timer: it expires after the first second.
        Some((timeout.max(Duration::from_secs(1)), field))
    }

    pub fn expiry(&self, timeouts: &IdleTimeouts) -> Option<Instant> {
        self.timeout(timeouts)
            .map(|(timeout, _)| self.since + timeout)
    }
}
