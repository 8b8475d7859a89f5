//! The connection logic, free of I/O.
//!
//! The driver reports what happened through the methods here, then calls [`Machine::settle`], carries out each
//! [`Output`], and calls `settle` again at [`Machine::deadline`].

mod client;
mod consent;
mod flows;
mod history;
mod idle;
mod links;
mod liveness;
mod placement;
mod run;
#[cfg(test)]
mod tests;
mod upkeep;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use comms_protocol::connection::{
    Answer, Counters, InterfaceEvent, ProbeTarget, Progress, Question, ServiceChange,
    SubConnectionInfo,
};
use comms_protocol::{Error, Result};

pub use self::client::{Client, Identity, Role};
use self::flows::Flow;
pub use self::flows::{Ends, FlowKind, Route};
use self::history::History;
pub use self::run::Run;
use super::catalogue::Catalogue;
use crate::bearers::{AccessPoint, Availability};
use crate::devices::net::{Link, LinkId};

/// One user of a connection: a client's Connection object, a session's default connection, or the service itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub u64);

/// Something that sends through a client's link: a socket, a look-up, or traffic that the service does not carry.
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
    LinkUp {
        link: LinkId,
        access_point: String,
    },
    /// Its addresses or servers have changed.
    LinkChanged(LinkId),
    /// Follows each `LinkUp`. The link comes up again under the same id if only its probe had failed.
    LinkDown {
        link: LinkId,
        access_point: String,
        cause: Error,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    StartBearer(LinkId, AccessPoint),
    StopBearer(LinkId),
    AnswerBearer(LinkId, Option<Answer>),
    Probe {
        id: LinkId,
        link: Link,
        targets: Vec<ProbeTarget>,
        timeout: Duration,
    },
    CancelProbe(LinkId),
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
    links_unsettled: bool,
    catalogue_changed: bool,
    /// When a retry or a move back is next due.
    placement_deadline: Option<Instant>,
    link_deadline: Option<Instant>,
    last_client: u64,
    last_flow: u64,
    last_link: u32,
    shutting_down: bool,
}

impl Machine {
    pub fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    /// Has `revise` bring the catalogue up to date, and say whether it has changed. Links keep their bearer settings,
    /// unless their access point is gone.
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

    /// The user has changed the settings, perhaps to mend what failed: no back-off need be sat out.
    pub fn forgive(&mut self, now: Instant) {
        for history in self
            .histories
            .values_mut()
            .filter(|history| history.backing_off(now).is_some())
        {
            history.retry_now(now);
            self.all_unsettled = true;
        }
    }

    pub fn is_unsettled(&self) -> bool {
        self.all_unsettled || self.links_unsettled || !self.unsettled.is_empty()
    }

    /// Acts on all that has been reported and all that is due.
    pub fn settle(&mut self, now: Instant, sensors: &mut dyn Sensors) {
        self.all_unsettled |= self
            .placement_deadline
            .is_some_and(|deadline| deadline <= now);
        self.drop_stale_links(now, sensors);
        loop {
            let mut clients = std::mem::take(&mut self.unsettled);
            if std::mem::take(&mut self.all_unsettled) {
                self.placement_deadline = None;
                clients.extend(self.clients.keys());
            }
            for client in clients {
                self.place(client, now, sensors);
            }
            self.tend_links(now, sensors);
            if !self.is_unsettled() {
                return;
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest(self.placement_deadline, self.link_deadline)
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
    a.into_iter().chain(b).min()
}
