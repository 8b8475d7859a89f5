//! Chooses the link that a socket's traffic takes.
//!
//! A socket that was opened on a connection joins it at once. Any other joins the session's default
//! connection when it first addresses another host. Joining makes a flow in the connection layer,
//! whose events then say when the link is up and when it is lost.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use comms_protocol::socket::Protocol;
use comms_protocol::{Context, Error, Result, error};
use nix::ifaddrs::getifaddrs;
use nix::net::if_::InterfaceFlags;

use super::socket::{Path, Socket, State};
use super::{Sockets, frames};
use crate::base::sys::transfer;
use crate::connections::{ClientId, ConnectionEvent, Connections, Ends, FlowKind, Route};
use crate::devices::net::LinkAddress;
use crate::session::Core;

/// A turn that moves this many bytes is part of a bulk transfer. It is half the share that a socket
/// gets under contention, so a transfer stays bulk when its share shrinks.
const BULK_BYTES: u64 = 32 << 10;

/// The bytes that a socket has moved.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Totals {
    sent: u64,
    received: u64,
}

fn is_loopback(address: IpAddr) -> bool {
    let address = address.to_canonical();
    address.is_loopback() || address.is_unspecified()
}

/// The address that the host's own routes would send to `peer` from, if they lead there.
/// Connecting a UDP socket finds that out without sending anything.
fn host_source(local: Option<IpAddr>, peer: SocketAddr) -> Option<IpAddr> {
    let local = match local {
        Some(local) if !local.is_unspecified() => local,
        _ if peer.is_ipv4() => Ipv4Addr::UNSPECIFIED.into(),
        _ => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((local, 0)).ok()?;
    socket.connect(peer).ok()?;
    Some(socket.local_addr().ok()?.ip().to_canonical())
}

/// Whether the interface with this address has a carrier. The host keeps its routes through an
/// interface that has none.
fn has_carrier(own: IpAddr) -> bool {
    let Ok(mut interfaces) = getifaddrs() else {
        return false;
    };
    interfaces.any(|interface| {
        let address = interface.address.as_ref().and_then(transfer::ip_address);
        address.is_some_and(|address| address.ip() == own)
            && interface.flags.contains(InterfaceFlags::IFF_RUNNING)
    })
}

impl Sockets {
    /// Puts a new socket on a client's connection.
    pub(super) fn join(
        &mut self,
        connections: &mut Connections,
        key: usize,
        client: ClientId,
        peer: Option<SocketAddr>,
    ) -> Result<()> {
        let flow = connections.add_flow(client, FlowKind::Socket);
        self.flows.insert(flow, key);
        self.table[key].path = Path::Waiting { flow, peer };
        self.follow_route(connections, key)
            .inspect_err(|_| self.leave(connections, key, Path::Undecided))
    }

    /// Puts an accepted socket on its listener's connection. The kernel has confined it already.
    pub(super) fn inherit(&mut self, connections: &mut Connections, key: usize, client: ClientId) {
        let flow = connections.add_flow(client, FlowKind::Socket);
        self.flows.insert(flow, key);
        self.table[key].path = Path::Confined(flow);
        self.table[key].describe(connections);
    }

    /// Settles the path of a socket that is about to connect or send to `peer`.
    pub(super) fn choose_path(
        &mut self,
        core: &Core,
        connections: &mut Connections,
        key: usize,
        peer: SocketAddr,
    ) -> Result<()> {
        let socket = &mut self.table[key];
        match socket.path {
            Path::Lost => return socket.check_failure(),
            Path::Waiting { .. } | Path::Confined(_) if is_loopback(peer.ip()) => {
                return Err(error!(
                    NetUnreach,
                    "the socket is confined to a connection, so it cannot reach {peer}"
                ));
            }
            Path::Undecided if !is_loopback(peer.ip()) && socket.state != State::Listening => {}
            _ => return Ok(()),
        }
        let peer = socket.own_form(peer)?;
        let own = socket.ends().local.filter(|_| socket.bound_by_client);
        let source = host_source(own.map(|own| own.ip()), peer);
        // A server answers by the way that the request came, and the host's own addresses need no
        // link at all.
        if source.is_some_and(|source| own.is_some() || source == peer.ip().to_canonical()) {
            socket.path = Path::Host;
            return Ok(());
        }
        let client = connections.client_for(core, socket.session, None)?;
        self.join(connections, key, client, Some(peer))
    }

    /// Resumes or ends the socket whose flow has come up or failed.
    pub fn connection_event(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        event: &ConnectionEvent,
    ) {
        let (ConnectionEvent::FlowUp(flow) | ConnectionEvent::FlowFailed(flow, _)) = event else {
            return;
        };
        let Some(&key) = self.flows.get(flow) else {
            return;
        };
        let before = self.table[key].path;
        match (self.follow_route(connections, key), before) {
            (Ok(()), Path::Waiting { .. }) => self.resume(core, connections, key),
            (Ok(()), _) => {}
            // Nothing has been sent, so a socket whose default connection did not start can try
            // again.
            (Err(cause), Path::Waiting { peer: Some(_), .. }) => {
                self.table[key].fail_waiting(core, &cause);
                self.leave(connections, key, Path::Undecided);
            }
            (Err(cause), _) => self.lose(core, connections, key, &cause),
        }
    }

    /// Confines a waiting socket if its link is up, and fails if its flow has.
    fn follow_route(&mut self, connections: &mut Connections, key: usize) -> Result<()> {
        let socket = &mut self.table[key];
        let Some(flow) = socket.path.flow() else {
            return Ok(());
        };
        // With no access point in the database, the host knows best which of its interfaces leads
        // to the peer.
        let host_leads_elsewhere = |addresses: &[LinkAddress]| match socket.path {
            Path::Waiting {
                peer: Some(peer), ..
            } if connections.only_observes() => host_source(None, peer).is_some_and(|source| {
                addresses.iter().all(|own| own.address != source) && has_carrier(source)
            }),
            _ => false,
        };
        match connections.route(flow) {
            Route::Starting => {}
            Route::Up(..) if !socket.path.is_waiting() => {}
            Route::Up(_, link) if !host_leads_elsewhere(&link.addresses) => {
                let confined = match socket.kind.protocol {
                    Protocol::Frame => frames::bind(&socket.inner, link.binding.interface_index),
                    _ => link.binding.apply(&socket.inner),
                };
                confined.context(format_args!("cannot bind the socket to {}", link.interface))?;
                socket.path = Path::Confined(flow);
                socket.describe(connections);
            }
            Route::Failed(cause) if !host_leads_elsewhere(&[]) => return Err(cause),
            Route::Up(..) | Route::Failed(_) => self.leave(connections, key, Path::Host),
        }
        Ok(())
    }

    /// Goes on with what was asked of the socket while its link was starting.
    fn resume(&mut self, core: &mut Core, connections: &mut Connections, key: usize) {
        let socket = &mut self.table[key];
        if let State::Connecting(call, address) = socket.state
            && !socket.path.is_waiting()
        {
            socket.state = State::Unconnected;
            if let Err(cause) = socket.connect(core, call, address) {
                core.fail(call, &cause);
                socket.fail_waiting(core, &cause);
            }
            socket.describe(connections);
        }
        socket.schedule(core);
    }

    fn lose(&mut self, core: &mut Core, connections: &mut Connections, key: usize, cause: &Error) {
        let socket = &mut self.table[key];
        let client = socket.session.number();
        let name = socket.name();
        log::debug!(target: "sequence", "sockets -> client {client}: {name} fails: {cause}");
        socket.terminate(core, cause);
        self.leave(connections, key, Path::Lost);
    }

    /// Takes a socket off its connection, if it is on one.
    pub(super) fn leave(&mut self, connections: &mut Connections, key: usize, next: Path) {
        if let Some(flow) = std::mem::replace(&mut self.table[key].path, next).flow() {
            self.flows.remove(&flow);
            connections.remove_flow(flow);
        }
    }
}

impl Socket {
    fn ends(&self) -> Ends {
        let remote = match self.state {
            State::Connecting(_, address) => Some(address),
            _ => self.peer_address(),
        };
        Ends {
            protocol: self.kind.name,
            local: self.local_address(),
            remote,
        }
    }

    /// Tells the connection layer the socket's addresses, after they may have changed.
    pub fn describe(&self, connections: &mut Connections) {
        if let Path::Confined(flow) = self.path {
            connections.set_ends(flow, self.ends());
        }
    }

    pub fn totals(&self) -> Totals {
        Totals {
            sent: self.output.sent,
            received: self.input.received,
        }
    }

    /// Notes what has moved since the totals were `before`, and tells the connection layer.
    pub fn account(&mut self, core: &Core, connections: &mut Connections, before: Totals) {
        let sent = self.output.sent - before.sent;
        let received = self.input.received - before.received;
        if sent == 0 && received == 0 {
            return;
        }
        self.is_bulk = sent + received >= BULK_BYTES;
        if let Path::Confined(flow) = self.path {
            connections.count(flow, sent, received, core.reactor.now());
            // A datagram socket gets its port with the first send.
            if before == Totals::default() {
                self.describe(connections);
            }
        }
    }
}
