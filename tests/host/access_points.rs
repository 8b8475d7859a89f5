//! `comms iap`. Nothing here starts a link.

use comms_testkit::{Service, feed, run, succeed};
use serde_json::{Value, json};

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

/// Runs a command that must succeed, and returns its remarks.
#[track_caller]
fn comms(service: &Service, line: &str) -> String {
    let (code, _, remarks) = run(&mut service.command(&words(line)));
    assert_eq!(code, 0, "{remarks}");
    remarks
}

fn record(service: &Service, iap: &str, table: &str) -> Value {
    service.json(&["iap", "show", iap])["records"][table].clone()
}

#[track_caller]
fn assert_has(record: &Value, expected: Value) {
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&record[field], value, "{field} of {record}");
    }
}

fn order(service: &Service) -> String {
    let list = service.json(&["iap", "list"]);
    let tried = list
        .as_array()
        .unwrap()
        .iter()
        .filter(|iap| !iap["order"].is_null());
    tried
        .map(|iap| format!("{}:{}", iap["name"].as_str().unwrap(), iap["rank"]))
        .collect::<Vec<_>>()
        .join(" ")
}

fn export(service: &Service) -> String {
    succeed(&mut service.command(&["db", "export", "--secrets"]))
}

#[test]
fn a_lan_access_point_is_added_changed_and_removed_with_all_its_records() {
    let service = Service::start();
    let empty = export(&service);
    comms(
        &service,
        "iap add office --device test0 --address 192.0.2.2/25 --gateway 192.0.2.1 --dns 192.0.2.53 \
         --address 2001:db8::2/64 --rank 1 --probe icmp://192.0.2.9 \
         --probe TCP://192.0.2.9:80 --probe-timeout 0.25",
    );
    assert_has(
        &record(&service, "office", "IAP"),
        json!({"Probe": "icmp://192.0.2.9 tcp://192.0.2.9:80", "ProbeTimeout": 250}),
    );
    assert_has(
        &record(&service, "OFFICE", "LANService"),
        json!({
            "IpAddrFromServer": false,
            "IpAddr": "192.0.2.2",
            "IpNetMask": "255.255.255.128",
            "IpGateway": "192.0.2.1",
            "IpNameServer1": "192.0.2.53",
            "Ip6Addr": "2001:db8::2/64",
        }),
    );
    assert!(succeed(&mut service.command(&["db", "check"])).contains("no problems"));

    comms(
        &service,
        "iap set office --dhcp --no-probe --rename wired --linger never",
    );
    assert_has(
        &record(&service, "wired", "LANService"),
        json!({"IpAddrFromServer": true, "IpDNSAddrFromServer": true, "Ip6Addr": null}),
    );
    assert_has(
        &record(&service, "wired", "LANBearer"),
        json!({"Device": "test0", "LastSessionClosedTimeout": u32::MAX}),
    );
    assert_eq!(record(&service, "wired", "IAP")["Probe"], Value::Null);
    comms(&service, "iap remove wired");
    assert_eq!(export(&service), empty);
}

#[test]
fn ranks_make_room_for_each_other_and_all_count() {
    let service = Service::start();
    let add = |name: &str, flags: &str| {
        comms(
            &service,
            &format!("iap add {name} --device test0 --dhcp {flags}"),
        )
    };
    assert_eq!(
        [
            add("a", "--rank 1"),
            add("b", "--rank 2"),
            add("c", "--rank 7")
        ],
        ["", "", ""]
    );
    assert_eq!(
        add("d", "--rank 1"),
        "comms: a moves down to rank 2\ncomms: b moves down to rank 3\n"
    );
    assert!(add("spare", "").contains("only by name"));
    assert_eq!(order(&service), "d:1 a:2 b:3 c:7");
    comms(&service, "iap set spare --rank 7");
    comms(&service, "iap set a --rank 0");
    assert_eq!(order(&service), "d:1 b:3 spare:7 c:8");
}

#[test]
fn a_cellular_access_point_takes_secrets_from_files_and_never_shows_them() {
    let service = Service::start();
    let file = service.dir().join("password");
    let utf16: Vec<u8> = "\u{feff}\r\ns3 \"cret \r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    std::fs::write(&file, utf16).unwrap();
    let mut add = service.command(&words(
        "iap add lte --port COMM::7 --apn iot.test --user me --roaming \
         --pin-file - --password-file",
    ));
    assert!(feed(add.arg(&file), b"4711\n").status.success());

    assert_has(
        &record(&service, "lte", "OutgoingGPRS"),
        json!({"APN": "iot.test", "IfAuthName": "me", "AllowRoaming": true}),
    );
    let shown = succeed(&mut service.command(&["iap", "show", "lte"]))
        + &service.json(&["iap", "show", "lte"]).to_string();
    assert!(shown.contains("COMM::7"), "{shown}");
    assert!(!shown.contains("4711"), "{shown}");
    assert!(!shown.contains("cret"), "{shown}");
    let database = comms::database::Database::open(&service.session()).unwrap();
    assert_eq!(database.get("ModemBearer", 1, "SimPin"), Ok("4711".into()));
    assert_eq!(
        database.get("OutgoingGPRS", 1, "IfAuthPass"),
        Ok("s3 \"cret".into())
    );
}

#[test]
fn a_refused_command_names_the_cause_and_changes_nothing() {
    let service = Service::start();
    comms(&service, "iap add wired --device test0 --dhcp");
    let before = export(&service);
    let long_user = format!(
        "iap add x --port COMM::7 --apn a --user {}",
        "a".repeat(2000)
    );
    for (line, code, cause) in [
        ("iap add WIRED --device test1 --dhcp", 1, "already"),
        ("iap add x --device test1", 2, "--dhcp"),
        ("iap add x --dhcp", 2, "--device"),
        ("iap add x --device a/b --dhcp", 2, "slash"),
        ("iap add x --device test1 --address 192.0.2.2", 2, "prefix"),
        (
            "iap add x --device test1 --address 192.0.2.2/33",
            2,
            "prefix",
        ),
        (
            "iap add x --device test1 --dhcp --address 192.0.2.2/24",
            2,
            "not both",
        ),
        (
            "iap add x --device test1 --dhcp --gateway 192.0.2.1",
            2,
            "--address",
        ),
        (
            "iap add x --device test1 --dhcp --dns 192.0.2.1 --dns 192.0.2.2 --dns 192.0.2.3",
            2,
            "at most 2",
        ),
        (
            "iap add x --device test1 --dhcp --probe http://192.0.2.1",
            2,
            "icmp://",
        ),
        ("iap add x --port COMM::7 --apn a --pin 12", 2, "digits"),
        (&long_user, 1, "IfAuthName"),
        (
            "iap add x --device test1 --address 192.0.2.0/24",
            2,
            "network address",
        ),
        ("iap add x --port ttyS1 --apn a", 2, "/dev/ttyS1"),
        (
            "iap set --iap wired --address 192.0.2.255/24",
            2,
            "broadcast address",
        ),
        ("iap set wired", 2, "no change"),
        ("iap set wired --apn a", 2, "another kind"),
        ("iap remove nothing", 1, "no access point"),
    ] {
        let (status, output, errors) = run(&mut service.command(&words(line)));
        assert_eq!(status, code, "{line}: {errors}");
        assert_eq!(output, "", "{line}");
        assert!(errors.contains(cause), "{line}: {errors}");
    }
    assert_eq!(export(&service), before);
}

#[test]
fn listings_fit_80_columns_and_cut_nothing() {
    let service = Service::start();
    let port = "/dev/serial/by-id/usb-Example_Wireless_Module_0123456789-if02-port0";
    comms(
        &service,
        &format!("iap add {} --port {port} --apn a", "n".repeat(50)),
    );
    comms(&service, "iap add wired --device test0 --dhcp --rank 1");
    for line in [
        "iap list",
        "iap show 1",
        "db list IAP",
        "db list ModemBearer",
        "db get ModemBearer 1",
        "db schema",
        "db schema ModemBearer",
        "db schema AccessPoint",
    ] {
        let listing = succeed(&mut service.command(&words(line)));
        assert!(
            listing.lines().all(|it| it.chars().count() <= 80),
            "{listing}"
        );
    }
    assert!(succeed(&mut service.command(&["iap", "list"])).contains(port));
}
