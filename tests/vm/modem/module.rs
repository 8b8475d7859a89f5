//! A USB module that the service finds by itself.

use std::fs::File;
use std::path::Path;
use std::time::Instant;

use comms::connection::Stage;
use comms::{Connection, ErrorKind, Session};
use comms_testkit::lab::{ECHO_PORT, Lab, SERVER, SERVER_NAME};
use comms_testkit::modem::{Modem, TestModem, Vendor};
use comms_testkit::wait_until;

use super::scenes::uplink_at;
use super::usb::{UsbModule, network_behind, open_without_blocking};
use crate::guest::{in_guest, sh};
use crate::installed::{AS_MEMBER, Unit};

#[test]
fn a_usb_module_is_found_and_followed_through_a_replug() {
    in_guest(|| {
        sh("modprobe -a vhci-hcd option cdc_ether tun veth bridge");
        let lab = Lab::new();
        let network = network_behind(&lab.uplinks[1]);
        let modem = TestModem::start(Modem::module(Vendor::QuectelEc25));
        the_service_uses_it(&modem, &network);
        wait_until("the ports to go", || !Path::new("/dev/ttyUSB2").exists());
        sh("udevadm settle");
    });
}

fn the_service_uses_it(modem: &TestModem, network: &File) {
    let _unit = Unit::start();
    sh("comms iap add lte --modem auto --apn internet");
    let session = Session::connect().unwrap();
    let connection = Connection::open(&session).unwrap();
    assert_eq!(connection.start().unwrap_err().kind(), ErrorKind::NotFound);

    let module = UsbModule::plug(0, modem, network);
    wait_until("the link", || connection.start().is_ok());
    assert_eq!(uplink_at(&connection, SERVER), "uplink1");
    assert!(modem.state().device_is_online());
    assert_eq!(modem.state().calls, 0, "it ran PPP");
    let interface = connection.info().unwrap().interface;
    let driver = sh(&format!(
        "readlink /sys/class/net/{interface}/device/driver"
    ));
    assert!(driver.trim().ends_with("/cdc_ether"), "{driver}");
    assert_eq!(
        sh(&format!("comms resolve {SERVER_NAME}")).trim(),
        SERVER.to_string()
    );

    let imei = modem.state().imei.clone();
    let shown = sh(&format!("comms modem show {imei}"));
    for fact in ["EC25", "2c7c:0125", "/dev/ttyUSB2", "Test Net", &imei] {
        assert!(shown.contains(fact), "no {fact} in {shown}");
    }
    let listed = sh(&format!("{AS_MEMBER} comms modem list --json"));
    assert!(listed.contains("EC25"), "{listed}");
    assert!(!listed.contains(&imei), "{listed}");
    assert_eq!(sh("comms modem at lte AT+CSQ"), "+CSQ: 20,99\nOK\n");

    // A port that is still open keeps its number, so all of the module's ports come back one
    // higher.
    let _held = open_without_blocking("/dev/ttyUSB0");
    let lost = connection.submit_wait_for_stage(Stage::LINK_LAYER_CLOSED);
    drop(module);
    lost.wait().unwrap();
    wait_until("the modem to be gone", || {
        comms::modem::list(&session).unwrap().is_empty()
    });
    let plugged = Instant::now();
    let _module = UsbModule::plug(1, modem, network);
    wait_until("the link to be back", || {
        connection.connect_tcp((SERVER, ECHO_PORT).into()).is_ok()
    });
    println!(
        "the link was back {:.1?} after the replug",
        plugged.elapsed()
    );
    assert_eq!(uplink_at(&connection, SERVER), "uplink1");
    assert_eq!(
        comms::modem::list(&session).unwrap()[0].ports[0],
        "/dev/ttyUSB3"
    );
}
