//! Stay-online mode and the hook.

mod gateway;
mod outages;
mod restarts;
mod standing;
mod status;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use comms::connection::Preferences;
use comms_testkit::lab::{Lab, Layout};
use comms_testkit::{Service, run, succeed, wait_until};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::setup::two_access_points;

const STAY_ONLINE: &str = "[Network]\nStayOnline = yes\n";
const RESOLV_CONF: &str = "cat /etc/resolv.conf";

/// Waits until a program that knows nothing of comms reaches the server by name through `uplink`.
#[track_caller]
fn wait_for_system_on(lab: &Lab, uplink: &str) {
    let mut curl = lab.device.command("curl");
    curl.args(["-s", "-m", "1", "http://server.lab/"]);
    wait_until(uplink, || run(&mut curl).1.trim() == uplink);
}

/// Writes a program that appends `line` to a file beside it, and returns a reader of that file.
fn recorder(program: &Path, line: &str) -> impl Fn() -> String + use<> {
    let record = program.with_extension("record");
    // Written by another process, since a file that one of our forks holds open could not be run.
    let script = format!("#!/bin/sh\necho \"{line}\" >>'{}'\n", record.display());
    succeed(
        std::process::Command::new("sh")
            .args(["-c", "printf %s \"$1\" >\"$0\""])
            .arg(program)
            .arg(script),
    );
    fs::set_permissions(program, fs::Permissions::from_mode(0o755)).unwrap();
    move || fs::read_to_string(&record).unwrap_or_default()
}

#[test]
fn the_system_follows_the_best_link_and_is_left_as_it_was() {
    let lab = Lab::new();
    lab.device.sh(r"ip route add unreachable default metric 50
                    printf '# mine\r\nnameserver 127.0.0.9\noptions timeout:1' >/etc/resolv.conf");
    let before = (lab.device.network_state(), lab.device.sh(RESOLV_CONF));
    let mut service = two_access_points(&lab, Service::builder().config(STAY_ONLINE));
    succeed(&mut service.command(&["db", "set", "IAP", "1", "FailbackDelay=1"]));
    wait_for_system_on(&lab, "uplink0");
    assert_eq!(
        lab.device.sh("grep -v '^#' /etc/resolv.conf"),
        "nameserver 10.10.0.1\nsearch lab\noptions timeout:1\n"
    );

    lab.uplinks[0].pull_cable();
    wait_for_system_on(&lab, "uplink1");
    lab.device.ip("route delete default protocol 67");
    wait_for_system_on(&lab, "uplink1");
    lab.uplinks[0].plug_cable();
    wait_for_system_on(&lab, "uplink0");
    assert_eq!(
        lab.device
            .ip("route show default protocol 67")
            .lines()
            .count(),
        1
    );

    assert!(service.stop(Signal::SIGTERM).success());
    assert_eq!(
        (lab.device.network_state(), lab.device.sh(RESOLV_CONF)),
        before
    );
}

#[test]
fn a_silent_link_on_the_same_subnet_does_not_keep_the_systems_dns() {
    let lab = Lab::with(Layout {
        same_subnet: true,
        ..Layout::default()
    });
    let service = lab.serve(Service::builder().config(STAY_ONLINE));
    let add = |name, options: &str| {
        succeed(
            service
                .command(&["iap", "add", name, "--dhcp"])
                .args(options.split(' ')),
        )
    };
    add(
        "wired",
        "--device wan0 --rank 1 --probe icmp://198.51.100.1",
    );
    add("backup", "--device wan1 --rank 2");
    wait_for_system_on(&lab, "uplink0");
    lab.uplinks[0].black_hole();
    wait_for_system_on(&lab, "uplink1");
}

#[test]
fn observed_links_fail_over_with_no_change_but_our_own_route() {
    let lab = Lab::new();
    lab.configure_by_hand();
    lab.device.sh("echo 198.51.100.1 server.lab >>/etc/hosts");
    let before = (lab.device.network_state(), lab.device.sh(RESOLV_CONF));
    let mut service = lab.serve(Service::builder().config(STAY_ONLINE));
    wait_for_system_on(&lab, "uplink0");
    lab.uplinks[0].pull_cable();
    wait_for_system_on(&lab, "uplink1");
    assert_eq!(lab.device.sh(RESOLV_CONF), before.1);
    service.stop(Signal::SIGTERM);
    assert_eq!(lab.device.network_state(), before.0);
}

#[test]
fn the_start_after_a_crash_undoes_everything_even_with_the_mode_off() {
    let lab = Lab::new();
    lab.device.sh("ln -sf /run/resolv.conf /etc/resolv.conf");
    let before = lab.device.network_state();
    let mut service = two_access_points(&lab, Service::builder().config(STAY_ONLINE));
    wait_for_system_on(&lab, "uplink0");
    service.stop(Signal::SIGKILL);
    wait_for_system_on(&lab, "uplink0");

    let mut successor = lab.device.command(comms_testkit::built_path("comms"));
    successor
        .arg("serve")
        .arg("--socket")
        .arg(service.socket())
        .arg("--state-dir")
        .arg(service.dir().join("state"));
    let mut successor =
        comms_testkit::Process::piped(successor.stderr(std::process::Stdio::null()));
    wait_until("the file to go", || {
        !lab.device.sh("ls /run").contains("resolv.conf")
    });
    assert_eq!(
        lab.device
            .sh("readlink /etc/resolv.conf; ip route; ip rule | grep -c ."),
        "/run/resolv.conf\n3\n"
    );
    successor.signal(Signal::SIGTERM);
    assert!(successor.finish().success());
    assert_eq!(lab.device.network_state(), before);
}

#[test]
fn a_reload_switches_the_mode_and_anothers_resolver_file_is_left_to_them() {
    let lab = Lab::new();
    let mut service = two_access_points(&lab, Service::builder().config(""));
    let mut reload = |text: &str| {
        fs::write(service.dir().join("c32start.ini"), text).unwrap();
        service.signal(Signal::SIGHUP);
    };
    reload(STAY_ONLINE);
    wait_for_system_on(&lab, "uplink0");
    lab.device.sh("echo nameserver 127.0.0.8 >/etc/resolv.conf");
    reload("");
    wait_until("the route to go", || {
        lab.device.ip("route show default").is_empty()
    });
    service.stop(Signal::SIGTERM);
    assert_eq!(lab.device.sh(RESOLV_CONF), "nameserver 127.0.0.8\n");
}

#[test]
fn a_read_only_etc_can_link_to_the_run_time_file() {
    let lab = Lab::new();
    let mut service = two_access_points(&lab, Service::builder().config(STAY_ONLINE));
    service.stop(Signal::SIGTERM);
    let file = service.dir().join("comms.resolv.conf");
    lab.device.sh(&format!(
        "ln -sf {} /etc/resolv.conf; mount -o remount,bind,ro /etc",
        file.display()
    ));
    service.restart();
    wait_for_system_on(&lab, "uplink0");
    service.stop(Signal::SIGTERM);
    assert!(!file.exists(), "{}", service.log());
    assert!(!service.log().contains("resolver"), "{}", service.log());
}

#[test]
fn status_says_when_the_system_has_not_been_given_its_dns_servers() {
    let lab = Lab::new();
    lab.device.sh("mount -o remount,bind,ro /etc");
    let service = two_access_points(&lab, Service::builder().config(STAY_ONLINE));
    let obstacles = || service.json(&["status"])["configuration"]["obstacles"].to_string();
    wait_until("the obstacle to show", || {
        obstacles().contains("write /etc/resolv.conf")
    });

    lab.device.sh("mount -o remount,bind,rw /etc");
    comms_testkit::succeed(&mut service.command(&["reload"]));
    wait_until("the obstacle to go", || obstacles() == "[]");
}

#[test]
fn systemd_resolved_is_told_through_resolvectl() {
    let lab = Lab::new();
    let programs = TempDir::new().unwrap();
    let calls = recorder(&programs.path().join("resolvectl"), "$*");
    lab.device.sh("mkdir -p /run/systemd/resolve
                   echo nameserver 127.0.0.53 >/run/systemd/resolve/stub-resolv.conf
                   ln -sf ../run/systemd/resolve/stub-resolv.conf /etc/resolv.conf");
    let builder = Service::builder().config(STAY_ONLINE).env(
        "PATH",
        format!("{}:/usr/bin:/bin", programs.path().display()),
    );
    let mut service = two_access_points(&lab, builder);
    wait_until("the first link", || {
        calls() == "-- dns wan0 10.10.0.1\n-- domain wan0 lab ~.\n"
    });
    lab.uplinks[0].pull_cable();
    wait_until("the second link", || {
        calls().contains("-- dns wan1 10.10.1.1\n") && calls().contains("-- revert wan0\n")
    });
    service.stop(Signal::SIGTERM);
    assert!(calls().ends_with("-- revert wan1\n"), "{}", calls());
    assert_eq!(lab.device.sh(RESOLV_CONF), "nameserver 127.0.0.53\n");
}

#[test]
fn the_hook_hears_of_up_down_and_move_once_each_and_in_order() {
    let lab = Lab::new();
    let programs = TempDir::new().unwrap();
    let hook = programs.path().join("the hook");
    let events = recorder(
        &hook,
        "$#: $* [$COMMS_ADDRESSES|$COMMS_DNS_SERVERS|$COMMS_PREVIOUS_IAP|$COMMS_REASON]",
    );
    let mut service = two_access_points(
        &lab,
        Service::builder().config(format!("[Network]\nHook = {}", hook.display())),
    );
    let session = service.session();
    let clients = [(); 2].map(|()| comms::Connection::open(&session).unwrap());
    for client in &clients {
        client.start_with(&Preferences::new()).unwrap();
    }
    lab.uplinks[0].pull_cable();
    for client in &clients {
        assert_eq!(client.next_service_change().unwrap().iap, "backup");
    }
    service.stop(Signal::SIGTERM);
    assert_eq!(
        events().lines().collect::<Vec<_>>(),
        [
            "3: up wired wan0 [10.10.0.100/24|10.10.0.1||]",
            "3: down wired wan0 [10.10.0.100/24|10.10.0.1||wired: wan0 lost its carrier]",
            "3: up backup wan1 [10.10.1.101/24|10.10.1.1||]",
            "3: move backup wan1 [10.10.1.101/24|10.10.1.1|wired|]",
            "3: down backup wan1 [10.10.1.101/24|10.10.1.1||the service is stopping]",
        ]
    );
    assert_eq!(lab.device.sh(RESOLV_CONF), "nameserver 127.0.0.1\n");
}

#[test]
fn a_hook_that_cannot_run_is_reported_and_costs_nothing_else() {
    let lab = Lab::new();
    let service = two_access_points(
        &lab,
        Service::builder().config(format!("{STAY_ONLINE}Hook = /no/such/hook")),
    );
    wait_for_system_on(&lab, "uplink0");
    wait_until("the warning", || {
        service
            .log()
            .contains("hook /no/such/hook up wired wan0: No such file")
    });
    assert!(
        service
            .log()
            .contains("the hook /no/such/hook cannot be run")
    );
}
