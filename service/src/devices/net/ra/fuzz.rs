//! A fuzz target for router advertisements.

use std::net::Ipv6Addr;
use std::time::Instant;

use super::learnt::Learnt;
use super::message::Advertisement;
use crate::devices::net::domains;

/// What is learnt must be something that the kernel and `resolv.conf` can take, and must expire in
/// order.
#[test]
fn router_advertisements() {
    let seeds = [
        b"\x86\0\0\0\x40\x18\0\x5a\0\0\0\0\0\0\0\0\x05\x01\0\0\0\0\x05\x78\
                   \x03\x04\x40\xc0\0\0\0\x63\0\0\0\x09\0\0\0\0\
                   \x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\0\
                   \x19\x03\0\0\0\0\0\x07\xfe\x80\0\0\0\0\0\0\0\0\0\0\0\0\0\x01\
                   \x1f\x02\0\0\0\0\0\x08\x03lab\0\0\0\0",
    ];
    let address = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
    let start = Instant::now();
    comms_fuzz::run(&seeds, b"\xff\xff\xff\xff", |input| {
        let advertisement = Advertisement::parse(input)?;
        let mut learnt = Learnt::new(address);
        let mut now = start;
        assert!(
            advertisement
                .search_domains
                .iter()
                .all(|(name, _)| domains::is_plain(name))
        );
        learnt.handle_advertisement(address, advertisement, now);
        for (network, length) in learnt.on_link() {
            assert!(!network.is_multicast());
            assert!((1..=128).contains(length));
        }
        for (address, life) in learnt.addresses() {
            assert!(!address.is_multicast());
            assert!(life.valid_until.is_none_or(|valid| {
                life.preferred_until
                    .is_some_and(|preferred| preferred <= valid)
            }));
        }
        while let Some(deadline) = learnt.deadline() {
            assert!(deadline > now);
            now = deadline;
            learnt.expire(now);
        }
        Some(())
    });
}
