//! Saving a file so that a failure leaves its previous contents.

use std::fs::{self, File, Metadata, Permissions};
use std::io::ErrorKind::{NotFound, PermissionDenied, ReadOnlyFilesystem, ResourceBusy};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use nix::sys::statfs::{PROC_SUPER_MAGIC, statfs};

/// The kernel's own limit for one path.
const MAX_LINKS: usize = 40;
const OWNER_ONLY: u32 = 0o600;

/// Writes `text` to `path`. Only its owner can read a `private` file.
pub fn save(path: &Path, text: &str, private: bool) -> io::Result<()> {
    let mode = if private { OWNER_ONLY } else { 0o666 };
    let Some(target) = replaceable(path)? else {
        return overwrite(path, text, mode);
    };
    match replace(&target, text, mode) {
        // The folder is not the caller's to change, the file is another user's, or it is a mount
        // point.
        Err(cause)
            if matches!(
                cause.kind(),
                PermissionDenied | ReadOnlyFilesystem | ResourceBusy
            ) =>
        {
            overwrite(path, text, mode)
        }
        result => result,
    }
}

/// The regular file, new or not, that `path` leads to. A device, a pipe or an open descriptor is
/// none.
fn replaceable(path: &Path) -> io::Result<Option<PathBuf>> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let Some(folder) = path.parent() else { break };
        // /dev/stdout leads here. Whoever opened that file would never see its replacement.
        if statfs(folder)?.filesystem_type() == PROC_SUPER_MAGIC {
            break;
        }
        match fs::symlink_metadata(&path) {
            Ok(found) if found.is_symlink() => path = folder.join(fs::read_link(&path)?),
            Ok(found) => return Ok(found.is_file().then_some(path)),
            Err(cause) if cause.kind() == NotFound => return Ok(Some(path)),
            Err(cause) => return Err(cause),
        }
    }
    Ok(None)
}

fn replace(path: &Path, text: &str, mode: u32) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    // Opening it for writing honours a file that was made read-only, which a rename would not.
    let old = if path.exists() {
        Some(File::options().write(true).open(path)?.metadata()?)
    } else {
        None
    };
    let at_first = Permissions::from_mode(if old.is_some() { OWNER_ONLY } else { mode });
    let draft = tempfile::Builder::new()
        .prefix(".comms-")
        .permissions(at_first)
        .tempfile_in(folder)?;
    let mut file = draft.as_file();
    if let Some(old) = old {
        inherit(file, &old, mode)?;
    }
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    draft.persist(path)?;
    File::open(folder)?.sync_all()
}

/// Gives `file` the owner of the one that it replaces and, unless it is private, the mode.
fn inherit(file: &File, old: &Metadata, mode: u32) -> io::Result<()> {
    fchown(file, Some(old.uid()), Some(old.gid()))?;
    if mode == OWNER_ONLY {
        Ok(())
    } else {
        file.set_permissions(old.permissions())
    }
}

fn overwrite(path: &Path, text: &str, mode: u32) -> io::Result<()> {
    let mut file = File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .mode(mode)
        .open(path)?;
    if !file.metadata()?.is_file() {
        return file.write_all(text.as_bytes());
    }
    if mode == OWNER_ONLY {
        file.set_permissions(Permissions::from_mode(mode))?;
    }
    file.set_len(0)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()
}
