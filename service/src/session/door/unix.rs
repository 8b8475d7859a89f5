//! The Unix-socket door, which needs no kernel module.
//!
//! The service either makes the socket itself or is passed one by the service manager.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use comms_protocol::{Context, Result, error};
use nix::unistd::Gid;
use socket2::{Domain, SockAddr, Socket, Type};

use super::stream::Stream;
use super::{Channel, Credentials, Door};
use crate::base::state_dir;

/// How many clients can wait to be accepted, as on `/dev/comms`.
const BACKLOG: i32 = 1024;

/// A listening socket. Its file is removed when it is dropped, unless the service manager made it.
pub struct UnixDoor {
    listener: UnixListener,
    path: PathBuf,
    /// Held if the service made the socket itself.
    lock: Option<File>,
}

impl UnixDoor {
    /// Listens at `path`, for everyone or only for members of `group`.
    pub fn open(path: &Path, group: Option<Gid>) -> Result<Self> {
        Self::listen(path, group).context(format_args!("socket {}", path.display()))
    }

    /// Takes over a socket that the service manager listens on.
    pub fn inherit(socket: OwnedFd) -> Result<Self> {
        let socket = Socket::from(socket);
        let is_listener =
            socket.r#type().is_ok_and(|kind| kind == Type::STREAM) && socket.is_listener()?;
        let address = socket.local_addr().ok().filter(|_| is_listener);
        let Some(path) = address.as_ref().and_then(SockAddr::as_pathname) else {
            return Err(error!(
                Argument,
                "the service manager must pass a listening Unix stream socket with a path"
            ));
        };
        socket.set_nonblocking(true)?;
        Ok(Self {
            path: path.to_owned(),
            listener: socket.into(),
            lock: None,
        })
    }

    fn listen(path: &Path, group: Option<Gid>) -> Result<Self> {
        let address = SockAddr::unix(path)
            .map_err(|_| error!(Overflow, "a socket's path has at most 107 bytes"))?;
        let stream_socket = || Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None);
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder)?;
        }
        let mut lock_path = path.as_os_str().to_owned();
        lock_path.push(".lock");
        let lock = state_dir::lock(lock_path.as_ref())?;
        if let Ok(existing) = path.symlink_metadata() {
            if !existing.file_type().is_socket() {
                return Err(error!(
                    AlreadyExists,
                    "a file that is not a socket is in the way"
                ));
            }
            let attempt = stream_socket()?.connect(&address);
            let is_stale =
                attempt.is_err_and(|cause| cause.kind() == io::ErrorKind::ConnectionRefused);
            if !is_stale {
                return Err(error!(InUse, "already in use by another program"));
            }
            fs::remove_file(path)?;
        }
        let socket = stream_socket()?;
        socket.bind(&address)?;
        if let Some(group) = group {
            nix::unistd::chown(path, None, Some(group)).context("SocketGroup")?;
        }
        let mode = if group.is_some() { 0o660 } else { 0o666 };
        fs::set_permissions(path, Permissions::from_mode(mode))?;
        socket.listen(BACKLOG)?;
        Ok(Self {
            listener: socket.into(),
            path: path.to_owned(),
            lock: Some(lock),
        })
    }
}

impl Drop for UnixDoor {
    fn drop(&mut self) {
        if self.lock.is_some() {
            let _ = fs::remove_file(&self.path);
            // What waiting clients have sent must be discarded as warily as what accepted ones
            // have.
            while self.accept().is_ok() {}
        }
    }
}

impl AsFd for UnixDoor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
    }
}

impl Door for UnixDoor {
    fn path(&self) -> &Path {
        &self.path
    }

    fn accept(&mut self) -> io::Result<(Box<dyn Channel>, Credentials)> {
        let stream = Stream::new(self.listener.accept()?.0)?;
        let credentials = stream.peer()?;
        Ok((Box::new(stream), credentials))
    }
}
