//! Serving a port to a TCP peer, raw or by RFC 2217. Doing it here saves each byte two trips
//! through a client.

#[cfg(test)]
mod fuzz;
mod rfc2217;
mod telnet;

use std::io::{self, Read as _};
use std::time::{Duration, Instant};

use comms_protocol::serial::{ServeProtocol, Signals};
use comms_protocol::{Result, error};
use rfc2217::{Action, Dialogue, PortState};
use socket2::{Socket, TcpKeepalive, Type};
use telnet::{Command, Decoder};

use super::Port;
use super::output::{Task, Write};
use crate::base::reactor::{Expected, Interest, Readiness};
use crate::devices::serial::driver::Control;
use crate::devices::serial::{Key, Shared};
use crate::session::{Call, Core};

/// How much is taken at a time in each direction, and so about how much a relay holds.
const BATCH: usize = 16 << 10;
/// A peer that has stopped sending is kept until the port has been quiet for this long, so that it
/// gets its answer.
const LINGER: Duration = Duration::from_secs(2);
/// A peer that has vanished is noticed after this and a few probes.
const KEEPALIVE: Duration = Duration::from_secs(30);

pub(super) struct Relay {
    pub call: Call,
    /// What the peer has yet to be told.
    pub changed: Signals,
    pub broke: bool,
    socket: Socket,
    readable: bool,
    /// The peer has closed, so a short read no longer shows that nothing is left.
    closing: bool,
    blocked: bool,
    /// Nothing more can be sent to the peer. What it sent before it went is still for the port.
    deaf: bool,
    /// When the peer has sent all that it will, the time to let it go.
    leave_at: Option<Instant>,
    to_peer: Vec<u8>,
    telnet: Option<Telnet>,
}

struct Telnet {
    decoder: Decoder,
    dialogue: Dialogue,
    /// What follows `command` and has not been decoded.
    rest: Vec<u8>,
    /// The command whose turn it is, and whether its action has been started.
    command: Option<(Command, bool)>,
}

impl Relay {
    pub fn speaks_rfc2217(&self) -> bool {
        self.telnet.is_some()
    }

    /// Sends what the socket takes.
    fn flush(&mut self) {
        while !self.to_peer.is_empty() && !self.blocked {
            match self
                .socket
                .send_with_flags(&self.to_peer, libc::MSG_NOSIGNAL)
            {
                Ok(count) => drop(self.to_peer.drain(..count)),
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => self.blocked = true,
                Err(_) => {
                    self.to_peer.clear();
                    self.deaf = true;
                    self.readable = true;
                    self.closing = true;
                }
            }
        }
    }

    /// The next bytes for the port. With RFC 2217 they end at a command, which is kept.
    fn receive(&mut self, now: Instant, scratch: &mut Vec<u8>) -> io::Result<Vec<u8>> {
        let mut bytes = self
            .telnet
            .as_mut()
            .map(|telnet| std::mem::take(&mut telnet.rest))
            .unwrap_or_default();
        if bytes.is_empty() && self.readable {
            scratch.resize(BATCH, 0);
            match self.socket.read(scratch) {
                Ok(0) => {
                    self.readable = false;
                    self.leave_at.get_or_insert(if self.speaks_rfc2217() {
                        now
                    } else {
                        now + LINGER
                    });
                }
                Ok(count) => {
                    self.readable = count == BATCH || self.closing;
                    bytes.extend_from_slice(&scratch[..count]);
                }
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => self.readable = false,
                Err(cause) => return Err(cause),
            }
        }
        let Some(telnet) = &mut self.telnet else {
            return Ok(bytes);
        };
        let mut input = &bytes[..];
        let mut data = Vec::new();
        telnet.command = telnet
            .decoder
            .decode(&mut input, &mut data)
            .map(|command| (command, false));
        telnet.rest = input.to_vec();
        Ok(data)
    }
}

impl Port {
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
        if socket.r#type()? != Type::STREAM || socket.peer_addr().is_err() {
            return Err(error!(
                Argument,
                "a port can only be served to a connected TCP socket"
            ));
        }
        socket.set_nonblocking(true)?;
        socket.set_tcp_nodelay(true)?;
        socket.set_linger(None)?;
        socket.set_tcp_keepalive(
            &TcpKeepalive::new()
                .with_time(KEEPALIVE)
                .with_interval(KEEPALIVE / 3)
                .with_retries(3),
        )?;
        core.reactor.watch(
            &socket,
            Key::Holder(id).token(),
            Interest::READABLE | Interest::WRITABLE,
        )?;
        let mut to_peer = Vec::new();
        let telnet = (protocol == ServeProtocol::Rfc2217).then(|| Telnet {
            decoder: Decoder::default(),
            dialogue: Dialogue::new(&mut to_peer),
            rest: Vec::new(),
            command: None,
        });
        self.holder(id).relay = Some(Box::new(Relay {
            call,
            changed: Signals::empty(),
            broke: false,
            socket,
            readable: true,
            closing: false,
            blocked: false,
            deaf: false,
            leave_at: None,
            to_peer,
            telnet,
        }));
        core.hold(call, Key::Holder(id).token());
        self.schedule(core);
        Ok(())
    }

    pub(super) fn end_relay(&mut self, core: &mut Core, id: usize, outcome: Result<()>) {
        let Some(relay) = self.holder(id).relay.take() else {
            return;
        };
        core.reactor.unwatch(&relay.socket);
        if relay.telnet.is_some_and(|telnet| telnet.dialogue.breaking)
            && self.require_breaks().is_ok()
            && !self.is_absent()
        {
            self.controls.push(None, None, Control::Break(false));
        }
        core.answer(relay.call, outcome);
        self.schedule(core);
    }

    pub(super) fn note_socket(&mut self, id: usize, ready: Readiness) {
        if let Some(relay) = &mut self.holder(id).relay {
            relay.readable |= ready.readable;
            relay.closing |= ready.closed;
            relay.blocked &= !ready.writable;
        }
    }

    /// Gives each relay to `step`, and ends those for which it fails or says that they are over.
    fn each_relay(
        &mut self,
        core: &mut Core,
        mut step: impl FnMut(&mut Self, &mut Core, usize, &mut Relay) -> io::Result<bool>,
    ) {
        for index in 0..self.holders.len() {
            let Some(mut relay) = self.holders[index].relay.take() else {
                continue;
            };
            let goes_on = step(self, core, index, &mut relay);
            self.holders[index].relay = Some(relay);
            if !matches!(goes_on, Ok(true)) {
                self.end_relay(
                    core,
                    self.holders[index].id,
                    goes_on.map(drop).map_err(Into::into),
                );
            }
        }
    }

    /// Whether a relay can take more from its peer: what came before has been dealt with.
    fn is_ready_for_more(&self, id: usize, relay: &Relay) -> bool {
        let answering = relay
            .telnet
            .as_ref()
            .is_some_and(|telnet| telnet.command.is_some());
        !self.output.queue.iter().any(|write| write.holder == id)
            && relay.to_peer.len() <= 4 * BATCH
            && (!answering || self.controls.is_idle())
    }

    /// From the peers toward the device.
    pub(super) fn read_sockets(&mut self, core: &mut Core, shared: &mut Shared) {
        self.each_relay(core, |port, core, index, relay| {
            let holder = port.holders[index].id;
            if port.is_ready_for_more(holder, relay) && port.follow_command(holder, relay) {
                let data = relay.receive(core.reactor.now(), &mut shared.scratch)?;
                // With no device, bytes go nowhere, as on a cable that has been pulled.
                if !data.is_empty() && !port.is_absent() {
                    core.reactor.expect(Expected::PeersReply);
                    port.output.queue.push_back(Write {
                        holder,
                        call: None,
                        task: Task::Data {
                            data: data.into(),
                            more: false,
                        },
                    });
                }
            }
            Ok(true)
        });
    }

    /// Starts or answers the relay's command, and says whether none is left.
    fn follow_command(&mut self, id: usize, relay: &mut Relay) -> bool {
        let Some(telnet) = &mut relay.telnet else {
            return true;
        };
        let Some((command, started)) = telnet.command.take() else {
            return true;
        };
        let action = (!started)
            .then(|| telnet.dialogue.action(&command, &self.config))
            .flatten();
        match action
            .filter(|_| !self.is_absent())
            .map(|action| self.control_for(id, action))
        {
            Some(Ok(control)) => {
                self.controls.push(Some(id), None, control);
                telnet.command = Some((command, true));
                return false;
            }
            Some(Err(error)) => log::debug!("an RFC 2217 command had no effect: {error}"),
            None => {}
        }
        telnet
            .dialogue
            .answer(&command, &self.state(), &mut relay.to_peer);
        true
    }

    fn control_for(&mut self, id: usize, action: Action) -> Result<Control> {
        match action {
            Action::Configure(config) => {
                self.check_config(&config)?;
                self.require_idle(None, "be reconfigured")
                    .map(|()| Control::Configure(config))
            }
            Action::Drive(line, true) => self.drive(line, Signals::empty()),
            Action::Drive(line, false) => self.drive(Signals::empty(), line),
            Action::Break(on) => self.require_breaks().map(|()| Control::Break(on)),
            Action::Purge(buffers) => Ok(self.reset(id, buffers)),
        }
    }

    fn state(&self) -> PortState<'_> {
        PortState {
            config: &self.config,
            signals: self
                .has_lines()
                .then(|| self.lines.signals(self.arbiter.role())),
        }
    }

    /// From the inboxes to the peers.
    pub(super) fn write_sockets(&mut self, core: &mut Core) {
        self.each_relay(core, |port, core, index, relay| {
            let now = core.reactor.now();
            relay.flush();
            if relay.to_peer.is_empty() && port.fill(index, relay) {
                relay.leave_at = relay.leave_at.map(|_| now + LINGER);
                relay.flush();
                core.reactor.expect(Expected::NextRequest);
                if port.input.held || !port.holders[index].inbox.is_empty() {
                    port.schedule(core);
                }
            }
            let has_input = relay.readable
                || relay
                    .telnet
                    .as_ref()
                    .is_some_and(|telnet| telnet.command.is_some() || !telnet.rest.is_empty());
            if has_input && port.is_ready_for_more(port.holders[index].id, relay) {
                port.schedule(core);
            }
            let leave_at = relay.leave_at.filter(|_| !relay.blocked);
            leave_at
                .into_iter()
                .for_each(|deadline| port.run_at(deadline));
            Ok(leave_at.is_none_or(|deadline| deadline > now && !relay.deaf))
        });
    }

    /// Puts news and the next batch of the inbox into a relay's output, and says whether there was
    /// either.
    fn fill(&mut self, index: usize, relay: &mut Relay) -> bool {
        let out = &mut relay.to_peer;
        let dialogue = relay.telnet.as_ref().map(|telnet| &telnet.dialogue);
        if let Some(dialogue) = dialogue {
            if dialogue.suspended {
                return false;
            }
            dialogue.tell_signals(&self.state(), std::mem::take(&mut relay.changed), out);
            if std::mem::take(&mut relay.broke) {
                dialogue.tell_line(None, out);
            }
        }
        let inbox = &mut self.holders[index].inbox;
        if inbox.is_empty() {
            return !out.is_empty();
        }
        let count = inbox.readable().min(BATCH);
        for part in inbox.front(count) {
            if dialogue.is_some() {
                telnet::put_data(part, out)
            } else {
                out.extend_from_slice(part)
            }
        }
        inbox.consume(count);
        if count == 0
            && let (fault @ Some(_), Some(dialogue)) = (inbox.take_fault(), dialogue)
        {
            dialogue.tell_line(fault, out);
        }
        true
    }
}
