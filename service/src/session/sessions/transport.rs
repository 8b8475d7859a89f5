//! The two ways that frames pass between the service and one client: its door and its rings.

use std::collections::VecDeque;
use std::io;
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use comms_mbuf::{Arena, Layout, Pond, Region};
use comms_protocol::frame::{Inbox, MAX_REQUEST};
use comms_protocol::ring::{CONTROL_LEN, Consumer, Producer, RingLayout, WakeFor};
use comms_protocol::session::Mapping;
use comms_protocol::{ErrorKind, Result};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::socket::{MsgFlags, send};

use crate::base::reactor::Expected;
use crate::session::door::Channel;

/// Small, so that an idle session stays small. Longer frames pass through in pieces.
const RING_SIZE: u32 = 16 << 10;

/// A session's channel through its door.
pub struct DoorLink {
    channel: Box<dyn Channel>,
    inbox: Inbox,
    outbox: VecDeque<(Vec<u8>, Vec<OwnedFd>)>,
    /// How much of the first frame of the outbox has gone.
    sent: usize,
    backlog: usize,
    pub readable: bool,
}

impl DoorLink {
    pub fn new(channel: Box<dyn Channel>) -> Self {
        Self {
            channel,
            inbox: Inbox::default(),
            outbox: VecDeque::new(),
            sent: 0,
            backlog: 0,
            readable: false,
        }
    }

    /// The next request, or the error `Eof` once the client has gone.
    pub fn next_frame(&mut self) -> Result<Option<&[u8]>> {
        while self.readable && self.inbox.frame_len(MAX_REQUEST)?.is_none() {
            match self.channel.receive(self.inbox.space()) {
                Ok(1..) => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.readable = false,
                Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                    return Err(error.into());
                }
                Ok(0) | Err(_) => return Err(ErrorKind::Eof.into()),
            }
        }
        self.inbox.next_frame(MAX_REQUEST)
    }

    pub fn queue(&mut self, frame: Vec<u8>, descriptors: Vec<OwnedFd>) {
        self.backlog += frame.len();
        self.outbox.push_back((frame, descriptors));
    }

    /// Bytes of completions that the client has yet to take.
    pub fn backlog(&self) -> usize {
        self.backlog
    }

    /// Sends what the channel will take. Descriptors that have gone are moved to `passed`.
    pub fn flush(&mut self, passed: &mut Vec<OwnedFd>) -> Result<()> {
        while let Some((frame, descriptors)) = self.outbox.front_mut() {
            let count = match self.channel.send(&frame[self.sent..], descriptors) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                    return Err(ErrorKind::Eof.into());
                }
                result => result?,
            };
            passed.append(descriptors);
            self.sent += count;
            self.backlog -= count;
            if self.sent == frame.len() {
                self.sent = 0;
                self.outbox.pop_front();
            }
        }
        Ok(())
    }

    pub fn shrink(&mut self) {
        self.inbox.shrink();
        self.outbox.shrink_to_fit();
    }
}

impl AsFd for DoorLink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.channel.as_fd()
    }
}

/// A session's rings and doorbells.
pub struct RingLink {
    requests: Consumer,
    completions: Producer,
    /// The client writes to this. We only watch its edges: the client could make a read or write of it block.
    our_bell: EventFd,
    /// A socket, because the client cannot make a send on our end block, and sees it close if we die.
    client_bell: UnixStream,
    inbox: Inbox,
    outbox: Vec<u8>,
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
    pub fn create(pond: &Pond) -> io::Result<Attachment> {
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
            inbox: Inbox::default(),
            outbox: Vec::new(),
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

    pub fn next_frame(&mut self) -> Result<Option<&[u8]>> {
        if self.inbox.frame_len(MAX_REQUEST)?.is_none()
            && self.requests.read(self.inbox.space())? > 0
            && self.requests.must_wake_producer()
        {
            self.wake_client();
        }
        self.inbox.next_frame(MAX_REQUEST)
    }

    /// Asks for the doorbell, and says whether a request came first.
    pub fn await_request(&self) -> bool {
        self.requests.await_data(WakeFor::Anything)
    }

    /// Spares the client the doorbell while `watch` looks for a request, and says whether one has come.
    pub fn watch(&self, watch: impl FnOnce(&dyn Fn() -> bool)) -> bool {
        self.requests.stay_awake();
        watch(&|| !self.requests.is_empty());
        !self.requests.is_empty() || self.await_request()
    }

    /// The buffer to append a completion to.
    pub fn outbox(&mut self, loud: bool) -> &mut Vec<u8> {
        self.loud |= loud;
        &mut self.outbox
    }

    /// Bytes of completions that are not yet in the ring.
    pub fn backlog(&self) -> usize {
        self.outbox.len() - self.sent
    }

    /// Publishes what fits. If some does not, the client will ring when it has made room. Returns what to expect
    /// next, if the client did not have to be woken.
    pub fn flush(&mut self) -> Result<Option<Expected>> {
        let before = self.sent;
        while self.backlog() > 0 {
            self.sent += self.completions.write(&self.outbox[self.sent..])?;
            if self.backlog() > 0 && !self.completions.await_room()? {
                break;
            }
        }
        let asleep = self.sent > before
            && self
                .completions
                .must_wake_consumer(self.loud || self.backlog() > 0);
        if asleep {
            self.wake_client();
        }
        let expected = if self.loud {
            Expected::NextRequest
        } else {
            Expected::PeersReply
        };
        let expected = Some(expected).filter(|_| self.sent > before && !asleep);
        self.loud &= self.backlog() > 0;
        if self.sent >= self.backlog() {
            self.outbox.drain(..std::mem::take(&mut self.sent));
        }
        Ok(expected)
    }

    pub fn shrink(&mut self) {
        self.inbox.shrink();
        self.outbox.shrink_to_fit();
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
