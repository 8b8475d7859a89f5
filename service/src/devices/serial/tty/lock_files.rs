//! UUCP lock files, by which minicom, ser2net and pppd keep off each other's ports.
//!
//! A lock file is named after the path that its program was given, so one device has several. The
//! service honours and writes them all: for the node, for each link to it, and for its number.

use std::collections::BTreeSet;
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use comms_protocol::text;

use super::locks::describe;
use crate::devices::serial::names::{Node, NodeKey};

const LOCK_FOLDER: &str = "/run/lock";
/// Where udev makes links to ports.
const LINK_FOLDERS: [&str; 3] = ["/dev", "/dev/serial/by-id", "/dev/serial/by-path"];
const MAX_LOCK_FILE: usize = 256;

/// The lock files that the service has written for one device. Dropping this removes them.
#[derive(Debug)]
pub(super) struct LockFiles(Vec<PathBuf>);

impl LockFiles {
    /// Locks `node`, or describes the living program that has. A folder that cannot be written does
    /// not stop the port from being used.
    pub fn take(node: &Node, aliases: &[PathBuf]) -> Result<Self, String> {
        let mut taken = Self(Vec::new());
        for name in names(node, aliases) {
            let file = Path::new(LOCK_FOLDER).join(name);
            match owner(&file, node) {
                // Another part of the service has the device, which its `flock` will show, or an
                // earlier service had our number.
                Some((pid, _)) if pid == std::process::id() => {}
                Some((_, program)) => return Err(program),
                None => {
                    let _ = fs::remove_file(&file);
                }
            }
            match write(&file) {
                Ok(()) => taken.0.push(file),
                Err(cause) => {
                    if let Some((pid, program)) = owner(&file, node)
                        && pid != std::process::id()
                    {
                        return Err(program);
                    }
                    log::debug!("cannot write {}: {cause}", file.display());
                }
            }
        }
        Ok(taken)
    }
}

impl Drop for LockFiles {
    fn drop(&mut self) {
        for file in &self.0 {
            let _ = fs::remove_file(file);
        }
    }
}

fn names(node: &Node, aliases: &[PathBuf]) -> BTreeSet<String> {
    let mut paths = aliases.to_vec();
    paths.push(node.path().into());
    let mut names = BTreeSet::new();
    for folder in LINK_FOLDERS {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            // Links such as /dev/stdin lead to whatever the process that follows them has open.
            let is_link =
                fs::read_link(entry.path()).is_ok_and(|target| !target.starts_with("/proc"));
            if is_link && NodeKey::at(&entry.path()) == Some(node.key()) {
                names.insert(format!("LCK..{}", entry.file_name().display()));
                paths.push(entry.path());
            }
        }
    }
    for path in paths {
        let path = path.to_string_lossy();
        names.insert(format!(
            "LCK..{}",
            path.strip_prefix("/dev/")
                .unwrap_or(&path)
                .replace('/', "_")
        ));
    }
    if !node.is_pty() {
        names.insert(format!(
            "LCK.{:03}.{:03}",
            libc::major(node.number()),
            libc::minor(node.number())
        ));
    }
    names
}

/// The living process that a lock file names, and its description.
fn owner(file: &Path, node: &Node) -> Option<(u32, String)> {
    let found = fs::symlink_metadata(file)
        .ok()
        .filter(|found| found.is_file())?;
    // A lock from before a pseudo-terminal was made is for an earlier one with its number.
    let made = (node.metadata().ctime(), node.metadata().ctime_nsec());
    if node.is_pty() && (found.mtime(), found.mtime_nsec()) < made {
        return None;
    }
    let content = text::read_file(file, MAX_LOCK_FILE).ok()?;
    let pid = content.split_whitespace().next()?.parse().ok()?;
    Some((pid, describe(pid)?))
}

fn write(file: &Path) -> io::Result<()> {
    let mut lock = File::create_new(file)?;
    lock.set_permissions(Permissions::from_mode(0o644))?;
    lock.write_all(format!("{:10}\n", std::process::id()).as_bytes())
}
