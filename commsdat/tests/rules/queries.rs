//! Selecting records, by SQL and by matching.

use comms_protocol::database::{Assignment, Query, Rows, Value};
use comms_protocol::{ErrorKind, Result};

use crate::{GATEWAY, load};

fn run(table: &str, sql: &str) -> Result<Rows> {
    load(GATEWAY).query(&Query {
        table: table.into(),
        sql: sql.into(),
        show_hidden: true,
        ..Query::default()
    })
}

fn ids(rows: Rows) -> Vec<u32> {
    rows.rows.iter().map(|row| row.id).collect()
}

#[test]
fn sql_selects_and_orders() {
    for (table, sql, expected) in [
        ("", "select * from iap;", &[1, 2, 5, 6][..]),
        (
            "IAP",
            "SELECT Name FROM IAP WHERE Hidden=0 ORDER BY Name DESC",
            &[1, 5, 2],
        ),
        (
            "IAP",
            "Name = 'cell' OR Name = \"wired\" AND RecordId > 1",
            &[2],
        ),
        (
            "IAP",
            "(Name = 'cell' OR Name = 'wired') AND NOT Id >= 2",
            &[1],
        ),
        ("IAP", "IAPNetworkWeighting <> 30", &[2]),
        ("IAP", "NOT IAPNetworkWeighting = 30", &[2]),
        (
            "IAP",
            "IAPNetworkWeighting IS NULL AND IAPBearer IS NOT NULL",
            &[5],
        ),
        ("IAP", "Name LIKE '%E_%' AND Name NOT LIKE 's*'", &[1, 2]),
        (
            "IAP",
            "IAPServiceType IN ('lanservice', 'DialOutISP') AND 1=1",
            &[1, 5, 6],
        ),
        (
            "IAP",
            "ORDER BY IAPServiceType, IAPNetworkWeighting DESC",
            &[5, 1, 6, 2],
        ),
        ("IAP", "Name = 'it''s'", &[]),
        (
            "ModemBearer",
            "Rate > 100000 AND DataBits = 8 AND LastSocketActivityTimeout = -1",
            &[1],
        ),
        (
            "ModemBearer",
            "WHERE Rate = '9600' AND Parity = none",
            &[300],
        ),
        ("ModemBearer", "DataBits > 3 AND Rate > 20", &[1, 300]),
        ("ModemBearer", "14 <> Rate", &[1, 300]),
        ("Location", "00 = IntlPrefixCode", &[1]),
        (
            "ConnectionPreferences",
            "Direction = 1 AND BearerSet LIKE '%csd%'",
            &[1],
        ),
        (
            "Location",
            "Mobile = FALSE AND Mobile = 0 AND NatCode = 44 AND IntlPrefixCode = 00",
            &[1],
        ),
        ("Telemetry", "Interval < 100", &[1]),
    ] {
        assert_eq!(ids(run(table, sql).unwrap()), expected, "{sql}");
    }
}

#[test]
fn bad_sql_says_what_is_wrong() {
    for (sql, kind, cause) in [
        ("Nmae = 'a'", ErrorKind::NotFound, "did you mean Name?"),
        ("Name = wired", ErrorKind::NotFound, "text needs 'quotes'"),
        ("Name = 'a", ErrorKind::Argument, "not closed"),
        ("Name = NULL", ErrorKind::Argument, "IS NULL"),
        ("Name = 'a' 'b'", ErrorKind::Argument, "at \"'b'\""),
        ("Rate = 'fast'", ErrorKind::Argument, "must be one of 50"),
        (
            "SELECT * FROM IAP",
            ErrorKind::Argument,
            "not from ModemBearer",
        ),
        (
            "SimPin LIKE '2%'",
            ErrorKind::PermissionDenied,
            "SimPin is secret",
        ),
        (
            "ORDER BY SimPin",
            ErrorKind::PermissionDenied,
            "SimPin is secret",
        ),
        (&"(".repeat(4000), ErrorKind::TooBig, "32 deep"),
        (&"x".repeat(8193), ErrorKind::TooBig, "8192"),
    ] {
        let error = run("ModemBearer", sql).unwrap_err();
        assert_eq!(error.kind(), kind, "{sql}: {error}");
        assert!(error.message().contains(cause), "{sql}: {error}");
    }
}

#[test]
fn rows_mark_inherited_values_and_withhold_secrets() {
    let rows = run(
        "",
        "SELECT Rate, SimPin, RecordId FROM ModemBearer WHERE RecordId = 1",
    )
    .unwrap();
    let [rate, pin] = &rows.rows[0].cells[..] else {
        panic!("{rows:?}")
    };
    assert_eq!(&rate.value, &Value::Uint(18));
    assert_eq!(rate.word.as_str(), "115200");
    assert!(rate.inherited);
    assert_eq!(&pin.value, &Value::Withheld);
    assert!(!pin.inherited);
}

#[test]
fn matching_leaves_out_hidden_records() {
    let equal = vec![Assignment {
        field: "IAPServiceType".into(),
        value: "LANService".into(),
    }];
    assert_eq!(
        ids(load(GATEWAY)
            .query(&Query {
                table: "IAP".into(),
                equal,
                ..Query::default()
            })
            .unwrap()),
        [1]
    );
}
