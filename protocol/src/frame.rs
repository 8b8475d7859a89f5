//! Requests and completions as bytes. The same frames go through the rings and through a door.

use crate::wire::Reader;
use crate::{Error, Request, Result, Wire, error};

pub const HEADER_LEN: usize = 24;
pub const MAX_REQUEST: usize = 1 << 20;
pub const MAX_COMPLETION: usize = 16 << 20;

/// Request flag: success need not wake a client that waits only for other completions.
pub const QUIET: u16 = 1;
/// Request flag: no completion is wanted.
pub const NO_REPLY: u16 = 2;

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
    pub fn put_frame<R: Request>(self, request: &R, out: &mut Vec<u8>) {
        let start = out.len();
        0u32.put(out);
        R::OP.put(out);
        self.flags.put(out);
        self.tag.put(out);
        self.handle.put(out);
        self.timeout_us.put(out);
        request.put_fields(out);
        set_length(&mut out[start..]);
    }

    /// Splits a frame into its header and body.
    pub fn parse(frame: &[u8]) -> Result<(Self, &[u8])> {
        let reader = &mut Reader::new(frame);
        u32::take(reader)?;
        let (op, flags, tag) = (u16::take(reader)?, u16::take(reader)?, u32::take(reader)?);
        let header = Self {
            op,
            flags,
            tag,
            handle: u32::take(reader)?,
            timeout_us: u64::take(reader)?,
        };
        Ok((header, &frame[HEADER_LEN..]))
    }

    /// Appends this request's completion. A failure may have a body too, such as the data read before a time-out.
    pub fn put_completion(
        self,
        failure: Option<&Error>,
        body: &impl Wire,
        descriptors: usize,
        out: &mut Vec<u8>,
    ) {
        let start = out.len();
        let message = failure.map_or("", Error::message);
        0u32.put(out);
        self.op.put(out);
        0u16.put(out);
        self.tag.put(out);
        failure.map_or(0, Error::code).put(out);
        (message.len() as u32).put(out);
        (descriptors as u32).put(out);
        body.put(out);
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
        reader.bytes(8)?;
        let (tag, code, message_len) = (
            u32::take(reader)?,
            i32::take(reader)?,
            u32::take(reader)? as usize,
        );
        u32::take(reader)?;
        let body = reader
            .bytes((frame.len() - HEADER_LEN).saturating_sub(message_len))?
            .to_vec();
        let message = String::from_utf8_lossy(reader.bytes(message_len)?);
        Ok(Self {
            tag,
            body,
            status: if code == 0 {
                Ok(())
            } else {
                Err(Error::from_code(code, message.into_owned()))
            },
        })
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
    start: usize,
}

impl Inbox {
    /// The buffer to append newly arrived bytes to.
    pub fn space(&mut self) -> &mut Vec<u8> {
        self.bytes.drain(..std::mem::take(&mut self.start));
        &mut self.bytes
    }

    /// The length of the next frame if all of it has arrived. An impossible length is an error from which the stream
    /// cannot recover.
    pub fn frame_len(&self, limit: usize) -> Result<Option<usize>> {
        let unread = &self.bytes[self.start..];
        let Some(len) = unread
            .first_chunk()
            .map(|len| u32::from_le_bytes(*len) as usize)
        else {
            return Ok(None);
        };
        if !(HEADER_LEN..=limit).contains(&len) {
            return Err(error!(
                Corrupt,
                "a frame claims {len} bytes; it must have {HEADER_LEN} to {limit}"
            ));
        }
        Ok((len <= unread.len()).then_some(len))
    }

    /// The next whole frame.
    pub fn next_frame(&mut self, limit: usize) -> Result<Option<&[u8]>> {
        Ok(self.frame_len(limit)?.map(|len| {
            self.start += len;
            &self.bytes[self.start - len..self.start]
        }))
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
        let (failure, mut frame) = (error!(TimedOut, "late"), Vec::new());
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
