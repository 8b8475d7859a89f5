//! Keeps the program's sockets on the link: binds each before it first sends, and deals with them
//! when the link goes.

use std::io;
use std::net::{IpAddr, Shutdown, SocketAddr};
use std::num::NonZeroU32;
use std::os::fd::RawFd;

use nix::errno::Errno;
use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};

use super::destination::Destination;
use super::process::Process;
use super::seccomp::Call;

const DNS_PORT: u16 = 53;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub interface: NonZeroU32,
    pub addresses: Vec<IpAddr>,
    pub dns_servers: Vec<IpAddr>,
}

/// Why a call may not go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It needs the link, and there is none.
    NoLink,
    Fail(Errno),
}

impl Refusal {
    /// What the call fails with.
    pub fn errno(self) -> Errno {
        match self {
            Self::NoLink => Errno::ENETUNREACH,
            Self::Fail(errno) => errno,
        }
    }
}

impl From<Errno> for Refusal {
    fn from(errno: Errno) -> Self {
        Self::Fail(errno)
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Self::Fail(error.raw_os_error().map_or(Errno::EIO, Errno::from_raw))
    }
}

#[derive(Default)]
pub struct Confinement {
    link: Option<Link>,
    /// A socket bound to one of these was bound by us. Any other binding is the program's own.
    interfaces_used: Vec<NonZeroU32>,
}

impl Confinement {
    /// Makes the socket of `call` fit to go on, or says why it cannot.
    pub fn prepare(&self, call: &Call) -> Result<(), Refusal> {
        for destination in Destination::of(call)? {
            // Told that there is no resolver daemon, the C library asks the servers itself.
            let Destination::Internet(destination) = destination else {
                return Err(Errno::ENOENT.into());
            };
            let socket = Process::of_thread(call.thread)?.socket(call.arguments[0] as RawFd)?;
            if !takes_destinations(&socket)? {
                break;
            }
            if destination.ip().is_loopback() || destination.ip().is_unspecified() {
                self.prepare_local(&socket, destination)?;
            } else {
                self.prepare_remote(&socket, destination)?;
            }
        }
        Ok(())
    }

    /// Changes the link. Connections over the old one fail at once, and datagram sockets move.
    pub fn set_link(&mut self, link: Option<Link>) {
        let has_bound_sockets = !self.interfaces_used.is_empty();
        if let Some(link) = &link
            && !self.interfaces_used.contains(&link.interface)
        {
            self.interfaces_used.push(link.interface);
        }
        self.link = link;
        if !has_bound_sockets {
            return;
        }
        for process in Process::confined() {
            for socket in process.sockets() {
                // A socket that cannot be moved stays on the old interface, and so fails in its own
                // time.
                let _ = self.review(&socket);
            }
        }
    }

    fn prepare_local(&self, socket: &Socket, destination: SocketAddr) -> Result<(), Refusal> {
        let is_server_of_link = self
            .link
            .as_ref()
            .is_some_and(|link| link.dns_servers.contains(&destination.ip()));
        if destination.port() == DNS_PORT && !is_server_of_link {
            // A resolver on this host would ask through whichever link it likes.
            return Err(Errno::ECONNREFUSED.into());
        }
        // From a socket on the link, the kernel would send even this out through the link.
        if self.our_binding(socket)?.is_some() {
            Err(Errno::ENETUNREACH.into())
        } else {
            Ok(())
        }
    }

    fn prepare_remote(&self, socket: &Socket, destination: SocketAddr) -> Result<(), Refusal> {
        let link = self.link.as_ref().ok_or(Refusal::NoLink)?;
        let scope = if let SocketAddr::V6(v6) = destination {
            NonZeroU32::new(v6.scope_id())
        } else {
            None
        };
        // The kernel would try such a destination as if it were a neighbour, and take seconds to
        // give up.
        let has_family = link
            .addresses
            .iter()
            .any(|address| address.is_ipv4() == destination.is_ipv4());
        let is_reachable = match scope {
            Some(scope) => scope == link.interface,
            None => has_family,
        };
        if !is_reachable {
            return Err(Errno::ENETUNREACH.into());
        }
        match socket.device_index_v4()? {
            Some(interface) if interface == link.interface => Ok(()),
            Some(interface) if !self.interfaces_used.contains(&interface) => {
                Err(Errno::ENETUNREACH.into())
            }
            Some(_) if socket.r#type()? != Type::STREAM => Ok(move_datagram_socket(socket, link)?),
            _ => Ok(socket.bind_device_by_index_v4(Some(link.interface))?),
        }
    }

    fn our_binding(&self, socket: &Socket) -> io::Result<Option<NonZeroU32>> {
        Ok(socket
            .device_index_v4()?
            .filter(|interface| self.interfaces_used.contains(interface)))
    }

    /// Resets or moves a socket that we bound to a link which is no longer the one in use.
    fn review(&self, socket: &Socket) -> io::Result<()> {
        let Some(interface) = self.our_binding(socket)? else {
            return Ok(());
        };
        let Some(local) = socket
            .local_addr()?
            .as_socket()
            .map(|local| local.ip().to_canonical())
        else {
            return Ok(());
        };
        let link_local = matches!(local, IpAddr::V6(v6) if v6.is_unicast_link_local());
        let is_on = |link: &Link| {
            link.interface == interface
                && (local.is_unspecified() || link_local || link.addresses.contains(&local))
        };
        match (&self.link, socket.r#type()?) {
            (Some(link), _) if is_on(link) => Ok(()),
            (_, Type::STREAM) if socket.is_listener()? => Ok(()),
            // The program sees a reset.
            (_, Type::STREAM) => dissolve(socket).or_else(|_| socket.shutdown(Shutdown::Both)),
            (Some(link), _) => move_datagram_socket(socket, link),
            (None, _) => Ok(()),
        }
    }
}

/// Whether an address given to `socket` decides where it sends. A connected stream ignores one.
fn takes_destinations(socket: &Socket) -> io::Result<bool> {
    let internet = [Domain::IPV4, Domain::IPV6].contains(&socket.domain()?);
    Ok(internet && (socket.r#type()? != Type::STREAM || socket.peer_addr().is_err()))
}

/// Connects a socket to nothing.
fn dissolve(socket: &Socket) -> io::Result<()> {
    let len = size_of::<libc::sockaddr>() as libc::socklen_t;
    // SAFETY: all zeros is the address of no family, of which only the family is read.
    let nowhere = unsafe { SockAddr::new(SockAddrStorage::zeroed(), len) };
    socket.connect(&nowhere)
}

/// Changing a binding takes privilege, but dissolving a datagram socket clears it. Until it is
/// bound anew the socket has no peer, so it can send only by calls that wait for us.
fn move_datagram_socket(socket: &Socket, link: &Link) -> io::Result<()> {
    let before = socket.local_addr()?.as_socket();
    let peer = socket.peer_addr().ok().and_then(|peer| peer.as_socket());
    dissolve(socket)?;
    socket.bind_device_by_index_v4(Some(link.interface))?;
    if let Some(before) = before
        && let Some(now) = socket.local_addr()?.as_socket()
        && now.port() == 0
    {
        // It has lost the port that the kernel had chosen, and gets another if that is taken by
        // now.
        let _ = socket.bind(&SocketAddr::new(now.ip(), before.port()).into());
    }
    match peer {
        // The old link's DNS servers are not to be asked through the new one.
        Some(peer) if peer.port() == DNS_PORT && !link.dns_servers.contains(&peer.ip()) => Ok(()),
        Some(peer) => socket.connect(&peer.into()),
        None => Ok(()),
    }
}
