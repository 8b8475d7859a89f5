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

use comms_protocol::connection::Answer;
use comms_protocol::{Result, error};
use commsdat::Database;

use self::link::{Lower, ModemLink, Shared};
use self::machine::Event;
use self::pins::PinRecord;
use self::ppp::Launcher;
use self::settings::{Service, Settings};

use super::{AccessPoint, BearerEvent, LinkEvent, Source};
use crate::base::reactor::Wake;
use crate::devices::net::{LinkId, Net};
use crate::devices::serial::{Lease, Serial, Tty};
use crate::session::Core;

pub struct Modems {
    links: BTreeMap<LinkId, ModemLink>,
    shared: Shared,
}

impl Modems {
    pub fn new(state_dir: &Path) -> Self {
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

    pub fn start(
        &mut self,
        core: &mut Core,
        serial: &mut Serial,
        net: &mut Net,
        database: &Database,
        id: LinkId,
        point: &AccessPoint,
    ) {
        match self.settings_for(database, point) {
            Ok(settings) => {
                self.links.insert(
                    id,
                    ModemLink::new(id, &point.name, settings, core.reactor.now()),
                );
                self.with_link(core, serial, net, id, |link, lower| {
                    link.tell(lower, Event::Time)
                });
            }
            Err(error) => {
                self.shared.events.extend(
                    [LinkEvent::Failed(error), LinkEvent::Down]
                        .map(|event| BearerEvent::Link(id, event)),
                );
            }
        }
    }

    pub fn stop(&mut self, core: &mut Core, serial: &mut Serial, net: &mut Net, id: LinkId) {
        self.with_link(core, serial, net, id, |link, lower| {
            link.tell(lower, Event::Stop)
        });
    }

    /// The reply to [`LinkEvent::Ask`]; `None` if there is nobody to ask.
    pub fn answer(
        &mut self,
        core: &mut Core,
        serial: &mut Serial,
        net: &mut Net,
        id: LinkId,
        answer: Option<Answer>,
    ) {
        self.with_link(core, serial, net, id, |link, lower| {
            link.tell(lower, Event::Answered(answer))
        });
    }

    /// The serial layer has opened a port that a link asked for, or could not.
    pub fn port_lent(
        &mut self,
        core: &mut Core,
        serial: &mut Serial,
        net: &mut Net,
        lease: Lease,
        tty: Result<Arc<Tty>>,
    ) {
        if let Some((id, channel)) = self
            .links
            .iter()
            .find_map(|(id, link)| Some((*id, link.channel_of(lease)?)))
        {
            self.with_link(core, serial, net, id, |link, lower| {
                link.port_lent(lower, channel, tty)
            });
        }
    }

    pub fn wake(
        &mut self,
        core: &mut Core,
        serial: &mut Serial,
        net: &mut Net,
        key: u32,
        wake: Wake,
    ) {
        if let Some(id) = self
            .links
            .iter()
            .find_map(|(id, link)| (link.token().key == key).then_some(*id))
        {
            self.with_link(core, serial, net, id, |link, lower| link.wake(lower, wake));
        }
    }

    /// Facts about a link for `comms status`.
    pub fn details(&self, id: LinkId) -> Vec<(String, String)> {
        self.links
            .get(&id)
            .map(ModemLink::details)
            .unwrap_or_default()
    }

    pub fn next_event(&mut self) -> Option<BearerEvent> {
        self.shared.events.pop_front()
    }

    fn settings_for(&self, database: &Database, point: &AccessPoint) -> Result<Settings> {
        let Source::Modem(records) = &point.source else {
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
        serial: &mut Serial,
        net: &mut Net,
        id: LinkId,
        work: impl FnOnce(&mut ModemLink, &mut Lower),
    ) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        let lower = &mut Lower {
            core,
            serial,
            net,
            shared: &mut self.shared,
        };
        work(link, lower);
        link.catch_up(lower);
        if link.is_down() {
            self.links.remove(&id);
        }
    }
}
