//! `comms db`.

use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::process::Stdio;

use comms_testkit::{Process, Service, built_path, feed, run, source_path, succeed};
use serde_json::json;

use super::{GATEWAY, gateway, ids};

fn db(service: &Service, words: &str) -> String {
    succeed(service.command(&["db"]).args(words.split(' ')))
}

#[test]
fn list_gives_objects_by_field_name_with_hidden_records_only_if_asked() {
    let (service, _) = gateway();
    let count = |args: &[&str]| service.json(args).as_array().unwrap().len();
    assert_eq!(
        [
            count(&["db", "list", "iap"]),
            count(&["db", "list", "IAP", "--all"])
        ],
        [3, 4]
    );
    assert_eq!(count(&["db", "list", "DialInISP"]), 0);
    let modems = service.json(&["db", "list", "modembearer", "--where", "Rate > 9600"]);
    let keys =
        ["RecordId", "Rate", "Parity", "SimPin", "StopBits"].map(|key| modems[0][key].clone());
    assert_eq!(json!(keys), json!([1, 115_200, "NONE", "********", null]));
    let secret = service.json(&["db", "list", "Chargecard", "--secrets", "--fields", "pin"]);
    assert_eq!(secret, json!([{ "RecordId": 1, "Pin": "1357" }]));
    assert_eq!(
        db(&service, "list LANBearer"),
        "RecordId  Name      Device\n1         Ethernet  wan0\n"
    );
}

#[test]
fn the_id_and_the_attributes_are_asked_for_like_fields() {
    let (service, _) = gateway();
    assert_eq!(
        [
            db(&service, "get IAP cell recordid"),
            db(&service, "get Chargecard 1 ReadOnly")
        ],
        ["2\n", "TRUE\n"]
    );
    assert_eq!(
        db(&service, "list Network --fields RecordId,Name,Hidden"),
        "RecordId  Name      Hidden\n1         Internet  FALSE\n"
    );
    let listed = service.json(&["db", "list", "Network", "--fields", "RecordId,hidden"]);
    assert_eq!(listed, json!([{ "RecordId": 1, "Hidden": false }]));
}

#[test]
fn everyday_editing() {
    let (service, database) = gateway();
    assert_eq!(db(&service, "add Network Name=Plant Hidden=yes"), "2\n");
    db(
        &service,
        "set iap wired IAPNetwork=Plant IAPNetworkWeighting=",
    );
    assert_eq!(
        [
            db(&service, "get IAP 1 IAPNetwork"),
            db(&service, "get IAP WIRED IAPNetworkWeighting")
        ],
        ["2\n", "\n"]
    );
    db(
        &service,
        "set GlobalSettings RedialAttempts=9 AskUserBeforeDial=TRUE",
    );
    assert_eq!(db(&service, "get GlobalSettings RedialAttempts"), "9\n");
    assert_eq!(
        db(&service, "get ConnectionPreferences 2 DialogPref"),
        "PROMPT\n"
    );
    db(&service, "template ModemBearer StopBits=2");
    let modem = db(&service, "get ModemBearer 300");
    assert!(
        modem
            .lines()
            .any(|line| line.starts_with("StopBits") && line.ends_with("from the template")),
        "{modem}"
    );
    db(&service, "template ModemBearer --delete");
    let mut set_pin = service.command(&[
        "db",
        "set",
        "Chargecard",
        "1",
        "--force",
        "--from-file",
        "Pin=-",
    ]);
    assert!(feed(&mut set_pin, b"\xef\xbb\xbf8642\r\n").status.success());
    assert_eq!(
        db(
            &service,
            "dial +44 20 123 --location Depot --chargecard 1 --secrets"
        ),
        "T9,55508642,123\n"
    );
    assert_eq!(
        db(&service, "dial +44 20 123 --chargecard 1"),
        "9,5550****,123\n"
    );
    db(&service, "delete Proxies 1");
    assert_eq!(ids(database.view("Proxies")), [0u32; 0]);
    assert_eq!(ids(database.view("Network")), vec![1]);
}

#[test]
fn mistakes_name_their_cause_and_change_nothing() {
    let (service, _) = gateway();
    let before = db(&service, "export --secrets");
    for (words, code, cause) in [
        ("list Modem", 1, "did you mean ModemBearer?"),
        ("list IAP --fields Nmae", 1, "did you mean Name?"),
        ("get IAP 1 Prob", 1, "did you mean Probe?"),
        ("get IAP nobody", 1, "no IAP record is named \"nobody\""),
        ("get ModemBearer 1 SimPin", 1, "--secrets"),
        (
            "set ModemBearer 1 Name=x Pariti=ODD",
            1,
            "did you mean Parity?",
        ),
        (
            "set GlobalSettings RedialAttempts=1 DefaultNetwork=8",
            1,
            "Network 8, which does not exist",
        ),
        (
            "set ModemBearer 1 DataBits=3",
            1,
            "DataBits must be one of 5, 6, 7, 8",
        ),
        ("set IAP Name=x", 2, "set TABLE RECORD"),
        ("get IAP", 2, "get TABLE RECORD"),
        ("set IAP 1 Name", 2, "then ="),
        ("add Network Name=x Hidden=perhaps", 1, "TRUE or FALSE"),
        ("delete IAP cell", 1, "IAP of ConnectionPreferences 1"),
        ("import /dev/null", 1, "not a CED file"),
        ("import /nonexistent", 1, "/nonexistent: No such file"),
        ("export --format ini", 2, "cfg, xml"),
    ] {
        let (status, stdout, stderr) = run(service.command(&["db"]).args(words.split(' ')));
        assert_eq!(status, code, "{words}: {stderr}");
        assert_eq!(stdout, "", "{words}");
        assert!(stderr.contains(cause), "{words}: {stderr}");
    }
    assert_eq!(db(&service, "export --secrets"), before);
}

#[test]
fn import_warns_with_file_and_line_and_can_be_tried_first() {
    let service = Service::start();
    let file = source_path("tests/fixtures/database/gateway.cfg");
    let import = |flags: &[&str]| run(service.command(&["db", "import"]).arg(&file).args(flags));
    assert_eq!(import(&["--dry-run"]).0, 0);
    assert_eq!(import(&["--strict"]).0, 1);
    assert_eq!(service.json(&["db", "list", "IAP"]), json!([]));
    let (code, stdout, stderr) = import(&[]);
    assert_eq!(code, 0);
    assert_eq!(
        stdout.as_str(),
        "imported 21 records and 1 template, with 1 warning\n"
    );
    let line = String::from_utf8_lossy(GATEWAY)
        .lines()
        .position(|line| line == "[TelemetryTable]")
        .unwrap()
        + 2;
    assert!(
        stderr.starts_with(&format!("{}:{line}: warning: ", file.display())),
        "{stderr}"
    );

    let copy = service.dir().join("copy.xml");
    succeed(
        service
            .command(&["db", "export", "--secrets", "-o"])
            .arg(&copy),
    );
    assert_eq!(copy.metadata().unwrap().mode() & 0o777, 0o600);
    let appended = feed(
        &mut service.command(&["db", "import", "-", "--append", "--json"]),
        &fs::read(copy).unwrap(),
    );
    assert_eq!(
        serde_json::from_slice::<serde_json::Value>(&appended.stdout).unwrap()["format"],
        "xml"
    );
    let (code, report, _) = run(&mut service.command(&["db", "check"]));
    assert_eq!(code, 1, "{report}");
    assert!(report.contains("already has Ranking 1"), "{report}");
    assert!(report.contains("only stored: Telemetry"), "{report}");
}

#[test]
fn a_dry_run_shows_what_would_differ_but_no_secret() {
    let (service, _) = gateway();
    let export = db(&service, "export --secrets");
    let dry_run = |file: &str| {
        let output = feed(
            &mut service.command(&["db", "import", "-", "--dry-run"]),
            file.as_bytes(),
        );
        String::from_utf8(output.stdout).unwrap()
    };
    assert!(dry_run(&export).starts_with("nothing would change\n"));
    let edited = export
        .replace("wan0", "wan1")
        .replace("2468", "8642")
        .replace("[Proxies]", "[Location]");
    let shown = dry_run(&edited);
    let changes: Vec<_> = shown
        .lines()
        .take_while(|line| !line.starts_with("would"))
        .collect();
    let expected = [
        "Proxies 1 is removed",
        "ModemBearer 1 (LTE module): SimPin = (secret) (was (secret))",
        "LANBearer 1 (Ethernet): Device = wan1 (was wan0)",
        "Location 2 is added",
    ];
    assert_eq!(changes, expected);
    assert_eq!(db(&service, "export --secrets"), export);
}

#[test]
fn an_export_replaces_the_previous_one_whole_or_not_at_all() {
    let (service, _) = gateway();
    let folder = service.dir().join("exports");
    let file = folder.join("settings.cfg");
    let link = folder.join("latest");
    fs::create_dir(&folder).unwrap();
    fs::write(&file, "previous").unwrap();
    fs::set_permissions(&file, Permissions::from_mode(0o640)).unwrap();
    symlink("settings.cfg", &link).unwrap();
    let state = || {
        (
            fs::read_to_string(&file).unwrap(),
            file.metadata().unwrap().mode() & 0o777,
        )
    };

    let with_little_room = r#"trap '' XFSZ; ulimit -f 1; exec "$0" db export -o "$1""#;
    let (code, _, errors) = run(service
        .client("sh")
        .args(["-c", with_little_room])
        .arg(built_path("comms"))
        .arg(&link));
    assert_eq!(code, 1, "{errors}");
    assert!(errors.contains("latest: "), "{errors}");
    assert_eq!(state(), ("previous".into(), 0o640));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);

    succeed(
        service
            .command(&["db", "export", "-o", "latest"])
            .current_dir(&folder),
    );
    assert_eq!(state(), (db(&service, "export"), 0o640));
    succeed(
        service
            .command(&["db", "export", "--secrets", "-o"])
            .arg(&link),
    );
    assert_eq!(state(), (db(&service, "export --secrets"), 0o600));
}

#[test]
fn an_export_to_dev_stdout_reaches_the_pipe_or_the_open_file() {
    let (service, _) = gateway();
    let expected = db(&service, "export");
    assert_eq!(db(&service, "export -o /dev/stdout"), expected);
    let opened = File::create_new(service.dir().join("redirected")).unwrap();
    let status = service
        .command(&["db", "export", "-o", "/dev/stdout"])
        .stdout(opened.try_clone().unwrap())
        .status();
    assert!(status.unwrap().success());
    assert_eq!(std::io::read_to_string(opened).unwrap(), expected);
}

#[test]
fn watch_prints_commits() {
    let (service, database) = gateway();
    let mut watch = Process::piped(
        service
            .command(&["db", "watch", "--json"])
            .stderr(Stdio::piped()),
    );
    BufReader::new(watch.stderr.as_mut().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    drop(database.begin());
    database.delete("Proxies", 1).unwrap();
    let line = BufReader::new(watch.stdout.as_mut().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    assert_eq!(
        line,
        r#"{"event":"commit","tables":["Proxies"],"missed":0}"#
    );
}

#[test]
fn schema_says_what_takes_effect() {
    let fields = &Service::start().json(&["db", "schema", "lanbearer"])[0]["fields"];
    let effect = |name: &str| {
        fields
            .as_array()
            .unwrap()
            .iter()
            .find(|it| it["name"] == name)
            .unwrap()["takes_effect"]
            .clone()
    };
    assert_eq!([effect("Device"), effect("LDDName")], [true, false]);
}
