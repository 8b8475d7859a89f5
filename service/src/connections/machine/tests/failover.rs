//! Leaving a link that is lost, and moving back to it.

use super::*;

fn on_backup(wired_fields: Fields) -> (Simulation, ClientId) {
    let mut sim = Simulation::new(&wired_then_lte(wired_fields));
    let client = sim.start(Preferences::new());
    sim.unplug(WIRED);
    sim.wait(5.0);
    assert_eq!(sim.on(client), Some(LTE));
    (sim, client)
}

#[test]
fn a_lost_link_fails_sockets_at_once_and_moves_only_unnamed_clients() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let free = sim.start(Preferences::new());
    let named = sim.start(Preferences::new().iap("wired"));
    let [socket, outside] =
        [FlowKind::Socket, FlowKind::Opaque].map(|kind| sim.machine.add_flow(free, kind));
    sim.unplug(WIRED);
    assert_eq!(sim.failure(socket), Some(ErrorKind::Disconnected));
    assert_eq!(sim.failure(outside), None);
    let [waiting, hopeless] =
        [free, named].map(|client| sim.machine.add_flow(client, FlowKind::Socket));
    sim.wait(5.0);
    assert_eq!(sim.on(free), Some(LTE));
    assert_eq!(sim.on(named), None);
    assert_eq!(sim.failure(waiting), None);
    assert_eq!(sim.failure(hopeless), Some(ErrorKind::NotReady));
    assert_eq!(
        sim.machine.deadline(),
        None,
        "an unplugged cable is not polled"
    );
    sim.plug(WIRED);
    assert_eq!(sim.on(free), Some(LTE));
    assert_eq!(sim.on(named), Some(WIRED));
}

#[test]
fn clients_move_back_after_the_stable_period_and_the_backup_hangs_up() {
    let (mut sim, client) = on_backup(&[]);
    let flow = sim.machine.add_flow(client, FlowKind::Socket);
    sim.plug(WIRED);
    sim.wait(9.9);
    let newcomer = sim.start(Preferences::new());
    assert_eq!(sim.on(client), Some(LTE));
    assert_eq!(sim.on(newcomer), Some(LTE));
    assert_eq!(sim.failure(flow), None);
    sim.seen.clear();
    sim.wait(0.2);
    assert_eq!(sim.on(client), Some(WIRED));
    assert_eq!(sim.on(newcomer), Some(WIRED));
    let events: Vec<_> = sim
        .seen
        .iter()
        .filter(|output| matches!(output, Output::Event(_)))
        .collect();
    assert!(
        matches!(
            events[..],
            [
                _moved,
                Output::Event(ConnectionEvent::ClientUp(..)),
                Output::Event(ConnectionEvent::FlowFailed(..)),
                ..
            ]
        ),
        "the switch comes before the break: {events:?}"
    );
    sim.wait(10.0);
    assert_eq!(sim.link(LTE), None);
    assert_eq!(sim.machine.deadline(), None);
}

#[test]
fn the_stable_period_doubles_while_the_primary_flaps_and_recovers_later() {
    let (mut sim, client) = on_backup(&[]);
    for _ in 0..2 {
        sim.plug(WIRED);
        sim.wait(6.0);
        sim.unplug(WIRED);
    }
    sim.plug(WIRED);
    sim.wait(39.0);
    assert_eq!(sim.on(client), Some(LTE));
    assert_eq!(sim.starts(LTE), 1);
    sim.wait(2.0);
    assert_eq!(sim.on(client), Some(WIRED));

    sim.wait(400.0);
    sim.unplug(WIRED);
    sim.wait(5.0);
    sim.plug(WIRED);
    sim.wait(10.1);
    assert_eq!(sim.on(client), Some(WIRED));
}

#[test]
fn a_blink_of_the_primary_does_not_wait_for_the_modem() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let client = sim.start(Preferences::new());
    sim.unplug(WIRED);
    sim.wait(0.2);
    sim.plug(WIRED);
    assert_eq!(sim.on(client), Some(WIRED));
    sim.wait(16.0);
    assert_eq!(sim.link(LTE), None);
}

#[test]
fn silent_loss_is_noticed_within_five_seconds_and_the_lan_stays_configured() {
    let mut sim = Simulation::new(&wired_then_lte(PROBED));
    let client = sim.start(Preferences::new());
    sim.world.black_holes.insert(WIRED);
    sim.wait(4.8);
    assert!(!sim.is_up(WIRED));
    assert_eq!(sim.starts(LTE), 1);
    sim.wait(100.0);
    assert_eq!(sim.on(client), Some(LTE));
    sim.world.black_holes.clear();
    sim.wait(13.0);
    assert_eq!(sim.on(client), Some(WIRED));
    assert_eq!(sim.starts(WIRED), 1);
}

#[test]
fn a_lost_probe_or_two_moves_nobody() {
    let mut sim = Simulation::new(&wired_then_lte(PROBED));
    sim.start(Preferences::new());
    for _ in 0..10 {
        sim.world.black_holes.insert(WIRED);
        sim.wait(1.4);
        sim.world.black_holes.clear();
        sim.wait(2.0);
    }
    assert_eq!(sim.starts(LTE), 0);
}

#[test]
fn a_silent_modem_is_dialled_again() {
    let mut sim = Simulation::new(&only_lte(PROBED));
    let client = sim.start(Preferences::new());
    sim.wait(5.0);
    sim.world.black_holes.insert(LTE);
    sim.wait(75.5);
    sim.world.black_holes.clear();
    sim.wait(6.0);
    assert_eq!(sim.on(client), Some(LTE));
    assert_eq!(sim.starts(LTE), 2);
}

#[test]
fn only_traffic_from_beyond_the_gateway_spares_the_probes() {
    for (peer, spared) in [([192, 0, 2, 9], true), ([10, 0, 1, 9], false)] {
        let mut sim = Simulation::new(&wired_then_lte(&[PROBE, ("ProbeInterval", "2000")]));
        let client = sim.start(Preferences::new());
        let flow = sim.machine.add_flow(client, FlowKind::Socket);
        sim.machine.set_ends(
            flow,
            Ends {
                remote: Some((peer, 80).into()),
                ..Ends::default()
            },
        );
        for _ in 0..20 {
            sim.wait(1.0);
            sim.machine.count(flow, Counters::new(0, 1), sim.now);
        }
        assert_eq!(sim.probes(), if spared { 1 } else { 11 });
    }
}

#[test]
fn retries_back_off_and_never_end_while_the_link_is_wanted() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let client = sim.start(Preferences::new().iap(LTE));
    sim.wait(5.0);
    sim.world.refusing.insert(LTE);
    sim.lose(LTE);
    sim.wait(3600.0);
    assert!(
        (15..25).contains(&sim.starts(LTE)),
        "{} attempts",
        sim.starts(LTE)
    );
    sim.world.refusing.clear();
    sim.wait(310.0);
    assert_eq!(sim.on(client), Some(LTE));
}

#[test]
fn a_changed_address_fails_only_the_sockets_that_used_it() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let client = sim.start(Preferences::new());
    let [connected, unbound] = [(); 2].map(|()| sim.machine.add_flow(client, FlowKind::Socket));
    sim.machine.set_ends(
        connected,
        Ends {
            local: Some(([10, 0, 1, 2], 5000).into()),
            ..Ends::default()
        },
    );
    sim.tell(WIRED, LinkEvent::Up(link_of(WIRED, 3)));
    assert_eq!(sim.failure(connected), Some(ErrorKind::Disconnected));
    assert_eq!(sim.failure(unbound), None);
    assert_eq!(
        sim.progress(client).last().unwrap().stage,
        Stage::LINK_CHANGED
    );
}

#[test]
fn a_new_start_elsewhere_is_no_move_and_a_link_with_no_client_still_tells_of_changes() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let client = sim.start(Preferences::new().iap("lte"));
    sim.wait(5.0);
    sim.machine
        .stop(client, ErrorKind::Cancel, sim.now, &mut sim.world)
        .unwrap();
    sim.machine.start(client, Preferences::new()).unwrap();
    sim.wait(1.0);
    assert_eq!(sim.on(client), Some(WIRED));
    assert_eq!(sim.moves(), 0);

    let link = sim.link(WIRED).unwrap();
    sim.machine.close_client(client);
    sim.tell(WIRED, LinkEvent::Up(link_of(WIRED, 3)));
    assert!(
        sim.seen
            .contains(&Output::Event(ConnectionEvent::LinkChanged(link)))
    );
}

#[test]
fn a_link_that_is_missing_probes_is_not_moved_back_to() {
    let mut sim = Simulation::new(&wired_then_spare(PROBED, &[]));
    sim.stay_online();
    sim.unplug(WIRED);
    sim.plug(WIRED);
    // It dies too late in its stable period to be declared lost before that ends.
    sim.wait(8.0);
    sim.world.black_holes.insert(WIRED);
    sim.wait(60.0);
    assert_eq!(sim.moves(), 1);

    sim.world.black_holes.clear();
    sim.world.loss_percent.insert(WIRED, 50);
    sim.wait(3600.0);
    assert_eq!(sim.moves(), 1);

    sim.world.loss_percent.insert(WIRED, 5);
    sim.wait(1000.0);
    assert_eq!(sim.system_link(), Some(WIRED));
}

/// The system has just moved back from `spare`, on which programs have connections open.
fn draining() -> Simulation {
    let mut sim = Simulation::new(&wired_then_spare(&[], &[]));
    sim.stay_online();
    sim.unplug(WIRED);
    let usage = TcpUsage {
        has_outgoing: true,
        ..TcpUsage::default()
    };
    sim.world.usage.insert(SPARE, usage);
    sim.plug(WIRED);
    sim.wait(10.0);
    assert_eq!(sim.system_link(), Some(WIRED));
    sim
}

fn is_drained(sim: &Simulation) -> bool {
    sim.count_events(|event| matches!(event, ConnectionEvent::LinkDrained(_))) > 0
}

#[test]
fn connections_get_a_bounded_time_to_finish_on_the_link_that_the_system_has_left() {
    let mut sim = draining();
    sim.wait(29.9);
    assert!(sim.is_up(SPARE), "its linger is only 10 s");
    assert!(!is_drained(&sim));
    sim.wait(0.2);
    assert!(is_drained(&sim));
    sim.wait(10.0);
    assert_eq!(sim.link(SPARE), None);
}

#[test]
fn draining_ends_early_once_the_connections_have_finished() {
    let mut sim = draining();
    sim.wait(5.0);
    sim.world.usage.clear();
    sim.wait(1.0);
    assert!(is_drained(&sim));
}

#[test]
fn draining_is_called_off_if_the_system_returns() {
    let mut sim = draining();
    sim.unplug(WIRED);
    sim.wait(100.0);
    assert_eq!(sim.system_link(), Some(SPARE));
    assert!(!is_drained(&sim));
}

#[test]
fn a_link_that_is_restarted_for_new_settings_keeps_its_clients() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let client = sim.start(Preferences::new());
    let link = sim.link(WIRED).unwrap();
    sim.machine.restart_link(link, sim.now, &mut sim.world);
    sim.wait(0.0);
    assert_eq!(sim.on(client), Some(WIRED));
    assert_eq!(sim.starts(WIRED), 2);
    assert_eq!(sim.starts(LTE), 0);
}
