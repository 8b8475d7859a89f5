//! Discovery in a made-up sysfs. The guest tests show that the real one has this shape.

use std::fs;
use std::os::unix::fs::symlink;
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

    /// Makes a file, and the folders that lead to it.
    fn write(&self, path: &str, text: &str) {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    fn only_modem(&self) -> Hardware {
        let [modem] = self.find(&Selector::Any).try_into().unwrap();
        modem
    }

    fn find(&self, selector: &Selector) -> Vec<Hardware> {
        Survey::take(self.0.path(), &Table::built_in()).candidates(selector)
    }
}

fn wwan_node(modem: &Hardware) -> String {
    modem.wwan_port.clone().unwrap().node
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
fn any_node_names_the_whole_modem() {
    let host = Host::new();
    host.plug_module("1-2", ("02 0e", "usbmisc/cdc-wdm0"));
    for node in ["cdc-wdm0", "ttyUSB4"] {
        let found = host.find(&Selector::Node(host.node(node)));
        assert_eq!(found[0].mode, Mode::Mbim);
        assert_eq!(found[0].at_ports[0], host.node("ttyUSB6"));
        assert_eq!(wwan_node(&found[0]), host.node("cdc-wdm0"));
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

#[test]
fn a_module_is_settling_until_qmi_has_its_driver_and_udev_has_named_the_device() {
    const DEVICE: &str = "sys/bus/usb/devices/1-2";
    let host = Host::new();
    let ttys = ["ttyUSB0", "ttyUSB1", "ttyUSB2", "ttyUSB3"].map(|tty| ("ff 00", tty));
    host.plug("1-2", "2c7c:0125", &ttys);
    host.write(&format!("{DEVICE}/bNumInterfaces"), " 5\n");
    assert!(host.only_modem().is_settling, "an interface is missing");

    let qmi = format!("{DEVICE}/1-2:1.4");
    host.write(&format!("{qmi}/bInterfaceClass"), "ff");
    host.write(&format!("{qmi}/bNumEndpoints"), "03");
    assert!(host.only_modem().is_settling, "it has no driver");
    host.write(&format!("{DEVICE}/power/connected_duration"), "9000");
    assert!(!host.only_modem().is_settling, "no driver is coming");
    host.write(&format!("{DEVICE}/power/connected_duration"), "100");

    host.write("qmi_wwan/bind", "");
    symlink(
        host.0.path().join("qmi_wwan"),
        host.0.path().join(&qmi).join("driver"),
    )
    .unwrap();
    host.write(&format!("{qmi}/usbmisc/cdc-wdm0/dev"), "");
    host.write(&format!("{qmi}/net/wwan0/ifindex"), "7");
    host.write("sys/class/net/wwan0/ifindex", "7");
    host.write("run/udev/data/n1", "");
    assert!(host.only_modem().is_settling, "udev is not done");
    host.write("run/udev/data/n7", "");
    assert!(!host.only_modem().is_settling);
    assert_eq!(host.only_modem().mode, Mode::Qmi);
}

#[test]
fn an_mbim_device_needs_no_entry_and_its_first_function_is_used() {
    let host = Host::new();
    let mut interfaces = vec![("ff ff", ""); 11];
    interfaces[8] = ("02 0e", "usbmisc/cdc-wdm0");
    interfaces[10] = ("02 0e", "usbmisc/cdc-wdm1");
    host.plug("1-1", "1234:5678", &interfaces);
    let modem = host.only_modem();
    assert_eq!(wwan_node(&modem), host.node("cdc-wdm0"));
    assert_eq!(modem.wwan_port.unwrap().usb_interface, Some(8));
}

#[test]
fn a_modem_in_the_wwan_class_is_found_unless_it_is_on_usb() {
    let host = Host::new();
    for port in ["wwan0mbim0", "wwan0qmi0", "wwan0at0", "wwan1qmi0"] {
        host.write(&format!("dev/{port}"), "");
        host.write(&format!("sys/class/wwan/{port}/dev"), "");
    }
    host.write("sys/class/wwan/wwan0/net/wwan0/ifindex", "7");
    host.write("sys/class/wwan/wwan1/device/bInterfaceNumber", "04");
    let modem = host.only_modem();
    assert_eq!(modem.name, "wwan0");
    assert_eq!(modem.mode, Mode::Mbim);
    assert_eq!(wwan_node(&modem), host.node("wwan0mbim0"));
    assert_eq!(modem.at_ports, [host.node("wwan0at0")]);
    assert_eq!(modem.device.as_deref(), Some("wwan0"));
    assert_eq!(host.find(&Selector::Node(host.node("wwan0at0"))), [modem]);
}
