//! What comms takes of a device: flash for the installed files, and memory for the service at work.
//!
//! Cargo's own build is larger than the one that `make` installs, so this runs `make` first.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use comms_testkit::lab::{Lab, SERVER};
use comms_testkit::pty::Pty;
use comms_testkit::{Service, source_path, succeed, take};

const LISTEN: &str = "127.0.0.1:2217";
/// About half a minute of traffic, during which each link is probed many times.
const EXCHANGES: usize = 300;
const PAUSE: Duration = Duration::from_millis(100);

pub fn run() {
    let built = tempfile::tempdir().unwrap();
    let mut make = Command::new("make");
    make.current_dir(source_path("")).env("BUILT", built.path());
    succeed(&mut make);

    println!("stripped, as `make` builds them");
    for name in ["comms", "libcomms.so"] {
        let file = built.path().join(name);
        succeed(Command::new("strip").arg(&file));
        let bytes = fs::metadata(&file).unwrap().len();
        println!("  {name}: {:.2} MiB", mib(bytes / 1024));
    }
    memory_at_work(&built.path().join("comms"));
}

fn memory_at_work(program: &Path) {
    let lab = Lab::new();
    let device = Pty::open();
    device.echo();
    let config = format!(
        "[Network]\nStayOnline = yes\n\
         [IAP wired]\nDevice = wan0\nDhcp = yes\nRank = 1\nProbe = icmp://{SERVER}\n\
         [IAP backup]\nDevice = wan1\nDhcp = yes\nRank = 2\nProbe = icmp://{SERVER}\n\
         Keep = standby\n\
         [Serve meter]\nPort = {}\nListen = {LISTEN}\n",
        device.path
    );
    let service = lab.serve(Service::builder().program(program).config(config));
    for iap in ["wired", "backup"] {
        succeed(&mut service.command(&["wait-online", "--iap", iap, "--timeout", "30"]));
    }

    let mut client = lab.device.enter(|| TcpStream::connect(LISTEN).unwrap());
    let message = [b'x'; 64];
    let mut most_private = 0;
    let mut most_resident = 0;
    for _ in 0..EXCHANGES {
        client.write_all(&message).unwrap();
        assert_eq!(take(&client, message.len()), message);
        std::thread::sleep(PAUSE);
        most_private = most_private.max(service.status("RssAnon"));
        most_resident = most_resident.max(service.status("VmRSS"));
    }
    println!("the most at work, with stay-online, two probed links and a served port in use");
    println!("  private: {:.2} MiB", mib(most_private));
    println!("  resident: {:.2} MiB", mib(most_resident));
}

fn mib(kib: u64) -> f64 {
    kib as f64 / 1024.0
}
