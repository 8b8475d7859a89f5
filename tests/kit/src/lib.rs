//! What the end-to-end tests and benchmarks share: the real service, real peers and C builds.

pub mod c;
mod data;
mod device;
pub mod greedy;
pub mod lab;
pub mod modem;
pub mod peers;
mod process;
pub mod pty;
pub mod raw;
pub mod released;
mod service;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub use data::{Dice, Noise, noise};
pub use process::{NOBODY, Process, as_user, feed, run, succeed, tshark};
pub use service::{Service, ServiceBuilder, comms};

/// How long a test waits for something that must happen. Only a failure takes this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `condition` gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut condition: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    // Most conditions hold within a millisecond, and a slow one must not be polled hard.
    let mut pause = Duration::from_micros(200);
    loop {
        if let Some(value) = condition() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(20));
    }
}

/// Waits until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// The kind of error that a call must have failed with.
#[track_caller]
pub fn error_kind<T: std::fmt::Debug>(
    result: Result<T, impl Into<comms::Error> + std::fmt::Debug>,
) -> comms::ErrorKind {
    result
        .expect_err("the call should have failed")
        .into()
        .kind()
}

/// The next `len` bytes of a descriptor, which must come in time.
#[track_caller]
pub fn take(mut input: impl std::io::Read + std::os::fd::AsFd, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    let mut done = 0;
    while done < len {
        let mut ready = [nix::poll::PollFd::new(
            input.as_fd(),
            nix::poll::PollFlags::POLLIN,
        )];
        let waited = nix::poll::poll(&mut ready, PATIENCE.as_millis() as u16);
        assert_ne!(
            waited,
            Ok(0),
            "only {done} of {len} bytes came: {}",
            bytes[..done.min(200)].escape_ascii()
        );
        let count = input
            .read(&mut bytes[done..])
            .expect("the input is readable");
        assert!(count > 0, "the input ended after {done} of {len} bytes");
        done += count;
    }
    bytes
}

/// A number from the environment, for tests that can be made to run longer.
pub fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect("a whole number"))
}

/// A path in the source tree.
pub fn source_path(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .ancestors()
        .nth(2)
        .expect("the kit is two folders down")
        .join(relative)
}

/// A path in the folder that Cargo built this test into.
pub fn built_path(relative: &str) -> PathBuf {
    let test = std::env::current_exe().expect("the test knows its own path");
    test.ancestors()
        .nth(2)
        .expect("tests are built into deps/")
        .join(relative)
}
