//! Line settings.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::{ConfigParts, Handshake};
use crate::{Error, Result, choice, error, record};

/// The most terminator characters that a configuration holds.
pub const MAX_TERMINATORS: usize = 4;

/// The longest RS-485 delay that Linux takes, in milliseconds.
const MAX_RS485_DELAY_MS: u32 = 100;

choice! {
    /// The parity bit.
    #[derive(Default)]
    pub enum Parity {
        /// No parity bit.
        #[default]
        None = 0,
        /// The number of ones is even.
        Even = 1,
        /// The number of ones is odd.
        Odd = 2,
        /// Always one.
        Mark = 3,
        /// Always zero.
        Space = 4,
    }

    /// What becomes of a character with the wrong parity.
    #[derive(Default)]
    pub enum ParityErrors {
        /// It is dropped, and the read that reaches its place fails with `CommsParity`.
        #[default]
        Fail = 0,
        /// It is delivered as it arrived.
        Ignore = 1,
        /// The configuration's `parity_replacement` is delivered in its place.
        Replace = 2,
    }
}

record! {
    /// RS-485 mode: the driver turns the transmitter on, by RTS, only while it sends.
    #[derive(Copy, Default)]
    #[non_exhaustive]
    pub struct Rs485 {
        /// Whether the mode is on. The other fields matter only if it is.
        pub enabled: bool,
        /// RTS is low while sending and high afterwards, not the reverse.
        pub rts_active_low: bool,
        /// The receiver stays on while sending.
        pub receive_while_sending: bool,
        /// Milliseconds between turning the transmitter on and the first bit, at most 100.
        pub delay_before_ms: u32,
        /// Milliseconds between the last bit and turning the transmitter off, at most 100.
        pub delay_after_ms: u32,
    }

    /// The settings of a port, common to all its holders. The default is 9600 8N1 with no
    /// handshake.
    #[non_exhaustive]
    pub struct Config {
        /// Bits per second: any rate that the driver accepts.
        pub baud: u32,
        /// 5 to 8.
        pub data_bits: u8,
        /// The parity bit.
        pub parity: Parity,
        /// 1 or 2.
        pub stop_bits: u8,
        /// Flow control.
        pub handshake: Handshake,
        /// The character that resumes sending.
        pub xon: u8,
        /// The character that suspends sending.
        pub xoff: u8,
        /// What becomes of a character with the wrong parity.
        pub parity_errors: ParityErrors,
        /// The stand-in of [`ParityErrors::Replace`].
        pub parity_replacement: u8,
        /// Up to four characters, each of which ends a filling read early.
        pub terminators: Vec<u8>,
        /// A write completes when its last bit has left the device, not when the driver has taken
        /// it.
        pub drain_writes: bool,
        /// RS-485 mode.
        pub rs485: Rs485,
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            baud: 9600,
            data_bits: 8,
            parity: Parity::None,
            stop_bits: 1,
            handshake: Handshake::empty(),
            xon: 0x11,
            xoff: 0x13,
            parity_errors: ParityErrors::Fail,
            parity_replacement: 0,
            terminators: Vec::new(),
            drain_writes: false,
            rs485: Rs485::default(),
        }
    }
}

const PARITY_LETTERS: [(Parity, char); 5] = [
    (Parity::None, 'N'),
    (Parity::Even, 'E'),
    (Parity::Odd, 'O'),
    (Parity::Mark, 'M'),
    (Parity::Space, 'S'),
];

impl Config {
    /// The character format in its usual short form, such as `8N1`.
    pub fn format(&self) -> String {
        let (_, parity) = PARITY_LETTERS[self.parity as usize];
        format!("{}{parity}{}", self.data_bits, self.stop_bits)
    }

    /// Sets data bits, parity and stop bits from text such as `8N1` or `7e2`.
    pub fn set_format(&mut self, text: &str) -> Result<()> {
        if let [data @ b'5'..=b'8', letter, stop @ b'1'..=b'2'] = *text.trim().as_bytes()
            && let Some((parity, _)) = PARITY_LETTERS
                .iter()
                .find(|(_, known)| *known as u8 == letter.to_ascii_uppercase())
        {
            self.data_bits = data - b'0';
            self.parity = *parity;
            self.stop_bits = stop - b'0';
            return Ok(());
        }
        Err(error!(
            Argument,
            "{text:?} is not a format such as 8N1: 5 to 8 data bits, N, E, O, M or S, \
             1 or 2 stop bits"
        ))
    }

    /// How long `count` characters take on the line.
    pub fn time_of(&self, count: usize) -> Duration {
        let bits = 1
            + u64::from(self.data_bits)
            + u64::from(self.parity != Parity::None)
            + u64::from(self.stop_bits);
        Duration::from_micros(
            (count as u64).saturating_mul(bits * 1_000_000) / u64::from(self.baud.max(1)),
        )
    }

    /// Refuses settings that no device could take.
    #[doc(hidden)]
    pub fn validate(&self) -> Result<()> {
        let software_flow = self
            .handshake
            .intersects(Handshake::OBEY_XOFF | Handshake::SEND_XOFF);
        let fault = if self.baud == 0 {
            "the baud rate must be above 0".to_owned()
        } else if !(5..=8).contains(&self.data_bits) {
            format!("a character has 5 to 8 data bits, not {}", self.data_bits)
        } else if !(1..=2).contains(&self.stop_bits) {
            format!("a character has 1 or 2 stop bits, not {}", self.stop_bits)
        } else if self.terminators.len() > MAX_TERMINATORS {
            format!(
                "a port takes at most {MAX_TERMINATORS} terminators, not {}",
                self.terminators.len()
            )
        } else if !Handshake::all().contains(self.handshake) {
            format!("handshake {:#x} has unknown bits", self.handshake.bits())
        } else if software_flow && (self.xon == self.xoff || self.xon == 0 || self.xoff == 0) {
            // To a tty, a control character of zero means "none".
            "XON and XOFF must be two different characters, and neither can be 0".to_owned()
        } else if self.rs485.delay_before_ms.max(self.rs485.delay_after_ms) > MAX_RS485_DELAY_MS {
            format!("an RS-485 delay is at most {MAX_RS485_DELAY_MS} ms")
        } else {
            return Ok(());
        };
        Err(error!(Argument, "{fault}"))
    }

    /// The parts that the other end of the line would notice in a change to `other`.
    #[doc(hidden)]
    pub fn difference(&self, other: &Self) -> ConfigParts {
        let format = |c: &Self| (c.data_bits, c.parity, c.stop_bits);
        let handshake = |c: &Self| (c.handshake, c.xon, c.xoff);
        let mut parts = ConfigParts::empty();
        parts.set(ConfigParts::RATE, self.baud != other.baud);
        parts.set(ConfigParts::FORMAT, format(self) != format(other));
        parts.set(ConfigParts::HANDSHAKE, handshake(self) != handshake(other));
        parts
    }
}

/// For example `115200 8N1 rtscts`.
impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.baud, self.format())?;
        if !self.handshake.is_empty() {
            write!(f, " {}", self.handshake)?;
        }
        if self.rs485.enabled {
            f.write_str(" rs485")?;
        }
        Ok(())
    }
}

const HANDSHAKE_WORDS: [(&str, Handshake); 3] = [
    ("none", Handshake::empty()),
    ("rtscts", Handshake::OBEY_CTS),
    ("xonxoff", Handshake::OBEY_XOFF.union(Handshake::SEND_XOFF)),
];

/// `none`, `rtscts`, `xonxoff`, or the names of the bits, such as `obey-dsr,fail-dcd`.
impl fmt::Display for Handshake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((word, _)) = HANDSHAKE_WORDS.iter().find(|(_, bits)| bits == self) {
            return f.write_str(word);
        }
        let names: Vec<_> = self
            .iter_names()
            .map(|(name, _)| name.to_ascii_lowercase().replace('_', "-"))
            .collect();
        f.write_str(&names.join(","))
    }
}

impl FromStr for Handshake {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = |word: &str| {
            let common = HANDSHAKE_WORDS
                .iter()
                .find(|(known, _)| known.eq_ignore_ascii_case(word));
            common
                .map(|(_, bits)| *bits)
                .or_else(|| Self::from_name(&word.to_ascii_uppercase().replace('-', "_")))
        };
        let unknown = |word| {
            error!(
                Argument,
                "{word:?} is not a handshake: use none, rtscts, xonxoff or a name like obey-dsr"
            )
        };
        text.split(',')
            .map(str::trim)
            .map(|word| parse(word).ok_or_else(|| unknown(word)))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;

    #[test]
    fn formats_read_back_as_they_print() {
        let mut config = Config::default();
        for text in ["5O2", "6M1", "7E1", "8S2", "8N1"] {
            config.set_format(&text.to_lowercase()).unwrap();
            assert_eq!(config.format(), text);
        }
        for text in ["", "9N1", "8X1", "8N3", "8N11", "8Ñ"] {
            assert_eq!(
                config.set_format(text).unwrap_err().kind(),
                ErrorKind::Argument,
                "{text}"
            );
        }
    }

    #[test]
    fn handshakes_read_back_as_they_print() {
        for text in ["none", "rtscts", "xonxoff", "obey-dsr,fail-dcd"] {
            assert_eq!(text.parse::<Handshake>().unwrap().to_string(), text);
        }
        assert_eq!(
            "RtsCts, FAIL_DCD".parse::<Handshake>().unwrap(),
            Handshake::OBEY_CTS | Handshake::FAIL_DCD
        );
        assert!("hardware".parse::<Handshake>().is_err());
    }

    #[test]
    fn a_character_takes_its_start_parity_and_stop_bits_too() {
        let config = Config {
            baud: 1200,
            data_bits: 7,
            parity: Parity::Even,
            stop_bits: 2,
            ..Config::default()
        };
        assert_eq!(config.time_of(1200), Duration::from_secs(11));
    }
}
