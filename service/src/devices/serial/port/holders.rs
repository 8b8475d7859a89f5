//! A port's holders: joining, being pre-empted, and leaving.
//!
//! The arbiter decides who may hold the port. This carries its decisions out and puts them into
//! words.

use std::time::Instant;

use comms_protocol::serial::{self, Access};
use comms_protocol::{Error, Result, build, error};

use super::Port;
use super::charges::{ASSURED_INBOX, Charges};
use super::notifications::Notifications;
use super::peer::Peer;
use crate::devices::serial::access::Refusal;
use crate::devices::serial::claim::{Claim, Claimant, OfferNews};
use crate::devices::serial::inbox::Inbox;
use crate::devices::serial::name::Name;
use crate::devices::serial::{Key, Shared};
use crate::session::{Call, Core};

/// Every turn of a port visits each of its holders, so their number is bounded.
const MAX_HOLDERS: usize = 256;
/// Receive buffers are the service's own memory, so a user who is not privileged has only so many.
const MAX_PER_USER: u64 = 128;
/// A refusal names no more of those who are in the way.
const MAX_NAMED: usize = 4;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Standing {
    Holding,
    Waiting,
    /// The handle is still open, and answers with this.
    Lost(Error),
}

/// A pending read. Its bytes stay in the inbox until it completes, so cancelling it loses none.
#[derive(Clone, Copy)]
pub(super) struct Read {
    pub call: Call,
    pub max: usize,
    pub fill: bool,
    /// So many bytes of the inbox are known to hold no terminator.
    pub searched: usize,
}

pub(super) struct Holder {
    pub id: usize,
    pub claimant: Claimant,
    pub standing: Standing,
    /// The name under which to look for the device after an unplug.
    pub reopen_name: Option<Name>,
    pub inbox: Inbox,
    pub read: Option<Read>,
    /// Since when its full inbox has kept data from a holder that has room.
    pub full_since: Option<Instant>,
    /// The others no longer wait for it.
    pub lagging: bool,
    /// The port's count of bytes sent, just after the device took this holder's last.
    pub sent_until: u64,
    pub notifications: Notifications,
    pub peer: Option<Box<Peer>>,
    /// It has read or written since it opened the port, or since it last cancelled that.
    pub has_transferred: bool,
    pub charges: Option<Charges>,
    /// Its client is near a limit, so its inbox must stay small.
    pub is_short_of_memory: bool,
}

impl Holder {
    /// Charges what its buffers take now, and keeps them from growing while its client is near a
    /// limit.
    pub fn settle_charges(&mut self, bus_len: usize) {
        let (Some(charges), Some(account)) = (&mut self.charges, self.claimant.account()) else {
            return;
        };
        if self.is_short_of_memory && self.inbox.is_empty() {
            self.inbox.clear();
        }
        let peer_len = self
            .peer
            .as_ref()
            .map_or(0, |peer| peer.input_len() + peer.output.capacity());
        let len = self.inbox.allocated() + peer_len + bus_len;
        let filling = self
            .read
            .filter(|read| read.fill)
            .map_or(0, |read| read.max);
        charges.record(len.max(filling));
        self.is_short_of_memory = len >= ASSURED_INBOX / 2 && account.is_tight();
        if let Some(peer) = &mut self.peer {
            peer.is_short_of_memory = self.is_short_of_memory;
        }
    }
}

impl Port {
    pub(super) fn holder(&mut self, id: usize) -> &mut Holder {
        self.holders
            .iter_mut()
            .find(|holder| holder.id == id)
            .expect("a holder is in the port that `holder_ports` names")
    }

    pub fn find_holder(&self, is_it: impl Fn(&Claimant) -> bool) -> Option<usize> {
        self.holders
            .iter()
            .find(|holder| is_it(&holder.claimant))
            .map(|holder| holder.id)
    }

    pub fn add_holder(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        claim: Claim,
        reopen_name: Option<Name>,
    ) {
        let (charges, loser) = match self.arbitrate(shared, &claim) {
            Ok(admitted) => admitted,
            Err(error) => return shared.refuse(core, &claim.claimant, &error),
        };
        let winner = claim.claimant.describe();
        log::debug!("{}: claimed by {winner}", self.info.name);
        let id = self.insert_holder(shared, claim.claimant, charges);
        self.holder(id).reopen_name = reopen_name;
        if let Some(loser) = loser {
            let error = error!(Cancel, "{} was taken over by {winner}", self.info.name);
            self.evict(core, shared, loser, error);
        }
        self.look_again_now(core);
    }

    pub(super) fn insert_holder(
        &mut self,
        shared: &mut Shared,
        claimant: Claimant,
        charges: Option<Charges>,
    ) -> usize {
        let id = shared.holder_ports.insert(self.index);
        if let Some(user) = claimant.limited_user() {
            shared.holders_per_user.add(user, 1);
        }
        let standing = if self.arbiter.waiter() == Some(id) {
            Standing::Waiting
        } else {
            Standing::Holding
        };
        self.holders.push(Holder {
            id,
            claimant,
            standing,
            reopen_name: None,
            inbox: Inbox::new(),
            read: None,
            full_since: None,
            lagging: false,
            sent_until: 0,
            notifications: Notifications::default(),
            peer: None,
            has_transferred: false,
            charges,
            is_short_of_memory: false,
        });
        id
    }

    pub(super) fn check_limits(&self, shared: &Shared, claimant: &Claimant) -> Result<()> {
        if let Some(user) = claimant.limited_user()
            && shared.holders_per_user.of(user) == MAX_PER_USER
        {
            return Err(error!(
                Overflow,
                "user {user} already has the limit of {MAX_PER_USER} open ports"
            ));
        }
        let holding = self
            .holders
            .iter()
            .filter(|holder| holder.standing == Standing::Holding);
        if holding.count() >= MAX_HOLDERS {
            return Err(error!(
                Overflow,
                "{} already has its limit of {MAX_HOLDERS} holders", self.info.name
            ));
        }
        Ok(())
    }

    /// Decides on the claim of the next holder. It returns what that is charged, and the holder
    /// that it pre-empts.
    fn arbitrate(
        &mut self,
        shared: &Shared,
        claim: &Claim,
    ) -> Result<(Option<Charges>, Option<usize>)> {
        self.check_limits(shared, &claim.claimant)?;
        let charges = self.charge_for(&claim.claimant)?;
        let id = shared.holder_ports.vacant_key();
        let outcome = match claim.access {
            Some(access) => self.arbiter.open(id, access, claim.role),
            None => self
                .arbiter
                .open_when_available(id, claim.role)
                .map(|()| None),
        };
        Ok((charges, outcome.map_err(|refusal| self.explain(refusal))?))
    }

    pub(super) fn explain(&self, refusal: Refusal) -> Error {
        let those = |standing: Standing| {
            let holders = self
                .holders
                .iter()
                .filter(|holder| holder.standing == standing)
                .filter(|holder| !matches!(holder.claimant, Claimant::Peer(_)));
            holders
                .map(|holder| holder.claimant.describe())
                .take(MAX_NAMED)
                .collect::<Vec<_>>()
                .join(" and ")
        };
        let name = &self.info.name;
        let holders = those(Standing::Holding);
        let access = self.arbiter.access().name().to_lowercase();
        let role = self.arbiter.role().name().to_uppercase();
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
    pub(super) fn issue_handles(&mut self, core: &mut Core, shared: &mut Shared) {
        let is_open = self.device().is_some();
        let is_due = |holder: &&mut Holder| {
            holder.claimant.opening().is_some() && (is_open || holder.standing == Standing::Waiting)
        };
        while let Some(holder) = self.holders.iter_mut().find(is_due) {
            let id = holder.id;
            let Claimant::Client { opening, .. } = &mut holder.claimant else {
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

    /// Takes the port from a holder. One that has no handle to the port is forgotten.
    pub(super) fn evict(&mut self, core: &mut Core, shared: &mut Shared, id: usize, error: Error) {
        let claimant = &self.holder(id).claimant;
        if claimant.is_new() || matches!(claimant, Claimant::Offer { .. }) {
            shared.refuse(core, claimant, &error);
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
        self.sharing.leave(id);
        self.give_line_back(id);
        let holder = self.holder(id);
        holder.has_transferred = false;
        if let Some(read) = holder.read.take() {
            core.fail(read.call, &error);
        }
        holder.notifications.fail(core, &error);
        holder.inbox.clear();
        holder.standing = Standing::Lost(error);
        if let Some(waiter) = self.arbiter.close(id) {
            self.holder(waiter).standing = Standing::Holding;
        }
    }

    pub fn remove_holder(&mut self, core: &mut Core, shared: &mut Shared, id: usize) {
        match &self.holder(id).claimant {
            Claimant::Offer { front, .. } => {
                let offer = front.id;
                while let Some(peer) = self.find_holder(|claimant| claimant.is_peer_of(offer)) {
                    self.remove_holder(core, shared, peer);
                }
            }
            Claimant::Peer(front) => {
                let offer = front.id;
                self.news.push((offer, OfferNews::Changed));
            }
            Claimant::Client { .. } | Claimant::Service { .. } => {}
        }
        self.dismiss(core, id, error!(Cancel, "the port was closed"));
        if let Some(user) = self.holder(id).claimant.limited_user() {
            shared.holders_per_user.subtract(user, 1);
        }
        self.holders.retain(|holder| holder.id != id);
        shared.holder_ports.remove(id);
    }

    pub(super) fn listed_holders(&self) -> Vec<serial::Holder> {
        let listed = |holder: &Holder| {
            let (name, pid) = match holder.claimant.client() {
                Some(client) => (client.program.clone(), client.credentials.pid),
                None => (holder.claimant.describe(), 0),
            };
            let peer = holder.peer.as_ref().map(|peer| peer.address.clone());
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
                missed: holder.inbox.missed,
                peer: peer.unwrap_or_default()
            })
        };
        self.holders
            .iter()
            .filter(|holder| !matches!(holder.standing, Standing::Lost(_)))
            .map(listed)
            .collect()
    }
}
