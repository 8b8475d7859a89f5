//! How offers begin and end: by the configuration, and by clients' requests.

use std::rc::Rc;

use comms_protocol::serial::{DropPeer, OfferKind, OpenOffer};
use comms_protocol::text::printable;
use comms_protocol::{Context, Result, error};
use nix::unistd::geteuid;

use super::offer::{Endpoint, Offer};
use crate::base::reactor::Layer;
use crate::devices::serial::claim::{FrontEnd, OfferId};
use crate::devices::serial::front::{Listener, OfferOptions, Terminal};
use crate::devices::serial::name::Name;
use crate::devices::serial::{Key, Serial, Settings};
use crate::session::{Call, Client, Core, Resource};

/// The ports below this need privilege, as they do for a client's own sockets.
const FIRST_ORDINARY_PORT: u16 = 1024;

impl Serial {
    /// Makes the declared offers those of `settings`. One that has not changed keeps its clients.
    pub(in crate::devices::serial) fn declare_offers(
        &mut self,
        core: &mut Core,
        settings: &Settings,
    ) {
        let mut missing = settings.offers.clone();
        let mut outdated = Vec::new();
        for (&id, offer) in &self.offers.all {
            let front = &offer.front;
            if front.owner.is_some() {
                continue;
            }
            if missing.get(&front.label) == Some(&*front.options) {
                missing.remove(&front.label);
            } else {
                outdated.push(id);
            }
        }
        for id in outdated {
            self.end_offer(core, id);
        }
        for (label, options) in missing {
            let id = self.offers.next_id();
            let front = FrontEnd {
                id,
                label,
                owner: None,
                account: None,
                options: Rc::new(options),
            };
            self.offers
                .all
                .insert(id, Offer::new(front, core.reactor.now()));
            self.wake_offer(core, id);
        }
    }

    /// A port's section applies from its next opening, which offers would put off for ever. So
    /// those whose port's section has changed let go of it, and claim it again.
    pub(in crate::devices::serial) fn reopen_changed_ports(
        &mut self,
        core: &mut Core,
        before: &Settings,
        after: &Settings,
    ) {
        let ids: Vec<OfferId> = self.offers.all.keys().copied().collect();
        for id in ids {
            let name = self
                .port_of_offer(id)
                .map(|index| self.ports[index].name().parse());
            if let Some(Ok(Name::Comm(unit))) = name
                && before.ports.get(&unit) != after.ports.get(&unit)
                && let Some(mut offer) = self.offers.all.remove(&id)
            {
                self.release_port(core, &mut offer);
                offer.is_claiming = false;
                self.offers.forget_news(id);
                offer.retry_at = Some(core.reactor.now());
                self.offers.all.insert(id, offer);
                self.wake_offer(core, id);
            }
        }
    }

    pub(in crate::devices::serial) fn end_offer(&mut self, core: &mut Core, id: OfferId) {
        if let Some(mut offer) = self.offers.all.remove(&id) {
            self.withdraw_offer(core, &mut offer);
        }
    }

    pub(in crate::devices::serial) fn open_handover(
        &mut self,
        core: &mut Core,
        call: Call,
    ) -> Result<()> {
        require_trust(core.client(call.session)?)?;
        let path = self
            .offers
            .handover
            .open()
            .context("cannot make the hand-over socket")?;
        core.reply(call, &path.display().to_string());
        Ok(())
    }

    pub(in crate::devices::serial) fn open_offer(
        &mut self,
        core: &mut Core,
        call: Call,
        request: &OpenOffer,
    ) -> Result<()> {
        let client = Rc::clone(core.client(call.session)?);
        let options = Rc::new(OfferOptions::parse(request.kind, &request.options)?);

        let id = self.offers.next_id();
        let front = FrontEnd {
            id,
            label: client.to_string(),
            owner: Some(Rc::clone(&client)),
            account: Some(core.account(call.session)?.clone()),
            options: Rc::clone(&options),
        };
        let mut offer = Offer::new(front, core.reactor.now());
        let account = core.account(call.session)?;
        offer.opening_charge = Some(account.charge(Resource::Descriptors, 1)?);
        if request.ticket != 0 {
            require_trust(&client)?;
            offer.set_endpoint(core, self.take_endpoint(request)?)?;
        } else {
            match options.listen.as_ref().map(|address| address.tcp_port()) {
                None => {
                    return Err(error!(
                        NotSupported,
                        "a terminal must be handed over by its maker"
                    ));
                }
                Some(None) => client.require_privilege("serving a port on a Unix socket")?,
                Some(Some(1..FIRST_ORDINARY_PORT)) => {
                    client.require_privilege("binding a port below 1024")?
                }
                Some(Some(_)) => {}
            }
            offer.open_endpoint(core)?;
        }
        offer.opening = Some(call);
        core.hold(call, Key::Offer(id).token());
        self.offers.all.insert(id, offer);
        self.wake_offer(core, id);
        Ok(())
    }

    fn take_endpoint(&mut self, request: &OpenOffer) -> Result<Endpoint> {
        if request.kind == OfferKind::Pty {
            let [master, visits] = self.offers.handover.take(request.ticket)?;
            let terminal =
                Terminal::adopt(master, visits).context("that is not a terminal's master")?;
            return Ok(Endpoint::Terminal {
                _link: None,
                terminal: Rc::new(terminal),
            });
        }
        let [socket] = self.offers.handover.take(request.ticket)?;
        Ok(Endpoint::Listener(
            Listener::adopt(socket).context("that is not a listening socket")?,
        ))
    }

    pub(in crate::devices::serial) fn next_notice(
        &mut self,
        core: &mut Core,
        call: Call,
    ) -> Result<()> {
        let offer = match Key::of(core.object(call, Layer::Serial)?) {
            Key::Offer(id) => self.offers.all.get_mut(&id),
            _ => None,
        };
        let offer = offer.ok_or_else(|| error!(BadHandle, "the handle is not an offer's"))?;
        if offer.listening.is_some() {
            return Err(error!(InUse, "the offer's next notice is being waited for"));
        }
        offer.listening = Some(call);
        core.hold(call, Key::Offer(offer.front.id).token());
        offer.answer_listener(core);
        Ok(())
    }

    pub(in crate::devices::serial) fn abort_offer_call(
        &mut self,
        core: &mut Core,
        id: OfferId,
        call: Call,
    ) {
        if let Some(offer) = self.offers.all.get_mut(&id) {
            offer.listening.take_if(|listening| *listening == call);
            if offer.opening == Some(call) {
                self.end_offer(core, id);
            }
        }
    }

    pub(in crate::devices::serial) fn drop_peer(
        &mut self,
        core: &mut Core,
        call: Call,
        request: &DropPeer,
    ) -> Result<()> {
        let caller = Rc::clone(core.client(call.session)?);
        let named = self
            .ports
            .iter()
            .filter(|(_, port)| port.answers_to(&request.name));
        let indexes: Vec<usize> = named.map(|(index, _)| index).collect();
        let mut dropped = 0;
        for index in indexes {
            dropped +=
                self.ports[index].drop_peers_at(core, &mut self.shared, &request.peer, &caller)?;
            self.run(core, index);
        }
        if dropped == 0 {
            let name = printable(&request.name);
            let peer = printable(&request.peer);
            return Err(error!(
                NotFound,
                "{name} has no client at {peer}; `comms port list` shows them"
            ));
        }
        core.reply(call, &());
        Ok(())
    }
}

/// Only those who could stop the service anyway may share a descriptor with it.
fn require_trust(client: &Client) -> Result<()> {
    if [0, geteuid().as_raw()].contains(&client.credentials.uid) {
        return Ok(());
    }
    Err(error!(
        PermissionDenied,
        "only root and the service's own user can hand descriptors over"
    ))
}
