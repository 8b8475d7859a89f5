//! Format 1: the keys and values that both the LMDB file and the backup hold.
//!
//! | Key | Value |
//! |---|---|
//! | a zero byte | the format, its complement, then the [`Totals`] |
//! | a table's name, a zero byte, a big-endian id | attribute bits, then fields' names and values |
//!
//! Values use the wire encoding. Fields are stored by name, so the schema can grow without a new
//! format.

use comms_protocol::wire::{Reader, put_counted};
use comms_protocol::{Error, Result, Wire, error};

use super::lmdb::Update;
use crate::columns::KnownField;
use crate::row::Row;
use crate::{Database, Value};

/// The stored format that this version writes, and the newest that it reads.
pub const FORMAT_VERSION: u32 = 1;

pub(super) const HEADER_KEY: &[u8] = b"\0";

/// A key and its value.
pub(super) type Entry = (Vec<u8>, Vec<u8>);

const HIDDEN: u8 = 1;
const READ_ONLY: u8 = 2;

/// What the records must add up to. LMDB has no checksums of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Totals {
    /// The number of commits so far.
    pub generation: u64,
    records: u64,
    /// The sum of the records' CRCs, which a commit can adjust without reading the others.
    checksum: u64,
}

impl Totals {
    pub fn empty(generation: u64) -> Self {
        Self {
            generation,
            ..Self::default()
        }
    }

    pub fn add(&mut self, key: &[u8], value: &[u8]) {
        self.records = self.records.wrapping_add(1);
        self.checksum = self.checksum.wrapping_add(crc(key, value));
    }

    pub fn remove(&mut self, key: &[u8], value: &[u8]) {
        self.records = self.records.wrapping_sub(1);
        self.checksum = self.checksum.wrapping_sub(crc(key, value));
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        FORMAT_VERSION.put(&mut out);
        (!FORMAT_VERSION).put(&mut out);
        self.generation.put(&mut out);
        self.records.put(&mut out);
        self.checksum.put(&mut out);
        out
    }

    /// Fails with NotSupported for a newer format, and with Corrupt for anything else.
    pub fn decode(header: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(header);
        let format = u32::take(&mut reader).map_err(unreadable)?;
        if u32::take(&mut reader).map_err(unreadable)? != !format || format == 0 {
            return Err(error!(Corrupt, "its header is damaged"));
        }
        if format > FORMAT_VERSION {
            return Err(error!(
                NotSupported,
                "it has format {format}, and this version of comms reads up to {FORMAT_VERSION}"
            ));
        }
        let mut next = || u64::take(&mut reader).map_err(unreadable);
        Ok(Self {
            generation: next()?,
            records: next()?,
            checksum: next()?,
        })
    }
}

fn crc(key: &[u8], value: &[u8]) -> u64 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(key);
    hasher.update(value);
    hasher.finalize().into()
}

pub(super) fn unreadable(_: Error) -> Error {
    error!(Corrupt, "it holds an entry that cannot be read")
}

fn key(table: &str, id: u32) -> Vec<u8> {
    [table.as_bytes(), b"\0", &id.to_be_bytes()].concat()
}

/// The table's name and the record's id in a key.
fn split_key(key: &[u8]) -> Result<(&str, u32)> {
    match key.split_last_chunk::<5>() {
        Some((name, [_separator, id @ ..])) => Ok((text(name)?, u32::from_be_bytes(*id))),
        None => Err(error!(Corrupt, "the key is too short")),
    }
}

fn text(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| error!(Corrupt, "not UTF-8"))
}

fn encode(row: &Row) -> Vec<u8> {
    const USUAL_FIELD_BYTES: usize = 32;
    let mut out = Vec::with_capacity(USUAL_FIELD_BYTES * row.fields.len());
    let hidden = if row.hidden { HIDDEN } else { 0 };
    let read_only = if row.read_only { READ_ONLY } else { 0 };
    out.push(hidden | read_only);
    (row.fields.len() as u32).put(&mut out);
    for (name, value) in &row.fields {
        put_counted(&mut out, |out| out.extend_from_slice(name.as_bytes()));
        value.put(&mut out);
    }
    out
}

/// Every record's key and value, and what they add up to.
pub(super) fn encode_all(database: &Database, generation: u64) -> (Vec<Entry>, Totals) {
    let entries: Vec<_> = database
        .everything()
        .map(|it| (key(it.table(), it.id()), encode(it.row)))
        .collect();
    let mut totals = Totals::empty(generation);
    for (key, value) in &entries {
        totals.add(key, value);
    }
    (entries, totals)
}

/// The entries to write or remove to turn `old` into `new`.
pub(super) fn updates(old: &Database, new: &Database) -> Vec<Update> {
    let mut updates = Vec::new();
    for difference in old.differences(new) {
        if let Some(record) = difference.new.or(difference.old) {
            let value = difference.new.map(|new| encode(new.row));
            updates.push((key(record.table(), record.id()), value));
        }
    }
    updates
}

/// Checks entries, the header first, and builds the database from them.
#[derive(Default)]
pub(super) struct Loader {
    /// `None` to check only.
    database: Option<Database>,
    expected: Option<Totals>,
    found: Totals,
    respelt: bool,
}

pub(super) struct Loaded {
    pub database: Database,
    pub totals: Totals,
    /// Whether a table is stored under another spelling than the schema's, having been unknown when
    /// it was written.
    pub respelt: bool,
}

impl Loader {
    pub fn building() -> Self {
        Self {
            database: Some(Database::new()),
            ..Self::default()
        }
    }

    pub fn entry(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        if self.expected.is_none() {
            if key != HEADER_KEY {
                return Err(error!(Corrupt, "it has no header"));
            }
            self.expected = Some(Totals::decode(value)?);
            return Ok(());
        }
        self.found.add(key, value);
        self.record(key, value).map_err(unreadable)
    }

    fn record(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        let Some(database) = &mut self.database else {
            return Ok(());
        };
        let (name, id) = split_key(key)?;
        let table = database.table_mut(name);
        self.respelt |= table.name != name;

        let mut reader = Reader::new(value);
        let attributes = u8::take(&mut reader)?;
        let count = (u32::take(&mut reader)? as usize).min(value.len());
        let mut fields = Vec::with_capacity(count);
        for _ in 0..count {
            let field = KnownField::named(table.schema, text(reader.counted()?)?);
            // A field that was unknown when it was written is text, whatever the schema now says.
            let value = match Value::take(&mut reader)? {
                Value::Text(text) if !field.kind().is_text() => field.kind().parse(&text),
                value => value,
            };
            fields.push((field.name, value));
        }
        let row = Row {
            hidden: attributes & HIDDEN != 0,
            read_only: attributes & READ_ONLY != 0,
            declared: false,
            fields,
        };
        table.insert(id, row);
        Ok(())
    }

    pub fn finish(self) -> Result<Loaded> {
        let totals = self
            .expected
            .ok_or_else(|| error!(Corrupt, "it has no header"))?;
        if self.found.records != totals.records || self.found.checksum != totals.checksum {
            return Err(error!(Corrupt, "its records do not match its checksum"));
        }
        Ok(Loaded {
            database: self.database.unwrap_or_default(),
            totals,
            respelt: self.respelt,
        })
    }
}
