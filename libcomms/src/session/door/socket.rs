//! The Unix-socket door, which carries frames as a byte stream with descriptors attached.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::path::Path;

use comms_protocol::Result;
use comms_protocol::device::uapi::MAX_DESCRIPTORS;
use comms_protocol::frame::{Completion, Inbox, MAX_COMPLETION};
use nix::errno::Errno;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use socket2::{Domain, SockAddr, SockRef, Type};

use super::{PATIENCE, out_of_descriptors, service_gone, silence};

pub struct SocketDoor {
    stream: UnixStream,
    inbox: Inbox,
}

impl SocketDoor {
    pub fn connect(path: &Path) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        socket.connect(&SockAddr::unix(path)?)?;
        Ok(Self {
            stream: socket.into(),
            inbox: Inbox::default(),
        })
    }

    pub fn exchange(&mut self, request: &[u8]) -> Result<(Completion, Vec<OwnedFd>)> {
        self.send(request)?;
        let mut descriptors = Vec::new();
        loop {
            if let Some(frame) = self.inbox.next_frame(MAX_COMPLETION)? {
                return Ok((Completion::parse(frame)?, descriptors));
            }
            self.receive(&mut descriptors)?;
        }
    }

    fn send(&self, mut frame: &[u8]) -> Result<()> {
        while !frame.is_empty() {
            match SockRef::from(&self.stream).send_with_flags(frame, libc::MSG_NOSIGNAL) {
                Ok(count) => frame = &frame[count..],
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(_) => return Err(service_gone()),
            }
        }
        Ok(())
    }

    fn receive(&mut self, descriptors: &mut Vec<OwnedFd>) -> Result<()> {
        let mut bytes = [0; 4096];
        let mut control = nix::cmsg_space!([RawFd; MAX_DESCRIPTORS]);
        let mut buffers = [IoSliceMut::new(&mut bytes)];
        let message = match recvmsg::<()>(
            self.stream.as_raw_fd(),
            &mut buffers,
            Some(&mut control),
            MsgFlags::MSG_CMSG_CLOEXEC,
        ) {
            Ok(message) if message.bytes > 0 => message,
            Err(Errno::EINTR) => return Ok(()),
            Err(Errno::EAGAIN) => return Err(silence()),
            _ => return Err(service_gone()),
        };
        for control in message.cmsgs().map_err(|_| out_of_descriptors())? {
            if let ControlMessageOwned::ScmRights(received) = control {
                for descriptor in received {
                    // SAFETY: the kernel has just made this descriptor for us.
                    descriptors.push(unsafe { OwnedFd::from_raw_fd(descriptor) });
                }
            }
        }
        let count = message.bytes;
        self.inbox.space().extend_from_slice(&bytes[..count]);
        Ok(())
    }
}

impl AsFd for SocketDoor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }
}
