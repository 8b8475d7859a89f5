//! Opening and listing: the part that starts with a look at the file system, off the loop.
//!
//! Each look-up waits in its user's queue, runs on a thread, and comes back through `looked_up`.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use comms_protocol::Result;
use comms_protocol::serial::PortInfo;

use super::claim::{Claim, Claimant, OfferNews};
use super::name::Name;
use super::names::{self, Located, Numbered};
use super::port::Port;
use super::{Key, Place, Serial};
use crate::base::reactor::Wake;
use crate::session::{Call, Core};

enum Lookup {
    Claim(Claim),
    List(Call),
    /// Its thread is still at work.
    Withdrawn,
}

/// A user, or with none the service.
type Asker = Option<u32>;

/// Each user's look-ups, of which the first is under way. One at a time keeps a user from taking
/// every thread.
#[derive(Default)]
pub(super) struct Lookups(HashMap<Asker, VecDeque<Lookup>>);

impl Lookups {
    pub fn withdraw_claim(&mut self, is_it: impl Fn(&Claimant) -> bool) {
        self.withdraw(|lookup| matches!(lookup, Lookup::Claim(claim) if is_it(&claim.claimant)));
    }

    pub fn withdraw_listing(&mut self, call: Call) {
        self.withdraw(|lookup| matches!(lookup, Lookup::List(listing) if *listing == call));
    }

    fn withdraw(&mut self, picked: impl Fn(&Lookup) -> bool + Copy) {
        for queue in self.0.values_mut() {
            match queue.iter().position(picked) {
                Some(0) => queue[0] = Lookup::Withdrawn,
                Some(place) => {
                    queue.remove(place);
                }
                None => {}
            }
        }
    }
}

enum Found {
    /// The device, and the names of unplugged ports that lead to it too.
    Device(Result<(Box<Located>, Vec<Name>)>),
    Ports(Vec<Numbered>),
}

impl Serial {
    pub(super) fn claim(&mut self, core: &mut Core, claim: Claim) {
        if let Name::Loopback(unit) = &claim.name
            && !matches!(claim.claimant, Claimant::Service { .. })
        {
            let place = Place::Loopback(*unit);
            let index = self
                .shared
                .places
                .get(&place)
                .copied()
                .unwrap_or_else(|| self.add_port(place, None));
            return self.join(core, index, claim, None);
        }
        self.enqueue(
            core,
            claim.claimant.credentials().map(|caller| caller.uid),
            Lookup::Claim(claim),
        );
    }

    pub(super) fn list(&mut self, core: &mut Core, call: Call) -> Result<()> {
        let asker = Some(core.client(call.session)?.credentials.uid);
        core.hold(call, Key::Lookups.token());
        self.enqueue(core, asker, Lookup::List(call));
        Ok(())
    }

    fn enqueue(&mut self, core: &mut Core, asker: Asker, lookup: Lookup) {
        let queue = self.lookups.0.entry(asker).or_default();
        queue.push_back(lookup);
        if queue.len() == 1 {
            self.start_lookup(core, asker);
        }
    }

    fn start_lookup(&mut self, core: &mut Core, asker: Asker) {
        let locator = Arc::clone(&self.shared.locator);
        let token = Key::Lookups.token();
        match self.lookups.0.get(&asker).and_then(VecDeque::front) {
            None => {
                self.lookups.0.remove(&asker);
            }
            Some(Lookup::Claim(claim)) => {
                let name = claim.name.clone();
                let caller = claim.claimant.credentials().cloned();
                let mut awaited: Vec<Name> = self
                    .ports
                    .iter()
                    .flat_map(|(_, port)| port.awaited_names())
                    .cloned()
                    .collect();
                core.reactor.offload(token, move || {
                    let found = locator.locate(&name, caller.as_ref()).map(|located| {
                        awaited.retain(|name| {
                            locator
                                .locate(name, None)
                                .is_ok_and(|other| other.node.key() == located.node.key())
                        });
                        (Box::new(located), awaited)
                    });
                    (asker, Found::Device(found))
                });
            }
            Some(_) => core.reactor.offload(token, move || {
                (
                    asker,
                    Found::Ports(locator.numbered().into_values().collect()),
                )
            }),
        }
    }

    pub(super) fn looked_up(&mut self, core: &mut Core, wake: Wake) {
        let Wake::Posted(posted) = wake else { return };
        let Ok((asker, found)) = posted.downcast::<(Asker, Found)>().map(|posted| *posted) else {
            return;
        };
        let finished = self.lookups.0.get_mut(&asker).and_then(VecDeque::pop_front);
        match (finished, found) {
            (Some(Lookup::List(call)), Found::Ports(ports)) => {
                core.reply(call, &self.listing(ports))
            }
            (Some(Lookup::Claim(claim)), Found::Device(Err(error))) => match &claim.claimant {
                Claimant::Offer { front, .. } if claim.name.may_turn_up(&error) => self
                    .shared
                    .offer_news
                    .push((front.id, OfferNews::Absent(error))),
                claimant => self.shared.refuse(core, claimant, &error),
            },
            (Some(Lookup::Claim(claim)), Found::Device(Ok((located, aliases)))) => {
                if let Claimant::Offer { front, .. } = &claim.claimant {
                    self.leave_stand_in(core, front.id);
                }
                let reopen_name = located.reopen_name.clone();
                let index = self.port_for(*located, &aliases);
                self.join(core, index, claim, reopen_name);
            }
            _ => {}
        }
        self.post_news(core);
        self.start_lookup(core, asker);
    }

    /// The port of a device, which is made if there is none. `aliases` are the names of unplugged
    /// ports that lead to it: their holders keep their claim on the device that has come back.
    fn port_for(&mut self, located: Located, aliases: &[Name]) -> usize {
        let place = Place::Node(located.node.key());
        let known = self.shared.places.get(&place).copied();
        match known.or_else(|| self.port_awaiting(aliases)) {
            Some(index) => {
                self.ports[index].renew(located);
                index
            }
            None => self.add_port(place, Some(located)),
        }
    }

    /// The unplugged port that is expected back under one of `names`.
    fn port_awaiting(&self, names: &[Name]) -> Option<usize> {
        let awaits = |port: &Port| port.awaited_names().any(|name| names.contains(name));
        let (index, _) = self.ports.iter().find(|(_, port)| awaits(port))?;
        Some(index)
    }

    fn add_port(&mut self, place: Place, located: Option<Located>) -> usize {
        let index = self.ports.vacant_key();
        self.shared.places.insert(place, index);
        self.ports.insert(Port::new(index, place, located))
    }

    pub(super) fn join(
        &mut self,
        core: &mut Core,
        index: usize,
        claim: Claim,
        reopen_name: Option<Name>,
    ) {
        self.ports[index].add_holder(core, &mut self.shared, claim, reopen_name);
        self.run(core, index);
    }

    /// The numbered ports, the first loopback pair, and whatever else is in use.
    fn listing(&self, numbered: Vec<Numbered>) -> Vec<PortInfo> {
        let numbered = numbered
            .into_iter()
            .map(|port| (port.key.map(Place::Node), port.info));
        let loopback = (0..2).map(|unit| (Some(Place::Loopback(unit)), names::loopback_info(unit)));
        let mut listed: Vec<_> = numbered.chain(loopback).collect();
        for (_, port) in self.ports.iter().filter(|(_, port)| port.is_in_use()) {
            let place = port.place();
            let info = port.info();
            let is_same = |(at, idle): &&mut (Option<Place>, PortInfo)| {
                let is_this_port = match place {
                    Some(_) => *at == place,
                    None => idle.name == info.name,
                };
                is_this_port && idle.holders.is_empty()
            };
            match listed.iter_mut().find(is_same) {
                Some((_, idle)) => *idle = info,
                None => listed.push((place, info)),
            }
        }
        listed.into_iter().map(|(_, info)| info).collect()
    }
}
