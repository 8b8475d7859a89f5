//! How an access point has behaved: when to try it again, and when to trust it again.

use std::time::{Duration, Instant};

use comms_protocol::Error;

const FIRST_RETRY: Duration = Duration::from_secs(1);
/// The stable period doubles at most this many times.
const MOST_DOUBLINGS: u32 = 6;
/// A link that outlasts its stable period by this much has stopped flapping.
const FLAP_MEMORY: Duration = Duration::from_secs(300);

#[derive(Clone, Debug, Default)]
pub struct History {
    /// Why it last failed. It is kept until the link has been stable.
    cause: Option<Error>,
    /// Failures since the link was last stable.
    failures: u32,
    /// Losses that followed each other closely.
    flaps: u32,
    retry_at: Option<Instant>,
}

impl History {
    pub fn cause(&self) -> Option<&Error> {
        self.cause.as_ref()
    }

    /// When the back-off ends, if it has not.
    pub fn backing_off(&self, now: Instant) -> Option<Instant> {
        self.retry_at.filter(|at| *at > now)
    }

    /// How long the link must stay up before clients move back to it.
    pub fn stable_period(&self, delay: Duration) -> Duration {
        delay * (1 << self.flaps.saturating_sub(1).min(MOST_DOUBLINGS))
    }

    pub fn failed(&mut self, now: Instant, cause: Error, longest_retry: Duration) {
        self.retry_at = Some(now + (FIRST_RETRY * (1 << self.failures.min(16))).min(longest_retry));
        self.failures += 1;
        self.cause = Some(cause);
    }

    /// The link was up for `uptime`, and has been taken down or lost.
    pub fn ended(&mut self, uptime: Duration, delay: Duration, lost: bool) {
        let period = self.stable_period(delay);
        if uptime >= period {
            (self.cause, self.failures, self.retry_at) = (None, 0, None);
        }
        if uptime >= period + FLAP_MEMORY {
            self.flaps = 0;
        }
        self.flaps += u32::from(lost);
    }

    /// The device says when it is back, so no back-off is needed.
    pub fn unavailable(&mut self, cause: Error) {
        (self.cause, self.failures, self.retry_at) = (Some(cause), 0, None);
    }

    pub fn retry_now(&mut self, now: Instant) {
        self.retry_at = Some(now);
    }
}
