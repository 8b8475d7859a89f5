//! Requests into one ring and completions out of the other, for any number of threads.
//!
//! Any thread may collect completions. Of those that must wait, one sleeps on the doorbell and the
//! others on a condition variable, so a program with one thread pays for no hand-over. Before a
//! thread sleeps it may busy-poll the ring for a moment, which [`BusyPoll`] keeps
//! within bounds.
//!
//! A request is given a slot by [`Engine::reserve`], goes out by [`Engine::send`], and is collected
//! in [`Engine::wait`] or given up by [`Engine::abandon`]. In a forked child each of these returns
//! before it takes a lock, which a thread of the parent may have held.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Instant;

use comms_mbuf::Chain;
use comms_protocol::frame::{Completion, Inbox, MAX_COMPLETION, MAX_REQUEST, RequestHeader};
use comms_protocol::ring::{BusyPoll, Consumer, Producer, WakeFor};
use comms_protocol::wire::AnyRequest;
use comms_protocol::{Error, Result, error};
use slab::Slab;

use super::bells::{Alarm, Bells, Poller};
use super::fork::Owner;
use super::{Session, lock};

thread_local! {
    /// Whether polling pays depends on how often a thread waits, in whichever session.
    static BUSY_POLL: RefCell<BusyPoll> = RefCell::default();
}

fn end_busy_poll(began: Instant) {
    BUSY_POLL.with_borrow_mut(|poll| poll.end(began.elapsed()));
}

pub(crate) fn interrupted() -> Error {
    error!(Cancel, "the call was interrupted")
}

/// Releases what the completion of a dropped request carries, such as buffers or a new handle.
pub(super) type Cleanup = Box<dyn FnOnce(&Session, Completion) + Send>;

/// Names a submitted request.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ticket {
    /// Its name on the wire, which is reused once it has completed.
    pub tag: u32,
    /// Its name for the caller, which is never reused.
    pub id: u64,
}

impl Ticket {
    /// For a request of a forked child, which has no slot.
    const VOID: Self = Self { tag: 0, id: 0 };
}

/// A tag is its slot's key plus one, since a cancel takes tag 0 to mean any.
fn tag_of(key: usize) -> u32 {
    key as u32 + 1
}

fn key_of(tag: u32) -> usize {
    (tag as usize).wrapping_sub(1)
}

/// What ends a wait whose result has not come.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    pub deadline: Option<Instant>,
    /// Whether an [`Interrupter`](super::Interrupter) does.
    pub interruptible: bool,
}

impl Limit {
    pub const NONE: Self = Self {
        deadline: None,
        interruptible: false,
    };

    pub fn interruptible(deadline: Option<Instant>) -> Self {
        Self {
            deadline,
            interruptible: true,
        }
    }
}

struct Slot {
    id: u64,
    /// Buffers that the service reads until the request completes.
    lent: Option<Chain>,
    /// Whether the caller's event loop is to hear of its completion.
    announce: bool,
    completion: Option<Completion>,
    abandoned: Option<Cleanup>,
}

pub(super) struct State {
    completions: Consumer,
    inbox: Inbox,

    slots: Slab<Slot>,
    last_id: u64,
    /// The ids of the completed requests that the event loop has yet to hear of.
    unreported: BTreeSet<u64>,
    /// The completions of dropped requests.
    orphans: Vec<(Cleanup, Completion)>,
    /// A thread is asleep on the doorbell.
    has_sleeper: bool,
    /// How many threads wait on the condition variable for the sleeper to wake them.
    followers: usize,
    poller_signalled: bool,
    /// Why the session has ended, if it has.
    death: Option<Error>,
}

impl State {
    fn finish(&mut self, completion: Completion) {
        let key = key_of(completion.tag);
        let Some(slot) = self.slots.get_mut(key) else {
            return;
        };
        slot.lent = None;
        if let Some(cleanup) = slot.abandoned.take() {
            self.slots.remove(key);
            self.orphans.push((cleanup, completion));
            return;
        }
        if slot.announce {
            self.unreported.insert(slot.id);
        }
        slot.completion = Some(completion);
    }

    fn fail(&mut self, tag: u32, error: &Error) {
        self.finish(Completion {
            tag,
            status: Err(error.clone()),
            body: Vec::new(),
        });
    }

    fn die(&mut self, cause: Error) {
        let mut waiting = Vec::new();
        for (key, slot) in &self.slots {
            if slot.completion.is_none() {
                waiting.push(tag_of(key));
            }
        }
        for tag in waiting {
            self.fail(tag, &cause);
        }
        self.death.get_or_insert(cause);
    }

    fn slot(&mut self, ticket: Ticket) -> &mut Slot {
        &mut self.slots[key_of(ticket.tag)]
    }

    pub fn is_done(&mut self, ticket: Ticket) -> bool {
        self.slot(ticket).completion.is_some()
    }

    /// Ends a ticket whose request is complete.
    pub fn redeem(&mut self, ticket: Ticket) -> Option<Completion> {
        let completion = self.slot(ticket).completion.take()?;
        self.slots.remove(key_of(ticket.tag));
        self.unreported.remove(&ticket.id);
        Some(completion)
    }

    /// Keeps the request from the event loop.
    pub fn keep_unannounced(&mut self, ticket: Ticket) {
        self.slot(ticket).announce = false;
    }
}

struct Requests {
    ring: Producer,
    /// Space to build a frame in.
    frame: Vec<u8>,
}

pub(super) struct Engine {
    pub owner: Owner,
    may_busy_poll: bool,
    bells: Bells,
    alarm: OnceLock<Arc<Alarm>>,
    requests: Mutex<Requests>,
    state: Mutex<State>,
    progress: Condvar,
    poller: OnceLock<Poller>,
}

impl Engine {
    pub fn new(
        bells: Bells,
        requests: Producer,
        completions: Consumer,
        may_busy_poll: bool,
    ) -> Self {
        let state = State {
            completions,
            inbox: Inbox::default(),
            slots: Slab::new(),
            last_id: 0,
            unreported: BTreeSet::new(),
            orphans: Vec::new(),
            has_sleeper: false,
            followers: 0,
            poller_signalled: false,
            death: None,
        };
        let requests = Mutex::new(Requests {
            ring: requests,
            frame: Vec::new(),
        });
        Self {
            owner: Owner::this_process(),
            may_busy_poll,
            bells,
            alarm: OnceLock::new(),
            requests,
            state: Mutex::new(state),
            progress: Condvar::new(),
            poller: OnceLock::new(),
        }
    }

    /// Makes a slot for a request's completion.
    pub fn reserve(&self, lent: Option<Chain>, announce: bool) -> Ticket {
        if self.owner.is_another_process() {
            return Ticket::VOID;
        }
        let mut state = lock(&self.state);
        state.last_id += 1;
        let id = state.last_id;
        let key = state.slots.insert(Slot {
            id,
            lent,
            announce,
            completion: None,
            abandoned: None,
        });
        let tag = tag_of(key);
        if let Some(death) = state.death.clone() {
            state.fail(tag, &death);
            self.leave(state);
        }
        Ticket { tag, id }
    }

    /// Completes a request that never reached the service.
    pub fn fail(&self, ticket: Ticket, error: &Error) {
        if self.owner.is_another_process() {
            return;
        }
        let mut state = lock(&self.state);
        state.fail(ticket.tag, error);
        self.leave(state);
    }

    /// Puts a request in the ring.
    pub fn send(&self, header: RequestHeader, request: &dyn AnyRequest) -> Result<()> {
        self.owner.require_this_process()?;
        let Requests { ring, frame } = &mut *lock(&self.requests);
        frame.clear();
        header.put_frame(request, frame);
        if frame.len() > MAX_REQUEST {
            let len = std::mem::take(frame).len();
            return Err(error!(
                TooBig,
                "the request has {len} bytes and the limit is {MAX_REQUEST}"
            ));
        }
        let mut rest = &frame[..];
        loop {
            rest = &rest[ring.write(rest)?..];
            if ring.must_wake_consumer(true) {
                self.bells.ring_service();
            }
            if rest.is_empty() {
                return Ok(());
            }
            // A damaged ring ends the wait too, and the next write reports it.
            self.wait(WakeFor::Loud, None, Limit::NONE, |_| {
                match ring.await_room() {
                    Ok(false) => None,
                    Ok(true) | Err(_) => Some(()),
                }
            })?;
        }
    }

    /// Collects completions until `ready` gives a value. It is `None` if the limit is reached
    /// first.
    pub fn wait<T>(
        &self,
        level: WakeFor,
        awaited: Option<Ticket>,
        limit: Limit,
        mut ready: impl FnMut(&mut State) -> Option<T>,
    ) -> Result<Option<T>> {
        self.owner.require_this_process()?;
        let mut state = lock(&self.state);
        // A caller with later requests under way keeps the service busy meanwhile, so polling
        // would only take a processor from it.
        let is_newest = awaited.is_none_or(|ticket| ticket.id == state.last_id);
        let mut may_poll = self.may_busy_poll && is_newest;
        let mut polling_since = None;
        let mut at_limit = false;
        let outcome = loop {
            self.collect(&mut state);
            if let Some(value) = ready(&mut state) {
                if let Some(began) = polling_since {
                    end_busy_poll(began);
                }
                break Ok(Some(value));
            }
            if let Some(death) = &state.death {
                break Err(death.clone());
            }
            if at_limit {
                break Ok(None);
            }
            at_limit = self.has_reached(limit);
            if at_limit {
                // One last look, which also notices a service that has died.
                self.check_bell(&mut state);
                continue;
            }
            if may_poll && !state.has_sleeper {
                polling_since = BUSY_POLL.with_borrow_mut(BusyPoll::begin);
            }
            may_poll = false;
            if let Some(began) = polling_since {
                drop(state);
                let goes_on = BusyPoll::pause(began);
                state = lock(&self.state);
                if !goes_on {
                    end_busy_poll(began);
                    polling_since = None;
                }
            } else if !state.completions.await_data(level) {
                state = self.sleep(state, limit.deadline);
            }
        };
        self.leave(state);
        outcome
    }

    fn has_reached(&self, limit: Limit) -> bool {
        let is_late = limit
            .deadline
            .is_some_and(|deadline| deadline <= Instant::now());
        is_late || (limit.interruptible && self.is_interrupted())
    }

    pub fn is_interrupted(&self) -> bool {
        self.alarm.get().is_some_and(|alarm| alarm.is_raised())
    }

    /// Sleeping with an alarm takes one more system call, so a session has none until it is asked
    /// for.
    pub fn alarm(&self) -> Result<Arc<Alarm>> {
        self.owner.require_this_process()?;
        let fresh = Arc::new(Alarm::new()?);
        Ok(Arc::clone(self.alarm.get_or_init(|| fresh)))
    }

    /// Whether a request's completion is here, found with no system call.
    pub fn has_arrived(&self, ticket: Ticket) -> bool {
        self.owner.is_another_process() || self.peek(|state| state.is_done(ticket))
    }

    /// Looks at the completions that have arrived, without waiting.
    fn peek<T>(&self, look: impl FnOnce(&mut State) -> T) -> T {
        let mut state = lock(&self.state);
        self.collect(&mut state);
        let seen = look(&mut state);
        self.leave(state);
        seen
    }

    fn sleep<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
        deadline: Option<Instant>,
    ) -> MutexGuard<'a, State> {
        // This thread may have taken the ring for a completion that the event loop is waiting for.
        self.signal_poller(&mut state);
        if state.has_sleeper {
            return self.follow_sleeper(state, deadline);
        }
        state.has_sleeper = true;
        drop(state);
        // The service cannot reclaim what this thread has cached, and it may sleep for long.
        comms_mbuf::release_thread_cache();
        let slept = self
            .bells
            .sleep(deadline, self.alarm.get().map(Arc::as_ref));
        let mut state = lock(&self.state);
        state.has_sleeper = false;
        self.after_bell(&mut state, slept);
        self.wake_followers(&state);
        state
    }

    /// Waits for the thread that has the doorbell to wake, or for any thread to collect something.
    fn follow_sleeper<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
        deadline: Option<Instant>,
    ) -> MutexGuard<'a, State> {
        state.followers += 1;
        if let Some(deadline) = deadline {
            let left = deadline.saturating_duration_since(Instant::now());
            let woken = self.progress.wait_timeout(state, left);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        } else {
            let woken = self.progress.wait(state);
            state = woken.unwrap_or_else(PoisonError::into_inner);
        }
        state.followers -= 1;
        state
    }

    /// Takes a waiting ring, unless it is meant for a sleeping thread.
    fn check_bell(&self, state: &mut State) {
        if !state.has_sleeper {
            self.after_bell(state, self.bells.silence());
        }
    }

    fn after_bell(&self, state: &mut State, outcome: Result<()>) {
        if let Err(cause) = outcome {
            // What the service completed before it went still counts.
            self.collect(state);
            state.die(cause);
        }
    }

    fn wake_followers(&self, state: &State) {
        if state.followers > 0 {
            self.progress.notify_all();
        }
    }

    fn collect(&self, state: &mut State) {
        if state.completions.is_empty() || state.death.is_some() {
            return;
        }
        if let Err(cause) = self.read_completions(state) {
            state.die(cause);
        }
        self.wake_followers(state);
    }

    fn read_completions(&self, state: &mut State) -> Result<()> {
        state.completions.read(state.inbox.space())?;
        if state.completions.must_wake_producer() {
            self.bells.ring_service();
        }
        while let Some(frame) = state.inbox.next_frame(MAX_COMPLETION)? {
            let completion = Completion::parse(frame)?;
            state.finish(completion);
        }
        Ok(())
    }

    /// Leaves the doorbell set for whoever still listens: a sleeping thread, the event loop, or
    /// nobody.
    fn leave(&self, mut state: MutexGuard<'_, State>) {
        if self.poller.get().is_none() {
            if !state.has_sleeper {
                state.completions.stay_awake();
            }
            return;
        }
        while state.death.is_none() && state.completions.await_data(WakeFor::Loud) {
            self.collect(&mut state);
        }
        self.signal_poller(&mut state);
    }

    fn signal_poller(&self, state: &mut State) {
        let Some(poller) = self.poller.get() else {
            return;
        };
        let collected = !state.unreported.is_empty();
        if state.poller_signalled != collected {
            state.poller_signalled = collected;
            poller.set_collected(collected);
        }
    }

    pub fn poll_fd(&self) -> Result<BorrowedFd<'_>> {
        self.owner.require_this_process()?;
        let state = lock(&self.state);
        let poller = match self.poller.get() {
            Some(poller) => poller,
            None => {
                let fresh = Poller::new(&self.bells)?;
                self.poller.get_or_init(|| fresh)
            }
        };
        self.leave(state);
        Ok(poller.as_fd())
    }

    /// The announced requests that have completed since the last call, waiting until the deadline
    /// for the first.
    pub fn take_completed(&self, deadline: Option<Instant>) -> Result<BTreeSet<u64>> {
        self.owner.require_this_process()?;
        comms_mbuf::release_thread_cache();
        self.check_bell(&mut lock(&self.state));
        let take = |state: &mut State| {
            if state.unreported.is_empty() {
                return None;
            }
            Some(std::mem::take(&mut state.unreported))
        };
        match self.wait(WakeFor::Loud, None, Limit::interruptible(deadline), take)? {
            Some(ids) => Ok(ids),
            None if deadline.is_some_and(|deadline| deadline <= Instant::now()) => {
                Ok(BTreeSet::new())
            }
            None => Err(interrupted()),
        }
    }

    /// Gives a ticket up. Its completion, now or later, goes to `cleanup`.
    pub fn abandon(&self, ticket: Ticket, cleanup: Cleanup) {
        if self.owner.is_another_process() {
            return;
        }
        self.peek(|state| match state.redeem(ticket) {
            Some(completion) => state.orphans.push((cleanup, completion)),
            None => state.slot(ticket).abandoned = Some(cleanup),
        });
    }

    /// Cleanups that are due. They can make requests, so the caller runs them with no lock held.
    pub fn take_orphans(&self) -> Vec<(Cleanup, Completion)> {
        if self.owner.is_another_process() {
            return Vec::new();
        }
        std::mem::take(&mut lock(&self.state).orphans)
    }

    pub fn outstanding(&self) -> usize {
        if self.owner.is_another_process() {
            return 0;
        }
        lock(&self.state).slots.len()
    }
}
