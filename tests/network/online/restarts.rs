//! A service that is restarted takes up its links where it left them.

use std::fs::File;

use comms_testkit::Process;

use super::gateway::*;
use super::*;

/// Records every change to the device's addresses, routes and rules.
struct Monitor {
    record: std::path::PathBuf,
    _process: Process,
}

impl Monitor {
    fn start(gateway: &Gateway) -> Self {
        let record = gateway.service.dir().join("changes");
        let mut command = gateway.lab.device.command("ip");
        command.args(["-4", "monitor", "address", "route", "rule"]);
        command.stdout(File::create(&record).unwrap());
        let monitor = Self {
            record,
            _process: Process::spawn(&mut command),
        };
        monitor.catch_up(gateway, "192.0.2.1");
        monitor
    }

    /// Returns all that has changed, once a change made now has been recorded too.
    fn catch_up(&self, gateway: &Gateway, mark: &str) -> String {
        let read = || fs::read_to_string(&self.record).unwrap();
        let mut metric = 0;
        wait_until("the monitor", || {
            metric += 1;
            gateway
                .lab
                .device
                .ip(&format!("route add unreachable {mark} metric {metric}"));
            read().contains(mark)
        });
        read()
    }
}

#[test]
fn a_restart_removes_nothing_even_while_the_system_is_on_its_backup() {
    let wired_flags = "--probe icmp://198.51.100.1 --failback-delay 1000";
    let mut gateway = Gateway::new(wired_flags, "--probe icmp://198.51.100.1");
    gateway.wired().pull_cable();
    gateway.wait_for_system_on("uplink1");
    gateway.wired().plug_cable();
    gateway.wait_for_state("wired", "up");
    let connection = gateway.ordinary_connection();
    let resolver_file = "stat -c %y /etc/resolv.conf; cat /etc/resolv.conf";
    let resolver = gateway.lab.device.sh(resolver_file);
    let monitor = Monitor::start(&gateway);

    for signal in [Signal::SIGUSR2, Signal::SIGKILL] {
        gateway.wait_for_hook("up wired");
        let events_before = gateway.hook_events().matches("up backup").count();
        gateway.service.stop(signal);
        echo(&connection).unwrap();
        gateway.service.restart();
        wait_until("the hook", || {
            gateway.hook_events().matches("up backup").count() > events_before
        });
        gateway.wait_for_state("wired", "up");
        assert!(gateway.access_point("backup").carries_system);
        assert_eq!(gateway.uplink_in_use(), "uplink1");
    }
    let changes = monitor.catch_up(&gateway, "192.0.2.2");
    assert!(!changes.contains("Deleted"), "{changes}");
    assert_eq!(gateway.lab.device.sh(resolver_file), resolver);
}

#[test]
fn a_link_that_has_gone_during_the_restart_is_left_for_the_next() {
    let mut gateway = Gateway::new("", "");
    gateway.service.stop(Signal::SIGKILL);
    gateway.wired().pull_cable();
    gateway.service.restart();
    gateway.wait_for_system_on("uplink1");
    wait_until("the old routes to go", || {
        !gateway.lab.device.ip("route").contains("wan0")
    });
}
