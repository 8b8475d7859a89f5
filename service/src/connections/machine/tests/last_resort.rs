//! What clients do when no link is good.

use super::*;

const REQUIRED: (&str, &str) = ("RequireProbe", "TRUE");

#[test]
fn an_outage_of_the_shared_target_moves_nobody_and_breaks_no_socket() {
    for spare_fields in [PROBED, &[PROBE, STANDBY]] {
        // The two links are probed out of step, so either may fail and recover first.
        for tenths in 0..10 {
            let mut sim = Simulation::new(&wired_then_spare(PROBED, spare_fields));
            sim.unplug(SPARE);
            let system = sim.stay_online();
            let socket = sim.machine.add_flow(system, FlowKind::Socket);
            sim.wait(0.23);
            sim.plug(SPARE);
            sim.wait(20.0 + f64::from(tenths) / 10.0);

            sim.world.target_is_down = true;
            sim.wait(100.0 + f64::from(tenths) / 7.0);
            assert!(sim.is_unproven(WIRED));
            sim.world.target_is_down = false;
            sim.wait(100.0);

            assert!(sim.is_up(WIRED));
            assert_eq!(sim.moves(), 0);
            assert_eq!(sim.failure(socket), None);
            assert_eq!(
                sim.count_events(|it| matches!(it, ConnectionEvent::LinkUnproven { .. })),
                1
            );
            assert_eq!(
                sim.count_events(|it| matches!(it, ConnectionEvent::LinkProven(_))),
                1
            );
        }
    }
}

#[test]
fn a_start_with_the_target_down_takes_the_best_link_and_the_next_does_not_wait() {
    let mut sim = Simulation::new(&wired_then_lte_with(PROBED, PROBED));
    sim.world.target_is_down = true;
    let first = sim.start(Preferences::new());
    sim.wait(25.0);
    assert_eq!(sim.on(first), Some(WIRED));
    for _ in 0..20 {
        sim.wait(7.0);
        let next = sim.start(Preferences::new());
        assert_eq!(sim.on(next), Some(WIRED));
    }
}

#[test]
fn an_unproven_link_is_left_for_one_that_passes_but_not_for_another_that_fails() {
    let mut sim = Simulation::new(&wired_then_spare(PROBED, PROBED));
    sim.unplug(WIRED);
    sim.stay_online();
    sim.world.black_holes.extend([WIRED, SPARE]);
    sim.plug(WIRED);
    sim.wait(1000.0);
    assert_eq!(sim.system_link(), Some(SPARE));

    sim.world.black_holes.remove(&WIRED);
    sim.wait(2.5);
    assert_eq!(
        sim.system_link(),
        Some(WIRED),
        "there is no stable period to wait for"
    );
}

#[test]
fn a_link_that_requires_its_probe_is_no_last_resort() {
    let mut sim = Simulation::new(&wired_then_spare(&[PROBE, REQUIRED], PROBED));
    sim.stay_online();
    sim.world.target_is_down = true;
    sim.wait(10.0);
    assert_eq!(sim.system_link(), Some(SPARE));
    sim.unplug(SPARE);
    assert_eq!(sim.system_link(), None);

    let named = sim.start(Preferences::new().iap(WIRED));
    sim.wait(5.0);
    assert_eq!(
        sim.outcome(named).unwrap().unwrap_err().kind(),
        ErrorKind::NetUnreach
    );
}

#[test]
fn a_client_that_named_its_link_stays_on_it_when_the_others_leave() {
    let mut sim = Simulation::new(&wired_then_spare(PROBED, PROBED));
    let free = sim.start(Preferences::new());
    let named = sim.start(Preferences::new().iap(WIRED));
    let socket = sim.machine.add_flow(named, FlowKind::Socket);
    sim.world.black_holes.insert(WIRED);
    sim.wait(100.0);
    assert_eq!(sim.on(free), Some(SPARE));
    assert_eq!(sim.on(named), Some(WIRED));
    assert_eq!(sim.failure(socket), None);
}

#[test]
fn programs_that_stay_stuck_on_an_unproven_link_are_given_each_of_the_others() {
    let database = with_lan(wired_then_lte_with(PROBED, PROBED), SPARE, "spare", PROBED);
    let database = with_ranks(database, &[(WIRED, QUIET), (SPARE, QUIET), (LTE, QUIET)]);
    let mut sim = Simulation::new(&database);
    sim.stay_online();
    sim.world.target_is_down = true;
    sim.world.has_busy_programs = true;
    sim.world.black_holes.extend([WIRED, SPARE]);
    sim.wait(180.0);
    assert_eq!(sim.system_link(), Some(WIRED));
    sim.wait(720.0);
    assert_eq!(sim.system_link(), Some(LTE));
    let moves = sim.moves();
    sim.wait(3600.0);
    assert_eq!(sim.moves(), moves);
}

#[test]
fn a_link_that_has_been_given_a_turn_keeps_it_while_programs_have_no_trouble() {
    let database = with_lan(wired_then_lte_with(PROBED, PROBED), SPARE, "spare", PROBED);
    let database = with_ranks(database, &[(WIRED, QUIET), (SPARE, QUIET), (LTE, QUIET)]);
    let mut sim = Simulation::new(&database);
    sim.unplug(LTE);
    sim.stay_online();
    sim.world.target_is_down = true;
    sim.world.has_busy_programs = true;
    sim.world.black_holes.extend([WIRED, SPARE]);
    // Both LANs stall once, and the programs then fall quiet.
    while sim.moves() < 2 {
        sim.step(sim.now + Duration::from_secs(1));
    }
    sim.world.has_busy_programs = false;
    sim.plug(LTE);
    sim.wait(3600.0);
    assert_eq!(sim.moves(), 2);
}

#[test]
fn a_modem_whose_connections_show_no_harm_is_not_dialled_again_at_once() {
    let mut sim = Simulation::new(&only_lte(PROBED));
    sim.stay_online();
    sim.wait(5.0);
    let usage = TcpUsage {
        has_unharmed: true,
        ..TcpUsage::default()
    };
    sim.world.usage.insert(LTE, usage);
    sim.world.target_is_down = true;
    sim.wait(370.0);
    assert!(sim.is_unproven(LTE));
    assert_eq!(sim.starts(LTE), 1);

    sim.wait(60.0);
    assert!(sim.is_unproven(LTE));
    assert_eq!(sim.starts(LTE), 2);
}

#[test]
fn a_link_with_no_default_route_is_passed_over_but_stays_configured() {
    let mut sim = Simulation::new(&wired_then_spare(&[], &[]));
    sim.world.without_default_route.insert(WIRED);
    sim.stay_online();
    let client = sim.start(Preferences::new());
    let named = sim.start(Preferences::new().iap(WIRED));
    assert_eq!(sim.on(client), Some(SPARE));
    assert_eq!(sim.on(named), Some(WIRED));

    sim.machine.close_client(named);
    sim.wait(100.0);
    assert_eq!(sim.system_link(), Some(SPARE));
    assert!(sim.is_up(WIRED));
    sim.unplug(SPARE);
    assert_eq!(sim.system_link(), None, "it is no substitute");

    sim.tell(WIRED, LinkEvent::Up(link_of(WIRED, 2)));
    assert_eq!(sim.system_link(), Some(WIRED));
}

#[test]
fn a_link_with_no_default_route_serves_until_there_is_one_that_has() {
    let mut sim = Simulation::new(&wired_then_spare(&[], &[]));
    sim.world.without_default_route.insert(WIRED);
    sim.unplug(SPARE);
    let client = sim.start(Preferences::new());
    assert_eq!(sim.on(client), Some(WIRED));
    sim.plug(SPARE);
    assert_eq!(sim.on(client), Some(SPARE));
}
