//! The encoding of message bodies: little-endian fields in order, with no padding.
//!
//! Messages grow by appending fields. A field that a shorter, older message lacks reads as its
//! default.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use crate::{Error, ErrorKind, Result, error};

/// A value with a wire form.
pub trait Wire: Sized {
    /// Appends the value to `out`.
    fn put(&self, out: &mut Vec<u8>);

    /// Reads one value.
    fn take(reader: &mut Reader<'_>) -> Result<Self>;

    /// The type's layout, for the protocol reference.
    fn shape() -> Shape;

    /// The value of a field that the message ends before, if the type has one.
    fn absent() -> Option<Self> {
        None
    }

    /// Appends the items of a list. Bytes override this and `take_all` to copy in bulk.
    #[doc(hidden)]
    fn put_all(items: &[Self], out: &mut Vec<u8>) {
        for item in items {
            item.put(out);
        }
    }

    #[doc(hidden)]
    fn take_all(reader: &mut Reader<'_>, count: usize) -> Result<Vec<Self>> {
        let mut items = Vec::new();
        for _ in 0..count {
            items.push(Self::take(reader)?);
        }
        Ok(items)
    }
}

/// A request that a client can make, declared with [`requests!`](crate::requests).
pub trait Request {
    /// The operation's number. Its high byte names its [`RequestSet`](crate::RequestSet).
    const OP: u16;
    /// The body of a successful completion.
    type Reply: Wire;

    /// Appends the request's fields to `out`.
    fn put_fields(&self, out: &mut Vec<u8>);
}

/// Any [`Wire`] value, as a trait object. Code that takes one is compiled once, and not once for each
/// type of message.
pub trait AnyValue {
    /// Appends the value to `out`.
    fn put_value(&self, out: &mut Vec<u8>);
}

impl<T: Wire> AnyValue for T {
    fn put_value(&self, out: &mut Vec<u8>) {
        self.put(out);
    }
}

/// Any [`Request`], as a trait object, for the same reason as [`AnyValue`].
pub trait AnyRequest {
    /// The operation's number.
    fn op(&self) -> u16;

    /// Appends the request's fields to `out`.
    fn put_body(&self, out: &mut Vec<u8>);
}

impl<R: Request> AnyRequest for R {
    fn op(&self) -> u16 {
        R::OP
    }

    fn put_body(&self, out: &mut Vec<u8>) {
        self.put_fields(out);
    }
}

/// The layout of a wire type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A type that the reference explains by name.
    Named(&'static str),
    /// A `u32` count, then that many items.
    List(Box<Shape>),
    /// A `u8`, then the value if that is 1.
    Optional(Box<Shape>),
    /// A `u32` with named values.
    Choice(&'static str, &'static [(&'static str, u32)]),
    /// A `u32` byte count, then the fields.
    Record(&'static str, Vec<(&'static str, Shape)>),
}

/// One operation, as the protocol reference lists it.
#[derive(Clone, Debug)]
pub struct Operation {
    pub op: u16,
    pub name: &'static str,
    pub doc: &'static str,
    /// Whether it may stay pending, and so needs a message slot.
    pub waits: bool,
    pub fields: Vec<(&'static str, Shape)>,
    pub reply: Shape,
}

/// The unread part of a message body.
#[derive(Debug)]
pub struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(body: &'a [u8]) -> Self {
        Self(body)
    }

    /// The next `count` bytes.
    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(truncated)
    }

    /// The next `N` bytes.
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (head, rest) = self.0.split_first_chunk().ok_or_else(truncated)?;
        self.0 = rest;
        Ok(*head)
    }

    /// A run of bytes that its `u32` length leads.
    pub fn counted(&mut self) -> Result<&'a [u8]> {
        let length = u32::take(self)?;
        self.bytes(length as usize)
    }

    /// The next field, or its default if the message has ended.
    pub fn field<T: Wire>(&mut self) -> Result<T> {
        if self.0.is_empty() {
            T::absent().ok_or_else(truncated)
        } else {
            T::take(self)
        }
    }

    /// Refuses fields from a newer version unless they hold their defaults, so that none is
    /// silently ignored.
    pub fn finish(self) -> Result<()> {
        if self.0.iter().any(|&byte| byte != 0) {
            return Err(error!(
                NotSupported,
                "the request has fields that this version of the service does not know"
            ));
        }
        Ok(())
    }
}

fn truncated() -> Error {
    Error::new(
        ErrorKind::Argument,
        "the message ends in the middle of a field",
    )
}

/// Appends what `write` appends, led by its length as a `u32`.
pub fn put_counted(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let length_at = out.len();
    0u32.put(out);
    let start = out.len();
    write(out);
    let length = (out.len() - start) as u32;
    out[length_at..start].copy_from_slice(&length.to_le_bytes());
}

/// Reads a whole body as one value. Bytes that a newer version appended are skipped.
pub fn decode<T: Wire>(body: &[u8]) -> Result<T> {
    Reader::new(body).field()
}

/// Reads a body as one value, and writes that again.
#[doc(hidden)]
pub fn recode<T: Wire>(body: &[u8]) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    decode::<T>(body).ok()?.put(&mut out);
    Some(out)
}

/// The `shape` and `absent` of a type that has a name in the reference and a default value.
macro_rules! named_with_default {
    ($name:expr) => {
        fn shape() -> Shape {
            Shape::Named($name)
        }
        fn absent() -> Option<Self> {
            Some(Self::default())
        }
    };
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                out.extend_from_slice(&self.to_le_bytes());
            }
            fn take(reader: &mut Reader<'_>) -> Result<Self> {
                reader.array().map(Self::from_le_bytes)
            }
            named_with_default!(stringify!($type));
        }
    )*};
}

integers!(u16, u32, u64, i32, i64);

impl Wire for u8 {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(*self);
    }
    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        reader.array().map(Self::from_le_bytes)
    }
    fn put_all(items: &[u8], out: &mut Vec<u8>) {
        out.extend_from_slice(items);
    }
    fn take_all(reader: &mut Reader<'_>, count: usize) -> Result<Vec<u8>> {
        reader.bytes(count).map(<[u8]>::to_vec)
    }
    named_with_default!("u8");
}

impl Wire for () {
    fn put(&self, _: &mut Vec<u8>) {}
    fn take(_: &mut Reader<'_>) -> Result<Self> {
        Ok(())
    }
    named_with_default!("nothing");
}

impl Wire for bool {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }
    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        Ok(u8::take(reader)? != 0)
    }
    named_with_default!("bool");
}

impl Wire for String {
    fn put(&self, out: &mut Vec<u8>) {
        put_counted(out, |out| out.extend_from_slice(self.as_bytes()));
    }
    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        let bytes = reader.counted()?.to_vec();
        Self::from_utf8(bytes).map_err(|_| error!(Argument, "a text field is not UTF-8"))
    }
    named_with_default!("text");
}

impl Wire for Duration {
    fn put(&self, out: &mut Vec<u8>) {
        let micros = u64::try_from(self.as_micros()).unwrap_or(u64::MAX);
        micros.put(out);
    }
    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        u64::take(reader).map(Self::from_micros)
    }
    named_with_default!("duration");
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        (self.len() as u32).put(out);
        T::put_all(self, out);
    }
    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        let count = u32::take(reader)? as usize;
        // An item has at least one byte, so a forged count is refused before anything is allocated.
        if count > reader.0.len() {
            return Err(truncated());
        }
        T::take_all(reader, count)
    }
    fn shape() -> Shape {
        Shape::List(Box::new(T::shape()))
    }
    fn absent() -> Option<Self> {
        Some(Vec::new())
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        if let Some(value) = self {
            value.put(out);
        }
    }
    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        let is_present = bool::take(reader)?;
        if is_present {
            T::take(reader).map(Some)
        } else {
            Ok(None)
        }
    }
    fn shape() -> Shape {
        Shape::Optional(Box::new(T::shape()))
    }
    fn absent() -> Option<Self> {
        Some(None)
    }
}

impl Wire for IpAddr {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::V4(address) => {
                out.push(4);
                out.extend(address.octets());
            }
            Self::V6(address) => {
                out.push(6);
                out.extend(address.octets());
            }
        }
    }
    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        match u8::take(reader)? {
            4 => Ok(Ipv4Addr::from(reader.array::<4>()?).into()),
            6 => Ok(Ipv6Addr::from(reader.array::<16>()?).into()),
            other => Err(error!(
                Argument,
                "an address has IP version {other}, not 4 or 6"
            )),
        }
    }
    fn shape() -> Shape {
        Shape::Named("ip")
    }
}

impl Wire for SocketAddr {
    fn put(&self, out: &mut Vec<u8>) {
        self.ip().put(out);
        self.port().put(out);
        if let Self::V6(address) = self {
            address.scope_id().put(out);
        }
    }
    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        let ip = IpAddr::take(reader)?;
        let port = u16::take(reader)?;
        let mut address = Self::new(ip, port);
        if let Self::V6(address) = &mut address {
            address.set_scope_id(u32::take(reader)?);
        }
        Ok(address)
    }
    fn shape() -> Shape {
        Shape::Named("address")
    }
}

impl Wire for Error {
    fn put(&self, out: &mut Vec<u8>) {
        self.code().put(out);
        self.message().to_owned().put(out);
    }
    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        Ok(Self::from_code(i32::take(reader)?, String::take(reader)?))
    }
    fn shape() -> Shape {
        Shape::Named("error")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{choice, record, requests};

    choice! {
        pub enum Colour { Red = 1, Green = 2 }
    }
    record! {
        #[derive(Default)]
        pub struct Old { pub name: String }
        #[derive(Default)]
        pub struct New { pub name: String, pub peer: Option<SocketAddr>, pub sizes: Vec<u16> }
    }
    requests! {
        pub enum Sample;
        /// Paints.
        0x7f01 waits Paint { colour: Colour, coats: u32 } -> New;
    }

    fn encode(value: &impl Wire) -> Vec<u8> {
        let mut out = Vec::new();
        value.put(&mut out);
        out
    }

    #[test]
    fn the_layout_is_fixed() {
        let value = New {
            name: "a".into(),
            peer: Some("10.0.0.1:258".parse().unwrap()),
            sizes: vec![7],
        };
        let bytes = [
            19, 0, 0, 0, 1, 0, 0, 0, b'a', 1, 4, 10, 0, 0, 1, 2, 1, 1, 0, 0, 0, 7, 0,
        ];
        assert_eq!(encode(&value), bytes);
        assert_eq!(decode::<New>(&bytes), Ok(value));
    }

    #[test]
    fn records_are_readable_across_versions() {
        let new = New {
            name: "a".into(),
            peer: Some("[fe80::1%3]:9".parse().unwrap()),
            sizes: vec![],
        };
        assert_eq!(
            decode(&encode(&vec![new.clone(), new])),
            Ok(vec![Old { name: "a".into() }; 2])
        );
        assert_eq!(
            decode(&encode(&Old { name: "b".into() })),
            Ok(New {
                name: "b".into(),
                ..New::default()
            })
        );
    }

    #[test]
    fn requests_default_missing_fields_and_refuse_unknown_ones() {
        let decoded = Sample::decode(0x7f01, &[2, 0, 0, 0]);
        assert_eq!(
            decoded,
            Ok(Sample::Paint(Paint {
                colour: Colour::Green,
                coats: 0
            }))
        );
        let kind = |op, body: &[u8]| Sample::decode(op, body).unwrap_err().kind();
        assert_eq!(
            kind(0x7f01, &[2, 0, 0, 0, 0, 0, 0, 0, 1]),
            ErrorKind::NotSupported
        );
        assert_eq!(kind(0x7f01, &[3, 0, 0, 0]), ErrorKind::Argument);
        assert_eq!(kind(0x7f02, &[]), ErrorKind::NotSupported);
        assert!(Sample::waits(0x7f01));
        assert_eq!(Sample::operations()[0].fields.len(), 2);
        assert_eq!(Sample::name(0x7f01), Some("Paint"));
        assert_eq!(Colour::Red.name(), "Red");
        assert_eq!(Colour::DECLARED[1].1, 2);
    }

    #[test]
    fn a_huge_count_is_refused_before_allocating() {
        assert_eq!(
            decode::<Vec<String>>(&[255; 4]).unwrap_err().kind(),
            ErrorKind::Argument
        );
    }
}
