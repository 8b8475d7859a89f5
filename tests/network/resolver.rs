//! The host resolver, against each uplink's dnsmasq.

use std::net::IpAddr;
use std::time::Duration;

use comms::connection::{Preferences, StopType};
use comms::resolver::{NetDatabase, RecordType, ServiceResolver};
use comms::{Connection, ErrorKind, HostResolver};
use comms_testkit::c::Program;
use comms_testkit::lab::{GREETING_PORT, Lab, Layout, SERVER, SERVER_NAME, SERVER6, Uplink};
use comms_testkit::{Service, built_path, error_kind, run, succeed, wait_until};

use crate::setup::two_access_points;

pub fn connect(service: &Service, iap: &str) -> Connection {
    let connection = Connection::open(&service.session()).unwrap();
    connection.start_with(&Preferences::new().iap(iap)).unwrap();
    connection
}

fn resolve(service: &Service, args: &[&str]) -> String {
    succeed(service.command(&["resolve"]).args(args))
}

/// How often the uplink's server has been asked for the IPv4 address of a name.
fn times_asked(uplink: &Uplink, name: &str) -> usize {
    uplink
        .dnsmasq_log()
        .matches(&format!("query[A] {name} "))
        .count()
}

/// Makes `site.lab` an address that tells the uplinks' servers apart.
fn give_each_its_own_answer(lab: &Lab) {
    for (uplink, address) in lab.uplinks.iter().zip(["192.0.2.10", "192.0.2.11"]) {
        uplink.restart_dnsmasq(&[&format!("--host-record=site.lab,{address},300")]);
    }
}

#[test]
fn each_connection_asks_its_own_server_through_its_own_link_and_keeps_its_own_cache() {
    // Both servers have the same address, so only the link can tell them apart.
    let lab = Lab::with(Layout {
        same_subnet: true,
        ..Layout::default()
    });
    give_each_its_own_answer(&lab);
    let service = two_access_points(&lab, Service::builder());
    let _held = [connect(&service, "wired"), connect(&service, "backup")];

    let mut on_first = lab.uplinks[0].capture();
    assert_eq!(
        resolve(&service, &["site.lab", "--iap", "backup"]),
        "192.0.2.11\n"
    );
    assert_eq!(on_first.traffic(), []);
    let mut on_second = lab.uplinks[1].capture();
    assert_eq!(
        resolve(&service, &["site.lab", "--iap", "wired"]),
        "192.0.2.10\n"
    );
    assert_eq!(on_second.traffic(), []);

    assert_eq!(
        resolve(&service, &["SITE.lab.", "--iap", "backup"]),
        "192.0.2.11\n"
    );
    assert_eq!(times_asked(&lab.uplinks[1], "site.lab"), 1);
}

#[test]
fn addresses_aliases_reverse_names_and_other_records() {
    let lab = Lab::with(Layout {
        ipv6: true,
        ..Layout::default()
    });
    lab.uplinks[0].restart_dnsmasq(&[
        "--cname=www.lab,cdn.lab,server.lab",
        "--cname=70.113.0.203.in-addr.arpa,70.64/26.113.0.203.in-addr.arpa",
        "--ptr-record=70.64/26.113.0.203.in-addr.arpa,meter.lab",
        "--srv-host=_mqtt._tcp.lab,server.lab,1883,10,5",
        "--mx-host=mail.lab,server.lab,20",
        "--txt-record=note.lab,one,\x1b[2Jtwo",
        "--naptr-record=sip.lab,10,20,s,SIP+D2U,,_sip._udp.lab",
    ]);
    let service = two_access_points(&lab, Service::builder());
    let session = service.session();
    let resolver = HostResolver::new(&session);

    let host = resolver.by_name("www.lab").unwrap();
    assert_eq!(host.name.as_str(), SERVER_NAME);
    assert_eq!(host.addresses, vec![IpAddr::from(SERVER), SERVER6.into()]);
    assert_eq!(host.aliases[0], "www.lab");
    assert_eq!(
        resolver.by_name("server").unwrap().name,
        SERVER_NAME,
        "the lease's domain is searched"
    );
    assert_eq!(
        resolver.by_address(SERVER6.into()).unwrap().name,
        SERVER_NAME
    );
    assert_eq!(
        resolve(&service, &["-x", &SERVER.to_string()]),
        "server.lab\n"
    );
    assert_eq!(resolve(&service, &["-x", "203.0.113.70"]), "meter.lab\n");
    assert_eq!(
        resolve(&service, &["--type", "srv", "_mqtt._tcp.lab"]),
        "10 5 1883 server.lab\n"
    );
    assert_eq!(
        resolve(&service, &["--type", "MX", "mail.lab"]),
        "20 server.lab\n"
    );
    assert_eq!(
        resolve(&service, &["--type", "txt", "note.lab"]),
        "one\\u{1b}[2Jtwo\n"
    );
    assert_eq!(
        resolve(&service, &["--type", "naptr", "sip.lab"]),
        "10 20 \"s\" \"SIP+D2U\" \"\" _sip._udp.lab\n"
    );

    assert_eq!(
        resolver.by_name("nothing.lab").unwrap_err().message(),
        "nothing.lab does not exist"
    );
    assert_eq!(
        resolver
            .query(SERVER_NAME, RecordType::Mx)
            .unwrap_err()
            .message(),
        "server.lab has no MX record"
    );
    let (code, _, stderr) = run(&mut service.command(&["resolve", "outside.test"]));
    assert_eq!(code, 1, "{stderr}");
    assert!(stderr.contains("10.10.0.1: refused the query"), "{stderr}");
}

#[test]
fn a_truncated_answer_is_fetched_over_tcp_on_the_same_link() {
    let lab = Lab::new();
    let records: Vec<String> = (1..=100)
        .map(|n| format!("--host-record=many.lab,192.0.2.{n}"))
        .collect();
    lab.uplinks[1].restart_dnsmasq(&records.iter().map(String::as_str).collect::<Vec<_>>());
    let service = two_access_points(&lab, Service::builder());
    let mut capture = lab.uplinks[1].capture();
    assert_eq!(
        resolve(&service, &["many.lab", "--iap", "backup"])
            .lines()
            .count(),
        100
    );
    assert!(
        capture.traffic().iter().any(
            |packet| i32::from(packet.protocol) == libc::IPPROTO_TCP && packet.port == Some(53)
        )
    );
}

#[test]
fn the_second_server_stands_in_for_a_silent_first_and_is_then_preferred() {
    let lab = Lab::new();
    let uplink = &lab.uplinks[0];
    uplink.restart_dnsmasq(&[&format!("--dhcp-option=6,{SERVER},{}", uplink.gateway)]);
    uplink.drop_packets(&format!("ip daddr {SERVER} udp dport 53"));
    let service = two_access_points(&lab, Service::builder());
    let connection = connect(&service, "wired");
    let mut capture = uplink.capture();
    let mut asked_of_first = || {
        capture
            .traffic()
            .iter()
            .filter(|packet| packet.destination == SERVER)
            .count()
    };

    assert_eq!(
        HostResolver::on(&connection)
            .by_name(SERVER_NAME)
            .unwrap()
            .addresses,
        [SERVER]
    );
    let before = asked_of_first();
    assert!(before > 0);
    HostResolver::on(&connection).by_name(SERVER_NAME).unwrap();
    assert_eq!(asked_of_first(), before);
    assert!(times_asked(uplink, SERVER_NAME) >= 2);
}

#[test]
fn an_answer_is_kept_until_its_ttl_ends() {
    let lab = Lab::new();
    let uplink = &lab.uplinks[0];
    uplink.restart_dnsmasq(&[
        "--host-record=brief.lab,192.0.2.1,2",
        "--host-record=long.lab,192.0.2.1,300",
    ]);
    let service = two_access_points(&lab, Service::builder());
    let connection = connect(&service, "wired");
    let address = |name| {
        HostResolver::on(&connection)
            .by_name(name)
            .unwrap()
            .addresses[0]
            .to_string()
    };
    assert_eq!(
        [address("brief.lab"), address("long.lab")],
        ["192.0.2.1"; 2]
    );
    uplink.restart_dnsmasq(&[
        "--host-record=brief.lab,192.0.2.2,2",
        "--host-record=long.lab,192.0.2.2,300",
    ]);
    wait_until("the brief answer to expire", || {
        address("brief.lab") == "192.0.2.2"
    });
    assert_eq!(address("long.lab"), "192.0.2.1");
}

#[test]
fn a_failover_drops_the_cache_and_takes_a_waiting_look_up_along() {
    let lab = Lab::new();
    give_each_its_own_answer(&lab);
    let service = two_access_points(&lab, Service::builder());
    let connection = Connection::open(&service.session()).unwrap();
    connection.start().unwrap();
    let address = || {
        HostResolver::on(&connection)
            .by_name("site.lab")
            .unwrap()
            .addresses[0]
            .to_string()
    };
    assert_eq!(address(), "192.0.2.10");
    lab.uplinks[0].drop_packets("udp dport 53");
    let mut capture = lab.uplinks[0].capture();
    let waiting = HostResolver::on(&connection).submit_by_name(SERVER_NAME);
    wait_until("the query", || !capture.traffic().is_empty());
    lab.uplinks[0].pull_cable();
    assert_eq!(waiting.wait().unwrap().addresses, [SERVER]);
    assert_eq!(address(), "192.0.2.11");
}

#[test]
fn a_look_up_ends_on_cancel_time_out_or_stop_and_leaves_nothing() {
    let lab = Lab::new();
    lab.uplinks[0].drop_packets("udp dport 53");
    let service = two_access_points(&lab, Service::builder());
    let connection = connect(&service, "wired");
    let resolver = HostResolver::on(&connection);
    wait_until("the address check", || !lab.device.is_checking_an_address());
    let descriptors = service.settled_descriptors();

    let lookup = resolver.submit_by_name(SERVER_NAME);
    wait_until("the query's sockets", || {
        service.descriptors() > descriptors
    });
    lookup.cancel();
    assert_eq!(error_kind(lookup.wait()), ErrorKind::Cancel);
    assert_eq!(
        error_kind(
            resolver
                .submit_by_name(SERVER_NAME)
                .wait_timeout(Duration::from_millis(20))
        ),
        ErrorKind::TimedOut
    );
    wait_until("the sockets to close", || {
        service.descriptors() <= descriptors
    });

    let lookups: Vec<_> = (0..128)
        .map(|_| resolver.submit_by_name(SERVER_NAME))
        .collect();
    assert_eq!(
        error_kind(resolver.by_name(SERVER_NAME)),
        ErrorKind::ServerBusy
    );
    connection.stop(StopType::Authoritative).unwrap();
    for lookup in lookups {
        assert_eq!(error_kind(lookup.wait()), ErrorKind::ConnectionTerminated);
    }
}

#[test]
fn a_dead_server_and_a_missing_one_are_named_as_the_cause() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let connection = connect(&service, "wired");
    lab.uplinks[0].stop_dnsmasq();
    let error = HostResolver::on(&connection)
        .by_name(SERVER_NAME)
        .unwrap_err();
    assert!(
        error.message().contains("10.10.0.1: connection refused"),
        "{error}"
    );

    lab.uplinks[1].restart_dnsmasq(&["--dhcp-option=6"]);
    assert_eq!(
        error_kind(HostResolver::on(&connect(&service, "backup")).by_name(SERVER_NAME)),
        ErrorKind::IfDnsNotFound
    );
}

#[test]
fn a_link_that_names_no_server_has_the_hosts_own_asked_through_it() {
    let lab = Lab::new();
    lab.uplinks[1].restart_dnsmasq(&["--dhcp-option=6"]);
    lab.device
        .sh(&format!("echo nameserver {SERVER} >/etc/resolv.conf"));
    let service = two_access_points(&lab, Service::builder());
    assert_eq!(
        resolve(&service, &[SERVER_NAME, "--iap", "backup"]),
        format!("{SERVER}\n")
    );
    assert_eq!(times_asked(&lab.uplinks[0], SERVER_NAME), 0);
}

#[test]
fn the_hosts_file_starts_no_link_and_cat_resolves_on_the_link_it_uses() {
    let lab = Lab::new();
    lab.device
        .sh("rm -f /etc/hosts; echo '192.0.2.5 plc' >/etc/hosts");
    let service = two_access_points(&lab, Service::builder());
    assert_eq!(
        resolve(&service, &["plc", "--iap", "backup"]),
        "192.0.2.5\n"
    );
    assert_eq!(service.session().connections(), Ok(vec![]));

    let url = format!("tcp://{SERVER_NAME}:{GREETING_PORT}");
    assert_eq!(
        succeed(&mut service.command(&["cat", &url, "--iap", "backup"])),
        "uplink1\n"
    );
    assert_eq!(times_asked(&lab.uplinks[0], SERVER_NAME), 0);
    assert_eq!(succeed(&mut service.command(&["cat", &url])), "uplink0\n");
}

#[test]
fn cat_takes_a_service_name_and_tries_each_address_of_the_host() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let session = service.session();
    // The router does not greet.
    for address in [lab.uplinks[0].gateway, SERVER] {
        NetDatabase::new(&session)
            .add("either.lab", address.into())
            .unwrap();
    }
    let gateway = lab.uplinks[0].gateway;
    lab.uplinks[0].router.sh(&format!(
        "nft 'table ip t {{ chain c {{ type filter hook input priority 0
             ip daddr {gateway} tcp dport {GREETING_PORT} reject; }}; }}'"
    ));
    let services = ServiceResolver::new(&session, "tcp");
    services.register("greeting", GREETING_PORT).unwrap();
    assert_eq!(
        succeed(&mut service.command(&["cat", "tcp://either.lab:greeting"])),
        "uplink0\n"
    );
    services.remove("greeting").unwrap();
    let (code, _, stderr) = run(&mut service.command(&["cat", "tcp://either.lab:greeting"]));
    assert_eq!(code, 1, "{stderr}");
    assert!(
        stderr.contains("no tcp service is named greeting"),
        "{stderr}"
    );
}

#[test]
fn c_callers_and_the_examples_resolve() {
    let lab = Lab::new();
    lab.uplinks[1].restart_dnsmasq(&[
        "--cname=www.lab,server.lab",
        "--srv-host=_mqtt._tcp.lab,server.lab,1883,10,5",
    ]);
    let service = two_access_points(&lab, Service::builder());
    succeed(&mut Program::compile("tests/host/c/resolver.c").under_valgrind(&service));
    let expected = format!("{SERVER_NAME} {SERVER}\n");
    assert_eq!(
        succeed(
            Program::compile("libcomms/examples/resolve.c")
                .command(&service)
                .arg("server")
        ),
        expected
    );
    assert_eq!(
        succeed(
            service
                .client(built_path("examples/resolve"))
                .args(["www.lab", "backup"])
        ),
        expected
    );
}
