//! The names by which layers know a session and a request.

use comms_protocol::frame::RequestHeader;
use comms_protocol::{Result, error};

/// Names a session. It is never reused, so it is safe to keep after the session has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SessionId {
    pub(super) number: u64,
    /// Its place in the table of sessions, which is reused.
    pub(super) key: usize,
}

impl SessionId {
    /// The number that status and logs show.
    pub fn number(self) -> u64 {
        self.number
    }
}

/// A request that has to be answered. Answering one that has already ended does nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Call {
    pub session: SessionId,
    serial: u64,
    pub(super) header: RequestHeader,
    pub(super) via_door: bool,
}

impl Call {
    pub(super) fn new(
        session: SessionId,
        serial: u64,
        header: RequestHeader,
        via_door: bool,
    ) -> Self {
        Self {
            session,
            serial,
            header,
            via_door,
        }
    }

    pub fn op(&self) -> u16 {
        self.header.op
    }

    /// The client's number for the sub-session addressed, or 0.
    pub fn handle(&self) -> u32 {
        self.header.handle
    }

    /// Refuses a request for descriptors that came through a ring, which cannot carry them.
    pub fn require_door(&self) -> Result<()> {
        if self.via_door {
            Ok(())
        } else {
            Err(error!(
                Argument,
                "this request must be sent through the door"
            ))
        }
    }

    /// Whether a `Cancel` for this tag and operation picks the call. Zero matches any.
    pub(super) fn matches(&self, tag: u32, op: u16) -> bool {
        (tag == 0 || tag == self.header.tag) && (op == 0 || op == self.header.op)
    }

    /// Orders calls by handle, then age.
    pub(super) fn key(&self) -> (u32, u64) {
        (self.header.handle, self.serial)
    }
}
