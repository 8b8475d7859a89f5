//! The processor time that it takes to serve eight busy ports over TCP, against ser2net.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use comms_testkit::peers::ANY_V4;
use comms_testkit::pty::Pty;
use comms_testkit::{PATIENCE, Service, noise};

use crate::measure::{compare, processor_time};
use crate::ser2net::{Options, Ser2net};

const PORTS: usize = 8;
/// 115,200 baud, with a start and a stop bit. It is also what each port sends in a round.
const BYTES_PER_SECOND: usize = 11_520;
const ROUNDS: usize = 5;

/// A server with its devices, and a client for each.
struct Served {
    pid: u32,
    ptys: [Pty; PORTS],
    clients: Vec<TcpStream>,
}

impl Served {
    fn new(pid: u32, ptys: [Pty; PORTS], mut clients: Vec<TcpStream>) -> Self {
        // A byte from each client shows that the server has opened its port.
        for (client, pty) in clients.iter_mut().zip(&ptys) {
            client.write_all(b".").unwrap();
            assert_eq!(pty.receive(1), b".");
            client.set_read_timeout(Some(PATIENCE)).unwrap();
        }
        Self { pid, ptys, clients }
    }

    /// Has every device send at the line's pace for a second, and returns the percentage of one
    /// processor that the server used. The devices take turns, since real ones are not in step.
    fn load(&mut self, burst: usize) -> f64 {
        let data = noise(8, BYTES_PER_SECOND);
        let turn = Duration::from_secs(1) / (PORTS * BYTES_PER_SECOND / burst) as u32;
        let used_before = processor_time(self.pid);
        let start = Instant::now();
        let mut due = start;
        for bytes in data.chunks(burst) {
            for pty in &self.ptys {
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                pty.send(bytes);
                due += turn;
            }
        }
        let took = start.elapsed();
        for client in &mut self.clients {
            let mut received = vec![0; data.len()];
            client.read_exact(&mut received).unwrap();
            assert!(received == data, "the bytes were changed");
        }
        let used = processor_time(self.pid) - used_before;
        100.0 * used.as_secs_f64() / took.as_secs_f64()
    }
}

fn open_ptys() -> [Pty; PORTS] {
    std::array::from_fn(|_| Pty::open())
}

fn free_addresses() -> [SocketAddr; PORTS] {
    let listeners = [ANY_V4; PORTS].map(|any| TcpListener::bind(any).unwrap());
    listeners.map(|listener| listener.local_addr().unwrap())
}

fn by_comms() -> (Service, Served) {
    let ptys = open_ptys();
    let addresses = free_addresses();
    let mut config = String::new();
    for (number, (pty, address)) in ptys.iter().zip(addresses).enumerate() {
        let path = &pty.path;
        config += &format!("[Serve port{number}]\nPort = {path}\nListen = {address}\n");
    }
    let service = Service::with_config(config);
    let clients = addresses.map(|address| TcpStream::connect(address).unwrap());
    let served = Served::new(service.pid(), ptys, clients.into());
    (service, served)
}

fn by_ser2net(options: Options) -> (Ser2net, Served) {
    let ptys = open_ptys();
    let ser2net = Ser2net::start(&ptys, options);
    let clients = (0..PORTS).map(|index| ser2net.connect(index)).collect();
    let served = Served::new(ser2net.pid(), ptys, clients);
    (ser2net, served)
}

pub fn run() {
    let (_service, mut comms) = by_comms();
    let (_ser2net, mut default) = by_ser2net(Options::default());
    let (_ser2net, mut at_once) = by_ser2net(Options {
        sends_at_once: true,
        ..Options::default()
    });
    for (source, burst) in [("a UART's FIFO", 16), ("a USB adapter", 64)] {
        compare(
            &format!("{PORTS} ports at 115,200 baud, {burst} bytes at a time as from {source}"),
            "% of a processor",
            ROUNDS,
            &mut [
                ("ser2net", &mut || default.load(burst)),
                ("comms", &mut || comms.load(burst)),
                ("ser2net, no chardelay", &mut || at_once.load(burst)),
            ],
        );
    }
}
