//! A fuzz target for a DHCP server's replies.

use super::message::{Answer, Reply};
use crate::devices::net::{MAX_DNS_SERVERS, domains};

const HARDWARE_ADDRESS: [u8; 6] = [2, 0, 0, 0, 0, 7];

/// The offered address, then the options. A lease must be one that the kernel and `resolv.conf` can take.
#[test]
fn dhcp() {
    let seeds =
        [b"\xc0\0\x02\x09\x35\x01\x05\x36\x04\xc0\0\x02\x01\x33\x04\0\0\0\x50\x01\x04\xff\xff\xff\0\x3a\x04\0\0\0\x09\
                   \x03\x04\xc0\0\x02\x01\x06\x04\xc0\0\x02\x35\x1a\x02\x05\xdc\x0f\x03lab\x77\x09\x03lab\0\x01a\xc0\0\
                   \x79\x06\x08\x0a\xc0\0\x02\x02\xff"];
    comms_fuzz::run(&seeds, b"\x3b\x04 \x34\x01\x03", |input| {
        let (address, options) = input.split_at_checked(4)?;
        let header: [&[u8]; 7] = [
            &[2, 1, 6],
            &[0; 13],
            address,
            &[0; 8],
            &HARDWARE_ADDRESS,
            &[0; 202],
            &[99, 130, 83, 99],
        ];
        Reply::parse(input, HARDWARE_ADDRESS);
        let reply = Reply::parse(&[&header.concat(), options].concat(), HARDWARE_ADDRESS)?;
        let Answer::Ack(lease) = reply.answer else {
            return None;
        };
        assert!(
            (1..=32).contains(&lease.prefix)
                && !lease.address.is_loopback()
                && !lease.address.is_multicast()
        );
        assert!(lease.term.is_none_or(|term| !term.renew.is_zero()
            && term.renew <= term.rebind
            && term.rebind < term.expire));
        assert!(lease.routes.iter().all(|route| route.prefix <= 32));
        assert!(
            lease.dns_servers.len() <= MAX_DNS_SERVERS
                && lease.search_domains.len() <= domains::MAX_DOMAINS
        );
        assert!(
            lease
                .search_domains
                .iter()
                .all(|name| domains::is_plain(name))
        );
        Some(())
    });
}
