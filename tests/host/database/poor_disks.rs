//! State folders that are read-only or full from the start, or that cannot be mapped.

use std::fs;
use std::path::Path;
use std::process::Command;

use comms_testkit::{Service, comms, run, source_path, succeed};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::{ids, open};

const MOUNT_READ_ONLY: &str = r#"mount --bind -o ro "$0" "$0" && exec "$@""#;
const MOUNT_FULL: &str = r#"mount -t tmpfs -o size=4k,nr_inodes=1 tmpfs "$0" && exec "$@""#;

/// A state folder whose database has the access point `wired`.
fn prepared_state() -> TempDir {
    let state = tempfile::tempdir().unwrap();
    let add = ["iap", "add", "wired", "--device", "test0", "--dhcp"];
    succeed(
        comms()
            .args(["--embedded", "--state-dir"])
            .arg(state.path())
            .args(add),
    );
    state
}

/// Starts a service in a mount namespace of its own, after `mount` has run on its state folder.
fn serve(mount: &str, state: &Path) -> Service {
    let folder = state.to_str().unwrap();
    Service::builder()
        .wrapper(["unshare", "--mount", "sh", "-c", mount, folder])
        .state_dir(state)
        .config("[IAP plant]\nDevice = test1\nDhcp = yes\n")
        .start()
}

#[track_caller]
fn assert_refuses_to_store(service: &Service, cause: &str) {
    let before = service.json(&["db", "list", "IAP"]);
    let add = ["iap", "add", "more", "--device", "test2", "--dhcp"];
    let (code, _, message) = run(&mut service.command(&add));
    assert_eq!(code, 1, "{message}");
    assert!(message.contains(cause), "{message}");
    assert_eq!(service.json(&["db", "list", "IAP"]), before);
}

#[test]
fn a_read_only_database_is_served_whichever_of_its_files_is_sound() {
    let harms: [fn(&Path); 4] = [
        |_| {},
        |folder| fs::remove_file(folder.join("last-good")).unwrap(),
        |folder| fs::remove_file(folder.join("commsdat.mdb")).unwrap(),
        |folder| fs::write(folder.join("commsdat.mdb"), [0; 16384]).unwrap(),
    ];
    for harm in harms {
        let state = prepared_state();
        harm(&state.path().join("database"));
        let service = serve(MOUNT_READ_ONLY, state.path());
        assert_eq!(service.json(&["iap", "show", "wired"])["device"], "test0");
        assert_refuses_to_store(&service, "Read-only file system");
    }
}

#[test]
fn declared_access_points_need_no_folder_at_all() {
    for (mount, cause) in [
        (MOUNT_READ_ONLY, "Read-only file system"),
        (MOUNT_FULL, "No space left"),
    ] {
        let state = tempfile::tempdir().unwrap();
        let service = serve(mount, state.path());
        assert_eq!(service.json(&["iap", "show", "plant"])["device"], "test1");
        assert_refuses_to_store(&service, cause);
    }
}

#[test]
fn without_shared_mappings_commits_go_to_the_plain_file_and_survive_a_kill() {
    let state = prepared_state();
    let library = state.path().join("no_shared_mappings.so");
    let source = source_path("tests/host/database/no_shared_mappings.c");
    succeed(
        Command::new("cc")
            .args(["-shared", "-fPIC", "-o"])
            .arg(&library)
            .arg(source),
    );
    let mut service = Service::builder()
        .state_dir(state.path())
        .env("LD_PRELOAD", &library)
        .start();
    for id in 1..=2 {
        assert_eq!(open(&service).add("Location", []), Ok(id));
        service.stop(Signal::SIGKILL);
        assert!(!state.path().join("database/commsdat.mdb").exists());
        service.restart();
    }
    assert_eq!(ids(open(&service).view("Location")), [1, 2]);
    assert_eq!(ids(open(&service).view("IAP")), [1]);
    assert_eq!(open(&service).check().unwrap().problems, [""; 0]);
    assert!(!service.log().contains("is missing"), "{}", service.log());
}
