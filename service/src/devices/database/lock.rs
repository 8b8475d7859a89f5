//! How long a transaction may keep the write lock.

use std::time::{Duration, Instant};

/// Once another client wants the lock, its holder may stay silent this long. A running program
/// sends its next request far sooner, and a person at a prompt can bear the wait.
const LONGEST_SILENCE: Duration = Duration::from_secs(2);
/// A holder that keeps sending requests may keep others waiting this long in all.
const LONGEST_HOLD: Duration = Duration::from_secs(10);

/// The write lock, as held by one handle. While nobody else wants it, it can be held for ever.
pub struct Hold {
    pub key: u32,
    /// Names the client.
    pub holder: String,
    last_active: Instant,
    wanted_since: Option<Instant>,
}

impl Hold {
    pub fn new(key: u32, holder: String, now: Instant) -> Self {
        Self {
            key,
            holder,
            last_active: now,
            wanted_since: None,
        }
    }

    pub fn note_activity(&mut self, now: Instant) {
        self.last_active = now;
    }

    pub fn note_wanted(&mut self, now: Instant) {
        self.wanted_since.get_or_insert(now);
    }

    /// When the holder loses the lock if it does nothing more.
    pub fn deadline(&self) -> Option<Instant> {
        let wanted = self.wanted_since?;
        let silent_since = wanted.max(self.last_active);
        Some((silent_since + LONGEST_SILENCE).min(wanted + LONGEST_HOLD))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_clock_starts_when_another_wants_the_lock_and_activity_extends_it_only_so_far() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut hold = Hold::new(0, String::new(), start);
        assert_eq!(hold.deadline(), None);
        hold.note_wanted(at(100));
        hold.note_wanted(at(101));
        assert_eq!(hold.deadline(), Some(at(102)));
        hold.note_activity(at(101));
        assert_eq!(hold.deadline(), Some(at(103)));
        hold.note_activity(at(109));
        assert_eq!(hold.deadline(), Some(at(110)));
    }
}
