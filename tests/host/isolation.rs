//! A client that dies, stalls, floods or corrupts its memory hurts only itself, and all that it
//! held comes back.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};

use comms::{ErrorKind, Socket};
use comms_mbuf::{BufferId, Segment};
use comms_protocol::frame::RequestHeader;
use comms_protocol::ring::WakeFor;
use comms_protocol::session::{Attach, Close, GetService, Lend, Ping};
use comms_protocol::socket::{
    Connect, Family, OpenSocket, Protocol, RECEIVE_EXACT, ReceiveData, SendData,
};
use comms_protocol::{Payload, VERSION};
use comms_testkit::peers::{self, ANY_V4};
use comms_testkit::raw::{RawClient, frame, hello};
use comms_testkit::{Noise, Process, Service, error_kind, noise, wait_until};
use nix::fcntl::{FcntlArg, OFlag, fcntl};

use crate::streams::echo_through;

const SYMBIAN_POND: &str = "
    MBufPoolSize = 524288, 524288
    MBufSizeAllocInfo1 = 128, 128, 64, 48
    MBufSizeAllocInfo2 = 1600, 64, 16, 12";
/// Where a ring's control words have the flag by which its reader asks to be woken.
const CONSUMER_ASLEEP: usize = 128;

/// Runs `misbehave` beside another client's transfers, with a roomy pond and a small one.
fn beside_a_transfer(misbehave: impl Fn(&Service, SocketAddr)) {
    struct SetOnDrop<'a>(&'a AtomicBool);
    impl Drop for SetOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }

    let echo = peers::serve(ANY_V4, peers::echo);
    for service in [Service::start(), Service::with_config(SYMBIAN_POND)] {
        let descriptors = service.descriptors();
        let pond = service.json(&["pond"]);
        let done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let session = service.session();
                loop {
                    let last = done.load(Ordering::Relaxed);
                    echo_through(&Socket::connect_tcp(&session, echo).unwrap(), 1_000_000);
                    if last {
                        break;
                    }
                }
            });
            let _done = SetOnDrop(&done);
            misbehave(&service, echo);
        });
        wait_until("the pond's counts to return", || {
            service.json(&["pond"]) == pond
        });
        wait_until("the descriptors to return", || {
            service.descriptors() == descriptors
        });
    }
}

fn endless_cat(service: &Service, echo: SocketAddr) -> Process {
    let zeros = std::fs::File::open("/dev/zero").unwrap();
    Process::spawn(
        service
            .command(&["cat", &format!("tcp://{echo}")])
            .stdin(zeros)
            .stdout(Stdio::piped()),
    )
}

fn connected(client: &mut RawClient, address: SocketAddr) -> RequestHeader {
    let handle = client
        .call(
            0,
            &OpenSocket {
                family: Family::Inet,
                protocol: Protocol::Tcp,
                connection: 0,
            },
        )
        .unwrap();
    client.call(handle, &Connect { address }).unwrap();
    RequestHeader {
        handle,
        tag: 1,
        ..RequestHeader::default()
    }
}

fn send(data: Payload) -> SendData {
    SendData {
        flags: 0,
        to: None,
        data,
        each: 0,
    }
}

fn segment(buffer: u32, offset: u32, len: u32) -> Payload {
    Payload {
        segments: [Segment {
            buffer: BufferId(buffer),
            offset,
            len,
        }]
        .into_iter()
        .collect(),
        inline: Vec::new(),
    }
}

#[test]
fn a_client_killed_in_mid_transfer() {
    beside_a_transfer(|service, echo| {
        for round in 1..=5 {
            let mut cat = endless_cat(service, echo);
            cat.stdout
                .as_mut()
                .unwrap()
                .read_exact(&mut vec![0; round * 300_000])
                .unwrap();
        }
    });
}

#[test]
fn a_client_that_never_reads_its_data() {
    beside_a_transfer(|service, echo| {
        let cat = endless_cat(service, echo);
        let session = service.session();
        let holds_buffers = |client: &comms::session::ClientInfo| {
            client.pid == cat.id() && client.mbuf_bytes > 100_000
        };
        wait_until("it to stall", || {
            session
                .service_info()
                .unwrap()
                .clients
                .iter()
                .any(holds_buffers)
        });
        echo_through(&Socket::connect_tcp(&session, echo).unwrap(), 3_000_000);
    });
}

#[test]
fn a_client_that_floods_and_never_takes_its_completions() {
    beside_a_transfer(|service, echo| {
        let mut client = RawClient::open(service);
        let mut rings = client.attach();
        let source = peers::serve(ANY_V4, |mut stream| {
            drop(std::io::copy(&mut Noise::new(1), &mut stream))
        });
        let receive = frame(
            connected(&mut client, source),
            &ReceiveData {
                max: 1 << 20,
                flags: 0,
            },
        );
        let flood = [receive, frame(RequestHeader::default(), &GetService {})].concat();
        // Each push continues the stream where the last one stopped. The service must stop taking
        // it.
        let session = service.session();
        let mut taken = 0;
        loop {
            session.ping().unwrap();
            session.ping().unwrap();
            let count = rings.push(&flood.repeat(64)[taken % flood.len()..]);
            taken += count;
            assert!(taken < 4 << 20, "the service never pushed back");
            if count == 0 {
                break;
            }
        }
        echo_through(&Socket::connect_tcp(&session, echo).unwrap(), 1_000_000);
    });
}

#[test]
fn a_client_that_overwrites_its_memory_with_noise() {
    beside_a_transfer(|service, echo| {
        for seed in 0..12 {
            let mut client = RawClient::open(service);
            let mut rings = client.attach();
            let header = connected(&mut client, echo);
            assert_eq!(client.call(0, &Lend { pool: 0, count: 8 }), Ok(8));
            let traffic = [
                frame(header, &send(segment(0, 0, 128))),
                frame(
                    header,
                    &ReceiveData {
                        max: 300,
                        flags: RECEIVE_EXACT,
                    },
                ),
            ];
            // Spare the cursors at first, so that the service goes on working with forged bitmaps
            // and buffers.
            let bitmaps = rings.mapping.pools[0].bitmap_offset as usize;
            for round in 0..10 {
                rings.push(&traffic.concat());
                rings.scribble(bitmaps, &noise(seed * 10 + round, 20_000));
                client.call(0, &Ping {}).unwrap();
            }
            rings.scribble(0, &noise(seed, (rings.mapping.len as usize).min(300_000)));
            rings.ring_bell();
            client.await_end();
        }
    });
}

#[test]
fn a_client_that_abuses_its_descriptors() {
    beside_a_transfer(|service, _| {
        let mut client = RawClient::open(service);
        let mut rings = client.attach();
        assert!(
            nix::unistd::ftruncate(&rings.memory, 0).is_err(),
            "the memory's size is sealed"
        );
        rings.push(&frame(RequestHeader::default(), &Ping {}));
        for bell in [&rings.service_bell, &rings.client_bell] {
            fcntl(bell, FcntlArg::F_SETFL(OFlag::empty())).unwrap();
        }
        // Ask to be woken over and over, and never take the rings.
        for _ in 0..1000 {
            rings.scribble(
                rings.mapping.completions.control_offset as usize + CONSUMER_ASLEEP,
                &(WakeFor::Anything as u32).to_ne_bytes(),
            );
            rings.push(&frame(RequestHeader::default(), &Close {}));
            client.call(0, &Ping {}).unwrap();
        }
    });
}

#[test]
fn requests_that_are_wrong_in_one_way_get_that_error() {
    let service = Service::start();
    let mut client = RawClient::connect(&service);
    assert_eq!(error_kind(client.call(0, &Ping {})), ErrorKind::NotReady);
    assert_eq!(
        error_kind(client.call(0, &hello(VERSION + 1))),
        ErrorKind::NotSupported
    );
    client.call(0, &hello(VERSION)).unwrap();
    assert_eq!(
        error_kind(client.call(0, &hello(VERSION))),
        ErrorKind::AlreadyExists
    );
    assert_eq!(
        error_kind(client.call(0, &Lend { pool: 0, count: 1 })),
        ErrorKind::Argument
    );
    assert_eq!(error_kind(client.call(7, &Close {})), ErrorKind::BadHandle);
    let flagged = frame(
        RequestHeader {
            flags: 0x80,
            ..RequestHeader::default()
        },
        &Ping {},
    );
    assert_eq!(
        error_kind(client.exchange(&flagged).status),
        ErrorKind::Argument
    );

    let _rings = client.attach();
    assert_eq!(
        error_kind(client.call(0, &Attach {})),
        ErrorKind::AlreadyExists
    );
    let handle = connected(&mut client, peers::serve(ANY_V4, peers::echo)).handle;
    client.call(0, &Lend { pool: 0, count: 1 }).unwrap();
    assert_eq!(client.call(handle, &send(segment(0, 28, 100))), Ok(100));
    for outside in [
        segment(1, 0, 1),
        segment(0, 29, 100),
        segment(9 << 16, 0, 1),
    ] {
        assert_eq!(
            error_kind(client.call(handle, &send(outside))),
            ErrorKind::BadDescriptor
        );
    }
    assert_eq!(
        error_kind(RawClient::open(&service).call(handle, &send(Payload::default()))),
        ErrorKind::BadHandle
    );

    if let Some(mut stream) = client.stream() {
        stream.write_all(&(2u32 << 20).to_le_bytes()).unwrap();
        client.await_end();
        service.await_log("a frame claims 2097152 bytes");
    }
}

#[test]
fn a_caller_with_no_mapping_moves_data_inline() {
    let service = Service::start();
    let mut client = RawClient::open(&service);
    let handle = connected(&mut client, peers::serve(ANY_V4, peers::echo)).handle;
    let bytes = noise(3, 100_000);
    let payload = Payload {
        inline: bytes.clone(),
        ..Payload::default()
    };
    assert_eq!(client.call(handle, &send(payload)), Ok(100_000));
    let receive = ReceiveData {
        max: 100_000,
        flags: RECEIVE_EXACT,
    };
    let echoed = client.call(handle, &receive).unwrap().data;
    assert!(echoed.inline == bytes, "the echo differs");
}
