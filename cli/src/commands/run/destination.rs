//! Where a held call is about to send.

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

fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

impl Destination {
    /// The destinations of `call` that are our business.
    pub fn of(call: &Call) -> Result<Vec<Self>, Errno> {
        let [_, first, second, _, fourth, fifth] = call.arguments;
        let names = match call.number {
            libc::SYS_connect => vec![(first, second as u32)],
            libc::SYS_sendto => vec![(fourth, fifth as u32)],
            libc::SYS_sendmsg => name_in(&call.read(first, size_of::<msghdr>())?)
                .into_iter()
                .collect(),
            _ => {
                let headers = call.read(
                    first,
                    (second as u32 as usize).min(MAX_MESSAGES) * size_of::<mmsghdr>(),
                )?;
                headers
                    .chunks(size_of::<mmsghdr>())
                    .filter_map(name_in)
                    .collect()
            }
        };
        let mut destinations = Vec::new();
        for (address, length) in names.into_iter().filter(|&(address, _)| address != 0) {
            let name = call.read(
                address,
                (length as usize).min(size_of::<sockaddr_storage>()),
            )?;
            destinations.extend(Self::parse(&name, call.number == libc::SYS_connect));
        }
        destinations.dedup();
        Ok(destinations)
    }

    fn parse(name: &[u8], connecting: bool) -> Option<Self> {
        let port = || field(name, offset_of!(sockaddr_in, sin_port)).map(u16::from_be_bytes);
        match libc::sa_family_t::from_ne_bytes(field(name, 0)?).into() {
            libc::AF_UNSPEC if connecting => None,
            // A datagram to no family goes out as IPv4.
            libc::AF_INET | libc::AF_UNSPEC => Some(Self::Internet(
                (
                    field::<4>(name, offset_of!(sockaddr_in, sin_addr))?,
                    port()?,
                )
                    .into(),
            )),
            libc::AF_INET6 => {
                let scope = field(name, offset_of!(sockaddr_in6, sin6_scope_id))
                    .map_or(0, u32::from_ne_bytes);
                Some(Self::Internet(
                    match IpAddr::from(field::<16>(name, offset_of!(sockaddr_in6, sin6_addr))?)
                        .to_canonical()
                    {
                        IpAddr::V6(address) => SocketAddrV6::new(address, port()?, 0, scope).into(),
                        address => (address, port()?).into(),
                    },
                ))
            }
            libc::AF_UNIX => {
                let path = name[offset_of!(sockaddr_un, sun_path)..]
                    .split(|&byte| byte == 0)
                    .next()?;
                RESOLVER_SOCKETS
                    .contains(&path.strip_prefix(b"/var").unwrap_or(path))
                    .then_some(Self::ResolverDaemon)
            }
            _ => None,
        }
    }
}

/// The pointer to a message's address, and its length.
fn name_in(header: &[u8]) -> Option<(usize, u32)> {
    let address = usize::from_ne_bytes(field(header, offset_of!(msghdr, msg_name))?);
    Some((
        address,
        u32::from_ne_bytes(field(header, offset_of!(msghdr, msg_namelen))?),
    ))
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
        let (port, address) = ([0, 53], [192, 0, 2, 1]);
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
