//! Fuzz targets for a DHCP server's replies, and for the file of leases.

use super::fixtures::{ack, reply};
use super::message::{Answer, Reply};
use crate::base::hex::to_hex;
use crate::devices::net::leases::Record;
use crate::devices::net::{MAX_DNS_SERVERS, domains};

/// The offered address, then the options. A lease must be one that the kernel and `resolv.conf` can
/// take.
#[test]
fn dhcp() {
    let seed = b"\xc0\0\x02\x09\x35\x01\x05\x36\x04\xc0\0\x02\x01\x33\x04\0\0\0\x50\
                 \x01\x04\xff\xff\xff\0\x3a\x04\0\0\0\x09\x03\x04\xc0\0\x02\x01\
                 \x06\x04\xc0\0\x02\x35\x1a\x02\x05\xdc\x0f\x03lab\x77\x09\x03lab\0\x01a\xc0\0\
                 \x79\x06\x08\x0a\xc0\0\x02\x02\xff";
    comms_fuzz::run(&[seed], b"\x3b\x04 \x34\x01\x03 \x2a\x04", |input| {
        Reply::parse(input);
        let (address, options) = input.split_first_chunk()?;
        let Answer::Ack(lease) = Reply::parse(&reply(*address, options))?.answer else {
            return None;
        };
        assert!((1..=32).contains(&lease.prefix));
        assert!(!lease.address.is_loopback());
        assert!(!lease.address.is_multicast());
        if let Some(term) = lease.term {
            assert!(!term.renew.is_zero());
            assert!(term.renew <= term.rebind);
            assert!(term.rebind < term.expire);
        }
        assert!(lease.routes.iter().all(|route| route.prefix <= 32));
        assert!(lease.dns_servers.len() <= MAX_DNS_SERVERS);
        assert!(lease.search_domains.len() <= domains::MAX_DOMAINS);
        assert!(
            lease
                .search_domains
                .iter()
                .all(|name| domains::is_plain(name))
        );
        Some(())
    });
}

/// A line that can be read is written so that it reads the same.
#[test]
fn lease_records() {
    let ack = to_hex(ack([192, 0, 2, 9], &[]));
    let seed = format!("eth0 boot=b uptime=1500 via=020000000001 ack={ack}");
    comms_fuzz::run(&[seed], " released=yes clock=1700000000", |input| {
        let record = Record::parse(&String::from_utf8_lossy(input))?;
        assert_eq!(Record::parse(&record.to_string()), Some(record));
        Some(())
    });
}
