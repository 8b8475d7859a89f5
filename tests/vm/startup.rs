//! Start-up and supervision by the real udev and systemd.

use std::fs;

use comms::{ErrorKind, Session};
use comms_protocol::frame::RequestHeader;
use comms_protocol::paths::DEVICE;
use comms_protocol::session::{DebugControl, SetDebug};
use comms_testkit::lab::Lab;
use comms_testkit::raw::{RawClient, frame};
use comms_testkit::{NOBODY, as_user, error_kind, wait_until};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::guest::hardware::{Plugged, Uart};
use crate::guest::{in_guest, sh};
use crate::installed::{AS_MEMBER, Unit, uses_the_device};

fn service_pid(session: &Session) -> Pid {
    Pid::from_raw(session.service_info().unwrap().pid as i32)
}

#[test]
fn loading_the_module_starts_a_confined_service_that_systemd_supervises() {
    in_guest(|| {
        let unit = Unit::idle();
        assert_eq!(unit.property("ActiveState"), "inactive");
        unit.load_module();
        // This client comes before the service is ready.
        let session = Session::options().path("/dev/comms");
        let session = comms_testkit::wait_for("the service", || session.connect().ok());
        unit.wait_until_active();

        it_is_confined(service_pid(&session));
        only_its_group_gets_in();
        it_reloads(&unit, &session);
        let session = it_is_restarted_after_a_kill(session);
        the_watchdog_replaces_it_when_it_hangs(&unit, session);
        it_is_restarted_however_often_it_panics(&unit);
    });
}

fn it_is_confined(pid: Pid) {
    assert_eq!(sh(&format!("stat -c %U /proc/{pid}")), "comms\n");
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    // NET_BIND_SERVICE, NET_ADMIN, NET_RAW and SYS_TTY_CONFIG.
    for line in [
        "CapEff:\t0000000004003400",
        "CapBnd:\t0000000004003400",
        "NoNewPrivs:\t1",
        "Seccomp:\t2",
    ] {
        assert!(status.contains(line), "no {line} in {status}");
    }
    sh(&format!(
        "cd /proc/{pid}/root; ! touch etc/probe 2>&1; test -w proc/sys/net/ipv6/conf/lo/accept_ra"
    ));
}

fn only_its_group_gets_in() {
    let owners = sh("stat -c '%G %a' /dev/comms /run/comms/comms.sock /var/lib/comms");
    assert_eq!(owners, "comms 660\ncomms 660\ncomms 700\n");
    sh(&format!("{AS_MEMBER} comms status"));
    let refusal = as_user(NOBODY, &[], Session::connect).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::PermissionDenied);
    assert!(refusal.message().contains("/dev/comms"), "{refusal}");
}

fn it_reloads(unit: &Unit, earlier: &Session) {
    let comms = nix::unistd::Group::from_name("comms")
        .unwrap()
        .unwrap()
        .gid
        .as_raw();
    let is_admin = || {
        as_user(NOBODY, &[comms, 4321], || {
            Session::connect().unwrap().is_privileged()
        })
    };
    assert!(!is_admin());
    sh(
        "printf '[Global]\\nAdminGroup=4321\\n' >/etc/comms/c32start.ini
        systemctl reload comms.service",
    );
    wait_until("the reload", is_admin);
    unit.wait_until_active();
    earlier.ping().unwrap();
}

fn it_is_restarted_after_a_kill(session: Session) -> Session {
    let pid = service_pid(&session);
    let port = comms::Port::open(&session, "LOOPBACK::0", comms::Access::Shared).unwrap();
    let read = port.submit_read(1);
    session.ping().unwrap();
    kill(pid, Signal::SIGKILL).unwrap();
    assert_eq!(error_kind(read.wait()), ErrorKind::ServerTerminated);
    let session = comms_testkit::wait_for("the next service", || session.reconnect().ok());
    assert_ne!(service_pid(&session), pid);
    session
}

fn the_watchdog_replaces_it_when_it_hangs(unit: &Unit, session: Session) {
    assert_eq!(unit.property("WatchdogUSec"), "30s");
    drop(session);
    let folder = "/run/systemd/system/comms.service.d";
    sh(&format!(
        "mkdir -p {folder}; printf '[Service]\\nWatchdogSec=6\\n' >{folder}/quick.conf
        systemctl daemon-reload; systemctl restart comms.service"
    ));
    let session = Session::connect().unwrap();
    assert!(uses_the_device());
    kill(service_pid(&session), Signal::SIGSTOP).unwrap();
    sh(&format!("rm -r {folder}"));
    assert_eq!(error_kind(session.ping()), ErrorKind::ServerTerminated);
    sh("systemctl daemon-reload");
    Session::connect().unwrap().ping().unwrap();
    comms_testkit::wait_until("the journal to have it", || {
        unit.log().contains("Watchdog timeout")
    });
}

/// By default systemd gives up on a unit that starts more than five times in ten seconds.
fn it_is_restarted_however_often_it_panics(unit: &Unit) {
    assert_eq!(unit.property("StartLimitIntervalUSec"), "0");
    let fault = SetDebug {
        control: DebugControl::PanicOffLoop,
        value: 0,
    };
    for _ in 0..2 {
        let pid = service_pid(&Session::connect().unwrap());
        let mut client = RawClient::open_at(DEVICE.as_ref());
        client.send(&frame(RequestHeader::default(), &fault));
        client.await_end();
        unit.wait_until_active();
        let next = comms_testkit::wait_for("the next service", || Session::connect().ok());
        assert_ne!(service_pid(&next), pid);
    }
    let recent = fs::read_to_string("/var/lib/comms/logs/recent.txt").unwrap();
    assert_eq!(recent.matches("a debug control asked for this").count(), 2);
}

#[test]
fn without_the_module_a_client_starts_it_and_a_late_module_is_taken_up() {
    in_guest(|| {
        let unit = Unit::idle();
        sh("systemctl is-enabled comms.socket; systemctl start comms.socket");
        assert_eq!(unit.property("ActiveState"), "inactive");
        let first = Session::connect().unwrap();
        assert!(!uses_the_device());

        unit.load_module();
        let through_device = Session::options().path("/dev/comms");
        let second =
            comms_testkit::wait_for("the service to register", || through_device.connect().ok());
        assert_eq!(service_pid(&second), service_pid(&first));
    });
}

#[test]
fn a_tagged_device_starts_it_and_is_hidden_from_modem_manager() {
    in_guest(|| {
        let unit = Unit::idle();
        let rules = "/run/udev/rules.d/70-site.rules";
        let rule =
            r#"SUBSYSTEM=="tty", ATTRS{idVendor}=="0403", ATTRS{serial}=="comms", TAG+="comms""#;
        sh(&format!(
            "mkdir -p /run/udev/rules.d; echo '{rule}' >{rules}; udevadm control --reload"
        ));
        assert_eq!(unit.property("ActiveState"), "inactive");
        let _adapter = Plugged::new();
        unit.wait_until_active();

        let properties = |path: &str| sh(&format!("udevadm info --query=property {path}"));
        assert!(properties(Uart::Ftdi.path()).contains("ID_MM_DEVICE_IGNORE=1"));
        assert!(!properties(Uart::Ns16550.path()).contains("ID_MM_DEVICE_IGNORE"));
        sh(&format!("rm {rules}; udevadm control --reload"));
    });
}

fn state_of(unit: &str) -> String {
    let state = sh(&format!(
        "systemctl show {unit} --value --property=ActiveState"
    ));
    state.trim().to_owned()
}

#[test]
fn network_online_target_is_reached_only_once_a_link_is_up() {
    in_guest(|| {
        sh("modprobe -a veth bridge");
        let lab = Lab::new();
        let _unit = Unit::idle();
        // The units run in the guest's own network namespace.
        lab.device.ip("link set wan0 netns 1");
        lab.uplinks[0].pull_cable();
        sh(r"mkdir -p /etc/comms
             printf '[IAP wired]\nDevice = wan0\nDhcp = yes\nKeep = always\n' >/etc/comms/c32start.ini
             systemctl stop network-online.target
             systemctl enable --runtime comms-wait-online.service
             systemctl start --no-block network-online.target");
        wait_until("the wait", || {
            state_of("comms-wait-online.service") == "activating"
        });
        assert_eq!(state_of("network-online.target"), "inactive");

        lab.uplinks[0].plug_cable();
        wait_until("the target", || {
            state_of("network-online.target") == "active"
        });
        assert_eq!(state_of("comms-wait-online.service"), "active");
        assert!(sh("comms status").starts_with("Online by wired (wan0)"));

        sh("systemctl disable --runtime --now comms-wait-online.service
            systemctl stop network-online.target comms.service
            ip link delete wan0");
    });
}
