//! Lists the host's TCP connections with what the kernel knows of their progress, through
//! sock_diag(7). A listing is too slow for the loop.

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;
use std::time::Duration;

use netlink_packet_core::{NetlinkSerializable, NlasIterator};

use super::Netlink;

const SOCK_DIAG_BY_FAMILY: u16 = 20;
/// The attribute that holds a `struct tcp_info`.
const INET_DIAG_INFO: u16 = 2;

/// States of a TCP socket, as `net/tcp_states.h` numbers them.
mod state {
    pub const ESTABLISHED: u8 = 1;
    pub const SYN_SENT: u8 = 2;
    pub const FIN_WAIT1: u8 = 4;
    pub const FIN_WAIT2: u8 = 5;
    pub const CLOSE_WAIT: u8 = 8;
    pub const LISTEN: u8 = 10;

    /// Listeners, and the connections that may still carry data in some direction.
    pub const LISTED: [u8; 6] = [
        ESTABLISHED,
        SYN_SENT,
        FIN_WAIT1,
        FIN_WAIT2,
        CLOSE_WAIT,
        LISTEN,
    ];
}

/// The layout of `struct inet_diag_req_v2`.
mod request {
    pub const FAMILY: usize = 0;
    pub const PROTOCOL: usize = 1;
    pub const EXTENSIONS: usize = 2;
    pub const STATES: std::ops::Range<usize> = 4..8;
    pub const LEN: usize = 56;
}

/// The layout of `struct inet_diag_msg`.
mod entry {
    pub const FAMILY: usize = 0;
    pub const STATE: usize = 1;
    pub const LOCAL_PORT: usize = 4;
    pub const LOCAL_ADDRESS: usize = 8;
    pub const PEER_ADDRESS: usize = 24;
    pub const INTERFACE: usize = 40;
    pub const LEN: usize = 72;
}

/// The layout of `struct tcp_info`. The times are in milliseconds before now.
mod info {
    pub const RETRANSMITS: usize = 2;
    pub const LAST_DATA_SENT: usize = 44;
    pub const LAST_DATA_RECEIVED: usize = 52;
    pub const LAST_ACK_RECEIVED: usize = 56;
    pub const BYTES_ACKNOWLEDGED: usize = 120;
    pub const BYTES_RECEIVED: usize = 128;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TcpConnection {
    pub local: IpAddr,
    pub peer: IpAddr,
    /// Whether something listens on its local port, which means that the peer opened it.
    pub is_inbound: bool,
    pub is_bound_to_device: bool,
    /// Whether it is sending something again because no acknowledgement came.
    pub is_retransmitting: bool,
    /// How long ago anything came from the peer. `None` while it has yet to answer the first SYN.
    pub heard_ago: Option<Duration>,
    /// How long ago data got through in either direction, if any has. Keep-alives are not data.
    pub data_ago: Option<Duration>,
}

enum Entry {
    Listener {
        port: u16,
    },
    Connection {
        port: u16,
        connection: TcpConnection,
    },
}

pub fn connections() -> io::Result<Vec<TcpConnection>> {
    let mut kernel = Netlink::open_for(libc::NETLINK_SOCK_DIAG, 0)?;
    let mut entries = kernel.dump(Request(libc::AF_INET), parse)?;
    // Small kernels leave out IPv6.
    entries.extend(
        kernel
            .dump(Request(libc::AF_INET6), parse)
            .unwrap_or_default(),
    );

    let mut listening = BTreeSet::new();
    for entry in &entries {
        if let Entry::Listener { port } = entry {
            listening.insert(*port);
        }
    }
    let mut connections = Vec::new();
    for entry in entries {
        if let Entry::Connection {
            port,
            mut connection,
        } = entry
        {
            connection.is_inbound = listening.contains(&port);
            connections.push(connection);
        }
    }
    Ok(connections)
}

/// Asks for the TCP sockets of one address family.
struct Request(libc::c_int);

impl NetlinkSerializable for Request {
    fn message_type(&self) -> u16 {
        SOCK_DIAG_BY_FAMILY
    }

    fn buffer_len(&self) -> usize {
        request::LEN
    }

    fn serialize(&self, buffer: &mut [u8]) {
        let states: u32 = state::LISTED.iter().map(|state| 1 << state).sum();
        buffer.fill(0);
        buffer[request::FAMILY] = self.0 as u8;
        buffer[request::PROTOCOL] = libc::IPPROTO_TCP as u8;
        buffer[request::EXTENSIONS] = 1 << (INET_DIAG_INFO - 1);
        buffer[request::STATES].copy_from_slice(&states.to_ne_bytes());
    }
}

fn parse(message: &[u8]) -> Option<Entry> {
    let (entry, attributes) = message.split_at_checked(entry::LEN)?;
    let port = u16::from_be_bytes(field(entry, entry::LOCAL_PORT)?);
    if entry[entry::STATE] == state::LISTEN {
        return Some(Entry::Listener { port });
    }
    let address = |at| {
        if entry[entry::FAMILY] == libc::AF_INET as u8 {
            field::<4>(entry, at).map(IpAddr::from)
        } else {
            field::<16>(entry, at).map(|bytes| IpAddr::from(bytes).to_canonical())
        }
    };
    // A socket that its owner has closed and that only waits out its time has no such attribute.
    let attribute = NlasIterator::new(attributes)
        .map_while(Result::ok)
        .find(|attribute| attribute.kind() == INET_DIAG_INFO)?;
    let info = attribute.value();
    let ago =
        |at| field(info, at).map(|bytes| Duration::from_millis(u32::from_ne_bytes(bytes).into()));
    let count = |at| field(info, at).map(u64::from_ne_bytes);

    let received_ago = ago(info::LAST_DATA_RECEIVED)?;
    let acknowledged_ago = ago(info::LAST_ACK_RECEIVED)?;
    // What was sent has got through only if an acknowledgement is as recent.
    let delivered_ago = ago(info::LAST_DATA_SENT)?.max(acknowledged_ago);
    let is_connected = entry[entry::STATE] != state::SYN_SENT;
    let has_carried_data = count(info::BYTES_RECEIVED)? > 0 || count(info::BYTES_ACKNOWLEDGED)? > 0;
    let connection = TcpConnection {
        local: address(entry::LOCAL_ADDRESS)?,
        peer: address(entry::PEER_ADDRESS)?,
        is_inbound: false,
        is_bound_to_device: u32::from_ne_bytes(field(entry, entry::INTERFACE)?) != 0,
        is_retransmitting: *info.get(info::RETRANSMITS)? > 0,
        heard_ago: is_connected.then_some(received_ago.min(acknowledged_ago)),
        data_ago: has_carried_data.then_some(received_ago.min(delivered_ago)),
    };
    Some(Entry::Connection { port, connection })
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}
