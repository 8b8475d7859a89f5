//! Modbus frames: their checksum, their lengths, and their form on TCP.
//!
//! An RTU frame is a unit, a function code, data and a CRC. On the wire only a silence ends one,
//! but USB adapters, pseudo-terminals and TCP do not keep silences. So a frame's end is worked out
//! from its function code, and a pause is needed only for the codes that are not known here.

/// The unit that addresses every device. None of them answers.
pub const BROADCAST: u8 = 0;
pub const MAX_FRAME: usize = 256;
const CRC_LEN: usize = 2;
/// A unit, a function code and a CRC.
const MIN_FRAME: usize = 4;
/// Set in the function code of an answer that reports an exception.
const EXCEPTION: u8 = 0x80;
/// The exception "gateway target device failed to respond".
const TARGET_FAILED: u8 = 0x0b;
/// A TCP frame starts with a transaction id, a protocol id of 0 and a length, of two bytes each.
const TCP_HEADER_LEN: usize = 6;

const READ_COILS: u8 = 1;
const READ_DISCRETE_INPUTS: u8 = 2;
const READ_HOLDING_REGISTERS: u8 = 3;
const READ_INPUT_REGISTERS: u8 = 4;
const WRITE_COIL: u8 = 5;
const WRITE_REGISTER: u8 = 6;
const READ_EXCEPTION_STATUS: u8 = 7;
const GET_EVENT_COUNTER: u8 = 11;
const GET_EVENT_LOG: u8 = 12;
const WRITE_COILS: u8 = 15;
const WRITE_REGISTERS: u8 = 16;
const REPORT_SERVER_ID: u8 = 17;
const READ_FILE_RECORD: u8 = 20;
const WRITE_FILE_RECORD: u8 = 21;
const MASK_WRITE_REGISTER: u8 = 22;
const READ_WRITE_REGISTERS: u8 = 23;
const READ_FIFO_QUEUE: u8 = 24;

/// What lies at the start of some bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scan {
    /// A frame of this length.
    Frame(usize),
    /// The start of one.
    Incomplete,
    /// As many bytes as the frame should have, with a wrong checksum.
    Damaged,
    /// Something else.
    Other,
}

/// How long the frames of one function are.
enum Length {
    Fixed(usize),
    /// The byte at this index counts the bytes between it and the CRC.
    CountedAt(usize),
    Unknown,
}

fn request_length(function: u8) -> Length {
    match function {
        READ_COILS..=WRITE_REGISTER => Length::Fixed(8),
        READ_EXCEPTION_STATUS | GET_EVENT_COUNTER | GET_EVENT_LOG | REPORT_SERVER_ID => {
            Length::Fixed(4)
        }
        WRITE_COILS | WRITE_REGISTERS => Length::CountedAt(6),
        READ_FILE_RECORD | WRITE_FILE_RECORD => Length::CountedAt(2),
        MASK_WRITE_REGISTER => Length::Fixed(10),
        READ_WRITE_REGISTERS => Length::CountedAt(10),
        READ_FIFO_QUEUE => Length::Fixed(6),
        _ => Length::Unknown,
    }
}

fn answer_length(function: u8) -> Length {
    match function {
        READ_COILS..=READ_INPUT_REGISTERS | READ_WRITE_REGISTERS => Length::CountedAt(2),
        GET_EVENT_LOG | REPORT_SERVER_ID | READ_FILE_RECORD | WRITE_FILE_RECORD => {
            Length::CountedAt(2)
        }
        WRITE_COIL | WRITE_REGISTER | WRITE_COILS | WRITE_REGISTERS | GET_EVENT_COUNTER => {
            Length::Fixed(8)
        }
        READ_EXCEPTION_STATUS | EXCEPTION.. => Length::Fixed(5),
        MASK_WRITE_REGISTER => Length::Fixed(10),
        // Its count has two bytes, of which the first is always 0.
        READ_FIFO_QUEUE => Length::CountedAt(3),
        _ => Length::Unknown,
    }
}

fn crc(bytes: &[u8]) -> [u8; CRC_LEN] {
    const POLYNOMIAL: u16 = 0xa001;
    let mut crc = u16::MAX;
    for &byte in bytes {
        crc ^= u16::from(byte);
        for _ in 0..u8::BITS {
            crc = if crc & 1 == 1 {
                (crc >> 1) ^ POLYNOMIAL
            } else {
                crc >> 1
            };
        }
    }
    crc.to_le_bytes()
}

pub fn with_crc(body: &[u8]) -> Vec<u8> {
    [body, &crc(body)].concat()
}

/// Whether all of `bytes` make one frame.
pub fn is_frame(bytes: &[u8]) -> bool {
    (MIN_FRAME..=MAX_FRAME).contains(&bytes.len())
        && bytes.ends_with(&crc(&bytes[..bytes.len() - CRC_LEN]))
}

/// `has_paused` says that nothing has followed `bytes` for a while.
fn scan(bytes: &[u8], length: Length, has_paused: bool) -> Scan {
    let len = match length {
        Length::Fixed(len) => len,
        Length::CountedAt(index) => match bytes.get(index) {
            Some(&count) => index + 1 + usize::from(count) + CRC_LEN,
            None => return Scan::Incomplete,
        },
        Length::Unknown if has_paused && is_frame(bytes) => bytes.len(),
        Length::Unknown if bytes.len() > MAX_FRAME => return Scan::Other,
        Length::Unknown => return Scan::Incomplete,
    };
    match bytes.get(..len) {
        _ if len > MAX_FRAME => Scan::Other,
        Some(frame) if is_frame(frame) => Scan::Frame(len),
        Some(_) => Scan::Damaged,
        None => Scan::Incomplete,
    }
}

/// Looks for a request.
pub fn scan_request(bytes: &[u8], has_paused: bool) -> Scan {
    match bytes {
        [_unit, function, ..] => scan(bytes, request_length(*function), has_paused),
        _ => Scan::Incomplete,
    }
}

/// Looks for an answer from the unit that `request` addresses, to its function.
pub fn scan_answer(request: &[u8], bytes: &[u8], has_paused: bool) -> Scan {
    match *bytes {
        [unit] if unit == request[0] => Scan::Incomplete,
        [unit, function, ..]
            if unit == request[0] && function & !EXCEPTION == request[1] & !EXCEPTION =>
        {
            scan(bytes, answer_length(function), has_paused)
        }
        _ => Scan::Other,
    }
}

/// Whether an answer has the size or the address that the standard gives an answer to `request`.
/// Some devices have wider registers, so one that does not is still passed on unless there is
/// doubt.
pub fn fits(request: &[u8], answer: &[u8]) -> bool {
    let [_, _, _, _, high, low, ..] = *request else {
        return true;
    };
    let quantity = usize::from(u16::from_be_bytes([high, low]));
    let count = usize::from(answer[2]);
    match answer[1] {
        READ_COILS | READ_DISCRETE_INPUTS => count == quantity.div_ceil(8),
        READ_HOLDING_REGISTERS | READ_INPUT_REGISTERS | READ_WRITE_REGISTERS => {
            count == quantity * 2
        }
        WRITE_COIL | WRITE_REGISTER | WRITE_COILS | WRITE_REGISTERS => answer[..6] == request[..6],
        _ => true,
    }
}

/// Whether a device may answer `request` with an exact copy, which then looks just like an echo.
pub fn may_answer_with_copy(request: &[u8]) -> bool {
    match request[1] {
        WRITE_COIL | WRITE_REGISTER | WRITE_FILE_RECORD | MASK_WRITE_REGISTER => true,
        function => matches!(answer_length(function), Length::Unknown),
    }
}

/// Looks for a Modbus TCP frame.
pub fn scan_tcp(bytes: &[u8]) -> Scan {
    let Some(&[_, _, protocol_high, protocol_low, high, low]) =
        bytes.first_chunk::<TCP_HEADER_LEN>()
    else {
        return Scan::Incomplete;
    };
    let body_len = usize::from(u16::from_be_bytes([high, low]));
    if [protocol_high, protocol_low] != [0, 0]
        || !(MIN_FRAME..=MAX_FRAME).contains(&(body_len + CRC_LEN))
    {
        Scan::Other
    } else if bytes.len() < TCP_HEADER_LEN + body_len {
        Scan::Incomplete
    } else {
        Scan::Frame(TCP_HEADER_LEN + body_len)
    }
}

/// The transaction id of a TCP frame, and the frame in RTU's form.
pub fn from_tcp(frame: &[u8]) -> (u16, Vec<u8>) {
    let transaction = u16::from_be_bytes([frame[0], frame[1]]);
    (transaction, with_crc(&frame[TCP_HEADER_LEN..]))
}

pub fn to_tcp(transaction: u16, frame: &[u8]) -> Vec<u8> {
    let body = &frame[..frame.len() - CRC_LEN];
    let len = body.len() as u16;
    [
        &transaction.to_be_bytes()[..],
        &[0, 0],
        &len.to_be_bytes(),
        body,
    ]
    .concat()
}

/// What a gateway answers when the device has not.
pub fn target_failed(request: &[u8]) -> Vec<u8> {
    with_crc(&[request[0], request[1] | EXCEPTION, TARGET_FAILED])
}
