//! Links that are kept up or checked, and what is said of them.

use std::net::{TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use comms_testkit::Process;
use comms_testkit::lab::rig::Rig;

use super::gateway::*;
use super::*;

#[test]
fn a_standby_link_takes_over_without_asking_for_a_lease() {
    let gateway = Gateway::new("", "--keep standby");
    gateway.wait_for_state("backup", "up");
    assert_eq!(gateway.uplink_in_use(), "uplink0");
    gateway.backup().drop_packets("udp dport 67");
    gateway.wired().pull_cable();
    gateway.wait_for_system_on("uplink1");
    assert_eq!(gateway.hook_events().matches("up backup").count(), 1);
}

#[test]
fn a_standby_link_that_dies_is_reported_before_it_is_needed() {
    let gateway = Gateway::new("", &format!("--keep standby {QUICK_PROBE}"));
    gateway.wait_for_state("backup", "up");
    gateway.backup().black_hole();
    gateway.wait_for_hook("down backup [] backup: the probe failed");
    let status = gateway.comms("status");
    assert!(status.starts_with("Online by wired (wan0)\n"), "{status}");
    assert!(status.contains("backup: the probe failed"), "{status}");
    assert!(gateway.comms("doctor").contains("backup cannot stand by"));
}

#[test]
fn a_checked_link_is_up_only_briefly_and_its_failure_is_reported() {
    let gateway = Gateway::new("", &format!("--check-every 1 {QUICK_PROBE}"));
    gateway.wait_for_hook("down backup [] it has passed its check");
    gateway.wait_for_state("backup", "down");
    gateway.backup().drop_packets("ip protocol icmp");
    gateway.wait_for_hook("fail backup [] the probe failed");
    assert!(
        gateway
            .comms("doctor")
            .contains("backup has failed its check")
    );
    let listed = &gateway.service.json(&["status"])["access_points"][1];
    assert_eq!(listed["check_every_seconds"], 1);
    assert!(listed["trouble"].as_str().unwrap().contains("probe"));
    assert_eq!(gateway.uplink_in_use(), "uplink0");
}

#[test]
fn a_link_that_is_always_kept_waits_for_its_cable_with_no_client_and_no_stay_online() {
    let mut rig = Rig::bare(Layout::default());
    rig.primary().pull_cable();
    rig.comms("iap add port --device wan0 --address 10.10.0.10/24 --keep always");
    rig.service.stop(Signal::SIGTERM);
    rig.service.restart();
    rig.primary().plug_cable();
    wait_until("the address", || {
        rig.lab
            .device
            .ip("address show wan0")
            .contains("10.10.0.10/24")
    });
    assert_eq!(rig.lab.device.ip("route show default"), "");
    rig.finish();
}

#[test]
fn an_inbound_session_keeps_its_link_up_and_stray_packets_do_not() {
    let rig = Rig::new("--linger 0");
    let holder = rig.connect(None);
    let uplink = rig.primary();
    let listener = rig
        .lab
        .device
        .enter(|| TcpListener::bind("0.0.0.0:22"))
        .unwrap();
    let address = (uplink.leased_address, 22);
    let mut caller = uplink.router.enter(|| TcpStream::connect(address)).unwrap();
    let (session, _) = listener.accept().unwrap();
    std::io::Write::write_all(&mut caller, b"hello").unwrap();
    let uptime = || Some(rig.session.connections().unwrap().first()?.uptime);
    let at_release = uptime().unwrap();
    drop(holder);
    wait_until("the linger to pass twice", || {
        uptime().expect("the link is up") > at_release + Duration::from_secs(2)
    });

    drop((caller, session));
    let stranger = uplink
        .router
        .enter(|| UdpSocket::bind("0.0.0.0:0"))
        .unwrap();
    wait_until("the link to go down", || {
        // It fails once the address has gone.
        let _ = stranger.send_to(b"?", address);
        uptime().is_none()
    });
}

#[test]
fn the_time_servers_of_a_lease_reach_the_hook_and_the_status() {
    let gateway = Gateway::bare("");
    gateway
        .wired()
        .restart_dnsmasq(&["--dhcp-option=42,10.10.0.7,10.10.0.8"]);
    gateway.comms("iap add wired --device wan0 --dhcp");
    gateway.wait_for_hook("up wired [10.10.0.7 10.10.0.8]");
    assert!(gateway.comms("status").contains("NTP 10.10.0.7 10.10.0.8"));
    let status = gateway.service.json(&["status"]);
    assert_eq!(status["connections"][0]["ntp_servers"][1], "10.10.0.8");
}

#[test]
fn wait_online_outlasts_an_absent_service_and_cable_or_says_what_it_waited_for() {
    let mut gateway = Gateway::new("", "");
    gateway.backup().pull_cable();
    gateway.wired().pull_cable();
    gateway.wait_for_state("wired", "unavailable");
    let (code, _, errors) = run(&mut gateway
        .service
        .command(&["wait-online", "--timeout", "0.1"]));
    assert_eq!(code, 1);
    assert!(errors.contains("wired: no carrier on wan0"), "{errors}");
    let (code, _, errors) = run(&mut gateway.service.command(&["wait-online", "wierd"]));
    assert_eq!(code, 1);
    assert!(
        errors.contains("no access point named \"wierd\""),
        "{errors}"
    );

    gateway.service.stop(Signal::SIGTERM);
    let mut for_any = Process::spawn(&mut gateway.service.command(&["wait-online"]));
    let mut for_wired =
        Process::spawn(&mut gateway.service.command(&["wait-online", "--iap", "Wired"]));
    gateway.service.restart();
    gateway.backup().plug_cable();
    assert!(for_any.finish().success());
    assert_eq!(gateway.uplink_in_use(), "uplink1");
    assert_eq!(for_wired.try_wait().unwrap(), None);
    gateway.wired().plug_cable();
    assert!(for_wired.finish().success());
}
