//! The tty ioctls that `serialport` does not offer, each with its argument type.

use std::os::fd::{AsFd, AsRawFd};

use libc::{c_int, termios2};
use nix::Result;
use nix::errno::Errno;

/// The kernel's `serial_icounter_struct`.
#[repr(C)]
pub(super) struct Counts {
    /// CTS, DSR, RI and DCD.
    pub transitions: [c_int; 4],
    _bytes: [c_int; 2],
    pub framing: c_int,
    pub overruns: c_int,
    pub parity: c_int,
    pub breaks: c_int,
    pub buffer_overruns: c_int,
    _reserved: [c_int; 9],
}

/// The kernel's `serial_rs485`.
#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct Rs485 {
    pub flags: u32,
    pub delay_before_ms: u32,
    pub delay_after_ms: u32,
    _rest: [u32; 5],
}

/// Declares ioctls that fill in a plain structure of integers.
macro_rules! getters {
    ($($name:ident = $request:ident -> $type:ty;)*) => {$(
        pub(super) fn $name(fd: impl AsFd) -> Result<$type> {
            // SAFETY: the type consists of integers, and is the one that this request writes.
            unsafe {
                let mut value: $type = std::mem::zeroed();
                Errno::result(libc::ioctl(fd.as_fd().as_raw_fd(), libc::$request, &raw mut value)).map(|_| value)
            }
        }
    )*};
}

/// Declares ioctls that read their argument, and may write it back.
macro_rules! setters {
    ($($name:ident = $request:ident($type:ty);)*) => {$(
        pub(super) fn $name(fd: impl AsFd, mut value: $type) -> Result<()> {
            // SAFETY: the type is the one that this request takes.
            Errno::result(unsafe { libc::ioctl(fd.as_fd().as_raw_fd(), libc::$request, &raw mut value) }).map(drop)
        }
    )*};
}

getters! {
    termios = TCGETS2 -> termios2;
    modem_bits = TIOCMGET -> c_int;
    counts = TIOCGICOUNT -> Counts;
    rs485 = TIOCGRS485 -> Rs485;
    exclusive = TIOCGEXCL -> c_int;
    discipline = TIOCGETD -> c_int;
    line_status = TIOCSERGETLSR -> c_int;
}

setters! {
    set_termios = TCSETS2(termios2);
    set_rs485 = TIOCSRS485(Rs485);
    set_discipline = TIOCSETD(c_int);
    raise_modem_bits = TIOCMBIS(c_int);
    lower_modem_bits = TIOCMBIC(c_int);
    clear_exclusive = TIOCNXCL(());
}
