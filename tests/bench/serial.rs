//! Pseudo-terminals through the service, against direct ones and ser2net.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use comms::{Access, Port};
use comms_testkit::peers::ANY_V4;
use comms_testkit::pty::Pty;
use comms_testkit::{Process, Service, noise, wait_for};

use crate::measure::{compare, median_micros, on_processor, seconds};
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

fn ser2net(pty: &Pty) -> (Process, TcpStream) {
    let address = TcpListener::bind(ANY_V4).unwrap().local_addr().unwrap();
    let yaml = [
        "connection: &bench".to_owned(),
        format!("  accepter: tcp(nodelay),127.0.0.1,{}", address.port()),
        format!(
            "  connector: serialdev(nouucplock),{},115200n81,local",
            pty.path
        ),
        "  options:".to_owned(),
        "    chardelay: false".to_owned(),
    ];
    let mut command = Command::new("ser2net");
    command
        .args(["-n", "-c", "/dev/null"])
        .args(yaml.iter().flat_map(|line| ["-Y", line]));
    (
        Process::spawn(command.stdin(Stdio::null()).stderr(Stdio::null())),
        connect(address),
    )
}

fn served(service: &Service, pty: &Pty) -> (Process, TcpStream) {
    let mut process =
        Process::piped(&mut service.command(&["port", "serve", &pty.path, "127.0.0.1:0"]));
    let line = BufReader::new(process.stdout.as_mut().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    (
        process,
        connect(line.rsplit(' ').next().unwrap().parse().unwrap()),
    )
}

pub fn round_trip() {
    let service = Service::start();
    let ptys = [(); 4].map(|()| echoing());
    let across = on_processor(1, echoing);
    let mut port = Port::open(&service.session(), &ptys[1].path, Access::Shared).unwrap();
    let (_server, mut served) = served(&service, &ptys[2]);
    let (_ser2net, mut relayed) = ser2net(&ptys[3]);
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
            "{PORTS} ports receiving {rate:.2} Mbit/s each for {took:.1} s\n  {lost} bytes lost, {intact} streams intact"
        );
    });
}
