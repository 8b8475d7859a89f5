//! Waiting for a link's byte totals to reach a mark, to start moving or to stop.

use std::time::{Duration, Instant};

use comms_protocol::connection::Counters;
use comms_protocol::{Result, error};

/// The kernel announces no thresholds, so the totals are read this often while one is awaited.
const POLL: Duration = Duration::from_millis(250);
const SHORTEST_PERIOD: Duration = Duration::from_millis(100);
/// Symbian's limit: its timers count microseconds in 31 bits.
const LONGEST_PERIOD: Duration = Duration::from_secs(2147);

#[derive(Clone, Copy, Debug)]
pub enum Goal {
    Sent(u64),
    Received(u64),
    /// A period whose activity differs from what the client believes.
    Activity {
        period: Duration,
        believed_active: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reached {
    Total(u64),
    Active(bool),
}

#[derive(Clone, Debug)]
pub struct VolumeWait {
    goal: Goal,
    last: Counters,
    due: Instant,
}

impl Goal {
    /// The total to wait for: `growth` above the present one, or `total` if there is no growth.
    pub fn mark(present: u64, growth: u64, total: u64) -> u64 {
        if growth == 0 {
            total
        } else {
            present.saturating_add(growth)
        }
    }

    pub fn activity(period: Duration, believed_active: bool) -> Result<Self> {
        if !(SHORTEST_PERIOD..=LONGEST_PERIOD).contains(&period) {
            return Err(error!(
                Argument,
                "the period must be from 0.1 to 2147 seconds"
            ));
        }
        Ok(Self::Activity {
            period,
            believed_active,
        })
    }

    pub fn same_kind(self, other: Self) -> bool {
        std::mem::discriminant(&self) == std::mem::discriminant(&other)
    }
}

impl VolumeWait {
    pub fn new(goal: Goal, totals: Counters, now: Instant) -> Self {
        let wait = if let Goal::Activity { period, .. } = goal {
            period
        } else {
            Duration::ZERO
        };
        Self {
            goal,
            last: totals,
            due: now + wait,
        }
    }

    pub fn goal(&self) -> Goal {
        self.goal
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    /// Looks at the totals, if that is due.
    pub fn check(&mut self, totals: Counters, now: Instant) -> Option<Reached> {
        if now < self.due {
            return None;
        }
        let is_active = totals != self.last;
        self.last = totals;
        self.due = match self.goal {
            Goal::Activity { period, .. } => now + period,
            Goal::Sent(_) | Goal::Received(_) => now + POLL,
        };
        match self.goal {
            Goal::Sent(mark) if totals.sent >= mark => Some(Reached::Total(totals.sent)),
            Goal::Received(mark) if totals.received >= mark => {
                Some(Reached::Total(totals.received))
            }
            Goal::Activity {
                believed_active, ..
            } if is_active != believed_active => Some(Reached::Active(is_active)),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_threshold_is_relative_unless_it_is_zero() {
        assert_eq!(
            [
                Goal::mark(100, 5, 7),
                Goal::mark(100, 0, 7),
                Goal::mark(100, u64::MAX, 0)
            ],
            [105, 7, u64::MAX]
        );
        let now = Instant::now();
        let mark = 5 << 32;
        let mut wait = VolumeWait::new(Goal::Received(mark), Counters::default(), now);
        assert_eq!(wait.check(Counters::new(mark, mark - 1), now), None);
        assert_eq!(
            wait.check(Counters::new(0, mark + 1), wait.due()),
            Some(Reached::Total(mark + 1))
        );
    }

    #[test]
    fn activity_is_reported_only_when_it_differs_from_the_belief() {
        let now = Instant::now();
        let period = Duration::from_secs(3);
        let mut wait = VolumeWait::new(
            Goal::activity(period, true).unwrap(),
            Counters::default(),
            now,
        );
        assert_eq!(wait.due(), now + period);
        assert_eq!(wait.check(Counters::new(1, 0), wait.due()), None);
        assert_eq!(
            wait.check(Counters::new(1, 0), wait.due()),
            Some(Reached::Active(false))
        );
        assert!(Goal::activity(Duration::from_secs(2148), true).is_err());
    }
}
