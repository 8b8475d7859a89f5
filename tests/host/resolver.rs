//! What the resolvers know without asking a server.

use std::fs;
use std::net::IpAddr;

use comms::resolver::{NetDatabase, ServiceResolver};
use comms::{ErrorKind, HostResolver};
use comms_testkit::{NOBODY, Service, as_user, error_kind, run, succeed};
use nix::sys::signal::Signal;

/// A service with no network, so that a look-up which did go to a server would reach nothing.
fn offline() -> Service {
    Service::builder()
        .wrapper(["unshare", "--net", "--uts"])
        .start()
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

#[test]
fn addresses_and_localhost_need_no_connection() {
    let service = offline();
    let resolve = |args: &[&str]| succeed(service.command(&["resolve"]).args(args));
    assert_eq!(resolve(&["192.0.2.7"]), "192.0.2.7\n");
    assert_eq!(resolve(&["[2001:DB8::1]"]), "2001:db8::1\n");
    assert_eq!(resolve(&["App.Localhost."]), "127.0.0.1\n::1\n");
    assert_eq!(resolve(&["--reverse", "127.9.9.9"]), "localhost\n");

    let (code, _, stderr) = run(&mut service.command(&["resolve", "elsewhere.test"]));
    assert_eq!(code, 1, "{stderr}");
    assert!(
        stderr.contains("cannot look up elsewhere.test: "),
        "{stderr}"
    );
    let (code, _, stderr) = run(&mut service.command(&["resolve", "two words"]));
    assert_eq!(code, 1, "{stderr}");
    assert!(stderr.contains("is not a host name"), "{stderr}");
}

#[test]
fn the_net_database_is_consulted_and_outlasts_a_crash() {
    let mut service = offline();
    for address in ["192.0.2.7", "2001:db8::7"] {
        succeed(&mut service.command(&["hosts", "add", "PLC.site", address]));
    }
    service.stop(Signal::SIGKILL);
    service.restart();
    let session = service.session();
    let resolver = HostResolver::new(&session);
    let database = NetDatabase::new(&session);
    assert_eq!(
        resolver.by_name("plc.SITE").unwrap().addresses,
        [ip("192.0.2.7"), ip("2001:db8::7")]
    );
    assert_eq!(
        resolver.by_address(ip("2001:db8::7")).unwrap().name,
        "plc.site"
    );
    assert_eq!(
        error_kind(database.add("plc.site", ip("192.0.2.7"))),
        ErrorKind::AlreadyExists
    );
    assert_eq!(
        error_kind(database.add("a\n192.0.2.66 bank", ip("192.0.2.7"))),
        ErrorKind::BadName
    );

    database.remove("plc.site", Some(ip("192.0.2.7"))).unwrap();
    assert_eq!(
        service.json(&["hosts", "list"])[0]["addresses"][0],
        "2001:db8::7"
    );
    succeed(&mut service.command(&["hosts", "remove", "plc.site"]));
    assert_eq!(database.query(None), Ok(vec![]));
    assert_eq!(
        error_kind(database.remove("plc.site", None)),
        ErrorKind::NotFound
    );
}

#[test]
fn a_file_edited_by_hand_counts_at_once_for_a_burst_of_look_ups() {
    let service = offline();
    let session = service.session();
    let text: Vec<u8> = "\u{feff}192.0.2.8\tcamera cam\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    fs::write(service.dir().join("state/hosts"), text).unwrap();
    let burst: Vec<_> = (0..200)
        .map(|_| HostResolver::new(&session).submit_by_name("cam"))
        .collect();
    for lookup in burst {
        assert_eq!(lookup.wait().unwrap().name, "camera");
    }
}

#[test]
fn changes_need_privilege() {
    let service = offline();
    let root = service.session();
    let stranger = as_user(NOBODY, &[], || service.session());
    root.set_host_name("gateway-7").unwrap();
    assert_eq!(error_kind(root.set_host_name("a b")), ErrorKind::BadName);
    for refused in [
        stranger.set_host_name("mine"),
        NetDatabase::new(&stranger).add("bank.test", ip("192.0.2.66")),
        NetDatabase::new(&stranger).remove("bank.test", None),
        ServiceResolver::new(&stranger, "tcp").register("ssh", 2222),
        ServiceResolver::new(&stranger, "tcp").remove("ssh"),
    ] {
        assert_eq!(error_kind(refused), ErrorKind::PermissionDenied);
    }
    assert_eq!(stranger.host_name().unwrap(), "gateway-7");
}
