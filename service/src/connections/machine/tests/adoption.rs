//! Taking up the links that the service left when it was restarted.

use super::*;

#[test]
fn the_system_is_back_on_its_link_at_once_without_waiting_for_a_probe() {
    let database = wired_then_spare(PROBED, &[PROBE, STANDBY]);
    let mut sim = Simulation::new(&database);
    sim.stay_online();
    sim.world.queues.insert(WIRED, Duration::from_secs(3));
    sim.restart(&database);
    assert_eq!(sim.system_link(), Some(WIRED));
    assert!(sim.is_up(SPARE));
    assert!(!sim.machine.is_adopting());
}

#[test]
fn a_system_that_was_on_its_backup_stays_there_until_the_primary_is_stable() {
    let database = wired_then_spare(&[], &[]);
    let mut sim = Simulation::new(&database);
    sim.stay_online();
    sim.unplug(WIRED);
    sim.plug(WIRED);
    sim.restart(&database);
    sim.wait(9.9);
    assert_eq!(sim.system_link(), Some(SPARE));
    sim.wait(0.2);
    assert_eq!(sim.system_link(), Some(WIRED));
}

#[test]
fn an_adopted_link_that_has_died_meanwhile_is_left_as_any_other() {
    let database = wired_then_spare(PROBED, PROBED);
    let mut sim = Simulation::new(&database);
    sim.stay_online();
    sim.world.black_holes.insert(WIRED);
    sim.restart(&database);
    sim.wait(4.9);
    assert_eq!(sim.system_link(), Some(SPARE));
}

#[test]
fn an_adopted_link_that_does_not_come_up_is_not_waited_for_long() {
    let database = wired_then_spare(&[], &[]);
    let mut sim = Simulation::new(&database);
    sim.stay_online();
    sim.world.searching.insert(WIRED);
    sim.restart(&database);
    sim.wait(5.0);
    assert_eq!(sim.system_link(), Some(SPARE));
    assert!(!sim.machine.is_adopting());
}

#[test]
fn a_modem_is_given_longer_to_find_its_call() {
    let mut sim = Simulation::new(&only_lte(&[]));
    sim.world.searching.insert(LTE);
    sim.machine.adopt(vec![LTE], None, sim.now);
    sim.stay_online();
    sim.wait(19.0);
    assert!(sim.machine.is_adopting());
    sim.wait(1.1);
    assert!(!sim.machine.is_adopting());
}

#[test]
fn an_adopted_link_lingers_for_its_clients_to_come_back() {
    let database = wired_then_spare(&[], &[]);
    let mut sim = Simulation::new(&database);
    sim.start(Preferences::new().iap(SPARE));
    sim.restart(&database);
    sim.wait(9.9);
    assert!(sim.is_up(SPARE));
    sim.wait(0.2);
    assert_eq!(sim.link(SPARE), None);
}
