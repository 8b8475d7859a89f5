//! What differs between the module's USB modes: its descriptors, and how it carries packets.

use comms_testkit::modem::Modem;

/// The bulk endpoints, out and in, of the two AT ports and of the network function.
pub const ENDPOINTS: [(u32, u32); 3] = [(3, 4), (4, 6), (5, 8)];
/// The network function's first interface, and its interrupt endpoint.
pub const INTERFACE: u8 = 4;
pub const NOTIFICATIONS: u32 = 9;

const DEVICE: [u8; 18] = [
    18, 1, 0x00, 0x02, 0xef, 2, 1, 64, 0x7c, 0x2c, 0x25, 0x01, 0x18, 0x03, 0, 0, 0, 1,
];
/// String 1, which the Ethernet descriptor names.
const HARDWARE_ADDRESS: &str = "020000000C01";

/// The lengths in an NCM transfer block: of its header, and of a table that lists one packet.
const BLOCK_HEADER: u16 = 12;
const BLOCK_TABLE: u16 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Function {
    Ecm,
    Mbim,
    Qmi,
}

impl Function {
    pub fn of(modem: &Modem) -> Self {
        match modem.wwan_protocol().map(|it| it.driver()) {
            None => Self::Ecm,
            Some("cdc_mbim") => Self::Mbim,
            Some(_) => Self::Qmi,
        }
    }

    pub fn descriptor(self, kind: u8, index: u8) -> Option<Vec<u8>> {
        let string = |units: Vec<u8>| [vec![units.len() as u8 + 2, 3], units].concat();
        match (kind, index) {
            (1, _) => Some(DEVICE.into()),
            (2, _) => Some(self.configuration()),
            // The list of languages has only US English.
            (3, 0) => Some(string(vec![0x09, 0x04])),
            (3, 1) => Some(string(
                HARDWARE_ADDRESS.bytes().flat_map(|it| [it, 0]).collect(),
            )),
            _ => None,
        }
    }

    /// The transfer that brings the host `packet`.
    pub fn pack(self, packet: &[u8]) -> Vec<u8> {
        if self != Self::Mbim {
            return packet.into();
        }
        let start = BLOCK_HEADER + BLOCK_TABLE;
        let length = packet.len() as u16;
        let header = words(&[BLOCK_HEADER, 0, start + length, BLOCK_HEADER]);
        let table = words(&[BLOCK_TABLE, 0, start, length, 0, 0]);
        [b"NCMH", &header[..], b"IPS\0", &table, packet].concat()
    }

    /// The packets in a transfer from the host.
    pub fn unpack(self, transfer: &[u8]) -> Vec<&[u8]> {
        if self != Self::Mbim {
            return vec![transfer];
        }
        let word = |at: usize| usize::from(u16::from_le_bytes([transfer[at], transfer[at + 1]]));
        let table = word(10);
        assert_eq!(&transfer[table..][..4], b"IPS\0", "not IP for session 0");
        let entries = (table + 8..).step_by(4);
        entries
            .take_while(|entry| word(*entry) != 0)
            .map(|entry| &transfer[word(entry)..][..word(entry + 2)])
            .collect()
    }

    fn configuration(self) -> Vec<u8> {
        // Diagnostics, then GNSS and the two AT ports.
        let mut parts = vec![interface(0, 0, 2, [0xff; 3]), bulk(1, 1)];
        for number in 1..=3 {
            parts.push(interface(number, 0, 3, [0xff, 0, 0]));
            parts.push(interrupt(2 * number + 1));
            parts.push(bulk(2 * number, number + 1));
        }
        let header = vec![5, 0x24, 0x00, 0x10, 0x01];
        let union = vec![5, 0x24, 0x06, 4, 5];
        parts.extend(match self {
            Self::Ecm => vec![
                interface(4, 0, 1, [0x02, 0x06, 0]),
                header,
                union,
                // Ethernet, with 1514-byte frames.
                vec![13, 0x24, 0x0f, 1, 0, 0, 0, 0, 0xea, 0x05, 0, 0, 0],
                interrupt(9),
                interface(5, 0, 0, [0x0a, 0, 0]),
                interface(5, 1, 2, [0x0a, 0, 0]),
            ],
            Self::Mbim => vec![
                interface(4, 0, 1, [0x02, 0x0e, 0]),
                header,
                union,
                // MBIM 1.0, with messages of 4096 bytes and packets of 2048; then an MTU of 1500.
                vec![12, 0x24, 0x1b, 0, 1, 0x00, 0x10, 16, 128, 0x00, 0x08, 0],
                vec![8, 0x24, 0x1c, 0, 1, 1, 0xdc, 0x05],
                interrupt(9),
                interface(5, 0, 0, [0x0a, 0, 2]),
                interface(5, 1, 2, [0x0a, 0, 2]),
            ],
            Self::Qmi => vec![interface(4, 0, 3, [0xff; 3]), interrupt(9)],
        });
        parts.push(bulk(8, 5));
        let body = parts.concat();
        let interfaces = if self == Self::Qmi { 5 } else { 6 };
        let [low, high] = (body.len() as u16 + 9).to_le_bytes();
        [vec![9, 2, low, high, interfaces, 1, 0, 0x80, 250], body].concat()
    }
}

/// Only blocks with 16-bit lengths, of up to 16 KiB each way, aligned to 4 bytes.
pub fn block_parameters() -> Vec<u8> {
    let each_way = [16384, 0, 4, 0, 4, 0];
    words(&[&[28, 1], &each_way[..], &each_way].concat())
}

fn words(values: &[u16]) -> Vec<u8> {
    values.iter().flat_map(|it| it.to_le_bytes()).collect()
}

const IN: u8 = 0x80;

fn interface(number: u8, setting: u8, endpoints: u8, class: [u8; 3]) -> Vec<u8> {
    [&[9, 4, number, setting, endpoints][..], &class, &[0]].concat()
}

fn interrupt(endpoint: u8) -> Vec<u8> {
    vec![7, 5, IN | endpoint, 3, 16, 0, 9]
}

fn bulk(inward: u8, out: u8) -> Vec<u8> {
    vec![7, 5, IN | inward, 2, 0, 2, 0, 7, 5, out, 2, 0, 2, 0]
}
