//! A fuzz target for stored records.

use comms_protocol::database::{Format, Query};
use comms_protocol::wire::{Reader, put_counted};

use super::codec::{self, Entry, HEADER_KEY, Loader, Totals};
use crate::Database;
use crate::ced::{self, Mode};

/// Loads entries under a header that fits them, so that the checksum hides nothing from the fuzzer.
fn load(entries: &[Entry]) -> Option<Database> {
    let mut totals = Totals::empty(1);
    let mut loader = Loader::building();
    for (key, value) in entries {
        totals.add(key, value);
    }
    loader.entry(HEADER_KEY, &totals.encode()).unwrap();
    for (key, value) in entries {
        loader.entry(key, value).ok()?;
    }
    Some(loader.finish().unwrap().database)
}

/// Keys and values, each led by its length. What loads can be read in every way, and is stored
/// unchanged.
#[test]
fn stored_records() {
    let seeds = crate::fuzz::SMALL_FILES.map(|file| {
        let (database, _) = ced::import(&Database::new(), file.as_bytes(), Mode::Replace).unwrap();
        let mut seed = Vec::new();
        let (entries, _) = codec::encode_all(&database, 1);
        for (key, value) in entries {
            put_counted(&mut seed, |out| out.extend(key));
            put_counted(&mut seed, |out| out.extend(value));
        }
        seed
    });
    comms_fuzz::run(&seeds, "", |input| {
        let mut reader = Reader::new(input);
        let mut entries = Vec::new();
        while let (Ok(key), Ok(value)) = (reader.counted(), reader.counted()) {
            entries.push((key.to_vec(), value.to_vec()));
        }
        let database = load(&entries)?;
        database.check();
        for table in database.tables() {
            let _ = database.query(&Query {
                table: table.name.clone(),
                show_hidden: true,
                ..Query::default()
            });
        }
        ced::export(&database, Format::Cfg, true);
        ced::export(&database, Format::Xml, false);
        let (stored, _) = codec::encode_all(&database, 1);
        assert_eq!(codec::encode_all(&load(&stored).unwrap(), 1).0, stored);
        Some(())
    });
}
