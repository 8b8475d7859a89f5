//! The frames of the basic option (3GPP TS 27.010, 5.2).

const FLAG: u8 = 0xf9;
/// In an address or a length: this is its last byte.
pub const EXTENSION: u8 = 0x01;
/// In an address or a message's type: it is a command of the side that started the multiplexer.
pub const COMMAND: u8 = 0x02;
const POLL_OR_FINAL: u8 = 0x10;
/// We ask for frames of 127 bytes. A longer one is taken too, up to the size of a PPP frame, so
/// that a damaged length holds up only that much of what follows.
const LONGEST_PAYLOAD: usize = 1600;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// SABM: opens a channel.
    Open = 0x2f,
    /// UA: agrees to `Open` or `Close`.
    Acknowledge = 0x63,
    /// DM: the channel is not open.
    Refuse = 0x0f,
    /// DISC: closes a channel.
    Close = 0x43,
    /// UIH: data, with a check of the header only.
    Data = 0xef,
    /// UI: data, with a check of all of it.
    CheckedData = 0x03,
}

impl Kind {
    fn of(control: u8) -> Option<Self> {
        use Kind::*;
        [Open, Acknowledge, Refuse, Close, Data, CheckedData]
            .into_iter()
            .find(|kind| *kind as u8 == control & !POLL_OR_FINAL)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// The channel. 0 is the multiplexer's own.
    pub dlci: u8,
    pub kind: Kind,
    pub payload: Vec<u8>,
}

/// Appends a frame from the host. Its payload has at most 127 bytes.
pub fn emit(out: &mut Vec<u8>, dlci: u8, kind: Kind, payload: &[u8]) {
    let is_response = matches!(kind, Kind::Acknowledge | Kind::Refuse);
    let command = if is_response { 0 } else { COMMAND };
    let poll = if kind == Kind::Data { 0 } else { POLL_OR_FINAL };
    let header = [
        dlci << 2 | command | EXTENSION,
        kind as u8 | poll,
        (payload.len() as u8) << 1 | EXTENSION,
    ];
    out.push(FLAG);
    out.extend(header);
    out.extend(payload);
    out.extend([checksum(&header), FLAG]);
}

/// Removes the next valid frame from `input`, and whatever noise comes before it.
pub fn take(input: &mut Vec<u8>) -> Option<Frame> {
    let mut start = 0;
    let frame = loop {
        match parse(&input[start..]) {
            Parsed::Incomplete => break None,
            Parsed::Invalid => start += 1,
            Parsed::Frame(frame, length) => {
                // The closing flag stays, since it may open the next frame too.
                start += length - 1;
                break Some(frame);
            }
        }
    };
    input.drain(..start);
    frame
}

enum Parsed {
    Incomplete,
    /// No frame starts at the first byte.
    Invalid,
    /// With its length from flag to flag.
    Frame(Frame, usize),
}

fn parse(bytes: &[u8]) -> Parsed {
    let (address, control, low, high) = match *bytes {
        [FLAG, address, control, low, high, ..] => (address, control, low, high),
        [] | [FLAG, ..] => return Parsed::Incomplete,
        _ => return Parsed::Invalid,
    };
    let mut header_end = 4;
    let mut length = usize::from(low >> 1);
    if low & EXTENSION == 0 {
        header_end += 1;
        length |= usize::from(high) << 7;
    }
    let Some(kind) = Kind::of(control) else {
        return Parsed::Invalid;
    };
    if address == FLAG || address & EXTENSION == 0 || length > LONGEST_PAYLOAD {
        return Parsed::Invalid;
    }
    let payload_end = header_end + length;
    let Some(trailer) = bytes.get(payload_end..payload_end + 2) else {
        return Parsed::Incomplete;
    };
    let checked = match kind {
        Kind::CheckedData => &bytes[1..payload_end],
        _ => &bytes[1..header_end],
    };
    if trailer != [checksum(checked), FLAG] {
        return Parsed::Invalid;
    }
    let frame = Frame {
        dlci: address >> 2,
        kind,
        payload: bytes[header_end..payload_end].to_vec(),
    };
    Parsed::Frame(frame, payload_end + 2)
}

/// The CRC with the polynomial x⁸ + x² + x + 1, lowest bit first.
fn checksum(bytes: &[u8]) -> u8 {
    const REVERSED_POLYNOMIAL: u8 = 0xe0;
    let mut remainder = 0xff;
    for byte in bytes {
        remainder ^= byte;
        for _ in 0..8 {
            let carries = remainder & 1 == 1;
            remainder >>= 1;
            if carries {
                remainder ^= REVERSED_POLYNOMIAL;
            }
        }
    }
    !remainder
}
