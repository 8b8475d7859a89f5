//! The records that one access point stands on.

use std::collections::HashMap;

use super::changes::Part;
use super::kind::Kind;
use crate::schema::PREFERENCES;
use crate::{Database, Record};

/// An IAP record and those that belong to it. A link that leads nowhere gives `None`.
#[derive(Clone, Copy, Debug)]
pub struct Records<'a> {
    pub iap: Record<'a>,
    pub bearer: Option<Record<'a>>,
    pub service: Option<Record<'a>>,
    /// The best-ranked of the preferences that name it.
    pub preference: Option<Record<'a>>,
}

impl<'a> Records<'a> {
    pub fn of(iap: Record<'a>) -> Self {
        let preference = iap
            .database
            .records(PREFERENCES)
            .filter(|preference| preference.uint("IAP") == Some(iap.id()))
            .min_by_key(order);
        Self::with_preference(iap, preference)
    }

    /// Those of every access point. It passes over the preferences only once.
    pub fn of_all(database: &'a Database) -> impl Iterator<Item = Self> {
        let mut preferences = HashMap::new();
        for preference in database.records(PREFERENCES) {
            let best = preferences
                .entry(preference.uint("IAP"))
                .or_insert(preference);
            if order(&preference) < order(best) {
                *best = preference;
            }
        }
        database
            .records("IAP")
            .map(move |iap| Self::with_preference(iap, preferences.get(&Some(iap.id())).copied()))
    }

    fn with_preference(iap: Record<'a>, preference: Option<Record<'a>>) -> Self {
        Self {
            iap,
            bearer: iap.link("IAPBearer"),
            service: iap.link("IAPService"),
            preference,
        }
    }

    pub fn kind(&self) -> Kind {
        Kind::of_service(self.iap.text("IAPServiceType").unwrap_or_default())
    }

    pub(super) fn is_incoming(&self) -> bool {
        self.service
            .is_some_and(|service| matches!(service.table(), "DialInISP" | "IncomingGPRS"))
    }

    pub(super) fn part(&self, part: Part) -> Option<Record<'a>> {
        match part {
            Part::Iap => Some(self.iap),
            Part::Bearer => self.bearer,
            Part::Service => self.service,
            Part::Preference => self.preference,
        }
    }
}

/// Sorts preferences by rank, with the unranked ones last.
fn order(preference: &Record<'_>) -> u32 {
    preference
        .uint("Ranking")
        .filter(|rank| *rank != 0)
        .unwrap_or(u32::MAX)
}
