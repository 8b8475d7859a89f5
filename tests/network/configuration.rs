//! A gateway that one file declares, changed over the very link that the change breaks.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{ChildStdout, Command, Stdio};

use comms_testkit::lab::{ECHO_PORT, GREETING_PORT, Lab, SERVER, Uplink};
use comms_testkit::{Process, Service, built_path, run, succeed, wait_until};
use nix::sys::signal::Signal;

const RIGHT_ADDRESS: &str = "10.10.0.2";
const WRONG_ADDRESS: &str = "10.10.0.77";
const STAY_ONLINE: &str = "[Network]\nStayOnline = yes\n";

fn declared(address: &str) -> String {
    format!(
        "{STAY_ONLINE}[IAP wired]\nDevice = wan0\nAddress = {address}/24\n\
         Gateway = 10.10.0.1\nDns = 10.10.0.1\nRank = 1\n\
         [IAP backup]\nDevice = wan1\nDhcp = yes\nRank = 2\n"
    )
}

fn await_address(lab: &Lab, address: &str) {
    wait_until(address, || {
        let shown = lab.device.ip("address show dev wan0");
        shown.contains(&format!("inet {address}/")) && shown.matches("inet ").count() == 1
    });
}

/// A shell on the device, which an operator on the first router has reached with Dropbear.
struct SshSession {
    client: Process,
    output: BufReader<ChildStdout>,
    _server: Process,
}

impl SshSession {
    fn open(lab: &Lab, service: &Service) -> Self {
        let folder = service.dir();
        for key in ["host-key", "user-key"] {
            let mut make_key = Command::new("dropbearkey");
            succeed(make_key.args(["-t", "ed25519", "-f"]).arg(folder.join(key)));
        }
        // The device's /etc and /run are its own.
        lab.device.sh(&format!(
            "echo 'remote:x:0:0::/run/remote:/bin/sh' >>/etc/passwd
             install -d -m 700 /run/remote /run/remote/.ssh
             dropbearkey -y -f {}/user-key | grep ^ssh- >/run/remote/.ssh/authorized_keys
             chmod 600 /run/remote/.ssh/authorized_keys",
            folder.display()
        ));
        let mut server = lab.device.command("dropbear");
        server.args(["-F", "-E", "-s", "-p", "22", "-r"]);
        let _server = Process::spawn(server.arg(folder.join("host-key")).stderr(Stdio::null()));
        wait_until("the SSH server", || {
            lab.device.sh("ss -Hltn").contains("0.0.0.0:22")
        });

        let mut client = lab.uplinks[0].router.command("dbclient");
        client.args(["-y", "-y", "-i"]).arg(folder.join("user-key"));
        client.args([&format!("remote@{RIGHT_ADDRESS}"), "sh"]);
        let mut client = Process::piped(client.env("HOME", folder));
        let output = BufReader::new(client.stdout.take().unwrap());
        let mut session = Self {
            client,
            output,
            _server,
        };
        session.send(&format!(
            "export COMMS_SOCKET={} PATH={}:$PATH; echo in",
            service.socket().display(),
            built_path("").display()
        ));
        assert_eq!(session.receive(), "in\n");
        session
    }

    fn send(&mut self, line: &str) {
        writeln!(self.client.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    fn receive(&mut self) -> String {
        // This fails in good time if nothing comes.
        let first = comms_testkit::take(self.output.get_mut(), 1);
        let mut line = String::from_utf8(first).unwrap();
        self.output.read_line(&mut line).unwrap();
        line
    }
}

/// Runs a command over SSH that gives the device the wrong address, and lets the trial run out.
fn lock_out_and_come_back(lab: &Lab, service: &Service, mistake: &str) {
    await_address(lab, RIGHT_ADDRESS);
    let mut ssh = SshSession::open(lab, service);
    ssh.send(&format!("comms try 3600 && {mistake} >/dev/null"));
    await_address(lab, WRONG_ADDRESS);
    ssh.send("ip -brief -4 address show dev wan0");

    // The deadline is brought forward only now, so that a slow machine cannot miss the mistake.
    succeed(&mut service.command(&["try", "1"]));
    let seen_over_ssh = ssh.receive();
    assert!(
        seen_over_ssh.contains(&format!("{RIGHT_ADDRESS}/24")),
        "{seen_over_ssh}"
    );
}

#[test]
fn a_wrong_address_in_the_file_rolls_back_and_the_ssh_session_resumes() {
    let lab = Lab::new();
    let service = lab.serve(Service::builder().config(declared(RIGHT_ADDRESS)));
    let file = service.dir().join("c32start.ini");
    let edit = format!(
        "sed -i s/{RIGHT_ADDRESS}/{WRONG_ADDRESS}/ {}",
        file.display()
    );
    lock_out_and_come_back(&lab, &service, &format!("{edit} && comms reload"));
}

#[test]
fn a_wrong_address_in_the_database_rolls_back_and_the_ssh_session_resumes() {
    let lab = Lab::new();
    let service = lab.serve(Service::builder().config(STAY_ONLINE));
    let rest = "--gateway 10.10.0.1 --dns 10.10.0.1";
    let add = format!("iap add wired --device wan0 --address {RIGHT_ADDRESS}/24 {rest}");
    succeed(service.command(&[]).args(add.split(' ')));

    await_address(&lab, RIGHT_ADDRESS);
    // A mistake that is already stored would become the trial's baseline.
    let set_address = |address: &str| {
        let set = format!("iap set wired --address {address}/24 {rest}");
        succeed(service.command(&[]).args(set.split(' ')));
    };
    set_address(WRONG_ADDRESS);
    let (code, _, message) = run(&mut service.command(&["try", "60"]));
    assert_eq!(code, 1);
    assert!(message.contains("wired has changes that wait"), "{message}");
    set_address(RIGHT_ADDRESS);

    let mistake = format!("comms iap set wired --address {WRONG_ADDRESS}/24 {rest}");
    lock_out_and_come_back(&lab, &service, &mistake);
}

#[test]
fn a_reload_restarts_only_the_link_whose_section_changed() {
    let lab = Lab::new();
    let service = lab.serve(Service::builder().config(declared(RIGHT_ADDRESS)));
    await_address(&lab, RIGHT_ADDRESS);
    let backup = crate::resolver::connect(&service, "backup");
    let mut echo = backup.connect_tcp((SERVER, ECHO_PORT).into()).unwrap();

    fs::write(service.dir().join("c32start.ini"), declared(WRONG_ADDRESS)).unwrap();
    succeed(&mut service.command(&["reload"]));
    await_address(&lab, WRONG_ADDRESS);
    echo.write_all(b"x").unwrap();
    echo.read_exact(&mut [0]).unwrap();
}

/// Every file below a folder, with what changes when it is written.
fn stamps(folder: &Path) -> String {
    let mut find = Command::new("find");
    succeed(find.arg(folder).args(["-printf", "%p %i %s %T@\n"]))
}

#[test]
fn steady_running_writes_nothing_to_the_state_folder() {
    let lab = Lab::new();
    let file = format!(
        "{STAY_ONLINE}[IAP wired]\nDevice = wan0\nDhcp = yes\n\
         Probe = icmp://{SERVER}\nProbeInterval = 0.05\n"
    );
    lab.uplinks[0].restart_dnsmasq(
        &Uplink::short_lease(120, 3, 100)
            .each_ref()
            .map(String::as_str),
    );
    let mut service = lab.serve(Service::builder().config(file));
    let await_renewal = || {
        let acks = || lab.uplinks[0].dnsmasq_log().matches("DHCPACK").count();
        let goal = acks() + 1;
        wait_until("the lease to be renewed", || acks() >= goal);
    };
    await_address(&lab, &lab.uplinks[0].leased_address.to_string());
    await_renewal();
    let before = stamps(&service.dir().join("state"));

    let url = format!("tcp://server.lab:{GREETING_PORT}");
    for args in [
        &["cat", &url][..],
        &["status"],
        &["reload"],
        &["port", "list"],
    ] {
        succeed(&mut service.command(args));
    }
    service.signal(Signal::SIGHUP);
    await_renewal();
    assert_eq!(stamps(&service.dir().join("state")), before);
}
