//! What `make static` builds, on a device that has no C library.
//!
//! `scripts/platform-check` runs this with a static `comms`, and a static build of the C example
//! `echo.c`, in the place of the usual build.

use std::fs;
use std::io::{BufRead, BufReader};

use comms_testkit::lab::{ECHO_PORT, Host, Lab, SERVER};
use comms_testkit::{Process, built_path, wait_until};
use nix::sys::signal::Signal;

const FETCH: &str = "wget -q -O - http://server.lab/";

const CONFIGURATION: &str = "\
[Global]
AdminGroup = crew
[Network]
StayOnline = yes
";

#[test]
#[ignore = "scripts/platform-check runs it"]
fn the_service_and_its_commands_need_no_c_library() {
    let lab = Lab::new();
    let device = &lab.device;
    move_to_a_bare_root(device);
    let mut service = serve(device);

    // Ann may do this only if the service has found her group by its name.
    device.sh(
        "su ann -c 'comms iap add wired --device wan0 --dhcp --rank 1'
        comms iap add backup --device wan1 --dhcp --rank 2
        comms wait-online --timeout 60",
    );
    let fetch = format!("timeout 10 {FETCH} || true");
    wait_until("the first uplink", || device.sh(&fetch) == "uplink0\n");
    let confined = format!("comms run --iap backup -- {FETCH}");
    assert_eq!(device.sh(&confined), "uplink1\n");
    assert_eq!(device.sh(&format!("su ann -c '{confined}'")), "uplink1\n");
    let echoed = device.sh(&format!("/bin/c-echo {SERVER} {ECHO_PORT} hello"));
    assert_eq!(echoed, "hello\n");
    names_are_looked_up(device);

    lab.uplinks[0].pull_cable();
    wait_until("the second uplink", || device.sh(&fetch) == "uplink1\n");

    device.sh("comms db set GlobalSettings RedialAttempts=7");
    service.signal(Signal::SIGTERM);
    assert!(service.finish().success());
    let _service = serve(device);
    assert!(device.sh("comms db export").contains("RedialAttempts=7"));
}

/// Leaves the device with nothing but static programs and a few files in `/etc`.
fn move_to_a_bare_root(device: &Host) {
    device.sh(&format!(
        "mkdir /run/root; mount -t tmpfs -o mode=755 root /run/root; cd /run/root
        mkdir -p bin dev etc/comms old proc run/lock sys tmp var/lib
        cp '{comms}' '{c_echo}' \"$(command -v busybox)\" bin
        for tool in $(busybox --list); do [ -e bin/$tool ] || ln -s busybox bin/$tool; done
        for folder in dev proc sys; do mount --rbind /$folder $folder; done
        pivot_root . old; cd /; /bin/umount -l old",
        comms = built_path("comms").display(),
        c_echo = built_path("c-echo").display(),
    ));
    let files = [
        ("passwd", "root:x:0:0::/:/bin/sh\nann:x:7:7::/:/bin/sh\n"),
        ("group", "root:x:0:\ncrew:x:7:\n"),
        ("hosts", "127.0.0.9 gateway\n"),
        ("resolv.conf", ""),
        // A static comms must not try to load these.
        ("nsswitch.conf", "passwd: systemd\ngroup: systemd\n"),
        ("comms/c32start.ini", CONFIGURATION),
    ];
    for (name, text) in files {
        fs::write(format!("/proc/{}/root/etc/{name}", device.pid()), text).unwrap();
    }
    device.sh("test ! -e /lib; test ! -e /usr");
}

fn serve(device: &Host) -> Process {
    let mut service = Process::piped(device.command("/bin/comms").arg("serve"));
    assert!(first_line(&mut service).starts_with("ready"));
    service
}

fn first_line(process: &mut Process) -> String {
    let mut line = String::new();
    let mut output = BufReader::new(process.stdout.as_mut().unwrap());
    output.read_line(&mut line).unwrap();
    line
}

fn names_are_looked_up(device: &Host) {
    let add = "comms iap add spare --device eth9 --dhcp --only-uid";
    let refusal = device.sh(&format!("! {add} bob 2>&1"));
    assert!(refusal.contains("there is no user"), "{refusal}");
    device.sh(&format!("{add} ann; comms iap remove spare"));

    // One name is in /etc/hosts, and DNS has the other.
    for (name, address) in [("gateway", "127.0.0.9"), ("server.lab", "198.51.100.1")] {
        let script = format!("exec comms port serve LOOPBACK::0 {name}:4001 2>&1");
        let mut command = Process::piped(device.command("sh").args(["-c", &script]));
        let line = first_line(&mut command);
        assert!(line.contains(address), "{line}");
    }
}
