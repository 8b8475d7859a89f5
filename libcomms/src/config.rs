//! The service's configuration: what is in force, reloading it, and trials of changes.
//!
//! A program that changes a device over the device's own link guards the change with a trial:
//!
//! ```no_run
//! # fn server_answers() -> bool { true }
//! let session = comms::Session::connect()?;
//! session.begin_trial(std::time::Duration::from_secs(120))?;
//! std::fs::copy("/tmp/new.ini", "/etc/comms/c32start.ini")?;
//! session.reload_config()?;
//! if server_answers() {
//!     session.confirm_trial()?;
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::time::Duration;

use comms_protocol::Result;
use comms_protocol::config::{
    BeginTrial, ConfirmTrial, GetConfigStatus, GetConfigText, ReloadConfig, RollBackTrial,
};
pub use comms_protocol::config::{ConfigChanges, ConfigStatus};

use crate::Session;

impl Session {
    /// How the settings in force stand to the files on disk, and whether a trial is running.
    pub fn config_status(&self) -> Result<ConfigStatus> {
        self.call(&GetConfigStatus {})
    }

    /// The settings in force, with the stored access points, as the text of a `c32start.ini`.
    /// Secrets are left out.
    pub fn config_text(&self) -> Result<String> {
        self.call(&GetConfigText {})
    }

    /// Has the service read its files again. If they have an error, nothing changes. Privileged.
    pub fn reload_config(&self) -> Result<ConfigChanges> {
        self.call(&ReloadConfig { dry_run: false })
    }

    /// What [`reload_config`](Self::reload_config) would change. Privileged.
    pub fn preview_reload(&self) -> Result<ConfigChanges> {
        self.call(&ReloadConfig { dry_run: true })
    }

    /// Starts a trial of at most a day. Privileged.
    ///
    /// From now on each change to the database or the files applies at once, and all are undone
    /// unless [`confirm_trial`](Self::confirm_trial) comes within `duration` and before a reboot.
    /// The trial belongs to the service, so it outlasts this session. If one is running already,
    /// only its deadline moves.
    pub fn begin_trial(&self, duration: Duration) -> Result<()> {
        self.call(&BeginTrial { duration })
    }

    /// Ends the trial and keeps its changes. Fails with `NotReady` if none is running. Privileged.
    pub fn confirm_trial(&self) -> Result<()> {
        self.call(&ConfirmTrial {})
    }

    /// Ends the trial and undoes its changes. Fails with `NotReady` if none is running. Privileged.
    pub fn roll_back_trial(&self) -> Result<ConfigChanges> {
        self.call(&RollBackTrial {})
    }
}
