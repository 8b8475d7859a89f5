//! The service when it is idle, when it is busy for others, and when it has many clients.

use std::io::Write;
use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use comms::{Database, Session, Socket};
use comms_testkit::Service;
use comms_testkit::peers::{self, ANY_V4};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::measure::{compare, median, median_micros, percentile, seconds};
use crate::sockets::{connect_directly, connect_through, ping};

/// Long enough for the service to take back what quiet sessions do not use.
const SETTLE: Duration = Duration::from_secs(3);

fn resident_kib(service: &Service) -> f64 {
    service.status("VmRSS") as f64
}

/// The memory that is the service's alone. The rest of what is resident is code, which the kernel
/// can drop and read again, and memory that is shared with clients.
fn private_kib(service: &Service) -> f64 {
    service.status("RssAnon") as f64
}

pub fn idle() {
    const WATCHED: Duration = Duration::from_secs(10);
    let ready_ms = || {
        let mut service = None;
        seconds(|| service = Some(Service::start())) * 1e3
    };
    println!(
        "start to ready: {:.1} ms",
        median(&mut [(); 21].map(|()| ready_ms()))
    );

    let service = Service::start();
    let mut socket =
        Socket::connect_tcp(&service.session(), peers::serve(ANY_V4, peers::echo)).unwrap();
    ping(&mut socket);
    std::thread::sleep(SETTLE);
    assert_eq!(
        service.status("Threads"),
        1,
        "only the loop's wake-ups are counted"
    );
    let before = service.status("voluntary_ctxt_switches");
    std::thread::sleep(WATCHED);
    println!("idle, with one client and its socket");
    println!("  resident: {:.2} MiB", resident_kib(&service) / 1024.0);
    println!("  private: {:.2} MiB", private_kib(&service) / 1024.0);
    println!(
        "  wake-ups in {WATCHED:?}: {}",
        service.status("voluntary_ctxt_switches") - before
    );
}

pub fn fairness() {
    let service = Service::start();
    let server = peers::serve(ANY_V4, peers::echo);
    let mut quiet = connect_through(&service, server);
    let mut direct = connect_directly(server);
    let sink = peers::serve(ANY_V4, |mut stream| {
        let mut buffer = vec![0; 256 << 10];
        while let Ok(1..) = std::io::Read::read(&mut stream, &mut buffer) {}
    });
    let done = AtomicBool::new(false);
    let until_done = |work: &mut dyn FnMut()| {
        let mut count = 0;
        while !done.load(Ordering::Relaxed) {
            work();
            count += 1;
        }
        count
    };
    std::thread::scope(|scope| {
        let bulk = scope.spawn(|| {
            let mut socket = Socket::connect_tcp(&service.session(), sink).unwrap();
            let chunk = vec![7; 1 << 20];
            until_done(&mut || socket.write_all(&chunk).unwrap())
        });
        let commits = scope.spawn(|| {
            let database = Database::open(&service.session()).unwrap();
            let mut values = (0u32..10).cycle();
            until_done(&mut || {
                database
                    .set_global("RedialAttempts", values.next().unwrap())
                    .unwrap()
            })
        });
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..3000 {
            std::thread::sleep(Duration::from_millis(1));
            times[0].push(seconds(|| ping(&mut direct)) * 1e6);
            std::thread::sleep(Duration::from_millis(1));
            times[1].push(seconds(|| ping(&mut quiet)) * 1e6);
        }
        done.store(true, Ordering::Relaxed);
        println!(
            "a quiet client's round trip beside {} MiB of TCP and {} commits",
            bulk.join().unwrap(),
            commits.join().unwrap()
        );
        for (name, times) in ["direct", "comms"].iter().zip(&mut times) {
            println!(
                "  {name:<8} median {:>6.0} us, 99th percentile {:>6.0} us",
                median(times),
                percentile(times, 0.99)
            );
        }
    });
}

/// Sessions with five sockets each. Every socket has sent a datagram and has a receive waiting.
fn crowd(service: &Service, sessions: usize) -> Vec<(Session, Vec<impl Sized + use<>>)> {
    let sink = UdpSocket::bind(ANY_V4).unwrap();
    let socket = |session: &Session| {
        let socket = Socket::bind_udp(session, ANY_V4).unwrap();
        socket
            .send_to(&[7; 64], sink.local_addr().unwrap())
            .unwrap();
        (
            socket.submit_recv(1500, comms::socket::RecvFlags::empty()),
            socket,
        )
    };
    let client = |_| {
        let session = service.session();
        let sockets = (0..5).map(|_| socket(&session)).collect();
        // Enough to touch every page of both rings.
        for _ in 0..700 {
            session.ping().unwrap();
        }
        (session, sockets)
    };
    (0..sessions).map(client).collect()
}

pub fn many_sessions() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let small = Service::start();
    let large = Service::start();
    let before = resident_kib(&large);
    let few = crowd(&small, 10);
    let many = crowd(&large, 1000);
    std::thread::sleep(SETTLE);
    println!(
        "resident for each of 1,000 idle sessions: {:.1} KiB",
        (resident_kib(&large) - before) / 1000.0
    );

    let mut few = few.iter().map(|(session, _)| session).cycle();
    let mut many = many.iter().map(|(session, _)| session).cycle();
    compare(
        "a request from each session in turn",
        "us",
        21,
        &mut [
            ("10 sessions, 50 sockets", &mut || {
                median_micros(3000, || few.next().unwrap().ping().unwrap())
            }),
            ("1,000 sessions, 5,000 sockets", &mut || {
                median_micros(3000, || many.next().unwrap().ping().unwrap())
            }),
        ],
    );
}
