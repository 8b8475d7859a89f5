//! Keeps the clients of a confined session, such as one under `comms run --iap`, to its access
//! point.

use comms_protocol::connection::{Preferences, Selector};
use comms_protocol::{Error, Result, error};

use super::{ClientId, Machine};
use crate::connections::selection::find_iap;

impl Machine {
    /// What a client's preferences come to. A choice that is left open goes to its session's access
    /// point, and any other choice is refused.
    pub fn confine(&self, id: ClientId, preferences: Preferences) -> Result<Preferences> {
        let Some(only) = &self.clients[&id].who.confined_to else {
            return Ok(preferences);
        };
        if preferences.group.is_some() {
            return Err(self.refusal(only));
        }
        if let Some(named) = &preferences.iap {
            self.require_unconfined(id, find_iap(&self.catalogue, named)?)?;
        }
        Ok(preferences.iap(only.clone()))
    }

    /// Fails if the client is confined to an access point other than `iap`.
    pub(super) fn require_unconfined(&self, id: ClientId, iap: u32) -> Result<()> {
        match &self.clients[&id].who.confined_to {
            Some(only) if find_iap(&self.catalogue, only)? != iap => Err(self.refusal(only)),
            _ => Ok(()),
        }
    }

    fn refusal(&self, only: &Selector) -> Error {
        match find_iap(&self.catalogue, only) {
            Ok(iap) => error!(
                AccessDenied,
                "this program is confined to {} by comms run",
                self.catalogue.name(iap)
            ),
            Err(cause) => cause,
        }
    }
}
