//! Bearers: the things that bring a link up, each behind the same calls and events.
//!
//! A link's life is `start`, any `Progress` and `Ask`, `Up` (again on each change), then `stop` or `Failed`, and `Down`.

mod ip_settings;
pub mod lan;
mod link;
pub mod modem;

use comms_protocol::connection::{Answer, Counters};
use commsdat::Database;
use lan::Lan;
pub use link::*;
use modem::Modems;

use crate::base::reactor::Reactor;
use crate::devices::net::{LinkId, Net};
use crate::devices::serial::{self, Serial};
use crate::session::Core;

/// Every bearer with the layers below it, as they are lent to the connection layer.
pub struct Bearers<'a> {
    pub database: &'a Database,
    pub serial: &'a mut Serial,
    pub net: &'a mut Net,
    pub lan: &'a mut Lan,
    pub modems: &'a mut Modems,
}

impl Bearers<'_> {
    /// Makes one attempt. Its outcome comes as events.
    pub fn start(&mut self, core: &mut Core, link: LinkId, access_point: &AccessPoint) {
        match access_point.source {
            Source::Modem(_) => self.modems.start(
                core,
                self.serial,
                self.net,
                self.database,
                link,
                access_point,
            ),
            _ => self.lan.start(
                &mut core.reactor,
                self.net,
                self.database,
                link,
                access_point,
            ),
        }
    }

    /// Takes the link down, at whatever stage it is. Each bearer ignores the links of the others.
    pub fn stop(&mut self, core: &mut Core, link: LinkId) {
        self.lan.stop(&mut core.reactor, self.net, link);
        self.modems.stop(core, self.serial, self.net, link);
    }

    /// Replies to [`LinkEvent::Ask`]. `None` means that there is no agent.
    pub fn answer(&mut self, core: &mut Core, link: LinkId, answer: Option<Answer>) {
        self.modems
            .answer(core, self.serial, self.net, link, answer);
    }

    pub fn availability(
        &mut self,
        reactor: &mut Reactor,
        access_point: &AccessPoint,
    ) -> Availability {
        match access_point.source {
            Source::Modem(_) => Availability::Possible,
            _ => Lan::availability(reactor, self.net, self.database, access_point),
        }
    }

    /// What the bearer knows of the link, for `comms status`.
    pub fn details(&self, link: LinkId) -> Vec<(String, String)> {
        [self.modems.details(link), Lan::details(self.net, link)].concat()
    }

    /// A field of the service record that the live link knows better than the database.
    pub fn setting(&self, link: LinkId, field: &str) -> Option<String> {
        Lan::setting(self.net, link, field)
    }

    pub fn counters(&mut self, interface_index: u32) -> Option<Counters> {
        self.net
            .counters(interface_index)
            .map(|(sent, received)| Counters::new(sent, received))
    }

    pub fn next_event(&mut self, core: &mut Core) -> Option<BearerEvent> {
        while let Some(serial::Event::Lent { lease, result }) = self.serial.next_event() {
            self.modems
                .port_lent(core, self.serial, self.net, lease, result);
        }
        self.lan.next_event().or_else(|| self.modems.next_event())
    }
}
