//! What every bearer provides: a [`Kind`] that describes it, and a [`Bearer`] that runs its links.

use std::time::Duration;

use comms_protocol::connection::{Answer, BearerSet, Direction};
use comms_protocol::{ErrorKind, RequestSet, Result};
use commsdat::{Database, Record};

use super::link::{AccessPoint, Availability, BearerEvent};
use crate::base::options::Options;
use crate::base::reactor::{Layer, Reactor, Wake};
use crate::devices::net::{LinkId, Net};
use crate::devices::serial::Serial;
use crate::session::{Call, Core};

/// What is known of a bearer without running it.
pub struct Kind {
    /// Identifies the bearer in an [`AccessPoint`].
    pub name: &'static str,
    /// The layer of every token that the bearer waits on. Their wakes come to [`Bearer::wake`].
    pub layer: Layer,
    /// The table of its bearer records, whose `Device` field names an interface that it may change.
    pub bearer_table: &'static str,
    /// The other tables that `recognise` reads.
    pub service_tables: &'static [&'static str],
    /// Describes the access point with these service and bearer records, if this bearer runs it.
    pub recognise: fn(service: Record<'_>, bearer: Record<'_>) -> Option<Description>,
    pub defaults: LinkDefaults,
    /// Makes the bearer, once, when the service starts. It must not touch any device.
    pub create: fn(options: &Options) -> Box<dyn Bearer>,
}

/// What a bearer makes of an access point's records.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Description {
    /// Which of a client's bearer preferences it meets.
    pub set: BearerSet,
    pub direction: Direction,
    /// Its interface or port, for listings.
    pub device: String,
}

/// How the connection layer treats a bearer's links where their records do not say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkDefaults {
    pub probe_interval: Duration,
    pub probe_timeout: Duration,
    /// The back-off between failed starts doubles until it reaches this.
    pub longest_retry: Duration,
    /// How long a link stays up after its last client has gone.
    pub linger: Duration,
    /// How long a link that an earlier run left up may take to find that it still is.
    pub time_to_adopt: Duration,
    /// Whether a link that has failed its probes is stopped and started again. Otherwise it keeps
    /// its addresses, and is probed until it answers.
    pub restart_when_silent: bool,
    /// Whether all that arrives has come from the far side, and so shows that the link works.
    pub point_to_point: bool,
}

/// The layers below the bearers, which are lent to them for the length of a call.
pub struct Devices<'a> {
    pub database: &'a Database,
    pub serial: &'a mut Serial,
    pub net: &'a mut Net,
}

/// Runs the links of one [`Kind`].
///
/// No call blocks or returns an outcome. The bearer queues events instead, and the connection layer
/// takes them with [`next_event`](Self::next_event) before the loop sleeps. A link's life is:
///
/// 1. [`start`](Self::start);
/// 2. any number of `Progress`, `Delayed` and `Ask` events;
/// 3. `Up`, and `Up` again whenever its addresses change;
/// 4. [`stop`](Self::stop) or a `Failed` event, either of which may come at any earlier step too;
/// 5. `Down`, exactly once.
///
/// A bearer makes one attempt for each start. Retries, probes and idle timers are not its concern.
pub trait Bearer {
    /// Begins to bring up an access point that this bearer has recognised.
    fn start(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        link: LinkId,
        access_point: &AccessPoint,
    );

    /// Takes the link down, at whatever stage it is.
    fn stop(&mut self, core: &mut Core, devices: &mut Devices<'_>, link: LinkId);

    /// Handles a wake of one of the tokens in [`Kind::layer`].
    fn wake(&mut self, core: &mut Core, devices: &mut Devices<'_>, key: u32, wake: Wake);

    /// This is called in every turn of the loop, so it must be cheap when there is no event.
    fn next_event(&mut self, core: &mut Core, devices: &mut Devices<'_>) -> Option<BearerEvent>;

    /// Whether a start has a chance, as far as can be told without touching the device.
    fn availability(
        &mut self,
        _reactor: &mut Reactor,
        _devices: &mut Devices<'_>,
        _access_point: &AccessPoint,
    ) -> Availability {
        Availability::Possible
    }

    /// Takes the reply to an `Ask` event. `None` means that there is nobody to ask.
    fn answer(
        &mut self,
        _core: &mut Core,
        _devices: &mut Devices<'_>,
        _link: LinkId,
        _answer: Option<Answer>,
    ) {
    }

    /// The requests that clients can send to this bearer itself, if it has any.
    fn request_set(&self) -> Option<RequestSet> {
        None
    }

    /// Answers one of those requests, holds it, or returns an error as its answer.
    ///
    /// A call that is held under one of the bearer's tokens fails by itself if it is cancelled or
    /// times out, and a later reply to it does nothing.
    fn request(
        &mut self,
        _core: &mut Core,
        _devices: &mut Devices<'_>,
        _call: Call,
        _body: &[u8],
    ) -> Result<()> {
        Err(ErrorKind::NotSupported.into())
    }

    /// The link is failing its probes, so whatever configured it should be asked again.
    fn recheck(&mut self, _core: &mut Core, _devices: &mut Devices<'_>, _link: LinkId) {}

    /// Named facts about the link, for `comms status`.
    fn details(&self, devices: &Devices<'_>, link: LinkId) -> Vec<(String, String)>;

    /// A field of the service record that the live link knows better than the database.
    fn setting(&self, _devices: &Devices<'_>, _link: LinkId, _field: &str) -> Option<String> {
        None
    }
}
