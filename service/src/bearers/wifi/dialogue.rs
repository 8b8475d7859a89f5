//! The commands that wait to go to wpa_supplicant, one at a time.
//!
//! A reply does not say which command it answers. So the next command goes out only when the last
//! has its reply, and each carries a note of its purpose, which comes back with that reply.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// The supplicant answers at once, unless it is busy deriving a key or checking a certificate. On
/// a slow processor that takes a few seconds.
pub const REPLY_LIMIT: Duration = Duration::from_secs(15);

pub struct Dialogue<Purpose> {
    waiting: VecDeque<(String, Purpose)>,
    sent: Option<(Purpose, Instant)>,
}

impl<Purpose> Dialogue<Purpose> {
    pub fn new() -> Self {
        Self {
            waiting: VecDeque::new(),
            sent: None,
        }
    }

    pub fn ask(&mut self, command: impl Into<String>, purpose: Purpose) {
        self.waiting.push_back((command.into(), purpose));
    }

    /// The command to send now, if any.
    pub fn next_command(&mut self, now: Instant) -> Option<String> {
        if self.sent.is_some() {
            return None;
        }
        let (command, purpose) = self.waiting.pop_front()?;
        self.sent = Some((purpose, now + REPLY_LIMIT));
        Some(command)
    }

    /// Notes that a reply has come, and says what it was for.
    pub fn replied(&mut self) -> Option<Purpose> {
        self.sent.take().map(|(purpose, _)| purpose)
    }

    /// When the reply that is awaited will be overdue.
    pub fn deadline(&self) -> Option<Instant> {
        self.sent.as_ref().map(|(_, deadline)| *deadline)
    }
}
