//! Requests and completions as bytes. The same frames go through the rings and through a door.

use crate::wire::{AnyRequest, AnyValue, Reader};
use crate::{Error, Result, Wire, error};

/// Requests and completions have headers of the same length.
pub const HEADER_LEN: usize = 24;
pub const MAX_REQUEST: usize = 1 << 20;
pub const MAX_COMPLETION: usize = 16 << 20;

/// Request flag: success need not wake a client that waits only for other completions.
pub const QUIET: u16 = 1;
/// Request flag: no completion is wanted.
pub const NO_REPLY: u16 = 2;

/// Holds the place of a frame's length until `set_length` knows it.
const LENGTH_TO_COME: u32 = 0;
/// Completions have room for flags, but there are none yet.
const NO_FLAGS: u16 = 0;

/// What follows a request's length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RequestHeader {
    pub op: u16,
    pub flags: u16,
    /// Chosen by the client and repeated in the completion.
    pub tag: u32,
    /// The sub-session addressed, or 0 for the session.
    pub handle: u32,
    /// How long the request may wait, or 0 for no limit.
    pub timeout_us: u64,
}

impl RequestHeader {
    /// Appends a whole frame. The operation is that of `request`.
    pub fn put_frame(self, request: &dyn AnyRequest, out: &mut Vec<u8>) {
        let start = out.len();
        LENGTH_TO_COME.put(out);
        request.op().put(out);
        self.flags.put(out);
        self.tag.put(out);
        self.handle.put(out);
        self.timeout_us.put(out);
        request.put_body(out);
        set_length(&mut out[start..]);
    }

    /// Splits a frame into its header and body.
    pub fn parse(frame: &[u8]) -> Result<(Self, &[u8])> {
        let reader = &mut Reader::new(frame);
        let _length = u32::take(reader)?;
        let header = Self {
            op: u16::take(reader)?,
            flags: u16::take(reader)?,
            tag: u32::take(reader)?,
            handle: u32::take(reader)?,
            timeout_us: u64::take(reader)?,
        };
        Ok((header, &frame[HEADER_LEN..]))
    }

    /// Appends this request's completion. A failure may have a body too, such as the data read
    /// before a time-out.
    pub fn put_completion(
        self,
        failure: Option<&Error>,
        body: &dyn AnyValue,
        descriptors: usize,
        out: &mut Vec<u8>,
    ) {
        let start = out.len();
        let message = failure.map_or("", Error::message);
        LENGTH_TO_COME.put(out);
        self.op.put(out);
        NO_FLAGS.put(out);
        self.tag.put(out);
        failure.map_or(0, Error::code).put(out);
        (message.len() as u32).put(out);
        (descriptors as u32).put(out);
        body.put_value(out);
        out.extend_from_slice(message.as_bytes());
        let len = set_length(&mut out[start..]);
        if len > MAX_COMPLETION {
            out.truncate(start);
            let too_big = error!(
                TooBig,
                "the reply has {len} bytes and the limit is {MAX_COMPLETION}"
            );
            self.put_completion(Some(&too_big), &(), descriptors, out);
        }
    }
}

/// Writes the length of a finished frame at its start, and returns it.
fn set_length(frame: &mut [u8]) -> usize {
    let len = frame.len();
    frame[..4].copy_from_slice(&(len as u32).to_le_bytes());
    len
}

/// The outcome of a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Completion {
    pub tag: u32,
    pub status: Result<()>,
    pub body: Vec<u8>,
}

impl Completion {
    pub fn parse(frame: &[u8]) -> Result<Self> {
        let reader = &mut Reader::new(frame);
        let _length = u32::take(reader)?;
        let _op = u16::take(reader)?;
        let _flags = u16::take(reader)?;
        let tag = u32::take(reader)?;
        let code = i32::take(reader)?;
        let message_len = u32::take(reader)? as usize;
        let _descriptor_count = u32::take(reader)?;
        let body_len = (frame.len() - HEADER_LEN).saturating_sub(message_len);
        let body = reader.bytes(body_len)?.to_vec();
        let message = String::from_utf8_lossy(reader.bytes(message_len)?);
        let status = match code {
            0 => Ok(()),
            _ => Err(Error::from_code(code, message.into_owned())),
        };
        Ok(Self { tag, status, body })
    }

    /// The body of a success.
    pub fn reply<T: Wire>(self) -> Result<T> {
        self.status?;
        crate::wire::decode(&self.body)
    }
}

/// Collects a stream of bytes and cuts it into frames.
#[derive(Debug, Default)]
pub struct Inbox {
    bytes: Vec<u8>,
    /// How many of `bytes` have been taken as frames.
    start: usize,
    /// How many bytes of a skipped frame have yet to arrive.
    to_skip: usize,
}

impl Inbox {
    /// The buffer to append newly arrived bytes to.
    pub fn space(&mut self) -> &mut Vec<u8> {
        let skipped = self.skipped();
        self.bytes.drain(..self.start + skipped);
        self.start = 0;
        self.to_skip -= skipped;
        &mut self.bytes
    }

    /// How many of the bytes after `start` belong to a skipped frame.
    fn skipped(&self) -> usize {
        self.to_skip.min(self.bytes.len() - self.start)
    }

    fn unread(&self) -> &[u8] {
        &self.bytes[self.start + self.skipped()..]
    }

    /// The length that the next frame claims, once that much of it has arrived.
    fn claimed_len(&self) -> Option<usize> {
        let length = self.unread().first_chunk()?;
        Some(u32::from_le_bytes(*length) as usize)
    }

    /// The length of the next frame if all of it has arrived. An impossible length is an error from
    /// which the stream cannot recover.
    pub fn frame_len(&self, limit: usize) -> Result<Option<usize>> {
        let Some(len) = self.claimed_len() else {
            return Ok(None);
        };
        if !(HEADER_LEN..=limit).contains(&len) {
            return Err(error!(
                Corrupt,
                "a frame claims {len} bytes; it must have {HEADER_LEN} to {limit}"
            ));
        }
        Ok((len <= self.unread().len()).then_some(len))
    }

    /// The next whole frame.
    pub fn next_frame(&mut self, limit: usize) -> Result<Option<&[u8]>> {
        let Some(len) = self.frame_len(limit)? else {
            return Ok(None);
        };
        let begin = self.start + self.to_skip;
        self.to_skip = 0;
        self.start = begin + len;
        Ok(Some(&self.bytes[begin..self.start]))
    }

    /// The length of the next frame, if its header has arrived but not all of its body.
    pub fn unfinished_len(&self) -> Option<usize> {
        let len = self.claimed_len()?;
        (HEADER_LEN..len)
            .contains(&self.unread().len())
            .then_some(len)
    }

    /// Drops such an unfinished request, and the rest of it as that arrives. Returns its header.
    pub fn skip_unfinished(&mut self) -> Option<RequestHeader> {
        let len = self.unfinished_len()?;
        let (header, _) = RequestHeader::parse(self.unread()).ok()?;
        self.to_skip += len;
        Some(header)
    }

    /// The bytes of memory that it takes.
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// Frees the memory that past frames needed.
    pub fn shrink(&mut self) {
        self.space().shrink_to_fit();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;
    use crate::Request;
    use crate::session::Lend;

    #[test]
    fn frames_have_a_fixed_layout_and_survive_any_split() {
        let header = RequestHeader {
            op: Lend::OP,
            flags: QUIET,
            tag: 3,
            handle: 4,
            timeout_us: 5,
        };
        let mut frame = Vec::new();
        header.put_frame(&Lend { pool: 6, count: 7 }, &mut frame);
        assert_eq!(
            frame,
            [32, 0x1_0005, 3, 4, 5, 0, 6, 7]
                .map(u32::to_le_bytes)
                .concat()
        );

        let mut inbox = Inbox::default();
        for (index, &byte) in frame.iter().chain(&frame).enumerate() {
            inbox.space().push(byte);
            let parsed = inbox
                .next_frame(MAX_REQUEST)
                .unwrap()
                .map(|frame| RequestHeader::parse(frame).unwrap().0);
            assert_eq!(parsed, (index % 32 == 31).then_some(header));
        }
    }

    #[test]
    fn a_failure_keeps_its_message_and_partial_body() {
        let failure = error!(TimedOut, "late");
        let mut frame = Vec::new();
        RequestHeader {
            tag: 9,
            ..Default::default()
        }
        .put_completion(Some(&failure), &2u16, 0, &mut frame);
        assert_eq!(
            Completion::parse(&frame),
            Ok(Completion {
                tag: 9,
                status: Err(failure),
                body: vec![2, 0]
            })
        );
    }

    #[test]
    fn a_skipped_frame_is_dropped_as_it_arrives() {
        let frame = |tag, len: usize| {
            let mut frame = Vec::new();
            let header = RequestHeader {
                tag,
                ..Default::default()
            };
            header.put_frame(&Lend { pool: 0, count: 0 }, &mut frame);
            frame.resize(len, 0xff);
            set_length(&mut frame);
            frame
        };
        let stream = [frame(1, 5000), frame(2, 40)].concat();
        let mut inbox = Inbox::default();
        inbox.space().extend(&stream[..30]);
        assert_eq!(inbox.unfinished_len(), Some(5000));
        assert_eq!(inbox.skip_unfinished().unwrap().tag, 1);

        for piece in stream[30..].chunks(100) {
            assert_eq!(inbox.next_frame(MAX_REQUEST), Ok(None));
            assert_ne!(inbox.unfinished_len(), Some(5000));
            inbox.space().extend(piece);
            assert!(inbox.capacity() < 1000);
        }
        assert_eq!(inbox.next_frame(MAX_REQUEST), Ok(Some(&stream[5000..])));
    }

    #[test]
    fn impossible_lengths_are_refused_at_once() {
        for len in [0, 23, MAX_REQUEST as u32 + 1] {
            let mut inbox = Inbox::default();
            len.put(inbox.space());
            assert_eq!(
                inbox.next_frame(MAX_REQUEST).unwrap_err().kind(),
                ErrorKind::Corrupt
            );
        }
    }
}
