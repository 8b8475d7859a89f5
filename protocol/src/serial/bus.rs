//! How a port is shared as a bus, request by request.
//!
//! A mode has one spelling, which the `--bus` flag, the `Bus` key, the C interface and the wire all
//! use, so every way in is checked by the same parser.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::wire::{Reader, Shape};
use crate::{Error, Result, Wire, error};

/// Many masters give up after a second, so this leaves one the time to learn of a dead device.
const DEFAULT_TIMEOUT: Duration = Duration::from_millis(800);
/// How long pymodbus waits. A longer `timeout` raises it.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(3);
const LONGEST_TIME_MS: u64 = 60_000;
const LONGEST_TERMINATOR: usize = 8;

/// What tells where the requests and answers on a bus end.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BusProtocol {
    /// Modbus RTU.
    ModbusRtu,
    /// Each ends with fixed bytes.
    Terminator {
        /// The end of a request.
        request: Vec<u8>,
        /// The end of an answer.
        answer: Vec<u8>,
    },
    /// Each ends when no byte has come for the mode's `gap`.
    QuietGap,
}

/// How a port is shared request by request.
///
/// It is parsed from `modbus-rtu`, `terminator=BYTES` or `gap=MS`, followed by any of
/// `,timeout=MS`, `,patience=MS`, `,gap=MS`, `,echo=yes|no|auto` and `,answer-terminator=BYTES`.
/// `BYTES` may hold `\r`, `\n`, `\\` and `\xHH`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BusMode {
    /// Where requests and answers end.
    pub protocol: BusProtocol,
    /// The least silence before a request, if it is to be longer than the protocol's own.
    pub gap: Option<Duration>,
    /// How long a device may take to start its answer.
    pub timeout: Duration,
    /// How long the clients wait. An older request is not sent, and its answer is not passed on.
    pub patience: Duration,
    /// Whether the adapter receives what it sends. With `None` the service finds out.
    pub echo: Option<bool>,
}

impl BusMode {
    /// Modbus RTU with the default times.
    pub fn modbus_rtu() -> Self {
        Self {
            protocol: BusProtocol::ModbusRtu,
            gap: None,
            timeout: DEFAULT_TIMEOUT,
            patience: DEFAULT_PATIENCE,
            echo: None,
        }
    }

    /// There must be time to wait for a late answer to one request, and then to make the next.
    fn default_patience(&self) -> Duration {
        let longest = Duration::from_millis(LONGEST_TIME_MS);
        (self.timeout * 7 / 2).clamp(DEFAULT_PATIENCE, longest)
    }
}

impl FromStr for BusMode {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut mode = Self::modbus_rtu();
        let mut is_modbus = false;
        let mut terminator = None;
        let mut answer_terminator = None;
        let mut patience = None;
        let mut seen = Vec::new();
        for part in text.split(',') {
            let (name, value) = part.split_once('=').unwrap_or((part, ""));
            let key = name.trim().to_ascii_lowercase().replace('-', "");
            let value = value.trim();
            match key.as_str() {
                "modbusrtu" if value.is_empty() => is_modbus = true,
                "terminator" => terminator = Some(parse_bytes(value)?),
                "answerterminator" => answer_terminator = Some(parse_bytes(value)?),
                "gap" => mode.gap = Some(parse_time(&key, value)?),
                "timeout" => mode.timeout = parse_time(&key, value)?,
                "patience" => patience = Some(parse_time(&key, value)?),
                "echo" => mode.echo = parse_echo(value)?,
                _ => return Err(not_a_mode(part.trim())),
            }
            if seen.contains(&key) {
                return Err(error!(Argument, "the bus mode has {} twice", name.trim()));
            }
            seen.push(key);
        }
        mode.patience = patience.unwrap_or(mode.default_patience());
        mode.protocol = match (terminator, answer_terminator) {
            (Some(_), _) if is_modbus => {
                return Err(error!(Argument, "Modbus RTU has no terminator"));
            }
            (Some(request), answer) => BusProtocol::Terminator {
                answer: answer.unwrap_or_else(|| request.clone()),
                request,
            },
            (None, Some(_)) => return Err(error!(Argument, "answer-terminator needs terminator")),
            (None, None) if is_modbus => BusProtocol::ModbusRtu,
            (None, None) if mode.gap.is_some() => BusProtocol::QuietGap,
            (None, None) => return Err(not_a_mode(text)),
        };
        Ok(mode)
    }
}

fn not_a_mode(text: &str) -> Error {
    error!(
        Argument,
        "{text:?} is not a bus mode: expected modbus-rtu, terminator=BYTES or gap=MS, and after a \
         comma timeout=MS, patience=MS, echo=yes|no|auto or answer-terminator=BYTES"
    )
}

fn parse_time(key: &str, value: &str) -> Result<Duration> {
    match value.parse() {
        Ok(millis @ 1..=LONGEST_TIME_MS) => Ok(Duration::from_millis(millis)),
        _ => Err(error!(
            Argument,
            "{key} must be 1 to {LONGEST_TIME_MS} milliseconds, not {value:?}"
        )),
    }
}

fn parse_echo(value: &str) -> Result<Option<bool>> {
    match value.to_ascii_lowercase().as_str() {
        "yes" => Ok(Some(true)),
        "no" => Ok(Some(false)),
        "auto" => Ok(None),
        _ => Err(error!(
            Argument,
            "echo must be yes, no or auto, not {value:?}"
        )),
    }
}

fn parse_bytes(text: &str) -> Result<Vec<u8>> {
    let bad_escape = || {
        error!(
            Argument,
            r"a terminator's escapes are \r, \n, \\ and \xHH: {text}"
        )
    };
    let hex_digit = |digit: u8| char::from(digit).to_digit(16).ok_or_else(bad_escape);
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    while !rest.is_empty() {
        let (byte, spelt_in) = match *rest {
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', b'x', high, low, ..] => ((hex_digit(high)? * 16 + hex_digit(low)?) as u8, 4),
            [b'\\', ..] => return Err(bad_escape()),
            _ => (rest[0], 1),
        };
        bytes.push(byte);
        rest = &rest[spelt_in..];
    }
    if !(1..=LONGEST_TERMINATOR).contains(&bytes.len()) {
        return Err(error!(
            Argument,
            "a terminator has 1 to {LONGEST_TERMINATOR} bytes"
        ));
    }
    Ok(bytes)
}

/// The inverse of `parse_bytes`.
fn spell_bytes(bytes: &[u8]) -> String {
    let mut text = String::new();
    for &byte in bytes {
        match byte {
            b'\r' => text += r"\r",
            b'\n' => text += r"\n",
            b'\\' => text += r"\\",
            _ if byte.is_ascii_graphic() && byte != b',' => text.push(byte.into()),
            _ => text += &format!(r"\x{byte:02x}"),
        }
    }
    text
}

/// The spelling that parses to the same mode. It leaves out what is at its default.
impl fmt::Display for BusMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts = Vec::new();
        match &self.protocol {
            BusProtocol::ModbusRtu => parts.push("modbus-rtu".to_owned()),
            BusProtocol::Terminator { request, answer } => {
                parts.push(format!("terminator={}", spell_bytes(request)));
                if answer != request {
                    parts.push(format!("answer-terminator={}", spell_bytes(answer)));
                }
            }
            BusProtocol::QuietGap => {}
        }
        if let Some(gap) = self.gap {
            parts.push(format!("gap={}", gap.as_millis()));
        }
        if self.timeout != DEFAULT_TIMEOUT {
            parts.push(format!("timeout={}", self.timeout.as_millis()));
        }
        if self.patience != self.default_patience() {
            parts.push(format!("patience={}", self.patience.as_millis()));
        }
        if let Some(echo) = self.echo {
            parts.push(format!("echo={}", if echo { "yes" } else { "no" }));
        }
        f.write_str(&parts.join(","))
    }
}

#[doc(hidden)]
impl Wire for BusMode {
    fn put(&self, out: &mut Vec<u8>) {
        self.to_string().put(out);
    }

    fn take(reader: &mut Reader<'_>) -> Result<Self> {
        String::take(reader)?.parse()
    }

    fn shape() -> Shape {
        String::shape()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_has_one_plain_form_that_means_the_same() {
        for (text, plain) in [
            (" Modbus-RTU ", "modbus-rtu"),
            (
                "modbusrtu, Echo = Yes, timeout=2000",
                "modbus-rtu,timeout=2000,echo=yes",
            ),
            (
                r"terminator=\x0D\n,patience=900",
                r"terminator=\r\n,patience=900",
            ),
            (
                r"terminator=\x2c,AnswerTerminator=>",
                r"terminator=\x2c,answer-terminator=>",
            ),
            ("echo=auto,gap=20", "gap=20"),
        ] {
            let mode: BusMode = text.parse().unwrap();
            assert_eq!(mode.to_string(), plain);
            assert_eq!(plain.parse(), Ok(mode));
        }
    }

    #[test]
    fn mistakes_are_refused_with_their_cause() {
        for (text, cause) in [
            ("", "is not a bus mode"),
            ("modbus", "expected modbus-rtu"),
            ("timeout=5", "is not a bus mode"),
            ("gap=0", "gap must be 1 to 60000"),
            ("gap=1,gap=2", "has gap twice"),
            ("modbus-rtu,echo=maybe", "yes, no or auto"),
            ("modbus-rtu,terminator=a", "has no terminator"),
            ("gap=5,answer-terminator=a", "needs terminator"),
            ("terminator=", "1 to 8 bytes"),
            (r"terminator=\x4", "escapes are"),
        ] {
            let error = text.parse::<BusMode>().unwrap_err();
            assert!(error.message().contains(cause), "{text}: {error}");
        }
    }
}
