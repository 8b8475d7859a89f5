//! Progress, events and byte counts.

use std::io::{Read, Write};
use std::time::Duration;

use comms::connection::{Counters, Threshold};

use super::*;

#[test]
fn progress_comes_in_order_and_can_be_selected() {
    let rig = Rig::new("");
    let connection = Connection::open(&rig.session).unwrap();
    let first = connection.submit_next_progress();
    assert_eq!(error_kind(connection.next_progress()), ErrorKind::InUse);
    first.cancel();
    assert_eq!(error_kind(first.wait()), ErrorKind::Cancel);

    connection.start().unwrap();
    let stages = [(); 7].map(|()| connection.next_progress().unwrap().stage.0);
    assert_eq!(stages, [1000, 2000, 3000, 8300, 8400, 3500, 7000]);
    assert_eq!(connection.progress().unwrap().stage, Stage::LINK_LAYER_OPEN);
    assert_eq!(connection.last_progress_error(), Ok(None));

    rig.primary().pull_cable();
    let selected =
        [(); 2].map(|()| soon(connection.submit_wait_for_stage(Stage::LINK_LAYER_OPEN)).unwrap());
    assert_eq!(
        selected.each_ref().map(|it| (it.stage.0, it.iap.as_str())),
        [(8000, "primary"), (7000, "backup")]
    );
    assert_eq!(
        connection.last_progress_error().unwrap().as_ref(),
        Some(&selected[0])
    );
}

#[test]
fn a_move_is_told_as_a_service_change_interface_events_and_sub_connection_events() {
    let rig = Rig::new("");
    let bystander = Connection::open(&rig.session).unwrap();
    let connection = rig.connect(None);
    uplink_of(&connection);
    let [whole, first] = &connection.sub_connections().unwrap()[..] else {
        panic!("there are two")
    };
    assert_eq!(whole.id, 0);
    assert_ne!(first.id, 0);
    assert_eq!(whole.counters, first.counters);

    rig.primary().pull_cable();
    let change = soon(connection.submit_next_service_change()).unwrap();
    assert_eq!(change.service_type.as_str(), "LANService");
    assert_eq!(change.service_id, 2);
    assert_eq!(change.iap.as_str(), "backup");
    let events = [(); 3].map(|()| bystander.next_interface_event().unwrap());
    assert_eq!(
        events.each_ref().map(|it| (it.iap.as_str(), it.up)),
        [("primary", true), ("primary", false), ("backup", true)]
    );
    let [opened, closed, reopened] =
        [(); 3].map(|()| connection.next_sub_connection_event().unwrap());
    assert_eq!(
        [opened.opened, closed.opened, reopened.opened],
        [true, false, true]
    );
    assert_eq!(closed.sub_connection.id, first.id);
    assert_ne!(reopened.sub_connection.id, first.id);
    assert!(closed.sub_connection.counters.sent >= first.counters.sent);
    assert!(first.counters.sent > 0);
}

#[test]
fn bytes_are_counted_for_the_link_and_for_each_client_and_can_be_waited_for() {
    let rig = Rig::new("");
    let talker = rig.connect(None);
    let watcher = rig.connect(None);
    let sent = watcher.submit_wait_for_sent(Threshold::Growth(50_000));
    let received = watcher.submit_wait_for_received(Threshold::Total(50_000));
    assert_eq!(
        error_kind(watcher.wait_for_sent(Threshold::Growth(1))),
        ErrorKind::InUse
    );
    assert_eq!(
        error_kind(watcher.wait_for_activity_change(Duration::from_secs(2148), true)),
        ErrorKind::Argument
    );
    let period = Duration::from_millis(200);
    assert_eq!(
        soon(watcher.submit_wait_for_activity_change(period, true)),
        Ok(false)
    );
    let active = watcher.submit_wait_for_activity_change(period, false);
    assert!(watcher.info().is_ok());
    assert!(!sent.is_done());
    assert!(!received.is_done());

    let mut socket = talker.connect_tcp(ECHO).unwrap();
    socket.write_all(&[7; 60_000]).unwrap();
    socket.read_exact(&mut [0; 60_000]).unwrap();
    assert!(soon(sent).unwrap() >= 50_000);
    assert!(soon(received).unwrap() >= 50_000);
    assert!(soon(active).unwrap());
    assert_eq!(
        [talker.own_counters(), watcher.own_counters()],
        [Ok(Counters::new(60_000, 60_000)), Ok(Counters::default())]
    );
    let info = watcher.info().unwrap();
    assert!((60_001..80_000).contains(&info.counters.sent), "{info:?}");
    assert!(info.uptime >= period, "{info:?}");
    assert!(watcher.wait_for_sent(Threshold::Total(1)).unwrap() > 60_000);

    let never = watcher.submit_wait_for_sent(Threshold::Growth(1 << 40));
    watcher.stop(StopType::Normal).unwrap();
    assert_eq!(error_kind(soon(never)), ErrorKind::Disconnected);
}
