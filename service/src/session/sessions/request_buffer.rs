//! The bytes of requests that have arrived through a door or a ring, charged to their session.

use comms_protocol::frame::{Inbox, MAX_REQUEST, RequestHeader};
use comms_protocol::{Error, Result};

use crate::session::budget::{Account, Charge, Resource};

/// A door or a ring gives at most this much at a time.
const READ_SIZE: usize = 16 << 10;
/// A request up to this long is taken in whatever the limits. libcomms copies data that has no MBuf
/// in pieces that are shorter.
const ASSURED_REQUEST: usize = 20 << 10;

/// A request as it leaves the buffer.
pub struct Arrival {
    pub header: RequestHeader,
    /// Why its body was thrown away. The request must then be answered with this.
    pub refusal: Option<Error>,
}

pub struct RequestBuffer {
    inbox: Inbox,
    charge: Charge,
}

impl RequestBuffer {
    pub fn new(account: &Account) -> Self {
        Self {
            inbox: Inbox::default(),
            charge: account.empty_charge(Resource::Memory),
        }
    }

    /// Lets `read` append bytes, and returns what it returns.
    pub fn fill<T>(&mut self, read: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        let outcome = read(self.inbox.space());
        self.charge.force(self.inbox.capacity());
        outcome
    }

    /// Takes the next request and copies its fields to `body`. `None` means that more must be read.
    pub fn take(&mut self, body: &mut Vec<u8>) -> Result<Option<Arrival>> {
        let Some(frame) = self.inbox.next_frame(MAX_REQUEST)? else {
            return Ok(self.make_room_or_refuse());
        };
        let (header, fields) = RequestHeader::parse(frame)?;
        body.clear();
        body.extend_from_slice(fields);
        Ok(Some(Arrival {
            header,
            refusal: None,
        }))
    }

    /// Pays for a long request as soon as its header has come, so that a client cannot fill the
    /// memory with requests that it never finishes.
    fn make_room_or_refuse(&mut self) -> Option<Arrival> {
        let len = self.inbox.unfinished_len()?;
        // The read that ends this request may bring the start of the next.
        let needed = len + READ_SIZE;
        if len <= ASSURED_REQUEST || needed <= self.inbox.capacity() {
            return None;
        }
        if let Err(refusal) = self.charge.resize(needed) {
            return Some(Arrival {
                header: self.inbox.skip_unfinished()?,
                refusal: Some(refusal),
            });
        }
        self.fill(|bytes| bytes.reserve_exact(needed - bytes.len()));
        None
    }

    /// Frees the memory that past requests needed.
    pub fn shrink(&mut self) {
        if self.inbox.unfinished_len().is_none() {
            self.inbox.shrink();
            self.charge.force(self.inbox.capacity());
        }
    }
}
