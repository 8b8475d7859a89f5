//! The records that one access point stands on.

use super::changes::Part;
use super::kind::Kind;
use crate::Record;
use crate::check::PREFERENCES;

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
            .min_by_key(|preference| match preference.uint("Ranking") {
                None | Some(0) => u32::MAX,
                Some(rank) => rank,
            });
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

    pub fn part(&self, part: Part) -> Option<Record<'a>> {
        match part {
            Part::Iap => Some(self.iap),
            Part::Bearer => self.bearer,
            Part::Service => self.service,
            Part::Preference => self.preference,
        }
    }
}
