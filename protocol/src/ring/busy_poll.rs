//! Polling for a moment instead of sleeping.
//!
//! Waking a processor that has gone idle can cost several times what a fast exchange does. So a
//! side that expects the other's next move within microseconds polls for it, and yields to any
//! other thread meanwhile. Polls that miss make it skip more and more of its next chances, so slow
//! traffic pays almost nothing, and an idle side never polls at all.
//!
//! Before it sleeps, a caller asks [`BusyPoll::begin`]. If that starts a poll, it looks for its
//! event between calls of [`BusyPoll::pause`], and reports the time taken to [`BusyPoll::end`].

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;

// The times below suit a loopback round trip between two processes, which takes tens of
// microseconds while both are awake. They were tuned with the benchmark's round trips.

/// A poll that ends this soon is a hit: it was cheaper than sleeping and being woken.
const HIT_WITHIN: Duration = Duration::from_micros(120);
/// A poll goes on for longer than a hit takes, because an exchange is slow until both sides are
/// awake.
const LONGEST_POLL: Duration = Duration::from_micros(200);
/// For the same reason, it takes this many misses in a row to start skipping.
const MISSES_TOLERATED: u32 = 3;
/// Waits that begin further apart than this are no fast exchange, and are never polled for.
const MAX_WAIT_INTERVAL: Duration = Duration::from_micros(500);

/// After each run of misses the back-off is multiplied by the factor and raised by the step, so it
/// goes 0, 7, 35, 147 and then stays at the maximum. There, fewer than 1% of waits poll.
const BACKOFF_FACTOR: u32 = 4;
const BACKOFF_STEP: u32 = 7;
const MAX_BACKOFF: u32 = 511;

/// A poll that took this long yielded to a busy thread. A sleeper would have been woken ahead of
/// that thread, so on such a crowded machine polling does harm, and is tried still more rarely.
const CROWDED: Duration = Duration::from_micros(600);
const SKIPS_IF_CROWDED: u32 = 2048;

/// With one processor, nothing is gained: it is not idle while the other side works.
static HAS_SEVERAL_PROCESSORS: LazyLock<bool> = LazyLock::new(|| {
    let Ok(allowed) = sched_getaffinity(Pid::from_raw(0)) else {
        return false;
    };
    let processors = (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true));
    processors.count() > 1
});

/// A record of whether polling for one kind of event has paid.
#[derive(Debug, Default)]
pub struct BusyPoll {
    misses_in_a_row: u32,
    /// How many chances the next run of misses will make it skip.
    backoff: u32,
    skips_left: u32,
    last_wait: Option<Instant>,
}

impl BusyPoll {
    /// Starts a poll if one is worth it now, and returns when it began.
    pub fn begin(&mut self) -> Option<Instant> {
        self.begin_at(Instant::now())
    }

    fn begin_at(&mut self, now: Instant) -> Option<Instant> {
        let last_wait = self.last_wait.replace(now)?;
        if now - last_wait > MAX_WAIT_INTERVAL {
            return None;
        }
        if self.skips_left > 0 {
            self.skips_left -= 1;
            return None;
        }
        HAS_SEVERAL_PROCESSORS.then_some(now)
    }

    /// Lets other threads run, and says whether to go on polling.
    pub fn pause(began: Instant) -> bool {
        std::thread::yield_now();
        began.elapsed() < LONGEST_POLL
    }

    /// Ends a poll that has taken this long.
    pub fn end(&mut self, took: Duration) {
        if took < HIT_WITHIN {
            self.misses_in_a_row = 0;
            self.backoff /= 2;
            return;
        }
        self.misses_in_a_row += 1;
        let was_crowded = took >= CROWDED;
        if !was_crowded && self.misses_in_a_row < MISSES_TOLERATED {
            return;
        }
        // One long delay can be chance. Only one that follows other misses shows a crowd.
        self.skips_left = if was_crowded && self.backoff > 0 {
            SKIPS_IF_CROWDED
        } else {
            self.backoff
        };
        self.misses_in_a_row = 0;
        self.backoff = (self.backoff * BACKOFF_FACTOR + BACKOFF_STEP).min(MAX_BACKOFF);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 10,000 waits in quick succession poll, if each poll takes `took`.
    fn count_polls(busy_poll: &mut BusyPoll, took: Duration) -> usize {
        let now = Instant::now();
        let mut polls = 0;
        for _ in 0..10_000 {
            if busy_poll.begin_at(now).is_some() {
                busy_poll.end(took);
                polls += 1;
            }
        }
        polls
    }

    #[test]
    fn slow_traffic_is_seldom_polled_for_and_fast_traffic_is_again() {
        let mut busy_poll = BusyPoll::default();
        assert!(count_polls(&mut busy_poll, LONGEST_POLL) < 80);
        assert!(count_polls(&mut busy_poll, CROWDED) < 8);
        let mostly_polls = count_polls(&mut busy_poll, Duration::ZERO) > 7000;
        assert_eq!(mostly_polls, *HAS_SEVERAL_PROCESSORS);
    }

    #[test]
    fn an_occasional_wait_is_never_polled_for() {
        let mut busy_poll = BusyPoll::default();
        let start = Instant::now();
        for step in 0..100 {
            let now = start + MAX_WAIT_INTERVAL * 2 * step;
            assert_eq!(busy_poll.begin_at(now), None);
        }
    }
}
