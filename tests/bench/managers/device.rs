//! A lab that is ready for one manager to start in.

use std::net::TcpStream;
use std::time::Duration;

use comms_testkit::lab::{Lab, Uplink};
use comms_testkit::{PATIENCE, Process, succeed, wait_for};
use tempfile::TempDir;

use super::manager::{Manager, Running};
use super::site::{PROGRAMS_SERVER, Site};
use super::turn::Turn;
use crate::peers;

/// The lab's cables have no delay, so a connection that takes longer has been lost.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(1);

/// Lets anybody do anything, and starts no other program.
const BUS_CONFIG: &str = r#"<busconfig>
  <type>system</type>
  <listen>unix:path=/run/dbus/system_bus_socket</listen>
  <policy context="default">
    <allow user="*"/><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
  </policy>
</busconfig>"#;

pub struct Device {
    manager: Manager,
    _bus: Process,
    _sites: [Site; 2],
    lab: Lab,
    /// The device's `/var/lib`, so that every manager stores its leases on the same disk.
    _state: TempDir,
}

impl Device {
    pub fn new(manager: Manager) -> Self {
        let _turn = Turn::take();
        let lab = Lab::new();
        for uplink in &lab.uplinks {
            uplink.restart_dnsmasq_with_address_check();
            // A veth leaves checksums unfinished, and ConnMan then ignores the server's offer.
            let ethtool = format!("{}/usr/sbin/ethtool", peers::unpacked());
            let cable = format!("to-{}", uplink.interface);
            let mut command = uplink.router.command(ethtool);
            succeed(command.args(["-K", &cable, "tx", "off"]));
        }

        let state = TempDir::new().unwrap();
        peers::install_in(&lab.device);
        // NetworkManager takes a read-only /sys to mean that there is no udev to wait for.
        lab.device.sh(&format!(
            "mount --bind '{}' /var/lib
             mount -o remount,bind,ro /sys
             mkdir /run/dbus
             echo '{BUS_CONFIG}' >/run/dbus/bus.conf",
            state.path().display()
        ));
        let bus = peers::start(
            &lab.device,
            &["dbus-daemon", "--config-file=/run/dbus/bus.conf"],
        );
        lab.device
            .sh("timeout 60 sh -c 'until [ -S /run/dbus/system_bus_socket ]; do sleep 0.01; done'");
        manager.configure(&lab.device);
        Self {
            manager,
            _bus: bus,
            _sites: lab.uplinks.each_ref().map(Site::start),
            lab,
            _state: state,
        }
    }

    pub fn start_manager(&self) -> Running {
        self.manager.start(&self.lab.device)
    }

    /// Stops the manager, and leaves of its work only what it has stored on the disk.
    pub fn reboot(&self, running: Running) {
        let _turn = Turn::take();
        running.stop();
        self.lab.device.sh("
            for interface in wan0 wan1; do
                ip link set $interface down
                ip address flush dev $interface
            done
            rm -rf /run/comms /run/connman /run/NetworkManager");
    }

    pub fn await_both_leases(&self) {
        // Looking starts a program, so it is done seldom and in turn.
        const INTERVAL: Duration = Duration::from_secs(2);
        for _ in 0..PATIENCE.as_secs() / INTERVAL.as_secs() {
            std::thread::sleep(INTERVAL);
            let _turn = Turn::take();
            let addresses = self.lab.device.ip("address show");
            let is_leased =
                |uplink: &Uplink| addresses.contains(&uplink.leased_address.to_string());
            if self.lab.uplinks.iter().all(is_leased) {
                return;
            }
        }
        panic!("{} did not take both leases", self.manager.name());
    }

    /// Runs `work` in the device's network.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.lab.device.enter(work)
    }

    /// Connects as an ordinary program does, and returns the uplink that the connection took. The
    /// caller must have [entered](Self::enter) the device.
    pub fn connect(&self) -> Option<&Uplink> {
        let stream = TcpStream::connect_timeout(&PROGRAMS_SERVER, CONNECT_TIMEOUT).ok()?;
        let source = stream.local_addr().ok()?.ip();
        let mut uplinks = self.lab.uplinks.iter();
        uplinks.find(|uplink| uplink.leased_address == source)
    }

    pub fn uplink_in_use(&self) -> &Uplink {
        self.enter(|| wait_for("the program to connect", || self.connect()))
    }
}
