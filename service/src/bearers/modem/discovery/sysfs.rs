//! The USB devices in sysfs, each with the ttys, control nodes and network device of its
//! interfaces.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::WwanPort;
use crate::bearers::modem::vendors::{Mode, UsbId};

/// After so long on the bus, a device has all the drivers that it is going to get.
const SETTLED_MS: u64 = 8000;
const VENDOR_SPECIFIC: u8 = 0xff;
/// QMI's interface has an interrupt endpoint and two bulk ones.
const QMI_ENDPOINTS: u8 = 3;

pub struct UsbDevice {
    /// The bus and the chain of hub ports, such as `1-2.4`.
    pub socket: String,
    pub id: UsbId,
    pub mode: Mode,
    /// The node of each interface that has a tty, by the interface's number.
    pub ttys: BTreeMap<u8, String>,
    /// The `cdc-wdm` nodes, and the ports of the `wwan` class that lead to the same.
    control_nodes: Vec<String>,
    /// This and the network device are the first, if it has several.
    pub wwan_port: Option<WwanPort>,
    pub network_device: Option<String>,
    pub is_settling: bool,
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
        let mode = mode_of(interface);
        for name in names(&interface.join("usbmisc")) {
            self.control_nodes.push(node(&name));
            if self.wwan_port.is_none() && matches!(mode, Mode::Mbim | Mode::Qmi) {
                self.wwan_port = Some(WwanPort {
                    node: node(&name),
                    usb_interface: hex(interface, "bInterfaceNumber"),
                });
                // These come before any other network function that it has.
                self.mode = mode;
                self.network_device = None;
            }
        }
        for modem in names(&interface.join("wwan")) {
            let ports = names(&interface.join("wwan").join(&modem));
            let ports = ports.iter().filter(|name| name.starts_with(&modem));
            self.control_nodes.extend(ports.map(|name| node(name)));
        }
        if self.network_device.is_none() {
            self.network_device = names(&interface.join("net")).into_iter().next();
        }
        if self.mode == Mode::Unknown {
            self.mode = mode;
        }
    }

    /// Whether a driver or udev has work to do before MBIM or QMI could be used. The kernel adds
    /// the interfaces one by one, so the AT ports may be there before QMI shows at all.
    fn awaits_wwan(&self, root: &Path, folder: &Path, interfaces: &[PathBuf]) -> bool {
        if number(folder, "power/connected_duration").is_some_and(|age| age >= SETTLED_MS) {
            return false;
        }
        let may_be_qmi = |interface: &PathBuf| {
            hex(interface, "bInterfaceClass") == Some(VENDOR_SPECIFIC)
                && hex(interface, "bNumEndpoints") == Some(QMI_ENDPOINTS)
                && !interface.join("driver").exists()
        };
        match (self.mode, &self.wwan_port, &self.network_device) {
            (Mode::Mbim | Mode::Qmi, Some(_), Some(device)) => udev_may_rename(root, device),
            (Mode::Mbim | Mode::Qmi, ..) => true,
            (Mode::Unknown, ..) => {
                let expected = number(folder, "bNumInterfaces").unwrap_or(0);
                (interfaces.len() as u64) < expected || interfaces.iter().any(may_be_qmi)
            }
            _ => false,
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
            wwan_port: None,
            network_device: None,
            is_settling: false,
        };
        // An interface is named after its device, as in 1-2:1.0.
        let prefix = format!("{}:", device.socket);
        let mut interfaces = names(&folder);
        interfaces.retain(|name| name.starts_with(&prefix));
        // Interface 10 comes after interface 8.
        interfaces.sort_by_key(String::len);
        let interfaces: Vec<_> = interfaces.iter().map(|name| folder.join(name)).collect();
        for interface in &interfaces {
            device.add_interface(root, interface);
        }
        device.is_settling = device.awaits_wwan(root, &folder, &interfaces);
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

/// udev cannot rename a device that is up, and the link would not survive it if it could.
fn udev_may_rename(root: &Path, device: &str) -> bool {
    let records = root.join("run/udev/data");
    let index = number(&root.join("sys/class/net").join(device), "ifindex");
    records.exists() && index.is_none_or(|index| !records.join(format!("n{index}")).exists())
}

fn usb_id(device: &Path) -> Option<UsbId> {
    let vendor = attribute(device, "idVendor")?;
    let product = attribute(device, "idProduct")?;
    format!("{vendor}:{product}").parse().ok()
}

fn hex(folder: &Path, name: &str) -> Option<u8> {
    u8::from_str_radix(&attribute(folder, name)?, 16).ok()
}

fn number(folder: &Path, name: &str) -> Option<u64> {
    attribute(folder, name)?.parse().ok()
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
pub fn names(folder: &Path) -> Vec<String> {
    let Ok(entries) = fs::read_dir(folder) else {
        return Vec::new();
    };
    let mut names: Vec<_> = entries
        .filter_map(|entry| entry.ok()?.file_name().into_string().ok())
        .collect();
    names.sort();
    names
}
