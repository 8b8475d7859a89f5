//! Socket calls that take raw options.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use libc::c_int;
use nix::errno::Errno;
use socket2::{Domain, SockRef};

/// Sets an integer socket option.
pub fn set_int(socket: impl AsFd, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let fd = socket.as_fd().as_raw_fd();
    let len = size_of::<c_int>() as libc::socklen_t;
    // SAFETY: the pointer and length describe `value`.
    Errno::result(unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), len) })?;
    Ok(())
}

/// Reads an integer socket option.
pub fn get_int(socket: impl AsFd, level: c_int, name: c_int) -> io::Result<c_int> {
    let mut value = 0;
    let mut len = size_of::<c_int>() as libc::socklen_t;
    // SAFETY: the pointer and length describe `value`.
    Errno::result(unsafe {
        libc::getsockopt(
            socket.as_fd().as_raw_fd(),
            level,
            name,
            (&raw mut value).cast(),
            &mut len,
        )
    })?;
    Ok(value)
}

pub fn is_network_socket(fd: &OwnedFd) -> bool {
    SockRef::from(fd)
        .domain()
        .is_ok_and(|domain| domain != Domain::UNIX)
}

/// The supplementary groups of the process that connected a Unix socket.
pub fn peer_groups(socket: impl AsFd) -> io::Result<Vec<u32>> {
    let fd = socket.as_fd().as_raw_fd();
    // Room for the groups of most users. If the peer has more, the call is repeated.
    let mut groups = vec![0u32; 16];
    loop {
        let mut len = size_of_val(groups.as_slice()) as libc::socklen_t;
        let buffer = groups.as_mut_ptr().cast();
        // SAFETY: the buffer has `len` bytes.
        let status = unsafe {
            libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_PEERGROUPS, buffer, &mut len)
        };
        let outcome = Errno::result(status);
        // On ERANGE too, `len` is what the list needs.
        groups.resize(len as usize / size_of::<u32>(), 0);
        match outcome {
            Ok(_) => return Ok(groups),
            Err(Errno::ERANGE) => {}
            Err(cause) => return Err(cause.into()),
        }
    }
}

/// The bytes that the kernel holds for what was sent on a Unix socket, or on a session of
/// `/dev/comms`, and has not been read at the other end.
pub fn unread_by_peer(channel: impl AsFd) -> io::Result<usize> {
    let mut bytes: c_int = 0;
    // SAFETY: this request, which sockets call `SIOCOUTQ`, writes one int.
    Errno::result(unsafe { libc::ioctl(channel.as_fd().as_raw_fd(), libc::TIOCOUTQ, &mut bytes) })?;
    Ok(bytes as usize)
}

/// The bytes of memory that the kernel holds in a socket's buffers, with its own overhead.
#[derive(Clone, Copy, Debug, Default)]
pub struct BufferUse {
    pub received: usize,
    /// For a stream this includes what the peer has yet to acknowledge.
    pub unsent: usize,
    /// What its options take, such as its multicast groups.
    pub options: usize,
}

pub fn buffer_use(socket: impl AsFd) -> io::Result<BufferUse> {
    let mut counts = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let mut len = size_of_val(&counts) as libc::socklen_t;
    let fd = socket.as_fd().as_raw_fd();
    let buffer = counts.as_mut_ptr().cast();
    // SAFETY: the pointer and length describe `counts`.
    let status =
        unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_MEMINFO, buffer, &mut len) };
    Errno::result(status)?;
    let count = |index: c_int| counts[index as usize] as usize;
    Ok(BufferUse {
        received: count(libc::SK_MEMINFO_RMEM_ALLOC),
        options: count(libc::SK_MEMINFO_OPTMEM),
        // Streams use the first counter, and datagram sockets the second.
        unsent: count(libc::SK_MEMINFO_WMEM_QUEUED).max(count(libc::SK_MEMINFO_WMEM_ALLOC)),
    })
}
