//! Links that are kept up, and links that are checked.

use super::*;

const DAY: f64 = 86_400.0;
const CHECKED_DAILY: Fields = &[PROBE, ("CheckEvery", "86400")];

fn reported_failures(sim: &Simulation) -> usize {
    sim.count_events(|event| matches!(event, ConnectionEvent::StandingLinkFailed { .. }))
}

#[test]
fn a_standby_link_is_up_only_while_a_better_one_is_in_use() {
    let mut sim = Simulation::new(&wired_then_lte_with(&[], &[STANDBY]));
    sim.wait(100.0);
    assert_eq!(sim.starts(LTE), 0);
    let client = sim.start(Preferences::new());
    sim.wait(1000.0);
    assert!(sim.is_up(LTE));
    sim.machine.close_client(client);
    sim.wait(11.0);
    assert!(sim.running.is_empty());
}

#[test]
fn a_standby_link_takes_over_in_no_time_and_stays_up_after_the_move_back() {
    let mut sim = Simulation::new(&wired_then_lte_with(&[], &[PROBE, STANDBY]));
    sim.stay_online();
    sim.wait(100.0);
    sim.unplug(WIRED);
    assert_eq!(sim.system_link(), Some(LTE));
    sim.plug(WIRED);
    sim.wait(1000.0);
    assert_eq!(sim.system_link(), Some(WIRED));
    assert!(sim.is_up(LTE));
    assert_eq!(sim.starts(LTE), 1);
}

#[test]
fn a_standby_link_bridges_the_wait_for_a_better_backup() {
    let database = with_lan(wired_then_lte(&[]), SPARE, "spare", &[STANDBY]);
    let database = with_ranks(database, &[(WIRED, QUIET), (LTE, QUIET), (SPARE, QUIET)]);
    let mut sim = Simulation::new(&database);
    sim.stay_online();
    sim.unplug(WIRED);
    assert_eq!(sim.system_link(), Some(SPARE));
    sim.wait(15.0);
    assert_eq!(sim.system_link(), Some(LTE));
}

#[test]
fn a_link_that_is_always_kept_needs_no_client_and_comes_back_after_each_fault() {
    let mut sim = Simulation::new(&wired_then_spare(&[], &[PROBE, ("Keep", "ALWAYS")]));
    sim.unplug(SPARE);
    sim.wait(100.0);
    assert_eq!(reported_failures(&sim), 1);
    assert_eq!(
        sim.machine.deadline(),
        None,
        "an unplugged cable is not polled"
    );
    sim.plug(SPARE);
    assert!(sim.is_up(SPARE));

    sim.lose(SPARE);
    sim.wait(1.0);
    assert!(sim.is_up(SPARE));
    sim.world.black_holes.insert(SPARE);
    sim.wait(5.0);
    assert!(sim.machine.run_at(SPARE).unwrap().is_silent());
    sim.world.black_holes.clear();
    sim.wait(1000.0);
    assert!(sim.is_up(SPARE));
    assert_eq!(sim.starts(WIRED), 0);

    sim.machine.shut_down(sim.now, &mut sim.world);
    sim.wait(1000.0);
    assert!(sim.running.is_empty());
}

#[test]
fn a_check_brings_the_link_up_probes_it_and_takes_it_down() {
    let mut sim = Simulation::new(&wired_then_lte_with(&[], CHECKED_DAILY));
    sim.stay_online();
    sim.wait(67.0);
    assert_eq!(sim.probes(), 1);
    assert_eq!(sim.link(LTE), None);
    sim.wait(3.5 * DAY);
    assert_eq!(sim.starts(LTE), 4);
    assert_eq!(sim.moves(), 0);
    assert_eq!(reported_failures(&sim), 0);
}

#[test]
fn a_failed_check_is_reported_once_and_repeated_sooner_until_it_passes() {
    let mut sim = Simulation::new(&wired_then_lte_with(&[], CHECKED_DAILY));
    sim.world.black_holes.insert(LTE);
    sim.wait(3.5 * 3600.0);
    assert_eq!(sim.starts(LTE), 4);
    assert_eq!(reported_failures(&sim), 1);
    assert!(sim.machine.last_failure(LTE).is_some());
    assert!(sim.running.is_empty());

    sim.world.black_holes.clear();
    sim.wait(3600.0);
    assert_eq!(sim.machine.last_failure(LTE), None);
}

#[test]
fn a_check_of_a_modem_that_finds_no_network_fails_in_the_end_even_in_stay_online_mode() {
    let mut sim = Simulation::new(&wired_then_lte_with(&[], CHECKED_DAILY));
    sim.world.searching.insert(LTE);
    sim.stay_online();
    sim.wait(400.0);
    assert_eq!(sim.link(LTE), None);
    assert_eq!(
        sim.machine.last_failure(LTE).unwrap().message(),
        "searching for a network"
    );
}

#[test]
fn a_client_that_comes_during_a_check_keeps_the_link() {
    let mut sim = Simulation::new(&only_lte(CHECKED_DAILY));
    sim.wait(62.0);
    let client = sim.start(Preferences::new());
    sim.wait(100.0);
    assert_eq!(sim.on(client), Some(LTE));
    assert_eq!(sim.starts(LTE), 1);
}
