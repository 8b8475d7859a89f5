//! The multiplexer of 3GPP TS 27.010, which gives a modem on one UART several ports.
//!
//! A [`Multiplexer`] is the host's side, in the basic option, and does no I/O and no waiting. Give
//! it what the UART receives with [`receive`](Multiplexer::receive). After any call, write what
//! [`take_output`](Multiplexer::take_output) gives.

mod frame;
#[cfg(test)]
mod tests;

use self::frame::{COMMAND, EXTENSION, Frame, Kind};

/// The channel on which the two multiplexers talk to each other.
pub const CONTROL_DLCI: u8 = 0;
/// That channel and two more.
const CHANNELS: usize = 3;
/// The most that is kept for a channel that the modem has stopped. Only commands are sent then,
/// since pppd is made to wait.
const MOST_HELD: usize = 16 * 1024;

/// The types of messages on the control channel (5.4.6.3), as responses.
const MODEM_STATUS: u8 = 0xe1;
const CLOSE_DOWN: u8 = 0xc1;
const TEST: u8 = 0x21;
const FLOW_ON: u8 = 0xa1;
const FLOW_OFF: u8 = 0x61;
const NOT_SUPPORTED: u8 = 0x11;

/// The signals of a modem status message.
const STOP_SENDING: u8 = 0x02;
const DTR: u8 = 0x04;
const RTS: u8 = 0x08;
const DCD: u8 = 0x80;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ChannelState {
    #[default]
    Unopened,
    Open,
    /// The modem has refused or closed it.
    Closed,
}

#[derive(Default)]
struct Channel {
    state: ChannelState,
    /// As the modem last reported them.
    signals: u8,
    held: Vec<u8>,
}

pub struct Multiplexer {
    /// The most payload in one frame, as `+CMUX` agreed.
    frame_size: usize,
    channels: [Channel; CHANNELS],
    /// The modem has stopped every channel.
    flow_off: bool,
    input: Vec<u8>,
    output: Vec<u8>,
}

impl Multiplexer {
    pub fn new(frame_size: usize) -> Self {
        Self {
            frame_size,
            channels: Default::default(),
            flow_off: false,
            input: Vec::new(),
            output: Vec::new(),
        }
    }

    /// What takes a modem back to plain commands, whoever started its multiplexer. Modems differ in
    /// which of the two frames they act on.
    pub fn close_down() -> Vec<u8> {
        let mut ending = Self::new(0);
        ending.send_message(CLOSE_DOWN | COMMAND, &[]);
        frame::emit(&mut ending.output, CONTROL_DLCI, Kind::Close, &[]);
        ending.output
    }

    /// Asks for a channel. Ask again if its [`state`](Self::state) does not change.
    pub fn open(&mut self, dlci: u8) {
        frame::emit(&mut self.output, dlci, Kind::Open, &[]);
    }

    pub fn state(&self, dlci: u8) -> ChannelState {
        self.channels[usize::from(dlci)].state
    }

    /// Many modems pass nothing on a channel until its signals have been sent once.
    pub fn set_dtr(&mut self, dlci: u8, raised: bool) {
        let signals = if raised { RTS | DTR } else { RTS };
        let address = dlci << 2 | COMMAND | EXTENSION;
        self.send_message(MODEM_STATUS | COMMAND, &[address, signals | EXTENSION]);
    }

    pub fn has_carrier(&self, dlci: u8) -> bool {
        self.channels[usize::from(dlci)].signals & DCD != 0
    }

    /// Whether the modem has asked us to send nothing on the channel for now.
    pub fn is_stopped(&self, dlci: u8) -> bool {
        self.flow_off || self.channels[usize::from(dlci)].signals & STOP_SENDING != 0
    }

    pub fn send(&mut self, dlci: u8, bytes: &[u8]) {
        if self.is_stopped(dlci) {
            let held = &mut self.channels[usize::from(dlci)].held;
            held.extend(bytes.iter().take(MOST_HELD - held.len()));
            return;
        }
        for payload in bytes.chunks(self.frame_size) {
            frame::emit(&mut self.output, dlci, Kind::Data, payload);
        }
    }

    /// Takes bytes from the UART, and gives the data in them with its channels.
    pub fn receive(&mut self, bytes: &[u8]) -> Vec<(u8, Vec<u8>)> {
        self.input.extend(bytes);
        let mut data = Vec::new();
        while let Some(Frame {
            dlci,
            kind,
            payload,
        }) = frame::take(&mut self.input)
        {
            let channel = self.channels.get_mut(usize::from(dlci));
            match (kind, channel) {
                (Kind::Open, _) | (Kind::Close, None) => {
                    frame::emit(&mut self.output, dlci, Kind::Refuse, &[]);
                }
                (_, None) => {}
                (Kind::Acknowledge, Some(channel)) => {
                    if channel.state == ChannelState::Unopened {
                        channel.state = ChannelState::Open;
                    }
                }
                (Kind::Refuse, Some(_)) => self.closed(dlci),
                (Kind::Close, Some(_)) => {
                    frame::emit(&mut self.output, dlci, Kind::Acknowledge, &[]);
                    self.closed(dlci);
                }
                (Kind::Data | Kind::CheckedData, Some(_)) => match dlci {
                    CONTROL_DLCI => self.receive_messages(&payload),
                    _ => data.push((dlci, payload)),
                },
            }
        }
        data
    }

    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    /// The end of the control channel is the end of them all.
    fn closed(&mut self, dlci: u8) {
        for (number, channel) in (0..).zip(&mut self.channels) {
            if dlci == number || dlci == CONTROL_DLCI {
                channel.state = ChannelState::Closed;
            }
        }
    }

    fn receive_messages(&mut self, mut messages: &[u8]) {
        while let [kind, length, rest @ ..] = messages
            && length & EXTENSION != 0
            && let Some((value, next)) = rest.split_at_checked(usize::from(length >> 1))
        {
            // Responses to our own messages tell us nothing.
            if kind & COMMAND != 0 {
                self.obey(kind & !COMMAND, value);
            }
            messages = next;
        }
    }

    fn obey(&mut self, kind: u8, value: &[u8]) {
        match (kind, value) {
            (MODEM_STATUS, [address, signals, ..]) => {
                if let Some(channel) = self.channels.get_mut(usize::from(address >> 2)) {
                    channel.signals = *signals;
                }
            }
            (FLOW_ON, _) => self.flow_off = false,
            (FLOW_OFF, _) => self.flow_off = true,
            (CLOSE_DOWN, _) => self.closed(CONTROL_DLCI),
            (TEST, _) => {}
            _ => return self.send_message(NOT_SUPPORTED, &[kind | COMMAND]),
        }
        self.send_message(kind, value);
        for dlci in 0..CHANNELS as u8 {
            let held = std::mem::take(&mut self.channels[usize::from(dlci)].held);
            self.send(dlci, &held);
        }
    }

    fn send_message(&mut self, kind: u8, value: &[u8]) {
        /// What fits a frame with a length of one byte, after the message's own type and length.
        const LONGEST_VALUE: usize = 125;
        let value = &value[..value.len().min(LONGEST_VALUE)];
        let mut message = vec![kind, (value.len() as u8) << 1 | EXTENSION];
        message.extend(value);
        frame::emit(&mut self.output, CONTROL_DLCI, Kind::Data, &message);
    }
}
