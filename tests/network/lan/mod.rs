//! LAN access points from the database to the kernel, through the service.

mod restarts;

use comms::Connection;
use comms::connection::{Preferences, Stage};
use comms_testkit::lab::Lab;
use comms_testkit::{Service, run, succeed, wait_until};

use nix::sys::signal::Signal;

use crate::setup::two_access_points;

fn start(service: &Service, iap: &str) -> Connection {
    let connection = Connection::open(&service.session()).unwrap();
    connection.start_with(&Preferences::new().iap(iap)).unwrap();
    connection
}

#[test]
fn a_live_connection_reports_its_stages_and_its_lease() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let connection = start(&service, "wired");
    let stages = std::iter::repeat_with(|| connection.next_progress().unwrap().stage);
    let stages: Vec<_> = stages
        .take_while(|stage| *stage != Stage::LINK_LAYER_OPEN)
        .map(|stage| stage.0)
        .collect();
    assert_eq!(stages, [1000, 2000, 3000, 8300, 8400, 3500]);

    let [from, to] = ["From", "To"].map(|end| {
        let time = connection
            .text_setting(&format!("LANService\\IpAddrLeaseValid{end}"))
            .unwrap();
        lab.device
            .sh(&format!("date +%s -d {time}"))
            .trim()
            .parse::<u64>()
            .unwrap()
    });
    assert_eq!(to - from, 3600);
}

#[test]
fn an_interface_is_untouched_until_started_and_given_back_with_its_access_point() {
    let lab = Lab::new();
    let before = lab.device.network_state();
    let service = two_access_points(&lab, Service::builder());
    succeed(&mut service.command(&["iap", "list"]));
    assert_eq!(lab.device.network_state(), before);

    let _connection = start(&service, "wired");
    assert_ne!(lab.device.network_state(), before);
    succeed(&mut service.command(&["iap", "remove", "wired"]));
    wait_until("the interface to be given back", || {
        lab.device.network_state() == before
    });
}

#[test]
fn a_service_without_the_capability_says_so_and_changes_nothing() {
    let lab = Lab::new();
    let before = lab.device.network_state();
    let wrapper = [
        lab.device.wrapper(),
        ["setpriv", "--bounding-set", "-net_admin"]
            .map(String::from)
            .into(),
    ]
    .concat();
    let service = Service::builder().wrapper(wrapper).start();
    succeed(&mut service.command(&["iap", "add", "wired", "--device", "wan0", "--dhcp"]));
    let (code, _, complaint) = run(&mut service.command(&["connect"]));
    assert_eq!(code, 1, "{complaint}");
    assert!(
        complaint.contains("needs root or CAP_NET_ADMIN"),
        "{complaint}"
    );
    assert_eq!(lab.device.network_state(), before);
}

#[test]
fn an_observed_link_follows_the_resolver_file_however_it_is_written() {
    let lab = Lab::new();
    lab.configure_by_hand();
    let service = lab.serve(Service::builder());
    let connection = start(&service, "wan1");
    for (change, expected) in [
        ("echo nameserver 10.10.1.2 >/etc/resolv.conf", "[10.10.1.2]"),
        (
            "echo nameserver 10.10.1.3 >/etc/new; mv /etc/new /etc/resolv.conf",
            "[10.10.1.3]",
        ),
        ("rm /etc/resolv.conf", "[]"),
        (
            r"printf 'nameserver %s\n' 10.10.0.1 198.51.100.1 >/etc/resolv.conf",
            "[198.51.100.1]",
        ),
        (
            "mkdir -p /run/systemd/resolve
             echo nameserver 10.10.1.4 >/run/systemd/resolve/resolv.conf
             echo nameserver 127.0.0.53 >/etc/resolv.conf",
            "[10.10.1.4]",
        ),
    ] {
        lab.device.sh(change);
        wait_until(expected, || {
            format!("{:?}", connection.info().unwrap().dns_servers) == expected
        });
    }
}

#[test]
fn an_access_points_routes_and_mtu_hold_while_its_link_is_up() {
    let lab = Lab::new();
    let before = lab.device.network_state();
    let mut service = lab.serve(Service::builder());
    let flags = "--device wan0 --dhcp --mtu 1400 \
                 --route 198.51.100.0/24 --route 10.9.0.0/16,10.10.0.254";
    succeed(
        service
            .command(&["iap", "add", "plant"])
            .args(flags.split(' ')),
    );
    let _connection = start(&service, "plant");
    assert_eq!(lab.device.sh("curl -s http://198.51.100.1/"), "uplink0\n");
    assert!(
        lab.device
            .ip("route get 10.9.0.5")
            .contains("via 10.10.0.254")
    );
    assert!(lab.device.ip("link show wan0").contains("mtu 1400"));

    service.stop(Signal::SIGTERM);
    assert!(lab.device.ip("link show wan0").contains("mtu 1500"));
    assert_eq!(lab.device.network_state(), before);
}
