//! One session's buffers, and the bitmaps through which its client and the service take and free
//! them.
//!
//! A set bit means that the buffer is lent to the session and unused. Either side takes it by
//! clearing the bit, so allocation needs no message, and the service can take spare buffers back
//! from a client that is not running.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::config::{MAX_BUFFER_SIZE, MAX_POOLS};
use crate::error::Error;
use crate::pond::Pond;
use crate::region::Region;

/// The most buffers of one pool that a session can hold. An allocation scans the pool's bitmap,
/// which this keeps to 512 bytes.
const SESSION_BUFFERS: u32 = 4096;
/// The most bytes of one pool that a session can hold. It has room for a few of the largest
/// transfers, and every session maps this much address space for each pool.
const SESSION_BYTES: u32 = 4 << 20;

/// How many buffers one word of a bitmap covers.
pub(crate) const WORD_BITS: usize = u32::BITS as usize;
/// Each bitmap starts a cache line, and each pool's data a page.
const CACHE_LINE: usize = 64;
const PAGE: usize = 4096;

/// A buffer of an arena: the pool in the high 16 bits and the index in the low.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BufferId(pub u32);

impl BufferId {
    pub(crate) fn new(pool: usize, index: usize) -> Self {
        Self((pool << 16 | index) as u32)
    }

    pub(crate) fn pool(self) -> usize {
        (self.0 >> 16) as usize
    }

    pub(crate) fn index(self) -> usize {
        (self.0 & 0xffff) as usize
    }
}

/// A run of bytes in one buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    pub buffer: BufferId,
    pub offset: u32,
    pub len: u32,
}

/// Where one pool lies in a session's memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Layout {
    /// Bytes in a buffer. Buffers lie this far apart, rounded up to a multiple of 8.
    pub size: u32,
    pub capacity: u32,
    pub bitmap_offset: u32,
    pub data_offset: u32,
}

impl Layout {
    /// Lays out the pools of `pond` from offset `start` on, and returns where they end.
    pub fn plan(pond: &Pond, start: usize) -> (Vec<Self>, usize) {
        let mut end = start;
        let mut claim = |len: usize, align: usize| {
            let offset = end.next_multiple_of(align);
            end = offset + len;
            offset as u32
        };
        let mut pools: Vec<Self> = Vec::new();
        for counts in pond.pools() {
            let size = counts.config.size;
            // The pond lends no account more than half of a pool.
            let capacity = counts
                .ceiling()
                .div_ceil(2)
                .min(SESSION_BUFFERS)
                .min(SESSION_BYTES / size);
            let mut pool = Self {
                size,
                capacity,
                ..Self::default()
            };
            pool.bitmap_offset = claim(pool.words() * size_of::<u32>(), CACHE_LINE);
            pools.push(pool);
        }
        for pool in &mut pools {
            pool.data_offset = claim(pool.stride() * pool.capacity as usize, PAGE);
        }
        (pools, end.next_multiple_of(PAGE))
    }

    /// The distance from one buffer to the next.
    pub(crate) fn stride(&self) -> usize {
        (self.size as usize).next_multiple_of(8)
    }

    /// The length of the bitmap, in words.
    pub(crate) fn words(&self) -> usize {
        (self.capacity as usize).div_ceil(WORD_BITS)
    }

    pub(crate) fn offset_of(&self, index: usize) -> usize {
        self.data_offset as usize + index * self.stride()
    }
}

/// Asks the pond to lend an arena this many more buffers of this pool, and says whether it lent
/// any. An error ends the allocation without a look at other pools.
pub type Lender = Box<dyn Fn(usize, u32) -> Result<bool, Error> + Send + Sync>;

/// The buffers of one session.
pub struct Arena {
    pub(crate) region: Arc<Region>,
    pub(crate) pools: Vec<Layout>,
    lender: Option<Lender>,
}

// A panic cannot leave an arena half changed: its only mutable state is atomic.
impl std::panic::RefUnwindSafe for Arena {}

impl Arena {
    /// # Panics
    /// If `pools` is not a possible layout for `region`.
    pub fn new(region: Arc<Region>, pools: Vec<Layout>, lender: Option<Lender>) -> Arc<Self> {
        assert!((1..=MAX_POOLS).contains(&pools.len()));
        for pool in &pools {
            assert!((1..=MAX_BUFFER_SIZE).contains(&pool.size));
            assert!(pool.capacity <= SESSION_BUFFERS);
            // This panics unless the pool's data lies inside the region.
            region.bytes(
                pool.data_offset as usize,
                pool.stride() * pool.capacity as usize,
            );
        }
        Arc::new(Self {
            region,
            pools,
            lender,
        })
    }

    pub fn pools(&self) -> &[Layout] {
        &self.pools
    }

    /// The pool that suits `len` bytes: the smallest that holds them in one buffer, or else the
    /// largest.
    #[inline]
    pub fn best_pool(&self, len: usize) -> usize {
        self.pools
            .iter()
            .position(|pool| pool.size as usize >= len)
            .unwrap_or(self.pools.len() - 1)
    }

    /// The pools to try for `len` bytes: the best, then larger ones, then smaller ones.
    pub fn pools_for(&self, len: usize) -> impl Iterator<Item = usize> + use<> {
        let best = self.best_pool(len);
        (best..self.pools.len()).chain((0..best).rev())
    }

    #[inline]
    pub(crate) fn bitmap(&self, pool: usize) -> &[AtomicU32] {
        self.region.words(
            self.pools[pool].bitmap_offset as usize,
            self.pools[pool].words(),
        )
    }

    /// Takes the lowest free buffer that `allowed` has a bit for; low buffers are the ones still in
    /// the cache.
    #[inline]
    pub(crate) fn take(
        &self,
        pool: usize,
        allowed: impl IntoIterator<Item = u32>,
    ) -> Option<BufferId> {
        for (position, (word, allowed)) in self.bitmap(pool).iter().zip(allowed).enumerate() {
            // Each bit is tried once, so a hostile writer cannot keep this loop going.
            let mut candidates = word.load(Ordering::Relaxed) & allowed;
            while candidates != 0 {
                let bit = candidates.trailing_zeros();
                if word.fetch_and(!(1 << bit), Ordering::Acquire) & (1 << bit) != 0 {
                    return Some(BufferId::new(pool, position * WORD_BITS + bit as usize));
                }
                candidates &= candidates - 1;
            }
        }
        None
    }

    /// Takes a buffer for the next of `len` bytes, asking the lender when the arena has none.
    pub(crate) fn take_for(&self, len: usize) -> Result<BufferId, Error> {
        for pool in self.pools_for(len) {
            loop {
                if let Some(buffer) = self.take(pool, std::iter::repeat(u32::MAX)) {
                    return Ok(buffer);
                }
                if !self.ask_lender(pool, len)? {
                    break;
                }
            }
        }
        Err(Error::NoMemory)
    }

    /// Asks for buffers of `pool` to hold `len` bytes, and says whether any were lent.
    fn ask_lender(&self, pool: usize, len: usize) -> Result<bool, Error> {
        let Some(lend) = &self.lender else {
            return Ok(false);
        };
        let count = len.div_ceil(self.pools[pool].size as usize).max(1);
        lend(pool, u32::try_from(count).unwrap_or(u32::MAX))
    }

    /// Marks a buffer unused. Release ordering puts its last reads before the next holder's writes.
    #[inline]
    pub(crate) fn free(&self, buffer: BufferId) {
        let word = &self.bitmap(buffer.pool())[buffer.index() / WORD_BITS];
        word.fetch_or(1 << (buffer.index() % WORD_BITS), Ordering::Release);
    }

    /// The address of a segment's bytes, if it lies inside one buffer of the arena.
    #[inline]
    pub(crate) fn locate(&self, segment: Segment) -> Option<*mut u8> {
        let pool = self.pools.get(segment.buffer.pool())?;
        let inside = segment.offset.checked_add(segment.len)? <= pool.size;
        if !inside || segment.buffer.index() >= pool.capacity as usize {
            return None;
        }
        let start = pool.offset_of(segment.buffer.index()) + segment.offset as usize;
        Some(self.region.bytes(start, segment.len as usize))
    }
}
