//! A fuzz target for stored records.

use comms_protocol::database::{Format, Query};
use comms_protocol::wire::{Reader, put_counted};

use super::codec::{self, Entry, HEADER_KEY, Loader, Totals};
use crate::Database;
use crate::ced::{self, Mode};

/// Loads entries under a header that fits them, so that the checksum hides nothing from the fuzzer.
fn load(entries: &[Entry]) -> Option<Database> {
    let (mut totals, mut loader) = (Totals::empty(1), Loader::building());
    entries
        .iter()
        .for_each(|(key, value)| totals.add(key, value));
    loader.entry(HEADER_KEY, &totals.encode()).unwrap();
    entries
        .iter()
        .try_for_each(|(key, value)| loader.entry(key, value))
        .ok()?;
    Some(loader.finish().unwrap().database)
}

/// Keys and values, each led by its length. What loads can be read in every way, and is stored unchanged.
#[test]
fn stored_records() {
    let seeds = crate::fuzz::SMALL_FILES.map(|file| {
        let (database, _) = ced::import(&Database::new(), file.as_bytes(), Mode::Replace).unwrap();
        let mut seed = Vec::new();
        for part in codec::encode_all(&database, 1)
            .0
            .into_iter()
            .flat_map(<[_; 2]>::from)
        {
            put_counted(&mut seed, |out| out.extend(part));
        }
        seed
    });
    comms_fuzz::run(&seeds, "", |input| {
        let mut reader = Reader::new(input);
        let mut part = || reader.counted().ok().map(<[u8]>::to_vec);
        let database = load(&Vec::from_iter(std::iter::from_fn(|| part().zip(part()))))?;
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
