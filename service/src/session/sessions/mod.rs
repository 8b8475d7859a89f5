//! Sessions: taking requests from clients in fair shares, and getting completions back to them.

mod calls;
mod client;
mod handles;
mod loans;
mod payload;
mod requests;
mod transport;

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

pub use calls::Call;
use calls::Held;
pub use client::Client;
use comms_mbuf::{Lease, Pond};
use comms_protocol::frame::RequestHeader;
use comms_protocol::session::Hello;
use comms_protocol::{Error, ErrorKind, Result};
use handles::Quota;
use nix::unistd::Gid;
pub use payload::{Incoming, Outgoing};
use slab::Slab;
use transport::{DoorLink, RingLink};

use crate::base::reactor::{Interest, Layer, Reactor, Timer, Token, Wake};
use crate::base::tally::Tally;
use crate::session::door::{Channel, Credentials};

/// While a client leaves more bytes of completions than this untaken, its requests wait.
const MAX_BACKLOG: usize = 256 << 10;

const CONTENDED_FOR: Duration = Duration::from_millis(100);

/// What every layer is given: the loop, and the sessions whose calls it answers.
pub struct Core {
    pub reactor: Reactor,
    sessions: Slab<Session>,
    pond: Pond,
    admin_group: Option<Gid>,
    quota: Quota,
    started: Instant,
    last_number: u64,
    /// The call being dispatched, until it is answered or held.
    current: Option<Call>,
    /// Sessions that may have requests, sessions with completions to flush, and sessions to tear down.
    to_serve: Vec<usize>,
    to_flush: Vec<usize>,
    to_end: Vec<SessionId>,
    /// The session whose next request is worth staying awake for.
    in_exchange: Option<usize>,
    trim_timer: Option<Timer>,
    last_sweep: Instant,
    /// The session that called last, and when the caller was last another.
    last_caller: (Option<SessionId>, Instant),
}

/// Names a session. It is never reused, so it is safe to keep after the session has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SessionId {
    number: u64,
    key: usize,
}

impl SessionId {
    /// The number that status and logs show.
    pub fn number(self) -> u64 {
        self.number
    }
}

struct Session {
    id: SessionId,
    client: Rc<Client>,
    hello: Option<Hello>,
    door: DoorLink,
    rings: Option<RingLink>,
    lease: Option<Lease>,
    handles: HashMap<u32, Token>,
    last_handle: u32,
    /// Waiting calls by handle, then age.
    held: BTreeMap<(u32, u64), Held>,
    held_per_handle: Tally,
    timeouts: HashMap<Timer, Call>,
    /// Bytes of private memory that its waiting payloads take.
    private_bytes: Rc<Cell<usize>>,
    /// Tokens to wake when the client has taken its completions.
    awaiting_drain: Vec<Token>,
    /// Why it could not be admitted. Its first request is answered with this.
    refusal: Option<Error>,
    queued_to_serve: bool,
    queued_to_flush: bool,
    hung_up: bool,
    ending: bool,
    activity: loans::Activity,
}

impl Session {
    fn is_congested(&self) -> bool {
        !self.hung_up
            && self.door.backlog() + self.rings.as_ref().map_or(0, RingLink::backlog) > MAX_BACKLOG
    }

    /// The next request, and whether it came through the door.
    fn next_frame(&mut self, body: &mut Vec<u8>) -> Result<Option<(RequestHeader, bool)>> {
        let from_ring = self.rings.as_mut().map_or(Ok(None), RingLink::next_frame)?;
        let via_door = from_ring.is_none();
        let Some(frame) = (if via_door {
            self.door.next_frame()?
        } else {
            from_ring
        }) else {
            return Ok(None);
        };
        let (header, fields) = RequestHeader::parse(frame)?;
        body.clear();
        body.extend_from_slice(fields);
        Ok(Some((header, via_door)))
    }
}

/// The key of the timer that returns idle sessions' memory. Other keys of the session layer are sessions.
const TRIM: u32 = Token::KEY_LIMIT - 1;

fn door_token(key: usize) -> Token {
    Layer::Session.token(key as u32 * 2)
}

fn bell_token(key: usize) -> Token {
    Layer::Session.token(key as u32 * 2 + 1)
}

impl Core {
    pub fn new(pond: &comms_mbuf::PondConfig, admin_group: Option<Gid>) -> Result<Self> {
        let pond = Pond::new(pond);
        Ok(Self {
            reactor: Reactor::new()?,
            sessions: Slab::new(),
            quota: Quota::new(comms_mbuf::Layout::plan(&pond, 0).1),
            pond,
            admin_group,
            started: Instant::now(),
            last_number: 0,
            current: None,
            to_serve: Vec::new(),
            to_flush: Vec::new(),
            to_end: Vec::new(),
            in_exchange: None,
            trim_timer: None,
            last_sweep: Instant::now(),
            last_caller: (None, Instant::now()),
        })
    }

    /// Sessions that are open keep the rights that they began with.
    pub fn set_admin_group(&mut self, group: Option<Gid>) {
        self.admin_group = group;
    }

    /// The client of a session, or `SessionClosed`.
    pub fn client(&self, id: SessionId) -> Result<&Rc<Client>> {
        self.session(id).map(|session| &session.client)
    }

    /// What the client asked for when it opened the session.
    pub fn preferences(&self, id: SessionId) -> Option<&Hello> {
        self.session(id).ok()?.hello.as_ref()
    }

    /// Whether more than one session has been making requests lately.
    pub fn is_contended(&self) -> bool {
        self.reactor
            .now()
            .saturating_duration_since(self.last_caller.1)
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

    fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    /// Starts a session for a client that came through a door.
    pub(crate) fn admit(
        &mut self,
        channel: Box<dyn Channel>,
        credentials: Credentials,
    ) -> Result<()> {
        let id = SessionId {
            number: self.quota.next_session_number(),
            key: self.sessions.vacant_key(),
        };
        let door = DoorLink::new(channel);
        self.reactor.watch(
            &door,
            door_token(id.key),
            Interest::READABLE | Interest::WRITABLE,
        )?;
        let client = Rc::new(Client::new(credentials, self.admin_group));
        let refusal = self.quota.charge_session(&client)?;
        log::debug!("session {} opened by {client}", id.number);
        self.sessions.insert(Session {
            id,
            client,
            hello: None,
            door,
            rings: None,
            lease: None,
            handles: HashMap::new(),
            last_handle: 0,
            held: BTreeMap::new(),
            held_per_handle: Tally::default(),
            timeouts: HashMap::new(),
            private_bytes: Rc::default(),
            awaiting_drain: Vec::new(),
            refusal,
            queued_to_serve: false,
            queued_to_flush: false,
            hung_up: false,
            ending: false,
            activity: loans::Activity::Trimmed,
        });
        Ok(())
    }

    /// Handles a wake of the session layer. A call whose time has run out is returned, to be aborted.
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
        if !std::mem::replace(&mut self.sessions[key].queued_to_serve, true) {
            self.to_serve.push(key);
        }
    }

    fn queue_to_flush(&mut self, key: usize) {
        if !std::mem::replace(&mut self.sessions[key].queued_to_flush, true) {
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
            match in_exchange.and_then(|key| Some((key, self.sessions.get(key)?.rings.as_ref()?))) {
                Some((key, rings)) => {
                    if rings.watch(|has_request| self.reactor.await_expected(has_request)) {
                        self.queue_to_serve(key);
                    }
                }
                None => self.reactor.await_expected(|| false),
            }
        }
        self.reactor.poll(self.is_busy(), wakes)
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

    /// Takes a session's next request, leaving its fields in `body`. The call must then be dispatched.
    pub(crate) fn next_call(&mut self, id: SessionId, body: &mut Vec<u8>) -> Option<Call> {
        let session = self
            .session_mut(id)
            .ok()
            .filter(|session| !session.ending && !session.is_congested())?;
        match session.next_frame(body) {
            Ok(Some((header, via_door))) => {
                self.note_activity(id.key);
                if self.last_caller.0 != Some(id) {
                    self.last_caller = (Some(id), self.reactor.now());
                }
                self.current = Some(Call::new(id, self.next_number(), header, via_door));
                return self.current;
            }
            Ok(None) if session.rings.as_ref().is_some_and(RingLink::await_request) => {
                self.queue_to_serve(id.key)
            }
            Ok(None) => {}
            Err(cause) => self.end(id, &cause),
        }
        None
    }

    /// Gives a session that has used up its share another in the next turn.
    pub(crate) fn serve_again(&mut self, id: SessionId) {
        self.queue_to_serve(id.key);
    }

    /// Publishes completions, and grows the pond now that nobody waits for it.
    pub(crate) fn flush(&mut self) {
        let mut passed = Vec::new();
        while let Some(key) = self.to_flush.pop() {
            let Some(session) = self.sessions.get_mut(key) else {
                continue;
            };
            session.queued_to_flush = false;
            let (id, was_congested) = (session.id, session.is_congested());
            let published = session.rings.as_mut().map_or(Ok(None), RingLink::flush);
            if let Ok(Some(expected)) = published {
                self.reactor.expect(expected);
                self.in_exchange = Some(key);
            }
            let flushed = published.and(session.door.flush(&mut passed));
            if !session.is_congested() {
                session
                    .awaiting_drain
                    .drain(..)
                    .for_each(|token| self.reactor.again(token));
                if was_congested {
                    self.queue_to_serve(key);
                }
            }
            if let Err(cause) = flushed {
                self.end(id, &cause);
            }
        }
        // The client shares these now, and could have set a socket among them to linger on its last close.
        passed.retain(crate::base::sys::socket::is_network_socket);
        if !passed.is_empty() {
            self.reactor.drop_off_loop(passed);
        }
        self.pond.grow();
    }

    /// Marks a session to be torn down.
    fn end(&mut self, id: SessionId, cause: &Error) {
        let Some(session) = self.session_mut(id).ok().filter(|session| !session.ending) else {
            return;
        };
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
        for (_, session) in self
            .sessions
            .iter_mut()
            .filter(|(_, session)| !session.ending)
        {
            session.ending = true;
            self.to_end.push(session.id);
        }
    }

    /// A session whose calls and handles must be released before it is [removed](Core::remove).
    pub(crate) fn next_ending(&mut self) -> Option<SessionId> {
        self.to_end.pop()
    }

    pub(crate) fn remove(&mut self, id: SessionId) {
        let session = self.sessions.remove(id.key);
        self.reactor.unwatch(&session.door);
        if let Some(rings) = &session.rings {
            self.reactor.unwatch(rings);
        }
        session
            .timeouts
            .into_keys()
            .for_each(|timer| self.reactor.cancel_timer(timer));
        if let Some(lease) = session.lease {
            lease.release(&mut self.pond);
            self.pond.shrink();
        }
        self.quota.release_session(&session.client);
    }
}
