//! Keeping links apart, living beside other managers, and cleaning up.

use comms_testkit::lab::SERVER;

use super::*;

const STRICT: &str = "echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter";

#[test]
fn two_links_with_one_gateway_address_stay_apart_under_a_strict_filter() {
    in_lab(SAME_SUBNET, |lab, rig| {
        lab.device.sh(STRICT);
        let links = [
            rig.bring_up(FIRST, dhcp(&lab.uplinks[0])),
            rig.bring_up(SECOND, dhcp(&lab.uplinks[1])),
        ];
        for (used, idle) in [(0, 1), (1, 0)] {
            let mut capture = lab.uplinks[idle].capture();
            assert_eq!(greeting(&links[used], SERVER), lab.uplinks[used].name);
            assert_eq!(
                greeting(&links[used], lab.uplinks[used].gateway),
                lab.uplinks[used].name
            );
            assert!(
                capture
                    .traffic()
                    .iter()
                    .all(|packet| packet.source == lab.uplinks[idle].leased_address)
            );
        }
        assert_eq!(
            lab.device
                .sh("cat /proc/sys/net/ipv4/conf/wan?/rp_filter | grep -c 2 || true"),
            "0\n"
        );
    });
}

#[test]
fn two_links_that_are_given_the_same_address_both_work() {
    in_lab(SAME_SUBNET, |lab, rig| {
        lab.device.sh(STRICT);
        let before = lab.device.network_state();
        lab.uplinks[1].restart_dnsmasq(&["--dhcp-range=10.10.0.100,10.10.0.100"]);
        let links = [
            rig.bring_up(FIRST, dhcp(&lab.uplinks[0])),
            rig.bring_up(SECOND, dhcp(&lab.uplinks[1])),
        ];
        assert_eq!(links[0].addresses, links[1].addresses);
        rig.wait(|_| lab.device.sh("cat /proc/sys/net/ipv4/conf/wan1/rp_filter") == "2\n");
        assert_eq!(
            links.each_ref().map(|link| greeting(link, SERVER)),
            ["uplink0", "uplink1"]
        );
        rig.stop(FIRST);
        assert_eq!(greeting(&links[1], SERVER), "uplink1");
        rig.net.shut_down(&mut rig.reactor);
        assert_eq!(lab.device.network_state(), before);
    });
}

#[test]
fn two_interfaces_on_one_switch_each_answer_for_their_own_address() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        uplink.attach(&lab.device, "twin");
        let links = [
            rig.bring_up(FIRST, fixed(uplink)),
            rig.bring_up(SECOND, Settings::new("twin")),
        ];
        for link in &links {
            uplink.router.ip("neighbour flush all");
            let address = link.addresses[0].address;
            uplink
                .router
                .enter(|| std::net::TcpStream::connect((address, 9)).unwrap_err());
            let hardware = lab
                .device
                .sh(&format!("cat /sys/class/net/{}/address", link.interface));
            assert!(
                uplink
                    .router
                    .ip(&format!("neighbour show {address}"))
                    .contains(hardware.trim())
            );
            assert_eq!(greeting(link, SERVER), "uplink0");
        }
    });
}

#[test]
fn what_another_manager_deletes_is_restored_and_what_it_adds_is_left() {
    in_lab(Layout::default(), |lab, rig| {
        let link = rig.bring_up(FIRST, fixed(&lab.uplinks[0]));
        let installed = ours(lab);
        for deletion in [
            "rule delete priority 30000",
            "route flush table all protocol 67",
            "address flush wan0",
        ] {
            lab.device.sh(&format!("ip -4 {deletion}"));
            assert_ne!(ours(lab), installed);
            rig.wait(|_| ours(lab) == installed);
            assert_eq!(greeting(&link, SERVER), "uplink0");
        }
        assert_eq!(rig.net.next_event(FIRST), None);

        lab.device.ip("rule add priority 30000 oif wan0 lookup 5");
        rig.net.shut_down(&mut rig.reactor);
        assert_eq!(
            lab.device.ip("rule show priority 30000").trim(),
            "30000:\tfrom all oif wan0 lookup 5"
        );
    });
}

#[test]
fn an_address_that_was_there_before_is_used_and_stays() {
    in_lab(Layout::default(), |lab, rig| {
        lab.configure_by_hand();
        let before = lab.device.network_state();
        assert_eq!(
            greeting(&rig.bring_up(FIRST, fixed(&lab.uplinks[1])), SERVER),
            "uplink1"
        );
        rig.net.shut_down(&mut rig.reactor);
        assert_eq!(lab.device.network_state(), before);
    });
}

#[test]
fn a_given_address_gets_a_table_and_keeps_its_owner() {
    in_lab(Layout::default(), |lab, rig| {
        lab.device
            .ip("link set wan0 up\naddress add 10.10.0.10 peer 10.10.0.1 dev wan0");
        lab.device.sh(STRICT);
        let before = lab.device.network_state();
        let link = rig.bring_up(
            FIRST,
            Settings {
                ipv4: Ipv4::Given,
                ..Settings::new("wan0")
            },
        );
        assert_eq!(greeting(&link, SERVER), "uplink0");
        rig.net.shut_down(&mut rig.reactor);
        assert_eq!(lab.device.network_state(), before);
    });
}

#[test]
fn a_second_service_spares_the_living_and_cleans_up_after_the_dead() {
    in_lab(Layout::default(), |lab, rig| {
        let before = lab.device.network_state();
        rig.bring_up(FIRST, fixed(&lab.uplinks[0]));
        rig.bring_up(SECOND, dhcp(&lab.uplinks[1]));
        let running = lab.device.network_state();
        let mut other = new_net(&TempDir::new().unwrap());
        other.recover(&mut rig.reactor);
        other.finish_adoption(&mut rig.reactor);
        assert_eq!(lab.device.network_state(), running);

        rig.wait(|rig| {
            rig.crash("wan0");
            rig.net.has_inherited("wan1")
        });
        rig.net.finish_adoption(&mut rig.reactor);
        assert_eq!(ours(lab), "");
        rig.net.shut_down(&mut rig.reactor);
        assert_eq!(lab.device.network_state(), before);
    });
}
