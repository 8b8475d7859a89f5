//! Talking to the service manager, as sd_notify(3) and sd_listen_fds(3) describe.
//!
//! The server reports its state through a [`Supervisor`], and sends the watchdog's heartbeat from
//! the loop. Without a service manager, all of this does nothing.

use std::env;
use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use comms_protocol::{Context, Result, error};

use crate::base::sys::descriptors;

/// Whoever started the service and wants to hear how it is.
#[derive(Default)]
pub struct Supervisor {
    socket: Option<(UnixDatagram, SocketAddr)>,
    watchdog: Option<Duration>,
}

impl Supervisor {
    pub fn from_environment() -> Result<Self> {
        let Some(name) = env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty()) else {
            return Ok(Self::default());
        };
        let address = match name.as_bytes() {
            [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
            _ => SocketAddr::from_pathname(&name),
        };
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        let watched = number_in("WATCHDOG_PID").is_none_or(is_this_process);
        let watchdog = number_in("WATCHDOG_USEC")
            .filter(|&micros| watched && micros > 0)
            .map(Duration::from_micros);
        Ok(Self {
            socket: Some((socket, address.context("NOTIFY_SOCKET")?)),
            watchdog,
        })
    }

    /// How often it wants `WATCHDOG=1`. A third of its limit allows for one message being lost.
    pub fn heartbeat(&self) -> Option<Duration> {
        self.watchdog.map(|limit| limit / 3)
    }

    /// Sends lines such as `READY=1`.
    pub fn notify(&self, state: &str) {
        let Some((socket, address)) = &self.socket else {
            return;
        };
        if let Err(cause) = socket.send_to_addr(state.as_bytes(), address) {
            log::warn!("cannot tell the service manager {state}: {cause}");
        }
    }
}

/// Takes the socket that the service manager has been listening on for us. Call it before opening
/// any descriptor.
pub fn take_passed_socket() -> Result<Option<OwnedFd>> {
    if !number_in("LISTEN_PID").is_some_and(is_this_process) {
        return Ok(None);
    }
    match number_in("LISTEN_FDS").unwrap_or(0) {
        0 => Ok(None),
        1 => descriptors::take_first_passed().context("LISTEN_FDS"),
        count => Err(error!(
            Argument,
            "the service manager passed {count} sockets, and the service takes one"
        )),
    }
}

/// The number in an environment variable.
fn number_in(variable: &str) -> Option<u64> {
    env::var(variable).ok()?.parse().ok()
}

fn is_this_process(pid: u64) -> bool {
    pid == u64::from(std::process::id())
}
