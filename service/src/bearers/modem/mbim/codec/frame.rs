//! Messages as they cross the control port.
//!
//! Each transfer starts with a type, its own length and a transaction id. A command, its answer and
//! an indication may take several transfers, so they go on with the number of fragments and this
//! one's index.

use super::buffer::{Reader, WORD, put_word};
use super::command::{Command, Uuid};
use super::request::Request;
use super::status::{FunctionError, Status};
use crate::bearers::modem::wwan::Frame;

/// Every modem takes transfers of this size.
pub const MIN_TRANSFER: usize = 64;
/// The largest transfer that we offer to take, which is the usual size.
pub const MAX_TRANSFER: usize = 4096;
/// The most that is kept of a message. The longest that we ask for is under half of it.
pub(super) const MAX_MESSAGE: usize = 8192;

const OPEN: u32 = 1;
const CLOSE: u32 = 2;
const COMMAND: u32 = 3;
const OPEN_DONE: u32 = 0x8000_0001;
const CLOSE_DONE: u32 = 0x8000_0002;
const COMMAND_DONE: u32 = 0x8000_0003;
const FUNCTION_ERROR: u32 = 0x8000_0004;
const INDICATION: u32 = 0x8000_0007;

const HEADER: usize = 3 * WORD;
const FRAGMENT_HEADER: usize = HEADER + 2 * WORD;

/// A whole message from the modem.
#[derive(PartialEq, Eq)]
#[cfg_attr(test, derive(Debug))]
pub struct Message {
    /// That of the request which it answers, or 0.
    pub transaction: u32,
    pub body: Body,
}

/// A command is `None` if it is not one that we use.
#[derive(PartialEq, Eq)]
#[cfg_attr(test, derive(Debug))]
pub enum Body {
    Opened(Status),
    Closed(Status),
    Done {
        command: Option<Command>,
        status: Status,
        payload: Vec<u8>,
    },
    Indication {
        command: Option<Command>,
        payload: Vec<u8>,
    },
    Error(FunctionError),
    /// It is cut short or too long, or a fragment is missing.
    Malformed,
}

impl Message {
    /// Whether it is all that the modem will say to `request`, which was sent with that id.
    pub fn answers(&self, request: &Request, transaction: u32) -> bool {
        let is_of_its_kind = match (&self.body, request) {
            (Body::Opened(_), Request::Open { .. }) | (Body::Closed(_), Request::Close) => true,
            (Body::Done { command, .. }, Request::Query(asked, _) | Request::Set(asked, _)) => {
                *command == Some(*asked)
            }
            (Body::Error(_) | Body::Malformed, _) => true,
            _ => false,
        };
        is_of_its_kind && self.transaction == transaction
    }
}

impl Request {
    /// The transfers that carry it, each of at most `limit` bytes.
    pub fn transfers(&self, transaction: u32, limit: usize) -> Vec<Vec<u8>> {
        let (command, is_set, payload) = match self {
            Self::Open { max_transfer } => {
                return vec![transfer(OPEN, transaction, &[*max_transfer], &[])];
            }
            Self::Close => return vec![transfer(CLOSE, transaction, &[], &[])],
            Self::Query(command, payload) => (command, false, payload),
            Self::Set(command, payload) => (command, true, payload),
        };
        let (service, number) = command.id();
        let mut body = service.to_vec();
        put_word(&mut body, number);
        put_word(&mut body, is_set.into());
        put_word(&mut body, payload.len() as u32);
        body.extend(payload);

        let parts = body.chunks(limit.max(MIN_TRANSFER) - FRAGMENT_HEADER);
        let count = parts.len() as u32;
        (0..count)
            .zip(parts)
            .map(|(index, part)| transfer(COMMAND, transaction, &[count, index], part))
            .collect()
    }
}

fn transfer(kind: u32, transaction: u32, words: &[u32], rest: &[u8]) -> Vec<u8> {
    let length = HEADER + words.len() * WORD + rest.len();
    let mut bytes = Vec::with_capacity(length);
    for word in [kind, length as u32, transaction].iter().chain(words) {
        put_word(&mut bytes, *word);
    }
    bytes.extend(rest);
    bytes
}

/// Makes messages of what the modem sends.
#[derive(Default)]
pub struct Receiver {
    /// The message whose fragments are coming. A modem sends one such at a time.
    partial: Option<Partial>,
}

struct Partial {
    kind: u32,
    transaction: u32,
    count: u32,
    received: u32,
    body: Vec<u8>,
}

impl Receiver {
    /// Takes a transfer that [`frame`] has measured. `None` while its message has more to come.
    pub fn add(&mut self, transfer: &[u8]) -> Option<Message> {
        let mut reader = Reader::new(transfer);
        let kind = reader.word()?;
        reader.skip(1)?;
        let transaction = reader.word()?;
        let body = match kind {
            OPEN_DONE => Body::Opened(Status(reader.word()?)),
            CLOSE_DONE => Body::Closed(Status(reader.word()?)),
            FUNCTION_ERROR => Body::Error(FunctionError(reader.word()?)),
            _ => self.add_fragment(kind, transaction, reader)?,
        };
        Some(Message { transaction, body })
    }

    fn add_fragment(&mut self, kind: u32, transaction: u32, mut reader: Reader) -> Option<Body> {
        let (Some(count @ 1..), Some(index)) = (reader.word(), reader.word()) else {
            return Some(Body::Malformed);
        };
        let mut partial = if index == 0 {
            Partial {
                kind,
                transaction,
                count,
                received: 0,
                body: Vec::new(),
            }
        } else {
            let is_same = |it: &mut Partial| it.kind == kind && it.transaction == transaction;
            match self.partial.take_if(is_same) {
                Some(partial) if partial.count == count && partial.received == index => partial,
                _ => return Some(Body::Malformed),
            }
        };
        partial.body.extend(reader.rest());
        partial.received += 1;
        if partial.body.len() > MAX_MESSAGE {
            return Some(Body::Malformed);
        }
        if partial.received < count {
            self.partial = Some(partial);
            return None;
        }
        Some(parse_body(kind, &partial.body).unwrap_or(Body::Malformed))
    }
}

/// Measures the transfer from a modem that begins with `start`.
pub fn frame(start: &[u8]) -> Frame {
    let mut reader = Reader::new(start);
    let (Some(kind), Some(length)) = (reader.word(), reader.word()) else {
        return Frame::Incomplete;
    };
    let length = length as usize;
    let is_known = matches!(
        kind,
        OPEN_DONE | CLOSE_DONE | COMMAND_DONE | FUNCTION_ERROR | INDICATION
    );
    if is_known && (HEADER + WORD..=MAX_MESSAGE).contains(&length) {
        Frame::Length(length)
    } else {
        Frame::Invalid
    }
}

fn parse_body(kind: u32, body: &[u8]) -> Option<Body> {
    let mut reader = Reader::new(body);
    let service = reader.bytes(size_of::<Uuid>())?.try_into().ok()?;
    let command = Command::find(service, reader.word()?);
    let status = match kind {
        COMMAND_DONE => Some(Status(reader.word()?)),
        _ => None,
    };
    let size = reader.word()?;
    let payload = reader.bytes(size as usize)?.to_vec();
    Some(match status {
        Some(status) => Body::Done {
            command,
            status,
            payload,
        },
        None => Body::Indication { command, payload },
    })
}
