//! Notes for the next run of the service, in small text files.
//!
//! They lie among the run-time files, which are in memory, so they are written on the loop and wear
//! no flash. Times in them are counted from the boot, which needs no clock.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use comms_protocol::text;
use nix::time::{ClockId, clock_gettime};

use crate::base::boot::boot_id;

/// The longest note is the leases, which take at most a little over 4 KiB each.
const MAX_BYTES: usize = 256 << 10;

/// The text of a file. One that is missing or cannot be read counts as empty.
pub fn read_file(path: &Path) -> String {
    text::read_file(path, MAX_BYTES).unwrap_or_default()
}

/// The lines of a note, if it was written in this boot and this network namespace. Interface
/// indexes mean nothing outside those.
pub fn read(path: &Path) -> Vec<String> {
    let text = read_file(path);
    let mut lines = text.lines();
    if lines.next() != Some(&heading()) {
        return Vec::new();
    }
    lines.map(str::to_owned).collect()
}

/// Replaces a note, or removes it if there are no lines.
pub fn write(path: &Path, lines: &[String]) {
    if lines.is_empty() {
        let _ = fs::remove_file(path);
        return;
    }
    let text = format!("{}\n{}\n", heading(), lines.join("\n"));
    let draft = path.with_extension("draft");
    if let Err(error) = fs::write(&draft, text).and_then(|()| fs::rename(&draft, path)) {
        log::warn!("cannot write {}: {error}", path.display());
    }
}

fn heading() -> String {
    let namespace = fs::read_link("/proc/thread-self/ns/net").unwrap_or_default();
    format!("{} {}", boot_id(), namespace.display())
}

/// The time since the boot, with any that was spent asleep.
pub fn uptime() -> Duration {
    clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(Duration::ZERO, Duration::from)
}

/// The moment that lies `age` in the past.
pub fn ago(age: Duration) -> Option<Instant> {
    Instant::now().checked_sub(age)
}
