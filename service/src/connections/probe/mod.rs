//! Asks hosts beyond a link, through that link alone, whether it really leads anywhere.
//!
//! The driver starts rounds when the machine says so, passes on the wakes of [`Layer::Probe`], and
//! takes the results. Several rounds of one link can be open at once, each with its own sockets.

mod attempt;
mod dns;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use attempt::Attempt;
use comms_protocol::{Error, ErrorKind, Result};
use litemap::LiteMap;

pub use super::catalogue::Target;
use crate::base::reactor::{Layer, Reactor, Timer, Token};
use crate::devices::net::{Link, LinkId};

/// How a round has ended.
pub struct RoundResult {
    pub link: LinkId,
    pub round: u64,
    pub result: Result<()>,
}

/// One question to all of a link's targets at once. It passes as soon as one answers.
struct Round {
    number: u64,
    waiting: Vec<Attempt>,
    /// What went wrong with the attempts that have ended.
    failures: Vec<String>,
    deadline: Instant,
}

impl Round {
    /// Reads what has come, and returns the result once there is one.
    fn check(&mut self, now: Instant) -> Option<Result<()>> {
        for attempt in std::mem::take(&mut self.waiting) {
            match attempt.is_answered() {
                Ok(true) => return Some(Ok(())),
                Ok(false) => self.waiting.push(attempt),
                Err(error) => self.note_failure(&attempt.target, &error),
            }
        }
        if self.waiting.is_empty() {
            let message = self.failures.join("; ");
            return Some(Err(Error::new(ErrorKind::HostUnreach, message)));
        }
        if now < self.deadline {
            return None;
        }
        for attempt in &self.waiting {
            self.failures
                .push(format!("no answer from {}", attempt.target));
        }
        // A name is asked of several servers.
        self.failures.dedup();
        Some(Err(Error::new(
            ErrorKind::TimedOut,
            self.failures.join("; "),
        )))
    }

    fn note_failure(&mut self, target: &Target, error: &Error) {
        let failure = format!("{target}: {error}");
        if !self.failures.contains(&failure) {
            self.failures.push(failure);
        }
    }
}

/// The open rounds of one link, oldest first.
#[derive(Default)]
struct OpenRounds {
    rounds: Vec<Round>,
    timer: Option<Timer>,
}

#[derive(Default)]
pub struct Probes {
    links: LiteMap<LinkId, OpenRounds>,
    results: VecDeque<RoundResult>,
}

fn token_of(link: LinkId) -> Token {
    Layer::Probe.token(link.0 % Token::KEY_LIMIT)
}

impl Probes {
    /// Starts a round, which fails unless a target answers within `lifetime`.
    pub fn start(
        &mut self,
        reactor: &mut Reactor,
        id: LinkId,
        number: u64,
        link: &Link,
        targets: &[Target],
        lifetime: Duration,
    ) {
        let mut round = Round {
            number,
            waiting: Vec::new(),
            failures: Vec::new(),
            deadline: Instant::now() + lifetime,
        };
        for target in targets {
            for started in Attempt::start_all(target, link) {
                match started.and_then(|attempt| attempt.watched(reactor, token_of(id))) {
                    Ok(attempt) => round.waiting.push(attempt),
                    Err(error) => round.note_failure(target, &error),
                }
            }
        }
        self.links.entry(id).or_default().rounds.push(round);
        reactor.again(token_of(id));
    }

    /// Ends the link's rounds and drops their results.
    pub fn cancel(&mut self, reactor: &mut Reactor, id: LinkId) {
        if let Some(mut open) = self.links.remove(&id) {
            reactor.reschedule(&mut open.timer, None, token_of(id));
        }
        self.results.retain(|result| result.link != id);
    }

    /// Results appear only in [`wake`](Self::wake). A round has none if a later one is answered
    /// first.
    pub fn next_result(&mut self) -> Option<RoundResult> {
        self.results.pop_front()
    }

    /// Handles a wake of [`Layer::Probe`], whatever its reason.
    pub fn wake(&mut self, reactor: &mut Reactor, key: u32) {
        let mut links = self.links.iter_mut();
        let Some((&link, open)) = links.find(|(id, _)| token_of(**id).key == key) else {
            return;
        };
        let now = Instant::now();
        for mut round in std::mem::take(&mut open.rounds) {
            let Some(result) = round.check(now) else {
                open.rounds.push(round);
                continue;
            };
            if result.is_ok() {
                // These are the earlier rounds, which this one has overtaken.
                open.rounds.clear();
            }
            self.results.push_back(RoundResult {
                link,
                round: round.number,
                result,
            });
        }
        let deadline = open.rounds.iter().map(|round| round.deadline).min();
        reactor.reschedule(&mut open.timer, deadline, token_of(link));
    }
}
