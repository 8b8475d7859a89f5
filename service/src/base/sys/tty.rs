//! The calls on ttys and their device nodes that neither `serialport` nor `nix` offers, each with
//! its argument type.

use std::ffi::CString;
use std::io::IoSliceMut;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use libc::{c_int, tcflag_t, termios2};
use nix::Result;
use nix::errno::Errno;
use nix::sys::inotify::Inotify;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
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
    unread = FIONREAD -> c_int;
    pty_number = TIOCGPTN -> libc::c_uint;
}

setters! {
    set_termios = TCSETS2(termios2);
    set_rs485 = TIOCSRS485(Rs485);
    set_discipline = TIOCSETD(c_int);
    raise_modem_bits = TIOCMBIS(c_int);
    lower_modem_bits = TIOCMBIC(c_int);
    clear_exclusive = TIOCNXCL(());
    set_packet_mode = TIOCPKT(c_int);
}

/// The most bytes that a `cdc-wdm` node takes in one write.
pub fn wdm_message_limit(fd: impl AsFd) -> Result<usize> {
    let request = nix::request_code_read!(b'H', 0xa0, size_of::<u16>());
    let mut limit: u16 = 0;
    // SAFETY: this is IOCTL_WDM_MAX_COMMAND, which writes one `u16`.
    Errno::result(unsafe { libc::ioctl(fd.as_fd().as_raw_fd(), request, &raw mut limit) })?;
    Ok(limit.into())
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

/// Opens the terminal end of a pseudo-terminal for reading, whoever owns its node.
pub fn open_slave(master: impl AsFd) -> Result<OwnedFd> {
    let flags = libc::O_RDONLY | libc::O_NOCTTY | libc::O_NONBLOCK | libc::O_CLOEXEC;
    let master = master.as_fd().as_raw_fd();
    // SAFETY: the request takes its flags by value.
    let slave = Errno::result(unsafe { libc::ioctl(master, libc::TIOCGPTPEER, flags) })?;
    // SAFETY: the kernel has just made this descriptor for us.
    Ok(unsafe { OwnedFd::from_raw_fd(slave) })
}

/// Takes an inotify descriptor that another process made. With any other kind, reads give errors or
/// meaningless events.
pub fn into_inotify(fd: OwnedFd) -> Inotify {
    // SAFETY: the descriptor is open, and nothing else owns it.
    unsafe { Inotify::from_raw_fd(fd.into_raw_fd()) }
}

/// Receives a datagram and the one or two descriptors that it carries, without waiting.
pub fn receive_descriptors(socket: impl AsFd, bytes: &mut [u8]) -> Result<Vec<OwnedFd>> {
    let mut data = [IoSliceMut::new(bytes)];
    let mut control = nix::cmsg_space!([RawFd; 2]);
    let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_CMSG_CLOEXEC;
    let message = recvmsg::<()>(
        socket.as_fd().as_raw_fd(),
        &mut data,
        Some(&mut control),
        flags,
    )?;
    let mut descriptors = Vec::new();
    for control in message.cmsgs()? {
        let ControlMessageOwned::ScmRights(received) = control else {
            continue;
        };
        for fd in received {
            // SAFETY: the kernel has just made this descriptor for us.
            descriptors.push(unsafe { OwnedFd::from_raw_fd(fd) });
        }
    }
    Ok(descriptors)
}

/// Rates that have a code. Using the code keeps the rate readable by `stty` and older programs.
pub const CODED_RATES: [(u32, tcflag_t); 30] = [
    (50, libc::B50),
    (75, libc::B75),
    (110, libc::B110),
    (134, libc::B134),
    (150, libc::B150),
    (200, libc::B200),
    (300, libc::B300),
    (600, libc::B600),
    (1200, libc::B1200),
    (1800, libc::B1800),
    (2400, libc::B2400),
    (4800, libc::B4800),
    (9600, libc::B9600),
    (19_200, libc::B19200),
    (38_400, libc::B38400),
    (57_600, libc::B57600),
    (115_200, libc::B115200),
    (230_400, libc::B230400),
    (460_800, libc::B460800),
    (500_000, libc::B500000),
    (576_000, libc::B576000),
    (921_600, libc::B921600),
    (1_000_000, libc::B1000000),
    (1_152_000, libc::B1152000),
    (1_500_000, libc::B1500000),
    (2_000_000, libc::B2000000),
    (2_500_000, libc::B2500000),
    (3_000_000, libc::B3000000),
    (3_500_000, libc::B3500000),
    (4_000_000, libc::B4000000),
];

/// The bits of `c_cflag` for a rate.
pub fn rate_code(baud: u32) -> tcflag_t {
    CODED_RATES
        .iter()
        .find(|(rate, _)| *rate == baud)
        .map_or(libc::BOTHER, |(_, code)| *code)
}
