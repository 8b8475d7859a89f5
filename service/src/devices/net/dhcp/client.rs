//! The client's states. It is given replies and the time, and says what to do.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use comms_protocol::ErrorKind;
use smoltcp::wire::DhcpMessageType;

use super::message::{Answer, Lease, Reply, Request};

/// Far sooner than RFC 2131's four seconds, since the first frame on a link that has just come up is often lost.
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_secs(64);
const REQUEST_ATTEMPTS: u32 = 4;
/// RFC 2131's floor between attempts to extend a lease. Short leases get a smaller one.
const EXTEND_RETRY: Duration = Duration::from_secs(60);
/// Keeps a server that offers and then refuses from making the client spin.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(1);

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    Send(Request),
    /// A lease was granted or extended.
    Bound,
    /// The address must no longer be used. The client has ended.
    Lost(ErrorKind, &'static str),
}

pub struct Held {
    pub lease: Lease,
    /// When the lease was asked for, which is when it starts to run.
    pub since: Instant,
    server: Ipv4Addr,
}

impl Held {
    pub fn expires(&self) -> Option<Instant> {
        self.lease.term.map(|term| self.since + term.expire)
    }
}

enum State {
    Selecting,
    Requesting {
        address: Ipv4Addr,
        server: Ipv4Addr,
    },
    Bound(Held),
    /// Renewing or rebinding, as the time has it.
    Extending(Held),
    Ended,
}

pub struct Client {
    state: State,
    random: fn() -> u64,
    previous: Option<Ipv4Addr>,
    refused: bool,
    transaction: u32,
    began: Instant,
    /// The time stated in the last discovery. RFC 2131 has the request repeat it, since relays pick servers by it.
    searched: Duration,
    attempts: u32,
    deadline: Option<Instant>,
}

impl Client {
    pub fn new(previous: Option<Ipv4Addr>, random: fn() -> u64, now: Instant) -> Self {
        let (state, transaction) = (State::Selecting, random() as u32);
        let (began, searched, deadline) = (now, Duration::ZERO, Some(now));
        Self {
            state,
            random,
            previous,
            refused: false,
            transaction,
            began,
            searched,
            attempts: 0,
            deadline,
        }
    }

    pub fn held(&self) -> Option<&Held> {
        match &self.state {
            State::Bound(held) | State::Extending(held) => Some(held),
            _ => None,
        }
    }

    /// When [`handle_time`](Self::handle_time) next has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub fn obstacle(&self) -> &'static str {
        match self.state {
            _ if self.refused => "the DHCP server refused the address that it had offered",
            State::Requesting { .. } => "the DHCP server made an offer and did not confirm it",
            _ => "no DHCP server answered",
        }
    }

    pub fn handle_time(&mut self, now: Instant) -> Option<Action> {
        self.deadline.take_if(|deadline| *deadline <= now)?;
        match std::mem::replace(&mut self.state, State::Ended) {
            State::Selecting => Some(self.discover(now)),
            State::Requesting { .. } if self.attempts >= REQUEST_ATTEMPTS => {
                self.begin(now);
                Some(self.discover(now))
            }
            State::Requesting { address, server } => Some(self.request(address, server, now)),
            State::Bound(held) | State::Extending(held) => self.extend(held, now),
            State::Ended => None,
        }
    }

    pub fn handle_reply(&mut self, reply: Reply, now: Instant) -> Option<Action> {
        if reply.transaction != self.transaction {
            return None;
        }
        match (&self.state, reply.answer) {
            (State::Selecting, Answer::Offer(address)) => {
                self.attempts = 0;
                Some(self.request(address, reply.server, now))
            }
            (State::Requesting { server, .. }, _) if *server != reply.server => None,
            (State::Requesting { .. }, Answer::Nak) => {
                self.begin(now);
                self.deadline = Some(if self.refused {
                    now + PAUSE_AFTER_REFUSAL
                } else {
                    now
                });
                (self.state, self.previous, self.refused) = (State::Selecting, None, true);
                None
            }
            (State::Extending(held), Answer::Ack(lease)) if lease.address != held.lease.address => {
                Some(self.lose(
                    ErrorKind::Disconnected,
                    "the DHCP server changed the address",
                ))
            }
            (State::Extending(_), Answer::Nak) => Some(self.lose(
                ErrorKind::Disconnected,
                "the DHCP server withdrew the lease",
            )),
            (State::Requesting { .. } | State::Extending(_), Answer::Ack(lease)) => {
                self.deadline = lease.term.map(|term| self.began + term.renew);
                self.state = State::Bound(Held {
                    lease,
                    since: self.began,
                    server: reply.server,
                });
                Some(Action::Bound)
            }
            _ => None,
        }
    }

    /// Ends the client, with the message that gives its lease back.
    pub fn release(&mut self) -> Option<Action> {
        let (from, message) = self.give_up(DhcpMessageType::Release)?;
        Some(Action::Send(Request {
            from,
            to: message.server?,
            ..message
        }))
    }

    /// Ends the client, with the message that says that another host has its address.
    pub fn decline(&mut self) -> Option<Action> {
        let (address, message) = self.give_up(DhcpMessageType::Decline)?;
        Some(Action::Send(Request {
            wanted_address: Some(address),
            ..message
        }))
    }

    fn give_up(&mut self, kind: DhcpMessageType) -> Option<(Ipv4Addr, Request)> {
        let (address, server) = self.held().map(|held| (held.lease.address, held.server))?;
        self.begin(self.began);
        (self.state, self.deadline) = (State::Ended, None);
        Some((
            address,
            Request {
                server: Some(server),
                ..self.message(kind, self.began)
            },
        ))
    }

    fn begin(&mut self, now: Instant) {
        (self.transaction, self.began, self.attempts) = ((self.random)() as u32, now, 0);
    }

    fn discover(&mut self, now: Instant) -> Action {
        (self.state, self.searched) = (State::Selecting, now - self.began);
        self.retry_later(now);
        Action::Send(Request {
            wanted_address: self.previous,
            ..self.message(DhcpMessageType::Discover, now)
        })
    }

    fn request(&mut self, address: Ipv4Addr, server: Ipv4Addr, now: Instant) -> Action {
        if self.attempts == 0 {
            self.began = now;
        }
        self.state = State::Requesting { address, server };
        self.retry_later(now);
        let message = self.message(DhcpMessageType::Request, now);
        Action::Send(Request {
            wanted_address: Some(address),
            server: Some(server),
            elapsed: self.searched,
            ..message
        })
    }

    fn extend(&mut self, held: Held, now: Instant) -> Option<Action> {
        let term = held.lease.term?;
        let (rebind, expire) = (held.since + term.rebind, held.since + term.expire);
        if now >= expire {
            return Some(self.lose(ErrorKind::TimedOut, "the DHCP lease expired"));
        }
        // Each attempt is a transaction of its own, so that the new lease runs from the request that won it.
        self.begin(now);
        let (to, until) = if now < rebind {
            (held.server, rebind)
        } else {
            (Ipv4Addr::BROADCAST, expire)
        };
        let pause = ((until - now) / 2).max(EXTEND_RETRY.min(term.expire / 16));
        self.deadline = Some(until.min(now + pause));
        let request = Request {
            from: held.lease.address,
            to,
            ..self.message(DhcpMessageType::Request, now)
        };
        self.state = State::Extending(held);
        Some(Action::Send(request))
    }

    fn lose(&mut self, kind: ErrorKind, why: &'static str) -> Action {
        (self.state, self.deadline) = (State::Ended, None);
        Action::Lost(kind, why)
    }

    /// Waits three times as long each time, and up to a quarter more so that devices do not stay in step.
    fn retry_later(&mut self, now: Instant) {
        let pause = (FIRST_RETRY * 3u32.pow(self.attempts.min(8))).min(LONGEST_RETRY);
        self.deadline = Some(now + pause + pause * ((self.random)() % 256) as u32 / 1024);
        self.attempts += 1;
    }

    fn message(&self, kind: DhcpMessageType, now: Instant) -> Request {
        let (from, to) = (Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST);
        let elapsed = now - self.began;
        Request {
            kind,
            transaction: self.transaction,
            elapsed,
            from,
            to,
            wanted_address: None,
            server: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::message::Term;
    use super::*;

    const SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
    const OTHER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
    const ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 9);

    struct Rig {
        client: Client,
        start: Instant,
        now: Instant,
    }

    fn ack(address: Ipv4Addr) -> Answer {
        let [renew, rebind, expire] = [500, 875, 1000].map(Duration::from_secs);
        let term = Some(Term {
            renew,
            rebind,
            expire,
        });
        Answer::Ack(Lease {
            address,
            prefix: 24,
            routes: vec![],
            dns_servers: vec![],
            search_domains: vec![],
            mtu: None,
            term,
        })
    }

    fn sent(action: Option<Action>) -> Request {
        let Some(Action::Send(request)) = action else {
            panic!("{action:?}")
        };
        request
    }

    impl Rig {
        fn selecting() -> Self {
            let start = Instant::now();
            let mut rig = Self {
                client: Client::new(Some(ADDRESS), || 0, start),
                start,
                now: start,
            };
            let discover = sent(rig.jump());
            assert_eq!(
                (discover.kind, discover.wanted_address),
                (DhcpMessageType::Discover, Some(ADDRESS))
            );
            rig
        }

        fn requesting() -> Self {
            let mut rig = Self::selecting();
            let request = sent(rig.reply(SERVER, Answer::Offer(ADDRESS)));
            assert_eq!(
                (request.wanted_address, request.server),
                (Some(ADDRESS), Some(SERVER))
            );
            rig
        }

        fn bound() -> Self {
            let mut rig = Self::requesting();
            assert_eq!(rig.reply(SERVER, ack(ADDRESS)), Some(Action::Bound));
            rig
        }

        fn jump(&mut self) -> Option<Action> {
            self.now = self.client.deadline().unwrap();
            self.client.handle_time(self.now)
        }

        fn reply(&mut self, server: Ipv4Addr, answer: Answer) -> Option<Action> {
            self.client.handle_reply(
                Reply {
                    transaction: 0,
                    server,
                    answer,
                },
                self.now,
            )
        }

        fn millis(&self) -> u128 {
            (self.now - self.start).as_millis()
        }
    }

    #[test]
    fn discovery_backs_off() {
        let mut rig = Rig::selecting();
        let times = [(); 4].map(|()| rig.jump().map(|_| rig.millis()).unwrap());
        assert_eq!(times, [100, 400, 1300, 4000]);
    }

    #[test]
    fn requests_repeat_the_time_stated_in_the_discovery() {
        let mut rig = Rig::selecting();
        let [.., stated] = [(); 4].map(|()| sent(rig.jump()).elapsed);
        rig.now += Duration::from_secs(3);
        let repeated = [
            sent(rig.reply(SERVER, Answer::Offer(ADDRESS))).elapsed,
            sent(rig.jump()).elapsed,
        ];
        assert_eq!((stated.as_secs(), repeated), (4, [stated; 2]));
    }

    #[test]
    fn other_transactions_and_other_servers_are_ignored() {
        let mut rig = Rig::requesting();
        assert_eq!(
            rig.client.handle_reply(
                Reply {
                    transaction: 1,
                    server: SERVER,
                    answer: ack(ADDRESS)
                },
                rig.now
            ),
            None
        );
        assert_eq!(
            (
                rig.reply(OTHER, Answer::Nak),
                rig.reply(OTHER, ack(ADDRESS))
            ),
            (None, None)
        );
        assert_eq!(rig.reply(SERVER, ack(ADDRESS)), Some(Action::Bound));
        assert_eq!(rig.reply(SERVER, Answer::Nak), None);
    }

    #[test]
    fn an_unconfirmed_offer_is_given_up() {
        let mut rig = Rig::requesting();
        let kinds = [(); 4].map(|()| sent(rig.jump()).kind);
        assert_eq!(
            kinds[2..],
            [DhcpMessageType::Request, DhcpMessageType::Discover]
        );
    }

    #[test]
    fn refusals_forget_the_old_address_and_slow_down() {
        let mut rig = Rig::requesting();
        for expected in [0, 1000] {
            rig.reply(SERVER, Answer::Nak);
            assert_eq!(
                (sent(rig.jump()).wanted_address, rig.millis()),
                (None, expected)
            );
            rig.reply(SERVER, Answer::Offer(ADDRESS));
        }
    }

    #[test]
    fn a_silent_server_is_asked_then_all_servers_then_the_lease_expires() {
        let mut rig = Rig::bound();
        let mut asked = Vec::new();
        while let Some(Action::Send(request)) = rig.jump() {
            assert_eq!(
                (request.from, request.server, request.wanted_address),
                (ADDRESS, None, None)
            );
            asked.push((rig.millis() / 1000, request.to == SERVER));
        }
        assert_eq!(
            asked,
            [
                (500, true),
                (687, true),
                (781, true),
                (841, true),
                (875, false),
                (937, false),
                (997, false)
            ]
        );
        assert_eq!(
            (
                rig.millis(),
                rig.client.held().is_some(),
                rig.client.deadline()
            ),
            (1_000_000, false, None)
        );
    }

    #[test]
    fn an_extension_runs_from_its_request_and_may_come_from_another_server() {
        let mut rig = Rig::bound();
        rig.jump();
        rig.now += Duration::from_secs(3);
        assert_eq!(rig.reply(OTHER, ack(ADDRESS)), Some(Action::Bound));
        assert_eq!((sent(rig.jump()).to, rig.millis()), (OTHER, 1_000_000));
    }

    #[test]
    fn a_refusal_or_another_address_ends_the_lease() {
        for answer in [Answer::Nak, ack(OTHER)] {
            let mut rig = Rig::bound();
            rig.jump();
            assert!(matches!(
                rig.reply(SERVER, answer),
                Some(Action::Lost(ErrorKind::Disconnected, _))
            ));
            assert_eq!(rig.client.release(), None);
        }
    }

    #[test]
    fn release_goes_to_the_server() {
        let release = sent(Rig::bound().client.release());
        assert_eq!(
            (release.kind, release.from, release.to),
            (DhcpMessageType::Release, ADDRESS, SERVER)
        );
    }
}
