//! Keeps the database on disk.
//!
//! [`Store::open`] reads the LMDB file once; after that [`Store::commit`] only writes it, and
//! [`Store::back_up`] keeps a plain copy beside it. Every call here can block.
//!
//! A folder that cannot be written is no reason not to open: only commits fail. Where the file
//! system cannot map a file as LMDB must, the plain copy becomes the only one.

mod backup;
mod codec;
mod folder;
#[cfg(test)]
mod fuzz;
mod lmdb;
mod probe;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::path::{Path, PathBuf};

pub use codec::FORMAT_VERSION;
use codec::{HEADER_KEY, Loaded, Loader, Totals};
use comms_protocol::{Context, Error, ErrorKind, Result, error};
use folder::{Folder, Stamp};

use crate::Database;

const DATA: &str = "commsdat.mdb";
const BACKUP: &str = "last-good";

/// The folder that holds a database, locked against other services.
pub struct Store {
    folder: Folder,
    database: Database,
    totals: Totals,
    /// Opened by the first commit.
    file: Option<lmdb::File>,
    /// The LMDB file as we left it, or `None` if it does not hold `database`.
    stamp: Option<Stamp>,
    backup_is_current: bool,
    /// The damaged files that have yet to be kept aside. Nothing is written until they are.
    damaged: Vec<&'static str>,
    /// Cleared once the file system has refused LMDB's mapping.
    can_map: bool,
}

/// What a commit did.
#[derive(Debug, Default)]
pub struct Committed {
    /// The tables that changed. If there are none, nothing was written.
    pub tables: Vec<String>,
    /// Whether something else had changed or removed the file, so that it was written anew.
    pub recovered: bool,
}

impl Store {
    /// Opens the database in `folder`, which is made if it can be. No file is made until there is
    /// something to store.
    ///
    /// A damaged file is kept under another name, and the last good state takes its place. A file
    /// in a newer format fails with NotSupported and is left as it is.
    pub fn open(folder: &Path) -> Result<Self> {
        let folder = Folder::open(folder)
            .context(format_args!("open the database in {}", folder.display()))?;
        let mut store = Self {
            folder,
            database: Database::new(),
            totals: Totals::default(),
            file: None,
            stamp: None,
            backup_is_current: true,
            damaged: Vec::new(),
            can_map: true,
        };
        if store.folder.exists() {
            store.load()?;
        }
        Ok(store)
    }

    fn load(&mut self) -> Result<()> {
        let data = self.folder.join(DATA);
        let backup = self.folder.join(BACKUP);
        let backed_up = backup::generation(&backup).ok();
        match read_lmdb(&data, &backup, backed_up) {
            Ok(loaded) => {
                self.stamp = self.folder.stamp(DATA).filter(|_| !loaded.respelt);
                self.backup_is_current = backed_up == Some(loaded.totals.generation);
                self.database = loaded.database;
                self.totals = loaded.totals;
                Ok(())
            }
            Err(cause) => match cause.kind() {
                ErrorKind::NotFound if !backup.exists() => Ok(()),
                ErrorKind::NotFound | ErrorKind::Corrupt => self.recover(&cause),
                _ => Err(cause.context(format_args!("open the database {}", data.display()))),
            },
        }
    }

    /// What was last committed.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// Makes `next` the stored database, and returns once that is on disk. On failure the stored
    /// one is as it was.
    pub fn commit(&mut self, next: &Database) -> Result<Committed> {
        let tables = self.database.changed_tables(next);
        if tables.is_empty() {
            return Ok(Committed::default());
        }
        let recovered = self.stamp.is_some() && self.stamp != self.folder.stamp(DATA);
        if recovered {
            let path = self.folder.join(DATA);
            log::error!(
                "something else changed {}; writing it again from memory",
                path.display()
            );
            self.file = None;
            self.stamp = None;
            self.damaged.push(DATA);
        }
        self.write(next)?;
        Ok(Committed { tables, recovered })
    }

    pub fn needs_backup(&self) -> bool {
        !self.backup_is_current
    }

    /// Records the committed database as the last good state. Dropping the store does so too.
    pub fn back_up(&mut self) {
        if !self.needs_backup() {
            return;
        }
        match self.write_backup(&self.database, self.totals.generation) {
            Ok(_) => self.backup_is_current = true,
            Err(cause) => log::warn!("cannot back up the database in {}: {cause}", self.folder),
        }
    }

    /// The damaged files that were kept aside in `folder` and are still there.
    pub fn damaged_files(folder: &Path) -> Vec<PathBuf> {
        folder::damaged_files(folder)
    }

    /// Writes a whole database to a new file that only its owner can read, and syncs it.
    pub fn write_snapshot(path: &Path, database: &Database) -> Result<()> {
        folder::survive_file_size_limit();
        backup::write(path, database, 0)?;
        Ok(())
    }

    /// Reads what [`Store::write_snapshot`] wrote. A damaged file fails with Corrupt.
    pub fn read_snapshot(path: &Path) -> Result<Database> {
        Ok(backup::read(path)?.database)
    }

    /// Takes the last good state in place of an LMDB file that could not be read for this `cause`.
    fn recover(&mut self, cause: &Error) -> Result<()> {
        let restored = self.read_backup()?;
        let is_damaged = cause.kind() != ErrorKind::NotFound;
        let data = self.folder.join(DATA);
        if is_damaged {
            log::error!("the database {} is damaged: {cause}", data.display());
            self.damaged.push(DATA);
        }
        if let Err(failure) = self.keep_damaged_files_aside() {
            log::error!("{failure}");
        }
        let Some(Loaded {
            database, totals, ..
        }) = restored
        else {
            log::error!("there is no good state to restore, so the database starts empty");
            return Ok(());
        };
        self.database = database.clone();
        self.totals = totals;

        // The backup stays, so after a failure the next commit tries again.
        let written = self
            .keep_damaged_files_aside()
            .and_then(|()| self.rewrite(&database));
        match written {
            Ok(totals) => {
                self.totals = totals;
                self.backup_is_current = false;
                if !is_damaged {
                    log::error!("the database {} is missing", data.display());
                }
            }
            // A read-only image or a file system with no shared mappings has only the backup.
            Err(failure) if !is_damaged => {
                self.can_map = failure.kind() != lmdb::CANNOT_MAP;
                log::info!("the database is read from {BACKUP}; {DATA} cannot be made: {failure}");
                return Ok(());
            }
            Err(failure) => log::error!("{}", self.write_error(failure)),
        }
        log::warn!(
            "restored the last good state, which has {} records",
            database.size()
        );
        Ok(())
    }

    /// `None` if there is no backup, or only a damaged one.
    fn read_backup(&mut self) -> Result<Option<Loaded>> {
        let path = self.folder.join(BACKUP);
        match backup::read(&path) {
            Ok(loaded) => Ok(Some(loaded)),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
            Err(cause) if cause.kind() == ErrorKind::Corrupt => {
                log::error!("the backup {} is damaged: {cause}", path.display());
                self.damaged.push(BACKUP);
                Ok(None)
            }
            Err(cause) => Err(cause.context(format_args!("read the backup {}", path.display()))),
        }
    }

    fn keep_damaged_files_aside(&mut self) -> Result<()> {
        while let Some(name) = self.damaged.last() {
            self.folder.keep_aside(name)?;
            self.damaged.pop();
        }
        Ok(())
    }

    fn write(&mut self, next: &Database) -> Result<()> {
        folder::survive_file_size_limit();
        self.totals = self
            .write_files(next)
            .map_err(|cause| self.write_error(cause))?;
        self.database = next.clone();
        self.backup_is_current = !self.can_map;
        Ok(())
    }

    fn write_files(&mut self, next: &Database) -> Result<Totals> {
        self.folder.make()?;
        self.keep_damaged_files_aside()?;
        if self.can_map {
            let written = match self.stamp {
                Some(_) => self.update(next),
                None => self.rewrite(next),
            };
            match written {
                Err(cause) if cause.kind() == lmdb::CANNOT_MAP => self.can_map = false,
                written => return written,
            }
            log::info!(
                "the file system of {} cannot map {DATA}, so only {BACKUP} is kept",
                self.folder
            );
        }
        let totals = self.write_backup(next, self.totals.generation + 1)?;
        // If this stale file stays, the next start sees that it is older than the backup.
        let _ = std::fs::remove_file(self.folder.join(DATA));
        self.stamp = None;
        Ok(totals)
    }

    /// Writes into the LMDB file only the records that differ in `next`.
    fn update(&mut self, next: &Database) -> Result<Totals> {
        // After a failure the file is opened afresh, since LMDB may refuse to go on.
        let mut file = match self.file.take() {
            Some(file) => file,
            None => lmdb::File::open(&self.folder.join(DATA))?,
        };
        let mut updates = codec::updates(&self.database, next);
        let mut totals = self.totals;
        totals.generation += 1;
        for (key, value) in &updates {
            if let Some(old) = file.get(key)? {
                totals.remove(key, &old);
            }
            if let Some(new) = value {
                totals.add(key, new);
            }
        }
        updates.push((HEADER_KEY.to_vec(), Some(totals.encode())));
        if let Err(cause) = file.write(&updates) {
            // If the write reached the disk before it failed, the next commit must not build on it.
            let is_unchanged = file.get(HEADER_KEY) == Ok(Some(self.totals.encode()));
            self.stamp = self.folder.stamp(DATA).filter(|_| is_unchanged);
            return Err(cause);
        }
        self.stamp = self.folder.stamp(DATA);
        self.file = Some(file);
        Ok(totals)
    }

    /// Replaces the LMDB file with one that holds `database`.
    fn rewrite(&mut self, database: &Database) -> Result<Totals> {
        let (entries, totals) = codec::encode_all(database, self.totals.generation + 1);
        let mut updates = vec![(HEADER_KEY.to_vec(), Some(totals.encode()))];
        updates.extend(entries.into_iter().map(|(key, value)| (key, Some(value))));
        self.folder
            .replace(DATA, |path| lmdb::File::open(path)?.write(&updates))?;
        self.stamp = self.folder.stamp(DATA);
        Ok(totals)
    }

    fn write_backup(&self, database: &Database, generation: u64) -> Result<Totals> {
        self.folder
            .replace(BACKUP, |path| backup::write(path, database, generation))
    }

    fn write_error(&self, cause: Error) -> Error {
        let cause = self.folder.blame_full_disk(cause);
        cause.context(format_args!("write the database in {}", self.folder))
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.back_up();
    }
}

/// Fails with Corrupt only where the file itself is at fault. `backed_up` is the generation of the
/// backup.
fn read_lmdb(path: &Path, backup: &Path, backed_up: Option<u64>) -> Result<Loaded> {
    File::open(path)?;
    probe::probe(path)?;
    let mut loader = Loader::building();
    let read = lmdb::File::open_read_only(path)
        .and_then(|file| file.read(|key, value| loader.entry(key, value)));
    read.map_err(|cause| match cause.kind() {
        ErrorKind::NotSupported => cause,
        // A damaged file can claim any size, so this is believed only if its true size does not
        // fit either.
        ErrorKind::NoMemory if !lmdb::has_room_for(path) => cause,
        _ => error!(Corrupt, "{cause}"),
    })?;
    let loaded = loader.finish()?;
    // Damage to one of its two root pages makes LMDB silently fall back to the commit before.
    let is_behind = backed_up.is_some_and(|generation| generation > loaded.totals.generation);
    if is_behind && backup::read(backup).is_ok() {
        return Err(error!(Corrupt, "it is older than its own backup"));
    }
    Ok(loaded)
}
