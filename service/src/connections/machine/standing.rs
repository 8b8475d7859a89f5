//! Links that are started although no client has asked for them: those that are kept up, and those
//! that are checked from time to time.

use std::time::{Duration, Instant};

use comms_protocol::Error;
use commsdat::iap::fields::Keep;

use super::client::Intent;
use super::run::Purpose;
use super::{ConnectionEvent, Machine, Sensors, earliest};

/// The first check comes this long after the service's start at the latest. A device that restarts
/// every day is then still checked, and its modem has had time to boot.
const FIRST_CHECK: Duration = Duration::from_secs(60);
/// A check that has failed is repeated this soon at the latest, so that a short outage is not shown
/// for a day.
const REPEAT_FAILED_CHECK: Duration = Duration::from_secs(3600);

impl Machine {
    /// Makes `--keep` and `--check-every` count from now on.
    pub fn enable_standing_links(&mut self, now: Instant) {
        self.standing_since.get_or_insert(now);
        self.all_unsettled = true;
    }

    pub fn has_standing_links_enabled(&self) -> bool {
        self.standing_since.is_some()
    }

    /// Whether the access point's `--keep` wants its link up now.
    pub(super) fn is_kept(&self, iap: u32) -> bool {
        if !self.has_standing_links_enabled() {
            return false;
        }
        match self.catalogue.entry(iap).map(|entry| entry.keep) {
            Some(Keep::Always) => true,
            Some(Keep::Standby) => self.clients.values().any(|client| {
                // A client that is between links counts, so that a failover drops no standby.
                let has_had_link = client.intent == Intent::Stay && client.last_on.is_some();
                has_had_link && client.on != Some(iap) && client.may_use(iap)
            }),
            Some(Keep::OnDemand) | None => false,
        }
    }

    pub(super) fn start_standing_links(&mut self, now: Instant, sensors: &mut dyn Sensors) {
        self.standing_deadline = None;
        if self.shutting_down {
            return;
        }
        for iap in self.catalogue.standing.clone() {
            if self.runs.contains_key(&iap) {
                continue;
            }
            let Some((purpose, due)) = self.next_standing_start(iap, now) else {
                continue;
            };
            // A device that has gone is looked at even during a back-off, which its return ends.
            let looks_now = due <= now || purpose == Purpose::Use;
            if looks_now && self.check_availability(iap, sensors).is_err() {
                continue;
            }
            if due <= now {
                self.start_link(iap, purpose, now);
            } else {
                self.standing_deadline = earliest(self.standing_deadline, Some(due));
            }
        }
    }

    /// Why and when a link that is down is next started.
    fn next_standing_start(&self, iap: u32, now: Instant) -> Option<(Purpose, Instant)> {
        let standing_since = self.standing_since?;
        let history = self.histories.get(&iap);
        if self.is_kept(iap) {
            let back_off_ends = history.and_then(|history| history.backing_off(now));
            return Some((Purpose::Use, back_off_ends.unwrap_or(now)));
        }
        let period = self.catalogue.entry(iap)?.check_every?;
        let has_failed = history.is_some_and(|history| history.is_out());
        let due = match self.checked_at(iap) {
            None => standing_since + period.min(FIRST_CHECK),
            Some(at) if has_failed => at + period.min(REPEAT_FAILED_CHECK),
            Some(at) => at + period,
        };
        Some((Purpose::Check, due))
    }

    /// Tells the layers above that a standing link cannot be brought up, once for each outage.
    pub(super) fn report_outage(&mut self, iap: u32, cause: &Error) {
        let is_news = !self.histories.get(&iap).is_some_and(|it| it.is_out());
        if let Some(entry) = self.catalogue.entry(iap)
            && entry.is_standing()
            && is_news
        {
            self.emit(ConnectionEvent::StandingLinkFailed {
                access_point: entry.name().to_owned(),
                device: entry.device.clone(),
                cause: cause.clone(),
            });
        }
    }
}
