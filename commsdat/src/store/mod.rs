//! Keeps the database on disk.
//!
//! The LMDB file is read once, at the start; after that it is only written. Every call here can block.

mod backup;
mod codec;
#[cfg(test)]
mod fuzz;
mod lmdb;
mod probe;
#[cfg(test)]
mod tests;

use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use codec::{HEADER_KEY, Loaded, Loader, Totals};
use comms_protocol::{Context, Error, ErrorKind, Result, error};
use nix::fcntl::{Flock, FlockArg};
use nix::sys::signal::{SigSet, Signal};

use crate::Database;

/// The stored format that this version writes, and the newest that it reads.
pub const FORMAT_VERSION: u32 = 1;

const DATA: &str = "commsdat.mdb";
const BACKUP: &str = "last-good";
const UNFINISHED: &str = "unfinished";
const DAMAGED: &str = ".damaged-";

/// The folder that holds a database, locked against other services.
pub struct Store {
    folder: PathBuf,
    lock: Flock<File>,
    database: Database,
    totals: Totals,
    /// Opened by the first commit.
    file: Option<lmdb::File>,
    /// The file as we left it, or `None` if it does not hold `database`.
    stamp: Option<Stamp>,
    backup_is_current: bool,
}

/// What a commit did.
#[derive(Debug, Default)]
pub struct Committed {
    /// The tables that changed. If there are none, nothing was written.
    pub tables: Vec<String>,
    /// Whether something else had changed or removed the file, so that it was written anew.
    pub recovered: bool,
}

/// Enough of a file's status to tell that something else has written it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Stamp {
    inode: u64,
    length: u64,
    modified: (i64, i64),
}

impl Store {
    /// Opens the database in `folder`, which is made if need be. No file is made until there is something to store.
    ///
    /// A damaged file is kept under another name, and the last good state takes its place. A file in a newer format
    /// fails with NotSupported and is left as it is.
    pub fn open(folder: &Path) -> Result<Self> {
        let lock =
            lock(folder).context(format_args!("open the database in {}", folder.display()))?;
        let mut store = Self {
            folder: folder.to_owned(),
            lock,
            database: Database::new(),
            totals: Totals::default(),
            file: None,
            stamp: None,
            backup_is_current: true,
        };
        let path = folder.join(DATA);
        let backed_up = backup::generation(&folder.join(BACKUP)).ok();
        match load(folder, backed_up) {
            Ok(loaded) => {
                store.stamp = store.stamp_now().filter(|_| !loaded.respelt);
                store.backup_is_current = backed_up == Some(loaded.totals.generation);
                (store.database, store.totals) = (loaded.database, loaded.totals);
            }
            Err(error) if error.kind() == ErrorKind::NotFound && !folder.join(BACKUP).exists() => {}
            Err(error) if matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::NotFound) => {
                store.recover(&error)?
            }
            Err(error) => {
                return Err(error.context(format_args!("open the database {}", path.display())));
            }
        }
        Ok(store)
    }

    /// What was last committed.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// Makes `next` the stored database, and returns once that is on disk. On failure the stored one is as it was.
    pub fn commit(&mut self, next: &Database) -> Result<Committed> {
        let (updates, tables) = differences(&self.database, next);
        if updates.is_empty() {
            return Ok(Committed::default());
        }
        survive_file_size_limit();
        let recovered = self.stamp.is_some() && self.stamp != self.stamp_now();
        if recovered {
            log::error!(
                "something else changed {}; writing it again from memory",
                self.folder.join(DATA).display()
            );
            (self.file, self.stamp) = (None, None);
            self.keep_aside(DATA)?;
        }
        let written = if self.stamp.is_some() {
            self.update(updates)
        } else {
            self.rewrite(next)
        };
        self.totals = written.map_err(|error| self.write_error(error))?;
        self.database = next.clone();
        self.backup_is_current = false;
        Ok(Committed { tables, recovered })
    }

    pub fn needs_backup(&self) -> bool {
        !self.backup_is_current
    }

    /// Records the committed database as the last good state. Dropping the store does so too.
    pub fn back_up(&mut self) {
        if self.needs_backup() {
            match self.replace(BACKUP, |path| {
                backup::write(path, &self.database, self.totals.generation)
            }) {
                Ok(()) => self.backup_is_current = true,
                Err(error) => log::warn!(
                    "cannot back up the database in {}: {error}",
                    self.folder.display()
                ),
            }
        }
    }

    /// The damaged files that were kept aside in `folder` and are still there.
    pub fn damaged_files(folder: &Path) -> Vec<PathBuf> {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let mut paths: Vec<_> = entries
            .filter(|it| it.file_name().to_string_lossy().contains(DAMAGED))
            .map(|it| it.path())
            .collect();
        paths.sort();
        paths
    }

    fn recover(&mut self, cause: &Error) -> Result<()> {
        let (data, path) = (self.folder.join(DATA), self.folder.join(BACKUP));
        let restored = match backup::read(&path) {
            Ok(loaded) => Some(loaded),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) if error.kind() == ErrorKind::Corrupt => {
                log::error!("the backup {} is damaged: {error}", path.display());
                self.keep_aside(BACKUP)?;
                None
            }
            Err(error) => {
                return Err(error.context(format_args!("read the backup {}", path.display())));
            }
        };
        let state = if cause.kind() == ErrorKind::NotFound {
            "missing".into()
        } else {
            format!("damaged: {cause}")
        };
        log::error!("the database {} is {state}", data.display());
        self.keep_aside(DATA)?;
        let Some(Loaded {
            database, totals, ..
        }) = restored
        else {
            log::error!("there is no good state to restore, so the database starts empty");
            return Ok(());
        };
        log::warn!(
            "restoring the last good state, which has {} records",
            database.size()
        );
        (self.database, self.totals) = (database.clone(), totals);
        match self.rewrite(&database) {
            Ok(totals) => (self.totals, self.backup_is_current) = (totals, false),
            // The backup is still there, and the next commit tries again.
            Err(error) => log::error!("{}", self.write_error(error)),
        }
        Ok(())
    }

    fn keep_aside(&self, name: &str) -> Result<()> {
        let mut names = (1u64..).map(|number| self.folder.join(format!("{name}{DAMAGED}{number}")));
        let aside = names
            .find(|path| path.symlink_metadata().is_err())
            .unwrap_or_default();
        match fs::rename(self.folder.join(name), &aside) {
            Ok(()) => log::warn!("the damaged file is kept as {}", aside.display()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => {
                return Err(error)
                    .context(format_args!("keep a damaged file as {}", aside.display()));
            }
        }
        Ok(())
    }

    fn update(&mut self, mut updates: Vec<lmdb::Update>) -> Result<Totals> {
        // After a failure the file is opened afresh, since LMDB may refuse to go on.
        let mut file = self
            .file
            .take()
            .map_or_else(|| lmdb::File::open(&self.folder.join(DATA)), Ok)?;
        let mut totals = self.totals;
        totals.generation += 1;
        for (key, value) in &updates {
            file.get(key)?
                .into_iter()
                .for_each(|old| totals.remove(key, &old));
            value.iter().for_each(|new| totals.add(key, new));
        }
        updates.push((HEADER_KEY.to_vec(), Some(totals.encode())));
        let written = file.write(&updates);
        // A write that failed after reaching the disk leaves a file that the next commit must not build on.
        let unchanged = || {
            file.get(HEADER_KEY)
                .is_ok_and(|header| header == Some(self.totals.encode()))
        };
        self.stamp = self.stamp_now().filter(|_| written.is_ok() || unchanged());
        written?;
        self.file = Some(file);
        Ok(totals)
    }

    fn rewrite(&mut self, database: &Database) -> Result<Totals> {
        let (entries, totals) = codec::encode_all(database, self.totals.generation + 1);
        let entries = [(HEADER_KEY.to_vec(), totals.encode())]
            .into_iter()
            .chain(entries);
        let updates: Vec<_> = entries.map(|(key, value)| (key, Some(value))).collect();
        self.replace(DATA, |path| lmdb::File::open(path)?.write(&updates))?;
        self.stamp = self.stamp_now();
        Ok(totals)
    }

    /// Puts a whole file in place atomically. `write` must sync what it writes.
    fn replace(&self, name: &str, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        survive_file_size_limit();
        let unfinished = self.folder.join(UNFINISHED);
        let _ = fs::remove_file(&unfinished);
        if let Err(error) = write(&unfinished) {
            let error = self.blame_full_disk(error);
            let _ = fs::remove_file(&unfinished);
            return Err(error);
        }
        fs::rename(&unfinished, self.folder.join(name))?;
        self.lock.sync_all()?;
        // The folder and the one above it may be new too. Syncing those that cannot be opened is their owner's task.
        for parent in self
            .folder
            .ancestors()
            .skip(1)
            .take(2)
            .filter_map(|parent| File::open(parent).ok())
        {
            let _ = parent.sync_all();
        }
        Ok(())
    }

    fn stamp_now(&self) -> Option<Stamp> {
        let file = self.folder.join(DATA).metadata().ok()?;
        Some(Stamp {
            inode: file.ino(),
            length: file.len(),
            modified: (file.mtime(), file.mtime_nsec()),
        })
    }

    /// LMDB reports a short write as an I/O error.
    fn blame_full_disk(&self, error: Error) -> Error {
        let is_full = || {
            nix::sys::statvfs::fstatvfs(&*self.lock).is_ok_and(|disk| disk.blocks_available() == 0)
        };
        if error.kind() == ErrorKind::General && is_full() {
            error!(DiskFull, "No space left on device")
        } else {
            error
        }
    }

    fn write_error(&self, error: Error) -> Error {
        self.blame_full_disk(error).context(format_args!(
            "write the database in {}",
            self.folder.display()
        ))
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.back_up();
    }
}

/// Makes a write past RLIMIT_FSIZE on this thread an error, instead of the end of the process.
fn survive_file_size_limit() {
    let _ = SigSet::from(Signal::SIGXFSZ).thread_block();
}

fn lock(folder: &Path) -> Result<Flock<File>> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)?;
    let folder = File::open(folder)?;
    if folder.metadata()?.mode() & 0o077 != 0 {
        folder.set_permissions(Permissions::from_mode(0o700))?;
    }
    Flock::lock(folder, FlockArg::LockExclusiveNonblock).map_err(|(_, errno)| match errno {
        nix::Error::EWOULDBLOCK => error!(InUse, "another comms service is using it"),
        errno => errno.into(),
    })
}

/// Fails with Corrupt only where the file itself is at fault.
fn load(folder: &Path, backed_up: Option<u64>) -> Result<Loaded> {
    let path = &folder.join(DATA);
    File::open(path)?;
    probe::probe(path)?;
    let mut loader = Loader::building();
    let read = lmdb::File::open_read_only(path)
        .and_then(|file| file.read(|key, value| loader.entry(key, value)));
    read.map_err(|error| match error.kind() {
        ErrorKind::NotSupported => error,
        // A damaged file can claim any size, so this is believed only if its true size does not fit either.
        ErrorKind::NoMemory if !lmdb::has_room_for(path) => error,
        _ => error!(Corrupt, "{error}"),
    })?;
    let loaded = loader.finish()?;
    // Damage to one of its two root pages makes LMDB fall back to the commit before, without a word.
    if backed_up.is_some_and(|generation| generation > loaded.totals.generation)
        && backup::read(&folder.join(BACKUP)).is_ok()
    {
        return Err(error!(Corrupt, "it is older than its own backup"));
    }
    Ok(loaded)
}

/// The entries to write or remove to turn `old` into `new`, and the tables that they belong to.
fn differences(old: &Database, new: &Database) -> (Vec<lmdb::Update>, Vec<String>) {
    let (mut updates, mut changed) = (Vec::new(), Vec::<String>::new());
    for (from, to, removing) in [(old, new, true), (new, old, false)] {
        for table in from.tables() {
            // Keys hold a table's name as it is spelt.
            let other = to
                .table(&table.name)
                .filter(|other| other.name == table.name);
            let before = updates.len();
            for (id, row) in table.rows_not_in(other) {
                if !removing || other.is_none_or(|other| other.get(id).is_none()) {
                    updates.push((
                        codec::key(&table.name, id),
                        (!removing).then(|| codec::encode(row)),
                    ));
                }
            }
            if updates.len() > before && !changed.contains(&table.name) {
                changed.push(table.name.clone());
            }
        }
    }
    (updates, changed)
}
