//! Finds modems, and gives each of their ports its role, from sysfs and the table of modules alone.
//!
//! Nothing is opened here. A device counts as a modem only if it speaks MBIM or QMI, if the table
//! has its id, or if an access point names one of its ports. Every call blocks, so it runs off the
//! loop.

mod sysfs;
#[cfg(test)]
mod tests;
mod wwan_class;

use std::fs;
use std::path::Path;

use comms_protocol::{Error, Result, error};
use commsdat::iap::parse;

use self::sysfs::UsbDevice;
pub use self::wwan_class::is_wwan_class_port;
use super::vendors::{Mode, Table, Traits, UsbId};

/// How an access point names its modem.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// `--port` and `--control-port`.
    Ports {
        data: String,
        control: Option<String>,
    },
    /// `--modem auto`.
    Any,
    Imei(String),
    /// Any of the modem's device nodes.
    Node(String),
}

impl Selector {
    /// Reads the value of `--modem`.
    pub fn parse(text: &str) -> Result<Self> {
        let text = parse::modem(text)?;
        Ok(if text == parse::AUTO {
            Self::Any
        } else if text.starts_with('/') {
            Self::Node(text)
        } else {
            Self::Imei(text)
        })
    }

    /// The error for when no modem fits. Anyone may read it, so it does not give the IMEI.
    pub fn absence(&self) -> Error {
        match self {
            Self::Any => error!(
                NotFound,
                "no modem that comms knows is plugged in: name its AT port with --modem PATH, or \
                 add it to modems.ini"
            ),
            Self::Imei(_) => error!(NotFound, "no modem with that IMEI is plugged in"),
            Self::Node(path) | Self::Ports { data: path, .. } => {
                error!(NotFound, "there is no modem at {path}")
            }
        }
    }

    pub fn port(name: &str) -> Self {
        Self::Ports {
            data: name.to_owned(),
            control: None,
        }
    }
}

/// The port on which a modem speaks MBIM or QMI. Its mode says which.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WwanPort {
    pub node: String,
    pub usb_interface: Option<u8>,
}

/// One modem, as the host sees it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hardware {
    /// Where it is plugged in, such as `usb-1-2` or `wwan0`, or else the name of its port.
    pub name: String,
    pub usb_id: Option<UsbId>,
    pub mode: Mode,
    /// The first takes commands, and PPP runs on the last. It is empty until all of them exist.
    pub at_ports: Vec<String>,
    pub wwan_port: Option<WwanPort>,
    /// Every device node that belongs to it, and every name by which its ports were given.
    pub nodes: Vec<String>,
    /// Its network device, once a driver has made one.
    pub device: Option<String>,
    /// It may be about to get a port for MBIM or QMI, or the network device that goes with one.
    pub is_settling: bool,
}

impl Hardware {
    /// The network device, if AT commands can make it carry data.
    pub fn usable_device(&self) -> Option<&str> {
        self.device
            .as_deref()
            .filter(|_| self.mode.is_driven_by_at())
    }

    /// Whether a driver has still to make one of its ports, or a network device that we would use.
    pub fn is_incomplete(&self) -> bool {
        self.at_ports.is_empty() || (self.mode.is_driven_by_at() && self.device.is_none())
    }

    pub fn has_no_port(&self) -> bool {
        self.at_ports.is_empty() && self.wwan_port.is_none()
    }

    pub fn lack_of_ports(&self) -> Error {
        error!(
            NotFound,
            "the modem {} has no AT port: load its serial driver (option or cdc_acm), or give its \
             AtPorts in modems.ini",
            self.name
        )
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.name == other.name || self.nodes.iter().any(|node| other.nodes.contains(node))
    }
}

/// The devices that were plugged in at one moment.
pub struct Survey<'a> {
    table: &'a Table,
    devices: Vec<UsbDevice>,
    wwan_class: Vec<Hardware>,
}

impl<'a> Survey<'a> {
    /// `root` is `/`, but for tests.
    pub fn take(root: &Path, table: &'a Table) -> Self {
        Self {
            table,
            devices: sysfs::usb_devices(root),
            wwan_class: wwan_class::modems(root),
        }
    }

    /// The modems that need no naming: those on USB in the order of their sockets, then the rest.
    pub fn known_modems(&self) -> Vec<Hardware> {
        self.devices
            .iter()
            .filter(|device| device.wwan_port.is_some() || !self.at_interfaces(device).is_empty())
            .map(|device| self.describe(device))
            .chain(self.wwan_class.iter().cloned())
            .collect()
    }

    /// The modems that `selector` may mean. Only a modem itself can say what its IMEI is.
    pub fn candidates(&self, selector: &Selector) -> Vec<Hardware> {
        match selector {
            Selector::Any | Selector::Imei(_) => self.known_modems(),
            Selector::Ports { data, control } => vec![self.with_ports(data, control.as_deref())],
            Selector::Node(path) if !Path::new(path).exists() => Vec::new(),
            Selector::Node(path) => vec![self.with_node(path)],
        }
    }

    /// The modem that the node at `path` belongs to.
    fn with_node(&self, path: &str) -> Hardware {
        let node = resolved(path);
        if let Some(modem) = self.wwan_class.iter().find(|it| it.nodes.contains(&node)) {
            return modem.clone();
        }
        let owner = self.owner(path);
        if owner.is_none()
            && let Some(modem) = wwan_class::modem_with_port(Path::new(path))
        {
            return modem;
        }
        let mut modem = self.with_ports(path, None);
        if let Some(device) = owner
            && (!self.at_interfaces(device).is_empty() || !device.has_tty(&node))
        {
            modem.at_ports = self.describe(device).at_ports;
        }
        modem
    }

    /// The modem whose ports the user has named, whether or not they exist.
    fn with_ports(&self, data: &str, control: Option<&str>) -> Hardware {
        let mut modem = match self.owner(data) {
            Some(device) => self.describe(device),
            None => Hardware::default(),
        };
        // The ports of a USB adapter with several UARTs may lead to different modems.
        if modem.at_ports.is_empty() && modem.device.is_none() {
            modem.name = data.to_owned();
            modem.nodes.clear();
        }
        modem.at_ports = control
            .into_iter()
            .chain([data])
            .map(String::from)
            .collect();
        for port in modem.at_ports.clone() {
            for name in [resolved(&port), port] {
                if !modem.nodes.contains(&name) {
                    modem.nodes.push(name);
                }
            }
        }
        modem
    }

    fn owner(&self, port: &str) -> Option<&UsbDevice> {
        let node = resolved(port);
        self.devices.iter().find(|it| it.nodes().contains(&node))
    }

    fn at_interfaces(&self, device: &UsbDevice) -> Vec<u8> {
        let traits = Traits {
            usb_id: Some(device.id),
            mode: device.mode,
            ..Traits::default()
        };
        self.table.quirks(&traits).at_ports
    }

    fn describe(&self, device: &UsbDevice) -> Hardware {
        let interfaces = self.at_interfaces(device);
        let ports = interfaces.iter().map(|it| device.ttys.get(it).cloned());
        Hardware {
            name: format!("usb-{}", device.socket),
            usb_id: Some(device.id),
            mode: device.mode,
            at_ports: ports.collect::<Option<_>>().unwrap_or_default(),
            wwan_port: device.wwan_port.clone(),
            nodes: device.nodes(),
            device: device.network_device.clone(),
            is_settling: device.is_settling,
        }
    }
}

/// The node that a port's name leads to. A name such as `COMM::0` stays as it is.
fn resolved(port: &str) -> String {
    match fs::canonicalize(port) {
        Ok(node) if port.starts_with('/') => node.to_string_lossy().into_owned(),
        _ => port.to_owned(),
    }
}
