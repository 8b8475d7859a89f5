//! Sharing a device with other programs: lock files, and leaving it as it was found.

use std::fs;
use std::process::Command;

use comms::Access::{Exclusive, Shared};
use comms::ErrorKind;
use comms_testkit::{NOBODY, Process, as_user, error_kind, succeed, take};

use super::front_end::{open_to_all, path_in};
use super::*;

/// A service with folders of its own at /run/lock and /dev, and the path at which the test sees its
/// root.
fn with_own_folders() -> (Service, String) {
    let script = "mount -t tmpfs none /run \
        && mkdir -p /run/lock /run/dev/pts /run/dev/serial/by-id \
        && mount --rbind /dev/pts /run/dev/pts && cp -a /dev/null /dev/urandom /run/dev \
        && mount --rbind /run/dev /dev && exec \"$@\"";
    let service = Service::builder()
        .wrapper(["unshare", "--mount", "sh", "-c", script, "sh"])
        .start();
    let root = format!("/proc/{}/root", service.pid());
    (service, root)
}

#[test]
fn lock_files_are_written_and_honoured_under_every_name() {
    let device = Pty::open();
    let (service, root) = with_own_folders();
    let session = service.session();
    std::os::unix::fs::symlink(&device.path, format!("{root}/dev/serial/by-id/usb-gps")).unwrap();
    let number = device.path.rsplit('/').next().unwrap();
    let locks = [&format!("pts_{number}"), "serial_by-id_usb-gps", "usb-gps"]
        .map(|name| format!("{root}/run/lock/LCK..{name}"));
    let is_unlocked = || fs::read_dir(format!("{root}/run/lock")).unwrap().count() == 0;

    let port = open(&session, &device.path, Shared);
    for lock in &locks {
        assert_eq!(
            fs::read_to_string(lock).unwrap(),
            format!("{:10}\n", service.pid())
        );
    }
    drop(port);
    wait_until("the locks to go", is_unlocked);

    for lock in &locks {
        let rival = Process::spawn(Command::new("sleep").arg("600"));
        fs::write(lock, format!("{:10} minicom root\n", rival.id())).unwrap();
        let error = Port::open(&session, &device.path, Shared).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Locked);
        assert!(
            error.message().contains(&format!("(pid {})", rival.id())),
            "{error}"
        );
        assert_eq!(fs::read_dir(format!("{root}/run/lock")).unwrap().count(), 1);
        drop(rival);
        drop(open(&session, &device.path, Shared));
        wait_until("the stale lock to go", is_unlocked);
    }
}

#[test]
fn the_line_settings_are_left_as_they_were_found() {
    let service = Service::start();
    let device = Pty::open();
    let stty =
        |words: &[&str]| succeed(Command::new("stty").args(["-F", &device.path]).args(words));
    stty(&["sane", "2400", "cstopb", "ixon"]);
    let found = stty(&["-g"]);
    let port = open(&service.session(), &device.path, Exclusive);
    configure(&port, |config| config.baud = 250_000);
    assert_ne!(stty(&["-g"]), found);
    drop(port);
    wait_until("the old settings", || stty(&["-g"]) == found);
}

#[test]
fn a_node_that_the_kernel_would_not_open_gives_no_right() {
    let folder = tempfile::tempdir().unwrap();
    let place = folder.path().to_str().unwrap();
    let script = format!(
        "mount -t tmpfs -o nodev none {place} && mknod -m 666 {place}/tty c 136 0 && exec \"$@\""
    );
    let service = Service::builder()
        .wrapper(["unshare", "--mount", "sh", "-c", &script, "sh"])
        .start();
    let device = open_to_all(Pty::open());
    // The second is in a mount that is not the service's, like one that a user namespace made.
    for name in [
        format!("{place}/tty"),
        format!("/proc/{}/root{}", std::process::id(), device.path),
    ] {
        let error = Port::open(&service.session(), &name, Shared).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::PermissionDenied, "{error}");
        assert!(
            error.message().contains("device nodes cannot be opened"),
            "{error}"
        );
    }
}

#[test]
fn one_users_link_does_not_choose_the_device_that_comes_back_for_another() {
    let service = Service::start();
    let [real, decoy] = ["gps", "decoy"].map(|name| path_in(&service, name));
    let device = open_to_all(Pty::at(real.as_ref()));
    std::os::unix::fs::symlink(&device.path, &decoy).unwrap();
    let guest = as_user(NOBODY, &[], || open(&service.session(), &decoy, Shared));
    let root = open(&service.session(), &real, Shared);
    fs::remove_file(&decoy).unwrap();
    device.unplug(real.as_ref());
    outcome(root.notify_presence(false)).unwrap();

    let _impostor = open_to_all(Pty::at(decoy.as_ref()));
    // A new claim has the service look for the device at once.
    assert_eq!(
        error_kind(as_user(NOBODY, &[], || Port::open(
            &service.session(),
            &decoy,
            Shared
        ))),
        ErrorKind::NotFound
    );
    let device = open_to_all(Pty::at(real.as_ref()));
    outcome(root.notify_presence(true)).unwrap();
    root.send(b"secret").unwrap();
    assert_eq!(take(&device.far, 6), b"secret");
    drop(guest);
}
