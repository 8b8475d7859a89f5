//! MBIM's way to lay out a structure: little-endian words, then the data of variable length.
//!
//! Two words stand for each piece of such data: its offset from the structure's start, and its size.
//! A piece starts on a word's boundary. Text is UTF-16.

pub const WORD: usize = 4;

pub fn put_word(bytes: &mut Vec<u8>, word: u32) {
    bytes.extend(word.to_le_bytes());
}

/// Writes a structure's fields in order.
#[derive(Default)]
pub struct Writer {
    fixed: Vec<u8>,
    /// Each with the place in `fixed` of its offset, which is known only at the end.
    pieces: Vec<(usize, Vec<u8>)>,
}

impl Writer {
    pub fn word(&mut self, word: u32) -> &mut Self {
        put_word(&mut self.fixed, word);
        self
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.fixed.extend(bytes);
        self
    }

    pub fn piece(&mut self, piece: Vec<u8>) -> &mut Self {
        let place = self.fixed.len();
        self.word(0).word(piece.len() as u32);
        // The offset of an empty piece must be zero.
        if !piece.is_empty() {
            self.pieces.push((place, piece));
        }
        self
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.piece(text.encode_utf16().flat_map(u16::to_le_bytes).collect())
    }

    pub fn finish(&self) -> Vec<u8> {
        let mut bytes = self.fixed.clone();
        for (place, piece) in &self.pieces {
            let offset = bytes.len() as u32;
            bytes[*place..][..WORD].copy_from_slice(&offset.to_le_bytes());
            bytes.extend(piece);
            bytes.resize(bytes.len().next_multiple_of(WORD), 0);
        }
        bytes
    }
}

/// Reads a structure's fields in order. `None` means that the structure is too short for one.
pub struct Reader<'a> {
    whole: &'a [u8],
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    pub fn new(whole: &'a [u8]) -> Self {
        Self { whole, rest: whole }
    }

    pub fn bytes(&mut self, size: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..size)
    }

    pub fn word(&mut self) -> Option<u32> {
        Some(u32::from_le_bytes(self.bytes(WORD)?.try_into().ok()?))
    }

    pub fn skip(&mut self, words: usize) -> Option<()> {
        self.bytes(words * WORD)?;
        Some(())
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// The part of the structure that an offset and a size stand for.
    pub fn at(&self, offset: u32, size: u32) -> Option<&'a [u8]> {
        self.whole.get(offset as usize..)?.get(..size as usize)
    }

    /// Empty if it lies outside the structure: a garbled name is no reason to go without a link.
    pub fn piece(&mut self) -> Option<&'a [u8]> {
        let offset = self.word()?;
        let size = self.word()?;
        Some(self.at(offset, size).unwrap_or_default())
    }

    /// Text up to its first NUL, with which some modems pad it, and free of control characters.
    pub fn text(&mut self) -> Option<String> {
        let pairs = self.piece()?.chunks_exact(2);
        let units = pairs.map(|pair| u16::from_le_bytes([pair[0], pair[1]]));
        let text = char::decode_utf16(units.take_while(|unit| *unit != 0))
            .map(|it| it.unwrap_or(char::REPLACEMENT_CHARACTER))
            .map(|it| if it.is_control() { ' ' } else { it });
        Some(text.collect())
    }
}
