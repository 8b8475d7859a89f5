//! Opening the doors, and letting clients in.
//!
//! The first door is opened at start. `/dev/comms` is offered then and at each reload, since the
//! module may be loaded later. When a door is readable, the loop calls [`Server::accept`].

use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::Duration;

use comms_protocol::{Error, ErrorKind, Result, paths};
use nix::unistd::Gid;

use super::{FIRST_DOOR, Server};
use crate::base::reactor::{Interest, Layer, Token};
use crate::session::door::{DeviceDoor, Door, UnixDoor};

/// Few enough that a flood of new clients does not delay those that are being served.
const ACCEPTS_PER_TURN: usize = 16;
/// How long a door stays shut when the service is out of descriptors.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// The door without which the service does not start.
pub fn open_first(
    passed: Option<OwnedFd>,
    path: &Path,
    group: Option<Gid>,
) -> Result<Box<dyn Door>> {
    let door: Box<dyn Door> = match passed {
        Some(socket) => Box::new(UnixDoor::inherit(socket)?),
        None if paths::is_device(path) => Box::new(DeviceDoor::open(path)?),
        None => return Ok(Box::new(UnixDoor::open(path, group)?)),
    };
    if group.is_some() {
        log::warn!(
            "SocketGroup has no effect: systemd or udev sets who may open {}",
            door.path().display()
        );
    }
    Ok(door)
}

impl Server {
    /// Where clients can connect.
    pub fn doors(&self) -> impl Iterator<Item = &Path> {
        self.doors.iter().map(|door| door.path())
    }

    pub(super) fn add_door(&mut self, door: Box<dyn Door>) -> Result<()> {
        let token = Layer::Root.token(FIRST_DOOR + self.doors.len() as u32);
        self.core
            .reactor
            .watch(door.as_fd(), token, Interest::READABLE)?;
        self.doors.push(door);
        Ok(())
    }

    /// Registers at `/dev/comms` if that is wanted, possible and not yet done.
    pub(super) fn offer_device(&mut self) {
        let path = Path::new(paths::DEVICE);
        let is_open = self.doors().any(|door| door == path);
        if is_open || !self.options.use_device || !paths::is_device(path) {
            return;
        }
        match DeviceDoor::open(path).and_then(|door| self.add_door(Box::new(door))) {
            Ok(()) => log::info!("serving at {}", paths::DEVICE),
            // This is normal for a service that an ordinary user runs.
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => {
                log::info!("not serving at {cause}")
            }
            Err(cause) => log::warn!("not serving at {cause}"),
        }
    }

    pub(super) fn accept(&mut self, token: Token) {
        let Some(door) = self.doors.get_mut((token.key - FIRST_DOOR) as usize) else {
            return;
        };
        for _ in 0..ACCEPTS_PER_TURN {
            match door.accept() {
                Ok((channel, credentials)) => {
                    if let Err(cause) = self.core.admit(channel, credentials) {
                        log::debug!("turned a client away: {cause}");
                    }
                }
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => return,
                Err(cause) => {
                    log::warn!("cannot accept a client: {}", Error::from(cause));
                    self.core.reactor.timer_after(ACCEPT_RETRY, token);
                    return;
                }
            }
        }
        self.core.reactor.again(token);
    }
}
