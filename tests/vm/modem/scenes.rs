//! Each scene adds its own access points, and leaves no link up.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{IpAddr, SocketAddr};

use comms::connection::{Direction, Preferences, Stage};
use comms::{Connection, ErrorKind, Result};
use comms_testkit::lab::{ECHO_PORT, GREETING_PORT, Lab, SERVER, SERVER_NAME, SERVER6};
use comms_testkit::modem::{
    Fields, Modem, TestModem, add_access_point, assert_stands_in_for_ethernet,
};
use comms_testkit::{Service, noise, succeed, wait_until};
use nix::sys::signal::Signal;

use super::provider::{
    DEVICE_ADDRESS, HostileConfig, PASSWORD, PROVIDER_ADDRESS, USER, peer, provider,
};
use crate::guest::sh;

pub const LOGIN: Fields = &[("IfAuthName", USER), ("IfAuthPass", PASSWORD)];

fn add(
    service: &Service,
    name: &str,
    modem: &TestModem,
    table: &str,
    fields: Fields,
    bearer: Fields,
) {
    add_access_point(
        &service.session(),
        name,
        &modem.port(),
        table,
        &[LOGIN, fields].concat(),
        bearer,
    );
}

fn start(service: &Service, name: &str) -> Result<Connection> {
    let connection = Connection::open(&service.session())?;
    connection
        .start_with(&Preferences::new().iap(name))
        .map(|()| connection)
}

pub fn uplink_at(connection: &Connection, server: impl Into<IpAddr>) -> String {
    let socket = connection
        .connect_tcp(SocketAddr::new(server.into(), GREETING_PORT))
        .unwrap();
    BufReader::new(socket).lines().next().unwrap().unwrap()
}

/// The command lines of the pppds that the service has started.
pub fn our_pppds() -> String {
    sh("ps -C pppd -o args= | grep /proc/self/fd || true")
}

fn wait_until_down(service: &Service, modem: &TestModem) {
    wait_until("the link to be down", || {
        service.session().connections().unwrap().is_empty()
    });
    assert!(!modem.state().in_call());
}

pub fn a_cellular_link_carries_tcp_and_dns_until_it_is_idle(lab: &Lab, service: &Service) {
    let uplink = &lab.uplinks[1];
    uplink.restart_dnsmasq(&["--enable-ra", "--dhcp-range=2001:db8:64::,ra-only"]);
    let modem = TestModem::with_far_end(Modem::cellular(), provider(uplink, "require-chap +ipv6"));
    let context = [
        ("APN", "internet"),
        ("PDPType", "IPV4V6"),
        ("DisablePlainTextAuth", "TRUE"),
    ];
    let bearer = [
        ("ControlChannelPortName", &*modem.control_port()),
        ("LastSocketActivityTimeout", "1"),
    ];
    add(service, "lte", &modem, "OutgoingGPRS", &context, &bearer);
    let system = "ip route show default; cat /etc/resolv.conf";
    let untouched = lab.device.sh(system);

    let on_the_device = |script: &str| lab.device.sh(script);
    let config = HostileConfig::install(&on_the_device);
    let connection = start(service, "lte").unwrap();
    config.assert_unused();
    connection.set_timers_disabled(true).unwrap();
    uplink
        .router
        .ip("address add 2001:db8:64::1/64 dev ppp0 nodad");
    wait_until("an address of each family", || {
        connection.info().unwrap().addresses.len() == 2
    });
    let info = connection.info().unwrap();
    assert_eq!(info.addresses[0].address.to_string(), DEVICE_ADDRESS);
    assert_eq!(info.dns_servers[0].to_string(), PROVIDER_ADDRESS);
    assert_eq!(lab.device.sh(system), untouched);
    assert!(!our_pppds().is_empty());
    assert!(!our_pppds().contains("s3cret"));
    assert!(!service.log().contains("s3cret"));
    assert_eq!(
        succeed(&mut service.command(&["resolve", SERVER_NAME, "--iap", "lte"])).trim(),
        SERVER.to_string()
    );
    modem.state().rssi = 10;
    modem.state().notify("+CEREG: 1");
    wait_until("the new signal level", || {
        connection
            .info()
            .unwrap()
            .details
            .iter()
            .any(|fact| fact.value == "-93 dBm")
    });

    assert_eq!(uplink_at(&connection, SERVER6), "uplink1");
    let mut socket = connection.connect_tcp((SERVER, ECHO_PORT).into()).unwrap();
    let sent = noise(1, 50_000);
    let mut back = vec![0; sent.len()];
    socket.write_all(&sent).unwrap();
    socket.read_exact(&mut back).unwrap();
    assert!(back == sent);

    let closed = connection.submit_wait_for_stage(Stage::LINK_LAYER_CLOSED);
    connection.set_timers_disabled(false).unwrap();
    let closed = closed.wait().unwrap();
    assert_eq!(
        closed.error.map(|error| error.kind()),
        Some(ErrorKind::TimedOut)
    );
    wait_until_down(service, &modem);
    assert_eq!(modem.state().calls, 1);
}

pub fn a_wrong_password_and_a_plain_text_provider_are_refused(lab: &Lab, service: &Service) {
    let cases: [(&str, Fields, _); 2] = [
        (
            "require-chap",
            &[("IfAuthName", USER), ("IfAuthPass", "wrong")],
            ErrorKind::IfAuthenticationFailure,
        ),
        (
            "require-pap",
            &[LOGIN[0], LOGIN[1], ("DisablePlainTextAuth", "TRUE")],
            ErrorKind::IfAuthNotSecure,
        ),
    ];
    for (demand, fields, expected) in cases {
        let modem = TestModem::with_far_end(Modem::cellular(), provider(&lab.uplinks[1], demand));
        add_access_point(
            &service.session(),
            demand,
            &modem.port(),
            "OutgoingGPRS",
            fields,
            &[],
        );
        assert_eq!(
            start(service, demand).err().map(|error| error.kind()),
            Some(expected)
        );
        wait_until_down(service, &modem);
    }

    let modem = TestModem::start(Modem::cellular());
    add(service, "no driver", &modem, "OutgoingGPRS", &[], &[]);
    sh("mv /dev/ppp /dev/ppp.hidden");
    let outcome = start(service, "no driver").err();
    sh("mv /dev/ppp.hidden /dev/ppp");
    assert!(
        outcome
            .as_ref()
            .is_some_and(|error| error.message().contains("/dev/ppp is missing")),
        "{outcome:?}"
    );
    wait_until_down(service, &modem);
}

pub fn a_dial_up_link_that_fades_is_dialled_again(lab: &Lab, service: &Service) {
    let provider = provider(&lab.uplinks[1], "require-pap");
    let modem = TestModem::with_far_end(Modem::analogue(), move |mut line| {
        line.write_all(b"login:").unwrap();
        let mut name = [0; USER.len() + 1];
        line.read_exact(&mut name).unwrap();
        assert!(name.starts_with(USER.as_bytes()));
        provider(line);
    });
    let fields = [
        ("DefaultTelNum", "5550100"),
        (
            "LoginScript",
            "WAIT 30 { \"ogin:\" in }\nEXIT KErrTimeOut$\nin: SEND login_name$+<13>",
        ),
        ("LoginName", USER),
        ("EnableIPHeaderComp", "TRUE"),
        ("EnableSWComp", "TRUE"),
    ];
    add(
        service,
        "office",
        &modem,
        "DialOutISP",
        &fields,
        &[("EchoInterval", "2")],
    );
    let connection = start(service, "office").unwrap();
    assert_eq!(uplink_at(&connection, SERVER), "uplink1");
    service.await_log("compression enabled");

    let lost = connection.submit_wait_for_stage(Stage::LINK_LAYER_CLOSED);
    modem.state().fades = true;
    let cause = lost.wait().unwrap().error.unwrap();
    assert!(cause.message().contains("echo requests"), "{cause}");
    while connection.next_progress().unwrap().stage != Stage::LINK_LAYER_OPEN {}
    assert_eq!(uplink_at(&connection, SERVER), "uplink1");
    assert_eq!(modem.state().calls, 2);
    drop(connection);
    wait_until_down(service, &modem);
}

pub fn a_call_is_answered_and_the_caller_served(lab: &Lab, service: &Service) {
    let uplink = &lab.uplinks[1];
    let modem = TestModem::with_far_end(
        Modem::analogue(),
        peer(uplink, &format!("noauth noipdefault user {USER}")),
    );
    let fields = [
        ("IpAddrFromServer", "FALSE"),
        ("IpAddr", "10.65.0.1"),
        ("IpGateway", "10.65.0.2"),
        ("RequirePeerAuth", "TRUE"),
    ];
    add_access_point(
        &service.session(),
        "console",
        &modem.port(),
        "DialInISP",
        &fields,
        &[],
    );
    let connection = Connection::open(&service.session()).unwrap();
    let started = connection.submit_start(
        &Preferences::new()
            .iap("console")
            .direction(Direction::Incoming),
    );
    wait_until("the modem to be ready", || modem.state().count("+CRC") == 1);
    modem.state().ring("RING");
    started.wait().unwrap();
    wait_until("the caller's address", || {
        uplink.router.ip("address").contains("10.65.0.2")
    });
    assert_eq!(uplink_at(&connection, [10, 65, 0, 2]), "uplink1");
    drop(connection);
    wait_until_down(service, &modem);
}

pub fn the_modem_stands_in_while_ethernet_is_out(lab: &Lab, service: &Service) {
    let modem = TestModem::with_far_end(Modem::cellular(), provider(&lab.uplinks[1], "noauth"));
    assert_stands_in_for_ethernet(lab, service, &modem, "", Modem::in_call);
    assert_eq!(modem.state().calls, 1);
}

pub fn a_direct_link_ends_with_a_killed_service(lab: &Lab, service: &mut Service) {
    let cable = TestModem::with_far_end(
        Modem::analogue().with(Modem::go_online),
        provider(&lab.uplinks[1], "noauth"),
    );
    let fields = [
        ("IpAddrFromServer", "FALSE"),
        ("IpAddr", DEVICE_ADDRESS),
        ("IpDNSAddrFromServer", "FALSE"),
        ("IpNameServer1", "10.64.0.53"),
    ];
    add(service, "cable", &cable, "DialOutISP", &fields, &[]);
    let connection = start(service, "cable").unwrap();
    assert_eq!(uplink_at(&connection, SERVER), "uplink1");
    assert_eq!(
        connection.info().unwrap().dns_servers,
        [IpAddr::from([10, 64, 0, 53])]
    );
    service.stop(Signal::SIGKILL);
    wait_until("pppd to end", || our_pppds().is_empty());
    assert_eq!(cable.state().commands.len(), 0);
}
