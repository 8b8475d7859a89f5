//! A cellular module with a network device of its own: the test modem takes the commands, and `wan1` is its device.

use comms::Connection;
use comms::connection::Stage;
use comms_testkit::lab::Lab;
use comms_testkit::lab::rig::uplink_of;
use comms_testkit::modem::{Modem, TestModem, assert_stands_in_for_ethernet};
use comms_testkit::{Service, succeed};

#[test]
fn the_device_gets_a_lease_shows_its_radio_and_comes_back_after_the_context_is_lost() {
    let (lab, modem) = (Lab::new(), TestModem::start(Modem::cellular()));
    let before = lab.device.network_state();
    let mut service = lab.serve(Service::builder());
    succeed(&mut service.command(&[
        "iap",
        "add",
        "lte",
        "--port",
        &modem.port(),
        "--apn",
        "internet",
        "--device",
        "wan1",
    ]));
    let connection = Connection::open(&service.session()).unwrap();
    connection.start().unwrap();
    assert_eq!(uplink_of(&connection), "uplink1");
    assert_eq!(
        connection.info().unwrap().addresses[0].address,
        lab.uplinks[1].leased_address
    );
    let status = succeed(&mut service.command(&["status"]));
    assert!(
        ["Test Net", "LTE", "-73 dBm"]
            .iter()
            .all(|fact| status.contains(fact)),
        "{status}"
    );

    let lost = connection.submit_wait_for_stage(Stage::LINK_LAYER_CLOSED);
    modem.state().active_context = None;
    modem.state().notify("+CGEV: NW PDN DEACT 1");
    assert!(
        lost.wait()
            .unwrap()
            .error
            .unwrap()
            .message()
            .contains("deactivated")
    );
    connection.wait_for_stage(Stage::LINK_LAYER_OPEN).unwrap();
    assert_eq!(
        (
            uplink_of(&connection).as_str(),
            modem.state().count("+CGACT=1")
        ),
        ("uplink1", 2)
    );

    assert!(service.stop(nix::sys::signal::Signal::SIGTERM).success());
    assert_eq!(modem.state().active_context, None);
    assert_eq!(lab.device.network_state(), before);
}

#[test]
fn the_module_is_used_only_while_ethernet_is_out() {
    let (lab, modem) = (Lab::new(), TestModem::start(Modem::cellular()));
    let service = lab.serve(Service::builder());
    assert_stands_in_for_ethernet(&lab, &service, &modem, "--device wan1", |modem| {
        modem.active_context.is_some()
    });
}
