//! Where a request or an answer ends, in each of the protocols that a bus can carry.

use std::time::Duration;

use comms_protocol::serial::{BusMode, BusProtocol};

use super::modbus::{self, Scan};

/// The longest request or answer of a protocol other than Modbus.
const MAX_MESSAGE: usize = 4096;
/// A USB adapter holds bytes back for up to 16 ms, so a shorter pause may be inside a frame.
const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
/// Modbus asks for 3.5 characters of 11 bits between frames. Four cover that with 10 bits too.
const SILENT_CHARACTERS: u32 = 4;
/// Above 19200 baud it asks for 1.75 ms instead.
const SHORTEST_SILENCE: Duration = Duration::from_millis(2);

/// A bus's protocol, at the line's present speed.
#[derive(Clone, Debug)]
pub struct Framing {
    pub mode: BusMode,
    /// How long one character takes on the line.
    pub character: Duration,
}

impl Framing {
    pub fn is_modbus(&self) -> bool {
        self.mode.protocol == BusProtocol::ModbusRtu
    }

    pub fn max_len(&self) -> usize {
        if self.is_modbus() {
            modbus::MAX_FRAME
        } else {
            MAX_MESSAGE
        }
    }

    pub fn time_of(&self, len: usize) -> Duration {
        self.character * len as u32
    }

    /// How long the line must be silent before a request.
    pub fn silence(&self) -> Duration {
        let standard = (self.character * SILENT_CHARACTERS).max(SHORTEST_SILENCE);
        standard.max(self.mode.gap.unwrap_or_default())
    }

    /// How long nothing must come for a message of unknown length to have ended.
    pub fn pause(&self) -> Duration {
        match self.mode.protocol {
            BusProtocol::QuietGap => self.silence(),
            _ => self.silence().max(SHORTEST_PAUSE),
        }
    }

    /// The device that a request is for. Other protocols' addresses are not known, so all their
    /// devices count as one.
    pub fn unit_of(&self, request: &[u8]) -> u8 {
        if self.is_modbus() { request[0] } else { 0 }
    }

    pub fn is_broadcast(&self, request: &[u8]) -> bool {
        self.is_modbus() && request[0] == modbus::BROADCAST
    }

    pub fn scan_request(&self, bytes: &[u8], has_paused: bool) -> Scan {
        match &self.mode.protocol {
            BusProtocol::ModbusRtu => match modbus::scan_request(bytes, has_paused) {
                // A vendor's own form of a standard function still ends with its CRC.
                Scan::Damaged if has_paused && modbus::is_frame(bytes) => Scan::Frame(bytes.len()),
                Scan::Damaged if !has_paused && bytes.len() <= modbus::MAX_FRAME => {
                    Scan::Incomplete
                }
                scan => scan,
            },
            BusProtocol::Terminator { request, .. } => scan_terminated(bytes, request),
            _ => scan_until_pause(bytes, has_paused),
        }
    }

    pub fn scan_answer(&self, request: &[u8], bytes: &[u8], has_paused: bool) -> Scan {
        match &self.mode.protocol {
            BusProtocol::ModbusRtu => modbus::scan_answer(request, bytes, has_paused),
            BusProtocol::Terminator { answer, .. } => scan_terminated(bytes, answer),
            _ => scan_until_pause(bytes, has_paused),
        }
    }
}

fn scan_terminated(bytes: &[u8], terminator: &[u8]) -> Scan {
    let allowed = &bytes[..bytes.len().min(MAX_MESSAGE)];
    match allowed
        .windows(terminator.len())
        .position(|window| window == terminator)
    {
        Some(start) => Scan::Frame(start + terminator.len()),
        None if bytes.len() < MAX_MESSAGE => Scan::Incomplete,
        None => Scan::Other,
    }
}

fn scan_until_pause(bytes: &[u8], has_paused: bool) -> Scan {
    if bytes.len() > MAX_MESSAGE {
        Scan::Other
    } else if has_paused {
        Scan::Frame(bytes.len())
    } else {
        Scan::Incomplete
    }
}
