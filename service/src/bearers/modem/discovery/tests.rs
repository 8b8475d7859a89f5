//! Discovery in a made-up sysfs. The guest tests show that the real one has this shape.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use super::{Hardware, Selector, Survey};
use crate::bearers::modem::vendors::{Mode, Table};

struct Host(TempDir);

impl Host {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn node(&self, name: &str) -> String {
        format!("{}/dev/{name}", self.0.path().display())
    }

    /// Each interface is its class and what its driver has made, such as `("02 06", "net/usb0")`.
    fn plug(&self, socket: &str, id: &str, interfaces: &[(&str, &str)]) -> PathBuf {
        let device = self.0.path().join("sys/bus/usb/devices").join(socket);
        fs::create_dir_all(&device).unwrap();
        fs::create_dir_all(self.node("")).unwrap();
        fs::write(device.join("idVendor"), &id[..4]).unwrap();
        fs::write(device.join("idProduct"), &id[5..]).unwrap();
        for (number, (class, made)) in interfaces.iter().enumerate() {
            let interface = device.join(format!("{socket}:1.{number}"));
            fs::create_dir_all(interface.join(made)).unwrap();
            fs::write(
                interface.join("bInterfaceNumber"),
                format!("{number:02x}\n"),
            )
            .unwrap();
            fs::write(interface.join("bInterfaceClass"), &class[..2]).unwrap();
            fs::write(interface.join("bInterfaceSubClass"), &class[3..]).unwrap();
            if let Some(name) = made.rsplit('/').next().filter(|name| !name.is_empty()) {
                fs::write(self.node(name), "").unwrap();
            }
        }
        device
    }

    fn plug_module(&self, socket: &str, network: (&str, &str)) {
        let ttys = ["ttyUSB4", "ttyUSB5", "ttyUSB6", "ttyUSB7"].map(|tty| ("ff 00", tty));
        self.plug(socket, "2c7c:0125", &[&ttys[..], &[network]].concat());
    }

    fn find(&self, selector: &Selector) -> Vec<Hardware> {
        Survey::take(self.0.path(), &Table::built_in()).candidates(selector)
    }
}

#[test]
fn only_a_device_in_the_table_is_a_modem() {
    let host = Host::new();
    host.plug("1-1", "0403:6001", &[("ff ff", "ttyUSB0")]);
    host.plug_module("1-2", ("02 06", "net/usb0"));
    let [modem] = &host.find(&Selector::Any)[..] else {
        panic!("there is not exactly one modem");
    };
    assert_eq!(modem.name, "usb-1-2");
    assert_eq!(modem.at_ports, [host.node("ttyUSB6"), host.node("ttyUSB7")]);
    assert_eq!(modem.usable_device(), Some("usb0"));
    assert!(!modem.is_incomplete());
}

#[test]
fn a_modem_is_incomplete_until_its_drivers_have_bound() {
    let host = Host::new();
    host.plug_module("1-2", ("02 06", ""));
    host.plug("1-3", "1e0e:9001", &[("ff 00", "ttyUSB0"), ("ff 00", "")]);
    let found = host.find(&Selector::Any);
    assert_eq!(found.len(), 2);
    assert!(found.iter().all(Hardware::is_incomplete));
}

#[test]
fn any_node_names_the_whole_modem_and_an_mbim_device_is_not_used() {
    let host = Host::new();
    host.plug_module("1-2", ("02 0e", "usbmisc/cdc-wdm0"));
    for node in ["cdc-wdm0", "ttyUSB4"] {
        let found = host.find(&Selector::Node(host.node(node)));
        assert_eq!(found[0].mode, Mode::Mbim);
        assert_eq!(found[0].at_ports[0], host.node("ttyUSB6"));
        assert!(!found[0].is_incomplete());
    }
    assert_eq!(host.find(&Selector::Node(host.node("ttyUSB9"))), []);
}

#[test]
fn the_named_port_of_an_unknown_module_takes_the_commands() {
    let host = Host::new();
    let interfaces = [("02 02", "tty/ttyACM0"), ("02 0d", "net/usb3")];
    host.plug("2-1", "1234:5678", &interfaces);
    let found = host.find(&Selector::Node(host.node("ttyACM0")));
    assert_eq!(found[0].at_ports, [host.node("ttyACM0")]);
    assert_eq!(found[0].usable_device(), Some("usb3"));
}
