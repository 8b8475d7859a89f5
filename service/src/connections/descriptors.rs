//! Sockets that clients have taken as plain descriptors.
//!
//! A copy kept here would hold a socket open after its owner has closed it. So only its cookie is
//! kept. By that the kernel is asked now and then whether it is still open, and is told to abort it
//! when its link is lost.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::machine::Machine;
use super::{ClientId, FlowId, FlowKind, TIMER};
use crate::base::reactor::Reactor;
use crate::devices::net::{LinkId, diag};

/// How many descriptors of each link are remembered.
const REMEMBERED: usize = 16_384;
/// How long a descriptor counts as open without being asked about, since the kernel lists none that
/// has no address yet.
const FIRST_CHECK: Duration = Duration::from_secs(2);
/// The pause between checks doubles up to this, which bounds how long a link outlives its use.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// What the kernel has said of the host's open sockets.
pub struct OpenSockets {
    /// The list is no older than this.
    asked_at: Instant,
    /// `None` if the kernel cannot tell.
    cookies: Option<BTreeSet<u64>>,
}

struct Descriptor {
    client: ClientId,
    cookie: u64,
    first_check: Instant,
    /// As far as is known. One that was not listed may still get an address, and must then be
    /// aborted with the rest.
    open: bool,
}

#[derive(Default)]
pub struct Descriptors {
    by_link: BTreeMap<LinkId, VecDeque<Descriptor>>,
    /// One flow stands for all the open descriptors of a client.
    flows: BTreeMap<ClientId, FlowId>,
    /// The cookies of the sockets that are yet to be aborted.
    to_abort: BTreeSet<u64>,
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
        let first_check = now + FIRST_CHECK;
        let remembered = self.by_link.entry(link).or_default();
        if remembered.len() == REMEMBERED {
            // The oldest that seems closed makes room, or else the oldest of all.
            let closed = remembered.iter().position(|descriptor| !descriptor.open);
            remembered.remove(closed.unwrap_or(0));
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
        self.pause = Duration::ZERO;
        self.next_check = Some(
            self.next_check
                .map_or(first_check, |due| due.min(first_check)),
        );
    }

    /// Starts what is due, off the loop: aborting sockets, and asking which are open. Returns when
    /// to ask next.
    pub fn tend(&mut self, reactor: &Reactor) -> Option<Instant> {
        if !self.to_abort.is_empty() {
            let cookies = std::mem::take(&mut self.to_abort);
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
            reactor.offload(TIMER, move || OpenSockets {
                asked_at: now,
                cookies: diag::open_sockets().ok(),
            });
        }
        self.next_check
    }

    /// Lets go of the links of clients whose descriptors have all been closed.
    pub fn release_closed(&mut self, machine: &mut Machine, open: &OpenSockets) {
        let mut owners = BTreeSet::new();
        for descriptor in self.by_link.values_mut().flatten() {
            let is_listed = match &open.cookies {
                Some(cookies) => cookies.contains(&descriptor.cookie),
                None => !machine.is_closed(descriptor.client),
            };
            descriptor.open = is_listed || descriptor.first_check > open.asked_at;
            if descriptor.open {
                owners.insert(descriptor.client);
            }
        }
        for (client, flow) in std::mem::take(&mut self.flows) {
            if owners.contains(&client) {
                self.flows.insert(client, flow);
            } else {
                machine.remove_flow(flow);
            }
        }
    }

    /// Has the sockets on `link` aborted: those of one client, or all.
    pub fn abort(&mut self, machine: &mut Machine, link: LinkId, client: Option<ClientId>) {
        if let Some(flow) = client.and_then(|client| self.flows.remove(&client)) {
            machine.remove_flow(flow);
        }
        let Some(remembered) = self.by_link.remove(&link) else {
            return;
        };
        // An observed interface goes on working without the service.
        let outlives_us = machine.is_shutting_down()
            && machine.run(link).is_some_and(|run| run.entry.is_observed());
        for descriptor in remembered {
            if client.is_some_and(|client| client != descriptor.client) {
                self.by_link.entry(link).or_default().push_back(descriptor);
            } else if !outlives_us {
                self.to_abort.insert(descriptor.cookie);
            }
        }
    }

    fn is_check_due(&mut self, now: Instant) -> bool {
        if self.flows.is_empty() {
            self.next_check = None;
        }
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

    fn listing(asked_at: Instant, cookies: &[u64]) -> OpenSockets {
        OpenSockets {
            asked_at,
            cookies: Some(cookies.iter().copied().collect()),
        }
    }

    #[test]
    fn a_closed_descriptor_is_noticed_while_others_keep_being_handed_out() {
        let mut descriptors = Descriptors::default();
        let mut machine = Machine::default();
        let start = Instant::now();
        let gone = open(&mut machine);
        let busy = open(&mut machine);
        descriptors.remember(&mut machine, gone, LINK, 1, start);
        descriptors.remember(&mut machine, busy, LINK, 2, start + FIRST_CHECK / 2);
        assert!(descriptors.is_check_due(start + FIRST_CHECK));
        descriptors.remember(&mut machine, busy, LINK, 3, start + FIRST_CHECK);
        descriptors.release_closed(&mut machine, &listing(start + FIRST_CHECK, &[]));
        assert_eq!(
            [gone, busy].map(|client| machine.flows_of(client).count()),
            [0, 1]
        );
    }

    #[test]
    fn an_open_descriptor_is_remembered_however_many_come_and_go_after_it() {
        let mut descriptors = Descriptors::default();
        let mut machine = Machine::default();
        let now = Instant::now();
        let client = open(&mut machine);
        for cookie in 0..REMEMBERED as u64 {
            descriptors.remember(&mut machine, client, LINK, cookie, now);
        }
        descriptors.release_closed(&mut machine, &listing(now + FIRST_CHECK, &[0]));
        descriptors.remember(&mut machine, client, LINK, u64::MAX, now);
        descriptors.abort(&mut machine, LINK, None);
        assert_eq!(descriptors.to_abort.first(), Some(&0));
        assert_eq!(descriptors.to_abort.len(), REMEMBERED);
    }
}
