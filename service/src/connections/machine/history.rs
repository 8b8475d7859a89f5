//! How an access point has behaved: when to try it again, and when to trust it again.

use std::time::{Duration, Instant};

use comms_protocol::Error;

/// The back-off after a first failure. It doubles with each further one.
const FIRST_RETRY: Duration = Duration::from_secs(1);
/// Takes the back-off beyond any bearer's limit, and keeps the arithmetic from overflowing.
const MOST_RETRY_DOUBLINGS: u32 = 16;
/// Takes the default stable period of 10 s to a little over ten minutes.
const MOST_STABLE_PERIOD_DOUBLINGS: u32 = 6;
/// A link that outlasts its stable period by this much has stopped flapping.
const FLAP_MEMORY: Duration = Duration::from_secs(300);

#[derive(Clone, Debug, Default)]
pub struct History {
    /// Why it last failed. It is kept until the link has been stable.
    cause: Option<Error>,
    /// Whether `cause` is only that its device was absent or had no carrier.
    was_unavailable: bool,
    /// Failures since the link was last stable.
    failures: u32,
    /// Losses that followed each other closely.
    flaps: u32,
    retry_at: Option<Instant>,
    /// When it was last seen to work or to fail.
    checked_at: Option<Instant>,
    /// Whether it has failed since it was last up.
    is_out: bool,
    /// When programs were last stuck on it while it was unproven, unless it has been up since.
    stalled_at: Option<Instant>,
}

impl History {
    pub fn cause(&self) -> Option<&Error> {
        self.cause.as_ref()
    }

    /// The cause, if it may still hold although the device is there.
    pub fn lasting_cause(&self) -> Option<&Error> {
        self.cause().filter(|_| !self.was_unavailable)
    }

    pub fn checked_at(&self) -> Option<Instant> {
        self.checked_at
    }

    pub fn stalled_at(&self) -> Option<Instant> {
        self.stalled_at
    }

    pub fn is_out(&self) -> bool {
        self.is_out
    }

    /// When the back-off ends, if it has not.
    pub fn backing_off(&self, now: Instant) -> Option<Instant> {
        self.retry_at.filter(|at| *at > now)
    }

    /// How long the link must stay up before clients move back to it.
    pub fn stable_period(&self, failback_delay: Duration) -> Duration {
        let doublings = self.flaps.saturating_sub(1);
        failback_delay * 2u32.pow(doublings.min(MOST_STABLE_PERIOD_DOUBLINGS))
    }

    pub fn came_up(&mut self, now: Instant) {
        self.checked_at = Some(now);
        self.is_out = false;
        self.stalled_at = None;
    }

    pub fn stalled(&mut self, now: Instant) {
        self.stalled_at = Some(now);
    }

    pub fn failed(&mut self, now: Instant, cause: Error, longest_retry: Duration) {
        let back_off = FIRST_RETRY * 2u32.pow(self.failures.min(MOST_RETRY_DOUBLINGS));
        self.retry_at = Some(now + back_off.min(longest_retry));
        self.failures = self.failures.saturating_add(1);
        self.cause = Some(cause);
        self.was_unavailable = false;
        self.checked_at = Some(now);
        self.is_out = true;
    }

    /// The link was up for `uptime`, and has been taken down or lost.
    pub fn ended(&mut self, now: Instant, uptime: Duration, failback_delay: Duration) {
        let period = self.stable_period(failback_delay);
        if uptime >= period {
            self.clear_failures();
        }
        if uptime >= period + FLAP_MEMORY {
            self.flaps = 0;
        }
        self.checked_at = Some(now);
    }

    /// The link's end was a loss, which lengthens its next stable period.
    pub fn count_flap(&mut self) {
        self.flaps = self.flaps.saturating_add(1);
    }

    /// The device says when it is back, so no back-off is needed, and a check is due then.
    pub fn unavailable(&mut self, cause: Error) {
        self.clear_failures();
        self.cause = Some(cause);
        self.was_unavailable = true;
        self.checked_at = None;
        self.is_out = true;
    }

    pub fn clear_failures(&mut self) {
        self.cause = None;
        self.failures = 0;
        self.retry_at = None;
    }

    pub fn end_back_off(&mut self) {
        self.retry_at = None;
    }
}
