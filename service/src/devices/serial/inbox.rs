//! What one holder has received and not yet read: bytes, and faults at their places among them.

use std::collections::VecDeque;

/// The receive buffer of a new holder: over 20 s of input at 115,200 baud. It takes memory only as
/// it fills.
pub(super) const DEFAULT_CAPACITY: usize = 256 * 1024;

/// Noise on a line must not make the list of faults grow without bound.
const MAX_FAULTS: usize = 256;

/// Something other than a character that came down the line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Fault {
    Framing,
    Parity,
    /// The device or its driver dropped characters.
    Overrun,
    /// This holder fell behind the others and missed so many bytes.
    Missed(u64),
    Unplugged,
}

#[derive(Debug)]
pub(super) struct Inbox {
    bytes: VecDeque<u8>,
    /// Each fault with the number of bytes that came before it since the holder opened the port.
    faults: VecDeque<(u64, Fault)>,
    taken: u64,
    pub capacity: usize,
    /// All bytes that this holder has missed.
    pub missed: u64,
}

impl Inbox {
    pub fn new() -> Self {
        Self {
            bytes: VecDeque::new(),
            faults: VecDeque::new(),
            taken: 0,
            capacity: DEFAULT_CAPACITY,
            missed: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// The memory that its bytes take.
    pub fn allocated(&self) -> usize {
        self.bytes.capacity()
    }

    /// Whether a read would find neither a byte nor a fault.
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty() && self.faults.is_empty()
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend(bytes);
    }

    /// Adds a fault after the bytes so far. It is merged with a like one at the same place. With
    /// the list full it is merged with any like one: the place is then rough, but the count of
    /// missed bytes is still exact.
    pub fn push_fault(&mut self, fault: Fault) {
        if let Fault::Missed(count) = fault {
            self.missed += count;
        }
        let place = self.taken + self.bytes.len() as u64;
        let is_full = self.faults.len() >= MAX_FAULTS;
        for (at, known) in self.faults.iter_mut().rev() {
            if *at != place && !is_full {
                break;
            }
            if let (Fault::Missed(sum), Fault::Missed(count)) = (&mut *known, fault) {
                *sum += count;
                return;
            }
            if *known == fault {
                return;
            }
        }
        self.faults.push_back((place, fault));
    }

    /// The number of bytes ahead of the first fault.
    pub fn readable(&self) -> usize {
        self.faults
            .front()
            .map_or(self.bytes.len(), |(place, _)| (place - self.taken) as usize)
    }

    /// The place of the first of `terminators` within `range`.
    pub fn find(&self, terminators: &[u8], range: std::ops::Range<usize>) -> Option<usize> {
        if terminators.is_empty() || range.is_empty() {
            return None;
        }
        let start = range.start;
        self.bytes
            .range(range)
            .position(|byte| terminators.contains(byte))
            .map(|offset| start + offset)
    }

    /// The first `count` bytes.
    pub fn front(&self, count: usize) -> [&[u8]; 2] {
        let (first, second) = self.bytes.as_slices();
        let split = count.min(first.len());
        [&first[..split], &second[..count - split]]
    }

    /// Drops the first `count` bytes, which must be readable.
    pub fn consume(&mut self, count: usize) {
        self.bytes.drain(..count);
        self.taken += count as u64;
    }

    /// Takes the first fault, for a reader that takes the bytes ahead of it too.
    pub fn take_fault(&mut self) -> Option<Fault> {
        self.faults.pop_front().map(|(_, fault)| fault)
    }

    /// Drops the reports of a fault that the holder has learnt of in another way.
    pub fn forget(&mut self, fault: Fault) {
        self.faults.retain(|(_, known)| *known != fault);
    }

    pub fn clear(&mut self) {
        self.bytes = VecDeque::new();
        self.faults.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fault_keeps_its_place_among_the_bytes() {
        let mut inbox = Inbox::new();
        inbox.push(b"ab");
        inbox.push_fault(Fault::Parity);
        inbox.push(b"c");
        assert_eq!(inbox.readable(), 2);
        assert_eq!(inbox.front(2).concat(), b"ab");
        inbox.consume(2);
        assert_eq!(inbox.take_fault(), Some(Fault::Parity));
        assert_eq!(inbox.readable(), 1);
    }

    #[test]
    fn endless_noise_keeps_the_list_bounded_and_the_missed_count_exact() {
        let mut inbox = Inbox::new();
        for _ in 0..10_000 {
            inbox.push(b"x");
            inbox.push_fault(Fault::Framing);
            inbox.push_fault(Fault::Missed(3));
        }
        assert!(inbox.faults.len() <= MAX_FAULTS + 2);
        let reported: u64 = inbox
            .faults
            .iter()
            .map(|(_, fault)| if let Fault::Missed(n) = fault { *n } else { 0 })
            .sum();
        assert_eq!(reported, 30_000);
        assert_eq!(inbox.missed, 30_000);
    }
}
