//! A port's holders: joining, being pre-empted, and leaving.

use std::rc::Rc;
use std::time::Instant;

use comms_protocol::serial::{self, Access, Config};
use comms_protocol::{Credentials, Error, Result, build, error};

use super::Port;
use super::input::Read;
use super::notify::Watches;
use super::relay::Relay;
use crate::devices::serial::access::Refusal;
use crate::devices::serial::inbox::Inbox;
use crate::devices::serial::lookup::Claim;
use crate::devices::serial::names::Name;
use crate::devices::serial::{Event, Key, Lease, Shared};
use crate::session::{Call, Client, Core};

const MAX_HOLDERS: usize = 256;
/// Receive buffers are the service's own memory, so a user who is not privileged has only so many.
const MAX_PER_USER: u64 = 128;

/// Who holds a port or wants to.
pub(in crate::devices::serial) enum Party {
    /// `opening` is the call that waits for the handle.
    Client {
        client: Rc<Client>,
        opening: Option<Call>,
    },
    /// `config` is what to apply before lending, until that has begun.
    Service {
        lease: Lease,
        label: String,
        config: Option<Config>,
    },
}

impl Party {
    pub fn opening(&self) -> Option<Call> {
        if let Self::Client { opening, .. } = self {
            *opening
        } else {
            None
        }
    }

    pub fn credentials(&self) -> Option<&Credentials> {
        if let Self::Client { client, .. } = self {
            Some(&client.credentials)
        } else {
            None
        }
    }

    /// The user whose limit it counts against.
    fn limited_user(&self) -> Option<u32> {
        let Self::Client { client, .. } = self else {
            return None;
        };
        (!client.privileged).then_some(client.credentials.uid)
    }

    /// Whether it has yet to hear how its claim went.
    pub fn is_new(&self) -> bool {
        !matches!(
            self,
            Self::Client { opening: None, .. } | Self::Service { config: None, .. }
        )
    }

    pub fn refuse(&self, core: &mut Core, shared: &mut Shared, error: &Error) {
        match self {
            Self::Client { opening, .. } => opening.iter().for_each(|&call| core.fail(call, error)),
            Self::Service { lease, .. } => shared.events.push_back(Event::Lent {
                lease: *lease,
                result: Err(error.clone()),
            }),
        }
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Client { client, .. } => client.to_string(),
            Self::Service { label, .. } => label.clone(),
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Standing {
    Holding,
    Waiting,
    /// The handle is still open, and answers with this.
    Lost(Error),
}

pub(super) struct Holder {
    pub id: usize,
    pub party: Party,
    pub standing: Standing,
    pub way_back: Option<Name>,
    pub inbox: Inbox,
    pub read: Option<Read>,
    /// Since when its full inbox has kept data from a holder that has room.
    pub in_the_way_since: Option<Instant>,
    /// The others no longer wait for it.
    pub lagging: bool,
    /// The port's count of bytes sent, just after the device took this holder's last.
    pub sent_until: u64,
    pub watches: Watches,
    pub relay: Option<Box<Relay>>,
}

impl Port {
    pub(super) fn holder(&mut self, id: usize) -> &mut Holder {
        self.holders
            .iter_mut()
            .find(|holder| holder.id == id)
            .expect("a seat's port has its holder")
    }

    pub fn find_holder(&self, is_it: impl Fn(&Party) -> bool) -> Option<usize> {
        self.holders
            .iter()
            .find(|holder| is_it(&holder.party))
            .map(|holder| holder.id)
    }

    pub fn add_holder(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        claim: Claim,
        way_back: Option<Name>,
    ) {
        let id = shared.seats.vacant_key();
        let loser = match self.arbitrate(shared, id, &claim) {
            Ok(loser) => loser,
            Err(error) => return claim.party.refuse(core, shared, &error),
        };
        shared.seats.insert(self.index);
        if let Some(user) = claim.party.limited_user() {
            shared.seats_taken.add(user, 1);
        }
        let winner = claim.party.describe();
        log::debug!("{}: claimed by {winner}", self.info.name);
        self.holders.push(Holder {
            id,
            party: claim.party,
            standing: if self.arbiter.waiter() == Some(id) {
                Standing::Waiting
            } else {
                Standing::Holding
            },
            way_back,
            inbox: Inbox::new(),
            read: None,
            in_the_way_since: None,
            lagging: false,
            sent_until: 0,
            watches: Watches::default(),
            relay: None,
        });
        if let Some(loser) = loser {
            self.evict(
                core,
                shared,
                loser,
                error!(Cancel, "{} was taken over by {winner}", self.info.name),
            );
        }
        self.look_again_now(core);
    }

    /// Asks the arbiter, and puts a refusal into words that name who is in the way.
    fn arbitrate(&mut self, shared: &Shared, id: usize, claim: &Claim) -> Result<Option<usize>> {
        if let Some(user) = claim
            .party
            .limited_user()
            .filter(|&user| shared.seats_taken.of(user) == MAX_PER_USER)
        {
            return Err(error!(
                Overflow,
                "user {user} already has the limit of {MAX_PER_USER} open ports"
            ));
        }
        if self.arbiter.holders().len() >= MAX_HOLDERS {
            return Err(error!(
                Overflow,
                "{} already has its limit of {MAX_HOLDERS} holders", self.info.name
            ));
        }
        let outcome = match claim.access {
            Some(access) => self.arbiter.open(id, access, claim.role),
            None => self
                .arbiter
                .open_when_available(id, claim.role)
                .map(|()| None),
        };
        outcome.map_err(|refusal| self.explain(refusal))
    }

    pub(super) fn explain(&self, refusal: Refusal) -> Error {
        let those = |standing: Standing| {
            let holders = self
                .holders
                .iter()
                .filter(|holder| holder.standing == standing);
            holders
                .map(|holder| holder.party.describe())
                .take(4)
                .collect::<Vec<_>>()
                .join(" and ")
        };
        let (name, holders) = (&self.info.name, those(Standing::Holding));
        let (access, role) = (
            self.arbiter.access().name().to_lowercase(),
            self.arbiter.role().name().to_uppercase(),
        );
        match refusal {
            Refusal::Held => error!(Locked, "{name} is held with {access} access by {holders}"),
            Refusal::OtherRole => error!(Locked, "{name} is held in the {role} role by {holders}"),
            Refusal::WaiterPresent => {
                error!(
                    AccessDenied,
                    "{} is already waiting for {name}",
                    those(Standing::Waiting)
                )
            }
            Refusal::NotAnUpgrade => {
                error!(
                    NotSupported,
                    "access can only change from preemptable to shared or exclusive"
                )
            }
        }
    }

    /// Gives their handles to the clients that need wait no longer for one.
    pub(super) fn welcome(&mut self, core: &mut Core, shared: &mut Shared) {
        let is_open = self.device().is_some();
        let is_due = |holder: &&mut Holder| {
            holder.party.opening().is_some() && (is_open || holder.standing == Standing::Waiting)
        };
        while let Some(holder) = self.holders.iter_mut().find(is_due) {
            let (id, Party::Client { opening, .. }) = (holder.id, &mut holder.party) else {
                return;
            };
            let Some(call) = opening.take() else { return };
            let handle = core.open_handle(call.session, Key::Holder(id).token());
            if handle.is_err() {
                self.remove_holder(core, shared, id);
                self.schedule(core);
            }
            core.answer(call, handle);
        }
    }

    /// Takes the port from a holder. One that has no handle yet is forgotten.
    pub(super) fn evict(&mut self, core: &mut Core, shared: &mut Shared, id: usize, error: Error) {
        let party = &self.holder(id).party;
        if party.is_new() {
            party.refuse(core, shared, &error);
            return self.remove_holder(core, shared, id);
        }
        self.dismiss(core, id, error);
    }

    /// Ends all that a holder has pending, and its claim.
    pub(super) fn dismiss(&mut self, core: &mut Core, id: usize, error: Error) {
        self.end_relay(core, id, Err(error.clone()));
        self.fail_writes(core, &error, |write| write.holder == id);
        self.controls
            .fail(core, &error, |request| request.holder == Some(id));
        self.output.release(id);
        let holder = self.holder(id);
        holder
            .read
            .take()
            .into_iter()
            .for_each(|read| core.fail(read.call, &error));
        holder.watches.fail(core, &error);
        holder.inbox.clear();
        holder.standing = Standing::Lost(error);
        if let Some(heir) = self.arbiter.close(id) {
            self.holder(heir).standing = Standing::Holding;
        }
    }

    pub fn remove_holder(&mut self, core: &mut Core, shared: &mut Shared, id: usize) {
        self.dismiss(core, id, error!(Cancel, "the port was closed"));
        if let Some(user) = self.holder(id).party.limited_user() {
            shared.seats_taken.subtract(user, 1);
        }
        self.holders.retain(|holder| holder.id != id);
        shared.seats.remove(id);
    }

    pub(super) fn listed_holders(&self) -> Vec<serial::Holder> {
        let listed = |holder: &Holder| {
            let (name, pid) = match &holder.party {
                Party::Client { client, .. } => (client.program.clone(), client.credentials.pid),
                Party::Service { label, .. } => (label.clone(), 0),
            };
            let waiting = holder.standing == Standing::Waiting;
            let access = if waiting {
                Access::Preemptable
            } else {
                self.arbiter.access()
            };
            build!(serial::Holder {
                name,
                pid,
                access,
                waiting,
                unread: holder.inbox.len() as u32,
                missed: holder.inbox.missed
            })
        };
        self.holders
            .iter()
            .filter(|holder| !matches!(holder.standing, Standing::Lost(_)))
            .map(listed)
            .collect()
    }
}
