//! One socket: its state, and connecting, listening and waiting on it.
//!
//! `input` and `output` hold its two queues of requests and move the data. `options` has its
//! options.

mod input;
mod options;
mod output;

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;

use comms_protocol::socket::{Protocol, SELECT_EXCEPT, SELECT_READ, SELECT_WRITE};
use comms_protocol::{Context, Error, Result, error};
use nix::poll::PollFlags;

use self::input::Input;
use self::output::Output;
use super::buffers::KernelBuffers;
use super::echo::RawEcho;
use super::frames;
use super::protocols::Kind;
use crate::base::reactor::{Interest, Readiness, Token};
use crate::base::sys::transfer;
use crate::connections::FlowId;
use crate::session::{Account, Call, Client, Core, SessionId};

const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

/// A socket's share of one turn in each direction, in system calls. It is the most datagrams in a
/// run, so a whole run goes in one turn even where the kernel cannot cut it up.
pub const CALLS_PER_TURN: usize = 64;

/// A socket's share of one turn in each direction, in bytes. Long writes are faster, but the longer
/// share keeps another client waiting for 200 µs instead of 30.
fn bytes_per_turn(core: &Core) -> usize {
    if core.is_contended() {
        64 << 10
    } else {
        512 << 10
    }
}

/// Fails with the error that is recorded, if there is one.
fn fail_if_set(error: &Option<Error>) -> Result<()> {
    match error {
        Some(error) => Err(error.clone()),
        None => Ok(()),
    }
}

/// The link that a socket's traffic takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
    /// It has not yet addressed another host.
    Undecided,
    /// Left to the host's own routes.
    Host,
    /// Its link is starting. Requests queue up meanwhile. If the default connection was started for
    /// this socket, `peer` is the host that it wants to reach.
    Waiting {
        flow: FlowId,
        peer: Option<SocketAddr>,
    },
    /// Bound to the interface of its flow's link.
    Confined(FlowId),
    /// Its link was lost, and it has been terminated.
    Lost,
}

impl Path {
    pub fn flow(self) -> Option<FlowId> {
        match self {
            Self::Waiting { flow, .. } | Self::Confined(flow) => Some(flow),
            _ => None,
        }
    }

    pub fn is_waiting(self) -> bool {
        matches!(self, Self::Waiting { .. })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Unconnected,
    Connecting(Call, SocketAddr),
    Connected,
    Listening,
}

pub struct Socket {
    pub inner: socket2::Socket,
    pub kind: &'static Kind,
    pub echo: Option<RawEcho>,
    pub token: Token,
    /// The number in its name.
    pub serial: u64,
    pub session: SessionId,
    pub handle: u32,
    pub state: State,
    pub path: Path,
    /// Whether the client gave it a port or an address of its own.
    pub bound_by_client: bool,
    pub input: Input,
    pub output: Output,
    pub buffers: KernelBuffers,
    pub accepts: VecDeque<Call>,
    /// The waiting selects, each with the bits that it waits for.
    pub selects: Vec<(Call, u32)>,
    pub non_blocking: bool,
    /// The user who may take it over.
    pub transfer_to: Option<u32>,
    /// What ended the stream. The kernel reports that once, but both directions must hear of it.
    pub failure: Option<Error>,
    pub last_error: i32,
    /// Whether it has already asked for another turn.
    pub scheduled: bool,
    /// Whether it moved so much in its last turn that others should go first.
    pub is_bulk: bool,
}

impl Socket {
    /// An unconnected socket that has no handle yet.
    pub fn new(
        inner: socket2::Socket,
        kind: &'static Kind,
        token: Token,
        serial: u64,
        session: SessionId,
        account: &Account,
    ) -> Self {
        let mut output = Output::default();
        output.writable = true;
        Self {
            inner,
            kind,
            echo: None,
            token,
            serial,
            session,
            handle: 0,
            state: State::Unconnected,
            path: Path::Undecided,
            bound_by_client: false,
            input: Input::new(account),
            output,
            buffers: KernelBuffers::new(account),
            accepts: VecDeque::new(),
            selects: Vec::new(),
            non_blocking: false,
            transfer_to: None,
            failure: None,
            last_error: 0,
            scheduled: false,
            is_bulk: false,
        }
    }

    /// Charges all that it holds to a new owner.
    pub fn move_charges_to(&mut self, account: &Account) {
        self.buffers.move_to(account);
        self.input.rest.move_to(account);
    }

    pub fn local_address(&self) -> Option<SocketAddr> {
        self.inner.local_addr().ok()?.as_socket()
    }

    pub fn peer_address(&self) -> Option<SocketAddr> {
        self.inner.peer_addr().ok()?.as_socket()
    }

    /// Fails with the error that ended the socket, if one has.
    pub fn check_failure(&self) -> Result<()> {
        fail_if_set(&self.failure)
    }

    pub fn name(&self) -> String {
        format!("{}-{}", self.kind.name, self.serial)
    }

    pub fn watch(&self, core: &Core) -> io::Result<()> {
        core.reactor.watch(
            &self.inner,
            self.token,
            Interest::READABLE | Interest::WRITABLE | Interest::PRIORITY,
        )
    }

    /// Asks for a turn in which to move data.
    pub fn schedule(&mut self, core: &mut Core) {
        if self.scheduled {
            return;
        }
        self.scheduled = true;
        if self.is_bulk {
            core.reactor.defer(self.token);
        } else {
            core.reactor.again(self.token);
        }
    }

    pub fn note_readiness(&mut self, ready: Readiness) {
        self.input.note_readiness(ready);
        self.output.writable |= ready.writable;
    }

    pub fn is_idle(&self) -> bool {
        let connecting = matches!(self.state, State::Connecting(..));
        !connecting
            && self.input.is_idle()
            && self.output.is_idle()
            && self.accepts.is_empty()
            && self.selects.is_empty()
    }

    /// The address as this socket's family writes it. An IPv6 socket reaches IPv4 through mapped
    /// addresses.
    pub fn own_form(&self, address: SocketAddr) -> Result<SocketAddr> {
        if self.kind.protocol == Protocol::Frame {
            return Err(frames::no_addresses());
        }
        let port = if self.kind.protocol == Protocol::Icmp {
            0
        } else {
            address.port()
        };
        let mut address = match address {
            SocketAddr::V4(v4) if self.kind.is_v6() => (v4.ip().to_ipv6_mapped(), port).into(),
            SocketAddr::V6(_) if !self.kind.is_v6() => {
                return Err(error!(
                    Argument,
                    "{address} is an IPv6 address, and this is an IPv4 socket"
                ));
            }
            address => address,
        };
        address.set_port(port);
        Ok(address)
    }

    pub fn bind(&mut self, client: &Client, address: SocketAddr) -> Result<()> {
        let address = self.own_form(address)?;
        if (1..FIRST_UNPRIVILEGED_PORT).contains(&address.port()) {
            client.require_privilege(format_args!(
                "binding a port below {FIRST_UNPRIVILEGED_PORT}"
            ))?;
        }
        self.inner
            .bind(&address.into())
            .context(format_args!("cannot bind {address}"))?;
        self.bound_by_client = address.port() != 0 || !address.ip().to_canonical().is_unspecified();
        Ok(())
    }

    pub fn listen(&mut self, core: &Core, backlog: u32) -> Result<()> {
        if !self.kind.is_stream() {
            return Err(error!(
                NotSupported,
                "a {} socket has no connections to listen for", self.kind.name
            ));
        }
        self.inner
            .listen(i32::try_from(backlog).unwrap_or(i32::MAX))
            .context("cannot listen")?;
        if std::mem::replace(&mut self.state, State::Listening) == State::Unconnected {
            self.watch(core)?;
        }
        Ok(())
    }

    pub fn queue_accept(&mut self, core: &mut Core, call: Call) -> Result<()> {
        fail_if_set(&self.input.stopped)?;
        if self.state != State::Listening {
            return Err(error!(NotReady, "the socket is not listening"));
        }
        self.accepts.push_back(call);
        core.hold(call, self.token);
        self.schedule(core);
        Ok(())
    }

    pub fn queue_select(&mut self, core: &mut Core, call: Call, events: u32) -> Result<()> {
        let known = SELECT_READ | SELECT_WRITE | SELECT_EXCEPT;
        if events == 0 || events & !known != 0 {
            return Err(error!(Argument, "{events:#x} is not a set of select bits"));
        }
        self.selects.push((call, events));
        core.hold(call, self.token);
        self.schedule(core);
        Ok(())
    }

    /// Starts to connect, and answers or holds `call`.
    pub fn connect(&mut self, core: &mut Core, call: Call, address: SocketAddr) -> Result<()> {
        match self.state {
            State::Connecting(..) => return Err(error!(InUse, "the socket is already connecting")),
            State::Listening => return Err(error!(InUse, "the socket is listening")),
            State::Connected if self.kind.is_stream() => {
                return Err(error!(AlreadyExists, "the socket is already connected"));
            }
            _ => {}
        }
        let peer = self.own_form(address)?;
        if self.path.is_waiting() {
            self.state = State::Connecting(call, address);
            core.hold(call, self.token);
            return Ok(());
        }
        match self.inner.connect(&peer.into()) {
            Err(cause) if cause.raw_os_error() != Some(libc::EINPROGRESS) => {
                return Err(cause).context(format_args!("cannot connect to {address}"));
            }
            _ if self.kind.is_stream() => {
                self.watch(core)
                    .inspect_err(|_| transfer::disconnect(&self.inner))?;
                self.state = State::Connecting(call, address);
                core.hold(call, self.token);
            }
            _ => {
                self.state = State::Connected;
                core.reply(call, &());
            }
        }
        Ok(())
    }

    /// Completes the connect if the kernel has.
    pub fn finish_connecting(&mut self, core: &mut Core) {
        let State::Connecting(call, _) = self.state else {
            return;
        };
        let ready = transfer::readiness(&self.inner);
        if !ready.intersects(PollFlags::POLLOUT | PollFlags::POLLERR) {
            return;
        }
        match self.inner.take_error() {
            // The peer accepted and then reset at once. What it sent first can still be read.
            Ok(Some(cause))
                if matches!(cause.raw_os_error(), Some(libc::ECONNRESET | libc::EPIPE)) =>
            {
                self.break_stream(cause);
            }
            Ok(Some(cause)) | Err(cause) => return self.stop_connecting(core, &cause.into()),
            Ok(None) => {}
        }
        self.state = State::Connected;
        core.reply(call, &());
    }

    /// Fails the connect, if one is under way, and all that was queued behind it. The socket can
    /// connect again.
    pub fn stop_connecting(&mut self, core: &mut Core, cause: &Error) {
        let State::Connecting(call, address) = self.state else {
            return;
        };
        if !self.path.is_waiting() {
            core.reactor.unwatch(&self.inner);
            transfer::disconnect(&self.inner);
        }
        self.state = State::Unconnected;
        let error = cause
            .clone()
            .context(format_args!("cannot connect to {address}"));
        core.fail(call, &error);
        self.fail_waiting(core, &error);
    }

    /// Records the error that ended the stream, and returns the first such.
    pub fn break_stream(&mut self, cause: io::Error) -> Error {
        // EPIPE is a reset after an orderly close, so the input still ends cleanly.
        self.input.ended_badly |= cause.raw_os_error() != Some(libc::EPIPE);
        let error = self.failure.get_or_insert_with(|| cause.into()).clone();
        self.last_error = error.code();
        error
    }

    /// Fails every waiting call.
    pub fn fail_waiting(&mut self, core: &mut Core, error: &Error) {
        self.last_error = error.code();
        self.stop_connecting(core, error);
        self.fail_sends(core, error);
        self.fail_receives(core, error);
        for call in self.accepts.drain(..) {
            core.fail(call, error);
        }
        for (call, _) in self.selects.drain(..) {
            core.fail(call, error);
        }
    }

    /// Ends the socket at once. Every call but closing it then fails with `error`, and a TCP peer
    /// gets a reset.
    pub fn terminate(&mut self, core: &mut Core, error: &Error) {
        self.fail_waiting(core, error);
        if self.kind.is_stream() {
            transfer::disconnect(&self.inner);
        }
        self.input.stopped = Some(error.clone());
        self.output.stopped = Some(error.clone());
        self.failure = Some(error.clone());
    }

    /// Refuses data on a stream that has no peer and is not about to have one.
    pub fn require_peer(&self) -> Result<()> {
        if self.kind.is_stream() && matches!(self.state, State::Unconnected | State::Listening) {
            return Err(error!(NotReady, "the socket is not connected"));
        }
        Ok(())
    }

    /// The select bits that hold now.
    pub fn poll(&self) -> u32 {
        let ready = if self.kind.is_stream() && self.state == State::Unconnected {
            PollFlags::empty()
        } else {
            transfer::readiness(&self.inner)
        };
        let mut bits = 0;
        if ready.intersects(PollFlags::POLLIN | PollFlags::POLLHUP)
            || self.input.has_own_answer(self.kind)
        {
            bits |= SELECT_READ;
        }
        if ready.contains(PollFlags::POLLOUT) && self.output.is_idle() {
            bits |= SELECT_WRITE;
        }
        if ready.intersects(PollFlags::POLLPRI | PollFlags::POLLERR) || self.failure.is_some() {
            bits |= SELECT_EXCEPT;
        }
        bits
    }

    pub fn finish_selects(&mut self, core: &mut Core) {
        if self.selects.is_empty() {
            return;
        }
        let ready = self.poll();
        for (call, events) in self
            .selects
            .extract_if(.., |(_, events)| *events & ready != 0)
        {
            core.reply(call, &(events & ready));
        }
    }
}
