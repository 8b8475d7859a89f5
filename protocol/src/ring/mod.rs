//! A stream of bytes through shared memory, from one producer to one consumer.
//!
//! Each side keeps its own cursor privately and checks the other's, so a peer that scribbles on the
//! ring can garble its own stream but cannot lead us out of bounds.

mod busy_poll;
mod sleep;

use std::sync::Arc;
use std::sync::atomic::{self, AtomicU32, Ordering};

pub use busy_poll::BusyPoll;
use comms_mbuf::Region;
pub use sleep::WakeFor;

use crate::{Result, error, record};

/// Bytes of control words for one ring.
pub const CONTROL_LEN: u32 = 192;

// Offsets of the control words. The cursors have a cache line each.
const WRITTEN: usize = 0;
const READ: usize = 64;
const CONSUMER_ASLEEP: usize = 128;
const PRODUCER_ASLEEP: usize = 132;

record! {
    /// Where a ring lies in a session's memory.
    #[derive(Copy)]
    pub struct RingLayout {
        pub control_offset: u32,
        pub data_offset: u32,
        /// A power of two.
        pub size: u32,
    }
}

struct Ring {
    region: Arc<Region>,
    layout: RingLayout,
    /// How many bytes this side has ever moved, wrapping.
    cursor: u32,
}

impl Ring {
    fn new(region: Arc<Region>, layout: RingLayout) -> Self {
        assert!(layout.size.is_power_of_two());
        Self {
            region,
            layout,
            cursor: 0,
        }
    }

    fn word(&self, offset: usize) -> &AtomicU32 {
        &self
            .region
            .words(self.layout.control_offset as usize + offset, 1)[0]
    }

    /// Checks the distance between the cursors, one of which the peer wrote.
    fn check_fill(&self, fill: u32) -> Result<usize> {
        if fill > self.layout.size {
            return Err(error!(Corrupt, "a ring's cursor is out of range"));
        }
        Ok(fill as usize)
    }

    /// The one or two runs that make up `count` bytes from the cursor on.
    fn runs(&self, count: usize) -> [(*mut u8, usize); 2] {
        let data = self.layout.data_offset as usize;
        let size = self.layout.size as usize;
        let start = self.cursor as usize % size;
        let first = count.min(size - start);
        [
            (self.region.bytes(data + start, first), first),
            (self.region.bytes(data, count - first), count - first),
        ]
    }

    /// Moves this side's cursor, and publishes it in the control word at offset `word`.
    fn advance(&mut self, count: usize, word: usize) {
        if count > 0 {
            self.cursor = self.cursor.wrapping_add(count as u32);
            self.word(word).store(self.cursor, Ordering::Release);
        }
    }
}

/// The writing end.
pub struct Producer(Ring);

impl Producer {
    pub fn new(region: Arc<Region>, layout: RingLayout) -> Self {
        Self(Ring::new(region, layout))
    }

    /// How many bytes can be written now.
    pub fn room(&self) -> Result<usize> {
        let read = self.0.word(READ).load(Ordering::Acquire);
        let fill = self.0.check_fill(self.0.cursor.wrapping_sub(read))?;
        Ok(self.0.layout.size as usize - fill)
    }

    /// Publishes as much of `bytes` as fits, and returns how much.
    pub fn write(&mut self, mut bytes: &[u8]) -> Result<usize> {
        let count = self.room()?.min(bytes.len());
        for (run, len) in self.0.runs(count) {
            // SAFETY: the run lies in the mapping, and `bytes` has at least `len` bytes left.
            unsafe { run.copy_from_nonoverlapping(bytes.as_ptr(), len) };
            bytes = &bytes[len..];
        }
        self.0.advance(count, WRITTEN);
        Ok(count)
    }

    /// After writing: whether the consumer's doorbell must be rung.
    pub fn must_wake_consumer(&self, loud: bool) -> bool {
        sleep::must_ring(self.0.word(CONSUMER_ASLEEP), loud)
    }

    /// Asks to be woken when there is room, and says whether there already is.
    pub fn await_room(&self) -> Result<bool> {
        sleep::announce(self.0.word(PRODUCER_ASLEEP), WakeFor::Anything);
        Ok(self.room()? > 0)
    }
}

/// The reading end.
pub struct Consumer(Ring);

impl Consumer {
    pub fn new(region: Arc<Region>, layout: RingLayout) -> Self {
        Self(Ring::new(region, layout))
    }

    /// Whether there is nothing to read.
    pub fn is_empty(&self) -> bool {
        self.0.word(WRITTEN).load(Ordering::Relaxed) == self.0.cursor
    }

    /// Appends a private copy of all that has been published to `out`, and returns how much.
    pub fn read(&mut self, out: &mut Vec<u8>) -> Result<usize> {
        let written = self.0.word(WRITTEN).load(Ordering::Acquire);
        let count = self.0.check_fill(written.wrapping_sub(self.0.cursor))?;
        out.reserve(count);
        for (run, len) in self.0.runs(count) {
            // SAFETY: the run lies in the mapping and `out` has room. Whatever the peer writes
            // meanwhile is still bytes.
            unsafe {
                run.copy_to_nonoverlapping(out.as_mut_ptr().add(out.len()), len);
                out.set_len(out.len() + len);
            }
        }
        self.0.advance(count, READ);
        Ok(count)
    }

    /// After reading: whether the producer's doorbell must be rung.
    pub fn must_wake_producer(&self) -> bool {
        sleep::must_ring(self.0.word(PRODUCER_ASLEEP), true)
    }

    /// Asks to be woken when there is something to read, and says whether there already is.
    pub fn await_data(&self, level: WakeFor) -> bool {
        sleep::announce(self.0.word(CONSUMER_ASLEEP), level);
        !self.is_empty()
    }

    /// Withdraws [`Consumer::await_data`].
    pub fn stay_awake(&self) {
        self.0.word(CONSUMER_ASLEEP).store(0, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ring() -> (Producer, Consumer) {
        let region = Arc::new(Region::create(4096).unwrap().0);
        let layout = RingLayout {
            control_offset: 0,
            data_offset: CONTROL_LEN,
            size: 16,
        };
        (
            Producer::new(region.clone(), layout),
            Consumer::new(region, layout),
        )
    }

    #[test]
    fn bytes_keep_their_order_across_both_wraps() {
        let (mut producer, mut consumer) = ring();
        producer.0.advance(u32::MAX as usize - 99, WRITTEN);
        consumer.0.advance(u32::MAX as usize - 99, READ);
        let sent: Vec<u8> = (0..=255).collect();
        let mut received = Vec::new();
        for chunk in sent.chunks(11) {
            assert_eq!(producer.write(chunk), Ok(chunk.len()));
            consumer.read(&mut received).unwrap();
        }
        assert_eq!(received, sent);
    }

    #[test]
    fn the_doorbell_rings_once_and_only_for_a_sleeper() {
        let (mut producer, mut consumer) = ring();
        assert!(!producer.must_wake_consumer(true));
        assert!(!consumer.await_data(WakeFor::Loud));
        assert_eq!(producer.write(&[0; 20]), Ok(16));
        assert_eq!(
            [false, true, true].map(|loud| producer.must_wake_consumer(loud)),
            [false, true, false]
        );
        assert_eq!(producer.await_room(), Ok(false));
        consumer.read(&mut Vec::new()).unwrap();
        assert!(consumer.must_wake_producer());
        assert!(!consumer.must_wake_producer());
    }

    #[test]
    fn forged_cursors_are_errors() {
        let (mut producer, mut consumer) = ring();
        producer.0.word(WRITTEN).store(17, Ordering::Relaxed);
        producer.0.word(READ).store(1, Ordering::Relaxed);
        assert!(consumer.read(&mut Vec::new()).is_err());
        assert!(producer.write(b"x").is_err());
    }
}
