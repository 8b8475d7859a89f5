//! What clients are told of links, their users and access points.

use std::collections::BTreeMap;
use std::time::Instant;

use comms_protocol::connection::{
    AccessPointInfo, ClientKind, ConnectionClient, ConnectionInfo, ConnectionSocket, Detail,
    KeepMode, LinkState, Preferences,
};
use comms_protocol::{Result, build, sort};
use commsdat::Database;
use commsdat::iap::fields::Keep;

use super::catalogue::{Catalogue, Entry};
use super::driver::sensors;
use super::machine::{Client, Ends, Role, Run};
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
        let clients = self
            .users(run)
            .filter(|(_, client)| caller.privileged || client.who.uid == caller.credentials.uid)
            .map(|(id, client)| self.client_info(id, client))
            .collect();
        let details = bearers
            .details(run.id)
            .into_iter()
            .map(|(name, value)| build!(Detail { name, value }))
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
            details,
            counters: run.counters(&mut sensors(core, bearers)),
            client_count: self.users(run).count() as u32,
            clients,
            ntp_servers: link.ntp_servers,
            unproven: run.is_unproven(),
            loss_percent: run.loss_percent(),
        }))
    }

    pub(super) fn sockets(&self, run: &Run) -> Vec<ConnectionSocket> {
        let mut sockets = Vec::new();
        for (id, client) in self.users(run) {
            for ends in self.sockets_of(id) {
                sockets.push(build!(ConnectionSocket {
                    pid: client.who.pid,
                    protocol: ends.protocol.to_owned(),
                    local: ends.local,
                    peer: ends.remote
                }));
            }
        }
        sockets
    }

    /// Every access point, in the order in which a default start by `uid` would try them.
    pub(super) fn access_points(
        &self,
        core: &mut Core,
        bearers: &mut Bearers<'_>,
        uid: u32,
    ) -> Vec<AccessPointInfo> {
        let catalogue = self.machine.catalogue();
        let mut all = Vec::new();
        for entry in catalogue.entries() {
            all.push(self.access_point(core, bearers, entry));
        }
        for unusable in &catalogue.unusable {
            all.push(build!(AccessPointInfo {
                id: unusable.id,
                name: unusable.name.clone(),
                state: LinkState::Unavailable,
                error: Some(unusable.cause.clone()),
            }));
        }
        let ranks = best_ranks(catalogue);
        let tried = selection::select(catalogue, &Preferences::new(), uid).unwrap_or_default();
        for info in &mut all {
            let position = tried.iter().position(|candidate| candidate.iap == info.id);
            info.order = position.map(|position| position as u32 + 1);
            info.rank = ranks.get(&info.id).copied();
            info.wanted = self.machine.is_wanted(info.id);
        }
        sort::by_key(&mut all, |info| (info.order.unwrap_or(u32::MAX), info.id));
        all
    }

    fn access_point(
        &self,
        core: &mut Core,
        bearers: &mut Bearers<'_>,
        entry: &Entry,
    ) -> AccessPointInfo {
        let id = entry.id();
        let now = core.reactor.now();
        let age = |at: Instant| now.saturating_duration_since(at);
        let mut info = build!(AccessPointInfo {
            id,
            name: entry.name().to_owned(),
            bearer: entry.bearer,
            direction: entry.access_point.direction,
            observed: entry.is_observed(),
            device: entry.device.clone(),
            error: self.machine.lasting_failure(id).cloned(),
            keep: Some(match entry.keep {
                Keep::OnDemand => KeepMode::OnDemand,
                Keep::Standby => KeepMode::Standby,
                Keep::Always => KeepMode::Always,
            }),
            check_every: entry.check_every,
            checked_ago: self.machine.checked_at(id).map(age),
            has_default_route: entry.has_hosts_default_route,
        });
        let Some(run) = self.machine.run_at(id) else {
            let availability = bearers.availability(&mut core.reactor, &entry.access_point);
            if let Availability::Unavailable(cause) = availability {
                info.state = LinkState::Unavailable;
                info.error = Some(cause);
            }
            return info;
        };
        info.state = run.state();
        info.device = run.device.clone();
        info.unproven = run.is_unproven();
        info.lossy = run.is_up() && run.is_lossy();
        info.has_default_route = run.has_default_route();
        info.carries_system = self
            .users(run)
            .any(|(_, client)| client.role == Role::Internal && client.is_on_link());
        info.pending = self.pending_changes(run, bearers.devices.database);
        if run.is_up() {
            info.error = None;
        } else if run.state() == LinkState::Starting && run.delay.is_some() {
            info.error = run.delay.clone();
        }
        info
    }

    /// What has changed in the link's records since it was started, and waits for its next start.
    pub(super) fn pending_changes(&self, run: &Run, database: &Database) -> Vec<String> {
        match self.started_from.get(&run.id) {
            Some(old) if !run.entry.is_observed() => {
                commsdat::iap::pending_changes(old, database, run.entry.id())
            }
            _ => Vec::new(),
        }
    }

    /// The name of an access point whose link runs on settings that have since been changed.
    pub fn link_with_pending_changes(&self, database: &Database) -> Option<&str> {
        let mut runs = self.machine.runs();
        let run = runs.find(|run| !self.pending_changes(run, database).is_empty())?;
        Some(run.entry.name())
    }

    /// The clients that are on the link or waiting for it.
    fn users(&self, run: &Run) -> impl Iterator<Item = (ClientId, &Client)> {
        let iap = run.entry.id();
        self.machine
            .clients()
            .filter(move |(_, client)| client.access_point() == Some(iap))
    }

    fn sockets_of(&self, client: ClientId) -> impl Iterator<Item = Ends> {
        self.machine
            .flows_of(client)
            .filter(|(_, kind, _)| *kind == FlowKind::Socket)
            .map(|(_, _, ends)| ends)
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
            sockets: self.sockets_of(id).count() as u32,
            counters: client.counters,
        })
    }
}

/// The best rank that any connection preference gives each access point.
fn best_ranks(catalogue: &Catalogue) -> BTreeMap<u32, u32> {
    let mut ranks = BTreeMap::new();
    for preference in &catalogue.preferences {
        if let Some(iap) = preference.iap
            && preference.rank != 0
        {
            let best = ranks.entry(iap).or_insert(preference.rank);
            *best = preference.rank.min(*best);
        }
    }
    ranks
}
