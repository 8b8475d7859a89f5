//! What the host's TCP connections say about a link, whichever programs they belong to.
//!
//! Listing them is slow, so the machine asks only when a decision hangs on it: before it gives up
//! on a link, takes an idle one down, or cuts off the connections that a fail-back left behind.

use std::net::IpAddr;
use std::time::Duration;

use crate::connections::catalogue::ProbePolicy;
use crate::devices::net::Link;
use crate::devices::net::tcp_survey::TcpConnection;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TcpUsage {
    /// How long ago a distant peer was last heard from.
    pub heard_ago: Option<Duration>,
    /// How long ago an inbound session last carried data.
    pub inbound_data_ago: Option<Duration>,
    /// Whether a program that follows the system's routes has a connection out through the gateway.
    pub has_outgoing: bool,
    /// Whether some connection is open and has had all that it sent acknowledged in time.
    pub has_unharmed: bool,
    /// Whether some connection is waiting in vain for a distant peer to acknowledge it.
    pub has_unanswered: bool,
}

impl TcpUsage {
    /// Sums up those of `connections` that use the link's addresses.
    pub fn of(link: &Link, probe: Option<&ProbePolicy>, connections: &[TcpConnection]) -> Self {
        let is_own = |address: IpAddr| link.addresses.iter().any(|own| own.address == address);
        let mut usage = Self::default();
        for connection in connections {
            if !is_own(connection.local) || is_own(connection.peer) {
                continue;
            }
            // Probes are bound to the device, and a handshake among them says nothing new.
            let is_handshake = connection.heard_ago.is_none();
            if is_handshake && connection.is_bound_to_device {
                continue;
            }
            usage.has_unharmed |= !is_handshake && !connection.is_retransmitting;
            if proves_link(link, probe, connection.peer) {
                usage.heard_ago = shortest(usage.heard_ago, connection.heard_ago);
                usage.has_unanswered |= connection.is_retransmitting;
            }
            if connection.is_inbound {
                usage.inbound_data_ago = shortest(usage.inbound_data_ago, connection.data_ago);
            } else if !connection.is_bound_to_device && !link.is_on_link(connection.peer) {
                usage.has_outgoing = true;
            }
        }
        usage
    }
}

/// Whether hearing from `peer` shows as much as an answer to the link's probe would.
///
/// A neighbour says nothing of the way out. Nor does a private address, which may be a container or
/// another part of the site, unless the probe itself asks no further than that.
pub fn proves_link(link: &Link, probe: Option<&ProbePolicy>, peer: IpAddr) -> bool {
    let asks_private_host = probe.is_some_and(|policy| policy.addresses().any(is_private));
    !link.is_on_link(peer) && (asks_private_host || !is_private(peer))
}

fn is_private(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(v4) => v4.is_private() || v4.is_link_local(),
        IpAddr::V6(v6) => v6.is_unique_local() || v6.is_unicast_link_local(),
    }
}

fn shortest(a: Option<Duration>, b: Option<Duration>) -> Option<Duration> {
    [a, b].into_iter().flatten().min()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::devices::net::LinkAddress;

    const SECOND: Duration = Duration::from_secs(1);

    fn usage(local: [u8; 4], peer: [u8; 4], is_inbound: bool) -> TcpUsage {
        let link = Link {
            addresses: vec![LinkAddress {
                address: [10, 0, 0, 2].into(),
                prefix: 24,
            }],
            ..Link::default()
        };
        let connection = TcpConnection {
            local: local.into(),
            peer: peer.into(),
            is_inbound,
            is_bound_to_device: false,
            is_retransmitting: false,
            heard_ago: Some(SECOND),
            data_ago: Some(SECOND),
        };
        TcpUsage::of(&link, None, &[connection])
    }

    #[test]
    fn only_a_distant_peer_shows_that_the_link_leads_anywhere() {
        let heard = |peer| usage([10, 0, 0, 2], peer, false).heard_ago;
        assert_eq!(heard([192, 0, 2, 7]), Some(SECOND));
        assert_eq!(heard([10, 0, 0, 9]), None, "a neighbour");
        assert_eq!(heard([172, 17, 0, 2]), None, "a container");
    }

    #[test]
    fn a_session_from_a_neighbour_counts_but_not_one_from_this_host_or_on_another_link() {
        let inbound = |local, peer| usage(local, peer, true).inbound_data_ago;
        assert_eq!(inbound([10, 0, 0, 2], [10, 0, 0, 9]), Some(SECOND));
        assert_eq!(inbound([10, 0, 0, 2], [10, 0, 0, 2]), None);
        assert_eq!(inbound([10, 0, 1, 2], [192, 0, 2, 7]), None);
    }
}
