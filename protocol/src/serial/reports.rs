//! How a port is held, and what the service tells about it.

use super::{Config, ConfigParts, Features, Formats, Handshake, Signals};
use crate::{choice, record};

choice! {
    /// Whom a holder lets in beside or instead of itself.
    #[derive(Default)]
    pub enum Access {
        /// Nobody.
        #[default]
        Exclusive = 0,
        /// Other shared holders. Each reads every byte, and each write goes out unbroken.
        Shared = 1,
        /// Anyone who asks for exclusive or shared access takes the port away.
        Preemptable = 2,
    }

    /// Which end of the cable the port plays.
    #[derive(Default)]
    pub enum Role {
        /// The computer, which drives RTS and DTR.
        #[default]
        Dte = 0,
        /// The modem, which drives CTS, DSR, DCD and RI.
        Dce = 1,
    }
}

record! {
    /// What a device can do, in the role that it is open in.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Capabilities {
        /// The highest baud rate that it takes.
        pub max_baud: u32,
        /// The character formats that it takes.
        pub formats: Formats,
        /// The handshake bits that it takes.
        pub handshakes: Handshake,
        /// The lines that can be read.
        pub signals: Signals,
        /// The lines that can be set.
        pub outputs: Signals,
        /// What else it can do.
        pub features: Features,
    }

    /// A change on the modem lines.
    #[derive(Copy, Default)]
    #[non_exhaustive]
    pub struct SignalChange {
        /// The watched lines that are high now.
        pub signals: Signals,
        /// The watched lines that changed. A line that changed and changed back is among them.
        pub changed: Signals,
    }

    /// A change of settings that someone else made.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ConfigChange {
        /// The new settings.
        pub config: Config,
        /// What changed.
        pub changed: ConfigParts,
        /// The settings are those of the other end of a loopback pair, not of this port.
        pub remote: bool,
    }

    /// Traffic and trouble since the service opened the port.
    #[derive(Copy, Default)]
    #[non_exhaustive]
    pub struct PortCounters {
        /// Bytes received.
        pub received: u64,
        /// Bytes sent.
        pub sent: u64,
        /// Characters with a framing error.
        pub framing_errors: u64,
        /// Characters with a parity error.
        pub parity_errors: u64,
        /// Times that the device or its driver dropped characters.
        pub overruns: u64,
        /// Breaks received.
        pub breaks: u64,
        /// Times that the device went away.
        pub disconnects: u64,
    }

    /// One user of a port.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Holder {
        /// The program's name, or the part of the service that has the port.
        pub name: String,
        /// The process, or 0 for a part of the service.
        pub pid: u32,
        /// How it holds the port.
        pub access: Access,
        /// It does not hold the port yet, but is next.
        pub waiting: bool,
        /// Bytes in its receive buffer.
        pub unread: u32,
        /// Bytes that it missed by falling behind the other holders.
        pub missed: u64,
        /// The address of the served client or the terminal that it stands for, or else empty.
        pub peer: String,
    }

    /// One port.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct PortInfo {
        /// `COMM::n`, `LOOPBACK::n`, or the path by which it was opened.
        pub name: String,
        /// The device node, or empty if there is none now.
        pub device: String,
        /// What the name stays tied to when the device is replugged.
        pub identity: String,
        /// The product or the driver.
        pub description: String,
        /// Whether the device is there.
        pub present: bool,
        /// The settings, while the port is open.
        pub config: Option<Config>,
        /// The role, while the port is open.
        pub role: Role,
        /// Who holds it or waits for it.
        pub holders: Vec<Holder>,
        /// Traffic and trouble.
        pub counters: PortCounters,
        /// How it is shared request by request, if it is a bus.
        pub bus: Option<super::BusMode>,
    }

    /// What the service holds for one open port, for finding out why nothing moves.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct DebugState {
        /// The port as it is listed.
        pub port: PortInfo,
        /// Reads that are pending, from all holders.
        pub pending_reads: u32,
        /// Writes and breaks that are pending, from all holders.
        pub pending_writes: u32,
        /// Bytes that the driver has taken and not sent.
        pub unsent: u32,
        /// The other end is holding output back.
        pub output_held: bool,
        /// The service has stopped reading because a receive buffer is full.
        pub input_held: bool,
    }
}
