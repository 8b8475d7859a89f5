//! What the services' modules are written with: names for operations and their TLVs, a builder of
//! requests and a reader of values.

use super::service::Service;

/// How a value is shown in a trace.
#[derive(Clone, Copy)]
pub(super) enum Format {
    Number,
    Text,
    Ipv4,
    /// An address, and perhaps the length of its prefix.
    Ipv6,
    Bytes,
    /// A password, a PIN or a number that identifies the user. Not even its length is shown.
    Secret,
}

/// One TLV of an operation.
#[derive(Clone, Copy)]
pub(super) struct Field {
    pub tag: u8,
    pub name: &'static str,
    pub format: Format,
}

impl Field {
    pub const fn new(tag: u8, name: &'static str, format: Format) -> Self {
        Self { tag, name, format }
    }

    pub const fn number(tag: u8, name: &'static str) -> Self {
        Self::new(tag, name, Format::Number)
    }

    pub const fn text(tag: u8, name: &'static str) -> Self {
        Self::new(tag, name, Format::Text)
    }

    pub const fn bytes(tag: u8, name: &'static str) -> Self {
        Self::new(tag, name, Format::Bytes)
    }

    pub const fn secret(tag: u8, name: &'static str) -> Self {
        Self::new(tag, name, Format::Secret)
    }
}

/// A request with its response, an indication, or all three, which then have one id.
pub struct Operation {
    pub service: Service,
    pub id: u16,
    pub name: &'static str,
    /// The fields that we send.
    pub(super) sent: &'static [Field],
    /// The fields that we read.
    pub(super) received: &'static [Field],
}

impl Operation {
    pub(super) const fn new(service: Service, id: u16, name: &'static str) -> Self {
        Self {
            service,
            id,
            name,
            sent: &[],
            received: &[],
        }
    }

    pub(super) const fn sends(self, sent: &'static [Field]) -> Self {
        Self { sent, ..self }
    }

    pub(super) const fn receives(self, received: &'static [Field]) -> Self {
        Self { received, ..self }
    }

    pub(super) fn request(&'static self) -> Request {
        Request {
            operation: self,
            tlvs: Vec::new(),
        }
    }
}

/// A request that has no client or transaction yet.
#[derive(Clone)]
pub struct Request {
    pub operation: &'static Operation,
    pub(super) tlvs: Vec<u8>,
}

impl Request {
    pub(super) fn with(mut self, field: Field, value: &[u8]) -> Self {
        self.tlvs.push(field.tag);
        self.tlvs.extend((value.len() as u16).to_le_bytes());
        self.tlvs.extend(value);
        self
    }
}

/// Reads values from the front of some bytes. Each method gives `None` if too few are left.
pub(super) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    pub fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_le_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    /// Bytes that follow their count, which takes one byte.
    pub fn counted(&mut self) -> Option<&'a [u8]> {
        let count = self.u8()?;
        self.bytes(count.into())
    }

    /// Bytes that follow their count, which takes two.
    pub fn long_counted(&mut self) -> Option<&'a [u8]> {
        let count = self.u16()?;
        self.bytes(count.into())
    }

    pub fn tlv(&mut self) -> Option<(u8, &'a [u8])> {
        Some((self.u8()?, self.long_counted()?))
    }

    /// All that is left, as text that is safe to print. Some firmware ends a string with a zero.
    pub fn text(&self) -> String {
        let text = String::from_utf8_lossy(self.0).replace(char::is_control, " ");
        text.trim().to_owned()
    }
}
