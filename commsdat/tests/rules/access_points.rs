//! Access points by their settings: the validator, descriptions, and those that a file declares.

use comms_protocol::database::{AccessPointChange, AccessPointSetting, Action, Format};
use comms_protocol::{ErrorKind, Result};
use commsdat::ced::{self, Mode};
use commsdat::iap::{self, KEYS, Records, Settings, Syntax, fields};
use commsdat::{Database, Declared, Layered};

use crate::edits::change;
use crate::files::block;
use crate::{GATEWAY, dump, load};

/// Splits `key=value;key=value`.
fn pairs(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.split(';').filter_map(|pair| pair.split_once('='))
}

fn settings(text: &str) -> Settings {
    let mut settings = Settings::default();
    for (key, value) in pairs(text) {
        settings.set(key, value).unwrap();
    }
    settings
}

fn edit(layered: &mut Layered, action: Action, name: &str, text: &str) -> Result<Vec<String>> {
    let settings = pairs(text).map(|(key, value)| AccessPointSetting {
        key: key.into(),
        value: value.into(),
    });
    let change = AccessPointChange {
        action,
        name: name.into(),
        settings: settings.collect(),
    };
    let (next, report) =
        layered.edit_access_point(&change, |database, table| Ok(database.next_id(table)?.1))?;
    *layered = next;
    Ok(report.notes)
}

fn stored(access_points: &[(&str, &str)]) -> Database {
    let mut layered = Layered::default();
    for (name, text) in access_points {
        edit(&mut layered, Action::Insert, name, text).unwrap();
    }
    layered.stored().clone()
}

fn declared(access_points: &[(&str, &str)]) -> Declared {
    let mut declared = Declared::default();
    for (name, text) in access_points {
        declared.add(name, &settings(text), "file:1").unwrap();
    }
    declared
}

fn description(database: &Database, name: &str) -> iap::Description {
    iap::describe(&Records::of(database.access_point(name).unwrap()))
}

/// The access points that have a rank, as `rank:name` in order.
fn ranks(database: &Database) -> String {
    let mut ranked = Vec::new();
    for records in Records::of_all(database) {
        if let Some(rank @ 1..) = records.preference.and_then(|it| it.uint("Ranking")) {
            ranked.push(format!("{rank}:{}", records.iap.name()));
        }
    }
    ranked.sort();
    ranked.join(" ")
}

#[test]
fn values_are_taken_as_people_type_them() {
    for (key, typed, canonical) in [
        ("Address", "192.0.2.9/255.255.255.128", "192.0.2.9/25"),
        (
            "ADDRESS",
            "192.0.2.9 255.255.0.0, 2001:DB8::9/64",
            "192.0.2.9/16 2001:db8::9/64",
        ),
        ("dns", "192.0.2.1,192.0.2.2", "192.0.2.1 192.0.2.2"),
        (
            "route",
            "10.0.0.0/8, 192.0.2.1, 172.16.0.0/255.240.0.0",
            "10.0.0.0/8,192.0.2.1 172.16.0.0/12",
        ),
        (
            "Probe",
            "DNS://Example.Test., tcp://192.0.2.1:80",
            "dns://example.test tcp://192.0.2.1:80",
        ),
        ("only_uid", "root", "0"),
        ("ProbeTimeout", " .50 ", "0.5"),
        ("--keep", "Standby", "standby"),
        ("Keep", "OnDemand", "on-demand"),
        ("RequireProbe", "ON", "yes"),
    ] {
        let given = settings(&format!("{key}={typed}"));
        assert_eq!(given.iter().next().unwrap().1, canonical);
    }
}

#[test]
fn what_cannot_work_is_refused_alike_by_command_and_by_file() {
    for (text, cause) in [
        ("dhcp=yes", "--device"),
        ("device=e0;dhcp=no", "--address"),
        ("device=e0;apn=a", "--port"),
        ("device=e0;address=192.0.2.128/25", "network address"),
        ("device=e0;address=192.0.2.127/25", "broadcast address"),
        (
            "device=e0;address=192.0.2.9/24;gateway=192.0.2.255",
            "broadcast address",
        ),
        (
            "device=e0;address=192.0.2.9/24;gateway=224.0.0.1",
            "cannot be the gateway",
        ),
        (
            "device=e0;address=192.0.2.9/25;dns=192.0.2.127",
            "is a broadcast address",
        ),
        ("device=e0;dhcp=yes;dns=ff02::1", "is a multicast address"),
        ("device=e0;address=2001:db8::2/64;mtu=1000", "1280"),
        ("port=ttyACM0;apn=a", "did you mean /dev/ttyACM0?"),
        ("port=COM3;apn=a", "COMM::n"),
        (
            "port=COMM::0;control-port=dev/ttyS1;apn=a",
            "did you mean /dev/ttyS1?",
        ),
        ("port=COMM::0;number=1;roaming=yes", "another kind"),
    ] {
        let by_command = edit(&mut Layered::default(), Action::Insert, "x", text).unwrap_err();
        let by_file = Declared::default()
            .add("x", &settings(text), "file:1")
            .unwrap_err();
        for error in [by_command, by_file] {
            assert_eq!(error.kind(), ErrorKind::Argument, "{text}: {error}");
            assert!(error.message().contains(cause), "{text}: {error}");
        }
    }
}

#[test]
fn a_bad_value_is_refused_with_what_was_expected() {
    for (key, value, cause) in [
        ("address", "192.0.2.9/255.0.255.0", "not a netmask"),
        ("route", "10.1.0.0/8", "did you mean 10.0.0.0/8?"),
        ("route", "0.0.0.0/0", "--gateway"),
        ("route", "10.0.0.0/8,2001:db8::1", "cannot be the gateway"),
        ("probe", "dns://192.0.2.1", "not an address"),
        ("probe", "dns://a..b", "not a host name"),
        ("mtu", "67", "68 to 65535"),
        ("max-loss", "101", "1 to 100"),
        ("only-uid", "no-such-user", "no user"),
        ("Gatway", "192.0.2.1", "did you mean Gateway?"),
    ] {
        let error = Settings::default().set(key, value).unwrap_err();
        assert!(error.message().contains(cause), "{key}: {error}");
    }
}

#[test]
fn what_is_doubtful_draws_one_warning_everywhere_and_what_is_sound_none() {
    for (text, expected) in [
        (
            "address=192.0.2.9/24;gateway=192.0.2.1",
            Some("no DNS server"),
        ),
        (
            "address=192.0.2.9/24;gateway=198.51.100.1;dns=192.0.2.1",
            Some("outside the subnet"),
        ),
        (
            "address=192.0.2.9/24;dns=none;route=10.0.0.0/8,198.51.100.1",
            Some("outside the subnet"),
        ),
        (
            "address=192.0.2.9/24;dns=192.0.2.1;rank=1",
            Some("no --gateway"),
        ),
        ("dhcp=yes;require-probe=yes", Some("without a --probe")),
        (
            "address=2001:db8::2/64;dns=192.0.2.1",
            Some("DNS server 192.0.2.1 is of an IP version"),
        ),
        (
            "address=2001:db8::2/64;dns=none;probe=icmp://192.0.2.1",
            Some("icmp://192.0.2.1 is of an IP version"),
        ),
        (
            "address=192.0.2.9/24;dns=none;probe=tcp://192.0.2.9:22",
            Some("own address"),
        ),
        (
            "address=192.0.2.9/24;dns=none;probe=icmp://192.0.2.0",
            Some("a network address"),
        ),
        ("address=192.0.2.9/24;dns=198.51.100.255", None),
        ("address=192.0.2.9/24;dns=none", None),
        ("address=192.0.2.0/31;gateway=192.0.2.1;dns=192.0.2.1", None),
        (
            "address=192.0.2.9/32;gateway=198.51.100.1;dns=192.0.2.1",
            None,
        ),
        (
            "address=2001:db8::2/64;gateway=fe80::1;dns=2001:db8::1",
            None,
        ),
    ] {
        let text = format!("device=e0;{text}");
        let mut layered = Layered::default();
        let by_command = edit(&mut layered, Action::Insert, "x", &text).unwrap();
        let by_file = Declared::default()
            .add("x", &settings(&text), "file:1")
            .unwrap();
        let export = dump(layered.stored());
        let (_, import) = ced::import(&Database::new(), export.as_bytes(), Mode::Replace).unwrap();
        assert_eq!(import.warnings, []);
        for warnings in [by_command, by_file, import.notes, layered.check().warnings] {
            assert_eq!(
                warnings.len(),
                expected.iter().len(),
                "{text}: {warnings:?}"
            );
            assert!(
                warnings.concat().contains(expected.unwrap_or("")),
                "{text}: {warnings:?}"
            );
        }
    }
}

#[test]
fn a_new_address_keeps_the_dns_servers_and_dhcp_drops_them() {
    for dns in ["none", "192.0.2.1 2001:db8::1"] {
        let database = stored(&[("x", &format!("device=e0;address=192.0.2.9/24;dns={dns}"))]);
        let mut layered = Layered::new(database.clone(), Declared::default());
        let notes = edit(&mut layered, Action::Update, "x", "address=192.0.2.8/24").unwrap();
        assert_eq!(notes, [""; 0]);
        assert_eq!(
            iap::pending_changes(&database, layered.stored(), 1),
            ["IpAddr = 192.0.2.8 (was 192.0.2.9)"]
        );
        edit(&mut layered, Action::Update, "x", "dhcp=yes").unwrap();
        assert_eq!(description(layered.stored(), "x").settings.get("dns"), None);
    }
}

#[test]
fn an_imported_fault_is_reported_and_does_not_stop_other_changes() {
    let file = GATEWAY
        .replace("\tDevice=wan0\n\tFIELD_COUNT=2", "")
        .replace("COMM::1", "COM1");
    let (database, report) = ced::import(&Database::new(), file.as_bytes(), Mode::Replace).unwrap();
    for fault in [
        "IAP 1 (wired): LANBearer 1 (Ethernet) has no Device",
        "IAP 5 (dial-up): the port",
    ] {
        assert!(
            report
                .warnings
                .iter()
                .any(|it| it.message.starts_with(fault)),
            "{fault}"
        );
        assert!(
            database
                .check()
                .problems
                .iter()
                .any(|it| it.starts_with(fault)),
            "{fault}"
        );
    }
    let mut layered = Layered::new(database, Declared::default());
    let notes = edit(&mut layered, Action::Update, "wired", "linger=5").unwrap();
    assert!(notes.concat().contains("has no Device"), "{notes:?}");
    assert_eq!(
        edit(&mut layered, Action::Update, "wired", "device=wan1").unwrap(),
        [""; 0]
    );
}

#[test]
fn an_access_point_that_was_written_for_symbian_does_not_fail_a_strict_import() {
    let file = dump(&stored(&[("x", "device=e0;dhcp=yes")])).replace("Device=e0", "Agent=null.agt");
    let (database, report) = ced::import(&Database::new(), file.as_bytes(), Mode::Replace).unwrap();
    assert_eq!(report.warnings, []);
    assert!(report.notes[0].contains("has no Device"), "{report:?}");
    assert_eq!(database.check().problems, report.notes);
}

#[test]
fn the_typed_readers_give_what_the_settings_said() {
    let database = stored(&[(
        "x",
        "device=e0;dhcp=yes;keep=standby;check-every=60;probe=dns://a.test,icmp://192.0.2.1;\
         max-loss=20;require-probe=yes;mtu=1400;route=10.0.0.0/8,192.0.2.7",
    )]);
    let records = Records::of(database.access_point("x").unwrap());
    let iap = records.iap;
    assert_eq!(fields::keep(iap), fields::Keep::Standby);
    assert_eq!(fields::check_every(iap).unwrap().as_secs(), 60);
    assert_eq!(fields::max_loss(iap), Some(20));
    assert!(fields::requires_probe(iap));
    assert_eq!(fields::probe_names(iap).unwrap(), ["a.test"]);
    // Older versions refuse an access point with anything else in this field.
    assert_eq!(iap.text("Probe"), Some("icmp://192.0.2.1"));
    assert_eq!(fields::mtu(records.bearer.unwrap()), Some(1400));
    let routes = fields::routes(records.service.unwrap()).unwrap();
    assert_eq!(routes[0].to_string(), "10.0.0.0/8,192.0.2.7");
}

#[test]
fn records_are_described_by_the_settings_that_made_them() {
    for text in [
        "device=e0;dhcp=yes",
        "device=e0;dhcp=yes;address=2001:db8::2/64;gateway=2001:db8::1;dns=none",
        "rank=4;keep=always;dialog=warn;only-uid=7;linger=never;idle-timeout=90;mtu=1400;\
         route=10.0.0.0/8,192.0.2.7 10.1.0.0/16;device=e0;address=192.0.2.9/25;gateway=192.0.2.1;\
         dns=192.0.2.1 2001:db8::1;probe=icmp://192.0.2.1 dns://a.test;probe-interval=0.25;\
         probe-timeout=3;probe-attempts=9;max-loss=5;require-probe=yes;failback-delay=0",
        "port=COMM::0;apn=",
        "port=/dev/x;control-port=/dev/y;baud=9600;apn=a;pin=1234;user=u;password= p ;\
         roaming=yes;ipv6=yes;device=wwan0;check-every=9",
        "port=COMM::0;number=*99#;ipv6=no",
    ] {
        let described = description(&stored(&[("x", text)]), "x");
        let given = settings(text);
        assert_eq!(
            Vec::from_iter(described.settings.iter().map(|(key, it)| (key.name, it))),
            Vec::from_iter(given.iter().map(|(key, it)| (key.name, it)))
        );
        assert_eq!(described.left_out, Some(Vec::new()), "{text}");
    }
}

#[test]
fn a_description_names_what_no_setting_can_say() {
    let database = load(GATEWAY);
    let left_out = description(&database, "dial-up").left_out.unwrap();
    for field in [
        "IAP.Location",
        "ModemBearer.ModemInitString",
        "DialOutISP.LoginScript",
    ] {
        assert!(
            left_out.iter().any(|it| it == field),
            "{field}: {left_out:?}"
        );
    }
    assert_eq!(description(&database, "service access").left_out, None);
}

#[test]
fn every_key_answers_to_its_flag_and_its_spelling_in_a_file() {
    for key in KEYS {
        for name in [
            key.name.to_owned(),
            key.file_name(),
            key.file_name().to_uppercase(),
        ] {
            assert_eq!(Settings::key(&name).unwrap().help, key.help);
        }
        if let Syntax::FileOf(secret) = key.syntax {
            assert!(Settings::key(secret).unwrap().is_secret());
        }
    }
}

#[test]
fn a_declared_id_depends_on_the_name_alone() {
    let lan = "device=e0;dhcp=yes";
    let id = |access_points: &[_]| {
        let layered = Layered::new(load(GATEWAY), declared(access_points));
        layered.in_force().access_point("plant").unwrap().id()
    };
    // Devices in the field may have stored links to this number.
    assert_eq!(id(&[("plant", lan)]), 1_869_103_989);
    assert_eq!(
        id(&[("first", lan), ("Plant", "port=COMM::0;apn=a")]),
        1_869_103_989
    );
}

#[test]
fn declared_records_can_be_linked_to_but_neither_changed_nor_stored() {
    let layered = Layered::new(
        Database::new(),
        declared(&[("plant", "device=e0;dhcp=yes")]),
    );
    let id = layered.in_force().access_point("plant").unwrap().id();
    for action in [Action::Update, Action::Delete] {
        let mut forced = change(action, "LANBearer", id, &[]);
        forced.force = true;
        let error = layered
            .edit(|database| database.apply(&forced))
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::AccessDenied);
        let error = edit(&mut layered.clone(), action, "PLANT", "").unwrap_err();
        assert!(error.message().contains("declared at file:1"), "{error}");
    }
    let policy = change(
        Action::Insert,
        "IAPPrioritySelectionPolicy",
        0,
        &[("IAP1", "plant")],
    );
    let (layered, policy_id) = layered.edit(|database| database.apply(&policy)).unwrap();
    assert_eq!(policy_id, 1);
    assert_eq!(layered.stored().size(), 1);

    let file = dump(layered.stored()) + &block("LANBearer", "Device=e1");
    let import = |database: &mut Database| {
        let (imported, report) = ced::import(database, file.as_bytes(), Mode::Replace)?;
        *database = imported;
        Ok(report.warnings)
    };
    let (layered, warnings) = layered.edit(import).unwrap();
    assert_eq!(warnings, []);
    assert_eq!(layered.stored().size(), 2);
    assert_eq!(layered.check().problems, [""; 0]);
}

#[test]
fn a_declared_name_hides_a_stored_one_until_either_goes() {
    let mut layered = Layered::new(
        load(GATEWAY),
        declared(&[("WIRED", "device=e9;dhcp=yes;rank=1")]),
    );
    let in_force = layered.in_force();
    assert_eq!(ranks(in_force), "1:WIRED 2:cell");
    let policy = in_force.record("IAPPrioritySelectionPolicy", 1).unwrap();
    assert!(policy.link("IAP1").unwrap().is_declared());
    assert_eq!(layered.check().problems, [""; 0]);
    assert!(matches!(layered.clashes(), [only] if only.contains("the declared one is used")));
    assert_eq!(dump(layered.stored()), dump(&load(GATEWAY)));

    layered = Layered::new(
        stored(&[("wired", "device=e0;dhcp=yes")]),
        layered.declared().clone(),
    );
    edit(&mut layered, Action::Delete, "wired", "").unwrap();
    assert_eq!(layered.stored().size(), 0);
    assert_eq!(layered.clashes(), [""; 0]);
    let error = edit(&mut layered, Action::Insert, "wired", "device=e0;dhcp=yes").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::AlreadyExists);
}

#[test]
fn declared_ranks_win_and_every_rank_is_still_tried() {
    let lan = |rank| format!("device=e0;dhcp=yes;rank={rank}");
    let on_disk = stored(&[("a", &lan(1)), ("b", &lan(2)), ("c", &lan(7))]);
    let in_file = declared(&[("p", &lan(1)), ("q", &lan(1)), ("r", &lan(3))]);
    let mut layered = Layered::new(on_disk, in_file);
    assert_eq!(ranks(layered.in_force()), "1:p 2:q 3:r 4:a 5:b 7:c");
    assert_eq!(ranks(layered.stored()), "1:a 2:b 7:c");
    assert_eq!(layered.clashes().len(), 2);
    let notes = edit(&mut layered, Action::Update, "c", "rank=3").unwrap();
    assert_eq!(
        notes,
        ["warning: rank 3 is declared for r at file:1, so c moves down to rank 6"]
    );

    let alone = Layered::new(Database::new(), declared(&[("p", &lan(5))]));
    assert_eq!(
        alone.in_force().globals().uint("ConnectionAttempts"),
        Some(5)
    );
}

#[test]
fn only_what_waits_for_the_next_start_is_pending() {
    let before = stored(&[("x", "port=COMM::0;apn=a;pin=1234")]);
    let mut layered = Layered::new(before.clone(), Declared::default());
    edit(
        &mut layered,
        Action::Update,
        "x",
        "rank=2;linger=1;probe=icmp://192.0.2.1;rename=y",
    )
    .unwrap();
    assert_eq!(iap::pending_changes(&before, layered.stored(), 1), [""; 0]);
    edit(&mut layered, Action::Update, "y", "apn=b;pin=4321").unwrap();
    let pending = iap::pending_changes(&before, layered.stored(), 1);
    assert_eq!(
        pending,
        ["SimPin = (secret) (was (secret))", "APN = b (was a)"]
    );
}

#[test]
fn an_export_that_is_cut_anywhere_is_refused() {
    let database = stored(&[("x", "device=e0;dhcp=yes;rank=1")]);
    for format in [Format::Cfg, Format::Xml] {
        let export = ced::export(&database, format, false).text;
        for length in 0..export.trim_end().len() {
            let cut = &export.as_bytes()[..length];
            let outcome = ced::import(&database, cut, Mode::Replace);
            assert!(
                outcome.is_err(),
                "{format:?} was accepted at {length} bytes"
            );
        }
    }
}

#[test]
fn an_export_may_be_edited_extended_or_stripped_of_its_marks() {
    let export = dump(&stored(&[("x", "device=e0;dhcp=yes")]));
    let unmarked: Vec<_> = export
        .lines()
        .filter(|line| !line.starts_with("##"))
        .collect();
    for file in [
        unmarked.join("\n"),
        export.clone() + &block("Location", ""),
        export.repeat(2),
    ] {
        assert!(load(file).access_point("x").is_some());
    }
    let cut_then_whole = export[..export.find("[IAP]").unwrap()].to_owned() + &export;
    let error =
        ced::import(&Database::new(), cut_then_whole.as_bytes(), Mode::Replace).unwrap_err();
    assert!(error.message().contains("cut short"), "{error}");
}
