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

// The values of `CONTROL`. Each group starts with the request to report its state.
const FLOW_NONE: u8 = 1;
const FLOW_XON_XOFF: u8 = 2;
const FLOW_HARDWARE: u8 = 3;
const ASK_BREAK: u8 = 4;
const BREAK_ON: u8 = 5;
const BREAK_OFF: u8 = 6;
const ASK_DTR: u8 = 7;
const DTR_ON: u8 = 8;
const DTR_OFF: u8 = 9;
const ASK_RTS: u8 = 10;
const RTS_ON: u8 = 11;
const RTS_OFF: u8 = 12;
const ASK_INBOUND: u8 = 13;
const INBOUND_NONE: u8 = 14;
const INBOUND_XON_XOFF: u8 = 15;
const INBOUND_HARDWARE: u8 = 16;
const FLOW_DCD: u8 = 17;
const INBOUND_DTR: u8 = 18;
const FLOW_DSR: u8 = 19;

// The values of `PURGE`, which are also the bits of `Buffers`.
const PURGE_RECEIVE: u8 = 1;
const PURGE_TRANSMIT: u8 = 2;
const PURGE_BOTH: u8 = 3;

// The bits of the line state.
const OVERRUN: u8 = 2;
const PARITY_ERROR: u8 = 4;
const FRAMING_ERROR: u8 = 8;
const BREAK_DETECTED: u8 = 16;

/// In the order of their codes, from 1.
const PARITIES: [Parity; 5] = [
    Parity::None,
    Parity::Odd,
    Parity::Even,
    Parity::Mark,
    Parity::Space,
];

const XON_XOFF: Handshake = Handshake::OBEY_XOFF.union(Handshake::SEND_XOFF);
/// The values of `CONTROL` for outbound flow control, or for both directions.
const OUTBOUND: [(u8, Handshake); 4] = [
    (FLOW_HARDWARE, Handshake::OBEY_CTS),
    (FLOW_XON_XOFF, XON_XOFF),
    (FLOW_DCD, Handshake::OBEY_DCD),
    (FLOW_DSR, Handshake::OBEY_DSR),
];

/// The bit that says that a line has changed is this many places below the line's own.
const CHANGE_SHIFT: u8 = 4;
/// Each line's bit in the modem state.
const MODEM_BITS: [(Signals, u8); 4] = [
    (Signals::CTS, 16),
    (Signals::DSR, 32),
    (Signals::RI, 64),
    (Signals::DCD, 128),
];

/// What a client wants done to the port.
#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    Configure(Config),
    Drive(Signals, bool),
    Break(bool),
    /// Telnet's own break, whose length is the server's choice.
    TimedBreak,
    Purge(Buffers),
}

/// How the port is.
pub struct PortState<'a> {
    pub config: &'a Config,
    /// None if the device has no modem lines.
    pub signals: Option<Signals>,
}

pub struct Dialogue {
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
            modem_mask: u8::MAX,
            asked,
            breaking: false,
            suspended: false,
        }
    }

    pub fn action(&mut self, command: &Command, config: &Config) -> Option<Action> {
        let parameters = match command {
            Command::Subnegotiate(parameters) => parameters,
            Command::Break => return Some(Action::TimedBreak),
            Command::Negotiate(..) => return None,
        };
        let mut wanted = config.clone();
        match parameters[..] {
            [COM_PORT, BAUD, a, b, c, d] => wanted.baud = u32::from_be_bytes([a, b, c, d]),
            [COM_PORT, DATA_SIZE, bits] => wanted.data_bits = bits,
            [COM_PORT, PARITY, code @ 1..=5] => wanted.parity = PARITIES[usize::from(code - 1)],
            [COM_PORT, STOP_SIZE, bits] => wanted.stop_bits = bits,
            [COM_PORT, CONTROL, FLOW_NONE] => wanted.handshake = Handshake::empty(),
            [
                COM_PORT,
                CONTROL,
                code @ (FLOW_XON_XOFF | FLOW_HARDWARE | FLOW_DCD | FLOW_DSR),
            ] => {
                let (_, handshake) = OUTBOUND.iter().find(|(known, _)| *known == code)?;
                wanted.handshake = *handshake;
            }
            [COM_PORT, CONTROL, code @ INBOUND_NONE..=INBOUND_HARDWARE] => {
                let frees_rts =
                    code != INBOUND_HARDWARE && config.handshake.contains(Handshake::OBEY_CTS);
                wanted
                    .handshake
                    .set(Handshake::SEND_XOFF, code == INBOUND_XON_XOFF);
                wanted.handshake.set(Handshake::FREE_RTS, frees_rts);
            }
            [COM_PORT, CONTROL, code @ (BREAK_ON | BREAK_OFF)] => {
                self.breaking = code == BREAK_ON;
                return Some(Action::Break(self.breaking));
            }
            [COM_PORT, CONTROL, code @ (DTR_ON | DTR_OFF)] => {
                return Some(self.drive(Signals::DTR, code == DTR_ON));
            }
            [COM_PORT, CONTROL, code @ (RTS_ON | RTS_OFF)] => {
                return Some(self.drive(Signals::RTS, code == RTS_ON));
            }
            [COM_PORT, PURGE, code @ PURGE_RECEIVE..=PURGE_BOTH] => {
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

    fn drive(&mut self, line: Signals, high: bool) -> Action {
        self.asked.set(line, high);
        Action::Drive(line, high)
    }

    pub fn answer(&mut self, command: &Command, port: &PortState<'_>, out: &mut Vec<u8>) {
        let (code, value) = match command {
            Command::Negotiate(verb, option) => return self.negotiate(*verb, *option, port, out),
            Command::Break => return,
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
                .filter(|(_, parity)| *parity == config.parity)
                .map(|(code, _)| code)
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
        let throttles_by_rts =
            handshake.contains(Handshake::OBEY_CTS) && !handshake.contains(Handshake::FREE_RTS);
        match asked {
            ASK_BREAK..=BREAK_OFF if self.breaking => BREAK_ON,
            ASK_BREAK..=BREAK_OFF => BREAK_OFF,
            ASK_DTR..=DTR_OFF if signals.contains(Signals::DTR) => DTR_ON,
            ASK_DTR..=DTR_OFF => DTR_OFF,
            ASK_RTS..=RTS_OFF if signals.contains(Signals::RTS) => RTS_ON,
            ASK_RTS..=RTS_OFF => RTS_OFF,
            ASK_INBOUND..=INBOUND_HARDWARE | INBOUND_DTR => {
                if handshake.contains(Handshake::SEND_XOFF) {
                    INBOUND_XON_XOFF
                } else if throttles_by_rts {
                    INBOUND_HARDWARE
                } else {
                    INBOUND_NONE
                }
            }
            _ => OUTBOUND
                .iter()
                .find(|(_, bits)| handshake.intersects(*bits - Handshake::SEND_XOFF))
                .map_or(FLOW_NONE, |(code, _)| *code),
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
        if wanted && known {
            self.agreed.push((yes, option));
        }
        if wanted != was_on {
            out.extend([IAC, if wanted && known { yes } else { no }, option]);
        }
        if option == COM_PORT && wanted && !self.active {
            self.active = true;
            telnet::put_subnegotiation(
                COM_PORT,
                ANSWER + MODEM_STATE,
                &[modem_state(port, Signals::empty())],
                out,
            );
        }
    }

    pub fn tell_signals(&self, port: &PortState<'_>, changed: Signals, out: &mut Vec<u8>) {
        let concerned = modem_bits(changed) | modem_bits(changed) >> CHANGE_SHIFT;
        if self.active && concerned & self.modem_mask != 0 {
            telnet::put_subnegotiation(
                COM_PORT,
                ANSWER + MODEM_STATE,
                &[modem_state(port, changed) & self.modem_mask],
                out,
            );
        }
    }

    /// Tells of a fault on the line, if the client has asked to hear of that kind.
    pub fn tell_fault(&self, fault: Fault, out: &mut Vec<u8>) {
        let state = match fault {
            Fault::Overrun | Fault::Missed(_) => OVERRUN,
            Fault::Parity => PARITY_ERROR,
            Fault::Framing => FRAMING_ERROR,
            Fault::Unplugged => return,
        };
        self.tell_line(state, out);
    }

    pub fn tell_break(&self, out: &mut Vec<u8>) {
        self.tell_line(BREAK_DETECTED, out);
    }

    fn tell_line(&self, state: u8, out: &mut Vec<u8>) {
        if state & self.line_mask != 0 {
            telnet::put_subnegotiation(COM_PORT, ANSWER + LINE_STATE, &[state], out);
        }
    }
}

fn modem_state(port: &PortState<'_>, changed: Signals) -> u8 {
    let high = port.signals.unwrap_or_default();
    // For the ring indicator, only the end of a ring counts as a change.
    let changed = changed - (high & Signals::RI);
    modem_bits(high) | modem_bits(changed) >> CHANGE_SHIFT
}

fn modem_bits(signals: Signals) -> u8 {
    MODEM_BITS
        .iter()
        .filter(|(line, _)| signals.contains(*line))
        .map(|(_, bit)| bit)
        .sum()
}

/// Whether `command` asks for the output that is waiting to be dropped.
pub fn purges_output(command: &Command) -> bool {
    match command {
        Command::Subnegotiate(parameters) => matches!(
            parameters[..],
            [COM_PORT, PURGE, PURGE_TRANSMIT | PURGE_BOTH]
        ),
        _ => false,
    }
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

    fn check_answer(code: u8, value: &[u8]) {
        let mut request = Vec::new();
        telnet::put_subnegotiation(COM_PORT, code, value, &mut request);
        let answer = converse(&request);
        let mut rest = &answer[..];
        let mut data = Vec::new();
        if let Some(command) = telnet::Decoder::default().decode(&mut rest, &mut data) {
            let Command::Subnegotiate(body) = command else {
                panic!("{command:?} is no answer")
            };
            assert_eq!(body[..2], [COM_PORT, ANSWER + code]);
        }
        assert!(rest.is_empty());
        assert!(data.is_empty());
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(2217),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_command_gets_at_most_one_answer(
            code in 0..16u8,
            value in prop::collection::vec(prop_oneof![0..24u8, any::<u8>()], 0..6),
        ) {
            check_answer(code, &value);
        }
    }
}
