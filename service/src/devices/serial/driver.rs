//! What a port may ask of its device, and what it hears back. Ttys and loopback pairs both speak in
//! these terms.

use comms_protocol::serial::{Buffers, Config, Features, Formats};

use super::lines::{Lines, Wires};

/// What is known of a device from opening it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Abilities {
    /// The modem lines that it has.
    pub wired: Lines,
    pub features: Features,
}

impl Abilities {
    /// Whether its input carries the marks of [`super::marks`].
    pub fn is_marked(self) -> bool {
        self.features.contains(Features::LINE_ERRORS)
    }
}

/// The settings that a device takes.
#[derive(Debug, Clone, Copy)]
pub(super) struct SettingRange {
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
    Probed(SettingRange),
}
