//! Modules in MBIM and QMI mode, behind the real drivers and under the shipped unit.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::path::Path;
use std::time::Instant;

use comms::connection::{Preferences, Stage};
use comms::{Connection, Session};
use comms_testkit::lab::{ECHO_PORT, Lab, SERVER, SERVER_NAME, SERVER6, Uplink};
use comms_testkit::modem::{Family, Grant, Mbim, Modem, Qmi, TestModem, Vendor, cause};
use comms_testkit::{PATIENCE, wait_until};
use socket2::{Domain, Socket, Type};

use super::scenes::uplink_at;
use super::usb::{UsbModule, packet_network_behind};
use crate::guest::sh;
use crate::installed::Unit;

/// A module, and the network that it leads to.
struct Module<'a> {
    modem: TestModem,
    uplink: &'a Uplink,
    network: File,
}

impl<'a> Module<'a> {
    fn new(state: Modem, uplink: &'a Uplink) -> Self {
        let modem = TestModem::start(state);
        Self {
            network: packet_network_behind(uplink, &modem),
            modem,
            uplink,
        }
    }

    fn plug(&self, socket: u32) -> UsbModule {
        self.modem.state().reboot();
        UsbModule::plug(socket, &self.modem, &self.network)
    }

    fn grant(&self, family: Family) -> Grant {
        let state = self.modem.state();
        state.data.bearer(family).grant.clone().unwrap()
    }

    #[track_caller]
    fn assert_carries(&self, connection: &Connection) {
        assert_eq!(uplink_at(connection, SERVER), self.uplink.name);
        assert_eq!(uplink_at(connection, SERVER6), self.uplink.name);
    }
}

/// The service must have no access point yet.
pub fn the_service_uses_both_protocols(lab: &Lab, unit: &Unit) {
    let module = || Modem::module(Vendor::QuectelEc25);
    let mbim = Module::new(module().speaking(Mbim::default()), &lab.uplinks[1]);
    let qmi = module().speaking(Qmi::default()).with(use_other_numbers);
    let qmi = Module::new(qmi, &lab.uplinks[0]);
    lab.device.ip("link set wan0 netns 1");
    sh("comms iap add wired --device wan0 --dhcp --failback-delay 0
        comms iap add lte --modem auto --apn internet");

    let plugged = use_alone(lab, &mbim, "cdc_mbim");
    drop(plugged);
    wait_until("the port to go", || !Path::new("/dev/cdc-wdm0").exists());
    let _first = use_alone(lab, &qmi, "qmi_wwan");
    let _second = mbim.plug(1);
    both_work_at_once_and_outlast_a_restart(unit, [&qmi, &mbim]);
    sh("ip link delete wan0");
}

fn use_other_numbers(modem: &mut Modem) {
    modem.imei = "001010000000024".into();
    for (family, address, gateway) in [
        (Family::V4, "10.65.0.2", "10.65.0.1"),
        (Family::V6, "2001:db8:65::2", "2001:db8:65::1"),
    ] {
        let grant = modem.data.bearer_mut(family).grant.as_mut().unwrap();
        grant.address = address.parse().unwrap();
        grant.gateway = gateway.parse().ok();
        grant.dns_servers = vec![gateway.parse().unwrap()];
    }
}

fn connect(iap: &str) -> Connection {
    let connection = Connection::open(&Session::connect().unwrap()).unwrap();
    let preferences = Preferences::new().iap(iap);
    wait_until("the link", || connection.start_with(&preferences).is_ok());
    connection
}

fn use_alone(lab: &Lab, module: &Module, driver: &str) -> UsbModule {
    let start = Instant::now();
    let plugged = module.plug(0);
    wait_until("the port", || Path::new("/dev/cdc-wdm0").exists());
    let connection = connect("lte");
    module.assert_carries(&connection);
    println!(
        "{driver} carried TCP {:.1?} after the plug",
        start.elapsed()
    );
    assert_eq!(module.modem.state().calls, 0, "it ran PPP");
    let interface = connection.info().unwrap().interface;
    let folder = Path::new("/sys/class/net").join(&interface);
    assert!(
        folder
            .join("device/driver")
            .read_link()
            .unwrap()
            .ends_with(driver)
    );
    assert_eq!(fs::read_to_string(folder.join("mtu")).unwrap(), "1430\n");

    names_are_looked_up_over_each_version(module, &connection);
    let shown = sh("comms modem show lte; comms modem at lte AT+CSQ");
    for fact in ["EC25", "/dev/cdc-wdm0", "Test Net", "+CSQ: 20,99"] {
        assert!(shown.contains(fact), "no {fact} in {shown}");
    }
    it_stands_in_for_ethernet(lab, &interface);
    module.assert_carries(&connection);
    plugged
}

/// The second look-up follows a change of the servers, which the modem announces.
fn names_are_looked_up_over_each_version(module: &Module, connection: &Connection) {
    let addresses = sh(&format!("comms resolve --iap lte {SERVER_NAME}"));
    assert!(addresses.contains(&SERVER.to_string()), "{addresses}");
    assert!(addresses.contains(&SERVER6.to_string()), "{addresses}");
    let was_asked_from = |family| {
        let query = format!("{SERVER_NAME} from {}", module.grant(family).address);
        module.uplink.dnsmasq_log().contains(&query)
    };
    wait_until("a query over IPv4", || was_asked_from(Family::V4));

    let before = module.grant(Family::V4);
    module.modem.state().data.ipv4.grant = Some(Grant {
        dns_servers: Vec::new(),
        mtu: Some(1400),
        ..before.clone()
    });
    let servers = module.grant(Family::V6).dns_servers;
    wait_until("the new servers", || {
        connection.info().unwrap().dns_servers == servers
    });
    assert_eq!(
        sh(&format!("comms resolve --iap lte {SERVER_NAME}")),
        addresses
    );
    wait_until("a query over IPv6", || was_asked_from(Family::V6));
    module.modem.state().data.ipv4.grant = Some(before);
}

fn it_stands_in_for_ethernet(lab: &Lab, modems_interface: &str) {
    let connection = Connection::open(&Session::connect().unwrap()).unwrap();
    connection.start().unwrap();
    let moves_to = |interface: &str| {
        wait_until(&format!("the move to {interface}"), || {
            connection.info().is_ok_and(|it| it.interface == interface)
        });
        assert!(uplink_at(&connection, SERVER).starts_with("uplink"));
    };
    moves_to("wan0");
    lab.uplinks[0].pull_cable();
    moves_to(modems_interface);
    lab.uplinks[0].plug_cable();
    moves_to("wan0");
}

fn both_work_at_once_and_outlast_a_restart(unit: &Unit, modules: [&Module; 2]) {
    wait_until("the port", || Path::new("/dev/cdc-wdm1").exists());
    sh("comms iap add second --modem /dev/cdc-wdm1 --apn internet");
    let connections = ["lte", "second"].map(connect);
    let mut streams = Vec::new();
    for (module, connection) in modules.iter().zip(&connections) {
        module.assert_carries(connection);
        streams.push(stream_from(module.grant(Family::V4).address));
    }
    let calls = || modules.map(|it| it.modem.state().data.connected);
    let calls_before = calls();

    sh("systemctl restart comms.service");
    unit.wait_until_active();
    let connections = ["lte", "second"].map(connect);
    for (module, connection) in modules.iter().zip(&connections) {
        module.assert_carries(connection);
    }
    assert_eq!(calls(), calls_before, "a call was made again");
    for mut stream in streams {
        stream.write_all(b"?").unwrap();
        stream.read_exact(&mut [0]).unwrap();
    }

    let lost = connections[0].submit_wait_for_stage(Stage::LINK_LAYER_CLOSED);
    modules[0]
        .modem
        .state()
        .data
        .end_all(cause::NETWORK_FAILURE);
    let error = lost.wait_timeout(PATIENCE).unwrap().error.unwrap();
    assert!(error.message().contains("network failure"), "{error}");
    modules[0].assert_carries(&connect("lte"));
}

/// An ordinary program's connection to the echo server.
fn stream_from(address: IpAddr) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::new(address, 0).into()).unwrap();
    let server = SocketAddr::from((SERVER, ECHO_PORT));
    socket.connect_timeout(&server.into(), PATIENCE).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.into()
}
