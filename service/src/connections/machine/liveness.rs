//! When to probe a link, and when its silence means that it is dead.
//!
//! A *round* is one question to all of the link's targets. Rounds overlap: a new one is sent on
//! time whether or not the last has been answered, and an answer to any of them is a sign of life,
//! however late it comes. So a long queue delays the answers but leaves no gap between them. The
//! link has failed only when there has been no sign of life for the policy's whole patience.

use std::collections::VecDeque;
use std::time::Instant;

use comms_protocol::{Error, Result};

use super::loss::LossWindow;
use crate::connections::catalogue::ProbePolicy;

/// With this many rounds open, further ones are spread so that there are never twice as many. Each
/// holds a socket for each target. The default policies stay below it.
const MANY_OPEN_ROUNDS: u32 = 16;

#[derive(Clone, Debug, Default)]
pub struct Liveness {
    /// The latest sign of life, from a probe or from real traffic.
    heard_at: Option<Instant>,
    /// The latest sign of life from real traffic, which takes the place of a round.
    traffic_at: Option<Instant>,
    /// When the latest round began.
    asked_at: Option<Instant>,
    /// When the first round after the latest sign of life began.
    waiting_since: Option<Instant>,
    /// When a round was last found to have been lost.
    missed_at: Option<Instant>,
    /// The numbers of the rounds that may still be answered, oldest first.
    open_rounds: VecDeque<u64>,
    last_round: u64,
    /// Why the latest round that ended since the latest sign of life has failed.
    last_error: Option<Error>,
    has_failed: bool,
    /// The next round is due at once.
    is_urgent: bool,
    /// A client will move to the link as soon as it shows life.
    is_awaited: bool,
    loss: LossWindow,
}

impl Liveness {
    /// Whether the link has shown life, and has not failed since.
    pub fn is_alive(&self) -> bool {
        self.heard_at.is_some() && !self.has_failed
    }

    /// Whether it has shown life so lately that another round would tell no more.
    pub fn is_fresh(&self, policy: &ProbePolicy, now: Instant) -> bool {
        self.heard_at
            .is_some_and(|at| now <= at + policy.repeat_interval())
    }

    pub fn heard_at(&self) -> Option<Instant> {
        self.heard_at
    }

    pub fn waiting_since(&self) -> Option<Instant> {
        self.waiting_since
    }

    pub fn missed_at(&self) -> Option<Instant> {
        self.missed_at
    }

    pub fn open_rounds(&self) -> usize {
        self.open_rounds.len()
    }

    pub fn loss(&self) -> &LossWindow {
        &self.loss
    }

    pub fn next_round_at(&self, policy: &ProbePolicy, now: Instant) -> Instant {
        let Some(asked_at) = self.asked_at else {
            return now;
        };
        if self.open_rounds.len() >= MANY_OPEN_ROUNDS as usize {
            return asked_at + policy.round_lifetime() / MANY_OPEN_ROUNDS;
        }
        if self.is_urgent {
            return now;
        }
        if self.has_failed {
            return asked_at + policy.interval;
        }
        if self.waiting_since.is_some() || self.is_awaited {
            return asked_at + policy.repeat_interval();
        }
        match self.traffic_at {
            // Loss can be measured only by probing, whatever else the link carries.
            Some(traffic_at) if policy.max_loss.is_none() => {
                asked_at.max(traffic_at) + policy.interval
            }
            _ => asked_at + policy.interval,
        }
    }

    /// When the link counts as dead unless it shows life first.
    pub fn fails_at(&self, policy: &ProbePolicy) -> Option<Instant> {
        if self.has_failed {
            return None;
        }
        Some(self.waiting_since? + policy.patience())
    }

    /// Returns the round's number.
    pub fn begin_round(&mut self, now: Instant) -> u64 {
        self.is_urgent = false;
        self.asked_at = Some(now);
        self.waiting_since.get_or_insert(now);
        self.last_round += 1;
        self.open_rounds.push_back(self.last_round);
        self.last_round
    }

    pub fn end_round(
        &mut self,
        round: u64,
        result: Result<()>,
        policy: &ProbePolicy,
        now: Instant,
    ) {
        let Some(position) = self.open_rounds.iter().position(|open| *open == round) else {
            return;
        };
        self.open_rounds.remove(position);
        if let Err(cause) = result {
            self.last_error = Some(cause);
            self.note_miss(policy, now);
            return;
        }
        // Queues keep their order, so the rounds that this one has overtaken are lost.
        for _ in 0..position {
            self.open_rounds.pop_front();
            self.note_miss(policy, now);
        }
        if self.has_failed {
            // An outage says nothing of how the link does while it works.
            self.loss = LossWindow::default();
        }
        self.loss.record(true, policy.max_loss);
        self.note_life(now);
    }

    /// Real traffic showed at `at` that the link works.
    pub fn note_traffic(&mut self, at: Instant) {
        if self.waiting_since.is_none_or(|since| at >= since) {
            self.traffic_at = self.traffic_at.max(Some(at));
            self.note_life(at);
        }
    }

    /// As [`note_traffic`](Self::note_traffic), for traffic that is learnt of some time after it
    /// passed. The rounds sent since then are still unanswered, so the wait goes on from `at`.
    pub fn note_past_traffic(&mut self, at: Instant, policy: &ProbePolicy, now: Instant) {
        self.heard_at = self.heard_at.max(Some(at));
        let is_news = self.waiting_since.is_some_and(|since| at > since);
        if is_news && now < at + policy.patience() {
            self.note_life(at);
            self.waiting_since = Some(at);
        }
    }

    /// Declares the link dead. Returns what went wrong with the latest round, if one has ended.
    pub fn fail(&mut self) -> Option<Error> {
        self.has_failed = true;
        self.is_awaited = false;
        self.last_error.clone()
    }

    /// Brings the next round forward, unless one has begun since `since`.
    pub fn ask_again(&mut self, since: Instant) {
        self.is_urgent |= self.asked_at.is_none_or(|at| at < since);
    }

    /// Probes at once and in quick succession, until the link shows life or fails.
    pub fn await_life(&mut self) {
        self.is_urgent |= !self.is_awaited;
        self.is_awaited = true;
    }

    /// Whether the life that [`await_life`](Self::await_life) asked for has come. It says so once.
    pub fn take_awaited_life(&mut self, policy: &ProbePolicy, now: Instant) -> bool {
        let has_come = self.is_awaited && self.is_fresh(policy, now);
        if has_come {
            self.is_awaited = false;
        }
        has_come
    }

    /// Gives a link that has failed its whole patience again.
    pub fn start_afresh(&mut self) {
        self.pause();
        self.has_failed = false;
        self.heard_at = None;
        self.is_urgent = true;
    }

    /// Stops waiting for an answer, since the link is not being probed for now.
    pub fn pause(&mut self) {
        self.waiting_since = None;
        self.is_awaited = false;
    }

    fn note_life(&mut self, at: Instant) {
        self.heard_at = self.heard_at.max(Some(at));
        self.waiting_since = None;
        self.last_error = None;
        self.has_failed = false;
    }

    fn note_miss(&mut self, policy: &ProbePolicy, now: Instant) {
        self.missed_at = Some(now);
        self.loss.record(false, policy.max_loss);
    }
}
