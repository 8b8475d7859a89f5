//! Moves data through sockets with vectors that point into a client's shared memory, and asks
//! sockets about their state. No crate offers these calls on raw vectors.

use std::io;
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd};

use libc::{c_int, iovec};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{SockaddrLike, SockaddrStorage};
use smallvec::SmallVec;
use socket2::{SockAddr, SockRef};

/// The `libc` crate lacks this request, whose number differs on MIPS.
const SIOCATMARK: isize = if cfg!(any(target_arch = "mips", target_arch = "mips64")) {
    0x4004_7307
} else {
    0x8905
};

/// The questions that a socket answers through `ioctl`.
#[derive(Clone, Copy)]
pub enum Query {
    BytesPending = libc::FIONREAD as isize,
    AtUrgentMark = SIOCATMARK,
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
    match poll(&mut fds, PollTimeout::ZERO) {
        Ok(_) => fds[0].revents().unwrap_or(PollFlags::empty()),
        Err(_) => PollFlags::empty(),
    }
}

/// Resets a TCP connection, or gives up connecting, and leaves the socket open.
pub fn disconnect(socket: impl AsFd) {
    let unspecified = libc::sockaddr {
        sa_family: libc::AF_UNSPEC as _,
        sa_data: [0; 14],
    };
    // The call fails only if there is nothing to disconnect.
    // SAFETY: the pointer and length describe `unspecified`.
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
    let address = to.map(SockAddr::from);
    let mut control = [0u64; 4];
    let mut message = empty_message();
    message.msg_iov = vectors.as_ptr().cast_mut();
    message.msg_iovlen = vectors.len() as _;
    if let Some(address) = &address {
        message.msg_name = address.as_ptr().cast_mut().cast();
        message.msg_namelen = address.len();
    }
    if let Some(size) = segment {
        let data_len = size_of_val(&size) as u32;
        message.msg_control = control.as_mut_ptr().cast();
        // SAFETY: `control` is aligned for a header, and has room for one with two bytes of data.
        unsafe {
            message.msg_controllen = libc::CMSG_SPACE(data_len) as _;
            let header = libc::CMSG_FIRSTHDR(&message);
            (*header).cmsg_level = libc::SOL_UDP;
            (*header).cmsg_type = libc::UDP_SEGMENT;
            (*header).cmsg_len = libc::CMSG_LEN(data_len) as _;
            libc::CMSG_DATA(header).cast::<u16>().write(size);
        }
    }
    // SAFETY: the message points to live locals. The kernel only reads the vectors, and checks
    // their addresses.
    let sent = unsafe {
        libc::sendmsg(
            socket.as_fd().as_raw_fd(),
            &message,
            flags | libc::MSG_NOSIGNAL,
        )
    };
    Ok(Errno::result(sent)? as usize)
}

/// Receives into `room` and then `spill`. Returns the bytes in both, and a datagram's sender.
///
/// # Safety
/// The vectors of `room` must point to memory that may be written.
pub unsafe fn receive(
    socket: impl AsFd,
    room: &[iovec],
    spill: &mut [u8],
    flags: c_int,
) -> io::Result<(usize, Option<SocketAddr>)> {
    let mut vectors = SmallVec::<[iovec; 8]>::from_slice(room);
    vectors.push(iovec {
        iov_base: spill.as_mut_ptr().cast(),
        iov_len: spill.len(),
    });
    // This is aligned for, and as long as, an IPv4 or IPv6 address.
    let mut name = [0u64; 4];
    let mut message = empty_message();
    message.msg_iov = vectors.as_mut_ptr();
    message.msg_iovlen = vectors.len() as _;
    message.msg_name = name.as_mut_ptr().cast();
    message.msg_namelen = size_of_val(&name) as _;
    // SAFETY: the message points to live locals, and to vectors that the caller vouches for.
    let count =
        Errno::result(unsafe { libc::recvmsg(socket.as_fd().as_raw_fd(), &mut message, flags) })?
            as usize;
    if !(1..=size_of_val(&name)).contains(&(message.msg_namelen as usize)) {
        return Ok((count, None));
    }
    // SAFETY: the kernel wrote an address of this length.
    let sender =
        unsafe { SockaddrStorage::from_raw(name.as_ptr().cast(), Some(message.msg_namelen)) };
    Ok((count, sender.as_ref().and_then(ip_address)))
}

/// The address as the standard library holds it, if it is an IPv4 or IPv6 one.
pub fn ip_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    match address.as_sockaddr_in() {
        Some(&v4) => Some(v4.into()),
        None => address.as_sockaddr_in6().map(|&v6| v6.into()),
    }
}

/// Receives one packet into an ordinary buffer, and returns its length and sender.
pub fn receive_from(socket: &socket2::Socket, buffer: &mut [u8]) -> io::Result<(usize, SockAddr)> {
    // SAFETY: the two slice types have one layout, and `recv_from` writes only initialised bytes.
    socket.recv_from(unsafe { &mut *(std::ptr::from_mut(buffer) as *mut [MaybeUninit<u8>]) })
}

/// Turns the error of a call that would have blocked into `None`.
pub fn unless_blocked<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => Ok(None),
        result => result.map(Some),
    }
}
