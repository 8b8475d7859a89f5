//! Files that have been read into the settings of every layer. Loading may block, since it looks
//! up groups and reads the files of secrets.

use std::path::Path;

use comms_protocol::{Error, Result};

use super::Config;
use super::files::ConfigFiles;
use crate::base::ini::{Ini, Listing};

/// The files are read again for each fault that is left out, so there must be an end to it.
const MAX_FAULTS: usize = 32;

#[derive(Debug, Default)]
pub struct Loaded {
    pub files: ConfigFiles,
    pub config: Config,
    pub listing: Listing,
    pub warnings: Vec<String>,
}

impl Loaded {
    /// Fails on the first fault.
    pub fn new(files: &ConfigFiles) -> Result<Self> {
        Self::from_ini(files, files.parse()?)
    }

    /// Loads all that can be loaded, and gives the faults for which the rest was left out. It gives
    /// no settings if the last of them is one that cannot be left out.
    pub fn salvage(files: &ConfigFiles) -> (Option<Self>, Vec<Error>) {
        let mut remaining = files.clone();
        let mut faults = Vec::new();
        while faults.len() < MAX_FAULTS {
            let outcome = remaining.parse().and_then(|mut ini| {
                ini.let_secrets_be_missing();
                Self::from_ini(files, ini)
            });
            let fault = match outcome {
                Ok(loaded) => return (Some(loaded), faults),
                Err(fault) => fault,
            };
            let can_go_on = remaining.leave_out(&fault);
            faults.push(fault);
            if !can_go_on {
                break;
            }
        }
        (None, faults)
    }

    fn from_ini(files: &ConfigFiles, mut ini: Ini) -> Result<Self> {
        // An empty file differs from none at all: it has Symbian's smallest pool.
        let config = if files.is_empty() {
            Config::default()
        } else {
            Config::read(&mut ini)?
        };
        Ok(Self {
            files: files.clone(),
            config,
            listing: ini.listing().clone(),
            warnings: ini.leftovers(),
        })
    }

    pub fn log_warnings(&self) {
        for warning in &self.warnings {
            log::warn!(target: super::LOG_TARGET, "{warning}");
        }
    }
}

/// What [`check_config`] found.
#[derive(Debug)]
pub struct ConfigCheck {
    /// The file and its drop-ins.
    pub files: Vec<String>,
    /// What would make the service refuse them.
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
}

/// Vets a `c32start.ini` and its drop-ins as the service would, with no service and no hardware.
///
/// The machine need not be the device, so a secret's file that is missing is only a warning.
pub fn check_config(file: &Path) -> ConfigCheck {
    let files = match ConfigFiles::read_from(file) {
        Ok(files) => files,
        Err(fault) => {
            return ConfigCheck {
                files: vec![file.display().to_string()],
                errors: vec![fault.to_string()],
                warnings: Vec::new(),
            };
        }
    };
    let (loaded, faults) = Loaded::salvage(&files);
    ConfigCheck {
        files: files.names(),
        errors: faults.iter().map(Error::to_string).collect(),
        warnings: loaded.map(|it| it.warnings).unwrap_or_default(),
    }
}
