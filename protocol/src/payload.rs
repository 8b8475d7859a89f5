//! User data inside a message.

use comms_mbuf::{BufferId, Segment};
use smallvec::SmallVec;

use crate::wire::{Reader, Shape};
use crate::{Result, Wire};

/// Data to send, or data received: the bytes of `segments`, then those of `inline`.
///
/// Data travels in MBufs. It is inline for a caller with no mapping, and when the pond has no
/// buffer to lend, so that a full pond slows a transfer but cannot stop it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Payload {
    pub segments: SmallVec<[Segment; 4]>,
    pub inline: Vec<u8>,
}

impl Wire for Payload {
    fn put(&self, out: &mut Vec<u8>) {
        (self.segments.len() as u32).put(out);
        for segment in &self.segments {
            segment.buffer.0.put(out);
            segment.offset.put(out);
            segment.len.put(out);
        }
        self.inline.put(out);
    }

    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        let mut segments = SmallVec::new();
        for _ in 0..u32::take(reader)? {
            segments.push(Segment {
                buffer: BufferId(u32::take(reader)?),
                offset: u32::take(reader)?,
                len: u32::take(reader)?,
            });
        }
        Ok(Self {
            segments,
            inline: reader.field()?,
        })
    }

    fn shape() -> Shape {
        Shape::Named("payload")
    }

    fn absent() -> Option<Self> {
        Some(Self::default())
    }
}
