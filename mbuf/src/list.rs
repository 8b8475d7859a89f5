//! A chain's list of buffers.

use std::ops::{Deref, DerefMut};

use crate::buffer::MBuf;

/// Two words with no allocation for a single buffer, so that a chain travels in registers. A
/// small-vector's three words go through memory, which doubles the cost of allocating and freeing a
/// chain.
#[derive(Default)]
pub(crate) enum List {
    #[default]
    Empty,
    One(MBuf),
    #[expect(clippy::box_collection, reason = "the box keeps this to one word")]
    Many(Box<Vec<MBuf>>),
}

impl List {
    pub fn push(&mut self, buffer: MBuf) {
        if let Self::Empty = self {
            *self = Self::One(buffer)
        } else {
            self.edit().push(buffer)
        }
    }

    /// The buffers as a vector, for changes of any kind.
    pub fn edit(&mut self) -> &mut Vec<MBuf> {
        *self = match std::mem::take(self) {
            Self::Empty => Self::Many(Box::default()),
            Self::One(only) => Self::Many(Box::new(vec![only])),
            many => many,
        };
        let Self::Many(buffers) = self else {
            unreachable!("it was just made so")
        };
        buffers
    }

    /// Keeps only the buffers in `range`.
    pub fn keep(&mut self, range: std::ops::Range<usize>) {
        if range != (0..self.len()) {
            self.edit().truncate(range.end);
            self.edit().drain(..range.start);
        }
    }
}

impl FromIterator<MBuf> for List {
    fn from_iter<I: IntoIterator<Item = MBuf>>(buffers: I) -> Self {
        let mut list = Self::Empty;
        for buffer in buffers {
            list.push(buffer);
        }
        list
    }
}

impl Deref for List {
    type Target = [MBuf];

    fn deref(&self) -> &[MBuf] {
        match self {
            Self::Empty => &[],
            Self::One(only) => std::slice::from_ref(only),
            Self::Many(buffers) => buffers,
        }
    }
}

impl DerefMut for List {
    fn deref_mut(&mut self) -> &mut [MBuf] {
        match self {
            Self::Empty => &mut [],
            Self::One(only) => std::slice::from_mut(only),
            Self::Many(buffers) => buffers,
        }
    }
}
