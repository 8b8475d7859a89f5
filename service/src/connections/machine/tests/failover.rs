use super::*;

fn on_backup(wired_fields: &[(&str, &str)]) -> (Simulation, ClientId) {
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
    let (free, named) = (
        sim.start(Preferences::new()),
        sim.start(Preferences::new().iap("wired")),
    );
    let [socket, outside] =
        [FlowKind::Socket, FlowKind::Opaque].map(|kind| sim.machine.add_flow(free, kind));
    sim.unplug(WIRED);
    assert_eq!(
        (sim.failure(socket), sim.failure(outside)),
        (Some(ErrorKind::Disconnected), None)
    );
    let [waiting, hopeless] =
        [free, named].map(|client| sim.machine.add_flow(client, FlowKind::Socket));
    sim.wait(5.0);
    assert_eq!((sim.on(free), sim.on(named)), (Some(LTE), None));
    assert_eq!(
        (sim.failure(waiting), sim.failure(hopeless)),
        (None, Some(ErrorKind::NotReady))
    );
    assert_eq!(
        sim.machine.deadline(),
        None,
        "an unplugged cable is not polled"
    );
    sim.plug(WIRED);
    assert_eq!((sim.on(free), sim.on(named)), (Some(LTE), Some(WIRED)));
}

#[test]
fn clients_move_back_after_the_stable_period_and_the_backup_hangs_up() {
    let (mut sim, client) = on_backup(&[]);
    let flow = sim.machine.add_flow(client, FlowKind::Socket);
    sim.plug(WIRED);
    sim.wait(9.9);
    let newcomer = sim.start(Preferences::new());
    assert_eq!(
        (sim.on(client), sim.on(newcomer), sim.failure(flow)),
        (Some(LTE), Some(LTE), None)
    );
    sim.seen.clear();
    sim.wait(0.2);
    assert_eq!(
        (sim.on(client), sim.on(newcomer)),
        (Some(WIRED), Some(WIRED))
    );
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
    assert_eq!((sim.link(LTE), sim.machine.deadline()), (None, None));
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
    assert_eq!((sim.on(client), sim.starts(LTE)), (Some(LTE), 1));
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
    sim.wait(4.3);
    assert_eq!(sim.on(client), None);
    sim.wait(100.0);
    assert_eq!(sim.on(client), Some(LTE));
    sim.world.black_holes.clear();
    sim.wait(13.0);
    assert_eq!((sim.on(client), sim.starts(WIRED)), (Some(WIRED), 1));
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
    let mut sim = Simulation::new(&with_modem(
        Database::new(),
        LTE,
        "lte",
        "OutgoingGPRS",
        PROBED,
    ));
    let client = sim.start(Preferences::new());
    sim.wait(5.0);
    sim.world.black_holes.insert(LTE);
    sim.wait(75.5);
    sim.world.black_holes.clear();
    sim.wait(6.0);
    assert_eq!((sim.on(client), sim.starts(LTE)), (Some(LTE), 2));
}

#[test]
fn only_traffic_from_beyond_the_gateway_spares_the_probes() {
    for (peer, spared) in [([192, 0, 2, 9], true), ([10, 0, 1, 9], false)] {
        let mut sim = Simulation::new(&wired_then_lte(PROBED));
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
    sim.machine.link_event(
        sim.link(WIRED).unwrap(),
        LinkEvent::Up(link_of(WIRED, 3)),
        sim.now,
        &mut sim.world,
    );
    sim.wait(0.0);
    assert_eq!(
        (sim.failure(connected), sim.failure(unbound)),
        (Some(ErrorKind::Disconnected), None)
    );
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
    assert!(
        !sim.seen
            .iter()
            .any(|output| matches!(output, Output::Event(ConnectionEvent::ClientMoved { .. })))
    );

    let link = sim.link(WIRED).unwrap();
    sim.machine.close_client(client);
    sim.machine.link_event(
        link,
        LinkEvent::Up(link_of(WIRED, 3)),
        sim.now,
        &mut sim.world,
    );
    sim.wait(0.0);
    assert!(
        sim.seen
            .contains(&Output::Event(ConnectionEvent::LinkChanged(link)))
    );
}
