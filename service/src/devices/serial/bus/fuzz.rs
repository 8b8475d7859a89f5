//! Fuzz targets for a bus: what clients write, and what the line brings.

use comms_fuzz::{however_split, run};

use super::modbus::{self, Scan};
use super::tests::{Bench, read, value};
use super::{Action, Dialect};

const MODES: [&str; 4] = [
    "modbus-rtu",
    "modbus-rtu,echo=yes",
    r"terminator=\r\n",
    "gap=9,echo=yes",
];
/// Long enough for every request of a fuzzer's input to be answered or given up.
const FOR_EVER_MS: u64 = 1 << 32;

/// Plays a script. Its first byte chooses the mode, and each step is an opcode, a length and that
/// many bytes.
fn play(script: &[u8]) -> Option<Bench> {
    let (&mode, mut rest) = script.split_first()?;
    let mut bench = Bench::new(MODES[usize::from(mode) % MODES.len()]);
    while let [opcode, len, tail @ ..] = rest {
        let (bytes, after) = tail.split_at_checked(usize::from(*len))?;
        rest = after;
        // Random bytes seldom have the right checksum, so half of the opcodes add it.
        let bytes = if opcode & 8 == 0 {
            bytes.to_vec()
        } else {
            modbus::with_crc(bytes)
        };
        match opcode % 8 {
            0 | 1 => bench.write(usize::from(opcode % 8), &bytes),
            2 => bench.write_as(2, Dialect::ModbusTcp, &bytes),
            3 | 4 => bench.receive(&bytes),
            5 => bench.bus.forget(bytes.len() % 3),
            _ => bench.wait(u64::from(*opcode) * 4),
        }
    }
    bench.wait(FOR_EVER_MS);
    Some(bench)
}

/// The bus comes to rest, sends only whole frames, and answers a Modbus RTU client at most once for
/// each request, from the unit that was asked.
#[test]
fn bus() {
    let step = |opcode: u8, bytes: &[u8]| [&[opcode, bytes.len() as u8], bytes].concat();
    let modbus_script = [
        vec![0],
        step(0, &read(1, 5)),
        step(2, &modbus::to_tcp(1, &read(2, 5))),
        step(3, &value(1, 5)),
        step(255, b""),
    ];
    let line_script = [vec![2], step(0, b"a\r\n"), step(3, b"b\r\n")];
    run(
        &[modbus_script.concat(), line_script.concat()],
        b"\x01\x03 \x01\x06 \r\n",
        |script| {
            let bench = play(script)?;
            assert_eq!(bench.bus.deadline(), None);
            let is_modbus = bench.bus.framing.is_modbus();
            let mut asked = None;
            for action in bench.actions {
                match action {
                    Action::Send(request) => {
                        assert!(!is_modbus || modbus::is_frame(&request));
                        asked = Some(request);
                    }
                    Action::Answer {
                        client: 0 | 1,
                        bytes,
                    } => {
                        let request = asked.take().expect("a request is out");
                        if is_modbus {
                            assert!(modbus::is_frame(&bytes));
                            assert_eq!(bytes[0], request[0]);
                        }
                    }
                    _ => {}
                }
            }
            Some(())
        },
    );
}

/// A Modbus TCP stream gives the same requests however it is split, and each survives the way back.
#[test]
fn modbus_tcp() {
    let seed = modbus::to_tcp(1, &read(1, 5)).repeat(2);
    run(&[seed], b"\0\0\0\x06", |input| {
        let frames = however_split(input, |pieces| {
            let mut stream = Vec::new();
            let mut frames = Vec::new();
            for piece in pieces {
                stream.extend_from_slice(piece);
                while let Scan::Frame(len) = modbus::scan_tcp(&stream) {
                    frames.push(stream.drain(..len).collect::<Vec<u8>>());
                }
            }
            frames
        });
        for frame in &frames {
            let (transaction, request) = modbus::from_tcp(frame);
            assert!(modbus::is_frame(&request));
            assert_eq!(&modbus::to_tcp(transaction, &request), frame);
        }
        frames.first().map(drop)
    });
}
