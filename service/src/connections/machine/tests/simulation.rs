//! Stands in for the driver, the bearers and the networks behind them.
//!
//! A test sets faults in the [`World`], calls the machine as a client would, and lets time pass
//! with [`Simulation::wait`].

use comms_testkit::Dice;

use super::*;
use crate::devices::net::{Binding, LinkAddress};

/// How long the modem takes to come up. A LAN takes no time.
const DIALLING_TIME: Duration = Duration::from_secs(5);
/// What one echo request adds to an interface's counters.
const PROBE_SIZE: u64 = 50;
/// More steps than this without time passing mean that the machine is spinning.
const MOST_STEPS_AT_ONE_TIME: u32 = 10_000;

/// The faults and the interface counters, by access point.
#[derive(Default)]
pub struct World {
    pub unplugged: BTreeSet<u32>,
    /// They come up, and carry nothing.
    pub black_holes: BTreeSet<u32>,
    /// Their starts fail.
    pub refusing: BTreeSet<u32>,
    /// Their starts neither succeed nor fail.
    pub searching: BTreeSet<u32>,
    pub without_default_route: BTreeSet<u32>,
    /// How long a probe takes there and back.
    pub queues: BTreeMap<u32, Duration>,
    pub loss_percent: BTreeMap<u32, usize>,
    pub target_is_down: bool,
    /// What a survey of a link finds.
    pub usage: BTreeMap<u32, TcpUsage>,
    /// Programs keep trying to reach the world through whichever link the system is on. This takes
    /// the place of `usage`.
    pub has_busy_programs: bool,
    totals: BTreeMap<u32, Counters>,
}

impl Sensors for World {
    fn availability(&mut self, access_point: &AccessPoint) -> Availability {
        if self.unplugged.contains(&access_point.id) {
            Availability::Unavailable(error!(NotReady, "no carrier"))
        } else {
            Availability::Possible
        }
    }

    fn counters(&mut self, interface_index: u32) -> Option<Counters> {
        Some(*self.totals.entry(interface_index).or_default())
    }
}

/// Something that will be reported to the machine.
struct Report {
    at: Instant,
    link: LinkId,
    what: Reported,
}

enum Reported {
    Link(LinkEvent),
    Probe(u64, Result<()>),
    Survey(TcpUsage),
}

pub struct Simulation {
    pub machine: Machine,
    pub world: World,
    pub now: Instant,
    /// The links that bearers are running, with their access points.
    pub running: BTreeMap<LinkId, u32>,
    /// Every output of the machine.
    pub seen: Vec<Output>,
    /// The service's own client, in stay-online mode.
    pub system: Option<ClientId>,
    agenda: Vec<Report>,
    dice: Dice,
}

/// The link of an access point, whose address ends in `host`.
pub fn link_of(iap: u32, host: u8) -> Link {
    Link {
        binding: Binding {
            interface_index: iap,
        },
        addresses: vec![LinkAddress {
            address: [10, 0, iap as u8, host].into(),
            prefix: 24,
        }],
        has_default_route: true,
        ..Link::default()
    }
}

impl Simulation {
    pub fn new(database: &Database) -> Self {
        let mut sim = Self {
            machine: Machine::default(),
            world: World::default(),
            now: Instant::now(),
            running: BTreeMap::new(),
            seen: Vec::new(),
            system: None,
            agenda: Vec::new(),
            dice: Dice::new(1),
        };
        sim.boot(database);
        sim
    }

    fn boot(&mut self, database: &Database) {
        self.machine.enable_standing_links(self.now);
        self.machine.set_drain_time(Duration::from_secs(30));
        self.load(database);
    }

    /// Replaces the machine, as a restart of the service in stay-online mode does.
    pub fn restart(&mut self, database: &Database) {
        let open = self.machine.runs().filter(|run| run.carries_traffic());
        // A modem's call ends with the service.
        let left_up: Vec<u32> = open
            .map(|run| run.entry.id())
            .filter(|iap| *iap != LTE)
            .collect();
        let system_default = self.system_link().filter(|iap| left_up.contains(iap));
        self.machine = Machine::default();
        self.running.clear();
        self.agenda.clear();
        self.boot(database);
        self.machine.adopt(left_up, system_default, self.now);
        self.stay_online();
    }

    pub fn load(&mut self, database: &Database) {
        self.machine.revise_catalogue(|catalogue| {
            *catalogue = Catalogue::load(database);
            true
        });
    }

    pub fn open(&mut self, role: Role) -> ClientId {
        self.machine.open_client(Identity::default(), role)
    }

    pub fn start(&mut self, preferences: Preferences) -> ClientId {
        let client = self.open(Role::Explicit);
        self.machine.start(client, preferences).unwrap();
        self.wait(0.0);
        client
    }

    pub fn stay_online(&mut self) -> ClientId {
        let client = self.open(Role::Internal);
        self.machine.start(client, Preferences::new()).unwrap();
        self.system = Some(client);
        self.wait(0.0);
        client
    }

    /// Lets time pass, with everything that falls due in it.
    pub fn wait(&mut self, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        while self.step(end) {}
    }

    /// Does all that is due now, and then moves the clock to when something next is. Returns false
    /// if that is after `end`, where the clock then stands.
    pub fn step(&mut self, end: Instant) -> bool {
        self.catch_up();
        self.advance(end)
    }

    pub fn catch_up(&mut self) {
        for _ in 0..MOST_STEPS_AT_ONE_TIME {
            self.machine.settle(self.now, &mut self.world);
            while let Some(output) = self.machine.next_output() {
                self.carry_out(&output);
                self.seen.push(output);
            }
            if let Some(position) = self.agenda.iter().position(|it| it.at <= self.now) {
                let report = self.agenda.remove(position);
                self.deliver(report);
            } else if self.machine.deadline().is_none_or(|at| at > self.now) {
                return;
            }
        }
        panic!("the machine is spinning");
    }

    pub fn advance(&mut self, end: Instant) -> bool {
        let next_report = self.agenda.iter().map(|report| report.at).min();
        let next = earliest(self.machine.deadline(), next_report).filter(|at| *at <= end);
        self.now = next.unwrap_or(end);
        next.is_some()
    }

    fn deliver(&mut self, Report { link, what, .. }: Report) {
        match what {
            Reported::Link(event) => {
                if event == LinkEvent::Down {
                    self.running.remove(&link);
                }
                self.machine
                    .link_event(link, event, self.now, &mut self.world);
            }
            Reported::Probe(round, result) => {
                self.machine
                    .probe_result(link, round, result, self.now, &mut self.world);
            }
            Reported::Survey(usage) => self.machine.survey_result(link, usage, self.now),
        }
    }

    fn carry_out(&mut self, output: &Output) {
        match output {
            Output::StartBearer(link, access_point) => self.start_bearer(*link, access_point.id),
            Output::StopBearer(link) => {
                self.finish(*link, LinkEvent::Progress(Stage::CONNECTION_CLOSED))
            }
            Output::Probe {
                id,
                round,
                lifetime,
                ..
            } => self.probe(*id, *round, *lifetime),
            Output::Survey(link) => {
                let usage = self.survey(self.running[link]);
                self.report_after(Duration::ZERO, *link, Reported::Survey(usage));
            }
            _ => {}
        }
    }

    fn start_bearer(&mut self, link: LinkId, iap: u32) {
        assert_eq!(self.link(iap), None, "started again before it was down");
        self.running.insert(link, iap);
        let events = if self.world.refusing.contains(&iap) {
            vec![
                LinkEvent::Failed(error!(EtelNoAnswer, "no answer")),
                LinkEvent::Down,
            ]
        } else if self.world.searching.contains(&iap) {
            vec![LinkEvent::Delayed(error!(
                NotReady,
                "searching for a network"
            ))]
        } else {
            let configured = Link {
                has_default_route: !self.world.without_default_route.contains(&iap),
                ..link_of(iap, 2)
            };
            vec![
                LinkEvent::Progress(Stage::STARTING_CONNECTION),
                LinkEvent::Up(configured),
            ]
        };
        let delay = if iap == LTE {
            DIALLING_TIME
        } else {
            Duration::ZERO
        };
        for event in events {
            self.report_after(delay, link, Reported::Link(event));
        }
    }

    fn probe(&mut self, link: LinkId, round: u64, lifetime: Duration) {
        let iap = self.running[&link];
        self.traffic(iap, PROBE_SIZE, 0);
        let loss_percent = self.world.loss_percent.get(&iap).copied().unwrap_or(0);
        let is_lost = self.world.target_is_down
            || self.world.black_holes.contains(&iap)
            || self.world.without_default_route.contains(&iap)
            || self.dice.below(100) < loss_percent;
        if is_lost {
            let result = Err(error!(TimedOut, "no answer"));
            self.report_after(lifetime, link, Reported::Probe(round, result));
        } else {
            let queue = self.world.queues.get(&iap).copied().unwrap_or_default();
            self.report_after(queue, link, Reported::Probe(round, Ok(())));
        }
    }

    fn survey(&self, iap: u32) -> TcpUsage {
        if !self.world.has_busy_programs || self.system_link() != Some(iap) {
            return self.world.usage.get(&iap).copied().unwrap_or_default();
        }
        let is_dead = self.world.black_holes.contains(&iap);
        TcpUsage {
            heard_ago: (!is_dead).then_some(Duration::ZERO),
            has_outgoing: true,
            has_unharmed: !is_dead,
            has_unanswered: is_dead,
            ..TcpUsage::default()
        }
    }

    fn report_after(&mut self, delay: Duration, link: LinkId, what: Reported) {
        let at = self.now + delay;
        self.agenda.push(Report { at, link, what });
    }

    /// Ends a link with this event, in place of whatever it had yet to report.
    fn finish(&mut self, link: LinkId, event: LinkEvent) {
        self.agenda.retain(|report| report.link != link);
        for event in [event, LinkEvent::Down] {
            self.report_after(Duration::ZERO, link, Reported::Link(event));
        }
    }

    /// Has the bearer of a running link report something.
    pub fn tell(&mut self, iap: u32, event: LinkEvent) {
        let link = self.link(iap).expect("the link is running");
        self.report_after(Duration::ZERO, link, Reported::Link(event));
        self.wait(0.0);
    }

    /// The access point that the service's own client is on.
    pub fn system_link(&self) -> Option<u32> {
        self.on(self.system?)
    }

    pub fn is_up(&self, iap: u32) -> bool {
        self.machine.run_at(iap).is_some_and(Run::is_up)
    }

    pub fn is_unproven(&self, iap: u32) -> bool {
        self.machine.run_at(iap).is_some_and(Run::is_unproven)
    }

    /// How many of the events so far are of the kind that `is_wanted` picks.
    pub fn count_events(&self, is_wanted: impl Fn(&ConnectionEvent) -> bool) -> usize {
        let is_counted = |output: &&Output| matches!(output, Output::Event(it) if is_wanted(it));
        self.seen.iter().filter(is_counted).count()
    }

    pub fn moves(&self) -> usize {
        self.count_events(|event| matches!(event, ConnectionEvent::ClientMoved { .. }))
    }

    pub fn link(&self, iap: u32) -> Option<LinkId> {
        self.running
            .iter()
            .find(|(_, running)| **running == iap)
            .map(|(link, _)| *link)
    }

    pub fn lose(&mut self, iap: u32) {
        if let Some(link) = self.link(iap) {
            self.finish(link, LinkEvent::Failed(error!(NotReady, "no carrier")));
        }
        self.wait(0.0);
    }

    pub fn unplug(&mut self, iap: u32) {
        self.world.unplugged.insert(iap);
        self.lose(iap);
    }

    pub fn plug(&mut self, iap: u32) {
        self.world.unplugged.remove(&iap);
        self.machine.revise_catalogue(|_| true);
        self.wait(0.0);
    }

    pub fn traffic(&mut self, iap: u32, sent: u64, received: u64) {
        let totals = self.world.totals.entry(iap).or_default();
        *totals = totals.plus(Counters::new(sent, received));
    }

    pub fn on(&self, client: ClientId) -> Option<u32> {
        self.machine.run_of(client).map(|run| run.entry.id())
    }

    pub fn progress(&self, client: ClientId) -> Vec<&Progress> {
        let of_client = |output| match output {
            &Output::Progress(id, ref progress) if id == client => Some(progress),
            _ => None,
        };
        self.seen.iter().filter_map(of_client).collect()
    }

    pub fn outcome(&self, client: ClientId) -> Option<Result<()>> {
        self.seen.iter().rev().find_map(|output| match output {
            Output::Started(id, outcome) if *id == client => Some(outcome.clone()),
            _ => None,
        })
    }

    pub fn failure(&self, flow: FlowId) -> Option<ErrorKind> {
        match self.machine.route(flow) {
            Route::Failed(cause) => Some(cause.kind()),
            _ => None,
        }
    }

    pub fn starts(&self, iap: u32) -> usize {
        self.seen
            .iter()
            .filter(|output| matches!(output, Output::StartBearer(_, started) if started.id == iap))
            .count()
    }

    pub fn probes(&self) -> usize {
        self.seen
            .iter()
            .filter(|output| matches!(output, Output::Probe { .. }))
            .count()
    }
}
