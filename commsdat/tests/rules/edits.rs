//! Checked changes to single records and to the global settings.

use comms_protocol::database::{Action, Assignment, Change, Value};
use comms_protocol::{ErrorKind, Result};
use commsdat::Database;

use crate::{GATEWAY, assert_round_trips, dump, load};

pub fn change(action: Action, table: &str, id: u32, fields: &[(&str, &str)]) -> Change {
    let fields = fields
        .iter()
        .map(|&(field, value)| Assignment {
            field: field.into(),
            value: value.into(),
        })
        .collect();
    Change {
        action,
        table: table.into(),
        id,
        fields,
        ..Change::default()
    }
}

fn set(database: &mut Database, table: &str, id: u32, fields: &[(&str, &str)]) -> Result<u32> {
    database.apply(&change(Action::Update, table, id, fields))
}

#[test]
fn a_change_that_breaks_a_rule_changes_nothing() {
    use Action::{Delete, Insert, Update};
    use ErrorKind::*;
    let mut database = load(GATEWAY);
    let long = "n".repeat(51);
    for (action, table, id, fields, kind, cause) in [
        (Update, "IAP", 9, &[][..], NotFound, "there is no IAP 9"),
        (
            Update,
            "IAP",
            0,
            &[],
            NotSupported,
            "cannot have a template",
        ),
        (
            Update,
            "IAP",
            1,
            &[("Name", "ok"), ("Probes", "x")],
            NotFound,
            "did you mean Probe?",
        ),
        (
            Update,
            "IAP",
            1,
            &[("Name", &long)],
            Overflow,
            "the limit is 50",
        ),
        (Update, "IAP", 1, &[("Name", "a\0")], Argument, "NUL"),
        (
            Update,
            "IAP",
            1,
            &[("IAPService", "")],
            Argument,
            "must have a value",
        ),
        (
            Update,
            "IAP",
            1,
            &[("IAPBearer", "300")],
            NotFound,
            "links to LANBearer 300",
        ),
        (
            Update,
            "IAP",
            5,
            &[("IAPBearerType", "LANBearer")],
            NotFound,
            "links to LANBearer 300",
        ),
        (
            Update,
            "IAP",
            1,
            &[("Location", "Dpot")],
            NotFound,
            "did you mean Depot?",
        ),
        (
            Update,
            "IAP",
            1,
            &[("Location", "Network.1")],
            Argument,
            "cannot link to Network",
        ),
        (
            Update,
            "LANService",
            1,
            &[("IpAddr", "10.0.0")],
            Argument,
            "IPv4 or IPv6",
        ),
        (
            Update,
            "Proxies",
            1,
            &[("PortNumber", "65536")],
            Argument,
            "0 to 65535",
        ),
        (
            Update,
            "Chargecard",
            1,
            &[("Name", "x")],
            AccessDenied,
            "read-only",
        ),
        (
            Update,
            "ConnectionPreferences",
            3,
            &[("Ranking", "2")],
            AlreadyExists,
            "ConnectionPreferences 1 already",
        ),
        (
            Update,
            "ConnectionPreferences",
            1,
            &[("Direction", "INCOMING")],
            Overflow,
            "0 or 1",
        ),
        (
            Insert,
            "LANService",
            0,
            &[],
            Argument,
            "IpAddrFromServer must have a value",
        ),
        (
            Insert,
            "GlobalSettings",
            0,
            &[],
            Overflow,
            "only one record",
        ),
        (
            Insert,
            "Network",
            1,
            &[],
            AlreadyExists,
            "Network 1 (Internet)",
        ),
        (
            Delete,
            "LANService",
            1,
            &[],
            InUse,
            "by IAPService of IAP 1 (wired), IAPService of IAP 6",
        ),
        (
            Delete,
            "IAPPrioritySelectionPolicy",
            1,
            &[],
            InUse,
            "AccessPointTable 1 (any uplink)",
        ),
    ] {
        let error = database
            .apply(&change(action, table, id, fields))
            .unwrap_err();
        assert_eq!(error.kind(), kind, "{table} {fields:?}: {error}");
        assert!(
            error.message().contains(cause),
            "{table} {fields:?}: {error}"
        );
        assert_eq!(dump(&database), dump(&load(GATEWAY)));
    }
}

#[test]
fn links_can_be_written_by_name_and_faulty_records_stay_editable() {
    let mut database = load(GATEWAY).with("IAP", 9, &[("IAPNetwork", "77")]);
    set(
        &mut database,
        "IAP",
        9,
        &[
            ("IAPService", "OutgoingGPRS.Operator"),
            ("Location", "depot"),
        ],
    )
    .unwrap();
    let iap = database.record("IAP", 9).unwrap();
    assert_eq!(iap.link_target("IAPService"), Some(("OutgoingGPRS", 1)));
    assert_eq!(iap.uint("Location"), Some(1));
    assert_round_trips(&database);
}

#[test]
fn a_template_satisfies_not_null_and_force_lifts_read_only() {
    let mut database = load(GATEWAY);
    set(
        &mut database,
        "LANService",
        0,
        &[("IpAddrFromServer", "yes"), ("IpDNSAddrFromServer", "1")],
    )
    .unwrap();
    assert_eq!(
        database.apply(&change(Action::Insert, "LANService", 0, &[])),
        Ok(2)
    );
    database
        .apply(&Change {
            force: true,
            ..change(Action::Update, "Chargecard", 1, &[("Pin", "")])
        })
        .unwrap();
    assert_eq!(
        database.read_field("Chargecard", 1, "Pin", true),
        Ok(Value::Null)
    );
}

#[test]
fn two_settings_stand_for_the_first_preference() {
    let mut database = load(GATEWAY);
    let kind = |database: &Database, name| database.setting(name, false).unwrap_err().kind();
    assert_eq!(kind(&database, "DialOutIAP"), ErrorKind::NotFound);
    assert_eq!(kind(&database, "Colour"), ErrorKind::NotSupported);
    assert_eq!(
        database.setting("AskUserBeforeDial", false),
        Ok(Value::Bool(false))
    );
    assert_eq!(database.dial_out().isp, 0);
    assert_eq!(database.dial_out().location, 1);

    database.set_setting("DialOutIAP", 5.into(), false).unwrap();
    database
        .set_setting("askuserbeforedial", 1.into(), false)
        .unwrap();
    let first = database.record("ConnectionPreferences", 2).unwrap();
    assert_eq!(first.word("BearerSet"), Some("CSD"));
    assert_eq!(first.word("DialogPref"), Some("PROMPT"));
    let dial_out = database.dial_out();
    assert_eq!(
        [
            dial_out.iap,
            dial_out.isp,
            dial_out.modem,
            dial_out.chargecard
        ],
        [5, 1, 300, 1]
    );
}

#[test]
fn clearing_a_setting_that_is_not_set_changes_nothing() {
    for before in [load(GATEWAY), Database::new()] {
        for nothing in [Value::Null, "".into(), 0.into()] {
            let mut database = before.clone();
            database.set_setting("DialOutIAP", nothing, false).unwrap();
            database
                .set_setting("DefaultAgent", "".into(), false)
                .unwrap();
            assert_eq!(dump(&database), dump(&before));
        }
    }
}

#[test]
fn a_numeric_word_given_as_an_integer_is_explained() {
    let fields = vec![Assignment {
        field: "Rate".into(),
        value: 9600.into(),
    }];
    let error = load(GATEWAY)
        .apply(&Change {
            fields,
            ..change(Action::Update, "ModemBearer", 1, &[])
        })
        .unwrap_err();
    assert!(
        error.message().ends_with("give the word \"9600\" as text"),
        "{error}"
    );
}
