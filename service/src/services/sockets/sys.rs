//! The socket calls that take raw vectors or options, which no wrapper crate offers.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd};

use libc::{c_int, iovec};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{SockaddrLike, SockaddrStorage};
use smallvec::SmallVec;
use socket2::{SockAddr, SockRef};

pub use crate::base::sys::socket::{get_int, set_int};
use crate::session::Incoming;

/// The questions that a socket answers through `ioctl`.
#[derive(Clone, Copy)]
pub enum Query {
    BytesPending = libc::FIONREAD as isize,
    /// SIOCATMARK.
    AtUrgentMark = if cfg!(any(target_arch = "mips", target_arch = "mips64")) {
        0x4004_7307
    } else {
        0x8905
    },
}

pub fn query(socket: impl AsFd, query: Query) -> io::Result<c_int> {
    let mut value: c_int = 0;
    // SAFETY: each query writes one int.
    Errno::result(unsafe { libc::ioctl(socket.as_fd().as_raw_fd(), query as _, &mut value) })?;
    Ok(value)
}

/// What the socket is ready for at this moment.
pub fn readiness(socket: impl AsFd) -> PollFlags {
    let mut fds = [PollFd::new(
        socket.as_fd(),
        PollFlags::POLLIN | PollFlags::POLLOUT | PollFlags::POLLPRI,
    )];
    poll(&mut fds, PollTimeout::ZERO)
        .ok()
        .and_then(|_| fds[0].revents())
        .unwrap_or(PollFlags::empty())
}

/// Resets a TCP connection, or gives up connecting, and leaves the socket open.
pub fn disconnect(socket: impl AsFd) {
    let unspecified = libc::sockaddr {
        sa_family: libc::AF_UNSPEC as _,
        sa_data: [0; 14],
    };
    // SAFETY: the pointer and length describe `unspecified`. Failure means that there was nothing to disconnect.
    unsafe {
        libc::connect(
            socket.as_fd().as_raw_fd(),
            &unspecified,
            size_of_val(&unspecified) as _,
        )
    };
    // The kernel notes the reset as an error, which would be blamed on the next connection.
    let _ = SockRef::from(&socket).take_error();
}

fn empty_message() -> libc::msghdr {
    // SAFETY: all zeros is a message with no name, vectors or control data.
    unsafe { std::mem::zeroed() }
}

/// Sends `vectors`. With `segment`, the kernel cuts the bytes into UDP datagrams of that size.
pub fn send(
    socket: impl AsFd,
    vectors: &[iovec],
    to: Option<SocketAddr>,
    segment: Option<u16>,
    flags: c_int,
) -> io::Result<usize> {
    let (address, mut control) = (to.map(SockAddr::from), [0u64; 4]);
    let mut message = empty_message();
    (message.msg_iov, message.msg_iovlen) = (vectors.as_ptr().cast_mut(), vectors.len() as _);
    if let Some(address) = &address {
        (message.msg_name, message.msg_namelen) =
            (address.as_ptr().cast_mut().cast(), address.len());
    }
    if let Some(size) = segment {
        // SAFETY: `control` is aligned for a header, and has room for one with two bytes of data.
        unsafe {
            (message.msg_control, message.msg_controllen) =
                (control.as_mut_ptr().cast(), libc::CMSG_SPACE(2) as _);
            let header = libc::CMSG_FIRSTHDR(&message);
            ((*header).cmsg_level, (*header).cmsg_type) = (libc::SOL_UDP, libc::UDP_SEGMENT);
            (*header).cmsg_len = libc::CMSG_LEN(2) as _;
            libc::CMSG_DATA(header).cast::<u16>().write(size);
        }
    }
    // SAFETY: the message points to live locals. The kernel only reads the vectors, and checks their addresses.
    let sent = unsafe {
        libc::sendmsg(
            socket.as_fd().as_raw_fd(),
            &message,
            flags | libc::MSG_NOSIGNAL,
        )
    };
    Ok(Errno::result(sent)? as usize)
}

/// Receives into `incoming` and then `spill`. Returns the bytes in both, and the sender of a datagram.
pub fn receive(
    socket: impl AsFd,
    incoming: &mut Incoming,
    spill: &mut [u8],
    flags: c_int,
) -> io::Result<(usize, Option<SocketAddr>)> {
    let mut from = None;
    let read = |room: &[iovec]| {
        let mut vectors = SmallVec::<[iovec; 8]>::from_slice(room);
        vectors.push(iovec {
            iov_base: spill.as_mut_ptr().cast(),
            iov_len: spill.len(),
        });
        let mut name = [0u64; 4];
        let mut message = empty_message();
        (message.msg_iov, message.msg_iovlen) = (vectors.as_mut_ptr(), vectors.len() as _);
        (message.msg_name, message.msg_namelen) =
            (name.as_mut_ptr().cast(), size_of_val(&name) as _);
        // SAFETY: the message points to live locals and writable vectors.
        let count = Errno::result(unsafe {
            libc::recvmsg(socket.as_fd().as_raw_fd(), &mut message, flags)
        })?;
        if (1..=size_of_val(&name)).contains(&(message.msg_namelen as usize)) {
            // SAFETY: the kernel wrote an address of this length.
            let address = unsafe {
                SockaddrStorage::from_raw(name.as_ptr().cast(), Some(message.msg_namelen))
            };
            from = address.and_then(|any| {
                let v4 = any
                    .as_sockaddr_in()
                    .map(|&address| SocketAddr::from(address));
                v4.or_else(|| any.as_sockaddr_in6().map(|&address| address.into()))
            });
        }
        Ok(count as usize)
    };
    // SAFETY: without MSG_TRUNC, `recvmsg` fills the vectors in order with as many bytes as it returns.
    let count = unsafe { incoming.fill_with(read) }?;
    Ok((count, from))
}
