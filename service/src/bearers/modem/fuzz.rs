//! Fuzz targets for login scripts, and for what a modem and pppd say.

use comms_fuzz::{however_split, run};

use super::at::{self, Command, Ending, Line, Registration, ResponseWords};
use super::ppp::{Exit, Report};
use super::script::{Login, Runner, Script, Step};

/// A script is refused with its line, or else each of its steps ends.
#[test]
fn login_scripts() {
    const STEPS: usize = 20;
    let seeds = [
        "! note\nCHARMAP [windows-1252]\nLOOP 2 {\nSEND login_name$+<0x0d>\nWAIT 1.5 {\n\"in:\" ok\n}\n}\nEXIT KErrTimeOut$\nok:\nEXIT",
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
        "\r\n+CREG: 2,5,\"01\",\"A2\",7\r\n\r\nOK\r\n+CME ERROR: SIM busy\r\n+CRING: GPRS\rCONNECT 9600\r\n",
        "+COPS: 0,0,\"Net, Inc\",7\r+CSQ: 20,99\r+CESQ: 99,99,255,255,20,46\r3\r",
    ];
    let pending = ["+CREG?", "+COPS?", "+CSQ", "+CESQ", "D1"].map(Command::new);
    let words = ResponseWords {
        busy: Some("line engaged".into()),
        ..ResponseWords::default()
    };
    run(
        &seeds,
        "\r\n RING NOCARRIER DELAYED LINEENGAGED +CGEV: +CPIN: +C5GREG: ALT FAX",
        |input| {
            let lines = however_split(input, |pieces| {
                let (mut unread, mut lines) = (Vec::new(), Vec::new());
                for piece in pieces {
                    unread.extend(piece);
                    lines.extend(std::iter::from_fn(|| at::take_line(&mut unread)));
                }
                lines
            });
            for (line, command) in lines
                .iter()
                .flat_map(|line| pending.iter().map(move |command| (line, command)))
            {
                match Line::classify(line, Some(command), &words) {
                    Line::Information(answer) => {
                        Registration::parse(&answer);
                        assert!(
                            at::operator(&answer)
                                .is_none_or(|name| !name.contains(char::is_control))
                        );
                        let mut signals =
                            [at::signal_from_csq(&answer), at::signal_from_cesq(&answer)]
                                .into_iter()
                                .flatten();
                        assert!(signals.all(|dbm| (-160..0).contains(&dbm)));
                    }
                    Line::Final(ending) => {
                        assert!(
                            command.makes_a_call()
                                || matches!(ending, Ending::Ok | Ending::Error(_))
                        )
                    }
                    _ => {}
                }
            }
            Some(())
        },
    );
}

/// Whichever way a user's text gets into a command, it stays within one line and one command or string.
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
                  primary   DNS address 192.0.2.1\nMS-CHAP authentication failed: E=648\nLCP terminated by peer\nModem hangup",
    ];
    run(
        &seeds,
        "echo-requests remote secondary LL fe80::1",
        |input| {
            let mut report = Report::default();
            for line in String::from_utf8_lossy(input).lines() {
                let ended = report.ended;
                report.read(line);
                assert!(!(ended && report.carries_traffic()));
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
