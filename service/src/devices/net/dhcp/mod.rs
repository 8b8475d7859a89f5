//! The DHCPv4 client (RFC 2131).
//!
//! `client` decides, `message` and `socket` carry, `conflict` checks a new address, and
//! `remembered` recalls the last lease. [`Dhcp`] joins them: call `drive` and then `check_address`
//! whenever its token is woken or its `deadline` passes.

mod client;
mod conflict;
#[cfg(test)]
mod fixtures;
#[cfg(test)]
mod fuzz;
mod message;
mod remembered;
mod socket;

use std::time::{Duration, Instant};

use client::{Action, Client, Held, Loss};
use comms_protocol::{Context, Error, Result, error};
use conflict::AddressCheck;
use message::{Identity, Reply, Request};
pub use message::{Lease, classful_prefix};
pub use remembered::{Remembered, Reuse, configure_alike};
use socket::Transport;

use super::kernel::LinkState;
use super::leases::LeaseStore;
use super::sockets::{PACKETS_PER_TURN, random};
use crate::base::reactor::{Interest, Reactor, Token};

/// RFC 2131, 3.1: a client that has declined an address waits this long, so that it cannot use up a
/// server's pool in a moment.
const PAUSE_AFTER_DECLINE: Duration = Duration::from_secs(10);

/// What DHCP has met with on an interface, over all the links that have run on it.
#[derive(Default)]
pub struct History {
    pub has_had_lease: bool,
    /// The last host that had our leased address, and when we declined that. If the next lease
    /// conflicts with the same host we keep it, since some hosts answer ARP for every address.
    last_conflict: Option<([u8; 6], Instant)>,
}

impl History {
    /// When a new client may send its first message.
    pub fn next_start(&self, now: Instant) -> Instant {
        match self.last_conflict {
            Some((_, declined)) => now.max(declined + PAUSE_AFTER_DECLINE),
            None => now,
        }
    }
}

/// A client at work on one interface. Its socket is open only while it waits for a server.
pub struct Dhcp {
    client: Client,
    identity: Identity,
    interface: LinkState,
    transport: Option<Transport>,
    check: Option<AddressCheck>,
    /// The hardware address that the lease came from: the server's, or that of the relay that leads
    /// to it.
    next_hop: [u8; 6],
    token: Token,
}

impl Dhcp {
    /// The first message is sent at `begin`.
    pub fn new(
        interface: &LinkState,
        host_name: Option<String>,
        remembered: Remembered,
        begin: Instant,
        token: Token,
    ) -> Self {
        Self {
            client: Client::new(remembered.start, random, begin),
            identity: Identity {
                hardware_address: interface.hardware_address.unwrap_or_default(),
                host_name,
            },
            interface: interface.clone(),
            transport: None,
            check: None,
            next_hop: remembered.next_hop.unwrap_or(socket::BROADCAST),
            token,
        }
    }

    /// The lease in use.
    pub fn held(&self) -> Option<&Held> {
        self.client.held()
    }

    pub fn deadline(&self) -> Option<Instant> {
        let check = self.check.as_ref().and_then(|check| check.deadline);
        [self.client.deadline(), check].into_iter().flatten().min()
    }

    /// Why there is no lease yet.
    pub fn obstacle(&self) -> &'static str {
        self.client.obstacle()
    }

    /// Has the next `drive` ask whether the lease still holds.
    pub fn reconfirm(&mut self) {
        self.client.reconfirm(Instant::now());
    }

    /// Handles what has arrived and what is due. An error means that the lease is lost or cannot be
    /// had.
    pub fn drive(&mut self, reactor: &mut Reactor, leases: &mut LeaseStore) -> Result<()> {
        let now = Instant::now();
        let had_lease = self.client.held().is_some();
        self.receive(reactor, leases, now)?;
        while let Some(action) = self.client.handle_time(now) {
            self.act(reactor, leases, action)?;
        }
        if !had_lease {
            self.check = self.start_check(reactor);
        }
        Ok(())
    }

    /// Goes on looking for another host with a new lease's address. If there is one, it declines
    /// the lease and fails. `is_ours` knows the hardware addresses of this host.
    pub fn check_address(
        &mut self,
        reactor: &mut Reactor,
        leases: &mut LeaseStore,
        history: &mut History,
        is_ours: impl Fn([u8; 6]) -> bool,
    ) -> Result<()> {
        let Some(check) = &mut self.check else {
            return Ok(());
        };
        let address = check.address;
        let last_conflict = history.last_conflict.map(|(host, _)| host);
        // Routers and cellular modules may answer for every address.
        let conflict = check
            .drive(|host| host != self.next_hop && Some(host) != last_conflict && !is_ours(host));
        if check.deadline.is_none() {
            reactor.close_off_loop(self.check.take());
        }
        let Some(host) = conflict else {
            return Ok(());
        };
        history.last_conflict = Some((host, Instant::now()));
        history.has_had_lease = false;
        leases.forget(reactor, &self.interface.name);
        if let Some(decline) = self.client.decline() {
            self.send_last(reactor, &decline);
        }
        let host = host.map(|byte| format!("{byte:02x}")).join(":");
        Err(error!(
            InUse,
            "the leased address {address} is in use by {host}"
        ))
    }

    /// Tells the server that the address is free. A link that has seemed dead keeps its lease
    /// instead, since it will be tried again and its server may be away by then.
    pub fn release(&mut self, reactor: &mut Reactor, leases: &mut LeaseStore) {
        if !self.client.was_in_doubt()
            && let Some(release) = self.client.release()
        {
            leases.released(&self.interface.name);
            self.send_last(reactor, &release);
        }
    }

    pub fn stop(self, reactor: &mut Reactor) {
        reactor.close_off_loop(self.transport);
        reactor.close_off_loop(self.check);
    }

    fn receive(
        &mut self,
        reactor: &mut Reactor,
        leases: &mut LeaseStore,
        now: Instant,
    ) -> Result<()> {
        for _ in 0..PACKETS_PER_TURN {
            let Some((payload, sender)) = self.transport.as_ref().and_then(Transport::receive)
            else {
                return Ok(());
            };
            let Some(reply) = Reply::parse_for(&payload, self.identity.hardware_address) else {
                continue;
            };
            let name = &self.interface.name;
            log::debug!("{name}: {:?} from {}", reply.answer, reply.server);
            let Some(action) = self.client.handle_reply(reply, now) else {
                continue;
            };
            // A lease that replaces the one in use is for the link's next start.
            if matches!(action, Action::Bound | Action::Lost(Loss::Replaced)) {
                self.next_hop = sender;
                leases.granted(
                    reactor,
                    name,
                    &payload,
                    Some(sender),
                    self.client.began().elapsed(),
                );
            }
            self.act(reactor, leases, action)?;
        }
        reactor.again(self.token);
        Ok(())
    }

    fn act(
        &mut self,
        reactor: &mut Reactor,
        leases: &mut LeaseStore,
        action: Action,
    ) -> Result<()> {
        let name = &self.interface.name;
        match action {
            Action::Bound => reactor.close_off_loop(self.transport.take()),
            Action::UseKept => {
                log::info!("{name}: no DHCP server has answered, so its last lease is in use")
            }
            Action::ForgetKept => leases.forget(reactor, name),
            Action::Lost(Loss::Expired) => return Err(error!(TimedOut, "the DHCP lease expired")),
            Action::Lost(Loss::Withdrawn) => {
                leases.forget(reactor, name);
                return Err(error!(Disconnected, "the DHCP server withdrew the lease"));
            }
            Action::Lost(Loss::Replaced) => {
                return Err(error!(Disconnected, "the DHCP server changed the address"));
            }
            Action::Send(request) => match self.send(reactor, &request) {
                Err(error) if self.transport.is_none() && self.client.held().is_none() => {
                    return Err(error);
                }
                // A packet that cannot be sent is as good as lost on the way, and is sent again.
                Err(error) => log::debug!("{}: cannot send: {error}", self.interface.name),
                Ok(()) => {}
            },
        }
        Ok(())
    }

    /// Sends a message that ends the client, and that gets no answer.
    fn send_last(&mut self, reactor: &Reactor, request: &Request) {
        if let Err(error) = self.send(reactor, request) {
            log::debug!("{}: cannot give the lease up: {error}", self.interface.name);
        }
    }

    fn send(&mut self, reactor: &Reactor, request: &Request) -> Result<()> {
        log::debug!(
            "{}: {:?} to {}",
            self.interface.name,
            request.kind,
            request.to
        );
        let next_hop = if request.to.is_broadcast() {
            socket::BROADCAST
        } else {
            self.next_hop
        };
        let payload = request.encode(&self.identity);
        self.open(reactor)?
            .send(request.from, request.to, next_hop, &payload)
            .map_err(Error::from)
    }

    fn open(&mut self, reactor: &Reactor) -> Result<&Transport> {
        let transport = match self.transport.take() {
            Some(transport) => transport,
            None => {
                let transport = Transport::open(self.interface.index)
                    .context("open a DHCP socket (CAP_NET_RAW)")?;
                reactor.watch(&transport, self.token, Interest::READABLE)?;
                transport
            }
        };
        Ok(self.transport.insert(transport))
    }

    /// `None` without a lease, on an interface without ARP, or for want of a socket.
    fn start_check(&self, reactor: &Reactor) -> Option<AddressCheck> {
        let address = self.client.held()?.lease.address;
        let hardware_address = self.interface.hardware_address?;
        let check = AddressCheck::start(self.interface.index, hardware_address, address).ok()?;
        // If this fails, answers are read at the next deadline.
        let _ = reactor.watch(&check, self.token, Interest::READABLE);
        Some(check)
    }
}
