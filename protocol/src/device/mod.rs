//! Safe calls on `/dev/comms`, for both ends of a session and for hardware handles.

pub mod uapi;

use std::fs::OpenOptions;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};

use crate::Credentials;

/// An open `/dev/comms`, or the service's end of a session. Sending and receiving never wait.
#[derive(Debug)]
pub struct Device(OwnedFd);

impl Device {
    /// Opens the node. What it becomes depends on the first call.
    pub fn open(path: &Path) -> io::Result<Device> {
        let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
        let node = OpenOptions::new()
            .read(true)
            .write(true)
            .custom_flags(flags)
            .open(path)?;
        Ok(Device(node.into()))
    }

    /// Starts a session, waiting up to `patience` for a service.
    pub fn connect(&self, patience: Duration) -> io::Result<()> {
        let mut connect = uapi::Connect {
            timeout_ms: patience.as_millis().try_into().unwrap_or(u32::MAX),
            flags: 0,
        };
        // SAFETY: the command's own structure, which holds no address.
        unsafe { self.control(uapi::CONNECT, &mut connect) }.map(drop)
    }

    /// Queues one whole frame for the other end.
    pub fn send(&self, bytes: &[u8], descriptors: &[BorrowedFd<'_>]) -> io::Result<()> {
        if descriptors.len() > uapi::MAX_DESCRIPTORS {
            return Err(Errno::EINVAL.into());
        }
        let mut frame = uapi::Frame {
            data: address(bytes.as_ptr()),
            size: bytes.len().try_into().map_err(|_| Errno::E2BIG)?,
            descriptor_count: descriptors.len() as u32,
            ..Default::default()
        };
        for (slot, descriptor) in frame.descriptors.iter_mut().zip(descriptors) {
            *slot = descriptor.as_raw_fd();
        }
        // SAFETY: the kernel reads `size` bytes at `data`, which is `bytes`.
        unsafe { self.control(uapi::SEND, &mut frame) }.map(drop)
    }

    /// Sleeps until there is a frame to receive, the other end goes, a signal arrives or `patience`
    /// runs out.
    pub fn wait_for_frame(&self, patience: Duration) {
        // POLLIN would also report the doorbell of the rings.
        let _ = ppoll(
            &mut [PollFd::new(self.as_fd(), PollFlags::POLLRDNORM)],
            Some(patience.into()),
            None,
        );
    }

    /// Appends the next frame to `bytes`, and returns the descriptors that came with it.
    pub fn receive(&self, bytes: &mut Vec<u8>) -> io::Result<Vec<OwnedFd>> {
        let mut frame = uapi::Frame::default();
        loop {
            bytes.reserve(frame.length as usize);
            let room = bytes.spare_capacity_mut();
            frame.size = room.len().try_into().unwrap_or(u32::MAX);
            frame.data = address(room.as_mut_ptr());
            // SAFETY: the kernel writes at most `size` bytes at `data`, which is the vector's spare
            // room.
            match unsafe { self.control(uapi::RECEIVE, &mut frame) } {
                Err(error) if error.raw_os_error() == Some(libc::EMSGSIZE) => continue,
                outcome => outcome?,
            };
            // SAFETY: the kernel has filled `length` bytes of that room.
            unsafe { bytes.set_len(bytes.len() + frame.length as usize) };
            // SAFETY: the kernel has just made these descriptors for this process.
            let adopt = |&descriptor| unsafe { OwnedFd::from_raw_fd(descriptor) };
            return Ok(frame.descriptors[..frame.descriptor_count as usize]
                .iter()
                .map(adopt)
                .collect());
        }
    }

    /// Makes this descriptor the service's, until it is closed.
    pub fn register(&self) -> io::Result<()> {
        // SAFETY: the command has no argument.
        unsafe { self.control(uapi::REGISTER, std::ptr::null_mut::<()>()) }.map(drop)
    }

    /// The service's end of the next new session.
    pub fn accept(&self) -> io::Result<Device> {
        // SAFETY: the command has no argument, and returns a new descriptor.
        unsafe { self.open_with(uapi::ACCEPT, std::ptr::null_mut::<()>()) }.map(Device)
    }

    /// Who is at the other end of an accepted session.
    pub fn peer(&self) -> io::Result<Credentials> {
        // Room for the groups of most users. If the client has more, the call is repeated.
        let mut groups = vec![0u32; 32];
        loop {
            let group_capacity = groups.len() as u32;
            let mut peer = uapi::Peer {
                groups: address(groups.as_mut_ptr()),
                group_capacity,
                ..Default::default()
            };
            // SAFETY: the kernel writes at most `group_capacity` entries of `groups`.
            unsafe { self.control(uapi::PEER, &mut peer) }?;
            groups.resize(peer.group_count as usize, 0);
            if peer.group_count <= group_capacity {
                return Ok(Credentials {
                    pid: peer.pid,
                    uid: peer.uid,
                    gid: peer.gid,
                    groups,
                });
            }
        }
    }

    /// Lets the client of an accepted session map `memory` and poll `doorbell` through its own
    /// descriptor.
    pub fn share(&self, memory: BorrowedFd<'_>, doorbell: BorrowedFd<'_>) -> io::Result<()> {
        let mut share = uapi::Share {
            memory: memory.as_raw_fd(),
            doorbell: doorbell.as_raw_fd(),
            ..Default::default()
        };
        // SAFETY: the command's own structure, which holds no address.
        unsafe { self.control(uapi::SHARE, &mut share) }.map(drop)
    }

    /// Opens the UART with this device number, non-blocking. `ENODEV` means that it is not a UART.
    pub fn open_uart(&self, number: libc::dev_t) -> io::Result<OwnedFd> {
        let mut open = uapi::Open {
            id: number.try_into().map_err(|_| Errno::ENODEV)?,
            ..Default::default()
        };
        // SAFETY: the command's own structure, which holds no address; it returns a new descriptor.
        unsafe { self.open_with(uapi::OPEN_UART, &mut open) }
    }

    /// Opens a non-blocking packet socket that is bound to an interface and an EtherType.
    pub fn open_netdev(&self, index: u32, protocol: u16, cooked: bool) -> io::Result<OwnedFd> {
        let flags = if cooked { uapi::OPEN_COOKED } else { 0 };
        let mut open = uapi::Open {
            id: index,
            flags,
            protocol,
            ..Default::default()
        };
        // SAFETY: the command's own structure, which holds no address; it returns a new descriptor.
        unsafe { self.open_with(uapi::OPEN_NETDEV, &mut open) }
    }

    /// # Safety
    /// As for [`control`](Self::control), and the command must return a new descriptor.
    unsafe fn open_with<T>(&self, command: uapi::Command, argument: *mut T) -> io::Result<OwnedFd> {
        // SAFETY: the caller's promises.
        unsafe {
            self.control(command, argument)
                .map(|descriptor| OwnedFd::from_raw_fd(descriptor))
        }
    }

    /// # Safety
    /// `argument` must be what `command` takes, and every address in it must be valid.
    unsafe fn control<T>(&self, command: uapi::Command, argument: *mut T) -> io::Result<i32> {
        // SAFETY: the caller's promise.
        Ok(Errno::result(unsafe {
            libc::ioctl(self.0.as_raw_fd(), command, argument)
        })?)
    }
}

impl AsFd for Device {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// A pointer as the interface passes it.
pub fn address<T>(pointer: *const T) -> u64 {
    pointer.expose_provenance() as u64
}
