//! Whole access points, described by the settings of `comms iap add` in place of linked records.

use comms_protocol::Result;
use comms_protocol::database::{
    AccessPointChange, AccessPointReport, AccessPointSetting, Action, ChangeAccessPoint,
};

use super::Database;

impl Database {
    /// Creates an access point with all its records, as one change.
    ///
    /// Each setting is a flag of `comms iap add` without its dashes, and its value. Give secrets
    /// themselves, since the service reads no file for a client. Settings that cannot work fail
    /// with `Argument`, and doubtful ones draw a note.
    ///
    /// ```no_run
    /// # let database = comms::Database::open(&comms::Session::connect()?)?;
    /// let settings = [("device", "eth0"), ("dhcp", "yes"), ("rank", "1")];
    /// for note in database.add_access_point("wired", &settings)?.notes {
    ///     eprintln!("{note}");
    /// }
    /// # Ok::<(), comms::Error>(())
    /// ```
    pub fn add_access_point(
        &self,
        name: &str,
        settings: &[(&str, &str)],
    ) -> Result<AccessPointReport> {
        self.change_access_point(Action::Insert, name, settings)
    }

    /// Changes the access point with this name or id. It takes the setting `rename` too.
    ///
    /// One that the settings file declares is `AccessDenied`.
    pub fn set_access_point(
        &self,
        name: &str,
        settings: &[(&str, &str)],
    ) -> Result<AccessPointReport> {
        self.change_access_point(Action::Update, name, settings)
    }

    /// Deletes the stored access point with this name or id, and those of its records that nothing
    /// else uses.
    pub fn remove_access_point(&self, name: &str) -> Result<AccessPointReport> {
        self.change_access_point(Action::Delete, name, &[])
    }

    fn change_access_point(
        &self,
        action: Action,
        name: &str,
        settings: &[(&str, &str)],
    ) -> Result<AccessPointReport> {
        let settings = settings.iter().map(|&(key, value)| AccessPointSetting {
            key: key.to_owned(),
            value: value.to_owned(),
        });
        let change = AccessPointChange {
            action,
            name: name.to_owned(),
            settings: settings.collect(),
        };
        self.call(&ChangeAccessPoint { change })
    }
}
