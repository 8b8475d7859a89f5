//! The serial ports that the kernel knows of, found by reading sysfs. No device is opened.

use std::fs;
use std::path::{Path, PathBuf};

use comms_protocol::sort;
use comms_protocol::text;

/// One port with hardware behind it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Found {
    pub device: PathBuf,
    /// What the hardware is: a USB adapter's serial number if it has one, else its location.
    pub identity: String,
    /// Where it is attached.
    pub location: String,
    pub description: String,
}

/// The ports under `root` (`/`, but for tests), fixed ones first, each group in the kernel's order.
pub(super) fn scan(root: &Path) -> Vec<Found> {
    let class = root.join("sys/class/tty");
    let consoles = attribute(&class, "console/active").unwrap_or_default();
    let entries = fs::read_dir(&class).into_iter().flatten().flatten();
    let mut found: Vec<_> = entries
        .filter_map(|entry| entry.file_name().into_string().ok())
        .filter(|name| !consoles.split(' ').any(|console| console == name))
        .filter_map(|name| examine(root, &class.join(&name), &name))
        .collect();
    sort::by_key(&mut found, |port| {
        (
            port.identity.starts_with("usb-"),
            port.device.as_os_str().len(),
            port.device.clone(),
        )
    });
    found
}

fn examine(root: &Path, entry: &Path, name: &str) -> Option<Found> {
    // Virtual ttys have no parent device, and the 8250 driver registers spare ports of type 0.
    let parent = fs::canonicalize(entry.join("device")).ok()?;
    if attribute(entry, "type").is_some_and(|kind| kind == "0") {
        return None;
    }
    let device = root.join("dev").join(name.replace('!', "/"));
    let Some(usb) = parent
        .ancestors()
        .find(|folder| folder.join("idVendor").exists())
    else {
        let description = driver_of(&parent).unwrap_or_default();
        return Some(Found {
            device,
            identity: name.to_owned(),
            location: name.to_owned(),
            description,
        });
    };
    let of_usb = |name| attribute(usb, name);
    let interface = parent
        .ancestors()
        .find_map(|folder| attribute(folder, "bInterfaceNumber"))
        .unwrap_or_default();
    let part = format!(
        "if{interface}-port{}",
        attribute(&parent, "port_number").as_deref().unwrap_or("0")
    );
    // Bus numbers depend on the order of probing; the controller's name and the chain of hub ports
    // do not.
    let controller = usb.ancestors().find(|folder| {
        !folder.join("idVendor").exists() && !folder.join("bInterfaceNumber").exists()
    });
    let location = one_word(format!(
        "usb-{}-{}-{part}",
        controller?.file_name()?.display(),
        of_usb("devpath")?
    ));
    let model = format!("{}:{}", of_usb("idVendor")?, of_usb("idProduct")?);
    let identity = of_usb("serial").map_or(location.clone(), |serial| {
        one_word(format!("usb-{model}-{serial}-{part}"))
    });
    let words: Vec<_> = ["manufacturer", "product"]
        .into_iter()
        .filter_map(of_usb)
        .collect();
    Some(Found {
        device,
        identity,
        location,
        description: if words.is_empty() {
            model
        } else {
            words.join(" ")
        },
    })
}

/// The name of the driver of a tty's parent device. Newer kernels put two devices of the serial
/// core between a UART and its tty, and those are passed over.
pub(super) fn driver_of(parent: &Path) -> Option<String> {
    parent
        .ancestors()
        .filter_map(|folder| fs::read_link(folder.join("driver")).ok())
        .filter_map(|driver| Some(driver.file_name()?.to_str()?.to_owned()))
        .find(|name| name != "port" && name != "ctrl")
}

/// Spaces of any kind separate the fields of the file of numbers.
fn one_word(text: String) -> String {
    text.replace(char::is_whitespace, "_")
}

/// A device chooses its own strings, so they are made printable here.
fn attribute(folder: &Path, name: &str) -> Option<String> {
    let bytes = fs::read(folder.join(name)).ok()?;
    Some(text::printable(String::from_utf8_lossy(&bytes).trim()).into_owned())
        .filter(|value| !value.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add(root: &Path, name: &str, parent: &str, files: &[(&str, &str)]) {
        let entry = root.join("sys/class/tty").join(name);
        let parent = root.join("sys/devices").join(parent);
        fs::create_dir_all(&entry).unwrap();
        fs::create_dir_all(&parent).unwrap();
        std::os::unix::fs::symlink(&parent, entry.join("device")).unwrap();
        for (file, value) in files {
            fs::write(entry.join(file), format!("{value}\n")).unwrap();
        }
    }

    fn add_usb(root: &Path, name: &str, socket: &str, serial: &str) {
        let files = [
            ("device/port_number", "0"),
            ("device/../bInterfaceNumber", "00"),
            ("device/../../idVendor", "0403"),
            ("device/../../idProduct", "6001"),
            ("device/../../devpath", socket),
            ("device/../../serial", serial),
            ("device/../../product", "Bridge\x1b[2J"),
            ("device/../../../idVendor", "1d6b"),
        ];
        add(
            root,
            name,
            &format!("0000:00:14.0/usb1/1-{socket}/1-{socket}:1.0/{name}"),
            &files,
        );
    }

    #[test]
    fn only_ports_with_hardware_are_found_and_never_the_console() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path();
        add_usb(root, "ttyUSB0", "2", "A\u{3000}1");
        add_usb(root, "ttyUSB1", "3", "");
        for (name, kind) in [
            ("ttyS0", "4"),
            ("ttyS10", "4"),
            ("ttyS2", "4"),
            ("ttyS3", "0"),
        ] {
            add(root, name, "platform/serial8250", &[("type", kind)]);
        }
        fs::create_dir_all(root.join("sys/class/tty/console")).unwrap();
        fs::write(root.join("sys/class/tty/console/active"), "tty0 ttyS0\n").unwrap();

        let found = scan(root);
        let identities: Vec<_> = found.iter().map(|port| port.identity.as_str()).collect();
        assert_eq!(
            identities,
            [
                "ttyS2",
                "ttyS10",
                "usb-0403:6001-A_1-if00-port0",
                "usb-0000:00:14.0-3-if00-port0"
            ]
        );
        assert_eq!(found[2].location, "usb-0000:00:14.0-2-if00-port0");
        assert_eq!(&found[2].device, &root.join("dev/ttyUSB0"));
        assert_eq!(found[2].description.as_str(), "Bridge\\u{1b}[2J");
    }
}
