//! A file of one entry a line, in the manner of `/etc/hosts`, read again whenever it changes.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use comms_protocol::{Context, ErrorKind, Result, error, text};

const MAX_FILE_BYTES: usize = 4 << 20;
/// The most lines that the service will put in a file of its own.
const MAX_OWN_LINES: usize = 1024;

pub trait Entry: Sized {
    /// Reads the fields of a line, of which there is at least one.
    fn parse(fields: &[&str]) -> Result<Self>;
}

/// Enough of a file's state to notice a change.
#[derive(Debug, PartialEq, Eq)]
struct Stamp {
    inode: u64,
    size: u64,
    changed_seconds: i64,
    changed_nanoseconds: i64,
}

fn stamp(path: &Path) -> Option<Stamp> {
    let file = fs::metadata(path).ok()?;
    Some(Stamp {
        inode: file.ino(),
        size: file.size(),
        changed_seconds: file.ctime(),
        changed_nanoseconds: file.ctime_nsec(),
    })
}

#[derive(Debug)]
pub struct Table<E> {
    path: PathBuf,
    /// The file as it was when read; `None` if there was none.
    stamp: Option<Stamp>,
    entries: Vec<E>,
}

impl<E: Entry> Table<E> {
    pub fn new(path: PathBuf) -> Self {
        Self {
            path,
            stamp: None,
            entries: Vec::new(),
        }
    }

    pub fn entries(&self) -> &[E] {
        &self.entries
    }

    pub fn is_current(&self) -> bool {
        stamp(&self.path) == self.stamp
    }

    /// Reads the file if it has changed. What cannot be read is left out with a warning, as the C
    /// library leaves it out.
    pub fn refresh(&mut self) {
        if !self.is_current() {
            self.load();
        }
    }

    fn load(&mut self) {
        self.stamp = stamp(&self.path);
        let text = self.read().unwrap_or_else(|error| {
            log::warn!("{error}");
            // A shortage of descriptors passes, so the next request tries again.
            if error.kind() == ErrorKind::NoMemory {
                self.stamp = None;
            }
            String::new()
        });
        let mut first_fault = None;
        self.entries.clear();
        for (line, number) in text.lines().zip(1..) {
            match parse_line(line) {
                Some(Ok(entry)) => self.entries.push(entry),
                Some(Err(error)) if first_fault.is_none() => first_fault = Some((number, error)),
                _ => {}
            }
        }
        self.entries.shrink_to_fit();
        if let Some((number, error)) = first_fault {
            log::warn!(
                "{}:{number}: {error}; such lines are ignored",
                self.path.display()
            );
        }
    }

    fn read(&self) -> Result<String> {
        match text::read_file(&self.path, MAX_FILE_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(String::new()),
            result => result,
        }
    }

    /// Adds a line, durably.
    pub fn append(&mut self, line: &str) -> Result<()> {
        let text = self.read()?;
        if text.lines().count() >= MAX_OWN_LINES {
            return Err(error!(
                Overflow,
                "{} already has the most lines allowed, {MAX_OWN_LINES}",
                self.path.display()
            ));
        }
        self.store(text.lines().chain([line]))
    }

    /// Removes the lines of the chosen entries, durably, and says whether there were any. Comments
    /// stay.
    pub fn remove(&mut self, chosen: impl Fn(&E) -> bool) -> Result<bool> {
        let text = self.read()?;
        let is_chosen = |line: &&str| matches!(parse_line(line), Some(Ok(entry)) if chosen(&entry));
        let found = text.lines().any(|line| is_chosen(&line));
        if found {
            self.store(text.lines().filter(|line| !is_chosen(line)))?;
        }
        Ok(found)
    }

    fn store<'a>(&mut self, lines: impl Iterator<Item = &'a str>) -> Result<()> {
        let text: String = lines.flat_map(|line| [line, "\n"]).collect();
        crate::base::state_dir::replace(&self.path, &text)
            .context(format_args!("cannot save {}", self.path.display()))?;
        self.load();
        Ok(())
    }
}

/// `None` for a blank line or a comment.
fn parse_line<E: Entry>(line: &str) -> Option<Result<E>> {
    let fields: Vec<&str> = line.split('#').next()?.split_whitespace().collect();
    (!fields.is_empty()).then(|| E::parse(&fields))
}
