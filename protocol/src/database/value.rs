//! The value of a database field.

use crate::wire::{Reader, Shape};
use crate::{Result, Wire, error};

/// The value of a field. Enumerations, bearer sets and links are integers.
///
/// When written, text is read as the field's type demands: `"OUTGOING"`, `"115200"`, `"TRUE"`, or
/// for a link the name of a record. Empty text is null.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// No value.
    #[default]
    Null,
    /// An integer. CED files write the largest as `-1`.
    Uint(u32),
    /// A boolean.
    Bool(bool),
    /// Text.
    Text(String),
    /// A secret that is set, but was not asked for or may not be read.
    Withheld,
}

impl From<u32> for Value {
    fn from(number: u32) -> Self {
        Self::Uint(number)
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Bool(flag)
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

// The tags of the wire form.
const NULL: u8 = 0;
const UINT: u8 = 1;
const BOOL: u8 = 2;
const TEXT: u8 = 3;
const WITHHELD: u8 = 4;

/// A `u8` tag (0 null, 1 integer, 2 boolean, 3 text, 4 withheld), then the `u32`, `bool` or text.
impl Wire for Value {
    fn put(&self, out: &mut Vec<u8>) {
        fn tagged(tag: u8, content: &impl Wire, out: &mut Vec<u8>) {
            out.push(tag);
            content.put(out);
        }
        match self {
            Self::Null => out.push(NULL),
            Self::Uint(number) => tagged(UINT, number, out),
            Self::Bool(flag) => tagged(BOOL, flag, out),
            Self::Text(text) => tagged(TEXT, text, out),
            Self::Withheld => out.push(WITHHELD),
        }
    }

    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        match u8::take(reader)? {
            NULL => Ok(Self::Null),
            UINT => u32::take(reader).map(Self::Uint),
            BOOL => bool::take(reader).map(Self::Bool),
            TEXT => String::take(reader).map(Self::Text),
            WITHHELD => Ok(Self::Withheld),
            tag => Err(error!(
                Argument,
                "a database value has the unknown tag {tag}"
            )),
        }
    }

    fn shape() -> Shape {
        Shape::Named("value")
    }

    fn absent() -> Option<Self> {
        Some(Self::Null)
    }
}
