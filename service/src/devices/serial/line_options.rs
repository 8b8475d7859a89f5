//! What an administrator may say of a line, in a port's section or to a front end.
//!
//! Flags and keys share one vocabulary, so both are read by [`LineOptions::set`].

use comms_protocol::serial::{BusMode, Config, Handshake, Rs485, Signals};
use comms_protocol::text::printable;
use comms_protocol::{Result, error};

use crate::base::ini::Ini;

/// Each is `None` where the line is to stay as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LineOptions {
    pub baud: Option<u32>,
    pub format: Option<String>,
    pub handshake: Option<Handshake>,
    pub rs485: Option<Rs485>,
    /// DTR and RTS when somebody starts to use the port.
    pub opening: Levels,
    /// DTR and RTS while the port is open and nobody uses it.
    pub idle: Levels,
    /// The line is shared request by request.
    pub bus: Option<BusMode>,
}

/// Output lines to raise and to lower. A line in neither set is left alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Levels {
    pub high: Signals,
    pub low: Signals,
}

impl Levels {
    /// The lines that have a level.
    pub fn lines(self) -> Signals {
        self.high | self.low
    }

    /// These levels, and those of `other` for the remaining lines.
    pub fn or(self, other: Self) -> Self {
        Self {
            high: self.high | (other.high - self.low),
            low: self.low | (other.low - self.high),
        }
    }

    pub fn all_high(lines: Signals) -> Self {
        Self {
            high: lines,
            low: Signals::empty(),
        }
    }

    fn set(&mut self, line: Signals, text: &str) -> Result<()> {
        let is_high = match text.to_ascii_lowercase().as_str() {
            "on" | "high" | "yes" | "1" => true,
            "off" | "low" | "no" | "0" => false,
            _ => return Err(error!(Argument, "\"{}\" is not on or off", printable(text))),
        };
        self.high.set(line, is_high);
        self.low.set(line, !is_high);
        Ok(())
    }
}

impl LineOptions {
    pub const KEYS: [&str; 9] = [
        "Baud",
        "Format",
        "Handshake",
        "Rs485",
        "Dtr",
        "Rts",
        "IdleDtr",
        "IdleRts",
        "Bus",
    ];

    /// Takes the options out of a section.
    pub(super) fn read(ini: &mut Ini, title: &str) -> Result<Self> {
        let mut options = Self::default();
        for key in Self::KEYS {
            if let Some(setting) = ini.take(title, key)? {
                options
                    .set(key, &setting.value)
                    .map_err(|cause| setting.error(cause))?;
            }
        }
        Ok(options)
    }

    /// Sets the option `key`, which is one of [`Self::KEYS`].
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let value = value.trim();
        match key {
            "Baud" => match value.parse() {
                Ok(baud @ 1..) => self.baud = Some(baud),
                _ => return Err(error!(Argument, "expected one number above 0")),
            },
            "Format" => {
                Config::default().set_format(value)?;
                self.format = Some(value.to_owned());
            }
            "Handshake" => self.handshake = Some(value.parse()?),
            "Rs485" => self.rs485 = Some(parse_rs485(value)?),
            "Bus" => self.bus = Some(value.parse()?),
            "Dtr" => self.opening.set(Signals::DTR, value)?,
            "Rts" => self.opening.set(Signals::RTS, value)?,
            "IdleDtr" => self.idle.set(Signals::DTR, value)?,
            "IdleRts" => self.idle.set(Signals::RTS, value)?,
            _ => return Err(error!(Argument, "it is not an option of a line")),
        }
        Ok(())
    }

    /// `config` with these options over it.
    pub fn applied_to(&self, mut config: Config) -> Config {
        config.baud = self.baud.unwrap_or(config.baud);
        config.handshake = self.handshake.unwrap_or(config.handshake);
        config.rs485 = self.rs485.unwrap_or(config.rs485);
        if let Some(format) = &self.format {
            config
                .set_format(format)
                .expect("`set` has checked the format");
        }
        config
    }

    /// The output lines that the options give a level.
    pub fn lines(&self) -> Signals {
        self.opening.lines() | self.idle.lines()
    }
}

/// `off`, `on`, or any of `rts-low`, `receive`, `before=MS` and `after=MS`, which imply `on`.
fn parse_rs485(text: &str) -> Result<Rs485> {
    let mut mode = Rs485::default();
    let lower = text.to_ascii_lowercase();
    if matches!(lower.as_str(), "off" | "no") {
        return Ok(mode);
    }
    mode.enabled = true;
    for word in lower.split(',') {
        let (name, value) = word.split_once('=').unwrap_or((word, ""));
        match (name.trim(), value.trim(), value.trim().parse()) {
            ("on" | "yes", "", _) => {}
            ("rts-low", "", _) => mode.rts_active_low = true,
            ("receive", "", _) => mode.receive_while_sending = true,
            ("before", _, Ok(delay)) => mode.delay_before_ms = delay,
            ("after", _, Ok(delay)) => mode.delay_after_ms = delay,
            _ => {
                let word = printable(word);
                return Err(error!(
                    Argument,
                    "\"{word}\" is not on, off, rts-low, receive, before=MS or after=MS"
                ));
            }
        }
    }
    let mut config = Config::default();
    config.rs485 = mode;
    config.validate()?;
    Ok(mode)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_rs485_mode_is_read_from_its_words() {
        let mode = parse_rs485("RTS-low, before = 2,after=3").unwrap();
        assert!(mode.enabled);
        assert!(mode.rts_active_low);
        assert!(!mode.receive_while_sending);
        assert_eq!([mode.delay_before_ms, mode.delay_after_ms], [2, 3]);
        assert!(!parse_rs485("Off").unwrap().enabled);
        for wrong in ["", "off,receive", "before", "after=101", "receive=1"] {
            assert!(parse_rs485(wrong).is_err(), "{wrong}");
        }
    }
}
