//! What is behind a port: a tty or one end of a loopback pair.
//!
//! A port reads and writes through [`Device`], so that most of its code need not know which it has.

use std::io;
use std::sync::Arc;

use super::driver::{Abilities, ErrorCounts};
use super::loopback;
use super::tty::Tty;

pub(super) enum Device {
    Tty(Arc<Tty>),
    Loopback(loopback::End),
}

impl Device {
    pub fn abilities(&self) -> Abilities {
        match self {
            Self::Tty(tty) => tty.abilities(),
            Self::Loopback(_) => loopback::ABILITIES,
        }
    }

    pub fn tty(&self) -> Option<&Arc<Tty>> {
        match self {
            Self::Tty(tty) => Some(tty),
            Self::Loopback(_) => None,
        }
    }

    pub fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Tty(tty) => Ok(nix::unistd::read(tty, buffer)?),
            Self::Loopback(end) => end.read(buffer),
        }
    }

    pub fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Tty(tty) => Ok(nix::unistd::write(tty, bytes)?),
            Self::Loopback(end) => end.write(bytes),
        }
    }

    /// The bytes that the device has taken and not sent.
    pub fn unsent(&self) -> usize {
        match self {
            Self::Tty(tty) => tty.unsent(),
            Self::Loopback(end) => end.unsent(),
        }
    }

    pub fn error_counts(&self) -> Option<ErrorCounts> {
        match self {
            Self::Tty(tty) => tty.error_counts(),
            Self::Loopback(end) => Some(end.error_counts()),
        }
    }

    /// Whether bytes arrive at the baud rate and are lost if nobody takes them.
    pub fn is_paced(&self) -> bool {
        matches!(self, Self::Tty(tty) if !tty.is_pty())
    }
}
