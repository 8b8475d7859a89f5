//! What decides where entries go: `commsdbg.ini` and the per-component folders, watched for changes.

use std::ffi::OsString;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};

use comms_protocol::{Result, paths, text};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};

use super::tags;
use crate::base::options::Options;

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
        Self {
            config_files,
            named: options.log_config.is_some(),
            folder: absolute(&options.state_dir.join("logs")),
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
        let text = existing.map_or(Ok(String::new()), |file| {
            text::read_file(file, MAX_CONFIG_BYTES)
        });
        let config_file = existing
            .or(self.config_files.first())
            .cloned()
            .unwrap_or_default();
        let is_missing = self.named && existing.is_none();
        let entries = std::fs::read_dir(&self.folder)
            .into_iter()
            .flatten()
            .flatten();
        let names = entries
            .filter(|entry| entry.path().is_dir())
            .filter_map(|entry| entry.file_name().into_string().ok());
        let mut component_folders: Vec<_> = names
            .filter(|name| tags::is_plain(name))
            .take(tags::MAX_RULES)
            .collect();
        component_folders.sort();
        Reading {
            config_file,
            text,
            is_missing,
            component_folders,
        }
    }
}

/// Becomes readable when the sources may have changed.
pub struct Watcher {
    inotify: Inotify,
    /// Each watch, and the one name in its folder that matters, if not all do.
    watches: Vec<(WatchDescriptor, Option<OsString>)>,
}

impl Watcher {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            inotify: Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?,
            watches: Vec::new(),
        })
    }

    /// Watches each source itself and its place in the nearest folder that exists, so that it is seen to appear and
    /// to be replaced. Call it before every reading.
    pub fn aim(&mut self, sources: &Sources) {
        let names = AddWatchFlags::IN_CREATE | AddWatchFlags::IN_DELETE | AddWatchFlags::IN_MOVE;
        let contents = AddWatchFlags::IN_CLOSE_WRITE | AddWatchFlags::IN_ATTRIB;
        let old = std::mem::take(&mut self.watches);
        let files = sources.config_files.iter().map(|file| (file, contents));
        for (path, events) in files.chain([(&sources.folder, names)]) {
            self.watches.extend(
                self.inotify
                    .add_watch(path, events)
                    .map(|watch| (watch, None)),
            );
            self.watches.extend(path.ancestors().find_map(|child| {
                let watch = self.inotify.add_watch(child.parent()?, names).ok()?;
                Some((watch, child.file_name().map(OsString::from)))
            }));
        }
        for (watch, _) in old
            .into_iter()
            .filter(|(watch, _)| self.watches.iter().all(|(kept, _)| kept != watch))
        {
            // It has gone already if its file was deleted.
            let _ = self.inotify.rm_watch(watch);
        }
    }

    /// Takes the pending events, and tells whether any concerned a source.
    pub fn changed(&self) -> bool {
        let events = std::iter::from_fn(|| self.inotify.read_events().ok()).flatten();
        let concerns_us = |event: &nix::sys::inotify::InotifyEvent| {
            let name_matters = |name: &Option<OsString>| {
                name.is_none() || event.name.is_none() || *name == event.name
            };
            event.mask.contains(AddWatchFlags::IN_Q_OVERFLOW)
                || self
                    .watches
                    .iter()
                    .any(|(watch, name)| *watch == event.wd && name_matters(name))
        };
        events.filter(concerns_us).count() > 0
    }
}

impl AsFd for Watcher {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.inotify.as_fd()
    }
}
