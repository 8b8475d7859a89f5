//! Random requests of every operation, well-formed and damaged, against the real service in a lab
//! of its own.
//!
//! `FUZZ_SEEDS=500` runs more sessions than the usual few.

use std::io::Write;

use comms_protocol::frame::NO_REPLY;
use comms_protocol::wire::{Operation, Shape};
use comms_protocol::{Wire, operations};
use comms_testkit::lab::Lab;
use comms_testkit::raw::RawClient;
use comms_testkit::{Dice, NOBODY, Service, as_user, noise, setting, succeed, wait_until};
use nix::sys::signal::Signal;

/// Names that reach past the first check of each layer. None is a path, so no device of the machine
/// can be opened.
const WORDS: &[&str] = &[
    "",
    "LOOPBACK::0",
    "LOOPBACK::1",
    "loopback::99999999999",
    "wired",
    "IAP",
    "LANService",
    "Location",
    "Name",
    "Id",
    "GlobalSettings",
    "RedialAttempts",
    "IAP\\Name",
    "SELECT * FROM IAP WHERE Name LIKE '%' ORDER BY Id",
    "Id > 1 AND",
    "server.lab",
    "localhost",
    "10.10.0.1",
    "udp-1",
    "+44 (20) 1",
    "tcp",
    "é\n\u{1b}[0m\0",
    "[IAP]\nADD_SECTION\nEND_ADD",
];

/// The length, operation, tag, handle and time-out that start each frame.
const HEADER_BYTES: u32 = 24;
const FLAGS_OFFSET: usize = 6;
const SESSION_LAYER: u8 = 0;

/// The high byte of an operation says which layer answers it.
fn layer_of(operation: &Operation) -> u8 {
    operation.op.to_be_bytes()[0]
}

/// Mostly small numbers, as handles and ids are, and now and then one at the edge of a type.
fn number(dice: &mut Dice) -> u64 {
    match dice.below(8) {
        0 => dice.pick(&[
            127,
            128,
            1024,
            65_535,
            65_536,
            1 << 20,
            i32::MAX as u64,
            u32::MAX.into(),
            i64::MAX as u64,
            u64::MAX,
        ]),
        1 => dice.roll() >> dice.below(64),
        _ => dice.below(8) as u64,
    }
}

/// Appends a random value of this shape.
fn value(shape: &Shape, dice: &mut Dice, out: &mut Vec<u8>) {
    match shape {
        Shape::Named("nothing") => {}
        Shape::Named("bool") => out.push(dice.below(2) as u8),
        Shape::Named("u8") => out.push(number(dice) as u8),
        Shape::Named("u16") => (number(dice) as u16).put(out),
        Shape::Named("u64" | "i64" | "duration") => number(dice).put(out),
        Shape::Named("text") => dice.pick(WORDS).to_owned().put(out),
        Shape::Named(kind @ ("ip" | "address")) => {
            let ip: std::net::IpAddr = dice
                .pick(&["127.0.0.1", "::1", "0.0.0.0", "198.51.100.1", "239.0.0.1"])
                .parse()
                .unwrap();
            if *kind == "ip" {
                ip.put(out)
            } else {
                std::net::SocketAddr::new(ip, dice.pick(&[0, 7, 5000])).put(out)
            }
        }
        Shape::Named("payload") => {
            let segments = dice.below(2);
            (segments as u32).put(out);
            // A segment is a buffer, an offset and a length.
            for _ in 0..3 * segments {
                (number(dice) as u32).put(out);
            }
            noise(dice.roll(), dice.pick(&[0, 1, 9, 300])).put(out);
        }
        Shape::Named(_) => (number(dice) as u32).put(out),
        Shape::Choice(_, variants) => dice.pick(variants).1.put(out),
        Shape::Optional(inner) => {
            out.push(dice.below(2) as u8);
            if out.ends_with(&[1]) {
                value(inner, dice, out);
            }
        }
        Shape::List(item) => {
            let count = dice.below(4);
            (count as u32).put(out);
            for _ in 0..count {
                value(item, dice, out);
            }
        }
        Shape::Record(_, fields) => {
            comms_protocol::wire::put_counted(out, |out| {
                for (_, field) in fields {
                    value(field, dice, out);
                }
            });
        }
    }
}

fn request(operation: &Operation, handle: u32, dice: &mut Dice) -> Vec<u8> {
    let mut body = Vec::new();
    for (_, field) in &operation.fields {
        value(field, dice, &mut body);
    }
    // One request in ten is damaged.
    match dice.below(20) {
        0 => body.truncate(dice.below(body.len() + 1)),
        1 if !body.is_empty() => {
            let at = dice.below(body.len());
            body[at] = dice.roll() as u8;
        }
        _ => {}
    }
    let timeout = if dice.below(2) == 0 { 0 } else { number(dice) };
    let header = [
        HEADER_BYTES + body.len() as u32,
        operation.op.into(),
        dice.below(4) as u32,
        handle,
        timeout as u32,
        (timeout >> 32) as u32,
    ];
    [header.map(u32::to_le_bytes).concat(), body].concat()
}

/// One session's worth of requests. It keeps to two layers, so that its handles are often of the
/// right kind.
fn session(mut client: RawClient, dice: &mut Dice) {
    let mut rings = client.attach();
    let mut operations = operations();
    let layers = [
        SESSION_LAYER,
        layer_of(&dice.pick(&operations)),
        layer_of(&dice.pick(&operations)),
    ];
    // The debug controls are meant to hurt other clients.
    operations.retain(|it| it.name != "SetDebug" && layers.contains(&layer_of(it)));
    let mut door = client.stream().expect("the service has a socket");
    let mut reader = door.try_clone().unwrap();
    let reader = std::thread::spawn(move || std::io::copy(&mut reader, &mut std::io::sink()));
    for sent in 0..1500 {
        let mut frame = request(
            &dice.pick(&operations),
            dice.below(4 + sent / 100) as u32,
            dice,
        );
        if dice.below(4) == 0 && rings.requests.room().unwrap() >= frame.len() {
            // Nobody takes the ring's completions, and a backlog of them would hold the session up.
            frame[FLAGS_OFFSET] = NO_REPLY as u8;
            rings.push(&frame);
        } else {
            door.write_all(&frame)
                .expect("a bad request must not end the session");
        }
    }
    // A frame of no length makes the service end the session.
    door.write_all(&[0; 4]).unwrap();
    let _ = reader.join().unwrap();
}

#[test]
fn no_request_harms_the_service() {
    let lab = Lab::new();
    let mut service = lab.serve(Service::builder().env("RUST_LOG", "error"));
    succeed(&mut service.command(&[
        "iap",
        "add",
        "wired",
        "--device",
        "wan0",
        "--address",
        "10.10.0.2/24",
        "--gateway",
        "10.10.0.1",
    ]));
    let observer = service.session();
    let mark = observer.debug().mark().unwrap();
    for seed in 0..setting("FUZZ_SEEDS", 40) {
        println!("seed {seed}");
        let client = || {
            as_user(if seed % 2 == 0 { 0 } else { NOBODY }, &[], || {
                RawClient::open(&service)
            })
        };
        std::thread::scope(|scope| {
            for (client, half) in [client(), client()].into_iter().zip([0, 1]) {
                scope.spawn(move || session(client, &mut Dice::new(seed * 2 + half)));
            }
        });
        observer.ping().expect("the service has died");
    }
    wait_until("all that they held to come back", || mark.check().is_ok());
    assert!(service.stop(Signal::SIGTERM).success());
    assert!(!service.log().contains("panicked"));
}
