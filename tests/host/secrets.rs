//! With every log tag on and the modem's port captured, no secret shows anywhere that was not
//! asked for it.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::sync::mpsc;

use comms::{Access, Capture, Port};
use comms_testkit::modem::{Modem, Sim, TestModem};
use comms_testkit::{PATIENCE, Service, run, succeed, wait_for};

const SIM_PIN: &str = "90817263";
const CARD_PIN: &str = "55443322";
const SECRETS: [&str; 4] = [SIM_PIN, CARD_PIN, "ppp-sesame", "login-sesame"];
const LAST_WORDS: &str = "the end of the test";

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

#[test]
fn no_secret_reaches_a_log_capture_status_or_export() {
    let cellular = TestModem::start(Modem::cellular().with(|it| {
        it.sim = Sim::WantsPin;
        it.pin = SIM_PIN.into();
    }));
    let (heard, login) = mpsc::channel();
    // The far end echoes the password, after a prompt that does not give it away.
    let analogue = TestModem::with_far_end(Modem::analogue(), move |line| {
        let mut reply = Vec::new();
        (&line).write_all(b"Code?").unwrap();
        BufReader::new(&line).read_until(b'\r', &mut reply).unwrap();
        let _ = (&line).write_all(&reply);
        let _ = heard.send(reply);
        let _ = std::io::copy(&mut &line, &mut std::io::sink());
    });
    // A pppd that fails at once ends each call after all its secrets have been used.
    let service = Service::builder()
        .env("COMMS_PPPD", "/bin/false")
        .env("RUST_LOG", "trace")
        .start();
    let comms = |line: &str| succeed(&mut service.command(&words(line)));
    for tag in words(
        "server sessions serial database commsdat connections modem capture sequence portdata test",
    ) {
        comms(&format!("log enable {tag}"));
    }
    let ann = "--user ann --password ppp-sesame";
    let card = "AccountNumber=1 LocalRule=HG NatRule=HFG IntlRule=HEFG";
    comms(&format!(
        "iap add lte --port {} --apn internet --pin {SIM_PIN} {ann}",
        cellular.port()
    ));
    comms(&format!(
        "iap add office --port {} --number +44-20-123 {ann}",
        analogue.port()
    ));
    comms(&format!(
        "db add Chargecard Name=card Pin={CARD_PIN} {card}"
    ));
    comms("db add Location Name=here NatCode=44 AreaCode=20");
    comms("db set IAP office Chargecard=card Location=here");
    let script =
        "LoginScript=WAIT 60 { \"Code?\" a }\na: SEND login_pass$ + <13>\nWAIT 60 { <13> b }\nb:";
    let set = words(
        "db set DialOutISP office DialResolution=TRUE UseLoginScript=TRUE LoginPass=login-sesame",
    );
    succeed(service.command(&set).arg(script));

    let session = service.session();
    let mut shown = Vec::new();
    for (iap, modem) in [("lte", &cellular), ("office", &analogue)] {
        let capture = Capture::port(&session, &modem.port()).unwrap();
        let (code, output, messages) = run(&mut service.command(&["connect", "--iap", iap]));
        assert_eq!(code, 1, "{messages}");
        assert!(messages.contains("pppd"), "{messages}");
        // Once these bytes have been captured, so has all of the call.
        let port = wait_for("the port", || {
            Port::open(&session, &modem.port(), Access::Exclusive).ok()
        });
        port.send(LAST_WORDS.as_bytes()).unwrap();
        let mut captured = String::new();
        while !captured.contains(LAST_WORDS) {
            let packets = capture.submit_read().wait_timeout(PATIENCE).unwrap();
            captured.extend(
                packets
                    .iter()
                    .map(|packet| String::from_utf8_lossy(&packet.data)),
            );
        }
        assert!(captured.contains("AT"), "{captured}");
        shown.extend([output, messages, captured]);
    }
    let commands = [&cellular, &analogue]
        .map(|modem| modem.state().commands.concat())
        .concat();
    assert!(
        SECRETS[..3].iter().all(|secret| commands.contains(secret)),
        "{commands}"
    );
    assert_eq!(login.recv_timeout(PATIENCE).unwrap(), b"login-sesame\r");

    let reports = "status --json, doctor, iap list, iap show lte, iap show office --json, \
        port list --json, db check, db export, db export --format xml, db list Chargecard --json, \
        db dial +44-20-1 --location here --chargecard card, \
        log recent";
    for line in reports.split(", ") {
        let (_, output, messages) = run(&mut service.command(&words(line)));
        assert!(!output.is_empty(), "{line}: {messages}");
        shown.push(output + &messages);
    }
    succeed(&mut service.command(&["log", "write", "test", "main", LAST_WORDS]));
    let read = |file| {
        String::from_utf8_lossy(&fs::read(service.dir().join(file)).unwrap_or_default())
            .into_owned()
    };
    let is_complete = |log: &String| log.lines().any(|line| line.starts_with("test\t"));
    shown.push(wait_for("the log", || {
        Some(read("state/logs/log.txt")).filter(is_complete)
    }));
    shown.extend([
        service.log(),
        read("state/logs/recent.txt"),
        read("state/refused-pins"),
    ]);

    for line in shown.iter().flat_map(|text| text.lines()) {
        assert!(
            !SECRETS.iter().any(|secret| line.contains(secret)),
            "{line}"
        );
    }
}
