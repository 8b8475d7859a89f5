//! IPv6-only links that need DHCPv6, against dnsmasq and against Kea with radvd.

use std::fs;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use comms::connection::LinkState;
use comms::{Connection, HostResolver};
use comms_testkit::lab::rig::{Rig, greeting};
use comms_testkit::lab::{GREETING_PORT, Layout, SERVER_NAME, SERVER6, Uplink};
use comms_testkit::{Process, source_path, succeed, wait_until};
use nix::sys::signal::Signal;
use tempfile::TempDir;

/// The address that the DHCPv6 server of an uplink leases.
fn leased(uplink: &Uplink) -> Ipv6Addr {
    Ipv6Addr::from_bits(uplink.gateway6.to_bits() + 0xff)
}

/// Has dnsmasq serve IPv6 alone. `mode` is what follows the first address of its range.
fn serve_by_dnsmasq(uplink: &Uplink, mode: &str) {
    uplink.restart_dnsmasq(&[
        &format!("--dhcp-range={},{mode}", leased(uplink)),
        "--enable-ra",
        &format!("--host-record={SERVER_NAME},{SERVER6}"),
    ]);
}

fn serve_addresses(uplink: &Uplink) {
    serve_by_dnsmasq(uplink, &format!("{},64,1h", leased(uplink)));
}

fn add_ipv6_only(rig: &Rig, name: &str, flags: &str) {
    rig.comms(&format!("iap add {name} --dhcp {flags}"));
    rig.comms(&format!("db set LANService {name} IfNetworks=ip6"));
}

fn addresses(connection: &Connection) -> Vec<IpAddr> {
    let info = connection.info().unwrap();
    info.addresses.iter().map(|it| it.address).collect()
}

fn uplink_of(connection: &Connection) -> String {
    let host = HostResolver::on(connection).by_name(SERVER_NAME).unwrap();
    assert!(host.addresses.contains(&SERVER6.into()), "{host:?}");
    let greeter = SocketAddr::new(SERVER6.into(), GREETING_PORT);
    greeting(&connection.connect_tcp(greeter).unwrap())
}

#[test]
fn links_with_only_leased_addresses_carry_traffic_and_fail_over() {
    let rig = Rig::bare(Layout::default());
    for uplink in &rig.lab.uplinks {
        serve_addresses(uplink);
    }
    add_ipv6_only(&rig, "primary", "--device wan0 --rank 1");
    add_ipv6_only(&rig, "backup", "--device wan1 --rank 2");
    let connection = rig.connect(None);
    assert_eq!(addresses(&connection), [leased(rig.primary())]);
    assert_eq!(uplink_of(&connection), "uplink0");

    rig.primary().pull_cable();
    wait_until("the move", || {
        connection
            .info()
            .is_ok_and(|info| info.iap == "backup" && info.state == LinkState::Up)
    });
    assert_eq!(uplink_of(&connection), "uplink1");
    rig.finish();
}

#[test]
fn a_stateless_server_is_asked_only_for_settings() {
    let rig = Rig::bare(Layout::default());
    serve_by_dnsmasq(rig.primary(), "ra-stateless");
    add_ipv6_only(&rig, "primary", "--device wan0");
    let connection = rig.connect(None);
    assert_eq!(uplink_of(&connection), "uplink0");
    let log = || rig.primary().dnsmasq_log();
    wait_until("the request to be logged", || {
        log().contains("DHCPINFORMATION-REQUEST")
    });
    assert!(!log().contains("DHCPSOLICIT"));
}

#[test]
fn a_lease_is_kept_across_a_stop_and_released_when_its_link_is_let_go() {
    let mut rig = Rig::bare(Layout::default());
    serve_addresses(rig.primary());
    add_ipv6_only(&rig, "primary", "--device wan0 --linger 0");
    let _first = rig.connect(None);
    assert!(rig.service.stop(Signal::SIGTERM).success());
    rig.service.restart();
    rig.session = rig.service.session();

    let connection = rig.connect(None);
    assert_eq!(addresses(&connection), [leased(rig.primary())]);
    let log = || rig.primary().dnsmasq_log();
    wait_until("the renewal", || log().contains("DHCPRENEW"));
    assert!(log().contains("DHCPCONFIRM"));
    assert_eq!(log().matches("DHCPSOLICIT").count(), 1);

    // A lease is not released while an answer is awaited.
    wait_until("the renewal's answer", || {
        rig.comms("log recent").matches("an answer of").count() >= 2
    });
    drop(connection);
    wait_until("the release", || log().contains("DHCPRELEASE"));
}

/// Kea as the DHCPv6 server of an uplink, and radvd as its router.
struct Kea {
    server: Option<Process>,
    _router: Process,
    files: TempDir,
}

const KEA_CONFIG: &str = r#"{"Dhcp6": {
    "interfaces-config": {"interfaces": ["lan"]},
    "lease-database": {"type": "memfile", "persist": false},
    "server-id": {"type": "LL", "persist": false},
    "renew-timer": 2, "rebind-timer": 600, "preferred-lifetime": 900, "valid-lifetime": 1200,
    "subnet6": [{
        "id": 1, "subnet": "2001:db8::/64", "interface": "lan",
        "pools": [{"pool": "2001:db8::100-2001:db8::100"}],
        "option-data": [
            {"name": "dns-servers", "data": "2001:db8::1"},
            {"name": "domain-search", "data": "depot.lab, lab"}
        ]
    }]
}}"#;

/// Beside the default route, it advertises one to a network that is not there.
const RADVD_CONFIG: &str = "interface lan {
    AdvSendAdvert on; @FLAG@ on;
    prefix 2001:db8::/64 { AdvAutonomous @SLAAC@; };
    route 2001:db8:beef::/48 { AdvRoutePreference high; };
};
";

impl Kea {
    fn start(uplink: &Uplink, is_stateful: bool) -> Self {
        let prepare = source_path("tests/vm/guest/prepare");
        let root = PathBuf::from(succeed(Command::new(prepare).arg("kea")).trim_end());
        let files = TempDir::new().unwrap();
        let (flag, slaac) = if is_stateful {
            ("AdvManagedFlag", "off")
        } else {
            ("AdvOtherConfigFlag", "on")
        };
        let radvd_config = RADVD_CONFIG
            .replace("@FLAG@", flag)
            .replace("@SLAAC@", slaac);
        fs::write(files.path().join("radvd.conf"), radvd_config).unwrap();
        fs::write(files.path().join("kea.json"), KEA_CONFIG).unwrap();
        let command = |program: &str| {
            let mut command = uplink.router.command(root.join("usr/sbin").join(program));
            command
                .current_dir(files.path())
                .env("LD_LIBRARY_PATH", root.join("usr/lib/x86_64-linux-gnu"))
                .env("KEA_PIDFILE_DIR", files.path())
                .env("KEA_LOCKFILE_DIR", files.path())
                .stderr(fs::File::create(files.path().join(program)).unwrap())
                .stdout(Stdio::null());
            command
        };
        uplink.restart_dnsmasq(&[&format!("--host-record={SERVER_NAME},{SERVER6}")]);
        let server = Process::spawn(command("kea-dhcp6").args(["-c", "kea.json"]));
        wait_until("Kea", || log_of(files.path()).contains("DHCP6_STARTED"));
        let arguments = "--nodaemon --config radvd.conf --pidfile radvd.pid --logmethod stderr";
        let router = Process::spawn(command("radvd").args(arguments.split(' ')));
        Self {
            server: Some(server),
            _router: router,
            files,
        }
    }
}

fn log_of(folder: &Path) -> String {
    fs::read_to_string(folder.join("kea-dhcp6")).unwrap()
}

#[test]
fn kea_leases_an_address_that_is_renewed_and_outlasts_the_server() {
    let mut rig = Rig::bare(Layout::default());
    let mut kea = Kea::start(rig.primary(), true);
    add_ipv6_only(&rig, "primary", "--device wan0");
    let connection = rig.connect(None);
    assert_eq!(addresses(&connection), [leased(rig.primary())]);
    assert_eq!(
        connection.info().unwrap().search_domains,
        ["depot.lab", "lab"]
    );
    assert_eq!(uplink_of(&connection), "uplink0");
    let route = rig
        .lab
        .device
        .sh("ip -6 route show table all 2001:db8:beef::/48");
    assert!(route.contains("via fe80::"), "{route}");
    wait_until("a renewal", || {
        log_of(kea.files.path()).contains("DHCP6_LEASE_RENEW")
    });

    kea.server = None;
    assert!(rig.service.stop(Signal::SIGTERM).success());
    rig.service.restart();
    rig.session = rig.service.session();
    assert_eq!(uplink_of(&rig.connect(None)), "uplink0");
    rig.finish();
}

#[test]
fn kea_names_the_dns_servers_of_a_link_that_forms_its_own_address() {
    let rig = Rig::bare(Layout::default());
    let _kea = Kea::start(rig.primary(), false);
    add_ipv6_only(&rig, "primary", "--device wan0");
    let connection = rig.connect(None);
    wait_until("the settings", || {
        connection.info().unwrap().dns_servers == [rig.primary().gateway6]
    });
    assert!(!addresses(&connection).contains(&leased(rig.primary()).into()));
    assert_eq!(uplink_of(&connection), "uplink0");
}
