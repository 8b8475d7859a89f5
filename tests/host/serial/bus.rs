//! A port that is shared request by request, with real Modbus masters and a real slave.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};

use comms::serial::BusMode;
use comms::{Access, ErrorKind, Port};
use comms_testkit::pty::{Pty, open_terminal};
use comms_testkit::{
    PATIENCE, Process, Service, error_kind, run, setting, source_path, succeed, take, wait_until,
};

use super::front_end::{FrontEnd, USERS, open_to_all};
use super::{BRIEF, open, read, wait_for_holders};

/// Times that a loaded machine cannot exceed.
const UNHURRIED: &str = "timeout=60000";

const READ_REGISTER_0: &[u8] = b"\x01\x03\x00\x00\x00\x01\x84\x0a";

fn mode(text: &str) -> BusMode {
    text.parse().unwrap()
}

fn start_slave(folder: &Path, device: &Pty) -> Process {
    let program = folder.join("slave");
    let flags = succeed(Command::new("pkg-config").args(["--cflags", "--libs", "libmodbus"]));
    let mut cc = Command::new("cc");
    cc.arg(source_path("tests/host/serial/modbus_slave.c"));
    succeed(cc.arg("-o").arg(&program).args(flags.split_whitespace()));
    Process::spawn(Command::new(program).stdin(device.far.try_clone().unwrap()))
}

fn mbpoll(arguments: &[&str]) -> Command {
    let mut command = Command::new("stdbuf");
    command
        .args(["-oL", "mbpoll", "-0", "-l", "11", "-o", "10"])
        .args(arguments);
    command
}

fn pymodbus(place: &str, first_register: &str) -> Command {
    let mut command = Command::new("/usr/bin/python3");
    command
        .arg(source_path("tests/host/serial/modbus_master.py"))
        .args([place, first_register]);
    command
}

/// Checks a master's first `count` reads, each of which it prints as `[REGISTER]: VALUE`.
fn check_reads(master: &mut Process, count: usize) {
    let mut output = BufReader::new(master.stdout.as_mut().unwrap()).lines();
    let mut checked = 0;
    while checked < count {
        let line = output.next().expect("the master goes on").unwrap();
        if let Some((register, value)) = line
            .strip_prefix('[')
            .and_then(|rest| rest.split_once("]:"))
        {
            assert_eq!(value.trim(), register);
            checked += 1;
        }
    }
}

#[test]
fn four_real_masters_share_a_real_slave_and_read_no_wrong_value() {
    let reads_each = setting("MODBUS_READS", 400).div_ceil(4) as usize;
    let device = Pty::open();
    let service = Service::with_config(format!(
        "[COMM::0]\nDevice = {}\nBaud = 115200\nBus = modbus-rtu,{UNHURRIED}\n",
        device.path
    ));
    let mut slave = start_slave(service.dir(), &device);
    let (_first, first_tty) = FrontEnd::pty(&service, 0, "COMM::0", &[]);
    let (_second, second_tty) = FrontEnd::pty(&service, 0, "COMM::0", &["--bus", "modbus-rtu"]);
    let (_raw, raw) = FrontEnd::serve(&service, 0, "COMM::0", &[]);
    let (_gateway, gateway) = FrontEnd::serve(&service, 0, "COMM::0", &["--modbus-tcp"]);
    let first_tty = first_tty.to_str().unwrap();
    let port = gateway.port().to_string();

    // Every read is of one register, so nothing but the value tells one master's answer from
    // another's.
    let commands = [
        pymodbus(second_tty.to_str().unwrap(), "2000"),
        pymodbus(&raw.to_string(), "3000"),
        mbpoll(&[
            "-m", "rtu", "-b", "115200", "-P", "none", "-r", "1000", first_tty,
        ]),
        mbpoll(&["-m", "tcp", "-p", &port, "-r", "4000", "127.0.0.1"]),
    ];
    let mut masters = commands.map(|mut command| Process::piped(command.stderr(Stdio::piped())));
    std::thread::scope(|scope| {
        for master in &mut masters {
            scope.spawn(|| check_reads(master, reads_each));
        }
    });
    assert_eq!(
        slave.try_wait().unwrap(),
        None,
        "the slave was sent a broken frame"
    );
    for master in &mut masters {
        master.kill().unwrap();
        let complaints = std::io::read_to_string(master.stderr.take().unwrap()).unwrap();
        assert_eq!(complaints, "");
    }
}

#[test]
fn a_modbus_tcp_master_learns_of_exceptions_and_dead_units() {
    let device = Pty::open();
    let service = Service::start();
    let _slave = start_slave(service.dir(), &device);
    let ask = |bus: &str, arguments: &[&str]| {
        let flags = ["--modbus-tcp", "--bus", bus];
        let (_gateway, address) = FrontEnd::serve(&service, 0, &device.path, &flags);
        let port = address.port().to_string();
        let (_, output, complaint) = run(mbpoll(&["-1", "-p", &port, "127.0.0.1"]).args(arguments));
        output + &complaint
    };
    let patient = format!("modbus-rtu,{UNHURRIED},echo=no");
    assert!(ask(&patient, &["-r", "7", "99"]).contains("Written 1 references"));
    assert!(ask(&patient, &["-r", "7"]).contains("[7]: \t99"));
    assert!(ask(&patient, &["-r", "20000"]).contains("Illegal data address"));
    wait_until("the port to be let go", || {
        service
            .session()
            .ports()
            .unwrap()
            .iter()
            .all(|port| port.holders.is_empty())
    });
    assert!(ask("modbus-rtu,timeout=20", &["-a", "9"]).contains("Target device failed to respond"));
    service.await_log("unit 9 gave no good answer in time");
}

#[test]
fn a_gateway_drops_a_client_that_speaks_something_else() {
    let device = Pty::open();
    let service = Service::start();
    let (_gateway, address) = FrontEnd::serve(&service, 0, &device.path, &["--modbus-tcp"]);
    let mut stranger = TcpStream::connect(address).unwrap();
    stranger.set_read_timeout(Some(PATIENCE)).unwrap();
    stranger.write_all(b"GET / HTTP/1.0\r\n\r\n").unwrap();
    assert_eq!(stranger.read(&mut [0]).unwrap(), 0);

    // This one's bytes are the first to reach the device, though it closes as soon as it has
    // written.
    let mut master = TcpStream::connect(address).unwrap();
    master
        .write_all(b"\0\x07\0\0\0\x06\x01\x03\0\0\0\x01")
        .unwrap();
    master.shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(device.receive(READ_REGISTER_0.len()), READ_REGISTER_0);
}

#[test]
fn each_kind_of_holder_gets_only_its_own_answers_on_a_bus_of_lines() {
    for user in USERS {
        let device = open_to_all(Pty::open());
        let service = Service::start();
        let bus = format!(r"terminator=\n,{UNHURRIED}");
        let library = open(&service.session(), &device.path, Access::Shared);
        library.join_bus(&mode(&bus)).unwrap();
        let mut cat =
            Process::piped(&mut service.command(&["port", "cat", &device.path, "--bus", &bus]));
        let (_pty, link) = FrontEnd::pty(&service, user, &device.path, &[]);
        let mut terminal = open_terminal(&link).unwrap();

        terminal.write_all(b"p").unwrap();
        library.send(b"lib\n").unwrap();
        assert_eq!(device.receive(4), b"lib\n");
        cat.stdin.as_mut().unwrap().write_all(b"cat\n").unwrap();
        terminal.write_all(b"ty\n").unwrap();
        device.send(b"LIB\n");
        for _ in 0..2 {
            device.send(&device.receive(4).to_ascii_uppercase());
        }
        assert_eq!(read(&library, 4), b"LIB\n");
        assert_eq!(take(cat.stdout.as_mut().unwrap(), 4), b"CAT\n");
        assert_eq!(take(&terminal, 4), b"PTY\n");
        assert_eq!(library.unread(), Ok(0));
        assert!(!service.log().contains("writes as well"));
    }
}

#[test]
fn a_bus_has_one_mode_and_lasts_while_someone_wants_it() {
    let device = Pty::open();
    let service = Service::start();
    let session = service.session();
    let first = open(&session, &device.path, Access::Shared);
    let second = open(&session, &device.path, Access::Shared);
    first.join_bus(&mode("modbus-rtu,timeout=100")).unwrap();
    for other in ["gap=5", "modbus-rtu,timeout=200"] {
        let refusal = second.join_bus(&mode(other)).unwrap_err();
        assert!(
            refusal
                .message()
                .contains("already a modbus-rtu,timeout=100 bus"),
            "{refusal}"
        );
    }
    assert_eq!(
        error_kind(second.join_bus_as_modbus_tcp(&mode("gap=5"))),
        ErrorKind::Argument
    );
    assert_eq!(
        service
            .json(&["port", "list"])
            .to_string()
            .matches("modbus-rtu,timeout=100")
            .count(),
        1
    );

    drop(first);
    second.send(b"no frame").unwrap();
    assert_eq!(device.receive(8), b"no frame");
}

#[test]
fn a_request_that_waits_its_turn_is_dropped_when_its_writer_gives_up() {
    let device = Pty::open();
    let service = Service::start();
    let session = service.session();
    let first = open(&session, &device.path, Access::Shared);
    let second = open(&session, &device.path, Access::Shared);
    first
        .join_bus(&mode(&format!(r"terminator=\n,{UNHURRIED}")))
        .unwrap();
    first.send(b"1\n").unwrap();
    second.set_write_timeout(Some(BRIEF));
    assert_eq!(error_kind(second.send(b"stale\n")), ErrorKind::TimedOut);
    device.send(b"one\n");
    assert_eq!(read(&first, 4), b"one\n");
    first.send(b"2\n").unwrap();
    assert_eq!(device.receive(4), b"1\n2\n");
}

#[test]
fn no_request_or_answer_outlasts_an_unplug() {
    let service = Service::start();
    let link = service.dir().join("device");
    let name = link.to_str().unwrap();
    let device = Pty::at(&link);
    let session = service.session();
    let first = open(&session, name, Access::Shared);
    first
        .join_bus(&mode(&format!(r"terminator=\n,{UNHURRIED}")))
        .unwrap();
    first.send(b"1\n").unwrap();
    let waiting = first.submit_send(session.chain_from(b"stale\n").unwrap(), None);
    device.unplug(&link);
    assert!(!matches!(waiting.wait(), Ok((_, Ok(())))));

    let device = Pty::at(&link);
    first.notify_presence(true).wait().unwrap();
    first.send(b"2\n").unwrap();
    assert_eq!(device.receive(2), b"2\n");
}

#[test]
fn a_second_writer_on_a_port_that_is_no_bus_is_warned_of_once() {
    let device = Pty::open();
    let service = Service::start();
    let session = service.session();
    let holders: Vec<Port> = (0..3)
        .map(|_| open(&session, &device.path, Access::Shared))
        .collect();
    wait_for_holders(&service, &device.path, 3);
    let warnings = || {
        session
            .recent_events()
            .unwrap()
            .matches("writes as well as")
            .count()
    };
    holders[0].send(b"a").unwrap();
    holders[0].send(b"b").unwrap();
    assert_eq!(warnings(), 0);
    holders[1].send(b"c").unwrap();
    holders[2].send(b"d").unwrap();
    assert_eq!(warnings(), 1);
    service.await_log("--bus modbus-rtu");
}
