//! Repeatable random bytes.

use std::io::{self, Read};

/// An endless seeded stream, the same however it is read.
#[derive(Clone, Debug)]
pub struct Noise {
    block: Vec<u8>,
    position: usize,
}

impl Noise {
    pub fn new(seed: u64) -> Self {
        // The length is prime, so a lost or repeated buffer of any usual size shifts the pattern.
        Self {
            block: noise(seed, 1_000_003),
            position: 0,
        }
    }

    /// Reads `input` to its end, checks that it is this stream and returns its length.
    #[track_caller]
    pub fn verify(mut self, mut input: impl Read) -> u64 {
        let mut actual = vec![0; 1 << 16];
        let mut expected = vec![0; 1 << 16];
        let mut total = 0;
        loop {
            let count = input.read(&mut actual).expect("the transfer failed");
            if count == 0 {
                return total;
            }
            self.read_exact(&mut expected[..count])
                .expect("noise never ends");
            assert!(
                actual[..count] == expected[..count],
                "wrong data in the {count} bytes after offset {total}"
            );
            total += count as u64;
        }
    }
}

impl Read for Noise {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = (&self.block[self.position..]).read(buffer)?;
        self.position = (self.position + count) % self.block.len();
        Ok(count)
    }
}

/// Seeded random choices, from the SplitMix64 generator.
#[derive(Clone, Debug)]
pub struct Dice(u64);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    pub fn roll(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (self.roll() % limit as u64) as usize
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }
}

/// `len` seeded random bytes.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut dice = Dice::new(seed);
    let mut bytes = Vec::with_capacity(len + size_of::<u64>());
    while bytes.len() < len {
        bytes.extend_from_slice(&dice.roll().to_le_bytes());
    }
    bytes.truncate(len);
    bytes
}
