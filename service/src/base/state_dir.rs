//! The folder of the service's state, and locks that keep two services apart.

use std::fs::{DirBuilder, File, OpenOptions, TryLockError};
use std::io::{Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use comms_protocol::{Context, Result, error};

/// Creates the folder, private to the service, and locks it for as long as the returned file is open.
pub fn claim(dir: &Path) -> Result<File> {
    let create = || {
        dir.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        DirBuilder::new().recursive(true).mode(0o700).create(dir)
    };
    create().context(format_args!(
        "cannot create the state folder {} (see --state-dir)",
        dir.display()
    ))?;
    lock(&dir.join("lock")).context(format_args!("state folder {}", dir.display()))
}

/// Replaces a private file so that a power cut leaves the old contents or the new. It blocks until they are on disk.
pub fn replace(path: &Path, contents: &str) -> std::io::Result<()> {
    let draft = path.with_extension("new");
    let mut file = OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .open(&draft)?;
    file.write_all(contents.as_bytes())?;
    file.sync_all()?;
    std::fs::rename(&draft, path)?;
    path.parent()
        .map_or(Ok(()), |folder| File::open(folder)?.sync_all())
}

/// Takes a lock file. The kernel releases it if the service dies, so a stale file is no obstacle.
pub fn lock(path: &Path) -> Result<File> {
    let mut options = OpenOptions::new();
    let mut file = options
        .read(true)
        .write(true)
        .create(true)
        .mode(0o600)
        .custom_flags(libc::O_NOFOLLOW)
        .open(path)?;
    match file.try_lock() {
        Ok(()) => {
            // The number is only for the message below, so a full disk need not stop the service.
            let _ = file
                .set_len(0)
                .and_then(|()| write!(file, "{}", std::process::id()));
            Ok(file)
        }
        Err(TryLockError::WouldBlock) => {
            let mut holder = String::new();
            let _ = file.take(16).read_to_string(&mut holder);
            let holder = holder
                .parse::<u32>()
                .map(|pid| format!(" (pid {pid})"))
                .unwrap_or_default();
            Err(error!(
                InUse,
                "already in use by another comms service{holder}"
            ))
        }
        Err(TryLockError::Error(cause)) => Err(cause.into()),
    }
}
