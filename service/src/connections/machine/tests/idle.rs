//! The idle timers.

use comms_protocol::connection::AttachType;

use super::*;

/// A link with the long, medium and short timers at these seconds, and one client.
fn with_timers([long, medium, short]: [&str; 3]) -> (Simulation, ClientId) {
    let timers = [
        ("LastSocketActivityTimeout", long),
        ("LastSocketClosedTimeout", medium),
        ("LastSessionClosedTimeout", short),
    ];
    let mut sim = Simulation::new(&wired_then_lte(PROBED).with("LANBearer", WIRED, &timers));
    let client = sim.start(Preferences::new());
    (sim, client)
}

#[track_caller]
fn assert_goes_down_after(sim: &mut Simulation, seconds: f64, tolerance: f64) {
    sim.wait(seconds - 0.01);
    assert!(sim.link(WIRED).is_some(), "down too early");
    sim.wait(0.02 + tolerance);
    assert!(sim.running.is_empty(), "still up");
}

#[test]
fn traffic_restarts_the_long_timer() {
    let (mut sim, client) = with_timers(["30", "20", "5"]);
    let flow = sim.machine.add_flow(client, FlowKind::Socket);
    sim.wait(25.0);
    sim.machine.count(flow, Counters::new(1, 0), sim.now);
    assert_goes_down_after(&mut sim, 30.0, 0.0);
    assert_eq!(sim.failure(flow), Some(ErrorKind::TimedOut));
}

#[test]
fn the_interface_speaks_for_outside_traffic_but_probes_are_not_traffic() {
    let (mut sim, client) = with_timers(["32", "20", "5"]);
    sim.machine.add_flow(client, FlowKind::Opaque);
    sim.wait(25.0);
    sim.traffic(WIRED, 60, 0);
    assert_goes_down_after(&mut sim, 32.0, 4.0);
}

#[test]
fn a_further_client_restarts_the_medium_timer() {
    let (mut sim, _) = with_timers(["30", "20", "5"]);
    sim.wait(15.0);
    sim.start(Preferences::new());
    assert_goes_down_after(&mut sim, 20.0, 0.0);
}

#[test]
fn a_monitor_does_not_hold_off_the_short_timer() {
    let (mut sim, client) = with_timers(["30", "20", "5"]);
    let monitor = sim.open(Role::Explicit);
    sim.machine
        .attach(monitor, &WIRED.into(), AttachType::Monitor, sim.now)
        .unwrap();
    sim.machine.close_client(client);
    assert_goes_down_after(&mut sim, 5.0, 0.0);
    assert!(sim.progress(monitor).iter().any(|it| {
        it.error
            .as_ref()
            .is_some_and(|it| it.kind() == ErrorKind::TimedOut)
    }));
}

#[test]
fn minus_one_disables_a_timer_and_zero_means_one_second() {
    let (mut sim, client) = with_timers(["-1", "-1", "0"]);
    sim.wait(1000.0);
    sim.machine.close_client(client);
    assert_goes_down_after(&mut sim, 1.0, 0.0);
}

#[test]
fn disables_are_counted() {
    let (mut sim, client) = with_timers(["30", "20", "5"]);
    for disabled in [true, true, false] {
        sim.machine.set_timers_disabled(client, disabled).unwrap();
    }
    sim.wait(1000.0);
    sim.machine.set_timers_disabled(client, false).unwrap();
    assert_eq!(
        sim.machine
            .set_timers_disabled(client, false)
            .unwrap_err()
            .kind(),
        ErrorKind::Underflow
    );
    assert_goes_down_after(&mut sim, 20.0, 0.0);
}

#[test]
fn a_link_that_nobody_uses_is_not_probed() {
    let (mut sim, client) = with_timers(["-1", "-1", "-1"]);
    sim.machine.close_client(client);
    sim.wait(1000.0);
    assert_eq!(sim.probes(), 1);
    assert_eq!(sim.machine.deadline(), None);
    assert_eq!(sim.running.len(), 1);
}

fn inbound_session(sim: &mut Simulation, quiet_for: u64) {
    let usage = TcpUsage {
        inbound_data_ago: Some(Duration::from_secs(quiet_for)),
        ..TcpUsage::default()
    };
    sim.world.usage.insert(WIRED, usage);
}

#[test]
fn an_inbound_session_holds_the_link_until_it_has_been_quiet_for_the_traffic_time_out() {
    let (mut sim, client) = with_timers(["30", "20", "5"]);
    sim.machine.close_client(client);
    inbound_session(&mut sim, 29);
    sim.wait(1000.0);
    inbound_session(&mut sim, 30);
    assert_goes_down_after(&mut sim, 5.0, 0.0);
}

#[test]
fn with_no_traffic_time_out_an_inbound_session_may_pause_for_five_minutes() {
    let (mut sim, _client) = with_timers(["-1", "20", "5"]);
    inbound_session(&mut sim, 299);
    sim.wait(1000.0);
    inbound_session(&mut sim, 300);
    assert_goes_down_after(&mut sim, 20.0, 0.0);
}

#[test]
fn outside_traffic_is_seen_although_probes_are_always_in_the_queue() {
    let (mut sim, client) = with_timers(["8", "20", "5"]);
    sim.machine.add_flow(client, FlowKind::Opaque);
    sim.world.queues.insert(WIRED, Duration::from_secs(3));
    for _ in 0..30 {
        sim.traffic(WIRED, 100_000, 0);
        sim.wait(1.0);
    }
    assert_eq!(sim.on(client), Some(WIRED));
}
