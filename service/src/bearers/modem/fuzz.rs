//! Fuzz targets for login scripts and the modem's files, and for what a modem and pppd say.

use std::path::Path;

use comms_fuzz::{however_split, run};
use comms_protocol::wire;

use super::at::{self, Assignment, Command, Line, ResponseWords, Values};
use super::cmux::Multiplexer;
use super::ppp::{Exit, PppRequest, Report, options_file};
use super::providers;
use super::script::{Login, Runner, Script, Step};
use super::vendors::{Table, Traits};

/// A script is refused with its line, or else each of its steps ends.
#[test]
fn login_scripts() {
    const STEPS: usize = 20;
    let seeds = [
        "! note\nCHARMAP [windows-1252]\nLOOP 2 {\nSEND login_name$+<0x0d>\nWAIT 1.5 {\n\
         \"in:\" ok\n}\n}\nEXIT KErrTimeOut$\nok:\nEXIT",
        "SET a$ = \"é\" + 1 [utf-8]\nDTR DROP\nb: READ\nSEND a$\nGOTO b",
    ];
    run(
        &seeds,
        "SET SEND WAIT LOOP GOTO EXIT DTR RAISE READ CHARMAP login_pass$ <13> [shift_jis] -3100",
        |input| {
            let named_a_line =
                |error: comms_protocol::Error| assert!(error.message().contains("line"), "{error}");
            let script = Script::parse(str::from_utf8(input).ok()?)
                .map_err(named_a_line)
                .ok()?;
            script.total_wait();
            let mut runner = Runner::new(
                &script,
                &Login {
                    name: "me".into(),
                    ..Login::default()
                },
            );
            for turn in 0..STEPS {
                match runner.step().map_err(named_a_line) {
                    Ok(Step::Wait(_, strings)) if turn % 3 < strings.len() => {
                        runner.matched(turn % 3)
                    }
                    Ok(Step::Done) | Err(()) => break,
                    Ok(_) => {}
                }
            }
            Some(())
        },
    );
}

/// The same lines come however the bytes arrive, and what is made of them is in range.
#[test]
fn at_replies() {
    let seeds = [
        "\r\n+CREG: 2,5,\"01\",\"A2\",7\r\n\r\nOK\r\n+CME ERROR: SIM busy\r\n\
         +CGEV: NW PDN DEACT 1\r+CRING: GPRS\rCONNECT 9600\r\n",
        "+COPS: 0,0,\"Net, Inc\",7\r+CSQ: 20,99\r+CESQ: 99,99,255,255,20,46\r3\r",
    ];
    let pending = ["+CREG?", "+COPS?", "+CGCONTRDP=1", "+CSQ", "+CESQ", "D1"].map(Command::new);
    let words = ResponseWords {
        busy: Some("line engaged".into()),
        ..ResponseWords::default()
    };
    run(
        &seeds,
        "\r\n RING NOCARRIER DELAYED LINEENGAGED +CGEV: +CGCONTRDP: +CPIN: +C5GREG: ALT FAX",
        |input| {
            let lines = however_split(input, |pieces| {
                let mut unread = Vec::new();
                let mut lines = Vec::new();
                for piece in pieces {
                    unread.extend(piece);
                    while let Some(line) = at::take_line(&mut unread) {
                        lines.push(line);
                    }
                }
                lines
            });
            for line in &lines {
                for command in &pending {
                    if let Line::Information(answer) = Line::classify(line, Some(command), &words) {
                        check_answer(answer);
                    }
                }
            }
            Some(())
        },
    );
}

fn check_answer(answer: at::Parameters) {
    at::registration(&answer);
    assert!(at::operator(&answer).is_none_or(|name| !name.contains(char::is_control)));
    for signal in [at::signal_from_csq(&answer), at::signal_from_cesq(&answer)] {
        assert!(signal.is_none_or(|dbm| (-160..0).contains(&dbm)));
    }
    let assignment = Assignment::from_dynamic_parameters(&[answer]);
    assert!(assignment.prefix.is_none_or(|prefix| prefix <= 32));
}

/// Whichever way a user's text gets into a command, it stays within one line, and within one
/// command or string.
#[test]
fn at_commands() {
    run(
        &["T9,(020) 7946-0000", "at&F;+X=\"pw\""],
        "\r ; \" \\",
        |input| {
            let text = str::from_utf8(input).ok()?;
            let is_plain = |bytes: &[u8], banned: &[u8]| {
                bytes
                    .iter()
                    .all(|b| matches!(b, b' '..=b'~') && !banned.contains(b))
            };
            let quoted = at::quoted(text);
            assert!(is_plain(&quoted.as_bytes()[1..quoted.len() - 1], b"\""));
            for (command, banned) in [
                (Command::dial(text), &b";\"="[..]),
                (Command::from_setting("field", text), b""),
                (Command::from_client(text), b""),
            ] {
                let Ok(command) = command else { continue };
                assert!(is_plain(
                    command.to_bytes().strip_suffix(b"\r").unwrap(),
                    banned
                ));
                assert!(!command.to_string().contains('"'));
            }
            Some(())
        },
    );
}

/// A link that has ended stays so, whatever follows.
#[test]
fn pppd_log() {
    let seeds = [
        "Using interface ppp0\nCHAP authentication succeeded\nlocal  IP address 192.0.2.2\n\
         primary   DNS address 192.0.2.1\nMS-CHAP authentication failed: E=648\n\
         LCP terminated by peer\nModem hangup",
    ];
    run(
        &seeds,
        "echo-requests remote secondary LL fe80::1",
        |input| {
            let mut report = Report::default();
            for line in String::from_utf8_lossy(input).lines() {
                let ended = report.ended;
                report.read(line);
                if ended {
                    assert!(!report.carries_traffic());
                }
            }
            report.authentication_error(true);
            assert!(
                !report
                    .error(Some(Exit::Status(input.len() as i32 % 24)))
                    .message()
                    .is_empty()
            );
            Some(())
        },
    );
}

/// The same data and the same replies come however the frames arrive.
#[test]
fn cmux_frames() {
    let seeds: [&[u8]; 2] = [
        b"\xf9\x03\x73\x01\xd7\xf9\xf9\x07\xef\x09\r\nOK\x39\xf9",
        b"\xf9\x03\xef\x09\xe3\x05\x07\x8f\xfb\xf9\x03\xef\x05\xc3\x01\xf2\xf9",
    ];
    run(&seeds, "", |input| {
        however_split(input, |pieces| {
            let mut multiplexer = Multiplexer::new(31);
            let data: Vec<_> = pieces.flat_map(|it| multiplexer.receive(it)).collect();
            (data, multiplexer.take_output())
        });
        Some(())
    });
}

/// A user's table is refused, or else each of its commands is one line.
#[test]
fn module_tables() {
    let seeds = ["[Module a]\nMaker = a*\nUsb = 1:2\nStart = AT+A={context},{user}\nDown = *:0"];
    let words = "Model Mode AtPorts Login Stop Address module ActivateTimeout {password} quectel";
    run(&seeds, words, |input| {
        let table = Table::with_user_entries(Path::new("f"), str::from_utf8(input).ok()?).ok()?;
        let quirks = table.quirks(&Traits {
            maker: "acme",
            ..Traits::default()
        });
        quirks.means_down("+A: 0");
        for template in quirks.start.iter().chain(&quirks.login) {
            let line = template.fill(&Values::default()).to_bytes();
            assert!(!line[..line.len() - 1].iter().any(u8::is_ascii_control));
        }
        Some(())
    });
}

/// An APN from the list of providers is one that a user could have typed.
#[test]
fn provider_lists() {
    let seeds = [r#"<provider primary="true"><network-id mcc="001" mnc="01"/>
        <apn value="a"><usage type="internet"/><username>&lt;</username></apn></provider>"#];
    run(&seeds, "<password> </password> mms", |input| {
        let found = providers::find(str::from_utf8(input).ok()?, "001011").ok()??;
        comms_protocol::connection::parse_apn(&found.apn).unwrap();
        Some(())
    });
}

/// No request to the helper makes pppd run or load anything.
#[test]
fn pppd_requests() {
    let request = PppRequest {
        user: Some("a\nplugin b".into()),
        callback: Some("1".into()),
        ..PppRequest::default()
    };
    let mut seed = Vec::new();
    comms_protocol::Wire::put(&request, &mut seed);
    run(&[seed], "plugin connect \" \\", |input| {
        let options = options_file(&wire::decode(input).ok()?).ok()?;
        for word in options.split_whitespace() {
            let is_string = word.len() >= 2 && word.starts_with('"') && word.ends_with('"');
            let inner = if is_string {
                &word[1..word.len() - 1]
            } else {
                word
            };
            assert!(!inner.contains('"'), "{word}");
            assert!(!["plugin", "connect", "file", "call", "pty"].contains(&word));
        }
        Some(())
    });
}
