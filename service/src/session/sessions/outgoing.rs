//! Data that a client wants written.
//!
//! A layer turns a request's payload into an [`Outgoing`] with [`Core::outgoing`], and writes from
//! it, straight out of the client's MBufs, for as many turns as that takes.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;

use comms_mbuf::Arena;
use comms_protocol::{Payload, Result, error};
use libc::iovec;

use super::Core;
use super::call::Call;
use super::vectors::{MAX_VECTORS, Vectors, gather, push_run};
use crate::session::budget::Charge;

/// Data that a client wants written, and how much of it has been.
pub struct Outgoing {
    vectors: Vectors,
    /// The first vector with bytes left.
    first: usize,
    len: usize,
    written: usize,
    // What the vectors point into.
    _arena: Option<Arc<Arena>>,
    _inline: Vec<u8>,
    _charge: Option<Charge>,
}

impl From<Vec<u8>> for Outgoing {
    fn from(bytes: Vec<u8>) -> Self {
        Self::new(Vectors::new(), None, bytes, None)
    }
}

impl Outgoing {
    /// The most vectors that one system call takes.
    pub const MAX_VECTORS: usize = MAX_VECTORS;

    fn new(
        mut vectors: Vectors,
        arena: Option<Arc<Arena>>,
        mut inline: Vec<u8>,
        charge: Option<Charge>,
    ) -> Self {
        if !inline.is_empty() {
            vectors.push(iovec {
                iov_base: inline.as_mut_ptr().cast(),
                iov_len: inline.len(),
            });
        }
        let len = vectors.iter().map(|vector| vector.iov_len).sum();
        Self {
            vectors,
            first: 0,
            len,
            written: 0,
            _arena: arena,
            _inline: inline,
            _charge: charge,
        }
    }

    pub fn written(&self) -> usize {
        self.written
    }

    pub fn remaining(&self) -> usize {
        self.len - self.written
    }

    /// The unwritten bytes, valid until `self` is changed or dropped.
    pub fn vectors(&self) -> &[iovec] {
        &self.vectors[self.first..]
    }

    /// Counts up to `count` bytes as written, and returns how many.
    pub fn advance(&mut self, count: usize) -> usize {
        let count = count.min(self.remaining());
        self.written += count;
        let mut left = count;
        while left > 0 {
            let vector = &mut self.vectors[self.first];
            let step = left.min(vector.iov_len);
            *vector = iovec {
                iov_base: vector.iov_base.wrapping_byte_add(step),
                iov_len: vector.iov_len - step,
            };
            if vector.iov_len == 0 {
                self.first += 1;
            }
            left -= step;
        }
        count
    }

    /// A private copy of up to `max` unwritten bytes.
    pub fn copy(&self, max: usize) -> Vec<u8> {
        // SAFETY: the vectors point into memory that `self` keeps alive.
        unsafe { gather(self.vectors().iter().copied(), max.min(self.remaining())) }
    }

    /// Writes what `fd` will take straight from the client's buffers, and advances by that much.
    pub fn write_to(&mut self, fd: impl AsFd) -> io::Result<usize> {
        let count = self.vectors().len().min(Self::MAX_VECTORS) as libc::c_int;
        // SAFETY: the vectors point into memory that `self` keeps alive.
        let written =
            unsafe { libc::writev(fd.as_fd().as_raw_fd(), self.vectors().as_ptr(), count) };
        Ok(self.advance(nix::Error::result(written)? as usize))
    }
}

impl Core {
    /// Checks that a payload lies in buffers lent to the caller, and charges for any part that does
    /// not.
    pub fn outgoing(&self, call: Call, payload: Payload) -> Result<Outgoing> {
        let session = self.session(call.session)?;
        let loans = session.loans.as_ref();
        let mut vectors = Vectors::new();
        let mut total = payload.inline.len() as u64;
        for &segment in &payload.segments {
            let Some(base) = loans.and_then(|loans| loans.locate(segment)) else {
                return Err(error!(
                    BadDescriptor,
                    "{segment:?} is not in a buffer of this session"
                ));
            };
            push_run(&mut vectors, base, segment.len as usize);
            total += u64::from(segment.len);
        }
        if total > i32::MAX as u64 {
            return Err(error!(TooBig, "one write has at most {} bytes", i32::MAX));
        }
        let mut private = payload.inline.len();
        if vectors.spilled() {
            private += size_of::<iovec>() * vectors.capacity();
        }
        let charge = match private {
            0 => None,
            bytes => Some(session.account.charge_waiting_data(bytes)?),
        };
        // The payload is all of the request that is kept, so holding the call need not charge
        // again.
        self.uncharged_fields.set(0);
        let arena = loans.map(|loans| Arc::clone(loans.arena()));
        Ok(Outgoing::new(vectors, arena, payload.inline, charge))
    }
}
