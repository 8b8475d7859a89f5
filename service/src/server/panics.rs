//! Making any panic end the service.
//!
//! By itself a panic ends only its thread. The loop would carry on, and keep the watchdog content,
//! while whatever waited for that thread's work waited for ever. A service that has ended is
//! started again by its service manager, which is the better outcome for an unattended device.

use std::panic;

use nix::unistd::alarm;

/// How long writing out the recent events may take. The panic may have left the logger locked.
const REPORT_SECONDS: u32 = 10;

/// From now on a panic on any thread is reported as before, and then aborts the process.
pub fn abort_on_panic() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        // Nothing catches SIGALRM, so it ends the process if the report never does.
        alarm::set(REPORT_SECONDS);
        report(panic);
        std::process::abort();
    }));
}
