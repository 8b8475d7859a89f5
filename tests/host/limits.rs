//! Input just past the limits of docs/limits.md is refused by a message that names the limit. The
//! layers' own tests have those that need a port, a link or a full queue.

use std::fmt::Debug;
use std::fs::{self, File};
use std::time::Duration;

use comms::socket::RecvFlags;
use comms::{Access, Database, Error, ErrorKind, Port, Session, Socket};
use comms_testkit::peers::ANY_V4;
use comms_testkit::{Service, run};

#[track_caller]
fn assert_refused(outcome: Result<impl Debug, Error>, kind: ErrorKind, limit: &str) {
    let error = outcome.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.message().contains(limit), "{error}");
}

fn numbered(count: usize, item: impl Fn(usize) -> String) -> String {
    (1..=count).map(item).collect()
}

#[test]
fn commands_name_the_limit() {
    let service = Service::start();
    let letters = |count| "a".repeat(count);
    let record = |table: &str, fields: &str| format!("[{table}]\nADD_SECTION\n{fields}\nEND_ADD\n");
    for (name, text) in [
        (
            "pools.ini",
            numbered(17, |n| format!("MBufSizeAllocInfo{n}={n},1,1,1\n")),
        ),
        ("buffer.ini", "MBufSizeAllocInfo1=1048577,1,1,1".into()),
        (
            "tables.cfg",
            numbered(257, |n| record(&format!("T{n}"), "Name=a")),
        ),
        (
            "fields.cfg",
            record("Network", &numbered(513, |n| format!("F{n}=1\n"))),
        ),
        (
            "value.cfg",
            record("Network", &format!("Name={}", letters(65_537))),
        ),
    ] {
        fs::write(service.dir().join(name), text).unwrap();
    }
    File::create(service.dir().join("huge"))
        .unwrap()
        .set_len((512 << 20) + 1)
        .unwrap();

    let modem = "iap add m --port COMM::0";
    let cases: &[(&str, &str)] = &[
        ("--embedded --config huge pond", "262144 bytes"),
        ("--embedded --config pools.ini pond", "16 pools"),
        ("--embedded --config buffer.ini pond", "1048576 bytes"),
        (
            &format!("serve --state-dir other --socket {}", letters(108)),
            "107 bytes",
        ),
        ("status --watch --interval 0.04", "0.05"),
        ("port cat LOOPBACK::256", "LOOPBACK::255"),
        (
            "port serve LOOPBACK::0 127.0.0.1:0 --max-clients 101",
            "100",
        ),
        (&format!("db add Network Name={}", letters(51)), "50"),
        (&format!("db add Network HostName={}", letters(256)), "255"),
        (
            "db add DialOutISP --from-file LoginScript=huge",
            "524288 bytes",
        ),
        (&format!("db list IAP --where {}", letters(8193)), "8192"),
        (
            &format!("db list IAP --where {}", "(".repeat(33)),
            "32 deep",
        ),
        (&format!("db list {}", letters(16_385)), "16384"),
        ("db import huge", "268435456 bytes"),
        ("db import tables.cfg", "256 tables"),
        ("db import fields.cfg", "512 fields"),
        ("db import value.cfg", "65536 characters"),
        (&format!("iap add {} --device e --dhcp", letters(51)), "50"),
        ("iap add e --device abcdefghijklmnop --dhcp", "15 bytes"),
        ("iap add e --device e --dhcp --rank 1000001", "1000000"),
        (
            "iap add e --device e --dhcp --probe-interval 0.009",
            "0.01 to 86400",
        ),
        (
            &format!(
                "iap add e --device e --dhcp{}",
                numbered(15, |n| format!(" --probe icmp://192.0.2.{n}"))
            ),
            "255",
        ),
        (&format!("{modem} --apn {}", letters(101)), "100"),
        (&format!("{modem} --apn a --pin 123456789"), "4 to 8 digits"),
        (&format!("{modem} --apn a --password {}", letters(51)), "50"),
        (
            &format!("{modem} --apn a --password-file huge"),
            "4096 bytes",
        ),
        (
            &format!("hosts add {} 192.0.2.7", letters(64)),
            "63 characters",
        ),
        (
            &format!("hosts add {}aa 192.0.2.7", "a.".repeat(126)),
            "253 characters",
        ),
        (&format!("cat tcp://127.0.0.1:{}", letters(33)), "32"),
        (&format!("log write app main {}", letters(2001)), "2000"),
        ("log split huge", "512 MiB"),
        ("log sequence huge --last 10001", "10000"),
    ];
    for (line, limit) in cases {
        let (code, output, message) = run(service
            .command(&[])
            .args(line.split(' '))
            .current_dir(service.dir()));
        assert!([1, 2].contains(&code), "{line:.80}: {code} {message:.400}");
        assert_eq!(output, "", "{line:.80}");
        assert!(message.contains(limit), "{line:.80}: {message:.400}");
    }
}

#[test]
fn a_session_has_only_so_many_handles() {
    let service = Service::start();
    let session = service.session();
    let mut handles: Vec<_> = (0..8192)
        .map(|_| Database::open(&session).unwrap())
        .collect();
    assert_refused(Database::open(&session), ErrorKind::NoMemory, "8192");
    handles.pop();
    Database::open(&session).unwrap();
}

#[test]
fn only_so_many_requests_wait_on_a_handle_and_in_a_session() {
    let service = Service::start();
    let session = service.session();
    let sockets: Vec<_> = (0..17)
        .map(|_| Socket::bind_udp(&session, ANY_V4).unwrap())
        .collect();
    let receive = |socket: &Socket| socket.submit_recv(1, RecvFlags::empty());
    let fill = |socket| (0..1024).map(move |_| receive(socket));
    let mut waiting: Vec<_> = fill(&sockets[0]).collect();
    assert_refused(receive(&sockets[0]).wait(), ErrorKind::ServerBusy, "1024");
    waiting.extend(sockets[1..16].iter().flat_map(fill));
    assert_refused(receive(&sockets[16]).wait(), ErrorKind::ServerBusy, "16384");
    assert_refused(
        Session::options()
            .path(service.socket())
            .slots(16_385)
            .connect(),
        ErrorKind::Argument,
        "16384",
    );
}

#[test]
fn calls_name_the_limit() {
    let service = Service::start();
    let session = service.session();
    let name = "a".repeat(1 << 20);
    assert_refused(
        Port::open(&session, &name, Access::Shared),
        ErrorKind::TooBig,
        "1048576",
    );
    let port = Port::open(&session, "LOOPBACK::0", Access::Shared).unwrap();
    assert_refused(
        port.send_break(Duration::from_millis(60_001)),
        ErrorKind::Argument,
        "60",
    );
    let mut config = port.config().unwrap();
    config.terminators = b"abcde".into();
    assert_refused(port.set_config(&config), ErrorKind::Argument, "4");
    let mut config = port.config().unwrap();
    config.rs485.enabled = true;
    config.rs485.delay_before_ms = 101;
    assert_refused(port.set_config(&config), ErrorKind::Argument, "100");
    let socket = Socket::bind_udp(&session, ANY_V4).unwrap();
    assert_refused(
        socket.send_to(&[0; 65_508], socket.local_addr().unwrap()),
        ErrorKind::TooBig,
        "65507",
    );
}
