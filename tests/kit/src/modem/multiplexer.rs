//! The modem's side of 3GPP TS 27.010, in the basic option, with frames of up to 127 bytes.
//!
//! It shares no code with the service's side. DLCI 1 is the data port and DLCI 2 the control port.

const FLAG: u8 = 0xf9;
/// Control fields, with the poll or final bit where they have one.
const SABM: u8 = 0x3f;
const UA: u8 = 0x73;
const DISC: u8 = 0x53;
const UIH: u8 = 0xef;
/// Commands on DLCI 0, and the bit that a response to one lacks.
const CLOSE_DOWN: u8 = 0xc3;
const MODEM_STATUS: u8 = 0xe3;
const IS_COMMAND: u8 = 0x02;
const DTR: u8 = 0x04;
/// The standard's default, which is within what any host agrees to.
const FRAME_SIZE: usize = 31;

pub enum Received {
    Data(usize, Vec<u8>),
    /// A frame to send back.
    Reply(Vec<u8>),
    DtrDropped(usize),
    CloseDown,
}

#[derive(Default)]
pub struct Multiplexer {
    input: Vec<u8>,
}

impl Multiplexer {
    /// A port's output, as frames.
    pub fn wrap(port: usize, bytes: &[u8]) -> Vec<u8> {
        let address = (port as u8 + 1) << 2 | 1;
        let frames = bytes.chunks(FRAME_SIZE).map(|it| frame(address, UIH, it));
        frames.collect::<Vec<_>>().concat()
    }

    pub fn receive(&mut self, bytes: &[u8]) -> Vec<Received> {
        self.input.extend(bytes);
        let mut received = Vec::new();
        while let [first, address, control, length, ..] = self.input[..] {
            if first != FLAG || address == FLAG {
                self.input.remove(0);
                continue;
            }
            let end = 4 + usize::from(length >> 1);
            let Some(check) = self.input.get(end) else {
                break;
            };
            if *check == checksum(&[address, control, length]) {
                interpret(address, control, &self.input[4..end], &mut received);
            }
            self.input.drain(..=end);
        }
        received
    }
}

fn interpret(address: u8, control: u8, payload: &[u8], received: &mut Vec<Received>) {
    let port_of = |address: u8| usize::from(address >> 2) - 1;
    match (control, address >> 2, payload) {
        (SABM, ..) => received.push(Received::Reply(frame(address, UA, &[]))),
        (DISC, 0, _) | (UIH, 0, [CLOSE_DOWN, ..]) => received.push(Received::CloseDown),
        (UIH, 0, [MODEM_STATUS, length, channel, signals]) => {
            let response = [MODEM_STATUS & !IS_COMMAND, *length, *channel, *signals];
            received.push(Received::Reply(frame(1, UIH, &response)));
            if signals & DTR == 0 {
                received.push(Received::DtrDropped(port_of(*channel)));
            }
        }
        (UIH, 1 | 2, _) => received.push(Received::Data(port_of(address), payload.to_vec())),
        _ => {}
    }
}

fn frame(address: u8, control: u8, payload: &[u8]) -> Vec<u8> {
    let header = [address, control, (payload.len() as u8) << 1 | 1];
    [&[FLAG][..], &header, payload, &[checksum(&header), FLAG]].concat()
}

/// CRC-8 with the polynomial 0x07, of the bytes with their bits reversed.
fn checksum(header: &[u8]) -> u8 {
    let mut crc = 0xff_u8;
    for byte in header {
        crc ^= byte.reverse_bits();
        for _ in 0..8 {
            crc = crc << 1 ^ if crc & 0x80 == 0 { 0 } else { 0x07 };
        }
    }
    !crc.reverse_bits()
}
