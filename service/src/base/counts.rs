//! Counts by user or by handle, for limits.

use std::collections::HashMap;

/// A key whose count is back at zero is forgotten, so keys that come and go take no memory.
#[derive(Debug, Default)]
pub struct Counts(HashMap<u32, u64>);

impl Counts {
    pub fn of(&self, key: u32) -> u64 {
        self.0.get(&key).copied().unwrap_or(0)
    }

    /// Returns the new count.
    pub fn add(&mut self, key: u32, count: u64) -> u64 {
        let total = self.0.entry(key).or_default();
        *total += count;
        *total
    }

    pub fn subtract(&mut self, key: u32, count: u64) {
        let left = self.of(key) - count;
        if left == 0 {
            self.0.remove(&key);
        } else {
            self.0.insert(key, left);
        }
    }
}
