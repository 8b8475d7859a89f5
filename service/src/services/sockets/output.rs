//! Sending. A stream takes part of a write and says when it can take more; a datagram goes whole or not at all.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;

use comms_protocol::socket::{
    MAX_RUN_BYTES, MAX_RUN_DATAGRAMS, Protocol, SEND_PARTIAL, SEND_URGENT, SendData, Shutdown,
};
use comms_protocol::{Error, ErrorKind, Payload, Result, error};
use libc::iovec;
use smallvec::SmallVec;

use super::socket::{Socket, State};
use super::{TURN_DATAGRAMS, echo, sys, turn_bytes};
use crate::session::{Call, Core, Outgoing};

type Vectors = SmallVec<[iovec; 16]>;

/// The vectors of up to `max` bytes that one system call can take, and how many bytes they have.
fn first_bytes<'a>(all: impl IntoIterator<Item = &'a iovec>, max: usize) -> (Vectors, usize) {
    let (mut vectors, mut bytes) = (Vectors::new(), 0);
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
    pub stopped: Option<Error>,
    pub writable: bool,
    /// Whether the kernel cuts runs up itself (UDP GSO) on this socket, once that is known.
    runs: Option<bool>,
    pub sent: u64,
}

impl Output {
    pub fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.shutdown.is_none()
    }
}

impl Send {
    /// Completes early. What the stream has taken cannot be taken back, so it is reported as a short write.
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
    pub fn queue_send(
        &mut self,
        core: &mut Core,
        call: Call,
        SendData {
            flags,
            to,
            data,
            each,
        }: SendData,
    ) -> Result<()> {
        self.output.stopped.clone().map_or(Ok(()), Err)?;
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
        let to = to
            .filter(|_| !self.kind.is_stream())
            .map(|address| self.own_form(address))
            .transpose()?;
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

    /// Refuses a datagram that cannot go, and returns a private copy if that must be sent in its place.
    fn check_datagram(
        &self,
        data: &Outgoing,
        addressed: bool,
        flags: u32,
    ) -> Result<Option<Vec<u8>>> {
        let (len, limit) = (data.remaining(), self.kind.max_message);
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
            self.echo.inspect(|echo| echo.stamp(&mut request));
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
            core.answer(call, self.failure.clone().map_or(Ok(()), Err));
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
        if self
            .output
            .shutdown
            .take_if(|waiting| *waiting == call)
            .is_some()
        {
            self.output.stopped = None;
            core.fail(call, error);
            return true;
        }
        let position = self.output.queue.iter().rposition(|send| send.call == call);
        position
            .and_then(|at| self.output.queue.remove(at))
            .map(|send| send.cut_short(core, error))
            .is_some()
    }

    pub fn fail_sends(&mut self, core: &mut Core, error: &Error) {
        self.output
            .queue
            .drain(..)
            .for_each(|send| core.fail(send.call, error));
        if let Some(call) = self.output.shutdown.take() {
            self.output.stopped = None;
            core.fail(call, error);
        }
    }

    /// Sends this turn's share.
    pub fn pump_output(&mut self, core: &mut Core) {
        let (mut bytes, mut calls) = (0, 0);
        while !self.output.queue.is_empty() && (self.output.writable || self.non_blocking) {
            if bytes >= turn_bytes(core) || calls >= TURN_DATAGRAMS {
                return self.schedule(core);
            }
            match if self.kind.is_stream() {
                self.send_stream(core)
            } else {
                self.send_datagrams(core)
            } {
                Ok(count) => {
                    (bytes, calls, self.output.sent) =
                        (bytes + count, calls + 1, self.output.sent + count as u64)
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
            self.output
                .queue
                .drain(..)
                .for_each(|send| send.cut_short(core, &ErrorKind::WouldBlock.into()));
        }
        if let Some(call) = self
            .output
            .shutdown
            .take_if(|_| self.output.queue.is_empty())
        {
            let result = if self.kind.is_stream() {
                self.inner.shutdown(std::net::Shutdown::Write)
            } else {
                Ok(())
            };
            let cause = result
                .err()
                .map(|cause| self.inner.take_error().ok().flatten().unwrap_or(cause));
            let result = cause.map_or(Ok(()), |cause| Err(self.break_stream(cause)));
            core.answer(call, result);
        }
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
        let (vectors, bytes) = first_bytes(
            queue
                .iter()
                .take(together)
                .flat_map(|send| send.data.vectors()),
            turn_bytes(core),
        );
        let urgent = flags & SEND_URGENT != 0 && bytes == queue[0].data.remaining();
        let count = sys::send(
            &self.inner,
            &vectors,
            None,
            None,
            if urgent { libc::MSG_OOB } else { 0 },
        )?;
        let mut left = count;
        for _ in 0..together {
            left -= queue[0].data.advance(left);
            if queue[0].data.remaining() > 0 && flags & SEND_PARTIAL == 0 {
                break;
            }
            queue
                .pop_front()
                .into_iter()
                .for_each(|send| send.finish(core));
        }
        Ok(count)
    }

    /// Sends the first datagram, or its whole run if the kernel can cut that up. A refusal fails only its request.
    fn send_datagrams(&mut self, core: &mut Core) -> io::Result<usize> {
        let Output { queue, runs, .. } = &mut self.output;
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
            && *runs.get_or_insert_with(|| {
                sys::get_int(&self.inner, libc::SOL_UDP, libc::UDP_SEGMENT).is_ok()
            });
        let (vectors, _) = first_bytes(
            data.vectors(),
            if is_run && !whole_run {
                each.into()
            } else {
                usize::MAX
            },
        );
        match sys::send(&self.inner, &vectors, to, whole_run.then_some(each), 0) {
            Ok(count) => {
                data.advance(count);
                if data.remaining() == 0 {
                    queue
                        .pop_front()
                        .into_iter()
                        .for_each(|send| send.finish(core));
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
                *runs = Some(false);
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
