//! The system stays online through whatever leaves it a way, and its programs move with it.

use std::time::Duration;

use super::gateway::*;
use super::*;

const ICMP: &str = "ip protocol icmp";

#[test]
fn with_the_target_down_the_best_link_stays_in_use_as_unproven_and_no_socket_breaks() {
    let gateway = Gateway::new(QUICK_PROBE, &format!("{QUICK_PROBE} --keep standby"));
    gateway.wait_for_state("backup", "up");
    let connection = gateway.ordinary_connection();
    gateway.backup().drop_packets(ICMP);
    gateway.wired().drop_packets(ICMP);
    gateway.wait_for_hook("unproven wired [] wired: the probe failed: no answer");

    let status = gateway.comms("status");
    assert!(
        status.starts_with("Online by wired (wan0), but unproven"),
        "{status}"
    );
    assert!(
        gateway
            .comms("doctor")
            .contains("wired is in use but unproven")
    );
    gateway.comms("wait-online --timeout 0");
    assert_eq!(gateway.uplink_in_use(), "uplink0");
    echo(&connection).unwrap();

    gateway.wired().heal();
    gateway.wait_for_hook("proven wired");
    echo(&connection).unwrap();
    assert!(!gateway.hook_events().contains("move"));
}

#[test]
fn a_link_that_requires_its_probe_is_not_used_without_it() {
    let gateway = Gateway::bare("");
    gateway.wired().drop_packets(ICMP);
    gateway.comms(&format!(
        "iap add wired --device wan0 --dhcp {QUICK_PROBE} --require-probe"
    ));
    gateway.wait_for_state("wired", "silent");
    assert_eq!(gateway.lab.device.ip("route show default"), "");

    gateway.comms("iap set wired --require-probe=no");
    gateway.wait_for_system_on("uplink0");
}

#[test]
fn an_ordinary_programs_acknowledged_traffic_keeps_a_link_whose_probes_are_lost() {
    let gateway = Gateway::new("--probe icmp://198.51.100.1 --probe-timeout 1", "");
    let connection = gateway.ordinary_connection();
    let mut capture = gateway.wired().capture();
    gateway.wired().drop_packets(ICMP);
    // Twelve lost probes in a row would otherwise fail the link.
    wait_until("many lost probes", || {
        echo(&connection).unwrap();
        let traffic = capture.traffic();
        traffic
            .iter()
            .filter(|packet| packet.protocol == libc::IPPROTO_ICMP as u8)
            .count()
            > 18
    });
    assert_eq!(gateway.access_point("wired").state_word(), "up");
    assert!(!gateway.hook_events().contains("backup"));
}

#[test]
fn a_name_that_no_longer_resolves_through_the_link_fails_it() {
    let flags = "--probe dns://server.lab --probe-interval 0.2 --probe-timeout 0.5";
    let gateway = Gateway::new(&format!("{flags} --failback-delay 0"), "");
    gateway.wired().drop_packets("udp dport 53");
    gateway.wait_for_system_on("uplink1");
    gateway.wired().heal();
    gateway.wait_for_system_on("uplink0");

    gateway.comms("iap set wired --probe dns://absent.lab");
    gateway.wait_for_state("wired", "silent");
    let error = gateway.access_point("wired").error.unwrap();
    assert!(error.message().contains("knows no such name"), "{error}");
}

#[test]
fn a_link_that_loses_too_many_probes_gives_way() {
    let flags = "--probe icmp://198.51.100.1 --probe-interval 0.02 --max-loss 20";
    let gateway = Gateway::new(flags, "");
    gateway
        .wired()
        .drop_packets("ip protocol icmp numgen inc mod 2 == 0");
    gateway.wait_for_system_on("uplink1");
    assert_eq!(gateway.access_point("wired").state_word(), "lossy");
    assert!(gateway.comms("doctor").contains("wired loses more probes"));
}

#[test]
fn a_port_with_no_gateway_is_passed_over_and_keeps_its_address() {
    let gateway = Gateway::bare("");
    gateway.comms("iap add port --device wan0 --address 10.10.0.10/24 --rank 1");
    gateway.wait_for_state("port", "up");
    let status = gateway.comms("status");
    assert!(
        status.starts_with("Offline: port: it has no default route"),
        "{status}"
    );
    assert!(gateway.comms("doctor").contains("the device is offline"));

    gateway.comms("iap add uplink --device wan1 --dhcp --rank 2");
    gateway.wait_for_system_on("uplink1");
    assert!(
        gateway
            .lab
            .device
            .ip("address show wan0")
            .contains("10.10.0.10/24")
    );
}

#[test]
fn a_link_that_names_no_dns_server_leaves_the_hosts_own() {
    let gateway = Gateway::bare("");
    let before = gateway.lab.device.sh(RESOLV_CONF);
    gateway.comms("iap add fixed --device wan0 --address 10.10.0.10/24 --gateway 10.10.0.1");
    // The hook runs once the resolver has been seen to.
    gateway.wait_for_hook("up fixed");
    assert_eq!(gateway.uplink_in_use(), "uplink0");
    assert_eq!(gateway.lab.device.sh(RESOLV_CONF), before);
}

#[test]
fn ordinary_connections_outlast_a_blink_but_are_aborted_by_a_move() {
    let gateway = Gateway::bare("");
    gateway.comms("iap add wired --device wan0 --dhcp --rank 1");
    gateway.wait_for_system_on("uplink0");
    let connection = gateway.ordinary_connection();
    gateway.wired().pull_cable();
    gateway.wait_for_hook("down wired");
    gateway.wired().plug_cable();
    gateway.wait_for_system_on("uplink0");
    echo(&connection).unwrap();

    gateway.comms("iap add backup --device wan1 --dhcp --rank 2");
    gateway.wired().pull_cable();
    assert_is_aborted(&connection);
    assert_eq!(
        gateway.uplink_in_use(),
        "uplink1",
        "the move comes before the abort"
    );
}

#[test]
fn a_fail_back_lets_ordinary_connections_go_on_for_the_drain_time() {
    let mut gateway = Gateway::bare("DrainTime = 1000\n");
    gateway.add_both("--failback-delay 0", "--linger 0");
    gateway.wired().pull_cable();
    gateway.wait_for_system_on("uplink1");
    let connection = gateway.ordinary_connection();
    gateway.wired().plug_cable();
    gateway.wait_for_system_on("uplink0");
    let linger = Duration::from_secs(1);
    wait_until("the backup to outlast its linger", || {
        echo(&connection).unwrap();
        gateway.access_point("wired").checked_ago.unwrap() > 2 * linger
    });

    let config = gateway.service.dir().join("c32start.ini");
    fs::write(config, format!("{STAY_ONLINE}DrainTime = 1\n")).unwrap();
    gateway.service.signal(Signal::SIGHUP);
    assert_is_aborted(&connection);
    gateway.wait_for_state("backup", "down");
}
