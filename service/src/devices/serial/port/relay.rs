//! Moving bytes and commands between a port and its peers.
//!
//! A peer is a holder like any other: its output joins the port's queue, and its input comes
//! through its inbox. Each run of the port calls `take_from_peers` before it serves the device, and
//! `give_to_peers` after.

use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

use comms_protocol::serial::{Buffers, OfferKind, ServeProtocol, Signals};
use comms_protocol::{Result, error};
use socket2::{Socket, Type};

use super::Port;
use super::output::{Task, Write};
use super::peer::rfc2217::{Action, PortState};
use super::peer::telnet::{self, Command};
use super::peer::{BATCH, Gathering, Input, Peer, Stall, Stream};
use crate::base::reactor::{Expected, Interest, Readiness};
use crate::devices::serial::claim::Claimant;
use crate::devices::serial::driver::Control;
use crate::devices::serial::front::OfferOptions;
use crate::devices::serial::{Key, Shared};
use crate::session::{Call, Core};

/// A raw client that has stopped sending is kept until the port has been quiet for this long, so
/// that it gets its answer.
const LINGER: Duration = Duration::from_secs(2);
/// A peer that has closed is dropped with its output if the port sends nothing for this long. With
/// the checks, that frees its seat within a minute.
pub(super) const LONGEST_STALL: Duration = Duration::from_secs(45);
/// No event tells that a driver has sent part of its buffer, so a stall is checked this often.
const STALL_CHECK: Duration = Duration::from_secs(5);
/// Gathering ends when the bytes would fill an Ethernet frame, or the first has waited this long.
const FULL_PACKET: usize = 1400;
const LONGEST_GATHERING: Duration = Duration::from_secs(1);
/// The break that Telnet's BRK sends, as long as that of `tcsendbreak`.
const TELNET_BREAK: Duration = Duration::from_millis(250);
/// Commands are not taken from a peer that leaves this much of their answers unread.
const MAX_UNREAD_ANSWERS: usize = 4 * BATCH;

impl Port {
    /// Makes a client's handle the holder for a socket that the client has connected.
    pub fn start_relay(
        &mut self,
        core: &mut Core,
        id: usize,
        call: Call,
        protocol: ServeProtocol,
        take_socket: impl FnOnce(&mut Core) -> Result<Socket>,
    ) -> Result<()> {
        self.require_holding(id)?;
        self.require_reader(id)?;
        let socket = take_socket(core)?;
        let address = socket
            .peer_addr()
            .ok()
            .and_then(|address| address.as_socket());
        let (Type::STREAM, Some(address)) = (socket.r#type()?, address) else {
            return Err(error!(
                Argument,
                "a port can only be served to a connected TCP socket"
            ));
        };
        let mut options = OfferOptions::new(OfferKind::Serve);
        options.rfc2217 = protocol == ServeProtocol::Rfc2217;
        let mut peer = Peer::new(
            Stream::Socket(socket),
            address.to_string(),
            Rc::new(options),
            core.reactor.now(),
        )?;
        peer.call = Some(call);
        self.attach_peer(core, id, Box::new(peer))?;
        core.hold(call, Key::Holder(id).token());
        Ok(())
    }

    pub(super) fn attach_peer(
        &mut self,
        core: &mut Core,
        id: usize,
        mut peer: Box<Peer>,
    ) -> io::Result<()> {
        core.reactor
            .watch(&peer, Key::Holder(id).token(), Interest::READABLE)?;
        peer.is_watching_room = false;
        self.holder(id).peer = Some(peer);
        self.schedule(core);
        Ok(())
    }

    /// Takes a holder's peer from it, and undoes what the peer has done to the line.
    pub(super) fn detach_peer(&mut self, core: &mut Core, id: usize) -> Option<Box<Peer>> {
        let peer = self.holder(id).peer.take()?;
        core.reactor.unwatch(&peer);
        let is_breaking = peer
            .telnet
            .as_ref()
            .is_some_and(|telnet| telnet.dialogue.breaking);
        if is_breaking && self.require_breaks().is_ok() && !self.is_absent() {
            self.controls.push(None, None, Control::Break(false));
        }
        self.give_line_back(id);
        self.schedule(core);
        Some(peer)
    }

    pub(super) fn end_relay(&mut self, core: &mut Core, id: usize, outcome: Result<()>) {
        let Some(peer) = self.detach_peer(core, id) else {
            return;
        };
        if peer.terminal().is_none() {
            match &outcome {
                Ok(()) => log::info!("{}: {} has left", self.info.name, peer.address),
                Err(cause) => log::info!("{}: dropped {}: {cause}", self.info.name, peer.address),
            }
        }
        if let Some(call) = peer.call {
            core.answer(call, outcome);
        }
    }

    /// Ends a peer's connection. A holder that was made for the peer goes with it.
    pub fn drop_peer(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        id: usize,
        outcome: Result<()>,
    ) {
        if outcome.is_err() {
            self.discard_output(core, id);
        }
        self.end_relay(core, id, outcome);
        if matches!(self.holder(id).claimant, Claimant::Peer(_)) {
            self.remove_holder(core, shared, id);
        }
    }

    pub(super) fn note_peer(&mut self, id: usize, ready: Readiness) {
        if let Some(peer) = &mut self.holder(id).peer {
            peer.note(ready);
        }
    }

    /// Whether some of a holder's output has yet to be handed to the device.
    fn has_output_queued(&self, id: usize) -> bool {
        self.output.queue.iter().any(|write| write.holder == id)
    }

    /// Drops what a holder has written: in the queue, and in the driver unless that holds another's
    /// bytes too.
    fn discard_output(&mut self, core: &mut Core, id: usize) {
        let error = error!(Cancel, "the output was discarded");
        self.fail_writes(core, &error, |write| write.holder == id);
        self.sharing.discard(id);
        if self.holder(id).sent_until > self.bytes_gone() {
            let flush = self.reset(id, Buffers::TRANSMIT);
            self.controls.push(None, None, flush);
        }
        self.schedule(core);
    }

    /// Drops what programs wrote while the device was away and the kernel has yet to pass on.
    pub(super) fn discard_terminals_output(&self) {
        for peer in self
            .holders
            .iter()
            .filter_map(|holder| holder.peer.as_ref())
        {
            if let Some(terminal) = peer.terminal() {
                terminal.discard_output();
            }
        }
    }

    /// Gives each peer to `step`, and drops those for which it returns an outcome.
    fn each_peer(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        step: fn(&mut Self, &mut Core, &mut Shared, usize, &mut Peer) -> Option<Result<()>>,
    ) {
        let mut ended = Vec::new();
        for index in 0..self.holders.len() {
            let id = self.holders[index].id;
            let Some(mut peer) = self.holders[index].peer.take() else {
                continue;
            };
            if let Some(outcome) = step(self, core, shared, id, &mut peer) {
                ended.push((id, outcome));
            }
            self.holders[index].peer = Some(peer);
        }
        for (id, outcome) in ended {
            self.drop_peer(core, shared, id, outcome);
        }
    }

    pub(super) fn take_from_peers(&mut self, core: &mut Core, shared: &mut Shared) {
        self.each_peer(core, shared, Self::take_from_peer);
    }

    pub(super) fn give_to_peers(&mut self, core: &mut Core, shared: &mut Shared) {
        self.each_peer(core, shared, Self::give_to_peer);
    }

    fn take_from_peer(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        id: usize,
        peer: &mut Peer,
    ) -> Option<Result<()>> {
        let was_readable = peer.readable;
        let had_ended = peer.has_ended;
        if was_readable {
            match peer.receive(self.has_output_queued(id), &mut shared.scratch) {
                Ok(flushed) => self.follow_flush(core, id, peer, flushed),
                Err(cause) => return Some(Err(cause.into())),
            }
        }
        // The wait for its answer starts now.
        if peer.has_ended && !had_ended {
            peer.active_at = core.reactor.now();
        }
        // A program sets the line before it writes, so its settings are read after its data.
        self.follow_wish(core.reactor.now(), id, peer, was_readable);
        while self.can_take_input(id, peer)
            && let Some(input) = peer.input.pop_front()
        {
            match input {
                // With no device, bytes go nowhere, as on a cable that has been pulled.
                Input::Data(_) if self.is_absent() => peer.active_at = core.reactor.now(),
                Input::Data(bytes) => {
                    peer.active_at = core.reactor.now();
                    core.reactor.expect(Expected::PeersReply);
                    self.queue_for_peer(
                        id,
                        Task::Data {
                            data: bytes.into(),
                            more: false,
                        },
                    );
                }
                Input::Command { command, begun } => {
                    if !begun && self.begin_command(id, peer, &command) {
                        peer.input.push_front(Input::Command {
                            command,
                            begun: true,
                        });
                    } else if let Some(telnet) = &mut peer.telnet {
                        telnet
                            .dialogue
                            .answer(&command, &self.port_state(), &mut peer.output);
                    }
                }
            }
        }
        None
    }

    /// Whether all that came before a peer's next input has been dealt with.
    fn can_take_input(&self, id: usize, peer: &Peer) -> bool {
        let is_command = matches!(peer.input.front(), Some(Input::Command { .. }));
        let must_wait =
            is_command && (self.controls.pause_output() || peer.output.len() > MAX_UNREAD_ANSWERS);
        !must_wait && !self.has_output_queued(id)
    }

    fn queue_for_peer(&mut self, holder: usize, task: Task) {
        self.output.queue.push_back(Write {
            holder,
            call: None,
            task,
        });
    }

    /// Does to the service's buffers what a terminal's program has done to the kernel's.
    fn follow_flush(&mut self, core: &mut Core, id: usize, peer: &mut Peer, flushed: Buffers) {
        if flushed.contains(Buffers::TRANSMIT) {
            peer.input.clear();
            self.discard_output(core, id);
        }
        if flushed.contains(Buffers::RECEIVE) {
            let flush = self.reset(id, Buffers::RECEIVE);
            // The driver holds nothing old unless the service had stopped reading it.
            if self.input.held && !self.is_absent() {
                self.controls.push(None, None, flush);
            }
            // The flush made room, which older bytes may have taken before it was reported.
            if !peer.output.is_empty()
                && let Some(terminal) = peer.terminal()
            {
                let _ = terminal.discard_input();
            }
            peer.output.clear();
        }
    }

    /// Starts what an RFC 2217 command asks for, and says whether its answer must wait for that.
    fn begin_command(&mut self, id: usize, peer: &mut Peer, command: &Command) -> bool {
        let action = peer
            .telnet
            .as_mut()
            .and_then(|telnet| telnet.dialogue.action(command, &self.config));
        let begun = match action {
            None => return false,
            Some(Action::Configure(config)) => {
                let borrowed = self.borrow_line(id, None, config.clone());
                if borrowed.is_ok() {
                    peer.wish = Some(config);
                }
                borrowed
            }
            Some(_) if self.is_absent() => return false,
            Some(Action::Drive(line, high)) => self.drive_for_peer(id, line, high),
            Some(Action::Break(on)) => self
                .require_breaks()
                .map(|()| self.controls.push(Some(id), None, Control::Break(on))),
            Some(Action::TimedBreak) => self
                .require_breaks()
                .map(|()| self.queue_for_peer(id, Task::Break(TELNET_BREAK))),
            Some(Action::Purge(buffers)) => {
                let flush = self.reset(id, buffers);
                self.controls.push(Some(id), None, flush);
                Ok(())
            }
        };
        if let Err(cause) = &begun {
            log::debug!("a command of {} had no effect: {cause}", peer.address);
        }
        begun.is_ok()
    }

    fn port_state(&self) -> PortState<'_> {
        let signals = self.lines.signals(self.arbiter.role());
        PortState {
            config: &self.config,
            signals: (self.has_lines() && !self.is_absent()).then_some(signals),
        }
    }

    fn give_to_peer(
        &mut self,
        core: &mut Core,
        _: &mut Shared,
        id: usize,
        peer: &mut Peer,
    ) -> Option<Result<()>> {
        let now = core.reactor.now();
        peer.flush();
        if peer.output.is_empty() && self.fill(now, id, peer) {
            peer.flush();
            core.reactor.expect(Expected::NextRequest);
            if self.input.held || !self.holder(id).inbox.is_empty() {
                self.schedule(core);
            }
        }
        if peer.blocked != peer.is_watching_room {
            peer.is_watching_room = peer.blocked;
            let interest = if peer.blocked {
                Interest::READABLE | Interest::WRITABLE
            } else {
                Interest::READABLE
            };
            if let Err(cause) = core
                .reactor
                .rewatch(&*peer, Key::Holder(id).token(), interest)
            {
                return Some(Err(cause.into()));
            }
        }
        // The device has had its turn, so output that is still queued is being held back.
        if self.has_output_queued(id) && peer.drop_input_before_purge() {
            self.discard_output(core, id);
        }
        let is_held = self.has_output_queued(id);
        let can_read = peer.readable && peer.has_room(is_held);
        if can_read || (!peer.input.is_empty() && self.can_take_input(id, peer)) {
            self.schedule(core);
        }
        self.note_stall(now, peer, is_held);
        self.reason_to_end(now, peer, is_held || self.sharing.has_output_of(id))
    }

    fn note_stall(&mut self, now: Instant, peer: &mut Peer, is_held: bool) {
        if !is_held {
            if peer.stall.take().is_some() {
                peer.active_at = now;
            }
            return;
        }
        let sent = self.bytes_gone();
        if peer.stall.is_none_or(|stall| stall.sent != sent) {
            peer.stall = Some(Stall { since: now, sent });
        }
        self.run_at(now + STALL_CHECK);
    }

    /// How a peer's connection ends, if it does now. Otherwise the port runs again when it may.
    fn reason_to_end(&mut self, now: Instant, peer: &Peer, is_held: bool) -> Option<Result<()>> {
        if peer.closing
            && peer
                .stall
                .is_some_and(|stall| now >= stall.since + LONGEST_STALL)
        {
            return Some(Err(error!(
                TimedOut,
                "it has closed, and the port is not taking its output"
            )));
        }
        if peer.has_ended && peer.input.is_empty() && !is_held {
            let awaits_answer = peer.telnet.is_none() && peer.terminal().is_none() && !peer.is_gone;
            if !awaits_answer || (now >= peer.active_at + LINGER && !peer.blocked) {
                return Some(Ok(()));
            }
            if !peer.blocked {
                self.run_at(peer.active_at + LINGER);
            }
        }
        let timeout = peer.options.idle_timeout?;
        // A slow line that is still sending the peer's output is not idle.
        let moved_at = peer.stall.map_or(peer.active_at, |stall| stall.since);
        let deadline = moved_at.max(peer.active_at) + timeout;
        if now >= deadline {
            return Some(Err(error!(TimedOut, "it was idle for {timeout:?}")));
        }
        self.run_at(deadline);
        None
    }

    /// Puts news and the next batch of the inbox into a peer's output, and says whether there was
    /// either.
    fn fill(&mut self, now: Instant, id: usize, peer: &mut Peer) -> bool {
        if let Some(telnet) = &peer.telnet {
            if telnet.dialogue.suspended {
                return false;
            }
            telnet
                .dialogue
                .tell_signals(&self.port_state(), peer.changed, &mut peer.output);
            if peer.broke {
                telnet.dialogue.tell_break(&mut peer.output);
            }
            peer.changed = Signals::empty();
            peer.broke = false;
        }
        if self.holder(id).inbox.is_empty() || self.is_gathering(now, id, peer) {
            return !peer.output.is_empty();
        }
        let inbox = &mut self.holder(id).inbox;
        let count = inbox.readable().min(BATCH);
        for part in inbox.front(count) {
            match peer.telnet {
                Some(_) => telnet::put_data(part, &mut peer.output),
                None => peer.output.extend_from_slice(part),
            }
        }
        inbox.consume(count);
        if count > 0 {
            peer.active_at = now;
        } else if let Some(fault) = inbox.take_fault()
            && let Some(telnet) = &peer.telnet
        {
            telnet.dialogue.tell_fault(fault, &mut peer.output);
        }
        true
    }

    /// Whether the bytes in a peer's inbox should wait for more.
    fn is_gathering(&mut self, now: Instant, id: usize, peer: &mut Peer) -> bool {
        let Some(quiet) = peer.options.gather else {
            return false;
        };
        let len = self.holder(id).inbox.len();
        let gathering = peer.gathering.get_or_insert(Gathering {
            began: now,
            grew: now,
            len,
        });
        if len != gathering.len {
            gathering.len = len;
            gathering.grew = now;
        }
        let deadline = (gathering.grew + quiet).min(gathering.began + LONGEST_GATHERING);
        if len >= FULL_PACKET || now >= deadline {
            peer.gathering = None;
            return false;
        }
        peer.active_at = now;
        self.run_at(deadline);
        true
    }
}
