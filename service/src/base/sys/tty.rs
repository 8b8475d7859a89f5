//! The calls on ttys and their device nodes that neither `serialport` nor `nix` offers, each with
//! its argument type.

use std::ffi::CString;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use libc::{c_int, termios2};
use nix::Result;
use nix::errno::Errno;
use serialport::TTYPort;

/// The most that the kernel keeps in one extended attribute.
const MAX_ATTRIBUTE: usize = 64 << 10;

/// The kernel's `serial_icounter_struct`.
#[repr(C)]
pub struct Counts {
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
pub struct Rs485 {
    pub flags: u32,
    pub delay_before_ms: u32,
    pub delay_after_ms: u32,
    _rest: [u32; 5],
}

/// Declares ioctls that fill in a plain structure of integers.
macro_rules! getters {
    ($($name:ident = $request:ident -> $type:ty;)*) => {$(
        pub fn $name(fd: impl AsFd) -> Result<$type> {
            // SAFETY: the type consists of integers, for which zero is a value.
            let mut value: $type = unsafe { std::mem::zeroed() };
            let fd = fd.as_fd().as_raw_fd();
            // SAFETY: the type is the one that this request writes.
            Errno::result(unsafe { libc::ioctl(fd, libc::$request, &raw mut value) })?;
            Ok(value)
        }
    )*};
}

/// Declares ioctls that read their argument, and may write it back.
macro_rules! setters {
    ($($name:ident = $request:ident($type:ty);)*) => {$(
        pub fn $name(fd: impl AsFd, mut value: $type) -> Result<()> {
            let fd = fd.as_fd().as_raw_fd();
            // SAFETY: the type is the one that this request takes.
            Errno::result(unsafe { libc::ioctl(fd, libc::$request, &raw mut value) })?;
            Ok(())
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

/// Takes or releases a whole-file lock. `nix`'s version wants to own the descriptor.
pub fn flock(fd: impl AsFd, operation: c_int) -> Result<()> {
    // SAFETY: the call takes no pointer, and the descriptor is open.
    Errno::result(unsafe { libc::flock(fd.as_fd().as_raw_fd(), operation) })?;
    Ok(())
}

/// Gives an open tty to `serialport`, which also puts it in exclusive mode.
pub fn into_serial_port(fd: OwnedFd) -> TTYPort {
    // SAFETY: the descriptor is open, and nothing else owns it.
    unsafe { TTYPort::from_raw_fd(fd.into_raw_fd()) }
}

pub fn descriptor_of(port: &TTYPort) -> BorrowedFd<'_> {
    // SAFETY: `port` owns the descriptor and closes it only when dropped.
    unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) }
}

/// The access list of a file, as the kernel encodes it.
pub fn access_list_attribute(path: &Path) -> Result<Vec<u8>> {
    let path = CString::new(path.as_os_str().as_bytes()).map_err(|_| Errno::EINVAL)?;
    let name = c"system.posix_acl_access";
    let mut value = vec![0u8; MAX_ATTRIBUTE];
    // SAFETY: both strings end in NUL, and `value` has the length given.
    let len = Errno::result(unsafe {
        libc::getxattr(
            path.as_ptr(),
            name.as_ptr(),
            value.as_mut_ptr().cast(),
            value.len(),
        )
    })?;
    value.truncate(len as usize);
    Ok(value)
}
