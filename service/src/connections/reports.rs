//! What clients are told of links, their users and access points.

use std::collections::BTreeMap;

use comms_protocol::connection::{
    AccessPointInfo, ClientKind, ConnectionClient, ConnectionInfo, ConnectionSocket, Detail,
    LinkState, Preferences,
};
use comms_protocol::{Result, build};

use super::driver::View;
use super::machine::{Client, Role, Run, Sensors};
use super::{ClientId, Connections, FlowKind, selection};
use crate::bearers::{Availability, Bearers};
use crate::session::{Call, Core};

impl Connections {
    pub(super) fn info(
        &self,
        core: &mut Core,
        bearers: &mut Bearers<'_>,
        call: Call,
        run: &Run,
    ) -> Result<ConnectionInfo> {
        let caller = core.client(call.session)?;
        let visible = self
            .users(run)
            .filter(|(_, client)| caller.privileged || client.who.uid == caller.credentials.uid);
        let clients = visible
            .map(|(id, client)| self.client_info(id, client))
            .collect();
        let link = run.link().cloned().unwrap_or_default();
        Ok(build!(ConnectionInfo {
            iap_id: run.entry.id(),
            iap: run.entry.name().to_owned(),
            network_id: run.entry.network,
            bearer: run.entry.bearer,
            observed: run.entry.is_observed(),
            state: run.state(),
            stage: run.stage,
            interface: link.interface,
            interface_index: link.binding.interface_index,
            addresses: link.addresses,
            gateways: link.gateways,
            dns_servers: link.dns_servers,
            search_domains: link.search_domains,
            uptime: run.uptime(core.reactor.now()),
            details: bearers
                .details(run.id)
                .into_iter()
                .map(|(name, value)| build!(Detail { name, value }))
                .collect(),
            counters: run.counters(&mut View(&mut core.reactor, bearers)),
            client_count: self.users(run).count() as u32,
            clients,
        }))
    }

    pub(super) fn sockets(&self, run: &Run) -> Vec<ConnectionSocket> {
        let of_client = |(id, client): (ClientId, &Client)| {
            let pid = client.who.pid;
            self.machine
                .flows_of(id)
                .filter(|(_, kind, _)| *kind == FlowKind::Socket)
                .map(move |(.., ends)| {
                    build!(ConnectionSocket {
                        pid,
                        protocol: ends.protocol.to_owned(),
                        local: ends.local,
                        peer: ends.remote
                    })
                })
        };
        self.users(run).flat_map(of_client).collect()
    }

    pub(super) fn access_points(
        &self,
        sensors: &mut dyn Sensors,
        uid: u32,
    ) -> Vec<AccessPointInfo> {
        let catalogue = self.machine.catalogue();
        let defaults = selection::select(catalogue, &Preferences::new(), uid).unwrap_or_default();
        let order = |id| {
            defaults
                .iter()
                .position(|candidate| candidate.iap == id)
                .map(|index| index as u32 + 1)
        };
        let mut ranks = BTreeMap::new();
        for (iap, rank) in catalogue
            .preferences
            .iter()
            .filter(|it| it.rank != 0)
            .filter_map(|it| Some((it.iap?, it.rank)))
        {
            ranks
                .entry(iap)
                .and_modify(|best: &mut u32| *best = rank.min(*best))
                .or_insert(rank);
        }
        let rank = |id| ranks.get(&id).copied();
        let usable = catalogue.entries().map(|entry| {
            let id = entry.id();
            let (state, error) = match self.machine.runs().find(|run| run.entry.id() == id) {
                Some(run) => (
                    run.state(),
                    self.machine
                        .last_failure(id)
                        .filter(|_| !run.is_up())
                        .cloned(),
                ),
                None => match sensors.availability(&entry.access_point) {
                    Availability::Unavailable(cause) => (LinkState::Unavailable, Some(cause)),
                    Availability::Possible => {
                        (LinkState::Down, self.machine.last_failure(id).cloned())
                    }
                },
            };
            build!(AccessPointInfo {
                id,
                name: entry.name().to_owned(),
                bearer: entry.bearer,
                direction: entry.access_point.direction,
                observed: entry.is_observed(),
                device: entry.device.clone(),
                rank: rank(id),
                order: order(id),
                state,
                error,
            })
        });
        let unusable = catalogue.unusable.iter().map(|it| {
            let (id, name, error) = (it.id, it.name.clone(), Some(it.cause.clone()));
            build!(AccessPointInfo {
                id,
                name,
                rank: rank(id),
                order: order(id),
                state: LinkState::Unavailable,
                error
            })
        });
        let mut all: Vec<_> = usable.chain(unusable).collect();
        all.sort_by_key(|info| (info.order.unwrap_or(u32::MAX), info.id));
        all
    }

    /// The clients that are on the link or waiting for it.
    fn users(&self, run: &Run) -> impl Iterator<Item = (ClientId, &Client)> {
        let iap = run.entry.id();
        self.machine
            .clients()
            .filter(move |(_, client)| client.access_point() == Some(iap))
    }

    fn client_info(&self, id: ClientId, client: &Client) -> ConnectionClient {
        build!(ConnectionClient {
            pid: client.who.pid,
            uid: client.who.uid,
            program: client.who.program.clone(),
            kind: match client.role {
                Role::Explicit if client.is_monitor() => ClientKind::Monitor,
                Role::Explicit => ClientKind::Normal,
                Role::Implicit => ClientKind::Implicit,
                Role::Internal => ClientKind::Service,
            },
            follows_failover: client.preferences().iap.is_none(),
            sockets: self
                .machine
                .flows_of(id)
                .filter(|(_, kind, _)| *kind == FlowKind::Socket)
                .count() as u32,
            counters: client.counters,
        })
    }
}
