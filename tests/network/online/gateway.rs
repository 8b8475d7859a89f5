//! A device in stay-online mode with a hook, as the tests of outages and restarts need it.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use comms::connection::AccessPointInfo;
use comms_testkit::PATIENCE;
use comms_testkit::lab::rig::GREETER;
use comms_testkit::lab::{ECHO_PORT, SERVER, Uplink};

use super::*;

/// Gives a dead link up in under two seconds.
pub const QUICK_PROBE: &str =
    "--probe icmp://198.51.100.1 --probe-interval 0.2 --probe-timeout 0.5";

pub struct Gateway {
    pub service: Service,
    pub lab: Lab,
    hook_record: Box<dyn Fn() -> String>,
    _programs: TempDir,
}

impl Gateway {
    /// With no access points. `more_settings` go in the `[Network]` section.
    pub fn bare(more_settings: &str) -> Self {
        let lab = Lab::new();
        let programs = TempDir::new().unwrap();
        let hook = programs.path().join("hook");
        let hook_record = recorder(&hook, "$1 $2 [$COMMS_NTP_SERVERS] $COMMS_REASON");
        let config = format!("{STAY_ONLINE}Hook = {}\n{more_settings}", hook.display());
        Self {
            service: lab.serve(Service::builder().config(config)),
            lab,
            hook_record: Box::new(hook_record),
            _programs: programs,
        }
    }

    /// Online by `wired`, with `backup` behind it. Both take more flags of `iap add`.
    pub fn new(wired_flags: &str, backup_flags: &str) -> Self {
        let gateway = Self::bare("");
        gateway.add_both(wired_flags, backup_flags);
        gateway
    }

    pub fn add_both(&self, wired_flags: &str, backup_flags: &str) {
        self.comms(&format!(
            "iap add wired --device wan0 --dhcp --rank 1 {wired_flags}"
        ));
        self.wait_for_system_on("uplink0");
        self.comms(&format!(
            "iap add backup --device wan1 --dhcp --rank 2 {backup_flags}"
        ));
    }

    /// Runs `comms` with these words, which must succeed, and returns its output.
    #[track_caller]
    pub fn comms(&self, words: &str) -> String {
        let words: Vec<&str> = words.split_whitespace().collect();
        succeed(&mut self.service.command(&words))
    }

    pub fn wired(&self) -> &Uplink {
        &self.lab.uplinks[0]
    }

    pub fn backup(&self) -> &Uplink {
        &self.lab.uplinks[1]
    }

    pub fn access_point(&self, name: &str) -> AccessPointInfo {
        let points = self.service.session().access_points().unwrap();
        points.into_iter().find(|point| point.name == name).unwrap()
    }

    #[track_caller]
    pub fn wait_for_state(&self, name: &str, state: &str) {
        wait_until(state, || self.access_point(name).state_word() == state);
    }

    #[track_caller]
    pub fn wait_for_system_on(&self, uplink: &str) {
        wait_for_system_on(&self.lab, uplink);
    }

    /// The uplink that an ordinary program gets at its first try.
    pub fn uplink_in_use(&self) -> String {
        let stream = self
            .lab
            .device
            .enter(|| TcpStream::connect(GREETER))
            .unwrap();
        let mut line = String::new();
        BufReader::new(stream).read_line(&mut line).unwrap();
        line.trim().to_owned()
    }

    /// A line for each run of the hook.
    pub fn hook_events(&self) -> String {
        (self.hook_record)()
    }

    #[track_caller]
    pub fn wait_for_hook(&self, start_of_line: &str) {
        wait_until(start_of_line, || {
            self.hook_events()
                .lines()
                .any(|line| line.starts_with(start_of_line))
        });
    }

    /// An ordinary program's connection to the echo server.
    pub fn ordinary_connection(&self) -> TcpStream {
        let stream = self
            .lab
            .device
            .enter(|| TcpStream::connect((SERVER, ECHO_PORT)))
            .unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }
}

pub fn echo(mut stream: &TcpStream) -> io::Result<()> {
    stream.write_all(b"x")?;
    stream.read_exact(&mut [0])
}

/// Waits for a connection on which nothing is due to be aborted.
#[track_caller]
pub fn assert_is_aborted(mut stream: &TcpStream) {
    let error = stream.read(&mut [0]).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::ConnectionAborted);
}
