//! The client against scripted servers, on a clock that jumps.

use std::net::Ipv6Addr;
use std::time::{Duration, Instant};

use super::client::{Change, Client, Mode, Start};
use super::lease::Lease;
use super::message::{Answer, Kind, Leased, Request, Status};
use crate::devices::net::sockets::random;

const ADDRESS: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 7);

/// A lease of 200 s that is to be renewed after 50 and rebound after 80.
fn grant(server: u8) -> Answer {
    Answer {
        server: vec![server],
        addresses: vec![Leased {
            address: ADDRESS,
            preferred: 100,
            valid: 200,
        }],
        ..Answer::default()
    }
}

fn status(status: Status) -> Answer {
    Answer {
        server: vec![1],
        status,
        ..Answer::default()
    }
}

struct Bench {
    client: Client,
    began: Instant,
    now: Instant,
    last: Option<Request>,
}

impl Bench {
    fn new(mode: Mode, start: impl FnOnce(Instant) -> Start) -> Self {
        let now = Instant::now();
        Self {
            client: Client::new(mode, start(now), random, now),
            began: now,
            now,
            last: None,
        }
    }

    fn kept() -> Self {
        Self::new(Mode::Stateful, |since| {
            Start::Kept(Lease {
                reply: grant(1),
                since,
            })
        })
    }

    fn bound() -> Self {
        let mut bench = Self::new(Mode::Stateful, |_| Start::Afresh);
        bench.next_message();
        let change = bench.answer(Answer {
            rapid_commit: true,
            ..grant(1)
        });
        assert_eq!(change, Some(Change::Granted));
        bench
    }

    /// Waits for the client's next message.
    fn next_message(&mut self) -> Request {
        loop {
            if let Some(request) = self.client.handle_time(self.now) {
                return self.last.insert(request).clone();
            }
            let deadline = self.client.deadline(self.now).unwrap();
            assert!(deadline > self.now);
            self.now = deadline;
        }
    }

    fn answer(&mut self, answer: Answer) -> Option<Change> {
        let transaction = self.last.as_ref().unwrap().transaction;
        self.client.handle_answer(
            Answer {
                transaction,
                ..answer
            },
            self.now,
        )
    }

    fn seconds(&self) -> u64 {
        (self.now - self.began).as_secs()
    }
}

#[test]
fn the_offer_with_the_highest_preference_is_requested() {
    let mut bench = Bench::new(Mode::Stateful, |_| Start::Afresh);
    assert_eq!(bench.next_message().kind, Kind::Solicit);
    for (server, preference) in [(1, 3), (2, 9), (3, 5)] {
        bench.answer(Answer {
            is_offer: true,
            preference,
            ..grant(server)
        });
    }
    let request = bench.next_message();
    assert_eq!(request.kind, Kind::Request);
    assert_eq!(request.server, Some(vec![2]));
    assert_eq!(request.addresses, [ADDRESS]);
    assert_eq!(bench.answer(grant(2)), Some(Change::Granted));
}

#[test]
fn an_answer_to_another_exchange_is_ignored() {
    let mut bench = Bench::new(Mode::Stateful, |_| Start::Afresh);
    let transaction = bench.next_message().transaction.map(|byte| !byte);
    let stray = Answer {
        transaction,
        rapid_commit: true,
        ..grant(1)
    };
    assert_eq!(bench.client.handle_answer(stray, bench.now), None);
}

#[test]
fn an_unanswered_lease_is_renewed_then_rebound_and_then_expires() {
    let mut bench = Bench::bound();
    let mut steps: Vec<(Kind, u64)> = Vec::new();
    while steps.len() < 3 {
        let kind = bench.next_message().kind;
        if steps.last().is_none_or(|(last, _)| *last != kind) {
            steps.push((kind, bench.seconds()));
        }
    }
    assert_eq!(
        steps,
        [(Kind::Renew, 50), (Kind::Rebind, 80), (Kind::Solicit, 200)]
    );
    assert_eq!(bench.client.lease(), None);
}

#[test]
fn a_server_that_has_forgotten_the_lease_is_asked_for_it_again() {
    let mut bench = Bench::bound();
    bench.next_message();
    bench.answer(status(Status::NoBinding));
    let request = bench.next_message();
    assert_eq!(request.kind, Kind::Request);
    assert_eq!(request.addresses, [ADDRESS]);
    assert!(bench.client.lease().is_some());
}

#[test]
fn an_address_that_is_taken_back_is_given_up_at_once() {
    let mut bench = Bench::bound();
    bench.next_message();
    let addresses = vec![Leased {
        address: ADDRESS,
        preferred: 0,
        valid: 0,
    }];
    assert_eq!(
        bench.answer(Answer {
            addresses,
            ..grant(1)
        }),
        Some(Change::Withdrawn)
    );
    assert_eq!(bench.next_message().kind, Kind::Solicit);
}

#[test]
fn a_kept_lease_is_used_once_it_is_confirmed_and_is_then_renewed() {
    let mut bench = Bench::kept();
    assert_eq!(bench.next_message().kind, Kind::Confirm);
    assert_eq!(bench.client.lease(), None);
    bench.answer(status(Status::Success));
    assert!(bench.client.lease().is_some());
    assert_eq!(bench.next_message().kind, Kind::Renew);
    assert_eq!(bench.seconds(), 0);
}

#[test]
fn a_kept_lease_is_used_while_the_server_is_away() {
    let mut bench = Bench::kept();
    bench.next_message();
    bench.next_message();
    assert_eq!(bench.seconds(), 1);
    assert!(bench.client.lease().is_some());
    assert_eq!(bench.client.release(bench.now), None);
}

#[test]
fn a_kept_lease_of_another_network_is_dropped() {
    let mut bench = Bench::kept();
    bench.next_message();
    assert_eq!(
        bench.answer(status(Status::NotOnLink)),
        Some(Change::Withdrawn)
    );
    assert_eq!(bench.next_message().addresses, [] as [Ipv6Addr; 0]);
}

#[test]
fn settings_are_asked_for_again_but_not_too_soon() {
    let mut bench = Bench::new(Mode::Stateless, |_| Start::Afresh);
    bench.next_message();
    bench.answer(Answer {
        refresh: Some(1),
        ..grant(1)
    });
    assert!(bench.client.lease().unwrap().is_stateless());
    assert_eq!(bench.next_message().kind, Kind::InformationRequest);
    assert_eq!(bench.now - bench.began, Duration::from_secs(600));
}
