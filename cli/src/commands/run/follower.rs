//! Holds the connection on a thread of its own, and tells the supervisor where it is.
//!
//! When the connection ends, the reason decides the next [`Phase`]: an idle link is started again
//! when the program needs it, a lost one as soon as it can be, and one that an administrator
//! stopped is not.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use comms::connection::{Connection, LinkState, Stage};
use comms::session::SessionOptions;
use comms::{Error, ErrorKind, Result, Session};

use super::supervisor::{Phase, Supervisor};
use crate::commands::connect;

const FIRST_PAUSE: Duration = Duration::from_secs(1);
/// The service dials at once for every new start, so the back-off is ours to keep.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct Follower {
    pub supervisor: Arc<Supervisor>,
    pub service: SessionOptions,
    pub iap: Option<String>,
}

impl Follower {
    /// When this returns, the supervisor knows the link.
    pub fn start(&self, connection: Connection) -> Result<()> {
        self.take_on(&connection)?;
        self.spawn(move |follower| follower.run(follower.follow(connection)))
    }

    /// Starts in a new process, from where the follower of the old one was. It calls `has_joined`
    /// once the old one's connection is no longer needed.
    pub fn resume(&self, phase: Phase, has_joined: impl FnOnce() + Send + 'static) -> Result<()> {
        self.spawn(move |follower| {
            if phase != Phase::Connected {
                has_joined();
                return follower.run(phase);
            }
            let connection = follower.connect();
            has_joined();
            match connection {
                Ok(connection) => follower.run(follower.follow(connection)),
                Err(_) => follower.run(Phase::Lost),
            }
        })
    }

    fn spawn(&self, work: impl FnOnce(&Self) + Send + 'static) -> Result<()> {
        let follower = self.clone();
        thread::Builder::new()
            .name("comms-follow".into())
            .spawn(move || work(&follower))?;
        Ok(())
    }

    /// Goes from one connection to the next, starting with none.
    fn run(&self, mut phase: Phase) {
        loop {
            self.supervisor.lose_connection(phase);
            let connection = match phase {
                Phase::Stopped => return,
                Phase::Idle => self.start_on_demand(),
                Phase::Lost | Phase::Connected => self.keep_starting(),
            };
            phase = self.follow(connection);
        }
    }

    /// Follows the connection to its end, and says what is to come.
    fn follow(&self, connection: Connection) -> Phase {
        let cause = self.report_until_end(&connection);
        match cause.kind() {
            ErrorKind::TimedOut => Phase::Idle,
            ErrorKind::Cancel | ErrorKind::ConnectionTerminated => {
                log::warn!("the program goes on with no network: {cause}");
                Phase::Stopped
            }
            // The service has gone, or the access point has, and either may come back.
            _ => {
                log::info!("the connection has ended: {cause}");
                Phase::Lost
            }
        }
    }

    /// Returns why the connection ended.
    fn report_until_end(&self, connection: &Connection) -> Error {
        loop {
            let progress = match connection.next_progress() {
                Ok(progress) => progress,
                Err(cause) => return cause,
            };
            if progress.is_final {
                return progress.error.unwrap_or_else(|| ErrorKind::Cancel.into());
            }
            if matches!(
                progress.stage,
                Stage::LINK_LAYER_OPEN | Stage::LINK_CHANGED | Stage::LINK_LAYER_CLOSED
            ) {
                self.report(connection);
            }
        }
    }

    fn start_on_demand(&self) -> Connection {
        loop {
            self.supervisor.wait_for_demand();
            let started = self.connect();
            self.supervisor.answer_waiting_calls();
            match started {
                Ok(connection) => return connection,
                Err(error) => log::info!("cannot start the connection again: {error}"),
            }
        }
    }

    fn keep_starting(&self) -> Connection {
        let mut pause = FIRST_PAUSE;
        loop {
            thread::sleep(pause);
            // Looking for the service dials nothing, so its absence does not lengthen the pause.
            let Ok(session) = self.service.connect() else {
                continue;
            };
            match self.connect_in(&session) {
                Ok(connection) => return connection,
                Err(error) => log::info!("cannot start the connection again: {error}"),
            }
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    fn connect(&self) -> Result<Connection> {
        self.connect_in(&self.service.connect()?)
    }

    fn connect_in(&self, session: &Session) -> Result<Connection> {
        let connection = connect::start(session, self.iap.as_deref(), None)?;
        self.take_on(&connection)?;
        Ok(connection)
    }

    fn take_on(&self, connection: &Connection) -> Result<()> {
        connection.set_external_traffic(true)?;
        self.report(connection);
        Ok(())
    }

    fn report(&self, connection: &Connection) {
        match connection.info() {
            Ok(link) if link.state == LinkState::Up => self.supervisor.set_link(Some(&link)),
            _ => self.supervisor.set_link(None),
        }
    }
}
