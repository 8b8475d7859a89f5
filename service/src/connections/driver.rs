//! Feeds the machine with what the bearers and probes report, and carries out what it decides.

use std::collections::BTreeMap;
use std::time::Instant;

use comms_protocol::connection::{Counters, InterfaceEvent, SubConnectionEvent};
use comms_protocol::{build, error};

use super::handle::Handle;
use super::machine::{Output, Sensors};
use super::{ClientId, ConnectionEvent, Connections, TIMER};
use crate::bearers::{AccessPoint, Availability, BearerEvent, Bearers, LinkEvent};

use crate::base::reactor::Reactor;
use crate::devices::database::discard;
use crate::session::Core;

/// The machine's view of the bearers.
pub(super) struct View<'a, 'b>(pub &'a mut Reactor, pub &'a mut Bearers<'b>);

impl Sensors for View<'_, '_> {
    fn availability(&mut self, access_point: &AccessPoint) -> Availability {
        self.1.availability(self.0, access_point)
    }

    fn counters(&mut self, interface_index: u32) -> Option<Counters> {
        self.1.counters(interface_index)
    }
}

impl Connections {
    /// Acts on all that has happened in this turn of the loop. It costs next to nothing when nothing has.
    pub fn settle(&mut self, core: &mut Core, bearers: &mut Bearers<'_>) {
        let now = core.reactor.now();
        let mut acted = false;
        loop {
            self.take_reports(core, bearers, now);
            let in_use = self.machine.clients().next().is_some() || !self.is_quiet();
            if in_use {
                self.refresh(&mut core.reactor, bearers);
            }
            if !(std::mem::take(&mut self.stirred)
                || self.machine.is_unsettled()
                || self.machine.has_output())
            {
                break;
            }
            acted = true;
            while let Some(asker) = self.agents.next_unanswered(now) {
                self.machine.answer(asker, None);
            }
            self.machine
                .settle(now, &mut View(&mut core.reactor, bearers));
            while let Some(output) = self.machine.next_output() {
                // Carrying it out may have given a bearer something to report at once.
                self.stirred = true;
                self.carry_out(core, bearers, output);
            }
        }
        if acted {
            let watches = self.check_watches(core, bearers, now);
            let deadline = [
                self.machine.deadline(),
                self.agents.deadline(),
                self.descriptors.tend(&core.reactor),
                watches,
            ]
            .into_iter()
            .flatten()
            .min();
            core.reactor.reschedule(&mut self.timer, deadline, TIMER);
        }
    }

    /// Begins a clean stop, which is complete when [`has_stopped`](Self::has_stopped).
    pub fn stop(&mut self, core: &mut Core, bearers: &mut Bearers<'_>) {
        self.machine
            .shut_down(core.reactor.now(), &mut View(&mut core.reactor, bearers));
    }

    /// Reads the catalogue again if the database or the host's interfaces have changed.
    pub(super) fn refresh(&mut self, reactor: &mut Reactor, bearers: &mut Bearers<'_>) {
        let mut settings_changed = false;
        self.machine.revise_catalogue(|catalogue| {
            let refreshed = self
                .refresher
                .refresh(catalogue, bearers.devices.database, || {
                    bearers.devices.net.observed(reactor)
                });
            settings_changed = refreshed.settings;
            refreshed.catalogue
        });
        if settings_changed {
            self.machine.forgive(reactor.now());
        }
    }

    fn take_reports(&mut self, core: &mut Core, bearers: &mut Bearers<'_>, now: Instant) {
        while let Some(event) = bearers.next_event(core) {
            let BearerEvent::Link(link, event) = event else {
                self.refresher.interfaces_changed = true;
                continue;
            };
            if event == LinkEvent::Down {
                self.link_sources
                    .remove(&link)
                    .into_iter()
                    .for_each(|snapshot| discard(core, snapshot));
                self.stops
                    .extract_if(.., |(_, stopped)| *stopped == link)
                    .for_each(|(call, _)| core.reply(call, &()));
            }
            self.machine
                .link_event(link, event, now, &mut View(&mut core.reactor, bearers));
        }
        while let Some((link, result)) = self.probes.next_result() {
            self.machine
                .probe_result(link, result, now, &mut View(&mut core.reactor, bearers));
        }
    }

    fn carry_out(&mut self, core: &mut Core, bearers: &mut Bearers<'_>, output: Output) {
        match output {
            Output::StartBearer(link, access_point) => {
                self.link_sources
                    .insert(link, bearers.devices.database.clone());
                bearers.start(core, link, &access_point);
            }
            Output::StopBearer(link) => bearers.stop(core, link),
            Output::AnswerBearer(link, answer) => bearers.answer(core, link, answer),
            Output::Probe {
                id,
                link,
                targets,
                timeout,
            } => self
                .probes
                .start(&mut core.reactor, id, &link, &targets, timeout),
            Output::CancelProbe(link) => self.probes.cancel(&mut core.reactor, link),
            Output::Ask {
                asker,
                on_behalf_of,
                iap,
                question,
            } => {
                let who = self.machine.client(on_behalf_of).map(|client| &client.who);
                if !who.is_some_and(|who| self.agents.ask(core, asker, who, iap, question)) {
                    self.machine.answer(asker, None);
                }
            }
            Output::Withdraw(asker) => self.agents.withdraw(asker),
            Output::Started(client, outcome) => {
                self.tell(client, |handle| handle.started(core, &outcome))
            }
            Output::Progress(client, progress) => {
                self.tell(client, |handle| handle.progressed(core, progress))
            }
            Output::Joined {
                client,
                service,
                sub_connection,
            } => self.tell(client, |handle| {
                handle.now_uses(core, service);
                handle.sub_connections.post(
                    core,
                    build!(SubConnectionEvent {
                        opened: true,
                        sub_connection
                    }),
                );
            }),
            Output::Left {
                client,
                link,
                sub_connection,
            } => {
                self.descriptors
                    .abort(&mut self.machine, link, Some(client));
                self.tell(client, |handle| {
                    handle.fail_watches(
                        core,
                        &error!(
                            Disconnected,
                            "the connection has left the link that was watched"
                        ),
                    );
                    handle
                        .sub_connections
                        .post(core, build!(SubConnectionEvent { sub_connection }));
                });
            }
            Output::Interface(event) => self.announce(core, &event),
            Output::Event(event) => {
                if let ConnectionEvent::LinkDown { link, .. } = event {
                    self.descriptors.abort(&mut self.machine, link, None);
                }
                self.events.push_back(event);
            }
        }
    }

    fn tell(&mut self, client: ClientId, news: impl FnOnce(&mut Handle)) {
        if let Some(key) = self.handle_keys.get(&client) {
            news(&mut self.handles[*key]);
        }
    }

    fn announce(&mut self, core: &mut Core, event: &InterfaceEvent) {
        self.handles
            .iter_mut()
            .for_each(|(_, handle)| handle.interfaces.post(core, event.clone()));
    }

    /// Looks at the byte totals for the watches that are due, and returns when the next is.
    fn check_watches(
        &mut self,
        core: &mut Core,
        bearers: &mut Bearers<'_>,
        now: Instant,
    ) -> Option<Instant> {
        let (mut totals, mut deadlines) = (BTreeMap::new(), Vec::new());
        self.watching.retain(|key| {
            let handle = &mut self.handles[*key];
            if let Some(run) = self
                .machine
                .run_of(handle.client)
                .filter(|_| handle.next_watch().is_some_and(|due| due <= now))
            {
                let read = || run.counters(&mut View(&mut core.reactor, bearers));
                let totals = *totals.entry(run.id).or_insert_with(read);
                handle.check_watches(core, totals, now);
            }
            deadlines.extend(handle.next_watch());
            handle.next_watch().is_some()
        });
        deadlines.into_iter().min()
    }
}
