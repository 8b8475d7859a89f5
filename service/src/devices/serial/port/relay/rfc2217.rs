//! The server's half of the Telnet Com Port Control Option (RFC 2217), with no I/O.
//!
//! A command is first turned into an action on the port. Once that has been tried, the answer tells
//! how the port is, so a setting that was refused shows as the old value.

use comms_protocol::serial::{Buffers, Config, Handshake, Parity, Signals};

use super::telnet::{self, Command, DO, DONT, IAC, WILL, WONT};
use crate::devices::serial::inbox::Fault;

const BINARY: u8 = 0;
const ECHO: u8 = 1;
const SUPPRESS_GO_AHEAD: u8 = 3;
const COM_PORT: u8 = 44;

const SIGNATURE: u8 = 0;
const BAUD: u8 = 1;
const DATA_SIZE: u8 = 2;
const PARITY: u8 = 3;
const STOP_SIZE: u8 = 4;
const CONTROL: u8 = 5;
const LINE_STATE: u8 = 6;
const MODEM_STATE: u8 = 7;
const SUSPEND: u8 = 8;
const RESUME: u8 = 9;
const LINE_MASK: u8 = 10;
const MODEM_MASK: u8 = 11;
const PURGE: u8 = 12;
/// What the server adds to a command's number.
const ANSWER: u8 = 100;

/// In the order of their codes, from 1.
const PARITIES: [Parity; 5] = [
    Parity::None,
    Parity::Odd,
    Parity::Even,
    Parity::Mark,
    Parity::Space,
];

const XON_XOFF: Handshake = Handshake::OBEY_XOFF.union(Handshake::SEND_XOFF);
/// The values of `CONTROL` for outbound flow control or both directions, but for 1, which is none.
const OUTBOUND: [(u8, Handshake); 4] = [
    (3, Handshake::OBEY_CTS),
    (2, XON_XOFF),
    (17, Handshake::OBEY_DCD),
    (19, Handshake::OBEY_DSR),
];

/// Each line's bit in the modem state. The bit that says it changed is four places lower.
const MODEM_BITS: [(Signals, u8); 4] = [
    (Signals::CTS, 16),
    (Signals::DSR, 32),
    (Signals::RI, 64),
    (Signals::DCD, 128),
];

/// What a client wants done to the port.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Action {
    Configure(Config),
    Drive(Signals, bool),
    Break(bool),
    Purge(Buffers),
}

/// How the port is.
pub(super) struct PortState<'a> {
    pub config: &'a Config,
    /// None if the device has no modem lines.
    pub signals: Option<Signals>,
}

pub(super) struct Dialogue {
    /// The options that are on or asked for: ours by `WILL`, the client's by `DO`.
    agreed: Vec<(u8, u8)>,
    /// The client has taken up the option, so it can be sent notifications.
    active: bool,
    line_mask: u8,
    modem_mask: u8,
    /// What the client has set DTR and RTS to. A device with no lines shows these, or no client
    /// could open it.
    asked: Signals,
    pub breaking: bool,
    /// The client has asked for a pause in the data and the notifications.
    pub suspended: bool,
}

impl Dialogue {
    pub fn new(out: &mut Vec<u8>) -> Self {
        let agreed = vec![
            (WILL, BINARY),
            (DO, BINARY),
            (WILL, ECHO),
            (WILL, SUPPRESS_GO_AHEAD),
            (DO, COM_PORT),
        ];
        out.extend(
            agreed
                .iter()
                .flat_map(|&(verb, option)| [IAC, verb, option]),
        );
        let asked = Signals::DTR | Signals::RTS;
        Self {
            agreed,
            active: false,
            line_mask: 0,
            modem_mask: 255,
            asked,
            breaking: false,
            suspended: false,
        }
    }

    pub fn action(&mut self, command: &Command, config: &Config) -> Option<Action> {
        let Command::Subnegotiate(parameters) = command else {
            return None;
        };
        let mut wanted = config.clone();
        match parameters[..] {
            [COM_PORT, BAUD, a, b, c, d] => wanted.baud = u32::from_be_bytes([a, b, c, d]),
            [COM_PORT, DATA_SIZE, bits] => wanted.data_bits = bits,
            [COM_PORT, PARITY, code @ 1..=5] => wanted.parity = PARITIES[usize::from(code - 1)],
            [COM_PORT, STOP_SIZE, bits] => wanted.stop_bits = bits,
            [COM_PORT, CONTROL, code @ (1..=3 | 17 | 19)] => {
                wanted.handshake = OUTBOUND
                    .iter()
                    .find(|pair| pair.0 == code)
                    .map_or(Handshake::empty(), |pair| pair.1);
            }
            [COM_PORT, CONTROL, code @ 14..=16] => {
                wanted.handshake.set(Handshake::SEND_XOFF, code == 15);
                wanted.handshake.set(
                    Handshake::FREE_RTS,
                    code != 16 && config.handshake.contains(Handshake::OBEY_CTS),
                );
            }
            [COM_PORT, CONTROL, code @ 5..=6] => {
                self.breaking = code == 5;
                return Some(Action::Break(self.breaking));
            }
            [COM_PORT, CONTROL, code @ (8 | 9 | 11 | 12)] => {
                let line = if code < 10 {
                    Signals::DTR
                } else {
                    Signals::RTS
                };
                let high = matches!(code, 8 | 11);
                self.asked.set(line, high);
                return Some(Action::Drive(line, high));
            }
            [COM_PORT, PURGE, code @ 1..=3] => {
                return Some(Action::Purge(Buffers::from_bits_truncate(code.into())));
            }
            [COM_PORT, code @ (SUSPEND | RESUME)] => self.suspended = code == SUSPEND,
            [COM_PORT, LINE_MASK, mask] => self.line_mask = mask,
            [COM_PORT, MODEM_MASK, mask] => self.modem_mask = mask,
            _ => {}
        }
        // Zero asks for the present value, and is no valid setting.
        (wanted != *config && wanted.validate().is_ok()).then_some(Action::Configure(wanted))
    }

    pub fn answer(&mut self, command: &Command, port: &PortState<'_>, out: &mut Vec<u8>) {
        let (code, value) = match command {
            Command::Negotiate(verb, option) => return self.negotiate(*verb, *option, port, out),
            Command::Subnegotiate(parameters) => match &parameters[..] {
                [COM_PORT, code, value @ ..] => (*code, value),
                _ => return,
            },
        };
        let config = port.config;
        let value = match (code, value) {
            (SIGNATURE, []) => concat!("comms ", env!("CARGO_PKG_VERSION")).into(),
            (BAUD, _) => config.baud.to_be_bytes().into(),
            (DATA_SIZE, _) => vec![config.data_bits],
            (PARITY, _) => (1..)
                .zip(PARITIES)
                .filter(|pair| pair.1 == config.parity)
                .map(|pair| pair.0)
                .collect(),
            (STOP_SIZE, _) => vec![config.stop_bits],
            (CONTROL, [asked]) => vec![self.control_state(*asked, port)],
            (LINE_STATE, _) => vec![0],
            (MODEM_STATE, _) => vec![modem_state(port, Signals::empty()) & self.modem_mask],
            (LINE_MASK | MODEM_MASK | PURGE, [echo]) => vec![*echo],
            _ => return,
        };
        telnet::put_subnegotiation(COM_PORT, ANSWER + code, &value, out);
    }

    fn control_state(&self, asked: u8, port: &PortState<'_>) -> u8 {
        let handshake = port.config.handshake;
        let signals = port.signals.unwrap_or(self.asked);
        match asked {
            4..=6 => 6 - u8::from(self.breaking),
            7..=9 => 9 - u8::from(signals.contains(Signals::DTR)),
            10..=12 => 12 - u8::from(signals.contains(Signals::RTS)),
            13..=16 | 18 if handshake.contains(Handshake::SEND_XOFF) => 15,
            13..=16 | 18
                if handshake.contains(Handshake::OBEY_CTS)
                    && !handshake.contains(Handshake::FREE_RTS) =>
            {
                16
            }
            13..=16 | 18 => 14,
            _ => OUTBOUND
                .iter()
                .find(|pair| handshake.intersects(pair.1 - Handshake::SEND_XOFF))
                .map_or(1, |pair| pair.0),
        }
    }

    /// Answers only what changes an option's state, since answering an answer would never end.
    fn negotiate(&mut self, verb: u8, option: u8, port: &PortState<'_>, out: &mut Vec<u8>) {
        let (yes, no) = if matches!(verb, DO | DONT) {
            (WILL, WONT)
        } else {
            (DO, DONT)
        };
        let known = matches!(option, BINARY | SUPPRESS_GO_AHEAD | COM_PORT)
            || (yes, option) == (WILL, ECHO);
        let wanted = matches!(verb, DO | WILL);
        let was_on = self.agreed.contains(&(yes, option));
        self.agreed.retain(|&entry| entry != (yes, option));
        self.agreed
            .extend((wanted && known).then_some((yes, option)));
        if wanted != was_on {
            out.extend([IAC, if wanted && known { yes } else { no }, option]);
        }
        if option == COM_PORT && wanted && !std::mem::replace(&mut self.active, true) {
            telnet::put_subnegotiation(
                COM_PORT,
                ANSWER + MODEM_STATE,
                &[modem_state(port, Signals::empty())],
                out,
            );
        }
    }

    pub fn tell_signals(&self, port: &PortState<'_>, changed: Signals, out: &mut Vec<u8>) {
        let concerned: u8 = MODEM_BITS
            .iter()
            .filter(|pair| changed.contains(pair.0))
            .map(|pair| pair.1 | pair.1 >> 4)
            .sum();
        if self.active && concerned & self.modem_mask != 0 {
            telnet::put_subnegotiation(
                COM_PORT,
                ANSWER + MODEM_STATE,
                &[modem_state(port, changed) & self.modem_mask],
                out,
            );
        }
    }

    /// Tells of a fault, or with none of a break.
    pub fn tell_line(&self, fault: Option<Fault>, out: &mut Vec<u8>) {
        let state = match fault {
            Some(Fault::Overrun | Fault::Missed(_)) => 2,
            Some(Fault::Parity) => 4,
            Some(Fault::Framing) => 8,
            Some(Fault::Unplugged) => 0,
            None => 16,
        };
        if state & self.line_mask != 0 {
            telnet::put_subnegotiation(COM_PORT, ANSWER + LINE_STATE, &[state], out);
        }
    }
}

fn modem_state(port: &PortState<'_>, changed: Signals) -> u8 {
    let high = port.signals.unwrap_or_default();
    // For the ring indicator, only the end of a ring counts as a change.
    let changed = changed - (high & Signals::RI);
    let bits = |signals: Signals| {
        MODEM_BITS
            .iter()
            .filter(|pair| signals.contains(pair.0))
            .map(|pair| pair.1)
            .sum::<u8>()
    };
    bits(high) | bits(changed) >> 4
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// What a port that does all it is asked sends back for `input`.
    fn converse(mut input: &[u8]) -> Vec<u8> {
        let mut dialogue = Dialogue::new(&mut Vec::new());
        let mut decoder = telnet::Decoder::default();
        let mut config = Config::default();
        let mut out = Vec::new();
        while let Some(command) = decoder.decode(&mut input, &mut Vec::new()) {
            if let Some(Action::Configure(wanted)) = dialogue.action(&command, &config) {
                config = wanted;
            }
            dialogue.answer(
                &command,
                &PortState {
                    config: &config,
                    signals: None,
                },
                &mut out,
            );
        }
        out
    }

    #[test]
    fn answers_tell_how_the_port_is() {
        let cases: [(&[u8], &[u8]); 9] = [
            (&[BAUD, 0, 1, 0xc2, 0], &[101, 0, 1, 0xc2, 0]),
            (&[BAUD, 0, 0, 0, 0], &[101, 0, 0, 0x25, 0x80]),
            (&[DATA_SIZE, 9], &[102, 8]),
            (&[PARITY, 3], &[103, 3]),
            (&[STOP_SIZE, 3], &[104, 1]),
            (&[CONTROL, 2], &[105, 2]),
            (&[CONTROL, 9], &[105, 9]),
            (&[CONTROL, 10], &[105, 11]),
            (&[CONTROL, 18], &[105, 14]),
        ];
        let framed = |body: &[u8]| [&[IAC, 250, COM_PORT], body, &[IAC, 240]].concat();
        for (request, answer) in cases {
            assert_eq!(converse(&framed(request)), framed(answer), "{request:?}");
        }
    }

    #[test]
    fn an_answer_is_not_answered_and_unknown_options_are_refused() {
        assert_eq!(
            converse(&[IAC, DO, BINARY, IAC, WILL, BINARY, IAC, WONT, 31]),
            b""
        );
        assert_eq!(
            converse(&[IAC, WILL, 31, IAC, DO, 24, IAC, DONT, ECHO]),
            [IAC, DONT, 31, IAC, WONT, 24, IAC, WONT, ECHO]
        );
    }

    proptest! {
            #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2217), failure_persistence: None, ..ProptestConfig::default() })]

            #[test]
            fn any_command_gets_at_most_one_answer(code in 0..16u8, value in prop::collection::vec(prop_oneof![0..24u8, any::<u8>()], 0..6)) {
                let mut request = Vec::new();
                telnet::put_subnegotiation(COM_PORT, code, &value, &mut request);
                let answer = converse(&request);
    let mut decoder = telnet::Decoder::default();
    let mut rest = &answer[..];
    let mut data = Vec::new();
                if let Some(command) = decoder.decode(&mut rest, &mut data) {
                    prop_assert!(matches!(command, Command::Subnegotiate(body) if body[..2] == [COM_PORT, ANSWER + code]));
                }
                prop_assert!(rest.is_empty() && data.is_empty());
            }
        }
}
