//! Seeded mutation of real input: nothing may panic, and whatever is accepted must export and
//! import unchanged.

use comms_protocol::database::{Action, Query};
use commsdat::Database;
use commsdat::ced::{self, Mode};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::edits::change;
use crate::{APPEND, GATEWAY, assert_round_trips, load};

const FILE_PIECES: &[&str] = &[
    "",
    "\n",
    "\"",
    "\\",
    "\\x00",
    "#",
    "=",
    ".",
    "[",
    "]",
    "<",
    ">",
    "&",
    " ",
    "0",
    "-1",
    "é",
    "Link.",
    "Table",
    "\nADD_SECTION\n",
    "\nADD_TEMPLATE\n",
    "\nEND_ADD\n",
    "\n# COMMDB_ID = 1\n",
    "\nHidden=1\n",
    "\nName=1\n",
    "\nIAPService=Telemetry.Fleet\n",
    "\n[Location]\n",
    " id=\"4\"",
    "<!--",
    "&#1;",
    "<Name/>",
];
const SQL_PIECES: &[&str] = &[
    "SELECT",
    "*",
    "FROM",
    "IAP",
    "WHERE",
    "Name",
    "IAPBearer",
    "Hidden",
    "(",
    ")",
    "NOT",
    "AND",
    "OR",
    "IS",
    "NULL",
    "LIKE",
    "IN",
    ",",
    "=",
    "<=",
    "'%é_'",
    "'",
    "\"",
    "1",
    "-1",
    "TRUE",
    "ORDER",
    "BY",
    "DESC",
];

/// `PROPTEST_CASES` makes a longer run.
fn config() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn mutated_files(
        file in select(&[GATEWAY, APPEND][..]),
        edits in prop::collection::vec((any::<Index>(), 0..6usize, select(FILE_PIECES)), 1..4),
    ) {
        let mut file = file.as_bytes().to_vec();
        for (at, length, piece) in edits {
            let start = at.index(file.len());
            file.splice(start..file.len().min(start + length), piece.bytes());
        }
        if let Ok((database, _)) = ced::import(&Database::new(), &file, Mode::Replace) {
            assert_round_trips(&database);
            match ced::import(&database, &file, Mode::Append) {
                Ok((doubled, _)) => prop_assert!(doubled.size() >= database.size()),
                Err(error) => prop_assert!(error.message().contains("used up its ids")),
            }
        }
    }

    #[test]
    fn any_text_stays_text(
        text in r##"[\x01-\x20"#\\\[\]<>&.0-9xn\u{85}\u{a0}\u{feff}\u{ffff}😀]{1,12}"##,
    ) {
        let mut database = Database::new();
        database.apply(&change(Action::Insert, "Network", 0, &[("Name", &text)])).unwrap();
        let link = change(Action::Insert, "GlobalSettings", 0, &[("DefaultNetwork", "1")]);
        database.apply(&link).unwrap();
        assert_round_trips(&database);
        let again = load(crate::dump(&database));
        prop_assert_eq!(again.record("Network", 1).unwrap().name(), text);
    }

    #[test]
    fn any_sql_is_answered_or_refused(pieces in prop::collection::vec(select(SQL_PIECES), 0..9)) {
        let database = Database::new().with("IAP", 1, &[("Name", "café")]);
        let query = Query { table: "IAP".into(), sql: pieces.join(" "), ..Query::default() };
        match database.query(&query) {
            Ok(rows) => prop_assert!(rows.rows.len() <= 1),
            Err(error) => prop_assert!(!error.message().is_empty()),
        }
    }
}
