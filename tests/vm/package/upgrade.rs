//! An upgrade from an earlier release, on a device that is in use. It needs that release's package,
//! so only `scripts/upgrade-check` runs it.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{ChildStdout, Command};

use comms_testkit::lab::{Lab, Pings, SERVER};
use comms_testkit::{Process, source_path, succeed, wait_until};

use crate::artifacts::{PACKAGE, build_from};
use crate::guest::{image, in_guest, link_from_host, scratch, sh};
use crate::installed::{UNLOAD, Unit, dpkg};

const SURVIVOR: &str = "/root/survivor";
/// What the program prints when all its work succeeds.
const WORKED: &str = "wired ping uplink0";
const SETTINGS: &str = "comms db export --secrets | grep -v '^#' | grep .; comms hosts list";

/// A running `survivor.c`.
struct Survivor {
    process: Process,
    output: BufReader<ChildStdout>,
}

impl Survivor {
    fn start(door: &str) -> Self {
        let mut command = Command::new(SURVIVOR);
        command.arg(SERVER.to_string()).env("COMMS_SOCKET", door);
        let mut process = Process::piped(&mut command);
        let output = BufReader::new(process.stdout.take().unwrap());
        Self { process, output }
    }

    fn work(&mut self) -> String {
        self.process.stdin.as_ref().unwrap().write_all(b"\n").ok();
        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        line.trim_end().to_owned()
    }
}

#[test]
#[ignore = "needs the package of an earlier release; see scripts/upgrade-check"]
fn settings_links_and_running_programs_survive_an_upgrade() {
    let old_package = link_from_host("old-package", || {
        let path = std::env::var_os("COMMS_VM_UPGRADE_FROM");
        path.expect("COMMS_VM_UPGRADE_FROM names a package").into()
    });
    let old_module = link_from_host("old-module", || build_module_of(&old_package));
    in_guest(|| {
        dpkg("--purge comms");
        dpkg(&format!("--install {}", old_package.display()));
        sh("modprobe -a veth bridge");
        let lab = Lab::new();
        // The unit runs in the guest's own network namespace.
        lab.device.ip("link set wan0 netns 1");
        let network_as_found = network();
        let unit = Unit::idle();
        set_up_the_old_release(&unit, &old_module);

        let settings = sh(SETTINGS);
        let doors = ["/dev/comms", "/run/comms/comms.sock"];
        let mut programs = doors.map(Survivor::start);
        for program in &mut programs {
            assert_eq!(program.work(), WORKED);
        }
        upgrade(&unit);

        // These still have the old library mapped, and the old module is still loaded.
        for program in &mut programs {
            assert_eq!(program.work(), format!("reconnected: {WORKED}"));
        }
        drop(programs);
        assert_eq!(sh(SETTINGS), settings);
        sh("comms db check; comms iap set lte --rank 3");
        // The same binary, now with the new library.
        assert_eq!(Survivor::start("/dev/comms").work(), WORKED);

        sh("systemctl stop comms.service");
        assert_eq!(network(), network_as_found);

        // As after the next boot.
        sh(UNLOAD);
        unit.load_module();
        unit.wait_until_active();
        assert_eq!(Survivor::start("/dev/comms").work(), WORKED);
        assert_eq!(sh("comms db get IAP lte Name"), "lte\n");

        drop(unit);
        sh("ip link delete wan0; rm /etc/resolv.conf; touch /etc/resolv.conf");
    });
}

/// Builds the kernel module from the source that a package has for DKMS, which is too slow here.
fn build_module_of(package: &Path) -> PathBuf {
    let unpacked = scratch("old package");
    succeed(
        Command::new("dpkg-deb")
            .arg("--extract")
            .args([package, &unpacked]),
    );
    let mut sources = fs::read_dir(unpacked.join("usr/src")).unwrap();
    let source = sources.next().unwrap().unwrap().path();
    let folder = scratch("old-module");
    build_from(source.to_str().unwrap(), &image::series(), &folder, "");
    folder.join("comms_shim.ko")
}

/// Leaves the old service online with a database, and the C program built against the old library.
fn set_up_the_old_release(unit: &Unit, module: &Path) {
    sh(
        r"mkdir -p /etc/comms; printf '[Network]\nStayOnline = yes\n' >/etc/comms/c32start.ini
         ln -sf /run/comms/comms.resolv.conf /etc/resolv.conf",
    );
    sh(&format!("insmod {}; udevadm settle", module.display()));
    unit.wait_until_active();
    sh(&format!(
        "comms iap add wired --device wan0 --dhcp --rank 1 --probe icmp://{SERVER}
         comms iap add lte --port /dev/ttyS3 --apn internet --pin 4321 --rank 2
         comms db add Location Name=Dépôt NatCode=44 AreaCode=20
         comms hosts add plc 192.0.2.7"
    ));
    wait_until_online();
    sh(&format!(
        "cc -Wall -Werror -o {SURVIVOR} {} $(pkg-config --cflags --libs comms)",
        source_path("tests/vm/package/survivor.c").display()
    ));
}

fn upgrade(unit: &Unit) {
    let old_process = unit.property("MainPID");
    let old_unit = sh("systemctl cat comms.service");
    let pings = Pings::start(SERVER);
    dpkg(&format!("--install {PACKAGE}"));
    unit.wait_until_active();
    assert_ne!(unit.property("MainPID"), old_process);
    wait_until_online();
    pings.let_pass(50);
    // A release from before this line cannot hand its links over.
    if old_unit.contains("RestartKillSignal") {
        pings.assert_none_lost();
    }
}

fn wait_until_online() {
    wait_until("the system to be online", || {
        sh("busybox wget -q -O - http://server.lab/ 2>&1 || true") == "uplink0\n"
    });
}

/// What the service changes on the host, and must put back when it stops.
fn network() -> String {
    sh(
        "ip rule show; ip -6 rule show; ip -4 route show table all; ip -4 -o address show
        cat /proc/sys/net/ipv6/conf/wan0/accept_ra",
    )
}
