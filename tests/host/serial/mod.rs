//! Serial ports, on pseudo-terminals and loopback pairs.

mod access;
mod callers;
mod commands;
mod hotplug;
mod line;
mod names;
mod notifications;
mod served;
mod sharing;
mod transfers;

use std::time::Duration;

use comms::serial::{Config, PortInfo};
use comms::{Access, Pending, Port, Session};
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
    (0..2).for_each(|_| port.session().ping().unwrap());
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
