//! Ports on the kernel's real 16550 and FTDI drivers, opened by the installed service through the
//! module.

use std::fs::{File, OpenOptions};
use std::io::{Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::time::Duration;

use comms::serial::Signals;
use comms::{Access, ErrorKind, Port, Session};
use comms_testkit::{NOBODY, PATIENCE, Process, as_user, error_kind, noise};
use nix::poll::PollFlags;

use crate::guest::hardware::{Plugged, Uart, break_into_ns16550};
use crate::guest::{in_guest, sh};
use crate::installed::Unit;
use crate::shim::wait_for;

#[test]
fn data_settings_modem_lines_and_break_work_on_both_uarts() {
    in_guest(|| {
        let _unit = Unit::start();
        let _adapter = Plugged::new();
        let session = Session::connect().unwrap();
        for uart in [Uart::Ns16550, Uart::Ftdi] {
            // The service's user cannot open this node, so its handle must come from the module.
            sh(&format!("chown root:root {0}; chmod 600 {0}", uart.path()));
            a_client_needs_its_own_right_to_the_node(uart);
            let port = open(&session, uart);
            let mut far_end = uart.far_end();
            the_port_has_lock_files(uart);
            settings_reach_the_chip(uart, &port);
            data_passes_both_ways(&port, &mut far_end, 1);
            modem_lines(uart, &port);
            breaks(uart, &port);
            port.close().unwrap();
        }
        sh("chgrp dialout /dev/ttyS1; chmod 660 /dev/ttyS1");
    });
}

fn open(session: &Session, uart: Uart) -> Port {
    let port = Port::open(session, uart.path(), Access::Shared).unwrap();
    port.set_read_timeout(Some(PATIENCE));
    port
}

#[track_caller]
fn read(source: &mut (impl Read + AsFd), count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    let mut filled = 0;
    while filled < count {
        wait_for(&*source, PollFlags::POLLIN);
        filled += source.read(&mut bytes[filled..]).unwrap();
    }
    bytes
}

fn configure(port: &Port, baud: u32, format: &str) {
    let mut config = port.config().unwrap();
    config.baud = baud;
    config.set_format(format).unwrap();
    port.set_config(&config).unwrap();
}

#[track_caller]
fn assert_traced(uart: Uart, work: impl FnOnce(), ns16550: &[&str], ftdi: &[&str]) {
    let trace = uart.trace(work);
    let mut rest = trace.as_str();
    for event in if uart == Uart::Ns16550 { ns16550 } else { ftdi } {
        rest = rest
            .split_once(event)
            .unwrap_or_else(|| panic!("{uart:?} did not see {event:?} in turn:\n{trace}"))
            .1;
    }
}

fn a_client_needs_its_own_right_to_the_node(uart: Uart) {
    let comms = nix::unistd::Group::from_name("comms")
        .unwrap()
        .unwrap()
        .gid
        .as_raw();
    let session = as_user(NOBODY, &[comms], Session::connect).unwrap();
    assert_eq!(
        error_kind(Port::open(&session, uart.path(), Access::Shared)),
        ErrorKind::PermissionDenied
    );

    // The module opens by number, so a node of the right number must not be enough.
    sh(&format!(
        "mkdir -p /run/nodev; mount -t tmpfs -o nodev none /run/nodev; \
         cp -aL {} /run/nodev/tty; chmod 666 /run/nodev/tty",
        uart.path()
    ));
    let refusal = Port::open(&session, "/run/nodev/tty", Access::Shared).unwrap_err();
    sh("umount /run/nodev");
    assert!(
        refusal.message().contains("device nodes cannot be opened"),
        "{refusal}"
    );
}

fn the_port_has_lock_files(uart: Uart) {
    let node = std::fs::canonicalize(uart.path()).unwrap();
    let mut names = vec![format!("LCK..{}", node.file_name().unwrap().display())];
    match uart {
        Uart::Ns16550 => names.push("LCK.004.065".into()),
        Uart::Ftdi => {
            let link = sh("ls /dev/serial/by-id");
            names.push(format!("LCK..serial_by-id_{}", link.trim()));
        }
    }
    for name in names {
        assert!(
            std::path::Path::new("/run/lock").join(&name).exists(),
            "{name}"
        );
    }
}

fn settings_reach_the_chip(uart: Uart, port: &Port) {
    let ftdi = ["parity E, data bits 7, stop bits 2", "baud rate 4800"];
    assert_traced(
        uart,
        || configure(port, 4800, "7E2"),
        &["baudrate=4800 parity='E' data=7 stop=2"],
        &ftdi,
    );
    configure(port, 115_200, "8N1");
}

fn data_passes_both_ways(port: &Port, far_end: &mut File, seed: u64) {
    let sent = noise(seed, 3000);
    let mut received = vec![0; 3000];
    port.send(&sent).unwrap();
    assert!(read(far_end, sent.len()) == sent);
    far_end.write_all(&sent).unwrap();
    port.read_full(&mut received).unwrap();
    assert!(received == sent);
}

fn modem_lines(uart: Uart, port: &Port) {
    let only = |high: Signals| {
        port.set_signals(high, (Signals::DTR | Signals::RTS) - high)
            .unwrap()
    };
    // The 16550's modem control register, whose bit 3 enables interrupts; the FTDI's request 1.
    let ns16550 = ["addr 0x04 val 0x09", "addr 0x04 val 0x0a"];
    let ftdi = ["control 0x4001, value 0x200", "control 0x4001, value 0x100"];
    assert_traced(
        uart,
        || {
            only(Signals::DTR);
            only(Signals::RTS);
        },
        &ns16550,
        &ftdi,
    );
    assert_eq!(
        port.signals().unwrap(),
        Signals::RTS | Signals::CTS | Signals::DSR | Signals::DCD
    );

    // QEMU's cable holds the inputs high, but the 16550 can feed its outputs back to them.
    if uart == Uart::Ns16550 {
        loop_back(true);
        only(Signals::DTR);
        assert_eq!(
            port.signals().unwrap() & (Signals::CTS | Signals::DSR),
            Signals::DSR
        );
        only(Signals::RTS);
        assert_eq!(
            port.signals().unwrap() & (Signals::CTS | Signals::DSR),
            Signals::CTS
        );
        loop_back(false);
    }
    only(Signals::DTR | Signals::RTS);
}

pub fn loop_back(on: bool) {
    const TIOCM_LOOP: libc::c_int = 0x8000;
    let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
    let tty = OpenOptions::new()
        .read(true)
        .custom_flags(flags)
        .open(Uart::Ns16550.path())
        .unwrap();
    let command = if on { libc::TIOCMBIS } else { libc::TIOCMBIC };
    // SAFETY: both commands read one int.
    let result = unsafe { libc::ioctl(tty.as_raw_fd(), command, &TIOCM_LOOP) };
    assert_eq!(result, 0);
}

fn breaks(uart: Uart, port: &Port) {
    // Bit 6 of the 16550's line control register; bit 14 of the FTDI's request 4.
    let ns16550 = ["addr 0x03 val 0x53", "addr 0x03 val 0x13"];
    let ftdi = ["control 0x4004, value 0x4008", "control 0x4004, value 0x8"];
    assert_traced(
        uart,
        || port.send_break(Duration::from_millis(20)).unwrap(),
        &ns16550,
        &ftdi,
    );

    // QEMU's FTDI announces an incoming break in a packet with no data, which the driver ignores.
    if uart == Uart::Ns16550 {
        let notice = port.notify_break();
        port.session().ping().unwrap();
        break_into_ns16550();
        notice.wait_timeout(PATIENCE).unwrap();
    }
}

#[test]
fn clients_carry_on_when_the_adapter_is_unplugged_and_replugged_in_mid_stream() {
    in_guest(|| {
        let _unit = Unit::start();
        let adapter = Plugged::new();
        let session = Session::connect().unwrap();
        let port = open(&session, Uart::Ftdi);
        let mut far_end = Uart::Ftdi.far_end();
        configure(&port, 19_200, "8N1");
        data_passes_both_ways(&port, &mut far_end, 2);

        let mut command = Process::piped(std::process::Command::new("comms").args([
            "port",
            "cat",
            Uart::Ftdi.path(),
        ]));
        let mut heard = command.stdout.take().unwrap();
        let mut expect = |text: &[u8]| assert_eq!(read(&mut heard, text.len()), text);
        command.stdin.as_mut().unwrap().write_all(b"?").unwrap();
        assert_eq!(read(&mut far_end, 1), b"?");

        let pending = port.submit_read_full(100, None);
        far_end.write_all(b"before").unwrap();
        expect(b"before");
        drop(adapter);
        let (partial, outcome) = pending.wait_timeout(PATIENCE).unwrap();
        assert_eq!(partial.to_vec(), b"before".to_vec());
        assert_eq!(error_kind(outcome), ErrorKind::Disconnected);

        let mut adapter = None;
        let replug = || {
            adapter = Some(Plugged::new());
            port.notify_presence(true).wait_timeout(PATIENCE).unwrap();
        };
        assert_traced(Uart::Ftdi, replug, &[], &["baud rate 19200"]);
        data_passes_both_ways(&port, &mut far_end, 3);
        expect(&noise(3, 3000));
    });
}
