//! The manual's recipe for a LAN behind the gateway, set up from the page itself, with one client.

use std::fs;
use std::net::UdpSocket;
use std::process::Stdio;
use std::time::Duration;

use super::{GREETING_PORT, Host, Lab, SERVER};
use crate::{Process, Service, source_path, wait_until};

const PAGE: &str = "docs/lan-behind.md";

/// What BusyBox's DHCP client runs when it has a lease.
const APPLY_LEASE: &str = r#"#!/bin/sh
[ "$1" = bound ] || exit 0
ip address add "$ip/$mask" dev "$interface"
ip route add default via "$router"
echo "nameserver $dns" >/etc/resolv.conf"#;

pub struct Gateway {
    pub client: Host,
    pub service: Service,
    _dnsmasq: Process,
}

/// The page's one code block in this language.
fn block(language: &str) -> String {
    let page = fs::read_to_string(source_path(PAGE)).unwrap();
    let (_, rest) = page.split_once(&format!("```{language}\n")).unwrap();
    rest.split_once("```").unwrap().0.to_owned()
}

fn write(host: &Host, path: &str, text: &str) {
    host.sh(&format!("cat >{path} <<'END'\n{text}\nEND"));
}

impl Gateway {
    /// Returns once the client has its lease.
    pub fn start(lab: &Lab) -> Self {
        let device = &lab.device;
        let client = Host::with_private_files();
        device.ip(&format!(
            "link add lan0 type veth peer name eth0 netns {}",
            client.pid()
        ));
        write(device, "/run/inside.conf", &block("dnsmasq"));
        write(device, "/run/nftables.conf", &block("nftables"));
        write(device, "/run/forward.conf", &block("sysctl"));
        device.sh("nft -f /run/nftables.conf; busybox sysctl -p /run/forward.conf");
        client.ip("link set eth0 up");

        let mut dnsmasq = device.command("dnsmasq");
        dnsmasq
            .args([
                "--keep-in-foreground",
                "--conf-file=/run/inside.conf",
                "--user=root",
            ])
            .args([
                "--pid-file",
                "--leasefile-ro",
                "--log-facility=/run/dnsmasq.log",
            ]);
        let dnsmasq = Process::spawn(dnsmasq.stdin(Stdio::null()));
        let service = lab.serve(Service::builder().config(block("ini")));
        wait_until("all three links", || {
            let addresses = device.ip("address show");
            ["10.10.0.100", "10.10.1.101", "192.168.9.1"]
                .iter()
                .all(|it| addresses.contains(it))
        });

        write(&client, "/etc/apply-lease", APPLY_LEASE);
        client.sh("chmod +x /etc/apply-lease
                   busybox udhcpc -i eth0 -f -q -n -t 30 -T 2 -s /etc/apply-lease");
        Self {
            client,
            service,
            _dnsmasq: dnsmasq,
        }
    }

    /// A socket of the client that is connected to the lab's greeter. It stays one flow to the
    /// gateway's connection tracking for as long as it lives.
    pub fn flow(&self) -> Flow {
        let socket = self.client.enter(|| UdpSocket::bind("0.0.0.0:0").unwrap());
        socket.connect((SERVER, GREETING_PORT)).unwrap();
        socket
            .set_read_timeout(Some(Duration::from_millis(2)))
            .unwrap();
        Flow(socket)
    }
}

pub struct Flow(UdpSocket);

impl Flow {
    /// Sends one datagram, and gives the name of the uplink that has answered, if one has.
    pub fn ask(&self) -> Option<String> {
        let mut answer = [0; 32];
        self.0.send(b"?").ok()?;
        let length = self.0.recv(&mut answer).ok()?;
        Some(String::from_utf8_lossy(&answer[..length]).trim().to_owned())
    }
}
