//! Front ends that run in the service: ports served on a socket, and ports offered as
//! pseudo-terminals.
//!
//! An offer comes from a `[Serve]` or `[Pty]` section, or from a client's request. It keeps its
//! port through an idle holder, and gives the port a peer for each client or program that comes.
//! `requests` begins and ends offers, and this file keeps them going: every wake of an offer ends
//! in `advance_offer`, which does whatever its state allows.
//!
//! While a device has never been seen, its offer holds a stand-in port that is always unplugged.
//! Clients are served by that, and move to the real port when there is one.

mod handover;
mod offer;
mod requests;
mod seating;

use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use comms_protocol::serial::{Config, OpenedOffer, Role};
use comms_protocol::{ErrorKind, Result};
use handover::Handover;
use offer::{Offer, PortState};

use super::claim::{Claim, Claimant, OfferId, OfferNews, OfferStage};

use super::port::Port;
use super::{Key, Serial};
use crate::session::Core;

/// How often an offer tries again for what is missing. It is as often as a port looks for an
/// unplugged device.
const RETRY: Duration = Duration::from_millis(500);

pub(super) struct Offers {
    all: BTreeMap<OfferId, Offer>,
    /// What offers have yet to hear. Each has a wake coming.
    news: VecDeque<(OfferId, OfferNews)>,
    last_id: OfferId,
    handover: Handover,
}

impl Offers {
    pub fn new(handover_path: PathBuf) -> Self {
        Self {
            all: BTreeMap::new(),
            news: VecDeque::new(),
            last_id: 0,
            handover: Handover::new(handover_path),
        }
    }

    fn next_news(&mut self, id: OfferId) -> Option<OfferNews> {
        let place = self.news.iter().position(|(offer, _)| *offer == id)?;
        self.news.remove(place).map(|(_, news)| news)
    }

    fn forget_news(&mut self, id: OfferId) {
        self.news.retain(|(offer, _)| *offer != id);
    }

    /// Numbers are not reused until they wrap, so a late event does not reach a newer offer.
    fn next_id(&mut self) -> OfferId {
        loop {
            self.last_id = (self.last_id + 1) % Key::INDEX_LIMIT;
            if !self.all.contains_key(&self.last_id) {
                return self.last_id;
            }
        }
    }
}

impl Serial {
    /// Why each declared offer that is not working is waiting. A client's offer tells its client.
    pub fn obstacles(&self) -> Vec<String> {
        let mut obstacles = Vec::new();
        for offer in self.offers.all.values() {
            if offer.front.owner.is_none()
                && let Some(cause) = offer.obstacle()
            {
                obstacles.push(format!("{} is waiting: {cause}", offer.front.label));
            }
        }
        obstacles
    }

    /// Passes on what ports have left for their offers.
    pub(super) fn post_news(&mut self, core: &mut Core) {
        for (id, news) in self.shared.offer_news.drain(..) {
            self.offers.news.push_back((id, news));
            core.reactor.again(Key::Offer(id).token());
        }
    }

    pub(super) fn wake_offer(&mut self, core: &mut Core, id: OfferId) {
        let Some(mut offer) = self.offers.all.remove(&id) else {
            return self.offers.forget_news(id);
        };
        if offer.failure.is_some() {
            self.offers.forget_news(id);
        } else if let Err(cause) = self.advance_offer(core, &mut offer) {
            self.withdraw_offer(core, &mut offer);
            if let Some(call) = offer.opening {
                return core.fail(call, &cause);
            }
            offer.fail(core, cause);
        }
        self.offers.all.insert(id, offer);
        self.post_news(core);
    }

    /// An error ends the offer. A declared one has none, since it waits for whatever is wrong to
    /// pass.
    fn advance_offer(&mut self, core: &mut Core, offer: &mut Offer) -> Result<()> {
        while let Some(news) = self.offers.next_news(offer.front.id) {
            self.hear(core, offer, news)?;
        }
        if offer
            .retry_at
            .take_if(|due| *due <= core.reactor.now())
            .is_some()
        {
            if offer.endpoint.is_none()
                && let Err(cause) = offer.open_endpoint(core)
            {
                offer.wait_out(core, &cause, RETRY);
            }
            if offer.port_state != PortState::Held && !offer.is_claiming {
                self.claim_for(core, offer)?;
            }
        }
        self.seat_newcomers(core, offer)?;
        core.reactor.reschedule(
            &mut offer.timer,
            offer.retry_at,
            Key::Offer(offer.front.id).token(),
        );
        Ok(())
    }

    fn claim_for(&mut self, core: &mut Core, offer: &mut Offer) -> Result<()> {
        offer.is_claiming = true;
        self.claim(core, claim_of(offer, OfferStage::New)?);
        Ok(())
    }

    fn hear(&mut self, core: &mut Core, offer: &mut Offer, news: OfferNews) -> Result<()> {
        match news {
            OfferNews::Notice(text) => offer.notify(core, text),
            OfferNews::Changed => {}
            OfferNews::Back => {
                offer.announce(core, format!("{} is back", offer.front.options.port))
            }
            OfferNews::Granted => {
                offer.is_claiming = false;
                offer.port_state = PortState::Held;
                if offer.has_waited {
                    offer.has_waited = false;
                    offer.announce(core, format!("{} is ready", offer.front.options.port));
                }
                self.finish_opening(core, offer)?;
            }
            OfferNews::Absent(cause) => {
                offer.is_claiming = false;
                if offer.port_state != PortState::StandIn {
                    self.hold_stand_in(core, offer)?;
                }
                offer.wait_out(core, &cause, RETRY);
                self.finish_opening(core, offer)?;
            }
            OfferNews::Refused(cause) => {
                // A program that has just started can report a lock. One that has been running
                // waits for it to pass.
                let is_passing = offer.opening.is_none() && cause.kind() == ErrorKind::Locked;
                if offer.front.owner.is_some() && !is_passing {
                    return Err(cause);
                }
                self.release_port(core, offer);
                offer.moving.clear();
                offer.is_claiming = false;
                offer.wait_out(core, &cause, RETRY);
            }
        }
        Ok(())
    }

    /// Gives a client its handle, now that the offer has a port.
    fn finish_opening(&mut self, core: &mut Core, offer: &mut Offer) -> Result<()> {
        let (Some(call), Some(index)) = (offer.opening, self.port_of_offer(offer.front.id)) else {
            return Ok(());
        };
        offer.opening_charge = None;
        let handle = core.open_handle(call.session, Key::Offer(offer.front.id).token())?;
        offer.opening = None;
        core.reply(
            call,
            &OpenedOffer {
                handle,
                port: self.ports[index].name().to_owned(),
                address: offer.address(),
            },
        );
        Ok(())
    }

    fn hold_stand_in(&mut self, core: &mut Core, offer: &mut Offer) -> Result<()> {
        let options = &offer.front.options;
        let claim = claim_of(offer, OfferStage::Granted)?;
        let index = self.ports.vacant_key();
        let config = options.line.applied_to(Config::default());
        self.ports
            .insert(Port::stand_in(index, claim.name.to_string(), config));
        self.join(core, index, claim, None);
        offer.port_state = PortState::StandIn;
        Ok(())
    }

    /// Called when an offer's device has been found, just before its claim joins the real port.
    pub(super) fn leave_stand_in(&mut self, core: &mut Core, id: OfferId) {
        if let Some(mut offer) = self.offers.all.remove(&id) {
            self.release_port(core, &mut offer);
            self.offers.all.insert(id, offer);
        }
    }

    /// Lets go of the port, and keeps the peers for the next one.
    fn release_port(&mut self, core: &mut Core, offer: &mut Offer) {
        offer.port_state = PortState::None;
        let id = offer.front.id;
        if let Some(index) = self.port_of_offer(id) {
            offer
                .moving
                .extend(self.ports[index].take_peers(core, &mut self.shared, id));
        }
        self.withdraw(core, |claimant| claimant.is_offer(id));
    }

    /// Lets go of all that an offer holds.
    fn withdraw_offer(&mut self, core: &mut Core, offer: &mut Offer) {
        let id = offer.front.id;
        self.withdraw(core, |claimant| claimant.is_offer(id));
        offer.moving.clear();
        offer.close_endpoint(core);
        core.reactor
            .reschedule(&mut offer.timer, None, Key::Offer(id).token());
    }

    fn port_of_offer(&self, id: OfferId) -> Option<usize> {
        let (index, _) = self
            .ports
            .iter()
            .find(|(_, port)| port.holder_of_offer(id).is_some())?;
        Some(index)
    }
}

fn claim_of(offer: &Offer, stage: OfferStage) -> Result<Claim> {
    let options = &offer.front.options;
    Ok(Claim {
        name: options.port.parse()?,
        claimant: Claimant::Offer {
            front: Rc::clone(&offer.front),
            stage,
        },
        access: Some(options.access),
        role: Role::Dte,
    })
}
