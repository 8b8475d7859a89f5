//! Socket calls that take raw options.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use libc::c_int;
use nix::errno::Errno;
use socket2::{Domain, SockRef};

/// Sets an integer socket option.
pub fn set_int(socket: impl AsFd, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let (fd, len) = (
        socket.as_fd().as_raw_fd(),
        size_of::<c_int>() as libc::socklen_t,
    );
    // SAFETY: the pointer and length describe `value`.
    Errno::result(unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), len) })?;
    Ok(())
}

/// Reads an integer socket option.
pub fn get_int(socket: impl AsFd, level: c_int, name: c_int) -> io::Result<c_int> {
    let (mut value, mut len) = (0, size_of::<c_int>() as libc::socklen_t);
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
