//! The service restarts, crashes and stops under a system that it keeps online.

use std::io::{Read, Write};
use std::net::TcpStream;

use comms_testkit::lab::{DhcpMessageType, ECHO_PORT, Lab, Layout, Pings, SERVER};
use comms_testkit::{PATIENCE, Service, run, succeed, wait_until};
use nix::sys::signal::Signal;

/// A service whose system is online through the first uplink, with a probe.
fn online(lab: &Lab) -> Service {
    let service = lab.serve(Service::builder().config("[Network]\nStayOnline = yes\n"));
    let flags = format!("--device wan0 --dhcp --probe icmp://{SERVER}");
    succeed(
        service
            .command(&["iap", "add", "wired"])
            .args(flags.split(' ')),
    );
    wait_for_system(lab);
    service
}

fn wait_for_system(lab: &Lab) {
    let mut curl = lab.device.command("curl");
    curl.args(["-4", "-s", "-m", "1", "http://server.lab/"]);
    wait_until("the system to be online", || {
        run(&mut curl).1 == "uplink0\n"
    });
}

#[track_caller]
fn assert_echoes(mut session: &TcpStream) {
    session.set_read_timeout(Some(PATIENCE)).unwrap();
    session.write_all(b"x").unwrap();
    session.read_exact(&mut [0]).unwrap();
}

#[test]
fn a_restart_or_a_crash_loses_no_packet_even_with_the_dhcp_server_away() {
    let lab = Lab::with(Layout {
        ipv6: true,
        ..Layout::default()
    });
    let untouched = lab.device.network_state();
    let mut service = online(&lab);
    wait_until("IPv6", || {
        lab.device.sh("cat /etc/resolv.conf").contains("fe80::")
    });
    let in_force = || {
        let resolver = lab
            .device
            .sh("cat /etc/resolv.conf; stat -c %y /etc/resolv.conf");
        lab.device.network_state() + &resolver
    };
    let before = in_force();
    let session = lab
        .device
        .enter(|| TcpStream::connect((SERVER, ECHO_PORT)))
        .unwrap();
    let pings = lab.device.enter(|| Pings::start(SERVER));

    for server_is_away in [false, true] {
        if server_is_away {
            lab.uplinks[0].stop_dnsmasq();
        }
        for signal in [Signal::SIGUSR2, Signal::SIGKILL] {
            assert_eq!(service.stop(signal).success(), signal == Signal::SIGUSR2);
            pings.let_pass(10);
            service.restart();
            succeed(&mut service.command(&["wait-online", "--timeout", "20"]));
            pings.let_pass(60);
            assert_eq!(in_force(), before, "after {signal}");
        }
    }
    pings.assert_none_lost();
    assert_echoes(&session);

    assert!(service.stop(Signal::SIGTERM).success());
    assert_eq!(lab.device.network_state(), untouched);
    assert_eq!(
        lab.device.sh("cat /etc/resolv.conf"),
        "nameserver 127.0.0.1\n"
    );
}

#[test]
fn an_upgrade_from_a_release_that_noted_no_links_or_leases_loses_no_packet() {
    let lab = Lab::new();
    let mut service = online(&lab);
    let pings = lab.device.enter(|| Pings::start(SERVER));
    assert!(service.stop(Signal::SIGUSR2).success());
    for note in ["comms.links", "comms.leases", "state/leases"] {
        std::fs::remove_file(service.dir().join(note)).unwrap();
    }
    // The link then takes long enough to come up for a missing route to be noticed.
    lab.uplinks[0].drop_packets("udp dport 67");
    service.restart();
    pings.let_pass(10);
    lab.uplinks[0].heal();
    succeed(&mut service.command(&["wait-online", "--timeout", "20"]));
    pings.let_pass(10);
    pings.assert_none_lost();
}

#[test]
fn a_clean_stop_keeps_the_lease_so_sessions_go_on_after_the_next_start() {
    let lab = Lab::new();
    let mut service = online(&lab);
    let session = lab
        .device
        .enter(|| TcpStream::connect((SERVER, ECHO_PORT)))
        .unwrap();
    let mut capture = lab.uplinks[0].capture();
    assert!(service.stop(Signal::SIGTERM).success());
    assert_eq!(lab.device.sh("ip -4 address show wan0"), "");
    service.restart();
    wait_for_system(&lab);
    assert_echoes(&session);
    let first_message = capture
        .packets()
        .iter()
        .find_map(|packet| packet.dhcp_type());
    assert_eq!(first_message, Some(DhcpMessageType::Request));
}
