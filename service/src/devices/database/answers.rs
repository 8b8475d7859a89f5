//! Replies that were encoded off the loop, and large ones that clients fetch in parts.

use std::collections::VecDeque;

use comms_protocol::database::{Answer, PART_BYTES};
use comms_protocol::wire::{Reader, Shape};
use comms_protocol::{Result, Wire, error};

use crate::session::{Call, Charge, Core, Resource, SessionId};

/// Beyond either limit old answers are dropped, so clients that never fetch cannot fill the memory.
const MAX_KEPT: usize = 64;
const MAX_KEPT_BYTES: usize = 256 << 20;
/// An answer this short is never kept, and is given whatever the limits, as other short replies
/// are.
const ASSURED_ANSWER: usize = 16 << 10;

/// A value in its wire form.
#[derive(Default)]
pub struct Encoded(Vec<u8>);

impl Encoded {
    pub fn of(value: impl Wire) -> Self {
        let mut bytes = Vec::new();
        value.put(&mut bytes);
        bytes.shrink_to_fit();
        Self(bytes)
    }

    pub fn is_large(&self) -> bool {
        self.0.len() > PART_BYTES
    }
}

impl Wire for Encoded {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.0);
    }

    fn take(_: &mut Reader<'_>) -> Result<Self> {
        Err(error!(
            NotSupported,
            "an encoded value does not say where it ends"
        ))
    }

    fn shape() -> Shape {
        Shape::Named("bytes")
    }
}

#[derive(Default)]
pub struct Answers {
    kept: VecDeque<Kept>,
    last_ticket: u32,
}

struct Kept {
    session: SessionId,
    key: u32,
    ticket: u32,
    bytes: Vec<u8>,
    sent: usize,
    charge: Charge,
}

impl Answers {
    /// Replies with the first part of a value, and keeps the rest for the handle.
    pub fn start(&mut self, core: &mut Core, call: Call, key: u32, Encoded(bytes): Encoded) {
        let Ok(length) = u32::try_from(bytes.len()) else {
            return core.fail(
                call,
                &error!(TooBig, "the answer is larger than 4 GiB; ask for less"),
            );
        };
        let charge = match charge_for(core, call, bytes.len()) {
            Ok(charge) => charge,
            Err(refusal) => {
                core.reactor.drop_off_loop(bytes);
                return core.fail(call, &refusal);
            }
        };
        self.last_ticket = self.last_ticket.wrapping_add(1);
        let mut answer = Kept {
            session: call.session,
            key,
            ticket: self.last_ticket,
            bytes,
            sent: 0,
            charge,
        };
        core.reply(
            call,
            &Answer {
                length,
                ticket: answer.ticket,
                start: answer.next_part(),
            },
        );
        if answer.is_sent() {
            return;
        }
        self.kept.push_back(answer);
        while self.kept.len() > 1 && self.is_over_limit() {
            let index = self.first_to_drop();
            self.discard(core, index);
        }
    }

    fn discard(&mut self, core: &Core, index: usize) {
        if let Some(Kept { bytes, charge, .. }) = self.kept.remove(index) {
            core.reactor.drop_off_loop(bytes);
            drop(charge);
        }
    }

    fn is_over_limit(&self) -> bool {
        let bytes: usize = self.kept.iter().map(|answer| answer.bytes.len()).sum();
        self.kept.len() > MAX_KEPT || bytes > MAX_KEPT_BYTES
    }

    /// The oldest answer of the session that keeps the most, so that a client that fetches none of
    /// its answers loses only its own.
    fn first_to_drop(&self) -> usize {
        let kept_by_its_session = |index: &usize| {
            let session = self.kept[*index].session;
            self.kept.iter().filter(|it| it.session == session).count()
        };
        // Of equals, `max_by_key` picks the last.
        (0..self.kept.len())
            .rev()
            .max_by_key(kept_by_its_session)
            .unwrap_or(0)
    }

    pub fn fetch(&mut self, core: &mut Core, call: Call, key: u32, ticket: u32) -> Result<()> {
        let index = self
            .kept
            .iter()
            .position(|answer| answer.key == key && answer.ticket == ticket);
        let index =
            index.ok_or_else(|| error!(Abort, "the answer was not fetched in time; ask again"))?;
        core.reply(call, &self.kept[index].next_part());
        if self.kept[index].is_sent() {
            self.discard(core, index);
        }
        Ok(())
    }

    pub fn close(&mut self, core: &Core, key: u32) {
        while let Some(index) = self.kept.iter().position(|answer| answer.key == key) {
            self.discard(core, index);
        }
    }
}

fn charge_for(core: &Core, call: Call, bytes: usize) -> Result<Charge> {
    let charged = if bytes > ASSURED_ANSWER { bytes } else { 0 };
    core.account(call.session)?
        .charge(Resource::Memory, charged)
}

impl Kept {
    fn next_part(&mut self) -> Vec<u8> {
        let start = self.sent;
        self.sent = self.bytes.len().min(start + PART_BYTES);
        self.bytes[start..self.sent].to_vec()
    }

    fn is_sent(&self) -> bool {
        self.sent == self.bytes.len()
    }
}
