//! Feeds the machine with what the bearers and probes report, and carries out what it decides.
//!
//! The root server calls [`Connections::settle`] once in every turn of the loop.

use std::collections::BTreeMap;
use std::time::Instant;

use comms_protocol::connection::{Counters, SubConnectionEvent};
use comms_protocol::{build, error};

use super::handle::Handle;
use super::machine::{Output, Sensors, TcpUsage};
use super::probe::RoundResult;
use super::{ClientId, ConnectionEvent, Connections, TIMER};
use crate::base::reactor::Reactor;
use crate::bearers::{AccessPoint, Availability, BearerEvent, Bearers, LinkEvent};
use crate::devices::database::discard;
use crate::devices::net::{LinkId, tcp_survey};
use crate::session::Core;

/// What the machine sees of the bearers.
pub(super) struct BearerSensors<'a, 'b> {
    reactor: &'a mut Reactor,
    bearers: &'a mut Bearers<'b>,
}

pub(super) fn sensors<'a, 'b>(
    core: &'a mut Core,
    bearers: &'a mut Bearers<'b>,
) -> BearerSensors<'a, 'b> {
    BearerSensors {
        reactor: &mut core.reactor,
        bearers,
    }
}

impl Sensors for BearerSensors<'_, '_> {
    fn availability(&mut self, access_point: &AccessPoint) -> Availability {
        self.bearers.availability(self.reactor, access_point)
    }

    fn counters(&mut self, interface_index: u32) -> Option<Counters> {
        self.bearers.counters(interface_index)
    }
}

/// The outcome of an [`Output::Survey`], which is made off the loop.
pub(super) struct Survey {
    pub link: LinkId,
    pub usage: TcpUsage,
}

impl Connections {
    /// Acts on all that has happened in this turn. It costs next to nothing when nothing has.
    pub fn settle(&mut self, core: &mut Core, bearers: &mut Bearers<'_>) {
        let now = core.reactor.now();
        let mut has_acted = false;
        loop {
            self.take_reports(core, bearers, now);
            if self.needs_catalogue(bearers) {
                self.refresh(&mut core.reactor, bearers);
            }
            self.restart_changed_links(core, bearers);
            let is_due = std::mem::take(&mut self.needs_settling);
            if !is_due && !self.machine.is_unsettled() && !self.machine.has_output() {
                break;
            }
            has_acted = true;
            while let Some(asker) = self.agents.next_unanswered(now) {
                self.machine.answer(asker, None);
            }
            self.machine.settle(now, &mut sensors(core, bearers));
            while let Some(output) = self.machine.next_output() {
                // Carrying it out may have given a bearer something to report at once.
                self.needs_settling = true;
                self.carry_out(core, bearers, output);
            }
        }
        if has_acted {
            let deadlines = [
                self.check_volumes(core, bearers, now),
                self.machine.deadline(),
                self.agents.deadline(),
                self.descriptors.tend(&core.reactor),
            ];
            let deadline = deadlines.into_iter().flatten().min();
            core.reactor.reschedule(&mut self.timer, deadline, TIMER);
        }
    }

    /// Begins a clean stop, which is complete when [`has_stopped`](Self::has_stopped).
    pub fn stop(&mut self, core: &mut Core, bearers: &mut Bearers<'_>) {
        let now = core.reactor.now();
        self.machine.shut_down(now, &mut sensors(core, bearers));
    }

    /// A service with nothing to connect neither loads the catalogue nor watches the interfaces.
    fn needs_catalogue(&mut self, bearers: &Bearers<'_>) -> bool {
        let is_in_use = self.machine.clients().next().is_some() || self.has_links();
        if is_in_use || self.machine.is_adopting() {
            return true;
        }
        // The catalogue may still list one that has since been removed.
        self.machine.has_standing_links_enabled()
            && (self.refresher.has_standing_links(bearers.devices.database)
                || !self.machine.catalogue().standing.is_empty())
    }

    /// Reads the catalogue again if the database or the host's interfaces have changed.
    pub(super) fn refresh(&mut self, reactor: &mut Reactor, bearers: &mut Bearers<'_>) {
        let devices = &mut bearers.devices;
        let mut settings_changed = false;
        self.machine.revise_catalogue(|catalogue| {
            let list_interfaces = || devices.net.observed(reactor);
            let refreshed = self
                .refresher
                .refresh(catalogue, devices.database, list_interfaces);
            settings_changed = refreshed.settings;
            refreshed.catalogue
        });
        if settings_changed {
            self.machine.end_back_offs(reactor.now());
        }
    }

    fn restart_changed_links(&mut self, core: &mut Core, bearers: &mut Bearers<'_>) {
        let now = core.reactor.now();
        while let Some(link) = self.restart_if_changed.pop_first() {
            if let Some(run) = self.machine.run(link)
                && !self
                    .pending_changes(run, bearers.devices.database)
                    .is_empty()
            {
                self.machine
                    .restart_link(link, now, &mut sensors(core, bearers));
            }
        }
    }

    fn take_reports(&mut self, core: &mut Core, bearers: &mut Bearers<'_>, now: Instant) {
        while let Some(event) = bearers.next_event(core) {
            match event {
                BearerEvent::AvailabilityChanged => self.refresher.interfaces_changed = true,
                BearerEvent::Link(link, event) => {
                    if event == LinkEvent::Down {
                        self.link_is_down(core, link);
                    }
                    self.machine
                        .link_event(link, event, now, &mut sensors(core, bearers));
                }
            }
        }
        while let Some(RoundResult {
            link,
            round,
            result,
        }) = self.probes.next_result()
        {
            self.machine
                .probe_result(link, round, result, now, &mut sensors(core, bearers));
        }
    }

    fn link_is_down(&mut self, core: &mut Core, link: LinkId) {
        if let Some(database) = self.started_from.remove(&link) {
            discard(core, database);
        }
        for (call, _) in self.stops.extract_if(.., |(_, stopped)| *stopped == link) {
            core.reply(call, &());
        }
    }

    fn carry_out(&mut self, core: &mut Core, bearers: &mut Bearers<'_>, output: Output) {
        match output {
            Output::StartBearer(link, access_point) => {
                self.started_from
                    .insert(link, bearers.devices.database.clone());
                bearers.start(core, link, &access_point);
            }
            Output::StopBearer(link) => bearers.stop(core, link),
            Output::AnswerBearer(link, answer) => bearers.answer(core, link, answer),
            Output::RecheckBearer(link) => bearers.recheck(core, link),
            Output::Probe {
                id,
                round,
                link,
                targets,
                lifetime,
            } => {
                self.probes
                    .start(&mut core.reactor, id, round, &link, &targets, lifetime);
            }
            Output::CancelProbes(link) => self.probes.cancel(&mut core.reactor, link),
            Output::Survey(link) => self.start_survey(&core.reactor, link),
            Output::Ask {
                asker,
                on_behalf_of,
                iap,
                question,
            } => {
                let is_asked = match self.machine.client(on_behalf_of) {
                    Some(client) => self.agents.ask(core, asker, &client.who, iap, question),
                    None => false,
                };
                if !is_asked {
                    self.machine.answer(asker, None);
                }
            }
            Output::Withdraw(asker) => self.agents.withdraw(asker),
            Output::Started(client, outcome) => {
                if let Some(handle) = self.handle_of(client) {
                    handle.started(core, &outcome);
                }
            }
            Output::Progress(client, progress) => {
                if let Some(handle) = self.handle_of(client) {
                    handle.progressed(core, progress);
                }
            }
            Output::Joined {
                client,
                service,
                sub_connection,
            } => {
                if let Some(handle) = self.handle_of(client) {
                    handle.now_uses(core, service);
                    let opened = build!(SubConnectionEvent {
                        opened: true,
                        sub_connection
                    });
                    handle.sub_connections.post(core, opened);
                }
            }
            Output::Left {
                client,
                link,
                sub_connection,
            } => {
                self.descriptors
                    .abort(&mut self.machine, link, Some(client));
                if let Some(handle) = self.handle_of(client) {
                    let cause = error!(
                        Disconnected,
                        "the connection has left the link that was watched"
                    );
                    handle.fail_volume_waits(core, &cause);
                    let closed = build!(SubConnectionEvent { sub_connection });
                    handle.sub_connections.post(core, closed);
                }
            }
            Output::Interface(event) => {
                for (_, handle) in &mut self.handles {
                    handle.interfaces.post(core, event.clone());
                }
            }
            Output::Event(event) => {
                if let ConnectionEvent::LinkDown { link, .. } = event {
                    self.descriptors.abort(&mut self.machine, link, None);
                }
                self.events.push_back(event);
            }
        }
    }

    fn start_survey(&self, reactor: &Reactor, id: LinkId) {
        let Some(run) = self.machine.run(id) else {
            return;
        };
        let link = run.link().cloned().unwrap_or_default();
        let probe = run.entry.probe.clone();
        reactor.offload(TIMER, move || {
            // A kernel without CONFIG_INET_DIAG is taken to have no connections.
            let connections = tcp_survey::connections().unwrap_or_else(|cause| {
                log::debug!("cannot list the host's TCP connections: {cause}");
                Vec::new()
            });
            Survey {
                link: id,
                usage: TcpUsage::of(&link, probe.as_ref(), &connections),
            }
        });
    }

    /// The client's Connection object, if it has one.
    fn handle_of(&mut self, client: ClientId) -> Option<&mut Handle> {
        let key = *self.handle_keys.get(&client)?;
        Some(&mut self.handles[key])
    }

    /// Looks at the byte totals for the waits that are due, and returns when the next is.
    fn check_volumes(
        &mut self,
        core: &mut Core,
        bearers: &mut Bearers<'_>,
        now: Instant,
    ) -> Option<Instant> {
        // Each link's totals are read once, however many wait for them.
        let mut totals = BTreeMap::new();
        let mut deadlines = Vec::new();
        for key in std::mem::take(&mut self.awaiting_volume) {
            let handle = &mut self.handles[key];
            if handle.next_volume_check().is_some_and(|due| due <= now)
                && let Some(run) = self.machine.run_of(handle.client)
            {
                let read = || run.counters(&mut sensors(core, bearers));
                let totals = *totals.entry(run.id).or_insert_with(read);
                handle.check_volume_waits(core, totals, now);
            }
            if let Some(due) = handle.next_volume_check() {
                deadlines.push(due);
                self.awaiting_volume.insert(key);
            }
        }
        deadlines.into_iter().min()
    }
}
