//! Frames between the service and one client, through rings in shared memory.
//!
//! A session gets its rings when it asks to be attached. Completions are queued during a turn, and
//! published together by [`RingLink::flush`], which rings the client's doorbell if it may be
//! asleep.

use std::io;
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use comms_mbuf::{Arena, Layout, Pond, Region};
use comms_protocol::Result;
use comms_protocol::ring::{CONTROL_LEN, Consumer, Producer, RingLayout, WakeFor};
use comms_protocol::session::Mapping;
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::socket::{MsgFlags, send, setsockopt, sockopt};

use super::request_buffer::{Arrival, RequestBuffer};
use crate::base::reactor::Expected;
use crate::session::budget::{Account, Charge, Resource};

/// Small, so that an idle session stays small. Longer frames pass through in pieces.
const RING_SIZE: u32 = 16 << 10;

/// A session's rings and doorbells.
pub struct RingLink {
    requests: Consumer,
    completions: Producer,
    /// The client writes to this. We only watch its edges: the client could make a read or write of
    /// it block.
    our_bell: EventFd,
    /// A socket, because the client cannot make a send on our end block, and sees it close if we
    /// die.
    client_bell: UnixStream,
    received: RequestBuffer,
    outbox: Vec<u8>,
    outbox_charge: Charge,
    /// How much of the outbox is in the ring.
    sent: usize,
    /// Whether the outbox holds something that any waiting client must be woken for.
    loud: bool,
}

/// What [`RingLink::create`] makes.
pub struct Attachment {
    pub link: RingLink,
    pub arena: Arc<Arena>,
    pub mapping: Mapping,
    /// The client's copies of the memory, our doorbell and its own.
    pub descriptors: Vec<OwnedFd>,
}

impl RingLink {
    pub fn create(pond: &Pond, account: &Account) -> io::Result<Attachment> {
        let ring = |index: u32| RingLayout {
            control_offset: 2 * RING_SIZE + index * CONTROL_LEN,
            data_offset: index * RING_SIZE,
            size: RING_SIZE,
        };
        let (pools, len) = Layout::plan(pond, 2 * (RING_SIZE + CONTROL_LEN) as usize);
        let mapping = Mapping {
            len: len as u32,
            requests: ring(0),
            completions: ring(1),
            pools: pools.iter().map(Into::into).collect(),
        };
        let (region, memory) = Region::create(len)?;
        let region = Arc::new(region);
        let our_bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let (client_bell, theirs) = UnixStream::pair()?;
        client_bell.shutdown(Shutdown::Read)?;
        // One unread byte is as good as many. The kernel raises this to the least that it allows.
        setsockopt(&client_bell, sockopt::SndBuf, &0)?;
        let descriptors = vec![
            memory,
            our_bell.as_fd().try_clone_to_owned()?,
            theirs.into(),
        ];
        let link = Self {
            requests: Consumer::new(Arc::clone(&region), mapping.requests),
            completions: Producer::new(Arc::clone(&region), mapping.completions),
            our_bell,
            client_bell,
            received: RequestBuffer::new(account),
            outbox: Vec::new(),
            outbox_charge: account.empty_charge(Resource::Memory),
            sent: 0,
            loud: false,
        };
        Ok(Attachment {
            link,
            arena: Arena::new(region, pools, None),
            mapping,
            descriptors,
        })
    }

    pub fn next_request(&mut self, body: &mut Vec<u8>) -> Result<Option<Arrival>> {
        let arrival = self.received.take(body)?;
        if arrival.is_some() {
            return Ok(arrival);
        }
        if self.received.fill(|bytes| self.requests.read(bytes))? == 0 {
            return Ok(None);
        }
        if self.requests.must_wake_producer() {
            self.wake_client();
        }
        self.received.take(body)
    }

    /// Asks for the doorbell, and says whether a request came first.
    pub fn await_request(&self) -> bool {
        self.requests.await_data(WakeFor::Anything)
    }

    /// Spares the client the doorbell while `poll` looks for a request, and says whether one has
    /// come.
    pub fn busy_poll(&self, poll: impl FnOnce(&dyn Fn() -> bool)) -> bool {
        self.requests.stay_awake();
        poll(&|| !self.requests.is_empty());
        !self.requests.is_empty() || self.await_request()
    }

    /// Lets `put` append a completion. A `loud` one wakes the client whatever it is waiting for.
    pub fn queue(&mut self, loud: bool, put: impl FnOnce(&mut Vec<u8>)) {
        self.loud |= loud;
        put(&mut self.outbox);
        self.outbox_charge.force(self.outbox.capacity());
    }

    /// Bytes of completions that are not yet in the ring.
    pub fn backlog(&self) -> usize {
        self.outbox.len() - self.sent
    }

    /// Publishes what fits. If some does not, the client will ring when it has made room. Returns
    /// what to expect next, if the client did not have to be woken.
    pub fn flush(&mut self) -> Result<Option<Expected>> {
        let before = self.sent;
        while self.backlog() > 0 {
            self.sent += self.completions.write(&self.outbox[self.sent..])?;
            if self.backlog() > 0 && !self.completions.await_room()? {
                break;
            }
        }
        let mut expected = None;
        if self.sent > before {
            // A client must wake to make room for the rest, even of quiet completions.
            let loud = self.loud || self.backlog() > 0;
            if self.completions.must_wake_consumer(loud) {
                self.wake_client();
            } else if self.loud {
                expected = Some(Expected::NextRequest);
            } else {
                expected = Some(Expected::PeersReply);
            }
        }
        if self.backlog() == 0 {
            self.loud = false;
        }
        // Waiting until half has gone keeps the copying in proportion to what is sent.
        if self.sent >= self.backlog() {
            self.outbox.drain(..self.sent);
            self.sent = 0;
        }
        Ok(expected)
    }

    /// Frees the memory that past frames needed.
    pub fn shrink(&mut self) {
        self.received.shrink();
        self.outbox.shrink_to_fit();
        self.outbox_charge.force(self.outbox.capacity());
    }

    fn wake_client(&self) {
        // A full socket is already readable, and a dead client is noticed at its door.
        let _ = send(
            self.client_bell.as_raw_fd(),
            &[1],
            MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL,
        );
    }
}

impl AsFd for RingLink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.our_bell.as_fd()
    }
}
