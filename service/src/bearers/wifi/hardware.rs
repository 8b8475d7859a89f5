//! What the kernel says of a radio, and whether the supplicant can read a profile's files.
//!
//! The supplicant reports all such faults alike, so they are looked for here to name the cause.

use std::fs;
use std::path::Path;

use comms_protocol::{Context, Result, error};
use commsdat::iap::wifi::Profile;
use nix::unistd::{AccessFlags, access};

const INTERFACES: &str = "/sys/class/net";

pub fn check_is_radio(interface: &str) -> Result<()> {
    let folder = Path::new(INTERFACES).join(interface);
    if interface.is_empty() || interface.contains('/') || !folder.join("ifindex").exists() {
        return Err(error!(NotFound, "there is no interface {interface:?}"));
    }
    if !folder.join("phy80211").exists() && !folder.join("wireless").exists() {
        return Err(error!(NotSupported, "{interface} is not a Wi-Fi interface"));
    }
    Ok(())
}

/// Somebody has blocked a radio on purpose, so comms says so and does not undo it.
pub fn check_not_blocked(interface: &str) -> Result<()> {
    let radio = Path::new(INTERFACES).join(interface).join("phy80211");
    for entry in fs::read_dir(radio).into_iter().flatten().flatten() {
        if !entry.file_name().to_string_lossy().starts_with("rfkill") {
            continue;
        }
        let is_set = |switch| fs::read(entry.path().join(switch)).is_ok_and(|it| it == b"1\n");
        if is_set("hard") {
            return Err(error!(
                HardwareNotAvailable,
                "{interface} is blocked by a hardware switch (rfkill)"
            ));
        }
        if is_set("soft") {
            return Err(error!(
                HardwareNotAvailable,
                "{interface} is blocked by rfkill; `rfkill unblock wlan` undoes that"
            ));
        }
    }
    Ok(())
}

/// This is for a supplicant that we start, which has our rights.
pub fn check_files(profile: &Profile) -> Result<()> {
    for file in profile.files() {
        access(file, AccessFlags::R_OK)
            .map_err(std::io::Error::from)
            .context(format_args!("cannot read {file}"))?;
    }
    Ok(())
}
