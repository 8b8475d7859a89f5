//! One socket: its state, and connecting, accepting and waiting on it.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;

use comms_protocol::socket::{Protocol, SELECT_EXCEPT, SELECT_READ, SELECT_WRITE};
use comms_protocol::{Context, Error, Result, error};
use nix::poll::PollFlags;

use super::echo::RawEcho;
use super::input::Input;
use super::output::Output;
use super::path::Path;
use super::protocols::Kind;
use super::{frames, sys};
use crate::base::reactor::{Interest, Readiness, Token};
use crate::session::{Call, Client, Core, SessionId};

const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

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
    pub accepts: VecDeque<Call>,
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
        match std::mem::replace(&mut self.scheduled, true) {
            true => {}
            false if self.is_bulk => core.reactor.defer(self.token),
            false => core.reactor.again(self.token),
        }
    }

    pub fn note(&mut self, ready: Readiness) {
        self.input.note(ready);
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

    /// The address as this socket's family writes it: an IPv6 socket reaches IPv4 through mapped addresses.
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
                    .inspect_err(|_| sys::disconnect(&self.inner))?;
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
        let ready = sys::readiness(&self.inner);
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

    /// Fails the connect, if one is under way, and all that was queued behind it. The socket can connect again.
    pub fn stop_connecting(&mut self, core: &mut Core, cause: &Error) {
        let State::Connecting(call, address) = self.state else {
            return;
        };
        if !self.path.is_waiting() {
            core.reactor.unwatch(&self.inner);
            sys::disconnect(&self.inner);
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
        let selects = self.selects.drain(..).map(|(call, _)| call);
        self.accepts
            .drain(..)
            .chain(selects)
            .for_each(|call| core.fail(call, error));
    }

    /// Ends the socket at once: every call but closing it then fails with `error`, and a TCP peer gets a reset.
    pub fn terminate(&mut self, core: &mut Core, error: &Error) {
        self.fail_waiting(core, error);
        if self.kind.is_stream() {
            sys::disconnect(&self.inner);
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
            sys::readiness(&self.inner)
        };
        let bit = |bit, holds| if holds { bit } else { 0 };
        bit(
            SELECT_READ,
            ready.intersects(PollFlags::POLLIN | PollFlags::POLLHUP)
                || self.input.has_own_answer(self.kind),
        ) | bit(
            SELECT_WRITE,
            ready.contains(PollFlags::POLLOUT) && self.output.is_idle(),
        ) | bit(
            SELECT_EXCEPT,
            ready.intersects(PollFlags::POLLPRI | PollFlags::POLLERR) || self.failure.is_some(),
        )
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
