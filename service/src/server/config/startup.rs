//! Chooses the settings that the service starts with.
//!
//! A device that nobody can walk up to must not be left dark by a bad file. So the service takes
//! the first of these that works:
//!
//! 1. The files on disk, unless they were rolled back.
//! 2. The files that were last in force.
//! 3. As much of those files as still works, since a group or a secret may have gone.
//! 4. As much of the files on disk as works, on a device that cannot have kept a copy.
//!
//! A service that has never run, and an embedded one, refuse a bad file: someone is watching.

use std::fmt;
use std::time::Duration;

use comms_protocol::{Error, Result, error};

use super::files::ConfigFiles;
use super::history::{Baseline, History};
use super::loaded::Loaded;
use crate::base::options::Options;
use crate::base::state_dir;

/// The settings to start with, and how they came to be chosen.
#[derive(Default)]
pub struct Startup {
    pub loaded: Loaded,
    /// Set if the files on disk are not in force.
    pub fallback: Option<Fallback>,
    pub rolled_back: Option<ConfigFiles>,
    pub trial: Option<UnfinishedTrial>,
}

pub const LAST_GOOD: &str = "the last good settings";

/// Why the service runs on other settings than those of its files.
pub struct Fallback {
    pub fault: Error,
    /// What is in force instead, such as [`LAST_GOOD`].
    pub substitute: &'static str,
}

impl fmt::Display for Fallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; running on {}", self.fault, self.substitute)
    }
}

/// A trial that was running when the service last ended.
pub struct UnfinishedTrial {
    pub baseline: Baseline,
    /// `None` if it has run out. The files are then back as they were, and the database is not yet.
    pub time_left: Option<Duration>,
}

impl Startup {
    /// It only reads, so it may run before the state folder is claimed.
    pub fn choose(options: &Options) -> Result<Self> {
        let on_disk = ConfigFiles::read(options);
        if options.embedded {
            return Ok(Self {
                loaded: Loaded::new(&on_disk?)?,
                ..Self::default()
            });
        }
        let history = History::new(options);
        let mut last_good = history.last_good();
        let mut rolled_back = history.rolled_back();
        let trial = history.unfinished_trial().map(|baseline| UnfinishedTrial {
            baseline,
            time_left: history.trial_time_left(),
        });
        if let Some(trial) = &trial
            && trial.time_left.is_none()
        {
            rolled_back = on_disk
                .clone()
                .ok()
                .filter(|it| *it != trial.baseline.files);
            last_good = Some(trial.baseline.files.clone());
        }

        let mut fallback = None;
        let loaded = match load_unless_rolled_back(&on_disk, rolled_back.as_ref()) {
            Ok(loaded) => {
                rolled_back = None;
                loaded
            }
            Err(fault) => {
                let Some((loaded, substitute)) = fall_back(options, last_good, on_disk.ok()) else {
                    return Err(fault);
                };
                fallback = Some(Fallback { fault, substitute });
                loaded
            }
        };
        Ok(Self {
            loaded,
            fallback,
            rolled_back,
            trial,
        })
    }
}

/// Loads the files on disk. Those that a rollback undid are refused until they change.
pub fn load_unless_rolled_back(
    on_disk: &Result<ConfigFiles>,
    rolled_back: Option<&ConfigFiles>,
) -> Result<Loaded> {
    let files = on_disk.as_ref().map_err(Error::clone)?;
    if rolled_back != Some(files) {
        return Loaded::new(files);
    }
    let subject = match &files.names()[..] {
        [] => "the lack of any file".to_owned(),
        [only] => only.clone(),
        [first, ..] => format!("{first} with its drop-ins"),
    };
    Err(error!(
        Argument,
        "the change was rolled back, so {subject} is not taken up again until it changes"
    ))
}

/// Gives the next best settings, and says what they are.
fn fall_back(
    options: &Options,
    last_good: Option<ConfigFiles>,
    on_disk: Option<ConfigFiles>,
) -> Option<(Loaded, &'static str)> {
    if let Some(files) = last_good {
        return match Loaded::new(&files) {
            Ok(loaded) => Some((loaded, LAST_GOOD)),
            Err(_) => Some((
                salvage(&files)?,
                "what still works of the last good settings",
            )),
        };
    }
    // An older release kept no copy, and a read-only folder has none after a reboot.
    let has_run_before = options.state_dir.join("database").exists();
    if !has_run_before && state_dir::fault(&options.state_dir).is_none() {
        return None;
    }
    Some((salvage(&on_disk?)?, "the rest of the settings"))
}

/// Loads what works of the files, with a warning for each part that does not.
pub fn salvage(files: &ConfigFiles) -> Option<Loaded> {
    let (loaded, faults) = Loaded::salvage(files);
    let mut loaded = loaded?;
    for fault in faults {
        loaded.warnings.push(format!("{fault}; this is left out"));
    }
    Some(loaded)
}
