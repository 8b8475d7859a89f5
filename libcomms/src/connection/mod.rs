//! Connections: getting online, and staying there.
//!
//! ```no_run
//! use comms::connection::Preferences;
//!
//! let session = comms::Session::connect()?;
//! let connection = comms::Connection::open(&session)?;
//! connection.start_with(&Preferences::new().iap("lte"))?;
//! let socket = connection.connect_tcp("192.0.2.1:1883".parse()?)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod agent;
mod confinement;
mod notifications;

use std::net::SocketAddr;
use std::time::Duration;

pub use agent::Agent;
pub use comms_protocol::connection::{
    AccessPointInfo, Answer, AttachType, BearerSet, ClientKind, ConnectionClient, ConnectionInfo,
    ConnectionSocket, Counters, Detail, Dialog, Direction, InterfaceEvent, KeepMode, LinkAddress,
    LinkState, Preferences, Progress, Prompt, Question, Selector, ServiceChange, Stage, StopType,
    SubConnectionEvent, SubConnectionInfo,
};
use comms_protocol::connection::{
    AttachConnection, ConnectionState, DisableTimers, GetConnectionInfo, GetConnectionState,
    GetSetting, ListAccessPoints, ListConnectionSockets, ListConnections, ListSubConnections,
    OpenConnection, SetExternalTraffic, Setting, StartConnection, StopConnection,
};
use comms_protocol::{Result, error};
pub use notifications::Threshold;

use crate::session::{Handle, Timeout};
use crate::{Family, Pending, Protocol, Session, Socket};

/// A program's use of a link.
///
/// Once started, it keeps a link up until it is dropped, stopped or timed out as idle. If the link
/// is lost, its sockets fail and it moves to the next access point, or, if it named one, waits for
/// that to return.
#[derive(Debug)]
pub struct Connection {
    handle: Handle,
    start_timeout: Timeout,
}

impl Connection {
    /// Opens a connection that is not yet started.
    pub fn open(session: &Session) -> Result<Self> {
        Self::new(session, None)
    }

    /// Opens a connection with the preferences and link of the one with this [`name`](Self::name),
    /// which may be in another process. Cloning another user's needs privilege.
    pub fn open_clone(session: &Session, name: &str) -> Result<Self> {
        Self::new(session, Some(name.into()))
    }

    fn new(session: &Session, clone_of: Option<String>) -> Result<Self> {
        Ok(Self {
            handle: Handle::open(session, &OpenConnection { clone_of })?,
            start_timeout: Timeout::default(),
        })
    }

    /// Limits how long blocking starts wait before they give up with `TimedOut`.
    pub fn set_start_timeout(&self, timeout: Option<Duration>) {
        self.start_timeout.set(timeout);
    }

    /// The name by which it can be cloned.
    pub fn name(&self) -> Result<String> {
        Ok(self.state()?.name)
    }

    /// The session that it belongs to.
    pub fn session(&self) -> &Session {
        self.handle.session()
    }

    /// Gets online by the best access point. The error of a failed start says what was tried and
    /// why each failed.
    pub fn start(&self) -> Result<()> {
        self.start_with(&Preferences::new())
    }

    /// Starts with overrides. It succeeds too if the connection is already up with the same ones.
    pub fn start_with(&self, preferences: &Preferences) -> Result<()> {
        self.start_within(preferences, self.start_timeout.get())
    }

    pub(crate) fn start_within(
        &self,
        preferences: &Preferences,
        timeout: Option<Duration>,
    ) -> Result<()> {
        let request = StartConnection {
            preferences: preferences.clone(),
            join: true,
        };
        self.session()
            .submit(self.handle.within(timeout), &request)
            .wait()
    }

    /// Submits a start, which cancelling gives up. It fails with `AlreadyExists` if the connection
    /// has been started.
    pub fn submit_start(&self, preferences: &Preferences) -> Pending<()> {
        self.handle.submit(&StartConnection {
            preferences: preferences.clone(),
            join: false,
        })
    }

    /// Joins the link of an access point, which must be up or starting. The connection ends with
    /// that link.
    pub fn attach(&self, iap: impl Into<Selector>, kind: AttachType) -> Result<()> {
        self.handle.call(&AttachConnection {
            iap: iap.into(),
            kind,
        })
    }

    /// Takes the link down for all its users, and waits until it is down. It needs privilege.
    pub fn stop(&self, kind: StopType) -> Result<()> {
        self.submit_stop(kind).wait()
    }

    /// Submits a [`stop`](Self::stop). Cancelling it ends only the wait.
    pub fn submit_stop(&self, kind: StopType) -> Pending<()> {
        self.handle.submit(&StopConnection { kind })
    }

    /// Its link: interface, addresses, servers, up-time, totals and clients. It fails with
    /// `NotReady` if it has none.
    pub fn info(&self) -> Result<ConnectionInfo> {
        self.handle.call(&GetConnectionInfo {})
    }

    /// The payload that this connection's own sockets and look-ups have moved, on whichever link.
    pub fn own_counters(&self) -> Result<Counters> {
        Ok(self.state()?.own_counters)
    }

    /// The latest stage.
    pub fn progress(&self) -> Result<Progress> {
        Ok(self.state()?.progress)
    }

    /// The latest stage that carried an error.
    pub fn last_progress_error(&self) -> Result<Option<Progress>> {
        Ok(self.state()?.last_error)
    }

    /// The sockets of every client of its link. It needs privilege.
    pub fn sockets(&self) -> Result<Vec<ConnectionSocket>> {
        self.handle.call(&ListConnectionSockets {})
    }

    /// The whole connection, with id 0, and then its sub-connection.
    pub fn sub_connections(&self) -> Result<Vec<SubConnectionInfo>> {
        self.handle.call(&ListSubConnections {})
    }

    /// Reads a `Table\Field` of its link's records, such as `IAP\Name`, as a cfg file spells it.
    /// Unset is empty.
    pub fn text_setting(&self, name: &str) -> Result<String> {
        Ok(self.setting(name)?.text)
    }

    /// Reads a numeric `Table\Field`, such as `IAP\Id`. It fails with `Unknown` if the field is not
    /// set.
    pub fn uint_setting(&self, name: &str) -> Result<u32> {
        self.typed_setting(name, "a number", |setting| setting.number)
    }

    /// Reads a boolean `Table\Field`, such as `Proxies\UseProxyServer`. It fails with `Unknown` if
    /// it is not set.
    pub fn bool_setting(&self, name: &str) -> Result<bool> {
        self.typed_setting(name, "a boolean", |setting| setting.flag)
    }

    /// Suspends the idle timers of whichever link it is on. Each `true` needs its own `false`. It
    /// needs privilege.
    pub fn set_timers_disabled(&self, disabled: bool) -> Result<()> {
        self.handle.call(&DisableTimers { disabled })
    }

    /// Whether this connection has suspended the idle timers.
    pub fn timers_disabled(&self) -> Result<bool> {
        Ok(self.state()?.timers_disabled)
    }

    /// Says that the program uses the link through sockets of its own, so that the idle timers
    /// treat the connection as having a socket and watch the interface for traffic.
    pub fn set_external_traffic(&self, present: bool) -> Result<()> {
        self.handle.call(&SetExternalTraffic { present })
    }

    /// Whether it has said so.
    pub fn external_traffic(&self) -> Result<bool> {
        Ok(self.state()?.external_traffic)
    }

    /// Opens a socket that sends and receives through the connection's link and no other.
    pub fn open_socket(&self, family: Family, protocol: Protocol) -> Result<Socket> {
        Socket::open_on(self.session(), self.handle(), family, protocol)
    }

    /// Opens a TCP socket on the connection, and connects it.
    pub fn connect_tcp(&self, peer: SocketAddr) -> Result<Socket> {
        let socket = self.open_socket(Family::of(peer.ip()), Protocol::Tcp)?;
        socket.connect(peer)?;
        Ok(socket)
    }

    /// Opens a socket whose datagrams are the raw frames of the link's interface. It needs
    /// privilege.
    pub fn open_frames(&self) -> Result<Socket> {
        self.open_socket(Family::Link, Protocol::Frame)
    }

    pub(crate) fn handle(&self) -> u32 {
        self.handle.number
    }

    fn state(&self) -> Result<ConnectionState> {
        self.handle.call(&GetConnectionState {})
    }

    fn setting(&self, name: &str) -> Result<Setting> {
        self.handle.call(&GetSetting { name: name.into() })
    }

    fn typed_setting<T>(
        &self,
        name: &str,
        kind: &str,
        pick: fn(&Setting) -> Option<T>,
    ) -> Result<T> {
        let setting = self.setting(name)?;
        match pick(&setting) {
            Some(value) => Ok(value),
            None if setting.text.is_empty() => Err(error!(Unknown, "{name} is not set")),
            None => Err(error!(Argument, "{name} is not {kind}")),
        }
    }
}

impl Session {
    /// Every link that has been started, by whichever client.
    pub fn connections(&self) -> Result<Vec<ConnectionInfo>> {
        self.call(&ListConnections {})
    }

    /// The access points of the database and the host's observed interfaces, in the order of a
    /// default start.
    pub fn access_points(&self) -> Result<Vec<AccessPointInfo>> {
        self.call(&ListAccessPoints {})
    }
}
