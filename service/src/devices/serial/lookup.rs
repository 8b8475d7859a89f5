//! Opening and listing: the part that starts with a look at the file system, off the loop.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use comms_protocol::Result;
use comms_protocol::serial::{Access, PortInfo, Role};

use super::names::{self, Located, Name, Numbered};
use super::port::{Party, Port};
use super::{Key, Place, Serial};
use crate::base::reactor::Wake;
use crate::session::{Call, Core};

/// A wish to hold a port.
pub(super) struct Claim {
    pub name: Name,
    pub party: Party,
    /// None to open when available.
    pub access: Option<Access>,
    pub role: Role,
}

enum Errand {
    Claim(Claim),
    List(Call),
    /// Its thread is still at work.
    Withdrawn,
}

/// A user, or with none the service.
type Asker = Option<u32>;

/// Each user's errands, of which the first is under way. One at a time keeps a user from taking every thread.
#[derive(Default)]
pub(super) struct Lookups(HashMap<Asker, VecDeque<Errand>>);

impl Lookups {
    pub fn withdraw_claim(&mut self, is_it: impl Fn(&Party) -> bool) {
        self.withdraw(|errand| matches!(errand, Errand::Claim(claim) if is_it(&claim.party)));
    }

    pub fn withdraw_listing(&mut self, call: Call) {
        self.withdraw(|errand| matches!(errand, Errand::List(listing) if *listing == call));
    }

    fn withdraw(&mut self, picked: impl Fn(&Errand) -> bool + Copy) {
        for errands in self.0.values_mut() {
            match errands.iter().position(picked) {
                Some(0) => errands[0] = Errand::Withdrawn,
                Some(place) => drop(errands.remove(place)),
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
        if let (Name::Loopback(unit), Party::Client { .. }) = (&claim.name, &claim.party) {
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
            claim.party.credentials().map(|caller| caller.uid),
            Errand::Claim(claim),
        );
    }

    pub(super) fn list(&mut self, core: &mut Core, call: Call) -> Result<()> {
        let asker = Some(core.client(call.session)?.credentials.uid);
        core.hold(call, Key::Lookups.token());
        self.enqueue(core, asker, Errand::List(call));
        Ok(())
    }

    fn enqueue(&mut self, core: &mut Core, asker: Asker, errand: Errand) {
        let errands = self.lookups.0.entry(asker).or_default();
        errands.push_back(errand);
        if errands.len() == 1 {
            self.start_errand(core, asker);
        }
    }

    fn start_errand(&mut self, core: &mut Core, asker: Asker) {
        let (names, token) = (Arc::clone(&self.shared.names), Key::Lookups.token());
        match self.lookups.0.get(&asker).and_then(VecDeque::front) {
            None => drop(self.lookups.0.remove(&asker)),
            Some(Errand::Claim(claim)) => {
                let (name, caller) = (claim.name.clone(), claim.party.credentials().cloned());
                let mut awaited: Vec<Name> = self
                    .ports
                    .iter()
                    .flat_map(|(_, port)| port.awaited_names())
                    .cloned()
                    .collect();
                core.reactor.offload(token, move || {
                    let found = names.locate(&name, caller.as_ref()).map(|located| {
                        awaited.retain(|name| {
                            names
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
                    Found::Ports(names.numbered().into_values().collect()),
                )
            }),
        }
    }

    pub(super) fn looked_up(&mut self, core: &mut Core, wake: Wake) {
        let Wake::Posted(posted) = wake else { return };
        let Ok((asker, found)) = posted.downcast::<(Asker, Found)>().map(|posted| *posted) else {
            return;
        };
        match (
            self.lookups.0.get_mut(&asker).and_then(VecDeque::pop_front),
            found,
        ) {
            (Some(Errand::List(call)), Found::Ports(ports)) => {
                core.reply(call, &self.listing(ports))
            }
            (Some(Errand::Claim(claim)), Found::Device(Err(error))) => {
                claim.party.refuse(core, &mut self.shared, &error)
            }
            (Some(Errand::Claim(claim)), Found::Device(Ok((located, aliases)))) => {
                let (place, way_back) = (Place::Node(located.node.key()), located.way_back.clone());
                // The holders of a port that was unplugged keep their claim on the device that has come back.
                let awaiting = || {
                    self.ports
                        .iter()
                        .find(|(_, port)| port.awaited_names().any(|name| aliases.contains(name)))
                };
                let known = self
                    .shared
                    .places
                    .get(&place)
                    .copied()
                    .or_else(|| awaiting().map(|(index, _)| index));
                let index = match known {
                    Some(index) => {
                        self.ports[index].renew(*located);
                        index
                    }
                    None => self.add_port(place, Some(*located)),
                };
                self.join(core, index, claim, way_back);
            }
            _ => {}
        }
        self.start_errand(core, asker);
    }

    fn add_port(&mut self, place: Place, located: Option<Located>) -> usize {
        let index = self.ports.vacant_key();
        self.shared.places.insert(place, index);
        self.ports.insert(Port::new(index, place, located))
    }

    fn join(&mut self, core: &mut Core, index: usize, claim: Claim, way_back: Option<Name>) {
        self.ports[index].add_holder(core, &mut self.shared, claim, way_back);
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
            let (place, info) = (port.place(), port.info());
            let is_same = |(at, idle): &&mut (Option<Place>, PortInfo)| {
                idle.holders.is_empty()
                    && if place.is_some() {
                        *at == place
                    } else {
                        idle.name == info.name
                    }
            };
            match listed.iter_mut().find(is_same) {
                Some(entry) => entry.1 = info,
                None => listed.push((place, info)),
            }
        }
        listed.into_iter().map(|(_, info)| info).collect()
    }
}
