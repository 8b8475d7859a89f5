//! The DHCPv6 client (RFC 8415), which runs when a router's advertisement asks for it.
//!
//! `client` decides and `message` carries. [`Dhcp6`] joins them to a socket and to the store of
//! leases: call `drive` whenever its token is woken or its `deadline` passes, and then read
//! `lease`.

mod client;
#[cfg(test)]
mod fuzz;
mod lease;
mod message;
#[cfg(test)]
mod tests;

use std::net::{Ipv6Addr, SocketAddrV6, UdpSocket};
use std::time::{Duration, Instant};

pub use client::Mode;
use client::{Change, Client, Start};
use comms_protocol::{Context, Result};
pub use lease::{Lease, configure_alike};
use message::{Answer, Identity, Request};
use socket2::{Domain, Type};

use super::kernel::LinkState;
use super::leases::LeaseStore;
use super::sockets::{PACKETS_PER_TURN, bound_socket, random};
use crate::base::reactor::{Interest, Reactor, Token};

const CLIENT_PORT: u16 = 546;
const SERVER_PORT: u16 = 547;
const ALL_SERVERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 1, 2);
/// How long a link that has an address already waits for DHCPv6 to name its DNS servers. It covers
/// the second in which offers are collected, and ends before the client's third message.
const FIRST_ANSWER_WAIT: Duration = Duration::from_millis(2500);

/// How far the interface's last lease can be relied on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reuse {
    /// An earlier run left its addresses on the interface.
    InPlace,
    /// It holds until it expires or a server refuses it.
    Lease,
    Nothing,
}

/// A client at work on one interface.
pub struct Dhcp6 {
    client: Client,
    identity: Identity,
    interface: LinkState,
    socket: UdpSocket,
    started: Instant,
    token: Token,
}

impl Dhcp6 {
    pub fn start(
        reactor: &Reactor,
        interface: &LinkState,
        leases: &LeaseStore,
        mode: Mode,
        reuse: Reuse,
        token: Token,
    ) -> Result<Self> {
        let socket = bound_socket(interface.index, Domain::IPV6, Type::DGRAM, None)?;
        socket.set_only_v6(true)?;
        // Another program may be a client on other interfaces.
        socket.set_reuse_address(true)?;
        let local = SocketAddrV6::new(Ipv6Addr::UNSPECIFIED, CLIENT_PORT, 0, 0);
        socket
            .bind(&local.into())
            .context("open the DHCPv6 port (CAP_NET_BIND_SERVICE)")?;
        reactor.watch(&socket, token, Interest::READABLE)?;

        let identity = identity(interface);
        let start = match (reuse, last_lease(leases, interface, &identity)) {
            (Reuse::InPlace, Some(lease)) => Start::InUse(lease),
            (Reuse::Lease, Some(lease)) => Start::Kept(lease),
            _ => Start::Afresh,
        };
        let now = Instant::now();
        Ok(Self {
            client: Client::new(mode, start, random, now),
            identity,
            interface: interface.clone(),
            socket: socket.into(),
            started: now,
            token,
        })
    }

    pub fn mode(&self) -> Mode {
        self.client.mode()
    }

    pub fn lease(&self) -> Option<&Lease> {
        self.client.lease()
    }

    /// Whether a first answer may still come soon enough to be worth waiting for.
    pub fn is_awaited(&self) -> bool {
        self.lease().is_none() && self.started.elapsed() < FIRST_ANSWER_WAIT
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.client.deadline(Instant::now())
    }

    /// Has the next `drive` ask whether the lease still holds.
    pub fn reconfirm(&mut self) {
        self.client.reconfirm(Instant::now());
    }

    /// Handles what has arrived and what is due.
    pub fn drive(&mut self, reactor: &mut Reactor, leases: &mut LeaseStore) {
        let now = Instant::now();
        self.receive(reactor, leases, now);
        if let Some(request) = self.client.handle_time(now) {
            self.send(&request);
        }
    }

    /// Tells the server that the addresses are free.
    pub fn release(&mut self, leases: &mut LeaseStore) {
        if let Some(release) = self.client.release(Instant::now()) {
            leases.released(&self.interface.name);
            self.send(&release);
        }
    }

    fn receive(&mut self, reactor: &mut Reactor, leases: &mut LeaseStore, now: Instant) {
        let name = &self.interface.name;
        let mut buffer = [0; 1500];
        for _ in 0..PACKETS_PER_TURN {
            let Ok(length) = self.socket.recv(&mut buffer) else {
                return;
            };
            let message = &buffer[..length];
            let Some(answer) = Answer::parse(message).filter(|it| it.is_for(&self.identity)) else {
                continue;
            };
            log::debug!(
                "{name}: an answer of {:?} with {:?}",
                answer.status,
                answer.addresses
            );
            match self.client.handle_answer(answer, now) {
                Some(Change::Granted) => {
                    leases.granted(reactor, name, message, None, Duration::ZERO)
                }
                Some(Change::Withdrawn) => leases.forget(reactor, name),
                None => {}
            }
        }
        reactor.again(self.token);
    }

    /// A packet that cannot be sent is as good as lost on the way, and is sent again.
    fn send(&self, request: &Request) {
        let name = &self.interface.name;
        log::debug!("{name}: {:?}", request.kind);
        let servers = SocketAddrV6::new(ALL_SERVERS, SERVER_PORT, 0, self.interface.index);
        if let Err(error) = self
            .socket
            .send_to(&request.encode(&self.identity), servers)
        {
            log::debug!("{name}: cannot send: {error}");
        }
    }
}

/// The identity follows from the hardware, so it stays the same on a device that can store nothing.
fn identity(interface: &LinkState) -> Identity {
    /// RFC 8415, 11.4: made from a link-layer address, of the Ethernet kind.
    const FROM_ETHERNET_ADDRESS: [u8; 4] = [0, 3, 0, 1];
    /// RFC 6355: made from a UUID.
    const FROM_UUID: [u8; 2] = [0, 4];
    let duid = match interface.hardware_address {
        Some(address) => [&FROM_ETHERNET_ADDRESS[..], &address].concat(),
        // This is a modem's link, whose lease ends with its call.
        None => [
            &FROM_UUID[..],
            &random().to_be_bytes(),
            &random().to_be_bytes(),
        ]
        .concat(),
    };
    Identity {
        duid,
        // VLANs share their parent's address, and a server must not take them for one interface.
        association: crc32fast::hash(interface.name.as_bytes()),
    }
}

fn last_lease(leases: &LeaseStore, interface: &LinkState, identity: &Identity) -> Option<Lease> {
    let record = leases
        .last(&interface.name)
        .filter(|record| !record.released)?;
    Some(Lease {
        reply: Answer::parse(&record.message).filter(|reply| reply.is_for(identity))?,
        since: record.began()?,
    })
}
