//! One MBuf: sole ownership of a buffer, and the window of it that holds data.
//!
//! Chains are made of these. A dropped MBuf goes to a small cache of its thread, or else back to
//! its arena.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use crate::arena::{Arena, BufferId, Segment};
use crate::config::MAX_BUFFER_SIZE;
use crate::error::Error;

/// A thread keeps some freed buffers of the first few pools, since reusing one takes no atomic
/// operation. The service cannot take them back, so they are a small part of the session's share,
/// and none if that is small.
const CACHED_POOLS: usize = 4;
/// It keeps at most this many of a pool, and at most one in `CACHED_ONE_IN` of the session's share.
const CACHED_AT_MOST: u32 = 32;
const CACHED_ONE_IN: u32 = 64;
/// The smallest buffer that is taken from the heap, so that short appends share one.
const MIN_HEAP_BUFFER: usize = 128;

/// For each pool, a stack of freed blocks linked through `below`.
struct Cache([Cell<StackLink>; CACHED_POOLS]);

/// The way to the next block of a stack. It is moved by hand, which spares the fast paths a check
/// for something to drop.
type StackLink = Option<ManuallyDrop<Box<Block>>>;

impl Cache {
    #[inline(always)]
    fn pop(&self, pool: usize) -> Option<Box<Block>> {
        let stack = self.0.get(pool)?;
        let mut top = ManuallyDrop::into_inner(stack.take()?);
        stack.set(top.below.take());
        Some(top)
    }

    /// Keeps the block, or returns it if its stack is full.
    #[inline(always)]
    fn push(&self, mut block: Box<Block>) -> Option<Box<Block>> {
        let Some(stack) = self.0.get(block.id.pool()) else {
            return Some(block);
        };
        let top = stack.take();
        block.depth = top.as_ref().map_or(1, |top| top.depth + 1);
        if block.depth > block.cache_limit {
            stack.set(top);
            return Some(block);
        }
        block.below = top;
        stack.set(Some(ManuallyDrop::new(block)));
        None
    }

    fn clear(&self) {
        for pool in 0..CACHED_POOLS {
            while let Some(block) = self.pop(pool) {
                drop(block);
            }
        }
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        self.clear();
    }
}

thread_local! {
    static CACHE: Cache = const { Cache([const { Cell::new(None) }; CACHED_POOLS]) };
}

/// Frees the few buffers that this thread keeps for reuse.
pub fn release_thread_cache() {
    let _ = CACHE.try_with(Cache::clear);
}

/// Memory that only its owner uses: a buffer of an arena, or of the heap if it has no home.
struct Block {
    home: Option<Arc<Arena>>,
    base: *mut u8,
    capacity: u32,
    id: BufferId,
    /// The window that holds data.
    start: u32,
    end: u32,
    /// How many blocks a thread may cache of this one's pool.
    cache_limit: u32,
    /// While it is cached: how many blocks its stack holds from it down, and the next of them.
    depth: u32,
    below: StackLink,
}

// SAFETY: a block is the only way to its bytes, like a `Box<[u8]>`.
unsafe impl Send for Block {}
// SAFETY: as above; shared access only reads.
unsafe impl Sync for Block {}

impl Drop for Block {
    fn drop(&mut self) {
        match &self.home {
            Some(arena) => arena.free(self.id),
            // SAFETY: a block with no home came from `Box::into_raw` with this length.
            None => drop(unsafe {
                Box::from_raw(std::ptr::slice_from_raw_parts_mut(
                    self.base,
                    self.capacity as _,
                ))
            }),
        }
    }
}

/// One pointer wide, so that chains are cheap to move.
pub(crate) struct MBuf {
    block: ManuallyDrop<Box<Block>>,
}

impl MBuf {
    fn new(home: Option<Arc<Arena>>, base: *mut u8, capacity: u32, segment: Segment) -> Self {
        let id = segment.buffer;
        let cache_limit = home.as_ref().map_or(0, |arena| {
            CACHED_AT_MOST.min(arena.pools[id.pool()].capacity / CACHED_ONE_IN)
        });
        Self {
            block: ManuallyDrop::new(Box::new(Block {
                home,
                base,
                capacity,
                id,
                start: segment.offset,
                end: segment.offset + segment.len,
                cache_limit,
                depth: 0,
                below: None,
            })),
        }
    }

    /// An empty buffer that suits the next of `len` bytes, from `home` or else the heap.
    pub fn alloc(home: Option<&Arc<Arena>>, len: usize) -> Result<Self, Error> {
        let Some(arena) = home else {
            let capacity = len.clamp(MIN_HEAP_BUFFER, MAX_BUFFER_SIZE as usize);
            return Ok(Self::on_heap(capacity as u32));
        };
        match Self::cached(arena, len) {
            Some(buffer) => Ok(buffer),
            None => Self::alloc_shared(arena, len),
        }
    }

    /// An empty buffer from this thread's cache. If the cache offers one of another arena, that one
    /// is freed, which makes room for this arena's.
    #[inline]
    pub fn cached(arena: &Arc<Arena>, len: usize) -> Option<Self> {
        let mut block = CACHE
            .try_with(|cache| cache.pop(arena.best_pool(len)))
            .ok()??;
        if !block
            .home
            .as_ref()
            .is_some_and(|home| Arc::ptr_eq(home, arena))
        {
            free(block);
            return None;
        }
        block.start = 0;
        block.end = 0;
        Some(Self {
            block: ManuallyDrop::new(block),
        })
    }

    fn alloc_shared(arena: &Arc<Arena>, len: usize) -> Result<Self, Error> {
        Self::adopt(
            arena,
            Segment {
                buffer: arena.take_for(len)?,
                offset: 0,
                len: 0,
            },
        )
        .ok_or(Error::NoMemory)
    }

    /// An empty buffer of at least `len` bytes. It comes from the heap if the pond has none so
    /// large.
    pub fn contiguous(home: Option<&Arc<Arena>>, len: usize) -> Result<Self, Error> {
        let fits = |arena: &&Arc<Arena>| arena.pools.iter().any(|pool| pool.size as usize >= len);
        match Self::alloc(home.filter(fits), len) {
            Ok(buffer) if buffer.tailroom() >= len => Ok(buffer),
            _ => u32::try_from(len)
                .map(Self::on_heap)
                .map_err(|_| Error::NoMemory),
        }
    }

    fn on_heap(capacity: u32) -> Self {
        let base = Box::into_raw(vec![0u8; capacity as usize].into_boxed_slice()).cast();
        Self::new(
            None,
            base,
            capacity,
            Segment {
                buffer: BufferId(0),
                offset: 0,
                len: 0,
            },
        )
    }

    /// Becomes the owner of a buffer whose free bit the caller, or the service for it, has cleared.
    #[inline]
    pub fn adopt(arena: &Arc<Arena>, segment: Segment) -> Option<Self> {
        let base = arena.locate(segment)?.wrapping_sub(segment.offset as usize);
        let capacity = arena.pools[segment.buffer.pool()].size;
        Some(Self::new(Some(Arc::clone(arena)), base, capacity, segment))
    }

    pub fn home(&self) -> Option<&Arc<Arena>> {
        self.block.home.as_ref()
    }

    pub fn segment(&self) -> Segment {
        Segment {
            buffer: self.block.id,
            offset: self.block.start,
            len: self.block.end - self.block.start,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        (self.block.end - self.block.start) as usize
    }

    pub fn headroom(&self) -> usize {
        self.block.start as usize
    }

    #[inline]
    pub fn tailroom(&self) -> usize {
        (self.block.capacity - self.block.end) as usize
    }

    /// The data's address. It does not borrow from `self`, and stays valid when the `MBuf` is
    /// moved.
    pub fn as_ptr(&self) -> *mut u8 {
        self.block.base.wrapping_add(self.block.start as usize)
    }

    pub fn data(&self) -> &[u8] {
        // SAFETY: the window lies inside the block, which is initialised and ours alone.
        unsafe { std::slice::from_raw_parts(self.as_ptr(), self.len()) }
    }

    pub fn data_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `data`, and `self` is borrowed mutably.
        unsafe { std::slice::from_raw_parts_mut(self.as_ptr(), self.len()) }
    }

    /// Widens the window at the back by up to `count` bytes, and returns by how many.
    #[inline]
    pub fn grow_back(&mut self, count: usize) -> usize {
        let count = count.min(self.tailroom());
        self.block.end += count as u32;
        count
    }

    /// Widens the window at the front by up to `count` bytes, and returns by how many.
    pub fn grow_front(&mut self, count: usize) -> usize {
        let count = count.min(self.headroom());
        self.block.start -= count as u32;
        count
    }

    /// Drops up to `count` leading bytes, and returns how many.
    #[inline]
    pub fn drop_front(&mut self, count: usize) -> usize {
        let count = count.min(self.len());
        self.block.start += count as u32;
        count
    }

    pub fn truncate(&mut self, len: usize) {
        self.block.end = self.block.start + len.min(self.len()) as u32;
    }

    /// Makes an empty buffer's first `count` bytes, or all that it has, headroom.
    #[inline]
    pub fn reserve_front(&mut self, count: usize) {
        let count = self.grow_back(count);
        self.drop_front(count);
    }

    /// Appends as much of `bytes` as fits, and returns how much.
    pub fn push(&mut self, bytes: &[u8]) -> usize {
        let at = self.as_ptr().wrapping_add(self.len());
        let count = self.grow_back(bytes.len());
        // SAFETY: these bytes of the block lay outside the window until now, so nothing refers to
        // them.
        unsafe { at.copy_from_nonoverlapping(bytes.as_ptr(), count) };
        count
    }
}

impl Drop for MBuf {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the field is not used again.
        let mut block = Some(unsafe { ManuallyDrop::take(&mut self.block) });
        let _ = CACHE.try_with(|cache| block = block.take().and_then(|block| cache.push(block)));
        if let Some(block) = block {
            free(block);
        }
    }
}

/// Kept out of line, so that the cached path is short enough to inline.
#[inline(never)]
fn free(block: Box<Block>) {
    drop(block);
}
