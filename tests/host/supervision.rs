//! The service under a service manager, which the test plays: readiness, watchdog, reload and
//! socket activation.

use std::fs;
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixDatagram, UnixListener};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;

use comms::{ErrorKind, Session};
use comms_protocol::frame::RequestHeader;
use comms_protocol::session::{DebugControl, SetDebug};
use comms_testkit::raw::{RawClient, frame};
use comms_testkit::{
    NOBODY, PATIENCE, Process, Service, as_user, built_path, error_kind, wait_until,
};
use nix::sys::signal::Signal;

/// The next message that is not a heartbeat.
fn next_state(manager: &UnixDatagram) -> String {
    std::iter::repeat_with(|| next_message(manager))
        .find(|message| message != "WATCHDOG=1")
        .unwrap()
}

fn next_message(manager: &UnixDatagram) -> String {
    let mut room = [0; 100];
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let length = manager.recv(&mut room).unwrap();
    String::from_utf8_lossy(&room[..length]).into_owned()
}

#[test]
fn the_manager_hears_of_readiness_heartbeats_reloads_and_the_stop() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    let mut service = Service::builder()
        .env("NOTIFY_SOCKET", path)
        .env("WATCHDOG_USEC", "900000")
        .start();
    assert_eq!(
        [(); 3].map(|()| next_message(&manager)),
        ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]
    );

    service.signal(Signal::SIGHUP);
    assert_eq!(
        [next_state(&manager), next_state(&manager)],
        ["RELOADING=1", "READY=1"]
    );
    service.signal(Signal::SIGTERM);
    assert_eq!(next_state(&manager), "STOPPING=1");
}

#[test]
fn a_reload_applies_a_good_file_ignores_a_bad_one_and_keeps_sessions() {
    let mut service = Service::with_config("[Global]\n");
    let earlier = service.session();
    let is_admin =
        |service: &Service| as_user(NOBODY, &[4321], || service.session().is_privileged());
    let reload = |service: &mut Service, text: &str, message: &str| {
        fs::write(service.dir().join("c32start.ini"), text).unwrap();
        service.signal(Signal::SIGHUP);
        wait_until(message, || service.log().contains(message));
    };
    assert!(!is_admin(&service));

    reload(
        &mut service,
        "[Global]\nAdminGroup=4321\nMBufPoolSize=2000000\n",
        "reloaded the configuration",
    );
    assert!(is_admin(&service));
    service.await_log("MBuf settings take effect at the next start");

    reload(
        &mut service,
        "[Global]\nAdminGroup=no-such-group\n",
        "there is no group",
    );
    assert!(is_admin(&service));
    earlier.ping().unwrap();
}

#[test]
fn a_panic_off_the_loop_ends_the_service_with_its_recent_events_written() {
    let mut service = Service::builder().wrapper(["prlimit", "--core=0"]).start();
    let bystander = service.session();
    let fault = SetDebug {
        control: DebugControl::PanicOffLoop,
        value: 0,
    };
    let mut client = RawClient::open(&service);
    client.send(&frame(RequestHeader::default(), &fault));

    assert_eq!(service.finish().signal(), Some(libc::SIGABRT));
    assert_eq!(error_kind(bystander.ping()), ErrorKind::ServerTerminated);
    let recent = fs::read_to_string(service.dir().join("state/logs/recent.txt")).unwrap();
    assert!(recent.contains("session 1 opened"), "{recent}");
    assert!(
        recent.contains("a debug control asked for this"),
        "{recent}"
    );
}

/// `comms serve` with `socket` passed as systemd passes it.
fn activated(socket: impl Into<OwnedFd>, folder: &Path) -> Command {
    let mut command = Command::new("sh");
    command
        .args([
            "-c",
            r#"LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null >/dev/null"#,
            "sh",
        ])
        .stdin(socket.into());
    command
        .arg(built_path("comms"))
        .args(["serve", "--socket", "unused", "--state-dir", "state"])
        .current_dir(folder);
    command.stderr(fs::File::create(folder.join("log")).unwrap());
    command
}

#[test]
fn a_passed_socket_is_served_and_left_in_place() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("passed.sock");
    let listener = UnixListener::bind(&path).unwrap();
    // As a unit with PassCredentials has it.
    socket2::SockRef::from(&listener)
        .set_passcred(true)
        .unwrap();
    for _ in 0..2 {
        let mut service =
            Process::spawn(&mut activated(listener.try_clone().unwrap(), folder.path()));
        let session = Session::options().path(&path).connect().unwrap();
        assert_eq!(session.service_info().unwrap().pid, service.id());
        service.signal(Signal::SIGTERM);
        assert!(service.finish().success());
    }
    assert!(!folder.path().join("unused").exists());
}

#[test]
fn a_passed_socket_of_the_wrong_kind_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let status = activated(UnixDatagram::unbound().unwrap(), folder.path())
        .status()
        .unwrap();
    assert_eq!(status.code(), Some(1));
    assert!(
        fs::read_to_string(folder.path().join("log"))
            .unwrap()
            .contains("listening Unix stream socket")
    );
}
