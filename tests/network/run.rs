//! `comms run` with programs that know nothing of comms.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{ChildStdout, Command, Stdio};

use comms::connection::{AttachType, StopType};
use comms_testkit::lab::{Lab, Layout, SERVER};
use comms_testkit::{NOBODY, Process, Service, built_path, run, succeed, wait_until};
use nix::sys::signal::{SigHandler, Signal, killpg, signal};
use nix::unistd::Pid;

use crate::setup::two_access_points;

const CURL: &str = "curl -sS http://server.lab/";
const WGET: &str = "busybox wget -q -O - http://server.lab/";

/// `comms run OPTIONS -- sh -c SCRIPT` in the device.
fn confined(lab: &Lab, service: &Service, options: &[&str], script: &str) -> Command {
    let mut command = service.command(&["run"]);
    lab.device
        .adopt(command.args(options).args(["--", "sh", "-c", script]));
    command
}

/// A fetch that needs no look-up, and ends by itself if it gets no answer.
fn wget_by_address() -> String {
    format!("busybox timeout 2 busybox wget -q -O - http://{SERVER}/")
}

fn wait_until_no_link_has_clients(service: &Service) {
    let session = service.session();
    wait_until("the connection to be let go", || {
        let links = session.connections().unwrap();
        links.iter().all(|link| link.client_count == 0)
    });
}

/// A line of shell that runs `comms ARGUMENTS` as an ordinary user.
fn comms_as_nobody(arguments: &str) -> String {
    // The build folder may lie where others cannot go.
    format!(
        "cp {} /run/comms
         setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups /run/comms {arguments}",
        built_path("comms").display()
    )
}

/// A confined program that answers each line with a line.
struct Dialogue {
    process: Process,
    output: BufReader<ChildStdout>,
}

impl Dialogue {
    fn start(mut command: Command) -> Self {
        // Tests that run in the background or under nohup inherit these as ignored, and a shell
        // cannot trap a signal that was ignored when it started.
        let restore_signals = || {
            for ignored in [Signal::SIGINT, Signal::SIGHUP] {
                // SAFETY: the default action runs no code of ours.
                unsafe { signal(ignored, SigHandler::SigDfl) }?;
            }
            Ok(())
        };
        // SAFETY: `signal` may be called between fork and exec.
        unsafe { command.pre_exec(restore_signals) };
        let mut process = Process::piped(&mut command);
        Self {
            output: BufReader::new(process.stdout.take().unwrap()),
            process,
        }
    }

    /// A shell, which has started by the time this returns.
    fn shell(lab: &Lab, service: &Service, options: &[&str]) -> Self {
        let mut shell = Self::start(confined(lab, service, options, "exec sh 2>&1"));
        assert_eq!(shell.say("echo ready"), "ready");
        shell
    }

    fn hear(&mut self) -> String {
        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        line.trim_end().to_owned()
    }

    fn say(&mut self, line: &str) -> String {
        writeln!(self.process.stdin.as_ref().unwrap(), "{line}").unwrap();
        self.hear()
    }
}

#[test]
fn curl_and_static_wget_reach_the_server_by_name_over_the_named_link_alone() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let (_, _, complaint) = run(Command::new("sh").args(["-c", "ldd $(command -v busybox)"]));
    assert!(complaint.contains("not a dynamic"));
    // Both links are up and the system's own route and resolver work, so a stray packet would have
    // a way out.
    let _holders = ["wired", "backup"].map(|iap| Dialogue::shell(&lab, &service, &["--iap", iap]));
    for (iap, used, other) in [("wired", 0, 1), ("backup", 1, 0)] {
        let used = &lab.uplinks[used];
        let other = &lab.uplinks[other];
        lab.device.sh(&format!(
            "ip route replace default via {0}; echo nameserver {0} >/etc/resolv.conf",
            other.gateway
        ));
        let mut expected = used.capture();
        let mut stray = other.capture();
        for program in [CURL, WGET] {
            assert_eq!(
                succeed(&mut confined(&lab, &service, &["--iap", iap], program)).trim(),
                used.name
            );
        }
        for port in [53, 80] {
            let traffic = expected.traffic();
            assert!(
                traffic.iter().any(|packet| packet.port == Some(port)),
                "nothing went to port {port}"
            );
        }
        assert_eq!(
            stray
                .traffic()
                .iter()
                .filter(|packet| packet.port.is_some_and(|port| port < 1024))
                .count(),
            0
        );
        assert_eq!(lab.device.sh(CURL).trim(), other.name);
        stray = other.capture();
        succeed(&mut confined(
            &lab,
            &service,
            &["--iap", iap],
            &format!("busybox ping -c 1 {SERVER}"),
        ));
        assert!(
            stray
                .traffic()
                .iter()
                .all(|packet| packet.protocol != libc::IPPROTO_ICMP as u8)
        );
    }
}

#[test]
fn ipv6_is_confined_and_resolved_through_a_link_local_server() {
    let lab = Lab::with(Layout {
        ipv6: true,
        ..Layout::default()
    });
    let service = two_access_points(&lab, Service::builder());
    succeed(&mut service.command(&["db", "set", "LANService", "2", "IfNetworks=ip6"]));
    let script =
        "grep -c '^nameserver fe80:.*%wan1' /etc/resolv.conf; curl -6 -sS http://server.lab/";
    assert_eq!(
        succeed(&mut confined(&lab, &service, &["--iap", "backup"], script)),
        "1\nuplink1\n"
    );
}

#[test]
fn every_way_of_sending_a_datagram_is_confined_from_any_thread() {
    let lab = Lab::new();
    lab.configure_by_hand();
    let service = lab.serve(Service::builder());
    let program = comms_testkit::c::Program::compile("tests/fixtures/network/datagrams.c");
    let mut stray = lab.uplinks[0].capture();
    let script = format!("{} {SERVER}", program.path().display());
    assert_eq!(
        succeed(&mut confined(&lab, &service, &["--iap", "wan1"], &script)),
        "uplink1\n".repeat(6)
    );
    assert_eq!(stray.traffic(), []);
}

#[test]
fn without_a_name_the_program_follows_failover() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let mut shell = Dialogue::shell(&lab, &service, &[]);
    let mut tcp = Dialogue::start(confined(
        &lab,
        &service,
        &[],
        &format!("exec socat -d - TCP:{SERVER}:13 2>&1"),
    ));
    let mut udp = Dialogue::start(confined(
        &lab,
        &service,
        &[],
        &format!("exec socat - UDP:{SERVER}:13"),
    ));
    assert_eq!([shell.say(CURL), tcp.hear(), udp.say("")], ["uplink0"; 3]);

    lab.uplinks[0].pull_cable();
    assert!(tcp.hear().contains("Connection reset by peer"));
    wait_until("the move", || shell.say(CURL) == "uplink1");
    assert_eq!(
        shell.say("grep nameserver /etc/resolv.conf"),
        "nameserver 10.10.1.1"
    );
    wait_until("the socket to move", || {
        lab.device.sh("ss -Hun").contains("%wan1")
    });
    assert_eq!(udp.say(""), "uplink1");
}

#[test]
fn with_a_name_traffic_stops_until_the_link_is_back() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let _holder = Dialogue::shell(&lab, &service, &["--iap", "backup"]);
    lab.device
        .sh("ip route add default via 10.10.1.1; echo nameserver 10.10.1.1 >/etc/resolv.conf");
    let mut shell = Dialogue::shell(&lab, &service, &["--iap", "wired"]);
    assert_eq!(shell.say(CURL), "uplink0");

    let mut stray = lab.uplinks[1].capture();
    lab.uplinks[0].pull_cable();
    let by_address = wget_by_address();
    wait_until("the refusal", || {
        shell.say(&by_address).contains("Network is unreachable")
    });
    assert!(shell.say(CURL).contains("Could not resolve host"));
    lab.uplinks[0].plug_cable();
    wait_until("the link", || shell.say(CURL) == "uplink0");
    assert_eq!(stray.traffic(), []);
}

#[test]
fn an_ordinary_user_is_confined_on_an_observed_link_of_an_ordinary_service() {
    let lab = Lab::new();
    lab.configure_by_hand();
    lab.device
        .sh("printf 'nameserver 10.10.0.1\\nnameserver 10.10.1.1\\n' >/etc/resolv.conf");
    let before = lab.device.network_state();
    let mut stray = lab.uplinks[0].capture();
    let script = format!("id -u; grep CapEff /proc/self/status; {CURL}; {WGET}");
    let output = lab.device.sh(&comms_as_nobody(&format!(
        "--embedded run --iap wan1 -- sh -c '{script}'"
    )));
    assert_eq!(
        output,
        format!("{NOBODY}\nCapEff:\t0000000000000000\nuplink1\nuplink1\n")
    );
    assert_eq!(stray.traffic(), []);
    assert_eq!(lab.device.network_state(), before);
}

#[test]
fn an_ordinary_user_is_told_why_ping_fails_and_the_advice_works() {
    let lab = Lab::new();
    lab.configure_by_hand();
    let ping = comms_as_nobody(&format!(
        "--embedded run --iap wan1 -- ping -n -c 1 {SERVER} 2>&1 || true"
    ));
    let refused = lab.device.sh(&ping);
    assert_eq!(
        refused.matches("net.ipv4.ping_group_range").count(),
        1,
        "{refused}"
    );

    lab.device.sh(&format!(
        "echo {NOBODY} {NOBODY} >/proc/sys/net/ipv4/ping_group_range"
    ));
    let mut stray = lab.uplinks[0].capture();
    let answered = lab.device.sh(&ping);
    assert!(answered.contains("1 received"), "{answered}");
    assert!(!answered.contains("comms:"), "{answered}");
    assert_eq!(stray.traffic(), []);
}

#[test]
fn a_libcomms_program_is_confined_too() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let _holder = Dialogue::shell(&lab, &service, &["--iap", "wired"]);
    let mut stray = lab.uplinks[0].capture();
    let comms = format!(
        "env -i COMMS_SOCKET={} {}",
        service.socket().display(),
        built_path("comms").display()
    );
    let inside = |arguments: &str| {
        let script = format!("{comms} {arguments}");
        run(&mut confined(&lab, &service, &["--iap", "backup"], &script))
    };
    for arguments in [
        "cat tcp://server.lab:13",
        "cat --iap BACKUP tcp://server.lab:13",
    ] {
        let (_, answer, complaint) = inside(arguments);
        assert_eq!(answer.trim(), "uplink1", "{arguments}: {complaint}");
    }
    for arguments in [
        "cat --iap wired tcp://server.lab:13",
        "resolve --iap wired server.lab",
    ] {
        let (code, _, complaint) = inside(arguments);
        assert_eq!(code, 1, "{arguments}");
        assert!(complaint.contains("confined to backup"), "{complaint}");
    }
    let (code, _, complaint) = inside("status");
    assert_eq!(code, 0, "{complaint}");
    assert!(
        stray
            .traffic()
            .iter()
            .all(|packet| !matches!(packet.port, Some(13 | 53)))
    );
}

#[test]
fn the_hosts_resolver_stays_out_of_it_even_when_its_file_is_replaced() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    lab.device.sh("ln -sf /run/nowhere /etc/resolv.conf");
    let mut shell = Dialogue::shell(&lab, &service, &[]);
    assert_eq!(shell.say(CURL), "uplink0");
    lab.device
        .sh("echo nameserver 127.0.0.53 >/etc/new; mv /etc/new /etc/resolv.conf");
    wait_until("our file to return", || shell.say(CURL) == "uplink0");
    assert_eq!(
        lab.device.sh("cat /etc/resolv.conf"),
        "nameserver 127.0.0.53\n"
    );

    let listeners = lab
        .device
        .enter(|| [53, 54].map(|port| std::net::TcpListener::bind(("127.0.0.53", port)).unwrap()));
    assert!(
        shell
            .say("socat /dev/null TCP:127.0.0.53:53")
            .contains("Connection refused")
    );
    assert_eq!(
        shell.say("socat -u /dev/null TCP:127.0.0.53:54 && echo loopback works"),
        "loopback works"
    );
    drop(listeners);
}

#[test]
fn the_status_is_the_programs_and_signals_reach_it() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let status = |args: &[&str]| run(lab.device.adopt(&mut service.command(args)));
    assert_eq!(status(&["run", "sh", "-c", "exit 42"]).0, 42);
    assert_eq!(status(&["run", "sh", "-c", "kill -KILL $$"]).0, 137);
    assert_eq!(status(&["run", "/etc/hosts"]).0, 126);
    assert_eq!(status(&["run"]).0, 2);
    let (code, _, complaint) = status(&["run", "--", "no-such-program"]);
    assert_eq!(code, 127, "{complaint}");
    assert!(complaint.contains("no-such-program"), "{complaint}");
    let (code, output, complaint) = status(&["run", "--iap", "nowhere", "echo", "ran"]);
    assert_eq!(code, 1, "{complaint}");
    assert_eq!(output, "");
    assert!(complaint.contains("nowhere"), "{complaint}");

    let script =
        "trap 'echo hangup' HUP; trap 'exit 7' TERM; echo ready; while :; do sleep 0.05; done";
    let mut program = Dialogue::start(confined(&lab, &service, &[], script));
    assert_eq!(program.hear(), "ready");
    program.process.signal(Signal::SIGHUP);
    assert_eq!(program.hear(), "hangup");
    program.process.signal(Signal::SIGTERM);
    assert_eq!(program.process.finish().code(), Some(7));

    let mut orphan = Dialogue::shell(&lab, &service, &[]);
    orphan.process.signal(Signal::SIGKILL);
    assert_eq!(orphan.process.finish().signal(), Some(libc::SIGKILL));
    assert_eq!(orphan.hear(), "");
    wait_until_no_link_has_clients(&service);
}

#[test]
fn ctrl_c_ends_a_shell_loop_unless_the_program_handles_it() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let interrupt = |program: &str| {
        let script = format!(
            "for turn in 1 2; do {} run sh -c '{program}' || echo $turn gave $?; done",
            built_path("comms").display()
        );
        let mut command = service.client("bash");
        lab.device
            .adopt(command.args(["-c", &script]).process_group(0));
        let mut shell = Dialogue::start(command);
        assert_eq!(shell.hear(), "ready");
        killpg(Pid::from_raw(shell.process.id() as i32), Signal::SIGINT).unwrap();
        shell
    };
    let mut ended = interrupt("echo ready; exec cat");
    assert_eq!(ended.process.finish().signal(), Some(libc::SIGINT));
    let mut going_on = interrupt(r#"trap "exit 5" INT; echo ready; while sleep 0.05; do :; done"#);
    assert_eq!(going_on.hear(), "1 gave 5");
}

/// A shell that its parent has left in the background.
const DAEMON: &str = "exec 3<&0; sh <&3 2>&1 &";

#[test]
fn a_program_that_forks_into_the_background_keeps_the_connection_until_it_ends() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let mut daemon = Dialogue::start(confined(&lab, &service, &[], DAEMON));
    assert!(daemon.process.finish().success());
    assert_eq!(daemon.say(CURL), "uplink0");
    lab.uplinks[0].pull_cable();
    wait_until("the move", || daemon.say(CURL) == "uplink1");
    // The output ends, so the background supervisor has not kept it open.
    assert_eq!(daemon.say("exit"), "");
    wait_until_no_link_has_clients(&service);
}

#[test]
fn what_outlives_an_embedded_service_keeps_loopback_and_its_user_is_told() {
    let lab = Lab::new();
    lab.configure_by_hand();
    let _listener = lab
        .device
        .enter(|| std::net::TcpListener::bind("127.0.0.1:54").unwrap());
    let mut command = comms_testkit::comms();
    command.args([
        "--embedded",
        "run",
        "sh",
        "-c",
        &format!("exec 2>&1; {DAEMON}"),
    ]);
    lab.device.adopt(command.stderr(Stdio::piped()));
    let mut daemon = Dialogue::start(command);
    assert!(daemon.process.finish().success());
    let warning = std::io::read_to_string(daemon.process.stderr.take().unwrap()).unwrap();
    assert!(warning.contains("loses the network"), "{warning}");
    assert!(
        daemon
            .say(&wget_by_address())
            .contains("Network is unreachable")
    );
    assert_eq!(
        daemon.say("socat -u /dev/null TCP:127.0.0.1:54 && echo loopback works"),
        "loopback works"
    );
}

#[test]
fn connect_waits_for_the_service_and_outlives_its_restarts() {
    let lab = Lab::new();
    let mut service = two_access_points(&lab, Service::builder());
    service.stop(Signal::SIGTERM);
    let mut command = service.command(&["connect", "--json", "--iap", "backup"]);
    command.stderr(Stdio::piped());
    let mut connect = Dialogue::start(command);
    let mut notes = BufReader::new(connect.process.stderr.take().unwrap()).lines();
    let first_note = notes.next().unwrap().unwrap();
    assert!(
        first_note.contains("waiting for the service"),
        "{first_note}"
    );
    for signal in [Signal::SIGKILL, Signal::SIGTERM, Signal::SIGKILL] {
        service.restart();
        loop {
            let event: serde_json::Value = serde_json::from_str(&connect.hear()).unwrap();
            assert_ne!(event["final"], true, "{event}");
            if event["event"] == "up" {
                break;
            }
        }
        service.stop(signal);
    }
    connect.process.signal(Signal::SIGTERM);
    assert!(connect.process.finish().success());
}

#[test]
fn traffic_counts_and_keeps_the_link_and_brings_it_back_after_idling() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let timers = ["LastSocketActivityTimeout=2", "LastSocketClosedTimeout=1"];
    succeed(
        service
            .command(&["db", "set", "LANBearer", "1"])
            .args(timers),
    );
    let session = service.session();
    let mut shell = Dialogue::shell(&lab, &service, &[]);
    assert_eq!(
        shell.say(&format!(
            "busybox ping -i 0.2 -s 1000 {SERVER} >/dev/null & echo started"
        )),
        "started"
    );
    wait_until("the link to outlast its timers", || {
        let links = session.connections().unwrap();
        links.iter().any(|it| {
            it.uptime.as_secs() >= 3 && it.counters.sent.min(it.counters.received) > 10_000
        })
    });
    assert_eq!(shell.say("kill $! && echo ended"), "ended");

    wait_until("the idle timer", || {
        session.connections().unwrap().is_empty()
    });
    wait_until("the link to start again", || shell.say(CURL) == "uplink0");
}

#[test]
fn the_program_outlives_the_service_but_a_stop_is_obeyed() {
    let lab = Lab::new();
    let mut service = two_access_points(&lab, Service::builder());
    let mut command = confined(&lab, &service, &[], "exec sh 2>&1");
    let log = service.dir().join("run.log");
    command.stderr(std::fs::File::create(&log).unwrap());
    let mut shell = Dialogue::start(command);
    assert_eq!(shell.say(CURL), "uplink0");
    let by_address = wget_by_address();
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        service.stop(signal);
        wait_until("the refusal", || {
            shell.say(&by_address).contains("Network is unreachable")
        });
        service.restart();
        wait_until("the link", || shell.say(CURL) == "uplink0");
    }

    let operator = comms::Connection::open(&service.session()).unwrap();
    operator.attach("wired", AttachType::Monitor).unwrap();
    operator.stop(StopType::Authoritative).unwrap();
    wait_until("the refusal", || {
        shell.say(&by_address).contains("Network is unreachable")
    });
    assert_eq!(service.session().connections().unwrap(), []);
    wait_until("the warning", || {
        std::fs::read_to_string(&log)
            .unwrap()
            .contains("goes on with no network")
    });
}

#[test]
fn an_access_point_that_is_removed_is_used_again_once_it_is_added() {
    let lab = Lab::new();
    let service = two_access_points(&lab, Service::builder());
    let mut shell = Dialogue::shell(&lab, &service, &["--iap", "wired"]);
    succeed(&mut service.command(&["iap", "remove", "wired"]));
    wait_until("the link to go", || {
        service.session().connections().unwrap().is_empty()
    });
    succeed(&mut service.command(&["iap", "add", "wired", "--device", "wan1", "--dhcp"]));
    wait_until("the new link", || shell.say(CURL) == "uplink1");
}
