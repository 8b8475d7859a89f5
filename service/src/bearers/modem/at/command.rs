//! Command lines. Users' text gets into one only through the checks here.

use std::fmt;
use std::time::Duration;

use comms_protocol::connection::dial_string;
use comms_protocol::{Result, error};

/// How long a modem gets for a command that needs no network. Manuals promise 300 ms for most.
const USUAL_PATIENCE: Duration = Duration::from_secs(5);

/// One command line. Its `Display` and `Debug` forms leave secrets out.
#[derive(Clone, PartialEq, Eq)]
pub struct Command {
    /// What follows `AT`.
    body: String,
    /// How much of the body may be shown.
    public: usize,
    patience: Duration,
    /// Whether a line such as `0` is part of the answer, and not a result code in numeric form.
    digits_are_text: bool,
}

impl Command {
    /// A command of ours, without its `AT`.
    pub fn new(body: impl Into<String>) -> Self {
        let body = body.into();
        Self {
            public: body.len(),
            body,
            patience: USUAL_PATIENCE,
            digits_are_text: false,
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
        check_one_line(field, text).map(Self::with_strings_hidden)
    }

    /// A client's command line. One that would take the port out of command state is refused.
    pub fn from_client(text: &str) -> Result<Self> {
        let line = check_one_line("the command", text)
            .map_err(|refusal| error!(Argument, "{}", refusal.message()))?;
        let mut command = Self::with_strings_hidden(line);
        let capitals = command.body.replace(' ', "").to_ascii_uppercase();
        // A number with a semicolon after it is a voice call, which leaves the port alone.
        let is_data_call = capitals.starts_with('D') && !capitals.ends_with(';');
        let changes_the_line = capitals.split(';').any(|part| {
            let sets = |name| part.starts_with(name) && !part.ends_with('?');
            ["O", "+CGDATA", "+CMUX"].into_iter().any(sets)
        });
        if is_data_call || changes_the_line {
            return Err(error!(
                Argument,
                "that command would take the modem's port out of command state"
            ));
        }
        command.digits_are_text = true;
        Ok(command)
    }

    /// A line that someone else wrote, with or without its `AT`. Vendors' commands take their
    /// passwords in strings, and many modems take a PIN with no quotes, so those are not shown.
    pub(super) fn with_strings_hidden(line: &str) -> Self {
        let body = match line.split_at_checked(2) {
            Some((prefix, body)) if prefix.eq_ignore_ascii_case("AT") => body,
            _ => line,
        };
        let capitals = body.to_ascii_uppercase();
        let mut public = body.len();
        for mark in ["\"", "PIN=", "AUTH="] {
            if let Some(start) = capitals.find(mark) {
                public = public.min(start + mark.len() - 1);
            }
        }
        Self::with_secret(&body[..public], &body[public..])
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

    pub(super) fn digits_are_text(&self) -> bool {
        self.digits_are_text
    }

    /// Whether information lines that start with `name`, such as `+CREG`, answer this command.
    pub(super) fn is_answered_by(&self, name: &str) -> bool {
        self.body.split(';').any(|part| {
            let own = part.split(['=', '?']).next().unwrap_or_default();
            own.trim().eq_ignore_ascii_case(name)
        })
    }

    /// Whether call progress codes such as `NO CARRIER` are this command's proper results.
    pub fn makes_a_call(&self) -> bool {
        self.body.starts_with('D') || self.body == "A" || self.is_answered_by("+CGANS")
    }

    /// Whether it has basic commands, which may change how the modem answers, such as `E1` or `Z`.
    pub fn is_basic(&self) -> bool {
        self.body
            .starts_with(|c: char| c.is_ascii_alphabetic() || c == '&')
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        format!("AT{}\r", self.body).into_bytes()
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "AT{}", &self.body[..self.public])?;
        if self.public < self.body.len() {
            f.write_str("...")?;
        }
        Ok(())
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// `text` without the spaces around it, if it cannot be taken for two command lines.
pub(super) fn check_one_line<'a>(what: &str, text: &'a str) -> Result<&'a str> {
    let text = text.trim();
    match text.chars().find(|c| !matches!(c, ' '..='~')) {
        Some(bad) => Err(error!(
            EtelModemSettingsCorrupt,
            "{what} must be one line of printable ASCII, but holds {bad:?}"
        )),
        None => Ok(text),
    }
}

/// `text` as a string constant (V.250, 5.4.2.2), in which a backslash and two hex digits stand for
/// any byte.
pub fn quoted(text: &str) -> String {
    let mut constant = String::from('"');
    for byte in text.bytes() {
        match byte {
            b' '..=b'~' if !b"\"\\".contains(&byte) => constant.push(byte.into()),
            _ => constant += &format!("\\{byte:02X}"),
        }
    }
    constant + "\""
}

#[cfg(test)]
mod tests {
    use comms_protocol::ErrorKind;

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
    fn a_client_cannot_take_the_port_out_of_command_state() {
        for text in [
            "ATD*99#",
            "ato",
            "AT+CSQ;+cgdata=\"PPP\",1",
            "AT+CMUX=0",
            "AT\rATZ",
        ] {
            let refusal = Command::from_client(text).unwrap_err();
            assert_eq!(refusal.kind(), ErrorKind::Argument, "{text}");
        }
        for text in ["ATD123;", "AT+CMUX=?", "+QGPSLOC=2"] {
            assert!(Command::from_client(text).is_ok(), "{text}");
        }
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
