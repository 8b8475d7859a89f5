//! Running `comms port serve`, `pty` and `cat` for a test, and being their clients.

use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;

use comms_testkit::pty::open_terminal;
use comms_testkit::{NOBODY, Process, built_path, take};

use nix::poll::{PollFd, PollFlags, poll};

use super::*;

pub const XON: u8 = 0x11;
pub const XOFF: u8 = 0x13;

/// Root lends its listener or terminal to the service. An ordinary user cannot, so both are tested.
pub const USERS: [u32; 2] = [0, NOBODY];

/// A running `comms port` command.
pub struct FrontEnd {
    pub process: Process,
    messages: tempfile::NamedTempFile,
}

impl FrontEnd {
    pub fn start(service: &Service, user: u32, args: &[&str]) -> Self {
        let messages = tempfile::NamedTempFile::new().unwrap();
        // Another user may not be able to reach the binary by its path.
        let binary = File::open(built_path("comms")).unwrap();
        let mut command = service.client(format!("/proc/self/fd/{}", binary.as_raw_fd()));
        command
            .arg("port")
            .args(args)
            .uid(user)
            .gid(user)
            .stderr(messages.reopen().unwrap());
        Self {
            process: Process::piped(&mut command),
            messages,
        }
    }

    /// Serves `port` at a free port of 127.0.0.1.
    pub fn serve(service: &Service, user: u32, port: &str, flags: &[&str]) -> (Self, SocketAddr) {
        let mut server = Self::start(
            service,
            user,
            &[&["serve", port, "127.0.0.1:0"], flags].concat(),
        );
        let address = server.place().parse().unwrap();
        (server, address)
    }

    /// Offers `port` as a terminal, and returns its link.
    pub fn pty(service: &Service, user: u32, port: &str, flags: &[&str]) -> (Self, PathBuf) {
        let folder = tempfile::tempdir_in(service.dir()).unwrap().keep();
        fs::set_permissions(&folder, Permissions::from_mode(0o777)).unwrap();
        let link = folder.join("tty");
        let mut front = Self::start(
            service,
            user,
            &[&["pty", port, link.to_str().unwrap()], flags].concat(),
        );
        front.place();
        (front, link)
    }

    /// Waits for it to say where the port is.
    #[track_caller]
    pub fn place(&mut self) -> String {
        let mut line = String::new();
        BufReader::new(self.process.stdout.as_mut().unwrap())
            .read_line(&mut line)
            .unwrap();
        assert!(line.contains(" is at "), "{}", self.messages());
        line.trim_end().rsplit(' ').next().unwrap().to_owned()
    }

    pub fn messages(&self) -> String {
        fs::read_to_string(self.messages.path()).unwrap()
    }

    #[track_caller]
    pub fn await_message(&self, text: &str) {
        wait_until(text, || self.messages().contains(text));
    }
}

/// A device that any user may open.
pub fn open_to_all(device: Pty) -> Pty {
    fs::set_permissions(&device.path, Permissions::from_mode(0o666)).unwrap();
    device
}

/// Plugs in a device that any user may open from its first moment.
pub fn plug_in(link: &str) -> Pty {
    let device = open_to_all(Pty::open());
    std::os::unix::fs::symlink(&device.path, link).unwrap();
    device
}

pub fn path_in(service: &Service, name: &str) -> String {
    service.dir().join(name).to_str().unwrap().to_owned()
}

/// Checks that the next byte which `device` receives is one that `sender` sends now.
#[track_caller]
pub fn reaches(mut sender: impl Write, device: &Pty) {
    sender.write_all(b".").unwrap();
    assert_eq!(device.receive(1), b".");
}

/// A client that is being served.
#[track_caller]
pub fn client(address: SocketAddr, device: &Pty) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    reaches(&stream, device);
    stream
}

/// A program that is attached to a terminal.
#[track_caller]
pub fn program(link: &std::path::Path, device: &Pty) -> File {
    let terminal = open_terminal(link).unwrap();
    reaches(&terminal, device);
    terminal
}

#[track_caller]
pub fn assert_hung_up(mut stream: &TcpStream) {
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    match stream.read(&mut [0]) {
        Ok(count) => assert_eq!(count, 0),
        Err(cause) => assert_eq!(cause.kind(), std::io::ErrorKind::ConnectionReset),
    }
}

/// Stops or starts the device's flow with XOFF or XON, and waits until the service has seen that.
pub fn send_flow_character(character: u8, device: &Pty, listener: impl Read + AsFd) {
    device.send(&[character, b'!']);
    assert_eq!(take(listener, 1), b"!");
}

/// What arrives before a front end has attached is dropped, so the device repeats itself.
pub fn hears(device: &Pty, output: impl Read + AsFd) {
    wait_until("data to pass", || {
        device.send(b"$");
        poll(&mut [PollFd::new(output.as_fd(), PollFlags::POLLIN)], 50u8) == Ok(1)
    });
    assert_eq!(take(output, 1), b"$");
}
