//! Running a suite through `/dev/comms`, which `COMMS_TEST_DOOR=device` asks for.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

static CLAIMED: AtomicBool = AtomicBool::new(false);

/// The use of the device by one service. A machine has only one, so a test's second service gets a
/// socket.
#[derive(Debug)]
pub struct DeviceClaim;

impl DeviceClaim {
    /// Makes `door` a link to the device, if that is asked for and the device is free.
    pub fn take(door: &Path) -> Option<Self> {
        let wanted = std::env::var_os("COMMS_TEST_DOOR").is_some_and(|kind| kind == "device");
        if !wanted || CLAIMED.swap(true, Ordering::SeqCst) {
            return None;
        }
        assert!(
            Path::new("/dev/comms").exists(),
            "COMMS_TEST_DOOR=device needs the module"
        );
        std::os::unix::fs::symlink("/dev/comms", door).expect("the folder is ours");
        Some(Self)
    }
}

impl Drop for DeviceClaim {
    fn drop(&mut self) {
        CLAIMED.store(false, Ordering::SeqCst);
    }
}
