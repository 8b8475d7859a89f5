//! Writes entries to their files, to a serial port or to standard error. Everything here may block.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::entry::Clock;
use super::port::LogPort;
use crate::base::timestamp::Timestamp;

/// Clients choose their own components, and each may have a file.
const MAX_COMPONENT_FILES: usize = 128;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Destination {
    /// Standard error, for lines that carry their own time.
    Console,
    StandardError,
    Port(Arc<str>),
    /// A file whose folder is made if need be.
    File {
        path: Arc<Path>,
        max_size: u64,
    },
    /// A file that is written only while its folder exists.
    Component {
        path: Arc<Path>,
        max_size: u64,
    },
}

#[derive(Debug)]
pub struct Entry {
    pub to: Destination,
    pub time: Timestamp,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
struct Output {
    clock: Clock,
    file: Option<File>,
    port: LogPort,
    failing: bool,
}

/// The destinations that are in use. A spool owns them.
#[derive(Default)]
pub struct Outputs(HashMap<Destination, Output>);

impl Outputs {
    /// Writes the entries. Returns a complaint for each destination that has just begun to fail.
    pub fn write(&mut self, entries: &[Entry]) -> Vec<String> {
        let mut complaints = Vec::new();
        for run in entries.chunk_by(|a, b| a.to == b.to) {
            let to = &run[0].to;
            if !self.has_room_for(to) {
                continue;
            }
            let output = self.0.entry(to.clone()).or_default();
            let result = output.write(to, run);
            if let Err(error) = &result
                && !output.failing
            {
                complaints.extend(complaint(to, error));
            }
            output.failing = result.is_err();
        }
        complaints
    }

    fn has_room_for(&self, to: &Destination) -> bool {
        let is_component = |to: &Destination| matches!(to, Destination::Component { .. });
        if !is_component(to) || self.0.contains_key(to) {
            return true;
        }
        self.0.keys().filter(|open| is_component(open)).count() < MAX_COMPONENT_FILES
    }

    /// Lets go of every file and port. They are opened again when next needed.
    pub fn close(&mut self) {
        self.0.clear();
    }
}

fn complaint(to: &Destination, error: &io::Error) -> Option<String> {
    match to {
        Destination::Console | Destination::StandardError => None,
        Destination::Port(name) => Some(format!(
            "cannot write the log to {name}: {error}; using standard error meanwhile"
        )),
        Destination::File { path, .. } | Destination::Component { path, .. } => {
            Some(format!("cannot write the log {}: {error}", path.display()))
        }
    }
}

impl Output {
    fn write(&mut self, to: &Destination, mut entries: &[Entry]) -> io::Result<()> {
        match to {
            // One write a line, so that lines of processes that share standard error do not mix.
            Destination::Console => {
                for entry in entries {
                    io::stderr().write_all(&entry.bytes)?;
                }
                Ok(())
            }
            Destination::StandardError => {
                io::stderr().write_all(&self.render(&mut entries, u64::MAX))
            }
            Destination::Port(name) => {
                let bytes = self.render(&mut entries, u64::MAX);
                let outcome = self.port.write(name, &bytes);
                if outcome.is_err() {
                    let _ = io::stderr().write_all(&bytes);
                }
                outcome
            }
            Destination::File { path, max_size } => {
                let open_with_folder = || {
                    if let Some(folder) = path.parent() {
                        fs::create_dir_all(folder)?;
                    }
                    open(path)
                };
                self.append(path, *max_size, open_with_folder, entries)
            }
            Destination::Component { path, max_size } => {
                self.append(path, *max_size, || open(path), entries)
            }
        }
    }

    /// Writes to a file, and rotates it whenever it would pass `max_size`.
    fn append(
        &mut self,
        path: &Path,
        max_size: u64,
        open: impl Fn() -> io::Result<File>,
        mut entries: &[Entry],
    ) -> io::Result<()> {
        /// Room for the lines that give the date and time.
        const MARKS: u64 = 80;
        while let Some(first) = entries.first() {
            let mut file = match self.file.take() {
                Some(file) if !is_deleted(&file) => file,
                _ => open()?,
            };
            let size = file.metadata()?.len();
            let room = max_size.saturating_sub(size + MARKS);
            if size > 0 && first.bytes.len() as u64 > room {
                match fs::rename(path, older(path)) {
                    Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                    // Someone else may have moved it away already.
                    _ => continue,
                }
            }
            if size == 0 {
                self.clock = Clock::default();
            }
            if let Err(error) = file.write_all(&self.render(&mut entries, room)) {
                // Half a binary entry would hide what follows it.
                let _ = file.set_len(size);
                self.clock = Clock::default();
                return Err(error);
            }
            self.file = Some(file);
        }
        Ok(())
    }

    /// Takes the first entry, and as many more as fit in `room`.
    fn render(&mut self, entries: &mut &[Entry], room: u64) -> Vec<u8> {
        let mut bytes = Vec::new();
        while let Some((entry, rest)) = entries.split_first() {
            if !bytes.is_empty() && (bytes.len() + entry.bytes.len()) as u64 > room {
                break;
            }
            self.clock.mark(entry.time, &mut bytes);
            bytes.extend_from_slice(&entry.bytes);
            *entries = rest;
        }
        bytes
    }
}

/// A log may be in a folder that others can write, so a link or a FIFO in its place is refused.
fn open(path: &Path) -> io::Result<File> {
    let file = File::options()
        .append(true)
        .create(true)
        .mode(0o640)
        .custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK)
        .open(path)?;
    if file.metadata()?.is_file() {
        Ok(file)
    } else {
        Err(io::Error::other("it is not a regular file"))
    }
}

fn is_deleted(file: &File) -> bool {
    !file.metadata().is_ok_and(|status| status.nlink() > 0)
}

/// Where a full log is moved to.
fn older(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(".1");
    name.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entries(path: &Path, numbers: std::ops::Range<u32>) -> Vec<Entry> {
        let to = Destination::File {
            path: path.into(),
            max_size: 1000,
        };
        numbers
            .map(|n| Entry {
                to: to.clone(),
                time: Timestamp::UNIX_EPOCH,
                bytes: format!("{n:08}\r\n").into(),
            })
            .collect()
    }

    #[test]
    fn rotation_keeps_the_newest_entries_in_two_bounded_files() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/log.txt");
        assert_eq!(Outputs::default().write(&entries(&path, 0..500)), [""; 0]);
        let files = [older(&path), path].map(|path| fs::read_to_string(path).unwrap());
        for text in &files {
            assert!(text.len() <= 1000);
            assert!(text.starts_with("#Logging started"));
        }
        let kept: Vec<u32> = files
            .concat()
            .lines()
            .filter_map(|line| line.parse().ok())
            .collect();
        assert!(kept.len() > 90);
        assert_eq!(kept, Vec::from_iter(kept[0]..500));
    }

    #[test]
    fn a_log_that_was_moved_away_is_made_again_when_it_is_full() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log.txt");
        let mut outputs = Outputs::default();
        outputs.write(&entries(&path, 0..1));
        fs::rename(&path, folder.path().join("moved")).unwrap();
        assert_eq!(outputs.write(&entries(&path, 1..120)), [""; 0]);
        assert!(fs::read_to_string(path).unwrap().ends_with("00000119\r\n"));
    }

    #[test]
    fn a_deleted_log_is_made_again_with_its_folder() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("logs/log.txt");
        let mut outputs = Outputs::default();
        outputs.write(&entries(&path, 0..1));
        fs::remove_dir_all(folder.path().join("logs")).unwrap();
        outputs.write(&entries(&path, 1..2));
        assert!(
            fs::read_to_string(path)
                .unwrap()
                .ends_with("#Time = 00:00:00\r\n00000001\r\n")
        );
    }

    #[test]
    fn a_link_is_not_followed_and_the_failure_is_told_once() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log.txt");
        let mut outputs = Outputs::default();
        std::os::unix::fs::symlink(folder.path().join("other"), &path).unwrap();
        assert_eq!(outputs.write(&entries(&path, 0..1)).len(), 1);
        assert_eq!(outputs.write(&entries(&path, 1..2)).len(), 0);
        assert!(!folder.path().join("other").exists());
    }
}
