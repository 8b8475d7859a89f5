//! The descriptors that wake someone: a session's two doorbells, the alarm that interrupts its
//! calls, and the descriptor that a caller's event loop watches. The engine decides when each is
//! used.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use comms_protocol::Result;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::socket::{MsgFlags, recv};

use super::door::service_gone;

pub(super) struct Bells {
    /// An eventfd that wakes the service.
    pub service: OwnedFd,
    /// A socket on which each byte is a ring. It closes if the service dies.
    pub ours: OwnedFd,
}

impl Bells {
    pub fn ring_service(&self) {
        // The counter would take centuries to fill, and a dead service is noticed at our own bell.
        let _ = nix::unistd::write(&self.service, &1u64.to_ne_bytes());
    }

    /// Sleeps until our bell or the alarm rings, a signal arrives or the deadline passes. It fails
    /// if the service is gone.
    pub fn sleep(&self, deadline: Option<Instant>, alarm: Option<&Alarm>) -> Result<()> {
        if deadline.is_none() && alarm.is_none() {
            // One system call does for both the sleep and the taking.
            return self.take(MsgFlags::empty());
        }
        let left =
            deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).into());
        let bell = PollFd::new(self.ours.as_fd(), PollFlags::POLLIN);
        if let Some(alarm) = alarm {
            let mut sources = [bell, PollFd::new(alarm.wake.as_fd(), PollFlags::POLLIN)];
            let _ = ppoll(&mut sources, left, None);
            if sources[1].any() == Some(true) {
                let _ = alarm.wake.read();
            }
        } else {
            let _ = ppoll(&mut [bell], left, None);
        }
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

/// A flag that a signal handler can set, and a descriptor by which that wakes the sleeping thread.
#[derive(Debug)]
pub(super) struct Alarm {
    raised: AtomicBool,
    wake: EventFd,
}

impl Alarm {
    pub fn new() -> Result<Self> {
        Ok(Self {
            raised: AtomicBool::new(false),
            wake: new_eventfd()?,
        })
    }

    pub fn raise(&self) {
        let errno = Errno::last_raw();
        self.raised.store(true, Ordering::SeqCst);
        let _ = self.wake.write(1);
        Errno::set_raw(errno);
    }

    pub fn clear(&self) {
        self.raised.store(false, Ordering::SeqCst);
    }

    pub fn is_raised(&self) -> bool {
        self.raised.load(Ordering::SeqCst)
    }
}

fn new_eventfd() -> nix::Result<EventFd> {
    EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)
}

/// Readable when our bell has rung, or when a blocking call has collected a completion that is for
/// the event loop.
pub(super) struct Poller {
    epoll: Epoll,
    collected: EventFd,
}

impl Poller {
    pub fn new(bells: &Bells) -> Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let collected = new_eventfd()?;
        epoll.add(&bells.ours, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
        epoll.add(&collected, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
        Ok(Self { epoll, collected })
    }

    pub fn set_collected(&self, collected: bool) {
        if collected {
            let _ = self.collected.write(1);
        } else {
            let _ = self.collected.read();
        }
    }
}

impl AsFd for Poller {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.0.as_fd()
    }
}
