//! A whole gateway from one file, under the packaged unit, on a root that cannot be written.

use std::process::Command;

use comms_testkit::lab::{Lab, SERVER};
use comms_testkit::pty::Pty;
use comms_testkit::{run, wait_until};

use crate::guest::{in_guest, sh};
use crate::installed::Unit;

/// The root and the state folder on it are read-only until this is dropped.
struct ReadOnlyRoot;

impl ReadOnlyRoot {
    fn new() -> Self {
        // A mount cannot become read-only while a file on it is open for writing.
        sh("journalctl --relinquish-var; mount -o remount,bind,ro /");
        sh("test ! -w /etc/comms; test ! -w /var/lib/comms");
        Self
    }
}

impl Drop for ReadOnlyRoot {
    fn drop(&mut self) {
        sh("mount -o remount,bind,rw /; journalctl --flush; umount --lazy /tmp");
        sh("rm /etc/resolv.conf; touch /etc/resolv.conf");
    }
}

#[test]
fn a_gateway_comes_up_from_one_file_with_a_read_only_root_and_state() {
    in_guest(|| {
        sh("modprobe -a veth bridge");
        // The lab writes its logs there, so it stays writable as a mount of its own.
        sh("mount --rbind /tmp /tmp");
        let lab = Lab::new();
        let unit = Unit::idle();
        let meter = Pty::open();
        // The unit runs in the guest's own network namespace.
        lab.device
            .ip("link set wan0 netns 1\nlink set wan1 netns 1");
        sh(&format!(
            "chgrp dialout {port}; chmod g+rw {port}
             ln -sf /run/comms/comms.resolv.conf /etc/resolv.conf",
            port = meter.path
        ));
        let file = format!(
            "[Network]\nStayOnline = yes\n\
             [IAP wired]\nDevice = wan0\nDhcp = yes\nRank = 1\nProbe = icmp://{SERVER}\n\
             [IAP backup]\nDevice = wan1\nDhcp = yes\nRank = 2\n\
             [COMM::0]\nDevice = {}\n\
             [Serve meter]\nPort = COMM::0\nListen = 127.0.0.1:4001\n",
            meter.path
        );
        std::fs::write("/etc/comms/c32start.ini", file).unwrap();
        let _root = ReadOnlyRoot::new();
        sh("systemctl start comms.service");

        let fetch = "timeout 10 busybox wget -q -O - http://server.lab/ || true";
        wait_until("the first uplink", || sh(fetch) == "uplink0\n");
        let mut client = std::net::TcpStream::connect("127.0.0.1:4001").unwrap();
        std::io::Write::write_all(&mut client, b"read").unwrap();
        assert_eq!(meter.receive(4), b"read");
        lab.uplinks[0].pull_cable();
        wait_until("the second uplink", || sh(fetch) == "uplink1\n");

        let add = "iap add more --device eth9 --dhcp";
        let (code, _, message) = run(Command::new("comms").args(add.split(' ')));
        assert_eq!(code, 1, "{message}");
        assert!(message.to_lowercase().contains("read-only"), "{message}");
        assert_eq!(unit.property("NRestarts"), "0");
        sh("systemctl stop comms.service; ip link delete wan0; ip link delete wan1");
    });
}
