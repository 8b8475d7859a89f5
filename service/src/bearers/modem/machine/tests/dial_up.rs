//! Dial-up calls, direct cables and login scripts.

use std::time::Duration;

use comms_protocol::ErrorKind;
use comms_protocol::connection::{Answer, Question};
use comms_testkit::modem::{Modem, Sim};

use super::bench::{Bench, Fields, database, settings};
use crate::bearers::modem::ppp::Exit;

const LOGIN: &str = r#"WAIT 40 { "ogin:" name }
    EXIT KErrTimeOut$
    name: SEND login_name$+<13>
    WAIT 5 { "word:" pass }
    EXIT KErrLoginFail$
    pass: SEND login_pass$+<13>
    WAIT 5 { "Go" done }
    done:"#;

fn scripted(script: &str) -> Bench {
    Bench::dial_up(
        Modem::analogue(),
        &[
            ("LoginScript", script),
            ("LoginName", "ann"),
            ("LoginPass", "stored"),
        ],
        &[],
    )
}

/// Waits for the host to send `expected`, and replies.
#[track_caller]
fn converse(bench: &mut Bench, expected: &str, reply: &str) {
    bench.until(|bench| bench.modem.in_call() && bench.modem.from_host.len() >= expected.len());
    assert_eq!(
        String::from_utf8_lossy(&std::mem::take(&mut bench.modem.from_host)),
        expected
    );
    for piece in reply.as_bytes().chunks(3) {
        bench.modem.deliver(piece);
    }
}

#[test]
fn the_number_follows_the_location_and_chargecard() {
    let location = [
        ("IntlPrefixCode", "00"),
        ("NatPrefixCode", "0"),
        ("NatCode", "44"),
        ("AreaCode", "20"),
    ];
    let rules = [
        ("LocalRule", "144,H,G"),
        ("NatRule", "144,H,0FG"),
        ("IntlRule", "144,H,00EFG"),
    ];
    let dialled = |resolve| {
        let service = [
            ("DefaultTelNum", "+44 (163) 296 0000"),
            ("Chargecard", "1"),
            ("DialResolution", resolve),
        ];
        let card = [&rules[..], &[("AccountNumber", "77"), ("Pin", "99")]].concat();
        let database = database("DialOutISP", &service, &[])
            .with("Location", 1, &location)
            .with("Chargecard", 1, &card);
        Bench::new(Modem::analogue(), &database)
            .up()
            .modem
            .commands
            .pop()
            .unwrap()
    };
    assert_eq!(
        [dialled("TRUE"), dialled("FALSE")],
        ["DT144,7799,01632960000", "D+441632960000"]
    );
}

#[test]
fn init_strings_and_bearer_settings_are_sent_in_order() {
    let bearer = [
        ("ModemInitString", "AT&F"),
        ("Handshaking", "196"),
        ("RTSCTSHandshake", "&K3"),
        ("SpeakerPref", "NEVER"),
        ("DataInitString", "ATS7=60"),
        ("IspInitString", "S10=9"),
    ];
    let service = [
        ("InitString", "ATS11=80"),
        ("BearerSpeed", "14400"),
        ("BearerProtocol", "V110"),
        ("BearerName", "ASYNCHRONOUSRDI"),
        ("BearerCE", "NONTRANSPARENT"),
        ("AckTimer", "480000"),
        ("V42Compression", "3"),
    ];
    let sent = [
        "&F",
        "E0",
        "&K3",
        "M0",
        "X4",
        "+CBST=75,4,1",
        "+CRLP=,,48",
        "+DS=3,0",
        "S7=60",
        "S10=9",
        "S11=80",
        "D5550100",
    ];
    Bench::dial_up(Modem::analogue(), &service, &bearer)
        .up()
        .assert_sent(&sent);
    Bench::dial_up(Modem::analogue(), &[], &[("ModemInitString", "AT%9")])
        .fails(ErrorKind::EtelInitialisationFailure, "AT%9");
    let high_speed = [
        ("BearerType", "HSCSD"),
        ("AIUR", "28800"),
        ("ChannelCoding", "144"),
    ];
    Bench::dial_up(Modem::cellular(), &high_speed, &[])
        .fails(ErrorKind::NetDialHscsdNotSupported, "+CHSN=4,0,0,8");
}

#[test]
fn a_cellular_modem_is_unlocked_before_it_dials() {
    let mut bench = Bench::dial_up(
        Modem::cellular().with(|modem| modem.sim = Sim::WantsPin),
        &[],
        &[("SimPin", "1234")],
    );
    bench
        .up()
        .assert_sent(&["+CPIN=\"1234\"", "+CREG?", "D5550100"]);
}

#[test]
fn each_result_code_has_its_own_error() {
    let cases: [(&[&str], _); 9] = [
        (&["BUSY"], ErrorKind::EtelBusyDetected),
        (&["ENGAGED"], ErrorKind::EtelBusyDetected),
        (&["RING", "NO ANSWER"], ErrorKind::EtelNoAnswer),
        (&["NO DIALTONE"], ErrorKind::EtelNoDialTone),
        (&["CARRIER 9600", "NO CARRIER"], ErrorKind::EtelNoCarrier),
        (&["DELAYED 00:05:00"], ErrorKind::AccessDenied),
        (&["ERROR"], ErrorKind::ExitModemError),
        (&["OK"], ErrorKind::EtelCallNotActive),
        (&[], ErrorKind::TimedOut),
    ];
    for (lines, kind) in cases {
        let mut bench = Bench::dial_up(
            Modem::analogue().with(|modem| modem.answer("D", lines, 1)),
            &[],
            &[("Busy", "ENGAGED")],
        );
        bench.fails(kind, "");
        assert_eq!(bench.modem.count("D"), 1);
    }
}

#[test]
fn a_busy_number_is_dialled_again() {
    let database = database("DialOutISP", &[("DefaultTelNum", "1")], &[]).with(
        "GlobalSettings",
        1,
        &[("RedialAttempts", "2")],
    );
    let busy = |times| {
        Bench::new(
            Modem::analogue().with(|modem| modem.answer("D", &["BUSY"], times)),
            &database,
        )
    };
    assert_eq!(busy(2).up().modem.count("D"), 3);
    busy(3).fails(ErrorKind::EtelBusyDetected, "busy");
}

#[test]
fn a_script_logs_in_with_what_the_user_gave_and_leaves_the_rest_to_ppp() {
    let mut bench = scripted(LOGIN);
    bench.answers.push_back(Answer::Login {
        user: "bob".into(),
        password: "typed".into(),
    });
    converse(&mut bench, "", "Welcome\r\nLogin:");
    converse(&mut bench, "bob\r", "Password:");
    converse(&mut bench, "typed\r", "Go~frame~");
    bench.up();
    assert_eq!(
        bench.seen.questions,
        [Question::Login { user: "ann".into() }]
    );
    assert_eq!(bench.seen.to_pppd, b"~frame~");
    assert_eq!(
        bench.seen.stages,
        [
            2500, 2600, 2650, 2750, 2800, 2900, 3000, 3100, 3200, 3250, 3500, 6000
        ]
    );
}

#[test]
fn an_ip_addr_that_is_no_address_counts_as_unset() {
    let script = ("LoginScript", "SEND \"at \"+login_ipaddr$+<13>");
    for (address, sent) in [("10.0.0.2", "at 10.0.0.2\r"), ("TRUE", "at \r")] {
        let service = [script, ("PromptForLogin", "FALSE"), ("IpAddr", address)];
        let mut bench = Bench::dial_up(Modem::analogue(), &service, &[]);
        converse(&mut bench, sent, "");
        bench.up();
    }
    Bench::cellular(Modem::cellular(), &[("IpAddr", "TRUE")], &[]).up();
}

#[test]
fn a_user_who_declines_is_not_dialled_for() {
    let mut bench = scripted(LOGIN);
    bench.answers.push_back(Answer::Decline);
    bench.fails(ErrorKind::Cancel, "declined");
    assert_eq!(bench.modem.calls, 0);
}

#[test]
fn only_the_first_wait_prods_a_silent_host() {
    let mut bench = scripted(LOGIN);
    converse(&mut bench, "\r", "");
    assert_eq!(bench.elapsed().as_secs(), 30);
    bench.wait(39);
    converse(&mut bench, "", "login:");
    bench.until(|bench| bench.seen.failure.is_some());
    assert_eq!(bench.modem.from_host, b"ann\r");
    bench.fails(ErrorKind::ExitLoginFail, "line 5");
    assert!(!bench.modem.in_call());
}

#[test]
fn read_sends_one_line_from_the_user() {
    let script = "WAIT 5 { \"Code\" ask }\nask: READ\nDTR DROP\nDTR RAISE";
    let mut bench = scripted(script);
    bench
        .answers
        .extend([Answer::Proceed, Answer::Text("42\rATH".into())]);
    converse(&mut bench, "", "Code for 7:");
    converse(&mut bench, "42\r", "");
    assert_eq!(
        bench.up().seen.questions[1],
        Question::Input {
            received: "Code for 7:".into()
        }
    );
    assert_eq!(bench.seen.dtr, [false, true]);
    scripted(script).fails(ErrorKind::ExitLoginFail, "needs typed input");
}

#[test]
fn a_script_cannot_outlast_its_line_or_run_for_ever() {
    let endless = "again: SEND \"AT&F\"+<13>\nWAIT 1 {}\nGOTO again";
    scripted(endless).fails(ErrorKind::ExitScriptTimeOut, "did not finish");
    let mut bench = scripted(&format!("WAIT 9 {{}}\n{endless}"));
    bench.until(|bench| bench.modem.in_call());
    bench.modem.lose_carrier();
    bench.fails(ErrorKind::EtelNoCarrier, "during the login");
    assert!(bench.elapsed() < Duration::from_secs(1));
    assert_eq!(bench.modem.count("&F"), 0);
}

#[test]
fn a_direct_cable_gets_no_commands() {
    let script = (
        "LoginScript",
        "SEND \"CLIENT\"\nWAIT 3 { \"SERVER\" ok }\nok:",
    );
    let mut bench = Bench::new(
        Modem::analogue().with(Modem::go_online),
        &database("DialOutISP", &[script], &[]),
    );
    converse(&mut bench, "CLIENT", "CLIENTSERVER");
    bench.up().stop();
    assert_eq!(bench.modem.from_host, b"");

    let mut bench = Bench::new(
        Modem::analogue().with(Modem::go_online),
        &database("DialInISP", &[], &[("Agent", "null.agt")]),
    );
    bench.wait(1000);
    assert!(bench.seen.pppds.is_empty());
    bench.modem.deliver(b"~");
    assert_eq!(bench.up().seen.to_pppd, b"~");
}

#[test]
fn a_call_is_answered_and_served() {
    let service = [
        ("IpAddrFromServer", "FALSE"),
        ("IpAddr", "10.0.0.1"),
        ("IpGateway", "10.0.0.2"),
        ("RequirePeerAuth", "TRUE"),
    ];
    let modem = Modem::analogue().with(|modem| modem.answer("A", &["NO CARRIER"], 1));
    let mut bench = Bench::new(modem, &database("DialInISP", &service, &[]));
    for notice in ["+CRING: VOICE", "RING", "RING"] {
        bench.wait(1000);
        bench.modem.ring(notice);
    }
    assert_eq!(bench.up().modem.count("A"), 2);
    assert!(bench.seen.stages.ends_with(&[3350, 3400, 3500, 6000]));
    for option in ["\n10.0.0.1:10.0.0.2\n", "\nauth\n"] {
        assert!(bench.seen.pppds[0].contains(option), "{option}");
    }
}

#[test]
fn a_callback_is_asked_for_and_then_answered() {
    const CALLBACK: Fields = &[
        ("IfCallbackEnabled", "TRUE"),
        ("IfCallbackType", "MSCBCPCLIENTNUM"),
        ("IfCallbackInfo", "77"),
    ];
    let granted = || {
        let mut bench = Bench::dial_up(Modem::analogue(), CALLBACK, &[]);
        bench.pppd_log = "";
        bench.until(|bench| bench.seen.pppd_running);
        bench.pppd_says("Connection terminated.");
        bench.pppd_exits(Exit::CALLBACK);
        bench.wait(30);
        bench
    };
    granted().fails(ErrorKind::TimedOut, "did not call back");
    let mut bench = granted();
    bench.pppd_log = super::bench::PPP_UP;
    bench.modem.ring("RING");
    assert!(bench.up().seen.stages.contains(&6001));
    assert!(bench.seen.pppds[0].contains("callback \"77\""));
    assert!(!bench.seen.pppds[1].contains("callback"));

    Bench::dial_up(Modem::analogue(), CALLBACK, &[])
        .fails(ErrorKind::IfCallbackNotAcceptable, "call back");
    let by_lcp = database("DialOutISP", &[("DefaultTelNum", "1"), CALLBACK[0]], &[]);
    assert_eq!(
        settings(&by_lcp).err().unwrap().kind(),
        ErrorKind::NotSupported
    );
}
