//! The marks by which a tty reports breaks and damaged characters among the data (`PARMRK`).
//!
//! `FF FF` is the byte `FF`, `FF 00 00` a break, and `FF 00 X` the character `X` with a framing or
//! parity error.

pub(super) const ESCAPE: u8 = 0xff;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Piece<'a> {
    Bytes(&'a [u8]),
    /// A damaged character. Zero may also be a break.
    Damaged(u8),
}

/// Splits marked input, wherever the reads cut it.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub(super) enum Decoder {
    #[default]
    Plain,
    AfterEscape,
    AfterMark,
}

impl Decoder {
    /// Takes the next piece off `input`.
    pub fn next<'a>(&mut self, input: &mut &'a [u8]) -> Option<Piece<'a>> {
        loop {
            let first = *input.first()?;
            let length = match (*self, first) {
                (Self::Plain, first) if first != ESCAPE => input
                    .iter()
                    .position(|&b| b == ESCAPE)
                    .unwrap_or(input.len()),
                _ => 1,
            };
            let (head, rest) = input.split_at(length);
            *input = rest;
            match (std::mem::take(self), first) {
                (Self::Plain, ESCAPE) => *self = Self::AfterEscape,
                (Self::AfterEscape, 0) => *self = Self::AfterMark,
                (Self::AfterMark, character) => return Some(Piece::Damaged(character)),
                _ => return Some(Piece::Bytes(head)),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_are_found_wherever_the_input_is_cut() {
        let input = b"a\xff\xffb\xff\x00c\xff\x00\x00\xff\x00\xff\x00d";
        for size in 1..=input.len() {
            let mut decoder = Decoder::default();
            let mut seen = Vec::new();
            for mut part in input.chunks(size) {
                while let Some(piece) = decoder.next(&mut part) {
                    match piece {
                        Piece::Bytes(bytes) => seen.extend(bytes),
                        Piece::Damaged(character) => seen.extend([b'<', character, b'>']),
                    }
                }
            }
            assert_eq!(seen, b"a\xffb<c><\x00><\xff>\x00d", "in parts of {size}");
        }
    }
}
