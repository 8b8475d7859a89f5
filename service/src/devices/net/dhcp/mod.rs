//! The DHCPv4 client (RFC 2131): a state machine, its messages and its socket.

mod client;
mod conflict;
#[cfg(test)]
mod fuzz;
mod message;
mod socket;

use std::net::Ipv4Addr;
use std::time::Instant;

use client::{Action, Client};
use comms_protocol::{Context, Error, Result};
use conflict::AddressCheck;
use message::{Identity, Reply};
pub use message::{Lease, classful_prefix};
use socket::Transport;

use super::kernel::{Lifetimes, LinkState};
use super::sys;
use crate::base::reactor::{Interest, Reactor, Token};

/// A client at work on one interface. Its socket is open only while it waits for a server.
pub struct Dhcp {
    client: Client,
    identity: Identity,
    interface: LinkState,
    transport: Option<Transport>,
    check: Option<AddressCheck>,
    /// The hardware address that the lease came from: the server's, or that of the relay that leads to it.
    next_hop: [u8; 6],
    token: Token,
}

impl Dhcp {
    /// `previous` is an address to ask for again.
    pub fn new(
        interface: &LinkState,
        host_name: Option<String>,
        previous: Option<Ipv4Addr>,
        token: Token,
    ) -> Self {
        Self {
            client: Client::new(previous, sys::random, Instant::now()),
            identity: Identity {
                hardware_address: interface.hardware_address.unwrap_or_default(),
                host_name,
            },
            interface: interface.clone(),
            transport: None,
            check: None,
            next_hop: socket::BROADCAST,
            token,
        }
    }

    /// The lease, and when it began and ends.
    pub fn lease(&self) -> Option<(&Lease, Instant, Lifetimes)> {
        let held = self.client.held()?;
        let valid_until = held.expires();
        Some((
            &held.lease,
            held.since,
            Lifetimes {
                preferred_until: valid_until,
                valid_until,
            },
        ))
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.client
            .deadline()
            .into_iter()
            .chain(self.check.as_ref().and_then(|check| check.deadline))
            .min()
    }

    /// Why there is no lease yet.
    pub fn obstacle(&self) -> &'static str {
        self.client.obstacle()
    }

    /// Handles what has arrived and what is due. An error means that the lease is lost or cannot be had.
    pub fn drive(&mut self, reactor: &mut Reactor) -> Result<()> {
        let now = Instant::now();
        for left in (0..sys::PACKETS_PER_TURN).rev() {
            let Some((payload, sender)) = self.transport.as_ref().and_then(Transport::receive)
            else {
                break;
            };
            if let Some(reply) = Reply::parse(&payload, self.identity.hardware_address) {
                log::debug!(
                    "{}: {:?} from {}",
                    self.interface.name,
                    reply.answer,
                    reply.server
                );
                let is_first = self.client.held().is_none();
                let action = self.client.handle_reply(reply, now);
                if action == Some(Action::Bound) {
                    self.next_hop = sender;
                }
                if is_first && action == Some(Action::Bound) {
                    self.check = self.start_check(reactor);
                }
                self.act(reactor, action)?;
            }
            if left == 0 {
                reactor.again(self.token);
            }
        }
        let action = self.client.handle_time(now);
        self.act(reactor, action)
    }

    /// Looks for another host with a new lease's address. One that is found has the lease declined, and is returned.
    pub fn find_rival(
        &mut self,
        reactor: &mut Reactor,
        counts: impl Fn([u8; 6]) -> bool,
    ) -> Option<[u8; 6]> {
        // Routers and cellular modules may answer for every address.
        let rival = self
            .check
            .as_mut()?
            .drive(|host| host != self.next_hop && counts(host));
        reactor.close_off_loop(self.check.take_if(|check| check.deadline.is_none()));
        if rival.is_some() {
            let action = self.client.decline();
            self.take_leave(reactor, action);
        }
        rival
    }

    /// Ends the client. With `release` the server is told that the address is free.
    pub fn stop(mut self, reactor: &mut Reactor, release: bool) {
        let action = self.client.release().filter(|_| release);
        self.take_leave(reactor, action);
        reactor.close_off_loop(self.transport);
        reactor.close_off_loop(self.check);
    }

    fn take_leave(&mut self, reactor: &mut Reactor, action: Option<Action>) {
        if let Err(error) = self.act(reactor, action) {
            log::debug!("{}: cannot give the lease up: {error}", self.interface.name);
        }
    }

    /// `None` on an interface without ARP, or for want of a socket.
    fn start_check(&self, reactor: &Reactor) -> Option<AddressCheck> {
        let (hardware_address, address) = (
            self.interface.hardware_address?,
            self.client.held()?.lease.address,
        );
        let check = AddressCheck::start(self.interface.index, hardware_address, address).ok()?;
        // If this fails, answers are read at the next deadline.
        let _ = reactor.watch(&check, self.token, Interest::READABLE);
        Some(check)
    }

    fn act(&mut self, reactor: &mut Reactor, action: Option<Action>) -> Result<()> {
        match action {
            None => {}
            Some(Action::Bound) => reactor.close_off_loop(self.transport.take()),
            Some(Action::Lost(kind, why)) => return Err(Error::new(kind, why)),
            Some(Action::Send(request)) => {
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
                // A packet that cannot be sent is as good as lost on the way, and is sent again.
                let sent = self.open(reactor).and_then(|open| {
                    Ok(open.send(request.from, request.to, next_hop, &payload)?)
                });
                match sent {
                    Err(error) if self.transport.is_none() && self.client.held().is_none() => {
                        return Err(error);
                    }
                    Err(error) => log::debug!("{}: cannot send: {error}", self.interface.name),
                    Ok(()) => {}
                }
            }
        }
        Ok(())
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
}
