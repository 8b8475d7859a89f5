//! Requests into one ring and completions out of the other, for any number of threads.
//!
//! Any thread may collect completions. Of those that must wait, one sleeps on the doorbell and the others on a
//! condition variable, so a program with one thread pays for no hand-over.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Instant;

use comms_mbuf::Chain;
use comms_protocol::frame::{Completion, Inbox, MAX_COMPLETION, MAX_REQUEST, RequestHeader};
use comms_protocol::ring::{Consumer, Producer, WakeFor, Watch};
use comms_protocol::{Error, Request, Result, error};
use slab::Slab;

use super::Session;
use super::bells::{Bells, Poller};

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

thread_local! {
    /// It is a thread that waits often or seldom, however many sessions it has.
    static WATCH: RefCell<Watch> = RefCell::default();
}

fn end_watch(began: &Instant) {
    WATCH.with_borrow_mut(|watch| watch.end(began.elapsed()));
}

/// Releases what the completion of a dropped request carries, such as buffers or a new handle.
pub(super) type Cleanup = Box<dyn FnOnce(&Session, Completion) + Send>;

/// Names a submitted request.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ticket {
    pub tag: u32,
    pub id: u64,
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
    /// A request's tag is its key plus one, since tag 0 matches any.
    slots: Slab<Slot>,
    last_id: u64,
    unreported: BTreeSet<u64>,
    orphans: Vec<(Cleanup, Completion)>,
    has_sleeper: bool,
    followers: usize,
    poller_signalled: bool,
    death: Option<Error>,
}

impl State {
    fn finish(&mut self, completion: Completion) {
        let key = (completion.tag as usize).wrapping_sub(1);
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
        let waiting = self
            .slots
            .iter()
            .filter(|(_, slot)| slot.completion.is_none());
        waiting
            .map(|(key, _)| key as u32 + 1)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|tag| self.fail(tag, &cause));
        self.death.get_or_insert(cause);
    }

    fn slot(&mut self, ticket: Ticket) -> &mut Slot {
        &mut self.slots[ticket.tag as usize - 1]
    }

    pub fn is_done(&mut self, ticket: Ticket) -> bool {
        self.slot(ticket).completion.is_some()
    }

    /// Ends a ticket whose request is complete.
    pub fn redeem(&mut self, ticket: Ticket) -> Option<Completion> {
        let completion = self.slot(ticket).completion.take()?;
        self.slots.remove(ticket.tag as usize - 1);
        self.unreported.remove(&ticket.id);
        Some(completion)
    }

    /// Keeps the request from the event loop.
    pub fn hush(&mut self, ticket: Ticket) {
        self.slot(ticket).announce = false;
    }
}

pub(super) struct Engine {
    bells: Bells,
    /// The request ring, and space to build a frame in.
    requests: Mutex<(Producer, Vec<u8>)>,
    state: Mutex<State>,
    progress: Condvar,
    poller: OnceLock<Poller>,
}

impl Engine {
    pub fn new(bells: Bells, requests: Producer, completions: Consumer) -> Self {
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
        let requests = Mutex::new((requests, Vec::new()));
        Self {
            bells,
            requests,
            state: Mutex::new(state),
            progress: Condvar::new(),
            poller: OnceLock::new(),
        }
    }

    /// Makes a slot for a request's completion.
    pub fn reserve(&self, lent: Option<Chain>, announce: bool) -> Ticket {
        let mut state = lock(&self.state);
        state.last_id += 1;
        let id = state.last_id;
        let tag = state.slots.insert(Slot {
            id,
            lent,
            announce,
            completion: None,
            abandoned: None,
        }) as u32
            + 1;
        if let Some(death) = state.death.clone() {
            state.fail(tag, &death);
            self.leave(state);
        }
        Ticket { tag, id }
    }

    /// Completes a request that never reached the service.
    pub fn fail(&self, ticket: Ticket, error: &Error) {
        let mut state = lock(&self.state);
        state.fail(ticket.tag, error);
        self.leave(state);
    }

    /// Puts a request in the ring.
    pub fn send(&self, header: RequestHeader, request: &impl Request) -> Result<()> {
        let (producer, frame) = &mut *lock(&self.requests);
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
            rest = &rest[producer.write(rest)?..];
            if producer.must_wake_consumer(true) {
                self.bells.ring_service();
            }
            if rest.is_empty() {
                return Ok(());
            }
            self.wait(WakeFor::Loud, None, None, |_| {
                (producer.await_room() != Ok(false)).then_some(())
            })?;
        }
    }

    /// Collects completions until `ready` gives a value. It is `None` if the deadline passes first.
    pub fn wait<T>(
        &self,
        level: WakeFor,
        awaited: Option<Ticket>,
        deadline: Option<Instant>,
        mut ready: impl FnMut(&mut State) -> Option<T>,
    ) -> Result<Option<T>> {
        let mut state = lock(&self.state);
        // A caller with later requests under way keeps the service busy meanwhile, so watching would only take a
        // processor from it.
        let mut may_watch = awaited.is_none_or(|ticket| ticket.id == state.last_id);
        let (mut expired, mut watching) = (false, None);
        let outcome = loop {
            self.collect(&mut state);
            if let Some(value) = ready(&mut state) {
                watching.inspect(end_watch);
                break Ok(Some(value));
            }
            if expired || state.death.is_some() {
                break state.death.clone().map_or(Ok(None), Err);
            }
            expired = deadline.is_some_and(|deadline| deadline <= Instant::now());
            if expired {
                self.check_bell(&mut state);
                continue;
            }
            if std::mem::take(&mut may_watch) && !state.has_sleeper {
                watching = WATCH.with_borrow_mut(Watch::begin);
            }
            if let Some(began) = watching {
                drop(state);
                let go_on = Watch::pause(began);
                state = lock(&self.state);
                watching.take_if(|_| !go_on).inspect(end_watch);
            } else if !state.completions.await_data(level) {
                state = self.sleep(state, deadline);
            }
        };
        self.leave(state);
        outcome
    }

    /// Looks at the completions that have arrived, with no system call.
    pub fn peek<T>(&self, look: impl FnOnce(&mut State) -> T) -> T {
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
            state.followers += 1;
            state =
                match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
                    Some(left) => {
                        self.progress
                            .wait_timeout(state, left)
                            .unwrap_or_else(PoisonError::into_inner)
                            .0
                    }
                    None => self
                        .progress
                        .wait(state)
                        .unwrap_or_else(PoisonError::into_inner),
                };
            state.followers -= 1;
            return state;
        }
        state.has_sleeper = true;
        drop(state);
        // The service cannot reclaim what this thread has cached, and it may sleep for long.
        comms_mbuf::release_thread_cache();
        let slept = self.bells.sleep(deadline);
        let mut state = lock(&self.state);
        state.has_sleeper = false;
        self.after_bell(&mut state, slept);
        self.wake_followers(&state);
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

    /// Leaves the doorbell set for whoever still listens: a sleeping thread, the event loop, or nobody.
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
        if std::mem::replace(&mut state.poller_signalled, collected) != collected {
            poller.set_collected(collected);
        }
    }

    pub fn poll_fd(&self) -> Result<BorrowedFd<'_>> {
        let state = lock(&self.state);
        let poller = match self.poller.get() {
            Some(poller) => poller,
            None => Poller::new(&self.bells).map(|poller| self.poller.get_or_init(|| poller))?,
        };
        self.leave(state);
        Ok(poller.as_fd())
    }

    /// The announced requests that have completed since the last call, waiting until the deadline for the first.
    pub fn take_completed(&self, deadline: Option<Instant>) -> Result<BTreeSet<u64>> {
        comms_mbuf::release_thread_cache();
        self.check_bell(&mut lock(&self.state));
        let take = |state: &mut State| {
            Some(std::mem::take(&mut state.unreported)).filter(|ids| !ids.is_empty())
        };
        Ok(self
            .wait(WakeFor::Loud, None, deadline, take)?
            .unwrap_or_default())
    }

    /// Gives a ticket up. Its completion, now or later, goes to `cleanup`.
    pub fn abandon(&self, ticket: Ticket, cleanup: Cleanup) {
        self.peek(|state| match state.redeem(ticket) {
            Some(completion) => state.orphans.push((cleanup, completion)),
            None => state.slot(ticket).abandoned = Some(cleanup),
        });
    }

    /// Cleanups that are due. They can make requests, so the caller runs them with no lock held.
    pub fn take_orphans(&self) -> Vec<(Cleanup, Completion)> {
        std::mem::take(&mut lock(&self.state).orphans)
    }

    pub fn outstanding(&self) -> usize {
        lock(&self.state).slots.len()
    }
}
