//! Asks hosts beyond a link, through that link alone, whether it really leads anywhere.

mod attempt;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use attempt::Attempt;
use comms_protocol::connection::ProbeTarget;
use comms_protocol::{Error, ErrorKind, Result};

use crate::base::reactor::{Interest, Layer, Reactor, Timer, Token};
use crate::devices::net::{Link, LinkId};

/// One question to all of a link's targets at once.
struct Round {
    waiting: Vec<Attempt>,
    failures: Vec<String>,
    /// When to ask once more, in case a single packet was lost.
    repeat: Option<Instant>,
    deadline: Instant,
    timer: Option<Timer>,
}

impl Round {
    fn verdict(&mut self, now: Instant) -> Option<Result<()>> {
        let repeat = self.repeat.take_if(|repeat| *repeat <= now).is_some();
        let mut passed = false;
        self.waiting.retain(|attempt| {
            let outcome = attempt.answered().and_then(|answered| {
                passed |= answered;
                if repeat && !passed {
                    attempt.ask()
                } else {
                    Ok(())
                }
            });
            outcome
                .map_err(|error| {
                    self.failures
                        .push(format!("{}: {}", attempt.target, Error::from(error)))
                })
                .is_ok()
        });
        if passed {
            return Some(Ok(()));
        }
        if now < self.deadline && !self.waiting.is_empty() {
            return None;
        }
        let kind = if self.waiting.is_empty() {
            ErrorKind::HostUnreach
        } else {
            ErrorKind::TimedOut
        };
        self.failures.extend(
            self.waiting
                .iter()
                .map(|attempt| format!("no answer from {}", attempt.target)),
        );
        Some(Err(Error::new(kind, self.failures.join("; "))))
    }
}

#[derive(Default)]
pub struct Probes {
    rounds: BTreeMap<LinkId, Round>,
    results: VecDeque<(LinkId, Result<()>)>,
}

fn token_of(link: LinkId) -> Token {
    Layer::Probe.token(link.0 % Token::KEY_LIMIT)
}

impl Probes {
    /// Starts a round in place of any that is running. It passes as soon as one target answers.
    pub fn start(
        &mut self,
        reactor: &mut Reactor,
        id: LinkId,
        link: &Link,
        targets: &[ProbeTarget],
        timeout: Duration,
    ) {
        self.cancel(reactor, id);
        let now = Instant::now();
        let (waiting, failures, repeat) = (Vec::new(), Vec::new(), Some(now + timeout / 2));
        let mut round = Round {
            waiting,
            failures,
            repeat,
            deadline: now + timeout,
            timer: None,
        };
        for &target in targets {
            match start_attempt(reactor, id, link, target) {
                Ok(attempt) => round.waiting.push(attempt),
                Err(error) => round.failures.push(format!("{target}: {error}")),
            }
        }
        self.rounds.insert(id, round);
        reactor.again(token_of(id));
    }

    /// Ends the link's round and drops its result.
    pub fn cancel(&mut self, reactor: &mut Reactor, id: LinkId) {
        if let Some(mut round) = self.rounds.remove(&id) {
            reactor.reschedule(&mut round.timer, None, token_of(id));
        }
        self.results.retain(|(link, _)| *link != id);
    }

    /// Results appear only in [`wake`](Self::wake).
    pub fn next_result(&mut self) -> Option<(LinkId, Result<()>)> {
        self.results.pop_front()
    }

    /// Handles a wake of [`Layer::Probe`], whatever its reason.
    pub fn wake(&mut self, reactor: &mut Reactor, key: u32) {
        let Some((&id, round)) = self
            .rounds
            .iter_mut()
            .find(|(id, _)| token_of(**id).key == key)
        else {
            return;
        };
        match round.verdict(Instant::now()) {
            None => reactor.reschedule(
                &mut round.timer,
                round.repeat.or(Some(round.deadline)),
                token_of(id),
            ),
            Some(result) => {
                self.cancel(reactor, id);
                self.results.push_back((id, result));
            }
        }
    }
}

fn start_attempt(
    reactor: &Reactor,
    id: LinkId,
    link: &Link,
    target: ProbeTarget,
) -> Result<Attempt> {
    if !link.has_family_of(target.address()) {
        return Err(Error::new(
            ErrorKind::NetUnreach,
            "the link has no address of that family",
        ));
    }
    let attempt = Attempt::start(target, link.binding.interface_index)?;
    reactor.watch(
        &attempt.socket,
        token_of(id),
        Interest::READABLE | Interest::WRITABLE,
    )?;
    Ok(attempt)
}
