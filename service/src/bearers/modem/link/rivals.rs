//! Other programs that use a modem's MBIM or QMI port.
//!
//! The kernel lets any number open it, and gives each message to whichever reads first. So two
//! managers on one port would both half work.

use std::fs::{self, File, Metadata};
use std::io::IsTerminal;
use std::os::unix::fs::MetadataExt;

use crate::devices::serial::locks;

/// Takes the port's lock, or says who is in the way. This blocks.
pub fn rival_for(port: &File, node: &Metadata) -> Option<String> {
    if !locks::try_flock(port) {
        return Some(locks::with_flock(node).unwrap_or_else(|| "another program".to_owned()));
    }
    // Whoever is behind a pseudo-terminal keeps it open too.
    if port.is_terminal() {
        return None;
    }
    locks::with_descriptor(node).or_else(|| modem_manager(node))
}

/// A service that is not root cannot see which files ModemManager has open. But it takes every
/// port that udev offers it.
fn modem_manager(node: &Metadata) -> Option<String> {
    let number = format!("{}:{}", libc::major(node.rdev()), libc::minor(node.rdev()));
    let properties = fs::read_to_string(format!("/run/udev/data/c{number}")).ok()?;
    let has = |name: &str| properties.contains(&format!("E:ID_MM_{name}=1"));
    if !has("CANDIDATE") || has("PORT_IGNORE") || has("DEVICE_IGNORE") {
        return None;
    }
    let manager = locks::running("ModemManager")?;
    Some(format!(
        "{manager}: stop it, or give the modem's ports TAG+=\"comms\" in a udev rule"
    ))
}
