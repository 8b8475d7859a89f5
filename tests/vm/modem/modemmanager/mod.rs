//! Debian's ModemManager judges the simulated USB module, which shares its author's mistakes.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;

use comms_testkit::modem::{Modem, TestModem, Vendor};
use comms_testkit::{Process, run, succeed, wait_until};

use super::usb::UsbModule;
use crate::guest::{in_guest, sh, unpacked};

const LOG: &str = "/run/modem-test/log";
/// A bus of the test's own, on which anyone may do anything.
const BUS_CONFIG: &str = r#"<busconfig>
  <listen>unix:path=/run/modem-test/bus</listen>
  <policy context="default">
    <allow user="*"/> <allow own="*"/> <allow send_destination="*"/> <allow receive_sender="*"/>
  </policy>
</busconfig>"#;

/// Prints ModemManager's log if the test fails.
struct LogOnFailure;

impl Drop for LogOnFailure {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", std::fs::read_to_string(LOG).unwrap_or_default());
        }
    }
}

#[test]
fn modemmanager_connects_with_the_simulated_module() {
    let packages = unpacked("modemmanager");
    in_guest(|| {
        sh("modprobe -a vhci-hcd option cdc_ether");
        let modem = TestModem::start(Modem::module(Vendor::QuectelEc25));
        // The module's Ethernet interface leads nowhere.
        let (network, _far_end) = UnixDatagram::pair().unwrap();
        network.set_nonblocking(true).unwrap();
        modemmanager_uses_it(&packages, &modem, &OwnedFd::from(network).into());
        wait_until("the ports to go", || !Path::new("/dev/ttyUSB2").exists());
        sh("udevadm settle");
    });
}

/// `packages` is where ModemManager has been unpacked.
fn modemmanager_uses_it(packages: &Path, modem: &TestModem, network: &File) {
    const BUS: &str = "unix:path=/run/modem-test/bus";
    let usr = packages.join("usr").display().to_string();
    let libraries = format!("{usr}/lib/x86_64-linux-gnu");
    // Loading every vendor's plug-in is slow under emulation.
    sh(&format!(
        "mkdir -p /run/udev/rules.d /run/modem-test/plugins
        cp {usr}/lib/udev/rules.d/*-mm-candidate.rules {usr}/lib/udev/rules.d/*-mm-quectel* \
            /run/udev/rules.d
        cp {libraries}/ModemManager/libmm-plugin-quectel.so /run/modem-test/plugins
        udevadm control --reload
        id polkitd || useradd --system polkitd
        mkdir -p /usr/share/polkit-1/actions
        cp {usr}/share/polkit-1/actions/*ModemManager* /usr/share/polkit-1/actions"
    ));
    let command = |line: &str| {
        let mut words = line.split_whitespace();
        let mut command = Command::new(format!("{usr}/{}", words.next().unwrap()));
        command.args(words).env("LD_LIBRARY_PATH", &libraries);
        command.env("DBUS_SYSTEM_BUS_ADDRESS", BUS);
        command
    };
    let _module = UsbModule::plug(2, modem, network);
    wait_until("the ports", || Path::new("/dev/ttyUSB3").exists());
    sh("udevadm settle");
    let _log = LogOnFailure;
    std::fs::write("/run/modem-test/bus.conf", BUS_CONFIG).unwrap();
    let _bus = Process::spawn(&mut command(
        "bin/dbus-daemon --nofork --config-file=/run/modem-test/bus.conf",
    ));
    wait_until("the bus", || Path::new("/run/modem-test/bus").exists());
    // ModemManager asks polkit before it connects, even for root.
    let _polkit = Process::spawn(&mut command("lib/polkit-1/polkitd --no-debug"));
    let _manager = Process::spawn(&mut command(&format!(
        "sbin/ModemManager --test-no-suspend-resume --test-plugin-dir=/run/modem-test/plugins \
         --log-level=DEBUG --log-file={LOG}"
    )));
    let describe = || run(&mut command("bin/mmcli --modem=any --output-keyvalue")).1;
    // Running mmcli over and over would starve it, so its log says when to ask.
    for words in [
        "finished device scan",
        "creating modem with plugin",
        "exported modem",
    ] {
        let log = || std::fs::read_to_string(LOG).unwrap_or_default();
        wait_until(words, || log().contains(words));
    }
    let described = describe();
    assert!(described.contains("EC25"), "{described}");
    succeed(&mut command(
        "bin/mmcli --modem=any --simple-connect=apn=internet,ip-type=ipv4",
    ));
    let described = describe();
    let imei = modem.state().imei.clone();
    for fact in [": connected", "Test Net", "(net)", &imei] {
        assert!(described.contains(fact), "no {fact} in {described}");
    }
    sh("rm -r /run/modem-test /run/udev/rules.d/*-mm-*; udevadm control --reload");
}
