//! Where a held call is about to send, read from the socket addresses in the caller's memory.

use std::mem::offset_of;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};

use libc::{mmsghdr, msghdr, sockaddr_in, sockaddr_in6, sockaddr_storage, sockaddr_un};
use nix::errno::Errno;

use super::seccomp::Call;

/// The kernel takes no more messages than this from one call.
const MAX_MESSAGES: usize = libc::UIO_MAXIOV as usize;

/// Where the C library would hand its look-ups to a daemon that knows nothing of our link.
const RESOLVER_SOCKETS: [&[u8]; 2] = [
    b"/run/systemd/resolve/io.systemd.Resolve",
    b"/run/nscd/socket",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    Internet(SocketAddr),
    ResolverDaemon,
}

/// Where a socket address lies in the caller's memory.
struct Name {
    address: usize,
    length: u32,
}

fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

impl Destination {
    /// The destinations of `call` that are our business.
    pub fn of(call: &Call) -> Result<Vec<Self>, Errno> {
        let is_connecting = call.number == libc::SYS_connect;
        let mut destinations = Vec::new();
        for name in names_of(call)? {
            if name.address == 0 {
                continue;
            }
            let length = (name.length as usize).min(size_of::<sockaddr_storage>());
            let bytes = call.read(name.address, length)?;
            destinations.extend(Self::parse(&bytes, is_connecting));
        }
        destinations.dedup();
        Ok(destinations)
    }

    fn parse(name: &[u8], is_connecting: bool) -> Option<Self> {
        match libc::sa_family_t::from_ne_bytes(field(name, 0)?).into() {
            libc::AF_UNSPEC if is_connecting => None,
            // A datagram to no family goes out as IPv4.
            libc::AF_INET | libc::AF_UNSPEC => parse_ipv4(name).map(Self::Internet),
            libc::AF_INET6 => parse_ipv6(name).map(Self::Internet),
            libc::AF_UNIX if is_resolver_socket(name) => Some(Self::ResolverDaemon),
            _ => None,
        }
    }
}

fn parse_ipv4(name: &[u8]) -> Option<SocketAddr> {
    let port = u16::from_be_bytes(field(name, offset_of!(sockaddr_in, sin_port))?);
    let octets: [u8; 4] = field(name, offset_of!(sockaddr_in, sin_addr))?;
    Some((octets, port).into())
}

/// An IPv4-mapped address comes back as IPv4.
fn parse_ipv6(name: &[u8]) -> Option<SocketAddr> {
    let port = u16::from_be_bytes(field(name, offset_of!(sockaddr_in6, sin6_port))?);
    let octets: [u8; 16] = field(name, offset_of!(sockaddr_in6, sin6_addr))?;
    let scope = field(name, offset_of!(sockaddr_in6, sin6_scope_id)).map_or(0, u32::from_ne_bytes);
    match IpAddr::from(octets).to_canonical() {
        IpAddr::V6(address) => Some(SocketAddrV6::new(address, port, 0, scope).into()),
        IpAddr::V4(address) => Some((address, port).into()),
    }
}

fn is_resolver_socket(name: &[u8]) -> bool {
    let path = &name[offset_of!(sockaddr_un, sun_path)..];
    let path = path.split(|&byte| byte == 0).next().unwrap_or_default();
    RESOLVER_SOCKETS.contains(&path.strip_prefix(b"/var").unwrap_or(path))
}

fn names_of(call: &Call) -> Result<Vec<Name>, Errno> {
    match call.number {
        libc::SYS_connect => {
            let [_, address, length, ..] = call.arguments;
            Ok(vec![Name {
                address,
                length: length as u32,
            }])
        }
        libc::SYS_sendto => {
            let [.., address, length] = call.arguments;
            Ok(vec![Name {
                address,
                length: length as u32,
            }])
        }
        libc::SYS_sendmsg => {
            let [_, header, ..] = call.arguments;
            let header = call.read(header, size_of::<msghdr>())?;
            Ok(name_in(&header).into_iter().collect())
        }
        libc::SYS_sendmmsg => {
            let [_, headers, count, ..] = call.arguments;
            let count = (count as u32 as usize).min(MAX_MESSAGES);
            let headers = call.read(headers, count * size_of::<mmsghdr>())?;
            Ok(headers
                .chunks(size_of::<mmsghdr>())
                .filter_map(name_in)
                .collect())
        }
        _ => Ok(Vec::new()),
    }
}

fn name_in(header: &[u8]) -> Option<Name> {
    Some(Name {
        address: usize::from_ne_bytes(field(header, offset_of!(msghdr, msg_name))?),
        length: u32::from_ne_bytes(field(header, offset_of!(msghdr, msg_namelen))?),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(family: i32, rest: &[&[u8]], connecting: bool) -> Option<Destination> {
        Destination::parse(
            &[&(family as u16).to_ne_bytes()[..], &rest.concat()].concat(),
            connecting,
        )
    }

    #[test]
    fn ipv4_is_recognised_in_each_disguise() {
        let expected = Some(Destination::Internet("192.0.2.1:53".parse().unwrap()));
        let port = [0, 53];
        let address = [192, 0, 2, 1];
        assert_eq!(parse(libc::AF_INET, &[&port, &address], true), expected);
        assert_eq!(
            parse(
                libc::AF_INET6,
                &[&port, &[0; 14], &[255; 2], &address],
                true
            ),
            expected
        );
        assert_eq!(parse(libc::AF_UNSPEC, &[&port, &address], false), expected);
        assert_eq!(parse(libc::AF_UNSPEC, &[&port, &address], true), None);
    }

    #[test]
    fn of_local_sockets_only_the_resolver_daemons_matter() {
        assert_eq!(
            parse(libc::AF_UNIX, &[b"/var/run/nscd/socket\0junk"], true),
            Some(Destination::ResolverDaemon)
        );
        assert_eq!(parse(libc::AF_UNIX, &[b"/dev/log"], true), None);
        assert_eq!(parse(libc::AF_UNIX, &[], true), None);
    }
}
