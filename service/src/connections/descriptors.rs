//! Sockets that clients have taken as plain descriptors.
//!
//! A copy kept here would hold a socket open after its owner has closed it. So only its cookie is kept: by that the
//! kernel is asked now and then whether it is still open, and is told to abort it when its link is lost.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::machine::Machine;
use super::{ClientId, FlowId, FlowKind, TIMER};
use crate::base::reactor::Reactor;
use crate::devices::net::{LinkId, diag};

/// How many descriptors of each link are remembered.
const REMEMBERED: usize = 16_384;
/// How long a descriptor counts as open without being asked about. The kernel lists none that has no address yet.
const FIRST_CHECK: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// The cookies of the host's open sockets, if the kernel can tell, as they were at this time or later.
pub struct Census(Instant, Option<BTreeSet<u64>>);

struct Descriptor {
    client: ClientId,
    cookie: u64,
    first_check: Instant,
    /// As far as is known. One that was not listed may still get an address, and must then be aborted with the rest.
    open: bool,
}

#[derive(Default)]
pub struct Descriptors {
    by_link: BTreeMap<LinkId, VecDeque<Descriptor>>,
    /// One flow stands for all the open descriptors of a client.
    flows: BTreeMap<ClientId, FlowId>,
    /// The cookies of the sockets that are yet to be aborted.
    doomed: BTreeSet<u64>,
    pause: Duration,
    next_check: Option<Instant>,
}

impl Descriptors {
    pub fn remember(
        &mut self,
        machine: &mut Machine,
        client: ClientId,
        link: LinkId,
        cookie: u64,
        now: Instant,
    ) {
        let (remembered, first_check) = (self.by_link.entry(link).or_default(), now + FIRST_CHECK);
        if remembered.len() == REMEMBERED {
            remembered.remove(
                remembered
                    .iter()
                    .position(|descriptor| !descriptor.open)
                    .unwrap_or(0),
            );
        }
        remembered.push_back(Descriptor {
            client,
            cookie,
            first_check,
            open: true,
        });
        self.flows
            .entry(client)
            .or_insert_with(|| machine.add_flow(client, FlowKind::Opaque));
        (self.pause, self.next_check) = (
            Duration::ZERO,
            self.next_check.into_iter().chain([first_check]).min(),
        );
    }

    /// Starts what is due, off the loop: aborting sockets, and asking which are open. Returns when that next is.
    pub fn tend(&mut self, reactor: &Reactor) -> Option<Instant> {
        if !self.doomed.is_empty() {
            let cookies = std::mem::take(&mut self.doomed);
            reactor.offload(TIMER, move || {
                if let Err(cause) = diag::destroy(&cookies) {
                    log::warn!(
                        "cannot abort the sockets that clients hold as descriptors: {cause}"
                    );
                }
            });
        }
        let now = reactor.now();
        if self.is_check_due(now) {
            reactor.offload(TIMER, move || Census(now, diag::open_sockets().ok()));
        }
        self.next_check
    }

    /// Lets go of the links of clients whose descriptors have all been closed.
    pub fn take_census(&mut self, machine: &mut Machine, Census(taken, open): &Census) {
        let mut owners = BTreeSet::new();
        for descriptor in self.by_link.values_mut().flatten() {
            let Descriptor {
                client,
                cookie,
                first_check,
                ..
            } = *descriptor;
            let listed = open
                .as_ref()
                .map_or_else(|| !machine.is_closed(client), |open| open.contains(&cookie));
            descriptor.open = listed || first_check > *taken;
            owners.extend(descriptor.open.then_some(client));
        }
        let (kept, unused) = std::mem::take(&mut self.flows)
            .into_iter()
            .partition(|(client, _)| owners.contains(client));
        self.flows = kept;
        unused
            .into_values()
            .for_each(|flow| machine.remove_flow(flow));
    }

    /// Has the sockets on `link` aborted: those of one client, or all.
    pub fn abort(&mut self, machine: &mut Machine, link: LinkId, client: Option<ClientId>) {
        client
            .and_then(|client| self.flows.remove(&client))
            .into_iter()
            .for_each(|flow| machine.remove_flow(flow));
        let Some(mut remembered) = self.by_link.remove(&link) else {
            return;
        };
        // An observed interface goes on working without the service.
        let outlives_us = machine.is_shutting_down()
            && machine.run(link).is_some_and(|run| run.entry.is_observed());
        remembered.retain(|descriptor| {
            let doomed = client.is_none_or(|client| client == descriptor.client);
            self.doomed
                .extend((doomed && !outlives_us).then_some(descriptor.cookie));
            !doomed
        });
        if !remembered.is_empty() {
            self.by_link.insert(link, remembered);
        }
    }

    fn is_check_due(&mut self, now: Instant) -> bool {
        self.next_check = self.next_check.filter(|_| !self.flows.is_empty());
        let due = self.next_check.is_some_and(|due| due <= now);
        if due {
            self.pause = (self.pause * 2).clamp(FIRST_CHECK, LONGEST_PAUSE);
            self.next_check = Some(now + self.pause);
        }
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::connections::machine::{Identity, Role};

    const LINK: LinkId = LinkId(1);

    fn open(machine: &mut Machine) -> ClientId {
        machine.open_client(Identity::default(), Role::Explicit)
    }

    #[test]
    fn a_closed_descriptor_is_noticed_while_others_keep_being_handed_out() {
        let (mut descriptors, mut machine, start) =
            (Descriptors::default(), Machine::default(), Instant::now());
        let (gone, busy) = (open(&mut machine), open(&mut machine));
        descriptors.remember(&mut machine, gone, LINK, 1, start);
        descriptors.remember(&mut machine, busy, LINK, 2, start + FIRST_CHECK / 2);
        assert!(descriptors.is_check_due(start + FIRST_CHECK));
        descriptors.remember(&mut machine, busy, LINK, 3, start + FIRST_CHECK);
        descriptors.take_census(
            &mut machine,
            &Census(start + FIRST_CHECK, Some(BTreeSet::new())),
        );
        assert_eq!(
            [gone, busy].map(|client| machine.flows_of(client).count()),
            [0, 1]
        );
    }

    #[test]
    fn an_open_descriptor_is_remembered_however_many_come_and_go_after_it() {
        let (mut descriptors, mut machine, now) =
            (Descriptors::default(), Machine::default(), Instant::now());
        let client = open(&mut machine);
        (0..REMEMBERED as u64)
            .for_each(|cookie| descriptors.remember(&mut machine, client, LINK, cookie, now));
        descriptors.take_census(&mut machine, &Census(now + FIRST_CHECK, Some([0].into())));
        descriptors.remember(&mut machine, client, LINK, u64::MAX, now);
        descriptors.abort(&mut machine, LINK, None);
        assert_eq!(
            (descriptors.doomed.first(), descriptors.doomed.len()),
            (Some(&0), REMEMBERED)
        );
    }
}
