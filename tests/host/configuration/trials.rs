//! `try`, `confirm` and `rollback`.

use std::fs;
use std::time::Duration;

use comms::ErrorKind;
use comms_testkit::c::Program;
use comms_testkit::{NOBODY, as_user, error_kind, succeed, wait_until};
use nix::sys::signal::Signal;

use super::{Device, assert_has, port_at};

/// A device in a long trial that has changed both the file and the database, and its settings from
/// before the trial.
fn changed_in_a_trial() -> (Device, String) {
    let device = Device::start(&port_at(9600));
    device.comms("iap add old --device absent0 --dhcp");
    let before = device.in_force();
    device.comms("try 3600");
    device.comms("iap remove old");
    device.comms("iap add new --device absent1 --dhcp");
    device.write(port_at(4800));
    assert_eq!(device.comms("reload"), "[COMM::0] Baud = 4800 (was 9600)\n");
    assert_has(&device.in_force(), "[IAP new]");
    (device, before)
}

fn time_left(device: &Device) -> Option<Duration> {
    device.service.session().config_status().unwrap().trial_left
}

/// A reboot ends the service, and empties the folder of run-time files.
fn reboot(device: &mut Device) {
    device.service.stop(Signal::SIGKILL);
    let _ = fs::remove_file(device.service.socket().with_extension("trial"));
    device.service.restart();
}

#[test]
fn changes_that_are_not_confirmed_in_time_are_undone() {
    let (device, before) = changed_in_a_trial();
    assert_has(&device.status(), "comms confirm");
    device.comms("try 1");
    device.service.await_log("the trial was rolled back");
    assert_eq!(device.in_force(), before);
    assert_has(&device.refused("confirm"), "no trial is running");
}

#[test]
fn confirmed_changes_last() {
    let (mut device, _) = changed_in_a_trial();
    let changed = device.in_force();
    device.comms("confirm");
    reboot(&mut device);
    assert_eq!(device.in_force(), changed);
    assert_has(&device.refused("rollback"), "no trial is running");
}

#[test]
fn a_file_that_was_rolled_back_is_not_taken_up_until_it_changes() {
    let (mut device, before) = changed_in_a_trial();
    let undone = device.comms("rollback");
    assert_has(&undone, "[COMM::0] Baud = 9600 (was 4800)\n");
    assert_has(&undone, "old");
    device.write(port_at(4800).replace('\n', "\r\n"));
    assert_has(&device.refused("reload"), "was rolled back");
    reboot(&mut device);
    assert_eq!(device.in_force(), before);
    assert_has(&device.status(), "was rolled back");

    for baud in [1200, 4800] {
        device.write(port_at(baud));
        reboot(&mut device);
        assert_has(&device.in_force(), &port_at(baud));
    }
}

#[test]
fn a_trial_goes_on_after_a_crash() {
    let (mut device, before) = changed_in_a_trial();
    let changed = device.in_force();
    let left_before = time_left(&device).unwrap();
    device.restart(Signal::SIGKILL);
    assert_eq!(device.in_force(), changed);
    assert!(time_left(&device).unwrap() <= left_before);
    device.comms("rollback");
    assert_eq!(device.in_force(), before);
}

#[test]
fn a_reboot_undoes_a_trial_once_and_for_all() {
    let (mut device, before) = changed_in_a_trial();
    // This edit is never put in force, and the reboot must not do so either.
    device.service.stop(Signal::SIGKILL);
    device.write(port_at(300));
    reboot(&mut device);
    assert_eq!(device.in_force(), before);
    assert_eq!(time_left(&device), None);

    device.service.await_log("the trial was rolled back");
    device.comms("iap add later --device absent2 --dhcp");
    reboot(&mut device);
    assert_has(&device.in_force(), "[IAP later]");
    assert_has(&device.in_force(), &port_at(9600));
}

#[test]
fn during_a_trial_an_edit_applies_unasked() {
    let device = Device::start(&port_at(9600));
    device.comms("try 3600");
    device.write(port_at(4800));
    wait_until("the edit to apply", || device.in_force() == port_at(4800));
    assert_eq!(device.comms("reload"), "[COMM::0] Baud = 4800 (was 9600)\n");
}

#[test]
fn a_trial_needs_privilege_and_a_sensible_length() {
    let device = Device::start("");
    let session = device.service.session();
    for duration in [Duration::ZERO, Duration::from_secs(24 * 3600 + 1)] {
        let refusal = error_kind(session.begin_trial(duration));
        assert_eq!(refusal, ErrorKind::Argument);
    }
    session.begin_trial(Duration::from_secs(3600)).unwrap();
    let stranger = as_user(NOBODY, &[], || device.service.session());
    let refusals = [
        error_kind(stranger.begin_trial(Duration::from_secs(1))),
        error_kind(stranger.confirm_trial()),
        error_kind(stranger.roll_back_trial()),
    ];
    assert_eq!(refusals, [ErrorKind::PermissionDenied; 3]);
}

#[test]
fn a_trial_works_from_c_and_leaks_nothing() {
    let device = Device::start(&port_at(9600));
    let program = Program::compile("tests/host/c/trial.c");
    succeed(program.under_valgrind(&device.service).arg(device.file()));
}
