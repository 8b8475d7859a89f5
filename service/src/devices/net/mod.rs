//! IP on the host's interfaces, for every bearer: addresses, DHCP, router advertisements and policy routing.
//!
//! Each link gets a routing table of its own, chosen by rules for its interface and its addresses. So a socket is
//! confined by binding it to the interface, and the host's default route is left alone.

mod claims;
mod dhcp;
mod domains;
#[cfg(test)]
mod fuzz;
mod host;
mod installed;
mod interfaces;
mod kernel;
mod leftovers;
mod link;
mod managed;
mod observed;
mod plan;
pub mod probe;
mod ra;
pub(crate) mod resolv_conf;
mod running;
mod settings;
mod survey;
mod sys;
mod sysctl;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use claims::Claims;
use comms_protocol::{Error, ErrorKind, Result};
pub use dhcp::classful_prefix;
use host::{Host, Risen};
pub use interfaces::ObservedInterface;
use kernel::Netlink;
pub use kernel::diag;
pub use link::{Binding, Link, LinkAddress, LinkId};
use managed::Managed;
use observed::Observed;
pub use running::Event;
use running::{Kind, RunningLink};
pub use settings::{Ipv4, Ipv6, Settings};
use survey::Outline;
pub use sys::random;

use crate::base::reactor::{Layer, Reactor, Timer, Token, Wake};

/// How many DNS servers are taken from one source.
const MAX_DNS_SERVERS: usize = 6;
/// Two managers that undo each other's work do so no more often than this.
const REPAIR_INTERVAL: Duration = Duration::from_millis(250);

const HOST: Token = Layer::Net.token(Token::KEY_LIMIT - 1);
const REPAIR: Token = Layer::Net.token(Token::KEY_LIMIT - 2);

fn token_of(link: LinkId) -> Token {
    Layer::Net.token(link.0 % REPAIR.key)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LeaseTimes {
    pub from: SystemTime,
    /// `None` for a lease without end.
    pub until: Option<SystemTime>,
}

pub struct Net {
    /// Opened on first use.
    host: Option<Host>,
    links: BTreeMap<LinkId, RunningLink>,
    /// `None` is all.
    kept: Option<Vec<String>>,
    journal: PathBuf,
    outline: Outline,
    watcher: Token,
    repair: Option<Timer>,
    next_repair: Instant,
}

impl Net {
    /// `journal` is a run-time file for what must be undone after a crash. `watcher` is woken when
    /// [`take_availability_change`](Self::take_availability_change) has news.
    pub fn new(journal: PathBuf, watcher: Token) -> Self {
        let (links, outline) = Default::default();
        Self {
            host: None,
            links,
            kept: None,
            journal,
            outline,
            watcher,
            repair: None,
            next_repair: Instant::now(),
        }
    }

    /// Deals with what a crashed service left: its interfaces are adopted, its addresses, routes and rules removed.
    pub fn recover(&mut self, reactor: &mut Reactor) {
        if let Err(error) = Netlink::open(0).and_then(|mut kernel| leftovers::remove(&mut kernel)) {
            log::warn!("cannot look for routes that an earlier run left: {error}");
        }
        if self.journal.exists()
            && let Ok(host) = self.host(reactor)
        {
            host.claims.adopt(&host.interfaces);
        }
    }

    /// Configures an interface. `owner` is woken whenever [`next_event`](Self::next_event) has something for it.
    pub fn start(&mut self, reactor: &mut Reactor, link: LinkId, owner: Token, settings: Settings) {
        let name = &settings.interface;
        let kind = if self.is_managing(name) {
            Err(Error::new(
                ErrorKind::InUse,
                format!("{name} is in use by another access point"),
            ))
        } else {
            self.host(reactor)
                .map(|_| Kind::Managed(Box::new(Managed::new(settings, token_of(link)))))
        };
        self.run(reactor, link, owner, kind);
    }

    /// Like [`start`](Self::start), for an interface that someone else configures.
    pub fn observe(&mut self, reactor: &mut Reactor, link: LinkId, owner: Token, interface: &str) {
        let host = self.host(reactor);
        let observed = host
            .and_then(|host| Observed::new(reactor, &host.interfaces, interface, token_of(link)));
        self.run(reactor, link, owner, observed.map(Kind::Observed));
    }

    pub fn next_event(&mut self, link: LinkId) -> Option<Event> {
        self.links.get_mut(&link)?.events.pop_front()
    }

    /// Releases the lease, undoes the link's addresses, routes and rules, and forgets it.
    pub fn stop(&mut self, reactor: &mut Reactor, link: LinkId) {
        if let Some((mut link, host)) = self.links.remove(&link).zip(self.host.as_mut()) {
            link.end(reactor, host, true);
            self.release_interfaces();
        }
    }

    /// Names the interfaces to stay in charge of between links. Any other is given back as it was found, now or
    /// when its link stops.
    pub fn keep_only(&mut self, interfaces: Vec<String>) {
        self.kept = Some(interfaces);
        self.release_interfaces();
    }

    /// Whether an interface is being set up, and so cannot be given back yet.
    pub fn is_busy(&self) -> bool {
        self.host
            .as_ref()
            .is_some_and(|host| host.claims.any_rising())
    }

    /// Undoes everything.
    pub fn shut_down(&mut self, reactor: &mut Reactor) {
        while let Some(&link) = self.links.keys().next() {
            self.stop(reactor, link);
        }
        self.host.iter_mut().for_each(|host| host.refresh(reactor));
        self.keep_only(Vec::new());
    }

    /// Makes `link` carry the traffic of programs that know nothing of us, or with `None` ends that.
    pub fn set_system_default(&mut self, reactor: &mut Reactor, link: Option<LinkId>) {
        let Some(host) = &mut self.host else { return };
        // The new route goes in before the old one goes out.
        let mut links: Vec<_> = self
            .links
            .iter_mut()
            .map(|(id, running)| (Some(*id) == link, running))
            .collect();
        links.sort_by_key(|(chosen, _)| !chosen);
        for (chosen, running) in links
            .into_iter()
            .filter(|(chosen, running)| *chosen != running.system_default)
        {
            running.system_default = chosen;
            running.drive(reactor, host, false);
        }
    }

    /// Whether we configure the link, as opposed to observing it.
    pub fn is_managed(&self, link: LinkId) -> bool {
        self.links
            .get(&link)
            .is_some_and(|link| link.managed().is_some())
    }

    /// The bytes that an interface has sent and received.
    pub fn counters(&mut self, interface: u32) -> Option<(u64, u64)> {
        self.host
            .as_mut()?
            .kernel
            .link(interface)
            .ok()
            .map(|state| (state.sent, state.received))
    }

    pub fn lease(&self, link: LinkId) -> Option<LeaseTimes> {
        let (_, since, life) = self.links.get(&link)?.managed()?.dhcp.as_ref()?.lease()?;
        let from = SystemTime::now() - since.elapsed();
        Some(LeaseTimes {
            from,
            until: life.valid_until.map(|until| from + (until - since)),
        })
    }

    /// Handles a wake of [`Layer::Net`].
    pub fn wake(&mut self, reactor: &mut Reactor, key: u32, wake: Wake) {
        let Some(host) = &mut self.host else { return };
        host.refresh(reactor);
        if let Wake::Posted(value) = wake
            && let Ok(risen) = value.downcast::<Risen>()
            && let Some((name, error)) = host.risen(*risen)
            && let Some(link) = self.links.values_mut().find(|link| link.runs_on(&name))
        {
            link.fail(reactor, host, error);
        }
        let changes = host.take_changes();
        let repairing = key == REPAIR.key;
        if repairing {
            (self.repair, self.next_repair) = (None, Instant::now() + REPAIR_INTERVAL);
        } else if changes.deletion && self.repair.is_none() && !self.links.is_empty() {
            self.repair = Some(reactor.timer_at(self.next_repair, REPAIR));
        }
        for (_, link) in self
            .links
            .iter_mut()
            .filter(|(id, _)| changes.host || repairing || token_of(**id).key == key)
        {
            link.drive(reactor, host, repairing);
        }
        if changes.host {
            self.release_interfaces();
            self.allow_shared_addresses();
            self.survey(reactor);
        }
    }

    fn host(&mut self, reactor: &mut Reactor) -> Result<&mut Host> {
        if self.host.is_none() {
            self.host = Some(Host::open(
                reactor,
                Claims::new(self.journal.clone()),
                HOST,
            )?);
            self.survey(reactor);
        }
        let host = self.host.as_mut().ok_or(ErrorKind::NotReady)?;
        host.refresh(reactor);
        Ok(host)
    }

    fn run(&mut self, reactor: &mut Reactor, id: LinkId, owner: Token, kind: Result<Kind>) {
        let mut link = RunningLink::new(reactor, kind, token_of(id), owner);
        self.host
            .iter_mut()
            .for_each(|host| link.drive(reactor, host, false));
        self.links.insert(id, link);
        self.allow_shared_addresses();
    }

    fn release_interfaces(&mut self) {
        let Some(host) = &mut self.host else { return };
        host.claims
            .retain(&mut host.kernel, &host.interfaces, |interface| {
                self.kept
                    .as_ref()
                    .is_none_or(|kept| kept.contains(&interface.name))
                    || self
                        .links
                        .values()
                        .any(|link| link.runs_on(&interface.name))
            });
    }

    fn is_managing(&self, interface: &str) -> bool {
        self.links.values().any(|link| link.runs_on(interface))
    }

    /// When two networks hand out the same address, its rule can vouch for only one of them to a strict filter.
    fn allow_shared_addresses(&mut self) {
        let Some(host) = &mut self.host else { return };
        let links = || self.links.values().filter_map(|link| link.up.as_ref());
        let holders = |address| {
            links()
                .filter(|link| link.addresses.iter().any(|it| it.address == address))
                .count()
        };
        for link in links().filter(|link| {
            link.addresses
                .iter()
                .any(|local| holders(local.address) > 1)
        }) {
            if sysctl::filters_strictly(&link.interface) {
                host.claims
                    .switch(link.binding.interface_index, sysctl::RP_FILTER, 2);
            }
        }
    }
}
