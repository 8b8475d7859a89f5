//! Devices that vanish and come back.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;

use comms::Access::{Exclusive, Shared};
use comms::ErrorKind;
use comms_testkit::pty::Pty;
use comms_testkit::{NOBODY, Process, Service, as_user, error_kind, noise, take};

use super::*;

#[test]
fn pending_io_fails_and_the_same_handle_resumes_with_its_settings() {
    let service = Service::start();
    let link = service.dir().join("gps");
    let name = link.to_str().unwrap();
    let mut pty = Pty::at(&link);
    let port = open(&service.session(), name, Exclusive);
    configure(&port, |config| config.baud = 4800);
    for round in 1..=3 {
        let reading = port.submit_read_full(10, None);
        let gone = port.notify_presence(false);
        let writing = pending(&port, port.submit_send(noise(0, 200_000)[..].into(), None));
        pty.send(b"last");
        wait_until("the last bytes", || port.unread() == Ok(4));
        pty.unplug(&link);

        let (data, status) = outcome(reading).unwrap();
        assert_eq!(data.to_vec(), b"last".to_vec());
        assert_eq!(outcome(gone), Ok(()));
        let failures = [
            error_kind(status),
            error_kind(outcome(writing).unwrap().1),
            error_kind(port.send(b"x")),
            error_kind(port.read_some(&mut [0])),
        ];
        assert_eq!(failures, [ErrorKind::Disconnected; 4]);
        let info = listed(port.session(), name);
        assert!(!info.present);
        assert_eq!(info.counters.disconnects, round);
        assert_eq!(info.holders.len(), 1);

        let back = pending(&port, port.notify_presence(true));
        pty = Pty::at(&link);
        outcome(back).unwrap();
        port.send(b"hello").unwrap();
        assert_eq!(pty.receive(5), b"hello".to_vec());
        assert_eq!(baud_of(&pty), 4800);
    }
}

#[test]
fn a_holder_keeps_its_claim_through_an_unplug_and_hears_of_it_later() {
    let service = Service::start();
    let link = service.dir().join("gps");
    let session = service.session();
    let pty = Pty::at(&link);
    let port = open(&session, link.to_str().unwrap(), Exclusive);
    pty.unplug(&link);
    outcome(port.notify_presence(false)).unwrap();
    let pty = Pty::at(&link);
    assert_eq!(
        error_kind(Port::open(&session, &pty.path, Shared)),
        ErrorKind::Locked
    );

    wait_until("the port to reopen", || {
        port.debug_state().unwrap().port.present
    });
    pty.send(b"new");
    assert_eq!(
        error_kind(port.read_some(&mut [0])),
        ErrorKind::Disconnected
    );
    assert_eq!(read(&port, 3), b"new".to_vec());
}

#[test]
fn a_pseudo_terminal_opened_by_its_number_is_not_expected_back() {
    let service = Service::start();
    let pty = Pty::open();
    let port = open(&service.session(), &pty.path, Shared);
    drop(pty);
    assert_eq!(
        error_kind(port.read_some(&mut [0])),
        ErrorKind::Disconnected
    );
    assert_eq!(
        error_kind(outcome(port.notify_presence(true))),
        ErrorKind::NotFound
    );
}

#[test]
fn rights_are_checked_again_on_the_device_that_comes_back() {
    let service = Service::start();
    let link = service.dir().join("gps");
    let name = link.to_str().unwrap();
    let pty = Pty::at(&link);
    fs::set_permissions(&pty.path, Permissions::from_mode(0o666)).unwrap();
    let guest = as_user(NOBODY, &[], || open(&service.session(), name, Shared));
    let root = open(&service.session(), name, Shared);
    pty.unplug(&link);
    outcome(root.notify_presence(false)).unwrap();
    let _private = Pty::at(&link);
    outcome(root.notify_presence(true)).unwrap();
    assert_eq!(error_kind(guest.send(b"x")), ErrorKind::PermissionDenied);
}

#[test]
fn port_cat_waits_out_an_unplug_and_drops_its_input_meanwhile() {
    let service = Service::start();
    let link = service.dir().join("gps");
    let name = link.to_str().unwrap();
    let pty = Pty::at(&link);
    let mut cat = Process::piped(
        service
            .command(&["port", "cat", name])
            .stderr(std::process::Stdio::piped()),
    );
    pty.send(b"before");
    assert_eq!(take(cat.stdout.as_mut().unwrap(), 6), b"before");
    pty.unplug(&link);
    let report = format!("comms: {name} was disconnected; waiting for it\n");
    assert_eq!(
        take(cat.stderr.as_mut().unwrap(), report.len()),
        report.as_bytes()
    );
    cat.stdin.as_mut().unwrap().write_all(b"meanwhile").unwrap();

    let dropping = "comms: the port is away, so input is being dropped\n";
    assert_eq!(
        take(cat.stderr.as_mut().unwrap(), dropping.len()),
        dropping.as_bytes()
    );

    let pty = Pty::at(&link);
    let back = format!("comms: {name} is back\n");
    assert_eq!(
        take(cat.stderr.as_mut().unwrap(), back.len()),
        back.as_bytes()
    );
    cat.stdin.as_mut().unwrap().write_all(b"fresh").unwrap();
    assert_eq!(pty.receive(5), b"fresh");
    pty.send(b"after");
    assert_eq!(take(cat.stdout.as_mut().unwrap(), 5), b"after");
}
