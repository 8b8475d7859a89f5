//! USB modules that the service finds by itself.

use std::fs::{self, DirEntry, File};
use std::time::Instant;

use comms::connection::Stage;
use comms::{Connection, ErrorKind, Session};
use comms_testkit::lab::{ECHO_PORT, Lab, Layout, SERVER, SERVER_NAME};
use comms_testkit::modem::{Modem, TestModem, Vendor};
use comms_testkit::wait_until;

use super::scenes::uplink_at;
use super::usb::{UsbModule, network_behind, open_without_blocking};
use super::wwan::the_service_uses_both_protocols;
use crate::guest::{in_guest, sh};
use crate::installed::{AS_MEMBER, Unit};

/// A lab and a unit are slow to start under emulation, so the modes share them.
#[test]
fn usb_modules_are_found_and_used_in_ecm_mbim_and_qmi_mode() {
    in_guest(|| {
        sh("modprobe -a vhci-hcd option cdc_ether cdc_mbim qmi_wwan tun veth bridge");
        let lab = Lab::with(Layout {
            ipv6: true,
            ..Layout::default()
        });
        let unit = Unit::start();
        let network = network_behind(&lab.uplinks[1]);
        let modem = TestModem::start(Modem::module(Vendor::QuectelEc25));
        ecm_is_followed_through_a_replug(&modem, &network);
        wait_for_the_ports_to_go();
        the_service_uses_both_protocols(&lab, &unit);
        wait_for_the_ports_to_go();
        sh("udevadm settle");
    });
}

fn wait_for_the_ports_to_go() {
    let is_a_port = |entry: DirEntry| entry.file_name().to_string_lossy().starts_with("ttyUSB");
    wait_until("the ports to go", || {
        !fs::read_dir("/dev").unwrap().flatten().any(is_a_port)
    });
}

fn ecm_is_followed_through_a_replug(modem: &TestModem, network: &File) {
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
    let addresses = sh(&format!("comms resolve {SERVER_NAME}"));
    assert!(addresses.contains(&SERVER.to_string()), "{addresses}");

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
    drop(connection);
    sh("comms iap remove lte");
}
