//! The Wi-Fi bearer: has wpa_supplicant join a network, and then configures IP as on a LAN.
//!
//! | Module | Job |
//! |---|---|
//! | `radio` | One interface: carries messages between the next three |
//! | `sharing` | Which access point has the radio |
//! | `station` | Scanning and joining, as commands and events |
//! | `supplicant` | The control socket, and the process if we start it |
//!
//! This module connects the radios to the links and to the clients that ask for a scan.

mod dialogue;
#[cfg(test)]
mod fuzz;
mod hardware;
mod messages;
mod network_block;
mod radio;
mod sharing;
mod station;
mod supplicant;
#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::time::Duration;

use comms_protocol::wifi::{Ssid, WifiRequest};
use comms_protocol::{RequestSet, Result, error};
use commsdat::iap::{self, wifi::Profile};
use commsdat::{Database, Record};
use litemap::LiteMap;
use slab::Slab;

use self::radio::Radio;
use self::sharing::{Applicant, Outcome};
use super::bearer::{Bearer, Description, Devices, Kind, LinkDefaults};
use super::ip_links::{self, IpLinks};
use super::link::{AccessPoint, Availability, BearerEvent, Source};
use super::{ip_settings, lan};
use crate::base::options::Options;
use crate::base::reactor::{Layer, Reactor, Token, Wake};
use crate::devices::net::{LinkId, Settings};
use crate::session::{Call, Core};

pub const KIND: Kind = Kind {
    name: "wifi",
    layer: Layer::Wifi,
    bearer_table: "LANBearer",
    service_tables: &iap::wifi::SERVICE_TABLES,
    recognise,
    defaults: LinkDefaults {
        // A scan or a roam stops traffic for a few seconds, which must not count as a lost link.
        probe_interval: Duration::from_secs(2),
        probe_timeout: Duration::from_secs(2),
        // Each try of a network that is out of range is a scan, which slows a link on that radio.
        longest_retry: Duration::from_secs(60),
        // Joining takes seconds, so the next program should find the link up.
        linger: Duration::from_secs(30),
        time_to_adopt: Duration::from_secs(5),
        // The fault may be the probe's target's. `sharing` gives other networks their turn.
        restart_when_silent: false,
        point_to_point: false,
    },
    create: |options| Box::new(Wifi::new(options)),
};

/// What the network layer wakes when it has news. The keys below this one are those of the radios.
const IP_NEWS: Token = Layer::Wifi.token(Token::KEY_LIMIT - 1);
/// The kernel reports the carrier a moment after the supplicant reports that it has joined.
const CARRIER_WAIT: Duration = Duration::from_secs(5);

fn recognise(service: Record<'_>, bearer: Record<'_>) -> Option<Description> {
    (lan::KIND.recognise)(service, bearer).filter(|_| iap::wifi::is_wifi(service))
}

struct Wifi {
    radios: Slab<Radio>,
    links: LiteMap<LinkId, WifiLink>,
    ip: IpLinks,
    /// The calls that wait for a scan, each with the key of its radio.
    scans: Vec<(usize, Call)>,
    /// The network that each interface was last on. Its lease is no good on another.
    last_networks: LiteMap<String, Ssid>,
    /// Holds the sockets of the supplicants that we start.
    socket_folder: PathBuf,
}

struct WifiLink {
    radio: usize,
    ssid: Ssid,
    settings: Settings,
}

impl Bearer for Wifi {
    fn start(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        id: LinkId,
        access_point: &AccessPoint,
    ) {
        self.ip.add(id, &access_point.name);
        if let Err(error) =
            self.apply_for_radio(&mut core.reactor, devices.database, id, access_point)
        {
            self.ip.fail(&mut core.reactor, devices.net, id, error);
        }
    }

    fn stop(&mut self, core: &mut Core, devices: &mut Devices<'_>, id: LinkId) {
        self.ip.take_down(&mut core.reactor, devices.net, id);
        self.release_radios(&mut core.reactor);
    }

    fn wake(&mut self, core: &mut Core, devices: &mut Devices<'_>, key: u32, _wake: Wake) {
        if key == IP_NEWS.key {
            self.ip.take_news(&mut core.reactor, devices.net);
        } else {
            self.drive_radio(core, devices, key as usize);
        }
        self.release_radios(&mut core.reactor);
    }

    fn next_event(&mut self, _core: &mut Core, _devices: &mut Devices<'_>) -> Option<BearerEvent> {
        self.ip.events.pop_front()
    }

    /// Only a scan can tell whether a network is in range, so that is left to a start.
    fn availability(
        &mut self,
        reactor: &mut Reactor,
        devices: &mut Devices<'_>,
        access_point: &AccessPoint,
    ) -> Availability {
        let checked = read_records(devices.database, access_point).and_then(|wanted| {
            let Some(key) = self.find_radio(&wanted.settings.interface) else {
                return hardware::check_is_radio(&wanted.settings.interface);
            };
            let sharing = &self.radios[key].sharing;
            if sharing
                .holder()
                .is_some_and(|holder| holder.name == access_point.name)
            {
                return Ok(());
            }
            sharing.check_rank(wanted.rank, reactor.now())
        });
        match checked {
            Ok(()) => Availability::Possible,
            Err(cause) => Availability::Unavailable(cause),
        }
    }

    fn request_set(&self) -> Option<RequestSet> {
        Some(RequestSet::Wifi)
    }

    fn request(
        &mut self,
        core: &mut Core,
        _devices: &mut Devices<'_>,
        call: Call,
        body: &[u8],
    ) -> Result<()> {
        let WifiRequest::ScanWifi(scan) = WifiRequest::decode(call.op(), body)?;
        // A scan sets the interface up and slows its link, and its results tell where the device
        // is.
        core.client(call.session)?
            .require_privilege("scanning for Wi-Fi networks")?;
        let key = self.radio_of(&scan.interface)?;
        self.radios[key].survey(&mut core.reactor)?;
        core.hold(call, Layer::Wifi.token(key as u32));
        self.scans.retain(|(_, call)| core.is_waiting(*call));
        self.scans.push((key, call));
        Ok(())
    }

    fn recheck(&mut self, core: &mut Core, devices: &mut Devices<'_>, id: LinkId) {
        devices.net.reconfirm(&mut core.reactor, id);
        if let Some(link) = self.links.get(&id) {
            self.radios[link.radio]
                .sharing
                .report_silence(id, core.reactor.now());
            self.ip.events.push_back(BearerEvent::AvailabilityChanged);
        }
    }

    fn details(&self, devices: &Devices<'_>, id: LinkId) -> Vec<(String, String)> {
        let mut details = Vec::new();
        if let Some(link) = self.links.get(&id) {
            details = self.radios[link.radio].details(id);
        }
        details.extend(ip_links::lease_details(devices.net, id));
        details
    }

    fn setting(&self, devices: &Devices<'_>, id: LinkId, field: &str) -> Option<String> {
        ip_links::lease_setting(devices.net, id, field)
    }
}

impl Wifi {
    fn new(options: &Options) -> Self {
        Self {
            radios: Slab::new(),
            links: LiteMap::new(),
            ip: IpLinks::new(IP_NEWS),
            scans: Vec::new(),
            last_networks: LiteMap::new(),
            socket_folder: options.socket_place().with_extension("wifi"),
        }
    }

    fn find_radio(&self, interface: &str) -> Option<usize> {
        let (key, _) = self
            .radios
            .iter()
            .find(|(_, radio)| radio.interface == interface)?;
        Some(key)
    }

    fn radio_of(&mut self, interface: &str) -> Result<usize> {
        hardware::check_is_radio(interface)?;
        if let Some(key) = self.find_radio(interface) {
            return Ok(key);
        }
        let token = Layer::Wifi.token(self.radios.vacant_key() as u32);
        let radio = Radio::new(interface, self.socket_folder.clone(), token);
        Ok(self.radios.insert(radio))
    }

    fn apply_for_radio(
        &mut self,
        reactor: &mut Reactor,
        database: &Database,
        id: LinkId,
        access_point: &AccessPoint,
    ) -> Result<()> {
        let Wanted {
            settings,
            profile,
            rank,
        } = read_records(database, access_point)?;
        let radio = self.radio_of(&settings.interface)?;
        let ssid = profile.ssid.clone();
        let applicant = Applicant {
            link: id,
            name: access_point.name.clone(),
            rank,
            profile,
        };
        self.radios[radio].apply(reactor, applicant)?;
        self.links.insert(
            id,
            WifiLink {
                radio,
                ssid,
                settings,
            },
        );
        Ok(())
    }

    fn drive_radio(&mut self, core: &mut Core, devices: &mut Devices<'_>, key: usize) {
        let Some(radio) = self.radios.get_mut(key) else {
            return;
        };
        radio.drive(&mut core.reactor);
        while let Some(outcome) = radio.next_outcome() {
            match outcome {
                Outcome::Joined(id) => {
                    let Some(link) = self.links.get(&id) else {
                        continue;
                    };
                    let mut settings = link.settings.clone();
                    let last = self
                        .last_networks
                        .insert(settings.interface.clone(), link.ssid.clone());
                    settings.lease_outlives_link = last.is_none_or(|last| last == link.ssid);
                    self.ip
                        .configure(&mut core.reactor, devices.net, id, settings);
                }
                Outcome::Failed(id, error) => {
                    self.links.remove(&id);
                    self.ip.fail(&mut core.reactor, devices.net, id, error);
                    self.ip.events.push_back(BearerEvent::AvailabilityChanged);
                }
                Outcome::Surveyed(found) => {
                    for (_, call) in self.scans.extract_if(.., |(radio, _)| *radio == key) {
                        core.answer(call, found.clone());
                    }
                }
            }
        }
        if radio.is_unused() {
            self.radios.remove(key);
        }
    }

    /// Has each link that is down leave its radio, which a worse access point may then have.
    fn release_radios(&mut self, reactor: &mut Reactor) {
        self.links.retain(|id, link| {
            if self.ip.contains(*id) {
                return true;
            }
            self.radios[link.radio].withdraw(reactor, *id);
            self.ip.events.push_back(BearerEvent::AvailabilityChanged);
            false
        });
    }
}

/// What an access point's records ask for.
struct Wanted {
    settings: Settings,
    profile: Profile,
    rank: u32,
}

fn read_records(database: &Database, access_point: &AccessPoint) -> Result<Wanted> {
    let changed = || {
        error!(
            NotFound,
            "{} is no longer a Wi-Fi access point", access_point.name
        )
    };
    let (Source::Recorded(links), Some(iap)) = (
        &access_point.source,
        database.record("IAP", access_point.id),
    ) else {
        return Err(changed());
    };
    let records = iap::Records::of(iap);
    let rank = records
        .preference
        .and_then(|preference| preference.uint("Ranking"));
    let settings = Settings {
        wait_for_interface: CARRIER_WAIT,
        // A roam drops the carrier for a moment. The supplicant says when the network is lost.
        ignore_carrier_loss: true,
        ..ip_settings::for_lan(database, access_point.id, links)?
    };
    Ok(Wanted {
        settings,
        profile: Profile::of(&records)?.ok_or_else(changed)?,
        // One that is used only by name comes last.
        rank: rank.filter(|rank| *rank > 0).unwrap_or(u32::MAX),
    })
}
