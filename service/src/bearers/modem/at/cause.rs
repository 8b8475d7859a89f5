//! Why a modem refused a command (3GPP TS 27.007, 9.2).

use std::fmt;

/// The causes that we act on or that a user can do something about, in the standard's words.
const KNOWN: &[(u32, &str)] = &[
    (3, "operation not allowed"),
    (4, "operation not supported"),
    (10, "SIM not inserted"),
    (11, "SIM PIN required"),
    (12, "SIM PUK required"),
    (13, "SIM failure"),
    (14, "SIM busy"),
    (15, "SIM wrong"),
    (16, "incorrect password"),
    (30, "no network service"),
    (31, "network timeout"),
    (50, "incorrect parameters"),
    (100, "unknown"),
    (103, "illegal MS"),
    (106, "illegal ME"),
    (107, "GPRS services not allowed"),
    (111, "PLMN not allowed"),
    (112, "location area not allowed"),
    (113, "roaming not allowed in this location area"),
    (127, "missing or unknown APN"),
    (129, "user authentication failed"),
    (132, "service option not supported"),
    (133, "requested service option not subscribed"),
    (134, "service option temporarily out of order"),
    (148, "unspecified GPRS error"),
    (149, "PDP authentication failure"),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cause {
    /// A bare `ERROR`.
    Unstated,
    Code(u32),
    Text(String),
}

impl Cause {
    pub const NOT_ALLOWED: Self = Self::Code(3);
    pub const NOT_SUPPORTED: Self = Self::Code(4);
    pub const NO_SIM: Self = Self::Code(10);
    pub const PIN_REQUIRED: Self = Self::Code(11);
    pub const PUK_REQUIRED: Self = Self::Code(12);
    pub const SIM_FAILURE: Self = Self::Code(13);
    pub const SIM_BUSY: Self = Self::Code(14);
    pub const SIM_WRONG: Self = Self::Code(15);
    pub const WRONG_PASSWORD: Self = Self::Code(16);

    /// Whether the network refused the user name or password. The standard has two numbers for it.
    pub fn is_authentication_failure(&self) -> bool {
        matches!(self, Self::Code(129 | 149))
    }

    /// Reads what follows `+CME ERROR:`, a number or a phrase.
    pub fn parse(text: &str) -> Self {
        let text = text.trim();
        if let Ok(code) = text.parse() {
            return Self::Code(code);
        }
        match KNOWN
            .iter()
            .find(|(_, phrase)| phrase.eq_ignore_ascii_case(text))
        {
            Some((code, _)) => Self::Code(*code),
            None => Self::Text(text.to_owned()),
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unstated => f.write_str("ERROR"),
            Self::Text(text) => f.write_str(text),
            Self::Code(code) => match KNOWN.iter().find(|(known, _)| known == code) {
                Some((_, phrase)) => write!(f, "{phrase} (+CME ERROR {code})"),
                None => write!(f, "+CME ERROR {code}"),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numeric_and_verbose_causes_are_the_same() {
        assert_eq!(Cause::parse(" 14"), Cause::SIM_BUSY);
        assert_eq!(Cause::parse(" sim busy"), Cause::SIM_BUSY);
        assert_eq!(Cause::parse("516").to_string(), "+CME ERROR 516");
    }
}
