//! Serves the rest of the system: stay-online mode, which keeps its default route and resolver on
//! the best link, and the hook program.
//!
//! In stay-online mode this is a client of the connection layer like any other. The root server
//! passes it that layer's events, and calls [`Online::settle`] at the end of the turn. Only then is
//! the system changed, so that a failover is one step and not two.

mod config;
mod handover;
mod hook;
mod program;
mod system_resolver;
mod system_route;

use std::time::{Duration, Instant};

use comms_protocol::connection::Preferences;
pub use config::OnlineConfig;
use handover::{Handover, ListedLink};
use hook::{Event, Hook};
use litemap::LiteMap;
use system_resolver::SystemResolver;
use system_route::SystemRoute;

use crate::base::options::Options;
use crate::base::reactor::{Layer, Reactor, Token, Wake};
use crate::connections::{ClientId, ConnectionEvent, Connections};
use crate::devices::net::{Link, LinkId, Net};

const RESOLVER_SET: Token = Layer::Online.token(0);
const HOOK_ENDED: Token = Layer::Online.token(1);
const CONFIGURED: Token = Layer::Online.token(2);

/// How long a default route is kept that the earlier run did not list, as older releases do not. It
/// is the time that a listed link has to come up.
const UNLISTED_ROUTE_WAIT: Duration = Duration::from_secs(5);

/// A link that carries traffic.
struct OpenLink {
    iap: u32,
    access_point: String,
    link: Link,
}

/// How far the service has got with what an earlier run left.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Adoption {
    NotBegun,
    UnderWay,
    Finished,
}

pub struct Online {
    /// A service inside another program has no say over the system.
    embedded: bool,
    /// Our hold on the default connection.
    client: Option<ClientId>,
    /// The link that our client is on.
    system_link: Option<LinkId>,
    links: LiteMap<LinkId, OpenLink>,
    /// Whether `system_link` or `links` has changed in this turn.
    links_changed: bool,
    route: SystemRoute,
    resolver: SystemResolver,
    /// The link whose servers the system should use.
    servers_of: Option<Link>,
    resolver_is_stale: bool,
    resolver_is_busy: bool,
    /// Why the latest change to the system's resolver failed.
    resolver_fault: Option<String>,
    hook: Hook,
    /// The moves of this turn, since many clients make each one together.
    moves: Vec<(String, LinkId)>,
    handover: Handover,
    adoption: Adoption,
    /// What the earlier run set up stays in force until it is known which link takes its place.
    is_holding_back: bool,
    /// When to give up a default route that was found in place with no link listed for it.
    unlisted_route_ends: Option<Instant>,
}

impl Online {
    pub fn new(options: &Options) -> Self {
        let place = options.socket_place();
        let resolver = SystemResolver::new(&place, &options.state_dir);
        Self {
            embedded: options.embedded,
            client: None,
            system_link: None,
            links: LiteMap::new(),
            links_changed: true,
            route: SystemRoute::default(),
            servers_of: None,
            resolver_is_stale: !options.embedded && resolver.is_changed(),
            resolver_is_busy: false,
            resolver_fault: None,
            resolver,
            hook: Hook::new(HOOK_ENDED),
            moves: Vec::new(),
            handover: Handover::open(place.with_extension("links")),
            adoption: Adoption::NotBegun,
            is_holding_back: false,
            unlisted_route_ends: None,
        }
    }

    /// Applies the settings, at start or later.
    pub fn configure(
        &mut self,
        reactor: &mut Reactor,
        net: &mut Net,
        connections: &mut Connections,
        config: &OnlineConfig,
    ) {
        // At start nothing else would make the loop take its first turn.
        reactor.again(CONFIGURED);
        if self.embedded {
            if *config != OnlineConfig::default() {
                log::warn!("[Network] has no effect on an embedded service");
            }
            return;
        }
        self.hook.set_program(config.hook.clone());
        self.resolver_is_stale |= self.servers_of.is_some();
        self.resolver.mode = config.resolver;
        connections.set_drain_time(config.drain_time);
        connections.enable_standing_links(reactor.now());
        if self.adoption == Adoption::NotBegun {
            self.begin_adoption(reactor, net, connections, config.stay_online);
        }
        if !config.stay_online {
            self.let_go(reactor, net, connections);
        } else if self.client.is_none() {
            self.client = Some(connections.open_internal("stay-online", Preferences::new()));
        }
    }

    /// Ends stay-online mode. The hook still hears of links.
    pub fn let_go(&mut self, reactor: &mut Reactor, net: &mut Net, connections: &mut Connections) {
        if let Some(client) = self.client.take() {
            connections.close_internal(client);
            self.route.withdraw(reactor, net);
            self.route = SystemRoute::default();
            self.system_link = None;
            self.links_changed = true;
        }
    }

    pub fn connection_event(
        &mut self,
        reactor: &mut Reactor,
        net: &mut Net,
        connections: &Connections,
        event: &ConnectionEvent,
    ) {
        match event {
            ConnectionEvent::LinkUp { link, access_point } => {
                self.link_up(connections, *link, access_point);
            }
            ConnectionEvent::LinkChanged(id) => {
                if let Some(open) = self.links.get_mut(id)
                    && let Some(link) = connections.link(*id)
                {
                    open.link = link.clone();
                    self.links_changed = true;
                    self.tell_hook(Event::Change, *id);
                }
            }
            ConnectionEvent::LinkUnproven { link, cause } => {
                self.tell_hook(Event::Unproven(cause.message()), *link);
            }
            ConnectionEvent::LinkProven(id) => self.tell_hook(Event::Proven, *id),
            ConnectionEvent::LinkDrained(id) => self.route.link_drained(reactor, net, *id),
            ConnectionEvent::LinkRestarting(id) => self.route.spare(*id),
            ConnectionEvent::LinkDown { link, cause, .. } => {
                self.tell_hook(Event::Down(cause.message()), *link);
                self.route.link_down(reactor, net, *link);
                self.links.remove(link);
                self.links_changed = true;
            }
            ConnectionEvent::StandingLinkFailed {
                access_point,
                device,
                cause,
            } => {
                let unconfigured = Link {
                    interface: device.clone(),
                    ..Link::default()
                };
                self.hook
                    .queue(Event::Fail(cause.message()), access_point, &unconfigured);
            }
            ConnectionEvent::ClientMoved { from, to } => {
                let this_move = (from.clone(), *to);
                if !self.moves.contains(&this_move) {
                    self.moves.push(this_move);
                    self.tell_hook(Event::Move { from }, *to);
                }
            }
            ConnectionEvent::ClientUp(client, id) if self.client == Some(*client) => {
                self.system_link = Some(*id);
                self.links_changed = true;
            }
            ConnectionEvent::ClientDown(client, _) if self.client == Some(*client) => {
                self.system_link = None;
                self.links_changed = true;
            }
            _ => {}
        }
    }

    /// Changes the system as this turn's events call for: first its routes, then its resolver, and
    /// last the hook, which may need both.
    pub fn settle(&mut self, reactor: &mut Reactor, net: &mut Net, connections: &Connections) {
        self.moves.clear();
        self.unlisted_route_ends
            .take_if(|ends| *ends <= reactor.now() || self.system_link.is_some());
        let is_adopting = connections.is_adopting() || self.unlisted_route_ends.is_some();
        self.is_holding_back = is_adopting && self.client.is_some() && self.system_link.is_none();
        if self.is_holding_back {
            return;
        }
        if std::mem::take(&mut self.links_changed) && !self.embedded {
            self.follow_system_link(reactor, net, connections);
            self.list_links(net, connections);
        }
        if self.adoption != Adoption::Finished && !connections.is_adopting() {
            self.adoption = Adoption::Finished;
            net.finish_adoption(reactor);
            self.list_links(net, connections);
        }
        if self.resolver_is_busy {
            return;
        }
        if std::mem::take(&mut self.resolver_is_stale) {
            self.update_resolver(reactor);
        } else {
            self.hook.run_next(reactor);
        }
    }

    pub fn wake(&mut self, token: Token, wake: Wake) {
        match (token, wake) {
            (RESOLVER_SET, Wake::Posted(fault)) => {
                self.resolver_is_busy = false;
                self.resolver_fault = fault.downcast().ok().and_then(|fault| *fault);
            }
            (HOOK_ENDED, _) => self.hook.run_ended(),
            _ => {}
        }
    }

    /// Why the system may be unable to look names up, though it is online.
    pub fn obstacle(&self) -> Option<String> {
        self.resolver_fault.clone()
    }

    pub fn is_idle(&self) -> bool {
        let has_work = self.resolver_is_stale || !self.hook.is_idle();
        // A restart during an adoption leaves everything to the next run.
        !self.resolver_is_busy && (!has_work || self.is_holding_back)
    }

    fn begin_adoption(
        &mut self,
        reactor: &mut Reactor,
        net: &Net,
        connections: &mut Connections,
        stay_online: bool,
    ) {
        self.adoption = Adoption::UnderWay;
        let mut access_points = Vec::new();
        let mut system_default = None;
        for listed in self.handover.listed() {
            // Nothing is dialled merely because it used to be up.
            let is_still_there = net.has_inherited(&listed.interface);
            let is_still_wanted = stay_online || !listed.is_system_default;
            if is_still_there && is_still_wanted {
                access_points.push(listed.iap);
                if listed.is_system_default {
                    system_default = Some(listed.iap);
                }
            }
        }
        if stay_online && system_default.is_none() && net.has_inherited_default() {
            let ends = reactor.now() + UNLISTED_ROUTE_WAIT;
            self.unlisted_route_ends = Some(ends);
            reactor.timer_at(ends, CONFIGURED);
        }
        if !access_points.is_empty() {
            connections.adopt(access_points, system_default, reactor.now());
        }
    }

    fn link_up(&mut self, connections: &Connections, id: LinkId, access_point: &str) {
        // It may have gone again within the turn.
        let (Some(iap), Some(link)) = (connections.access_point_of(id), connections.link(id))
        else {
            return;
        };
        let open = OpenLink {
            iap,
            access_point: access_point.to_owned(),
            link: link.clone(),
        };
        self.links.insert(id, open);
        self.links_changed = true;
        self.tell_hook(Event::Up, id);
    }

    fn tell_hook(&mut self, event: Event<'_>, id: LinkId) {
        if let Some(open) = self.links.get(&id) {
            self.hook.queue(event, &open.access_point, &open.link);
        }
    }

    fn follow_system_link(
        &mut self,
        reactor: &mut Reactor,
        net: &mut Net,
        connections: &Connections,
    ) {
        let mut servers_of = None;
        if let Some(id) = self.system_link
            && let Some(OpenLink { link, .. }) = self.links.get(&id)
        {
            let is_draining = |old| connections.is_draining(old);
            self.route.move_to(reactor, net, id, link, is_draining);
            // An observed link's servers came from the system's resolver in the first place, and a
            // link that names none leaves the host's own in force.
            if net.is_managed(id) && !link.dns_servers.is_empty() {
                servers_of = Some(link.clone());
            }
        } else {
            self.route.withdraw(reactor, net);
        }
        self.resolver_is_stale |= self.servers_of != servers_of;
        self.servers_of = servers_of;
    }

    /// Records the links for the next run. The earlier run's list stands until they are all back.
    fn list_links(&mut self, net: &Net, connections: &Connections) {
        if self.embedded || connections.is_adopting() {
            return;
        }
        let managed = self.links.iter().filter(|(id, _)| net.is_managed(**id));
        let listed = managed.map(|(id, open)| ListedLink {
            iap: open.iap,
            interface: open.link.interface.clone(),
            is_system_default: self.system_link == Some(*id),
        });
        self.handover.record(listed.collect());
    }

    fn update_resolver(&mut self, reactor: &Reactor) {
        self.resolver_is_busy = true;
        let resolver = self.resolver.clone();
        let link = self.servers_of.clone();
        reactor.offload(RESOLVER_SET, move || {
            let error = resolver.set(link.as_ref()).err()?;
            let fault = format!("the system's resolver is not up to date: {error}");
            log::warn!("{fault}");
            Some(fault)
        });
    }
}
