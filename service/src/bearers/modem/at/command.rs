//! Command lines. Users' text gets into one only through the checks here.

use std::fmt::{self, Write};
use std::time::Duration;

use comms_protocol::connection::dial_string;
use comms_protocol::{Error, ErrorKind, Result};

/// How long a modem gets for a command that needs no network.
const USUAL_PATIENCE: Duration = Duration::from_secs(5);

/// One command line. Its `Display` and `Debug` forms leave secrets out.
#[derive(Clone, PartialEq, Eq)]
pub struct Command {
    /// What follows `AT`.
    body: String,
    /// How much of the body may be shown.
    public: usize,
    patience: Duration,
}

impl Command {
    /// A command of ours, without its `AT`.
    pub fn new(body: impl Into<String>) -> Self {
        let body = body.into();
        Self {
            public: body.len(),
            body,
            patience: USUAL_PATIENCE,
        }
    }

    /// A command whose end is never shown.
    pub fn with_secret(public: &str, secret: &str) -> Self {
        Self {
            public: public.len(),
            ..Self::new(format!("{public}{secret}"))
        }
    }

    /// The command line held by the database field `field`, with or without its `AT`.
    pub fn from_setting(field: &str, text: &str) -> Result<Self> {
        let text = text.trim();
        if let Some(bad) = text.chars().find(|c| !matches!(c, ' '..='~')) {
            let message = format!("{field} must be one line of printable ASCII, but holds {bad:?}");
            return Err(Error::new(ErrorKind::EtelModemSettingsCorrupt, message));
        }
        let has_prefix = text
            .get(..2)
            .is_some_and(|prefix| prefix.eq_ignore_ascii_case("AT"));
        let body = if has_prefix { &text[2..] } else { text };
        // Vendors' commands take their passwords in strings, and many modems take a PIN with no quotes.
        let capitals = body.to_ascii_uppercase();
        let marks = ["\"", "PIN=", "AUTH="].map(|mark| Some(capitals.find(mark)? + mark.len() - 1));
        let (public, secret) =
            body.split_at(marks.into_iter().flatten().min().unwrap_or(body.len()));
        Ok(Self::with_secret(public, secret))
    }

    /// Dials `number`, which is never shown because it may hold a chargecard's PIN.
    pub fn dial(number: &str) -> Result<Self> {
        dial_string(number).map(|number| Self::with_secret("D", &number))
    }

    pub fn taking_up_to(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    pub fn patience(&self) -> Duration {
        self.patience
    }

    /// The name that starts this command's information lines, such as `+CREG`.
    pub fn name(&self) -> &str {
        self.body.split(['=', '?']).next().unwrap_or_default()
    }

    /// Whether call progress codes such as `NO CARRIER` can be this command's result.
    pub fn makes_a_call(&self) -> bool {
        self.body.starts_with('D') || matches!(self.name(), "A" | "+CGANS")
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        format!("AT{}\r", self.body).into_bytes()
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hidden = if self.public < self.body.len() {
            "..."
        } else {
            ""
        };
        write!(f, "AT{}{hidden}", &self.body[..self.public])
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// `text` as a string constant (V.250, 5.4.2.2), in which a backslash and two hex digits stand for any byte.
pub fn quoted(text: &str) -> String {
    let mut constant = String::from('"');
    for byte in text.bytes() {
        match byte {
            b' '..=b'~' if !b"\"\\".contains(&byte) => constant.push(byte.into()),
            _ => drop(write!(constant, "\\{byte:02X}")),
        }
    }
    constant + "\""
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_line_ends_stay_inside_a_string() {
        assert_eq!(quoted("a\";+CFUN=0\r\\é"), r#""a\22;+CFUN=0\0D\5C\C3\A9""#);
    }

    #[test]
    fn a_number_cannot_carry_a_second_command() {
        assert_eq!(
            Command::dial("T9,(020) 7946-0000").unwrap().to_bytes(),
            b"ATDT9,02079460000\r"
        );
        for number in ["123;H", "123\rATZ", "123\"", "S=1"] {
            assert_eq!(
                Command::dial(number).unwrap_err().kind(),
                ErrorKind::Argument,
                "{number:?}"
            );
        }
    }

    #[test]
    fn a_setting_is_one_line_with_an_optional_prefix() {
        for text in ["AT&F", "at&F\r", " &F "] {
            assert_eq!(
                Command::from_setting("ModemInitString", text)
                    .unwrap()
                    .to_bytes(),
                b"AT&F\r"
            );
        }
        let error = Command::from_setting("ModemInitString", "ATZ\rATD1").unwrap_err();
        assert!(error.to_string().contains("ModemInitString"), "{error}");
    }

    #[test]
    fn secrets_are_not_shown() {
        assert_eq!(
            format!("{:?}", Command::with_secret("+CPIN=", "\"1234\"")),
            "AT+CPIN=..."
        );
        assert_eq!(Command::dial("144,,3681").unwrap().to_string(), "ATD...");
        for (text, shown) in [
            ("AT$PW=1,\"pw\"", "AT$PW=1,..."),
            ("ATE0+cpin=1234", "ATE0+cpin..."),
            ("+CGAUTH=1,1,a,pw", "AT+CGAUTH..."),
        ] {
            assert_eq!(Command::from_setting("x", text).unwrap().to_string(), shown);
        }
    }
}
