//! Cuts a modem's output into lines and tells, by shape alone, which of them answer the pending
//! command. Letter case never counts.

use super::cause::Cause;
use super::command::Command;
use super::parameters::Parameters;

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
pub enum ResultCode {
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

impl ResultCode {
    /// Why the command failed, if it did.
    pub fn refusal(&self) -> Option<Cause> {
        let words = match self {
            Self::Ok | Self::Connect => return None,
            Self::Error(cause) => return Some(cause.clone()),
            Self::NoCarrier => "NO CARRIER",
            Self::Busy => "BUSY",
            Self::NoAnswer => "NO ANSWER",
            Self::NoDialTone => "NO DIALTONE",
            Self::Barred => "DELAYED",
        };
        Some(Cause::Text(words.to_owned()))
    }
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
    Final(ResultCode),
    /// Part of the pending command's answer.
    Information(Parameters),
    Ring(Ring),
    /// The call in progress has ended.
    CarrierLost,
    /// The registration, the SIM or a context has changed.
    NetworkChanged,
    /// This context has been deactivated. With no number, every context has.
    ContextEnded(Option<u32>),
    /// The result of a command that is no longer waited for.
    Straggler,
    /// A command of ours that has come back, with any secret that it held.
    Echo,
    /// An answer with no name, a vendor's notice or noise.
    Other,
}

impl Line {
    pub fn classify(line: &str, pending: Option<&Command>, words: &ResponseWords) -> Self {
        let capitals = line.to_ascii_uppercase();
        if pending.is_some_and(Command::digits_are_text) && line.parse::<u8>().is_ok() {
            return Self::Other;
        }
        match (result_code(line, words), pending) {
            (Some(code), Some(_)) => return Self::Final(code),
            (Some(ResultCode::NoCarrier), None) => return Self::CarrierLost,
            (Some(_), None) => return Self::Straggler,
            (None, _) => {}
        }
        if matches!(capitals.as_str(), "RING" | "2") {
            return Self::Ring(Ring::Call);
        }
        if pending.is_some_and(|command| command.to_bytes().trim_ascii() == line.as_bytes()) {
            return Self::Echo;
        }
        let Some((name, values)) = line.split_once(':') else {
            return Self::Other;
        };
        let name = name.trim().to_ascii_uppercase();
        let is_registration = REGISTRATION_NAMES.contains(&name.as_str());
        let asked_for = pending.is_some_and(|command| command.is_answered_by(&name));
        if asked_for && (!is_registration || answers_registration_query(values)) {
            return Self::Information(Parameters::parse(values));
        }
        match name.as_str() {
            "+CGEV" => packet_event(values.trim().to_ascii_uppercase().as_str()),
            "+CRING" => ring(&values.to_ascii_uppercase()),
            "+CPIN" => Self::NetworkChanged,
            _ if is_registration => Self::NetworkChanged,
            _ => Self::Other,
        }
    }
}

/// The answer starts `<n>,<stat>`. A notice is `<stat>` alone, or with an area code, which is
/// quoted or has four digits.
fn answers_registration_query(values: &str) -> bool {
    let second = values.split(',').nth(1).map(str::trim);
    second.is_some_and(|stat| stat.len() <= 3 && stat.parse::<u8>().is_ok())
}

/// Reads what follows `+CGEV:` (3GPP TS 27.007, 10.1.19).
fn packet_event(event: &str) -> Line {
    // Whether the network (NW) or the modem (ME) did it makes no difference to the link.
    let (_who, what) = event.split_once(' ').unwrap_or_default();
    if what.starts_with("DETACH") {
        return Line::ContextEnded(None);
    }
    let context = if let Some(values) = what.strip_prefix("PDN DEACT") {
        Parameters::parse(values).number(0)
    } else if let Some(values) = what.strip_prefix("DEACT") {
        let values = Parameters::parse(values);
        match values.number(0) {
            // `<p_cid>,<cid>,<event_type>` is about a secondary context.
            Some(_) => values.number(1),
            // The older form is `<PDP_type>,<PDP_addr>,<cid>`.
            None => values.number(2),
        }
    } else {
        None
    };
    match context {
        Some(context) => Line::ContextEnded(Some(context)),
        None => Line::NetworkChanged,
    }
}

/// Reads what follows `+CRING:`.
fn ring(kind: &str) -> Line {
    match kind.split([' ', ',']).find(|word| !word.is_empty()) {
        Some("GPRS") => Line::Ring(Ring::Context),
        Some("VOICE" | "FAX" | "VGC" | "VBC") => Line::Other,
        Some("ALT") if kind.contains("FAX") => Line::Other,
        _ => Line::Ring(Ring::Call),
    }
}

/// The result code that `line` is, in its verbose or numeric form.
fn result_code(line: &str, words: &ResponseWords) -> Option<ResultCode> {
    let squeeze = |text: &str| text.replace(' ', "").to_ascii_uppercase();
    if let Some((name, cause)) = line.split_once(':')
        && matches!(squeeze(name).as_str(), "+CMEERROR" | "+CMSERROR")
    {
        return Some(ResultCode::Error(Cause::parse(cause)));
    }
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
        "OK" | "0" | "SHUTOK" => ResultCode::Ok,
        "ERROR" | "4" | "COMMANDNOTSUPPORT" | "TOOMANYPARAMETERS" | "ABORTED" => {
            ResultCode::Error(Cause::Unstated)
        }
        "NOCARRIER" | "3" => ResultCode::NoCarrier,
        "NODIALTONE" | "6" => ResultCode::NoDialTone,
        "BUSY" | "7" => ResultCode::Busy,
        "NOANSWER" | "8" => ResultCode::NoAnswer,
        _ if line == "1" || starts_with("CONNECT") || is_own(&words.connect) => ResultCode::Connect,
        _ if starts_with("DELAYED") || starts_with("BLACKLISTED") => ResultCode::Barred,
        _ if is_own(&words.busy) => ResultCode::Busy,
        _ if is_own(&words.no_answer) => ResultCode::NoAnswer,
        _ if is_own(&words.no_dial_tone) => ResultCode::NoDialTone,
        _ => return None,
    })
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
            "+creg: 0,5",
        ] {
            let Line::Information(values) = classify(answer, "+CREG?") else {
                panic!("{answer} was taken for a notice");
            };
            assert_eq!(values.number(1), Some(5), "{answer}");
        }
    }

    #[test]
    fn any_result_code_ends_any_command() {
        assert_eq!(
            classify("NO CARRIER", "D123"),
            Line::Final(ResultCode::NoCarrier)
        );
        assert_eq!(
            classify("NO CARRIER", "+CGACT=0,1"),
            Line::Final(ResultCode::NoCarrier)
        );
        assert_eq!(
            classify("CONNECT", "+CGDATA"),
            Line::Final(ResultCode::Connect)
        );
        let unasked = Line::classify("NO CARRIER", None, &ResponseWords::default());
        assert_eq!(unasked, Line::CarrierLost);
        assert_eq!(classify("RING", "D123"), Line::Ring(Ring::Call));
        assert_eq!(
            classify("CONNECT 33600/ARQ", "A"),
            Line::Final(ResultCode::Connect)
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
            Line::Final(ResultCode::Busy)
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
    fn the_end_of_a_context_is_told_from_other_packet_events() {
        for (event, expected) in [
            ("NW PDN DEACT 3", Line::ContextEnded(Some(3))),
            ("me pdn deact 1,0", Line::ContextEnded(Some(1))),
            (
                "NW DEACT \"IP\",\"10.0.0.2\",2",
                Line::ContextEnded(Some(2)),
            ),
            ("NW DEACT 1,7,0", Line::ContextEnded(Some(7))),
            ("NW DETACH", Line::ContextEnded(None)),
            ("NW DEACT \"IP\",\"10.0.0.2\"", Line::NetworkChanged),
            ("ME PDN ACT 1", Line::NetworkChanged),
        ] {
            assert_eq!(
                classify(&format!("+CGEV: {event}"), ""),
                expected,
                "{event}"
            );
        }
    }

    #[test]
    fn data_after_connect_is_left_alone() {
        let mut input = b"\r\nCONNECT\r\n~\xff\n".to_vec();
        assert_eq!(take_line(&mut input).as_deref(), Some("CONNECT"));
        assert_eq!(input, b"~\xff\n");
    }

    fn lines_in_pieces(bytes: &[u8], size: usize) -> Vec<(Line, String)> {
        let mut input = Vec::new();
        let mut lines = Vec::new();
        for piece in bytes.chunks(size) {
            input.extend(piece);
            while let Some(line) = take_line(&mut input) {
                lines.push((classify(&line, "+CREG?"), line));
            }
        }
        lines
    }

    fn likely_byte() -> impl Strategy<Value = u8> {
        prop_oneof![
            any::<u8>(),
            prop::sample::select(b"\r\n+CREG:,\"1OK".to_vec())
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: prop::test_runner::RngSeed::Fixed(7),
            ..Default::default()
        })]

        #[test]
        fn any_bytes_give_the_same_lines_however_they_are_split(
            bytes in prop::collection::vec(likely_byte(), 0..300),
            size in 1..9usize,
        ) {
            prop_assert_eq!(lines_in_pieces(&bytes, size), lines_in_pieces(&bytes, 300));
        }
    }
}
