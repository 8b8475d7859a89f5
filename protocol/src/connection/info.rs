//! What the service tells about connections, their clients and access points.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::{BearerSet, Direction, Stage};
use crate::{Error, choice, record};

choice! {
    /// Where an access point's link stands.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum LinkState {
        #[default]
        Down = 0,
        Starting = 1,
        Up = 2,
        /// Configured, but its probe gets no answer.
        Silent = 3,
        Stopping = 4,
        /// Down, and known not to work for now: no cable, no device, or records that no bearer can run.
        Unavailable = 5,
    }

    /// How a client came by its connection.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum ClientKind {
        /// It started it, or attached to use it.
        #[default]
        Normal = 0,
        Monitor = 1,
        /// It opened a socket with no connection.
        Implicit = 2,
        /// The service itself.
        Service = 3,
    }
}

record! {
    /// Bytes in each direction.
    #[derive(Copy, Default)]
    #[non_exhaustive]
    pub struct Counters {
        pub sent: u64,
        pub received: u64,
    }

    /// An address of a link, with the length of its on-link prefix.
    #[derive(Copy)]
    pub struct LinkAddress {
        pub address: IpAddr,
        pub prefix: u8,
    }

    /// Something that a bearer knows of its link, such as the operator or the lease.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Detail {
        pub name: String,
        pub value: String,
    }

    /// A link that has been started.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ConnectionInfo {
        pub iap_id: u32,
        pub iap: String,
        pub network_id: u32,
        pub bearer: BearerSet,
        /// The interface is the host's own: used, but never changed.
        pub observed: bool,
        pub state: LinkState,
        pub stage: Stage,
        /// Empty until the link is configured.
        pub interface: String,
        pub interface_index: u32,
        pub addresses: Vec<LinkAddress>,
        pub gateways: Vec<IpAddr>,
        pub dns_servers: Vec<IpAddr>,
        pub search_domains: Vec<String>,
        pub uptime: Duration,
        /// All that has crossed the interface since the link was configured, headers included.
        pub counters: Counters,
        pub details: Vec<Detail>,
        /// The clients that are on the link or waiting for it.
        pub client_count: u32,
        /// Unless the caller is privileged, only those of its own user.
        pub clients: Vec<ConnectionClient>,
    }

    /// One user of a link.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ConnectionClient {
        pub pid: u32,
        pub uid: u32,
        pub program: String,
        pub kind: ClientKind,
        /// Whether it moves to another access point when this one fails.
        pub follows_failover: bool,
        pub sockets: u32,
        /// The payload that the service has carried for it, on whichever link.
        pub counters: Counters,
    }

    /// A socket on a link.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ConnectionSocket {
        pub pid: u32,
        /// `tcp`, `udp` and so on.
        pub protocol: String,
        pub local: Option<SocketAddr>,
        pub peer: Option<SocketAddr>,
    }

    /// An access point of the database, or an observed interface.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct AccessPointInfo {
        pub id: u32,
        pub name: String,
        pub bearer: BearerSet,
        pub direction: Direction,
        pub observed: bool,
        /// Its interface or serial port.
        pub device: String,
        /// The rank of its connection preference.
        pub rank: Option<u32>,
        /// Its place, from 1, among those that the caller's default start would try.
        pub order: Option<u32>,
        pub state: LinkState,
        /// Why it is unavailable, or why it last failed.
        pub error: Option<Error>,
    }

    /// The service record that a connection now uses.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ServiceChange {
        /// The table, such as `LANService`. Empty for an observed interface.
        pub service_type: String,
        pub service_id: u32,
        pub iap_id: u32,
        pub iap: String,
    }

    /// A link somewhere in the service came up or went down.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct InterfaceEvent {
        pub iap_id: u32,
        pub iap: String,
        pub network_id: u32,
        pub bearer: BearerSet,
        pub up: bool,
    }

    /// A sub-connection. Each link has one, which carries all its traffic.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct SubConnectionInfo {
        /// Unique while the service runs. Id 0 stands for the whole connection.
        pub id: u32,
        pub bearer: BearerSet,
        pub uptime: Duration,
        pub counters: Counters,
    }

    /// A connection gained or lost a sub-connection.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct SubConnectionEvent {
        pub opened: bool,
        /// On closing, it holds the final totals.
        pub sub_connection: SubConnectionInfo,
    }
}

impl Counters {
    pub const fn new(sent: u64, received: u64) -> Self {
        Self { sent, received }
    }

    #[must_use]
    pub const fn plus(self, other: Self) -> Self {
        Self::new(
            self.sent.saturating_add(other.sent),
            self.received.saturating_add(other.received),
        )
    }

    /// The growth from `earlier` to these totals.
    #[must_use]
    pub const fn since(self, earlier: Self) -> Self {
        Self::new(
            self.sent.saturating_sub(earlier.sent),
            self.received.saturating_sub(earlier.received),
        )
    }
}

impl fmt::Display for LinkAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.address, self.prefix)
    }
}
