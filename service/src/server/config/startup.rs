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
    /// Why the files on disk are not in force, and what is instead.
    pub fault: Option<String>,
    pub rolled_back: Option<ConfigFiles>,
    pub trial: Option<UnfinishedTrial>,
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

        let (loaded, fault) = match load_unless_rolled_back(&on_disk, rolled_back.as_ref()) {
            Ok(loaded) => {
                rolled_back = None;
                (loaded, None)
            }
            Err(fault) => {
                let Some((loaded, what)) = fall_back(options, last_good, on_disk.ok()) else {
                    return Err(fault);
                };
                (loaded, Some(format!("{fault}; running on {what}")))
            }
        };
        Ok(Self {
            loaded,
            fault,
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
        [] => "the removal of the configuration".to_owned(),
        [only] => only.clone(),
        [first, ..] => format!("{first}, with the files beside it,"),
    };
    Err(error!(
        Argument,
        "{subject} was rolled back, and is not taken up again until it changes"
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
            Ok(loaded) => Some((loaded, "the last good settings")),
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
