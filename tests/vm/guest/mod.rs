//! One QEMU guest for the whole tier: a Debian kernel and systemd on a writable overlay of the
//! host's root.
//!
//! A test wraps its body in [`in_guest`]. The host then runs that same test of this same binary
//! inside the guest.

pub mod hardware;
pub mod image;
mod machine;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use comms_testkit::succeed;
use machine::Machine;

const GUEST_MARK: &str = "COMMS_IN_GUEST";
const TEST_LIMIT: Duration = Duration::from_secs(900);

/// Runs `body` as root in the guest, then checks that the kernel has not complained.
///
/// Tests run one at a time and in any order, so each leaves the guest fit for the next.
pub fn in_guest(body: impl FnOnce()) {
    if std::env::var_os(GUEST_MARK).is_some() {
        body();
        return assert_clean_kernel_log();
    }
    let test = std::thread::current()
        .name()
        .expect("call in_guest from the test's own thread")
        .to_owned();
    let binary = std::env::current_exe().unwrap();
    let setting = |name| Some(format!("{name}={} ", quoted(&std::env::var(name).ok()?)));
    let settings: String = ["COMMS_VM_THOROUGH", "COMMS_VM_SUITE"]
        .into_iter()
        .filter_map(setting)
        .collect();
    let script = format!(
        "{settings}{GUEST_MARK}=1 exec {} --exact {test} --nocapture",
        quoted(&binary.to_string_lossy())
    );

    let mut machine = machine().lock().unwrap_or_else(PoisonError::into_inner);
    let started = Instant::now();
    let (status, output) = machine.run(&script, TEST_LIMIT);
    println!("{output}{test} took {:.1?} in the guest", started.elapsed());
    assert_eq!(status, 0, "the test failed in the guest");
    assert!(
        output.contains(" 1 passed"),
        "the test did not run in the guest"
    );
}

/// Whether `COMMS_VM_THOROUGH` asks for the checks that take many minutes under emulation.
pub fn is_thorough() -> bool {
    std::env::var_os("COMMS_VM_THOROUGH").is_some()
}

fn machine() -> &'static Mutex<Machine> {
    static MACHINE: OnceLock<Option<Mutex<Machine>>> = OnceLock::new();
    let boot = || {
        let folder = scratch("guest");
        let mut machine = Machine::boot(&folder);
        crate::artifacts::build(&folder);
        machine.wait_until_ready();
        Mutex::new(machine)
    };
    MACHINE
        .get_or_init(|| std::panic::catch_unwind(boot).ok())
        .as_ref()
        .expect("the guest did not start")
}

fn assert_clean_kernel_log() {
    let log = sh("dmesg --read-clear");
    let complaints = [
        "BUG",
        "WARNING:",
        "Oops",
        "Call Trace",
        "general protection",
        "refcount_t",
    ];
    assert!(
        !complaints.iter().any(|complaint| log.contains(complaint)),
        "the kernel complained:\n{log}"
    );
}

/// A folder of unpacked packages that only some tests need; see the `prepare` script for the names.
///
/// Call it before [`in_guest`], since only the host can fetch packages. The guest follows a link.
pub fn unpacked(name: &str) -> PathBuf {
    link_from_host(&format!("unpacked-{name}"), || image::layer(&[name]))
}

/// On the host, calls `make` and points a link at its result. In the guest, only names the link.
pub fn link_from_host(name: &str, make: impl FnOnce() -> PathBuf) -> PathBuf {
    let link = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    if std::env::var_os(GUEST_MARK).is_none() {
        let target = make();
        let _ = fs::remove_file(&link);
        std::os::unix::fs::symlink(target, &link).unwrap();
    }
    link
}

/// An empty folder on the host, which stays after the run for its logs.
pub fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("vm").join(name);
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    folder
}

/// Runs a shell script where the caller is, and returns its output. It must succeed.
#[track_caller]
pub fn sh(script: &str) -> String {
    succeed(Command::new("sh").args(["-ec", script]))
}

/// `text` as one word of a shell script.
pub fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}
