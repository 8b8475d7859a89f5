//! A cellular module with a network device of its own: the test modem takes the commands, and
//! `wan1` is its device.

use comms::Connection;
use comms::connection::Stage;
use comms_testkit::lab::Lab;
use comms_testkit::lab::rig::uplink_of;
use comms_testkit::modem::{Modem, TestModem, Vendor, assert_stands_in_for_ethernet};
use comms_testkit::{Service, succeed, wait_until};

#[test]
fn the_device_gets_a_lease_shows_its_radio_and_comes_back_after_the_context_is_lost() {
    let lab = Lab::new();
    let modem = TestModem::start(Modem::cellular());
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
    for fact in ["Test Net", "LTE", "-73 dBm"] {
        assert!(status.contains(fact), "{status}");
    }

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
    assert_eq!(uplink_of(&connection), "uplink1");
    assert_eq!(modem.state().count("+CGACT=1"), 2);

    assert!(service.stop(nix::sys::signal::Signal::SIGTERM).success());
    assert_eq!(modem.state().active_context, None);
    assert_eq!(lab.device.network_state(), before);
}

#[test]
fn the_module_is_used_only_while_ethernet_is_out() {
    let lab = Lab::new();
    let modem = TestModem::start(Modem::cellular());
    let service = lab.serve(Service::builder());
    assert_stands_in_for_ethernet(&lab, &service, &modem, "--device wan1", |modem| {
        modem.active_context.is_some()
    });
}

#[test]
fn a_users_entry_starts_the_device_and_takes_its_address_from_the_module() {
    let lab = Lab::new();
    let state = Modem::module(Vendor::Standard).with(|modem| modem.answer("+GO=", &["OK"], 1));
    let modem = TestModem::start(state);
    let service = lab.serve(Service::builder().config(""));
    let entry = "[Module mine]\nModel = TM-*\nStart = AT+GO={context},{apn}\nAddress = module\n";
    std::fs::write(service.dir().join("modems.ini"), entry).unwrap();
    let add = [
        "iap", "add", "lte", "--apn", "internet", "--device", "wan1", "--modem",
    ];
    succeed(service.command(&add).arg(modem.port()));
    let connection = Connection::open(&service.session()).unwrap();
    connection.start().unwrap();
    assert_eq!(modem.state().count("+GO=1,\"internet\""), 1);
    assert_eq!(uplink_of(&connection), "uplink1");
    let info = connection.info().unwrap();
    assert_eq!(info.addresses[0].address.to_string(), "10.10.1.77");
    assert_eq!(info.dns_servers, [lab.uplinks[1].gateway]);
}

#[test]
fn a_lower_link_serves_while_the_network_denies_the_modem() {
    let lab = Lab::new();
    let modem = TestModem::start(Modem::cellular().with(|modem| modem.set_registration(3)));
    let service = lab.serve(Service::builder());
    let add = |words: &str| succeed(service.command(&["iap", "add"]).args(words.split(' ')));
    let port = modem.port();
    add(&format!(
        "lte --port {port} --device wan1 --apn web --rank 1 --failback-delay 0"
    ));
    add("wired --device wan0 --dhcp --rank 2");
    let connection = Connection::open(&service.session()).unwrap();
    connection.start().unwrap();
    assert_eq!(uplink_of(&connection), "uplink0");
    let status = succeed(&mut service.command(&["status"]));
    assert!(status.contains("denied"), "{status}");

    modem.state().set_registration(1);
    wait_until("the move to the modem", || {
        connection.info().is_ok_and(|it| it.iap == "lte")
    });
    assert_eq!(
        modem.state().count("+CGMM"),
        1,
        "the attempt was begun again"
    );
}
