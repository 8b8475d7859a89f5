//! Sending, straight from the client's buffers.
//!
//! `queue_send` takes a request, and `pump_output` serves the queue when the socket has its turn. A
//! stream takes part of a write and says when it can take more. A datagram goes whole or not at
//! all. A *run* is a series of UDP datagrams of one size that come in one request.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;

use comms_protocol::socket::{
    MAX_RUN_BYTES, MAX_RUN_DATAGRAMS, Protocol, SEND_PARTIAL, SEND_URGENT, SendData, Shutdown,
};
use comms_protocol::{Error, ErrorKind, Payload, Result, error};
use libc::iovec;
use smallvec::SmallVec;

use super::{CALLS_PER_TURN, Socket, State, bytes_per_turn, fail_if_set};
use crate::base::sys::socket::get_int;
use crate::base::sys::transfer;
use crate::services::sockets::echo;
use crate::session::{Call, Core, Outgoing};

type Vectors = SmallVec<[iovec; 16]>;

/// The vectors of up to `max` bytes that one system call can take, and how many bytes they have.
fn first_bytes<'a>(all: impl IntoIterator<Item = &'a iovec>, max: usize) -> (Vectors, usize) {
    let mut vectors = Vectors::new();
    let mut bytes = 0;
    for vector in all.into_iter().take(Outgoing::MAX_VECTORS) {
        let len = vector.iov_len.min(max - bytes);
        vectors.push(iovec {
            iov_len: len,
            ..*vector
        });
        bytes += len;
        if bytes == max {
            break;
        }
    }
    (vectors, bytes)
}

struct Send {
    call: Call,
    data: Outgoing,
    to: Option<SocketAddr>,
    flags: u32,
    /// The size of each datagram of a run, or 0.
    each: u16,
}

#[derive(Default)]
pub struct Output {
    queue: VecDeque<Send>,
    /// A shutdown that waits for the queue to empty.
    shutdown: Option<Call>,
    /// What every further send fails with.
    pub stopped: Option<Error>,
    pub writable: bool,
    /// Whether the kernel cuts runs up itself (UDP GSO) on this socket, once that is known.
    kernel_cuts_runs: Option<bool>,
    pub sent: u64,
}

impl Output {
    pub fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.shutdown.is_none()
    }
}

impl Send {
    /// Completes early. What the stream has taken cannot be taken back, so it is reported as a
    /// short write.
    fn cut_short(self, core: &mut Core, error: &Error) {
        if self.data.written() > 0 {
            self.finish(core)
        } else {
            core.fail(self.call, error)
        }
    }

    fn finish(self, core: &mut Core) {
        core.reply(self.call, &(self.data.written() as u32));
    }
}

impl Socket {
    pub fn queue_send(&mut self, core: &mut Core, call: Call, send: SendData) -> Result<()> {
        let SendData {
            flags,
            to,
            data,
            each,
        } = send;
        fail_if_set(&self.output.stopped)?;
        self.require_peer()?;
        if flags & !(SEND_URGENT | SEND_PARTIAL) != 0 {
            return Err(error!(Argument, "unknown send flags {flags:#x}"));
        }
        let mut data = core.outgoing(call, data)?;
        let longest_run = MAX_RUN_BYTES.min(usize::from(each) * MAX_RUN_DATAGRAMS);
        if each != 0 && (self.kind.protocol != Protocol::Udp || data.remaining() > longest_run) {
            return Err(error!(
                Argument,
                "a run is at most {MAX_RUN_DATAGRAMS} UDP datagrams and {MAX_RUN_BYTES} bytes"
            ));
        }
        if !self.kind.is_stream()
            && let Some(inline) = self.check_datagram(&data, to.is_some(), flags)?
        {
            drop(data);
            data = core.outgoing(
                call,
                Payload {
                    inline,
                    ..Payload::default()
                },
            )?;
        }
        let to = match to {
            Some(address) if !self.kind.is_stream() => Some(self.own_form(address)?),
            _ => None,
        };
        self.output.queue.push_back(Send {
            call,
            data,
            to,
            flags,
            each,
        });
        core.hold(call, self.token);
        self.schedule(core);
        Ok(())
    }

    /// Refuses a datagram that cannot go, and returns a private copy if that must be sent in its
    /// place.
    fn check_datagram(
        &self,
        data: &Outgoing,
        addressed: bool,
        flags: u32,
    ) -> Result<Option<Vec<u8>>> {
        let len = data.remaining();
        let limit = self.kind.max_message;
        if flags & SEND_URGENT != 0 {
            return Err(error!(NotSupported, "only TCP has urgent data"));
        }
        if len > limit {
            return Err(error!(
                TooBig,
                "a {} datagram has at most {limit} bytes, not {len}", self.kind.name
            ));
        }
        if !addressed && self.state == State::Unconnected {
            return Err(error!(
                NotReady,
                "the socket has no peer: connect it, or send to an address"
            ));
        }
        if self.kind.protocol == Protocol::Icmp {
            // The copy is checked and sent, so the client cannot change the type in between.
            let mut request = data.copy(len);
            echo::check_request(&request, self.kind.is_v6())?;
            if let Some(echo) = self.echo {
                echo.stamp(&mut request);
            }
            return Ok(Some(request));
        }
        Ok((data.vectors().len() > Outgoing::MAX_VECTORS).then(|| data.copy(len)))
    }

    pub fn shutdown(&mut self, core: &mut Core, call: Call, mode: Shutdown) -> Result<()> {
        if mode == Shutdown::Immediate {
            self.fail_waiting(core, &ErrorKind::Cancel.into());
            self.terminate(core, &error!(Disconnected, "the socket has been shut down"));
            core.reply(call, &());
            return Ok(());
        }
        self.require_peer()?;
        if mode != Shutdown::StopOutput {
            self.stop_input(core);
        }
        if mode == Shutdown::StopInput {
            core.reply(call, &());
        } else if self.output.shutdown.is_some() {
            return Err(error!(InUse, "the socket is already shutting down"));
        } else if self.output.stopped.is_some() {
            core.answer(call, self.check_failure());
        } else {
            self.output.stopped = Some(error!(
                Disconnected,
                "the socket's output has been shut down"
            ));
            self.output.shutdown = Some(call);
            core.hold(call, self.token);
        }
        self.schedule(core);
        Ok(())
    }

    /// Ends `call` if it is a send or shutdown, and says whether it was.
    pub fn abort_send(&mut self, core: &mut Core, call: Call, error: &Error) -> bool {
        if self.output.shutdown == Some(call) {
            self.output.shutdown = None;
            self.output.stopped = None;
            core.fail(call, error);
            return true;
        }
        let position = self.output.queue.iter().rposition(|send| send.call == call);
        let Some(send) = position.and_then(|at| self.output.queue.remove(at)) else {
            return false;
        };
        send.cut_short(core, error);
        true
    }

    pub fn fail_sends(&mut self, core: &mut Core, error: &Error) {
        for send in self.output.queue.drain(..) {
            core.fail(send.call, error);
        }
        if let Some(call) = self.output.shutdown.take() {
            self.output.stopped = None;
            core.fail(call, error);
        }
    }

    /// Sends this turn's share.
    pub fn pump_output(&mut self, core: &mut Core) {
        let mut bytes = 0;
        let mut calls = 0;
        while !self.output.queue.is_empty() && (self.output.writable || self.non_blocking) {
            if bytes >= bytes_per_turn(core) || calls >= CALLS_PER_TURN {
                return self.schedule(core);
            }
            if self.kind.is_stream()
                && let Err(refusal) = self.buffers.check_not_overdrawn()
            {
                // Later writes must not follow a gap.
                self.fail_sends(core, &refusal);
                self.output.stopped = Some(refusal);
                break;
            }
            let sent = if self.kind.is_stream() {
                self.send_stream(core)
            } else {
                self.send_datagrams(core)
            };
            match sent {
                Ok(count) => {
                    bytes += count;
                    calls += 1;
                    self.output.sent += count as u64;
                }
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
                    self.output.writable = false;
                    break;
                }
                Err(cause) => {
                    let error = self.break_stream(cause);
                    self.fail_sends(core, &error);
                    self.output.stopped = Some(error);
                }
            }
        }
        if self.non_blocking {
            for send in self.output.queue.drain(..) {
                send.cut_short(core, &ErrorKind::WouldBlock.into());
            }
        }
        if self.output.queue.is_empty()
            && let Some(call) = self.output.shutdown.take()
        {
            let result = self.end_output();
            core.answer(call, result);
        }
    }

    /// Tells a stream's peer that nothing more will come.
    fn end_output(&mut self) -> Result<()> {
        if !self.kind.is_stream() {
            return Ok(());
        }
        let Err(cause) = self.inner.shutdown(std::net::Shutdown::Write) else {
            return Ok(());
        };
        // The call says only that there is no connection. The socket's own error says why.
        let cause = self.inner.take_error().ok().flatten().unwrap_or(cause);
        Err(self.break_stream(cause))
    }

    /// Writes queued sends in one system call. One with flags goes alone.
    fn send_stream(&mut self, core: &mut Core) -> io::Result<usize> {
        let queue = &mut self.output.queue;
        let flags = queue[0].flags;
        let together = if flags == 0 {
            queue.iter().take_while(|send| send.flags == 0).count()
        } else {
            1
        };
        let queued = queue
            .iter()
            .take(together)
            .flat_map(|send| send.data.vectors());
        let (vectors, bytes) = first_bytes(queued, bytes_per_turn(core));
        let urgent = flags & SEND_URGENT != 0 && bytes == queue[0].data.remaining();
        let kernel_flags = if urgent { libc::MSG_OOB } else { 0 };
        let count = transfer::send(&self.inner, &vectors, None, None, kernel_flags)?;
        let mut left = count;
        for _ in 0..together {
            left -= queue[0].data.advance(left);
            if queue[0].data.remaining() > 0 && flags & SEND_PARTIAL == 0 {
                break;
            }
            if let Some(send) = queue.pop_front() {
                send.finish(core);
            }
        }
        Ok(count)
    }

    /// Sends the first datagram, or its whole run if the kernel can cut that up. A refusal fails
    /// only its own request.
    fn send_datagrams(&mut self, core: &mut Core) -> io::Result<usize> {
        let Output {
            queue,
            kernel_cuts_runs,
            ..
        } = &mut self.output;
        let Send {
            call,
            ref mut data,
            to,
            each,
            ..
        } = queue[0];
        let is_run = each != 0 && data.remaining() > each.into();
        // A kernel that does not know the option would ignore it and send one long datagram.
        let whole_run = is_run
            && *kernel_cuts_runs.get_or_insert_with(|| {
                get_int(&self.inner, libc::SOL_UDP, libc::UDP_SEGMENT).is_ok()
            });
        let max = if is_run && !whole_run {
            each.into()
        } else {
            usize::MAX
        };
        let (vectors, _) = first_bytes(data.vectors(), max);
        match transfer::send(&self.inner, &vectors, to, whole_run.then_some(each), 0) {
            Ok(count) => {
                data.advance(count);
                if data.remaining() == 0
                    && let Some(send) = queue.pop_front()
                {
                    send.finish(core);
                }
                return Ok(count);
            }
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => return Err(cause),
            // The route's MTU or device does not allow runs.
            Err(cause)
                if whole_run
                    && matches!(
                        cause.raw_os_error(),
                        Some(libc::EINVAL | libc::EIO | libc::EMSGSIZE)
                    ) =>
            {
                *kernel_cuts_runs = Some(false);
            }
            Err(cause) => {
                let error = Error::from(cause)
                    .context(to.map_or("cannot send".into(), |to| format!("cannot send to {to}")));
                self.last_error = error.code();
                queue.pop_front();
                core.fail(call, &error);
            }
        }
        Ok(0)
    }
}
