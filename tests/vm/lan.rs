//! LAN links under the packaged unit, whose user and sandbox the network lab does not have.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Command;

use comms_testkit::lab::{Lab, SERVER};
use comms_testkit::{Process, wait_until};

use crate::guest::{in_guest, sh};
use crate::installed::{AS_MEMBER, Unit};

#[test]
fn the_unit_keeps_the_system_online_and_an_ordinary_user_runs_a_program() {
    in_guest(|| {
        sh("modprobe -a veth bridge");
        let (lab, unit) = (Lab::new(), Unit::idle());
        // The unit runs in the guest's own network namespace.
        lab.device.ip("link set wan0 netns 1");
        sh(r#"mkdir -p /etc/comms
              printf '[Network]\nStayOnline = yes\nHook = /etc/comms/hook\n' >/etc/comms/c32start.ini
              printf '#!/bin/sh\necho "hook: $*"\n' >/etc/comms/hook; chmod 755 /etc/comms/hook
              ln -sf /run/comms/comms.resolv.conf /etc/resolv.conf"#);
        unit.load_module();
        unit.wait_until_active();
        sh(&format!(
            "comms iap add wired --device wan0 --dhcp --probe icmp://{SERVER}"
        ));
        wait_until("the hook", || unit.log().contains("hook: up wired wan0"));
        let fetch = "busybox wget -q -O - http://server.lab/";
        assert_eq!(sh(fetch), "uplink0\n");
        assert_eq!(
            fs::read_to_string("/proc/sys/net/ipv6/conf/wan0/accept_ra").unwrap(),
            "0\n"
        );

        let script = format!(
            "exec {AS_MEMBER} comms run --iap wired -- sh -c '{fetch}; socat - TCP:{SERVER}:13'"
        );
        let mut program = Process::piped(Command::new("sh").args(["-c", &script]));
        let mut lines = BufReader::new(program.stdout.take().unwrap())
            .lines()
            .map(Result::unwrap);
        assert_eq!(
            [lines.next().unwrap(), lines.next().unwrap()],
            ["uplink0"; 2]
        );
        lab.uplinks[0].pull_cable();
        program.finish();

        sh("systemctl stop comms.service");
        assert_eq!(
            sh(
                "ip rule show | grep -c .; ip route show dev wan0; cat /proc/sys/net/ipv6/conf/wan0/accept_ra"
            ),
            "3\n1\n"
        );
        sh("ip link delete wan0; rm /etc/resolv.conf; touch /etc/resolv.conf");
    });
}
