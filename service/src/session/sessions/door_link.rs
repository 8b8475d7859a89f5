//! Frames between the service and one client, through the client's door.
//!
//! A session starts with this alone. It is slower than the rings, but only it carries descriptors.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use comms_protocol::{ErrorKind, Result};

use super::request_buffer::{Arrival, RequestBuffer};
use crate::base::sys::socket::unread_by_peer;
use crate::session::budget::{Account, Charge, Resource};
use crate::session::door::Channel;

/// What a queued completion takes besides its bytes: its place in the queue and its allocation.
const QUEUE_ENTRY_BYTES: usize = 96;

struct Queued {
    frame: Vec<u8>,
    descriptors: Vec<OwnedFd>,
}

pub struct DoorLink {
    channel: Box<dyn Channel>,
    /// Whether the channel may have more to read. The session's wakes set it.
    pub readable: bool,
    requests: RequestBuffer,
    outbox: VecDeque<Queued>,
    /// How much of the first frame of the outbox has gone.
    sent: usize,
    backlog: usize,
    /// Bytes that have been sent and that the kernel still holds.
    unread_bytes: usize,
    /// Descriptors that have been sent since the client was last seen to have read everything. The
    /// kernel counts these against the service until then.
    unread_descriptors: usize,
    memory: Charge,
    descriptors: Charge,
}

impl DoorLink {
    pub fn new(channel: Box<dyn Channel>, account: &Account) -> Self {
        Self {
            channel,
            readable: false,
            requests: RequestBuffer::new(account),
            outbox: VecDeque::new(),
            sent: 0,
            backlog: 0,
            unread_bytes: 0,
            unread_descriptors: 0,
            memory: account.empty_charge(Resource::Memory),
            descriptors: account.empty_charge(Resource::Descriptors),
        }
    }

    /// The next request, or the error `Eof` once the client has gone.
    pub fn next_request(&mut self, body: &mut Vec<u8>) -> Result<Option<Arrival>> {
        loop {
            let arrival = self.requests.take(body)?;
            if arrival.is_some() || !self.readable {
                return Ok(arrival);
            }
            match self.requests.fill(|bytes| self.channel.receive(bytes)) {
                Ok(1..) => {}
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => self.readable = false,
                Err(cause) if cause.kind() == io::ErrorKind::InvalidData => {
                    return Err(cause.into());
                }
                Ok(0) | Err(_) => return Err(ErrorKind::Eof.into()),
            }
        }
    }

    pub fn queue(&mut self, frame: Vec<u8>, descriptors: Vec<OwnedFd>) {
        self.backlog += frame.len();
        self.descriptors
            .force(self.descriptors.amount() + descriptors.len());
        self.outbox.push_back(Queued { frame, descriptors });
        self.charge_memory();
    }

    /// Bytes of completions that the channel has yet to take.
    pub fn backlog(&self) -> usize {
        self.backlog
    }

    /// Bytes of completions that the channel has taken and the client had not, at the last flush.
    pub fn unread_bytes(&self) -> usize {
        self.unread_bytes
    }

    /// Sends what the channel will take. Descriptors that have gone are moved to `passed`.
    pub fn flush(&mut self, passed: &mut Vec<OwnedFd>) -> Result<()> {
        if self.unread_bytes > 0 {
            self.measure_unread();
        }
        if self.outbox.is_empty() {
            return Ok(());
        }
        while let Some(Queued { frame, descriptors }) = self.outbox.front_mut() {
            let count = match self.channel.send(&frame[self.sent..], descriptors) {
                Ok(count) => count,
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => break,
                Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => {
                    return Err(ErrorKind::Eof.into());
                }
                Err(cause) => return Err(cause.into()),
            };
            self.unread_descriptors += descriptors.len();
            passed.append(descriptors);
            self.sent += count;
            self.backlog -= count;
            if self.sent == frame.len() {
                self.sent = 0;
                self.outbox.pop_front();
            }
        }
        self.measure_unread();
        Ok(())
    }

    /// Frees the memory that past frames needed, and what the client has read is no longer charged.
    pub fn shrink(&mut self) {
        self.requests.shrink();
        self.outbox.shrink_to_fit();
        if self.unread_bytes > 0 {
            self.measure_unread();
        }
    }

    fn measure_unread(&mut self) {
        // An older kernel module cannot say.
        self.unread_bytes = unread_by_peer(self.channel.as_fd()).unwrap_or(0);
        if self.unread_bytes == 0 {
            self.descriptors
                .force(self.descriptors.amount() - self.unread_descriptors);
            self.unread_descriptors = 0;
        }
        self.charge_memory();
    }

    fn charge_memory(&mut self) {
        let queued = self.sent + self.backlog + self.outbox.len() * QUEUE_ENTRY_BYTES;
        self.memory.force(queued + self.unread_bytes);
    }
}

impl AsFd for DoorLink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.channel.as_fd()
    }
}
