//! Flows: the sockets, look-ups and outside traffic that go through a client's link.

use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use comms_protocol::connection::{Counters, Preferences};
use comms_protocol::{Error, ErrorKind};

use super::client::Role;
use super::usage::proves_link;
use super::{ClientId, ConnectionEvent, FlowId, Machine, Run};
use crate::devices::net::{Link, LinkId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FlowKind {
    /// A socket whose bytes the service carries.
    Socket,
    Resolver,
    /// Traffic that the service does not carry, for which the interface's counters stand in. It
    /// follows its client from link to link and never fails.
    Opaque,
}

/// A socket's protocol and addresses, as far as they are fixed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ends {
    pub protocol: &'static str,
    pub local: Option<SocketAddr>,
    pub remote: Option<SocketAddr>,
}

#[derive(Debug)]
pub enum Route<'a> {
    Up(LinkId, &'a Link),
    /// A `FlowUp` or a `FlowFailed` will follow.
    Starting,
    Failed(Error),
}

#[derive(Clone, Debug)]
pub(super) struct Flow {
    pub client: ClientId,
    kind: FlowKind,
    state: State,
    /// Whether its peer is so far away that what it receives shows that the whole link works.
    proves_link: bool,
    ends: Ends,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum State {
    Waiting,
    Routed,
    Failed(Error),
}

impl Machine {
    /// Holds the client's link, and starts a default connection that has not been started.
    pub fn add_flow(&mut self, id: ClientId, kind: FlowKind) -> FlowId {
        self.last_flow += 1;
        let flow = FlowId(self.last_flow);
        let state = self.first_state(id, kind);
        if !matches!(state, State::Failed(_)) {
            self.client_mut(id).flows.insert(flow);
            if kind == FlowKind::Opaque {
                self.unseen_flows.insert(flow);
            }
        }
        self.flows.insert(
            flow,
            Flow {
                client: id,
                kind,
                state,
                proves_link: false,
                ends: Ends::default(),
            },
        );
        self.links_unsettled = true;
        flow
    }

    fn first_state(&mut self, id: ClientId, kind: FlowKind) -> State {
        let Some(client) = self.clients.get(&id) else {
            return State::Failed(Error::new(
                ErrorKind::BadHandle,
                "the connection has been closed",
            ));
        };
        let is_default_connection = client.role == Role::Implicit && !self.closed.contains(&id);
        if client.is_monitor() {
            State::Failed(Error::new(
                ErrorKind::AccessDenied,
                "a connection attached as a monitor carries no traffic",
            ))
        } else if client.on.is_some() {
            State::Routed
        } else if client.is_active() || kind == FlowKind::Opaque || is_default_connection {
            self.unsettled.insert(id);
            State::Waiting
        } else {
            State::Failed(client.not_up())
        }
    }

    /// Starts a default connection, if a flow is waiting for it.
    pub(super) fn start_for_waiting_flows(&mut self, id: ClientId) {
        if !self.confined_flows(id).is_empty()
            && let Err(cause) = self.start(id, Preferences::default())
        {
            self.fail_flows(id, &cause);
        }
    }

    pub fn remove_flow(&mut self, flow: FlowId) {
        self.unseen_flows.remove(&flow);
        let Some(Flow { client: id, .. }) = self.flows.remove(&flow) else {
            return;
        };
        let Some(client) = self.clients.get_mut(&id) else {
            return;
        };
        if client.flows.remove(&flow) {
            self.release_if_unused(id);
            self.links_unsettled = true;
        }
    }

    pub fn route(&self, flow: FlowId) -> Route<'_> {
        let Some(flow) = self.flows.get(&flow) else {
            return Route::Failed(Error::new(
                ErrorKind::BadHandle,
                "the flow has been removed",
            ));
        };
        if let State::Failed(cause) = &flow.state {
            return Route::Failed(cause.clone());
        }
        if let Some(run) = self.run_of(flow.client)
            && let Some(link) = run.link()
        {
            return Route::Up(run.id, link);
        }
        Route::Starting
    }

    pub fn client_of(&self, flow: FlowId) -> Option<ClientId> {
        self.flows.get(&flow).map(|flow| flow.client)
    }

    pub fn set_ends(&mut self, flow: FlowId, ends: Ends) {
        let run = self.client_of(flow).and_then(|client| self.run_of(client));
        let is_distant = match (run, run.and_then(Run::link), ends.remote) {
            (Some(run), Some(link), Some(peer)) => {
                proves_link(link, run.entry.probe.as_ref(), peer.ip())
            }
            _ => false,
        };
        if let Some(flow) = self.flows.get_mut(&flow) {
            flow.proves_link = is_distant;
            flow.ends = ends;
        }
    }

    /// Notes traffic. Deadlines only move later by it, so there is nothing to settle.
    pub fn count(&mut self, flow: FlowId, bytes: Counters, now: Instant) {
        let Some(flow) = self
            .flows
            .get(&flow)
            .filter(|flow| flow.state == State::Routed)
        else {
            return;
        };
        let Some(client) = self.clients.get_mut(&flow.client) else {
            return;
        };
        client.counters = client.counters.plus(bytes);
        if let Some(run) = client.on.and_then(|iap| self.runs.get_mut(&iap)) {
            run.idle.note_traffic(now);
            if flow.proves_link && bytes.received > 0 {
                run.liveness.note_traffic(now);
            }
        }
    }

    /// The client's flows that have not failed.
    pub fn flows_of(&self, id: ClientId) -> impl Iterator<Item = (FlowId, FlowKind, Ends)> {
        let flows = self
            .clients
            .get(&id)
            .into_iter()
            .flat_map(|client| &client.flows);
        flows.map(|flow| (*flow, self.flows[flow].kind, self.flows[flow].ends))
    }

    /// The flows that cannot follow the client to another link.
    pub(super) fn confined_flows(&self, id: ClientId) -> Vec<FlowId> {
        self.flows_of(id)
            .filter(|(_, kind, _)| *kind != FlowKind::Opaque)
            .map(|(flow, ..)| flow)
            .collect()
    }

    pub(super) fn release_waiting_flows(&mut self, id: ClientId) {
        for flow in self.clients[&id].flows.clone() {
            let state = &mut self.flow_mut(flow).state;
            if *state == State::Waiting {
                *state = State::Routed;
                self.emit(ConnectionEvent::FlowUp(flow));
            }
        }
    }

    /// Fails the flows that wait for a link, when none is on its way.
    pub(super) fn fail_waiting_flows(&mut self, id: ClientId) {
        let cause = self.clients[&id].not_up();
        self.fail_flows(id, &cause);
    }

    pub(super) fn fail_flows(&mut self, id: ClientId, cause: &Error) {
        for flow in self.confined_flows(id) {
            self.fail_flow(flow, cause);
        }
    }

    /// Fails the flows that send from an address which the link no longer has.
    pub(super) fn fail_flows_from(&mut self, id: ClientId, address: IpAddr, cause: &Error) {
        for flow in self.confined_flows(id) {
            let local = self.flows[&flow].ends.local;
            if local.is_some_and(|local| local.ip().to_canonical() == address) {
                self.fail_flow(flow, cause);
            }
        }
    }

    pub(super) fn fail_flow(&mut self, id: FlowId, cause: &Error) {
        let flow = self.flow_mut(id);
        flow.state = State::Failed(cause.clone());
        let client = flow.client;
        self.client_mut(client).flows.remove(&id);
        self.unseen_flows.remove(&id);
        self.emit(ConnectionEvent::FlowFailed(id, cause.clone()));
        self.unsettled.insert(client);
    }

    fn flow_mut(&mut self, id: FlowId) -> &mut Flow {
        self.flows
            .get_mut(&id)
            .expect("a client lists only its live flows")
    }
}
