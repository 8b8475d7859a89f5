//! The listening socket of a served port.

use std::fs::{self, Permissions};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt, lchown};
use std::path::{Path, PathBuf};

use comms_protocol::{Context, Result};
use nix::sys::socket::{getsockopt, sockopt};
use nix::sys::stat::{Mode, fchmod};
use socket2::{Domain, SockAddr, Socket, Type};

use super::address::ListenAddress;

/// Room for every client of a full server to come back at once after a restart.
const BACKLOG: i32 = 128;

/// A non-blocking listener. The file of a Unix socket that it made is removed when it is dropped.
pub struct Listener {
    socket: Socket,
    file: Option<PathBuf>,
    awaits_address: bool,
}

/// A client that has just connected.
pub struct Caller {
    pub socket: Socket,
    /// `ADDRESS:PORT`, or `unix:PID`.
    pub address: String,
    pub ip: Option<IpAddr>,
}

impl Listener {
    /// Listens at `address`, even if the machine does not have it yet.
    pub fn open(address: &ListenAddress, group: Option<u32>) -> Result<Self> {
        let bound = match address {
            ListenAddress::Tcp(address) => Self::bind_tcp(*address, false),
            ListenAddress::DualStack(port) => Self::bind_dual_stack(*port),
            ListenAddress::Unix(path) => Self::bind_unix(path, group),
        };
        let listener = bound.context(format_args!("cannot bind {address}"))?;
        listener
            .socket
            .listen(BACKLOG)
            .context(format_args!("cannot listen at {address}"))?;
        Ok(listener)
    }

    fn bind_tcp(address: SocketAddr, dual_stack: bool) -> io::Result<Self> {
        let socket = Socket::new(
            Domain::for_address(address),
            Type::STREAM.nonblocking(),
            None,
        )?;
        socket.set_reuse_address(true)?;
        if address.is_ipv6() {
            socket.set_only_v6(!dual_stack)?;
        }
        let awaits_address = match socket.bind(&address.into()) {
            Ok(()) => false,
            Err(cause) if cause.kind() == io::ErrorKind::AddrNotAvailable => {
                // The kernel then delivers connections from the moment that the address is added.
                socket.set_freebind_v4(true)?;
                socket.bind(&address.into())?;
                true
            }
            Err(cause) => return Err(cause),
        };
        Ok(Self {
            socket,
            file: None,
            awaits_address,
        })
    }

    fn bind_dual_stack(port: u16) -> io::Result<Self> {
        match Self::bind_tcp((Ipv6Addr::UNSPECIFIED, port).into(), true) {
            Err(cause) if cause.raw_os_error() == Some(libc::EAFNOSUPPORT) => {
                Self::bind_tcp((Ipv4Addr::UNSPECIFIED, port).into(), false)
            }
            outcome => outcome,
        }
    }

    fn bind_unix(path: &Path, group: Option<u32>) -> io::Result<Self> {
        let address = SockAddr::unix(path)?;
        let new_socket = || Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None);
        // Only a socket that nobody listens at, as a killed process leaves it, is replaced.
        if fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
            && let Err(cause) = new_socket()?.connect(&address)
            && cause.kind() == io::ErrorKind::ConnectionRefused
        {
            fs::remove_file(path)?;
        }
        let socket = new_socket()?;
        // The file takes its mode from the socket, so it is never open to others.
        fchmod(&socket, Mode::S_IRUSR | Mode::S_IWUSR)?;
        socket.bind(&address)?;
        let listener = Self {
            socket,
            file: Some(path.into()),
            awaits_address: false,
        };
        if group.is_some() {
            lchown(path, None, group)?;
            fs::set_permissions(path, Permissions::from_mode(0o660))?;
        }
        Ok(listener)
    }

    /// A listener that another process made and keeps.
    pub(in crate::devices::serial) fn adopt(descriptor: OwnedFd) -> io::Result<Self> {
        let socket = Socket::from(descriptor);
        if !socket.is_listener()? {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        socket.set_nonblocking(true)?;
        Ok(Self {
            socket,
            file: None,
            awaits_address: false,
        })
    }

    /// What to tell the user if the machine did not have the address when it was bound.
    pub fn missing_address(&self) -> Option<String> {
        self.awaits_address.then(|| {
            format!(
                "no interface has the address of {} yet; waiting for it",
                self.address()
            )
        })
    }

    /// Where it listens, with the port that the kernel chose in place of 0.
    pub fn address(&self) -> String {
        let Ok(address) = self.socket.local_addr() else {
            return String::new();
        };
        match (address.as_socket(), address.as_pathname()) {
            (Some(address), _) => address.to_string(),
            (None, path) => path.unwrap_or(Path::new("")).display().to_string(),
        }
    }

    pub fn accept(&self) -> io::Result<Caller> {
        let (socket, peer) = self.socket.accept()?;
        let Some(peer) = peer.as_socket() else {
            let pid = getsockopt(&socket, sockopt::PeerCredentials).map_or(0, |peer| peer.pid());
            return Ok(Caller {
                socket,
                address: format!("unix:{pid}"),
                ip: None,
            });
        };
        let ip = peer.ip().to_canonical();
        Ok(Caller {
            socket,
            address: SocketAddr::new(ip, peer.port()).to_string(),
            ip: Some(ip),
        })
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Some(file) = &self.file {
            let _ = fs::remove_file(file);
        }
    }
}
