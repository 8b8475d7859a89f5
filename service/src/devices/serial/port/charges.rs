//! What a holder costs the client behind it. Holders that the configuration declares cost nobody
//! anything.

use comms_protocol::Result;

use super::Port;
use crate::devices::serial::claim::Claimant;
use crate::devices::serial::{Place, loopback};
use crate::session::{Charge, Resource};

/// An inbox may always hold this much, and it is paid for in advance. It is a third of a second at
/// 1 Mbit/s.
pub(super) const ASSURED_INBOX: usize = 32 << 10;

pub(super) struct Charges {
    memory: Charge,
    /// The memory that is charged whatever the buffers hold.
    fixed: usize,
    charged: usize,
    _descriptor: Option<Charge>,
}

impl Port {
    pub(super) fn charge_for(&self, claimant: &Claimant) -> Result<Option<Charges>> {
        let Some(account) = claimant.account() else {
            return Ok(None);
        };
        let fixed = match self.place {
            Some(Place::Loopback(_)) => loopback::END_SIZE,
            _ => 0,
        };
        let charged = fixed + ASSURED_INBOX;
        // A client's own descriptor is paid for with its handle.
        let descriptor = match claimant {
            Claimant::Client { .. } => None,
            _ => Some(account.charge(Resource::Descriptors, 1)?),
        };
        Ok(Some(Charges {
            memory: account.charge(Resource::Memory, charged)?,
            fixed,
            charged,
            _descriptor: descriptor,
        }))
    }
}

impl Charges {
    /// Records that the holder's buffers take `len` bytes.
    pub fn record(&mut self, len: usize) {
        let needed = self.fixed + len.max(ASSURED_INBOX);
        if needed != self.charged {
            self.memory.force(needed);
            self.charged = needed;
        }
    }

    /// Refuses if the holder's buffers may not grow to `len` bytes.
    pub fn reserve(&mut self, len: usize) -> Result<()> {
        if self.fixed + len > self.charged {
            self.memory.resize(self.fixed + len)?;
            self.charged = self.fixed + len;
        }
        Ok(())
    }
}
