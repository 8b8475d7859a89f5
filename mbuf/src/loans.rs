//! The service's private record of which buffers a session has been lent.
//!
//! The shared bitmaps are only ever read through this record, so a client that scribbles on them
//! can confuse its own buffers but cannot change the pond's counts.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::arena::{Arena, BufferId, Segment, WORD_BITS};
use crate::pond::Pond;

/// One session's loans from the pond. End it with [`Loans::release`].
pub struct Loans {
    arena: Arc<Arena>,
    account: u64,
    /// For each pool, a bitmap of the lent buffers. It grows as buffers are lent.
    lent: Vec<Vec<u32>>,
}

fn count_bits(words: impl IntoIterator<Item = u32>) -> u32 {
    words.into_iter().map(u32::count_ones).sum()
}

fn is_set(bitmap: &[u32], index: usize) -> bool {
    let word = bitmap.get(index / WORD_BITS);
    word.is_some_and(|word| word & (1 << (index % WORD_BITS)) != 0)
}

impl Loans {
    /// No loans yet. They will count against `account`'s share of the pond.
    pub fn new(arena: Arc<Arena>, account: u64) -> Self {
        Self {
            lent: vec![Vec::new(); arena.pools.len()],
            arena,
            account,
        }
    }

    pub fn arena(&self) -> &Arc<Arena> {
        &self.arena
    }

    /// How many buffers of `pool` the session has been lent.
    pub fn lent(&self, pool: usize) -> u32 {
        count_bits(self.lent[pool].iter().copied())
    }

    /// The bytes of all the buffers that the session has been lent.
    pub fn lent_bytes(&self) -> usize {
        let pools = self.arena.pools.iter().enumerate();
        pools
            .map(|(index, pool)| self.lent(index) as usize * pool.size as usize)
            .sum()
    }

    /// How many buffers of `pool` the session has been lent and has not freed.
    pub fn in_use(&self, pool: usize) -> u32 {
        let free = self
            .arena
            .bitmap(pool)
            .iter()
            .map(|word| word.load(Ordering::Relaxed));
        count_bits(
            self.lent[pool]
                .iter()
                .zip(free)
                .map(|(lent, free)| lent & !free),
        )
    }

    /// Borrows up to `wanted` more buffers, marks them free in the arena and returns how many it
    /// got.
    pub fn borrow(&mut self, pond: &mut Pond, pool: usize, wanted: u32) -> u32 {
        let room = self.arena.pools[pool].capacity - self.lent(pool);
        let granted = pond.lend(self.account, pool, wanted.min(room));
        let lent = &mut self.lent[pool];
        let mut word = 0;
        for _ in 0..granted {
            // The lowest buffer that is not yet lent.
            while lent.get(word) == Some(&u32::MAX) {
                word += 1;
            }
            if word == lent.len() {
                lent.push(0);
            }
            let bit = lent[word].trailing_ones();
            lent[word] |= 1 << bit;
            self.arena
                .free(BufferId::new(pool, word * WORD_BITS + bit as usize));
        }
        granted
    }

    /// Takes one of the session's unused buffers, whole, to receive into.
    pub fn take(&self, pool: usize) -> Option<Segment> {
        let buffer = self.arena.take(pool, self.lent[pool].iter().copied())?;
        Some(Segment {
            buffer,
            offset: 0,
            len: self.arena.pools[pool].size,
        })
    }

    /// The address of a segment's bytes, if they lie inside a lent buffer. It is valid while the
    /// arena lives.
    pub fn locate(&self, segment: Segment) -> Option<*mut u8> {
        if !is_set(
            self.lent.get(segment.buffer.pool())?,
            segment.buffer.index(),
        ) {
            return None;
        }
        self.arena.locate(segment)
    }

    /// Returns the session's unused buffers to the pond, and their memory to the system.
    pub fn reclaim(&mut self, pond: &mut Pond) {
        for pool in 0..self.lent.len() {
            let mut count = 0;
            for (lent, free) in self.lent[pool].iter_mut().zip(self.arena.bitmap(pool)) {
                if free.load(Ordering::Relaxed) & *lent != 0 {
                    let taken = free.swap(0, Ordering::Acquire) & *lent;
                    *lent &= !taken;
                    count += taken.count_ones();
                }
            }
            if count > 0 {
                pond.take_back(self.account, pool, count);
                self.discard_unlent(pool);
            }
        }
    }

    /// Gives the pages between the lent buffers of a pool back to the system.
    fn discard_unlent(&self, pool: usize) {
        let layout = self.arena.pools[pool];
        let bitmap = &self.lent[pool];
        let lent = (0..bitmap.len() * WORD_BITS).filter(|&index| is_set(bitmap, index));
        let mut run_start = 0;
        for run_end in lent.chain([layout.capacity as usize]) {
            if run_end > run_start {
                self.arena
                    .region
                    .discard(layout.offset_of(run_start)..layout.offset_of(run_end));
            }
            run_start = run_end + 1;
        }
    }

    /// Returns every buffer to the pond. The client may go on reading its memory, which is lent to
    /// nobody else.
    pub fn release(self, pond: &mut Pond) {
        for pool in 0..self.lent.len() {
            pond.take_back(self.account, pool, self.lent(pool));
        }
    }
}

impl Arena {
    /// Gives back a buffer from [`Loans::take`] that was not handed to the client.
    pub fn put_back(&self, segment: Segment) {
        self.free(segment.buffer);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Layout, PondConfig, Region};

    fn pond_and_loans() -> (Pond, Loans) {
        let pond = Pond::new(&PondConfig::default());
        let (pools, len) = Layout::plan(&pond, 0);
        let arena = Arena::new(Arc::new(Region::create(len).unwrap().0), pools, None);
        (pond, Loans::new(arena, 1))
    }

    #[test]
    fn only_unused_buffers_are_reclaimed() {
        let (mut pond, mut loans) = pond_and_loans();
        assert_eq!(loans.borrow(&mut pond, 0, 40), 40);
        let kept = loans.take(0).unwrap();
        // SAFETY: `locate` gave the address of a whole buffer, and the arena is alive.
        let first_byte = unsafe { &mut *loans.locate(kept).unwrap() };
        *first_byte = 7;
        loans.reclaim(&mut pond);
        assert_eq!(pond.pools()[0].lent, 1);
        assert_eq!(loans.lent_bytes(), 128);
        assert_eq!(loans.in_use(0), 1);
        assert_eq!(loans.take(0), None);
        assert_eq!(*first_byte, 7);
        loans.release(&mut pond);
        assert_eq!(pond.pools()[0].lent, 0);
    }

    #[test]
    fn forged_bits_and_segments_gain_nothing() {
        let (mut pond, mut loans) = pond_and_loans();
        loans.borrow(&mut pond, 0, 2);
        for word in loans.arena.bitmap(0) {
            word.store(u32::MAX, Ordering::Relaxed);
        }
        assert_eq!(std::iter::from_fn(|| loans.take(0)).count(), 2);
        for (buffer, offset, len) in [
            (2, 0, 1),
            (0, 1, 128),
            (0, u32::MAX, 2),
            (9 << 16, 0, 1),
            (0xffff, 0, 1),
        ] {
            assert_eq!(
                loans.locate(Segment {
                    buffer: BufferId(buffer),
                    offset,
                    len
                }),
                None
            );
        }
        loans.reclaim(&mut pond);
        assert_eq!(pond.pools()[0].lent, 2);
    }
}
