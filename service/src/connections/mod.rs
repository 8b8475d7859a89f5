//! Connections: which access point each client uses, and for how long its link stays up.
//!
//! `catalogue` reads the access points, `selection` orders them for a client, and `machine` makes
//! every decision, with no I/O. `driver` carries those out, through the bearers and `probe`.
//! `requests` answers clients, and this file has the calls of the layers above, which hear of
//! changes through [`Connections::next_event`].

mod agents;
mod catalogue;
mod descriptors;
mod driver;
#[cfg(test)]
mod fixtures;
mod handle;
mod machine;
pub mod probe;
mod reports;
mod requests;
mod selection;
mod settings;
mod volume;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use agents::Agents;
use catalogue::Refresher;
use comms_protocol::connection::{Counters, Preferences, Selector};
use comms_protocol::{Result, error};
use commsdat::Database;
use descriptors::{Descriptors, OpenSockets};
use driver::Survey;
use handle::Handle;
use litemap::LiteMap;
pub use machine::{ClientId, ConnectionEvent, Ends, FlowId, FlowKind, Route};
use machine::{Identity, Machine, Role};
use probe::Probes;
use slab::Slab;
use socket2::SockRef;

use crate::base::reactor::{Layer, Timer, Token, Wake};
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
    /// The access point of each session that has asked to be kept to one.
    confined: BTreeMap<SessionId, Selector>,
    /// The handles that wait for a byte total or for activity.
    awaiting_volume: BTreeSet<usize>,
    /// Stops that wait for their link to be down.
    stops: Vec<(Call, LinkId)>,
    refresher: Refresher,
    /// The database as it was when each link started.
    started_from: LiteMap<LinkId, Database>,
    /// The clients' flows for traffic that the service does not carry.
    outside_flows: BTreeMap<ClientId, FlowId>,
    events: VecDeque<ConnectionEvent>,
    timer: Option<Timer>,
    /// Whether something is due that the machine does not know of.
    needs_settling: bool,
    /// The links that are restarted at the next `settle` if their records have changed.
    restart_if_changed: BTreeSet<LinkId>,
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
        let who = self.identity(core, session)?;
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
            confined_to: None,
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

    /// Notes that the client takes the flow's socket as a descriptor, which then holds the link in
    /// the flow's place.
    pub fn hand_out(&mut self, flow: FlowId, socket: impl AsFd, now: Instant) {
        if let Some(client) = self.client_of(flow)
            && let Route::Up(link, _) = self.route(flow)
            && let Ok(cookie) = SockRef::from(&socket).cookie()
        {
            self.descriptors
                .remember(&mut self.machine, client, link, cookie, now);
            self.needs_settling = true;
        }
    }

    pub fn link(&self, link: LinkId) -> Option<&Link> {
        self.machine.run(link)?.link()
    }

    /// Whether the database has no access point, so that the host's own interfaces are used.
    pub fn only_observes(&self) -> bool {
        !self.machine.catalogue().has_outgoing_records()
    }

    /// The id of the access point that a link belongs to.
    pub fn access_point_of(&self, link: LinkId) -> Option<u32> {
        self.machine.run(link).map(|run| run.entry.id())
    }

    /// Whether the link still works, and connections are being left to finish on it since the
    /// service's own client moved away. It ends with a `LinkDrained` or a `LinkDown`.
    pub fn is_draining(&self, link: LinkId) -> bool {
        self.machine.run(link).is_some_and(|run| run.is_draining())
    }

    /// Sets the longest time for which a link is drained.
    pub fn set_drain_time(&mut self, drain_time: Duration) {
        self.machine.set_drain_time(drain_time);
    }

    /// Makes `--keep` and `--check-every` count from now on.
    pub fn enable_standing_links(&mut self, now: Instant) {
        self.machine.enable_standing_links(now);
    }

    /// Starts the access points whose links an earlier run left up. The service's own client goes
    /// back to `system_default`.
    pub fn adopt(&mut self, access_points: Vec<u32>, system_default: Option<u32>, now: Instant) {
        self.machine.adopt(access_points, system_default, now);
    }

    /// Whether some link may still take over what an earlier run left in the kernel.
    pub fn is_adopting(&self) -> bool {
        self.machine.is_adopting()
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
                if let Some(open) = posted.downcast_ref::<OpenSockets>() {
                    self.descriptors.release_closed(&mut self.machine, open);
                } else if let Some(survey) = posted.downcast_ref::<Survey>() {
                    self.machine
                        .survey_result(survey.link, survey.usage, core.reactor.now());
                }
            }
            _ => self.needs_settling = true,
        }
    }

    /// Has the links whose records have changed since their start restarted with the new ones, at
    /// the next `settle`. Their clients are kept. `is_chosen` picks among them by name.
    pub fn apply_pending_changes(&mut self, is_chosen: impl Fn(&str) -> bool) {
        let chosen = self
            .machine
            .runs()
            .filter(|run| is_chosen(run.entry.name()));
        self.restart_if_changed.extend(chosen.map(|run| run.id));
    }

    pub fn session_ended(&mut self, session: SessionId) {
        self.confined.remove(&session);
        if let Some(client) = self.defaults.remove(&session) {
            self.close_client(client);
        }
    }

    /// Whether the service is stopping and every link is down.
    pub fn has_stopped(&self) -> bool {
        self.machine.is_shutting_down() && !self.has_links()
    }

    fn has_links(&self) -> bool {
        self.machine.runs().next().is_some()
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

    fn identity(&self, core: &Core, session: SessionId) -> Result<Identity> {
        let client = core.client(session)?;
        Ok(Identity {
            uid: client.credentials.uid,
            pid: client.credentials.pid,
            program: client.program.clone(),
            session: session.number(),
            confined_to: self.confined.get(&session).cloned(),
        })
    }

    fn confine_session(&mut self, session: SessionId, iap: Selector) -> Result<()> {
        // An access point's name has at most 50 characters.
        const LONGEST_NAME: usize = 256;
        if matches!(&iap, Selector::Name(name) if name.len() > LONGEST_NAME) {
            return Err(error!(BadName, "no access point has so long a name"));
        }
        if self.confined.contains_key(&session) || self.defaults.contains_key(&session) {
            return Err(error!(
                InUse,
                "the session is already confined, or has used its default connection"
            ));
        }
        self.confined.insert(session, iap);
        Ok(())
    }
}
