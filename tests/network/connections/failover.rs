//! Each fault ends in the right state, with nothing left over.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use comms_testkit::lab::{Capture, SERVER_NAME, Uplink};
use nix::sys::signal::Signal;

use super::*;

const QUICK_PROBE: &str = "--probe icmp://198.51.100.1 --probe-interval 0.2 --probe-timeout 0.5";

#[track_caller]
fn assert_moves_to(connection: &Connection, iap: &str, uplink: &str) {
    assert_eq!(next_stage(connection, Stage::LINK_LAYER_OPEN).iap, iap);
    assert_eq!(uplink_of(connection), uplink);
}

fn has_address(rig: &Rig, uplink: usize) -> bool {
    let Uplink {
        interface,
        leased_address,
        ..
    } = &rig.lab.uplinks[uplink];
    rig.lab
        .device
        .ip(&format!("address show {interface}"))
        .contains(&leased_address.to_string())
}

#[test]
fn two_programs_use_different_links_and_nothing_shows_on_the_wrong_one() {
    for same_subnet in [false, true] {
        let rig = Rig::bare(Layout {
            same_subnet,
            ..Layout::default()
        });
        rig.add_both("");
        let mut captures = rig.lab.uplinks.each_ref().map(Uplink::capture);
        let programs = ["primary", "backup"].map(|iap| {
            let mut command = rig.service.command(&[
                "cat",
                &format!("tcp://{SERVER_NAME}:{}", GREETER.port()),
                "--iap",
                iap,
            ]);
            (iap, comms_testkit::Process::piped(&mut command))
        });
        wait_until("both programs to be online", || {
            rig.session
                .connections()
                .unwrap()
                .iter()
                .filter(|link| link.state == LinkState::Up)
                .count()
                == 2
        });
        for ((iap, mut program), uplink) in programs.into_iter().zip(&rig.lab.uplinks) {
            program
                .stdin
                .take()
                .unwrap()
                .write_all(iap.as_bytes())
                .unwrap();
            let mut output = String::new();
            program
                .stdout
                .take()
                .unwrap()
                .read_to_string(&mut output)
                .unwrap();
            assert_eq!(output, format!("{}\n{iap}", uplink.name));
            assert!(program.finish().success());
        }
        for ((capture, uplink), other) in captures
            .iter_mut()
            .zip(&rig.lab.uplinks)
            .zip(["backup", "primary"])
        {
            let traffic = capture.traffic();
            let mentions_other = |payload: &[u8]| {
                payload
                    .windows(other.len())
                    .any(|window| window == other.as_bytes())
            };
            assert!(
                traffic
                    .iter()
                    .all(|packet| packet.source == uplink.leased_address
                        && !mentions_other(&packet.payload))
            );
            assert!(
                [53, GREETER.port()]
                    .iter()
                    .all(|port| traffic.iter().any(|packet| packet.port == Some(*port)))
            );
            let log = uplink.dnsmasq_log();
            let queries: Vec<_> = log
                .lines()
                .filter(|line| line.contains("query[A]"))
                .collect();
            assert_eq!(queries.len(), 1, "{log}");
            assert!(
                queries[0].ends_with(&uplink.leased_address.to_string()),
                "{log}"
            );
        }
        rig.finish();
    }
}

#[test]
fn a_pulled_cable_moves_clients_and_its_return_moves_them_back() {
    let rig = Rig::new("--failback-delay 1");
    rig.comms("iap set backup --linger 0");
    let connection = rig.connect(None);
    let old = connection.connect_tcp(ECHO).unwrap();
    rig.primary().pull_cable();
    let cause = death(&old);
    assert_eq!(cause.kind(), ErrorKind::Disconnected, "{cause}");
    assert!(cause.message().contains("carrier"), "{cause}");
    assert_eq!(
        uplink_of(&connection),
        "uplink1",
        "a socket opened meanwhile waits for the backup"
    );
    assert_moves_to(&connection, "backup", "uplink1");
    assert!(!has_address(&rig, 0));

    let on_backup = connection.connect_tcp(ECHO).unwrap();
    rig.primary().plug_cable();
    assert!(
        death(&on_backup)
            .message()
            .contains("moved from backup to primary")
    );
    assert_eq!(
        uplink_of(&connection),
        "uplink0",
        "the switch comes before the break"
    );
    wait_until("the backup to go down", || links(&rig) == ["primary"]);
    assert!(!has_address(&rig, 1));
    rig.finish();
}

#[test]
fn a_client_that_named_its_link_waits_for_it_and_leaks_nothing() {
    let rig = Rig::new("");
    let named = rig.connect(Some("primary"));
    let _other = rig.connect(Some("backup"));
    // Even a default route of the host's through the other link must not carry its traffic.
    let backup = &rig.lab.uplinks[1];
    rig.lab.device.ip(&format!(
        "route add default via {} dev wan1 onlink",
        backup.gateway
    ));
    let mut wrong_link: Capture = backup.capture();
    let datagrams = named.open_socket(Family::Inet, Protocol::Udp).unwrap();
    let descriptor = std::net::UdpSocket::from(
        named
            .open_socket(Family::Inet, Protocol::Udp)
            .unwrap()
            .into_fd()
            .unwrap(),
    );
    rig.primary().pull_cable();
    assert!(!next_stage(&named, Stage::LINK_LAYER_CLOSED).is_final);
    assert_eq!(
        error_kind(datagrams.send_to(b"x", ECHO)),
        ErrorKind::Disconnected
    );
    assert_eq!(error_kind(named.connect_tcp(ECHO)), ErrorKind::NotReady);
    // The first may only collect the error of the abort. Whether they fail does not matter.
    for _ in 0..2 {
        let _ = descriptor.send_to(b"x", ECHO);
    }
    rig.primary().plug_cable();
    assert_moves_to(&named, "primary", "uplink0");
    assert!(wrong_link.traffic().is_empty());
}

#[test]
fn a_black_hole_is_found_by_the_probe_and_left_until_it_heals() {
    let rig = Rig::new(&format!("{QUICK_PROBE} --failback-delay 1"));
    let connection = rig.connect(None);
    let old = connection.connect_tcp(ECHO).unwrap();
    let mut descriptor = TcpStream::from(connection.connect_tcp(ECHO).unwrap().into_fd().unwrap());
    rig.primary().black_hole();
    assert!(death(&old).message().contains("probe"));
    descriptor.set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(
        descriptor.read(&mut [0]).unwrap_err().kind(),
        std::io::ErrorKind::ConnectionAborted
    );
    assert_moves_to(&connection, "backup", "uplink1");
    assert_eq!(
        rig.session.access_points().unwrap()[0].state,
        LinkState::Silent
    );
    assert_eq!(rig.connect(None).info().unwrap().iap, "backup");

    rig.primary().heal();
    assert_moves_to(&connection, "primary", "uplink0");
    rig.finish();
}

#[test]
fn a_link_with_carrier_and_no_way_out_does_not_win_at_the_start() {
    let rig = Rig::new(&format!("{QUICK_PROBE} --probe tcp://198.51.100.1:7"));
    rig.primary().drop_packets("ip daddr 198.51.100.1");
    let connection = rig.connect(None);
    assert_eq!(uplink_of(&connection), "uplink1");
    assert_eq!(
        connection.last_progress_error().unwrap().unwrap().iap,
        "primary"
    );

    rig.primary().heal();
    rig.primary().drop_packets("ip protocol icmp");
    wait_until("the probe to pass", || {
        rig.session.access_points().unwrap()[0].state == LinkState::Up
    });
    assert_eq!(
        uplink_of(&rig.connect(Some("primary"))),
        "uplink0",
        "one target that answers is enough"
    );
    rig.finish();
}

#[test]
fn a_first_start_with_only_an_ipv6_probe_waits_for_the_routers() {
    let rig = Rig::bare(Layout {
        ipv6: true,
        ..Layout::default()
    });
    rig.add_both("--probe icmp://2001:db8:ffff::1 --probe-attempts 1 --probe-timeout 4");
    let connection = rig.connect(None);
    assert_eq!(connection.info().unwrap().iap.as_str(), "primary");
    assert_eq!(connection.last_progress_error(), Ok(None));
    rig.finish();
}

#[test]
fn real_traffic_takes_the_place_of_probes() {
    let rig = Rig::new("--probe icmp://198.51.100.1 --probe-interval 2");
    let mut capture = rig.primary().capture();
    let start = Instant::now();
    let mut socket = rig.connect(None).connect_tcp(ECHO).unwrap();
    let mut probes = || {
        capture
            .traffic()
            .iter()
            .filter(|packet| packet.protocol == libc::IPPROTO_ICMP as u8)
            .count()
    };
    // A busy machine may hold the test up, and the quiet that follows is rightly probed.
    let first = probes();
    let mut echoes = vec![start; 2];
    while start.elapsed() < Duration::from_secs(3) {
        socket.write_all(b"x").unwrap();
        socket.read_exact(&mut [0]).unwrap();
        echoes.push(Instant::now());
        std::thread::sleep(Duration::from_millis(50));
    }
    let seen = probes();
    echoes.push(Instant::now());
    let was_held_up = echoes
        .windows(3)
        .any(|times| times[2] - times[0] >= Duration::from_secs(2));
    assert!(
        seen == first || was_held_up,
        "{} probes in spite of the traffic",
        seen - first
    );
    wait_until("probing to resume", || probes() > seen);
}

#[test]
fn an_expired_lease_moves_clients_until_the_server_is_back() {
    let rig = Rig::new("--failback-delay 0");
    rig.primary()
        .restart_dnsmasq(&Uplink::short_lease(5, 3, 4).each_ref().map(String::as_str));
    let connection = rig.connect(None);
    rig.primary().stop_dnsmasq();
    assert!(
        next_stage(&connection, Stage::LINK_LAYER_CLOSED)
            .error
            .unwrap()
            .message()
            .contains("lease")
    );
    assert_moves_to(&connection, "backup", "uplink1");
    assert!(!has_address(&rig, 0));
    rig.primary().restart_dnsmasq(&[]);
    assert_moves_to(&connection, "primary", "uplink0");
    rig.finish();
}

#[test]
fn a_flapping_primary_moves_clients_once_and_must_then_prove_itself_for_longer() {
    let rig = Rig::new("--failback-delay 1000");
    let connection = rig.connect(None);
    let observer = Connection::open(&rig.session).unwrap();
    let await_primary = |up| {
        loop {
            let event = soon(observer.submit_next_interface_event()).unwrap();
            if event.iap == "primary" && event.up == up {
                break;
            }
        }
    };
    let mut plugged_at = Instant::now();
    for _ in 0..2 {
        rig.primary().pull_cable();
        await_primary(false);
        wait_until("the move", || {
            connection.info().is_ok_and(|link| link.iap == "backup")
        });
        plugged_at = Instant::now();
        rig.primary().plug_cable();
        await_primary(true);
    }
    rig.comms("iap set primary --failback-delay 2");
    let moves = [(); 2].map(|()| soon(connection.submit_next_service_change()).unwrap().iap);
    assert_eq!(moves, ["backup", "primary"]);
    assert!(
        plugged_at.elapsed() >= Duration::from_secs(4),
        "the second loss doubles the stable period"
    );
    assert_eq!(uplink_of(&connection), "uplink0");
    rig.finish();
}

#[test]
fn a_service_that_was_killed_cleans_up_and_connects_again() {
    let mut rig = Rig::new("");
    let held = [rig.connect(None), rig.connect(Some("backup"))];
    rig.service.stop(Signal::SIGKILL);
    assert_eq!(error_kind(held[0].info()), ErrorKind::ServerTerminated);
    assert!(has_address(&rig, 0));
    assert!(has_address(&rig, 1));

    rig.service.restart();
    rig.session = rig.service.session();
    assert_eq!(uplink_of(&rig.connect(None)), "uplink0");
    // It has been adopted, and lingers in case its client comes back.
    rig.comms("iap set backup --linger 0");
    wait_until("the unused link to go", || !has_address(&rig, 1));
    rig.finish();
}

#[test]
fn an_interface_that_vanishes_is_used_again_when_it_is_back() {
    let rig = Rig::new("--failback-delay 0");
    let connection = rig.connect(None);
    rig.lab.device.ip("link delete wan0");
    assert_moves_to(&connection, "backup", "uplink1");
    // The new interface has another hardware address, so the old lease must not hold the only
    // address.
    rig.primary().restart_dnsmasq(&[]);
    rig.primary().attach(&rig.lab.device, "wan0");
    assert_moves_to(&connection, "primary", "uplink0");
}

#[test]
fn observed_interfaces_fail_over_and_are_never_changed() {
    let rig = observed();
    let state = rig.lab.device.network_state();
    let connection = rig.connect(None);
    assert!(connection.info().unwrap().observed);
    assert_eq!(uplink_of(&connection), "uplink0");
    rig.primary().pull_cable();
    assert_moves_to(&connection, "wan1", "uplink1");
    assert_eq!(rig.lab.device.network_state(), state);
}
