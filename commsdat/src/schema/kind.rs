//! Field types: how their values are spelt, and which values they allow.

use std::net::IpAddr;

use super::words::BEARERS;
use crate::{Value, ValueRef};

/// Text limits, in characters.
pub const SHORT_TEXT: usize = 50;
pub const MEDIUM_TEXT: usize = 255;
pub const LONG_TEXT: usize = 65_536;

/// The words of an enumeration with their stored numbers. Where two share a number, the first is
/// written.
pub type Words = &'static [(&'static str, u32)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// An integer up to this value.
    Uint(u32),
    Bool,
    /// Text up to this many characters.
    Text(usize),
    /// An IPv4 or IPv6 address, as text.
    Address,
    Enum(Words),
    /// Bearer bits, spelt like `CSD & LAN`.
    Bearers,
    /// The name of a table, as text.
    TableName,
    /// The id of a record in this table; 0 for none. Where another table is allowed, a link to it
    /// is held as the text `Table.n`.
    Link(&'static str),
    /// The id of a record in the table that this other field names; 0 for none.
    TypedLink(&'static str),
}

impl Kind {
    pub fn is_text(self) -> bool {
        matches!(self, Self::Text(_) | Self::Address | Self::TableName)
    }

    pub fn is_link(self) -> bool {
        matches!(self, Self::Link(_) | Self::TypedLink(_))
    }

    pub fn words(self) -> Words {
        match self {
            Self::Enum(words) => words,
            Self::Bearers => BEARERS,
            _ => &[],
        }
    }

    /// Reads a value as files and people spell it. What is not of this kind stays text, for
    /// [`Kind::objection`].
    pub fn parse(self, text: &str) -> Value {
        let trimmed = text.trim();
        let parsed = match self {
            Self::Text(_) | Self::Address => None,
            Self::TableName => {
                super::table(trimmed).map(|table| Value::Text(table.name.to_owned()))
            }
            Self::Bool => parse_bool(trimmed).map(Value::Bool),
            Self::Uint(_) | Self::Link(_) | Self::TypedLink(_) => {
                parse_number(trimmed).map(Value::Uint)
            }
            Self::Enum(words) => parse_word(words, trimmed).map(Value::Uint),
            Self::Bearers => parse_bearers(trimmed).map(Value::Uint),
        };
        parsed.unwrap_or_else(|| Value::Text(text.to_owned()))
    }

    /// Whether this is a decimal number, as some of the kind's words are, without being one of
    /// them.
    pub(crate) fn resembles_a_word(self, text: &str) -> bool {
        let is_decimal = |text: &str| text.parse::<u32>().is_ok();
        let text = text.trim();
        let has_decimal_words = self.words().iter().any(|(word, _)| is_decimal(word));
        let is_a_word = self.words().iter().any(|(word, _)| *word == text);
        is_decimal(text) && has_decimal_words && !is_a_word
    }

    /// The word for a number, if there is one.
    pub fn word(self, number: u32) -> Option<&'static str> {
        self.words()
            .iter()
            .find(|(_, value)| *value == number)
            .map(|(word, _)| *word)
    }

    /// Spells a value so that [`Kind::parse`] reads it back.
    pub fn format(self, value: ValueRef<'_>) -> String {
        if let Some(word) = value.uint().and_then(|number| self.word(number)) {
            return word.to_owned();
        }
        match (self, value) {
            (Self::Bearers, ValueRef::Uint(bits)) if bits & !ALL_BEARERS == 0 => {
                let words: Vec<_> = (0..u32::BITS)
                    .map(|place| bits & (1 << place))
                    .filter(|bit| *bit != 0)
                    .filter_map(|bit| self.word(bit))
                    .collect();
                words.join(" & ")
            }
            // In decimal it would be read as the word that looks the same.
            (Self::Enum(words), ValueRef::Uint(number))
                if parse_word(words, &number.to_string()) != Some(number) =>
            {
                format!("{number:#x}")
            }
            _ => value.to_string(),
        }
    }

    /// Why a field of this kind cannot hold the value, worded to follow the field's name. Never
    /// quotes the value.
    pub fn objection(self, value: ValueRef<'_>) -> Option<String> {
        match (self, value) {
            (Self::Uint(largest), ValueRef::Uint(number)) if number <= largest => None,
            (Self::Uint(u32::MAX), _) => {
                Some("must be an integer from 0 to 4294967295, or -1".into())
            }
            (Self::Uint(largest), _) => Some(format!("must be an integer from 0 to {largest}")),
            (Self::Bool, ValueRef::Bool(_)) => None,
            (Self::Bool, _) => Some("must be TRUE or FALSE".into()),
            (Self::Text(limit), ValueRef::Text(text)) => {
                let length = text.chars().count();
                (length > limit).then(|| format!("has {length} characters; the limit is {limit}"))
            }
            (Self::Text(_), _) => Some("must be text".into()),
            (Self::Address, ValueRef::Text(text)) if text.parse::<IpAddr>().is_ok() => None,
            (Self::Address, _) => Some("must be an IPv4 or IPv6 address".into()),
            (Self::Enum(_), ValueRef::Uint(number)) if self.word(number).is_some() => None,
            (Self::Bearers, ValueRef::Uint(bits)) if bits & !ALL_BEARERS == 0 => None,
            (Self::Enum(_) | Self::Bearers, _) => {
                let words: Vec<_> = self.words().iter().map(|(word, _)| *word).collect();
                Some(format!("must be one of {}", words.join(", ")))
            }
            (Self::TableName, ValueRef::Text(text)) if text.len() <= MEDIUM_TEXT => None,
            (Self::TableName, _) => Some("must be the name of a table".into()),
            (Self::Link(_) | Self::TypedLink(_), ValueRef::Uint(_) | ValueRef::Text(_)) => None,
            (Self::Link(_) | Self::TypedLink(_), ValueRef::Bool(_)) => {
                Some("must be a record id".into())
            }
        }
    }
}

/// Every bit that has a word in `BEARERS`.
const ALL_BEARERS: u32 = 0x7f;

/// Reads a decimal or `0x` number. Negative numbers wrap, as files write 4294967295 as `-1`.
pub fn parse_number(text: &str) -> Option<u32> {
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u32::from_str_radix(digits, 16).ok(),
        None => text
            .parse()
            .ok()
            .or_else(|| text.parse::<i32>().ok().map(i32::cast_unsigned)),
    }
}

fn parse_bool(text: &str) -> Option<bool> {
    match text.to_ascii_uppercase().as_str() {
        "TRUE" | "YES" | "ON" => Some(true),
        "FALSE" | "NO" | "OFF" => Some(false),
        _ => match parse_number(text)? {
            1 => Some(true),
            0 => Some(false),
            _ => None,
        },
    }
}

fn parse_bearers(text: &str) -> Option<u32> {
    let mut bits = 0;
    for word in text.split(['&', '|', ',']) {
        bits |= parse_word(BEARERS, word.trim())?;
    }
    Some(bits)
}

fn parse_word(words: Words, text: &str) -> Option<u32> {
    let known = words
        .iter()
        .find(|(word, _)| word.eq_ignore_ascii_case(text));
    known
        .map(|(_, number)| *number)
        .or_else(|| parse_number(text))
}

#[cfg(test)]
mod tests {
    use super::super::words::{DATA_BITS, RATE};
    use super::*;

    #[test]
    fn words_come_before_numbers() {
        assert_eq!(Kind::Enum(RATE).parse("115200"), Value::Uint(18));
        assert_eq!(Kind::Enum(RATE).parse(" auto "), Value::Uint(0x4000_0000));
        assert_eq!(Kind::Enum(RATE).parse("14"), Value::Uint(14));
        assert_eq!(Kind::Bearers.parse("csd & PSD"), Value::Uint(0xb));
        assert_eq!(Kind::Uint(u32::MAX).parse("-1"), Value::Uint(u32::MAX));
        assert_eq!(Kind::Bool.parse("2"), Value::Text("2".into()));
    }

    #[test]
    fn every_number_is_read_back_as_written() {
        for kind in [
            Kind::Enum(DATA_BITS),
            Kind::Enum(RATE),
            Kind::Bearers,
            Kind::Uint(9),
        ] {
            for number in (0..400).chain([u32::MAX, 0x8000_0000]) {
                assert_eq!(
                    kind.parse(&kind.format(ValueRef::Uint(number))),
                    Value::Uint(number),
                    "{kind:?}"
                );
            }
        }
    }
}
