//! A request's life in the service: answered at once, or held until it completes, is cancelled or
//! times out.

use std::ops::RangeInclusive;
use std::os::fd::OwnedFd;
use std::time::Duration;

use comms_protocol::capture::ReadCapture;
use comms_protocol::frame::{NO_REPLY, QUIET};
use comms_protocol::serial::ReadPort;
use comms_protocol::session::Hello;
use comms_protocol::socket::ReceiveData;
use comms_protocol::wire::AnyValue;
use comms_protocol::{Error, Request, Result, Wire, error};

use super::call::{Call, SessionId};
use super::session::HeldCall;
use super::{Core, door_token};
use crate::base::reactor::Token;
use crate::session::budget::{Account, Resource};

/// What a waiting call takes besides its fields: its entries here and among the timers, with the
/// spare room that such tables have.
const WAITING_CALL_BYTES: usize = 384;
/// A session can have this many short calls waiting whatever the limits, so that a client at a
/// limit can still read, and so give memory back.
const ASSURED_CALLS: usize = 16;
const SHORT_CALL_BYTES: usize = 256;
/// An immediate reply up to this long is given whatever the limits. A client that does not take
/// such replies is held back before it can ask for many.
const ASSURED_REPLY: usize = 16 << 10;
/// Any reply up to this long is given, since it takes little more than the call did while it
/// waited.
const SHORT_REPLY: usize = 512;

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

    /// Keeps the call being dispatched for a later answer. If it is cancelled, times out, or its
    /// handle or session closes first, the layer's `abort` is called with `owner` and must complete
    /// it. While it waits, the call and its fields are charged to its session.
    pub fn hold(&mut self, call: Call, owner: Token) {
        if self.current != Some(call) {
            return;
        }
        self.current = None;
        let timer = match call.header.timeout_us {
            0 => None,
            micros => {
                let token = door_token(call.session.key);
                Some(
                    self.reactor
                        .timer_after(Duration::from_micros(micros), token),
                )
            }
        };
        let session = &mut self.sessions[call.session.key];
        // `check` has made sure that this fits.
        let mut charge = session.account.empty_charge(Resource::Memory);
        charge.force(WAITING_CALL_BYTES + self.uncharged_fields.get());
        session.hold(HeldCall {
            call,
            owner,
            timer,
            _charge: charge,
        });
    }

    /// Adds to what the call being dispatched is charged if it is then held. It is for memory that
    /// was paid for in another way until now, and that the call takes over.
    pub fn charge_to_call(&self, bytes: usize) {
        self.uncharged_fields
            .set(self.uncharged_fields.get() + bytes);
    }

    /// Whether the call has yet to be answered.
    pub fn is_waiting(&self, call: Call) -> bool {
        self.current == Some(call)
            || self
                .session(call.session)
                .is_ok_and(|session| session.held.contains_key(&call.key()))
    }

    /// Whether the client has stopped taking its completions, so that no more data should be read
    /// for it. If so, `token` is woken `Again` when it has caught up.
    pub fn must_wait_for_client(&mut self, id: SessionId, token: Token) -> bool {
        let Ok(session) = self.session_mut(id) else {
            return false;
        };
        if !session.is_congested() {
            return false;
        }
        if !session.awaiting_drain.contains(&token) {
            session.awaiting_drain.push(token);
        }
        true
    }

    fn complete(
        &mut self,
        call: Call,
        failure: Option<&Error>,
        body: &dyn AnyValue,
        descriptors: Vec<OwnedFd>,
    ) {
        if !self.stop_waiting(call) {
            return;
        }
        let session = &mut self.sessions[call.session.key];
        if call.header.flags & NO_REPLY != 0 || session.ending || session.hung_up {
            return;
        }
        let completion = Completion {
            call,
            failure,
            descriptor_count: descriptors.len(),
        };
        match &mut session.rings {
            Some(rings) if !call.via_door => {
                let loud = failure.is_some() || call.header.flags & QUIET == 0;
                rings.queue(loud, |out| completion.put(body, &session.account, out));
            }
            _ => {
                let mut frame = Vec::new();
                completion.put(body, &session.account, &mut frame);
                frame.shrink_to_fit();
                session.door.queue(frame, descriptors);
            }
        }
        self.note_activity(call.session.key);
        self.queue_to_flush(call.session.key);
    }

    /// Forgets a call that is being dispatched or is held, and says whether it was either.
    fn stop_waiting(&mut self, call: Call) -> bool {
        if self.current == Some(call) {
            self.current = None;
            return true;
        }
        let Ok(session) = self.session_mut(call.session) else {
            return false;
        };
        let Some(held) = session.release(call) else {
            return false;
        };
        if let Some(timer) = held.timer {
            self.reactor.cancel_timer(timer);
        }
        true
    }

    /// Checks what all requests have in common, before a layer sees this one.
    pub(crate) fn check(&mut self, call: Call) -> Result<()> {
        if let Some(refusal) = self.refusal.take() {
            return Err(refusal);
        }
        let session = self.session(call.session)?;
        if call.header.flags & !(QUIET | NO_REPLY) != 0 {
            return Err(error!(
                Argument,
                "unknown request flags {:#x}", call.header.flags
            ));
        }
        let Some(hello) = &session.hello else {
            if call.op() != Hello::OP {
                return Err(error!(
                    NotReady,
                    "the first request of a session must be Hello"
                ));
            }
            return match &session.admission {
                Ok(_) => Ok(()),
                Err(refusal) => Err(refusal.clone()),
            };
        };
        if !comms_protocol::waits(call.op()) {
            return Ok(());
        }
        session.check_slots(call, hello.slots)?;
        let fields = self.uncharged_fields.get();
        if session.held.len() < ASSURED_CALLS && fields <= SHORT_CALL_BYTES {
            return Ok(());
        }
        session
            .account
            .check(Resource::Memory, WAITING_CALL_BYTES + fields)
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

    /// The calls waiting on a range of handles, newest first, so that aborting one does not start
    /// the next.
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

/// All of a completion but its body.
struct Completion<'a> {
    call: Call,
    failure: Option<&'a Error>,
    descriptor_count: usize,
}

impl Completion<'_> {
    /// Appends the frame, or an error in its place if the client has no room for it.
    fn put(&self, body: &dyn AnyValue, account: &Account, out: &mut Vec<u8>) {
        let header = self.call.header;
        let start = out.len();
        header.put_completion(self.failure, body, self.descriptor_count, out);
        let len = out.len() - start;
        if self.may_be_refused(len, account)
            && let Err(refusal) = account.check(Resource::Memory, len)
        {
            out.truncate(start);
            header.put_completion(Some(&refusal), &(), self.descriptor_count, out);
        }
    }

    fn may_be_refused(&self, len: usize, account: &Account) -> bool {
        let op = self.call.op();
        if !comms_protocol::waits(op) {
            return len > ASSURED_REPLY;
        }
        // Received data must not be lost, and the layers read none for a client that is behind.
        if [ReceiveData::OP, ReadPort::OP, ReadCapture::OP].contains(&op) {
            return false;
        }
        // Such a call may have had an effect, so its answer is withheld only as a last resort. That
        // is needed when one event answers very many calls at once.
        len > SHORT_REPLY && account.is_overdrawn()
    }
}
