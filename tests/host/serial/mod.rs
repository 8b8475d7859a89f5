//! Serial ports, on pseudo-terminals and loopback pairs.

mod access;
mod bus;
mod callers;
mod commands;
mod declared;
mod front_end;
mod hotplug;
mod line;
mod names;
mod neighbours;
mod notifications;
mod restarts;
mod seats;
mod served;
mod sharing;
mod terminals;
mod transfers;

use std::fs::File;
use std::os::fd::AsRawFd;
use std::time::Duration;

use comms::serial::{Config, PortInfo};
use comms::{Access, Pending, Port, Session};
use comms_testkit::pty::Pty;
use comms_testkit::{PATIENCE, Service, wait_for, wait_until};

const MIB: usize = 1 << 20;
/// For a time-out that is meant to expire.
const BRIEF: Duration = Duration::from_millis(20);

#[track_caller]
fn open(session: &Session, name: &str, access: Access) -> Port {
    let port = Port::open(session, name, access).unwrap();
    port.set_read_timeout(Some(PATIENCE));
    port.set_write_timeout(Some(PATIENCE));
    port
}

/// Both ends of a loopback pair, in sessions of their own.
#[track_caller]
fn pair(service: &Service) -> (Port, Port) {
    let end = |name| open(&service.session(), name, Access::Shared);
    (end("LOOPBACK::0"), end("LOOPBACK::1"))
}

fn try_to_configure(port: &Port, change: impl FnOnce(&mut Config)) -> comms::Result<()> {
    let mut config = port.config()?;
    change(&mut config);
    port.set_config(&config)
}

#[track_caller]
fn configure(port: &Port, change: impl FnOnce(&mut Config)) {
    try_to_configure(port, change).unwrap();
}

#[track_caller]
fn read(port: &Port, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    assert_eq!(port.read_full(&mut bytes), Ok(len));
    bytes
}

/// The result of a request that must complete.
#[track_caller]
fn outcome<T>(pending: Pending<T>) -> comms::Result<T> {
    assert!(pending.wait_for(PATIENCE), "the request did not complete");
    pending.wait()
}

/// Checks that the service has seen a request of `port`'s session and left it pending.
#[track_caller]
fn pending<T>(port: &Port, request: Pending<T>) -> Pending<T> {
    // The second answer comes from a later turn of the loop than the request.
    for _ in 0..2 {
        port.session().ping().unwrap();
    }
    assert!(!request.is_done(), "the request should be pending");
    request
}

#[track_caller]
fn listed(session: &Session, name: &str) -> PortInfo {
    wait_for("the port to be listed", || {
        session
            .ports()
            .unwrap()
            .into_iter()
            .find(|port| port.name == name)
    })
}

#[track_caller]
fn wait_for_holders(service: &Service, name: &str, count: usize) {
    let session = service.session();
    wait_until("the port's holders", || {
        listed(&session, name).holders.len() == count
    });
}

/// The service's descriptors once it has closed its copies of those that it gave to `session`.
fn settled_descriptors(service: &Service, session: &Session) -> usize {
    session.ping().unwrap();
    service.descriptors()
}

/// Puts a terminal in exclusive mode, as many serial programs do.
fn set_exclusive(terminal: &File) {
    // SAFETY: the descriptor is open, and the request takes no argument.
    let result = unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCEXCL) };
    assert_eq!(result, 0);
}

/// The rate that the kernel has for a terminal.
fn baud_of(pty: &Pty) -> u32 {
    // SAFETY: the structure consists of integers, for which zero is a value.
    let mut termios: libc::termios2 = unsafe { std::mem::zeroed() };
    // SAFETY: the structure is the one that the request writes.
    let result = unsafe { libc::ioctl(pty.near.as_raw_fd(), libc::TCGETS2, &raw mut termios) };
    assert_eq!(result, 0);
    termios.c_ospeed
}
