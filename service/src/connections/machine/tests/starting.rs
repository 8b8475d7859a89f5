//! Starting, attaching and stopping.

use comms_protocol::connection::AttachType;

use super::*;

#[test]
fn a_start_reports_its_stages_and_then_nothing_ticks() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let client = sim.start(Preferences::new());
    assert_eq!(
        sim.progress(client)
            .iter()
            .map(|it| it.stage.0)
            .collect::<Vec<_>>(),
        [1000, 2000, 3000, 7000]
    );
    assert_eq!(sim.outcome(client), Some(Ok(())));
    assert_eq!(sim.on(client), Some(WIRED));
    assert_eq!(sim.machine.deadline(), None);
    assert_eq!(
        sim.machine
            .start(client, Preferences::new())
            .unwrap_err()
            .kind(),
        ErrorKind::AlreadyExists
    );
}

#[test]
fn clients_share_a_link_and_several_links_are_up_at_once() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let clients = [
        Preferences::new().iap("lte"),
        Preferences::new().iap("lte"),
        Preferences::new(),
    ]
    .map(|it| sim.start(it));
    sim.wait(5.0);
    assert_eq!(
        clients.map(|client| sim.on(client)),
        [Some(LTE), Some(LTE), Some(WIRED)]
    );
    assert_eq!(sim.starts(LTE), 1);
}

#[test]
fn a_failed_start_says_what_was_tried() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    sim.unplug(WIRED);
    sim.world.refusing.insert(LTE);
    let client = sim.start(Preferences::new());
    sim.wait(600.0);
    assert_eq!(
        sim.outcome(client),
        Some(Err(error!(
            EtelNoAnswer,
            "wired: no carrier; lte: no answer"
        )))
    );
    assert!(sim.progress(client).last().unwrap().is_final);
    assert_eq!(sim.starts(LTE), 1);
    assert_eq!(sim.machine.deadline(), None);
}

#[test]
fn a_link_with_a_probe_is_not_up_until_it_passes() {
    let mut sim = Simulation::new(&wired_then_lte(PROBED));
    sim.world.black_holes.insert(WIRED);
    let client = sim.start(Preferences::new());
    sim.wait(10.0);
    assert_eq!(sim.on(client), Some(LTE));
    assert!(
        sim.progress(client)
            .iter()
            .all(|it| it.stage != Stage::LINK_LAYER_OPEN || it.iap == "lte")
    );
}

#[test]
fn a_cancelled_start_stops_dialling() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let client = sim.start(Preferences::new().iap(LTE));
    sim.machine.cancel_start(client, sim.now, &mut sim.world);
    sim.wait(0.0);
    assert_eq!(sim.link(LTE), None);
    assert_eq!(
        sim.outcome(client).unwrap().unwrap_err().kind(),
        ErrorKind::Cancel
    );
}

#[test]
fn a_stop_ends_every_client_and_fails_their_sockets_with_its_error() {
    for kind in [ErrorKind::Cancel, ErrorKind::ConnectionTerminated] {
        let mut sim = Simulation::new(&wired_then_lte(&[]));
        let stopper = sim.start(Preferences::new());
        let other = sim.start(Preferences::new());
        let flow = sim.machine.add_flow(other, FlowKind::Socket);
        sim.machine
            .stop(stopper, kind, sim.now, &mut sim.world)
            .unwrap();
        sim.wait(60.0);
        assert_eq!(sim.failure(flow), Some(kind));
        assert_eq!(sim.running.len(), 0);
        assert_eq!(sim.starts(LTE), 0);
        assert!(sim.machine.client(other).unwrap().progress().is_final);
    }
}

#[test]
fn attaching_never_starts_a_link() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let attached = sim.open(Role::Explicit);
    let attach = |sim: &mut Simulation| {
        sim.machine
            .attach(attached, &"wired".into(), AttachType::Normal, sim.now)
    };
    assert_eq!(attach(&mut sim).unwrap_err().kind(), ErrorKind::NotFound);
    let starter = sim.start(Preferences::new());
    attach(&mut sim).unwrap();
    sim.machine.close_client(starter);
    sim.lose(WIRED);
    sim.wait(60.0);
    assert_eq!(sim.on(attached), None);
    assert_eq!(sim.starts(WIRED), 1);
    assert_eq!(sim.starts(LTE), 0);
}

#[test]
fn a_default_connection_lives_as_long_as_its_flows() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let client = sim.open(Role::Implicit);
    let flow = sim.machine.add_flow(client, FlowKind::Socket);
    assert!(matches!(sim.machine.route(flow), Route::Starting));
    sim.wait(100.0);
    assert!(
        sim.seen
            .contains(&Output::Event(ConnectionEvent::FlowUp(flow)))
    );
    assert_eq!(sim.on(client), Some(WIRED));
    sim.machine.remove_flow(flow);
    sim.wait(11.0);
    assert!(sim.running.is_empty());
}

#[test]
fn sockets_keep_the_link_after_their_connection_is_closed() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let client = sim.start(Preferences::new());
    let flow = sim.machine.add_flow(client, FlowKind::Socket);
    sim.machine.close_client(client);
    sim.wait(100.0);
    assert!(matches!(sim.machine.route(flow), Route::Up(..)));
    sim.machine.remove_flow(flow);
    sim.wait(11.0);
    assert!(sim.running.is_empty());
    assert_eq!(sim.machine.clients().count(), 0);
}

#[test]
fn removing_an_access_point_moves_its_clients_and_ends_those_that_named_it() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let free = sim.start(Preferences::new());
    let named = sim.start(Preferences::new().iap("wired"));
    sim.load(&only_lte(&[]));
    sim.wait(5.0);
    assert_eq!(sim.on(free), Some(LTE));
    assert_eq!(sim.link(WIRED), None);
    assert!(sim.machine.client(named).unwrap().progress().is_final);
}

#[test]
fn a_stop_ends_a_start_that_waits_for_the_last_run_to_close() {
    let mut sim = Simulation::new(&wired_then_lte(&[]));
    let first = sim.start(Preferences::new());
    sim.machine
        .stop(first, ErrorKind::Cancel, sim.now, &mut sim.world)
        .unwrap();
    sim.machine.start(first, Preferences::new()).unwrap();
    sim.machine.settle(sim.now, &mut sim.world);
    sim.machine
        .stop(first, ErrorKind::Cancel, sim.now, &mut sim.world)
        .unwrap();
    sim.wait(1.0);
    assert_eq!(sim.on(first), None);
    assert_eq!(sim.starts(WIRED), 1);
}

#[test]
fn a_first_probe_waits_for_an_address_of_its_family_but_not_for_ever() {
    let mut sim = Simulation::new(&wired_then_lte(&[("Probe", "icmp://2001:db8::1")]));
    sim.start(Preferences::new());
    sim.wait(9.9);
    assert_eq!(sim.probes(), 0);
    assert_eq!(sim.starts(LTE), 0);
    sim.wait(0.2);
    assert_eq!(sim.probes(), 1);
}

#[test]
fn the_next_candidate_is_started_beside_one_that_is_slow() {
    let lte_first = with_ranks(wired_then_lte(&[]), &[(LTE, QUIET), (WIRED, QUIET)]);
    let mut sim = Simulation::new(&lte_first);
    sim.world.searching.insert(LTE);
    let client = sim.start(Preferences::new());
    sim.wait(600.0);
    assert_eq!(sim.on(client), Some(WIRED));

    sim.tell(LTE, LinkEvent::Up(link_of(LTE, 2)));
    sim.wait(10.0);
    assert_eq!(sim.on(client), Some(LTE));
    assert_eq!(sim.starts(LTE), 1);
}

#[test]
fn a_start_waits_for_a_slow_link_if_there_is_no_other_and_can_say_why() {
    let mut sim = Simulation::new(&only_lte(&[]));
    sim.world.searching.insert(LTE);
    let client = sim.start(Preferences::new());
    sim.wait(600.0);
    assert_eq!(sim.outcome(client), None);
    let cause = sim.machine.interrupted(client, &ErrorKind::TimedOut.into());
    assert!(
        cause.message().ends_with("searching for a network"),
        "{cause}"
    );
}
