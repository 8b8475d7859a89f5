//! Reading a stream while the service already receives what comes next.
//!
//! A [`Socket`] cannot do this by itself. Bytes that have left the kernel cannot be put back, so a
//! program that went on with [`Socket::into_fd`] would lose them.

use std::borrow::Borrow;
use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use comms_protocol::{ErrorKind, Result, error};

use super::{Protocol, Received, RecvFlags, Socket};
use crate::session::{Submission, interrupted};
use crate::{Chain, Pending};

/// With fewer or smaller receives than these, the benchmark's download is slower, and with more it
/// is no faster.
const RECEIVES_IN_FLIGHT: usize = 4;
const RECEIVE_SIZE: usize = 256 << 10;

/// A buffered reader of a blocking TCP socket, for long downloads and for many small reads.
///
/// It keeps several receives waiting in the service, and so holds up to 1.25 MiB that has not been
/// read yet. As with [`BufReader`](io::BufReader), those bytes are lost when it is dropped, and the
/// socket's own receives and selects do not see them. They can still be read after the socket has
/// failed or been shut down. The socket's read time-out applies, and loses no data.
///
/// `S` is a [`Socket`], a reference to one or an `Arc`.
///
/// ```no_run
/// # fn download(socket: &comms::Socket, file: &mut std::fs::File) -> std::io::Result<()> {
/// let mut reader = comms::socket::ReadAhead::new(socket)?;
/// std::io::copy(&mut reader, file)?;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct ReadAhead<S> {
    unread: Chain,
    /// Oldest first.
    receives: VecDeque<Pending<Received>>,
    /// How many of the receives were already waiting when an error was last reported. Whatever ends
    /// one receive ends them all, and is to be reported only once.
    older_than_error: usize,
    socket: S,
}

impl<S: Borrow<Socket>> ReadAhead<S> {
    /// Wraps `socket`. Nothing is received until the first read.
    pub fn new(socket: S) -> Result<Self> {
        if socket.borrow().protocol != Protocol::Tcp {
            return Err(error!(NotSupported, "only a stream can be read ahead"));
        }
        Ok(Self {
            unread: Chain::new(),
            receives: VecDeque::new(),
            older_than_error: 0,
            socket,
        })
    }

    /// The socket, for writing to it.
    pub fn socket(&self) -> &Socket {
        self.socket.borrow()
    }

    fn submit_receives(&mut self) {
        let socket = self.socket.borrow();
        let wanted = if socket.session().has_spare_slots() {
            RECEIVES_IN_FLIGHT
        } else {
            1
        };
        while self.receives.len() < wanted {
            let how = Submission {
                quiet: true,
                ..socket.handle.within(None)
            };
            let receive = socket.recv_as(how, RECEIVE_SIZE, RecvFlags::empty());
            self.receives.push_back(receive);
        }
    }

    /// Takes the oldest receive once it is done. After a time-out or an interruption it stays.
    fn take_oldest(&mut self) -> Result<Pending<Received>> {
        if self.receives.is_empty() {
            self.submit_receives();
        }
        let timeout = self.socket().read_timeout.get().unwrap_or(Duration::MAX);
        let oldest = self.receives.pop_front().ok_or(ErrorKind::General)?;
        if oldest.wait_for(timeout) {
            return Ok(oldest);
        }
        let error = if oldest.is_interrupted() {
            interrupted()
        } else {
            ErrorKind::TimedOut.into()
        };
        self.receives.push_front(oldest);
        Err(error)
    }

    fn refill(&mut self) -> Result<()> {
        // An empty chain still holds a buffer, which must not be kept during a long wait.
        self.unread = Chain::new();
        loop {
            let outcome = self.take_oldest()?.wait();
            let is_repeat = self.older_than_error > 0;
            self.older_than_error = self.older_than_error.saturating_sub(1);
            match outcome {
                Ok(received) => {
                    self.unread = received.data;
                    self.submit_receives();
                    return Ok(());
                }
                Err(_) if is_repeat => {}
                Err(error) => {
                    self.older_than_error = self.receives.len();
                    return Err(error);
                }
            }
        }
    }
}

impl<S: Borrow<Socket>> io::Read for ReadAhead<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() && !buffer.is_empty() {
            match self.refill() {
                Err(error) if error.kind() == ErrorKind::Eof => return Ok(0),
                result => result?,
            }
        }
        let count = self.unread.copy_out(0, buffer);
        self.unread.trim_start(count);
        Ok(count)
    }
}
