//! A request's life in the service: answered at once, or held until it completes, is cancelled or times out.

use std::ops::RangeInclusive;
use std::os::fd::OwnedFd;
use std::time::Duration;

use comms_protocol::frame::{NO_REPLY, QUIET, RequestHeader};
use comms_protocol::session::{Hello, MAX_SLOTS, MAX_WAITING_PER_HANDLE};
use comms_protocol::{Error, Request, Result, Wire, error};

use super::{Core, Session, SessionId, door_token};
use crate::base::reactor::{Timer, Token};

/// A request that has to be answered. Answering one that has already ended does nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Call {
    pub session: SessionId,
    serial: u64,
    header: RequestHeader,
    pub(super) via_door: bool,
}

impl Call {
    pub(super) fn new(
        session: SessionId,
        serial: u64,
        header: RequestHeader,
        via_door: bool,
    ) -> Self {
        Self {
            session,
            serial,
            header,
            via_door,
        }
    }

    pub fn op(&self) -> u16 {
        self.header.op
    }

    /// The client's number for the sub-session addressed, or 0.
    pub fn handle(&self) -> u32 {
        self.header.handle
    }

    /// Refuses a request for descriptors that came through a ring, which cannot carry them.
    pub fn require_door(&self) -> Result<()> {
        if self.via_door {
            Ok(())
        } else {
            Err(error!(
                Argument,
                "this request must be sent through the door"
            ))
        }
    }

    pub(super) fn matches(&self, tag: u32, op: u16) -> bool {
        (tag == 0 || tag == self.header.tag) && (op == 0 || op == self.header.op)
    }

    fn key(&self) -> (u32, u64) {
        (self.header.handle, self.serial)
    }
}

pub(super) struct Held {
    call: Call,
    owner: Token,
    timer: Option<Timer>,
}

impl Session {
    pub(super) fn timed_out(&mut self, timer: Timer) -> Option<(Call, Token)> {
        let call = self.timeouts.remove(&timer)?;
        self.held.get(&call.key()).map(|held| (call, held.owner))
    }

    fn release(&mut self, call: Call) -> Option<Held> {
        let held = self.held.remove(&call.key())?;
        self.held_per_handle.subtract(call.handle(), 1);
        if let Some(timer) = held.timer {
            self.timeouts.remove(&timer);
        }
        Some(held)
    }

    fn check_slots(&self, call: Call, fixed: u32) -> Result<()> {
        let slots = if fixed == 0 { MAX_SLOTS } else { fixed };
        if self.held.len() >= slots as usize {
            return Err(error!(
                ServerBusy,
                "all {slots} message slots of the session are in use"
            ));
        }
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
}

impl Core {
    /// Completes a call with success.
    pub fn reply(&mut self, call: Call, body: &impl Wire) {
        self.complete(call, None, body, Vec::new());
    }

    /// Completes a call that passed [`Call::require_door`], giving the client `descriptors`.
    pub fn reply_with_descriptors(
        &mut self,
        call: Call,
        body: &impl Wire,
        descriptors: Vec<OwnedFd>,
    ) {
        self.complete(call, None, body, descriptors);
    }

    /// Completes a call with an error.
    pub fn fail(&mut self, call: Call, error: &Error) {
        self.fail_with(call, error, &());
    }

    /// Completes a call with an error and a partial result.
    pub fn fail_with(&mut self, call: Call, error: &Error, partial: &impl Wire) {
        self.complete(call, Some(error), partial, Vec::new());
    }

    /// Completes a call with either.
    pub fn answer(&mut self, call: Call, result: Result<impl Wire>) {
        match result {
            Ok(body) => self.reply(call, &body),
            Err(error) => self.fail(call, &error),
        }
    }

    /// Keeps the call being dispatched for a later answer. If it is cancelled, times out, or its handle or session
    /// closes first, the layer's `abort` is called with `owner` and must complete it.
    pub fn hold(&mut self, call: Call, owner: Token) {
        if self.current.take_if(|current| *current == call).is_none() {
            return;
        }
        let timeout = Some(Duration::from_micros(call.header.timeout_us))
            .filter(|timeout| !timeout.is_zero());
        let timer = timeout.map(|timeout| {
            self.reactor
                .timer_after(timeout, door_token(call.session.key))
        });
        let session = &mut self.sessions[call.session.key];
        session.timeouts.extend(timer.map(|timer| (timer, call)));
        session.held_per_handle.add(call.handle(), 1);
        session.held.insert(call.key(), Held { call, owner, timer });
    }

    /// Whether the call has yet to be answered.
    pub fn is_waiting(&self, call: Call) -> bool {
        self.current == Some(call)
            || self
                .session(call.session)
                .is_ok_and(|s| s.held.contains_key(&call.key()))
    }

    /// Whether the client has stopped taking its completions, so that no more data should be read for it. If so,
    /// `token` is woken `Again` when it has caught up.
    pub fn must_wait_for_client(&mut self, id: SessionId, token: Token) -> bool {
        let Some(session) = self
            .session_mut(id)
            .ok()
            .filter(|session| session.is_congested())
        else {
            return false;
        };
        if !session.awaiting_drain.contains(&token) {
            session.awaiting_drain.push(token);
        }
        true
    }

    fn complete(
        &mut self,
        call: Call,
        failure: Option<&Error>,
        body: &impl Wire,
        descriptors: Vec<OwnedFd>,
    ) {
        if self.current.take_if(|current| *current == call).is_none() {
            let Some(held) = self
                .session_mut(call.session)
                .ok()
                .and_then(|session| session.release(call))
            else {
                return;
            };
            if let Some(timer) = held.timer {
                self.reactor.cancel_timer(timer);
            }
        }
        let session = &mut self.sessions[call.session.key];
        if call.header.flags & NO_REPLY != 0 || session.ending || session.hung_up {
            return;
        }
        match session.rings.as_mut().filter(|_| !call.via_door) {
            Some(rings) => {
                let loud = failure.is_some() || call.header.flags & QUIET == 0;
                call.header
                    .put_completion(failure, body, 0, rings.outbox(loud));
            }
            None => {
                let mut frame = Vec::new();
                call.header
                    .put_completion(failure, body, descriptors.len(), &mut frame);
                session.door.queue(frame, descriptors);
            }
        }
        self.note_activity(call.session.key);
        self.queue_to_flush(call.session.key);
    }

    /// Checks what all requests have in common, before a layer sees this one.
    pub(crate) fn check(&self, call: Call) -> Result<()> {
        let session = self.session(call.session)?;
        if call.header.flags & !(QUIET | NO_REPLY) != 0 {
            return Err(error!(
                Argument,
                "unknown request flags {:#x}", call.header.flags
            ));
        }
        match &session.hello {
            Some(hello) if comms_protocol::waits(call.op()) => {
                session.check_slots(call, hello.slots)
            }
            Some(_) => Ok(()),
            None if call.op() == Hello::OP => session.refusal.clone().map_or(Ok(()), Err),
            None => Err(error!(
                NotReady,
                "the first request of a session must be Hello"
            )),
        }
    }

    /// Ends the dispatch of a call with what the layer returned.
    pub(crate) fn dispatched(&mut self, call: Call, result: Result<()>) {
        match result {
            Err(error) => self.fail(call, &error),
            Ok(()) if self.current.is_some() => self.fail(
                call,
                &error!(General, "the service left the request unanswered"),
            ),
            Ok(()) => {}
        }
    }

    /// The calls waiting on a range of handles, newest first, so that aborting one does not start the next.
    pub(crate) fn waiting_on(
        &self,
        id: SessionId,
        handles: RangeInclusive<u32>,
    ) -> Vec<(Call, Token)> {
        let Ok(session) = self.session(id) else {
            return Vec::new();
        };
        let range = (*handles.start(), 0)..=(*handles.end(), u64::MAX);
        session
            .held
            .range(range)
            .rev()
            .map(|(_, held)| (held.call, held.owner))
            .collect()
    }
}
