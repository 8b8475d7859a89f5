//! One client of a bus: cuts the bytes that it writes into requests, and queues them in order.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::framing::Framing;
use super::modbus::{self, Scan};

/// A client that has this many requests waiting is not read until one has gone.
const MAX_WAITING: usize = 16;
/// The rest of a Modbus RTU request is awaited for this long. It covers one TCP retransmission.
const REST_OF_FRAME: Duration = Duration::from_millis(500);

/// The form in which a client writes its requests and is given its answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// Just as they are on the line.
    #[default]
    Line,
    ModbusTcp,
}

#[derive(Debug)]
pub struct Request {
    /// As it goes on the line.
    pub frame: Vec<u8>,
    /// The id by which a Modbus TCP client will know the answer.
    pub transaction: Option<u16>,
    /// When it came, or when the client's request before it was done with.
    pub since: Instant,
    /// Whether its writer is still there to take the answer.
    pub is_wanted: bool,
}

/// A Modbus TCP client has sent something else, after which its frames cannot be found again.
pub struct NotModbusTcp;

#[derive(Debug, Default)]
pub struct Client {
    pub dialect: Dialect,
    pub waiting: VecDeque<Request>,
    /// The start of the next request.
    partial: Vec<u8>,
    /// When bytes last came, until the pause after them has been dealt with in full.
    last_write: Option<Instant>,
    /// The request in hand was too long, so its remainder must not be taken for one.
    is_skipping: bool,
}

impl Client {
    pub fn has_room(&self) -> bool {
        self.waiting.len() < MAX_WAITING
    }

    /// The memory that its requests take.
    pub fn allocated(&self) -> usize {
        let frames: usize = self
            .waiting
            .iter()
            .map(|request| request.frame.capacity())
            .sum();
        frames + self.waiting.capacity() * size_of::<Request>() + self.partial.capacity()
    }

    /// Whether it has written something that will go out without its writing more.
    pub fn has_output(&self) -> bool {
        !self.waiting.is_empty() || (!self.partial.is_empty() && self.last_write.is_some())
    }

    pub fn write(
        &mut self,
        framing: &Framing,
        bytes: &[u8],
        now: Instant,
    ) -> Result<(), NotModbusTcp> {
        let had_partial = !self.partial.is_empty();
        self.partial.extend_from_slice(bytes);
        if self.dialect == Dialect::ModbusTcp {
            return self.cut_tcp(now);
        }
        self.last_write = Some(now);
        let starts_a_request = |bytes| matches!(modbus::scan_request(bytes, false), Scan::Frame(_));
        if framing.is_modbus()
            && had_partial
            && !starts_a_request(&self.partial)
            && starts_a_request(bytes)
        {
            // What came before was rubbish, or a request that the client never finished.
            self.partial = bytes.to_vec();
        }
        self.cut(framing, false, now);
        Ok(())
    }

    /// Ends the request in hand if the client has paused, and says when to be called again.
    pub fn notice_pause(&mut self, framing: &Framing, now: Instant) -> Option<Instant> {
        let last_write = self.last_write?;
        if self.partial.is_empty() && !self.is_skipping {
            self.last_write = None;
            return None;
        }
        if now < last_write + framing.pause() {
            return Some(last_write + framing.pause());
        }
        self.cut(framing, true, now);
        if framing.is_modbus() {
            if !self.partial.is_empty() && now < last_write + REST_OF_FRAME {
                return Some(last_write + REST_OF_FRAME);
            }
            self.partial.clear();
        }
        self.last_write = None;
        None
    }

    fn cut(&mut self, framing: &Framing, has_paused: bool, now: Instant) {
        while !self.partial.is_empty() {
            match framing.scan_request(&self.partial, has_paused) {
                Scan::Incomplete => return,
                Scan::Frame(len) => {
                    let frame = self.partial.drain(..len).collect();
                    if !self.is_skipping {
                        self.waiting.push_back(Request {
                            frame,
                            transaction: None,
                            since: now,
                            is_wanted: true,
                        });
                    }
                    self.is_skipping = false;
                }
                // No request is looked for inside a bad one, where it might be only data.
                Scan::Damaged | Scan::Other if framing.is_modbus() => self.partial.clear(),
                Scan::Damaged | Scan::Other => {
                    // The second half is kept, since the request's end may have begun in it.
                    self.partial.drain(..framing.max_len() / 2);
                    self.is_skipping = true;
                }
            }
        }
    }

    fn cut_tcp(&mut self, now: Instant) -> Result<(), NotModbusTcp> {
        loop {
            match modbus::scan_tcp(&self.partial) {
                Scan::Incomplete => return Ok(()),
                Scan::Damaged | Scan::Other => return Err(NotModbusTcp),
                Scan::Frame(len) => {
                    let (transaction, frame) = modbus::from_tcp(&self.partial[..len]);
                    self.partial.drain(..len);
                    self.waiting.push_back(Request {
                        frame,
                        transaction: Some(transaction),
                        since: now,
                        is_wanted: true,
                    });
                }
            }
        }
    }
}
