//! The connection logic, free of I/O.
//!
//! The driver reports what has happened through the methods of [`Machine`], calls
//! [`Machine::settle`], and carries out each [`Output`]. It calls `settle` again at
//! [`Machine::deadline`], if nothing happens before.
//!
//! Each pass of `settle` first decides where clients should be (`placement`, carried out by
//! `moves`), then starts the links that stand by (`standing`), and then looks after every running
//! link (`upkeep` and `probing`). A step that changes what an earlier one saw marks that as
//! unsettled, and the pass is made again.

mod adoption;
mod client;
mod confinement;
mod consent;
mod flows;
mod history;
mod idle;
mod links;
mod liveness;
mod loss;
mod moves;
mod placement;
mod probing;
mod run;
mod standing;
#[cfg(test)]
mod tests;
mod upkeep;
mod usage;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use comms_protocol::connection::{
    Answer, Counters, InterfaceEvent, Progress, Question, ServiceChange, SubConnectionInfo,
};
use comms_protocol::{Error, Result};

use self::adoption::Adoption;
pub use self::client::{Client, Identity, Role};
use self::flows::Flow;
pub use self::flows::{Ends, FlowKind, Route};
use self::history::History;
pub use self::run::Run;
pub use self::usage::TcpUsage;
use super::catalogue::{Catalogue, Target};
use crate::bearers::{AccessPoint, Availability};
use crate::devices::net::{Link, LinkId};

/// One user of a connection: a program's Connection object, a session's default connection, or the
/// service itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub u64);

/// Something that sends through a client's link: a socket, a look-up, or traffic that the service
/// does not carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowId(u64);

/// What the machine may look at while it decides.
pub trait Sensors {
    fn availability(&mut self, access_point: &AccessPoint) -> Availability;
    /// The interface's own totals.
    fn counters(&mut self, interface_index: u32) -> Option<Counters>;
}

/// Who is waiting for the user's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Asker {
    Client(ClientId),
    Link(LinkId),
}

/// What the layers above hear.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ConnectionEvent {
    /// The flow's route, which was starting, is up.
    FlowUp(FlowId),
    /// The flow is dead for good. After a move, a new flow already gets the new link.
    FlowFailed(FlowId, Error),
    /// The client is up, has moved, or its link's addresses or servers have changed.
    ClientUp(ClientId, LinkId),
    /// The client was last on this other access point. It comes before its `ClientUp`.
    ClientMoved {
        from: String,
        to: LinkId,
    },
    ClientDown(ClientId, Error),
    /// The link carries traffic.
    LinkUp {
        link: LinkId,
        access_point: String,
    },
    /// Its addresses or servers have changed.
    LinkChanged(LinkId),
    /// The link fails its probe, and stays in use because its clients have nothing better.
    LinkUnproven {
        link: LinkId,
        cause: Error,
    },
    /// Ends a `LinkUnproven`: the link passes its probe again.
    LinkProven(LinkId),
    /// The connections that the system left on the link when it moved have had their time.
    LinkDrained(LinkId),
    /// The `LinkDown` that follows is for a change of settings.
    LinkRestarting(LinkId),
    /// A link that is kept up or checked has stopped coming up.
    StandingLinkFailed {
        access_point: String,
        device: String,
        cause: Error,
    },
    /// Follows each `LinkUp`. If only its probe has failed, it comes up again under the same id.
    LinkDown {
        link: LinkId,
        access_point: String,
        cause: Error,
    },
}

/// What the driver must do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    StartBearer(LinkId, AccessPoint),
    StopBearer(LinkId),
    AnswerBearer(LinkId, Option<Answer>),
    /// The link fails its probes, so its configuration may be out of date.
    RecheckBearer(LinkId),
    /// To be answered with [`Machine::probe_result`] within `lifetime`, unless a later round is
    /// answered first.
    Probe {
        id: LinkId,
        round: u64,
        link: Link,
        targets: Vec<Target>,
        lifetime: Duration,
    },
    CancelProbes(LinkId),
    /// To be answered with [`Machine::survey_result`].
    Survey(LinkId),
    /// To be answered with [`Machine::answer`], unless withdrawn.
    Ask {
        asker: Asker,
        on_behalf_of: ClientId,
        iap: String,
        question: Question,
    },
    Withdraw(Asker),
    /// The outcome of a client's start.
    Started(ClientId, Result<()>),
    Progress(ClientId, Progress),
    Joined {
        client: ClientId,
        service: ServiceChange,
        sub_connection: SubConnectionInfo,
    },
    Left {
        client: ClientId,
        link: LinkId,
        sub_connection: SubConnectionInfo,
    },
    Interface(InterfaceEvent),
    Event(ConnectionEvent),
}

#[derive(Default)]
pub struct Machine {
    catalogue: Catalogue,
    clients: BTreeMap<ClientId, Client>,
    /// Clients that have been closed and live on for the sake of their flows.
    closed: BTreeSet<ClientId>,
    flows: BTreeMap<FlowId, Flow>,
    /// The live flows whose bytes the service does not carry.
    unseen_flows: BTreeSet<FlowId>,
    /// How often each client has disabled the idle timers.
    timer_holds: BTreeMap<ClientId, u32>,
    /// The links that have been started and are not yet down, by access point.
    runs: BTreeMap<u32, Run>,
    histories: BTreeMap<u32, History>,
    outputs: VecDeque<Output>,
    /// Clients to place again at the next `settle`.
    unsettled: BTreeSet<ClientId>,
    /// Something happened to a link, so that any client may be better off elsewhere.
    all_unsettled: bool,
    /// Something happened that may change when a link is probed or taken down.
    links_unsettled: bool,
    catalogue_changed: bool,
    /// When a retry or a move back is next due.
    placement_deadline: Option<Instant>,
    /// When a running link next needs care.
    link_deadline: Option<Instant>,
    /// When a standing link is next started.
    standing_deadline: Option<Instant>,
    /// Since when standing links are started, if they are.
    standing_since: Option<Instant>,
    adoption: Adoption,
    /// How long connections may go on using a link that works after the system has left it.
    drain_time: Duration,
    last_client: u64,
    last_flow: u64,
    last_link: u32,
    shutting_down: bool,
}

impl Machine {
    pub fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    /// Has `revise` bring the catalogue up to date, and say whether it has changed. Links keep
    /// their bearer settings, unless their access point is gone.
    pub fn revise_catalogue(&mut self, revise: impl FnOnce(&mut Catalogue) -> bool) {
        if !revise(&mut self.catalogue) {
            return;
        }
        self.catalogue_changed = true;
        self.histories
            .retain(|iap, _| self.catalogue.entry(*iap).is_some());
        for client in self.clients.values_mut() {
            client.select_again(&self.catalogue);
        }
        self.all_unsettled = true;
    }

    /// The user has changed the settings, perhaps to mend what failed, so it is retried at once.
    pub fn end_back_offs(&mut self, now: Instant) {
        for history in self.histories.values_mut() {
            if history.backing_off(now).is_some() {
                history.end_back_off();
                self.all_unsettled = true;
            }
        }
    }

    pub fn set_drain_time(&mut self, drain_time: Duration) {
        self.drain_time = drain_time;
        self.links_unsettled = true;
    }

    pub fn is_unsettled(&self) -> bool {
        self.all_unsettled || self.links_unsettled || !self.unsettled.is_empty()
    }

    /// Acts on all that has been reported and all that is due.
    pub fn settle(&mut self, now: Instant, sensors: &mut dyn Sensors) {
        let is_due = |deadline: Option<Instant>| deadline.is_some_and(|at| at <= now);
        if is_due(self.placement_deadline) || is_due(self.standing_deadline) {
            self.all_unsettled = true;
        }
        self.follow_catalogue(now, sensors);
        self.start_adopted_links(now, sensors);
        loop {
            self.place_clients(now, sensors);
            self.tend_links(now, sensors);
            if !self.is_unsettled() {
                self.tend_adoption(now);
            }
            if !self.is_unsettled() {
                return;
            }
        }
    }

    fn place_clients(&mut self, now: Instant, sensors: &mut dyn Sensors) {
        let mut clients = std::mem::take(&mut self.unsettled);
        if std::mem::take(&mut self.all_unsettled) {
            self.placement_deadline = None;
            clients.extend(self.clients.keys());
        } else if clients.is_empty() {
            return;
        }
        for client in clients {
            self.place(client, now, sensors);
        }
        // Which links stand by depends on where the clients are.
        self.start_standing_links(now, sensors);
    }

    pub fn deadline(&self) -> Option<Instant> {
        let starts = earliest(self.placement_deadline, self.standing_deadline);
        earliest(starts, self.link_deadline)
    }

    pub fn is_shutting_down(&self) -> bool {
        self.shutting_down
    }

    pub fn has_output(&self) -> bool {
        !self.outputs.is_empty()
    }

    pub fn next_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    fn emit(&mut self, event: ConnectionEvent) {
        self.outputs.push_back(Output::Event(event));
    }
}

fn earliest(a: Option<Instant>, b: Option<Instant>) -> Option<Instant> {
    [a, b].into_iter().flatten().min()
}
