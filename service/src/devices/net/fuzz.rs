//! A fuzz target for the host's resolver file.

use comms_protocol::connection::resolver_lines;

use super::resolv_conf::{Overlay, ResolvConf};

/// An overlay gives back every byte of any file, and lets none of its servers through.
#[test]
fn resolv_conf() {
    let seeds = [
        "# note\nnameserver 192.0.2.1 ; first\r\nnameserver fe80::1%eth0\n\
         search a.lab. b\noptions ndots:2 trust-ad",
    ];
    comms_fuzz::run(&seeds, "domain options #| \r", |input| {
        Overlay::parse(input);
        let host = ResolvConf::parse(&String::from_utf8_lossy(input));
        assert_eq!(
            ResolvConf::parse(&resolver_lines("eth0", &host.servers, &host.search_domains)),
            host
        );
        let overlay = Overlay {
            owner: "/var/lib/comms".into(),
            original: Some(input.to_vec()),
        };
        let file = overlay.render("");
        assert_eq!(
            ResolvConf::parse(&String::from_utf8_lossy(&file)),
            ResolvConf::default()
        );
        assert_eq!(Overlay::parse(&file), Some(overlay));
        Some(())
    });
}
