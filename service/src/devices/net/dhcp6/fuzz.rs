//! A fuzz target for DHCPv6 answers.

use std::time::Instant;

use super::client::{Client, Mode, Start};
use super::message::Answer;
use crate::devices::net::domains;

/// What is granted must be something that the kernel and `resolv.conf` can take, and must not make
/// the client send without pause.
#[test]
fn dhcpv6() {
    let seeds = [b"\x07\0\0\0\0\x01\0\x01a\0\x02\0\x01b\0\x0e\0\0\
                   \0\x03\0\x28\0\0\0\x01\0\0\0\x09\0\0\0\x10\
                   \0\x05\0\x18\x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\x07\0\0\0\x20\0\0\0\x40\
                   \0\x17\0\x10\x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\x01\0\x18\0\x05\x03lab\0"];
    comms_fuzz::run(&seeds, b"\xff\xff\xff\xff", |input| {
        let answer = Answer::parse(input)?;
        assert!(
            answer
                .search_domains
                .iter()
                .all(|name| domains::is_plain(name))
        );
        for leased in &answer.addresses {
            assert!(!leased.address.is_multicast());
            assert!(leased.preferred <= leased.valid);
        }
        let mut now = Instant::now();
        let mut client = Client::new(Mode::Stateful, Start::Afresh, || 0, now);
        client.handle_time(now);
        client.handle_answer(answer, now)?;
        for _ in 0..20 {
            let Some(deadline) = client.deadline(now) else {
                break;
            };
            assert!(deadline > now);
            now = deadline;
            client.handle_time(now);
        }
        Some(())
    });
}
