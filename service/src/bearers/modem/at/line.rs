//! Cuts a modem's output into lines and tells, by shape alone, which of them answer the pending command.

use super::{Cause, Command};

/// Longer lines are noise, such as the remains of a PPP session, and are dropped.
const LONGEST_LINE: usize = 1024;

const REGISTRATION_NAMES: [&str; 4] = ["+CREG", "+CGREG", "+CEREG", "+C5GREG"];

/// Removes the next whole line that is not blank from `input`.
pub fn take_line(input: &mut Vec<u8>) -> Option<String> {
    loop {
        let end = input
            .iter()
            .position(|byte| matches!(byte, b'\r' | b'\n'))?;
        let line = String::from_utf8_lossy(&input[..end]);
        let line = line
            .trim_matches(|c: char| c.is_control() || c == ' ')
            .to_owned();
        // Data follows a CONNECT line at once, and its line feed is no part of it.
        let ending = if input[end..].starts_with(b"\r\n") {
            2
        } else {
            1
        };
        input.drain(..end + ending);
        if !line.is_empty() && end <= LONGEST_LINE {
            return Some(line);
        }
    }
}

/// A bearer's own words for the call progress codes. The standard ones are understood too.
#[derive(Clone, Debug, Default)]
pub struct ResponseWords {
    pub connect: Option<String>,
    pub busy: Option<String>,
    pub no_answer: Option<String>,
    pub no_dial_tone: Option<String>,
}

/// A final result code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    Ok,
    Connect,
    Error(Cause),
    NoCarrier,
    Busy,
    NoAnswer,
    NoDialTone,
    /// The modem will not dial this number for now, as national rules on repeated calls demand.
    Barred,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ring {
    /// A data call, or a call of unknown type.
    Call,
    /// The network asks for a packet context.
    Context,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Line {
    /// Ends the pending command.
    Final(Ending),
    /// Part of the pending command's answer.
    Information(Parameters),
    Ring(Ring),
    /// The call in progress has ended.
    CarrierLost,
    /// The registration or a context has changed.
    NetworkChanged,
    /// The result of a command that is no longer waited for.
    Straggler,
    /// An echo, a vendor's notice or noise.
    Other,
}

impl Line {
    pub fn classify(line: &str, pending: Option<&Command>, words: &ResponseWords) -> Self {
        if let Some(ending) = ending(line, words) {
            let about_a_call = !matches!(ending, Ending::Ok | Ending::Error(_));
            return match pending {
                Some(command) if command.makes_a_call() || !about_a_call => Self::Final(ending),
                _ if ending == Ending::NoCarrier => Self::CarrierLost,
                _ => Self::Straggler,
            };
        }
        if matches!(line, "RING" | "2") {
            return Self::Ring(Ring::Call);
        }
        let Some((name, rest)) = line.split_once(':') else {
            return Self::Other;
        };
        let parameters = Parameters::parse(rest);
        let asked_for = pending.is_some_and(|command| command.name() == name);
        match name {
            // The answer starts `<n>,<stat>`. The notice is `<stat>` alone or with an area code, which is longer.
            _ if REGISTRATION_NAMES.contains(&name) => {
                let second = rest.split(',').nth(1).map(str::trim);
                let is_answer =
                    second.is_some_and(|stat| stat.len() <= 3 && stat.parse::<u8>().is_ok());
                if asked_for && is_answer {
                    Self::Information(parameters)
                } else {
                    Self::NetworkChanged
                }
            }
            _ if asked_for => Self::Information(parameters),
            "+CGEV" | "+CPIN" => Self::NetworkChanged,
            "+CRING" => match rest.split([' ', ',']).find(|word| !word.is_empty()) {
                Some("GPRS") => Self::Ring(Ring::Context),
                Some("VOICE" | "FAX" | "VGC" | "VBC") => Self::Other,
                Some("ALT") if rest.contains("FAX") => Self::Other,
                _ => Self::Ring(Ring::Call),
            },
            _ => Self::Other,
        }
    }
}

/// The result code that `line` is, in its verbose or numeric form.
fn ending(line: &str, words: &ResponseWords) -> Option<Ending> {
    if let Some(cause) = line
        .strip_prefix("+CME ERROR:")
        .or_else(|| line.strip_prefix("+CMS ERROR:"))
    {
        return Some(Ending::Error(Cause::parse(cause)));
    }
    let squeeze = |text: &str| text.replace(' ', "").to_ascii_uppercase();
    let line = squeeze(line);
    // A speed or a protocol may follow the word.
    let starts_with = |word: &str| {
        line.strip_prefix(word)
            .is_some_and(|rest| !rest.starts_with(char::is_alphabetic))
    };
    let is_own = |word: &Option<String>| {
        word.as_deref()
            .is_some_and(|word| starts_with(&squeeze(word)))
    };
    Some(match line.as_str() {
        "OK" | "0" => Ending::Ok,
        "ERROR" | "4" | "COMMANDNOTSUPPORT" => Ending::Error(Cause::Unstated),
        "NOCARRIER" | "3" => Ending::NoCarrier,
        "NODIALTONE" | "6" => Ending::NoDialTone,
        "BUSY" | "7" => Ending::Busy,
        "NOANSWER" | "8" => Ending::NoAnswer,
        _ if line == "1" || starts_with("CONNECT") || is_own(&words.connect) => Ending::Connect,
        _ if starts_with("DELAYED") || starts_with("BLACKLISTED") => Ending::Barred,
        _ if is_own(&words.busy) => Ending::Busy,
        _ if is_own(&words.no_answer) => Ending::NoAnswer,
        _ if is_own(&words.no_dial_tone) => Ending::NoDialTone,
        _ => return None,
    })
}

/// The comma-separated values of an information line, without their quotes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parameters(Vec<String>);

impl Parameters {
    pub fn parse(text: &str) -> Self {
        let mut in_quotes = false;
        let values = text.split(|c| {
            in_quotes ^= c == '"';
            c == ',' && !in_quotes
        });
        Self(
            values
                .map(|value| value.trim().trim_matches('"').to_owned())
                .collect(),
        )
    }

    /// The value at `index`; empty if there is none.
    pub fn text(&self, index: usize) -> &str {
        self.0.get(index).map_or("", String::as_str)
    }

    pub fn number(&self, index: usize) -> Option<u32> {
        self.text(index).parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn classify(line: &str, pending: &str) -> Line {
        Line::classify(
            line,
            Some(&Command::new(pending)),
            &ResponseWords::default(),
        )
    }

    #[test]
    fn a_registration_notice_is_not_the_answer_to_the_query() {
        for notice in [
            "+CREG: 5",
            "+CREG: 1,\"0001\",\"01A2\",7",
            "+CREG: 1,0001,01A2",
            "+CREG: 3,,,,0,13",
            "+CEREG: 0,1",
        ] {
            assert_eq!(classify(notice, "+CREG?"), Line::NetworkChanged, "{notice}");
        }
        for answer in [
            "+CREG: 0,5",
            "+CREG:2, 5,\"0001\",\"01A2\",7",
            "+CREG: 000,005",
        ] {
            assert!(
                matches!(classify(answer, "+CREG?"), Line::Information(p) if p.number(1) == Some(5)),
                "{answer}"
            );
        }
    }

    #[test]
    fn call_codes_end_only_commands_that_make_calls() {
        assert_eq!(
            classify("NO CARRIER", "D123"),
            Line::Final(Ending::NoCarrier)
        );
        assert_eq!(classify("NO CARRIER", "+CSQ"), Line::CarrierLost);
        assert_eq!(classify("RING", "D123"), Line::Ring(Ring::Call));
        assert_eq!(
            classify("CONNECT 33600/ARQ", "A"),
            Line::Final(Ending::Connect)
        );
        assert_eq!(classify("CONNECTING", "A"), Line::Other);
        assert_eq!(classify("CARRIER 33600", "A"), Line::Other);
        assert_eq!(
            classify("NO DIAL TONE", "D1"),
            classify("NO DIALTONE", "D1")
        );
    }

    #[test]
    fn a_bearers_own_words_are_understood() {
        let words = ResponseWords {
            busy: Some("line engaged".into()),
            ..ResponseWords::default()
        };
        assert_eq!(
            Line::classify("LINE ENGAGED", Some(&Command::new("D1")), &words),
            Line::Final(Ending::Busy)
        );
    }

    #[test]
    fn rings_are_told_apart() {
        assert_eq!(
            classify("+CRING: GPRS \"IP\",\"10.0.0.2\"", ""),
            Line::Ring(Ring::Context)
        );
        assert_eq!(classify("+CRING: REL ASYNC", ""), Line::Ring(Ring::Call));
        assert_eq!(
            classify("+CRING: ALT REL ASYNC/VOICE", ""),
            Line::Ring(Ring::Call)
        );
        for no_data in [
            "VOICE",
            "FAX",
            "ALT VOICE/FAX",
            "ALT FAX/VOICE",
            "VGC 1,2,0",
            "VBC 1,2,0",
        ] {
            assert_eq!(
                classify(&format!("+CRING: {no_data}"), ""),
                Line::Other,
                "{no_data}"
            );
        }
    }

    #[test]
    fn commas_inside_quotes_do_not_split() {
        let parameters = Parameters::parse(" 0,0,\"Net, Inc\",7");
        assert_eq!(
            (parameters.text(2), parameters.number(3), parameters.text(4)),
            ("Net, Inc", Some(7), "")
        );
    }

    #[test]
    fn data_after_connect_is_left_alone() {
        let mut input = b"\r\nCONNECT\r\n~\xff\n".to_vec();
        assert_eq!(take_line(&mut input).as_deref(), Some("CONNECT"));
        assert_eq!(input, b"~\xff\n");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(7), ..Default::default() })]

        #[test]
        fn any_bytes_give_the_same_lines_however_they_are_split(
            bytes in prop::collection::vec(prop_oneof![any::<u8>(), prop::sample::select(b"\r\n+CREG:,\"1OK".to_vec())], 0..300),
            step in 1..9usize,
        ) {
            let read = |step| {
                let (mut input, mut lines) = (Vec::new(), Vec::new());
                for piece in bytes.chunks(step) {
                    input.extend(piece);
                    lines.extend(std::iter::from_fn(|| take_line(&mut input)).map(|line| (classify(&line, "+CREG?"), line)));
                }
                lines
            };
            prop_assert_eq!(read(step), read(300));
        }
    }
}
