//! A lab with a running service, whose uplinks are the access points `primary` and `backup`.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;

use comms::connection::{Preferences, Progress, Stage};
use comms::{Connection, Session, Socket};
use nix::sys::signal::Signal;

use super::{GREETING_PORT, Lab, Layout, SERVER, Uplink};
use crate::{PATIENCE, Service, succeed};

pub const GREETER: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(SERVER), GREETING_PORT);

pub struct Rig {
    pub session: Session,
    pub service: Service,
    pub lab: Lab,
    untouched: String,
}

impl Rig {
    /// With an empty database.
    pub fn bare(layout: Layout) -> Self {
        let lab = Lab::with(layout);
        let untouched = lab.device.network_state();
        let service = lab.serve(Service::builder());
        Self {
            session: service.session(),
            service,
            lab,
            untouched,
        }
    }

    /// With both access points on DHCP, and more flags of `iap add` for the primary.
    pub fn new(primary_flags: &str) -> Self {
        let rig = Self::bare(Layout::default());
        rig.add_both(primary_flags);
        rig
    }

    pub fn add_both(&self, primary_flags: &str) {
        self.comms(&format!(
            "iap add primary --device wan0 --dhcp --rank 1 {primary_flags}"
        ));
        self.comms("iap add backup --device wan1 --dhcp --rank 2");
    }

    /// Runs `comms` with these words, which must succeed, and returns its output.
    #[track_caller]
    pub fn comms(&self, words: &str) -> String {
        succeed(
            &mut self
                .service
                .command(&words.split_whitespace().collect::<Vec<_>>()),
        )
    }

    pub fn primary(&self) -> &Uplink {
        &self.lab.uplinks[0]
    }

    /// A connection that is up, on the named access point or the best.
    #[track_caller]
    pub fn connect(&self, iap: Option<&str>) -> Connection {
        let connection = Connection::open(&self.session).unwrap();
        let wanted = iap.map_or_else(Preferences::new, |iap| Preferences::new().iap(iap));
        connection
            .submit_start(&wanted)
            .wait_timeout(PATIENCE)
            .unwrap();
        next_stage(&connection, Stage::LINK_LAYER_OPEN);
        connection
    }

    /// Stops the service, and checks that it has left the device as it found it.
    #[track_caller]
    pub fn finish(mut self) {
        assert!(self.service.stop(Signal::SIGTERM).success());
        assert_eq!(self.lab.device.network_state(), self.untouched);
    }
}

/// Reads the connection's progress up to `stage`.
#[track_caller]
pub fn next_stage(connection: &Connection, stage: Stage) -> Progress {
    loop {
        let progress = connection
            .submit_wait_for_stage(stage)
            .wait_timeout(PATIENCE)
            .unwrap();
        if progress.stage == stage {
            return progress;
        }
    }
}

/// The name of the uplink that a socket connected to [`GREETER`] has gone through.
#[track_caller]
pub fn greeting(socket: &Socket) -> String {
    socket.set_read_timeout(Some(PATIENCE));
    let mut line = String::new();
    BufReader::new(socket).read_line(&mut line).unwrap();
    line.trim().to_owned()
}

/// The name of the uplink that a new socket on the connection goes through.
#[track_caller]
pub fn uplink_of(connection: &Connection) -> String {
    greeting(&connection.connect_tcp(GREETER).unwrap())
}
