//! A client's data, as the service reads and writes it.
//!
//! The client can change its MBufs at any moment, so they are reached only by system calls and raw copies.

use std::cell::Cell;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::rc::Rc;
use std::sync::Arc;

use comms_mbuf::{Arena, Segment};
use comms_protocol::{Payload, Result, error};
use libc::iovec;
use smallvec::SmallVec;

use super::{Call, Core};

/// The most private memory that one session's waiting payloads may take.
const MAX_PRIVATE_BYTES: usize = 4 << 20;
/// How much a stream reads at a time when it has no MBuf.
const INLINE_READ: usize = 16 << 10;
/// Leaves room in one system call for the inline part and a spill buffer.
const MAX_BUFFERS: usize = Outgoing::MAX_VECTORS - 2;

/// Private memory counted against a session until dropped.
struct Charge(Rc<Cell<usize>>, usize);

impl Charge {
    fn new(used: &Rc<Cell<usize>>, bytes: usize) -> Result<Self> {
        if used.get() + bytes > MAX_PRIVATE_BYTES {
            return Err(error!(
                NoMemory,
                "the session has its limit of {MAX_PRIVATE_BYTES} bytes waiting outside MBufs"
            ));
        }
        used.set(used.get() + bytes);
        Ok(Self(Rc::clone(used), bytes))
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.0.set(self.0.get() - self.1);
    }
}

type Vectors = SmallVec<[iovec; 4]>;

/// Appends a run, joining it to the last one if they touch.
fn push_run(vectors: &mut Vectors, base: *mut u8, len: usize) {
    match vectors.last_mut() {
        Some(last) if last.iov_base.wrapping_byte_add(last.iov_len) == base.cast() => {
            last.iov_len += len
        }
        _ if len > 0 => vectors.push(iovec {
            iov_base: base.cast(),
            iov_len: len,
        }),
        _ => {}
    }
}

/// A private copy of the first `max` bytes of `vectors`.
///
/// # Safety
/// The vectors must be readable.
unsafe fn gather(vectors: impl IntoIterator<Item = iovec>, max: usize) -> Vec<u8> {
    let mut bytes: Vec<u8> = Vec::with_capacity(max);
    for vector in vectors {
        let count = vector.iov_len.min(max - bytes.len());
        // SAFETY: the caller vouches for the source, and `bytes` has room for `max`.
        unsafe {
            bytes
                .as_mut_ptr()
                .add(bytes.len())
                .copy_from_nonoverlapping(vector.iov_base.cast(), count);
            bytes.set_len(bytes.len() + count);
        }
    }
    bytes
}

/// Data that a client wants written, and how much of it has been.
pub struct Outgoing {
    vectors: Vectors,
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
    pub const MAX_VECTORS: usize = 1024;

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
            self.first += usize::from(vector.iov_len == 0);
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

/// Room for data on its way to a client: its MBufs, then private memory. Buffers left unfilled go back on drop.
pub struct Incoming {
    arena: Option<Arc<Arena>>,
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

    /// Lets `read` fill the room, and returns what it returns: the number of bytes, which may exceed the room.
    ///
    /// # Safety
    /// `read` must have written as many bytes as it reports, or all of the room, to the vectors in order.
    pub unsafe fn fill_with(
        &mut self,
        read: impl FnOnce(&[iovec]) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let (mut vectors, mut skip) = (Vectors::new(), self.len);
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
        let (fd, spill) = (
            fd.as_fd().as_raw_fd(),
            iovec {
                iov_base: spill.as_mut_ptr().cast(),
                iov_len: spill.len(),
            },
        );
        // SAFETY: the vectors are writable, and `readv` fills them in order with as many bytes as it returns.
        unsafe {
            self.fill_with(|room| {
                let vectors: Vectors = room.iter().copied().chain([spill]).collect();
                Ok(
                    nix::Error::result(libc::readv(fd, vectors.as_ptr(), vectors.len() as _))?
                        as usize,
                )
            })
        }
    }

    /// Copies in as much of `bytes` as fits, and returns how much.
    pub fn push(&mut self, bytes: &[u8]) -> usize {
        let copy = |room: &[iovec]| {
            Ok(room.iter().fold(0, |done, vector| {
                let count = vector.iov_len.min(bytes.len() - done);
                // SAFETY: the vector is writable and `bytes` has `count` more.
                unsafe {
                    vector
                        .iov_base
                        .cast::<u8>()
                        .copy_from_nonoverlapping(bytes[done..].as_ptr(), count)
                };
                done + count
            }))
        };
        // SAFETY: `copy` reports what it wrote.
        unsafe { self.fill_with(copy) }.unwrap_or(0)
    }

    /// A private copy of what has been received. The client may have changed it: give it to nobody else.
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
        let filled = self.buffers.iter().map_while(|&(segment, _)| {
            let len = segment.len.min(left);
            left -= len;
            (len > 0).then_some(Segment { len, ..segment })
        });
        let segments: SmallVec<_> = filled.collect();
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
            self.buffers
                .iter()
                .for_each(|&(segment, _)| arena.put_back(segment));
        }
    }
}

impl Core {
    /// Checks that a payload lies in buffers lent to the caller.
    pub fn outgoing(&self, call: Call, payload: Payload) -> Result<Outgoing> {
        let session = self.session(call.session)?;
        let (mut vectors, mut total) = (Vectors::new(), payload.inline.len() as u64);
        for &segment in &payload.segments {
            let base = session
                .lease
                .as_ref()
                .and_then(|lease| lease.locate(segment));
            let base = base.ok_or_else(|| {
                error!(
                    BadDescriptor,
                    "{segment:?} is not in a buffer of this session"
                )
            })?;
            push_run(&mut vectors, base, segment.len as usize);
            total += u64::from(segment.len);
        }
        if total > i32::MAX as u64 {
            return Err(error!(TooBig, "one write has at most {} bytes", i32::MAX));
        }
        let private = payload.inline.len()
            + if vectors.spilled() {
                size_of::<iovec>() * vectors.capacity()
            } else {
                0
            };
        let charge = (private > 0)
            .then(|| Charge::new(&session.private_bytes, private))
            .transpose()?;
        let arena = session
            .lease
            .as_ref()
            .map(|lease| Arc::clone(lease.arena()));
        Ok(Outgoing::new(vectors, arena, payload.inline, charge))
    }

    /// Room for up to `max` bytes of a stream: as much as the pond gives, and some if `max` is not 0.
    /// Take it when data is there and drop it if none was, so that a waiting read holds no buffer.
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
            incoming._charge = Some(Charge::new(
                &self.session(call.session)?.private_bytes,
                len - incoming.mbuf_room,
            )?);
        }
        incoming.capacity = len;
        Ok(incoming)
    }

    fn take_buffers(&mut self, call: Call, max: usize) -> Incoming {
        // A caller at the door has no use for segments even if the session has a mapping.
        let lease = self
            .session(call.session)
            .ok()
            .filter(|_| !call.via_door)
            .and_then(|s| s.lease.as_ref());
        let arena = lease.map(|lease| Arc::clone(lease.arena()));
        let (mut buffers, mut room) = (SmallVec::new(), 0);
        for (pool, size) in arena.iter().flat_map(|arena| {
            arena
                .pools_for(max)
                .map(|pool| (pool, arena.pools()[pool].size))
        }) {
            while room < max && buffers.len() < MAX_BUFFERS {
                let Some(lease) = &self.sessions[call.session.key].lease else {
                    break;
                };
                if let Some(whole) = lease.take(pool) {
                    let segment = Segment {
                        len: (max - room).min(size as usize) as u32,
                        ..whole
                    };
                    buffers.extend(lease.locate(segment).map(|base| (segment, base)));
                    room += segment.len as usize;
                    continue;
                }
                let wanted = (max - room)
                    .div_ceil(size as usize)
                    .min(MAX_BUFFERS - buffers.len());
                if self.lend_to_receive(call.session, pool, wanted as u32) == 0 {
                    break;
                }
            }
            if room > 0 {
                break;
            }
        }
        Incoming {
            arena,
            buffers,
            mbuf_room: room,
            inline: Vec::new(),
            capacity: room,
            len: 0,
            _charge: None,
        }
    }
}
