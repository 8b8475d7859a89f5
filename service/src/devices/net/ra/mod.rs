//! IPv6 configuration from router advertisements (RFC 4861, 4862, 8106).
//!
//! The kernel can do this too, but it puts what it learns in the main table, where it would change
//! the host's default route, and it leaves the DNS servers to others. Call `drive` whenever the
//! token is woken or the `deadline` passes, and then read `learnt`.

#[cfg(test)]
mod fuzz;
mod learnt;
mod message;
mod recent;

use std::net::{Ipv6Addr, SocketAddrV6};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use comms_protocol::{Context, Result};
pub use learnt::{ADDRESS_PREFIX, Learnt, MAX_ROUTERS};
use message::Advertisement;
pub use message::is_unicast;
use recent::Recent;
use smoltcp::wire::{IPV6_LINK_LOCAL_ALL_ROUTERS, Icmpv6Message};
use socket2::{Domain, Protocol, Socket, Type};

use super::kernel::LinkState;
use super::sockets::{PACKETS_PER_TURN, bound_socket};
use super::sysctl::{self, Sysctl};
use crate::base::reactor::{Interest, Reactor, Token};
use crate::base::sys::packet::{Field, accept_only};
use crate::base::sys::transfer;

/// RFC 4861's number and pace.
const SOLICITATIONS: u8 = 3;
const SOLICITATION_INTERVAL: Duration = Duration::from_secs(4);
/// Only a packet from this very link can arrive with the highest hop limit.
const ON_LINK_HOPS: u32 = 255;

const MESSAGE_TYPE: Field = Field::Byte(0);
const HOP_LIMIT: Field = Field::HeaderByte(7);

/// Listens to the routers on one interface.
pub struct RouterDiscovery {
    pub learnt: Learnt,
    recent: Recent,
    /// The advertised values that have been handed out to be set.
    sysctls: Vec<(Sysctl, i32)>,
    socket: Socket,
    interface: LinkState,
    solicitations_left: u8,
    next_solicitation: Option<Instant>,
    token: Token,
}

impl RouterDiscovery {
    /// The interface's link-local address must be ready: solicitations come from it, and new
    /// addresses copy it. What is heard is written to `note`.
    pub fn start(
        reactor: &Reactor,
        interface: &LinkState,
        link_local: Ipv6Addr,
        note: PathBuf,
        token: Token,
    ) -> Result<Self> {
        let socket = bound_socket(
            interface.index,
            Domain::IPV6,
            Type::RAW,
            Some(Protocol::ICMPV6),
        )
        .context("open a socket for router advertisements (CAP_NET_RAW)")?;
        let kind = (MESSAGE_TYPE, u8::from(Icmpv6Message::RouterAdvert).into());
        accept_only(&socket, &[kind, (HOP_LIMIT, ON_LINK_HOPS)])?;
        socket.set_multicast_hops_v6(ON_LINK_HOPS)?;
        socket.set_multicast_loop_v6(false)?;
        reactor.watch(&socket, token, Interest::READABLE)?;
        Ok(Self {
            learnt: Learnt::new(link_local),
            recent: Recent::new(note),
            sysctls: Vec::new(),
            socket,
            interface: interface.clone(),
            solicitations_left: SOLICITATIONS,
            next_solicitation: Some(Instant::now()),
            token,
        })
    }

    /// Learns again what an earlier run of the service heard.
    pub fn recall(&mut self) {
        for heard in self.recent.load() {
            if let Some(advertisement) = Advertisement::parse(&heard.message)
                && let Some(when) = heard.when()
            {
                self.learnt
                    .handle_advertisement(heard.router, advertisement, when);
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        [self.next_solicitation, self.learnt.deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Handles what has arrived and what is due.
    pub fn drive(&mut self, reactor: &mut Reactor) {
        let now = Instant::now();
        self.receive(reactor, now);
        self.recent.save();
        self.learnt.expire(now);
        if self.next_solicitation.is_some_and(|due| due <= now) {
            self.solicit(now);
        }
    }

    /// The interface's sysctls for which routers have advertised new values since the last call.
    pub fn take_changed_sysctls(&mut self) -> Vec<(Sysctl, i32)> {
        let advertised = [
            (sysctl::HOP_LIMIT, self.learnt.hop_limit.map(u32::from)),
            (sysctl::REACHABLE_TIME, self.learnt.reachable_time),
            (sysctl::RETRANSMIT_TIME, self.learnt.retransmit_time),
        ];
        let mut wanted: Vec<_> = advertised
            .into_iter()
            .filter_map(|(sysctl, value)| Some((sysctl, value? as i32)))
            .collect();
        let before = std::mem::replace(&mut self.sysctls, wanted.clone());
        wanted.retain(|setting| !before.contains(setting));
        wanted
    }

    fn receive(&mut self, reactor: &mut Reactor, now: Instant) {
        let mut buffer = [0; 2048];
        for _ in 0..PACKETS_PER_TURN {
            let Ok((length, sender)) = transfer::receive_from(&self.socket, &mut buffer) else {
                return;
            };
            let message = &buffer[..length];
            if let Some(router) = sender.as_socket_ipv6().map(|sender| *sender.ip())
                && router.is_unicast_link_local()
                && let Some(advertisement) = Advertisement::parse(message)
            {
                log::trace!("{}: {advertisement:?} from {router}", self.interface.name);
                if advertisement.router_lifetime != 0 {
                    self.next_solicitation = None;
                }
                self.learnt.handle_advertisement(router, advertisement, now);
                self.recent.push(router, message);
            }
        }
        reactor.again(self.token);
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
