//! Ports from C, and the examples of both languages.

use comms_testkit::c::Program;
use comms_testkit::pty::Pty;
use comms_testkit::{Process, Service, built_path, succeed, take};

use super::*;

#[test]
fn every_c_call_works_and_ten_mebibytes_come_back() {
    let service = Service::start();
    let pty = Pty::open();
    let program = Program::compile("tests/host/c/serial.c");
    succeed(&mut program.under_valgrind(&service));
    pty.echo();
    succeed(
        program
            .command(&service)
            .args([&pty.path, &(10 * MIB).to_string()]),
    );
}

#[test]
fn the_examples_run() {
    let service = Service::start();
    let pty = Pty::open();
    let program = Program::compile("libcomms/examples/port_ask.c");
    let mut ask = Process::piped(
        program
            .under_valgrind(&service)
            .args([&pty.path, "115200", "ATI"]),
    );
    assert_eq!(pty.receive(5), b"ATI\r\n");
    pty.send(b"Model 7\n");
    assert_eq!(take(ask.stdout.as_mut().unwrap(), 8), b"Model 7\n");
    assert!(ask.finish().success());

    let mut lines = Process::piped(
        service
            .client(built_path("examples/port_lines"))
            .arg(&pty.path),
    );
    wait_for_holders(&service, &pty.path, 1);
    pty.send(b"$GPGGA\r\n$GPRMC\r\n");
    assert_eq!(
        take(lines.stdout.as_mut().unwrap(), 14),
        b"$GPGGA\n$GPRMC\n"
    );
}
