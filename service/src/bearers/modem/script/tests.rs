//! Scripts from their source to the bytes that they send.

use std::time::Duration;

use comms_protocol::{ErrorKind, Result};
use proptest::prelude::*;

use super::{Login, Runner, Script, Step};

/// All that the script sends when each wait in turn gets the given match, and later ones get none.
fn run(source: &str, matches: &[Option<usize>]) -> Result<Vec<u8>> {
    let script = Script::parse(source)?;
    let login = Login {
        name: "ann".into(),
        password: "p\"w".into(),
        address: "10.0.0.2".into(),
    };
    let mut runner = Runner::new(&script, &login);
    let mut sent = Vec::new();
    let mut matches = matches.iter();
    loop {
        match runner.step()? {
            Step::Send(bytes) => sent.extend(bytes),
            Step::Wait(..) => {
                if let Some(Some(index)) = matches.next() {
                    runner.matched(*index);
                }
            }
            Step::Dtr(raised) => sent.extend(if raised { b"(up)" } else { b"(dn)" }),
            Step::Read => sent.extend(b"(read)"),
            Step::Done => return Ok(sent),
        }
    }
}

const LOGIN: &str = r#"! log in
Loop 3
{
  SEND <13>
  wait 1.5 {
    "ogin:" Name
    "BUSY" busy
  }
}
EXIT KErrNoAnswer$
busy: EXIT kerrbusy$
NAME:
SEND login_name$ + "!" + LOGIN_PASS$+login_ipaddr$ ! done"#;

#[test]
fn a_wait_jumps_to_the_label_of_its_match() {
    assert_eq!(
        run(LOGIN, &[None, Some(0)]).unwrap(),
        b"\r\rann!p\"w10.0.0.2"
    );
    assert_eq!(
        run(LOGIN, &[Some(1)]).unwrap_err().kind(),
        ErrorKind::EtelBusyDetected
    );
    assert_eq!(
        run(LOGIN, &[None, None, None, Some(0)]).unwrap_err().kind(),
        ErrorKind::EtelNoAnswer
    );
    assert_eq!(
        Script::parse(LOGIN).unwrap().total_wait(),
        Duration::from_millis(4500)
    );
}

#[test]
fn line_endings_and_a_byte_order_mark_make_no_difference() {
    for source in [
        LOGIN.replace('\n', "\r\n"),
        LOGIN.replace('\n', " \r"),
        format!("\u{feff}{LOGIN}"),
    ] {
        assert_eq!(run(&source, &[Some(0)]), run(LOGIN, &[Some(0)]));
    }
}

#[test]
fn character_codes_come_in_four_bases() {
    assert_eq!(
        run("SEND <13>+<0x0D>+<0d13>+<0o15>+<0b1101>", &[]).unwrap(),
        [13; 5]
    );
}

#[test]
fn character_sets_apply_to_text_but_not_to_codes() {
    let source = "SEND \"é\"\nSEND \"é\"+<0x80> [utf-8]\nCHARMAP [windows-1252]\nSEND \"€\"";
    assert_eq!(run(source, &[]).unwrap(), b"\xe9\xc3\xa9\x80\x80");
}

#[test]
fn variables_jumps_dtr_and_read() {
    let source = r#"SET a$ = "x"
        GOTO two
        one: DTR RAISE
        READ
        EXIT 0
        two: SET a$=a$+a$
        SEND a$
        DTR DROP
        GOTO one"#;
    assert_eq!(run(source, &[]).unwrap(), b"xx(dn)(up)(read)");
}

#[test]
fn a_loop_can_be_left_and_run_again() {
    assert_eq!(
        run(
            "top: LOOP 2 { SEND \"a\" WAIT 1 { \"x\" top } }",
            &[Some(0)]
        )
        .unwrap(),
        b"aaa"
    );
}

#[test]
fn exit_values_become_errors() {
    assert_eq!(
        run("EXIT -3003", &[]).unwrap_err().kind(),
        ErrorKind::ExitLoginFail
    );
    assert_eq!(
        run("EXIT \"-33\"", &[]).unwrap_err().kind(),
        ErrorKind::TimedOut
    );
    assert_eq!(
        run("a:\nA:", &[]).unwrap_err().kind(),
        ErrorKind::AlreadyExists
    );
}

#[test]
fn faults_name_their_line() {
    for (source, problem) in [
        ("EXIT 1", "exit with 1"),
        ("EXIT -3101", "exit with -3101"),
        ("EXIT \"x\"", "takes a number"),
        ("DIAL 1", "no command dial"),
        ("GOTO nowhere", "no label nowhere"),
        ("SEND what$", "no variable what$"),
        ("SEND a SET a = \"\"", "before it is set"),
        ("SEND \"open", "no closing \""),
        ("SEND <0x>", "not a character code"),
        ("SEND \"€\"", "lacks a character"),
        ("CHARMAP [utf-16]", "not supported"),
        ("WAIT 500001 {}", "from 0 to 500000"),
        ("WAIT 1 {", "no closing }"),
        ("LOOP 0 {}", "from 1 to 10000"),
        ("LOOP 1 { LOOP 1 {} }", "cannot nest"),
        ("LOOP 1 {", "no closing }"),
        ("abcdefghijklmnopqrstu:", "up to 20"),
        ("a: GOTO a", "without ever waiting"),
        ("SET a = \"x\" b: SET a = a + a GOTO b", "grew past"),
    ] {
        let error = run(&format!("! first\n{source}"), &[]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ExitScriptError, "{source}");
        assert!(error.to_string().contains("line 2"), "{source}: {error}");
        assert!(error.to_string().contains(problem), "{source}: {error}");
    }
}

/// Pieces that make valid and invalid scripts when they are put together at random.
const PIECES: &[&str] = &[
    "SEND a",
    "SET a = \"é\"",
    "WAIT 1 { <13> b }",
    "LOOP 2 {",
    "}",
    "b:",
    "GOTO b",
    "EXIT",
    "\n",
    "+",
    "\"",
    "[",
    "é",
    "<",
];

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: prop::test_runner::RngSeed::Fixed(7),
        ..Default::default()
    })]

    #[test]
    fn any_script_is_refused_with_a_line_or_runs(
        words in prop::collection::vec(prop::sample::select(PIECES), 0..10),
    ) {
        match Script::parse(&words.join(" ")) {
            Err(error) => prop_assert!(error.to_string().contains("line")),
            Ok(script) => {
                let mut runner = Runner::new(&script, &Login::default());
                for _ in 0..20 {
                    if let Ok(Step::Wait(_, strings)) = runner.step() {
                        prop_assert_eq!(strings, [b"\r"]);
                        runner.matched(0);
                    }
                }
            }
        }
    }
}
