//! The database's rules and file formats, through the crate's public interface.

mod access_points;
mod edits;
mod files;
mod fuzz;
mod oddities;
mod queries;

use comms_protocol::database::Format;
use commsdat::Database;
use commsdat::ced::{self, Mode};

const GATEWAY: &str = include_str!("../../../tests/fixtures/database/gateway.cfg");
const APPEND: &str = include_str!("../../../tests/fixtures/database/append.xml");

fn load(file: impl AsRef<[u8]>) -> Database {
    ced::import(&Database::new(), file.as_ref(), Mode::Replace)
        .unwrap()
        .0
}

fn dump(database: &Database) -> String {
    ced::export(database, Format::Cfg, true).text
}

/// Either form of export imports to the same database.
fn assert_round_trips(database: &Database) {
    for format in [Format::Cfg, Format::Xml] {
        let exported = ced::export(database, format, true).text;
        let again = load(&exported);
        assert_eq!(dump(&again), dump(database), "through {format:?}");
        assert_eq!(ced::export(&again, format, true).text, exported);
    }
}
