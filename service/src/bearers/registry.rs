//! The list of bearers, and the routing of calls to the one that runs each link.
//!
//! The root server owns the [`Registry`]. For each call into the connection layer it lends the
//! registry out, together with the devices, as [`Bearers`].

use std::sync::LazyLock;

use comms_protocol::connection::{Answer, Counters};
use comms_protocol::{RequestSet, Result, error};
use commsdat::{Database, Record, TableWatch};
use litemap::LiteMap;

use super::bearer::{Bearer, Description, Devices, Kind};
use super::link::{AccessPoint, Availability, BearerEvent, LinkEvent};
use super::{lan, modem, wifi};
use crate::base::options::Options;
use crate::base::reactor::{Reactor, Token, Wake};
use crate::devices::net::{LinkId, Net};
use crate::session::{Call, Core};

/// Every bearer. The first that recognises an access point runs it, so a special case goes before
/// the general one.
const KINDS: &[&Kind] = &[&wifi::KIND, &lan::KIND, &modem::KIND];

pub struct Registry {
    /// One for each of [`KINDS`], in the same order.
    bearers: Vec<Box<dyn Bearer>>,
    /// The position of the bearer that runs each link, from its start until it is down.
    owners: LiteMap<LinkId, usize>,
    tables: TableWatch,
}

impl Registry {
    /// What the network layer wakes when an interface comes, goes or changes its carrier.
    pub const INTERFACE_NEWS: Token = lan::TOKEN;

    pub fn new(options: &Options) -> Self {
        Self {
            bearers: KINDS.iter().map(|kind| (kind.create)(options)).collect(),
            owners: LiteMap::new(),
            tables: TableWatch::new(Self::tables()),
        }
    }

    /// Finds the bearer that runs an access point with these records.
    pub fn recognise(
        service: Record<'_>,
        bearer: Record<'_>,
    ) -> Result<(&'static Kind, Description)> {
        for kind in KINDS {
            if let Some(description) = (kind.recognise)(service, bearer) {
                return Ok((kind, description));
            }
        }
        Err(error!(
            NotSupported,
            "no bearer runs {} over {}",
            service.table(),
            bearer.table()
        ))
    }

    /// The bearer that watches an interface which someone else configures.
    pub fn observer_of(interface: &str) -> (&'static Kind, Description) {
        (&lan::KIND, lan::describe(interface))
    }

    /// Every table that [`recognise`](Self::recognise) may read.
    pub fn tables() -> &'static [&'static str] {
        static TABLES: LazyLock<Vec<&str>> = LazyLock::new(|| {
            let mut tables = Vec::new();
            for kind in KINDS {
                tables.push(kind.bearer_table);
                tables.extend(kind.service_tables);
            }
            tables
        });
        &TABLES
    }

    /// Gives back the interfaces that no bearer record names any more.
    pub fn database_changed(&mut self, net: &mut Net, database: &Database) {
        if !self.tables.has_changed(database) {
            return;
        }
        let interfaces = KINDS
            .iter()
            .flat_map(|kind| database.records(kind.bearer_table))
            .filter_map(|record| record.text("Device"))
            .map(|name| name.trim().to_owned());
        net.keep_only(interfaces.collect());
    }

    fn owner(&self, link: LinkId) -> Option<&dyn Bearer> {
        let position = *self.owners.get(&link)?;
        Some(self.bearers[position].as_ref())
    }

    fn owner_mut(&mut self, link: LinkId) -> Option<&mut dyn Bearer> {
        let position = *self.owners.get(&link)?;
        Some(self.bearers[position].as_mut())
    }
}

fn position_of(access_point: &AccessPoint) -> usize {
    KINDS
        .iter()
        .position(|kind| kind.name == access_point.bearer)
        .expect("an access point names the bearer that recognised it")
}

/// Every bearer, with the devices that they work on. See [`Bearer`] for what each call means.
pub struct Bearers<'a> {
    pub registry: &'a mut Registry,
    pub devices: Devices<'a>,
}

impl Bearers<'_> {
    pub fn start(&mut self, core: &mut Core, link: LinkId, access_point: &AccessPoint) {
        let position = position_of(access_point);
        self.registry.owners.insert(link, position);
        self.registry.bearers[position].start(core, &mut self.devices, link, access_point);
    }

    pub fn stop(&mut self, core: &mut Core, link: LinkId) {
        if let Some(bearer) = self.registry.owner_mut(link) {
            bearer.stop(core, &mut self.devices, link);
        }
    }

    pub fn answer(&mut self, core: &mut Core, link: LinkId, answer: Option<Answer>) {
        if let Some(bearer) = self.registry.owner_mut(link) {
            bearer.answer(core, &mut self.devices, link, answer);
        }
    }

    /// Gives a request to the bearer whose set it belongs to.
    pub fn request(&mut self, core: &mut Core, call: Call, body: &[u8]) -> Result<()> {
        let op = call.op();
        let set = RequestSet::of(op);
        let mut bearers = self.registry.bearers.iter_mut();
        match bearers.find(|bearer| set.is_some() && bearer.request_set() == set) {
            Some(bearer) => bearer.request(core, &mut self.devices, call, body),
            None => Err(error!(NotSupported, "unknown operation {op:#06x}")),
        }
    }

    pub fn recheck(&mut self, core: &mut Core, link: LinkId) {
        if let Some(bearer) = self.registry.owner_mut(link) {
            bearer.recheck(core, &mut self.devices, link);
        }
    }

    pub fn wake(&mut self, core: &mut Core, token: Token, wake: Wake) {
        match KINDS.iter().position(|kind| kind.layer == token.layer) {
            Some(position) => {
                self.registry.bearers[position].wake(core, &mut self.devices, token.key, wake);
            }
            None => log::error!("the {:?} layer waits for nothing", token.layer),
        }
    }

    pub fn next_event(&mut self, core: &mut Core) -> Option<BearerEvent> {
        for bearer in &mut self.registry.bearers {
            let Some(event) = bearer.next_event(core, &mut self.devices) else {
                continue;
            };
            if let BearerEvent::Link(link, LinkEvent::Down) = &event {
                self.registry.owners.remove(link);
            }
            return Some(event);
        }
        None
    }

    pub fn availability(
        &mut self,
        reactor: &mut Reactor,
        access_point: &AccessPoint,
    ) -> Availability {
        let bearer = &mut self.registry.bearers[position_of(access_point)];
        bearer.availability(reactor, &mut self.devices, access_point)
    }

    pub fn details(&self, link: LinkId) -> Vec<(String, String)> {
        match self.registry.owner(link) {
            Some(bearer) => bearer.details(&self.devices, link),
            None => Vec::new(),
        }
    }

    pub fn setting(&self, link: LinkId, field: &str) -> Option<String> {
        let bearer = self.registry.owner(link)?;
        bearer.setting(&self.devices, link, field)
    }

    /// The totals that the kernel keeps for an interface.
    pub fn counters(&mut self, interface_index: u32) -> Option<Counters> {
        let (sent, received) = self.devices.net.counters(interface_index)?;
        Some(Counters::new(sent, received))
    }
}
