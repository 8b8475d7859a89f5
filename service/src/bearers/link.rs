//! What a bearer is asked to start and what it reports back: plain data, shared by every bearer.

use comms_protocol::Error;
use comms_protocol::connection::{Direction, Question, Stage};

use crate::devices::net::{Link, LinkId};

/// A record that an IAP record points to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecordLink {
    pub table: String,
    pub id: u32,
}

/// The records of an access point. The bearer reads its own settings from them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Records {
    pub service: RecordLink,
    pub bearer: RecordLink,
    pub location: Option<u32>,
    pub chargecard: Option<u32>,
}

/// Where an access point comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// An interface that someone else configures. It is used and watched, never changed.
    Observed { interface: String },
    /// An IAP record of the database.
    Recorded(Records),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccessPoint {
    /// The IAP record's id, or [`AccessPoint::FIRST_OBSERVED`] plus the interface index.
    pub id: u32,
    pub name: String,
    /// The name of the bearer that recognised it.
    pub bearer: &'static str,
    pub direction: Direction,
    pub source: Source,
}

impl AccessPoint {
    /// Interface indexes have 31 bits, and records are numbered from 1.
    pub const FIRST_OBSERVED: u32 = 1 << 31;
}

/// Whether starting an access point has a chance, as far as is known without touching its device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Availability {
    /// Worth a try. A modem that nobody has opened is always this.
    Possible,
    /// It would fail, for this reason, until the next [`BearerEvent::AvailabilityChanged`].
    Unavailable(Error),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LinkEvent {
    /// A stage on the way up or down. The connection layer itself reports the stages of selection,
    /// `LINK_LAYER_OPEN` and `LINK_LAYER_CLOSED`.
    Progress(Stage),
    /// The link is still starting, and may take minutes for this reason. Other links are tried
    /// beside it.
    Delayed(Error),
    /// The link carries traffic. Sent again whenever its addresses, servers or name change.
    Up(Link),
    /// The link could not start, or was lost. The bearer now takes it down without being asked.
    Failed(Error),
    /// The bearer needs the user, and waits for exactly one answer.
    Ask(Question),
    /// Everything is undone and the device is free. Always the last event, and sent once.
    Down,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BearerEvent {
    Link(LinkId, LinkEvent),
    /// An interface or a port came, went, was renamed, or gained or lost its carrier.
    AvailabilityChanged,
}
