//! Loopback sockets through the service, against direct ones.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};

use comms::socket::{ReadAhead, RecvFlags, SendFlags, SocketOption};
use comms::{Pending, Socket};
use comms_testkit::Service;
use comms_testkit::peers::{self, ANY_V4};
use nix::sys::socket::{setsockopt, sockopt};

use crate::measure::{compare, median_micros, on_processor, seconds};

const BULK: usize = 512 << 20;
const CHUNK: usize = 256 << 10;
/// What `io::copy` and `BufReader` read at a time.
const SMALL_READ: usize = 8 << 10;
const CHUNKS_IN_FLIGHT: usize = 4;

/// Reads `BULK` bytes and then says so with one.
fn sink(mut stream: TcpStream) {
    receive_all(&mut stream, CHUNK);
    stream.write_all(b".").unwrap();
}

fn source(mut stream: TcpStream) {
    write_all(&mut stream);
}

fn write_all(stream: &mut impl Write) {
    let chunk = vec![7; CHUNK];
    for _ in 0..BULK / CHUNK {
        stream.write_all(&chunk).unwrap();
    }
}

fn receive_all(mut stream: impl Read, read_size: usize) {
    let mut buffer = vec![0; read_size];
    let mut total = 0;
    while total < BULK {
        let count = stream.read(&mut buffer).unwrap();
        assert_ne!(count, 0, "the stream ended early");
        total += count;
    }
}

fn send_all(mut stream: impl Read + Write) {
    write_all(&mut stream);
    stream.read_exact(&mut [0]).unwrap();
}

fn send_chains(socket: Socket) {
    let mut sends: VecDeque<Pending<usize>> = VecDeque::new();
    for _ in 0..BULK / CHUNK {
        if sends.len() == CHUNKS_IN_FLIGHT {
            assert_eq!(sends.pop_front().unwrap().wait(), Ok(CHUNK));
        }
        sends.push_back(socket.submit_send(
            socket.session().alloc(CHUNK).unwrap(),
            None,
            SendFlags::empty(),
        ));
    }
    socket.recv(&mut [0]).unwrap();
}

fn receive_chains(socket: Socket) {
    let submit = || socket.submit_recv(CHUNK, RecvFlags::empty());
    let mut receives: VecDeque<_> = (0..CHUNKS_IN_FLIGHT).map(|_| submit()).collect();
    let mut total = 0;
    while total < BULK {
        total += receives.pop_front().unwrap().wait().unwrap().data.len();
        receives.push_back(submit());
    }
}

fn rate<S>(stream: S, transfer: impl FnOnce(S)) -> f64 {
    (BULK >> 20) as f64 / seconds(|| transfer(stream))
}

fn read_rate(stream: impl Read, read_size: usize) -> f64 {
    rate(stream, |stream| receive_all(stream, read_size))
}

fn relayed(server: SocketAddr, transfer: impl FnOnce(TcpStream)) -> f64 {
    let (_socat, relay) = peers::socat(&["-b", "131072"], &format!("TCP4:{server}"));
    rate(TcpStream::connect(relay).unwrap(), transfer)
}

pub fn bulk() {
    let service = Service::start();
    let session = service.session();
    let sink = peers::serve(ANY_V4, sink);
    let source = peers::serve(ANY_V4, source);
    let through = |server| Socket::connect_tcp(&session, server).unwrap();
    compare(
        "bulk TCP, sending",
        "MiB/s",
        21,
        &mut [
            ("direct", &mut || {
                rate(TcpStream::connect(sink).unwrap(), send_all)
            }),
            ("comms, chains", &mut || rate(through(sink), send_chains)),
            ("comms, io::Write", &mut || rate(through(sink), send_all)),
            ("socat relay", &mut || relayed(sink, send_all)),
        ],
    );
    let direct = || TcpStream::connect(source).unwrap();
    let ahead = || ReadAhead::new(through(source)).unwrap();
    compare(
        "bulk TCP, receiving",
        "MiB/s",
        21,
        &mut [
            ("direct", &mut || read_rate(direct(), CHUNK)),
            ("comms, chains", &mut || {
                rate(through(source), receive_chains)
            }),
            ("comms, io::Read of ReadAhead", &mut || {
                read_rate(ahead(), CHUNK)
            }),
            ("comms, io::Read of Socket", &mut || {
                read_rate(through(source), CHUNK)
            }),
            ("socat relay", &mut || {
                relayed(source, |stream| receive_all(stream, CHUNK))
            }),
        ],
    );
    compare(
        "bulk TCP, receiving 8 KiB at a time",
        "MiB/s",
        11,
        &mut [
            ("direct", &mut || read_rate(direct(), SMALL_READ)),
            ("comms, io::Read of ReadAhead", &mut || {
                read_rate(ahead(), SMALL_READ)
            }),
            ("comms, io::Read of Socket", &mut || {
                read_rate(through(source), SMALL_READ)
            }),
        ],
    );
}

/// Writes 64 bytes and reads them back.
pub fn ping(stream: &mut (impl Read + Write)) {
    let mut message = [7; 64];
    stream.write_all(&message).unwrap();
    stream.read_exact(&mut message).unwrap();
}

pub fn connect_directly(server: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(server).unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

pub fn connect_through(service: &Service, server: SocketAddr) -> Socket {
    let socket = Socket::connect_tcp(&service.session(), server).unwrap();
    socket.set_option(SocketOption::NoDelay, 1).unwrap();
    socket
}

pub fn round_trip() {
    let service = Service::start();
    let server = peers::serve(ANY_V4, peers::echo);
    let mut direct = connect_directly(server);
    let mut across = connect_directly(on_processor(1, || peers::serve(ANY_V4, peers::echo)));
    let mut socket = connect_through(&service, server);
    let figures = compare(
        "64-byte TCP round trip",
        "us",
        41,
        &mut [
            ("direct", &mut || median_micros(2000, || ping(&mut direct))),
            ("comms", &mut || median_micros(2000, || ping(&mut socket))),
            ("direct, across processors", &mut || {
                on_processor(0, || median_micros(500, || ping(&mut across)))
            }),
        ],
    );
    println!(
        "  against direct across processors: comms {:.2}x",
        figures[1] / figures[2]
    );
}

pub fn datagrams() {
    const COUNT: usize = 8192;
    let service = Service::start();
    let receiver = UdpSocket::bind(ANY_V4).unwrap();
    setsockopt(&receiver, sockopt::RcvBufForce, &(32 << 20))
        .expect("a receive buffer this large needs root");
    receiver.set_nonblocking(true).unwrap();
    let address = receiver.local_addr().unwrap();
    let direct = UdpSocket::bind(ANY_V4).unwrap();
    direct.connect(address).unwrap();
    let socket = Socket::bind_udp(&service.session(), ANY_V4).unwrap();
    socket.connect(address).unwrap();
    let datagrams = vec![[7; 64]; COUNT];
    // The clock stops when all are in the receiver's queue; they are counted afterwards.
    let rate = |took: f64| {
        let mut received = 0;
        while let Ok(len) = receiver.recv(&mut [0; 65]) {
            assert_eq!(len, 64);
            received += 1;
        }
        assert_eq!(received, COUNT);
        COUNT as f64 / took / 1e3
    };
    compare(
        "64-byte UDP datagrams, sending",
        "k/s",
        41,
        &mut [
            ("direct, one send each", &mut || {
                rate(seconds(|| {
                    for datagram in &datagrams {
                        direct.send(datagram).unwrap();
                    }
                }))
            }),
            ("comms, send_batch", &mut || {
                rate(seconds(|| socket.send_batch(&datagrams, None).unwrap()))
            }),
        ],
    );
}
