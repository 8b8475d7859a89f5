//! IPv6 configuration from router advertisements (RFC 4861, 4862, 8106).
//!
//! The kernel can do this too, but it puts what it learns in the main table, where it would change the host's
//! default route, and it leaves the DNS servers to others.

#[cfg(test)]
mod fuzz;
mod learnt;
mod message;

use std::net::{Ipv6Addr, SocketAddrV6};
use std::time::{Duration, Instant};

use comms_protocol::{Context, Result};
pub use learnt::Learnt;
use message::Advertisement;
use smoltcp::wire::{IPV6_LINK_LOCAL_ALL_ROUTERS, Icmpv6Message};
use socket2::{Domain, Protocol, Socket, Type};

use super::kernel::LinkState;
use super::sys::{self, Field};
use crate::base::reactor::{Interest, Reactor, Token};

const SOLICITATIONS: u8 = 3;
const SOLICITATION_INTERVAL: Duration = Duration::from_secs(4);
/// Only a packet from this very link can arrive with the highest hop limit.
const ON_LINK_HOPS: u32 = 255;

/// Listens to the routers on one interface.
pub struct RouterDiscovery {
    pub learnt: Learnt,
    socket: Socket,
    interface: LinkState,
    solicitations_left: u8,
    next_solicitation: Option<Instant>,
    token: Token,
}

impl RouterDiscovery {
    /// The interface's link-local address must be ready: solicitations come from it, and new addresses copy it.
    pub fn start(
        reactor: &Reactor,
        interface: &LinkState,
        link_local: Ipv6Addr,
        token: Token,
    ) -> Result<Self> {
        let socket = sys::bound_socket(
            interface.index,
            Domain::IPV6,
            Type::RAW,
            Some(Protocol::ICMPV6),
        )
        .context("open a socket for router advertisements (CAP_NET_RAW)")?;
        let kind = (Field::Byte(0), u8::from(Icmpv6Message::RouterAdvert).into());
        sys::accept_only(&socket, &[kind, (Field::HeaderByte(7), ON_LINK_HOPS)])?;
        socket.set_multicast_hops_v6(ON_LINK_HOPS)?;
        socket.set_multicast_loop_v6(false)?;
        reactor.watch(&socket, token, Interest::READABLE)?;
        Ok(Self {
            learnt: Learnt::new(link_local),
            socket,
            interface: interface.clone(),
            solicitations_left: SOLICITATIONS,
            next_solicitation: Some(Instant::now()),
            token,
        })
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.next_solicitation
            .into_iter()
            .chain(self.learnt.deadline())
            .min()
    }

    /// Handles what has arrived and what is due.
    pub fn drive(&mut self, reactor: &mut Reactor) {
        let now = Instant::now();
        let mut packet = [0; 2048];
        for left in (0..sys::PACKETS_PER_TURN).rev() {
            let Ok((length, sender)) = sys::receive_from(&self.socket, &mut packet) else {
                break;
            };
            let router = sender
                .as_socket_ipv6()
                .map(|sender| *sender.ip())
                .filter(Ipv6Addr::is_unicast_link_local);
            if let Some((router, advertisement)) =
                router.zip(Advertisement::parse(&packet[..length]))
            {
                log::trace!("{}: {advertisement:?} from {router}", self.interface.name);
                self.next_solicitation
                    .take_if(|_| advertisement.router_lifetime != 0);
                self.learnt.handle_advertisement(router, advertisement, now);
            }
            if left == 0 {
                reactor.again(self.token);
            }
        }
        self.learnt.expire(now);
        if self.next_solicitation.is_some_and(|due| due <= now) {
            self.solicit(now);
        }
    }

    fn solicit(&mut self, now: Instant) {
        self.solicitations_left -= 1;
        self.next_solicitation = (self.solicitations_left > 0).then(|| now + SOLICITATION_INTERVAL);
        let routers = SocketAddrV6::new(IPV6_LINK_LOCAL_ALL_ROUTERS, 0, 0, self.interface.index);
        if let Err(error) = self.socket.send_to(
            &message::solicitation(self.interface.hardware_address),
            &routers.into(),
        ) {
            log::debug!("{}: cannot solicit routers: {error}", self.interface.name);
        }
    }
}
