//! Deadlines on one timerfd, which has microsecond precision and leaves the loop asleep while none
//! is set.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use super::token::Token;

/// Enough for the probes of several links to be under way together.
const MAX_POSTPONEMENTS: u32 = 8;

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
    /// How many more times the clock may be put back. Each timer that expires earns one.
    postponements: u32,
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
            postponements: 0,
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

    /// Makes the clock ring no later than the first deadline.
    ///
    /// When the timer that the clock is set for has been cancelled, putting the clock back costs a
    /// system call, and leaving it costs a needless wake-up. Periodic work such as a probe cancels
    /// one time-out for each timer that expires, and is spared the wake-up. A stream of requests
    /// cancels thousands, and is spared the system calls.
    pub fn arm(&mut self) -> io::Result<()> {
        let Some(first) = self.pending.keys().next().map(|timer| timer.deadline) else {
            return Ok(());
        };
        if let Some(armed) = self.armed_for
            && armed <= first
        {
            if armed == first || self.postponements == 0 {
                return Ok(());
            }
            self.postponements -= 1;
        }
        // A zero delay would disarm the clock; a day fits every target's time_t.
        let delay = first.saturating_duration_since(Instant::now());
        let delay = delay.clamp(Duration::from_nanos(1), Duration::from_secs(24 * 60 * 60));
        self.clock.set(
            Expiration::OneShot(delay.into()),
            TimerSetTimeFlags::empty(),
        )?;
        self.armed_for = Some(first);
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
        self.postponements = MAX_POSTPONEMENTS.min(self.postponements + 1);
        Some(first.remove_entry())
    }
}

impl AsFd for Timers {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.clock.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reactor::Layer;

    const HOUR: Duration = Duration::from_secs(60 * 60);

    /// Arms the clock for a time-out, cancels that and arms the clock again. Returns in how many
    /// whole hours the kernel will then ring.
    fn hours_after_cancelling_a_time_out(timers: &mut Timers) -> u64 {
        let time_out = timers.set(Instant::now() + HOUR / 2, Layer::Probe.token(0));
        timers.arm().unwrap();
        timers.cancel(time_out);
        timers.arm().unwrap();
        let Some(Expiration::OneShot(left)) = timers.clock.get().unwrap() else {
            panic!("the clock is not set")
        };
        Duration::from(left).as_secs() / HOUR.as_secs()
    }

    #[test]
    fn the_clock_is_put_back_once_for_each_timer_that_expires() {
        let mut timers = Timers::new().unwrap();
        let now = Instant::now();
        timers.set(now, Layer::Probe.token(0));
        timers.set(now + HOUR * 3 / 2, Layer::Probe.token(0));
        timers.pop_expired(now + Duration::from_secs(1)).unwrap();

        assert_eq!(hours_after_cancelling_a_time_out(&mut timers), 1);
        assert_eq!(hours_after_cancelling_a_time_out(&mut timers), 0);
    }
}
