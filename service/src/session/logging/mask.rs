//! Keeps PINs and passwords out of log text and port traces.
//!
//! [`mask_text`] takes a whole message. A [`PortMask`] is fed every byte that passes one port.

/// AT commands and replies whose arguments hold a PIN or a password: those of 3GPP TS 27.007, then
/// vendors'.
const AT_COMMANDS: &[&str] = &[
    "+cpin=",
    "+cpin2=",
    "+clck=",
    "+cpwd=",
    "+cacm=",
    "+camm=",
    "+cpuc=",
    "+cgauth=",
    "+cgauth:",
    "$qcpdpp=",
    "$qcpdpp:",
    "+qicsgp=",
    "+qicsgp:",
    "^authdata=",
    "^authdata:",
    "^ndisdup=",
    "^sgauth=",
    "+uauthreq=",
    "+uauthreq:",
    "+cstt=",
    "+cstt:",
    "#passw=",
    "#pdpauth=",
];
/// Endings of setting names whose value is a secret. They count in text only: port data is left as
/// exact as it can be.
const SETTINGS: &[&str] = &["password=", "passwd=", "pass=", "pin=", "secret="];
const PASSWORD_PROMPT: &str = "password:";
/// No secret is longer, so binary data that happens to spell a command loses no more than this.
const MAX_HIDDEN: usize = 256;
/// Longer than any of the words above.
const TAIL_BYTES: usize = 16;

/// The last bytes seen, in lower case and without spaces, which modems ignore.
#[derive(Clone, Debug, Default)]
struct Tail([u8; TAIL_BYTES]);

impl Tail {
    fn push(&mut self, byte: u8) {
        if byte != b' ' {
            self.0.copy_within(1.., 0);
            self.0[TAIL_BYTES - 1] = byte.to_ascii_lowercase();
        }
    }

    fn ends_with_any(&self, words: &[&str]) -> bool {
        matches!(self.0[TAIL_BYTES - 1], b'=' | b':')
            && words.iter().any(|word| self.0.ends_with(word.as_bytes()))
    }
}

/// Replaces each secret in a message by `****`, whatever its length.
pub fn mask_text(text: &str) -> String {
    let mut masked = String::with_capacity(text.len());
    let mut tail = Tail::default();
    let mut rest = text;
    while let Some(c) = rest.chars().next() {
        masked.push(c);
        rest = &rest[c.len_utf8()..];
        tail.push(if c.is_ascii() { c as u8 } else { 0 });
        if c != ' ' && (tail.ends_with_any(AT_COMMANDS) || tail.ends_with_any(SETTINGS)) {
            let length = arguments_length(rest);
            if length > 0 {
                masked.push_str("****");
            }
            rest = &rest[length..];
        }
    }
    masked
}

/// The length of the comma-separated, possibly quoted values that `text` starts with.
fn arguments_length(text: &str) -> usize {
    let mut quoted = false;
    let mut value_due = true;
    for (at, c) in text.char_indices() {
        match c {
            '\r' | '\n' => return at,
            ' ' if quoted || value_due => {}
            ' ' if !text[at..].trim_start().starts_with(',') => return at,
            _ => {
                quoted ^= c == '"';
                value_due = c == ',' || c == ' ';
            }
        }
    }
    text.len()
}

/// One direction of a port.
#[derive(Clone, Debug, Default)]
struct Stream {
    tail: Tail,
    /// How many more bytes of this line may be hidden.
    hiding: usize,
}

impl Stream {
    /// Returns whether the bytes held a password prompt.
    fn mask(&mut self, bytes: &mut [u8]) -> bool {
        let mut prompted = false;
        for byte in bytes {
            self.tail.push(*byte);
            if matches!(*byte, b'\r' | b'\n') {
                self.hiding = 0;
            } else if self.hiding > 0 {
                self.hiding -= 1;
                *byte = b'*';
            } else if self.tail.ends_with_any(AT_COMMANDS) {
                self.hiding = MAX_HIDDEN;
            } else if self.tail.ends_with_any(&[PASSWORD_PROMPT]) {
                self.hiding = MAX_HIDDEN;
                prompted = true;
            }
        }
        prompted
    }
}

/// Masks both directions of a port byte for byte, however the bytes are split.
#[derive(Clone, Debug, Default)]
pub struct PortMask {
    sent: Stream,
    received: Stream,
}

impl PortMask {
    /// Whether it is in the middle of a secret.
    pub fn is_hiding(&self) -> bool {
        self.sent.hiding + self.received.hiding > 0
    }

    pub fn sent(&mut self, bytes: &mut [u8]) {
        self.sent.mask(bytes);
    }

    /// After a password prompt, the next line sent is hidden as well as its echo.
    pub fn received(&mut self, bytes: &mut [u8]) {
        if self.received.mask(bytes) {
            self.sent.hiding = MAX_HIDDEN;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_in_text_are_masked_and_the_rest_is_kept() {
        for (text, masked) in [
            (r#"sent AT+CPIN="1234""#, "sent AT+CPIN=****"),
            ("at+cpin = 1234 was refused", "at+cpin =**** was refused"),
            (
                r#"AT+CGAUTH=1, 1 ,"me","two words" timed out"#,
                "AT+CGAUTH=**** timed out",
            ),
            ("AT+CPIN=1234\r\nOK", "AT+CPIN=****\r\nOK"),
            (
                "user=me IfAuthPass=hünter2 apn=x",
                "user=me IfAuthPass=**** apn=x",
            ),
            ("+CPIN: READY after AT+CPIN?", "+CPIN: READY after AT+CPIN?"),
            ("pin=", "pin="),
        ] {
            assert_eq!(mask_text(text), masked);
        }
    }

    #[test]
    fn a_pin_is_masked_wherever_the_bytes_are_split() {
        let line = b"AT+CPIN=\"1234\"\rAT+CSQ\r";
        for size in 1..line.len() {
            let mut mask = PortMask::default();
            let mut bytes = *line;
            for chunk in bytes.chunks_mut(size) {
                mask.sent(chunk);
            }
            assert_eq!(&bytes, b"AT+CPIN=******\rAT+CSQ\r");
        }
    }

    #[test]
    fn the_answer_to_a_password_prompt_is_masked() {
        let mut mask = PortMask::default();
        mask.received(&mut b"\r\nPassword: ".to_owned());
        let mut typed = *b"hunter2\rls\r";
        let mut echo = *b"hunter2\r\n$";
        mask.sent(&mut typed);
        mask.received(&mut echo);
        assert_eq!(&typed, b"*******\rls\r");
        assert_eq!(&echo, b"*******\r\n$");
    }

    #[test]
    fn other_data_is_untouched() {
        let all: Vec<u8> = (0..=255).chain(*b"GET /?pin=4").collect();
        let mut bytes = all.clone();
        PortMask::default().received(&mut bytes);
        assert_eq!(bytes, all);
    }
}
