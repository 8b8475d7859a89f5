//! Debian's ModemManager judges the simulated USB modules, which share their author's mistakes.

mod first_packet;

use std::fs::{self, File};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::Command;

use comms::{Connection, ErrorKind, Session};
use comms_testkit::modem::{Mbim, Modem, Qmi, TestModem, Vendor};
use comms_testkit::{Process, run, succeed, wait_until};

use super::usb::UsbModule;
use crate::guest::{in_guest, is_thorough, sh, unpacked};
use crate::installed::Unit;

const LOG: &str = "/run/modem-test/log";
/// A bus of the test's own, on which anyone may do anything.
const BUS_CONFIG: &str = r#"<busconfig>
  <listen>unix:path=/run/modem-test/bus</listen>
  <policy context="default">
    <allow user="*"/> <allow own="*"/> <allow send_destination="*"/> <allow receive_sender="*"/>
  </policy>
</busconfig>"#;

/// ModemManager and the daemons that it needs, until this is dropped.
struct ModemManager {
    usr: PathBuf,
    daemons: Vec<Process>,
}

impl ModemManager {
    /// `packages` is where it has been unpacked.
    fn start(packages: &Path, log_level: &str) -> Self {
        let mut manager = Self {
            usr: packages.join("usr"),
            daemons: Vec::new(),
        };
        let usr = manager.usr.display();
        // Loading every vendor's plug-in is slow under emulation.
        sh(&format!(
            "mkdir -p /run/udev/rules.d /run/modem-test/plugins
            cp {usr}/lib/udev/rules.d/*-mm-candidate.rules {usr}/lib/udev/rules.d/*-mm-quectel* \
                /run/udev/rules.d
            cp {usr}/lib/*/ModemManager/libmm-plugin-quectel.so /run/modem-test/plugins
            udevadm control --reload
            id polkitd || useradd --system polkitd
            mkdir -p /usr/share/polkit-1/actions
            cp {usr}/share/polkit-1/actions/*ModemManager* /usr/share/polkit-1/actions"
        ));
        fs::write("/run/modem-test/bus.conf", BUS_CONFIG).unwrap();
        manager.spawn("bin/dbus-daemon --nofork --config-file=/run/modem-test/bus.conf");
        wait_until("the bus", || Path::new("/run/modem-test/bus").exists());
        // ModemManager asks polkit before it connects, even for root.
        manager.spawn("lib/polkit-1/polkitd --no-debug");
        // It would start these itself, and leave them running. They come with mbimcli and qmicli.
        manager.spawn("/usr/libexec/mbim-proxy --no-exit");
        manager.spawn("/usr/libexec/qmi-proxy --no-exit");
        manager.spawn(&format!(
            "sbin/ModemManager --test-no-suspend-resume --test-plugin-dir=/run/modem-test/plugins \
             --log-level={log_level} --log-file={LOG}"
        ));
        wait_until("ModemManager", || {
            run(&mut manager.command("bin/mmcli --list-modems")).0 == 0
        });
        manager
    }

    /// Calls `plug`, and waits until ModemManager has found the modem.
    fn find(&self, plug: impl FnOnce() -> UsbModule) -> UsbModule {
        // Running mmcli over and over would starve it, so its log says when to ask.
        let count = |words| log().matches(words).count();
        let steps = ["creating modem with plugin", "(unknown -> disabled)"];
        let before = steps.map(count);
        let module = plug();
        for (words, before) in steps.into_iter().zip(before) {
            wait_until(words, || count(words) > before);
        }
        module
    }

    fn connect(&self, ip_type: &str) {
        self.mmcli(&format!("--simple-connect=apn=internet,ip-type={ip_type}"));
    }

    fn mmcli(&self, arguments: &str) -> String {
        succeed(&mut self.command(&format!("bin/mmcli --modem=any {arguments}")))
    }

    fn spawn(&mut self, line: &str) {
        self.daemons.push(Process::spawn(&mut self.command(line)));
    }

    fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = Command::new(self.usr.join(words.next().unwrap()));
        command.args(words);
        command.env("LD_LIBRARY_PATH", self.usr.join("lib/x86_64-linux-gnu"));
        command.env("DBUS_SYSTEM_BUS_ADDRESS", "unix:path=/run/modem-test/bus");
        command
    }
}

impl Drop for ModemManager {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", log());
        }
        self.daemons.clear();
        sh("rm -r /run/modem-test /run/udev/rules.d/*-mm-*; udevadm control --reload");
    }
}

fn log() -> String {
    String::from_utf8_lossy(&fs::read(LOG).unwrap_or_default()).into_owned()
}

/// A network for a module to lead to, and the end at which its packets arrive.
fn bare_network() -> (File, UnixDatagram) {
    let (network, far_end) = UnixDatagram::pair().unwrap();
    network.set_nonblocking(true).unwrap();
    far_end.set_nonblocking(true).unwrap();
    (OwnedFd::from(network).into(), far_end)
}

fn unplug(module: UsbModule) {
    drop(module);
    wait_until("the ports to go", || {
        !Path::new("/sys/bus/usb-serial/devices/ttyUSB2").exists()
    });
    sh("udevadm settle");
}

#[test]
fn modemmanager_connects_with_the_simulated_module_in_each_mode() {
    let packages = unpacked("modemmanager");
    in_guest(|| {
        sh("modprobe -a vhci-hcd option cdc_ether cdc_mbim qmi_wwan");
        let manager = ModemManager::start(&packages, "DEBUG");
        let module = || Modem::module(Vendor::QuectelEc25);
        let mut modes = vec![
            ("(net)", module()),
            ("(mbim)", module().speaking(Mbim::default())),
            ("(qmi)", module().speaking(Qmi::default())),
        ];
        if is_thorough() {
            modes.push(("(qmi)", module().speaking(Qmi::old())));
        }
        for (port, state) in modes {
            modemmanager_uses(&manager, port, &TestModem::start(state));
        }
    });
}

/// `port` is the kind of port that it must find.
fn modemmanager_uses(manager: &ModemManager, port: &str, modem: &TestModem) {
    let (network, _far_end) = bare_network();
    let module = manager.find(|| UsbModule::plug(2, modem, &network));
    let has_protocol = modem.state().wwan_protocol().is_some();
    manager.connect(if has_protocol { "ipv4v6" } else { "ipv4" });
    let described = manager.mmcli("--output-keyvalue");
    let imei = modem.state().imei.clone();
    for fact in ["EC25", ": connected", "Test Net", port, &imei] {
        assert!(described.contains(fact), "no {fact} in {described}");
    }
    if has_protocol {
        let mut words = described.split_whitespace();
        let bearer = words.rfind(|word| word.contains("/Bearer/")).unwrap();
        let settings = succeed(&mut manager.command(&format!("bin/mmcli --bearer={bearer}")));
        for fact in ["10.64.0.2", "2001:db8:64::2", "1430"] {
            assert!(settings.contains(fact), "no {fact} in {settings}");
        }
    }
    // No other client has a command for this request.
    if port == "(mbim)" {
        manager.mmcli("--3gpp-set-initial-eps-bearer-settings=apn=internet,ip-type=ipv4v6");
        assert_eq!(modem.state().contexts[&1].1, "internet");
    }
    if port == "(qmi)" {
        the_service_leaves_the_modem_to_it();
        assert!(modem.state().data.is_up());
    }
    unplug(module);
}

fn the_service_leaves_the_modem_to_it() {
    let _unit = Unit::start();
    sh("comms iap add lte --modem auto --apn internet");
    let connection = Connection::open(&Session::connect().unwrap()).unwrap();
    let error = connection.start().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InUse, "{error}");
    assert!(error.message().contains("ModemManager"), "{error}");
}
