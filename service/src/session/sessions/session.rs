//! One client's session: its ways in and out, its handles and its waiting calls.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use comms_mbuf::{Loans, Pond};
use comms_protocol::session::{Hello, MAX_SLOTS, MAX_WAITING_PER_HANDLE};
use comms_protocol::{Error, Result, error};

use super::call::{Call, SessionId};
use super::door_link::DoorLink;
use super::request_buffer::Arrival;
use super::ring_link::RingLink;
use crate::base::counts::Counts;
use crate::base::reactor::{Timer, Token};
use crate::session::budget::{Account, Charge, Resource};
use crate::session::client::Client;

/// While a client leaves more bytes of completions than this untaken, its requests and reads wait.
/// It is enough for the completions of a few turns, so a client that keeps up is never held back.
const MAX_BACKLOG: usize = 256 << 10;
/// The same, while the client's memory is tight.
const MAX_BACKLOG_IF_TIGHT: usize = 8 << 10;

/// What a session takes before it does anything: its two rings and their control pages, the
/// kernel's records of its door and doorbells, and ours. It is rounded up from about 44 KiB.
const SESSION_BYTES: usize = 48 << 10;
/// A session holds its door and two doorbells.
const SESSION_DESCRIPTORS: usize = 3;

/// What an object takes before it holds any data. A TCP socket is the measure: about 3 KiB in the
/// kernel and under 1 KiB here.
pub const HANDLE_BYTES: usize = 4 << 10;
/// What a call takes in its layer's queue. A socket's write is the largest, at about half of this,
/// and a queue may have twice the room that it needs.
const QUEUED_CALL_BYTES: usize = 512;
/// A queue this short is small enough to count as part of its object.
pub const QUEUED_CALLS_INCLUDED: usize = 4;

/// How lately a session has made requests. It moves down a step at each tick of the trim timer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    Busy,
    Quiet,
    /// Its spare memory has been given back.
    Trimmed,
}

/// An open socket, port or other object of a layer.
pub struct OpenHandle {
    pub object: Token,
    /// Pays for the object, and for the longest that its queues have been.
    pub memory: Charge,
    pub longest_queue: usize,
    pub _descriptor: Charge,
}

/// A call that a layer will answer later.
pub struct HeldCall {
    pub call: Call,
    pub owner: Token,
    pub timer: Option<Timer>,
    pub _charge: Charge,
}

pub struct Session {
    pub id: SessionId,
    pub client: Rc<Client>,
    pub account: Account,
    /// What the session itself is charged, or why it could not be admitted. Its first request is
    /// then answered with that.
    pub admission: Result<[Charge; 3], Error>,
    pub hello: Option<Hello>,
    pub door: DoorLink,
    pub rings: Option<RingLink>,
    pub loans: Option<Loans>,
    /// Pays for all the MBufs that it has been lent, whether in use or spare.
    pub loans_charge: Charge,
    pub handles: HashMap<u32, OpenHandle>,
    pub last_handle: u32,
    /// Waiting calls by handle, then age.
    pub held: BTreeMap<(u32, u64), HeldCall>,
    held_per_handle: Counts,
    pub timeouts: HashMap<Timer, Call>,
    /// Tokens to wake when the client has taken its completions.
    pub awaiting_drain: Vec<Token>,
    /// Whether its requests were left unread because it was congested.
    pub held_back: bool,
    pub queued_to_serve: bool,
    pub queued_to_flush: bool,
    pub hung_up: bool,
    pub ending: bool,
    pub activity: Activity,
}

impl Session {
    pub fn new(id: SessionId, client: Rc<Client>, account: Account, door: DoorLink) -> Self {
        Self {
            id,
            client,
            admission: admit(&account),
            hello: None,
            door,
            rings: None,
            loans: None,
            loans_charge: account.empty_charge(Resource::Memory),
            account,
            handles: HashMap::new(),
            last_handle: 0,
            held: BTreeMap::new(),
            held_per_handle: Counts::default(),
            timeouts: HashMap::new(),
            awaiting_drain: Vec::new(),
            held_back: false,
            queued_to_serve: false,
            queued_to_flush: false,
            hung_up: false,
            ending: false,
            activity: Activity::Trimmed,
        }
    }

    /// Whether the client has left so many completions untaken that it must be given no more.
    pub fn is_congested(&self) -> bool {
        if self.hung_up {
            return false;
        }
        let backlog = self.door.backlog() + self.rings.as_ref().map_or(0, RingLink::backlog);
        // This counts only what waits in the service, since only that is sure to bring a wake when
        // the client catches up.
        let untaken = match self.door.backlog() {
            0 => backlog,
            _ => backlog + self.door.unread_bytes(),
        };
        backlog > MAX_BACKLOG || (untaken > MAX_BACKLOG_IF_TIGHT && self.account.is_tight())
    }

    /// The next request, and whether it came through the door. Its fields are left in `body`.
    pub fn next_request(&mut self, body: &mut Vec<u8>) -> Result<Option<(Arrival, bool)>> {
        if let Some(rings) = &mut self.rings
            && let Some(arrival) = rings.next_request(body)?
        {
            return Ok(Some((arrival, false)));
        }
        let arrival = self.door.next_request(body)?;
        Ok(arrival.map(|arrival| (arrival, true)))
    }

    /// Refuses a call that may wait, if it would have no message slot. `fixed` is 0 for elastic.
    pub fn check_slots(&self, call: Call, fixed: u32) -> Result<()> {
        let slots = if fixed == 0 { MAX_SLOTS } else { fixed };
        if self.held.len() >= slots as usize {
            return Err(error!(
                ServerBusy,
                "all {slots} message slots of the session are in use"
            ));
        }
        // The first test spares most calls the look-up.
        if self.held.len() >= MAX_WAITING_PER_HANDLE as usize
            && self.held_per_handle.of(call.handle()) >= MAX_WAITING_PER_HANDLE.into()
        {
            return Err(error!(
                ServerBusy,
                "{MAX_WAITING_PER_HANDLE} requests are already waiting on this handle"
            ));
        }
        Ok(())
    }

    pub fn hold(&mut self, held: HeldCall) {
        if let Some(timer) = held.timer {
            self.timeouts.insert(timer, held.call);
        }
        let handle = held.call.handle();
        let waiting = self.held_per_handle.add(handle, 1) as usize;
        self.held.insert(held.call.key(), held);
        // A layer's queue keeps the room that it once needed, so this stays until the handle
        // closes.
        if waiting > QUEUED_CALLS_INCLUDED
            && let Some(open) = self.handles.get_mut(&handle)
            && waiting > open.longest_queue
        {
            open.longest_queue = waiting;
            open.memory.force(open.memory.amount() + QUEUED_CALL_BYTES);
        }
    }

    /// Stops holding a call, if it is held.
    pub fn release(&mut self, call: Call) -> Option<HeldCall> {
        let held = self.held.remove(&call.key())?;
        self.held_per_handle.subtract(call.handle(), 1);
        if let Some(timer) = held.timer {
            self.timeouts.remove(&timer);
        }
        Some(held)
    }

    /// The call whose time-out `timer` was, and its owner.
    pub fn timed_out(&mut self, timer: Timer) -> Option<(Call, Token)> {
        let call = self.timeouts.remove(&timer)?;
        self.held.get(&call.key()).map(|held| (call, held.owner))
    }

    /// Borrows up to `wanted` buffers of a pool, as far as the pond and the account allow.
    pub fn borrow(&mut self, pond: &mut Pond, pool: usize, wanted: u32) -> u32 {
        let Some(loans) = &mut self.loans else {
            return 0;
        };
        let size = loans.arena().pools()[pool].size as usize;
        let affordable = u32::try_from(self.account.room_for_mbufs() / size).unwrap_or(u32::MAX);
        let granted = loans.borrow(pond, pool, wanted.min(affordable));
        self.loans_charge
            .force(self.loans_charge.amount() + granted as usize * size);
        granted
    }

    /// Gives its unused MBufs back to the pond.
    pub fn return_spare_mbufs(&mut self, pond: &mut Pond) {
        if let Some(loans) = &mut self.loans {
            loans.reclaim(pond);
            self.loans_charge.force(loans.lent_bytes());
        }
    }

    /// Frees the memory that past requests and completions needed.
    pub fn shrink_buffers(&mut self) {
        self.door.shrink();
        if let Some(rings) = &mut self.rings {
            rings.shrink();
        }
        // A table keeps the size that it once needed, though its entries are no longer charged.
        self.handles.shrink_to(2 * self.handles.len());
        self.timeouts.shrink_to(2 * self.timeouts.len());
    }
}

fn admit(account: &Account) -> Result<[Charge; 3]> {
    Ok([
        account.charge(Resource::Sessions, 1)?,
        account.charge(Resource::Descriptors, SESSION_DESCRIPTORS)?,
        account.charge(Resource::Memory, SESSION_BYTES)?,
    ])
}
