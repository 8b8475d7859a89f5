//! How `comms port serve` and `comms port pty` lend the service a listener or a terminal that they
//! keep, so that it outlasts a restart.
//!
//! The doors take no descriptors, since whoever shares one with the service can make the loop block
//! on it. They come through a datagram socket instead, whose file only root and the service's own
//! user can write. Each datagram holds a ticket, which the request then names.

use std::collections::VecDeque;
use std::fs;
use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use comms_protocol::{Result, error};
use nix::sys::stat::{Mode, fchmod};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::base::sys::tty::receive_descriptors;

/// Descriptors wait only from a datagram to its request, so any more than this are from senders
/// that died.
const MAX_WAITING: usize = 64;

pub(super) struct Handover {
    path: PathBuf,
    socket: Option<Socket>,
    waiting: VecDeque<(u64, Vec<OwnedFd>)>,
}

impl Handover {
    pub fn new(path: PathBuf) -> Self {
        Self {
            path,
            socket: None,
            waiting: VecDeque::new(),
        }
    }

    /// Makes the socket at its first use, and returns its path.
    pub fn open(&mut self) -> io::Result<&Path> {
        if self.socket.is_none() {
            self.path = std::path::absolute(&self.path)?;
            let socket = Socket::new(Domain::UNIX, Type::DGRAM.nonblocking(), None)?;
            // The file takes its mode from the socket, so it is never open to others.
            fchmod(&socket, Mode::S_IRUSR | Mode::S_IWUSR)?;
            let _ = fs::remove_file(&self.path);
            socket.bind(&SockAddr::unix(&self.path)?)?;
            self.socket = Some(socket);
        }
        Ok(&self.path)
    }

    /// The `N` descriptors that were sent with `ticket`.
    pub fn take<const N: usize>(&mut self, ticket: u64) -> Result<[OwnedFd; N]> {
        let mut bytes = [0; 8];
        while let Some(socket) = &self.socket
            && let Ok(descriptors) = receive_descriptors(socket, &mut bytes)
        {
            if self.waiting.len() == MAX_WAITING {
                self.waiting.pop_front();
            }
            self.waiting
                .push_back((u64::from_le_bytes(bytes), descriptors));
        }
        let place = self.waiting.iter().position(|(sent, _)| *sent == ticket);
        place
            .and_then(|place| self.waiting.remove(place))
            .and_then(|(_, descriptors)| descriptors.try_into().ok())
            .ok_or_else(|| {
                error!(
                    Argument,
                    "the descriptors of this offer have not been handed over"
                )
            })
    }
}

impl Drop for Handover {
    fn drop(&mut self) {
        if self.socket.is_some() {
            let _ = fs::remove_file(&self.path);
        }
    }
}
