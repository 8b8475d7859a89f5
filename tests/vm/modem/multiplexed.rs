//! `--cmux` against the kernel's `n_gsm`, which plays the modem's multiplexer.
//!
//! The service has one end of a pseudo-terminal as its UART. The other end leads straight to the
//! test modem until that has accepted `AT+CMUX`. Then `n_gsm` takes it over, and its first two
//! channels lead to the test modem's two ports.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use comms::Connection;
use comms::connection::Preferences;
use comms_testkit::lab::{ECHO_PORT, Lab, SERVER};
use comms_testkit::modem::{Modem, TestModem};
use comms_testkit::{Service, noise, succeed, wait_for, wait_until};
use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, poll};
use nix::pty::openpty;
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

use super::provider::provider;
use super::usb::open_without_blocking;
use crate::artifacts::GSM_MODULE;
use crate::guest::sh;

const N_GSM0710: libc::c_int = 21;
const GSMIOC_GETCONF: libc::Ioctl = 0x804c_4700;
const GSMIOC_SETCONF: libc::Ioctl = 0x404c_4701;
const GSMIOC_GETFIRST: libc::Ioctl = 0x8004_4704;

/// The kernel's `struct gsm_config`.
#[derive(Default)]
#[repr(C)]
struct GsmConfig {
    adaption: u32,
    encapsulation: u32,
    initiator: u32,
    timers: [u32; 3],
    retries: u32,
    receive_size: u32,
    send_size: u32,
    window: u32,
    frame_type: u32,
    unused: [u32; 8],
}

/// Sets its flag when it is dropped, so that a failing test still ends its threads.
struct Finish<'a>(&'a AtomicBool);

impl Drop for Finish<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

pub fn one_uart_carries_ppp_and_commands(lab: &Lab, service: &Service) {
    if sh("uname -r").starts_with("5.10.") {
        // It inverts the bit that tells a command from a response, and so refuses to be opened.
        return println!("cmux is left out: the n_gsm of Linux 5.10 cannot play a modem");
    }
    sh(&format!("insmod {GSM_MODULE}"));
    // The access point has no login. The provider insists on one, and takes only the stand-in.
    sh("cp /etc/ppp/pap-secrets /run/pap-secrets; echo '* * none *' >>/etc/ppp/pap-secrets");
    let state = Modem::cellular().with(|modem| modem.answer("+CMUX", &["OK"], 1));
    let modem = TestModem::with_far_end(state, provider(&lab.uplinks[1], "require-pap"));
    let uart = openpty(None, None).unwrap();
    make_raw(&uart.slave);
    fcntl(&uart.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
    for end in [&uart.master, &uart.slave] {
        fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
    }
    let port = nix::unistd::ttyname(&uart.slave).unwrap();
    let modems_end = File::from(uart.master);
    let finished = AtomicBool::new(false);
    thread::scope(|scope| {
        let _finish = Finish(&finished);
        scope.spawn(|| be_the_modem(&modems_end, &modem, &finished));
        use_the_link(service, &port, &modem);
    });
    drop((modems_end, uart.slave));
    sh("mv /run/pap-secrets /etc/ppp");
}

fn use_the_link(service: &Service, port: &Path, modem: &TestModem) {
    let add = [
        "iap", "add", "muxed", "--apn", "internet", "--cmux", "--linger", "0", "--port",
    ];
    succeed(service.command(&add).arg(port));
    let connection = Connection::open(&service.session()).unwrap();
    let preferences = Preferences::new().iap("muxed");
    connection.start_with(&preferences).unwrap();

    let mut socket = connection.connect_tcp((SERVER, ECHO_PORT).into()).unwrap();
    let sent = noise(2, 20_000);
    socket.write_all(&sent).unwrap();
    modem.state().rssi = 10;
    let answer = succeed(&mut service.command(&["modem", "at", "muxed", "AT+CSQ"]));
    assert_eq!(answer, "+CSQ: 10,99\nOK\n");
    let mut back = vec![0; sent.len()];
    socket.read_exact(&mut back).unwrap();
    assert!(back == sent);

    modem.state().notify("+CEREG: 1");
    wait_until("the new signal level", || {
        let details = connection.info().unwrap().details;
        details.iter().any(|fact| fact.value == "-93 dBm")
    });
    drop((socket, connection));
    wait_until("the link to be down", || {
        service.session().connections().unwrap().is_empty()
    });
    assert!(!modem.state().in_call());
}

fn be_the_modem(uart: &File, modem: &TestModem, finished: &AtomicBool) {
    let ports = [modem.port(), modem.control_port()].map(|it| open_without_blocking(&it));
    let is_finished = || finished.load(Ordering::Relaxed);
    let has_accepted = |said: &[u8]| said.ends_with(b"OK\r\n") && modem.state().count("+CMUX") == 1;
    while !has_accepted(&relay(&[(uart, &ports[0])])) {
        if is_finished() {
            return;
        }
    }
    let first = attach_multiplexer(uart);
    // A channel cannot be opened until the host has opened the control channel.
    let channels = [first, first + 1].map(|minor| {
        let path = format!("/dev/gsmtty{minor}");
        let channel = wait_for(&path, || {
            let mut options = File::options();
            options.read(true).write(true);
            options.custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY);
            options.open(&path).ok()
        });
        make_raw(&channel);
        channel
    });
    while !is_finished() {
        relay(&[(&channels[0], &ports[0]), (&channels[1], &ports[1])]);
    }
}

/// Gives the minor number of the first channel's tty.
fn attach_multiplexer(uart: &File) -> u32 {
    let descriptor = uart.as_raw_fd();
    let mut config = GsmConfig::default();
    let mut first = 0_u32;
    // SAFETY: each call gets a pointer to a value of the type that the kernel's header gives it.
    unsafe {
        assert_eq!(libc::ioctl(descriptor, libc::TIOCSETD, &N_GSM0710), 0);
        assert_eq!(libc::ioctl(descriptor, GSMIOC_GETCONF, &raw mut config), 0);
        // The basic option, as the side that answers.
        config.encapsulation = 0;
        config.initiator = 0;
        config.receive_size = 127;
        config.send_size = 127;
        config.window = 0;
        assert_eq!(
            libc::ioctl(descriptor, GSMIOC_SETCONF, &raw const config),
            0
        );
        assert_eq!(libc::ioctl(descriptor, GSMIOC_GETFIRST, &raw mut first), 0);
    }
    first
}

/// Waits a moment for bytes, and passes them across each pair of a host's end and a modem's end.
/// Gives what the modem said.
fn relay(pairs: &[(&File, &File)]) -> Vec<u8> {
    const MOMENT_MS: u8 = 50;
    let ends = pairs
        .iter()
        .flat_map(|(host, modem)| [host.as_fd(), modem.as_fd()]);
    let mut sources: Vec<_> = ends.map(|it| PollFd::new(it, PollFlags::POLLIN)).collect();
    let _ = poll(&mut sources, MOMENT_MS);
    let mut said = Vec::new();
    for (host, modem) in pairs {
        pass(host, modem);
        said.extend(pass(modem, host));
    }
    said
}

fn pass(mut from: &File, mut to: &File) -> Vec<u8> {
    let mut bytes = vec![0; 1024];
    let count = from.read(&mut bytes).unwrap_or(0);
    bytes.truncate(count);
    let mut rest = &bytes[..];
    while !rest.is_empty() {
        match to.write(rest) {
            Ok(written) => rest = &rest[written..],
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => thread::yield_now(),
            Err(_) => break,
        }
    }
    bytes
}

fn make_raw(tty: impl AsFd) {
    let mut settings = tcgetattr(&tty).unwrap();
    cfmakeraw(&mut settings);
    tcsetattr(&tty, SetArg::TCSANOW, &settings).unwrap();
}
