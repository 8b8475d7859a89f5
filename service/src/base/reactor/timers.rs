//! Deadlines on one timerfd, which has microsecond precision and leaves the loop asleep while none
//! is set.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use super::token::Token;

/// One deadline that has been set. No two are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timer {
    deadline: Instant,
    serial: u64,
}

impl Timer {
    pub fn deadline(self) -> Instant {
        self.deadline
    }
}

pub(super) struct Timers {
    clock: TimerFd,
    pending: BTreeMap<Timer, Token>,
    armed_for: Option<Instant>,
    serial: u64,
}

impl Timers {
    pub fn new() -> io::Result<Self> {
        let clock = TimerFd::new(
            ClockId::CLOCK_MONOTONIC,
            TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK,
        )?;
        Ok(Self {
            clock,
            pending: BTreeMap::new(),
            armed_for: None,
            serial: 0,
        })
    }

    pub fn set(&mut self, deadline: Instant, token: Token) -> Timer {
        self.serial += 1;
        let timer = Timer {
            deadline,
            serial: self.serial,
        };
        self.pending.insert(timer, token);
        timer
    }

    pub fn cancel(&mut self, timer: Timer) {
        self.pending.remove(&timer);
    }

    pub fn is_set(&self, timer: Timer) -> bool {
        self.pending.contains_key(&timer)
    }

    /// Makes the clock ring no later than the first deadline. It may ring early: that spares
    /// requests whose time-outs never expire a system call each.
    pub fn arm(&mut self) -> io::Result<()> {
        let Some(first) = self.pending.keys().next().map(|timer| timer.deadline) else {
            return Ok(());
        };
        if self.armed_for.is_none_or(|armed| first < armed) {
            // A zero delay would disarm the clock; a day fits every target's time_t.
            let delay = first.saturating_duration_since(Instant::now());
            let delay = delay.clamp(Duration::from_nanos(1), Duration::from_secs(24 * 60 * 60));
            self.clock.set(
                Expiration::OneShot(delay.into()),
                TimerSetTimeFlags::empty(),
            )?;
            self.armed_for = Some(first);
        }
        Ok(())
    }

    /// Notes that the clock has rung, and so must be armed again.
    pub fn rang(&mut self) {
        self.armed_for = None;
    }

    pub fn pop_expired(&mut self, now: Instant) -> Option<(Timer, Token)> {
        let first = self.pending.first_entry()?;
        if first.key().deadline >= now {
            return None;
        }
        Some(first.remove_entry())
    }
}

impl AsFd for Timers {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.clock.as_fd()
    }
}
