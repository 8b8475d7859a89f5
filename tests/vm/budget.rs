//! A small device: the shipped unit and its clients in 128 MiB, with greedy clients of every layer.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Instant;

use comms::connection::{Preferences, Stage};
use comms::{Connection, Session};
use comms_testkit::greedy::{Appetite, Hoard, Peers};
use comms_testkit::lab::Lab;
use comms_testkit::lab::rig::{next_stage, uplink_of};
use comms_testkit::pty::Pty;
use comms_testkit::{PATIENCE, Process, as_user};
use nix::unistd::Group;

use crate::guest::{in_guest, sh};
use crate::installed::Unit;

const ROOT: u32 = 0;
const SLICE: &str = "/sys/fs/cgroup/small.slice";
const UNITS: &str = "/run/systemd/system";

/// A slice of 128 MiB that the service starts in, and that this process can join.
struct SmallDevice {
    /// The cgroup that this process came from.
    home: String,
}

impl SmallDevice {
    fn new() -> Self {
        sh(&format!(
            "cd {UNITS}; mkdir -p comms.service.d
            printf '[Slice]\\nMemoryMax=128M\\nMemorySwapMax=0\\n' >small.slice
            printf '[Service]\\nSlice=small.slice\\n' >comms.service.d/small.conf
            systemctl daemon-reload"
        ));
        let home = fs::read_to_string("/proc/self/cgroup").unwrap();
        Self {
            home: home.trim().replace("0::", "/sys/fs/cgroup"),
        }
    }

    /// From now on this process, and what it starts, share the slice with the service.
    fn join(&self) {
        fs::create_dir(format!("{SLICE}/clients")).unwrap();
        fs::write(format!("{SLICE}/clients/cgroup.procs"), "0").unwrap();
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(format!("{SLICE}/{file}")).unwrap()
    }
}

impl Drop for SmallDevice {
    fn drop(&mut self) {
        fs::write(format!("{}/cgroup.procs", self.home), "0").unwrap();
        sh(&format!(
            "systemctl stop small.slice; cd {UNITS}; rm -r small.slice comms.service.d
            systemctl daemon-reload"
        ));
    }
}

/// `comms port serve` for a device that echoes.
struct ServedPort {
    address: String,
    _server: Process,
    _device: Pty,
}

impl ServedPort {
    fn start() -> Self {
        let device = Pty::open();
        device.echo();
        sh(&format!("chmod 666 {}", device.path));
        let words = ["port", "serve", &device.path, "127.0.0.1:0"];
        let mut server = Process::piped(Command::new("comms").args(words));
        let mut line = String::new();
        let mut output = BufReader::new(server.stdout.as_mut().unwrap());
        output.read_line(&mut line).unwrap();
        Self {
            address: line.split_whitespace().last().unwrap().to_owned(),
            _server: server,
            _device: device,
        }
    }

    /// Checks that a new network client gets through to the device and back.
    #[track_caller]
    fn assert_works(&self) {
        let mut client = TcpStream::connect(&self.address).unwrap();
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        client.write_all(b"reading?").unwrap();
        let mut answer = [0; 8];
        client.read_exact(&mut answer).unwrap();
        assert_eq!(&answer, b"reading?");
    }
}

fn session_of(uid: u32) -> comms::Result<Session> {
    let comms = Group::from_name("comms").unwrap().unwrap().gid.as_raw();
    as_user(uid, &[comms], Session::connect)
}

#[track_caller]
fn sate(appetite: Appetite, uid: u32, peers: &Peers) -> Hoard {
    let began = Instant::now();
    let hoard = appetite.sate(&|| session_of(uid), peers);
    let refusal = hoard.refusal.message();
    println!(
        "{appetite:?} as user {uid}, after {:.1?}: {refusal}",
        began.elapsed()
    );
    assert!(refusal.contains("limit"), "{appetite:?}: {refusal}");
    hoard
}

#[test]
fn in_128_mib_greedy_clients_are_refused_and_the_device_goes_on_working() {
    in_guest(|| {
        sh("modprobe -a veth bridge");
        let lab = Lab::new();
        lab.device
            .ip("link set wan0 netns 1\nlink set wan1 netns 1");
        // The peers stand for other hosts, so their memory is not the device's.
        let peers = Peers::start();
        let unit = Unit::idle();
        let device = SmallDevice::new();
        unit.load_module();
        unit.wait_until_active();
        device.join();

        sh("comms iap add primary --device wan0 --dhcp --rank 1
            comms iap add backup --device wan1 --dhcp --rank 2");
        let application = session_of(2000).unwrap();
        let service = application.service_info().unwrap();
        assert_eq!(service.memory_budget, 32 << 20);
        let connection = Connection::open(&application).unwrap();
        connection.start_with(&Preferences::new()).unwrap();
        assert_eq!(
            next_stage(&connection, Stage::LINK_LAYER_OPEN).iap,
            "primary"
        );
        let port = ServedPort::start();

        // Root and one user take all that is not in reserve.
        drop(sate(Appetite::DatabaseUpload, ROOT, &peers));
        let mut hoards = vec![
            sate(Appetite::Captures, ROOT, &peers),
            sate(Appetite::UnreadStreams, ROOT, &peers),
            sate(Appetite::WritesToADeafPeer, 2999, &peers),
        ];
        lab.uplinks[0].pull_cable();
        assert_eq!(
            next_stage(&connection, Stage::LINK_LAYER_OPEN).iap,
            "backup"
        );
        assert_eq!(uplink_of(&connection), "uplink1");
        port.assert_works();

        // Each layer refuses a greedy newcomer once it has had its part of the reserve.
        for (uid, appetite) in (3000..).zip(Appetite::ORDINARY) {
            let _hoard = sate(appetite, uid, &peers);
            port.assert_works();
        }

        // More users take the rest of that, which leaves only the operator's part.
        for uid in 4000..4006 {
            hoards.push(sate(Appetite::Sessions, uid, &peers));
        }
        lab.uplinks[0].plug_cable();
        lab.uplinks[1].pull_cable();
        assert_eq!(
            next_stage(&connection, Stage::LINK_LAYER_OPEN).iap,
            "primary"
        );
        port.assert_works();
        let status = sh("comms status");
        assert!(status.contains("of 32 MiB"), "{status}");

        assert_eq!(application.service_info().unwrap().pid, service.pid);
        let events = device.read("memory.events");
        assert!(events.contains("oom 0\n"), "{events}");
        println!("the slice's peak: {}", device.read("memory.peak"));
        drop((hoards, port, connection, application));
        drop((unit, device));
        sh("ip link delete wan0; ip link delete wan1");
    });
}
