//! Packs and unpacks MBIM's structures.

/// One field of a structure.
pub enum Field {
    Word(u32),
    /// Bytes that stand in place.
    Inline(Vec<u8>),
    /// An offset and a size, for bytes that follow the fields.
    Sized(Vec<u8>),
    /// An offset alone.
    Offset(Vec<u8>),
}

impl Field {
    pub fn text(text: &str) -> Self {
        Self::Sized(text.encode_utf16().flat_map(u16::to_le_bytes).collect())
    }

    fn size(&self) -> usize {
        match self {
            Self::Word(_) | Self::Offset(_) => 4,
            Self::Inline(bytes) => bytes.len(),
            Self::Sized(_) => 8,
        }
    }
}

pub fn pack(fields: &[Field]) -> Vec<u8> {
    let head_size: usize = fields.iter().map(Field::size).sum();
    let mut head = Vec::new();
    let mut tail = Vec::new();
    let mut place = |data: &[u8]| {
        if data.is_empty() {
            return 0;
        }
        let offset = head_size + tail.len();
        tail.extend(data);
        tail.resize(tail.len().next_multiple_of(4), 0);
        offset as u32
    };
    for field in fields {
        head.extend(match field {
            Field::Word(word) => words(&[*word]),
            Field::Inline(bytes) => bytes.clone(),
            Field::Sized(data) => words(&[place(data), data.len() as u32]),
            Field::Offset(data) => words(&[place(data)]),
        });
    }
    [head, tail].concat()
}

pub fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// The word with this index.
pub fn word(structure: &[u8], index: usize) -> Option<u32> {
    let bytes = structure.get(index * 4..)?.first_chunk()?;
    Some(u32::from_le_bytes(*bytes))
}

/// The bytes whose offset is the word with this index. Like real firmware, it insists that they
/// start on a word's boundary.
pub fn sized(structure: &[u8], index: usize) -> Option<&[u8]> {
    let offset = word(structure, index)? as usize;
    let size = word(structure, index + 1)? as usize;
    if !offset.is_multiple_of(4) || (offset == 0 && size != 0) {
        return None;
    }
    structure.get(offset..offset + size)
}

pub fn text(structure: &[u8], index: usize) -> Option<String> {
    let mut units = Vec::new();
    for pair in sized(structure, index)?.chunks(2) {
        units.push(u16::from_le_bytes(pair.try_into().ok()?));
    }
    String::from_utf16(&units).ok()
}
