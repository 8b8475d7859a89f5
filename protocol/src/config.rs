//! The requests about `c32start.ini`: what is in force, reloading it, and trials of changes.

use std::time::Duration;

use crate::{record, requests};

/// The longest trial. A device that a change has cut off is back within a day at worst.
pub const MAX_TRIAL: Duration = Duration::from_secs(24 * 3600);

record! {
    /// How the settings in force stand to the files on disk.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ConfigStatus {
        /// The files that the settings in force came from, in the order in which they apply.
        pub files: Vec<String>,
        /// Why the files on disk cannot be put in force: they have an error, or were rolled back.
        pub fault: Option<String>,
        /// What is doubtful or has no effect in the settings in force.
        pub warnings: Vec<String>,
        /// The changes that wait for a reload or for the next start, a line for each.
        pub pending: Vec<String>,
        /// During a trial, the time until its changes are undone.
        pub trial_left: Option<Duration>,
        /// Why nothing can be stored in the state folder.
        pub state_fault: Option<String>,
        /// What the settings in force ask for and the service cannot do just now, with the cause.
        pub obstacles: Vec<String>,
    }

    /// What a reload or a rollback changed.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ConfigChanges {
        /// A line for each key or record that differs. Secrets are not shown.
        pub changes: Vec<String>,
        /// What is doubtful, has no effect or waits for the next start.
        pub warnings: Vec<String>,
    }
}

requests! {
    /// Requests about the configuration.
    pub enum ConfigRequest;

    /// Compares the settings in force with the files on disk.
    0x0c00 waits GetConfigStatus {} -> ConfigStatus;
    /// The settings in force, with the stored access points, as the text of a `c32start.ini`.
    0x0c01 waits GetConfigText {} -> String;
    /// Reads the files again, and applies them unless it is a dry run. Privileged.
    0x0c02 waits ReloadConfig { dry_run: bool } -> ConfigChanges;
    /// Starts a trial, or gives the one that is running this much time from now. Privileged.
    0x0c03 waits BeginTrial { duration: Duration } -> ();
    /// Ends the trial and keeps its changes. Privileged.
    0x0c04 waits ConfirmTrial {} -> ();
    /// Ends the trial and undoes its changes. Privileged.
    0x0c05 waits RollBackTrial {} -> ConfigChanges;
}
