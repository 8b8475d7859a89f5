//! A fuzz target for the summaries of captured packets.

use comms::Chain;

use super::summary::summarise;

/// An ethertype, then a packet. Its summary does not depend on where its buffers end.
#[test]
fn packet_summaries() {
    let ipv4 = [&[8, 0, 0x45, 0, 0, 0, 0, 0, 0, 0, 64, 6][..], &[9; 24]].concat();
    let ipv6 = [
        &[0x86, 0xdd, 0x60, 0, 0, 0, 0, 0, 0, 64][..],
        &[9; 32],
        &[17, 0],
        &[0; 10],
    ]
    .concat();
    comms_fuzz::run(&[ipv4, ipv6], b"\x08\x06", |input| {
        let summary = comms_fuzz::however_split(&[&[0; 14], input].concat(), |pieces| {
            let mut chain = Chain::new();
            for piece in pieces {
                let mut part = Chain::new();
                part.extend_from_slice(piece).unwrap();
                chain.append(part);
            }
            summarise(&mut chain)
        });
        (!summary.ends_with("[truncated]")).then_some(())
    });
}
