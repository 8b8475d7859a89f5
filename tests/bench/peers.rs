//! The other programs that comms is compared with: NetworkManager, ConnMan and ser2net.
//!
//! Installing them would start them on the machine's own interfaces and ports. So their packages
//! are only unpacked, and they run only in the device of a network lab.

use std::process::{Command, Stdio};
use std::sync::LazyLock;

use comms_testkit::lab::Host;
use comms_testkit::{Process, source_path, succeed};

static UNPACKED: LazyLock<String> = LazyLock::new(|| {
    let prepare = source_path("tests/vm/guest/prepare");
    let folder = succeed(Command::new(prepare).arg("peers"));
    folder.trim_end().to_owned()
});

/// The folder that holds the files of their packages.
pub fn unpacked() -> &'static str {
    &UNPACKED
}

/// Makes the programs appear in the `/usr` of a lab's device, where they look for their own parts.
pub fn install_in(device: &Host) {
    let unpacked = unpacked();
    device.sh(&format!(
        "mount -t overlay -o ro,lowerdir='{unpacked}/usr:/usr' overlay /usr"
    ));
}

/// Starts one of them, without the rights that would reach beyond the device's namespaces.
pub fn start(device: &Host, words: &[&str]) -> Process {
    let mut command = device.command("setpriv");
    command
        .args(["--bounding-set", "-sys_time,-sys_module,-sys_boot"])
        .args(words)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    Process::spawn(&mut command)
}
