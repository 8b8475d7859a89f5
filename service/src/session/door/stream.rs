//! One client's connection to the Unix socket.
//!
//! Clients have no reason to send descriptors, but can. Discarding one closes it, and the close of
//! a lingering socket waits for as long as its maker likes. So the loop reads only bytes that it
//! has seen to come with none.

use std::io::{self, IoSlice, IoSliceMut, Read};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Barrier;
use std::thread;

use comms_protocol::Credentials;
use nix::sched::{CloneFlags, unshare};
use nix::sys::socket::{
    ControlMessage, MsgFlags, getsockopt, recvmsg, sendmsg, setsockopt, sockopt,
};

use super::Channel;
use crate::base::sys::socket::{peer_groups, set_int};

/// From Linux 6.5. The `libc` crate does not have it for every target.
const SO_PASSPIDFD: libc::c_int = 76;
const READ_SIZE: usize = 16 << 10;
/// How much the kernel keeps for a client that does not read, which it then doubles. Beyond that,
/// completions wait in the service, which holds the client back.
const SEND_BUFFER: usize = 16 << 10;
/// How many reads are spent on finding that what a client left unread is harmless.
const CLOSING_READS: usize = 64;

/// It is `None` only while being dropped.
pub(super) struct Stream(Option<UnixStream>);

impl Stream {
    pub fn new(socket: UnixStream) -> io::Result<Self> {
        let stream = Self(Some(socket));
        stream.socket().set_nonblocking(true)?;
        setsockopt(&stream, sockopt::SndBuf, &SEND_BUFFER)?;
        // Otherwise a read discards out-of-band bytes, and their descriptors, unseen.
        setsockopt(&stream, sockopt::OobInline, &true)?;
        // A service manager's socket may have these on, and what they attach would be taken for
        // descriptors.
        for option in [libc::SO_PASSCRED, libc::SO_PASSSEC, SO_PASSPIDFD] {
            // A kernel that lacks one refuses it.
            let _ = set_int(&stream, libc::SOL_SOCKET, option, 0);
        }
        Ok(stream)
    }

    fn socket(&self) -> &UnixStream {
        self.0.as_ref().expect("only dropping takes the socket")
    }

    pub fn peer(&self) -> io::Result<Credentials> {
        let peer = getsockopt(self, sockopt::PeerCredentials)?;
        Ok(Credentials {
            pid: peer.pid() as u32,
            uid: peer.uid(),
            gid: peer.gid(),
            groups: peer_groups(self)?,
        })
    }

    /// Reads some bytes, or fails with `InvalidData` and leaves them if they carry descriptors.
    fn read_plain(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut buffers = [IoSliceMut::new(buffer)];
        let flags = MsgFlags::MSG_PEEK | MsgFlags::MSG_DONTWAIT;
        let seen = recvmsg::<()>(self.socket().as_raw_fd(), &mut buffers, None, flags)?;
        match (seen.bytes, seen.flags.contains(MsgFlags::MSG_CTRUNC)) {
            (_, true) => Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "it sent descriptors",
            )),
            (0, false) => Ok(0),
            (count, false) => self.socket().read(&mut buffer[..count]),
        }
    }

    /// Stops the client from sending, and says whether it has left no descriptor behind.
    fn empty(&self) -> bool {
        if self.socket().shutdown(Shutdown::Both).is_err() {
            return false;
        }
        let mut unread = [0; READ_SIZE];
        // Errors do not end the search, since a client that left completions unread makes one read
        // fail.
        for _ in 0..CLOSING_READS {
            if let Ok(0) = self.read_plain(&mut unread) {
                return true;
            }
        }
        false
    }
}

impl AsFd for Stream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket().as_fd()
    }
}

impl Channel for Stream {
    fn receive(&mut self, out: &mut Vec<u8>) -> io::Result<usize> {
        let mut bytes = [0; READ_SIZE];
        let count = self.read_plain(&mut bytes)?;
        out.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn send(&mut self, bytes: &[u8], descriptors: &[OwnedFd]) -> io::Result<usize> {
        let raw: Vec<_> = descriptors.iter().map(AsRawFd::as_raw_fd).collect();
        let rights = (!raw.is_empty()).then_some(ControlMessage::ScmRights(&raw));
        let fd = self.socket().as_raw_fd();
        Ok(sendmsg::<()>(
            fd,
            &[IoSlice::new(bytes)],
            rights.as_slice(),
            MsgFlags::MSG_NOSIGNAL,
            None,
        )?)
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if !self.empty() {
            let socket = self.0.take();
            let _ = thread::Builder::new()
                .name("comms-close".into())
                .spawn(move || close_by_exiting(socket));
        }
    }
}

/// The kernel does not linger for a thread that is exiting, so one with a copy of the descriptor
/// table makes the last close. Where `unshare` is forbidden, the calling thread lingers.
fn close_by_exiting(socket: Option<UnixStream>) {
    let in_step = Barrier::new(2);
    thread::scope(|scope| {
        let keep_a_copy = || {
            let _ = unshare(CloneFlags::CLONE_FILES);
            in_step.wait();
            in_step.wait();
        };
        if thread::Builder::new()
            .spawn_scoped(scope, keep_a_copy)
            .is_ok()
        {
            in_step.wait();
            drop(socket);
            in_step.wait();
        }
    });
}
