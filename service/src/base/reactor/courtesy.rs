//! Letting other threads run between the shares of a bulk transfer.
//!
//! The kernel often queues a thread that the loop has woken behind the loop itself. While a transfer keeps the loop from
//! sleeping, that thread would wait for the next tick, which is milliseconds away. But a yield to a thread that never
//! sleeps costs the loop just as long, so it stops yielding for a while when that keeps happening.

use std::time::{Duration, Instant};

/// A yield that took this long went to a busy thread.
const SLOW: Duration = Duration::from_micros(600);
/// A slow yield is forgotten after this many quick ones. Two may be chance.
const SLOW_WEIGHT: u32 = 32;
const TOLERATED: u32 = 2 * SLOW_WEIGHT;
const BREAK: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub struct Courtesy {
    grudge: u32,
    resume_at: Option<Instant>,
}

impl Courtesy {
    pub fn give_way(&mut self) {
        let began = Instant::now();
        if self.is_due(began) {
            std::thread::yield_now();
            self.note(began, began.elapsed());
        }
    }

    fn is_due(&self, now: Instant) -> bool {
        self.resume_at.is_none_or(|resume_at| now >= resume_at)
    }

    fn note(&mut self, began: Instant, took: Duration) {
        self.grudge = if took < SLOW {
            self.grudge.saturating_sub(1)
        } else {
            self.grudge + SLOW_WEIGHT
        };
        if self.grudge > TOLERATED {
            (self.grudge, self.resume_at) = (TOLERATED, Some(began + BREAK));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_run_of_slow_yields_brings_a_break() {
        let (mut courtesy, now) = (Courtesy::default(), Instant::now());
        (1..=1000).for_each(|turn| {
            courtesy.note(
                now,
                if turn % 100 == 1 {
                    SLOW
                } else {
                    Duration::ZERO
                },
            )
        });
        assert!(courtesy.is_due(now));
        (0..3).for_each(|_| courtesy.note(now, SLOW));
        assert!(!courtesy.is_due(now + BREAK / 2) && courtesy.is_due(now + BREAK));
    }
}
