//! Access points that the settings file declares, as clients of the real service see them.

use std::fs;

use comms::ErrorKind;
use comms::database::EventKind;
use comms_testkit::{Service, error_kind, run, succeed};
use nix::sys::signal::Signal;

use super::open;

const WIRED: &str = "[IAP wired]\nDevice = test0\nDhcp = yes\nRank = 1\n";

fn reload(service: &mut Service, text: &str) {
    fs::write(service.dir().join("c32start.ini"), text).unwrap();
    service.signal(Signal::SIGHUP);
}

#[test]
fn they_are_read_only_records_that_are_never_stored() {
    let secrets = tempfile::tempdir().unwrap();
    let pin = secrets.path().join("pin");
    fs::write(&pin, "\u{feff}4711\r\n").unwrap();
    let service = Service::with_config(format!(
        "{WIRED}[iap LTE]\nport = COMM::7\napn = iot.test\npin-file = {}\nRANK = 3\n",
        pin.display()
    ));
    let lte = service.json(&["iap", "show", "--iap", "lte"]);
    assert_eq!(lte["order"], 2);
    assert_eq!(lte["declared"], true);
    assert_eq!(lte["records"]["ModemBearer"]["SimPin"], "********");
    assert_eq!(service.json(&["iap", "list"])[0]["declared"], true);

    let database = open(&service);
    let id = lte["id"].as_u64().unwrap() as u32;
    assert_eq!(database.get("ModemBearer", id, "SimPin"), Ok("4711".into()));
    database.override_read_only(true);
    assert_eq!(
        error_kind(database.delete("IAP", id)),
        ErrorKind::AccessDenied
    );
    let (code, _, message) = run(&mut service.command(&["iap", "set", "lte", "--apn", "b"]));
    assert_eq!(code, 1);
    assert!(message.contains("c32start.ini:5"), "{message}");
    let folder = service.dir().join("state/database");
    assert_eq!(fs::read_dir(folder).unwrap().count(), 0);

    let spare = database.add_access_point("spare", &[("device", "test1"), ("dhcp", "yes")]);
    assert_eq!(spare.unwrap().id, 1);
    let export = succeed(&mut service.command(&["db", "export", "--secrets"]));
    assert!(export.contains("test1"), "{export}");
    assert!(!export.contains("test0"), "{export}");
}

#[test]
fn a_reload_makes_them_afresh_even_under_an_open_transaction() {
    let mut service = Service::with_config(WIRED);
    let id = service.json(&["iap", "show", "wired"])["id"]
        .as_u64()
        .unwrap() as u32;
    let watcher = open(&service);
    let event = watcher.submit_next_event();
    let transaction = open(&service).begin().unwrap();
    transaction.add("Location", []).unwrap();

    reload(&mut service, &WIRED.replace("test0", "test1"));
    let mut event = event.wait().unwrap();
    while event.kind == EventKind::Close {
        event = watcher.next_event().unwrap();
    }
    assert_eq!(event.tables, ["LANBearer"]);
    transaction.commit().unwrap();
    assert_eq!(watcher.get("LANBearer", id, "Device"), Ok("test1".into()));
    assert!(watcher.get("Location", 1, "Name").is_ok());
}

#[test]
fn a_clash_with_a_stored_one_is_won_by_the_file_and_reported() {
    let mut service = Service::with_config("");
    let add = ["iap", "add", "Wired", "--device", "test9", "--dhcp"];
    succeed(&mut service.command(&add));
    reload(&mut service, WIRED);
    service.await_log("is both declared");
    assert_eq!(service.json(&["iap", "show", "Wired"])["device"], "test0");
    for command in [&["db", "check"][..], &["doctor"]] {
        let (_, report, _) = run(&mut service.command(command));
        assert!(report.contains("is both declared"), "{report}");
    }
    reload(&mut service, "");
    // `iap show` makes several requests, and fails if the record goes between them.
    let session = service.session();
    comms_testkit::wait_until("the stored one to count again", || {
        let access_points = session.access_points().unwrap();
        access_points.iter().any(|iap| iap.device == "test9")
    });
    assert_eq!(service.json(&["iap", "show", "wired"])["device"], "test9");
}

#[test]
fn the_list_says_when_an_access_point_is_for_another_user() {
    let service = Service::with_config("[IAP lte]\nPort = COMM::7\nApn = a\nOnlyUid = 4242\n");
    let list = succeed(&mut service.command(&["iap", "list"]));
    assert!(list.contains("only for user 4242"), "{list}");
}

#[test]
fn the_service_reads_no_file_for_a_client() {
    let service = Service::start();
    let pin = service.dir().join("pin");
    fs::write(&pin, "4711").unwrap();
    let settings = [
        ("port", "COMM::7"),
        ("apn", "a"),
        ("pin-file", pin.to_str().unwrap()),
    ];
    let refusal = open(&service).add_access_point("lte", &settings);
    assert_eq!(error_kind(refusal), ErrorKind::Argument);
}
