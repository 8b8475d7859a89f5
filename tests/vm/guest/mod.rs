//! The tier's QEMU guests: a Debian kernel and systemd on a writable overlay of the host's root, or
//! for ARM on a root of its own.
//!
//! A test wraps its body in [`in_guest`]. The host then runs that same test of this same binary
//! inside the guest, or of its twin for ARM.

mod architecture;
pub mod hardware;
pub mod image;
mod machine;
mod pool;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;
use std::time::{Duration, Instant};

pub use architecture::Architecture;
use comms_testkit::succeed;

/// Set only in the guest, to the folder where the host has left its links.
const GUEST_MARK: &str = "COMMS_IN_GUEST";
const TEST_LIMIT: Duration = Duration::from_secs(1800);

/// Runs `body` as root in the guest, then checks that the kernel has not complained.
///
/// A guest runs one test at a time, in any order, so each leaves it fit for the next.
pub fn in_guest(body: impl FnOnce()) {
    let test = std::thread::current()
        .name()
        .expect("call in_guest from the test's own thread")
        .to_owned();
    if std::env::var_os(GUEST_MARK).is_some() {
        use_second_processor(test.starts_with("shim::") || is_thorough());
        body();
        return assert_clean_kernel_log();
    }
    let binary = match Architecture::of_guest() {
        Architecture::Amd64 => std::env::current_exe().unwrap(),
        arm => arm.cross_built_tier("vm"),
    };
    let setting = |name| Some(format!("{name}={} ", quoted(&std::env::var(name).ok()?)));
    let settings: String = ["COMMS_VM_THOROUGH", "COMMS_VM_SUITE", "COMMS_VM_ARCH"]
        .into_iter()
        .filter_map(setting)
        .collect();
    let script = format!(
        "{settings}{GUEST_MARK}={} exec {} --exact {test} --include-ignored --nocapture",
        quoted(env!("CARGO_TARGET_TMPDIR")),
        quoted(&binary.to_string_lossy())
    );

    let (status, output) = pool::with_machine(|machine| {
        let started = Instant::now();
        let (status, output) = machine.run(&script, TEST_LIMIT);
        println!("{output}{test} took {:.1?} in the guest", started.elapsed());
        (status, output)
    });
    assert_eq!(status, 0, "the test failed in the guest");
    assert!(
        output.contains(" 1 passed"),
        "the test did not run in the guest"
    );
}

/// Runs the tests that `filters` pick from another tier's program. `prefix` is the start of its
/// command line.
pub fn run_suite(prefix: &str, suite: &Path, filters: &str) {
    let suite = quoted(&fs::read_link(suite).unwrap().to_string_lossy());
    let report = sh(&format!("{prefix} {suite} --test-threads=1 {filters}"));
    println!("{report}");
    assert!(!report.contains(" 0 passed"));
}

/// Whether `COMMS_VM_THOROUGH` asks for the checks that take many minutes under emulation.
pub fn is_thorough() -> bool {
    std::env::var_os("COMMS_VM_THOROUGH").is_some()
}

/// Races in the kernel module need two processors to show. Other tests get one, because a guest's
/// processors spin while they wait for each other, and two guests may have to share two real ones.
fn use_second_processor(is_wanted: bool) {
    if Architecture::of_guest() == Architecture::Amd64 {
        let online = if is_wanted { "1" } else { "0" };
        fs::write("/sys/devices/system/cpu/cpu1/online", online).unwrap();
    }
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
    if let Some(folder) = std::env::var_os(GUEST_MARK) {
        return Path::new(&folder).join(name);
    }
    let link = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let target = make();
    // A test in the other guest may be following the link, so one that is right is left alone.
    static LINKING: Mutex<()> = Mutex::new(());
    let _only_one = LINKING.lock().unwrap();
    if !fs::read_link(&link).is_ok_and(|present| present == target) {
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
