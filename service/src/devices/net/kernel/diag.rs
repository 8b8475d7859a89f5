//! Finding and aborting sockets by their cookies, through sock_diag(7). A listing is too slow for the loop.

use std::collections::BTreeSet;
use std::io;

use netlink_packet_core::NetlinkSerializable;

use super::Netlink;

const SOCK_DIAG_BY_FAMILY: u16 = 20;
const SOCK_DESTROY: u16 = 21;
/// Offsets in `struct inet_diag_msg`, and of the cookie's two words in its id.
const ID_AT: usize = 4;
const INODE_AT: usize = 68;
const COOKIE_AT: usize = 40;
const EVERY_STATE: [u8; 4] = [0xff; 4];

/// A `struct inet_diag_req_v2`.
#[derive(Clone, Copy)]
struct Request {
    kind: u16,
    family: u8,
    protocol: u8,
    /// `struct inet_diag_sockid`.
    id: [u8; 48],
}

impl Request {
    fn cookie(&self) -> u64 {
        let half = |at| u64::from(word(&self.id, at).unwrap_or_default());
        half(COOKIE_AT) | half(COOKIE_AT + 4) << 32
    }
}

impl NetlinkSerializable for Request {
    fn message_type(&self) -> u16 {
        self.kind
    }

    fn buffer_len(&self) -> usize {
        8 + self.id.len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        buffer.copy_from_slice(
            &[
                &[self.family, self.protocol, 0, 0][..],
                &EVERY_STATE,
                &self.id,
            ]
            .concat(),
        );
    }
}

/// The cookies of the TCP and UDP sockets that have an address and that some process holds.
pub fn open_sockets() -> io::Result<BTreeSet<u64>> {
    Ok(list(&mut open()?)?.iter().map(Request::cookie).collect())
}

/// Makes the owners of these sockets get `ECONNABORTED`.
pub fn destroy(cookies: &BTreeSet<u64>) -> io::Result<()> {
    let mut kernel = open()?;
    for socket in list(&mut kernel)?
        .into_iter()
        .filter(|socket| cookies.contains(&socket.cookie()))
    {
        match kernel.change(
            Request {
                kind: SOCK_DESTROY,
                ..socket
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

fn list(kernel: &mut Netlink) -> io::Result<Vec<Request>> {
    let mut dump = |family: i32, protocol: i32| {
        let all = Request {
            kind: SOCK_DIAG_BY_FAMILY,
            family: family as u8,
            protocol: protocol as u8,
            id: [0; 48],
        };
        kernel.dump(all, |entry| {
            word(entry, INODE_AT).filter(|inode| *inode != 0)?;
            Some(Request {
                id: *entry[ID_AT..].first_chunk()?,
                ..all
            })
        })
    };
    let mut sockets = dump(libc::AF_INET, libc::IPPROTO_TCP)?;
    // Small kernels leave out IPv6, or the module for UDP.
    let others = [
        (libc::AF_INET6, libc::IPPROTO_TCP),
        (libc::AF_INET, libc::IPPROTO_UDP),
        (libc::AF_INET6, libc::IPPROTO_UDP),
    ];
    sockets.extend(
        others
            .into_iter()
            .flat_map(|(family, protocol)| dump(family, protocol).unwrap_or_default()),
    );
    Ok(sockets)
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}
