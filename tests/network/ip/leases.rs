//! Leases that outlast their link, the service and the boot.

use std::fs;
use std::os::unix::fs::MetadataExt;

use comms_testkit::lab::{DhcpMessageType, SERVER};

use super::*;

/// Loses the run-time files, and makes the saved leases those of another boot.
fn reboot(rig: &mut Rig) {
    rig.restart();
    fs::remove_dir_all(rig.files.path().join("run")).unwrap();
    let file = rig.files.path().join("leases");
    fs::write(
        &file,
        fs::read_to_string(&file)
            .unwrap()
            .replace("boot=", "boot=earlier"),
    )
    .unwrap();
    rig.net = new_net(&rig.files);
}

fn pull_and_plug(rig: &mut Rig, uplink: &Uplink) {
    uplink.pull_cable();
    rig.failure(FIRST);
    uplink.plug_cable();
    rig.wait(|rig| rig.net.check_managed(&mut rig.reactor, "wan0").is_ok());
}

#[test]
fn after_a_stop_or_a_reboot_the_same_lease_is_asked_for_without_a_search() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        let first = rig.bring_up(FIRST, dhcp(uplink));
        for end in [Rig::restart, reboot] {
            let mut capture = uplink.capture();
            end(rig);
            assert_eq!(ours(lab), "");
            assert_eq!(rig.bring_up(FIRST, dhcp(uplink)), first);
            let sent = capture
                .packets()
                .iter()
                .find_map(|packet| packet.dhcp_type());
            assert_eq!(sent, Some(DhcpMessageType::Request));
        }
    });
}

#[test]
fn while_the_server_is_away_a_lease_outlasts_a_pulled_cable_and_a_reboot() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        // After a reboot a lease counts as being as old as the machine's uptime.
        uplink.restart_dnsmasq(&["--dhcp-range=10.10.0.100,10.10.0.100,infinite"]);
        let first = rig.bring_up(FIRST, dhcp(uplink));
        uplink.stop_dnsmasq();
        pull_and_plug(rig, uplink);
        assert_eq!(rig.bring_up(FIRST, dhcp(uplink)), first);
        reboot(rig);
        assert_eq!(rig.bring_up(FIRST, dhcp(uplink)), first);
        assert_eq!(greeting(&first, SERVER), "uplink0");
    });
}

#[test]
fn a_cable_that_is_moved_to_another_network_never_uses_the_old_lease() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        rig.bring_up(FIRST, dhcp(uplink));
        pull_and_plug(rig, uplink);
        uplink.restart_dnsmasq(&["--dhcp-range=10.10.0.200,10.10.0.200"]);
        let link = rig.bring_up(FIRST, dhcp(uplink));
        assert_eq!(link.addresses[0].address.to_string(), "10.10.0.200");
    });
}

#[test]
fn a_link_in_doubt_finds_that_its_router_was_replaced() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        rig.bring_up(FIRST, dhcp(uplink));
        uplink
            .router
            .ip("address delete 10.10.0.1/24 dev lan\naddress add 10.77.0.1/24 dev lan");
        uplink.restart_dnsmasq(&["--dhcp-range=10.77.0.5,10.77.0.5"]);
        rig.net.reconfirm(&mut rig.reactor, FIRST);
        assert_eq!(rig.failure(FIRST), "the DHCP server withdrew the lease");
        let link = rig.bring_up(FIRST, dhcp(uplink));
        assert_eq!(link.gateways, [IpAddr::from([10, 77, 0, 1])]);
        assert_eq!(greeting(&link, SERVER), "uplink0");
    });
}

#[test]
fn renewals_and_new_starts_write_nothing_to_the_state_folder() {
    in_lab(Layout::default(), |lab, rig| {
        let uplink = &lab.uplinks[0];
        serve_short_leases(uplink, 60, 3, 50);
        rig.bring_up(FIRST, dhcp(uplink));
        let written = |rig: &mut Rig| {
            rig.wait(|rig| !rig.net.is_busy());
            let file = fs::metadata(rig.files.path().join("leases")).unwrap();
            (file.ino(), file.modified().unwrap())
        };
        let first = written(rig);
        wait_for_extension(rig);
        rig.stop(FIRST);
        rig.bring_up(FIRST, dhcp(uplink));
        assert_eq!(written(rig), first);
    });
}

#[test]
fn a_lease_outlasts_a_stop_even_if_its_file_cannot_be_written_or_read() {
    in_lab(Layout::default(), |lab, rig| {
        fs::create_dir(rig.files.path().join("leases")).unwrap();
        let uplink = &lab.uplinks[0];
        let first = rig.bring_up(FIRST, dhcp(uplink));
        uplink.stop_dnsmasq();
        rig.restart();
        assert_eq!(rig.bring_up(FIRST, dhcp(uplink)), first);
    });
}
