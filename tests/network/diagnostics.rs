//! Captures of links, the chart of a failover, and the doctor's view of a real kernel.

use comms::{Connection, HostResolver};
use comms_testkit::lab::{GREETING_PORT, Lab, Layout, SERVER, SERVER_NAME};
use comms_testkit::{Process, Service, comms, feed, run, succeed, tshark, wait_until};
use nix::sys::signal::Signal;

use crate::resolver::connect;
use crate::setup::two_access_points;

#[test]
fn tshark_decodes_a_capture_that_began_before_the_link_came_up() {
    let lab = Lab::with(Layout {
        ipv6: true,
        ..Layout::default()
    });
    let service = two_access_points(&lab, Service::builder());
    let file = service.dir().join("link.pcapng");
    let mut capture = Process::piped(
        service
            .command(&["capture", "--iap", "backup", "-w"])
            .arg(&file),
    );
    wait_until("the capture to start", || file.exists());
    assert_eq!(service.session().connections(), Ok(vec![]));

    succeed(&mut service.command(&[
        "cat",
        &format!("tcp://{SERVER_NAME}:{GREETING_PORT}"),
        "--iap",
        "backup",
    ]));
    capture.signal(Signal::SIGINT);
    let summaries = std::io::read_to_string(capture.stdout.take().unwrap()).unwrap();
    assert!(capture.finish().success());
    for expected in [
        "255.255.255.255:67 UDP DHCP",
        ":53 UDP DNS",
        &format!("> {SERVER}:{GREETING_PORT} TCP SYN\n"),
        "ARP who has",
    ] {
        assert!(
            summaries.contains(expected),
            "no {expected} in:\n{summaries}"
        );
    }

    let decoded = tshark(&file, &["frame.packet_flags_direction", "_ws.col.Info"]);
    assert_eq!(decoded.lines().count(), summaries.lines().count());
    let inbound = "1";
    let outbound = "2";
    for (direction, expected) in [
        (outbound, "DHCP Discover"),
        (inbound, "DHCP ACK"),
        (inbound, "A server.lab A 198.51.100.1"),
    ] {
        let is_it = |line: &str| {
            line.split_once('\t')
                .is_some_and(|(way, info)| way.ends_with(direction) && info.contains(expected))
        };
        assert!(decoded.lines().any(is_it), "no {expected} in:\n{decoded}");
    }
    assert!(!decoded.contains("Malformed"), "{decoded}");
}

#[test]
fn logged_frames_split_into_a_pcap_file() {
    let lab = Lab::new();
    let mut service = two_access_points(&lab, Service::builder());
    succeed(&mut service.command(&["log", "enable", "tcpdump", "wired"]));
    for iap in ["wired", "backup"] {
        HostResolver::on(&connect(&service, iap))
            .by_name(SERVER_NAME)
            .unwrap();
    }
    assert!(service.stop(Signal::SIGTERM).success());
    let written = succeed(
        comms()
            .args(["log", "split", "state/logs/log.txt"])
            .current_dir(service.dir()),
    );
    assert_eq!(written, "./tcpdump_wired.bin\n");
    assert!(
        tshark(&service.dir().join("tcpdump_wired.bin"), &["dns.a"]).contains(&SERVER.to_string())
    );
}

#[test]
fn the_recent_events_chart_a_failover_with_no_setting_made() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let session = service.session();
    let connection = Connection::open(&session).unwrap();
    connection.start().unwrap();
    lab.uplinks[0].pull_cable();
    wait_until("the move", || {
        connection
            .info()
            .is_ok_and(|info| info.iap == "backup" && !info.addresses.is_empty())
    });

    let events = succeed(&mut service.command(&["log", "recent"]));
    let page =
        String::from_utf8(feed(comms().args(["log", "sequence", "-"]), events.as_bytes()).stdout)
            .unwrap();
    let client = format!("client {}", session.number());
    let mut rest = page.as_str();
    for step in [
        "connections → wired: start",
        "wired → connections: failed",
        "connections → backup: start",
        &format!("connections → {client}: up on backup"),
    ] {
        rest = rest
            .split_once(step)
            .unwrap_or_else(|| panic!("no {step} in its place in:\n{events}"))
            .1;
    }
}

#[test]
fn the_doctor_finds_a_strict_filter_that_drops_replies_and_its_advice_works() {
    let lab = Lab::new();
    lab.configure_by_hand();
    lab.device
        .sh("echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter");
    lab.device
        .sh("echo 0 >/proc/sys/net/ipv4/conf/wan1/rp_filter");
    let service = lab.serve(Service::builder());
    let doctor = || succeed(lab.device.adopt(&mut service.command(&["doctor"])));
    let url = format!("tcp://{SERVER}:{GREETING_PORT}");
    assert_eq!(
        run(&mut service.command(&["cat", &url, "--iap", "wan1", "--timeout", "0.3"])).0,
        1
    );
    assert!(
        doctor().contains("-> run `sysctl net/ipv4/conf/wan1/rp_filter=2`"),
        "{}",
        doctor()
    );

    lab.device
        .sh("echo 2 >/proc/sys/net/ipv4/conf/wan1/rp_filter");
    assert_eq!(
        succeed(&mut service.command(&["cat", &url, "--iap", "wan1"])),
        "uplink1\n"
    );
    assert!(doctor().contains("ok       rp_filter"));
}
