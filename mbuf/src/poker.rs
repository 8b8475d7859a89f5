//! A forward scan over a chain that yields contiguous headers.

use crate::{Chain, Error};

/// A point in a chain that only moves forward.
///
/// Bytes that span buffers are brought together when a reference to them is taken. References stay
/// valid while the point advances, for as long as the chain is borrowed. A failed call leaves the
/// point where it was.
#[derive(Debug)]
pub struct Poker<'a> {
    chain: &'a mut Chain,
    /// The point is `within` bytes from the start of this buffer, and inside it unless the scan is
    /// over.
    index: usize,
    within: usize,
    position: usize,
    len: usize,
    /// Shared references may cover the bytes before this position.
    shared_until: usize,
}

impl<'a> Poker<'a> {
    pub(crate) fn new(chain: &'a mut Chain) -> Self {
        let (index, within) = chain.find_from(0, 0).unwrap_or_default();
        Self {
            len: chain.len(),
            chain,
            index,
            within,
            position: 0,
            shared_until: 0,
        }
    }

    /// Whether `protocol` is an IPv6 extension header of the standard form: hop-by-hop, routing or
    /// destination options.
    pub fn is_extension_header(protocol: u8) -> bool {
        const HOP_BY_HOP: u8 = 0;
        const ROUTING: u8 = 43;
        const DESTINATION_OPTIONS: u8 = 60;
        matches!(protocol, HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS)
    }

    /// Whether any bytes are left.
    pub fn more(&self) -> bool {
        self.position < self.len
    }

    /// Whether the point is at the start of a buffer.
    pub fn at_begin(&self) -> bool {
        self.within == 0
    }

    /// The point's offset in the chain.
    pub fn position(&self) -> usize {
        self.position
    }

    /// How many bytes after the point are contiguous.
    pub fn remainder(&self) -> usize {
        if self.more() {
            self.chain.buffers[self.index].len() - self.within
        } else {
            0
        }
    }

    /// Moves the point `count` bytes on.
    pub fn skip(&mut self, count: usize) -> Result<(), Error> {
        if count > self.len - self.position {
            return Err(Error::Eof);
        }
        self.position += count;
        let place = self.chain.find_from(self.index, self.within + count);
        self.move_to(place.unwrap_or_default());
        Ok(())
    }

    /// The next `count` bytes. The point stays.
    pub fn reference(&mut self, count: usize) -> Result<&'a [u8], Error> {
        let start = self.gather(count, false)?;
        self.shared_until = self.shared_until.max(self.position + count);
        // SAFETY: the chain is borrowed for 'a and frees no buffer meanwhile; these bytes are never
        // written, since a mutable reference to them is given only to a copy.
        Ok(unsafe { std::slice::from_raw_parts(start, count) })
    }

    /// The next `count` bytes, which may be changed in place. The point moves past them.
    pub fn reference_and_skip(&mut self, count: usize) -> Result<&'a mut [u8], Error> {
        let start = self.gather(count, self.shared_until > self.position)?;
        self.skip(count)?;
        // SAFETY: as above. No earlier reference covers these bytes, and the point never comes back
        // to them.
        Ok(unsafe { std::slice::from_raw_parts_mut(start, count) })
    }

    fn move_to(&mut self, (index, within): (usize, usize)) {
        self.index = index;
        self.within = within;
    }

    /// Makes the next `count` bytes contiguous, in a new buffer if `relocate`, and gives their
    /// address.
    fn gather(&mut self, count: usize, relocate: bool) -> Result<*mut u8, Error> {
        if count == 0 {
            return Ok(std::ptr::dangling_mut());
        }
        if count > self.len - self.position {
            return Err(Error::Eof);
        }
        let place = self
            .chain
            .gather(self.index, self.within, count, relocate)?;
        self.move_to(place);
        Ok(self.chain.buffers[self.index]
            .as_ptr()
            .wrapping_add(self.within))
    }
}
