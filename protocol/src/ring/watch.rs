//! Staying awake for a moment instead of sleeping.
//!
//! Waking a processor that has gone idle can cost several times what a fast exchange does, so a side that expects the
//! other's next move within microseconds watches for it, and yields to any other thread meanwhile. Misses make it skip
//! more and more of its next chances, so slow traffic pays almost nothing, and an idle side never watches at all.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

/// A watch has paid if it ends this soon.
const HIT_WITHIN: Duration = Duration::from_micros(120);
/// It goes on for longer, and is tried a few times in a row, because an exchange is slow until both sides are awake.
const LONGEST: Duration = Duration::from_micros(200);
/// Waits that begin further apart than this are no fast exchange, and would only risk a delay.
const PACE: Duration = Duration::from_micros(500);
const TRIES: u32 = 3;
const MAX_SKIPS: u32 = 511;
/// A watch that took this long yielded to a busy thread, where a sleeper would have been woken ahead of it.
const CROWDED: Duration = Duration::from_micros(600);
const SKIPS_IF_CROWDED: u32 = 2048;

/// With one processor, nothing is gained: it is not idle while the other side works.
static IS_PARALLEL: LazyLock<bool> = LazyLock::new(|| {
    let allowed = nix::sched::sched_getaffinity(nix::unistd::Pid::from_raw(0));
    allowed.is_ok_and(|set| {
        (0..nix::sched::CpuSet::count())
            .filter(|&cpu| set.is_set(cpu) == Ok(true))
            .nth(1)
            .is_some()
    })
});

/// A record of whether watching for one kind of event has paid.
#[derive(Debug, Default)]
pub struct Watch {
    misses: u32,
    penalty: u32,
    skips_left: u32,
    last_wait: Option<Instant>,
}

impl Watch {
    /// Starts a watch, and returns when, if one is worth it now.
    pub fn begin(&mut self) -> Option<Instant> {
        self.begin_at(Instant::now())
    }

    fn begin_at(&mut self, now: Instant) -> Option<Instant> {
        if self
            .last_wait
            .replace(now)
            .is_none_or(|last| now - last > PACE)
        {
            return None;
        }
        if self.skips_left > 0 {
            self.skips_left -= 1;
            return None;
        }
        IS_PARALLEL.then_some(now)
    }

    /// Lets other threads run, and says whether to go on watching.
    pub fn pause(began: Instant) -> bool {
        std::thread::yield_now();
        began.elapsed() < LONGEST
    }

    /// Ends a watch that has taken this long.
    pub fn end(&mut self, took: Duration) {
        if took < HIT_WITHIN {
            (self.misses, self.penalty) = (0, self.penalty / 2);
            return;
        }
        self.misses += 1;
        if took >= CROWDED || self.misses == TRIES {
            // One delay can be chance; only one that follows other misses shows a crowd.
            self.skips_left = if took >= CROWDED && self.penalty > 0 {
                SKIPS_IF_CROWDED
            } else {
                self.penalty
            };
            (self.misses, self.penalty) = (0, (self.penalty * 4 + 7).min(MAX_SKIPS));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn watches_in(waits: usize, took: Duration, watch: &mut Watch) -> usize {
        let now = Instant::now();
        (0..waits)
            .filter(|_| watch.begin_at(now).inspect(|_| watch.end(took)).is_some())
            .count()
    }

    #[test]
    fn slow_traffic_is_seldom_watched_and_fast_traffic_is_again() {
        let mut watch = Watch::default();
        assert!(watches_in(10_000, LONGEST, &mut watch) < 80);
        assert!(watches_in(10_000, CROWDED, &mut watch) < 8);
        assert_eq!(
            watches_in(10_000, Duration::ZERO, &mut watch) > 7000,
            *IS_PARALLEL
        );
    }

    #[test]
    fn an_occasional_wait_is_never_watched() {
        let (mut watch, start) = (Watch::default(), Instant::now());
        assert!((0..100).all(|step| watch.begin_at(start + PACE * 2 * step).is_none()));
    }
}
