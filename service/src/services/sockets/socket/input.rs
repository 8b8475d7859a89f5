//! Receiving, straight into the client's buffers.
//!
//! Nothing is read from the kernel until a client asks for it. `queue_receive` takes a request, and
//! `pump_input` serves the queue when the socket has its turn.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::ops::Deref;

use comms_protocol::socket::{
    MAX_RECEIVE, RECEIVE_CONTINUATION, RECEIVE_EXACT, RECEIVE_PEEK, RECEIVE_URGENT, ReceiveData,
    ReceivedData,
};
use comms_protocol::{Error, ErrorKind, Result, error};

use super::{CALLS_PER_TURN, Socket, bytes_per_turn, fail_if_set};
use crate::base::reactor::Readiness;
use crate::base::sys::transfer::{self, unless_blocked};
use crate::services::sockets::protocols::Kind;
use crate::session::{Account, Call, Charge, Core, Incoming};

/// The longest packet that a datagram socket can deliver.
const MAX_PACKET: usize = 1 << 16;

struct Receive {
    call: Call,
    max: usize,
    flags: u32,
    /// What an exact receive has so far.
    partial: Option<Box<Incoming>>,
}

/// Bytes taken from the kernel and not delivered: those of an exact receive that was cut short, or
/// the end of a datagram that did not fit. They must not be lost, so they are charged whatever the
/// limits, and a receive that could add to them checks for room first.
pub struct Undelivered {
    bytes: Vec<u8>,
    charge: Charge,
}

impl Undelivered {
    fn set(&mut self, bytes: Vec<u8>) {
        self.charge.force(bytes.capacity());
        self.bytes = bytes;
    }

    fn check_room_for(&self, total: usize) -> Result<()> {
        match total.saturating_sub(self.bytes.len()) {
            0 => Ok(()),
            more => self.charge.account().check_waiting_data(more),
        }
    }

    pub fn move_to(&mut self, account: &Account) {
        self.charge.move_to(account);
    }
}

impl Deref for Undelivered {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

pub struct Input {
    queue: VecDeque<Receive>,
    pub readable: bool,
    /// After a hang-up or urgent data, a short read no longer shows that the kernel has nothing
    /// more.
    short_reads_mislead: bool,
    /// What every further receive fails with.
    pub stopped: Option<Error>,
    /// Whether the stream ended in an error, so that its end is not a clean one.
    pub ended_badly: bool,
    pub rest: Undelivered,
    rest_from: Option<SocketAddr>,
    pub received: u64,
}

impl Input {
    pub fn new(account: &Account) -> Self {
        Self {
            queue: VecDeque::new(),
            readable: false,
            short_reads_mislead: false,
            stopped: None,
            ended_badly: false,
            rest: Undelivered {
                bytes: Vec::new(),
                charge: account.empty_waiting_data(),
            },
            rest_from: None,
            received: 0,
        }
    }

    pub fn note_readiness(&mut self, ready: Readiness) {
        self.readable |= ready.readable;
        self.short_reads_mislead |= ready.closed || ready.priority;
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty()
    }

    /// Whether a receive would complete whatever the kernel has.
    pub fn has_own_answer(&self, kind: &Kind) -> bool {
        self.stopped.is_some() || (kind.is_stream() && !self.rest.is_empty())
    }

    /// Ends a receive early, keeping its bytes for the next.
    fn fail(&mut self, core: &mut Core, receive: Receive, error: &Error) {
        if let Some(partial) = receive.partial {
            self.rest.set([&partial.copy(), &self.rest[..]].concat());
        }
        core.fail(receive.call, error);
    }
}

impl Receive {
    fn has(&self, flag: u32) -> bool {
        self.flags & flag != 0
    }

    fn kernel_flags(&self) -> libc::c_int {
        if self.has(RECEIVE_PEEK) {
            libc::MSG_PEEK
        } else {
            0
        }
    }
}

/// The reply to a receive on a stream, which has no sender and leaves nothing out.
fn stream_reply(incoming: Incoming) -> ReceivedData {
    ReceivedData {
        data: incoming.into_payload(),
        from: None,
        remaining: 0,
    }
}

impl Socket {
    /// Reads into `incoming` and then `spill`. Returns the bytes in both, and a datagram's sender.
    fn read(
        &self,
        incoming: &mut Incoming,
        spill: &mut [u8],
        flags: libc::c_int,
    ) -> io::Result<(usize, Option<SocketAddr>)> {
        let mut sender = None;
        // SAFETY: `fill_with` lends writable vectors. Without MSG_TRUNC, the kernel fills them in
        // order with as many bytes as it reports.
        let count = unsafe {
            incoming.fill_with(|room| {
                let (count, from) = transfer::receive(&self.inner, room, spill, flags)?;
                sender = from;
                Ok(count)
            })
        }?;
        Ok((count, sender))
    }

    pub fn queue_receive(
        &mut self,
        core: &mut Core,
        call: Call,
        ReceiveData { max, flags }: ReceiveData,
    ) -> Result<()> {
        fail_if_set(&self.input.stopped)?;
        self.require_peer()?;
        let allowed = if self.kind.is_stream() {
            RECEIVE_PEEK | RECEIVE_EXACT | RECEIVE_URGENT
        } else {
            RECEIVE_PEEK | RECEIVE_CONTINUATION
        };
        if flags & !allowed != 0 || (flags & RECEIVE_EXACT != 0 && flags != RECEIVE_EXACT) {
            return Err(error!(
                NotSupported,
                "a {} socket cannot receive with flags {flags:#x}", self.kind.name
            ));
        }
        if flags & RECEIVE_EXACT != 0 && max > MAX_RECEIVE {
            return Err(error!(
                TooBig,
                "an exact receive has at most {MAX_RECEIVE} bytes, not {max}"
            ));
        }
        let receive = Receive {
            call,
            max: max.min(MAX_RECEIVE) as usize,
            flags,
            partial: None,
        };
        if receive.has(RECEIVE_URGENT) {
            return self.receive_urgent(core, &receive);
        }
        self.input.queue.push_back(receive);
        core.hold(call, self.token);
        self.schedule(core);
        Ok(())
    }

    fn receive_urgent(&self, core: &mut Core, receive: &Receive) -> Result<()> {
        let mut incoming = core.incoming(receive.call, 1);
        self.read(
            &mut incoming,
            &mut [],
            libc::MSG_OOB | receive.kernel_flags(),
        )
        .map_err(|_| error!(NotFound, "no urgent data is waiting"))?;
        core.reply(receive.call, &stream_reply(incoming));
        Ok(())
    }

    pub fn stop_input(&mut self, core: &mut Core) {
        let error = self
            .input
            .stopped
            .get_or_insert(error!(Eof, "the socket's input has been shut down"))
            .clone();
        self.fail_receives(core, &error);
    }

    /// Ends `call` if it is a receive, and says whether it was.
    pub fn abort_receive(&mut self, core: &mut Core, call: Call, error: &Error) -> bool {
        let queue = &mut self.input.queue;
        let position = queue.iter().rposition(|receive| receive.call == call);
        let Some(receive) = position.and_then(|at| queue.remove(at)) else {
            return false;
        };
        self.input.fail(core, receive, error);
        true
    }

    pub fn fail_receives(&mut self, core: &mut Core, error: &Error) {
        while let Some(receive) = self.input.queue.pop_front() {
            self.input.fail(core, receive, error);
        }
    }

    /// Receives this turn's share. `scratch` is for datagrams that do not fit.
    pub fn pump_input(&mut self, core: &mut Core, scratch: &mut Vec<u8>) {
        let limit = self.input.received + bytes_per_turn(core) as u64;
        let mut calls = 0;
        while !self.input.queue.is_empty() && !core.must_wait_for_client(self.session, self.token) {
            if self.input.received >= limit || calls >= CALLS_PER_TURN {
                return self.schedule(core);
            }
            calls += 1;
            let Some(mut receive) = self.input.queue.pop_front() else {
                return;
            };
            let step = if self.kind.is_stream() {
                self.receive_stream(core, &mut receive)
            } else {
                scratch.resize(MAX_PACKET, 0);
                self.receive_datagram(core, &receive, scratch)
            };
            match step {
                Ok(Some(received)) => core.reply(receive.call, &received),
                Ok(None) if self.non_blocking => {
                    self.input
                        .fail(core, receive, &ErrorKind::WouldBlock.into())
                }
                Ok(None) => {
                    self.input.queue.push_front(receive);
                    if !self.input.readable {
                        return;
                    }
                }
                Err(error) => self.input.fail(core, receive, &error),
            }
        }
    }

    /// One attempt at a stream receive: `None` if it must wait.
    fn receive_stream(
        &mut self,
        core: &mut Core,
        receive: &mut Receive,
    ) -> Result<Option<ReceivedData>> {
        let peek = receive.has(RECEIVE_PEEK);
        let exact = receive.has(RECEIVE_EXACT);
        let ask_kernel = self.input.readable || self.non_blocking;
        if !ask_kernel && self.input.rest.is_empty() && receive.max > 0 {
            return Ok(None);
        }
        let mut incoming = match receive.partial.take() {
            Some(partial) => *partial,
            None if exact => {
                self.input.rest.check_room_for(receive.max)?;
                core.incoming_whole(receive.call, receive.max)?
            }
            None => core.incoming(receive.call, receive.max),
        };
        if !self.input.rest.is_empty() {
            let count = incoming.push(&self.input.rest);
            if !peek {
                self.input.rest.set(self.input.rest[count..].to_vec());
            }
        }
        let done = |incoming: &Incoming| incoming.room() == 0 || (!exact && !incoming.is_empty());
        let result = if done(&incoming) {
            Ok(())
        } else {
            self.read_stream(&mut incoming, receive)
        };
        if done(&incoming) {
            return Ok(Some(stream_reply(incoming)));
        }
        receive.partial = (!incoming.is_empty()).then(|| Box::new(incoming));
        result.map(|()| None)
    }

    fn read_stream(&mut self, incoming: &mut Incoming, receive: &Receive) -> Result<()> {
        let room = incoming.room();
        match unless_blocked(self.read(incoming, &mut [], receive.kernel_flags())) {
            Ok(None) => self.input.readable = false,
            Ok(Some((0, _))) => {
                let failure = self.failure.clone().filter(|_| self.input.ended_badly);
                return Err(failure.unwrap_or_else(|| {
                    Error::new(ErrorKind::Eof, "the peer closed the connection")
                }));
            }
            Ok(Some(_)) if receive.has(RECEIVE_PEEK) => {}
            Ok(Some((count, _))) => {
                self.input.received += count as u64;
                // This spares the call that would only say that there is no more.
                self.input.readable = count == room || self.input.short_reads_mislead;
            }
            Err(cause) => return Err(self.break_stream(cause)),
        }
        Ok(())
    }

    /// One attempt at a datagram receive: `None` if it must wait.
    fn receive_datagram(
        &mut self,
        core: &mut Core,
        receive: &Receive,
        scratch: &mut [u8],
    ) -> Result<Option<ReceivedData>> {
        let peek = receive.has(RECEIVE_PEEK);
        let continues = receive.has(RECEIVE_CONTINUATION) && !self.input.rest.is_empty();
        if !(continues || self.input.readable || self.non_blocking) {
            return Ok(None);
        }
        if !continues {
            self.input
                .rest
                .check_room_for(MAX_PACKET.saturating_sub(receive.max))?;
        }
        let mut incoming = core.incoming_whole(receive.call, receive.max.min(MAX_PACKET))?;
        let (rest, from) = if continues {
            let delivered = incoming.push(&self.input.rest);
            (&self.input.rest[delivered..], self.input.rest_from)
        } else {
            match unless_blocked(self.read_datagram(core, receive, &mut incoming, scratch)) {
                Ok(Some((rest, from))) => {
                    if !peek {
                        self.input.received += (incoming.len() + rest.len()) as u64;
                    }
                    (rest, from)
                }
                Ok(None) => {
                    self.input.readable = false;
                    return Ok(None);
                }
                Err(cause) => {
                    let error = Error::from(cause);
                    self.last_error = error.code();
                    return Err(error);
                }
            }
        };
        let remaining = rest.len() as u32;
        if !peek {
            self.input.rest.set(rest.to_vec());
            self.input.rest_from = from;
        }
        Ok(Some(ReceivedData {
            data: incoming.into_payload(),
            from,
            remaining,
        }))
    }

    /// Reads a datagram, and returns the part that did not fit and the sender.
    fn read_datagram<'a>(
        &self,
        core: &mut Core,
        receive: &Receive,
        incoming: &mut Incoming,
        scratch: &'a mut [u8],
    ) -> io::Result<(&'a [u8], Option<SocketAddr>)> {
        let flags = receive.kernel_flags();
        let Some(echo) = self.echo else {
            let (count, from) = self.read(incoming, scratch, flags)?;
            return Ok((&scratch[..count - incoming.len()], from));
        };
        // The packet is read privately, since its header has to come off.
        let (count, from) = self.read(&mut core.incoming(receive.call, 0), scratch, flags)?;
        let message = echo.message(&scratch[..count]);
        Ok((&message[incoming.push(message)..], from))
    }
}
