//! Keeps the catalogue current, reading only what has changed.

use comms_protocol::Result;
use commsdat::iap::fields::{self, Keep};
use commsdat::{Database, TableWatch};

use super::{Catalogue, Defaults};
use crate::bearers::Registry;
use crate::devices::net::ObservedInterface;

/// The tables that [`Catalogue::load`] reads or follows links into, but for the global settings
/// and the bearers' own.
const ACCESS_POINT_TABLES: &[&str] = &[
    "IAP",
    "Network",
    "ConnectionPreferences",
    "AccessPointTable",
    "APPrioritySelectionPolicyTable",
    "IAPPrioritySelectionPolicyTable",
    "TierTable",
];
/// The other tables that a start depends on.
const SETTINGS_TABLES: &[&str] = &[
    "GlobalSettings",
    "Location",
    "Chargecard",
    "UmtsR99QoSAndOn",
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Refreshed {
    pub catalogue: bool,
    /// Something that a start depends on has been written.
    pub settings: bool,
}

pub struct Refresher {
    access_points: TableWatch,
    bearers: TableWatch,
    settings: TableWatch,
    pub interfaces_changed: bool,
    iap_table: TableWatch,
    has_standing_links: bool,
}

impl Default for Refresher {
    fn default() -> Self {
        Self {
            access_points: TableWatch::new(ACCESS_POINT_TABLES),
            bearers: TableWatch::new(Registry::tables()),
            settings: TableWatch::new(SETTINGS_TABLES),
            interfaces_changed: false,
            iap_table: TableWatch::new(&["IAP"]),
            has_standing_links: false,
        }
    }
}

impl Refresher {
    /// Whether any IAP record is kept up or checked. This is much cheaper than a refresh.
    pub fn has_standing_links(&mut self, database: &Database) -> bool {
        if self.iap_table.has_changed(database) {
            self.has_standing_links = database.records("IAP").any(|iap| {
                fields::keep(iap) != Keep::OnDemand || fields::check_every(iap).is_some()
            });
        }
        self.has_standing_links
    }

    pub fn refresh(
        &mut self,
        catalogue: &mut Catalogue,
        database: &Database,
        interfaces: impl FnOnce() -> Result<Vec<ObservedInterface>>,
    ) -> Refreshed {
        // Each watch is asked, whatever the others say, so that each catches up.
        let access_points = self.access_points.has_changed(database);
        let bearers = self.bearers.has_changed(database);
        let settings = self.settings.has_changed(database);
        let reloaded = access_points || bearers;
        let mut changed = reloaded;
        if reloaded {
            *catalogue = Catalogue::load(database);
            self.interfaces_changed = true;
        } else if settings {
            let before = std::mem::replace(&mut catalogue.defaults, Defaults::read(database));
            changed = before != catalogue.defaults;
        }
        // A listing that fails, as for want of a descriptor, is tried again at the next call.
        if self.interfaces_changed
            && let Ok(interfaces) = interfaces()
        {
            catalogue.observe(interfaces);
            self.interfaces_changed = false;
            changed = true;
        }
        Refreshed {
            catalogue: changed,
            settings: reloaded || settings,
        }
    }
}
