//! The machine against simulated bearers, on a clock that jumps from deadline to deadline.

mod consent;
mod failover;
mod idle;
mod random;
mod starting;

use comms_protocol::connection::{Preferences, Stage};
use comms_protocol::{ErrorKind, error};
use commsdat::Database;

use super::*;
use crate::bearers::LinkEvent;
use crate::connections::fixtures::{QUIET, with_lan, with_modem, with_ranks};
use crate::devices::net::{Binding, LinkAddress};

const WIRED: u32 = 1;
const LTE: u32 = 2;
const PROBED: &[(&str, &str)] = &[("Probe", "icmp://192.0.2.1")];
const DIALLING_TIME: Duration = Duration::from_secs(5);

fn wired_then_lte(wired_fields: &[(&str, &str)]) -> Database {
    let database = with_lan(Database::new(), WIRED, "wired", wired_fields);
    with_ranks(
        with_modem(database, LTE, "lte", "OutgoingGPRS", &[]),
        &[(WIRED, QUIET), (LTE, QUIET)],
    )
}

/// The faults and the interface counters, by access point.
#[derive(Default)]
struct World {
    unplugged: BTreeSet<u32>,
    black_holes: BTreeSet<u32>,
    refusing: BTreeSet<u32>,
    totals: BTreeMap<u32, Counters>,
}

impl Sensors for World {
    fn availability(&mut self, access_point: &AccessPoint) -> Availability {
        match self.unplugged.contains(&access_point.id) {
            true => Availability::Unavailable(error!(NotReady, "no carrier")),
            false => Availability::Possible,
        }
    }

    fn counters(&mut self, interface_index: u32) -> Option<Counters> {
        Some(*self.totals.entry(interface_index).or_default())
    }
}

enum Due {
    Link(LinkEvent),
    Probe(Result<()>),
}

struct Simulation {
    machine: Machine,
    world: World,
    now: Instant,
    /// The links that bearers are running, with their access points.
    running: BTreeMap<LinkId, u32>,
    agenda: Vec<(Instant, LinkId, Due)>,
    seen: Vec<Output>,
}

fn link_of(iap: u32, host: u8) -> Link {
    let addresses = vec![LinkAddress {
        address: [10, 0, iap as u8, host].into(),
        prefix: 24,
    }];
    Link {
        binding: Binding {
            interface_index: iap,
        },
        addresses,
        ..Link::default()
    }
}

impl Simulation {
    fn new(database: &Database) -> Self {
        let (machine, world, running, agenda, seen) = Default::default();
        let mut sim = Self {
            machine,
            world,
            now: Instant::now(),
            running,
            agenda,
            seen,
        };
        sim.load(database);
        sim
    }

    fn load(&mut self, database: &Database) {
        self.machine.revise_catalogue(|catalogue| {
            *catalogue = Catalogue::load(database);
            true
        });
    }

    fn open(&mut self, role: Role) -> ClientId {
        self.machine.open_client(Identity::default(), role)
    }

    fn start(&mut self, preferences: Preferences) -> ClientId {
        let client = self.open(Role::Explicit);
        self.machine.start(client, preferences).unwrap();
        self.wait(0.0);
        client
    }

    /// Lets time pass, with everything that falls due in it.
    fn wait(&mut self, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        for _ in 0..100_000 {
            self.machine.settle(self.now, &mut self.world);
            while let Some(output) = self.machine.next_output() {
                self.carry_out(&output);
                self.seen.push(output);
            }
            if let Some(index) = self.agenda.iter().position(|(at, ..)| *at <= self.now) {
                match self.agenda.remove(index) {
                    (_, link, Due::Link(event)) => {
                        self.running
                            .retain(|running, _| *running != link || event != LinkEvent::Down);
                        self.machine
                            .link_event(link, event, self.now, &mut self.world);
                    }
                    (_, link, Due::Probe(result)) => {
                        self.machine
                            .probe_result(link, result, self.now, &mut self.world)
                    }
                }
                continue;
            }
            let next = earliest(
                self.machine.deadline(),
                self.agenda.iter().map(|(at, ..)| *at).min(),
            );
            match next.filter(|next| *next <= end) {
                Some(next) => self.now = next,
                None => return self.now = end,
            }
        }
        panic!("the machine is spinning");
    }

    fn carry_out(&mut self, output: &Output) {
        match output {
            Output::StartBearer(link, access_point) => {
                let iap = access_point.id;
                assert!(
                    self.running.values().all(|running| *running != iap),
                    "started again before it was down"
                );
                self.running.insert(*link, iap);
                let at = self.now
                    + if iap == LTE {
                        DIALLING_TIME
                    } else {
                        Duration::ZERO
                    };
                let events = match self.world.refusing.contains(&iap) {
                    true => vec![
                        LinkEvent::Failed(error!(EtelNoAnswer, "no answer")),
                        LinkEvent::Down,
                    ],
                    false => vec![
                        LinkEvent::Progress(Stage::STARTING_CONNECTION),
                        LinkEvent::Up(link_of(iap, 2)),
                    ],
                };
                self.agenda.extend(
                    events
                        .into_iter()
                        .map(|event| (at, *link, Due::Link(event))),
                );
            }
            Output::StopBearer(link) => {
                self.finish(*link, LinkEvent::Progress(Stage::CONNECTION_CLOSED))
            }
            Output::Probe { id, timeout, .. } => {
                let iap = self.running[id];
                self.traffic(iap, 84, 0);
                self.agenda
                    .push(match self.world.black_holes.contains(&iap) {
                        true => (
                            self.now + *timeout,
                            *id,
                            Due::Probe(Err(error!(TimedOut, "no answer"))),
                        ),
                        false => (self.now, *id, Due::Probe(Ok(()))),
                    });
            }
            _ => {}
        }
    }

    fn finish(&mut self, link: LinkId, event: LinkEvent) {
        self.agenda.retain(|(_, other, _)| *other != link);
        self.agenda
            .extend([event, LinkEvent::Down].map(|event| (self.now, link, Due::Link(event))));
    }

    fn link(&self, iap: u32) -> Option<LinkId> {
        self.running
            .iter()
            .find(|(_, running)| **running == iap)
            .map(|(link, _)| *link)
    }

    fn lose(&mut self, iap: u32) {
        if let Some(link) = self.link(iap) {
            self.finish(link, LinkEvent::Failed(error!(NotReady, "no carrier")));
        }
        self.wait(0.0);
    }

    fn unplug(&mut self, iap: u32) {
        self.world.unplugged.insert(iap);
        self.lose(iap);
    }

    fn plug(&mut self, iap: u32) {
        self.world.unplugged.remove(&iap);
        self.machine.revise_catalogue(|_| true);
        self.wait(0.0);
    }

    fn traffic(&mut self, iap: u32, sent: u64, received: u64) {
        let totals = self.world.totals.entry(iap).or_default();
        *totals = totals.plus(Counters::new(sent, received));
    }

    fn on(&self, client: ClientId) -> Option<u32> {
        self.machine.run_of(client).map(|run| run.entry.id())
    }

    fn progress(&self, client: ClientId) -> Vec<&Progress> {
        let of_client = |output| match output {
            &Output::Progress(id, ref progress) if id == client => Some(progress),
            _ => None,
        };
        self.seen.iter().filter_map(of_client).collect()
    }

    fn outcome(&self, client: ClientId) -> Option<Result<()>> {
        self.seen.iter().rev().find_map(|output| match output {
            Output::Started(id, outcome) if *id == client => Some(outcome.clone()),
            _ => None,
        })
    }

    fn failure(&self, flow: FlowId) -> Option<ErrorKind> {
        match self.machine.route(flow) {
            Route::Failed(cause) => Some(cause.kind()),
            _ => None,
        }
    }

    fn starts(&self, iap: u32) -> usize {
        self.seen
            .iter()
            .filter(|output| matches!(output, Output::StartBearer(_, started) if started.id == iap))
            .count()
    }

    fn probes(&self) -> usize {
        self.seen
            .iter()
            .filter(|output| matches!(output, Output::Probe { .. }))
            .count()
    }
}
