//! Connections, through the real service against real DHCP servers.

mod api;
mod callers;
mod commands;
mod failover;
mod notifications;
mod sockets;

use std::net::SocketAddr;

use comms::connection::{AttachType, LinkState, Preferences, Stage, StopType};
use comms::socket::RecvFlags;
use comms::{Connection, ErrorKind, Family, Pending, Protocol, Socket};
use comms_testkit::lab::rig::{GREETER, Rig, greeting, next_stage, uplink_of};
use comms_testkit::lab::{ECHO_PORT, Layout, SERVER};
use comms_testkit::{NOBODY, PATIENCE, as_user, error_kind, wait_until};

const ECHO: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(SERVER), ECHO_PORT);

/// The result of a request that must complete.
#[track_caller]
fn soon<T>(request: Pending<T>) -> comms::Result<T> {
    assert!(request.wait_for(PATIENCE), "the request did not complete");
    request.wait()
}

/// The error that ends a receive on a socket that gets no data.
#[track_caller]
fn death(socket: &Socket) -> comms::Error {
    soon(socket.submit_recv(1, RecvFlags::empty())).unwrap_err()
}

/// An empty database, and interfaces that someone else has configured.
fn observed() -> Rig {
    let rig = Rig::bare(Layout::default());
    rig.lab.configure_by_hand();
    wait_until("the carrier", || {
        rig.session
            .access_points()
            .unwrap()
            .iter()
            .all(|iap| iap.state == LinkState::Down)
    });
    rig
}

fn links(rig: &Rig) -> Vec<String> {
    rig.session
        .connections()
        .unwrap()
        .into_iter()
        .map(|link| link.iap)
        .collect()
}
