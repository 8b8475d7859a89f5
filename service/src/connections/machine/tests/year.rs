//! A long run of random faults, with one thing checked throughout: if some link works, the device
//! is on a working link within a stated time.

use comms_testkit::Dice;
use comms_testkit::setting;

use super::*;

const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;
const LINKS: [u32; 3] = [WIRED, SPARE, LTE];

#[derive(Clone, Copy, Debug)]
enum Fault {
    Unplugged,
    BlackHole,
    /// The link is lost, and its starts fail.
    Refusing,
    /// The link is lost, and comes up at once when it is next started.
    Dropped,
    Lossy,
    Congested,
    /// This and the next are not faults of any one link.
    TargetDown,
    Restart,
}

const FAULTS: [Fault; 8] = [
    Fault::Unplugged,
    Fault::BlackHole,
    Fault::Refusing,
    Fault::Dropped,
    Fault::Lossy,
    Fault::Congested,
    Fault::TargetDown,
    Fault::Restart,
];

struct Scenario {
    seconds: u64,
    /// In milliseconds, if the bearers' defaults are not used.
    probe_interval: Option<&'static str>,
    /// Faults are up to this many seconds apart.
    longest_pause: u64,
    /// Each fault lasts for up to one of these times, so that there are blinks and long outages.
    longest_faults: [u64; 3],
    /// The stated time.
    limit: u64,
    /// The stated time for an outage in which the probes' target was down too, so that links could
    /// be told apart only by trying them.
    limit_without_target: u64,
}

/// A time in which some link has worked throughout, and the device has been on none that did.
#[derive(Clone, Copy)]
struct Outage {
    since: Instant,
    target_was_down: bool,
}

struct Trial {
    sim: Simulation,
    database: Database,
    /// When each fault in force ends.
    repairs: Vec<(Instant, Fault, u32)>,
    /// By the link that has worked throughout.
    outages: BTreeMap<u32, Outage>,
    moves: usize,
}

impl Scenario {
    fn database(&self) -> Database {
        let mut probed = vec![PROBE];
        if let Some(interval) = self.probe_interval {
            probed.extend([("ProbeInterval", interval), ("ProbeTimeout", "20000")]);
        }
        let standby = [probed.as_slice(), &[STANDBY]].concat();
        let checked = [probed.as_slice(), &[("CheckEvery", "86400")]].concat();
        let database = with_lan(
            wired_then_lte_with(&probed, &checked),
            SPARE,
            "spare",
            &standby,
        );
        with_ranks(database, &LINKS.map(|iap| (iap, QUIET)))
    }

    /// Returns how often the device has moved.
    fn run(&self, seed: u64) -> usize {
        let mut dice = Dice::new(seed);
        let database = self.database();
        let mut trial = Trial {
            sim: Simulation::new(&database),
            database,
            repairs: Vec::new(),
            outages: BTreeMap::new(),
            moves: 0,
        };
        trial.sim.world.has_busy_programs = true;
        trial.sim.stay_online();
        let start = trial.sim.now;
        let mut next_fault = start;
        while trial.sim.now < start + Duration::from_secs(self.seconds) {
            if next_fault <= trial.sim.now {
                let fault = dice.pick(&FAULTS);
                let iap = dice.pick(&LINKS);
                let longest = dice.pick(&self.longest_faults);
                let lasts = time_up_to(&mut dice, longest);
                trial.repairs.push((trial.sim.now + lasts, fault, iap));
                trial.inflict(fault, iap);
                next_fault += time_up_to(&mut dice, self.longest_pause);
            }
            let now = trial.sim.now;
            let ended: Vec<_> = trial
                .repairs
                .extract_if(.., |(at, ..)| *at <= now)
                .collect();
            for (_, fault, iap) in ended {
                trial.repair(fault, iap);
            }
            let next_repair = trial.repairs.iter().map(|(at, ..)| *at).min();
            let next_change = next_fault.min(next_repair.unwrap_or(next_fault));
            if let Err(message) = trial.run_until(next_change, self) {
                panic!("seed {seed}, after {:?}: {message}", trial.sim.now - start);
            }
        }
        trial.moves
    }
}

fn time_up_to(dice: &mut Dice, seconds: u64) -> Duration {
    Duration::from_millis(dice.roll() % (seconds * 1000))
}

impl Trial {
    fn inflict(&mut self, fault: Fault, iap: u32) {
        let sim = &mut self.sim;
        match fault {
            Fault::Unplugged => sim.unplug(iap),
            Fault::BlackHole => {
                sim.world.black_holes.insert(iap);
            }
            Fault::Refusing => {
                sim.world.refusing.insert(iap);
                sim.lose(iap);
            }
            Fault::Dropped => sim.lose(iap),
            Fault::Lossy => {
                sim.world.loss_percent.insert(iap, 10);
            }
            Fault::Congested => {
                sim.world.queues.insert(iap, Duration::from_secs(4));
            }
            Fault::TargetDown => sim.world.target_is_down = true,
            Fault::Restart => sim.restart(&self.database),
        }
    }

    fn repair(&mut self, fault: Fault, iap: u32) {
        let world = &mut self.sim.world;
        match fault {
            Fault::Unplugged => self.sim.plug(iap),
            Fault::BlackHole => {
                world.black_holes.remove(&iap);
            }
            Fault::Refusing => {
                world.refusing.remove(&iap);
            }
            Fault::Lossy => {
                world.loss_percent.remove(&iap);
            }
            Fault::Congested => {
                world.queues.remove(&iap);
            }
            Fault::TargetDown => world.target_is_down = false,
            Fault::Dropped | Fault::Restart => {}
        }
    }

    /// Checks the rule at every moment at which anything happens.
    fn run_until(&mut self, end: Instant, scenario: &Scenario) -> Result<(), String> {
        loop {
            self.sim.catch_up();
            self.moves += self.sim.moves();
            self.sim.seen.clear();
            self.note_outages();
            let has_more = self.sim.advance(end);
            for (iap, outage) in &self.outages {
                let limit = if outage.target_was_down {
                    scenario.limit_without_target
                } else {
                    scenario.limit
                };
                if self.sim.now - outage.since > Duration::from_secs(limit) {
                    let on = self.sim.system_link();
                    return Err(format!(
                        "link {iap} has worked for {limit} s, with the device on {on:?}"
                    ));
                }
            }
            if !has_more {
                return Ok(());
            }
        }
    }

    fn note_outages(&mut self) {
        let world = &self.sim.world;
        let works = |iap: &u32| {
            !world.unplugged.contains(iap)
                && !world.black_holes.contains(iap)
                && !world.refusing.contains(iap)
        };
        let is_online = self.sim.system_link().as_ref().is_some_and(works);
        for iap in LINKS {
            if is_online || !works(&iap) {
                self.outages.remove(&iap);
                continue;
            }
            let outage = self.outages.entry(iap).or_insert(Outage {
                since: self.sim.now,
                target_was_down: false,
            });
            outage.target_was_down |= world.target_is_down;
        }
    }
}

/// Probes are four minutes apart, since twice a second for a year would take hours to simulate.
#[test]
fn through_a_year_of_faults_the_device_is_on_a_working_link_within_a_quarter_of_an_hour() {
    let year = Scenario {
        seconds: 365 * DAY,
        probe_interval: Some("240000"),
        longest_pause: 4 * HOUR,
        longest_faults: [MINUTE, HOUR, 2 * DAY],
        limit: 15 * MINUTE,
        limit_without_target: HOUR,
    };
    let moves = year.run(setting("YEAR_SEED", 1));
    assert!(moves > 300, "only {moves} moves were put to the test");
}

/// Most of the limit is a modem's longest back-off, which is five minutes.
#[test]
fn through_a_stormy_day_at_the_default_settings_that_takes_at_most_six_minutes() {
    let day = Scenario {
        seconds: DAY,
        probe_interval: None,
        longest_pause: 2 * MINUTE,
        longest_faults: [5, MINUTE, HOUR],
        limit: 6 * MINUTE,
        limit_without_target: 20 * MINUTE,
    };
    let moves = day.run(setting("YEAR_SEED", 1));
    assert!(moves > 50, "only {moves} moves were put to the test");
}
