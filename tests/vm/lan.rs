//! LAN links with what the network lab does not have: the packaged unit, with its user and sandbox,
//! and WireGuard.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Command;

use comms_testkit::lab::{Lab, Pings, SERVER};
use comms_testkit::{Process, Service, succeed, wait_until};

use crate::guest::{in_guest, sh};
use crate::installed::{AS_MEMBER, Unit, install_or_upgrade};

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

        no_ping_is_lost_when_the_service_is_replaced(&unit);
        assert_eq!(sh(fetch), "uplink0\n");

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

fn no_ping_is_lost_when_the_service_is_replaced(unit: &Unit) {
    let pings = Pings::start(SERVER);
    let replace_by = |action: &dyn Fn()| {
        let old = unit.property("MainPID");
        action();
        wait_until("a new process", || {
            ![old.as_str(), "0"].contains(&unit.property("MainPID").as_str())
        });
        unit.wait_until_active();
        sh("comms wait-online --timeout 20");
        pings.let_pass(50);
    };
    for command in [
        "restart",
        "kill --kill-whom=main --signal=USR2",
        "kill --signal=KILL",
    ] {
        replace_by(&|| {
            sh(&format!("systemctl {command} comms.service"));
        });
    }
    replace_by(&install_or_upgrade);
    pings.assert_none_lost();
}

#[test]
fn a_wireguard_tunnel_leaves_a_dead_link_that_keeps_its_address() {
    const PORT: u16 = 51820;
    /// The first byte of a message that carries data. One that starts a handshake has 1.
    const DATA: u8 = 4;
    in_guest(|| {
        sh("modprobe -a veth bridge wireguard");
        let lab = Lab::new();
        let service = lab.serve(Service::builder().config("[Network]\nStayOnline = yes\n"));
        for flags in [
            format!("wired --device wan0 --keep always --probe icmp://{SERVER}"),
            "backup --device wan1 --keep standby".to_owned(),
        ] {
            succeed(
                service
                    .command(&["iap", "add", "--dhcp"])
                    .args(flags.split(' ')),
            );
        }
        wait_until("the first link", || {
            lab.device.ip("route show default").contains("wan0")
        });

        let keys = [sh("wg genkey"), sh("wg genkey")].map(|key| key.trim().to_owned());
        let router = &lab.uplinks[0].router;
        for (host, own, other) in [(router, 0, 1), (&lab.device, 1, 0)] {
            host.sh(&format!(
                "ip link add wg0 up type wireguard; ip address add 10.8.0.1{own}/24 dev wg0
                 echo {} | wg set wg0 listen-port {PORT} fwmark 7 private-key /dev/stdin \\
                     peer $(echo {} | wg pubkey) allowed-ips 10.8.0.0/24 endpoint {SERVER}:{PORT}",
                keys[own], keys[other]
            ));
        }
        let ping = || lab.device.sh("busybox ping -c 1 -W 1 10.8.0.10 || true");
        wait_until("the tunnel", || ping().contains("1 packets received"));

        // WireGuard would move by itself after 15 s, with a new handshake.
        let mut on_backup = lab.uplinks[1].capture();
        router.ip(&format!("address delete {SERVER}/32 dev lo"));
        wait_until("the move", || {
            lab.device.ip("route show default").contains("wan1")
        });
        let mut first_message = None;
        wait_until("the tunnel to move", || {
            ping();
            let packets = on_backup.packets();
            first_message = packets
                .iter()
                .find(|packet| packet.port == Some(PORT))
                .cloned();
            first_message.is_some()
        });
        let udp_header_len = 8;
        assert_eq!(first_message.unwrap().payload[udp_header_len], DATA);
        assert!(lab.device.ip("address show wan0").contains("10.10.0.100"));
        assert_eq!(lab.device.sh("wg show wg0 fwmark"), "0x7\n");
    });
}
