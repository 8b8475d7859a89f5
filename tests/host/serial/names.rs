//! Names, and the right to what they name.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown, symlink};

use comms::Access::{Exclusive, Shared};
use comms::{ErrorKind, Port};
use comms_testkit::pty::Pty;
use comms_testkit::{NOBODY, Service, as_user, error_kind};

use super::*;

#[test]
fn wrong_names_get_their_specified_errors() {
    let service = Service::with_config("[COMM::900]\nDevice=/nonexistent/tty\n");
    let session = service.session();
    let file = service.dir().join("file");
    let pipe = service.dir().join("pipe");
    fs::write(&file, "private").unwrap();
    nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU).unwrap();
    for (name, kind) in [
        ("", ErrorKind::NotFound),
        ("COMM0", ErrorKind::NotFound),
        ("/nonexistent/tty", ErrorKind::NotFound),
        ("COMM::900", ErrorKind::NotFound),
        ("IRCOMM::0", ErrorKind::PermissionDenied),
        ("COMM::x", ErrorKind::PermissionDenied),
        ("COMM::901", ErrorKind::NotSupported),
        ("LOOPBACK::256", ErrorKind::NotSupported),
        ("/dev/null", ErrorKind::NotSupported),
        ("/dev/ptmx", ErrorKind::NotSupported),
        (file.to_str().unwrap(), ErrorKind::NotSupported),
        (pipe.to_str().unwrap(), ErrorKind::NotSupported),
        (&"/x".repeat(5000), ErrorKind::Overflow),
    ] {
        assert_eq!(
            error_kind(Port::open(&session, name, Shared)),
            kind,
            "{name}"
        );
    }
    assert!(!listed(&session, "COMM::900").present);
    assert_eq!(
        open(&session, "Loopback::3", Shared).name().unwrap(),
        "LOOPBACK::3"
    );
}

#[test]
fn all_names_of_a_device_are_one_port() {
    let pty = Pty::open();
    let service = Service::with_config(format!("[COMM::900]\nDevice={}\n", pty.path));
    let session = service.session();
    let link = service.dir().join("by-id");
    symlink(&pty.path, &link).unwrap();
    let ports =
        [link.to_str().unwrap(), "COMM::900", &pty.path].map(|name| open(&session, name, Shared));
    assert_eq!(
        error_kind(Port::open(&session, &pty.path, Exclusive)),
        ErrorKind::Locked
    );
    pty.send(b"all");
    for port in &ports {
        assert_eq!(port.name().unwrap().as_str(), "COMM::900");
        assert_eq!(read(port, 3), b"all".to_vec());
    }
    let listing = session
        .ports()
        .unwrap()
        .into_iter()
        .filter(|port| port.device == pty.path);
    assert_eq!(
        listing.map(|port| port.holders.len()).collect::<Vec<_>>(),
        [3]
    );
}

#[test]
fn the_kernels_console_is_not_listed() {
    let service = Service::start();
    let consoles = fs::read_to_string("/sys/class/tty/console/active").unwrap_or_default();
    let ports = service.session().ports().unwrap();
    assert!(ports.iter().all(|port| {
        consoles
            .split_whitespace()
            .all(|console| port.device != format!("/dev/{console}"))
    }));
    assert!(
        ports
            .iter()
            .any(|port| port.name == "LOOPBACK::1" && port.config.is_none())
    );
}

#[test]
fn a_port_needs_the_callers_own_right_or_a_grant() {
    const DIALOUT: u32 = 4020;
    let own = Pty::open();
    let granted = Pty::open();
    let service = Service::with_config(format!(
        "[COMM::900]\nDevice={}\nUsers=4001\nGroups=4002\n",
        granted.path
    ));
    chown(&own.path, None, Some(DIALOUT)).unwrap();
    fs::set_permissions(&own.path, Permissions::from_mode(0o660)).unwrap();
    let attempt = |uid, groups: &[u32], name: &str| {
        as_user(uid, groups, || {
            Port::open(&service.session(), name, Shared)
                .map(drop)
                .map_err(|error| error.kind())
        })
    };
    let denied = Err(ErrorKind::PermissionDenied);
    assert_eq!(
        [
            attempt(NOBODY, &[], &own.path),
            attempt(NOBODY, &[DIALOUT], &own.path)
        ],
        [denied, Ok(())]
    );
    assert_eq!(
        [
            attempt(NOBODY, &[DIALOUT], "COMM::900"),
            attempt(4001, &[], &own.path)
        ],
        [denied; 2]
    );
    assert_eq!(
        [
            attempt(4001, &[], "COMM::900"),
            attempt(NOBODY, &[4002], &granted.path)
        ],
        [Ok(()); 2]
    );
    assert_eq!(attempt(NOBODY, &[], "LOOPBACK::0"), Ok(()));

    let _holder = open(&service.session(), &own.path, Shared);
    assert_eq!(
        attempt(NOBODY, &[], &own.path),
        denied,
        "an open port is no easier to get"
    );
    fs::write(service.dir().join("state/present"), "").unwrap();
    fs::set_permissions(service.dir().join("state"), Permissions::from_mode(0o700)).unwrap();
    for hidden in ["state/present", "state/missing"] {
        assert_eq!(
            attempt(NOBODY, &[], service.dir().join(hidden).to_str().unwrap()),
            denied
        );
    }
}

#[test]
fn a_reload_changes_what_the_next_open_finds() {
    let mut service = Service::with_config("");
    let pty = Pty::open();
    fs::write(
        service.dir().join("c32start.ini"),
        format!("[COMM::900]\nDevice={}\nBaud=300\n", pty.path),
    )
    .unwrap();
    service.signal(nix::sys::signal::Signal::SIGHUP);
    let port = wait_for("the new port", || {
        Port::open(&service.session(), "COMM::900", Shared).ok()
    });
    assert_eq!(port.config().unwrap().baud, 300);
}

#[test]
fn a_reload_lets_go_of_a_port_that_was_held_open_under_other_settings() {
    let pty = Pty::open();
    let ini = |rest: &str| format!("[COMM::900]\nDevice={}\n{rest}\n", pty.path);
    let mut service = Service::with_config(ini("HoldOpen=yes\nBaud=300"));
    let session = service.session();
    for (baud, next) in [(300, "HoldOpen=yes\nBaud=1200"), (1200, "Baud=1200")] {
        drop(open(&session, "COMM::900", Shared));
        wait_for_holders(&service, "COMM::900", 0);
        assert_eq!(
            listed(&session, "COMM::900")
                .config
                .map(|config| config.baud),
            Some(baud)
        );
        fs::write(service.dir().join("c32start.ini"), ini(next)).unwrap();
        service.signal(nix::sys::signal::Signal::SIGHUP);
        wait_until("the port to close", || {
            listed(&session, "COMM::900").config.is_none()
        });
    }
}

#[test]
fn a_configured_handshake_that_the_device_cannot_do_is_refused() {
    let pty = Pty::open();
    let service = Service::with_config(format!(
        "[COMM::900]\nDevice={}\nHandshake=obey-dsr\n",
        pty.path
    ));
    let error = Port::open(&service.session(), "COMM::900", Shared).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NotSupported, "{error}");
    assert!(error.message().contains("no modem lines"), "{error}");
}
