//! Other programs' `flock` and exclusive mode on a device, and whose they are.

use std::fs::{self, Metadata};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use comms_protocol::text;

use crate::base::sys::tty::flock;
use crate::devices::serial::names::NodeKey;

/// Takes the `flock`, unless someone else has it.
pub fn try_flock(fd: impl AsFd) -> bool {
    flock(fd, libc::LOCK_EX | libc::LOCK_NB).is_ok()
}

pub(super) fn release_flock(fd: impl AsFd) {
    // Closing releases it in any case.
    let _ = flock(fd, libc::LOCK_UN);
}

/// The program that has the device's `flock`, or else one that has it open.
pub(super) fn user_of(node: &Metadata) -> Option<String> {
    with_flock(node).or_else(|| with_descriptor(node))
}

pub fn with_flock(node: &Metadata) -> Option<String> {
    let file_system = node.dev();
    let inode = node.ino();
    let file = format!(
        "{:02x}:{:02x}:{inode}",
        libc::major(file_system),
        libc::minor(file_system)
    );
    fs::read_to_string("/proc/locks")
        .ok()?
        .lines()
        .find_map(
            |line| match line.split_whitespace().collect::<Vec<_>>()[..] {
                [_, "FLOCK", _, _, pid, locked, ..] if locked == file => {
                    describe(pid.parse().ok()?)
                }
                _ => None,
            },
        )
}

/// Another program that has the device open, as far as the service may look.
pub fn with_descriptor(node: &Metadata) -> Option<String> {
    let is_node = |entry: fs::DirEntry| {
        // Only devices are looked at: examining any other file could hang on its file system.
        fs::read_link(entry.path()).is_ok_and(|target| target.starts_with("/dev"))
            && fs::metadata(entry.path()).is_ok_and(|file| {
                file.file_type().is_char_device() && NodeKey::of(&file) == NodeKey::of(node)
            })
    };
    other_processes()
        .find(|pid| {
            fs::read_dir(format!("/proc/{pid}/fd")).is_ok_and(|fds| fds.flatten().any(is_node))
        })
        .and_then(describe)
}

/// A process of this name.
pub fn running(name: &str) -> Option<String> {
    let has_the_name = |pid: &u32| {
        fs::read_to_string(format!("/proc/{pid}/comm")).is_ok_and(|comm| comm.trim_end() == name)
    };
    other_processes().filter(has_the_name).find_map(describe)
}

fn other_processes() -> impl Iterator<Item = u32> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    entries
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .filter(|&pid| pid != std::process::id())
}

/// A living process, as `minicom (pid 412)`.
pub(super) fn describe(pid: u32) -> Option<String> {
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);
    let (_, after_pid) = stat.split_once('(')?;
    let (name, state) = after_pid.rsplit_once(") ")?;
    let is_zombie = state.starts_with('Z');
    (!is_zombie).then(|| format!("{} (pid {pid})", text::printable(name)))
}
