//! Data on its way to a client.
//!
//! When a layer has data, it takes an [`Incoming`] from the [`Core`], fills it, and replies with
//! [`Incoming::into_payload`]. The room is the client's MBufs as far as the pond can lend them.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;

use comms_mbuf::{Arena, Segment};
use comms_protocol::{Payload, Result};
use libc::iovec;
use smallvec::SmallVec;

use super::Core;
use super::call::{Call, SessionId};
use super::vectors::{MAX_VECTORS, Vectors, gather, push_run};
use crate::session::budget::Charge;

/// How much a stream reads at a time when it has no MBuf. It is what a ring holds.
const INLINE_READ: usize = 16 << 10;
/// Leaves room in one system call for the inline part and a spill buffer.
const MAX_BUFFERS: usize = MAX_VECTORS - 2;

/// Room for data on its way to a client: its MBufs, then private memory. Buffers left unfilled go
/// back on drop.
#[derive(Default)]
pub struct Incoming {
    arena: Option<Arc<Arena>>,
    /// Each buffer, and its address.
    buffers: SmallVec<[(Segment, *mut u8); 4]>,
    mbuf_room: usize,
    inline: Vec<u8>,
    capacity: usize,
    len: usize,
    _charge: Option<Charge>,
}

impl Incoming {
    /// Bytes received so far.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Bytes that still fit.
    pub fn room(&self) -> usize {
        self.capacity - self.len
    }

    /// Lets `read` fill the room, and returns what it returns: the number of bytes, which may
    /// exceed the room.
    ///
    /// # Safety
    /// `read` must have written as many bytes as it reports, or all of the room, to the vectors in
    /// order.
    pub unsafe fn fill_with(
        &mut self,
        read: impl FnOnce(&[iovec]) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let mut vectors = Vectors::new();
        let mut skip = self.len;
        for &(segment, base) in &self.buffers {
            let skipped = skip.min(segment.len as usize);
            skip -= skipped;
            push_run(
                &mut vectors,
                base.wrapping_add(skipped),
                segment.len as usize - skipped,
            );
        }
        let inline_room = self.capacity - self.mbuf_room - self.inline.len();
        if inline_room > 0 {
            self.inline.reserve_exact(inline_room);
            vectors.push(iovec {
                iov_base: self.inline.spare_capacity_mut().as_mut_ptr().cast(),
                iov_len: inline_room,
            });
        }
        let count = read(&vectors)?;
        self.len += count.min(self.room());
        // SAFETY: the caller has initialised this much.
        unsafe { self.inline.set_len(self.len.saturating_sub(self.mbuf_room)) };
        Ok(count)
    }

    /// Reads from `fd` straight into the client's buffers, and what does not fit into `spill`.
    pub fn read_from(&mut self, fd: impl AsFd, spill: &mut [u8]) -> io::Result<usize> {
        let fd = fd.as_fd().as_raw_fd();
        let spill = iovec {
            iov_base: spill.as_mut_ptr().cast(),
            iov_len: spill.len(),
        };
        let read = |room: &[iovec]| {
            let mut vectors = Vectors::from_slice(room);
            vectors.push(spill);
            // SAFETY: the room and the spill buffer are writable.
            let count = unsafe { libc::readv(fd, vectors.as_ptr(), vectors.len() as _) };
            Ok(nix::Error::result(count)? as usize)
        };
        // SAFETY: `readv` fills the vectors in order with as many bytes as it returns.
        unsafe { self.fill_with(read) }
    }

    /// Copies in as much of `bytes` as fits, and returns how much.
    pub fn push(&mut self, bytes: &[u8]) -> usize {
        let copy = |room: &[iovec]| {
            let mut done = 0;
            for vector in room {
                let count = vector.iov_len.min(bytes.len() - done);
                let target = vector.iov_base.cast::<u8>();
                // SAFETY: the vector is writable and `bytes` has `count` more.
                unsafe { target.copy_from_nonoverlapping(bytes[done..].as_ptr(), count) };
                done += count;
            }
            Ok(done)
        };
        // SAFETY: `copy` reports what it wrote.
        unsafe { self.fill_with(copy) }.unwrap_or(0)
    }

    /// A private copy of what has been received. The client may have changed it: give it to nobody
    /// else.
    pub fn copy(&self) -> Vec<u8> {
        let buffers = self.buffers.iter().map(|&(segment, base)| iovec {
            iov_base: base.cast(),
            iov_len: segment.len as _,
        });
        // SAFETY: the buffers lie in the arena that `self` keeps alive.
        let mut bytes = unsafe { gather(buffers, self.len.min(self.mbuf_room)) };
        bytes.extend_from_slice(&self.inline);
        bytes
    }

    /// Hands the filled buffers over. The result must be sent to the client, which frees them.
    pub fn into_payload(mut self) -> Payload {
        let mut left = self.len.min(self.mbuf_room) as u32;
        let mut segments = SmallVec::new();
        for &(segment, _) in &self.buffers {
            if left == 0 {
                break;
            }
            let len = segment.len.min(left);
            segments.push(Segment { len, ..segment });
            left -= len;
        }
        self.buffers.drain(..segments.len());
        Payload {
            segments,
            inline: std::mem::take(&mut self.inline),
        }
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        if let Some(arena) = &self.arena {
            for &(segment, _) in &self.buffers {
                arena.put_back(segment);
            }
        }
    }
}

impl Core {
    /// Room for up to `max` bytes of a stream: as much as the pond gives, and some if `max` is not
    /// 0. Take it when data is there and drop it if none was, so that a waiting read holds no
    /// buffer.
    pub fn incoming(&mut self, call: Call, max: usize) -> Incoming {
        let mut incoming = self.take_buffers(call, max);
        if incoming.capacity == 0 {
            incoming.capacity = max.min(INLINE_READ);
        }
        incoming
    }

    /// Room for exactly `len` bytes, in private memory as far as the pond falls short.
    pub fn incoming_whole(&mut self, call: Call, len: usize) -> Result<Incoming> {
        let mut incoming = self.take_buffers(call, len);
        if len > incoming.mbuf_room {
            let account = self.account(call.session)?;
            incoming._charge = Some(account.charge_waiting_data(len - incoming.mbuf_room)?);
        }
        incoming.capacity = len;
        Ok(incoming)
    }

    /// MBufs for up to `max` bytes, from the best pool that has any.
    fn take_buffers(&mut self, call: Call, max: usize) -> Incoming {
        let mut incoming = Incoming::default();
        // A caller at the door has no use for segments even if the session has a mapping.
        if call.via_door {
            return incoming;
        }
        let Some(loans) = self
            .session(call.session)
            .ok()
            .and_then(|it| it.loans.as_ref())
        else {
            return incoming;
        };
        let arena = Arc::clone(loans.arena());
        for pool in arena.pools_for(max) {
            self.take_from_pool(call.session, pool, max, &mut incoming);
            if incoming.mbuf_room > 0 {
                break;
            }
        }
        incoming.capacity = incoming.mbuf_room;
        incoming.arena = Some(arena);
        incoming
    }

    fn take_from_pool(&mut self, id: SessionId, pool: usize, max: usize, incoming: &mut Incoming) {
        while incoming.mbuf_room < max && incoming.buffers.len() < MAX_BUFFERS {
            let Some(loans) = &self.sessions[id.key].loans else {
                return;
            };
            let size = loans.arena().pools()[pool].size as usize;
            let missing = max - incoming.mbuf_room;
            if let Some(whole) = loans.take(pool) {
                let len = missing.min(size);
                let segment = Segment {
                    len: len as u32,
                    ..whole
                };
                let base = loans.locate(segment).expect("the buffer is lent");
                incoming.buffers.push((segment, base));
                incoming.mbuf_room += len;
                continue;
            }
            let wanted = missing
                .div_ceil(size)
                .min(MAX_BUFFERS - incoming.buffers.len());
            if self.lend_to_receive(id, pool, wanted as u32) == 0 {
                return;
            }
        }
    }
}
