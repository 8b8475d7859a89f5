//! Serves the rest of the system: stay-online mode, which keeps its default route and resolver on the best link, and
//! the hook program.

mod config;
mod hook;
mod program;
mod system_resolver;

use std::collections::BTreeMap;

use comms_protocol::connection::Preferences;
pub use config::OnlineConfig;
use hook::{Event, Hook};
use system_resolver::SystemResolver;

use crate::base::options::Options;
use crate::base::reactor::{Layer, Reactor, Token};
use crate::connections::{ClientId, ConnectionEvent, Connections};
use crate::devices::net::{Link, LinkId, Net};

const RESOLVER_SET: Token = Layer::Online.token(0);
const HOOK_ENDED: Token = Layer::Online.token(1);
const CONFIGURED: Token = Layer::Online.token(2);

pub struct Online {
    /// A service inside another program has no say over the system.
    embedded: bool,
    /// Our hold on the default connection.
    client: Option<ClientId>,
    resolver: SystemResolver,
    /// The link whose servers the system should use.
    servers_of: Option<Link>,
    resolver_is_stale: bool,
    resolver_is_busy: bool,
    hook: Hook,
    /// The links that are up, with their access points.
    links: BTreeMap<LinkId, (String, Link)>,
    /// The moves of this turn, since many clients make each one together.
    moves: Vec<(String, LinkId)>,
}

impl Online {
    pub fn new(options: &Options) -> Self {
        let resolver = SystemResolver::new(&options.socket_place(), &options.state_dir);
        Self {
            embedded: options.embedded,
            client: None,
            servers_of: None,
            resolver_is_stale: !options.embedded && resolver.is_changed(),
            resolver_is_busy: false,
            resolver,
            hook: Hook::new(HOOK_ENDED),
            links: BTreeMap::new(),

            moves: Vec::new(),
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
        if self.embedded {
            if *config != OnlineConfig::default() {
                log::warn!("[Network] has no effect on an embedded service");
            }
            return;
        }
        self.hook.set_program(config.hook.clone());
        self.resolver_is_stale |= self.servers_of.is_some();
        self.resolver.mode = config.resolver;
        // At start nothing else would make the loop take its first turn.
        reactor.again(CONFIGURED);
        if config.stay_online {
            self.client.get_or_insert_with(|| {
                connections.open_internal("stay-online", Preferences::new())
            });
        } else {
            self.let_go(reactor, net, connections);
        }
    }

    /// Ends stay-online mode. The hook still hears of links.
    pub fn let_go(&mut self, reactor: &mut Reactor, net: &mut Net, connections: &mut Connections) {
        if let Some(client) = self.client.take() {
            connections.close_internal(client);
            self.set_default(reactor, net, None);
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
            ConnectionEvent::LinkUp {
                link: id,
                access_point,
            } => {
                let Some(link) = connections.link(*id) else {
                    return;
                };
                self.hook.queue(Event::Up, access_point, link);
                self.links.insert(*id, (access_point.clone(), link.clone()));
            }
            ConnectionEvent::LinkDown {
                link: id, cause, ..
            } => {
                let Some((access_point, link)) = self.links.remove(id) else {
                    return;
                };
                self.hook.queue(
                    Event::Down {
                        cause: cause.message(),
                    },
                    &access_point,
                    &link,
                );
            }
            ConnectionEvent::LinkChanged(id) => {
                let Some(((access_point, known), link)) =
                    self.links.get_mut(id).zip(connections.link(*id))
                else {
                    return;
                };
                known.clone_from(link);
                self.hook.queue(Event::Change, access_point, link);
            }
            ConnectionEvent::ClientMoved { from, to }
                if !self.moves.contains(&(from.clone(), *to)) =>
            {
                let Some((access_point, link)) = self.links.get(to) else {
                    return;
                };
                self.hook.queue(Event::Move { from }, access_point, link);
                self.moves.push((from.clone(), *to));
            }
            ConnectionEvent::ClientUp(client, id) if self.client == Some(*client) => {
                self.set_default(reactor, net, connections.link(*id).map(|link| (*id, link)));
            }
            ConnectionEvent::ClientDown(client, _) if self.client == Some(*client) => {
                self.set_default(reactor, net, None)
            }
            _ => {}
        }
    }

    /// Starts the slow work that this turn's events call for. The hook waits for the resolver, which it may need.
    pub fn settle(&mut self, reactor: &Reactor) {
        self.moves.clear();
        if self.resolver_is_busy {
            return;
        }
        if !std::mem::take(&mut self.resolver_is_stale) {
            return self.hook.run_next(reactor);
        }
        self.resolver_is_busy = true;
        let (resolver, link) = (self.resolver.clone(), self.servers_of.clone());
        reactor.offload(RESOLVER_SET, move || {
            resolver.set(link.as_ref()).unwrap_or_else(|error| {
                log::warn!("the system's resolver is not up to date: {error}")
            });
        });
    }

    pub fn wake(&mut self, token: Token) {
        match token {
            RESOLVER_SET => self.resolver_is_busy = false,
            HOOK_ENDED => self.hook.run_ended(),
            _ => {}
        }
    }

    pub fn is_idle(&self) -> bool {
        !self.resolver_is_stale && !self.resolver_is_busy && self.hook.is_idle()
    }

    fn set_default(&mut self, reactor: &mut Reactor, net: &mut Net, link: Option<(LinkId, &Link)>) {
        net.set_system_default(reactor, link.map(|(id, _)| id));
        // An observed link's servers came from the system's resolver in the first place.
        let servers_of = link
            .filter(|(id, _)| net.is_managed(*id))
            .map(|(_, link)| link.clone());
        self.resolver_is_stale |= self.servers_of != servers_of;
        self.servers_of = servers_of;
    }
}
