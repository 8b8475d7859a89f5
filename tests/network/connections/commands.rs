//! `comms connect`, `disconnect`, `cat --iap` and `status`.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use comms_testkit::pty::Pty;
use comms_testkit::{Process, run};
use nix::sys::signal::Signal;
use serde_json::Value;

use super::*;

/// Starts `comms connect --json`. The function reads on to the next `up` or `down`, and gives it in
/// the form `up primary`.
fn connect(rig: &Rig, flags: &[&str]) -> (Process, impl FnMut() -> String + use<>) {
    let mut process = Process::piped(
        rig.service
            .command(&["connect", "--json"])
            .args(flags)
            .stderr(Stdio::null()),
    );
    let lines = BufReader::new(process.stdout.take().unwrap()).lines();
    let events = lines.map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
    let mut events = events.filter(|event| event["event"] != "progress");
    let word = |event: &Value, key| event[key].as_str().unwrap().to_owned();
    (process, move || {
        events
            .next()
            .map(|event| format!("{} {}", word(&event, "event"), word(&event, "iap")))
            .unwrap()
    })
}

#[test]
fn connect_holds_a_connection_reports_its_moves_and_ends_on_a_signal() {
    let rig = Rig::new("--failback-delay 0 --linger 0");
    let (mut process, mut next) = connect(&rig, &[]);
    assert_eq!(next(), "up primary");
    let status = &rig.service.json(&["status"])["connections"][0];
    assert_eq!(status["iap"], "primary");
    assert_eq!(status["state"], "up");
    assert_eq!(status["clients"][0]["pid"], process.id());
    assert!(
        rig.comms("status")
            .contains("wan0, 10.10.0.100/24, gateway 10.10.0.1, DNS 10.10.0.1")
    );

    rig.primary().pull_cable();
    assert_eq!([next(), next()], ["down primary", "up backup"]);
    rig.primary().plug_cable();
    assert_eq!(next(), "up primary");
    process.signal(Signal::SIGTERM);
    assert!(process.finish().success());
    wait_until("the link to be let go", || {
        !links(&rig).contains(&"primary".into())
    });
    rig.finish();
}

#[test]
fn connect_outlasts_the_idle_timers_unless_told_otherwise_and_ends_on_a_disconnect() {
    let rig = Rig::new("--idle-timeout 1");
    rig.comms("iap set backup --idle-timeout 2");
    let (mut holder, mut held) = connect(&rig, &[]);
    assert_eq!(held(), "up primary");
    let (mut idler, mut idle) = connect(&rig, &["--iap", "backup", "--idle-timers"]);
    assert_eq!(
        [idle(), idle()],
        ["up backup".to_owned(), "down backup".to_owned()]
    );
    assert_eq!(idler.finish().code(), Some(1));
    assert_eq!(links(&rig), ["primary"]);

    assert_eq!(
        run(&mut rig.service.command(&["disconnect", "--authoritative"])).0,
        2
    );
    rig.comms("disconnect --all --authoritative");
    assert_eq!(held(), "down primary");
    assert_eq!(holder.finish().code(), Some(1));
    assert_eq!(
        run(&mut rig.service.command(&["disconnect", "primary"])),
        (1, String::new(), "comms: primary is not connected\n".into())
    );
}

#[test]
fn a_start_that_fails_exits_with_each_cause() {
    let rig = Rig::bare(Layout::default());
    rig.comms("iap add one --device none1 --dhcp --rank 1");
    rig.comms("iap add two --device none2 --dhcp --rank 2");
    for words in [&["connect"][..], &["cat", "tcp://198.51.100.1:13"]] {
        let (code, _, errors) = run(&mut rig.service.command(words));
        assert_eq!(code, 1, "{errors}");
        assert!(
            errors.contains("one: there is no interface none1; two: there is no interface none2"),
            "{errors}"
        );
    }
}

#[test]
fn connect_on_a_terminal_is_an_agent() {
    let rig = Rig::new("--dialog prompt");
    let terminal = Pty::open();
    let near = || terminal.near.try_clone().unwrap();
    let mut process = Process::spawn(
        rig.service
            .command(&["connect"])
            .stdin(near())
            .stderr(near())
            .stdout(Stdio::piped()),
    );
    let mut shown = Vec::new();
    while !shown.ends_with(b"]: ") {
        shown.extend(terminal.receive(1));
    }
    assert!(String::from_utf8_lossy(&shown).contains("2  backup"));
    terminal.send(b"2\n");
    let mut lines = BufReader::new(process.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap);
    assert!(
        lines
            .find(|line| line.contains(": up"))
            .unwrap()
            .starts_with("backup: up: wan1")
    );
}

#[test]
fn a_service_without_root_uses_the_hosts_interfaces_and_says_why_it_cannot_configure_one() {
    let rig = observed();
    let state = tempfile::tempdir_in(rig.service.dir()).unwrap();
    std::os::unix::fs::chown(state.path(), Some(NOBODY), Some(NOBODY)).unwrap();
    // The build folder need not be open to other users. Another process makes the copy, since a
    // file that one of our forks holds open could not be run.
    let binary = state.path().join("comms");
    comms_testkit::succeed(
        std::process::Command::new("cp")
            .arg(comms_testkit::built_path("comms"))
            .arg(&binary),
    );
    let embedded = |words: &str| {
        let mut command = rig.lab.device.command("setpriv");
        command
            .args([
                &format!("--reuid={NOBODY}"),
                &format!("--regid={NOBODY}"),
                "--clear-groups",
            ])
            .arg(&binary);
        command
            .args(["--embedded", "--state-dir"])
            .arg(state.path().join("state"))
            .args(words.split(' '));
        run(&mut command)
    };
    for (flags, expected) in [("", "uplink0\n"), (" --iap wan1", "uplink1\n")] {
        let (_, output, errors) = embedded(&format!("cat tcp://198.51.100.1:13{flags}"));
        assert_eq!(output, expected, "{errors}");
    }
    assert_eq!(embedded("iap add wired --device wan0 --dhcp").0, 0);
    let (code, _, errors) = embedded("connect");
    assert_eq!(code, 1, "{errors}");
    assert!(errors.contains("CAP_NET_ADMIN"), "{errors}");
}

#[test]
fn a_change_to_a_running_link_is_shown_as_pending_and_its_old_device_as_up() {
    let rig = Rig::new("");
    let (_process, mut next) = connect(&rig, &["--iap", "primary"]);
    assert_eq!(next(), "up primary");
    let file = rig.service.dir().join("edited.cfg");
    std::fs::write(&file, rig.comms("db export").replace("wan0", "wna0")).unwrap();
    let (code, _, notes) = run(rig.service.command(&["db", "import"]).arg(&file));
    assert_eq!(code, 0, "{notes}");
    assert!(
        notes.contains("pending: Device = wna0 (was wan0)"),
        "{notes}"
    );
    let listed = rig.service.json(&["iap", "show", "primary"]);
    assert_eq!(listed["device"], "wan0");
    assert_eq!(listed["state"], "up");
    assert!(rig.comms("iap list").contains("pending:"));

    rig.comms("iap set primary --device wan0");
    assert!(!rig.comms("iap list").contains("pending:"));
}
