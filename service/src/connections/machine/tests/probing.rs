//! Telling a dead link from one that is slow or lossy.

use super::*;

const HOUR: f64 = 3600.0;

fn online(wired_fields: Fields) -> Simulation {
    let mut sim = Simulation::new(&wired_then_spare(wired_fields, PROBED));
    sim.stay_online();
    sim
}

#[test]
fn a_queue_of_four_seconds_is_no_loss_however_suddenly_it_fills() {
    let mut sim = online(PROBED);
    // The pauses differ, so that the queue fills at every point between two probes.
    for tenths in 0..20 {
        sim.wait(5.0 + f64::from(tenths) / 10.0);
        sim.world.queues.insert(WIRED, Duration::from_secs(4));
        sim.wait(30.0);
        sim.world.queues.clear();
    }
    assert_eq!(sim.starts(SPARE), 0);
}

#[test]
fn a_link_can_come_up_behind_a_full_queue() {
    let mut sim = Simulation::new(&wired_then_spare(PROBED, PROBED));
    sim.world.queues.insert(WIRED, Duration::from_secs(4));
    sim.stay_online();
    sim.wait(60.0);
    assert_eq!(sim.system_link(), Some(WIRED));
    assert_eq!(sim.starts(SPARE), 0);
}

#[test]
fn losing_a_tenth_of_the_packets_each_way_is_no_loss() {
    let mut sim = online(PROBED);
    sim.world.loss_percent.insert(WIRED, 19);
    sim.wait(2.0 * HOUR);
    assert_eq!(sim.starts(SPARE), 0);
}

#[test]
fn a_dead_link_is_left_within_five_seconds_whenever_it_dies() {
    for hundredths in 0..50 {
        let mut sim = online(PROBED);
        sim.wait(1.0 + f64::from(hundredths) / 100.0);
        sim.world.black_holes.insert(WIRED);
        sim.wait(4.9);
        assert_eq!(sim.system_link(), Some(SPARE));
    }
}

#[test]
fn acknowledged_traffic_is_life_and_its_end_is_noticed_as_quickly() {
    let mut sim = online(PROBED);
    sim.world.has_busy_programs = true;
    sim.world.loss_percent.insert(WIRED, 100);
    sim.wait(600.0);
    assert_eq!(sim.starts(SPARE), 0);

    sim.world.black_holes.insert(WIRED);
    sim.wait(4.9);
    assert_eq!(sim.system_link(), Some(SPARE));
}

#[test]
fn the_bearer_of_a_silent_link_is_asked_to_check_it_at_once_and_then_now_and_again() {
    let mut sim = online(PROBED);
    let rechecks = |sim: &Simulation| {
        let is_recheck = |output: &&Output| matches!(output, Output::RecheckBearer(_));
        sim.seen.iter().filter(is_recheck).count()
    };
    sim.world.black_holes.insert(WIRED);
    sim.wait(4.9);
    assert_eq!(rechecks(&sim), 1);
    sim.wait(65.0);
    assert_eq!(rechecks(&sim), 3);
}

#[test]
fn a_link_over_its_loss_limit_is_left_for_a_better_one_until_it_recovers() {
    let mut sim = online(&[PROBE, ("MaxLoss", "25")]);
    sim.world.loss_percent.insert(WIRED, 5);
    sim.wait(HOUR);
    assert_eq!(sim.moves(), 0);

    sim.world.loss_percent.insert(WIRED, 45);
    sim.wait(30.0);
    assert_eq!(sim.system_link(), Some(SPARE));
    sim.wait(HOUR);
    assert_eq!(sim.moves(), 1);

    sim.world.loss_percent.clear();
    sim.wait(30.0);
    assert_eq!(sim.system_link(), Some(WIRED));
}

#[test]
fn a_link_over_its_loss_limit_is_kept_if_there_is_no_better_one() {
    let mut sim = online(&[PROBE, ("MaxLoss", "10")]);
    let socket = sim.machine.add_flow(sim.system.unwrap(), FlowKind::Socket);
    sim.world.black_holes.insert(SPARE);
    sim.world.loss_percent.insert(WIRED, 30);
    sim.wait(HOUR);
    assert_eq!(sim.moves(), 0);
    assert_eq!(sim.failure(socket), None);
}

#[test]
fn a_very_short_interval_opens_only_a_bounded_number_of_rounds() {
    let mut sim = online(&[PROBE, ("ProbeInterval", "10")]);
    sim.world.black_holes.insert(WIRED);
    for _ in 0..200 {
        sim.wait(0.1);
        assert!(sim.machine.run_at(WIRED).unwrap().liveness.open_rounds() <= 32);
    }
}
