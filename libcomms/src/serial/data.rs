//! Reading and writing a port, and its buffers.

use std::num::NonZeroUsize;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};
use std::{fmt, io};

use comms_protocol::serial::{
    Buffers, MAX_READ, PortData, ReadPort, ResetBuffers, SetReceiveBuffer, WritePort,
};
use comms_protocol::{Error, ErrorKind, Payload, Result, wire};

use super::Port;
use crate::session::{Staged, Submission, deadline, interrupted};
use crate::{Chain, Pending};

/// A read or send that failed, perhaps after moving some of its bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partial {
    /// How many bytes were moved first.
    pub len: usize,
    /// Why it stopped.
    pub error: Error,
}

impl fmt::Display for Partial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (after {} bytes)", self.error, self.len)
    }
}

impl std::error::Error for Partial {}

impl From<Partial> for Error {
    fn from(partial: Partial) -> Self {
        partial.error
    }
}

impl From<Partial> for io::Error {
    fn from(partial: Partial) -> Self {
        partial.error.into()
    }
}

/// How much of a blocking read or send is in MBufs at a time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Buffering {
    /// As much as the pond lends, which is fastest.
    #[default]
    Full,
    /// At most this many bytes.
    Partial(NonZeroUsize),
}

/// What one read request brought.
struct Arrival {
    data: Chain,
    terminated: bool,
    status: Result<()>,
}

fn time_left(deadline: Option<Instant>) -> Option<Duration> {
    deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
}

fn payload_len(payload: &Payload) -> usize {
    payload
        .segments
        .iter()
        .map(|segment| segment.len as usize)
        .sum::<usize>()
        + payload.inline.len()
}

impl Port {
    /// Reads what has arrived, waiting for at least one byte. A framing error, parity error,
    /// overrun or unplug fails the read that reaches its place in the data; later reads go on from
    /// there.
    pub fn read_some(&self, buffer: &mut [u8]) -> Result<usize> {
        let max = buffer.len().min(self.piece());
        let arrival = self
            .request_read(max, false, self.read_timeout.get())
            .wait()?;
        arrival.status?;
        Ok(arrival.data.copy_out(0, buffer))
    }

    /// Fills `buffer`, or stops after one of the configuration's terminators. After a time-out or a
    /// line error, the bytes from before it are in the buffer.
    pub fn read_full(&self, buffer: &mut [u8]) -> Result<usize, Partial> {
        let deadline = deadline(self.read_timeout.get());
        let mut len = 0;
        loop {
            let max = (buffer.len() - len)
                .min(self.piece())
                .min(MAX_READ as usize);
            let arrival = self
                .request_read(max, true, time_left(deadline))
                .wait()
                .map_err(|error| Partial { len, error })?;
            len += arrival.data.copy_out(0, &mut buffer[len..]);
            arrival.status.map_err(|error| Partial { len, error })?;
            if arrival.terminated || len == buffer.len() {
                return Ok(len);
            }
        }
    }

    /// Submits a [`read_some`](Self::read_some) of up to `max` bytes, with no copy. A port takes
    /// one read at a time.
    pub fn submit_read(&self, max: usize) -> Pending<Chain> {
        self.request_read(max, false, None)
            .map(|_, arrival| arrival.status.map(|()| arrival.data))
    }

    /// Submits a [`read_full`](Self::read_full) of at most 1 MiB, with no copy. If a time-out or a
    /// line error ends it after some bytes, the result has those bytes and that error.
    pub fn submit_read_full(
        &self,
        len: usize,
        timeout: Option<Duration>,
    ) -> Pending<(Chain, Result<()>)> {
        self.request_read(len, true, timeout)
            .map(|_, arrival| match arrival.status {
                Err(error) if arrival.data.is_empty() => Err(error),
                status => Ok((arrival.data, status)),
            })
    }

    fn request_read(&self, max: usize, fill: bool, timeout: Option<Duration>) -> Pending<Arrival> {
        let request = ReadPort {
            max: u32::try_from(max).unwrap_or(u32::MAX),
            fill,
        };
        self.session().submit_with(
            self.handle.within(timeout),
            &request,
            |session, completion| {
                let PortData { data, terminated } = wire::decode(&completion.body)?;
                Ok(Arrival {
                    data: session.adopt(data)?,
                    terminated,
                    status: completion.status,
                })
            },
        )
    }

    /// Writes all of `bytes` with no other holder's among them, and waits until the driver has
    /// them, or with `drain_writes` until they have left. With no bytes, it waits until all has
    /// left and the handshake allows more.
    pub fn send(&self, bytes: &[u8]) -> Result<(), Partial> {
        let deadline = deadline(self.write_timeout.get());
        let mut len = 0;
        loop {
            let rest = &bytes[len..];
            let staged = self
                .session()
                .stage_some(&rest[..rest.len().min(self.piece())]);
            let more = staged.len < rest.len();
            let (sent, status) = self
                .request_write(staged, more, time_left(deadline))
                .wait()
                .map_err(|error| Partial { len, error })?;
            len += sent;
            status.map_err(|error| Partial { len, error })?;
            if !more {
                return Ok(());
            }
        }
    }

    /// Submits a [`send`](Self::send) with no copy. Sends go out in the order submitted. If it
    /// fails after some bytes, the result has their number and that error.
    pub fn submit_send(
        &self,
        data: Chain,
        timeout: Option<Duration>,
    ) -> Pending<(usize, Result<()>)> {
        match self.session().stage_chain(data) {
            Ok(staged) => {
                self.request_write(staged, false, timeout)
                    .map(|_, outcome| match outcome {
                        (0, Err(error)) => Err(error),
                        outcome => Ok(outcome),
                    })
            }
            Err(error) => self.session().refused(error),
        }
    }

    fn request_write(
        &self,
        staged: Staged,
        more: bool,
        timeout: Option<Duration>,
    ) -> Pending<(usize, Result<()>)> {
        let how = Submission {
            lent: staged.lent,
            ..self.handle.within(timeout)
        };
        let request = WritePort {
            more,
            data: staged.payload,
        };
        self.session().submit_with(how, &request, |_, completion| {
            let sent: u32 = wire::decode(&completion.body)?;
            Ok((sent as usize, completion.status))
        })
    }

    pub(crate) fn write_some(&self, bytes: &[u8]) -> Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        // A caller that is given a short count comes back with the rest, which then follows
        // unbroken.
        let request = |data| WritePort {
            more: payload_len(&data) < bytes.len(),
            data,
        };
        let piece = &bytes[..bytes.len().min(self.piece())];
        self.report_once(
            self.writes
                .write(&self.handle, piece, self.write_timeout.get(), request),
        )
    }

    pub(crate) fn flush_writes(&self) -> Result<()> {
        self.report_once(self.writes.flush(self.write_timeout.get()))
    }

    /// What fails one queued write fails all behind it. It is reported once, since the port may
    /// work again.
    fn report_once<T>(&self, outcome: Result<T>) -> Result<T> {
        if let Err(error) = &outcome
            && error.kind() != ErrorKind::TimedOut
            && *error != interrupted()
        {
            self.drop_queued_writes();
        }
        outcome
    }

    fn drop_queued_writes(&self) {
        let _ = self.writes.linger(Some(Duration::ZERO));
    }

    fn piece(&self) -> usize {
        self.piece.load(Ordering::Relaxed)
    }

    /// The buffering mode.
    pub fn buffering(&self) -> Buffering {
        match NonZeroUsize::new(self.piece()) {
            Some(size) if size < NonZeroUsize::MAX => Buffering::Partial(size),
            _ => Buffering::Full,
        }
    }

    /// Sets the buffering mode.
    pub fn set_buffering(&self, mode: Buffering) {
        let size = match mode {
            Buffering::Partial(size) => size.get(),
            Buffering::Full => usize::MAX,
        };
        self.piece.store(size, Ordering::Relaxed);
    }

    /// The number of bytes in this holder's receive buffer.
    pub fn unread(&self) -> Result<usize> {
        Ok(self.state()?.unread as usize)
    }

    /// How many bytes this holder has missed by falling behind the port's other readers.
    pub fn missed(&self) -> Result<u64> {
        Ok(self.state()?.missed)
    }

    /// The size of this holder's receive buffer, 256 KiB at first.
    pub fn receive_buffer_len(&self) -> Result<usize> {
        Ok(self.state()?.buffer_len as usize)
    }

    /// Sets the size of this holder's receive buffer, up to 1 MiB. With 0 it receives nothing and
    /// holds nobody up, which suits a holder that only writes or only keeps the port open.
    pub fn set_receive_buffer_len(&self, len: usize) -> Result<()> {
        self.handle.call(&SetReceiveBuffer {
            len: u32::try_from(len).unwrap_or(u32::MAX),
        })
    }

    /// Drops what this holder has not read, or what it has written that is not yet sent, or both.
    /// It fails with `InUse` while the holder has a read or send pending.
    pub fn reset_buffers(&self, buffers: Buffers) -> Result<()> {
        if buffers.contains(Buffers::TRANSMIT) {
            self.drop_queued_writes();
        } else {
            self.flush_writes()?;
        }
        self.handle.call(&ResetBuffers { buffers })
    }
}

impl io::Read for &Port {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.read_some(buffer)?)
    }
}

impl io::Write for &Port {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(self.write_some(bytes)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(self.flush_writes()?)
    }
}

impl io::Read for Port {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&*self).read(buffer)
    }
}

impl io::Write for Port {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&*self).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        (&*self).flush()
    }
}
