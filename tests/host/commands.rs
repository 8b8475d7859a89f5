//! `serve`, `--embedded`, `status`, `pond` and `cat`, run as a user runs them.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::UdpSocket;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use comms::{ErrorKind, Family, Protocol, Socket};
use comms_testkit::peers::{self, ANY_V4, ANY_V6};
use comms_testkit::{
    NOBODY, Noise, Process, Service, built_path, comms, error_kind, feed, run, succeed,
};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

/// Checks that `len` bytes pass through a program that copies to an echo server and back.
pub fn echo_through_program(command: &mut Command, len: u64) {
    let mut program = Process::piped(command);
    let mut input = program.stdin.take().unwrap();
    let output = program.stdout.take().unwrap();
    let mut source = BufReader::with_capacity(1 << 16, Noise::new(5).take(len));
    std::thread::spawn(move || std::io::copy(&mut source, &mut input));
    assert_eq!(Noise::new(5).verify(output), len);
    assert!(program.finish().success());
}

/// The exit code, the shape of each pool and the messages of a service with this `c32start.ini`.
fn embedded_pools(config: &[u8]) -> (i32, Value, String) {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("c32start.ini"), config).unwrap();
    let (code, stdout, stderr) = run(comms()
        .current_dir(&dir)
        .args("--embedded --config c32start.ini pond --json".split(' ')));
    let pools: Vec<Value> = serde_json::from_str(&stdout).unwrap_or_default();
    let shape = |pool: &Value| {
        json!([
            pool["size"],
            pool["initial"],
            pool["growth"],
            pool["threshold"],
            pool["free"]
        ])
    };
    (code, pools.iter().map(shape).collect(), stderr)
}

#[test]
fn a_gibibyte_goes_through_cat_to_socat_and_back() {
    let service = Service::start();
    // socat's own PIPE address can deadlock on itself, so the echo is a child's.
    let (_socat, server) = peers::socat(&["-b", "65536", "-t", "60"], "EXEC:cat,nofork");
    echo_through_program(
        &mut service.command(&["cat", &format!("tcp://{server}")]),
        1 << 30,
    );
}

#[test]
fn cat_ends_when_the_peer_does_though_its_input_is_open() {
    let server = peers::serve(ANY_V6, |mut stream| stream.write_all(b"bye").unwrap());
    let mut cat = Process::piped(comms().args(["--embedded", "cat", &format!("tcp://{server}")]));
    assert!(cat.finish().success());
    assert_eq!(
        std::io::read_to_string(cat.stdout.take().unwrap()).unwrap(),
        "bye"
    );
}

#[test]
fn cat_sends_datagrams_and_ends_once_they_stop() {
    let service = Service::start();
    let server = UdpSocket::bind(ANY_V4).unwrap();
    let url = format!("udp://{}", server.local_addr().unwrap());
    let mut cat = Process::piped(&mut service.command(&["cat", &url, "--wait", "0.01"]));
    cat.stdin.as_mut().unwrap().write_all(b"ping").unwrap();
    let (len, from) = server.recv_from(&mut [0; 9]).unwrap();
    server.send_to(b"pong", from).unwrap();
    let mut reply = [0; 4];
    cat.stdout.as_mut().unwrap().read_exact(&mut reply).unwrap();
    drop(cat.stdin.take());
    assert_eq!(len, 4);
    assert_eq!(&reply, b"pong");
    assert_eq!(cat.finish().code(), Some(0));
}

#[test]
fn failures_exit_1_and_wrong_usage_2_with_the_cause() {
    let service = Service::start();
    let closed = Socket::open(&service.session(), Family::Inet, Protocol::Tcp).unwrap();
    closed.bind(ANY_V4).unwrap();
    let url = format!("tcp://{}", closed.local_addr().unwrap());
    let mut with_no_service = comms();
    with_no_service.arg("status");
    let cases: [(Command, i32, &str); 5] = [
        (service.command(&["cat", &url]), 1, "Connection refused"),
        (
            service.command(&["cat", "tcp://127.0.0.1"]),
            2,
            ":PORT is missing",
        ),
        (
            service.command(&["--config", "x", "pond"]),
            2,
            "needs --embedded",
        ),
        (
            service.command(&["--embedded", "--config", "/nonexistent", "pond"]),
            1,
            "/nonexistent: No such file",
        ),
        (with_no_service, 1, "start one with `comms serve`"),
    ];
    for (mut command, expected, cause) in cases {
        let (code, stdout, stderr) = run(&mut command);
        assert_eq!(code, expected, "{command:?}: {stderr}");
        assert_eq!(stdout, "", "{command:?}");
        assert!(stderr.contains(cause), "{command:?}: {stderr}");
    }
}

#[test]
fn cat_reports_a_reset_and_a_dead_service() {
    let mut service = Service::start();
    let resetting = peers::serve(ANY_V4, |mut stream| {
        stream.read_exact(&mut [0]).unwrap();
        socket2::SockRef::from(&stream)
            .set_linger(Some(std::time::Duration::ZERO))
            .unwrap();
    });
    let reset = feed(
        &mut service.command(&["cat", &format!("tcp://{resetting}")]),
        b"xy",
    );
    assert_eq!(reset.status.code(), Some(1));
    assert_eq!(reset.stderr, b"comms: Connection reset by peer\n");

    let echo = peers::serve(ANY_V4, peers::echo);
    let mut cat = Process::piped(
        service
            .command(&["cat", &format!("tcp://{echo}")])
            .stderr(Stdio::null()),
    );
    cat.stdin.as_mut().unwrap().write_all(b"x").unwrap();
    cat.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    service.stop(Signal::SIGKILL);
    assert_eq!(cat.finish().code(), Some(1));
}

#[test]
fn the_pond_follows_its_file_however_that_was_saved() {
    let text = "[Global]\r\nMBufSizeAllocInfo2 = 1600, 64, 16, 12\t\r\n\
                MBufSizeAllocInfo1=128,128,64,48 # small\r\n";
    let utf16: Vec<u8> = format!("\u{feff}{}", text.to_lowercase())
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for saved in [text.as_bytes(), &utf16] {
        assert_eq!(
            embedded_pools(saved),
            (
                0,
                json!([[128, 128, 64, 48, 128], [1600, 64, 16, 12, 64]]),
                String::new()
            )
        );
    }
    let (code, pools, warning) = embedded_pools(b"[Global]\nTestMode=1\n");
    assert_eq!(code, 0);
    assert_eq!(
        pools,
        json!([
            [128, 128, 64, 40, 128],
            [2048, 128, 64, 32, 128],
            [65536, 32, 16, 8, 32]
        ])
    );
    assert!(
        warning.contains("c32start.ini:2: TestMode: not a setting of [Global]"),
        "{warning}"
    );

    let (code, _, cause) =
        embedded_pools(b"[Global]\nMBufPoolSize=100,100\nMBufSizeAllocInfo1=128,2,1,1\n");
    let expected = "comms: c32start.ini:3: MBufSizeAllocInfo1: \
                    the pools need at least 256 bytes but MBufPoolSize allows 100\n";
    assert_eq!((code, cause.as_str()), (1, expected));
}

#[test]
fn status_shows_clients_and_pools() {
    let service = Service::start();
    let session = service.session();
    let _held = (
        Socket::bind_udp(&session, ANY_V4).unwrap(),
        session.alloc(65_536).unwrap(),
    );
    let status = service.json(&["status"]);
    let ours = &status["clients"][0];
    assert_eq!(ours["pid"], std::process::id());
    assert_eq!(ours["handles"], 1);
    assert_eq!(ours["mbuf_bytes"], 65_536);
    assert_eq!(status["pid"], service.pid());
    assert_eq!(status["pools"][2]["in_use"], 1);
    let text = succeed(&mut service.command(&["status"]));
    for part in ["Clients", "64 KiB", "Pools"] {
        assert!(text.contains(part), "{text}");
    }
}

#[test]
fn a_second_service_is_refused_and_the_first_stops_cleanly() {
    let mut service = Service::start();
    let socket = service.socket();
    let state = service.dir().join("state");
    let other = service.dir().join("other");
    let in_use = format!(
        "already in use by another comms service (pid {})",
        service.pid()
    );
    fs::write(service.dir().join("notes"), "mine").unwrap();
    for (socket, state, cause) in [
        (&socket, &other, &*in_use),
        (&service.dir().join("other.sock"), &state, &in_use),
        (
            &service.dir().join("notes"),
            &other,
            "not a socket is in the way",
        ),
    ] {
        let (code, _, stderr) = run(comms()
            .arg("serve")
            .arg("--socket")
            .arg(socket)
            .arg("--state-dir")
            .arg(state));
        assert_eq!(code, 1, "{stderr}");
        assert!(stderr.contains(cause), "{stderr}");
    }
    let session = service.session();
    assert!(service.stop(Signal::SIGTERM).success());
    assert!(!socket.exists());
    assert_eq!(error_kind(session.ping()), ErrorKind::ServerTerminated);
}

#[test]
fn an_ordinary_user_needs_no_file_or_option() {
    let home = tempfile::tempdir().unwrap();
    std::os::unix::fs::chown(&home, Some(NOBODY), Some(NOBODY)).unwrap();
    // The build folder may be closed to other users.
    succeed(
        Command::new("install")
            .arg(built_path("comms"))
            .arg(home.path()),
    );
    let as_nobody = |word| {
        let mut command = Command::new(home.path().join("comms"));
        command
            .arg(word)
            .env_clear()
            .env("HOME", home.path())
            .uid(NOBODY)
            .gid(NOBODY);
        command
    };
    let mut server = Process::piped(as_nobody("serve").stderr(Stdio::piped()));
    let ready = BufReader::new(server.stdout.take().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    assert!(ready.starts_with("ready"), "{ready}");
    assert!(ready.ends_with(".local/state/comms/comms.sock"), "{ready}");
    assert!(succeed(&mut as_nobody("status")).contains(&format!("pid {}", server.id())));
    server.signal(Signal::SIGINT);
    assert!(
        std::io::read_to_string(server.stderr.take().unwrap())
            .unwrap()
            .contains("try next")
    );
    assert!(server.finish().success());
}
