//! Fuzz targets for what a peer sends, and for what it can write to shared memory.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use comms_fuzz::{however_split, run};
use comms_mbuf::{Arena, BufferId, Layout, Loans, Pond, PondConfig, Region, Segment};

use crate::frame::{Completion, Inbox, MAX_REQUEST, RequestHeader};
use crate::ring::{CONTROL_LEN, Consumer, Producer, RingLayout, WakeFor};
use crate::session::Lend;
use crate::wire::Reader;
use crate::{Wire, error, operation_name, operations, recode, text};

/// An operation's number, then a body. What is read must write to bytes that read and write to
/// themselves.
#[test]
fn messages() {
    let seeds: Vec<_> = operations()
        .iter()
        .map(|it| [&it.op.to_le_bytes()[..], &[0; 24]].concat())
        .collect();
    run(
        &seeds,
        b"\x01\0\0\0 \x04\x0a\0\0\x01 \x04\0\0\0\x01\0\0\0",
        |input| {
            let (op, body) = input.split_first_chunk()?;
            let op = u16::from_le_bytes(*op);
            for (direction, written) in recode(op, body).into_iter().enumerate() {
                if let Some(bytes) = &written {
                    assert_eq!(recode(op, bytes)[direction], written);
                }
            }
            operation_name(op).map(drop)
        },
    );
}

#[test]
fn frames() {
    let header = RequestHeader {
        tag: 3,
        ..RequestHeader::default()
    };
    let mut stream = Vec::new();
    header.put_frame(&Lend { pool: 0, count: 7 }, &mut stream);
    header.put_completion(Some(&error!(TimedOut, "late")), &2u16, 0, &mut stream);
    run(&[stream], b"\x18\0\0\0", |input| {
        let (frames, broken) = however_split(input, |pieces| {
            let mut inbox = Inbox::default();
            let mut frames = Vec::new();
            for piece in pieces {
                inbox.space().extend(piece);
                while let Some(frame) = inbox.next_frame(MAX_REQUEST).transpose() {
                    let Ok(frame) = frame else {
                        return (frames, true);
                    };
                    frames.push(frame.to_vec());
                }
            }
            (frames, false)
        });
        assert!(input.starts_with(&frames.concat()));
        for frame in &frames {
            let (header, body) = RequestHeader::parse(frame).unwrap();
            if let Ok(completion) = Completion::parse(frame) {
                assert_eq!(completion.tag, header.tag);
                assert!(body.starts_with(&completion.body));
            }
        }
        (!broken).then_some(())
    });
}

/// Steps on a ring whose control words a peer may overwrite. Until it does, the ring is a queue;
/// and whatever it writes, no byte outside the ring is read or written.
#[test]
fn rings() {
    const SIZE: usize = 16;
    const START: usize = 1024;
    const FENCE: u8 = 0xee;
    let region = Arc::new(Region::create(4096).unwrap().0);
    let layout = RingLayout {
        control_offset: 0,
        data_offset: START as u32,
        size: SIZE as u32,
    };
    let control = region.words(0, CONTROL_LEN as usize / 4);
    let data = region.words(START, SIZE / 4);
    let fences = [START - SIZE, START + SIZE].map(|offset| region.words(offset, SIZE / 4));
    let fence_word = u32::from_ne_bytes([FENCE; 4]);

    // A step is a byte that chooses what to do, and a byte of argument.
    const WRITE: u8 = 0;
    const READ: u8 = 1;
    const SLEEP: u8 = 2;
    let seed = b"\0\x0b\x01\0\0\x14\x02\0\x01\0\x03\0\x20\0\0\0\x01\0";
    run(&[seed], "", |input| {
        fill(control, 0);
        fill(data, 0);
        for fence in fences {
            fill(fence, fence_word);
        }
        let mut producer = Producer::new(region.clone(), layout);
        let mut consumer = Consumer::new(region.clone(), layout);
        let mut steps = Reader::new(input);
        // What the ring should hold, until a control word is overwritten.
        let mut model = Some(VecDeque::<u8>::new());
        while let Ok([step, argument]) = steps.array() {
            match step % 4 {
                WRITE => {
                    let bytes: Vec<u8> = (0..argument % 32).map(|index| step / 4 + index).collect();
                    let written = producer.write(&bytes);
                    if let Some(queue) = &mut model {
                        assert_eq!(written, Ok(bytes.len().min(SIZE - queue.len())));
                        queue.extend(&bytes[..written.unwrap()]);
                    }
                }
                READ => {
                    let mut bytes = Vec::new();
                    let count = consumer.read(&mut bytes).unwrap_or(0);
                    assert_eq!(count, bytes.len());
                    assert!(count <= SIZE);
                    assert!(!bytes.contains(&FENCE));
                    if let Some(queue) = &mut model {
                        assert_eq!(std::mem::take(queue), bytes);
                    }
                }
                SLEEP => {
                    let has_data = consumer.await_data(WakeFor::Loud);
                    let has_room = producer.await_room();
                    if let Some(queue) = &model {
                        assert_eq!(has_data, !queue.is_empty());
                        assert_eq!(has_room, Ok(queue.len() < SIZE));
                    }
                    assert!(producer.must_wake_consumer(true));
                    assert!(consumer.must_wake_producer());
                }
                _overwrite => {
                    let word = &control[usize::from(argument) % control.len()];
                    word.store(u32::take(&mut steps).ok()?, Ordering::Relaxed);
                    model = None;
                }
            }
        }
        for word in fences.into_iter().flatten() {
            assert_eq!(word.load(Ordering::Relaxed), fence_word);
        }
        Some(())
    });
}

fn fill(words: &[AtomicU32], value: u32) {
    for word in words {
        word.store(value, Ordering::Relaxed);
    }
}

/// Steps on the loans of a client that overwrites its bitmap and names any segment. The pond's
/// count must stay true, and a segment that is accepted must lie inside one buffer.
#[test]
fn loans() {
    let (pools, len) = Layout::plan(&Pond::new(&PondConfig::default()), 0);
    let region = Arc::new(Region::create(len).unwrap().0);
    let pool = pools[0];
    let words = pool.capacity.div_ceil(u32::BITS) as usize;
    let bitmap = region.words(pool.bitmap_offset as usize, words);
    let data = region.bytes(pool.data_offset as usize, 0).addr();

    // A step is a byte that chooses what to do, a byte of argument, and any words that it needs.
    const BORROW: u8 = 0;
    const TAKE: u8 = 1;
    const OVERWRITE: u8 = 2;
    const LOCATE: u8 = 3;
    let seed = b"\0\x28\x01\0\x02\0\xff\xff\0\0\x03\0\x01\0\0\0\x08\0\0\0\x08\0\0\0\x04\0";
    run(&[seed], "", |input| {
        fill(bitmap, 0);
        let mut pond = Pond::new(&PondConfig::default());
        let mut loans = Loans::new(Arena::new(region.clone(), pools.clone(), None), 1);
        let mut steps = Reader::new(input);
        while let Ok([step, argument]) = steps.array() {
            let mut word = || u32::take(&mut steps).unwrap_or(0);
            match step % 5 {
                BORROW => assert!(loans.borrow(&mut pond, 0, argument.into()) <= argument.into()),
                TAKE => {
                    if let Some(segment) = loans.take(0) {
                        assert!(loans.locate(segment).is_some());
                    }
                }
                OVERWRITE => {
                    bitmap[usize::from(argument) % bitmap.len()].store(word(), Ordering::Relaxed);
                }
                LOCATE => {
                    let segment = Segment {
                        buffer: BufferId(word()),
                        offset: word(),
                        len: word(),
                    };
                    if let Some(address) = loans.locate(segment) {
                        let buffer_start = segment.buffer.0 as usize * pool.size as usize;
                        assert_eq!(
                            address.addr() - data,
                            buffer_start + segment.offset as usize
                        );
                        assert!(segment.buffer.0 < pool.capacity);
                        assert!(segment.offset + segment.len <= pool.size);
                    }
                }
                _reclaim => loans.reclaim(&mut pond),
            }
            assert_eq!(pond.pools()[0].lent, loans.lent(0));
            assert!(loans.in_use(0) <= loans.lent(0));
        }
        loans.release(&mut pond);
        assert_eq!(pond.pools()[0].lent, 0);
        Some(())
    });
}

/// Whatever is read as text reads the same when it is saved again as Windows would.
#[test]
fn encodings() {
    run(
        &[&b"caf\xe9\r\n\x1a"[..], b"\xff\xfea\0\r\0", b"\0\0\0a"],
        b"\xef\xbb\xbf \xfe\xff \r\r\n",
        |input| {
            let text = text::decode(input).ok()?;
            assert!(!text.contains(['\r', '\0']));
            assert!(!text::printable(&text).contains(char::is_control));
            let saved = format!("\u{feff}{}", text.replace('\n', "\r\n"));
            for bytes in [
                saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                saved.into_bytes(),
            ] {
                assert_eq!(text::decode(&bytes).as_ref(), Ok(&text));
            }
            Some(())
        },
    );
}
