//! The USB devices in sysfs, each with the ttys, control nodes and network device of its
//! interfaces.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use crate::bearers::modem::vendors::{Mode, UsbId};

pub struct UsbDevice {
    /// The bus and the chain of hub ports, such as `1-2.4`.
    pub socket: String,
    pub id: UsbId,
    pub mode: Mode,
    /// The node of each interface that has a tty, by the interface's number.
    pub ttys: BTreeMap<u8, String>,
    /// The `cdc-wdm` nodes.
    control_nodes: Vec<String>,
    /// The first, if it has several.
    pub network_device: Option<String>,
}

impl UsbDevice {
    pub fn nodes(&self) -> Vec<String> {
        let nodes = self.ttys.values().chain(&self.control_nodes);
        nodes.cloned().collect()
    }

    pub fn has_tty(&self, node: &str) -> bool {
        self.ttys.values().any(|tty| tty == node)
    }

    fn add_interface(&mut self, root: &Path, interface: &Path) {
        let node = |name: &str| root.join("dev").join(name).to_string_lossy().into_owned();
        // usb-serial puts a folder ttyUSBn in the interface, and cdc-acm a folder tty/ttyACMn.
        let tty = names(&interface.join("tty"))
            .into_iter()
            .chain(names(interface))
            .find(|name| name.starts_with("tty") && name != "tty");
        if let (Some(number), Some(tty)) = (hex(interface, "bInterfaceNumber"), tty) {
            self.ttys.insert(number, node(&tty));
        }
        for name in names(&interface.join("usbmisc")) {
            self.control_nodes.push(node(&name));
        }
        if self.network_device.is_none() {
            self.network_device = names(&interface.join("net")).into_iter().next();
        }
        if self.mode == Mode::Unknown {
            self.mode = mode_of(interface);
        }
    }
}

/// The devices under `root`, in the order of their sockets.
pub fn usb_devices(root: &Path) -> Vec<UsbDevice> {
    let bus = root.join("sys/bus/usb/devices");
    let mut devices = Vec::new();
    for socket in names(&bus) {
        let folder: PathBuf = bus.join(&socket);
        let Some(id) = usb_id(&folder) else { continue };
        let mut device = UsbDevice {
            socket,
            id,
            mode: Mode::Unknown,
            ttys: BTreeMap::new(),
            control_nodes: Vec::new(),
            network_device: None,
        };
        // An interface is named after its device, as in 1-2:1.0.
        for name in names(&folder) {
            if name.starts_with(&format!("{}:", device.socket)) {
                device.add_interface(root, &folder.join(name));
            }
        }
        devices.push(device);
    }
    devices
}

/// The class tells the mode before any driver has bound. Vendor-specific interfaces have only their
/// driver to tell it.
fn mode_of(interface: &Path) -> Mode {
    const COMMUNICATIONS: u8 = 0x02;
    const WIRELESS: u8 = 0xe0;
    const MISCELLANEOUS: u8 = 0xef;
    let driver = fs::read_link(interface.join("driver")).unwrap_or_default();
    let class = [
        "bInterfaceClass",
        "bInterfaceSubClass",
        "bInterfaceProtocol",
    ]
    .map(|name| hex(interface, name).unwrap_or(0));
    match class {
        _ if driver.ends_with("qmi_wwan") => Mode::Qmi,
        _ if driver.ends_with("cdc_mbim") => Mode::Mbim,
        _ if driver.ends_with("huawei_cdc_ncm") => Mode::Ncm,
        [COMMUNICATIONS, 0x06, _] => Mode::Ecm,
        [COMMUNICATIONS, 0x0d, _] => Mode::Ncm,
        [COMMUNICATIONS, 0x0e, _] => Mode::Mbim,
        [COMMUNICATIONS, 0x02, 0xff] | [WIRELESS, 0x01, 0x03] | [MISCELLANEOUS, 0x04, 0x01] => {
            Mode::Rndis
        }
        _ => Mode::Unknown,
    }
}

fn usb_id(device: &Path) -> Option<UsbId> {
    let vendor = attribute(device, "idVendor")?;
    let product = attribute(device, "idProduct")?;
    format!("{vendor}:{product}").parse().ok()
}

fn hex(folder: &Path, name: &str) -> Option<u8> {
    u8::from_str_radix(&attribute(folder, name)?, 16).ok()
}

fn attribute(folder: &Path, name: &str) -> Option<String> {
    Some(
        fs::read_to_string(folder.join(name))
            .ok()?
            .trim()
            .to_owned(),
    )
}

/// What a folder holds, in order. A folder that has gone holds nothing.
fn names(folder: &Path) -> Vec<String> {
    let Ok(entries) = fs::read_dir(folder) else {
        return Vec::new();
    };
    let mut names: Vec<_> = entries
        .filter_map(|entry| entry.ok()?.file_name().into_string().ok())
        .collect();
    names.sort();
    names
}
