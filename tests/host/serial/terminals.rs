//! How a `port pty` link treats a program's settings and flushes, whoever moves its bytes.

use std::fs;
use std::io::Write;

use comms::Access::{Exclusive, Shared};
use comms::ErrorKind;
use comms::serial::Signals;
use comms_testkit::pty::open_terminal;
use comms_testkit::{error_kind, run, take};
use nix::sys::signal::Signal;
use nix::sys::termios::{BaudRate, FlushArg, SetArg, cfsetspeed, tcflush, tcgetattr, tcsetattr};

use super::front_end::*;
use super::*;

fn set_rate(terminal: &File, rate: BaudRate) {
    let mut termios = tcgetattr(terminal).unwrap();
    cfsetspeed(&mut termios, rate).unwrap();
    tcsetattr(terminal, SetArg::TCSANOW, &termios).unwrap();
}

#[test]
fn the_port_follows_its_only_program_and_goes_back_when_that_leaves() {
    for user in USERS {
        let device = open_to_all(Pty::open());
        let service =
            Service::with_config(format!("[COMM::900]\nDevice={}\nBaud=9600\n", device.path));
        let (_front, link) = FrontEnd::pty(&service, user, "COMM::900", &[]);
        let terminal = program(&link, &device);
        set_rate(&terminal, BaudRate::B4800);
        reaches(&terminal, &device);
        assert_eq!(baud_of(&device), 4800, "the rate comes before the data");
        // This is the rate that a new pseudo-terminal has, and nothing is written after it.
        set_rate(&terminal, BaudRate::B38400);
        wait_until("the second rate", || baud_of(&device) == 38_400);
        drop(terminal);
        wait_until("the administrator's rate", || baud_of(&device) == 9600);
    }
}

#[test]
fn a_program_gets_its_rate_only_once_it_is_alone() {
    for user in USERS {
        let service = Service::start();
        let device = open_to_all(Pty::open());
        let before = baud_of(&device);
        let logger = open(&service.session(), &device.path, Shared);
        device.send(b"$");
        read(&logger, 1);
        let (front, link) = FrontEnd::pty(&service, user, &device.path, &[]);
        let terminal = program(&link, &device);
        set_rate(&terminal, BaudRate::B1200);
        front.await_message("asked for 1200 8N1, but");
        assert_eq!(baud_of(&device), before);
        drop(logger);
        wait_until("the program's rate", || baud_of(&device) == 1200);
    }
}

#[test]
fn a_terminal_that_was_given_a_rate_keeps_it_and_says_so() {
    for user in USERS {
        let service = Service::start();
        let device = open_to_all(Pty::open());
        let (front, link) = FrontEnd::pty(&service, user, &device.path, &["--baud", "19200"]);
        let terminal = program(&link, &device);
        set_rate(&terminal, BaudRate::B300);
        front.await_message("asked for 300 8N1, but this terminal keeps 19200 8N1");
        assert_eq!(baud_of(&device), 19_200);
    }
}

#[test]
fn only_a_front_end_with_somebody_attached_blocks_a_change() {
    for user in USERS {
        let service = Service::start();
        let device = open_to_all(Pty::open());
        let (_front, link) = FrontEnd::pty(&service, user, &device.path, &[]);
        let (_server, address) = FrontEnd::serve(&service, user, &device.path, &[]);
        let admin = open(&service.session(), &device.path, Shared);
        let change = || try_to_configure(&admin, |config| config.baud += 1);
        change().unwrap();
        let terminal = program(&link, &device);
        assert_eq!(error_kind(change()), ErrorKind::InUse);
        drop(terminal);
        wait_until("the program to leave", || change().is_ok());
        let _client = client(address, &device);
        assert_eq!(error_kind(change()), ErrorKind::InUse);
    }
}

#[test]
fn flushing_the_input_drops_what_waits_in_the_service_too() {
    for user in USERS {
        let service = Service::start();
        let device = open_to_all(Pty::open());
        let session = service.session();
        let (_front, link) = FrontEnd::pty(&service, user, &device.path, &[]);
        let terminal = program(&link, &device);
        device.send(&[b'o'; 200_000]);
        wait_until("the old bytes", || {
            listed(&session, &device.path).counters.received == 200_000
        });
        tcflush(&terminal, FlushArg::TCIFLUSH).unwrap();
        reaches(&terminal, &device);
        device.send(b"new");
        assert_eq!(take(&terminal, 3), b"new");
    }
}

#[test]
fn flushing_the_output_drops_what_flow_control_holds_back() {
    for user in USERS {
        let service = Service::start();
        let device = open_to_all(Pty::open());
        let (_front, link) =
            FrontEnd::pty(&service, user, &device.path, &["--handshake", "xonxoff"]);
        let observer = open(&service.session(), &device.path, Shared);
        let queued = || observer.debug_state().unwrap().pending_writes;
        let mut terminal = program(&link, &device);
        send_flow_character(XOFF, &device, &terminal);
        terminal.write_all(b"in the service").unwrap();
        wait_until("the write to be queued", || queued() == 1);
        terminal.write_all(b"in the terminal").unwrap();
        // Two round trips through the front end show that it has seen the second write.
        for _ in 0..2 {
            send_flow_character(XOFF, &device, &terminal);
        }
        tcflush(&terminal, FlushArg::TCOFLUSH).unwrap();
        wait_until("the write to be dropped", || queued() == 0);
        send_flow_character(XON, &device, &terminal);
        reaches(&terminal, &device);
    }
}

#[test]
fn a_terminal_waits_for_its_device_and_drops_what_is_written_meanwhile() {
    for user in USERS {
        let service = Service::start();
        let name = path_in(&service, "gps");
        let (front, link) = FrontEnd::pty(&service, user, &name, &["--baud", "4800"]);
        front.await_message("waiting");
        let mut terminal = open_terminal(&link).unwrap();
        terminal.write_all(b"too early").unwrap();
        let device = plug_in(&name);
        hears(&device, &terminal);
        reaches(&terminal, &device);
        assert_eq!(baud_of(&device), 4800);

        device.unplug(name.as_ref());
        front.await_message("disconnected; waiting for it");
        terminal.write_all(b"stale").unwrap();
        let device = plug_in(&name);
        front.await_message("is back");
        reaches(&terminal, &device);
    }
}

#[test]
fn dtr_and_rts_follow_whether_a_program_is_attached() {
    for user in USERS {
        let service = Service::start();
        let far = open(&service.session(), "LOOPBACK::1", Exclusive);
        let inputs = || far.signals().unwrap() & (Signals::DSR | Signals::CTS);
        let flags = ["--idle-dtr", "off", "--rts", "off", "--idle-rts", "on"];
        let (_front, link) = FrontEnd::pty(&service, user, "LOOPBACK::0", &flags);
        wait_until("the idle levels", || inputs() == Signals::CTS);
        let terminal = open_terminal(&link).unwrap();
        wait_until("the levels for a program", || inputs() == Signals::DSR);
        drop(terminal);
        wait_until("the idle levels again", || inputs() == Signals::CTS);
    }
}

#[test]
fn a_living_terminals_link_is_never_taken_and_a_dead_ones_is() {
    let service = Service::start();
    let take_over = |link: &str| run(&mut service.command(&["port", "pty", "LOOPBACK::2", link]));
    let (mut first, link) = FrontEnd::pty(&service, 0, "LOOPBACK::0", &[]);
    let name = link.to_str().unwrap();
    let target = fs::read_link(&link).unwrap();
    let (code, _, errors) = take_over(name);
    assert_eq!(code, 1, "{errors}");
    assert_eq!(fs::read_link(&link).unwrap(), target);

    let foreign = path_in(&service, "socat");
    let theirs = Pty::at(foreign.as_ref());
    let (_, _, errors) = take_over(&foreign);
    assert!(
        errors.contains(&format!("leads to {}", theirs.path)),
        "{errors}"
    );

    first.process.signal(Signal::SIGKILL);
    first.process.finish();
    // Until the service has noticed, it still has the terminal.
    wait_for_holders(&service, "LOOPBACK::0", 0);
    FrontEnd::start(&service, 0, &["pty", "LOOPBACK::2", name]).place();
}

#[test]
fn a_terminal_that_the_service_cannot_tidy_is_replaced() {
    // The service keeps one capability, to reach its binary and its folder, which are root's.
    let as_nobody = "setpriv --reuid 65534 --regid 65534 --clear-groups \
        --inh-caps +dac_override --ambient-caps +dac_override";
    let service = Service::builder()
        .wrapper(as_nobody.split_whitespace())
        .start();
    let device = Pty::open();
    let (_front, link) = FrontEnd::pty(&service, 0, &device.path, &[]);
    let first = fs::read_link(&link).unwrap();
    set_exclusive(&program(&link, &device));
    // Such a service cannot end the exclusive mode, so the command makes another terminal.
    wait_until("a new terminal", || {
        fs::read_link(&link).is_ok_and(|target| target != first)
    });
    program(&link, &device);
}
