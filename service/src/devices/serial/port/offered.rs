//! The port's side of an offer: the idle holder by which a front end keeps the port, and the
//! holders that it adds for its peers.
//!
//! Peers share their offer's claim, so the arbiter does not know of them. What an offer should hear
//! is left in `news`, which the layer passes on after each run.

use std::rc::Rc;
use std::time::Instant;

use comms_protocol::{Error, Result, error};

use super::Port;
use super::holders::Holder;
use super::peer::Peer;
use super::relay::LONGEST_STALL;
use crate::devices::serial::Shared;
use crate::devices::serial::claim::{Claimant, FrontEnd, OfferId, OfferNews, OfferStage};
use crate::devices::serial::driver::Control;
use crate::session::{Client, Core};

/// What an offer needs to know of one of its peers.
pub(in crate::devices::serial) struct Seat {
    pub holder: usize,
    pub connected_at: Instant,
    /// The port has long stopped taking its output. If it has closed, that news is stuck behind its
    /// data.
    pub is_stuck: bool,
}

impl Port {
    /// Gives the port the settings of the offers that have just joined, and tells them how that
    /// went.
    pub(super) fn settle_offers(&mut self, core: &mut Core, shared: &mut Shared) {
        if self.device().is_none() || self.controls.pause_output() {
            return;
        }
        let unsettled = |holder: &Holder| match &holder.claimant {
            Claimant::Offer { front, stage } if *stage != OfferStage::Granted => {
                Some((holder.id, Rc::clone(front), stage.clone()))
            }
            _ => None,
        };
        let Some((id, front, stage)) = self.holders.iter().find_map(unsettled) else {
            return;
        };
        let next = match stage {
            OfferStage::New => self
                .apply_options(id, &front)
                .map(|()| OfferStage::Configuring),
            OfferStage::Refused(cause) => Err(cause),
            OfferStage::Configuring | OfferStage::Granted => {
                if !front.options.line.lines().is_empty() && self.is_idle() {
                    self.line_use.forget_levels();
                }
                self.news.push((front.id, OfferNews::Granted));
                Ok(OfferStage::Granted)
            }
        };
        match next {
            Ok(stage) => self.set_stage(id, stage),
            Err(cause) => self.evict(core, shared, id, cause),
        }
        self.schedule(core);
    }

    fn apply_options(&mut self, id: usize, front: &FrontEnd) -> Result<()> {
        let line = &front.options.line;
        if let Some(mode) = &line.bus {
            self.check_bus_mode(mode)?;
        }
        if !line.lines().is_empty() {
            self.require_lines()?;
        }
        let wanted = line.applied_to(self.standing_config().clone());
        if wanted != *self.standing_config() {
            self.check_config(&wanted)?;
            self.require_no_other_user(id)?;
            self.controls
                .push(Some(id), None, Control::Configure(wanted));
        }
        Ok(())
    }

    /// The device has refused something that a holder without a request asked for. The holder may
    /// have left.
    pub(super) fn note_failed_control(&mut self, id: usize, cause: Error) {
        match self
            .holders
            .iter()
            .find(|holder| holder.id == id)
            .map(|holder| &holder.claimant)
        {
            Some(Claimant::Offer {
                stage: OfferStage::Configuring,
                ..
            }) => self.set_stage(id, OfferStage::Refused(cause)),
            Some(Claimant::Peer(_)) => self.tell_offer_of(id, cause.to_string()),
            _ => log::debug!("{cause}"),
        }
    }

    fn set_stage(&mut self, id: usize, next: OfferStage) {
        if let Claimant::Offer { stage, .. } = &mut self.holder(id).claimant {
            *stage = next;
        }
    }

    /// Tells every offer of the port something that its user should know.
    pub(super) fn tell_offers(&mut self, news: &OfferNews) {
        for holder in &self.holders {
            if let Claimant::Offer { front, .. } = &holder.claimant {
                self.news.push((front.id, news.clone()));
            }
        }
    }

    /// Tells the offer behind a peer's holder.
    pub(super) fn tell_offer_of(&mut self, id: usize, notice: String) {
        if let Claimant::Peer(front) = &self.holder(id).claimant {
            let offer = front.id;
            self.news.push((offer, OfferNews::Notice(notice)));
        }
    }

    pub fn take_news(&mut self) -> Vec<(OfferId, OfferNews)> {
        std::mem::take(&mut self.news)
    }

    /// The idle holder of an offer.
    pub fn holder_of_offer(&self, offer: OfferId) -> Option<usize> {
        self.find_holder(|claimant| claimant.is_offer(offer))
    }

    pub fn add_peer(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        front: &Rc<FrontEnd>,
        mut peer: Peer,
    ) -> Result<()> {
        let claimant = Claimant::Peer(Rc::clone(front));
        self.check_limits(shared, &claimant)?;
        let charges = self.charge_for(&claimant)?;
        let id = self.insert_holder(shared, claimant, charges);
        peer.wish_is_pending = true;
        if let Err(cause) = self.attach_peer(core, id, Box::new(peer)) {
            self.remove_holder(core, shared, id);
            return Err(cause.into());
        }
        Ok(())
    }

    /// The seats that an offer's peers have taken.
    pub fn seats(&self, offer: OfferId, now: Instant) -> Vec<Seat> {
        let mut seats = Vec::new();
        for holder in &self.holders {
            if let (Claimant::Peer(front), Some(peer)) = (&holder.claimant, &holder.peer)
                && front.id == offer
            {
                let is_stuck = peer
                    .stall
                    .is_some_and(|stall| now >= stall.since + LONGEST_STALL);
                seats.push(Seat {
                    holder: holder.id,
                    connected_at: peer.connected_at,
                    is_stuck,
                });
            }
        }
        seats
    }

    /// Takes an offer's peers off the port with their connections intact, for another port to
    /// serve.
    pub fn take_peers(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        offer: OfferId,
    ) -> Vec<Peer> {
        if self.is_absent() {
            self.discard_terminals_output();
        }
        let mut peers = Vec::new();
        for seat in self.seats(offer, core.reactor.now()) {
            if let Some(peer) = self.detach_peer(core, seat.holder) {
                peers.push(*peer);
            }
            self.remove_holder(core, shared, seat.holder);
        }
        peers
    }

    /// Tells a terminal's peer that a program has come or gone. The next may come before the last
    /// one's output has left.
    pub fn note_visit(&mut self, core: &mut Core, id: usize, is_open: bool) {
        if !is_open {
            self.sharing.disown(id);
        }
        if let Some(peer) = &mut self.holder(id).peer {
            peer.closing = !is_open;
            peer.has_ended = false;
            peer.readable = true;
        }
        self.schedule(core);
    }

    /// Drops the served clients at `address`, which may lack its port, and returns how many there
    /// were. The caller's user must own their front end, unless it is privileged.
    pub fn drop_peers_at(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        address: &str,
        caller: &Client,
    ) -> Result<usize> {
        let mut picked = Vec::new();
        for holder in &self.holders {
            let Some(peer) = holder
                .peer
                .as_ref()
                .filter(|peer| peer.terminal().is_none())
            else {
                continue;
            };
            let host = peer.address.rsplit_once(':').map_or("", |(host, _)| host);
            if peer.address != address && host.trim_matches(['[', ']']) != address {
                continue;
            }
            let owner = holder.claimant.credentials().map(|owner| owner.uid);
            if owner != Some(caller.credentials.uid) {
                caller.require_privilege("dropping a client of another user's server")?;
            }
            picked.push(holder.id);
        }
        for &id in &picked {
            self.drop_peer(
                core,
                shared,
                id,
                Err(error!(Cancel, "{caller} asked for that")),
            );
        }
        Ok(picked.len())
    }
}
