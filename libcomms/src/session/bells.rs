//! A session's doorbells, and the descriptor that a caller's event loop watches.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::Instant;

use comms_protocol::Result;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::socket::{MsgFlags, recv};

use super::door::service_gone;

pub(super) struct Bells {
    pub service: OwnedFd,
    pub ours: OwnedFd,
}

impl Bells {
    pub fn ring_service(&self) {
        // The counter would take centuries to fill, and a dead service is noticed at our own bell.
        let _ = nix::unistd::write(&self.service, &1u64.to_ne_bytes());
    }

    /// Sleeps until our bell rings, a signal arrives or the deadline passes. It fails if the service is gone.
    pub fn sleep(&self, deadline: Option<Instant>) -> Result<()> {
        let Some(deadline) = deadline else {
            return self.take(MsgFlags::empty());
        };
        let left = deadline.saturating_duration_since(Instant::now());
        let _ = ppoll(
            &mut [PollFd::new(self.ours.as_fd(), PollFlags::POLLIN)],
            Some(left.into()),
            None,
        );
        self.silence()
    }

    /// Takes any rings that are waiting. It fails if the service is gone.
    pub fn silence(&self) -> Result<()> {
        self.take(MsgFlags::MSG_DONTWAIT)
    }

    fn take(&self, flags: MsgFlags) -> Result<()> {
        match recv(self.ours.as_raw_fd(), &mut [0; 64], flags) {
            Ok(1..) | Err(Errno::EAGAIN | Errno::EINTR) => Ok(()),
            Ok(0) | Err(_) => Err(service_gone()),
        }
    }
}

/// Readable when our bell has rung, or when a blocking call has collected a completion that is for the event loop.
pub(super) struct Poller {
    epoll: Epoll,
    collected: EventFd,
}

impl Poller {
    pub fn new(bells: &Bells) -> Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let collected = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        epoll.add(&bells.ours, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
        epoll.add(&collected, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
        Ok(Self { epoll, collected })
    }

    pub fn set_collected(&self, collected: bool) {
        let _ = if collected {
            self.collected.write(1).map(drop)
        } else {
            self.collected.read().map(drop)
        };
    }
}

impl AsFd for Poller {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.0.as_fd()
    }
}
