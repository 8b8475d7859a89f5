//! The product as a user has it: the Debian package, installed in the guest, under the real systemd
//! and udev.

use std::path::Path;

use comms_testkit::wait_until;

use crate::artifacts::{MODULE, PACKAGE, STAGED_FILES};
use crate::guest::{Architecture, sh};

/// Installs the package unless it is there, and leaves nothing of it running.
fn install() {
    if !Path::new("/usr/bin/comms").exists() {
        install_or_upgrade();
        sh("systemctl stop comms.socket");
    }
}

/// Installs the product, and restarts the service if it is running.
pub fn install_or_upgrade() {
    if !Architecture::of_guest().is_arm() {
        return dpkg(&format!("--install {PACKAGE}"));
    }
    sh(&format!(
        "cp -r --remove-destination {STAGED_FILES}/usr /; mkdir -p /etc/comms
        systemd-sysusers comms.conf; udevadm control --reload
        install -d -o comms -g comms -m 0700 /var/lib/comms
        install -d -o comms -g comms -m 0750 /var/log/comms
        systemctl daemon-reload; systemctl try-restart comms.service"
    ));
}

/// Unloads the module, also if a test that failed with a session open left it.
pub const UNLOAD: &str = "if [ -e /dev/comms ]; then rmmod comms_shim; udevadm settle; fi";

/// Runs dpkg, without its warning for each of the host's packages.
pub fn dpkg(arguments: &str) {
    sh(&format!(
        "dpkg {arguments} >/run/dpkg.log 2>&1 || ! grep -v 'files list file' /run/dpkg.log"
    ));
}

/// `comms.socket` and `comms.service`, with an empty database. All is undone when this is dropped.
pub struct Unit(());

impl Unit {
    /// Loads the module, which starts the service, and waits until it is ready.
    pub fn start() -> Unit {
        let unit = Unit::idle();
        unit.load_module();
        unit.wait_until_active();
        unit
    }

    /// With nothing started or loaded.
    pub fn idle() -> Unit {
        install();
        sh(UNLOAD);
        Unit(())
    }

    pub fn load_module(&self) {
        sh(&format!("insmod {MODULE}; udevadm settle"));
    }

    pub fn wait_until_active(&self) {
        wait_until("the unit to be active", || {
            self.property("ActiveState") == "active"
        });
    }

    pub fn property(&self, name: &str) -> String {
        sh(&format!(
            "systemctl show comms.service --value --property={name}"
        ))
        .trim_end()
        .into()
    }

    /// What the service and systemd have logged about the unit since the guest started.
    pub fn log(&self) -> String {
        sh("journalctl --unit=comms.service --output=cat")
    }
}

impl Drop for Unit {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the unit's log ---\n{}", self.log());
        }
        sh("systemctl stop comms.socket comms.service comms-ppp.socket");
        sh("systemctl reset-failed; rm -rf /var/lib/comms/* /etc/comms/*");
        sh(UNLOAD);
    }
}

/// The start of a command line that runs as an ordinary user who is in the group `comms`.
pub const AS_MEMBER: &str = "setpriv --reuid=65534 --regid=65534 --groups=comms";

/// Whether this process has a session through the device.
pub fn uses_the_device() -> bool {
    let descriptors = std::fs::read_dir("/proc/self/fd").unwrap();
    descriptors
        .filter_map(|entry| entry.unwrap().path().read_link().ok())
        .any(|target| target == Path::new("/dev/comms"))
}
