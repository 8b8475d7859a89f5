//! Captures of ports, the live status and the doctor.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};

use comms::capture::Heading;
use comms::{Access, Capture, ErrorKind, Port};
use comms_testkit::c::Program;
use comms_testkit::{
    NOBODY, Process, Service, as_user, comms, error_kind, run, source_path, succeed, tshark,
    wait_until,
};
use nix::sys::signal::Signal;

use crate::logging::Logged;

fn loopback_pair(service: &Service) -> [Port; 2] {
    ["LOOPBACK::0", "LOOPBACK::1"]
        .map(|name| Port::open(&service.session(), name, Access::Exclusive).unwrap())
}

fn pass(mut from: &Port, mut to: &Port, bytes: &[u8]) {
    from.write_all(bytes).unwrap();
    let mut received = vec![0; bytes.len()];
    to.read_exact(&mut received).unwrap();
    assert_eq!(received, bytes);
}

#[test]
fn a_port_is_captured_in_both_directions_with_its_pin_masked() {
    let service = Service::start();
    let file = service.dir().join("port.pcapng");
    let mut capture = Process::piped(
        service
            .command(&["capture", "--port", "loopback::0", "-c", "3", "-w"])
            .arg(&file),
    );
    wait_until("the capture to start", || file.exists());
    let [ours, modem] = loopback_pair(&service);
    pass(&ours, &modem, b"AT+CP");
    pass(&ours, &modem, b"IN=4711\r");
    pass(&modem, &ours, b"\x1bOK");

    let summaries = std::io::read_to_string(capture.stdout.take().unwrap()).unwrap();
    assert!(capture.finish().success());
    let lines: Vec<&str> = summaries
        .lines()
        .map(|line| line.split_once(' ').unwrap().1)
        .collect();
    assert_eq!(
        lines,
        [
            "out     5 \"AT+CP\"",
            "out     8 \"IN=****\\r\"",
            "in      3 \"\\x1bOK\""
        ]
    );
    let decoded = tshark(&file, &["rtacser.eventtype", "data.data"]);
    assert_eq!(
        decoded,
        "0x01\t41542b4350\n0x01\t494e3d2a2a2a2a0d\n0x02\t1b4f4b\n"
    );
}

#[test]
fn pcapng_on_standard_output_comes_without_summaries() {
    let service = Service::start();
    let mut capture = Process::piped(&mut service.command(&[
        "capture",
        "--port",
        "LOOPBACK::1",
        "-c",
        "1",
        "-w",
        "-",
    ]));
    let mut output = capture.stdout.take().unwrap();
    // The first bytes show that the capture has begun.
    let mut stream = vec![0; 4];
    output.read_exact(&mut stream).unwrap();
    let [from, to] = loopback_pair(&service);
    pass(&from, &to, b"$");
    output.read_to_end(&mut stream).unwrap();
    let file = service.dir().join("stream");
    fs::write(&file, stream).unwrap();
    assert_eq!(tshark(&file, &["data.data"]), "24\n");
}

#[test]
fn a_device_is_captured_by_any_of_its_names() {
    let service = Service::start();
    let session = service.session();
    let pty = nix::pty::openpty(None, None).unwrap();
    let device = nix::unistd::ttyname(&pty.slave).unwrap();
    let link = service.dir().join("gps");
    std::os::unix::fs::symlink(&device, &link).unwrap();
    let capture = Capture::port(&session, link.to_str().unwrap()).unwrap();
    let mut port = Port::open(&session, device.to_str().unwrap(), Access::Shared).unwrap();
    let mut far_end = File::from(pty.master);
    far_end.write_all(b"$").unwrap();
    port.read_exact(&mut [0]).unwrap();
    let packets = capture.read().unwrap();
    assert_eq!(packets[0].heading, Heading::Received);
    assert_eq!(packets[0].data, b"$");
}

#[test]
fn a_slow_capture_loses_packets_and_is_told_while_the_port_loses_none() {
    let service = Service::start();
    let capture = Capture::port(&service.session(), "LOOPBACK::0").unwrap();
    let [from, to] = loopback_pair(&service);
    for _ in 0..2500 {
        pass(&from, &to, &[7; 1000]);
    }
    let kept: usize = capture
        .read()
        .unwrap()
        .iter()
        .map(|packet| packet.data.len())
        .sum();
    assert!(kept < 2_200_000, "{kept}");
    pass(&from, &to, b"next");
    assert!(capture.read().unwrap()[0].lost > 0);
}

#[test]
fn captures_need_privilege_and_something_that_exists() {
    let service = Service::start();
    let session = service.session();
    let stranger = as_user(NOBODY, &[], || service.session());
    assert_eq!(
        error_kind(Capture::port(&stranger, "LOOPBACK::0")),
        ErrorKind::PermissionDenied
    );
    assert_eq!(
        error_kind(Capture::port(&session, "COMM::77")),
        ErrorKind::NotFound
    );
    assert_eq!(
        error_kind(Capture::connection(&session, "nowhere")),
        ErrorKind::NotFound
    );
    let _most: Vec<_> = (0..16)
        .map(|_| Capture::port(&session, "LOOPBACK::0").unwrap())
        .collect();
    assert_eq!(
        error_kind(Capture::port(&session, "LOOPBACK::0")),
        ErrorKind::ServerBusy
    );
}

#[test]
fn a_capture_works_from_c_and_leaks_nothing() {
    succeed(&mut Program::compile("tests/host/c/capture.c").under_valgrind(&Service::start()));
}

#[test]
fn logged_port_data_splits_into_the_bytes_of_each_direction() {
    let mut logged = Logged::start("LOG portdata *");
    let [ours, theirs] = loopback_pair(&logged.service);
    let every_byte: Vec<u8> = (0..=255).collect();
    pass(&ours, &theirs, &every_byte);
    pass(&theirs, &ours, b"Password: ");
    pass(&ours, &theirs, b"hunter2\r");
    assert!(logged.service.stop(Signal::SIGTERM).success());
    succeed(
        comms()
            .args(["log", "split"])
            .arg(logged.file())
            .current_dir(logged.service.dir()),
    );
    let sent = fs::read(logged.service.dir().join("portdata_LOOPBACK0-tx.bin")).unwrap();
    assert_eq!(sent, [&every_byte[..], b"*******\r"].concat());
}

#[test]
fn a_watch_follows_changes_and_outlasts_a_restart() {
    let mut service = Service::start();
    let mut watch = Process::piped(&mut service.command(&[
        "status",
        "--watch",
        "--json",
        "--interval",
        "0.05",
    ]));
    let mut lines = BufReader::new(watch.stdout.take().unwrap()).lines();
    let mut next =
        || serde_json::from_str::<serde_json::Value>(&lines.next().unwrap().unwrap()).unwrap();
    assert_eq!(next()["pid"], service.pid());
    service.stop(Signal::SIGTERM);
    wait_until("the error", || next()["error"].is_string());
    service.restart();
    wait_until("the new service", || next()["pid"] == service.pid());
    drop(lines);
    assert!(watch.finish().success());
}

#[test]
fn the_doctor_says_what_to_do_and_fails_only_on_a_problem() {
    let logged = Logged::start("LOGG x");
    let findings = logged.service.json(&["doctor"]);
    let verdict = |check: &str| {
        findings
            .as_array()
            .unwrap()
            .iter()
            .find(|finding| finding["check"] == check)
            .unwrap()["verdict"]
            .clone()
    };
    assert_eq!(
        ["service", "database", "pppd", "log"].map(verdict),
        ["ok", "ok", "ok", "warning"]
    );

    let (code, report, _) = run(comms().arg("doctor"));
    assert_eq!(code, 1, "{report}");
    assert!(report.starts_with("problem  service"), "{report}");
    assert!(report.contains("systemctl start"), "{report}");
    assert!(
        !report.contains("pppd"),
        "with no service, nobody knows whether it is needed"
    );
}

#[test]
fn a_slow_pond_is_pointed_out_and_the_advice_works() {
    let is_slow = |service: &Service| {
        run(&mut service.command(&["doctor"]))
            .1
            .contains("bulk transfers are slow")
    };
    let slow = Service::with_config("MBufPoolSize = 1000000");
    slow.await_log("bulk transfers are slow");

    let page = fs::read_to_string(source_path("docs/pond.md")).unwrap();
    let lines: Vec<_> = page
        .lines()
        .filter(|line| line.starts_with("MBufSizeAllocInfo"))
        .collect();
    let advised = Service::with_config(lines.join("\n"));
    assert_eq!([&slow, &advised].map(is_slow), [true, false]);
    assert_eq!(advised.json(&["pond"]), Service::start().json(&["pond"]));
}
