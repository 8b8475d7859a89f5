//! A socket's sends and receives, and the standard `Read` and `Write` on top of them.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::Ordering;

use comms_protocol::socket::{
    self as wire, MAX_RECEIVE, MAX_RUN_BYTES, MAX_RUN_DATAGRAMS, ReceiveData, ReceivedData,
    SendData,
};
use comms_protocol::{ErrorKind, Result, error};

use super::{Protocol, Socket, WRITE_WINDOW};
use crate::session::{Staged, Submission};
use crate::{Chain, Pending};

/// How many requests of a batch wait in the service at a time.
const BATCH_DEPTH: usize = 16;

bitflags::bitflags! {
    /// Ways to send.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct SendFlags: u32 {
        /// The last byte is TCP urgent data.
        const URGENT = wire::SEND_URGENT;
        /// Complete as soon as a stream has taken part of the data.
        const PARTIAL = wire::SEND_PARTIAL;
    }

    /// Ways to receive.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct RecvFlags: u32 {
        /// Leave the data to be received again.
        const PEEK = wire::RECEIVE_PEEK;
        /// Wait until a stream has all the bytes asked for, at most 1 MiB. If that fails, the next
        /// receive gets what had arrived. It combines with no other flag.
        const EXACT = wire::RECEIVE_EXACT;
        /// Take the byte of TCP urgent data, or fail with `NotFound`.
        const URGENT = wire::RECEIVE_URGENT;
        /// Go on with the datagram that the last receive had no room for. Without this, its rest is
        /// dropped.
        const CONTINUATION = wire::RECEIVE_CONTINUATION;
    }
}

/// The result of a receive.
#[derive(Debug)]
#[non_exhaustive]
pub struct Received {
    /// The bytes, in the buffers that the service read them into.
    pub data: Chain,
    /// The sender of a datagram.
    pub from: Option<SocketAddr>,
    /// Bytes of a datagram that did not fit.
    pub remaining: usize,
}

impl Socket {
    /// Sends a datagram to the peer, or all of `bytes` on a stream, and waits until the kernel has
    /// it. The count is short only if a stream is non-blocking, times out or is cancelled after
    /// taking some.
    pub fn send(&self, bytes: &[u8]) -> Result<usize> {
        if self.protocol != Protocol::Tcp {
            return self.send_and_wait(self.session().stage(bytes)?, None, SendFlags::empty());
        }
        let mut sent = 0;
        loop {
            let end = bytes.len().min(sent + WRITE_WINDOW);
            let staged = self.session().stage_some(&bytes[sent..end]);
            let len = staged.len;
            match self.send_and_wait(staged, None, SendFlags::empty()) {
                Ok(count) if count == len && sent + count < bytes.len() => sent += count,
                Ok(count) => return Ok(sent + count),
                Err(error) if sent > 0 && is_interruption(error.kind()) => return Ok(sent),
                Err(error) => return Err(error),
            }
        }
    }

    /// Sends a datagram to `address`.
    pub fn send_to(&self, bytes: &[u8], address: SocketAddr) -> Result<usize> {
        let staged = self.session().stage(bytes)?;
        self.send_and_wait(staged, Some(address), SendFlags::empty())
    }

    /// Sends a chain with no copy, to `address` or else the peer, and returns how many bytes were
    /// taken.
    pub fn send_chain(
        &self,
        chain: Chain,
        address: Option<SocketAddr>,
        flags: SendFlags,
    ) -> Result<usize> {
        self.send_and_wait(self.session().stage_chain(chain)?, address, flags)
    }

    /// Submits a [`send_chain`](Self::send_chain). Sends go out in the order submitted.
    pub fn submit_send(
        &self,
        chain: Chain,
        address: Option<SocketAddr>,
        flags: SendFlags,
    ) -> Pending<usize> {
        match self.session().stage_chain(chain) {
            Ok(staged) => self.send_staged(staged, address, flags, self.handle.within(None)),
            Err(error) => self.session().refused(error),
        }
    }

    /// Sends many UDP datagrams for the cost of few, to `address` or else the peer. Those of equal
    /// size that follow one another are the cheapest. Each goes whole or not at all; after a
    /// failure, some later ones may have gone.
    pub fn send_batch(
        &self,
        datagrams: &[impl AsRef<[u8]>],
        address: Option<SocketAddr>,
    ) -> Result<()> {
        let depth = if self.session().has_spare_slots() {
            BATCH_DEPTH
        } else {
            1
        };
        let mut under_way: VecDeque<RunUnderWay> = VecDeque::new();
        let mut joined = Vec::new();
        for run in runs(datagrams) {
            if under_way.len() == depth
                && let Some(oldest) = under_way.pop_front()
            {
                oldest.finish()?;
            }
            joined.clear();
            for datagram in run {
                joined.extend_from_slice(datagram.as_ref());
            }
            let Staged { payload, lent, len } = self.session().stage(&joined)?;
            let each = if run.len() > 1 { len / run.len() } else { 0 };
            let request = SendData {
                flags: 0,
                to: address,
                data: payload,
                each: each as u16,
            };
            let how = Submission {
                lent,
                quiet: true,
                ..self.blocking()
            };
            let send = self.session().submit(how, &request);
            under_way.push_back(RunUnderWay { send, len });
        }
        for run in under_way {
            run.finish()?;
        }
        Ok(())
    }

    /// How a blocking send is submitted.
    fn blocking(&self) -> Submission {
        self.handle.within(self.write_timeout.get())
    }

    fn send_and_wait(
        &self,
        staged: Staged,
        to: Option<SocketAddr>,
        flags: SendFlags,
    ) -> Result<usize> {
        self.send_staged(staged, to, flags, self.blocking()).wait()
    }

    fn send_staged(
        &self,
        staged: Staged,
        to: Option<SocketAddr>,
        flags: SendFlags,
        how: Submission,
    ) -> Pending<usize> {
        let request = SendData {
            flags: flags.bits(),
            to,
            data: staged.payload,
            each: 0,
        };
        let how = Submission {
            lent: staged.lent,
            ..how
        };
        self.session().submit_with(how, &request, |_, completion| {
            Ok(completion.reply::<u32>()? as usize)
        })
    }

    /// Queues the start of `bytes` on a stream, or sends them as a datagram.
    pub(crate) fn write_some(&self, bytes: &[u8]) -> Result<usize> {
        if self.protocol != Protocol::Tcp || self.non_blocking.load(Ordering::Relaxed) {
            return self.send(bytes);
        }
        self.writes
            .write(&self.handle, bytes, self.write_timeout.get(), |data| {
                SendData {
                    flags: 0,
                    to: None,
                    data,
                    each: 0,
                }
            })
    }

    pub(crate) fn flush_writes(&self) -> Result<()> {
        self.writes.flush(self.write_timeout.get())
    }

    /// Receives one or more bytes of a stream, or one datagram. The end of a stream is the error
    /// `Eof`.
    pub fn recv(&self, buffer: &mut [u8]) -> Result<usize> {
        self.recv_into(buffer, RecvFlags::empty())
            .map(|(count, _)| count)
    }

    /// Receives one datagram, with its sender.
    pub fn recv_from(&self, buffer: &mut [u8]) -> Result<(usize, SocketAddr)> {
        let (count, from) = self.recv_into(buffer, RecvFlags::empty())?;
        match from {
            Some(sender) => Ok((count, sender)),
            None => Ok((count, self.peer_addr()?)),
        }
    }

    /// As [`recv`](Self::recv), but the data stays to be received again.
    pub fn peek(&self, buffer: &mut [u8]) -> Result<usize> {
        self.recv_into(buffer, RecvFlags::PEEK)
            .map(|(count, _)| count)
    }

    /// Receives up to `max` bytes with no copy.
    pub fn recv_chain(&self, max: usize, flags: RecvFlags) -> Result<Received> {
        let how = self.handle.within(self.read_timeout.get());
        self.recv_as(how, max, flags).wait()
    }

    /// Submits a [`recv_chain`](Self::recv_chain). Receives are served in the order submitted, and
    /// hold no buffer until data arrives.
    pub fn submit_recv(&self, max: usize, flags: RecvFlags) -> Pending<Received> {
        self.recv_as(self.handle.within(None), max, flags)
    }

    fn recv_into(
        &self,
        buffer: &mut [u8],
        flags: RecvFlags,
    ) -> Result<(usize, Option<SocketAddr>)> {
        let received = self.recv_chain(buffer.len(), flags)?;
        Ok((received.data.copy_out(0, buffer), received.from))
    }

    pub(super) fn recv_as(
        &self,
        how: Submission,
        max: usize,
        flags: RecvFlags,
    ) -> Pending<Received> {
        // A size beyond the limit stays beyond it, for the service to judge.
        let request = ReceiveData {
            max: max.min(MAX_RECEIVE as usize + 1) as u32,
            flags: flags.bits(),
        };
        self.session()
            .submit_with(how, &request, |session, completion| {
                let reply: ReceivedData = completion.reply()?;
                Ok(Received {
                    data: session.adopt(reply.data)?,
                    from: reply.from,
                    remaining: reply.remaining as usize,
                })
            })
    }
}

/// Cuts a batch into runs: neighbours of one size, as many as one request can carry.
fn runs<D: AsRef<[u8]>>(datagrams: &[D]) -> impl Iterator<Item = &[D]> {
    datagrams
        .chunk_by(|a, b| a.as_ref().len() == b.as_ref().len())
        .flat_map(|equals| {
            // Empty datagrams cannot be told apart in a run, so each goes alone.
            let fitting = MAX_RUN_BYTES
                .checked_div(equals[0].as_ref().len())
                .unwrap_or(1);
            equals.chunks(fitting.clamp(1, MAX_RUN_DATAGRAMS))
        })
}

/// A run of datagrams that has been submitted.
struct RunUnderWay {
    send: Pending<u32>,
    len: usize,
}

impl RunUnderWay {
    fn finish(self) -> Result<()> {
        let sent = self.send.wait()? as usize;
        if sent < self.len {
            return Err(error!(Cancel, "the batch was cut short"));
        }
        Ok(())
    }
}

/// Whether a send was only stopped, so that the bytes before it count as a short send.
fn is_interruption(kind: ErrorKind) -> bool {
    matches!(
        kind,
        ErrorKind::TimedOut | ErrorKind::Cancel | ErrorKind::WouldBlock
    )
}

impl io::Read for &Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.recv(buffer) {
            Err(error) if error.kind() == ErrorKind::Eof => Ok(0),
            result => Ok(result?),
        }
    }
}

impl io::Write for &Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(self.write_some(bytes)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(self.flush_writes()?)
    }
}

impl io::Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&*self).read(buffer)
    }
}

impl io::Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&*self).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        (&*self).flush()
    }
}
