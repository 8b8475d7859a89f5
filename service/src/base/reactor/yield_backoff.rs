//! Letting other threads run between the shares of a bulk transfer.
//!
//! The kernel often queues a thread that the loop has woken behind the loop itself. While a
//! transfer keeps the loop from sleeping, that thread would wait for the next scheduler tick, which
//! is milliseconds away. So the loop calls [`YieldBackoff::yield_now`] before each share. A yield
//! to a thread that never sleeps costs the loop a whole time slice, however, so the yields stop for
//! a while when that keeps happening.

use std::time::{Duration, Instant};

/// A yield that took this long went to a busy thread. It is far longer than a client needs to take
/// an answer, and shorter than the scheduler's time slice.
const SLOW_YIELD: Duration = Duration::from_micros(600);
/// A slow yield adds this much to the score and a quick one takes 1 off, so yielding goes on while
/// fewer than about 3% of yields are slow.
const SLOW_YIELD_SCORE: u32 = 32;
/// Two slow yields close together may be chance. A third starts a pause.
const MAX_SCORE: u32 = 2 * SLOW_YIELD_SCORE;
/// Long enough that the one slow yield with which each pause ends costs under 1% of the time.
const PAUSE: Duration = Duration::from_secs(1);

/// Yields the processor, unless that has lately been too costly.
#[derive(Debug, Default)]
pub struct YieldBackoff {
    score: u32,
    paused_until: Option<Instant>,
}

impl YieldBackoff {
    pub fn yield_now(&mut self) {
        let began = Instant::now();
        if !self.is_paused(began) {
            std::thread::yield_now();
            self.record(began, began.elapsed());
        }
    }

    fn is_paused(&self, now: Instant) -> bool {
        self.paused_until.is_some_and(|until| now < until)
    }

    fn record(&mut self, began: Instant, took: Duration) {
        if took < SLOW_YIELD {
            self.score = self.score.saturating_sub(1);
        } else {
            self.score += SLOW_YIELD_SCORE;
        }
        if self.score > MAX_SCORE {
            self.score = MAX_SCORE;
            self.paused_until = Some(began + PAUSE);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_run_of_slow_yields_brings_a_pause() {
        let mut backoff = YieldBackoff::default();
        let now = Instant::now();
        for _ in 0..10 {
            backoff.record(now, SLOW_YIELD);
            for _ in 0..99 {
                backoff.record(now, Duration::ZERO);
            }
        }
        assert!(!backoff.is_paused(now));

        for _ in 0..3 {
            backoff.record(now, SLOW_YIELD);
        }
        assert!(backoff.is_paused(now + PAUSE / 2));
        assert!(!backoff.is_paused(now + PAUSE));
    }
}
