//! What is behind a port: a tty or one end of a loopback pair.

use std::io;
use std::sync::Arc;

use comms_protocol::Result;
use comms_protocol::serial::{Buffers, Config, Features, Formats};

use super::lines::{Lines, Wires};
use super::loopback;
use super::tty::Tty;

/// What is known of a device from opening it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Traits {
    /// The modem lines that it has.
    pub wired: Lines,
    pub features: Features,
}

impl Traits {
    /// Whether its input carries the marks of [`super::marks`].
    pub fn is_marked(self) -> bool {
        self.features.contains(Features::LINE_ERRORS)
    }
}

/// The settings that a device takes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Range {
    pub max_baud: u32,
    pub formats: Formats,
}

/// A driver's running counts, which wrap.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct ErrorCounts {
    pub framing: u32,
    pub parity: u32,
    pub breaks: u32,
    pub overruns: u32,
}

/// The modem lines at one moment.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Sample {
    pub lines: Lines,
    /// The inputs that have changed since the last sample, as far as the device counts changes.
    pub moved: Wires,
}

/// An operation that can block on a tty: for a USB adapter each is a round trip over the bus.
#[derive(Debug, Clone)]
pub(super) enum Control {
    /// Waits for output to leave, as long as it moves.
    Drain,
    Configure(Config),
    Drive {
        raise: Wires,
        lower: Wires,
    },
    Sample,
    Break(bool),
    Flush(Buffers),
    /// Finds the range by trial.
    Probe,
}

impl Control {
    pub fn sets_line(&self) -> bool {
        matches!(self, Self::Configure(_) | Self::Probe)
    }
}

#[derive(Debug)]
pub(super) enum Outcome {
    Done,
    Configured(Config),
    Sampled(Sample),
    Probed(Range),
}

pub(super) enum Device {
    Tty(Arc<Tty>),
    Loopback(loopback::End),
}

impl Device {
    pub fn traits(&self) -> Traits {
        match self {
            Self::Tty(tty) => tty.traits(),
            Self::Loopback(_) => loopback::TRAITS,
        }
    }

    pub fn tty(&self) -> Option<&Arc<Tty>> {
        if let Self::Tty(tty) = self {
            Some(tty)
        } else {
            None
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

pub(super) type Controlled = Result<Outcome>;
