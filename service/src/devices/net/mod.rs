//! IP on the host's interfaces, for every bearer: addresses, DHCP, router advertisements and
//! routing.
//!
//! A bearer calls [`Net::start`] or [`Net::observe`], is woken when there is news, and reads it
//! with [`Net::next_event`]. The server passes on every wake of [`Layer::Net`].
//!
//! Each link works out a `Plan` of addresses, routes and rules, and `Installed` makes the kernel
//! match it. A link has a routing table of its own, so a socket is confined by binding it to the
//! interface, and the host's default route is left alone until [`Net::set_system_default`].

mod abort;
mod claims;
mod dhcp;
mod dhcp6;
mod domains;
#[cfg(test)]
mod fuzz;
mod host;
mod inherited;
mod installed;
mod interfaces;
mod kernel;
mod leases;
mod link;
mod managed;
pub(crate) mod notes;
mod observed;
mod plan;
mod precedence;
mod ra;
pub(crate) mod resolv_conf;
mod rules;
mod running;
mod settings;
mod sockets;
mod survey;
mod sysctl;
mod vlan;

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

pub use abort::Abort;
use claims::Claims;
use comms_protocol::{ErrorKind, Result, error};
pub use dhcp::classful_prefix;
use host::{Host, Prepared};
use installed::{Apply, Installed};
pub use interfaces::ObservedInterface;
use kernel::Netlink;
pub use kernel::{diag, tcp_survey};
use leases::LeaseStore;
pub use link::{Binding, Link, LinkAddress, LinkId};
use litemap::LiteMap;
use managed::Managed;
use observed::Observed;
pub use running::Event;
use running::{Kind, RunningLink, SystemDefault};
pub use settings::{Ipv4, Ipv6, Settings, Vlan};
pub use sockets::{PACKETS_PER_TURN, bound_socket, random};
use survey::Survey;

use crate::base::reactor::{Layer, Reactor, Timer, Token, Wake};

/// How many DNS servers are taken from one source. It is twice what the C library uses.
const MAX_DNS_SERVERS: usize = 6;
/// Two managers that undo each other's work do so no more often than this.
const REPAIR_INTERVAL: Duration = Duration::from_millis(250);

const HOST: Token = Layer::Net.token(Token::KEY_LIMIT - 1);
const REPAIR: Token = Layer::Net.token(Token::KEY_LIMIT - 2);
const LEASES_SAVED: Token = Layer::Net.token(Token::KEY_LIMIT - 3);
const LEASES6_SAVED: Token = Layer::Net.token(Token::KEY_LIMIT - 4);

/// Links have the keys below the fixed ones.
fn token_of(link: LinkId) -> Token {
    Layer::Net.token(link.0 % LEASES6_SAVED.key)
}

/// Makes a change that a driver takes only while its interface is down. This blocks.
pub fn while_down(interface: &str, change: &mut dyn FnMut() -> io::Result<()>) -> io::Result<()> {
    let mut kernel = Netlink::open(0)?;
    let mut links = kernel.links()?.into_iter();
    let Some(state) = links.find(|it| it.name == interface && it.enabled) else {
        return change();
    };
    kernel.set_enabled(state.index, false)?;
    let outcome = change();
    kernel.set_enabled(state.index, true)?;
    outcome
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
    links: LiteMap<LinkId, RunningLink>,
    /// What an earlier run left in the kernel and no link has taken over, by interface index.
    inherited: LiteMap<u32, Installed>,
    /// The interfaces to stay in charge of between links. `None` is all.
    kept: Option<Vec<String>>,
    /// The service is stopping, so links keep their leases for its next start.
    is_stopping: bool,
    journal: PathBuf,
    state_dir: PathBuf,
    survey: Survey,
    watcher: Token,
    repair: Option<Timer>,
    next_repair: Instant,
}

impl Net {
    /// `journal` is a run-time file for what a later run must know, and more are made beside it.
    /// `watcher` is woken when [`take_availability_change`](Self::take_availability_change) has
    /// news.
    pub fn new(journal: PathBuf, state_dir: &Path, watcher: Token) -> Self {
        Self {
            host: None,
            links: LiteMap::new(),
            inherited: LiteMap::new(),
            kept: None,
            is_stopping: false,
            journal,
            state_dir: state_dir.to_owned(),
            survey: Survey::default(),
            watcher,
            repair: None,
            next_repair: Instant::now(),
        }
    }

    /// Takes stock of what an earlier run left, and changes nothing. A link that starts on one of
    /// its interfaces takes over what is there, until [`finish_adoption`](Self::finish_adoption).
    pub fn recover(&mut self, reactor: &mut Reactor) {
        match Netlink::open(0).and_then(|mut kernel| inherited::find(&mut kernel)) {
            Ok(inherited) => self.inherited = inherited,
            Err(error) => log::warn!("cannot look for routes that an earlier run left: {error}"),
        }
        if (self.journal.exists() || !self.inherited.is_empty())
            && let Ok(host) = self.host(reactor)
        {
            host.claims.adopt(&host.interfaces);
        }
    }

    /// Whether an earlier run left addresses or routes on this interface that a link can take over.
    pub fn has_inherited(&self, interface: &str) -> bool {
        self.index_of(interface)
            .is_some_and(|index| self.inherited.contains_key(&index))
    }

    /// Whether an earlier run left the system's default route, on an interface with no link yet.
    pub fn has_inherited_default(&self) -> bool {
        self.inherited.values().any(Installed::is_system_default)
    }

    /// Removes what an earlier run left and nothing has taken over, its default route included.
    pub fn finish_adoption(&mut self, reactor: &mut Reactor) {
        let Some(host) = &mut self.host else { return };
        for (interface, mut installed) in std::mem::take(&mut self.inherited) {
            installed.clear(&mut host.kernel);
            host.clear_after_link(interface);
            let name = host
                .interfaces
                .get(interface)
                .map_or("an interface that has gone", |interface| {
                    &interface.state.name
                });
            log::info!(
                "removed the addresses, routes and rules that an earlier run left on {name}"
            );
        }
        for (_, link) in &mut self.links {
            if link.system_default == SystemDefault::Inherited {
                link.set_system_default(reactor, host, SystemDefault::No);
            }
        }
        self.release_interfaces();
    }

    /// Configures an interface. `owner` is woken whenever [`next_event`](Self::next_event) has
    /// something for it.
    pub fn start(&mut self, reactor: &mut Reactor, link: LinkId, owner: Token, settings: Settings) {
        let name = settings.interface.clone();
        let kind = if self.links.values().any(|link| link.runs_on(&name)) {
            Err(error!(InUse, "{name} is in use by another access point"))
        } else {
            self.host(reactor)
                .map(|_| Kind::Managed(Box::new(Managed::new(settings, token_of(link)))))
        };
        self.run(reactor, link, owner, &name, kind);
    }

    /// Gives a link that has been started other addresses, servers or another MTU. What stays the
    /// same goes on carrying traffic.
    pub fn update(&mut self, reactor: &mut Reactor, link: LinkId, settings: Settings) {
        if let Some(managed) = self.links.get_mut(&link).and_then(RunningLink::managed_mut) {
            managed.update(settings);
            reactor.again(token_of(link));
        }
    }

    /// Like [`start`](Self::start), for an interface that someone else configures.
    pub fn observe(&mut self, reactor: &mut Reactor, link: LinkId, owner: Token, interface: &str) {
        let host = self.host(reactor);
        let observed = host
            .and_then(|host| Observed::new(reactor, &host.interfaces, interface, token_of(link)));
        self.run(
            reactor,
            link,
            owner,
            interface,
            observed.map(Kind::Observed),
        );
    }

    pub fn next_event(&mut self, link: LinkId) -> Option<Event> {
        self.links.get_mut(&link)?.events.pop_front()
    }

    /// Asks DHCP whether a link's lease still holds, since its router may have been replaced. The
    /// link fails if it does not, and keeps its address if no server answers.
    pub fn reconfirm(&mut self, reactor: &mut Reactor, link: LinkId) {
        if let Some(managed) = self.links.get_mut(&link).and_then(RunningLink::managed_mut) {
            managed.reconfirm();
            reactor.again(token_of(link));
        }
    }

    /// Undoes the link's addresses, routes and rules, and forgets it. Its lease is released, unless
    /// the service is stopping or the link has been in doubt.
    pub fn stop(&mut self, reactor: &mut Reactor, link: LinkId) {
        let Some(mut link) = self.links.remove(&link) else {
            return;
        };
        let Some(host) = &mut self.host else { return };
        if !self.is_stopping
            && let Some(managed) = link.managed_mut()
        {
            managed.release(reactor, host);
        }
        link.end(reactor, host);
        self.release_interfaces();
    }

    /// Names the interfaces to stay in charge of between links. Any other is given back as it was
    /// found, now or when its link stops.
    pub fn keep_only(&mut self, interfaces: Vec<String>) {
        self.kept = Some(interfaces);
        self.release_interfaces();
    }

    /// Whether an interface is being set up or the leases saved, so that the service cannot end
    /// yet.
    pub fn is_busy(&self) -> bool {
        self.host.as_ref().is_some_and(|host| {
            host.claims.any_preparing() || host.leases.is_saving() || host.leases6.is_saving()
        })
    }

    /// From now on, links that stop keep their leases for the service's next start.
    pub fn begin_shutdown(&mut self) {
        self.is_stopping = true;
    }

    /// Undoes everything, but keeps the leases.
    pub fn shut_down(&mut self, reactor: &mut Reactor) {
        self.begin_shutdown();
        while let Some(&link) = self.links.keys().next() {
            self.stop(reactor, link);
        }
        self.finish_adoption(reactor);
        if let Some(host) = &mut self.host {
            host.leases.close(reactor);
            host.leases6.close(reactor);
            host.refresh(reactor);
        }
        self.keep_only(Vec::new());
    }

    /// Makes `link` carry the traffic of programs that know nothing of us, or with `None` ends
    /// that.
    pub fn set_system_default(&mut self, reactor: &mut Reactor, link: Option<LinkId>) {
        let Some(host) = &mut self.host else { return };
        // A VPN may have added its route a moment ago.
        host.refresh(reactor);
        // The new route goes in before the old one goes out.
        if let Some(chosen) = link.and_then(|id| self.links.get_mut(&id)) {
            chosen.set_system_default(reactor, host, SystemDefault::Yes);
        }
        for (&id, other) in &mut self.links {
            if Some(id) != link {
                other.set_system_default(reactor, host, SystemDefault::No);
            }
        }
        for (_, installed) in &mut self.inherited {
            installed.remove_system_default(&mut host.kernel);
        }
    }

    /// Makes ordinary programs and NAT clients leave a link that was the system's default, and that
    /// may have been stopped since. Call it after the move.
    pub fn abort_traffic(&mut self, reactor: &Reactor, link: &Link, abort: Abort) {
        if abort == Abort::Lost
            && let Some(host) = &mut self.host
        {
            host.remove_advertised_routes(link.binding.interface_index);
        }
        let link = link.clone();
        reactor.detach(move || abort::abort_traffic(&link, abort));
    }

    /// Whether we configure the link, as opposed to observing it.
    pub fn is_managed(&self, link: LinkId) -> bool {
        self.links
            .get(&link)
            .is_some_and(|link| link.managed().is_some())
    }

    /// The bytes that an interface has sent and received.
    pub fn counters(&mut self, interface: u32) -> Option<(u64, u64)> {
        let state = self.host.as_mut()?.kernel.link(interface).ok()?;
        Some((state.sent, state.received))
    }

    pub fn lease(&self, link: LinkId) -> Option<LeaseTimes> {
        let held = self.links.get(&link)?.managed()?.dhcp.as_ref()?.held()?;
        let from = SystemTime::now() - held.since.elapsed();
        Some(LeaseTimes {
            from,
            until: held.lease.term.map(|term| from + term.expire),
        })
    }

    /// Handles a wake of [`Layer::Net`].
    pub fn wake(&mut self, reactor: &mut Reactor, key: u32, wake: Wake) {
        let Some(host) = &mut self.host else { return };
        if key == LEASES6_SAVED.key {
            return host.leases6.finish_saving(reactor);
        }
        if key == LEASES_SAVED.key {
            return host.leases.finish_saving(reactor);
        }
        host.refresh(reactor);
        if let Wake::Posted(value) = wake
            && let Some(prepared) = value.downcast_ref::<Prepared>()
            && let Some((name, error)) = host.finish_preparing(prepared)
            && let Some((_, link)) = self.links.iter_mut().find(|(_, link)| link.runs_on(&name))
        {
            link.fail(reactor, host, error);
        }
        let changes = host.take_changes();
        let mut apply = Apply::Changes;
        if key == REPAIR.key {
            apply = Apply::Repair;
            self.repair = None;
            self.next_repair = Instant::now() + REPAIR_INTERVAL;
        } else if changes.deletion && self.repair.is_none() && !self.links.is_empty() {
            self.repair = Some(reactor.timer_at(self.next_repair, REPAIR));
        }
        for (&id, link) in &mut self.links {
            if changes.host || apply == Apply::Repair || token_of(id).key == key {
                link.drive(reactor, host, apply);
            }
        }
        if changes.host {
            self.release_interfaces();
            self.allow_shared_addresses();
            self.update_survey(reactor);
        }
    }

    fn host(&mut self, reactor: &mut Reactor) -> Result<&mut Host> {
        if self.host.is_none() {
            let claims = Claims::new(self.journal.clone());
            let leases = LeaseStore::open(
                self.journal.with_extension("leases"),
                self.state_dir.join("leases"),
                dhcp::configure_alike,
                LEASES_SAVED,
            );
            let leases6 = LeaseStore::open(
                self.journal.with_extension("leases6"),
                self.state_dir.join("leases6"),
                dhcp6::configure_alike,
                LEASES6_SAVED,
            );
            self.host = Some(Host::open(reactor, claims, leases, leases6, HOST)?);
            self.update_survey(reactor);
        }
        let host = self.host.as_mut().ok_or(ErrorKind::NotReady)?;
        host.refresh(reactor);
        Ok(host)
    }

    fn index_of(&self, interface: &str) -> Option<u32> {
        let interface = self.host.as_ref()?.interfaces.named(interface).ok()?;
        Some(interface.state.index)
    }

    fn run(
        &mut self,
        reactor: &mut Reactor,
        id: LinkId,
        owner: Token,
        interface: &str,
        kind: Result<Kind>,
    ) {
        let index = self.index_of(interface).filter(|_| kind.is_ok());
        let mut link = RunningLink::new(reactor, kind, token_of(id), owner);
        if let Some(inherited) = index.and_then(|index| self.inherited.remove(&index)) {
            log::info!("{interface}: adopting the addresses and routes that an earlier run left");
            link.adopt(inherited);
        }
        if let Some(host) = &mut self.host {
            link.drive(reactor, host, Apply::Changes);
        }
        self.links.insert(id, link);
        self.allow_shared_addresses();
    }

    fn release_interfaces(&mut self) {
        let Some(host) = &mut self.host else { return };
        host.claims
            .retain(&mut host.kernel, &host.interfaces, |interface| {
                let name = &interface.name;
                self.kept.as_ref().is_none_or(|kept| kept.contains(name))
                    || self.links.values().any(|link| link.runs_on(name))
                    // No access point names a VLAN's or a modem's interface, and its link may be
                    // about to adopt it.
                    || self.inherited.contains_key(&interface.index)
            });
    }

    /// When two networks hand out the same address, its rules can vouch for only one of them to a
    /// strict reverse-path filter. So the filter is loosened on both.
    fn allow_shared_addresses(&mut self) {
        let Some(host) = &mut self.host else { return };
        let links: Vec<&Link> = self
            .links
            .values()
            .filter_map(|link| link.up.as_ref())
            .collect();
        let holders = |address| {
            links
                .iter()
                .filter(|link| link.has_address(address))
                .count()
        };
        for link in &links {
            let shares_address = link
                .addresses
                .iter()
                .any(|local| holders(local.address) > 1);
            if shares_address && sysctl::filters_strictly(&link.interface) {
                host.claims.set_sysctl(
                    link.binding.interface_index,
                    sysctl::RP_FILTER,
                    sysctl::LOOSE_FILTER,
                );
            }
        }
    }
}
