//! Decides which access point has a radio, since a radio is on one network at a time.
//!
//! This does no I/O: it drives a [`Station`]. Each access point that wants the radio is looked for
//! by a scan, the best rank first, and joined only if it is in range. So a link that works is not
//! given up for a better network that is not there.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use comms_protocol::wifi::{WifiNetwork, WifiSecurity};
use comms_protocol::{Error, Result, error, sort};
use commsdat::iap::wifi::{Credentials, Profile};

use super::station::{self, Station};
use crate::devices::net::LinkId;

/// A scan can miss a base station, when its answer is lost or it is busy.
const SCANS_BEFORE_GIVING_UP: u32 = 2;
/// An access point takes the radio from a working link no more often than this. If it is in range
/// but does not work, each try costs that link some seconds.
const TAKEOVER_INTERVAL: Duration = Duration::from_secs(15 * 60);
/// How long a link counts as silent after it was last reported so. The reports come every 20 s.
const SILENCE_LASTS: Duration = Duration::from_secs(45);

/// A link that wants the radio, or has it.
#[derive(Clone, Debug)]
pub struct Applicant {
    pub link: LinkId,
    pub name: String,
    /// Lower is better.
    pub rank: u32,
    pub profile: Profile,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Outcome {
    Joined(LinkId),
    /// The link does not have the radio, or has it no longer.
    Failed(LinkId, Error),
    /// The result of [`Sharing::survey`].
    Surveyed(Result<Vec<WifiNetwork>>),
}

/// Whom the scan that is running is for.
#[derive(Clone, Copy)]
enum Scanning {
    Survey,
    For { link: LinkId, scans: u32 },
}

#[derive(Default)]
pub struct Sharing {
    holder: Option<Applicant>,
    /// Whether the holder is still joining. A scan would disturb that.
    is_joining: bool,
    waiting: Vec<Applicant>,
    wants_survey: bool,
    scanning: Option<Scanning>,
    /// Until when the holder counts as failing its probes. Any access point may then have a try.
    silent_until: Option<Instant>,
    /// The profiles that may not take the radio from another for a while, and since when.
    barred: Vec<(Profile, Instant)>,
    outcomes: VecDeque<Outcome>,
}

impl Sharing {
    pub fn apply(&mut self, applicant: Applicant) {
        self.waiting.push(applicant);
    }

    pub fn withdraw(&mut self, link: LinkId, station: Option<&mut Station>) {
        self.waiting.retain(|applicant| applicant.link != link);
        if self.holder.take_if(|holder| holder.link == link).is_some() {
            self.is_joining = false;
            if let Some(station) = station {
                station.leave();
            }
        }
    }

    /// Asks for a scan that lists every network in range.
    pub fn survey(&mut self) {
        self.wants_survey = true;
    }

    pub fn holder(&self) -> Option<&Applicant> {
        self.holder.as_ref()
    }

    pub fn is_idle(&self) -> bool {
        self.holder.is_none() && self.waiting.is_empty() && !self.wants_survey
    }

    /// Notes that a link is failing its probes.
    pub fn report_silence(&mut self, link: LinkId, now: Instant) {
        if self
            .holder
            .as_ref()
            .is_some_and(|holder| holder.link == link)
        {
            self.silent_until = Some(now + SILENCE_LASTS);
        }
    }

    fn holder_is_silent(&self, now: Instant) -> bool {
        self.silent_until.is_some_and(|until| now < until)
    }

    /// Refuses an access point of this rank if one that is no worse has the radio, and works.
    pub fn check_rank(&self, rank: u32, now: Instant) -> Result<()> {
        match &self.holder {
            Some(holder) if holder.rank <= rank && !self.holder_is_silent(now) => {
                Err(in_use_by(holder))
            }
            _ => Ok(()),
        }
    }

    /// Fails all that is under way, because the supplicant has gone or could not be had.
    pub fn fail_all(&mut self, error: &Error) {
        for applicant in self.holder.take().into_iter().chain(self.waiting.drain(..)) {
            self.outcomes
                .push_back(Outcome::Failed(applicant.link, error.clone()));
        }
        if std::mem::take(&mut self.wants_survey) {
            self.outcomes
                .push_back(Outcome::Surveyed(Err(error.clone())));
        }
        self.is_joining = false;
        self.scanning = None;
    }

    pub fn next_outcome(&mut self) -> Option<Outcome> {
        self.outcomes.pop_front()
    }

    /// Takes the station's events, and gives it its next task. It fails if the supplicant is of no
    /// more use.
    pub fn drive(&mut self, station: &mut Station, now: Instant) -> Result<()> {
        while let Some(event) = station.next_event() {
            match event {
                station::Event::Scanned(found) => self.scanned(found, station, now),
                station::Event::Joined => {
                    self.is_joining = false;
                    if let Some(holder) = &self.holder {
                        self.outcomes.push_back(Outcome::Joined(holder.link));
                    }
                }
                station::Event::Left(error) => {
                    self.is_joining = false;
                    if let Some(holder) = self.holder.take() {
                        self.outcomes.push_back(Outcome::Failed(holder.link, error));
                    }
                }
                station::Event::Broken(error) => return Err(error),
            }
        }
        if self.scanning.is_none() && !self.is_joining {
            self.begin_next_scan(station, now);
        }
        Ok(())
    }

    fn begin_next_scan(&mut self, station: &mut Station, now: Instant) {
        self.barred
            .retain(|(_, when)| now < *when + TAKEOVER_INTERVAL);
        sort::by_key(&mut self.waiting, |applicant| applicant.rank);
        while let Some(best) = self.waiting.first() {
            if let Err(error) = self.check_may_take(best, now) {
                self.outcomes.push_back(Outcome::Failed(best.link, error));
                self.waiting.remove(0);
                continue;
            }
            if let Some(country) = &best.profile.country {
                station.set_country(country);
            }
            station.scan(Some(&best.profile.ssid), now);
            self.scanning = Some(Scanning::For {
                link: best.link,
                scans: 1,
            });
            return;
        }
        if self.wants_survey {
            station.scan(None, now);
            self.scanning = Some(Scanning::Survey);
        }
    }

    fn check_may_take(&self, applicant: &Applicant, now: Instant) -> Result<()> {
        self.check_rank(applicant.rank, now)?;
        let is_barred = self.barred.iter().any(|(it, _)| *it == applicant.profile);
        match &self.holder {
            Some(holder) if is_barred => Err(in_use_by(holder)),
            _ => Ok(()),
        }
    }

    fn scanned(&mut self, found: Result<Vec<WifiNetwork>>, station: &mut Station, now: Instant) {
        let (link, scans) = match self.scanning.take() {
            Some(Scanning::For { link, scans }) => (link, scans),
            Some(Scanning::Survey) => {
                self.wants_survey = false;
                return self.outcomes.push_back(Outcome::Surveyed(found));
            }
            None => return,
        };
        let Some(position) = self.waiting.iter().position(|it| it.link == link) else {
            return;
        };
        let profile = &self.waiting[position].profile;
        match found.and_then(|found| check_in_range(profile, &found)) {
            Ok(()) => {
                let applicant = self.waiting.remove(position);
                self.hand_over(applicant, station, now);
            }
            // While another link works there is no hurry, and each scan costs it some frames.
            Err(_) if scans < SCANS_BEFORE_GIVING_UP && self.holder.is_none() => {
                station.scan(Some(&profile.ssid), now);
                self.scanning = Some(Scanning::For {
                    link,
                    scans: scans + 1,
                });
            }
            Err(error) => {
                self.waiting.remove(position);
                self.outcomes.push_back(Outcome::Failed(link, error));
            }
        }
    }

    fn hand_over(&mut self, applicant: Applicant, station: &mut Station, now: Instant) {
        if let Some(holder) = self.holder.take() {
            // A silent network must not take the radio straight back. A better one that interrupts
            // a working link must not do so again soon, in case it turns out not to work.
            let suspect = if self.holder_is_silent(now) {
                &holder
            } else {
                &applicant
            };
            self.barred.push((suspect.profile.clone(), now));
            self.outcomes
                .push_back(Outcome::Failed(holder.link, in_use_by(&applicant)));
        }
        station.join(applicant.profile.clone(), now);
        self.holder = Some(applicant);
        self.silent_until = None;
        self.is_joining = true;
    }
}

fn in_use_by(holder: &Applicant) -> Error {
    error!(InUse, "the radio is in use by {}", holder.name)
}

/// Checks that some base station has the profile's name and takes its kind of credentials.
fn check_in_range(profile: &Profile, found: &[WifiNetwork]) -> Result<()> {
    let ssid = profile.ssid.to_string();
    let offers: Vec<WifiSecurity> = found
        .iter()
        .filter(|network| network.ssid == ssid)
        .map(|network| network.security)
        .collect();
    let suitable: &[WifiSecurity] = match profile.credentials {
        Credentials::None => &[WifiSecurity::Open],
        Credentials::Passphrase(_) => &[WifiSecurity::Wpa2, WifiSecurity::Wpa3],
        Credentials::Enterprise(_) => &[WifiSecurity::Enterprise],
    };
    if offers.iter().any(|offer| suitable.contains(offer)) {
        return Ok(());
    }
    let mismatch = match offers.first() {
        None => return Err(error!(NotFound, "\"{ssid}\" is not in range")),
        // Anyone can set up an open network with the same name, so it is not joined instead.
        Some(WifiSecurity::Open) => "is open, and this access point has credentials for it",
        Some(WifiSecurity::Wpa2 | WifiSecurity::Wpa3) => {
            "wants a passphrase: see --passphrase-file"
        }
        Some(WifiSecurity::Enterprise) => "wants a login or a certificate: see --eap",
        Some(_) => "is of a kind that comms cannot join, such as WEP or ad-hoc",
    };
    Err(error!(NotSupported, "\"{ssid}\" {mismatch}"))
}
