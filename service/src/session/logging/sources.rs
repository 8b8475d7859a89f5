//! What decides where entries go: `commsdbg.ini` and the per-component folders, watched for
//! changes.

use std::ffi::OsString;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};

use comms_protocol::{Result, paths, sort, text};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, InotifyEvent, WatchDescriptor};

use super::tags;
use crate::base::options::Options;
use crate::base::state_dir;

const CONFIG_NAME: &str = "commsdbg.ini";
const OLDER_CONFIG_NAME: &str = "comsdbg.ini";
const MAX_CONFIG_BYTES: usize = 256 << 10;

#[derive(Clone, Debug)]
pub struct Sources {
    /// The first that exists counts.
    config_files: Vec<PathBuf>,
    /// The user named the file, so its absence is worth a warning.
    named: bool,
    pub folder: PathBuf,
}

/// What the sources held at one moment.
#[derive(Debug)]
pub struct Reading {
    pub config_file: PathBuf,
    /// Empty if there is no file.
    pub text: Result<String>,
    pub is_missing: bool,
    pub component_folders: Vec<String>,
}

impl Sources {
    /// An embedded service leaves the system's file to the system's service.
    pub fn new(options: &Options) -> Self {
        let absolute = |path: &Path| std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let config_files = match &options.log_config {
            Some(file) => vec![absolute(file)],
            None if options.embedded => Vec::new(),
            None => [CONFIG_NAME, OLDER_CONFIG_NAME]
                .map(|name| paths::config_dir().join(name))
                .to_vec(),
        };
        let folder = match state_dir::fault(&options.state_dir) {
            None => options.state_dir.join("logs"),
            Some(_) => options.socket_place().with_extension("logs"),
        };
        Self {
            config_files,
            named: options.log_config.is_some(),
            folder: absolute(&folder),
        }
    }

    pub fn has_config(&self) -> bool {
        !self.config_files.is_empty()
    }

    /// May block.
    pub fn read(&self) -> Reading {
        let existing = self
            .config_files
            .iter()
            .find(|file| file.try_exists().unwrap_or(true));
        let text = match existing {
            Some(file) => text::read_file(file, MAX_CONFIG_BYTES),
            None => Ok(String::new()),
        };
        let config_file = existing
            .or(self.config_files.first())
            .cloned()
            .unwrap_or_default();
        Reading {
            config_file,
            text,
            is_missing: self.named && existing.is_none(),
            component_folders: self.component_folders(),
        }
    }

    fn component_folders(&self) -> Vec<String> {
        let Ok(entries) = std::fs::read_dir(&self.folder) else {
            return Vec::new();
        };
        let mut names: Vec<String> = entries
            .flatten()
            .filter(|entry| entry.path().is_dir())
            .filter_map(|entry| entry.file_name().into_string().ok())
            .filter(|name| tags::is_plain(name))
            .take(tags::MAX_RULES)
            .collect();
        sort::ascending(&mut names);
        names
    }
}

/// Events that change which names a folder holds.
const NAME_EVENTS: AddWatchFlags = AddWatchFlags::IN_CREATE
    .union(AddWatchFlags::IN_DELETE)
    .union(AddWatchFlags::IN_MOVE);
const CONTENT_EVENTS: AddWatchFlags = AddWatchFlags::IN_CLOSE_WRITE.union(AddWatchFlags::IN_ATTRIB);

/// Becomes readable when the sources may have changed.
pub struct SourceWatcher {
    inotify: Inotify,
    /// Each watch, and the one name in its folder that matters, if not all do.
    watches: Vec<(WatchDescriptor, Option<OsString>)>,
}

impl SourceWatcher {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            inotify: Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?,
            watches: Vec::new(),
        })
    }

    /// Watches each source itself and its place in the nearest folder that exists, so that it is
    /// seen to appear and to be replaced. Call it before every reading.
    pub fn renew(&mut self, sources: &Sources) {
        let old = std::mem::take(&mut self.watches);
        for file in &sources.config_files {
            self.watch(file, CONTENT_EVENTS);
        }
        self.watch(&sources.folder, NAME_EVENTS);
        for (watch, _) in old {
            if self.watches.iter().all(|(kept, _)| *kept != watch) {
                // It has gone already if its file was deleted.
                let _ = self.inotify.rm_watch(watch);
            }
        }
    }

    fn watch(&mut self, path: &Path, events: AddWatchFlags) {
        if let Ok(watch) = self.inotify.add_watch(path, events) {
            self.watches.push((watch, None));
        }
        for child in path.ancestors() {
            if let Some(folder) = child.parent()
                && let Ok(watch) = self.inotify.add_watch(folder, NAME_EVENTS)
            {
                self.watches
                    .push((watch, child.file_name().map(OsString::from)));
                return;
            }
        }
    }

    /// Takes the pending events, and tells whether any concerned a source.
    pub fn changed(&self) -> bool {
        let mut changed = false;
        while let Ok(events) = self.inotify.read_events() {
            changed |= events.iter().any(|event| self.concerns_a_source(event));
        }
        changed
    }

    fn concerns_a_source(&self, event: &InotifyEvent) -> bool {
        if event.mask.contains(AddWatchFlags::IN_Q_OVERFLOW) {
            return true;
        }
        self.watches.iter().any(|(watch, name)| {
            *watch == event.wd && (name.is_none() || event.name.is_none() || *name == event.name)
        })
    }
}

impl AsFd for SourceWatcher {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.inotify.as_fd()
    }
}
