//! Letting an offer's users in: the clients of a listener, and the programs that open a terminal.

use std::io;
use std::rc::Rc;

use comms_protocol::{Result, error};

use super::RETRY;
use super::offer::{Endpoint, Offer, PortState};
use crate::devices::serial::front::{Caller, Terminal};
use crate::devices::serial::port::{Peer, Stream};
use crate::devices::serial::{Key, Serial};
use crate::session::Core;

/// A listener's share of one turn of the loop, so that a flood of connections holds nothing else
/// up.
const ACCEPTS_PER_TURN: usize = 16;

impl Serial {
    pub(super) fn seat_newcomers(&mut self, core: &mut Core, offer: &mut Offer) -> Result<()> {
        let port = match offer.port_state {
            // Newcomers wait the moment that it takes to open the device.
            PortState::None if offer.is_claiming => return Ok(()),
            PortState::None => None,
            PortState::StandIn | PortState::Held => self.port_of_offer(offer.front.id),
        };
        if let Some(index) = port {
            for peer in std::mem::take(&mut offer.moving) {
                if let Err(cause) =
                    self.ports[index].add_peer(core, &mut self.shared, &offer.front, peer)
                {
                    offer.notify(core, cause.to_string());
                }
            }
        }
        match &offer.endpoint {
            Some(Endpoint::Listener(_)) => self.accept_clients(core, offer, port),
            Some(Endpoint::Terminal { terminal, .. }) => {
                let terminal = Rc::clone(terminal);
                self.follow_visits(core, offer, &terminal, port)?;
            }
            None => {}
        }
        if let Some(index) = port {
            self.run(core, index);
        }
        Ok(())
    }

    fn accept_clients(&mut self, core: &mut Core, offer: &mut Offer, port: Option<usize>) {
        for _ in 0..ACCEPTS_PER_TURN {
            let Some(Endpoint::Listener(listener)) = &offer.endpoint else {
                return;
            };
            match listener.accept() {
                Ok(caller) => {
                    // The notice leaves the client's port out, so that one that keeps trying is
                    // reported once.
                    let host = caller
                        .ip
                        .map_or_else(|| caller.address.clone(), |ip| ip.to_string());
                    if let Err(cause) = self.seat_client(core, offer, port, caller) {
                        offer.notify(core, format!("turned {host} away: {cause}"));
                    }
                }
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => return,
                Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(cause) => return offer.wait_out(core, &cause.into(), RETRY),
            }
        }
        core.reactor.again(Key::Offer(offer.front.id).token());
    }

    fn seat_client(
        &mut self,
        core: &mut Core,
        offer: &Offer,
        port: Option<usize>,
        caller: Caller,
    ) -> Result<()> {
        let options = &offer.front.options;
        let is_allowed = |ip| options.allow.iter().any(|network| network.contains(ip));
        if !options.allow.is_empty() && !caller.ip.is_some_and(is_allowed) {
            return Err(error!(PermissionDenied, "it is not on the allow-list"));
        }
        let index = port.ok_or_else(|| error!(NotReady, "the port cannot be opened"))?;
        let port = &mut self.ports[index];
        let now = core.reactor.now();
        let seats = port.seats(offer.front.id, now);
        if seats.len() >= options.max_clients {
            let stuck = seats.iter().find(|seat| seat.is_stuck);
            let oldest = seats.iter().min_by_key(|seat| seat.connected_at);
            let Some(seat) = stuck.or(oldest.filter(|_| options.evict_oldest)) else {
                return Err(error!(
                    ServerBusy,
                    "there are {} clients already",
                    seats.len()
                ));
            };
            let cause = error!(Cancel, "{} needed its seat", caller.address);
            port.drop_peer(core, &mut self.shared, seat.holder, Err(cause));
        }
        let address = caller.address.clone();
        let peer = Peer::new(
            Stream::Socket(caller.socket),
            caller.address,
            Rc::clone(options),
            now,
        )?;
        port.add_peer(core, &mut self.shared, &offer.front, peer)?;
        log::info!("{}: {address} has connected", port.name());
        Ok(())
    }

    /// Gives the port a peer while programs have the terminal open, and tidies the terminal between
    /// them.
    fn follow_visits(
        &mut self,
        core: &mut Core,
        offer: &mut Offer,
        terminal: &Rc<Terminal>,
        port: Option<usize>,
    ) -> Result<()> {
        offer.needs_tidying |= terminal.take_departures();
        let Some(index) = port else {
            // Each retry comes here, so nothing that is written waits long for the port.
            terminal.discard_output();
            return Ok(());
        };
        let port = &mut self.ports[index];
        let now = core.reactor.now();
        if let Some(seat) = port.seats(offer.front.id, now).first() {
            port.note_visit(core, seat.holder, terminal.is_open());
            return Ok(());
        }
        let options = Rc::clone(&offer.front.options);
        let config = options.line.applied_to(port.standing_config().clone());
        if !terminal.is_in_use() && std::mem::take(&mut offer.needs_tidying) && !terminal.tidy() {
            return replace_terminal(core, offer);
        }
        terminal.show(&config);
        if terminal.is_in_use() {
            offer.needs_tidying = true;
            let address = terminal.path().display().to_string();
            let mut peer = Peer::new(Stream::Terminal(Rc::clone(terminal)), address, options, now)?;
            peer.closing = !terminal.is_open();
            if let Err(cause) = port.add_peer(core, &mut self.shared, &offer.front, peer) {
                offer.wait_out(core, &cause, RETRY);
            }
        }
        Ok(())
    }
}

/// A program has left the terminal in exclusive mode, which only root could undo. Whoever made it
/// makes another.
fn replace_terminal(core: &mut Core, offer: &mut Offer) -> Result<()> {
    if offer.front.owner.is_some() {
        return Err(error!(Disconnected, "the terminal cannot be opened again"));
    }
    offer.close_endpoint(core);
    offer.retry_at = Some(core.reactor.now());
    Ok(())
}
