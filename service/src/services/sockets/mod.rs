//! The socket server: TCP, UDP, ICMP echo and raw frames over the kernel's stack.
//!
//! The server passes each socket request to [`Sockets::request`]. A request that must wait is
//! queued on its socket, which asks the reactor for a turn. [`Sockets::wake`] then moves the data
//! and answers. `path` decides which link a socket uses, and hears of links that come and go.
//! `buffers` and `audit` keep what the kernel holds for each client within its limits.

mod audit;
mod buffers;
mod echo;
pub(crate) mod frames;
mod path;
mod protocols;
mod socket;

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;

use audit::{AUDIT, Audit};
use comms_protocol::socket::{Accepted, OpenSocket, Protocol, SocketInfo, SocketRequest};
use comms_protocol::text::printable;
use comms_protocol::{Context, Error, ErrorKind, Result, build, error};
use echo::RawEcho;
use nix::unistd::{Gid, Uid, fchown, geteuid};
use protocols::{KINDS, Kind, Protocols};
use slab::Slab;
use socket::{CALLS_PER_TURN, Path, Socket, State};

use crate::base::reactor::{Layer, Wake};
use crate::connections::{Connections, FlowId};
use crate::session::{Call, Core, SessionId};

#[derive(Default)]
pub struct Sockets {
    table: Slab<Socket>,
    protocols: Protocols,
    /// The key of the socket that has each flow.
    flows: HashMap<FlowId, usize>,
    last_serial: u64,
    /// Takes the end of a datagram that does not fit in its receive.
    scratch: Vec<u8>,
    audit: Audit,
}

impl Sockets {
    pub fn request(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        call: Call,
        request: SocketRequest,
    ) -> Result<()> {
        match request {
            SocketRequest::ListProtocols(_) => {
                let protocols: Vec<_> =
                    KINDS.iter().map(|kind| self.protocols.info(kind)).collect();
                core.reply(call, &protocols);
            }
            SocketRequest::StartProtocol(start) => {
                self.protocols
                    .start(Kind::find(start.family, start.protocol)?)?;
                core.reply(call, &());
            }
            SocketRequest::StopProtocol(stop) => {
                self.protocols
                    .stop(Kind::find(stop.family, stop.protocol)?)?;
                core.reply(call, &());
            }
            SocketRequest::OpenSocket(open) => {
                let handle = self.open(core, connections, call.session, &open)?;
                core.reply(call, &handle);
            }
            SocketRequest::TakeOverSocket(take) => {
                let handle = self.take_over(core, call.session, &take.name)?;
                core.reply(call, &handle);
            }
            request => return self.socket_request(core, connections, call, request),
        }
        Ok(())
    }

    fn socket_request(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        call: Call,
        request: SocketRequest,
    ) -> Result<()> {
        let key = core.object(call, Layer::Socket)? as usize;
        if let Some(peer) = destination(&request, self.table[key].kind) {
            self.choose_path(core, connections, key, peer)?;
        }
        let changes_addresses = matches!(
            request,
            SocketRequest::Connect(_) | SocketRequest::Bind(_) | SocketRequest::Listen(_)
        );
        let socket = &mut self.table[key];
        match request {
            SocketRequest::SendData(send) => socket.queue_send(core, call, send)?,
            SocketRequest::ReceiveData(receive) => socket.queue_receive(core, call, receive)?,
            SocketRequest::Connect(connect) => socket.connect(core, call, connect.address)?,
            SocketRequest::ShutdownSocket(shutdown) => {
                socket.shutdown(core, call, shutdown.mode)?
            }
            SocketRequest::Bind(bind) => {
                socket.bind(core.client(call.session)?, bind.address)?;
                core.reply(call, &());
            }
            SocketRequest::Listen(listen) => {
                socket.listen(core, listen.backlog)?;
                core.reply(call, &());
            }
            SocketRequest::GetOption(get) => core.reply(call, &socket.option(get.option)?),
            SocketRequest::SetOption(set) => {
                // The client's sizes must apply to the socket as it was, and last.
                socket.buffers.unsqueeze(&socket.inner);
                socket.set_option(set.option, set.value)?;
                if socket.buffers.account().is_tight() {
                    socket.buffers.squeeze(&socket.inner);
                }
                core.reply(call, &());
            }
            SocketRequest::SetMembership(change) => {
                if change.member {
                    socket.buffers.check_not_overdrawn()?;
                }
                socket.set_membership(change)?;
                socket.buffers.measure(&socket.inner);
                core.reply(call, &());
            }
            SocketRequest::Accept(_) => socket.queue_accept(core, call)?,
            SocketRequest::Select(select) => socket.queue_select(core, call, select.events)?,
            SocketRequest::GetSocketInfo(_) => core.reply(call, &self.info(key)),
            SocketRequest::DetachSocket(_) => {
                call.require_door()?;
                let detached = self.take(core, connections, call.session, call.handle())?;
                core.reply_with_descriptors(call, &(), vec![detached.into()]);
            }
            _ => {
                return Err(error!(
                    NotSupported,
                    "operation {:#06x} is not one of a socket",
                    call.op()
                ));
            }
        }
        if changes_addresses {
            self.table[key].describe(connections);
        }
        Ok(())
    }

    /// Ends a held call early.
    pub fn abort(&mut self, core: &mut Core, key: u32, call: Call, error: &Error) {
        let socket = &mut self.table[key as usize];
        if matches!(socket.state, State::Connecting(connect, _) if connect == call) {
            socket.stop_connecting(core, error);
        } else if !socket.abort_receive(core, call, error) && !socket.abort_send(core, call, error)
        {
            socket.accepts.retain(|waiting| *waiting != call);
            socket.selects.retain(|(waiting, _)| *waiting != call);
            core.fail(call, error);
        }
        socket.schedule(core);
    }

    pub fn close(&mut self, core: &mut Core, connections: &mut Connections, key: u32) {
        let socket = self.remove(core, connections, key as usize);
        self.audit.close(core, socket);
    }

    /// Notes what the kernel says of a socket, or gives the socket the turn that it asked for.
    pub fn wake(&mut self, core: &mut Core, connections: &mut Connections, key: u32, wake: Wake) {
        if key == AUDIT.key {
            self.run_audit(core);
            return;
        }
        let key = key as usize;
        let Some(socket) = self.table.get_mut(key) else {
            return;
        };
        let must_measure = match wake {
            Wake::Ready(ready) => {
                socket.note_readiness(ready);
                if !socket.is_idle() {
                    socket.schedule(core);
                }
                ready.readable && socket.input.is_idle()
            }
            _ => self.take_turn(core, connections, key),
        };
        if must_measure {
            self.measure(core, key);
        }
        self.list_for_audit(core, key);
    }

    /// Moves a socket's data and answers its calls. Says whether it is time to measure its buffers.
    fn take_turn(&mut self, core: &mut Core, connections: &mut Connections, key: usize) -> bool {
        let socket = &mut self.table[key];
        socket.scheduled = false;
        if socket.path.is_waiting() {
            return false;
        }
        socket.finish_connecting(core);
        let mut must_measure = false;
        if !matches!(socket.state, State::Connecting(..)) {
            let before = socket.totals();
            let sent = socket.output.sent;
            socket.pump_output(core);
            socket.pump_input(core, &mut self.scratch);
            socket.account(core, connections, before);
            must_measure = socket
                .buffers
                .add_sent((socket.output.sent - sent) as usize);
        }
        self.pump_accepts(core, connections, key);
        self.table[key].finish_selects(core);
        must_measure
    }

    fn open(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        session: SessionId,
        open: &OpenSocket,
    ) -> Result<u32> {
        let kind = Kind::find(open.family, open.protocol)?;
        let excluded = core.preferences(session).is_some_and(|wanted| {
            wanted.family.is_some_and(|family| family != kind.family)
                || wanted
                    .protocol
                    .is_some_and(|protocol| protocol != kind.protocol)
        });
        if excluded {
            return Err(error!(
                NotSupported,
                "the session's preferences exclude {}", kind.name
            ));
        }
        let client = match open.connection {
            0 => None,
            handle => Some(connections.client_for(core, session, Some(handle))?),
        };
        let is_frames = kind.protocol == Protocol::Frame;
        if is_frames {
            core.client(session)?
                .require_privilege("opening a socket for raw frames")?;
            if client.is_none() {
                return Err(error!(
                    Argument,
                    "a socket for raw frames must be opened on a connection"
                ));
            }
        }
        let (inner, echo) = kind.create(self.last_serial + 1)?;
        // The kernel lets only sockets of one owner share a port. Without CAP_CHOWN the socket
        // stays the service's.
        let owner = &core.client(session)?.credentials;
        if owner.uid != geteuid().as_raw() {
            let _ = fchown(
                &inner,
                Some(Uid::from_raw(owner.uid)),
                Some(Gid::from_raw(owner.gid)),
            );
        }
        let key = self.table.vacant_key();
        let state = if is_frames {
            State::Connected
        } else {
            State::Unconnected
        };
        let handle = self.insert(core, session, kind, inner, echo, state)?;
        if let Some(client) = client
            && let Err(cause) = self.join(connections, key, client, None)
        {
            core.drop_handle(session, handle);
            self.remove(core, connections, key);
            return Err(cause);
        }
        Ok(handle)
    }

    fn insert(
        &mut self,
        core: &mut Core,
        session: SessionId,
        kind: &'static Kind,
        inner: socket2::Socket,
        echo: Option<RawEcho>,
        state: State,
    ) -> Result<u32> {
        self.last_serial += 1;
        let token = Layer::Socket.token(self.table.vacant_key() as u32);
        let mut socket = Socket::new(
            inner,
            kind,
            token,
            self.last_serial,
            session,
            core.account(session)?,
        );
        socket.echo = echo;
        socket.state = state;
        if socket.buffers.account().is_tight() {
            socket.buffers.squeeze(&socket.inner);
        }
        // A stream with no peer reports a hang-up, so it is watched only once it connects or
        // listens.
        if !kind.is_stream() || state == State::Connected {
            socket.watch(core)?;
        }
        socket.handle = core.open_handle(session, socket.token)?;
        self.protocols.opened(kind);
        Ok(self.table.vacant_entry().insert(socket).handle)
    }

    fn remove(&mut self, core: &mut Core, connections: &mut Connections, key: usize) -> Socket {
        self.leave(connections, key, Path::Lost);
        let socket = self.table.remove(key);
        core.reactor.unwatch(&socket.inner);
        self.protocols.closed(socket.kind);
        socket
    }

    fn pump_accepts(&mut self, core: &mut Core, connections: &mut Connections, key: usize) {
        for _ in 0..CALLS_PER_TURN {
            let listener = &mut self.table[key];
            let Some(&call) = listener.accepts.front() else {
                return;
            };
            let kind = listener.kind;
            let session = listener.session;
            let client = listener
                .path
                .flow()
                .and_then(|flow| connections.client_of(flow));
            let accepted = match listener
                .inner
                .accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC)
            {
                Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => continue,
                Err(cause)
                    if cause.kind() == io::ErrorKind::WouldBlock && !listener.non_blocking =>
                {
                    return;
                }
                accepted => accepted.context("cannot accept"),
            };
            listener.accepts.pop_front();
            let result = accepted.and_then(|(inner, peer)| {
                let peer = peer.as_socket().ok_or(ErrorKind::CouldNotConnect)?;
                let key = self.table.vacant_key();
                let handle = self.insert(core, session, kind, inner, None, State::Connected)?;
                if let Some(client) = client {
                    self.inherit(connections, key, client);
                }
                Ok(Accepted { handle, peer })
            });
            core.answer(call, result);
        }
        self.table[key].schedule(core);
    }

    fn info(&self, key: usize) -> SocketInfo {
        let socket = &self.table[key];
        build!(SocketInfo {
            name: socket.name(),
            protocol: self.protocols.info(socket.kind),
            local: socket.local_address(),
            peer: socket.peer_address(),
            sent: socket.output.sent,
            received: socket.input.received,
        })
    }

    fn take_over(&mut self, core: &mut Core, session: SessionId, name: &str) -> Result<u32> {
        let serial = name
            .rsplit_once('-')
            .and_then(|(_, serial)| serial.parse().ok());
        let mut sockets = self.table.iter_mut().map(|(_, socket)| socket);
        let Some(socket) =
            sockets.find(|socket| Some(socket.serial) == serial && socket.name() == name)
        else {
            return Err(error!(
                NotFound,
                "there is no socket named \"{}\"",
                printable(name)
            ));
        };
        let client = core.client(session)?;
        if !socket
            .transfer_to
            .is_some_and(|uid| uid == client.credentials.uid || client.privileged)
        {
            return Err(error!(
                PermissionDenied,
                "socket {name} has not been offered to user {}", client.credentials.uid
            ));
        }
        let handle = core.open_handle(session, socket.token)?;
        socket.fail_waiting(
            core,
            &error!(Cancel, "the socket has moved to another session"),
        );
        core.drop_handle(socket.session, socket.handle);
        socket.session = session;
        socket.move_charges_to(core.account(session)?);
        socket.handle = handle;
        socket.transfer_to = None;
        socket.last_error = 0;
        Ok(handle)
    }

    /// Closes a session's handle and gives up the socket behind it.
    pub fn take(
        &mut self,
        core: &mut Core,
        connections: &mut Connections,
        session: SessionId,
        handle: u32,
    ) -> Result<socket2::Socket> {
        let key = core.object_of(session, handle, Layer::Socket)? as usize;
        let socket = &self.table[key];
        if socket.echo.is_some() {
            return Err(error!(
                NotSupported,
                "this echo socket is a raw one underneath, so it cannot be handed out"
            ));
        }
        if !socket.is_idle() || (socket.kind.is_stream() && !socket.input.rest.is_empty()) {
            return Err(error!(
                InUse,
                "the socket has waiting requests or data that has not been received"
            ));
        }
        if socket.kind.protocol == Protocol::Frame {
            return Err(error!(
                NotSupported,
                "a socket for raw frames cannot be handed out"
            ));
        }
        match socket.path {
            Path::Waiting { .. } => {
                return Err(error!(
                    NotReady,
                    "the socket's connection is still starting"
                ));
            }
            Path::Lost => socket.check_failure()?,
            Path::Confined(flow) => connections.hand_out(flow, &socket.inner, core.reactor.now()),
            Path::Undecided | Path::Host => {}
        }
        core.drop_handle(session, handle);
        let mut socket = self.remove(core, connections, key);
        socket.buffers.unsqueeze(&socket.inner);
        Ok(socket.inner)
    }
}

/// The host that a request is about to reach. A stream ignores the address of a send.
fn destination(request: &SocketRequest, kind: &Kind) -> Option<SocketAddr> {
    match request {
        SocketRequest::Connect(connect) => Some(connect.address),
        SocketRequest::SendData(send) if !kind.is_stream() => send.to,
        _ => None,
    }
}
