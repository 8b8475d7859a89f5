//! A script's strings, and how they become bytes on the line.

use encoding_rs::Encoding;

/// One element of a string.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unit {
    Character(char),
    /// A character code below 256, which is sent as that byte in every character set.
    Byte(u8),
}

impl Unit {
    pub fn from_code(code: u32) -> Option<Self> {
        u8::try_from(code)
            .ok()
            .map(Self::Byte)
            .or_else(|| char::from_u32(code).map(Self::Character))
    }

    pub fn to_char(self) -> char {
        match self {
            Self::Character(character) => character,
            Self::Byte(byte) => byte.into(),
        }
    }
}

pub fn units(text: &str) -> Vec<Unit> {
    text.chars().map(Unit::Character).collect()
}

#[derive(Clone, Copy, Debug, Default)]
pub enum Charset {
    /// Kept apart because `encoding_rs` reads this name as windows-1252.
    #[default]
    Latin1,
    Other(&'static Encoding),
}

impl Charset {
    pub fn named(name: &str) -> Option<Self> {
        if name.eq_ignore_ascii_case("ISO-8859-1") {
            return Some(Self::Latin1);
        }
        Encoding::for_label(name.as_bytes())
            .filter(|encoding| encoding.is_ascii_compatible())
            .map(Self::Other)
    }

    /// `None` if the set lacks one of the characters.
    pub fn encode(self, text: &[Unit]) -> Option<Vec<u8>> {
        let mut bytes = Vec::with_capacity(text.len());
        for unit in text {
            match (*unit, self) {
                (Unit::Byte(byte), _) => bytes.push(byte),
                (Unit::Character(character), Self::Latin1) => {
                    bytes.push(u8::try_from(character).ok()?)
                }
                (Unit::Character(character), Self::Other(encoding)) => {
                    let mut buffer = [0; 4];
                    let (encoded, _, lacking) = encoding.encode(character.encode_utf8(&mut buffer));
                    if lacking {
                        return None;
                    }
                    bytes.extend_from_slice(&encoded);
                }
            }
        }
        Some(bytes)
    }
}
