//! The modem bearer: cellular, dial-up and null-modem links, over PPP or a module's own network
//! device.
//!
//! From the top down:
//!
//! | Module | Job |
//! |---|---|
//! | `requests`, `hotplug`, `drivers` | Clients' requests, modems that come and go, and the links |
//! | `link` | Does a machine's I/O |
//! | `machine` | Joins the policy to a protocol, as a state machine |
//! | `dialogue` | The AT protocol: implements the policy's `Control` |
//! | `wwan` | The same for MBIM and QMI, whose own parts are in `mbim` and `qmi` |
//! | `policy` | The SIM, contexts, registration, logins and recovery, for any protocol |
//! | `world` | The events and actions through which those two see the outside |
//! | `settings`, `discovery`, `vendors`, `providers`, `pins` | What they are told beforehand |
//! | `at`, `cmux`, `ppp`, `script`, `status`, `reject` | Languages, and pppd |

mod at;
mod cmux;
mod dialogue;
mod discovery;
mod drivers;
#[cfg(test)]
mod fuzz;
mod hotplug;
mod link;
mod machine;
mod mbim;
mod pins;
mod policy;
mod ppp;
mod providers;
mod qmi;
mod reject;
mod requests;
mod script;
mod settings;
mod status;
mod vendors;
mod world;
mod wwan;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use comms_protocol::connection::{Answer, BearerSet, Direction};
use comms_protocol::modem::ModemRequest;
use comms_protocol::{RequestSet, Result, error, paths};
use commsdat::{Database, Record};

use self::discovery::Selector;
use self::drivers::{Drivers, HOTPLUG_KEY, REQUESTS_KEY};
use self::hotplug::Hotplug;
use self::link::{Address, Driver, Link, Lower, Shared};
use self::machine::Machine;
use self::pins::PinRecord;
use self::policy::Memories;
use self::ppp::Launcher;
pub use self::ppp::run_helper as run_ppp_helper;
use self::requests::Requests;
use self::settings::{Service, Settings};
use self::world::Event;
use super::bearer::{Bearer, Description, Devices, Kind, LinkDefaults};
use super::link::{AccessPoint, Availability, BearerEvent, LinkEvent, Source};
use crate::base::options::Options;
use crate::base::reactor::{Layer, Reactor, Wake};
use crate::devices::net::LinkId;
use crate::devices::serial;
use crate::session::{Call, Core};

/// The user's entries for the table of modules. It lies beside `c32start.ini`.
const TABLE_FILE: &str = "modems.ini";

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
        // The modem is first asked about its SIM, its network and its call, and may be slow.
        time_to_adopt: Duration::from_secs(20),
        // A context that has stopped carrying data seldom recovers without a new call.
        restart_when_silent: true,
        point_to_point: true,
    },
    create: |options| Box::new(Modems::new(options)),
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
    let modem = bearer.text("Modem").or(bearer.text("PortName"));
    Some(Description {
        set,
        direction,
        device: modem.unwrap_or_default().to_owned(),
    })
}

struct Modems {
    drivers: Drivers,
    requests: Requests,
    hotplug: Hotplug,
    memories: Memories,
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
                let link = Link::new(id, &point.name, settings.interface.clone());
                let address = Address::of(&settings.bearer);
                let machine = Machine::link(settings, self.memories.clone(), core.reactor.now());
                self.drivers.add(machine, address, Some(link));
                self.tell(core, devices, id, Event::Time);
            }
            Err(error) => {
                for event in [LinkEvent::Failed(error), LinkEvent::Down] {
                    self.report(BearerEvent::Link(id, event));
                }
            }
        }
    }

    fn stop(&mut self, core: &mut Core, devices: &mut Devices<'_>, id: LinkId) {
        self.tell(core, devices, id, Event::Stop);
    }

    fn wake(&mut self, core: &mut Core, devices: &mut Devices<'_>, key: u32, wake: Wake) {
        match key {
            HOTPLUG_KEY => {
                if self.hotplug.wake(&mut core.reactor, wake) {
                    self.report(BearerEvent::AvailabilityChanged);
                }
            }
            REQUESTS_KEY => {
                self.requests.wake(core, devices, &mut self.drivers, wake);
                self.settle(core, devices);
            }
            _ => self.run(core, devices, key, |driver, lower| driver.wake(lower, wake)),
        }
    }

    fn next_event(&mut self, core: &mut Core, devices: &mut Devices<'_>) -> Option<BearerEvent> {
        while let Some(serial::Event::Lent { lease, result }) = devices.serial.next_event() {
            let mut drivers = self.drivers.all.iter();
            let borrower = drivers.find_map(|(key, it)| Some((*key, it.channel_of(lease)?)));
            if let Some((key, channel)) = borrower {
                self.run(core, devices, key, |driver, lower| {
                    driver.port_lent(lower, channel, result);
                });
            }
        }
        self.drivers.shared.events.pop_front()
    }

    fn availability(
        &mut self,
        reactor: &mut Reactor,
        devices: &mut Devices<'_>,
        point: &AccessPoint,
    ) -> Availability {
        let Some(selector) = selector_of(devices.database, point) else {
            return Availability::Possible;
        };
        let is_running = |driver: &Driver| {
            let link = driver.link.as_ref();
            link.is_some_and(|link| link.access_point == point.name)
        };
        let taken = match self.drivers.find(is_running) {
            Some(_) => Vec::new(),
            None => self.drivers.modems_held(true),
        };
        match self.hotplug.obstacle(reactor, &selector, &taken) {
            Some(obstacle) => Availability::Unavailable(obstacle),
            None => Availability::Possible,
        }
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

    fn request_set(&self) -> Option<RequestSet> {
        Some(RequestSet::Modem)
    }

    fn request(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        call: Call,
        body: &[u8],
    ) -> Result<()> {
        let request = ModemRequest::decode(call.op(), body)?;
        self.requests
            .receive(core, devices, &self.drivers, call, request)
    }

    fn details(&self, _devices: &Devices<'_>, id: LinkId) -> Vec<(String, String)> {
        match self.key_of(id) {
            Some(key) => self.drivers.all[&key].machine.status().details(),
            None => Vec::new(),
        }
    }
}

impl Modems {
    fn new(options: &Options) -> Self {
        let table_file = match options.config.as_ref().or(options.default_config.as_ref()) {
            Some(config) => config.with_file_name(TABLE_FILE),
            None => paths::config_dir().join(TABLE_FILE),
        };
        Self {
            hotplug: Hotplug::new(Layer::Modem.token(HOTPLUG_KEY), table_file.clone()),
            drivers: Drivers::new(Shared {
                events: VecDeque::new(),
                finished_jobs: Vec::new(),
                pins: Arc::new(PinRecord::new(options.state_file(pins::FILE_NAME))),
                table_file,
                run_time_file: options.socket_place(),
                ppp_was_missing: false,
                under_inquiry: Vec::new(),
            }),
            requests: Requests::default(),
            memories: Memories::default(),
        }
    }

    fn settings_for(&self, database: &Database, point: &AccessPoint) -> Result<Settings> {
        let Source::Recorded(records) = &point.source else {
            return Err(error!(NotSupported, "not a modem access point"));
        };
        let settings = Settings::read(database, records)?;
        // One call shows that the modem works. Until pppd can run, more would only cost money.
        if self.drivers.shared.ppp_was_missing && matches!(settings.service, Service::Circuit(_)) {
            Launcher::find()?;
        }
        Ok(settings)
    }

    fn key_of(&self, id: LinkId) -> Option<u32> {
        self.drivers
            .find(|driver| driver.link.as_ref().is_some_and(|link| link.id == id))
    }

    fn report(&mut self, event: BearerEvent) {
        self.drivers.shared.events.push_back(event);
    }

    fn tell(&mut self, core: &mut Core, devices: &mut Devices<'_>, id: LinkId, event: Event) {
        if let Some(key) = self.key_of(id) {
            self.run(core, devices, key, |driver, lower| {
                driver.tell(lower, event)
            });
        }
    }

    fn run(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        key: u32,
        work: impl FnOnce(&mut Driver, &mut Lower),
    ) {
        self.drivers.run(core, devices, key, |driver, lower| {
            self.requests.withdraw_abandoned(driver, lower);
            work(driver, lower);
        });
        self.settle(core, devices);
    }

    /// Answers clients, and forgets the drivers that are down.
    fn settle(&mut self, core: &mut Core, devices: &mut Devices<'_>) {
        self.requests.settle(core, devices, &mut self.drivers);
        if !self.drivers.all.values().any(Driver::is_down) {
            return;
        }
        // A job that has just found a new place may be done already.
        self.requests.settle(core, devices, &mut self.drivers);
        self.drivers.all.retain(|_, driver| !driver.is_down());
        // A modem is free now, and a link or an access point may be waiting for it.
        for key in self.drivers.all.keys() {
            core.reactor.again(Layer::Modem.token(*key));
        }
        if self.hotplug.is_watching() {
            self.report(BearerEvent::AvailabilityChanged);
        }
    }
}

/// The value of an access point's `--modem`, if it has a valid one.
fn selector_of(database: &Database, point: &AccessPoint) -> Option<Selector> {
    let Source::Recorded(records) = &point.source else {
        return None;
    };
    let bearer = database.record(&records.bearer.table, records.bearer.id)?;
    Selector::parse(bearer.text("Modem")?.trim()).ok()
}
