//! A netlink message as its type and its bytes.
//!
//! Every request is sent in this form. `netlink-packet-route` has an enum of all routing messages,
//! but sending that would link in the encoders of every kind of interface and of traffic control.

use netlink_packet_core::{DefaultNla, Emitable, NetlinkSerializable, NlasIterator};

/// Generic netlink and netfilter both put this many bytes before a message's attributes.
pub const HEADER_LEN: usize = 4;

pub struct RawMessage {
    pub kind: u16,
    pub payload: Vec<u8>,
}

impl RawMessage {
    pub fn new(kind: u16, header: [u8; HEADER_LEN]) -> Self {
        Self {
            kind,
            payload: header.to_vec(),
        }
    }

    /// A message that starts with `body`: a header, or a header and its attributes.
    pub fn with_body(kind: u16, body: &impl Emitable) -> Self {
        Self {
            kind,
            payload: encode(body),
        }
    }

    pub fn with_attribute(mut self, kind: u16, value: &[u8]) -> Self {
        self.payload.extend(encode_attribute(kind, value));
        self
    }
}

fn encode(item: &impl Emitable) -> Vec<u8> {
    let mut bytes = vec![0; item.buffer_len()];
    item.emit(&mut bytes);
    bytes
}

/// An attribute with its padding. The value of a nested attribute is a run of these.
pub fn encode_attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    encode(&DefaultNla::new(kind, value.to_vec()))
}

impl NetlinkSerializable for RawMessage {
    fn message_type(&self) -> u16 {
        self.kind
    }

    fn buffer_len(&self) -> usize {
        self.payload.len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        buffer.copy_from_slice(&self.payload);
    }
}

/// The value of the first attribute of this kind.
pub fn attribute(attributes: &[u8], kind: u16) -> Option<Vec<u8>> {
    let mut all = NlasIterator::new(attributes).map_while(Result::ok);
    Some(
        all.find(|attribute| attribute.kind() == kind)?
            .value()
            .to_vec(),
    )
}
