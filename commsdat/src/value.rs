//! The values that fields hold.

use std::fmt;

use crate::Value;

/// A borrowed [`Value`] that is not null. Enumerations, bearer sets and links are numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueRef<'a> {
    Uint(u32),
    Bool(bool),
    Text(&'a str),
}

impl<'a> ValueRef<'a> {
    /// `None` for null, which empty text is too.
    pub fn of(value: &'a Value) -> Option<Self> {
        match value {
            Value::Uint(number) => Some(Self::Uint(*number)),
            Value::Bool(flag) => Some(Self::Bool(*flag)),
            Value::Text(text) if !text.is_empty() => Some(Self::Text(text)),
            _ => None,
        }
    }

    pub fn uint(self) -> Option<u32> {
        if let Self::Uint(number) = self {
            Some(number)
        } else {
            None
        }
    }

    pub fn bool(self) -> Option<bool> {
        if let Self::Bool(flag) = self {
            Some(flag)
        } else {
            None
        }
    }

    pub fn text(self) -> Option<&'a str> {
        if let Self::Text(text) = self {
            Some(text)
        } else {
            None
        }
    }
}

impl From<ValueRef<'_>> for Value {
    fn from(value: ValueRef<'_>) -> Self {
        match value {
            ValueRef::Uint(number) => Self::Uint(number),
            ValueRef::Bool(flag) => Self::Bool(flag),
            ValueRef::Text(text) => Self::Text(text.to_owned()),
        }
    }
}

/// The spelling of CED files.
impl fmt::Display for ValueRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uint(u32::MAX) => f.write_str("-1"),
            Self::Uint(number) => number.fmt(f),
            Self::Bool(true) => f.write_str("TRUE"),
            Self::Bool(false) => f.write_str("FALSE"),
            Self::Text(text) => f.write_str(text),
        }
    }
}
