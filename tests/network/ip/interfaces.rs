//! Interfaces that lose their carrier, come, go and change their name.

use comms_testkit::lab::SERVER;

use super::*;

fn wait_until_available(rig: &mut Rig, name: &str) {
    rig.wait(|rig| {
        rig.net.take_availability_change() && rig.net.check_managed(&mut rig.reactor, name).is_ok()
    });
}

#[test]
fn a_pulled_cable_ends_the_link_and_its_return_is_announced() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        rig.bring_up(FIRST, dhcp(uplink));
        uplink.pull_cable();
        assert_eq!(rig.failure(FIRST), "wan0 lost its carrier".to_owned());
        assert_eq!(ours(lab), String::new());
        rig.start(SECOND, dhcp(uplink));
        let Some(Event::Failed(error)) = rig.net.next_event(SECOND) else {
            panic!("the start did not fail at once");
        };
        assert_eq!(error.message(), "no carrier on wan0");
        rig.stop(SECOND);

        uplink.plug_cable();
        wait_until_available(rig, "wan0");
        assert_eq!(
            greeting(&rig.bring_up(LinkId(3), dhcp(uplink)), SERVER),
            "uplink0"
        );
    });
}

#[test]
fn an_interface_that_is_set_down_stays_down() {
    in_lab(Layout::default(), |lab, rig| {
        rig.bring_up(FIRST, fixed(&lab.uplinks[0]));
        lab.device.ip("link set wan0 down");
        assert_eq!(rig.failure(FIRST), "wan0 was set down".to_owned());
        assert_eq!(ours(lab), String::new());
        rig.start(SECOND, fixed(&lab.uplinks[0]));
        assert_eq!(rig.failure(SECOND), "wan0 has been set down");
        lab.device.ip("link set wan0 up");
        wait_until_available(rig, "wan0");
    });
}

#[test]
fn a_driver_that_refuses_to_come_up_is_quoted_and_left_as_it_was() {
    in_lab(Layout::default(), |lab, rig| {
        // A macvlan cannot share the hardware address of its parent.
        lab.device.ip("link set wan0 address 02:00:00:00:09:09
             link add twin link wan0 address 02:00:00:00:09:09 type macvlan");
        let before = lab.device.network_state();
        rig.start(FIRST, Settings::new("twin"));
        assert_eq!(rig.failure(FIRST), "set twin up: Address already in use");
        assert_eq!(lab.device.network_state(), before);
    });
}

#[test]
fn interfaces_appear_are_renamed_and_vanish() {
    in_lab(Layout::default(), |lab, rig| {
        rig.start(FIRST, Settings::new("usb0"));
        assert_eq!(rig.failure(FIRST), "there is no interface usb0");
        lab.uplinks[1].attach(&lab.device, "usb0");
        wait_until_available(rig, "usb0");
        assert_eq!(
            greeting(&rig.bring_up(FIRST, Settings::new("usb0")), SERVER),
            "uplink1"
        );

        lab.device.ip("link set usb0 down\nlink set usb0 name lte");
        assert_eq!(rig.failure(FIRST), "usb0 was renamed to lte".to_owned());
        assert_eq!(ours(lab), String::new());
        assert_eq!(
            lab.device.sh("cat /proc/sys/net/ipv6/conf/lte/accept_ra"),
            "1\n"
        );
        assert_eq!(
            greeting(&rig.bring_up(FIRST, Settings::new("lte")), SERVER),
            "uplink1"
        );

        lab.device.ip("link delete lte");
        assert_eq!(rig.failure(FIRST), "lte has gone".to_owned());
        assert_eq!(ours(lab), String::new());
    });
}

#[test]
fn a_link_can_wait_for_its_interface() {
    in_lab(Layout::default(), |lab, rig| {
        rig.start(
            FIRST,
            Settings {
                wait_for_interface: PATIENCE,
                ..Settings::new("usb0")
            },
        );
        rig.start(SECOND, Settings::new("usb0"));
        assert_eq!(
            rig.failure(SECOND),
            "usb0 is in use by another access point"
        );
        lab.uplinks[1].attach(&lab.device, "usb0");
        assert_eq!(greeting(&rig.next_up(FIRST), SERVER), "uplink1");
    });
}

#[test]
fn a_loss_is_noticed_even_when_its_notification_is_dropped() {
    in_lab(Layout::default(), |lab, rig| {
        rig.bring_up(FIRST, fixed(&lab.uplinks[0]));
        let flood = (0..20_000u32)
            .map(|at| format!("route add blackhole 10.99.{}.{}\n", at / 256, at % 256));
        let batch = rig.files.path().join("flood");
        std::fs::write(&batch, flood.collect::<String>()).unwrap();
        lab.device.sh(&format!(
            "ip -batch {}; ip link delete wan0",
            batch.display()
        ));
        assert_eq!(rig.failure(FIRST), "wan0 has gone");
    });
}

#[test]
fn observed_interfaces_are_followed_and_never_changed() {
    in_lab(Layout::default(), |lab, rig| {
        lab.configure_by_hand();
        let before = lab.device.network_state();
        rig.wait(|rig| rig.net.check_observed(&mut rig.reactor, "wan1").is_ok());
        let observed = rig.net.observed(&mut rig.reactor).unwrap();
        let metrics: Vec<_> = observed
            .iter()
            .map(|it| (it.name.as_str(), it.default_route_metric))
            .collect();
        assert_eq!(metrics, [("wan0", Some(100)), ("wan1", Some(200))]);

        rig.net.observe(&mut rig.reactor, FIRST, OWNER, "wan1");
        let link = rig.next_up(FIRST);
        let (sent, received) = rig.net.counters(link.binding.interface_index).unwrap();
        assert_eq!(greeting(&link, SERVER), "uplink1".to_owned());
        assert_eq!(link.gateways, [lab.uplinks[1].gateway]);
        let (sent_after, received_after) = rig.net.counters(link.binding.interface_index).unwrap();
        assert!(sent_after > sent);
        assert!(received_after > received);
        assert_eq!(lab.device.network_state(), before);

        lab.device.ip("address add 10.10.7.7/24 dev wan1");
        assert_eq!(rig.next_up(FIRST).addresses.len(), 2);
        lab.device.ip("address flush wan1");
        assert_eq!(rig.failure(FIRST), "wan1 has no address");
    });
}

#[test]
fn a_link_whose_bearer_judges_the_carrier_outlasts_its_loss() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        let link = rig.bring_up(
            FIRST,
            Settings {
                ignore_carrier_loss: true,
                ..fixed(uplink)
            },
        );
        uplink.pull_cable();
        rig.wait(|rig| rig.net.check_managed(&mut rig.reactor, "wan0").is_err());
        uplink.plug_cable();
        wait_until_available(rig, "wan0");
        assert_eq!(rig.net.next_event(FIRST), None);
        assert_eq!(greeting(&link, SERVER), "uplink0");
    });
}
