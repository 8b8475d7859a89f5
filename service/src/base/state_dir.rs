//! The folder of the service's state, and locks that keep two services apart.
//!
//! The folder is often on flash, and may be read-only or full. So the service starts without
//! being able to write there, and a file is written only when its contents change. Everything here
//! may block.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use comms_protocol::{Context, ErrorKind, Result, error};
use nix::errno::Errno;
use nix::sys::statvfs::statvfs;
use nix::unistd::{AccessFlags, access, geteuid};

/// Keeps other services out of the state folder until it is dropped.
#[derive(Default)]
pub struct StateLock {
    /// The folder itself is locked, since that works on a read-only file system.
    _folder: Option<File>,
    /// The file `lock` names the holder, and is all that older releases look at.
    _file: Option<File>,
}

/// Creates the folder, private to the service, and locks it.
pub fn claim(dir: &Path) -> Result<StateLock> {
    match create(dir) {
        Ok(()) => {}
        Err(cause) if is_unwritable(&cause) => return Ok(StateLock::default()),
        Err(cause) => {
            return Err(cause).context(format_args!(
                "cannot create the state folder {} (see --state-dir)",
                dir.display()
            ));
        }
    }
    lock_folder(dir).context(format_args!("state folder {}", dir.display()))
}

fn create(dir: &Path) -> io::Result<()> {
    if let Some(parent) = dir.parent() {
        fs::create_dir_all(parent)?;
    }
    DirBuilder::new().recursive(true).mode(0o700).create(dir)
}

fn is_unwritable(cause: &io::Error) -> bool {
    matches!(
        cause.raw_os_error(),
        Some(libc::EROFS | libc::ENOSPC | libc::EDQUOT)
    )
}

fn lock_folder(dir: &Path) -> Result<StateLock> {
    let file = match lock(&dir.join("lock")) {
        Err(refusal) if refusal.kind() == ErrorKind::InUse => return Err(refusal),
        outcome => outcome.ok(),
    };
    let folder = File::open(dir)?;
    // Other failures come from file systems that cannot lock a folder, such as NFS.
    if let Err(TryLockError::WouldBlock) = folder.try_lock() {
        return Err(error!(InUse, "already in use by another comms service"));
    }
    Ok(StateLock {
        _folder: Some(folder),
        _file: file,
    })
}

/// Takes a lock file. The kernel releases it if the service dies, so a stale file is no obstacle.
pub fn lock(path: &Path) -> Result<File> {
    let mut file = OpenOptions::new()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o600)
        .custom_flags(libc::O_NOFOLLOW)
        .open(path)?;
    match file.try_lock() {
        Ok(()) => {
            // The number is only for the message below, so a full disk need not stop the service.
            if file.set_len(0).is_ok() {
                let _ = write!(file, "{}", std::process::id());
            }
            Ok(file)
        }
        Err(TryLockError::WouldBlock) => Err(match holder_of(file) {
            Some(pid) => error!(InUse, "already in use by another comms service (pid {pid})"),
            None => error!(InUse, "already in use by another comms service"),
        }),
        Err(TryLockError::Error(cause)) => Err(cause.into()),
    }
}

fn holder_of(lock_file: File) -> Option<u32> {
    const LONGEST_PID: u64 = 16;
    let text = io::read_to_string(lock_file.take(LONGEST_PID)).ok()?;
    text.parse().ok()
}

/// Why nothing can be stored in the folder, if that is so. Finding out writes nothing.
pub fn fault(dir: &Path) -> Option<String> {
    let nearest = dir.ancestors().find(|folder| folder.exists())?;
    let cause = match access(nearest, AccessFlags::W_OK) {
        Err(Errno::EROFS) => "is on a read-only file system".to_owned(),
        Err(cause) => format!("cannot be written: {}", cause.desc()),
        Ok(()) if is_full(nearest) => "is on a file system that is full".to_owned(),
        Ok(()) => return None,
    };
    Some(format!("the state folder {} {cause}", dir.display()))
}

fn is_full(path: &Path) -> bool {
    // A file system with no limit, such as ramfs, says that it has no blocks at all.
    statvfs(path).is_ok_and(|disk| disk.blocks() > 0 && disk.blocks_available() == 0)
}

/// Replaces a private file so that a power cut leaves the old contents or the new, and returns
/// once they are on disk. A file that has these contents already is left alone.
pub fn replace(path: &Path, contents: impl AsRef<[u8]>) -> io::Result<()> {
    let contents = contents.as_ref();
    if fs::read(path).is_ok_and(|old| old == contents) {
        return Ok(());
    }
    // A folder that could not be made at the start gives its true cause here, or is made after all.
    if let Some(folder) = path.parent() {
        create(folder)?;
    }
    let mut draft = path.to_owned();
    draft.as_mut_os_string().push(".new");
    if let Err(cause) = write_synced(&draft, contents) {
        let _ = fs::remove_file(&draft);
        return Err(cause);
    }
    fs::rename(&draft, path)?;
    sync_folder_of(path)
}

/// Removes a file, if it is there, and returns once that is on disk.
pub fn remove(path: &Path) -> io::Result<()> {
    // A read-only file system refuses even to remove a file that is not there.
    if !path.try_exists()? {
        return Ok(());
    }
    fs::remove_file(path)?;
    sync_folder_of(path)
}

/// The file is made afresh, so that it is private whatever was left under its name.
fn write_synced(path: &Path, contents: &[u8]) -> io::Result<()> {
    let _ = fs::remove_file(path);
    let mut file = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)?;
    file.write_all(contents)?;
    file.sync_all()
}

fn sync_folder_of(path: &Path) -> io::Result<()> {
    match path.parent() {
        Some(folder) if folder != Path::new("") => File::open(folder)?.sync_all(),
        _ => File::open(".")?.sync_all(),
    }
}

/// A file of the state folder that is kept among the run-time files while that folder cannot be
/// written. It then outlasts a restart of the service, though not a reboot.
#[derive(Clone, Debug)]
pub struct StateFile {
    lasting: PathBuf,
    stand_in: PathBuf,
}

impl StateFile {
    pub fn new(lasting: PathBuf, stand_in: PathBuf) -> Self {
        Self { lasting, stand_in }
    }

    /// Where the newest contents are, if there are any.
    pub fn path(&self) -> &Path {
        // The stand-in may lie in a folder that others can write, so it counts only if it is ours.
        let is_ours = |file: fs::Metadata| file.uid() == geteuid().as_raw();
        if self.stand_in.symlink_metadata().is_ok_and(is_ours) {
            &self.stand_in
        } else {
            &self.lasting
        }
    }

    /// Fails, with the state folder's error, only if neither place can be written.
    pub fn replace(&self, contents: impl AsRef<[u8]>) -> io::Result<()> {
        match replace(&self.lasting, &contents) {
            Ok(()) => remove(&self.stand_in),
            Err(cause) => replace(&self.stand_in, &contents).map_err(|_| cause),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_same_contents_are_not_written_again() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("ports");
        replace(&path, "one").unwrap();
        let inode = path.metadata().unwrap().ino();
        replace(&path, "one").unwrap();
        assert_eq!(path.metadata().unwrap().ino(), inode);
        replace(&path, "two").unwrap();
        assert_eq!(fs::read_to_string(path).unwrap(), "two");
    }

    #[test]
    fn a_stand_in_counts_until_the_state_folder_can_be_written() {
        let folder = tempfile::tempdir().unwrap();
        let lasting = folder.path().join("state/ports");
        fs::write(folder.path().join("state"), "a file in the way").unwrap();
        let stand_in = folder.path().join("comms.ports");
        let file = StateFile::new(lasting.clone(), stand_in.clone());
        file.replace("one").unwrap();
        assert_eq!(file.path(), stand_in);

        fs::remove_file(folder.path().join("state")).unwrap();
        file.replace("two").unwrap();
        assert_eq!(file.path(), lasting);
        assert_eq!(fs::read_to_string(lasting).unwrap(), "two");
    }
}
