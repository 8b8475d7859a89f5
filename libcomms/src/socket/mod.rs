//! TCP, UDP and ICMP echo sockets.
//!
//! The service holds the kernel's socket. Each method of [`Socket`] is a request to it, and data
//! travels in the session's shared buffers.

mod by_name;
mod data;
mod protocols;
mod read_ahead;

use std::net::{IpAddr, SocketAddr};
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use comms_protocol::socket::{
    self as wire, Accept, Accepted, Bind, Connect, DetachSocket, GetOption, GetSocketInfo, Listen,
    OpenSocket, ReceiveData, Select, SendData, SetMembership, SetOption, ShutdownSocket,
    TakeOverSocket,
};
pub use comms_protocol::socket::{
    Family, Protocol, ProtocolInfo, Shutdown, SocketInfo, SocketOption,
};
use comms_protocol::{Request, Result, error};
pub use data::{Received, RecvFlags, SendFlags};
pub use read_ahead::ReadAhead;

use crate::session::{ANY_OPERATION, Handle, NO_HANDLE, Timeout, WriteBehind};
use crate::{Pending, Session};

/// Enough to keep the service busy while the writer sleeps.
const WRITE_WINDOW: usize = 1 << 20;
/// The backlog that the standard library's listeners have.
const DEFAULT_BACKLOG: u32 = 128;

bitflags::bitflags! {
    /// What a socket is ready for.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Events: u32 {
        /// A receive or accept would not wait.
        const READ = wire::SELECT_READ;
        /// A send would not wait.
        const WRITE = wire::SELECT_WRITE;
        /// Urgent data or an error is pending.
        const EXCEPT = wire::SELECT_EXCEPT;
    }
}

comms_protocol::choice! {
    /// Which of a socket's waiting requests to cancel.
    #[non_exhaustive]
    pub enum SocketOperation {
        /// Every request.
        All = 0,
        /// The connect.
        Connect = 1,
        /// Accepts.
        Accept = 2,
        /// Sends and queued writes.
        Send = 3,
        /// Receives and reads.
        Receive = 4,
        /// Selects.
        Select = 5,
    }
}

/// A socket that the service keeps for a session.
///
/// It implements [`Read`](std::io::Read) and [`Write`](std::io::Write), by value and by reference.
/// A write to a stream returns once it is queued; `flush`, [`close`](Self::close) and dropping the
/// socket wait for the queue. Each read is a request to the service, so [`ReadAhead`] is faster
/// for a long download.
#[derive(Debug)]
pub struct Socket {
    writes: WriteBehind,
    handle: Handle,
    pub(crate) protocol: Protocol,
    non_blocking: AtomicBool,
    read_timeout: Timeout,
    write_timeout: Timeout,
}

impl Socket {
    fn new(handle: Handle, protocol: Protocol) -> Self {
        Self {
            writes: WriteBehind::new(WRITE_WINDOW),
            handle,
            protocol,
            non_blocking: AtomicBool::new(false),
            read_timeout: Timeout::default(),
            write_timeout: Timeout::default(),
        }
    }

    /// Opens a socket with no address. When it first addresses another host, it starts the default
    /// connection.
    pub fn open(session: &Session, family: Family, protocol: Protocol) -> Result<Self> {
        Self::open_on(session, NO_HANDLE, family, protocol)
    }

    pub(crate) fn open_on(
        session: &Session,
        connection: u32,
        family: Family,
        protocol: Protocol,
    ) -> Result<Self> {
        let request = OpenSocket {
            family,
            protocol,
            connection,
        };
        Ok(Self::new(Handle::open(session, &request)?, protocol))
    }

    /// Opens a socket of a protocol that [`Session::protocols`] lists.
    pub fn open_by_name(session: &Session, protocol: &str) -> Result<Self> {
        let found = session.find_protocol(protocol)?;
        Self::open(session, found.family, found.protocol)
    }

    /// Opens a TCP socket and connects it.
    pub fn connect_tcp(session: &Session, peer: SocketAddr) -> Result<Self> {
        let socket = Self::open(session, Family::of(peer.ip()), Protocol::Tcp)?;
        socket.connect(peer)?;
        Ok(socket)
    }

    /// Opens a TCP socket that listens at `address`.
    pub fn listen_tcp(session: &Session, address: SocketAddr) -> Result<Self> {
        let socket = Self::open(session, Family::of(address.ip()), Protocol::Tcp)?;
        socket.set_option(SocketOption::ReuseAddress, 1)?;
        socket.bind(address)?;
        socket.listen(DEFAULT_BACKLOG)?;
        Ok(socket)
    }

    /// Opens a UDP socket at `address`.
    pub fn bind_udp(session: &Session, address: SocketAddr) -> Result<Self> {
        let socket = Self::open(session, Family::of(address.ip()), Protocol::Udp)?;
        socket.bind(address)?;
        Ok(socket)
    }

    /// Moves a socket that was [offered](Self::offer_to) under `name` to `session`. Its old owner's
    /// requests are cancelled, and later ones fail with `BadHandle`.
    pub fn take_over(session: &Session, name: &str) -> Result<Self> {
        let handle = Handle::open(session, &TakeOverSocket { name: name.into() })?;
        let protocol = handle.call(&GetSocketInfo {})?.protocol.protocol;
        let socket = Self::new(handle, protocol);
        socket.set_option(SocketOption::NonBlocking, 0)?;
        Ok(socket)
    }

    /// Lets a session of user `uid` take the socket over, and returns the name to do it by.
    pub fn offer_to(&self, uid: u32) -> Result<String> {
        self.flush_writes()?;
        self.set_option(SocketOption::TransferTo, uid.into())?;
        Ok(self.info()?.name)
    }

    /// Turns the socket into a plain, blocking descriptor, for native speed or for a library that
    /// needs one. It fails with `InUse` if requests are waiting.
    pub fn into_fd(self) -> Result<OwnedFd> {
        self.flush_writes()?;
        let ((), mut descriptors) = self.handle.call_for_descriptors(&DetachSocket {})?;
        let fd = descriptors
            .pop()
            .ok_or_else(|| error!(Corrupt, "the service did not send the descriptor"))?;
        socket2::SockRef::from(&fd).set_nonblocking(false)?;
        Ok(fd)
    }

    /// The service's number for it, in a request of `session`.
    pub(crate) fn number_in(&self, session: &Session) -> Result<u32> {
        if !self.session().is(session) {
            return Err(error!(Argument, "the socket belongs to another session"));
        }
        Ok(self.handle.number)
    }

    /// The session that it belongs to.
    pub fn session(&self) -> &Session {
        self.handle.session()
    }

    /// Its name, protocol, addresses and byte counts.
    pub fn info(&self) -> Result<SocketInfo> {
        self.handle.call(&GetSocketInfo {})
    }

    /// Its own address.
    pub fn local_addr(&self) -> Result<SocketAddr> {
        self.info()?
            .local
            .ok_or_else(|| error!(NotReady, "the socket has no address"))
    }

    /// Its peer's address.
    pub fn peer_addr(&self) -> Result<SocketAddr> {
        self.info()?
            .peer
            .ok_or_else(|| error!(NotReady, "the socket is not connected"))
    }

    /// Limits how long blocking receives, accepts and selects wait before they fail with
    /// `TimedOut`.
    pub fn set_read_timeout(&self, timeout: Option<Duration>) {
        self.read_timeout.set(timeout);
    }

    /// Limits how long blocking sends, flushes, connects and shutdowns wait before they fail with
    /// `TimedOut`.
    pub fn set_write_timeout(&self, timeout: Option<Duration>) {
        self.write_timeout.set(timeout);
    }

    /// Sets the local address. Port 0 picks a free one; a port below 1024 needs privilege.
    pub fn bind(&self, address: SocketAddr) -> Result<()> {
        self.handle.call(&Bind { address })
    }

    /// Connects a stream, or sets the only peer of a datagram socket. After a failure it can be
    /// tried again.
    pub fn connect(&self, address: SocketAddr) -> Result<()> {
        self.session()
            .submit(
                self.handle.within(self.write_timeout.get()),
                &Connect { address },
            )
            .wait()
    }

    /// Submits a [`connect`](Self::connect). Sends and receives can be queued behind it at once.
    pub fn submit_connect(&self, address: SocketAddr) -> Pending<()> {
        self.handle.submit(&Connect { address })
    }

    /// Starts to queue up to `backlog` incoming connections.
    pub fn listen(&self, backlog: u32) -> Result<()> {
        self.handle.call(&Listen { backlog })
    }

    /// Takes the next incoming connection, with its peer's address.
    pub fn accept(&self) -> Result<(Self, SocketAddr)> {
        self.accept_within(self.read_timeout.get()).wait()
    }

    /// Submits an [`accept`](Self::accept).
    pub fn submit_accept(&self) -> Pending<(Self, SocketAddr)> {
        self.accept_within(None)
    }

    fn accept_within(&self, timeout: Option<Duration>) -> Pending<(Self, SocketAddr)> {
        self.session()
            .submit(self.handle.within(timeout), &Accept {})
            .map(|session, Accepted { handle, peer }| {
                Ok((Self::new(Handle::new(session, handle), Protocol::Tcp), peer))
            })
    }

    /// Ends one or both directions.
    pub fn shutdown(&self, mode: Shutdown) -> Result<()> {
        self.session()
            .submit(
                self.handle.within(self.write_timeout.get()),
                &ShutdownSocket { mode },
            )
            .wait()
    }

    /// Submits a [`shutdown`](Self::shutdown).
    pub fn submit_shutdown(&self, mode: Shutdown) -> Pending<()> {
        self.handle.submit(&ShutdownSocket { mode })
    }

    /// Waits until the socket is ready for one of `events`, and returns those that it is ready for.
    pub fn select(&self, events: Events) -> Result<Events> {
        self.select_within(events, self.read_timeout.get()).wait()
    }

    /// Submits a [`select`](Self::select).
    pub fn submit_select(&self, events: Events) -> Pending<Events> {
        self.select_within(events, None)
    }

    fn select_within(&self, events: Events, timeout: Option<Duration>) -> Pending<Events> {
        let select = self.session().submit(
            self.handle.within(timeout),
            &Select {
                events: events.bits(),
            },
        );
        select.map(|_, bits| Ok(Events::from_bits_retain(bits)))
    }

    /// Sets an option.
    pub fn set_option(&self, option: SocketOption, value: i64) -> Result<()> {
        if option == SocketOption::NonBlocking {
            self.flush_writes()?;
            self.non_blocking.store(value != 0, Ordering::Relaxed);
        }
        self.handle.call(&SetOption { option, value })
    }

    /// Reads an option.
    pub fn option(&self, option: SocketOption) -> Result<i64> {
        self.handle.call(&GetOption { option })
    }

    /// Joins a multicast group on the interface with this index, or on the default one if it is 0.
    pub fn join_multicast(&self, group: IpAddr, interface: u32) -> Result<()> {
        self.handle.call(&SetMembership {
            group,
            interface,
            member: true,
        })
    }

    /// Leaves a multicast group.
    pub fn leave_multicast(&self, group: IpAddr, interface: u32) -> Result<()> {
        self.handle.call(&SetMembership {
            group,
            interface,
            member: false,
        })
    }

    /// Ends waiting requests with `Cancel`, those that other threads are blocked in too.
    pub fn cancel(&self, operation: SocketOperation) -> Result<()> {
        self.handle.cancel(match operation {
            SocketOperation::All => ANY_OPERATION,
            SocketOperation::Connect => Connect::OP,
            SocketOperation::Accept => Accept::OP,
            SocketOperation::Send => SendData::OP,
            SocketOperation::Receive => ReceiveData::OP,
            SocketOperation::Select => Select::OP,
        })
    }

    /// Closes the socket as dropping it does, but reports a queued write that failed or stalled.
    pub fn close(self) -> Result<()> {
        self.writes.linger(self.write_timeout.get())
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = self.writes.linger(self.write_timeout.get());
    }
}
