//! A sequence of bytes held in MBufs.
//!
//! A client gets a chain from its session's [`Arena`] or with received data, edits it in place, and
//! sends it as a list of [`Segment`]s.

use std::fmt;
use std::sync::Arc;

use crate::buffer::MBuf;
use crate::list::List;
use crate::{Arena, Error, Poker, Segment};

/// Bytes in a series of MBufs, which can be joined, cut and given headers without copying them all.
///
/// A chain from a session grows from that session's buffers and is sent without a copy. One made by
/// [`Chain::new`] lives on the heap and is copied when sent. A failed operation leaves the chain's
/// bytes as they were.
#[derive(Default)]
pub struct Chain {
    pub(crate) buffers: List,
}

impl Chain {
    /// An empty chain that belongs to no session.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of bytes.
    pub fn len(&self) -> usize {
        self.buffers.iter().map(MBuf::len).sum()
    }

    /// Whether it has no bytes.
    pub fn is_empty(&self) -> bool {
        self.chunks().next().is_none()
    }

    /// The bytes, one buffer at a time.
    pub fn chunks(&self) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.buffers
            .iter()
            .map(MBuf::data)
            .filter(|chunk| !chunk.is_empty())
    }

    /// The bytes, one buffer at a time, for writing in place.
    pub fn chunks_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut [u8]> {
        self.buffers
            .iter_mut()
            .map(MBuf::data_mut)
            .filter(|chunk| !chunk.is_empty())
    }

    /// The bytes from `offset` to the end of the buffer that holds it.
    pub fn chunk_at(&self, offset: usize) -> Option<&[u8]> {
        self.find(offset)
            .map(|(index, within)| &self.buffers[index].data()[within..])
    }

    /// As [`chunk_at`](Self::chunk_at), for writing in place.
    pub fn chunk_at_mut(&mut self, offset: usize) -> Option<&mut [u8]> {
        self.find(offset)
            .map(|(index, within)| &mut self.buffers[index].data_mut()[within..])
    }

    /// How many bytes can be prepended without a new buffer.
    pub fn headroom(&self) -> usize {
        self.buffers.first().map_or(0, MBuf::headroom)
    }

    /// Makes the chain `len` bytes long. Added bytes are whatever this process last had in their
    /// buffers.
    pub fn resize(&mut self, len: usize) -> Result<(), Error> {
        let old = self.len();
        self.truncate(len);
        let mut missing = len.saturating_sub(old);
        if let Some(last) = self.buffers.last_mut() {
            missing -= last.grow_back(missing);
        }
        while missing > 0 {
            let mut buffer =
                MBuf::alloc(self.home(), missing).inspect_err(|_| self.truncate(old))?;
            missing -= buffer.grow_back(missing);
            self.buffers.push(buffer);
        }
        Ok(())
    }

    /// Copies `bytes` to the end.
    pub fn extend_from_slice(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let added = self.extend_some(bytes);
        if added < bytes.len() {
            self.truncate(self.len() - added);
            return Err(Error::NoMemory);
        }
        Ok(())
    }

    /// Copies to the end as much of `bytes` as the pond has buffers for, and returns how much.
    pub fn extend_some(&mut self, bytes: &[u8]) -> usize {
        let mut done = self.buffers.last_mut().map_or(0, |last| last.push(bytes));
        while done < bytes.len() {
            let Ok(mut buffer) = MBuf::alloc(self.home(), bytes.len() - done) else {
                break;
            };
            done += buffer.push(&bytes[done..]);
            self.buffers.push(buffer);
        }
        done
    }

    /// Joins `other` to the end, without copying.
    pub fn append(&mut self, other: Self) {
        match other.buffers {
            List::Empty => {}
            List::One(only) => self.buffers.push(only),
            List::Many(mut buffers) => self.buffers.edit().append(&mut buffers),
        }
    }

    /// Copies `bytes` to the front, into the headroom as far as that goes.
    pub fn prepend(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let mut missing = bytes.len().saturating_sub(self.headroom());
        let in_headroom = bytes.len() - missing;
        let mut front = Vec::new();
        while missing > 0 {
            let mut buffer = MBuf::alloc(self.home(), missing)?;
            buffer.reserve_front(usize::MAX);
            missing -= buffer.grow_front(missing);
            front.push(buffer);
        }
        if let Some(first) = self.buffers.first_mut() {
            first.grow_front(in_headroom);
        }
        if !front.is_empty() {
            self.buffers.edit().splice(..0, front.into_iter().rev());
        }
        self.copy_in(0, bytes)
    }

    /// Cuts the chain at `offset` and returns the rest. At most part of one buffer is copied.
    pub fn split_off(&mut self, offset: usize) -> Result<Self, Error> {
        let Some((index, within)) = self.find(offset) else {
            return if offset == self.len() {
                Ok(Self::new())
            } else {
                Err(Error::Eof)
            };
        };
        let mut rest = Self::new();
        if within > 0 {
            let tail = &self.buffers[index].data()[within..];
            rest.buffers.push(MBuf::alloc(self.home(), tail.len())?);
            rest.extend_from_slice(tail)?;
            self.buffers[index].truncate(within);
        }
        let first_moved = if within > 0 { index + 1 } else { index };
        let moved = self.buffers.edit().drain(first_moved..);
        rest.buffers.edit().extend(moved);
        Ok(rest)
    }

    /// Drops the first `count` bytes, or all if there are fewer.
    pub fn trim_start(&mut self, count: usize) {
        // The last buffer stays, even when empty, so that the chain remembers its session.
        let (index, within) = self
            .find(count)
            .unwrap_or((self.buffers.len().saturating_sub(1), usize::MAX));
        self.buffers.keep(index..self.buffers.len());
        if let Some(first) = self.buffers.first_mut() {
            first.drop_front(within);
        }
    }

    /// Drops the bytes from offset `len` on.
    pub fn truncate(&mut self, len: usize) {
        let Some((index, within)) = self.find(len) else {
            return;
        };
        self.buffers[index].truncate(within);
        // The first buffer stays, even when empty, so that the chain remembers its session.
        let kept = if within > 0 { index + 1 } else { index.max(1) };
        self.buffers.keep(0..kept);
    }

    /// Makes the first `len` bytes contiguous and returns them.
    pub fn align(&mut self, len: usize) -> Result<&mut [u8], Error> {
        if len == 0 {
            return Ok(&mut []);
        }
        self.gather(0, 0, len, false)?;
        self.trim_start(0);
        Ok(&mut self.buffers[0].data_mut()[..len])
    }

    /// Overwrites the bytes at `offset`.
    pub fn copy_in(&mut self, offset: usize, mut bytes: &[u8]) -> Result<(), Error> {
        self.check_range(offset, bytes.len())?;
        let Some((index, mut within)) = self.find(offset) else {
            return Ok(());
        };
        for buffer in &mut self.buffers[index..] {
            let space = &mut buffer.data_mut()[within..];
            within = 0;
            let (now, later) = bytes.split_at(bytes.len().min(space.len()));
            space[..now.len()].copy_from_slice(now);
            bytes = later;
        }
        Ok(())
    }

    /// Copies the bytes at `offset` into `out`, and returns how many there were.
    pub fn copy_out(&self, offset: usize, out: &mut [u8]) -> usize {
        let mut done = 0;
        for piece in self.pieces(offset, out.len()) {
            out[done..done + piece.len()].copy_from_slice(piece);
            done += piece.len();
        }
        done
    }

    /// A new chain with a copy of `len` bytes at `offset`, and `headroom` before them as far as one
    /// buffer allows.
    pub fn copy(&self, offset: usize, len: usize, headroom: usize) -> Result<Self, Error> {
        self.check_range(offset, len)?;
        let mut copy = Self::start(self.home(), len, headroom)?;
        for piece in self.pieces(offset, len) {
            copy.extend_from_slice(piece)?;
        }
        Ok(copy)
    }

    /// Sets every byte to `value`.
    pub fn fill(&mut self, value: u8) {
        for chunk in self.chunks_mut() {
            chunk.fill(value);
        }
    }

    /// A copy of the bytes.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.len());
        for chunk in self.chunks() {
            bytes.extend_from_slice(chunk);
        }
        bytes
    }

    /// Starts a scan at the first byte.
    pub fn poker(&mut self) -> Poker<'_> {
        Poker::new(self)
    }

    fn start(home: Option<&Arc<Arena>>, len: usize, headroom: usize) -> Result<Self, Error> {
        let mut first = MBuf::alloc(home, len.saturating_add(headroom))?;
        first.reserve_front(headroom);
        Ok(Self::of(first))
    }

    #[inline]
    fn of(buffer: MBuf) -> Self {
        Self {
            buffers: List::One(buffer),
        }
    }

    fn home(&self) -> Option<&Arc<Arena>> {
        self.buffers.iter().find_map(MBuf::home)
    }

    fn check_range(&self, offset: usize, len: usize) -> Result<(), Error> {
        match offset.checked_add(len) {
            Some(end) if end <= self.len() => Ok(()),
            _ => Err(Error::Eof),
        }
    }

    /// The buffer that holds the byte at `offset`, and its place there.
    fn find(&self, offset: usize) -> Option<(usize, usize)> {
        self.find_from(0, offset)
    }

    /// As `find`, counting from the start of buffer `first`.
    pub(crate) fn find_from(&self, first: usize, mut offset: usize) -> Option<(usize, usize)> {
        for (index, buffer) in self.buffers.iter().enumerate().skip(first) {
            match offset.checked_sub(buffer.len()) {
                Some(beyond) => offset = beyond,
                None => return Some((index, offset)),
            }
        }
        None
    }

    /// The `len` bytes that follow the first `skip`, one buffer at a time.
    fn pieces(&self, mut skip: usize, mut len: usize) -> impl Iterator<Item = &[u8]> {
        self.chunks().map_while(move |chunk| {
            if len == 0 {
                return None;
            }
            let skipped = skip.min(chunk.len());
            let piece = &chunk[skipped..][..len.min(chunk.len() - skipped)];
            skip -= skipped;
            len -= piece.len();
            Some(piece)
        })
    }

    /// Makes `len` bytes contiguous, starting `within` buffer `index`, and returns where they then
    /// are. They are copied to a new buffer if they span several or if `relocate`. No old byte is
    /// overwritten and no buffer is freed, so references into the chain stay valid.
    pub(crate) fn gather(
        &mut self,
        index: usize,
        within: usize,
        len: usize,
        relocate: bool,
    ) -> Result<(usize, usize), Error> {
        let (index, within) = self.find_from(index, within).ok_or(Error::Eof)?;
        let here = self.buffers[index].len() - within;
        if here >= len && !relocate {
            return Ok((index, within));
        }
        let len = len.max(here);
        self.find_from(index, within.saturating_add(len - 1))
            .ok_or(Error::Eof)?;
        let mut run = MBuf::contiguous(self.home(), len)?;
        // Earlier bytes of this buffer may be borrowed, so no slice may cover them.
        // SAFETY: these are the bytes of the buffer's window from `within` on.
        run.push(unsafe {
            std::slice::from_raw_parts(self.buffers[index].as_ptr().add(within), here)
        });
        self.buffers[index].truncate(within);
        for buffer in &mut self.buffers[index + 1..] {
            let taken = run.push(&buffer.data()[..buffer.len().min(len - run.len())]);
            buffer.drop_front(taken);
        }
        self.buffers.edit().insert(index + 1, run);
        Ok((index + 1, 0))
    }
}

impl Arena {
    /// A chain of `len` bytes, with `headroom` before them as far as one buffer allows.
    #[inline]
    pub fn alloc(self: &Arc<Self>, len: usize, headroom: usize) -> Result<Chain, Error> {
        if let Some(mut only) = MBuf::cached(self, len.saturating_add(headroom)) {
            only.reserve_front(headroom);
            if only.grow_back(len) == len {
                return Ok(Chain::of(only));
            }
        }
        self.alloc_uncached(len, headroom)
    }

    fn alloc_uncached(self: &Arc<Self>, len: usize, headroom: usize) -> Result<Chain, Error> {
        let mut chain = self.empty_chain(len, headroom)?;
        chain.resize(len)?;
        Ok(chain)
    }

    /// An empty chain whose first buffer suits `len` bytes after `headroom`.
    pub fn empty_chain(self: &Arc<Self>, len: usize, headroom: usize) -> Result<Chain, Error> {
        Chain::start(Some(self), len, headroom)
    }

    /// The chain of buffers that the service filled, or `None` if one is not of this arena.
    ///
    /// # Safety
    /// The service must have handed these buffers over, and they must be adopted only once.
    pub unsafe fn adopt(self: &Arc<Self>, segments: &[Segment]) -> Option<Chain> {
        Some(Chain {
            buffers: segments
                .iter()
                .map(|&segment| MBuf::adopt(self, segment))
                .collect::<Option<_>>()?,
        })
    }

    /// Where the chain's bytes lie, if all are in this arena.
    pub fn segments_of<C: FromIterator<Segment>>(self: &Arc<Self>, chain: &Chain) -> Option<C> {
        let filled = chain.buffers.iter().filter(|buffer| buffer.len() > 0);
        filled
            .map(|buffer| {
                let is_ours = Arc::ptr_eq(buffer.home()?, self);
                is_ours.then(|| buffer.segment())
            })
            .collect()
    }
}

impl From<&[u8]> for Chain {
    /// A copy of `bytes` that belongs to no session.
    fn from(bytes: &[u8]) -> Self {
        let mut chain = Self::new();
        chain.extend_some(bytes);
        chain
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chain")
            .field("len", &self.len())
            .field("buffers", &self.buffers.len())
            .finish()
    }
}
