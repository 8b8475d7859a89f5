//! The last good state: the same entries as the LMDB file, one after another, each key and value
//! led by its length.
//!
//! Unlike LMDB's file it reads the same on every machine, so a database prepared on one kind
//! restores on another.

use std::fs::{File, OpenOptions};
use std::io::{BufWriter, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use comms_protocol::Result;
use comms_protocol::wire::Reader;

use super::codec::{self, HEADER_KEY, Loaded, Loader, Totals, unreadable};
use crate::Database;

const MOST_HEADER_BYTES: u64 = 256;

/// Makes a new file and syncs it.
pub(super) fn write(path: &Path, database: &Database, generation: u64) -> Result<Totals> {
    let (entries, totals) = codec::encode_all(database, generation);
    let mut file = BufWriter::new(
        OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(path)?,
    );
    let header = (HEADER_KEY.to_vec(), totals.encode());
    for (key, value) in std::iter::once(&header).chain(&entries) {
        for part in [key, value] {
            file.write_all(&(part.len() as u32).to_le_bytes())?;
            file.write_all(part)?;
        }
    }
    file.flush()?;
    file.get_ref().sync_all()?;
    Ok(totals)
}

pub(super) fn read(path: &Path) -> Result<Loaded> {
    let bytes = std::fs::read(path)?;
    let mut reader = Reader::new(&bytes);
    let mut left = bytes.len();
    let mut loader = Loader::building();
    while left > 0 {
        let key = reader.counted().map_err(unreadable)?;
        let value = reader.counted().map_err(unreadable)?;
        loader.entry(key, value)?;
        left -= 2 * size_of::<u32>() + key.len() + value.len();
    }
    loader.finish()
}

/// Reads only the header, to tell how recent the backup is.
pub(super) fn generation(path: &Path) -> Result<u64> {
    let mut start = Vec::new();
    File::open(path)?
        .take(MOST_HEADER_BYTES)
        .read_to_end(&mut start)?;
    let mut reader = Reader::new(&start);
    reader.counted()?;
    Ok(Totals::decode(reader.counted()?)?.generation)
}
