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
        /// It carries traffic.
        Up = 2,
        /// Configured, but not in use, because its probe gets no answer.
        Silent = 3,
        Stopping = 4,
        /// Down, and known not to work for now: it has no cable, no device, or records that no
        /// bearer can run.
        Unavailable = 5,
    }

    /// When a link is up although no client uses it.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum KeepMode {
        /// Never.
        #[default]
        OnDemand = 0,
        /// While a better link is in use.
        Standby = 1,
        /// From the service's start to its stop.
        Always = 2,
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
        /// The time servers that DHCP has named.
        pub ntp_servers: Vec<IpAddr>,
        /// It is up although it fails its probe, because its clients have nothing better.
        pub unproven: bool,
        /// The share of its latest probes that were lost.
        pub loss_percent: Option<u32>,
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
        /// Its interface or serial port. While its link runs, the one that it was started on.
        pub device: String,
        /// The rank of its connection preference.
        pub rank: Option<u32>,
        /// Its place, from 1, among those that the caller's default start would try.
        pub order: Option<u32>,
        pub state: LinkState,
        /// Why it is unavailable, unproven or slow to start, or why it last failed.
        pub error: Option<Error>,
        /// It is up although it fails its probe, because its clients have nothing better.
        pub unproven: bool,
        /// It loses more probes than its limit allows.
        pub lossy: bool,
        /// Whether it leads beyond its own networks. A recorded one is known to only while it runs.
        pub has_default_route: bool,
        /// Stay-online mode has given it the system's traffic.
        pub carries_system: bool,
        /// It is kept up, or some client is on it or would move to it.
        pub wanted: bool,
        /// `None` only from a service that is older than this field.
        pub keep: Option<KeepMode>,
        /// How often it is brought up to be checked.
        pub check_every: Option<Duration>,
        /// How long ago it last came up, went down or failed.
        pub checked_ago: Option<Duration>,
        /// What has changed in its records since its link started, and waits for the next start.
        pub pending: Vec<String>,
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

impl AccessPointInfo {
    /// Whether the device can reach the world through it now.
    pub fn is_online(&self) -> bool {
        // The host's own interfaces work whether or not a client is using them.
        let works = match self.state {
            LinkState::Up => true,
            LinkState::Unavailable => false,
            _ => self.observed,
        };
        works && self.has_default_route
    }

    /// Its state in one word, which for a link that is up may be `unproven` or `lossy`.
    pub fn state_word(&self) -> String {
        if self.unproven {
            "unproven".to_owned()
        } else if self.lossy {
            "lossy".to_owned()
        } else {
            self.state.name().to_lowercase()
        }
    }
}

impl fmt::Display for KeepMode {
    /// As `--keep` spells it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::OnDemand => "on-demand",
            Self::Standby => "standby",
            Self::Always => "always",
        })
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
