//! The decisions of a DHCPv6 client (RFC 8415, sections 15 and 18.2). It does no I/O.
//!
//! Give it each answer, call `handle_time` until it has nothing more to send, and call again at its
//! `deadline`. What it has been granted is its `lease`.

use std::net::Ipv6Addr;
use std::time::{Duration, Instant};

use super::lease::Lease;
use super::message::{Answer, Kind, Request, Status};

/// An offer with this preference is taken at once.
const HIGHEST_PREFERENCE: u8 = 255;
const MAX_REQUESTS: u32 = 10;
/// RFC 8415 has a client ask for this long whether its addresses belong to the link.
const CONFIRM_LIMIT: Duration = Duration::from_secs(10);
/// The values that a server may set for the longest wait between messages.
const LONGEST_WAIT_SECONDS: std::ops::RangeInclusive<u32> = 60..=86_400;

/// What the routers have asked hosts to get by DHCPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Addresses, and settings such as DNS servers.
    Stateful,
    /// Only the settings.
    Stateless,
}

/// What a client begins with.
pub enum Start {
    Afresh,
    /// A lease from before, which may belong to another network.
    Kept(Lease),
    /// The lease whose addresses an earlier run left on the interface.
    InUse(Lease),
}

/// What an answer has done to the lease.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Granted,
    Withdrawn,
}

/// One message, which is repeated until it is answered.
struct Exchange {
    kind: Kind,
    transaction: [u8; 3],
    began: Instant,
    server: Option<Vec<u8>>,
    addresses: Vec<Ipv6Addr>,
    sent: u32,
    wait: Duration,
    next_send: Instant,
}

pub struct Client {
    mode: Mode,
    lease: Option<Lease>,
    /// A kept lease, until a server confirms it or fails to answer in time.
    unconfirmed: Option<Lease>,
    exchange: Option<Exchange>,
    best_offer: Option<Answer>,
    longest_wait: Option<Duration>,
    random: fn() -> u64,
}

/// The first wait for an answer, and the longest, from RFC 8415, 7.6.
fn waits(kind: Kind) -> (Duration, Duration) {
    let (first, longest) = match kind {
        Kind::Solicit | Kind::InformationRequest => (1, 3600),
        Kind::Request => (1, 30),
        Kind::Confirm | Kind::Release => (1, 4),
        Kind::Renew | Kind::Rebind => (10, 600),
    };
    (Duration::from_secs(first), Duration::from_secs(longest))
}

impl Client {
    pub fn new(mode: Mode, start: Start, random: fn() -> u64, now: Instant) -> Self {
        let mut client = Self {
            mode,
            lease: None,
            unconfirmed: None,
            exchange: None,
            best_offer: None,
            longest_wait: None,
            random,
        };
        let suits = |lease: &Lease| {
            lease.is_stateless() == (mode == Mode::Stateless) && !lease.has_expired(now)
        };
        match start {
            Start::InUse(lease) if suits(&lease) => client.lease = Some(lease),
            Start::Kept(lease) if suits(&lease) => client.unconfirmed = Some(lease),
            _ => {}
        }
        client.reconfirm(now);
        client
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    pub fn lease(&self) -> Option<&Lease> {
        self.lease.as_ref()
    }

    /// Asks whether what it has still holds, as the network may be another one now.
    pub fn reconfirm(&mut self, now: Instant) {
        let kind = match self.mode {
            Mode::Stateless => Kind::InformationRequest,
            Mode::Stateful if self.lease.is_some() || self.unconfirmed.is_some() => Kind::Confirm,
            Mode::Stateful => Kind::Solicit,
        };
        self.begin(kind, now);
    }

    /// The message that gives the addresses back, unless they are in doubt. It is sent only once.
    pub fn release(&mut self, now: Instant) -> Option<Request> {
        if self.exchange.is_some() || self.lease.as_ref()?.is_stateless() {
            return None;
        }
        self.begin(Kind::Release, now);
        self.send(now)
    }

    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        let expiry = self.lease.as_ref().and_then(|lease| lease.next_expiry(now));
        let next_send = self.exchange.as_ref().map(|exchange| exchange.next_send);
        let next_step = self.next_step().map(|(when, _)| when);
        [expiry, next_send, next_step].into_iter().flatten().min()
    }

    /// When the present exchange, or the rest between exchanges, gives way to another.
    fn next_step(&self) -> Option<(Instant, Kind)> {
        let lease = self.lease.as_ref()?;
        match &self.exchange {
            None if lease.is_stateless() => Some((lease.renew_at()?, Kind::InformationRequest)),
            None => Some((lease.renew_at()?, Kind::Renew)),
            Some(exchange) => match exchange.kind {
                Kind::Renew => Some((lease.rebind_at()?, Kind::Rebind)),
                // The lease may be older than it seems, if the device has been switched off.
                Kind::Confirm => Some((exchange.began + CONFIRM_LIMIT, Kind::Renew)),
                _ => None,
            },
        }
    }

    /// Returns a message to send, if one is due.
    pub fn handle_time(&mut self, now: Instant) -> Option<Request> {
        if self.lease.take_if(|lease| lease.has_expired(now)).is_some() {
            self.begin(Kind::Solicit, now);
        }
        while let Some((when, kind)) = self.next_step()
            && when <= now
        {
            self.begin(kind, now);
        }
        let exchange = self.exchange.as_ref().filter(|it| it.next_send <= now)?;
        if exchange.sent > 0 && self.unconfirmed.is_some() {
            // No server has answered, and the last lease is the best guess there is.
            self.lease = self.unconfirmed.take();
        }
        if exchange.kind == Kind::Request && exchange.sent == MAX_REQUESTS {
            self.begin(Kind::Solicit, now);
        } else if let Some(offer) = self.best_offer.take() {
            self.request(&offer, now);
        }
        self.send(now)
    }

    pub fn handle_answer(&mut self, answer: Answer, now: Instant) -> Option<Change> {
        let exchange = self.exchange.as_ref()?;
        if answer.transaction != exchange.transaction {
            return None;
        }
        if let Some(seconds) = answer
            .longest_wait
            .filter(|it| LONGEST_WAIT_SECONDS.contains(it))
        {
            self.longest_wait = Some(Duration::from_secs(seconds.into()));
        }
        if answer.is_offer {
            if exchange.kind == Kind::Solicit && answer.grants_an_address() {
                self.consider_offer(answer, exchange.sent, now);
            }
            return None;
        }
        match (exchange.kind, answer.status) {
            (Kind::Solicit, _) if !answer.rapid_commit => None,
            (Kind::InformationRequest, Status::Success) => {
                let settings = Answer {
                    addresses: Vec::new(),
                    ..answer
                };
                self.accept(settings, now)
            }
            (Kind::InformationRequest, _) => None,
            (Kind::Confirm, Status::Success) => {
                self.lease = self.unconfirmed.take().or(self.lease.take());
                self.begin(Kind::Renew, now);
                None
            }
            (Kind::Confirm | Kind::Renew | Kind::Rebind, Status::NotOnLink) => self.start_over(now),
            (Kind::Confirm, _) => None,
            _ if answer.grants_an_address() => self.accept(answer, now),
            (Kind::Renew | Kind::Rebind, Status::NoBinding) => {
                // The server has lost its records. The addresses stay in use while they are asked
                // for.
                self.begin(Kind::Request, now);
                self.exchange.as_mut()?.server = Some(answer.server);
                None
            }
            // It names our addresses, with lifetimes of zero.
            (Kind::Renew | Kind::Rebind, _) if !answer.addresses.is_empty() => self.start_over(now),
            (Kind::Request, _) => {
                // Pause, or a server that offers and then refuses would be asked without end.
                let (pause, _) = waits(Kind::Request);
                self.start_over(now + pause)
            }
            _ => None,
        }
    }

    /// Offers are collected until the first Solicit is due again. After that the first one will do.
    fn consider_offer(&mut self, offer: Answer, solicits_sent: u32, now: Instant) {
        if offer.preference == HIGHEST_PREFERENCE || solicits_sent > 1 {
            self.request(&offer, now);
        } else if self
            .best_offer
            .as_ref()
            .is_none_or(|best| best.preference < offer.preference)
        {
            self.best_offer = Some(offer);
        }
    }

    fn request(&mut self, offer: &Answer, now: Instant) {
        self.begin(Kind::Request, now);
        if let Some(exchange) = &mut self.exchange {
            exchange.server = Some(offer.server.clone());
            exchange.addresses = offer.addresses.iter().map(|it| it.address).collect();
        }
    }

    fn accept(&mut self, reply: Answer, now: Instant) -> Option<Change> {
        self.lease = Some(Lease { reply, since: now });
        self.unconfirmed = None;
        self.exchange = None;
        self.best_offer = None;
        Some(Change::Granted)
    }

    fn start_over(&mut self, when: Instant) -> Option<Change> {
        self.lease = None;
        self.unconfirmed = None;
        self.begin(Kind::Solicit, when);
        Some(Change::Withdrawn)
    }

    fn begin(&mut self, kind: Kind, now: Instant) {
        let lease = self.lease.as_ref().or(self.unconfirmed.as_ref());
        let names_server = matches!(kind, Kind::Renew | Kind::Release);
        let addresses = lease.map(|lease| lease.addresses(now)).unwrap_or_default();
        let [a, b, c, ..] = (self.random)().to_le_bytes();
        self.best_offer = None;
        self.exchange = Some(Exchange {
            kind,
            transaction: [a, b, c],
            began: now,
            server: lease
                .filter(|_| names_server)
                .map(|lease| lease.reply.server.clone()),
            addresses: addresses.into_iter().map(|(address, _)| address).collect(),
            sent: 0,
            wait: Duration::ZERO,
            next_send: now,
        });
    }

    fn send(&mut self, now: Instant) -> Option<Request> {
        let exchange = self.exchange.as_mut()?;
        let (first, mut longest) = waits(exchange.kind);
        if matches!(exchange.kind, Kind::Solicit | Kind::InformationRequest) {
            longest = self.longest_wait.unwrap_or(longest);
        }
        exchange.wait = (exchange.wait * 2).clamp(first, longest);
        // Up to a tenth more, so that devices which started together do not stay in step.
        let jitter = exchange.wait * ((self.random)() % 100) as u32 / 1000;
        exchange.next_send = now + exchange.wait + jitter;
        exchange.sent += 1;
        Some(Request {
            kind: exchange.kind,
            transaction: exchange.transaction,
            elapsed: now.saturating_duration_since(exchange.began),
            server: exchange.server.clone(),
            addresses: exchange.addresses.clone(),
        })
    }
}
