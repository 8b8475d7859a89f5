//! Fuzz targets for what a peer sends, and for what it can write to shared memory.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use comms_fuzz::{however_split, run};
use comms_mbuf::{Arena, BufferId, Layout, Lease, Pond, PondConfig, Region, Segment};

use crate::frame::{Completion, Inbox, MAX_REQUEST, RequestHeader};
use crate::ring::{CONTROL_LEN, Consumer, Producer, RingLayout, WakeFor};
use crate::session::Lend;
use crate::wire::Reader;
use crate::{Wire, error, operation_name, operations, recode, text};

/// An operation's number, then a body. What is read must write to bytes that read and write to themselves.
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
            let (op, body) = input
                .split_first_chunk()
                .map(|(op, body)| (u16::from_le_bytes(*op), body))?;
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
    let (header, mut stream) = (
        RequestHeader {
            tag: 3,
            ..RequestHeader::default()
        },
        Vec::new(),
    );
    header.put_frame(&Lend { pool: 0, count: 7 }, &mut stream);
    header.put_completion(Some(&error!(TimedOut, "late")), &2u16, 0, &mut stream);
    run(&[stream], b"\x18\0\0\0", |input| {
        let (frames, broken) = however_split(input, |pieces| {
            let (mut inbox, mut frames) = (Inbox::default(), Vec::new());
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
            assert!(
                Completion::parse(frame)
                    .ok()
                    .is_none_or(|it| it.tag == header.tag && body.starts_with(&it.body))
            );
        }
        (!broken).then_some(())
    });
}

/// Steps on a ring whose control words a peer may overwrite. Until it does, the ring is a queue; and whatever it
/// writes, no byte outside the ring is read or written.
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
    let (control, around) = (
        region.words(0, CONTROL_LEN as usize / 4),
        region.words(START - SIZE, 3 * SIZE / 4),
    );
    let fill = |index| u32::from_ne_bytes([if index * 4 / SIZE == 1 { 0 } else { FENCE }; 4]);
    run(
        &[b"\0\x0b\x01\0\0\x14\x02\0\x01\0\x03\0\x20\0\0\0\x01\0"],
        "",
        |input| {
            control
                .iter()
                .for_each(|word| word.store(0, Ordering::Relaxed));
            around
                .iter()
                .enumerate()
                .for_each(|(index, word)| word.store(fill(index), Ordering::Relaxed));
            let (mut producer, mut consumer) = (
                Producer::new(region.clone(), layout),
                Consumer::new(region.clone(), layout),
            );
            let (mut steps, mut model) = (Reader::new(input), Some(VecDeque::<u8>::new()));
            while let Ok([step, argument]) = steps.array() {
                match step % 4 {
                    0 => {
                        let bytes: Vec<u8> =
                            (0..argument % 32).map(|index| step / 4 + index).collect();
                        let written = producer.write(&bytes);
                        if let Some(queue) = &mut model {
                            assert_eq!(written, Ok(bytes.len().min(SIZE - queue.len())));
                            queue.extend(&bytes[..written.unwrap()]);
                        }
                    }
                    1 => {
                        let mut bytes = Vec::new();
                        let count = consumer.read(&mut bytes).unwrap_or(0);
                        assert!(count == bytes.len() && count <= SIZE && !bytes.contains(&FENCE));
                        assert!(model.as_mut().is_none_or(|queue| queue.drain(..).eq(bytes)));
                    }
                    2 => {
                        let ready = (consumer.await_data(WakeFor::Loud), producer.await_room());
                        assert!(model.as_ref().is_none_or(
                            |queue| ready == (!queue.is_empty(), Ok(queue.len() < SIZE))
                        ));
                        assert!(producer.must_wake_consumer(true) && consumer.must_wake_producer());
                    }
                    _ => {
                        control[usize::from(argument) % control.len()]
                            .store(u32::take(&mut steps).ok()?, Ordering::Relaxed);
                        model = None;
                    }
                }
            }
            for (index, word) in around
                .iter()
                .enumerate()
                .filter(|(index, _)| fill(*index) != 0)
            {
                assert_eq!(word.load(Ordering::Relaxed), fill(index));
            }
            Some(())
        },
    );
}

/// Steps on a lease whose client overwrites its bitmap and names any segment. The pond's count must stay true, and a
/// segment that is accepted must lie inside one buffer.
#[test]
fn leases() {
    let (pools, len) = Layout::plan(&Pond::new(&PondConfig::default()), 0);
    let (region, pool) = (Arc::new(Region::create(len).unwrap().0), pools[0]);
    let bitmap = region.words(
        pool.bitmap_offset as usize,
        pool.capacity.div_ceil(32) as usize,
    );
    let data = region.bytes(pool.data_offset as usize, 0).addr();
    run(
        &[b"\0\x28\x01\0\x02\0\xff\xff\0\0\x03\0\x01\0\0\0\x08\0\0\0\x08\0\0\0\x04\0"],
        "",
        |input| {
            bitmap
                .iter()
                .for_each(|word| word.store(0, Ordering::Relaxed));
            let (mut pond, mut steps) = (Pond::new(&PondConfig::default()), Reader::new(input));
            let mut lease = Lease::new(Arena::new(region.clone(), pools.clone(), None), 1);
            while let Ok([step, argument]) = steps.array() {
                let mut word = || u32::take(&mut steps).unwrap_or(0);
                match step % 5 {
                    0 => assert!(lease.borrow(&mut pond, 0, argument.into()) <= argument.into()),
                    1 => assert!(
                        lease
                            .take(0)
                            .is_none_or(|segment| lease.locate(segment).is_some())
                    ),
                    2 => bitmap[usize::from(argument) % bitmap.len()]
                        .store(word(), Ordering::Relaxed),
                    3 => {
                        let segment = Segment {
                            buffer: BufferId(word()),
                            offset: word(),
                            len: word(),
                        };
                        if let Some(address) = lease.locate(segment) {
                            let (start, size) = (address.addr() - data, pool.size as usize);
                            assert!(
                                start - segment.offset as usize == segment.buffer.0 as usize * size
                            );
                            assert!(
                                segment.buffer.0 < pool.capacity
                                    && segment.offset + segment.len <= pool.size
                            );
                        }
                    }
                    _ => lease.reclaim(&mut pond),
                }
                assert!(pond.pools()[0].lent == lease.lent(0) && lease.in_use(0) <= lease.lent(0));
            }
            lease.release(&mut pond);
            assert_eq!(pond.pools()[0].lent, 0);
            Some(())
        },
    );
}

/// Whatever is read as text reads the same when it is saved again as Windows would.
#[test]
fn encodings() {
    run(
        &[&b"caf\xe9\r\n\x1a"[..], b"\xff\xfea\0\r\0", b"\0\0\0a"],
        b"\xef\xbb\xbf \xfe\xff \r\r\n",
        |input| {
            let text = text::decode(input).ok()?;
            assert!(
                !text.contains(['\r', '\0']) && !text::printable(&text).contains(char::is_control)
            );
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
