//! The symbolic link by which programs find a pseudo-terminal.
//!
//! Terminal numbers are reused, so a link alone does not show whether its maker is alive. The maker
//! therefore holds a lock on a hidden file beside it.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, symlink};
use std::path::{Path, PathBuf};

use comms_protocol::{Context, Result, error};

use crate::base::sys::tty::flock;

/// Another program's link is taken to be stale if its terminal is this many seconds younger than
/// it.
const STALE_AFTER_SECONDS: i64 = 2;

/// The link is removed when this is dropped, unless someone else has replaced it.
pub struct TerminalLink {
    path: PathBuf,
    target: Option<PathBuf>,
    lock_path: PathBuf,
    _lock: File,
    /// The lock file was there already, so the link is from a maker that was killed.
    was_abandoned: bool,
}

impl TerminalLink {
    /// Reserves `path`. There is no link until [`Self::point_to`].
    pub fn reserve(path: &Path) -> Result<Self> {
        let Some(name) = path.file_name() else {
            return Err(error!(Argument, "{} cannot be a link", path.display()));
        };
        let mut lock_name = OsString::from(".");
        lock_name.push(name);
        lock_name.push(".lock");
        let lock_path = path.with_file_name(lock_name);
        let was_abandoned = lock_path.exists();
        let lock = File::options()
            .write(true)
            .create(true)
            .mode(0o600)
            .custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK)
            .open(&lock_path)
            .context(path.display())?;
        if flock(&lock, libc::LOCK_EX | libc::LOCK_NB).is_err() {
            return Err(error!(
                InUse,
                "{} is the link of another port's terminal",
                path.display()
            ));
        }
        Ok(Self {
            path: path.into(),
            target: None,
            lock_path,
            _lock: lock,
            was_abandoned,
        })
    }

    pub fn point_to(&mut self, terminal: &Path) -> Result<()> {
        if let Ok(old) = fs::read_link(&self.path)
            && old.parent() == terminal.parent()
        {
            if self.target.as_ref() != Some(&old) && old != terminal && !self.is_stale()? {
                return Err(error!(
                    InUse,
                    "{} leads to {}, which another program has",
                    self.path.display(),
                    old.display()
                ));
            }
            fs::remove_file(&self.path).context(self.path.display())?;
        }
        symlink(terminal, &self.path).context(self.path.display())?;
        self.target = Some(terminal.into());
        Ok(())
    }

    /// Whether the terminal that the present link was made for has gone.
    fn is_stale(&self) -> io::Result<bool> {
        let Ok(terminal) = fs::metadata(&self.path) else {
            return Ok(true);
        };
        let link = fs::symlink_metadata(&self.path)?;
        Ok(if self.was_abandoned {
            (terminal.ctime(), terminal.ctime_nsec()) >= (link.mtime(), link.mtime_nsec())
        } else {
            terminal.ctime() - link.mtime() >= STALE_AFTER_SECONDS
        })
    }
}

impl Drop for TerminalLink {
    fn drop(&mut self) {
        if self.target.is_some() && fs::read_link(&self.path).ok() == self.target {
            let _ = fs::remove_file(&self.path);
        }
        let _ = fs::remove_file(&self.lock_path);
    }
}
