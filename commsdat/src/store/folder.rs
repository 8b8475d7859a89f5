//! The database's folder: its lock, and the ways in which files are put in place or kept aside.

use std::fs::{self, DirBuilder, File, Permissions};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::{fmt, io};

use comms_protocol::{Context, Error, ErrorKind, Result, error, sort};
use nix::fcntl::{Flock, FlockArg};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::statvfs::fstatvfs;

const UNFINISHED: &str = "unfinished";
const DAMAGED: &str = ".damaged-";
const OWNER_ONLY: u32 = 0o700;

pub(super) struct Folder {
    path: PathBuf,
    /// `None` while the folder does not exist.
    lock: Option<Flock<File>>,
}

/// Enough of a file's status to tell that something else has written it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    inode: u64,
    length: u64,
    modified: (i64, i64),
}

impl Folder {
    /// Locks the folder against other services. If it is missing and cannot be made, that is left
    /// to [`Folder::make`].
    pub fn open(path: &Path) -> Result<Self> {
        let lock = match create(path) {
            Ok(()) => Some(lock(path)?),
            Err(cause) => {
                log::warn!(
                    "cannot make {}, so no change can be stored: {cause}",
                    path.display()
                );
                None
            }
        };
        Ok(Self {
            path: path.to_owned(),
            lock,
        })
    }

    pub fn exists(&self) -> bool {
        self.lock.is_some()
    }

    /// Makes and locks the folder, unless that has been done.
    pub fn make(&mut self) -> Result<()> {
        if self.exists() {
            return Ok(());
        }
        create(&self.path)?;
        let lock = lock(&self.path)?;
        // A partition that was mounted late holds a database that we never read.
        if fs::read_dir(&self.path)?.next().is_some() {
            return Err(error!(
                InUse,
                "a database has appeared there since the service started; restart it to use that"
            ));
        }
        self.lock = Some(lock);
        Ok(())
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn stamp(&self, name: &str) -> Option<Stamp> {
        let file = self.join(name).metadata().ok()?;
        Some(Stamp {
            inode: file.ino(),
            length: file.len(),
            modified: (file.mtime(), file.mtime_nsec()),
        })
    }

    /// Puts a whole file in place atomically. `write` must sync what it writes.
    pub fn replace<T>(&self, name: &str, write: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        survive_file_size_limit();
        let unfinished = self.join(UNFINISHED);
        let _ = fs::remove_file(&unfinished);
        let outcome = write(&unfinished).map_err(|cause| {
            // The disk looks full only until the unfinished file has gone.
            let cause = self.blame_full_disk(cause);
            let _ = fs::remove_file(&unfinished);
            cause
        })?;
        fs::rename(&unfinished, self.join(name))?;
        if let Some(folder) = &self.lock {
            folder.sync_all()?;
        }
        // This folder and the state folder may be new, so the two folders that list them are synced
        // too. One that we cannot open was not made by us.
        for parent in self.path.ancestors().skip(1).take(2) {
            if let Ok(parent) = File::open(parent) {
                let _ = parent.sync_all();
            }
        }
        Ok(outcome)
    }

    /// Renames a damaged file, so that nothing overwrites it.
    pub fn keep_aside(&self, name: &str) -> Result<()> {
        let aside = (1u64..)
            .map(|number| self.join(&format!("{name}{DAMAGED}{number}")))
            .find(|path| path.symlink_metadata().is_err())
            .unwrap_or_default();
        match fs::rename(self.join(name), &aside) {
            Ok(()) => log::warn!("the damaged file is kept as {}", aside.display()),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            Err(cause) => {
                return Err(cause)
                    .context(format_args!("keep a damaged file as {}", aside.display()));
            }
        }
        Ok(())
    }

    /// Names the true cause where LMDB reports a short write as an I/O error.
    pub fn blame_full_disk(&self, cause: Error) -> Error {
        let disk = self
            .lock
            .as_deref()
            .and_then(|folder| fstatvfs(folder).ok());
        let is_full = disk.is_some_and(|disk| disk.blocks_available() == 0);
        if cause.kind() == ErrorKind::General && is_full {
            error!(DiskFull, "No space left on device")
        } else {
            cause
        }
    }
}

impl fmt::Display for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.display().fmt(f)
    }
}

pub(super) fn damaged_files(folder: &Path) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(folder) else {
        return Vec::new();
    };
    let mut paths: Vec<_> = entries
        .flatten()
        .filter(|entry| entry.file_name().to_string_lossy().contains(DAMAGED))
        .map(|entry| entry.path())
        .collect();
    sort::ascending(&mut paths);
    paths
}

/// Makes a write past RLIMIT_FSIZE on this thread an error, instead of the end of the process.
pub(super) fn survive_file_size_limit() {
    let _ = SigSet::from(Signal::SIGXFSZ).thread_block();
}

fn create(path: &Path) -> Result<()> {
    Ok(DirBuilder::new()
        .recursive(true)
        .mode(OWNER_ONLY)
        .create(path)?)
}

fn lock(path: &Path) -> Result<Flock<File>> {
    let folder = File::open(path)?;
    let others_may_enter = folder.metadata()?.mode() & 0o077 != 0;
    if others_may_enter
        && let Err(cause) = folder.set_permissions(Permissions::from_mode(OWNER_ONLY))
    {
        log::warn!("cannot close {} to other users: {cause}", path.display());
    }
    Flock::lock(folder, FlockArg::LockExclusiveNonblock).map_err(|(_, errno)| match errno {
        nix::Error::EWOULDBLOCK => error!(InUse, "another comms service is using it"),
        errno => errno.into(),
    })
}
