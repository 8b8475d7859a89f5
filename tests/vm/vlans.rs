//! VLANs under the shipped unit. They need the module 8021q, which only the guest is sure to have.

use std::process::Command;

use comms::connection::Preferences;
use comms::{Connection, Session};
use comms_testkit::lab::Lab;
use comms_testkit::lab::rig::uplink_of;
use comms_testkit::{Process, wait_until};

use crate::guest::{in_guest, sh};
use crate::installed::Unit;

fn start(iap: &str) -> Connection {
    let connection = Connection::open(&Session::connect().unwrap()).unwrap();
    connection.start_with(&Preferences::new().iap(iap)).unwrap();
    connection
}

/// Makes the router's end of a VLAN, with a DHCP server that leases 10.ID.0.7.
fn serve_vlan(lab: &Lab, id: u8) -> Process {
    let router = &lab.uplinks[0].router;
    router.ip(&format!(
        "link add link lan name lan.{id} up type vlan id {id}
         address add 10.{id}.0.1/24 dev lan.{id}"
    ));
    let mut dnsmasq: Command = router.command("dnsmasq");
    dnsmasq
        .args([
            "--keep-in-foreground",
            "--conf-file=/dev/null",
            "--pid-file",
            "--port=0",
        ])
        .args([
            "--user=root",
            "--no-ping",
            "--leasefile-ro",
            "--bind-interfaces",
        ])
        .arg(format!("--interface=lan.{id}"))
        .arg(format!("--dhcp-range=10.{id}.0.7,10.{id}.0.7"));
    Process::spawn(&mut dnsmasq)
}

fn vlan_interfaces() -> String {
    sh("ip -brief link show type vlan | cut -d @ -f 1 | sort")
}

#[test]
fn vlans_share_a_parent_and_exist_only_while_their_links_do() {
    in_guest(|| {
        sh("modprobe -a veth bridge 8021q");
        let lab = Lab::new();
        lab.uplinks[0].restart_dnsmasq(&["--bind-interfaces", "--interface=lan"]);
        let _servers = [serve_vlan(&lab, 20), serve_vlan(&lab, 30)];
        lab.device.ip("link set wan0 netns 1");
        let unit = Unit::start();
        sh(
            "comms iap add meters --device wan0 --vlan 20 --dhcp --linger 0
            comms iap add office --device wan0 --vlan 30 --dhcp --keep always
            comms iap add plain --device wan0 --dhcp --linger 0",
        );

        let meters = start("meters");
        for (connection, interface, address) in [
            (&meters, "wan0.20", "10.20.0.7/24"),
            (&start("office"), "wan0.30", "10.30.0.7/24"),
            (&start("plain"), "wan0", "10.10.0.100/24"),
        ] {
            let info = connection.info().unwrap();
            assert_eq!(info.interface, interface);
            assert_eq!(info.addresses[0].to_string(), address);
            assert_eq!(uplink_of(connection), "uplink0");
        }
        drop(meters);
        wait_until("the unused VLAN to go", || vlan_interfaces() == "wan0.30\n");

        // A restart takes the interface over, and does not make it again.
        let index = || sh("cat /sys/class/net/wan0.30/ifindex");
        let before = index();
        sh("systemctl restart comms.service");
        assert_eq!(uplink_of(&start("office")), "uplink0");
        assert_eq!(index(), before);

        drop(unit);
        assert_eq!(vlan_interfaces(), "");
        assert!(!sh("ip link show wan0").contains(",UP"));
        sh("ip link delete wan0");
    });
}
