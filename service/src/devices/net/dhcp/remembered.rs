//! What a DHCP client makes of the last lease on its interface.

use std::net::Ipv4Addr;

use comms_protocol::sort;

use super::client::{Held, Start};
use super::message::{Answer, Reply};
use crate::devices::net::kernel::LinkState;
use crate::devices::net::leases::{LeaseStore, Record};

/// How far an interface's last lease can be relied on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reuse {
    /// An earlier run left this address on the interface, and it is carrying traffic.
    InPlace(Ipv4Addr),
    /// It holds until it expires or a server refuses it.
    Lease,
    /// It has ended, but its address may be asked for.
    AddressOnly,
}

/// What a client starts from.
pub struct Remembered {
    pub start: Start,
    /// The hardware address that the lease came from.
    pub next_hop: Option<[u8; 6]>,
}

impl Remembered {
    pub fn of(leases: &LeaseStore, interface: &LinkState, reuse: Reuse) -> Self {
        let record = leases.last(&interface.name);
        let held = record.and_then(|record| held(record, interface));
        let released = record.is_some_and(|record| record.released);
        let start = match (reuse, held) {
            (Reuse::InPlace(address), Some(held)) if held.lease.address == address => {
                Start::InUse(held)
            }
            (Reuse::InPlace(address), _) => Start::Confirm(address),
            (Reuse::Lease, Some(held)) if !released => Start::Kept(held),
            (_, held) => Start::Search(held.map(|held| held.lease.address)),
        };
        Self {
            start,
            next_hop: record.and_then(|record| record.next_hop),
        }
    }
}

/// The lease in a record, expired or not, if it was granted to this hardware.
fn held(record: &Record, interface: &LinkState) -> Option<Held> {
    let reply = Reply::parse_for(
        &record.message,
        interface.hardware_address.unwrap_or_default(),
    )?;
    let Answer::Ack(lease) = reply.answer else {
        return None;
    };
    Some(Held {
        lease,
        since: record.began()?,
        server: reply.server,
    })
}

/// Whether two DHCPACKs would configure a link alike. Their times are left out, and so is the order
/// of their servers, which some DHCP servers rotate.
pub fn configure_alike(one: &[u8], other: &[u8]) -> bool {
    let essence = |message| {
        let reply = Reply::parse(message)?;
        let Answer::Ack(mut lease) = reply.answer else {
            return None;
        };
        lease.term = None;
        sort::ascending(&mut lease.dns_servers);
        sort::ascending(&mut lease.ntp_servers);
        Some((reply.client, lease))
    };
    essence(one).is_some() && essence(one) == essence(other)
}

#[cfg(test)]
mod tests {
    use super::super::fixtures::ack;
    use super::*;

    fn alike(one: &[u8], other: &[u8]) -> bool {
        configure_alike(&ack([192, 0, 2, 9], one), &ack([192, 0, 2, 9], other))
    }

    #[test]
    fn a_renewal_configures_alike_and_a_new_router_does_not() {
        let first = [6, 8, 192, 0, 2, 1, 192, 0, 2, 2];
        let renewed = [6, 8, 192, 0, 2, 2, 192, 0, 2, 1, 51, 4, 0, 0, 0, 70];
        assert!(alike(&first, &renewed));
        assert!(!alike(&[], &[3, 4, 192, 0, 2, 1]));
    }

    #[test]
    fn a_message_that_is_cut_is_like_no_other() {
        let whole = ack([192, 0, 2, 9], &[]);
        let cut = &whole[..whole.len() - 2];
        assert!(!configure_alike(cut, cut));
    }
}
