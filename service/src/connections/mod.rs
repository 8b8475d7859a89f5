//! Connections: which access point each client uses, and for how long its link stays up.
//!
//! `machine` decides. The rest carries its orders to the bearers, and its news to clients and the layers above.

mod agents;
mod catalogue;
mod descriptors;
mod driver;
#[cfg(test)]
mod fixtures;
mod handle;
mod machine;
mod reports;
mod requests;
mod selection;
mod settings;
mod volume;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::os::fd::AsFd;
use std::time::Instant;

use agents::Agents;
use catalogue::Refresher;
use comms_protocol::connection::{Counters, Preferences};
use comms_protocol::{Result, error};
use commsdat::Database;
use descriptors::Descriptors;
use handle::Handle;
pub use machine::{ClientId, ConnectionEvent, Ends, FlowId, FlowKind, Route};
use machine::{Identity, Machine, Role};
use slab::Slab;
use socket2::SockRef;

use crate::base::reactor::{Layer, Timer, Token, Wake};
use crate::devices::net::probe::Probes;
use crate::devices::net::{Link, LinkId};
use crate::session::{Call, Core, SessionId};

/// The keys of the layer: Connection objects from 0, agents from here, and the one timer last.
const FIRST_AGENT: u32 = Token::KEY_LIMIT / 2;
const TIMER: Token = Layer::Connection.token(Token::KEY_LIMIT - 1);

#[derive(Default)]
pub struct Connections {
    machine: Machine,
    probes: Probes,
    agents: Agents,
    descriptors: Descriptors,
    handles: Slab<Handle>,
    handle_keys: BTreeMap<ClientId, usize>,
    /// The default connection of each session that has needed one.
    defaults: BTreeMap<SessionId, ClientId>,
    /// The handles that wait for a byte total or for activity.
    watching: BTreeSet<usize>,
    /// Stops that wait for their link to be down.
    stops: Vec<(Call, LinkId)>,
    refresher: Refresher,
    /// The database as it was when each link started.
    link_sources: BTreeMap<LinkId, Database>,
    /// The clients' flows for traffic that the service does not carry.
    outside_flows: BTreeMap<ClientId, FlowId>,
    events: VecDeque<ConnectionEvent>,
    timer: Option<Timer>,
    /// Whether something is due that the machine does not know of.
    stirred: bool,
}

/// The calls of the layers above.
impl Connections {
    /// The client behind one of a session's Connection objects, or behind its default connection.
    pub fn client_for(
        &mut self,
        core: &Core,
        session: SessionId,
        handle: Option<u32>,
    ) -> Result<ClientId> {
        if let Some(handle) = handle {
            return Ok(self.handles[self.handle_key(core, session, handle)?].client);
        }
        let who = identity(core, session)?;
        Ok(*self
            .defaults
            .entry(session)
            .or_insert_with(|| self.machine.open_client(who, Role::Implicit)))
    }

    /// A connection of the service's own. It never idles, and retries for as long as it is open.
    pub fn open_internal(&mut self, purpose: &str, preferences: Preferences) -> ClientId {
        let uid = nix::unistd::geteuid().as_raw();
        let who = Identity {
            uid,
            pid: std::process::id(),
            program: purpose.to_owned(),
            session: 0,
        };
        let client = self.machine.open_client(who, Role::Internal);
        self.machine
            .start(client, preferences)
            .expect("a new internal client always starts");
        client
    }

    pub fn close_internal(&mut self, client: ClientId) {
        self.close_client(client);
    }

    /// Takes the client's link, and starts a default connection that is not started.
    pub fn add_flow(&mut self, client: ClientId, kind: FlowKind) -> FlowId {
        self.machine.add_flow(client, kind)
    }

    /// Releases a flow, whether or not it has failed.
    pub fn remove_flow(&mut self, flow: FlowId) {
        self.machine.remove_flow(flow);
    }

    pub fn route(&self, flow: FlowId) -> Route<'_> {
        self.machine.route(flow)
    }

    pub fn client_of(&self, flow: FlowId) -> Option<ClientId> {
        self.machine.client_of(flow)
    }

    pub fn set_ends(&mut self, flow: FlowId, ends: Ends) {
        self.machine.set_ends(flow, ends);
    }

    /// Notes a flow's payload, for its client's totals, the idle timer and the sparing of probes.
    pub fn count(&mut self, flow: FlowId, sent: u64, received: u64, now: Instant) {
        self.machine.count(flow, Counters::new(sent, received), now);
    }

    /// Notes that the client takes the flow's socket as a descriptor, which then holds the link in the flow's place.
    pub fn hand_out(&mut self, flow: FlowId, socket: impl AsFd, now: Instant) {
        if let (Some(client), Route::Up(link, _)) = (self.client_of(flow), self.route(flow))
            && let Ok(cookie) = SockRef::from(&socket).cookie()
        {
            self.descriptors
                .remember(&mut self.machine, client, link, cookie, now);
            self.stirred = true;
        }
    }

    pub fn link(&self, link: LinkId) -> Option<&Link> {
        self.machine.run(link)?.link()
    }

    /// Whether default connections use the host's own interfaces, because the database has no access point.
    pub fn only_observes(&self) -> bool {
        !self.machine.catalogue().has_outgoing_records()
    }

    pub fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    pub fn next_event(&mut self) -> Option<ConnectionEvent> {
        self.events.pop_front()
    }
}

/// The calls of the root server.
impl Connections {
    pub fn wake(&mut self, core: &mut Core, token: Token, wake: Wake) {
        match (token.layer, wake) {
            (Layer::Probe, _) => self.probes.wake(&mut core.reactor, token.key),
            (_, Wake::Posted(posted)) => {
                if let Some(census) = posted.downcast_ref() {
                    self.descriptors.take_census(&mut self.machine, census);
                }
            }
            _ => self.stirred = true,
        }
    }

    pub fn session_ended(&mut self, session: SessionId) {
        if let Some(client) = self.defaults.remove(&session) {
            self.close_client(client);
        }
    }

    /// Whether the service is stopping and every link is down.
    pub fn has_stopped(&self) -> bool {
        self.machine.is_shutting_down() && self.is_quiet()
    }

    fn is_quiet(&self) -> bool {
        self.machine.runs().next().is_none()
    }

    fn close_client(&mut self, client: ClientId) {
        self.set_outside_traffic(client, false);
        self.machine.close_client(client);
    }

    fn set_outside_traffic(&mut self, client: ClientId, present: bool) {
        if present {
            self.outside_flows
                .entry(client)
                .or_insert_with(|| self.machine.add_flow(client, FlowKind::Opaque));
        } else if let Some(flow) = self.outside_flows.remove(&client) {
            self.machine.remove_flow(flow);
        }
    }

    fn handle_key(&self, core: &Core, session: SessionId, handle: u32) -> Result<usize> {
        match core.object_of(session, handle, Layer::Connection)? {
            key @ ..FIRST_AGENT => Ok(key as usize),
            _ => Err(error!(
                BadHandle,
                "handle {handle} is an agent, not a connection"
            )),
        }
    }
}

fn identity(core: &Core, session: SessionId) -> Result<Identity> {
    let client = core.client(session)?;
    let (uid, pid) = (client.credentials.uid, client.credentials.pid);
    Ok(Identity {
        uid,
        pid,
        program: client.program.clone(),
        session: session.number(),
    })
}
