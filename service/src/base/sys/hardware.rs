//! Handles to UARTs and network devices: from the kernel module while the service is registered
//! there, else directly.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use comms_protocol::device::Device;
use socket2::{Domain, Socket, Type};

/// Global because the machine has one registration, and ports are opened on other threads.
static REGISTRATION: Mutex<Weak<Device>> = Mutex::new(Weak::new());

/// Takes handles from `device` for as long as it stays open.
pub fn open_through(device: &Arc<Device>) {
    *REGISTRATION.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(device);
}

fn registration() -> Option<Arc<Device>> {
    REGISTRATION
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .upgrade()
}

/// Opens a tty by its device number. `directly` opens those that the module does not know, such as
/// ptys.
pub fn open_tty(
    number: libc::dev_t,
    directly: impl FnOnce() -> io::Result<OwnedFd>,
) -> io::Result<OwnedFd> {
    match registration().map(|device| device.open_uart(number)) {
        Some(Err(cause)) if matches!(cause.raw_os_error(), Some(libc::ENODEV | libc::ENOENT)) => {
            directly()
        }
        Some(outcome) => outcome,
        None => directly(),
    }
}

/// A non-blocking packet socket for an interface. It receives nothing until it is bound to a
/// protocol, so a filter can be attached first.
pub fn open_packet_socket(interface: u32, kind: Type) -> io::Result<Socket> {
    match registration() {
        Some(device) => device
            .open_netdev(interface, 0, kind == Type::DGRAM)
            .map(Socket::from),
        None => Socket::new(Domain::PACKET, kind.nonblocking(), None),
    }
}
