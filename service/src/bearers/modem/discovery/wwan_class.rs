//! Modems in the kernel's `wwan` class, which are mostly on PCIe.
//!
//! A port's name says which modem it belongs to and what it speaks, as in `wwan0mbim0`, `wwan0qmi0`
//! and `wwan0at0`.

use std::fs;
use std::path::Path;

use super::sysfs::names;
use super::{Hardware, WwanPort};
use crate::bearers::modem::vendors::Mode;

const CLASS: &str = "sys/class/wwan";
const KINDS: [&str; 3] = ["mbim", "qmi", "at"];

/// The modems under `root`. One on USB is left out, since it is found there.
pub fn modems(root: &Path) -> Vec<Hardware> {
    let class = root.join(CLASS);
    let mut modems = Vec::new();
    for name in names(&class) {
        let folder = class.join(&name);
        if folder.join("device/bInterfaceNumber").exists() {
            continue;
        }
        // A port's own entry is no modem's name, and so has no ports.
        if let Some(mut modem) = describe(&root.join("dev"), &name) {
            modem.device = network_device(&folder);
            modem.is_settling = modem.device.is_none();
            modems.push(modem);
        }
    }
    modems
}

/// The modem that has a port of such a name, wherever that lies.
pub fn modem_with_port(port: &Path) -> Option<Hardware> {
    let mut modem = describe(port.parent()?, modem_name(port)?)?;
    // Two folders may each have a wwan0.
    modem.name = port.to_string_lossy().into_owned();
    modem.nodes.contains(&modem.name).then_some(modem)
}

pub fn is_wwan_class_port(path: &str) -> bool {
    modem_name(Path::new(path)).is_some()
}

/// The `wwan0` of `/dev/wwan0mbim0`.
fn modem_name(port: &Path) -> Option<&str> {
    let is_digit = |c: char| c.is_ascii_digit();
    let without_number = port.file_name()?.to_str()?.trim_end_matches(is_digit);
    let mut names = KINDS
        .iter()
        .filter_map(|kind| without_number.strip_suffix(kind));
    names.find(|name| name.trim_end_matches(is_digit) == "wwan")
}

/// The modem called `name`, if `folder` has a port of it that speaks MBIM or QMI.
fn describe(folder: &Path, name: &str) -> Option<Hardware> {
    let port = |kind: &str| {
        let node = folder.join(format!("{name}{kind}0"));
        node.exists().then(|| node.to_string_lossy().into_owned())
    };
    // With both, MBIM's data path is the one that needs no further driver.
    let (mode, node) = match port("mbim") {
        Some(node) => (Mode::Mbim, node),
        None => (Mode::Qmi, port("qmi")?),
    };
    Some(Hardware {
        name: name.to_owned(),
        mode,
        at_ports: port("at").into_iter().collect(),
        nodes: KINDS.into_iter().filter_map(port).collect(),
        wwan_port: Some(WwanPort {
            node,
            usb_interface: None,
        }),
        ..Hardware::default()
    })
}

/// Drivers put it under the modem, under the modem's parent, or under a channel of that parent.
fn network_device(modem: &Path) -> Option<String> {
    let parent = modem.join("device");
    let mut places = vec![modem.to_owned(), parent.clone()];
    for name in names(&parent) {
        // Links lead to the driver and the bus.
        if fs::read_link(parent.join(&name)).is_err() {
            places.push(parent.join(name));
        }
    }
    let mut devices = places.iter().flat_map(|place| names(&place.join("net")));
    devices.next()
}
