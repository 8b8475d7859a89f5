//! The modem bearer in the real service, against the test modem on a pty.
//!
//! The host may have no PPP, so a shell script stands in for pppd here. The guest tests run the
//! real one.

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use comms::connection::{Agent, Answer, Direction, Preferences, Question, Stage};
use comms::{Connection, Error, ErrorKind, Pending, modem};
use comms_testkit::c::Program;
use comms_testkit::modem::{Fields, Modem, Sim, TestModem, add_access_point};
use comms_testkit::{
    NOBODY, PATIENCE, Service, as_user, noise, run, succeed, wait_for, wait_until,
};
use nix::sys::signal::Signal;
use tempfile::TempDir;

const REFUSED: &str = "echo 'CHAP authentication failed' >&2; exit 19";
const ECHOES: &str = "exec cat";
const APN: Fields = &[("APN", "internet")];
const NUMBER: Fields = &[("DefaultTelNum", "5550100")];

struct Rig {
    service: Service,
    modem: TestModem,
    files: TempDir,
}

impl Rig {
    /// The stand-in for pppd leaves its arguments, options and process id in files, and then runs
    /// `pppd`.
    fn new(modem: TestModem, pppd: &str) -> Self {
        let files = tempfile::tempdir().unwrap();
        let record = r#"cd "${0%/*}"; echo "$@" >arguments; cat "$2" >options
            echo $$ >pid.new; mv pid.new pid"#;
        // Written by another process, since a file that one of our threads has open for writing
        // cannot be run.
        let program = files.path().join("pppd");
        succeed(
            std::process::Command::new("sh")
                .args(["-c", r#"printf '#!/bin/sh\n%s\n%s\n' "$1" "$2" >"$0""#])
                .arg(&program)
                .args([record, pppd]),
        );
        fs::set_permissions(&program, Permissions::from_mode(0o755)).unwrap();
        Self {
            service: Service::builder()
                .env("COMMS_PPPD", program)
                .env("RUST_LOG", "debug")
                .start(),
            modem,
            files,
        }
    }

    fn with(self, table: &str, service: Fields, bearer: Fields) -> Self {
        add_access_point(
            &self.service.session(),
            "modem",
            &self.modem.port(),
            table,
            service,
            bearer,
        );
        self
    }

    fn cellular(change: impl FnOnce(&mut Modem), pppd: &str) -> Self {
        Self::new(TestModem::start(Modem::cellular().with(change)), pppd).with(
            "OutgoingGPRS",
            APN,
            &[],
        )
    }

    fn begin(&self) -> (Connection, Pending<()>) {
        let connection = Connection::open(&self.service.session()).unwrap();
        let start = connection.submit_start(&Preferences::new().iap("modem"));
        (connection, start)
    }

    fn failure(&self) -> Error {
        let (_connection, start) = self.begin();
        start.wait().unwrap_err()
    }

    fn file(&self, name: &str) -> String {
        wait_for(name, || {
            fs::read_to_string(self.files.path().join(name)).ok()
        })
    }

    fn wait_until_hung_up_and_free(&self) {
        wait_until("the hang-up", || !self.modem.state().in_call());
        wait_until("the port to be free", || {
            !self
                .service
                .json(&["port", "list"])
                .to_string()
                .contains("access point")
        });
    }
}

#[track_caller]
fn assert_error(error: Error, kind: ErrorKind, words: &str) {
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.message().contains(words), "{error}");
}

#[track_caller]
fn assert_no_secret(shown: &str) {
    for secret in ["sesame", "90817263"] {
        assert!(!shown.contains(secret), "{shown}");
    }
}

fn is_running(pid: &str) -> bool {
    fs::read_to_string(Path::new("/proc").join(pid.trim()).join("stat"))
        .is_ok_and(|stat| !stat.contains(") Z "))
}

#[test]
fn one_command_sets_up_a_module_however_badly_it_talks_and_no_secret_shows() {
    let modem = Modem::cellular().with(|modem| {
        modem.sim = Sim::WantsPin;
        modem.pin = "90817263".into();
        modem.always_echoes = true;
        modem.splits = true;
        modem.chatters = true;
        modem.delay = Duration::from_millis(5);
    });
    let rig = Rig::new(TestModem::start(modem), REFUSED);
    let add = [
        "iap",
        "add",
        "lte",
        "--port",
        &rig.modem.port(),
        "--apn",
        "internet",
        "--pin",
        "90817263",
    ];
    succeed(
        rig.service
            .command(&add)
            .args(["--user", "ann", "--password", "sesame\" noauth"]),
    );

    let (status, _, complaint) = run(&mut rig.service.command(&["connect", "--iap", "lte"]));
    assert_eq!(status, 1);
    assert!(complaint.contains("authentication failed"), "{complaint}");
    assert_eq!(
        rig.modem.state().contexts[&1],
        ("IP".into(), "internet".into())
    );
    assert!(
        rig.file("options")
            .contains("\npassword \"sesame\\042\\040noauth\"\n")
    );
    rig.wait_until_hung_up_and_free();
    let shown = rig.file("arguments") + &rig.service.log();
    assert!(shown.contains("AT+CGDCONT"), "{shown}");
    assert_no_secret(&shown);
}

#[test]
fn an_apn_or_number_that_could_carry_a_command_is_refused_when_it_is_added() {
    let service = Service::start();
    for (flag, value, fault) in [
        ("--apn", "a\";+CFUN=0", "'\"'"),
        ("--apn", "a\rATZ", "'\\r'"),
        ("--number", "1;H", "';'"),
    ] {
        let (status, _, complaint) =
            run(&mut service.command(&["iap", "add", "x", "--port", "LOOPBACK::0", flag, value]));
        assert_eq!(status, 2);
        assert!(complaint.contains(&format!("holds {fault}")), "{complaint}");
    }
}

#[test]
fn a_refused_pin_is_not_sent_again_even_after_a_crash() {
    let modem = TestModem::start(Modem::cellular().with(|modem| modem.sim = Sim::WantsPin));
    let mut rig = Rig::new(modem, REFUSED).with("OutgoingGPRS", APN, &[("SimPin", "1111")]);
    assert_error(rig.failure(), ErrorKind::AccessDenied, "refused the PIN");
    rig.wait_until_hung_up_and_free();
    rig.service.stop(Signal::SIGKILL);
    rig.service.restart();
    assert_error(rig.failure(), ErrorKind::AccessDenied, "not sent again");
    assert_eq!(rig.modem.state().pin_attempts, 2);

    succeed(
        &mut rig
            .service
            .command(&["iap", "set", "modem", "--pin", "1234"]),
    );
    assert_error(rig.failure(), ErrorKind::IfAuthenticationFailure, "");
}

#[test]
fn bytes_pass_unchanged_both_ways_while_the_port_is_held() {
    let (done, echoed) = mpsc::channel();
    let modem = TestModem::with_far_end(Modem::cellular(), move |line| {
        let sent = noise(7, 1 << 20);
        let mut back = vec![0; sent.len()];
        std::thread::scope(|scope| {
            scope.spawn(|| (&line).write_all(&sent).unwrap());
            (&line).read_exact(&mut back).unwrap();
        });
        done.send((back == sent, line)).unwrap();
    });
    // It falls behind at first, so the service has to hold the port's bytes back.
    let rig = Rig::new(modem, "sleep 0.2; exec cat").with("OutgoingGPRS", APN, &[]);
    let (_connection, start) = rig.begin();
    let (intact, line) = echoed.recv_timeout(PATIENCE).unwrap();
    assert!(intact);
    let (status, _, complaint) = run(&mut rig.service.command(&["port", "cat", &rig.modem.port()]));
    assert_eq!(status, 1);
    assert!(complaint.contains("access point modem"), "{complaint}");

    (&line).write_all(b"~").unwrap();
    (&line).read_exact(&mut [0]).unwrap();
    drop(line);
    assert_error(
        start.wait().unwrap_err(),
        ErrorKind::EtelNoCarrier,
        "carrier was lost",
    );
    rig.wait_until_hung_up_and_free();
}

#[test]
fn pppd_does_not_outlive_the_service_however_that_ends() {
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let mut rig = Rig::cellular(|_| {}, "exec sleep 600");
        let _start = rig.begin();
        let pid = rig.file("pid");
        assert!(is_running(&pid));
        let clean = rig.service.stop(signal).success();
        wait_until("pppd to end", || !is_running(&pid));
        assert_eq!(clean, signal == Signal::SIGTERM);
        assert_eq!(rig.modem.state().in_call(), signal == Signal::SIGKILL);
    }
}

#[test]
fn a_modem_that_a_crash_left_in_a_call_is_dialled_again() {
    let rig = Rig::cellular(Modem::go_online, REFUSED);
    assert_error(rig.failure(), ErrorKind::IfAuthenticationFailure, "");
    assert_eq!(rig.modem.state().calls, 2);
}

#[test]
fn an_unplugged_modem_fails_its_link_and_leaves_nothing_open() {
    let mut rig = Rig::cellular(|_| {}, ECHOES);
    let (_connection, start) = rig.begin();
    let pid = rig.file("pid");
    rig.modem.unplug();
    assert_error(
        start.wait().unwrap_err(),
        ErrorKind::Disconnected,
        "has gone",
    );
    wait_until("pppd to be reaped", || {
        !Path::new("/proc").join(pid.trim()).exists()
    });
    assert_error(rig.failure(), ErrorKind::NotFound, &rig.modem.port());
}

#[test]
fn failures_reach_the_client_with_their_own_errors() {
    let rig = Rig::new(
        TestModem::start(Modem::analogue()),
        "echo \"unrecognized option 'x'\" >&2; exit 2",
    )
    .with("DialOutISP", NUMBER, &[]);
    for (code, kind) in [
        ("BUSY", ErrorKind::EtelBusyDetected),
        ("NO DIALTONE", ErrorKind::EtelNoDialTone),
    ] {
        rig.modem.state().answer("D", &[code], 1);
        assert_error(rig.failure(), kind, "");
    }
    assert_error(
        rig.failure(),
        ErrorKind::Argument,
        "unrecognized option 'x'",
    );
    assert_error(
        Rig::cellular(|modem| modem.set_registration(5), REFUSED).failure(),
        ErrorKind::AccessDenied,
        "--roaming",
    );
}

#[test]
fn a_missing_pppd_is_named_and_costs_only_one_call() {
    let rig = Rig::new(TestModem::start(Modem::analogue()), ECHOES).with("DialOutISP", NUMBER, &[]);
    fs::remove_file(rig.files.path().join("pppd")).unwrap();
    for _ in 0..2 {
        assert_error(rig.failure(), ErrorKind::NotFound, "there is no pppd");
    }
    assert_eq!(rig.modem.state().calls, 1);
}

#[test]
fn an_agent_answers_for_a_login_script() {
    let (heard, lines) = mpsc::channel();
    let modem = TestModem::with_far_end(Modem::analogue(), move |line| {
        for prompt in ["login:", "Token?"] {
            let mut reply = Vec::new();
            (&line).write_all(prompt.as_bytes()).unwrap();
            BufReader::new(&line).read_until(b'\r', &mut reply).unwrap();
            heard.send(String::from_utf8(reply).unwrap()).unwrap();
        }
    });
    let script = r#"WAIT 60 { "login:" a }
        a: SEND login_name$+"/"+login_pass$+<13>
        WAIT 60 { "?" b }
        b: READ
        WAIT 60 { "Welcome" c }
        EXIT KErrLoginFail$
        c:"#;
    let rig = Rig::new(modem, ECHOES).with(
        "DialOutISP",
        &[NUMBER[0], ("LoginScript", script), ("LoginName", "ann")],
        &[],
    );
    let agent = Agent::open(&rig.service.session()).unwrap();
    let reply = |expected: Question, answer| {
        let prompt = agent.next_prompt().unwrap();
        assert_eq!(prompt.question, expected);
        agent.answer(prompt.id, answer).unwrap();
    };

    let (_connection, start) = rig.begin();
    reply(Question::Login { user: "ann".into() }, Answer::Decline);
    assert_error(start.wait().unwrap_err(), ErrorKind::Cancel, "declined");

    let (_connection, start) = rig.begin();
    reply(
        Question::Login { user: "ann".into() },
        Answer::Login {
            user: "bob".into(),
            password: "pw".into(),
        },
    );
    reply(
        Question::Input {
            received: "login:Token?".into(),
        },
        Answer::Text("42".into()),
    );
    assert_error(
        start.wait().unwrap_err(),
        ErrorKind::ExitLoginFail,
        "line 6",
    );
    assert_eq!(lines.try_iter().collect::<Vec<_>>(), ["bob/pw\r", "42\r"]);
}

#[test]
fn an_incoming_start_waits_for_a_ring() {
    let rig = Rig::new(TestModem::start(Modem::analogue()), ECHOES).with("DialInISP", &[], &[]);
    let connection = Connection::open(&rig.service.session()).unwrap();
    let start = connection.submit_start(
        &Preferences::new()
            .iap("modem")
            .direction(Direction::Incoming),
    );
    wait_until("the modem to be ready", || {
        rig.modem.state().count("+CRC") == 1
    });
    rig.modem.state().ring("RING");
    let stages = std::iter::repeat_with(|| connection.next_progress().unwrap().stage);
    let stages: Vec<_> = stages
        .take_while(|stage| *stage != Stage::CONNECTION_OPEN)
        .map(|stage| stage.0)
        .collect();
    assert_eq!(stages, [1000, 2000, 2500, 2600, 3350, 3400]);
    drop((start, connection));
    rig.wait_until_hung_up_and_free();
}

#[test]
fn a_capture_of_the_port_shows_the_dialogue_and_no_secret() {
    let modem = Modem::cellular().with(|modem| {
        modem.sim = Sim::WantsPin;
        modem.pin = "90817263".into();
        modem.always_echoes = true;
    });
    let login = &[
        ("APN", "internet"),
        ("IfAuthName", "ann"),
        ("IfAuthPass", "sesame"),
    ];
    let rig = Rig::new(TestModem::start(modem), REFUSED).with(
        "OutgoingGPRS",
        login,
        &[("SimPin", "90817263")],
    );
    let capture = comms::Capture::port(&rig.service.session(), &rig.modem.port()).unwrap();
    rig.failure();
    let bytes: Vec<u8> = capture
        .read()
        .unwrap()
        .into_iter()
        .flat_map(|packet| packet.data)
        .collect();
    let shown = String::from_utf8(bytes).unwrap();
    for line in ["+CPIN: SIM PIN\r\n", "AT+CPIN=*", "CONNECT"] {
        assert!(shown.contains(line), "{shown}");
    }
    assert_no_secret(&shown);
}

#[test]
fn a_refused_pin_is_not_sent_again_although_its_record_cannot_be_stored() {
    let modem = TestModem::start(Modem::cellular().with(|modem| modem.sim = Sim::WantsPin));
    let state = tempfile::tempdir().unwrap();
    let mut service = Service::builder().state_dir(state.path()).start();
    add_access_point(
        &service.session(),
        "lte",
        &modem.port(),
        "OutgoingGPRS",
        APN,
        &[("SimPin", "1111")],
    );
    // Not even root can write the file's draft while a folder has that name.
    fs::create_dir(state.path().join("refused-pins.new")).unwrap();
    for words in ["refused the PIN", "not sent again"] {
        let (_, _, complaint) = run(&mut service.command(&["connect", "--iap", "lte"]));
        assert!(complaint.contains(words), "{complaint}");
        service.stop(Signal::SIGKILL);
        service.restart();
    }
    assert!(!state.path().join("refused-pins").exists());
    assert_eq!(modem.state().pin_attempts, 2);
}

#[test]
fn a_modem_with_no_link_is_listed_shown_and_sent_commands() {
    let rig = Rig::cellular(|_| {}, ECHOES);
    let imei = rig.modem.state().imei.clone();
    let listed = rig.service.json(&["modem", "list"]);
    assert_eq!(listed[0]["name"], rig.modem.port());
    assert_eq!(listed[0]["model"], "TM-1");
    assert_eq!(listed[0]["imei"], imei);
    assert_eq!(listed[0]["iccid"], "89000123456789012345");
    assert_eq!(listed[0]["operator"], "Test Net");
    let shown = succeed(&mut rig.service.command(&["modem", "show", "modem"]));
    assert!(shown.contains("-73 dBm"), "{shown}");

    let at = |words: &[&str]| run(rig.service.command(&["modem", "at", "auto"]).args(words));
    assert_eq!(
        at(&["AT+CMGS=\"1\"", "--text", "hello"]).1,
        "+CMGS: 1\nOK\n"
    );
    assert_eq!(rig.modem.state().messages, ["hello"]);
    assert_eq!(at(&["AT+NONSENSE"]), (1, "ERROR\n".into(), String::new()));
    for (words, refusal) in [
        (&["ATD*99#"][..], "command state"),
        (&["AT\rATZ"], "one line"),
        (&["AT", "--timeout", "301"], "at most 300"),
        (&["AT+CMGS=\"1\"", "--text", "a\x1aATZ"], "Ctrl-Z"),
    ] {
        assert!(at(words).2.contains(refusal), "{words:?}");
    }
    assert_eq!(rig.modem.state().count("+CGDCONT"), 0);
    succeed(&mut Program::compile("tests/host/c/modem.c").command(&rig.service));
}

#[test]
fn an_ordinary_user_gets_no_identifier_and_has_no_other_port_opened() {
    let rig = Rig::cellular(|_| {}, ECHOES);
    let other = TestModem::start(Modem::cellular());
    let session = as_user(NOBODY, &[], || rig.service.session());
    let info = modem::describe(&session, "modem").unwrap();
    assert_eq!(info.model, "TM-1");
    assert_eq!([info.imei, info.iccid, info.imsi], ["", "", ""]);
    let refusal = modem::send_command(&session, "modem", "AT", None, PATIENCE).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::PermissionDenied);
    assert_error(
        modem::describe(&session, &other.port()).unwrap_err(),
        ErrorKind::NotFound,
        "no modem",
    );
    assert!(other.state().commands.is_empty());
}

#[test]
fn a_link_waits_for_a_clients_command_and_a_cancelled_one_is_never_sent() {
    let rig = Rig::cellular(|modem| modem.answer("+SLOW", &[], 1), REFUSED);
    let session = rig.service.session();
    let slow = modem::submit_command(&session, "modem", "AT+SLOW", None, PATIENCE);
    wait_until("the first command", || {
        rig.modem.state().count("+SLOW") == 1
    });
    let stale = modem::submit_command(&session, "modem", "AT+STALE", None, PATIENCE);
    modem::list(&session).unwrap();
    drop(stale);
    let (_connection, start) = rig.begin();
    modem::list(&session).unwrap();
    rig.modem.state().notify("OK");
    assert!(slow.wait().unwrap().accepted);
    assert_error(
        start.wait().unwrap_err(),
        ErrorKind::IfAuthenticationFailure,
        "",
    );
    assert_eq!(rig.modem.state().count("+STALE"), 0);
}

#[test]
fn a_modem_is_named_either_as_a_whole_or_by_its_port() {
    let service = Service::start();
    let comms = |line: &str| run(&mut service.command(&line.split(' ').collect::<Vec<_>>()));
    let flags = "--apn auto --auth pap --context 3 --operator 001-01 --cmux";
    assert_eq!(comms(&format!("iap add lte --modem AUTO {flags}")).0, 0);
    let shown = comms("iap show lte").1;
    for value in ["auto", "00101"] {
        assert!(shown.contains(value), "{shown}");
    }
    assert_eq!(comms("iap set lte --port /dev/ttyUSB9").0, 0);
    let database = comms::Database::open(&service.session()).unwrap();
    let bearers = database.view("ModemBearer").unwrap();
    assert_eq!(bearers.records()[0].text("Modem").unwrap_or_default(), "");
    for flag in [
        "--modem ttyUSB2",
        "--operator 1",
        "--context 0",
        "--auth md5",
    ] {
        assert_eq!(comms(&format!("iap set lte {flag}")).0, 2, "{flag}");
    }
}
