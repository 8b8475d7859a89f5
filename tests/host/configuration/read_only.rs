//! A state folder that cannot be written. Each service has a mount namespace of its own, in which
//! a script spoils the folder.

use std::fs;
use std::io::{Read, Write};

use comms::{Access, Port};
use comms_testkit::{Service, ServiceBuilder, comms, run};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::{Device, assert_has, port_at};

const READ_ONLY: &str = "mount --bind $0 $0; mount -o remount,bind,ro $0";
const FULL: &str = "mount -t tmpfs -o size=4k full $0; head -c 4096 /dev/zero >$0/filler";

/// The script gets the parent of the state folder as `$0`.
fn spoilt_by(script: &str, disk: &TempDir) -> ServiceBuilder {
    let script = format!("{script}; exec \"$@\"");
    let disk_path = disk.path().to_str().unwrap();
    Service::builder()
        .state_dir(disk.path().join("state"))
        .wrapper(["unshare", "--mount", "sh", "-ec", &script, disk_path])
}

#[test]
fn the_service_runs_and_refuses_only_what_must_be_stored() {
    let used = format!("mkdir $0/state; touch $0/state/lock; {READ_ONLY}");
    for (script, cause) in [
        (READ_ONLY, "read-only"),
        (&used, "read-only"),
        (FULL, "full"),
    ] {
        let disk = tempfile::tempdir().unwrap();
        let file = "[IAP wired]\nDevice = absent0\nDhcp = yes\n";
        let device = Device::start_with(spoilt_by(script, &disk), file);
        assert_has(&device.comms("iap show wired"), "absent0");
        let session = device.service.session();
        let mut from = Port::open(&session, "LOOPBACK::0", Access::Exclusive).unwrap();
        let mut to = Port::open(&session, "LOOPBACK::1", Access::Exclusive).unwrap();
        from.write_all(b"x").unwrap();
        to.read_exact(&mut [0]).unwrap();

        device.write(port_at(4800));
        device.comms("reload");
        assert_has(&device.status(), cause);
        assert_has(&device.refused("try 60"), cause);
        for line in [
            "iap add more --device absent1 --dhcp",
            "hosts add plc 192.0.2.7",
        ] {
            let said = device.refused(line).to_lowercase();
            assert!(said.contains(cause) || said.contains("no space"), "{said}");
        }
    }
}

#[test]
fn the_last_good_settings_and_the_log_move_to_the_run_time_folder() {
    let disk = tempfile::tempdir().unwrap();
    let mut device = Device::start_with(spoilt_by(READ_ONLY, &disk), &port_at(9600));
    device.write(port_at(0));
    device.restart(Signal::SIGKILL);
    assert_eq!(device.in_force(), port_at(9600));

    device.comms("log enable app");
    device.comms("log write app main hello");
    let log = device.service.dir().join("comms.logs/log.txt");
    crate::logging::wait_for_text(&log, "hello");
}

#[test]
fn a_read_only_folder_still_keeps_a_second_service_out() {
    let disk = tempfile::tempdir().unwrap();
    let script = format!("mkdir $0/state; {READ_ONLY}");
    let _first = spoilt_by(&script, &disk).start();
    let serve = "serve --state-dir state --socket second.sock";
    let (code, _, message) = run(comms().args(serve.split(' ')).current_dir(&disk));
    assert_eq!(code, 1);
    assert_has(&message, "already in use by another comms service");
}

#[test]
fn a_rollback_on_a_full_disk_takes_effect_and_does_not_cost_later_changes() {
    let disk = tempfile::tempdir().unwrap();
    let small = "mount -t tmpfs -o size=1m small $0";
    let device = Device::start_with(spoilt_by(small, &disk), &port_at(9600));
    let mounted = format!(
        "/proc/{}/root{}",
        device.service.pid(),
        disk.path().display()
    );
    device.comms("try 3600");
    device.comms("iap add new --device absent0 --dhcp");
    device.write(port_at(4800));
    device.comms("reload");

    let filler = format!("{mounted}/filler");
    fs::write(&filler, vec![0; 1 << 20]).unwrap_err();
    assert_has(&device.refused("rollback"), "could not be stored");
    assert_eq!(device.in_force(), port_at(9600));
    assert_has(&device.status(), "could not be stored yet");

    fs::remove_file(filler).unwrap();
    device.comms("iap add later --device absent1 --dhcp");
    device.service.await_log("the trial was rolled back");
    assert!(!fs::exists(format!("{mounted}/state/trial-config")).unwrap());
}
