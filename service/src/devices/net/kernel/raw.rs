//! Netlink messages for the subsystems that `netlink-packet-route` does not know.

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

    pub fn with_attribute(mut self, kind: u16, value: &[u8]) -> Self {
        let attribute = DefaultNla::new(kind, value.to_vec());
        let start = self.payload.len();
        self.payload.resize(start + attribute.buffer_len(), 0);
        attribute.emit(&mut self.payload[start..]);
        self
    }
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
