//! How much a USB adapter has yet to send. Its driver counts only what has not crossed the bus, so
//! what is in the chip is reckoned from the rate.

use std::time::{Duration, Instant};

use comms_protocol::serial::Config;

/// The most that a chip is taken to hold. It bounds the wait for devices that send faster than
/// their nominal rate.
const CHIP_BUFFER: usize = 1024;

#[derive(Debug)]
pub(super) struct Pace {
    character: Duration,
    /// When all that was written will have left.
    clear_at: Instant,
}

impl Pace {
    pub fn new(config: &Config, now: Instant) -> Self {
        Self {
            character: (config.time_of(1000) / 1000).max(Duration::from_nanos(1)),
            clear_at: now,
        }
    }

    fn time_of(&self, count: usize) -> Duration {
        self.character * count as u32
    }

    pub fn note_written(&mut self, count: usize, now: Instant) {
        self.clear_at = self.clear_at.max(now) + self.time_of(count);
    }

    /// The bytes that have not left, when the driver says that it has `queued`.
    pub fn unsent(&mut self, queued: usize, now: Instant) -> usize {
        let soonest = now + self.time_of(queued);
        self.clear_at = self
            .clear_at
            .clamp(soonest, soonest + self.time_of(CHIP_BUFFER));
        (self.clear_at - now)
            .as_nanos()
            .div_ceil(self.character.as_nanos()) as usize
    }
}

#[cfg(test)]
mod tests {
    use comms_protocol::build;

    use super::*;

    /// A character a millisecond, and a clock in milliseconds.
    fn pace() -> (Pace, impl Fn(u64) -> Instant) {
        let start = Instant::now();
        (
            Pace::new(&build!(Config { baud: 10_000 }), start),
            move |millis| start + Duration::from_millis(millis),
        )
    }

    #[test]
    fn bytes_that_the_driver_has_passed_on_are_unsent_until_their_time_is_up() {
        let (mut pace, at) = pace();
        pace.note_written(30, at(100));
        pace.note_written(10, at(110));
        assert_eq!(
            [111, 139, 140].map(|millis| pace.unsent(0, at(millis))),
            [29, 1, 0]
        );
    }

    #[test]
    fn the_drivers_count_corrects_the_reckoning_both_ways() {
        let (mut pace, at) = pace();
        pace.note_written(100, at(0));
        assert_eq!(
            [pace.unsent(80, at(5000)), pace.unsent(0, at(5010))],
            [80, 70],
            "flow control held it back"
        );
        pace.note_written(1_000_000, at(6000));
        assert_eq!(
            [pace.unsent(0, at(6100)), pace.unsent(0, at(7124))],
            [CHIP_BUFFER, 0],
            "it ignores the rate"
        );
    }
}
