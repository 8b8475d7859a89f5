//! What the service remembers of its configuration from one start to the next. It all may block.
//!
//! | File in the state folder | Holds |
//! |---|---|
//! | `config-last-good` | The files that were last put in force |
//! | `config-rolled-back` | The files that a rollback undid, until they change |
//! | `trial-config` | The files in force when a trial began. The trial lasts while this exists |
//! | `trial-database` | The stored database at that moment |
//!
//! A trial's deadline is kept among the run-time files, since no clock can be trusted to count
//! across a reboot. A trial with no deadline has run out.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use comms_protocol::config::MAX_TRIAL;
use comms_protocol::wire::Reader;
use comms_protocol::{Context, Result, Wire, error};
use commsdat::Store;
use nix::time::{ClockId, clock_gettime};

use super::files::{ConfigFile, ConfigFiles};
use crate::base::boot::boot_id;
use crate::base::options::Options;
use crate::base::state_dir::{self, StateFile};

const HEADER: &[u8] = b"comms configuration, format 1\n";
const TRAILER: &[u8] = b"\nend\n";

/// What a rollback goes back to.
#[derive(Clone)]
pub struct Baseline {
    pub files: ConfigFiles,
    pub database: commsdat::Database,
}

#[derive(Clone)]
pub struct History {
    last_good: StateFile,
    rolled_back: PathBuf,
    trial_config: PathBuf,
    trial_database: PathBuf,
    trial_deadline: PathBuf,
}

impl History {
    pub fn new(options: &Options) -> Self {
        Self {
            last_good: options.state_file("config-last-good"),
            rolled_back: options.state_dir.join("config-rolled-back"),
            trial_config: options.state_dir.join("trial-config"),
            trial_database: options.state_dir.join("trial-database"),
            trial_deadline: options.socket_place().with_extension("trial"),
        }
    }

    pub fn last_good(&self) -> Option<ConfigFiles> {
        read_files(self.last_good.path())
    }

    pub fn rolled_back(&self) -> Option<ConfigFiles> {
        read_files(&self.rolled_back)
    }

    /// Notes that the files on disk are in force, so that none are rolled back any more. The
    /// service can run without the note, so a failure is only logged.
    pub fn note_in_force(&self, files: &ConfigFiles) {
        let outcome = self.last_good.replace(encode(files));
        if let Err(cause) = outcome.and_then(|()| state_dir::remove(&self.rolled_back)) {
            log::warn!("cannot keep a copy of the configuration: {cause}");
        }
    }

    /// Stores what is needed to undo a trial after a crash or a reboot.
    pub fn begin_trial(&self, baseline: &Baseline, duration: Duration) -> Result<()> {
        self.end_trial()?;
        // The trial exists once the last of these is written, so a power cut leaves all or nothing.
        let outcome =
            Store::write_snapshot(&self.trial_database, &baseline.database).and_then(|()| {
                self.set_deadline(duration);
                Ok(state_dir::replace(
                    &self.trial_config,
                    encode(&baseline.files),
                )?)
            });
        if outcome.is_err() {
            let _ = self.end_trial();
        }
        outcome
    }

    /// Without its deadline a trial is merely undone early after a crash, so failure is no error.
    pub fn set_deadline(&self, from_now: Duration) {
        let deadline = (since_boot() + from_now).as_millis();
        let text = format!("{} {deadline}", boot_id());
        if state_dir::replace(&self.trial_deadline, text).is_err() {
            self.clear_deadline();
        }
    }

    pub fn clear_deadline(&self) {
        let _ = fs::remove_file(&self.trial_deadline);
    }

    /// The baseline of a trial that was running when the service last ended.
    pub fn unfinished_trial(&self) -> Option<Baseline> {
        let files = read_files(&self.trial_config)?;
        match Store::read_snapshot(&self.trial_database) {
            Ok(database) => Some(Baseline { files, database }),
            Err(cause) => {
                log::error!(
                    "the last trial cannot be undone: {}: {cause}",
                    self.trial_database.display()
                );
                None
            }
        }
    }

    /// What is left of that trial. Nothing is, after a reboot.
    pub fn trial_time_left(&self) -> Option<Duration> {
        let text = fs::read_to_string(&self.trial_deadline).ok()?;
        let (boot, deadline) = text.split_once(' ')?;
        if boot != boot_id() {
            return None;
        }
        let left = Duration::from_millis(deadline.parse().ok()?).checked_sub(since_boot())?;
        Some(left.min(MAX_TRIAL))
    }

    /// Forgets the trial, so that its changes stand.
    pub fn end_trial(&self) -> Result<()> {
        state_dir::remove(&self.trial_config).context(self.trial_config.display())?;
        let _ = fs::remove_file(&self.trial_database);
        self.clear_deadline();
        Ok(())
    }

    /// Records a rollback to `restored`, once the database is back as it was.
    pub fn end_trial_undone(
        &self,
        restored: &ConfigFiles,
        rolled_back: Option<&ConfigFiles>,
    ) -> Result<()> {
        self.last_good.replace(encode(restored))?;
        match rolled_back {
            Some(files) => state_dir::replace(&self.rolled_back, encode(files))?,
            None => state_dir::remove(&self.rolled_back)?,
        }
        self.end_trial()
    }
}

/// The clock of the reactor's timers, which starts afresh at each boot.
fn since_boot() -> Duration {
    clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from)
}

fn read_files(path: &Path) -> Option<ConfigFiles> {
    let outcome = match fs::read(path) {
        Ok(bytes) => decode(&bytes),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return None,
        // The state folder's own fault is reported when it is claimed.
        Err(cause) if cause.kind() == io::ErrorKind::NotADirectory => return None,
        Err(cause) => Err(cause.into()),
    };
    if let Err(cause) = &outcome {
        log::warn!("{} is ignored: {cause}", path.display());
    }
    outcome.ok()
}

/// Each file's path and text, led by their lengths.
pub(super) fn encode(files: &ConfigFiles) -> Vec<u8> {
    let mut bytes = HEADER.to_vec();
    (files.0.len() as u32).put(&mut bytes);
    for file in &files.0 {
        file.path.as_os_str().as_bytes().to_vec().put(&mut bytes);
        file.text.put(&mut bytes);
    }
    bytes.extend(TRAILER);
    bytes
}

pub(super) fn decode(bytes: &[u8]) -> Result<ConfigFiles> {
    let damaged = || error!(Corrupt, "it is damaged");
    let body = bytes.strip_prefix(HEADER).ok_or_else(damaged)?;
    let mut reader = Reader::new(body.strip_suffix(TRAILER).ok_or_else(damaged)?);
    let mut files = Vec::new();
    for _ in 0..u32::take(&mut reader)? {
        let path = OsStr::from_bytes(reader.counted()?).into();
        let text = String::take(&mut reader)?;
        if text.contains('\0') {
            return Err(damaged());
        }
        files.push(ConfigFile { path, text });
    }
    Ok(ConfigFiles(files))
}
