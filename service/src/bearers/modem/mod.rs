//! The modem bearer: cellular, dial-up and null-modem links, over PPP or a module's own network device.
//!
//! `settings` reads the records, `machine` decides what to do, and `link` does it.

mod at;
#[cfg(test)]
mod fuzz;
mod link;
mod machine;
mod pins;
mod ppp;
mod script;
mod settings;

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use comms_protocol::connection::{Answer, BearerSet, Direction};
use comms_protocol::{Result, error};
use commsdat::{Database, Record};

use self::link::{Lower, ModemLink, Shared};
use self::machine::Event;
use self::pins::PinRecord;
use self::ppp::Launcher;
pub use self::ppp::run_helper as run_ppp_helper;
use self::settings::{Service, Settings};

use super::bearer::{Bearer, Description, Devices, Kind, LinkDefaults};
use super::link::{AccessPoint, BearerEvent, LinkEvent, Source};
use crate::base::reactor::{Layer, Wake};
use crate::devices::net::LinkId;
use crate::devices::serial::{self, Lease, Tty};
use crate::session::Core;

pub const KIND: Kind = Kind {
    name: "modem",
    layer: Layer::Modem,
    bearer_table: "ModemBearer",
    service_tables: &["DialOutISP", "DialInISP", "OutgoingGPRS", "IncomingGPRS"],
    recognise,
    defaults: LinkDefaults {
        // Cellular bytes cost money, and a radio that has gone to sleep is slow to answer.
        probe_interval: Duration::from_secs(60),
        probe_timeout: Duration::from_secs(5),
        // Networks bar modems that register or dial too often.
        longest_retry: Duration::from_secs(300),
        // Long enough for closed sockets to finish sending, and for the next program to find the
        // link up.
        linger: Duration::from_secs(10),
        // A context that has stopped carrying data seldom recovers without a new call.
        restart_when_silent: true,
        point_to_point: true,
    },
    create: |state_dir| Box::new(Modems::new(state_dir)),
};

fn recognise(service: Record<'_>, bearer: Record<'_>) -> Option<Description> {
    if bearer.table() != "ModemBearer" {
        return None;
    }
    let (set, direction) = match service.table() {
        "DialOutISP" => (BearerSet::CSD, Direction::Outgoing),
        "DialInISP" => (BearerSet::CSD, Direction::Incoming),
        "OutgoingGPRS" => (BearerSet::PSD, Direction::Outgoing),
        "IncomingGPRS" => (BearerSet::PSD, Direction::Incoming),
        _ => return None,
    };
    Some(Description {
        set,
        direction,
        device: bearer.text("PortName").unwrap_or_default().to_owned(),
    })
}

struct Modems {
    links: BTreeMap<LinkId, ModemLink>,
    shared: Shared,
}

impl Bearer for Modems {
    fn start(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        id: LinkId,
        point: &AccessPoint,
    ) {
        match self.settings_for(devices.database, point) {
            Ok(settings) => {
                let link = ModemLink::new(id, &point.name, settings, core.reactor.now());
                self.links.insert(id, link);
                self.tell(core, devices, id, Event::Time);
            }
            Err(error) => {
                for event in [LinkEvent::Failed(error), LinkEvent::Down] {
                    self.shared.events.push_back(BearerEvent::Link(id, event));
                }
            }
        }
    }

    fn stop(&mut self, core: &mut Core, devices: &mut Devices<'_>, id: LinkId) {
        self.tell(core, devices, id, Event::Stop);
    }

    fn wake(&mut self, core: &mut Core, devices: &mut Devices<'_>, key: u32, wake: Wake) {
        let woken = self.links.iter().find(|(_, link)| link.token().key == key);
        if let Some((&id, _)) = woken {
            self.with_link(core, devices, id, |link, lower| link.wake(lower, wake));
        }
    }

    fn next_event(&mut self, core: &mut Core, devices: &mut Devices<'_>) -> Option<BearerEvent> {
        while let Some(serial::Event::Lent { lease, result }) = devices.serial.next_event() {
            self.port_lent(core, devices, lease, result);
        }
        self.shared.events.pop_front()
    }

    fn answer(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        id: LinkId,
        answer: Option<Answer>,
    ) {
        self.tell(core, devices, id, Event::Answered(answer));
    }

    fn details(&self, _devices: &Devices<'_>, id: LinkId) -> Vec<(String, String)> {
        self.links
            .get(&id)
            .map(ModemLink::details)
            .unwrap_or_default()
    }
}

impl Modems {
    fn new(state_dir: &Path) -> Self {
        let shared = Shared {
            events: VecDeque::new(),
            pins: Arc::new(PinRecord::new(state_dir)),
            ppp_was_missing: false,
        };
        Self {
            links: BTreeMap::new(),
            shared,
        }
    }

    /// The serial layer has opened a port that a link asked for, or could not.
    fn port_lent(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        lease: Lease,
        tty: Result<Arc<Tty>>,
    ) {
        if let Some((id, channel)) = self
            .links
            .iter()
            .find_map(|(id, link)| Some((*id, link.channel_of(lease)?)))
        {
            self.with_link(core, devices, id, |link, lower| {
                link.port_lent(lower, channel, tty)
            });
        }
    }

    fn tell(&mut self, core: &mut Core, devices: &mut Devices<'_>, id: LinkId, event: Event) {
        self.with_link(core, devices, id, |link, lower| link.tell(lower, event));
    }

    fn settings_for(&self, database: &Database, point: &AccessPoint) -> Result<Settings> {
        let Source::Recorded(records) = &point.source else {
            return Err(error!(NotSupported, "not a modem access point"));
        };
        let settings = Settings::read(database, records)?;
        // One call shows that the modem works. Until pppd can run, more would only cost money.
        if self.shared.ppp_was_missing && matches!(settings.service, Service::Circuit(_)) {
            Launcher::find()?;
        }
        Ok(settings)
    }

    fn with_link(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        id: LinkId,
        work: impl FnOnce(&mut ModemLink, &mut Lower),
    ) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        let lower = &mut Lower {
            core,
            serial: devices.serial,
            net: devices.net,
            shared: &mut self.shared,
        };
        work(link, lower);
        link.catch_up(lower);
        if link.is_down() {
            self.links.remove(&id);
        }
    }
}
