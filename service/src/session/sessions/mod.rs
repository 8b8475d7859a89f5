//! Sessions: taking requests from clients in fair shares, and getting completions back to them.
//!
//! In each turn the server calls [`Core::poll`], takes the sessions that have requests with
//! [`Core::take_ready`], and dispatches their [calls](Core::next_call) to the layers. These answer
//! through the [`Core`], at once or in a later turn. [`Core::flush`] then publishes the answers.

mod call;
mod calls;
mod door_link;
mod handles;
mod incoming;
mod lending;
mod outgoing;
mod request_buffer;
mod requests;
mod ring_link;
mod session;
mod vectors;

use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::time::{Duration, Instant};

pub use call::{Call, SessionId};
use comms_mbuf::{Layout, Pond, PondConfig};
use comms_protocol::session::Hello;
use comms_protocol::{Error, ErrorKind, Result};
use door_link::DoorLink;
pub use incoming::Incoming;
use nix::unistd::Gid;
pub use outgoing::Outgoing;
use ring_link::RingLink;
use session::Session;
use slab::Slab;

use crate::base::reactor::{Interest, Layer, Reactor, Timer, Token, Wake};
use crate::base::sys::descriptors;
use crate::base::sys::socket::is_network_socket;
use crate::session::budget::{Account, Budget, Totals};
use crate::session::client::Client;
use crate::session::door::{Channel, Credentials};
use crate::session::settings::SessionSettings;

/// The service counts as contended for this long after the caller was last another session. It
/// spans the gaps between the requests of a client that makes ten or more a second.
const CONTENDED_FOR: Duration = Duration::from_millis(100);
/// Sessions over a limit are kept only to be told so. Beyond this many, the oldest is ended. They
/// take from the descriptors that the service keeps for itself, so they are few.
const MAX_REFUSED: usize = 16;

/// What every layer is given: the loop, and the sessions whose calls it answers.
pub struct Core {
    pub reactor: Reactor,
    sessions: Slab<Session>,
    /// The sessions that could not be admitted, oldest first.
    refused: VecDeque<SessionId>,
    pond: Pond,
    budget: Rc<Budget>,
    admin_group: Option<Gid>,
    started: Instant,
    last_session_number: u64,
    last_call_serial: u64,
    /// The call being dispatched, until it is answered or held.
    current: Option<Call>,
    /// Why that call must be refused without being read, if it must.
    refusal: Option<Error>,
    /// The bytes of its fields, unless its layer has charged for them.
    uncharged_fields: Cell<usize>,
    /// Sessions that may have requests.
    to_serve: Vec<usize>,
    /// Sessions with completions to publish.
    to_flush: Vec<usize>,
    /// Sessions to tear down.
    to_end: Vec<SessionId>,
    /// The session whose next request is worth busy-polling for.
    in_exchange: Option<usize>,
    trim_timer: Option<Timer>,
    last_sweep: Instant,
    last_caller: Option<SessionId>,
    caller_changed: Instant,
    /// A debug control: how many handles open before one is made to fail.
    opens_until_failure: Option<u64>,
}

/// The key of the timer that returns idle sessions' memory. Below it, each session has two keys: an
/// even one for its door and its time-outs, and an odd one for its doorbell.
const TRIM: u32 = Token::KEY_LIMIT - 1;

fn door_token(key: usize) -> Token {
    Layer::Session.token(key as u32 * 2)
}

fn bell_token(key: usize) -> Token {
    Layer::Session.token(key as u32 * 2 + 1)
}

/// What the sessions of one process have in common, so that it has one share however many it opens.
fn process_key(client: &Client, session: SessionId) -> u64 {
    match client.credentials.pid {
        // Processes outside the service's pid namespace cannot be told apart.
        0 => u64::MAX - session.number,
        pid => pid.into(),
    }
}

fn totals(settings: &SessionSettings, pond: &Pond) -> Totals {
    let (_, mapping_len) = Layout::plan(pond, 0);
    Totals::new(settings.memory_budget(), descriptors::limit(), mapping_len)
}

impl Core {
    pub fn new(pond: &PondConfig, admin_group: Option<Gid>) -> Result<Self> {
        let pond = Pond::new(pond);
        let now = Instant::now();
        Ok(Self {
            reactor: Reactor::new()?,
            sessions: Slab::new(),
            refused: VecDeque::new(),
            budget: Budget::new(totals(&SessionSettings::default(), &pond)),
            pond,
            admin_group,
            started: now,
            last_session_number: 0,
            last_call_serial: 0,
            current: None,
            refusal: None,
            uncharged_fields: Cell::new(0),
            to_serve: Vec::new(),
            to_flush: Vec::new(),
            to_end: Vec::new(),
            in_exchange: None,
            trim_timer: None,
            last_sweep: now,
            last_caller: None,
            caller_changed: now,
            opens_until_failure: None,
        })
    }

    /// Applies the settings, at the start or at a reload. A client learns whether to busy-poll when
    /// it opens its session.
    pub fn configure(&mut self, settings: &SessionSettings) {
        self.reactor.set_busy_poll(settings.busy_poll);
        self.budget.set_totals(totals(settings, &self.pond));
    }

    /// Sessions that are open keep the rights that they began with.
    pub fn set_admin_group(&mut self, group: Option<Gid>) {
        self.admin_group = group;
    }

    /// The client of a session, or `SessionClosed`.
    pub fn client(&self, id: SessionId) -> Result<&Rc<Client>> {
        self.session(id).map(|session| &session.client)
    }

    /// The account to which all that is kept for a session must be charged, or `SessionClosed`.
    pub fn account(&self, id: SessionId) -> Result<&Account> {
        self.session(id).map(|session| &session.account)
    }

    /// What the client asked for when it opened the session.
    pub fn preferences(&self, id: SessionId) -> Option<&Hello> {
        self.session(id).ok()?.hello.as_ref()
    }

    /// Whether more than one session has been making requests lately.
    pub fn is_contended(&self) -> bool {
        self.reactor
            .now()
            .saturating_duration_since(self.caller_changed)
            < CONTENDED_FOR
    }

    fn session(&self, id: SessionId) -> Result<&Session> {
        self.sessions
            .get(id.key)
            .filter(|session| session.id == id)
            .ok_or_else(|| ErrorKind::SessionClosed.into())
    }

    fn session_mut(&mut self, id: SessionId) -> Result<&mut Session> {
        self.sessions
            .get_mut(id.key)
            .filter(|session| session.id == id)
            .ok_or_else(|| ErrorKind::SessionClosed.into())
    }

    /// Starts a session for a client that came through a door.
    pub(crate) fn admit(
        &mut self,
        channel: Box<dyn Channel>,
        credentials: Credentials,
    ) -> Result<()> {
        self.last_session_number += 1;
        let id = SessionId {
            number: self.last_session_number,
            key: self.sessions.vacant_key(),
        };
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.reactor
            .watch(channel.as_fd(), door_token(id.key), interest)?;
        let client = Rc::new(Client::new(credentials, self.admin_group));
        log::debug!("session {} opened by {client}", id.number);
        let account = self.budget.open_account(&client, process_key(&client, id));
        let door = DoorLink::new(channel, &account);
        let session = Session::new(id, client, account, door);
        if session.admission.is_err() {
            self.refused.push_back(id);
        }
        self.sessions.insert(session);
        if self.refused.len() > MAX_REFUSED
            && let Some(oldest) = self.refused.pop_front()
        {
            self.end(oldest, &ErrorKind::Eof.into());
        }
        Ok(())
    }

    /// Handles a wake of the session layer. A call whose time has run out is returned, to be
    /// aborted.
    pub(crate) fn wake(&mut self, key: u32, wake: Wake) -> Option<(Call, Token)> {
        if key == TRIM {
            self.trim();
            return None;
        }
        let index = key as usize / 2;
        let session = self.sessions.get_mut(index)?;
        match wake {
            Wake::Timer(timer) => return session.timed_out(timer),
            Wake::Ready(ready) if key == door_token(index).key => {
                session.door.readable |= ready.readable;
                session.hung_up |= ready.closed;
            }
            _ => {}
        }
        self.queue_to_serve(index);
        self.queue_to_flush(index);
        None
    }

    fn queue_to_serve(&mut self, key: usize) {
        let session = &mut self.sessions[key];
        if !session.queued_to_serve {
            session.queued_to_serve = true;
            self.to_serve.push(key);
        }
    }

    fn queue_to_flush(&mut self, key: usize) {
        let session = &mut self.sessions[key];
        if !session.queued_to_flush {
            session.queued_to_flush = true;
            self.to_flush.push(key);
        }
    }

    /// Whether sessions have work left, so that the loop must not sleep.
    fn is_busy(&self) -> bool {
        !self.to_serve.is_empty() || !self.to_end.is_empty()
    }

    /// Begins a turn: waits until there is something to do, and appends the events to `wakes`.
    pub(crate) fn poll(&mut self, wakes: &mut Vec<(Token, Wake)>) -> io::Result<()> {
        let in_exchange = self.in_exchange.take();
        if !self.is_busy() {
            self.busy_poll(in_exchange);
        }
        self.reactor.poll(self.is_busy(), wakes)
    }

    /// Stays awake a moment if a fast exchange is under way, looking at the rings of its session.
    fn busy_poll(&mut self, in_exchange: Option<usize>) {
        let session = in_exchange.and_then(|key| self.sessions.get(key));
        let Some(Session {
            id,
            rings: Some(rings),
            ..
        }) = session
        else {
            self.reactor.poll_for_expected(|| false);
            return;
        };
        if rings.busy_poll(|has_request| self.reactor.poll_for_expected(has_request)) {
            self.queue_to_serve(id.key);
        }
    }

    /// Moves the sessions that may have requests into `out`.
    pub(crate) fn take_ready(&mut self, out: &mut Vec<SessionId>) {
        for key in self.to_serve.drain(..) {
            if let Some(session) = self.sessions.get_mut(key) {
                session.queued_to_serve = false;
                out.push(session.id);
            }
        }
    }

    /// Takes a session's next request, leaving its fields in `body`. The call must then be
    /// dispatched.
    pub(crate) fn next_call(&mut self, id: SessionId, body: &mut Vec<u8>) -> Option<Call> {
        let session = self.session_mut(id).ok()?;
        if session.ending {
            return None;
        }
        if session.is_congested() {
            session.held_back = true;
            self.queue_to_flush(id.key);
            return None;
        }
        let (arrival, via_door) = match session.next_request(body) {
            Ok(Some(request)) => request,
            Ok(None) => {
                if session.rings.as_ref().is_some_and(RingLink::await_request) {
                    self.queue_to_serve(id.key);
                }
                return None;
            }
            Err(cause) => {
                self.end(id, &cause);
                return None;
            }
        };
        self.note_activity(id.key);
        if self.last_caller != Some(id) {
            self.last_caller = Some(id);
            self.caller_changed = self.reactor.now();
        }
        self.last_call_serial += 1;
        self.current = Some(Call::new(
            id,
            self.last_call_serial,
            arrival.header,
            via_door,
        ));
        self.refusal = arrival.refusal;
        self.uncharged_fields.set(body.len());
        self.current
    }

    /// Gives a session that has used up its share another in the next turn.
    pub(crate) fn serve_again(&mut self, id: SessionId) {
        self.queue_to_serve(id.key);
    }

    /// Publishes completions, and grows the pond now that nobody waits for it.
    pub(crate) fn flush(&mut self) {
        let mut passed = Vec::new();
        while let Some(key) = self.to_flush.pop() {
            self.flush_session(key, &mut passed);
        }
        // The client shares these now, and could have set a socket among them to linger on its last
        // close.
        passed.retain(is_network_socket);
        if !passed.is_empty() {
            self.reactor.drop_off_loop(passed);
        }
        self.pond.grow();
    }

    fn flush_session(&mut self, key: usize, passed: &mut Vec<OwnedFd>) {
        let Some(session) = self.sessions.get_mut(key) else {
            return;
        };
        session.queued_to_flush = false;
        let id = session.id;
        let published = match &mut session.rings {
            Some(rings) => rings.flush(),
            None => Ok(None),
        };
        if let Ok(Some(expected)) = published {
            self.reactor.expect(expected);
            self.in_exchange = Some(key);
        }
        let sent = session.door.flush(passed);
        if session.account.is_tight() {
            session.shrink_buffers();
        }
        if !session.is_congested() {
            for token in session.awaiting_drain.drain(..) {
                self.reactor.again(token);
            }
            if session.held_back {
                session.held_back = false;
                self.queue_to_serve(key);
            }
        }
        if let Err(cause) = published.and(sent) {
            self.end(id, &cause);
        }
    }

    /// Marks a session to be torn down.
    fn end(&mut self, id: SessionId, cause: &Error) {
        let Ok(session) = self.session_mut(id) else {
            return;
        };
        if session.ending {
            return;
        }
        session.ending = true;
        if cause.kind() == ErrorKind::Eof {
            log::debug!("session {} closed by {}", id.number, session.client);
        } else {
            log::warn!("ending the session of {}: {cause}", session.client);
        }
        self.to_end.push(id);
    }

    /// Marks every session to be torn down.
    pub(crate) fn end_all(&mut self) {
        for (_, session) in &mut self.sessions {
            if !session.ending {
                session.ending = true;
                self.to_end.push(session.id);
            }
        }
    }

    /// A session whose calls and handles must be released before it is [removed](Core::remove).
    pub(crate) fn next_ending(&mut self) -> Option<SessionId> {
        self.to_end.pop()
    }

    pub(crate) fn remove(&mut self, id: SessionId) {
        let mut session = self.sessions.remove(id.key);
        self.refused.retain(|refused| *refused != id);
        self.reactor.unwatch(&session.door);
        if let Some(rings) = &session.rings {
            self.reactor.unwatch(rings);
        }
        // The client may keep its memory mapped, and with it the pages that the service filled.
        session.return_spare_mbufs(&mut self.pond);
        for timer in session.timeouts.into_keys() {
            self.reactor.cancel_timer(timer);
        }
        if let Some(loans) = session.loans {
            loans.release(&mut self.pond);
            self.pond.shrink();
        }
    }
}
