//! Serial ports.
//!
//! The service keeps a device open for as long as it has holders. A [`Port`] is one holder, with a
//! receive buffer of its own; the line's settings are common to all.

mod bus;
mod data;
mod line;
mod offer;

use std::sync::atomic::AtomicUsize;
use std::time::Duration;

pub use comms_protocol::serial::{
    Access, Buffers, BusMode, BusProtocol, Capabilities, Config, ConfigChange, ConfigParts,
    DebugState, Features, Formats, Handshake, Holder, Parity, ParityErrors, PortCounters, PortInfo,
    Role, Rs485, ServeProtocol, SignalChange, Signals,
};
use comms_protocol::serial::{
    AwaitPort, GetDebugState, GetHandleState, HandleState, ListPorts, OpenPort, ReadPort,
    SendBreak, ServePort, SetPortAccess, WritePort,
};
use comms_protocol::{Request, Result};
pub use data::{Buffering, Partial};
pub use offer::Offer;

use crate::session::{ANY_OPERATION, Handle, Submission, Timeout, WriteBehind};
use crate::{Pending, Session, Socket};

/// A few times what a tty buffers.
const WRITE_WINDOW: usize = 64 << 10;

comms_protocol::choice! {
    /// Which of a port's waiting requests to cancel.
    #[non_exhaustive]
    pub enum PortOperation {
        /// Every request, notifications too.
        All = 0,
        /// The read and the writes.
        Transfers = 1,
        /// The read.
        Read = 2,
        /// Sends and queued writes.
        Write = 3,
        /// Breaks.
        Break = 4,
    }
}

/// A serial port, as one of its holders has it.
///
/// It implements [`Read`](std::io::Read) and [`Write`](std::io::Write), by value and by reference.
/// A write returns once it is queued; `flush`, [`close`](Self::close) and dropping the port wait
/// for the queue.
///
/// ```no_run
/// use std::io::{BufRead, BufReader};
///
/// let session = comms::Session::connect()?;
/// let gps = comms::Port::open(&session, "COMM::0", comms::Access::Shared)?;
/// for sentence in BufReader::new(gps).lines() {
///     println!("{}", sentence?);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Port {
    writes: WriteBehind,
    handle: Handle,
    read_timeout: Timeout,
    write_timeout: Timeout,
    /// The most bytes that one request of a blocking call moves.
    piece: AtomicUsize,
}

impl Session {
    /// The configured and discovered ports, the first loopback pair, and every other port that is
    /// open.
    pub fn ports(&self) -> Result<Vec<PortInfo>> {
        self.call(&ListPorts {})
    }
}

impl Port {
    /// Opens `COMM::n`, `LOOPBACK::n` or a device's path in the DTE role. It fails with `Locked`,
    /// naming the holder, if the port is held in a way that does not admit `access`.
    pub fn open(session: &Session, name: &str, access: Access) -> Result<Self> {
        Self::open_as(session, name, access, Role::Dte)
    }

    /// As [`open`](Self::open), in either role. It fails with `Locked` if the port is open in the
    /// other.
    pub fn open_as(session: &Session, name: &str, access: Access, role: Role) -> Result<Self> {
        Self::submit_open(session, name, access, role).wait()
    }

    /// Submits an [`open_as`](Self::open_as).
    pub fn submit_open(session: &Session, name: &str, access: Access, role: Role) -> Pending<Self> {
        Self::request(
            session,
            OpenPort {
                name: absolute(name),
                access,
                role,
                when_available: false,
            },
        )
    }

    /// Takes the one place in the queue for a port, or fails with `AccessDenied`. The request
    /// completes when the port is the caller's, pre-emptable and in its last holder's role (`role`
    /// if it was free). Until then the port answers `NotReady`. Cancelling or dropping the request
    /// gives the place up.
    pub fn open_when_available(
        session: &Session,
        name: &str,
        role: Role,
    ) -> Result<(Self, Pending<()>)> {
        let open = OpenPort {
            name: absolute(name),
            access: Access::Preemptable,
            role,
            when_available: true,
        };
        let port = Self::request(session, open).wait()?;
        let turn = port.handle.submit(&AwaitPort {});
        Ok((port, turn))
    }

    fn request(session: &Session, open: OpenPort) -> Pending<Self> {
        session
            .submit(Submission::default(), &open)
            .map(|session, number| {
                Ok(Self {
                    writes: WriteBehind::new(WRITE_WINDOW),
                    handle: Handle::new(session, number),
                    read_timeout: Timeout::default(),
                    write_timeout: Timeout::default(),
                    piece: AtomicUsize::new(usize::MAX),
                })
            })
    }

    /// The session that it belongs to.
    pub fn session(&self) -> &Session {
        self.handle.session()
    }

    fn state(&self) -> Result<HandleState> {
        self.handle.call(&GetHandleState {})
    }

    /// The name under which the port is listed.
    pub fn name(&self) -> Result<String> {
        Ok(self.state()?.name)
    }

    /// Which end of the cable it plays.
    pub fn role(&self) -> Result<Role> {
        Ok(self.state()?.role)
    }

    /// How it is held.
    pub fn access(&self) -> Result<Access> {
        Ok(self.state()?.access)
    }

    /// Upgrades a pre-emptable port to shared or exclusive. Any other change is `NotSupported`.
    pub fn set_access(&self, access: Access) -> Result<()> {
        self.handle.call(&SetPortAccess { access })
    }

    /// The port's holders, counters and queues.
    pub fn debug_state(&self) -> Result<DebugState> {
        self.handle.call(&GetDebugState {})
    }

    /// Limits how long each blocking read waits before it fails with `TimedOut`.
    pub fn set_read_timeout(&self, timeout: Option<Duration>) {
        self.read_timeout.set(timeout);
    }

    /// Limits how long each blocking send, write or flush waits before it fails with `TimedOut`.
    pub fn set_write_timeout(&self, timeout: Option<Duration>) {
        self.write_timeout.set(timeout);
    }

    /// Has the service relay between the port and a connected TCP socket of the same session, until
    /// the peer leaves or the request is cancelled. Meanwhile this handle cannot be read.
    pub fn submit_serve(&self, socket: Socket, protocol: ServeProtocol) -> Pending<()> {
        match socket
            .flush_writes()
            .and_then(|()| socket.number_in(self.session()))
        {
            Ok(socket) => self.handle.submit(&ServePort { socket, protocol }),
            Err(error) => self.session().refused(error),
        }
    }

    /// Ends waiting requests with `Cancel`, those that other threads are blocked in too. A
    /// cancelled read leaves its bytes for the next.
    pub fn cancel(&self, operation: PortOperation) -> Result<()> {
        let ops: &[u16] = match operation {
            PortOperation::All => &[ANY_OPERATION],
            PortOperation::Transfers => &[WritePort::OP, ReadPort::OP],
            PortOperation::Read => &[ReadPort::OP],
            PortOperation::Write => &[WritePort::OP],
            PortOperation::Break => &[SendBreak::OP],
        };
        for &op in ops {
            self.handle.cancel(op)?;
        }
        Ok(())
    }

    /// Closes the port as dropping it does, but reports a queued write that failed or stalled.
    pub fn close(self) -> Result<()> {
        self.writes.linger(self.write_timeout.get())
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        let _ = self.writes.linger(self.write_timeout.get());
    }
}

/// The service has another working folder, so a relative path is completed here.
fn absolute(name: &str) -> String {
    let is_relative =
        !name.starts_with('/') && !name.contains("::") && std::fs::symlink_metadata(name).is_ok();
    if is_relative
        && let Ok(path) = std::path::absolute(name)
        && let Some(path) = path.to_str()
    {
        return path.to_owned();
    }
    name.to_owned()
}
