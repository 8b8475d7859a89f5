//! Ends the traffic that ordinary programs have on a link, so that they start again on the next.
//!
//! A socket keeps its source address for life, and a translated flow keeps its translation. After a
//! move both would stall until they time out. This blocks, so it is for use off the loop.

use std::collections::{HashMap, HashSet};
use std::io;
use std::net::IpAddr;

use super::kernel::conntrack::{self, TrackedFlow};
use super::kernel::{Netlink, NextHop, diag, wireguard};
use super::link::Link;

/// Which of a link's traffic is to end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abort {
    /// All of it, since the link does not work.
    Lost,
    /// What began here or behind us, since a better link is back. Sessions that others opened stay.
    Outgoing,
}

/// Aborts the sockets and forgets the tracked flows of `link`, and moves tunnels off it. The routes
/// must have moved already.
pub fn abort_traffic(link: &Link, abort: Abort) {
    let name = &link.interface;
    let mut old = match OldLink::new(link, abort) {
        Ok(old) => old,
        Err(error) => return log::warn!("{name}: cannot look for connections to move: {error}"),
    };
    match old.abort_sockets() {
        Ok(0) => {}
        Ok(count) => log::info!("{name}: aborted {count} sockets of other programs"),
        Err(error) => log::warn!(
            "{name}: other programs' sockets will stall, since they cannot be aborted \
             (this needs CONFIG_INET_DIAG_DESTROY and CAP_NET_ADMIN): {error}"
        ),
    }
    match old.move_tunnels() {
        Ok(count) => log::debug!("{name}: told {count} WireGuard tunnels of the move"),
        Err(error) => log::warn!("{name}: cannot tell WireGuard of the move: {error}"),
    }
    match old.forget_flows() {
        Ok(count) => log::debug!("{name}: deleted {count} tracked flows"),
        // Many devices have no connection tracking.
        Err(error) => log::debug!("{name}: cannot clear connection tracking: {error}"),
    }
}

/// The link that the system has moved away from.
struct OldLink<'a> {
    link: &'a Link,
    abort: Abort,
    kernel: Netlink,
    /// The addresses that its interface still has.
    remaining: Vec<IpAddr>,
    /// The answers of [`should_move`](Self::should_move), by local and remote address.
    decided: HashMap<(IpAddr, IpAddr), bool>,
}

impl<'a> OldLink<'a> {
    fn new(link: &'a Link, abort: Abort) -> io::Result<Self> {
        let mut kernel = Netlink::open(0)?;
        let remaining = kernel
            .addresses()?
            .iter()
            .filter(|address| address.interface == link.binding.interface_index)
            .map(|address| address.local.address)
            .collect();
        Ok(Self {
            link,
            abort,
            kernel,
            remaining,
            decided: HashMap::new(),
        })
    }

    fn abort_sockets(&mut self) -> io::Result<usize> {
        let mut sockets = diag::list()?;
        let served_ports: HashSet<_> = sockets
            .iter()
            .filter(|socket| socket.peer().is_none())
            .map(|socket| (socket.protocol, socket.local().port()))
            .collect();
        sockets.retain(|socket| {
            let local = socket.local();
            let Some(peer) = socket.peer() else {
                return false;
            };
            let is_inbound = served_ports.contains(&(socket.protocol, local.port()));
            // Whoever bound a socket to an interface has chosen its link.
            if socket.is_bound_to_interface() || (is_inbound && self.abort == Abort::Outgoing) {
                return false;
            }
            self.link.has_address(local.ip()) && self.should_move(local.ip(), peer.ip())
        });
        diag::abort(&sockets)?;
        Ok(sockets.len())
    }

    fn move_tunnels(&mut self) -> io::Result<usize> {
        let interfaces = self.kernel.links()?;
        let tunnels: Vec<_> = interfaces
            .iter()
            .filter(|interface| interface.tunnel)
            .map(|interface| interface.index)
            .collect();
        wireguard::forget_sources(&tunnels)
    }

    fn forget_flows(&mut self) -> io::Result<usize> {
        let mut flows = conntrack::list(|flow| self.ends_of(flow).is_some())?;
        flows.retain(|flow| {
            self.ends_of(flow)
                .is_some_and(|(local, peer)| self.should_move(local, peer))
        });
        conntrack::delete(&flows)?;
        Ok(flows.len())
    }

    /// The link's address and the peer's, if the flow is one to forget.
    fn ends_of(&self, flow: &TrackedFlow) -> Option<(IpAddr, IpAddr)> {
        let TrackedFlow {
            original, reply, ..
        } = flow;
        let is_lost = self.abort == Abort::Lost;
        let is_translated = original.source != reply.destination;
        if self.link.has_address(reply.destination) && (is_lost || is_translated) {
            Some((reply.destination, reply.source))
        } else if self.link.has_address(original.destination) && is_lost {
            Some((original.destination, original.source))
        } else {
            None
        }
    }

    /// Whether traffic between two addresses is tied to the old link and would do better to start
    /// again.
    fn should_move(&mut self, local: IpAddr, peer: IpAddr) -> bool {
        if let Some(&decided) = self.decided.get(&(local, peer)) {
            return decided;
        }
        let old = NextHop::Interface(self.link.binding.interface_index);
        let has_somewhere_to_go = match self.kernel.next_hop(peer, None) {
            NextHop::ThisHost => false,
            // The program may try another address of its peer, or the other IP version.
            NextHop::Nowhere => self.abort == Abort::Lost,
            next => next != old,
        };
        // While the address remains, neighbours and containers are reached as before.
        let is_unaffected = self.remaining.contains(&local)
            && (self.link.is_on_link(peer)
                || ![old, NextHop::Nowhere].contains(&self.kernel.next_hop(peer, Some(local))));
        let moves = has_somewhere_to_go && !is_unaffected;
        self.decided.insert((local, peer), moves);
        moves
    }
}
