//! Telnet framing (RFC 854 and 855), as far as RFC 2217 needs it.

pub const IAC: u8 = 255;
pub const DONT: u8 = 254;
pub const DO: u8 = 253;
pub const WONT: u8 = 252;
pub const WILL: u8 = 251;
const SB: u8 = 250;
const BRK: u8 = 243;
const SE: u8 = 240;

/// Longer subnegotiations are cut here. Only a signature can be this long.
const MAX_SUBNEGOTIATION: usize = 64;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Command {
    /// `WILL`, `WONT`, `DO` or `DONT`, and the option.
    Negotiate(u8, u8),
    /// The option and its parameters.
    Subnegotiate(Vec<u8>),
    Break,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Data,
    Escaped,
    Verb(u8),
    Inside,
    InsideEscaped,
}

#[derive(Debug, Default)]
pub struct Decoder {
    state: State,
    parameters: Vec<u8>,
}

impl Decoder {
    /// Moves data from `input` to `data` up to the next command, and returns that.
    pub fn decode(&mut self, input: &mut &[u8], data: &mut Vec<u8>) -> Option<Command> {
        while let Some(&byte) = input.split_off_first() {
            match (std::mem::take(&mut self.state), byte) {
                (State::Data, IAC) => self.state = State::Escaped,
                (State::Data, _) | (State::Escaped, IAC) => data.push(byte),
                (State::Escaped, WILL..=DONT) => self.state = State::Verb(byte),
                (State::Escaped, SB) => self.state = State::Inside,
                (State::Escaped, BRK) => return Some(Command::Break),
                // The other commands are for terminals, and mean nothing to a port.
                (State::Escaped, _) => {}
                (State::Verb(verb), option) => return Some(Command::Negotiate(verb, option)),
                (State::Inside, IAC) => self.state = State::InsideEscaped,
                (State::Inside, _) | (State::InsideEscaped, IAC) => {
                    if self.parameters.len() < MAX_SUBNEGOTIATION {
                        self.parameters.push(byte);
                    }
                    self.state = State::Inside;
                }
                (State::InsideEscaped, SE) => {
                    return Some(Command::Subnegotiate(std::mem::take(&mut self.parameters)));
                }
                (State::InsideEscaped, _) => self.parameters.clear(),
            }
        }
        None
    }
}

pub fn put_data(data: &[u8], out: &mut Vec<u8>) {
    for run in data.split_inclusive(|&byte| byte == IAC) {
        out.extend_from_slice(run);
        if run.ends_with(&[IAC]) {
            out.push(IAC);
        }
    }
}

pub fn put_subnegotiation(option: u8, command: u8, value: &[u8], out: &mut Vec<u8>) {
    out.extend([IAC, SB, option, command]);
    put_data(value, out);
    out.extend([IAC, SE]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_and_commands_come_back_wherever_the_stream_is_cut() {
        let all_bytes: Vec<u8> = (0..=255).chain([255]).collect();
        let mut stream = vec![IAC, DO, 44, IAC, 241];
        put_data(&all_bytes, &mut stream);
        put_subnegotiation(44, 1, &[0, 0, IAC, SE], &mut stream);
        put_subnegotiation(44, 0, &[b'x'; 1000], &mut stream);
        for size in [1, 2, 3, 7, stream.len()] {
            let mut decoder = Decoder::default();
            let mut data = Vec::new();
            let mut commands = Vec::new();
            for mut part in stream.chunks(size) {
                commands.extend(std::iter::from_fn(|| decoder.decode(&mut part, &mut data)));
            }
            assert_eq!(data, all_bytes);
            assert_eq!(
                commands[..2],
                [
                    Command::Negotiate(DO, 44),
                    Command::Subnegotiate(vec![44, 1, 0, 0, IAC, SE])
                ]
            );
            let [Command::Subnegotiate(cut)] = &commands[2..] else {
                panic!("{commands:?}")
            };
            assert_eq!(cut.len(), MAX_SUBNEGOTIATION);
        }
    }
}
