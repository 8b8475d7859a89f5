//! Lists and aborts the host's TCP and UDP sockets, through sock_diag(7).
//!
//! A listing walks the kernel's whole hash table, so it is too slow for the loop.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};

use netlink_packet_core::NetlinkSerializable;

use super::Netlink;

const SOCK_DIAG_BY_FAMILY: u16 = 20;
const SOCK_DESTROY: u16 = 21;
const EVERY_STATE: u32 = u32::MAX;

// Offsets in `struct inet_diag_msg`.
const ID_AT: usize = 4;
const INODE_AT: usize = 68;

// The size of `struct inet_diag_sockid`, and offsets in it.
const ID_LEN: usize = 48;
const LOCAL_PORT_AT: usize = 0;
const PEER_PORT_AT: usize = 2;
const LOCAL_ADDRESS_AT: usize = 4;
const PEER_ADDRESS_AT: usize = 20;
const INTERFACE_AT: usize = 36;
const COOKIE_AT: usize = 40;

/// A socket that some process holds.
#[derive(Clone, Copy)]
pub struct HostSocket {
    family: u8,
    pub protocol: u8,
    id: [u8; ID_LEN],
}

impl HostSocket {
    pub fn local(&self) -> SocketAddr {
        self.end(LOCAL_ADDRESS_AT, LOCAL_PORT_AT)
    }

    /// `None` for a socket that listens or is not connected.
    pub fn peer(&self) -> Option<SocketAddr> {
        Some(self.end(PEER_ADDRESS_AT, PEER_PORT_AT)).filter(|peer| peer.port() != 0)
    }

    pub fn is_bound_to_interface(&self) -> bool {
        u32::from_ne_bytes(self.field(INTERFACE_AT)) != 0
    }

    fn cookie(&self) -> u64 {
        let half = |at| u64::from(u32::from_ne_bytes(self.field(at)));
        half(COOKIE_AT) | half(COOKIE_AT + 4) << 32
    }

    fn end(&self, address_at: usize, port_at: usize) -> SocketAddr {
        let address = if i32::from(self.family) == libc::AF_INET {
            IpAddr::from(self.field::<4>(address_at))
        } else {
            IpAddr::from(self.field::<16>(address_at)).to_canonical()
        };
        SocketAddr::new(address, u16::from_be_bytes(self.field(port_at)))
    }

    fn field<const N: usize>(&self, at: usize) -> [u8; N] {
        std::array::from_fn(|index| self.id[at + index])
    }
}

/// A `struct inet_diag_req_v2`.
struct Request {
    kind: u16,
    socket: HostSocket,
}

impl NetlinkSerializable for Request {
    fn message_type(&self) -> u16 {
        self.kind
    }

    fn buffer_len(&self) -> usize {
        8 + ID_LEN
    }

    fn serialize(&self, buffer: &mut [u8]) {
        buffer[..4].copy_from_slice(&[self.socket.family, self.socket.protocol, 0, 0]);
        buffer[4..8].copy_from_slice(&EVERY_STATE.to_ne_bytes());
        buffer[8..].copy_from_slice(&self.socket.id);
    }
}

/// The cookies of the TCP and UDP sockets that have an address and that some process holds.
pub fn open_sockets() -> io::Result<BTreeSet<u64>> {
    Ok(list()?.iter().map(HostSocket::cookie).collect())
}

/// Makes the owners of the sockets with these cookies get `ECONNABORTED`.
pub fn destroy(cookies: &BTreeSet<u64>) -> io::Result<()> {
    let mut sockets = list()?;
    sockets.retain(|socket| cookies.contains(&socket.cookie()));
    abort(&sockets)
}

/// Makes the owners of these sockets get `ECONNABORTED`.
pub fn abort(sockets: &[HostSocket]) -> io::Result<()> {
    let mut kernel = open()?;
    for &socket in sockets {
        match kernel.change(
            Request {
                kind: SOCK_DESTROY,
                socket,
            },
            0,
        ) {
            // It has been closed since, and its addresses may be another socket's by now.
            Err(cause) if matches!(cause.raw_os_error(), Some(libc::ENOENT | libc::ESTALE)) => {}
            result => result?,
        }
    }
    Ok(())
}

fn open() -> io::Result<Netlink> {
    Netlink::open_for(libc::NETLINK_SOCK_DIAG, 0)
}

pub fn list() -> io::Result<Vec<HostSocket>> {
    let mut kernel = open()?;
    let mut dump = |family: i32, protocol: i32| {
        let any = HostSocket {
            family: family as u8,
            protocol: protocol as u8,
            id: [0; ID_LEN],
        };
        kernel.dump(
            Request {
                kind: SOCK_DIAG_BY_FAMILY,
                socket: any,
            },
            |entry| {
                // A socket that no process holds has no inode.
                let inode = u32::from_ne_bytes(*entry.get(INODE_AT..)?.first_chunk()?);
                let id = *entry[ID_AT..].first_chunk()?;
                (inode != 0).then_some(HostSocket { id, ..any })
            },
        )
    };
    let mut sockets = dump(libc::AF_INET, libc::IPPROTO_TCP)?;
    // Small kernels leave out IPv6, or the module for UDP.
    for (family, protocol) in [
        (libc::AF_INET6, libc::IPPROTO_TCP),
        (libc::AF_INET, libc::IPPROTO_UDP),
        (libc::AF_INET6, libc::IPPROTO_UDP),
    ] {
        sockets.extend(dump(family, protocol).unwrap_or_default());
    }
    Ok(sockets)
}
