//! The client's states. It does no I/O.
//!
//! Give it each reply with `handle_reply`, and call `handle_time` when its `deadline` has passed,
//! until that returns nothing. Both say what to do. `held` is the lease that may be used.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use smoltcp::wire::DhcpMessageType;

use super::message::{Answer, Lease, Reply, Request};
use crate::devices::net::kernel::Lifetimes;

/// Far sooner than RFC 2131's four seconds, since the first frame on a link that has just come up
/// is often lost.
const FIRST_RETRY: Duration = Duration::from_millis(100);
/// Each wait is this many times the one before, which reaches the RFC's pace by the fourth.
const RETRY_GROWTH: u32 = 3;
/// RFC 2131's ceiling.
const LONGEST_RETRY: Duration = Duration::from_secs(64);
/// An offer is given up after this many requests, which take 4 s.
const REQUEST_ATTEMPTS: u32 = 4;
/// A server that does not know the client stays silent, so a search begins after this many
/// requests, which take 0.4 s. A later answer to them still counts.
const CONFIRM_ATTEMPTS: u32 = 2;
/// A server that is there confirms or refuses a kept lease in milliseconds. After this long without
/// an answer the lease is used as it is.
const KEPT_LEASE_WAIT: Duration = Duration::from_secs(1);
/// A link that stays in doubt troubles the server no more often than this.
const RECONFIRM_INTERVAL: Duration = Duration::from_secs(20);
/// RFC 2131's floor between attempts to extend a lease.
const EXTEND_RETRY: Duration = Duration::from_secs(60);
/// A short lease has this fraction of its term as the floor, so that it still gets several
/// attempts.
const SHORT_LEASE_RETRY_DIVISOR: u32 = 16;
/// Keeps a server that offers and then refuses from making the client spin.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(1);

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    Send(Request),
    /// A lease was granted or extended.
    Bound,
    /// No server has answered, and the kept lease is now in use.
    UseKept,
    /// A server has refused the kept lease before it was used. The search goes on.
    ForgetKept,
    /// The address must no longer be used. The client has ended.
    Lost(Loss),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Expired,
    Withdrawn,
    /// The reply grants another address.
    Replaced,
}

#[derive(Clone, Debug)]
pub struct Held {
    pub lease: Lease,
    /// When the lease was asked for, which is when it starts to run.
    pub since: Instant,
    pub server: Ipv4Addr,
}

impl Held {
    pub fn lifetimes(&self) -> Lifetimes {
        Lifetimes {
            preferred_until: self.expires(),
            valid_until: self.expires(),
        }
    }

    fn renews(&self) -> Option<Instant> {
        self.lease.term.map(|term| self.since + term.renew)
    }

    fn expires(&self) -> Option<Instant> {
        self.lease.term.map(|term| self.since + term.expire)
    }

    fn has_expired(&self, now: Instant) -> bool {
        self.expires().is_some_and(|expires| now >= expires)
    }
}

/// What the client knows when it begins.
pub enum Start {
    /// It has no lease, but may have an address that it would like.
    Search(Option<Ipv4Addr>),
    /// It was leased this address, and knows no more.
    Confirm(Ipv4Addr),
    /// It has a lease, but may be on another network by now.
    Kept(Held),
    /// It has a lease that is carrying traffic.
    InUse(Held),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Selecting,
    Requesting {
        address: Ipv4Addr,
        server: Ipv4Addr,
    },
    /// RFC 2131's INIT-REBOOT: asking any server whether an address is still ours. If none answers
    /// and `then_search` is false, the lease is taken to hold.
    Confirming {
        address: Ipv4Addr,
        then_search: bool,
    },
    Bound,
    /// Renewing or rebinding, as the time has it.
    Extending,
    Ended,
}

pub struct Client {
    state: State,
    /// The lease in use. It stays so while the client confirms it or searches for a server.
    held: Option<Held>,
    /// A lease that is not in use yet, and when it will be if no server answers.
    kept: Option<(Held, Instant)>,
    random: fn() -> u64,
    /// The address to ask for.
    previous: Option<Ipv4Addr>,
    refused: bool,
    transaction: u32,
    began: Instant,
    /// The time stated in the last discovery. RFC 2131 has the request repeat it, since relays pick
    /// servers by it.
    searched: Duration,
    attempts: u32,
    next_message: Option<Instant>,
    last_reconfirmed: Option<Instant>,
}

impl Client {
    /// The first message is due at `now`.
    pub fn new(start: Start, random: fn() -> u64, now: Instant) -> Self {
        let mut client = Self {
            state: State::Selecting,
            held: None,
            kept: None,
            random,
            previous: None,
            refused: false,
            transaction: random() as u32,
            began: now,
            searched: Duration::ZERO,
            attempts: 0,
            next_message: Some(now),
            last_reconfirmed: None,
        };
        match start {
            Start::Search(wanted) => client.previous = wanted,
            Start::Confirm(address) => client.begin_confirming(address, true, now),
            Start::Kept(held) | Start::InUse(held) if held.has_expired(now) => {
                client.begin_confirming(held.lease.address, true, now)
            }
            Start::Kept(held) => {
                client.begin_confirming(held.lease.address, true, now);
                client.kept = Some((held, now + KEPT_LEASE_WAIT));
            }
            Start::InUse(held) => {
                client.begin_confirming(held.lease.address, false, now);
                client.held = Some(held);
            }
        }
        client
    }

    pub fn held(&self) -> Option<&Held> {
        self.held.as_ref()
    }

    /// When the exchange under way began.
    pub fn began(&self) -> Instant {
        self.began
    }

    /// Whether the lease has ever been asked about because the link seemed dead.
    pub fn was_in_doubt(&self) -> bool {
        self.last_reconfirmed.is_some()
    }

    /// When [`handle_time`](Self::handle_time) next has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        let use_kept = self.kept.as_ref().map(|(_, at)| *at);
        let expiry = self.held.as_ref().and_then(Held::expires);
        [self.next_message, use_kept, expiry]
            .into_iter()
            .flatten()
            .min()
    }

    /// Why there is no lease yet.
    pub fn obstacle(&self) -> &'static str {
        match self.state {
            _ if self.refused => "the DHCP server refused the address that it had offered",
            State::Requesting { .. } => "the DHCP server made an offer and did not confirm it",
            _ => "no DHCP server answered",
        }
    }

    /// Asks again about the lease in use, and searches for a server if none knows it.
    pub fn reconfirm(&mut self, now: Instant) {
        let too_soon = self
            .last_reconfirmed
            .is_some_and(|last| now < last + RECONFIRM_INTERVAL);
        if let Some(held) = &self.held
            && !too_soon
        {
            self.last_reconfirmed = Some(now);
            self.begin_confirming(held.lease.address, true, now);
        }
    }

    pub fn handle_time(&mut self, now: Instant) -> Option<Action> {
        if self.held.as_ref().is_some_and(|held| held.has_expired(now)) {
            return Some(self.lose(Loss::Expired));
        }
        if let Some((kept, _)) = self.kept.take_if(|(_, at)| *at <= now)
            && !kept.has_expired(now)
        {
            self.held = Some(kept);
            return Some(Action::UseKept);
        }
        self.next_message.take_if(|due| *due <= now)?;
        let request = match self.state {
            State::Selecting => self.discover(now),
            State::Requesting { .. } if self.attempts >= REQUEST_ATTEMPTS => {
                self.begin(now);
                self.discover(now)
            }
            State::Requesting { address, server } => self.request(address, server, now),
            State::Confirming { address, .. } if self.attempts < CONFIRM_ATTEMPTS => {
                self.confirm(address, now)
            }
            State::Confirming {
                then_search: true, ..
            } => {
                self.attempts = 0;
                self.discover(now)
            }
            State::Confirming { .. } => {
                // This state still takes a late answer.
                self.state = State::Extending;
                self.next_message = self.held.as_ref()?.renews();
                return None;
            }
            State::Bound | State::Extending => self.extend(now)?,
            State::Ended => return None,
        };
        Some(Action::Send(request))
    }

    pub fn handle_reply(&mut self, reply: Reply, now: Instant) -> Option<Action> {
        if reply.transaction != self.transaction {
            return None;
        }
        match (self.state, reply.answer) {
            (State::Bound | State::Ended, _) => None,
            (State::Requesting { server, .. }, _) if server != reply.server => None,
            (State::Selecting, Answer::Offer(address)) => {
                self.attempts = 0;
                Some(Action::Send(self.request(address, reply.server, now)))
            }
            (_, Answer::Offer(_)) => None,
            // While searching, any other answer is a late one to the request for the old address.
            (State::Selecting, _) if self.previous.is_none() => None,
            (_, Answer::Ack(lease)) => Some(self.bind(lease, reply.server)),
            (_, Answer::Nak) => self.handle_refusal(now),
        }
    }

    /// Ends the client, with the message that gives its lease back.
    pub fn release(&mut self) -> Option<Request> {
        let held = self.end()?;
        Some(Request {
            from: held.lease.address,
            to: held.server,
            server: Some(held.server),
            ..self.message(DhcpMessageType::Release, self.began)
        })
    }

    /// Ends the client, with the message that says that another host has its address.
    pub fn decline(&mut self) -> Option<Request> {
        let held = self.end()?;
        Some(Request {
            wanted_address: Some(held.lease.address),
            server: Some(held.server),
            ..self.message(DhcpMessageType::Decline, self.began)
        })
    }

    fn bind(&mut self, lease: Lease, server: Ipv4Addr) -> Action {
        if self
            .held
            .as_ref()
            .is_some_and(|held| held.lease.address != lease.address)
        {
            return self.lose(Loss::Replaced);
        }
        let held = Held {
            lease,
            since: self.began,
            server,
        };
        self.state = State::Bound;
        self.next_message = held.renews();
        self.held = Some(held);
        self.kept = None;
        Action::Bound
    }

    fn handle_refusal(&mut self, now: Instant) -> Option<Action> {
        if self.held.is_some() {
            return Some(self.lose(Loss::Withdrawn));
        }
        let was_offered = matches!(self.state, State::Requesting { .. });
        let pause = if self.refused {
            PAUSE_AFTER_REFUSAL
        } else {
            Duration::ZERO
        };
        self.begin(now);
        self.state = State::Selecting;
        self.next_message = Some(now + pause);
        self.previous = None;
        self.refused |= was_offered;
        self.kept.take().map(|_| Action::ForgetKept)
    }

    fn lose(&mut self, loss: Loss) -> Action {
        self.end();
        Action::Lost(loss)
    }

    /// Returns the lease that was in use.
    fn end(&mut self) -> Option<Held> {
        self.begin(self.began);
        self.state = State::Ended;
        self.next_message = None;
        self.kept = None;
        self.held.take()
    }

    /// Begins a new transaction.
    fn begin(&mut self, now: Instant) {
        self.transaction = (self.random)() as u32;
        self.began = now;
        self.attempts = 0;
    }

    fn begin_confirming(&mut self, address: Ipv4Addr, then_search: bool, now: Instant) {
        self.begin(now);
        self.state = State::Confirming {
            address,
            then_search,
        };
        self.previous = Some(address);
        self.next_message = Some(now);
    }

    fn confirm(&mut self, address: Ipv4Addr, now: Instant) -> Request {
        self.retry_later(now);
        Request {
            wanted_address: Some(address),
            ..self.message(DhcpMessageType::Request, now)
        }
    }

    fn discover(&mut self, now: Instant) -> Request {
        self.state = State::Selecting;
        self.searched = now - self.began;
        self.retry_later(now);
        Request {
            wanted_address: self.previous,
            ..self.message(DhcpMessageType::Discover, now)
        }
    }

    fn request(&mut self, address: Ipv4Addr, server: Ipv4Addr, now: Instant) -> Request {
        if self.attempts == 0 {
            self.began = now;
        }
        self.state = State::Requesting { address, server };
        self.retry_later(now);
        Request {
            wanted_address: Some(address),
            server: Some(server),
            elapsed: self.searched,
            ..self.message(DhcpMessageType::Request, now)
        }
    }

    fn extend(&mut self, now: Instant) -> Option<Request> {
        // Each attempt is a transaction of its own, so that the new lease runs from the request
        // that won it.
        self.begin(now);
        let held = self.held.as_ref()?;
        let term = held.lease.term?;
        let rebind = held.since + term.rebind;
        let (to, until) = if now < rebind {
            (held.server, rebind)
        } else {
            (Ipv4Addr::BROADCAST, held.since + term.expire)
        };
        let shortest_pause = EXTEND_RETRY.min(term.expire / SHORT_LEASE_RETRY_DIVISOR);
        let pause = ((until - now) / 2).max(shortest_pause);
        self.next_message = Some(until.min(now + pause));
        self.state = State::Extending;
        Some(Request {
            from: held.lease.address,
            to,
            ..self.message(DhcpMessageType::Request, now)
        })
    }

    /// Waits longer each time, and up to a quarter more so that devices do not stay in step.
    fn retry_later(&mut self, now: Instant) {
        let pause = (FIRST_RETRY * RETRY_GROWTH.saturating_pow(self.attempts)).min(LONGEST_RETRY);
        let percent = ((self.random)() % 25) as u32;
        self.next_message = Some(now + pause + pause * percent / 100);
        self.attempts += 1;
    }

    fn message(&self, kind: DhcpMessageType, now: Instant) -> Request {
        Request {
            kind,
            transaction: self.transaction,
            elapsed: now - self.began,
            from: Ipv4Addr::UNSPECIFIED,
            to: Ipv4Addr::BROADCAST,
            wanted_address: None,
            server: None,
        }
    }
}

#[cfg(test)]
mod tests;
