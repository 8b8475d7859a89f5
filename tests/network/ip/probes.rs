//! Probes go through their own link and tell its health from another's.

use comms_service::connections::probe::Target;
use comms_service::devices::net::Ipv6;

use super::*;

fn targets(text: &str) -> Vec<Target> {
    let target = |word: &str| match word.strip_prefix("dns://") {
        Some(name) => Target::Name(name.to_owned()),
        None => Target::Host(word.parse().unwrap()),
    };
    text.split(' ').map(target).collect()
}

fn probe(rig: &mut Rig, link: &Link, text: &str, lifetime: Duration) -> Result<(), String> {
    rig.probes
        .start(&mut rig.reactor, FIRST, 1, link, &targets(text), lifetime);
    let ended = rig.until(|rig| rig.probes.next_result());
    ended.result.map_err(|error| error.to_string())
}

#[test]
fn every_kind_of_target_passes_on_a_sound_link() {
    in_lab(Layout::default(), |lab, rig| {
        let address = LinkAddress {
            address: "2001:db8::9".parse().unwrap(),
            prefix: 64,
        };
        let ipv6 = Ipv6::Static {
            address,
            gateway: Some(lab.uplinks[0].gateway6.into()),
        };
        let link = rig.bring_up(
            FIRST,
            Settings {
                ipv6,
                ..fixed(&lab.uplinks[0])
            },
        );
        // First with raw sockets, then with the ping sockets that an ordinary user would have.
        for groups in ["1 0", "0 0"] {
            lab.device.sh(&format!(
                "echo {groups} >/proc/sys/net/ipv4/ping_group_range"
            ));
            for targets in [
                "icmp://198.51.100.1",
                "icmp://2001:db8:ffff::1",
                "icmp://10.10.0.77 icmp://10.10.0.1",
            ] {
                assert_eq!(probe(rig, &link, targets, PATIENCE), Ok(()), "{targets}");
            }
        }
        for targets in [
            "tcp://198.51.100.1:80",
            "tcp://198.51.100.1:9",
            "tcp://[2001:db8:ffff::1]:80",
        ] {
            assert_eq!(probe(rig, &link, targets, PATIENCE), Ok(()), "{targets}");
        }
    });
}

#[test]
fn a_black_hole_fails_its_own_link_only() {
    in_lab(Layout::default(), |lab, rig| {
        let links = [
            rig.bring_up(FIRST, fixed(&lab.uplinks[0])),
            rig.bring_up(SECOND, fixed(&lab.uplinks[1])),
        ];
        lab.uplinks[0].black_hole();
        let mut capture = lab.uplinks[1].capture();
        let targets = "icmp://198.51.100.1 tcp://198.51.100.1:80 icmp://2001:db8:ffff::1";
        assert_eq!(
            probe(rig, &links[0], targets, Duration::from_millis(200)).unwrap_err(),
            "icmp://2001:db8:ffff::1: the link has no address of that family; \
             no answer from icmp://198.51.100.1; no answer from tcp://198.51.100.1:80"
        );
        assert_eq!(capture.traffic(), []);
        assert_eq!(probe(rig, &links[1], targets, PATIENCE), Ok(()));
    });
}

#[test]
fn a_late_answer_counts_although_later_rounds_have_begun() {
    in_lab(Layout::default(), |lab, rig| {
        let link = rig.bring_up(FIRST, fixed(&lab.uplinks[0]));
        lab.uplinks[0].black_hole();
        // TCP sends its SYN again after a second, which makes the first round's answer late.
        for (round, text) in [(1, "tcp://198.51.100.1:80"), (2, "icmp://198.51.100.1")] {
            rig.probes.start(
                &mut rig.reactor,
                FIRST,
                round,
                &link,
                &targets(text),
                PATIENCE,
            );
        }
        lab.uplinks[0].heal();
        let ended = rig.until(|rig| rig.probes.next_result());
        assert_eq!(ended.result, Ok(()));
        assert_eq!(ended.round, 1);
    });
}

#[test]
fn a_name_is_asked_of_each_of_the_links_servers() {
    in_lab(Layout::default(), |lab, rig| {
        let mut link = rig.bring_up(FIRST, fixed(&lab.uplinks[0]));
        link.dns_servers.clear();
        assert_eq!(
            probe(rig, &link, "dns://server.lab", PATIENCE).unwrap_err(),
            "dns://server.lab: the link has no DNS server"
        );
        link.dns_servers = vec![[10, 10, 0, 77].into(), lab.uplinks[0].gateway.into()];
        assert_eq!(probe(rig, &link, "dns://server.lab", PATIENCE), Ok(()));
    });
}
