//! One uplink of the lab: the cable, the router at its far end, and the faults they can have.

use std::fs;
use std::io::Read;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddrV6};
use std::process::{Child, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use nix::net::if_::if_nametoindex;
use socket2::{Domain, Protocol, Socket, Type};
use tempfile::TempDir;

use super::server::Server;
use super::{Capture, Host, Layout, SERVER, SERVER_NAME, SERVER6};

/// The router's bridge, which holds its addresses.
const BRIDGE: &str = "lan";

pub struct Uplink {
    /// `uplink0` or `uplink1`: what its server answers.
    pub name: String,
    /// The device's end of the cable: `wan0` or `wan1`.
    pub interface: String,
    /// The router's address in a /24. It is also the DHCP and DNS server.
    pub gateway: Ipv4Addr,
    /// The router's address in a /64.
    pub gateway6: Ipv6Addr,
    /// An address in the subnet that is never leased.
    pub static_address: Ipv4Addr,
    /// The address that dnsmasq leases, unless told otherwise.
    pub leased_address: Ipv4Addr,
    pub router: Host,
    layout: Layout,
    dnsmasq: Mutex<Option<Child>>,
    files: TempDir,
    _server: Server,
}

impl Uplink {
    pub(super) fn new(number: u8, layout: Layout, device: &Host) -> Self {
        let subnet = if layout.same_subnet { 0 } else { number };
        let address = |host| Ipv4Addr::new(10, 10, subnet, host);
        let gateway = address(1);
        let gateway6 = Ipv6Addr::new(0x2001, 0xdb8, number.into(), 0, 0, 0, 0, 1);
        let router = Host::bare();
        router.sh("echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad
             echo 1 >/proc/sys/net/ipv6/conf/all/forwarding");
        // The spare port keeps the bridge's carrier on while the cable is out.
        router.ip(&format!(
            "link add {BRIDGE} address 02:00:00:00:0{number}:01 type bridge mcast_snooping 0
             link add spare type veth peer name spare-end
             link set spare-end up
             link set spare master {BRIDGE} up
             link set {BRIDGE} up
             address add {gateway}/24 dev {BRIDGE}
             address add {gateway6}/64 dev {BRIDGE} nodad
             address add {SERVER}/32 dev lo
             address add {SERVER6}/128 dev lo nodad"
        ));
        let name = format!("uplink{number}");
        let uplink = Self {
            _server: Server::start(&router, &name),
            name,
            interface: format!("wan{number}"),
            gateway,
            gateway6,
            static_address: address(10 + number),
            leased_address: address(100 + number),
            router,
            layout,
            dnsmasq: Mutex::default(),
            files: TempDir::new().unwrap(),
        };
        uplink.attach(device, &uplink.interface);
        uplink.restart_dnsmasq(&[]);
        uplink
    }

    /// Gives `device` a new interface that is cabled to this router. `ip link delete` makes it
    /// vanish again.
    pub fn attach(&self, device: &Host, interface: &str) {
        // The kernel reports a veth's carrier at once only if the indexes of its two ends differ.
        static INDEX: AtomicU32 = AtomicU32::new(1000);
        let index = INDEX.fetch_add(1, Ordering::Relaxed);
        self.router.ip(&format!(
            "link add to-{interface} index {index} type veth peer name {interface} netns {}
             link set to-{interface} master {BRIDGE} up",
            device.pid()
        ));
    }

    /// The device's interface loses its carrier.
    pub fn pull_cable(&self) {
        self.router
            .ip(&format!("link set to-{} down", self.interface));
    }

    pub fn plug_cable(&self) {
        self.router
            .ip(&format!("link set to-{} up", self.interface));
    }

    /// The router silently drops every IP packet. The carrier stays.
    pub fn black_hole(&self) {
        self.drop_packets("");
    }

    /// The router silently drops what an nftables expression matches, such as `udp dport 67`.
    pub fn drop_packets(&self, matching: &str) {
        let chain =
            format!("chain input {{ type filter hook input priority 0; {matching} drop; }}");
        self.router
            .sh(&format!("nft 'table inet faults {{ {chain}; }}'"));
    }

    /// Ends [`black_hole`](Self::black_hole) and [`drop_packets`](Self::drop_packets).
    pub fn heal(&self) {
        self.router.sh("nft flush ruleset");
    }

    /// Sends an ICMPv6 message from the router to all hosts, as an advertisement is sent.
    pub fn advertise(&self, message: &[u8]) {
        self.router.enter(|| {
            let socket = Socket::new(Domain::IPV6, Type::RAW, Some(Protocol::ICMPV6)).unwrap();
            socket.set_multicast_hops_v6(255).unwrap();
            let all_hosts = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
            let to = SocketAddrV6::new(all_hosts, 0, 0, if_nametoindex(BRIDGE).unwrap());
            socket.send_to(message, &to.into()).unwrap();
        });
    }

    /// Starts recording what the device sends on this uplink, dropped or not.
    pub fn capture(&self) -> Capture {
        Capture::start(&self.router, &format!("to-{}", self.interface))
    }

    /// Starts dnsmasq afresh with more arguments. One that starts with `--dhcp-range` replaces the
    /// usual range.
    ///
    /// [`Uplink::short_lease`] gives the arguments for a lease below dnsmasq's minimum of two
    /// minutes.
    pub fn restart_dnsmasq(&self, arguments: &[&str]) {
        self.start_dnsmasq(&[&["--no-ping"], arguments].concat());
    }

    /// As dnsmasq does by default, it then pings each address for 3 s before it offers it.
    pub fn restart_dnsmasq_with_address_check(&self) {
        self.start_dnsmasq(&[]);
    }

    fn start_dnsmasq(&self, arguments: &[&str]) {
        self.stop_dnsmasq();
        let mut command = self.router.command("dnsmasq");
        command
            .args([
                "--keep-in-foreground",
                "--conf-file=/dev/null",
                "--user=root",
                "--no-resolv",
                "--no-hosts",
            ])
            .args([
                "--dhcp-authoritative",
                "--leasefile-ro",
                "--log-queries",
                "--log-dhcp",
            ])
            .args(["--local=/lab/", "--domain=lab", "--pid-file"])
            .arg(format!(
                "--log-facility={}",
                self.files.path().join("log").display()
            ))
            .args(arguments);
        if !arguments
            .iter()
            .any(|argument| argument.starts_with("--dhcp-range"))
        {
            command.arg(format!("--dhcp-range={0},{0},1h", self.leased_address));
        }
        if self.layout.ipv6 {
            command.args([
                "--enable-ra",
                &format!("--dhcp-range={},ra-only", self.gateway6),
            ]);
            command.arg(format!("--host-record={SERVER_NAME},{SERVER},{SERVER6}"));
        } else {
            command.arg(format!("--host-record={SERVER_NAME},{SERVER}"));
        }
        let child = command.stdin(Stdio::null()).stderr(Stdio::piped()).spawn();
        let mut child = child.expect("the network lab needs dnsmasq (dnsmasq-base)");
        // dnsmasq closes its standard error once it listens.
        let mut complaint = String::new();
        child
            .stderr
            .take()
            .unwrap()
            .read_to_string(&mut complaint)
            .unwrap();
        *self.dnsmasq.lock().unwrap() = Some(child);
        assert!(complaint.is_empty(), "{complaint}");
    }

    /// dnsmasq arguments that override the lease time, and the times to renew and to rebind, in
    /// seconds. The last two count only from 3 up.
    pub fn short_lease(lease: u32, renew: u32, rebind: u32) -> [String; 3] {
        [(51, lease), (58, renew), (59, rebind)]
            .map(|(option, time)| format!("--dhcp-option-force={option},{time}i"))
    }

    pub fn stop_dnsmasq(&self) {
        if let Some(mut child) = self.dnsmasq.lock().unwrap().take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// Every DHCP message and DNS query that dnsmasq has handled, over all its restarts.
    pub fn dnsmasq_log(&self) -> String {
        fs::read_to_string(self.files.path().join("log")).unwrap_or_default()
    }
}

impl Drop for Uplink {
    fn drop(&mut self) {
        self.stop_dnsmasq();
    }
}
