//! Pseudo-terminals through the service, against direct ones and ser2net.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::AsRawFd;
use std::os::unix::fs::chown;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::{Duration, Instant};

use comms::{Access, Port};
use comms_testkit::pty::{Pty, open_terminal};
use comms_testkit::{NOBODY, Process, Service, built_path, noise, wait_for};

use crate::measure::{compare, median, median_micros, on_processor, seconds};
use crate::ser2net::{Options, Ser2net};
use crate::sockets::ping;

fn echoing() -> Pty {
    let pty = Pty::open();
    pty.echo();
    pty
}

fn connect(address: SocketAddr) -> TcpStream {
    let stream = wait_for("the server to listen", || TcpStream::connect(address).ok());
    stream.set_nodelay(true).unwrap();
    stream
}

/// A client of a ser2net that is set for the shortest delay.
fn ser2net(pty: &Pty, rfc2217: bool) -> (Ser2net, TcpStream) {
    let options = Options {
        rfc2217,
        sends_at_once: true,
    };
    let ser2net = Ser2net::start(std::slice::from_ref(pty), options);
    let client = ser2net.connect(0);
    (ser2net, client)
}

/// Starts a `comms port` command, and returns the last word of the line that says where the port
/// is.
fn front_end(command: &mut Command) -> (Process, String) {
    let mut process = Process::piped(command);
    let mut line = String::new();
    BufReader::new(process.stdout.as_mut().unwrap())
        .read_line(&mut line)
        .unwrap();
    (process, line.split_whitespace().last().unwrap().to_owned())
}

fn served(service: &Service, pty: &Pty, flags: &[&str]) -> (Process, TcpStream) {
    let (process, address) = front_end(
        service
            .command(&["port", "serve", &pty.path, "127.0.0.1:0"])
            .args(flags),
    );
    (process, connect(address.parse().unwrap()))
}

/// `port pty` as `user`. Root's bytes are moved by the service, and another user's by the command.
fn linked(service: &Service, pty: &Pty, user: u32) -> (Process, File) {
    let folder = tempfile::tempdir_in(service.dir()).unwrap().keep();
    chown(&folder, Some(user), None).unwrap();
    chown(&pty.path, Some(user), None).unwrap();
    // Another user may not be able to reach the binary by its path.
    let binary = File::open(built_path("comms")).unwrap();
    let mut command = service.client(format!("/proc/self/fd/{}", binary.as_raw_fd()));
    let link = folder.join("tty");
    let (process, _) = front_end(
        command
            .args(["port", "pty", &pty.path])
            .arg(&link)
            .uid(user),
    );
    (process, open_terminal(&link).unwrap())
}

/// Agrees to all that a Telnet server offers, and reads past its offers.
fn negotiate(stream: &mut TcpStream) {
    const IAC: u8 = 255;
    const WILL: u8 = 251;
    const DO: u8 = 253;
    stream
        .set_read_timeout(Some(Duration::from_millis(500)))
        .unwrap();
    let mut offers = [0; 1024];
    while let Ok(count @ 1..) = stream.read(&mut offers) {
        for command in offers[..count].windows(3) {
            match *command {
                [IAC, WILL, option] => stream.write_all(&[IAC, DO, option]).unwrap(),
                [IAC, DO, option] => stream.write_all(&[IAC, WILL, option]).unwrap(),
                _ => {}
            }
        }
    }
    stream.set_read_timeout(None).unwrap();
}

/// The median time of a round trip, with `pause` before each.
fn trips(stream: &mut (impl Read + Write), pause: Duration) -> f64 {
    let count = if pause.is_zero() { 1000 } else { 50 };
    let mut times = Vec::new();
    for _ in 0..count {
        if !pause.is_zero() {
            std::thread::sleep(pause);
        }
        times.push(seconds(|| ping(stream)) * 1e6);
    }
    median(&mut times)
}

/// Every way to a port against ser2net, for a master that never pauses and for one that polls.
pub fn routes() {
    let ptys = [(); 9].map(|()| echoing());
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("port.sock");
    let link = folder.path().join("tty");
    let service = Service::with_config(format!(
        "[Serve a]\nPort={}\nListen={}\n[Pty b]\nPort={}\nLink={}\n",
        ptys[0].path,
        socket.display(),
        ptys[1].path,
        link.display()
    ));
    let mut unix = UnixStream::connect(&socket).unwrap();
    let mut declared = open_terminal(&link).unwrap();
    let mut port = Port::open(&service.session(), &ptys[2].path, Access::Shared).unwrap();
    let (_server, mut raw) = served(&service, &ptys[3], &[]);
    let (_server, mut telnet) = served(&service, &ptys[4], &["--rfc2217"]);
    let (_front, mut lent) = linked(&service, &ptys[5], 0);
    let (_front, mut pumped) = linked(&service, &ptys[6], NOBODY);
    let (_ser2net, mut their_raw) = ser2net(&ptys[7], false);
    let (_ser2net, mut their_telnet) = ser2net(&ptys[8], true);
    negotiate(&mut telnet);
    negotiate(&mut their_telnet);
    for (pace, pause) in [
        ("back to back", Duration::ZERO),
        ("every 3 ms", Duration::from_millis(3)),
    ] {
        compare(
            &format!("64-byte round trip, {pace}"),
            "us",
            21,
            &mut [
                ("ser2net", &mut || trips(&mut their_raw, pause)),
                ("ser2net, RFC 2217", &mut || trips(&mut their_telnet, pause)),
                ("libcomms", &mut || trips(&mut port, pause)),
                ("port serve", &mut || trips(&mut raw, pause)),
                ("port serve --rfc2217", &mut || trips(&mut telnet, pause)),
                ("[Serve] on a Unix socket", &mut || trips(&mut unix, pause)),
                ("port pty", &mut || trips(&mut lent, pause)),
                ("[Pty]", &mut || trips(&mut declared, pause)),
                ("port pty, ordinary user", &mut || trips(&mut pumped, pause)),
            ],
        );
    }
}

pub fn round_trip() {
    let service = Service::start();
    let ptys = [(); 4].map(|()| echoing());
    let across = on_processor(1, echoing);
    let mut port = Port::open(&service.session(), &ptys[1].path, Access::Shared).unwrap();
    let (_server, mut served) = served(&service, &ptys[2], &[]);
    let (_ser2net, mut relayed) = ser2net(&ptys[3], false);
    let figures = compare(
        "64-byte pseudo-terminal round trip",
        "us",
        41,
        &mut [
            ("direct", &mut || {
                median_micros(1000, || ping(&mut &ptys[0].near))
            }),
            ("comms", &mut || median_micros(1000, || ping(&mut port))),
            ("comms port serve", &mut || {
                median_micros(1000, || ping(&mut served))
            }),
            ("ser2net", &mut || {
                median_micros(1000, || ping(&mut relayed))
            }),
            ("direct, across processors", &mut || {
                on_processor(0, || median_micros(500, || ping(&mut &across.near)))
            }),
        ],
    );
    println!(
        "  against direct across processors: comms {:.2}x",
        figures[1] / figures[4]
    );
    println!(
        "  against ser2net: comms {:.2}x, comms port serve {:.2}x",
        figures[1] / figures[3],
        figures[2] / figures[3]
    );
}

/// Each device sends at the line's pace and, like a UART with no flow control, loses what is not
/// taken at once.
pub fn many_ports() {
    const PORTS: usize = 64;
    /// 1 Mbit/s with start and stop bits, in the bursts of a USB adapter.
    const BURST: usize = 400;
    const PERIOD: Duration = Duration::from_millis(4);
    const BURSTS: usize = 2500;
    let service = Service::start();
    let ptys = [(); PORTS].map(|()| Pty::open());
    let data = noise(64, BURST * BURSTS);
    let ports = ptys
        .each_ref()
        .map(|pty| Port::open(&service.session(), &pty.path, Access::Shared).unwrap());
    let receive = |mut port: &Port| {
        port.set_read_timeout(Some(Duration::from_secs(2)));
        let mut received = Vec::new();
        let _ = Read::take(&mut port, data.len() as u64).read_to_end(&mut received);
        received == data
    };
    for pty in &ptys {
        nix::fcntl::fcntl(&pty.far, nix::fcntl::F_SETFL(nix::fcntl::OFlag::O_NONBLOCK)).unwrap();
    }
    std::thread::scope(|scope| {
        let readers = ports.each_ref().map(|port| scope.spawn(|| receive(port)));
        let start = Instant::now();
        let mut lost = 0;
        let took = seconds(|| {
            for (burst, number) in data.chunks(BURST).zip(1..) {
                lost += ptys
                    .iter()
                    .map(|pty| BURST - (&pty.far).write(burst).unwrap_or(0))
                    .sum::<usize>();
                std::thread::sleep((PERIOD * number).saturating_sub(start.elapsed()));
            }
        });
        let intact = readers
            .into_iter()
            .map(|reader| usize::from(reader.join().unwrap()))
            .sum::<usize>();
        let rate = data.len() as f64 * 10.0 / took / 1e6;
        println!(
            "{PORTS} ports receiving {rate:.2} Mbit/s each for {took:.1} s\n  \
             {lost} bytes lost, {intact} streams intact"
        );
    });
}
