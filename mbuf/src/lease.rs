//! The service's private record of which buffers a session has been lent.
//!
//! The shared bitmaps are only ever read through this record, so a client that scribbles on them can confuse its own
//! buffers but cannot change the pond's counts.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::{Arena, BufferId, Pond, Segment};

/// One session's loans from the pond. End it with [`Lease::release`].
pub struct Lease {
    arena: Arc<Arena>,
    account: u64,
    /// For each pool, a bit for each lent buffer, only as long as it has needed to be.
    lent: Vec<Vec<u32>>,
}

fn count_bits(words: impl IntoIterator<Item = u32>) -> u32 {
    words.into_iter().map(u32::count_ones).sum()
}

impl Lease {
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

    /// How many of those it has not freed.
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

    /// Borrows up to `wanted` more buffers, marks them free in the arena and returns how many it got.
    pub fn borrow(&mut self, pond: &mut Pond, pool: usize, wanted: u32) -> u32 {
        let room = self.arena.pools[pool].capacity - self.lent(pool);
        let granted = pond.lend(self.account, pool, wanted.min(room));
        let mut position = 0;
        for _ in 0..granted {
            let lent = &mut self.lent[pool];
            position += lent[position..]
                .iter()
                .take_while(|&&word| word == u32::MAX)
                .count();
            lent.resize(lent.len().max(position + 1), 0);
            let bit = lent[position].trailing_ones();
            lent[position] |= 1 << bit;
            self.arena
                .free(BufferId::new(pool, position * 32 + bit as usize));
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

    /// The address of a segment's bytes, if they lie inside a lent buffer. It is valid while the arena lives.
    pub fn locate(&self, segment: Segment) -> Option<*mut u8> {
        let index = segment.buffer.index();
        let word = self.lent.get(segment.buffer.pool())?.get(index / 32)?;
        self.arena
            .locate(segment)
            .filter(|_| word & (1 << (index % 32)) != 0)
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

    fn discard_unlent(&self, pool: usize) {
        let layout = self.arena.pools[pool];
        let words = &self.lent[pool];
        let lent =
            (0..words.len() * 32).filter(|index| words[index / 32] & (1 << (index % 32)) != 0);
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

    /// Returns every buffer to the pond. The client may go on reading its memory, which is lent to nobody else.
    pub fn release(self, pond: &mut Pond) {
        (0..self.lent.len()).for_each(|pool| pond.take_back(self.account, pool, self.lent(pool)));
    }
}

impl Arena {
    /// Gives back a buffer from [`Lease::take`] that was not handed to the client.
    pub fn put_back(&self, segment: Segment) {
        self.free(segment.buffer);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Layout, PondConfig, Region};

    fn lease() -> (Pond, Lease) {
        let pond = Pond::new(&PondConfig::default());
        let (pools, len) = Layout::plan(&pond, 0);
        let arena = Arena::new(Arc::new(Region::create(len).unwrap().0), pools, None);
        (pond, Lease::new(arena, 1))
    }

    #[test]
    fn only_unused_buffers_are_reclaimed() {
        let (mut pond, mut lease) = lease();
        assert_eq!(lease.borrow(&mut pond, 0, 40), 40);
        let kept = lease.take(0).unwrap();
        // SAFETY: `locate` gave the address of a whole buffer, and the arena is alive.
        let first_byte = unsafe { &mut *lease.locate(kept).unwrap() };
        *first_byte = 7;
        lease.reclaim(&mut pond);
        assert_eq!(
            (
                pond.pools()[0].lent,
                lease.in_use(0),
                lease.take(0),
                *first_byte
            ),
            (1, 1, None, 7)
        );
        lease.release(&mut pond);
        assert_eq!(pond.pools()[0].lent, 0);
    }

    #[test]
    fn forged_bits_and_segments_gain_nothing() {
        let (mut pond, mut lease) = lease();
        lease.borrow(&mut pond, 0, 2);
        lease
            .arena
            .bitmap(0)
            .iter()
            .for_each(|word| word.store(u32::MAX, Ordering::Relaxed));
        assert_eq!(std::iter::from_fn(|| lease.take(0)).count(), 2);
        for (buffer, offset, len) in [
            (2, 0, 1),
            (0, 1, 128),
            (0, u32::MAX, 2),
            (9 << 16, 0, 1),
            (0xffff, 0, 1),
        ] {
            assert_eq!(
                lease.locate(Segment {
                    buffer: BufferId(buffer),
                    offset,
                    len
                }),
                None
            );
        }
        lease.reclaim(&mut pond);
        assert_eq!(pond.pools()[0].lent, 2);
    }
}
