//! Holds the connection on a thread of its own, and tells the supervisor where it is.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use comms::connection::{Connection, LinkState, Stage};
use comms::session::SessionOptions;
use comms::{Error, ErrorKind, Result, Session};

use super::supervisor::Supervisor;
use crate::commands::connect;

const FIRST_PAUSE: Duration = Duration::from_secs(1);
/// The service dials at once for every new start, so the back-off is ours to keep.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

pub struct Follower {
    pub supervisor: Arc<Supervisor>,
    pub service: SessionOptions,
    pub iap: Option<String>,
}

impl Follower {
    /// When this returns, the supervisor knows the link.
    pub fn start(self, connection: Connection) -> Result<()> {
        self.take_on(&connection)?;
        thread::Builder::new()
            .name("comms-follow".into())
            .spawn(move || self.run(connection))?;
        Ok(())
    }

    fn run(&self, mut connection: Connection) {
        loop {
            let end = self.follow(&connection);
            drop(connection);
            connection = match end {
                Ok(idle) if idle.kind() == ErrorKind::TimedOut => self.start_on_demand(),
                Ok(stopped)
                    if matches!(
                        stopped.kind(),
                        ErrorKind::Cancel | ErrorKind::ConnectionTerminated
                    ) =>
                {
                    log::warn!("the program goes on with no network: {stopped}");
                    return self.supervisor.set_link(None);
                }
                // The service has gone, or the access point has, and either may come back.
                Ok(cause) | Err(cause) => {
                    log::info!("the connection has ended: {cause}");
                    self.supervisor.set_link(None);
                    self.keep_starting()
                }
            };
        }
    }

    fn start_on_demand(&self) -> Connection {
        loop {
            match self
                .supervisor
                .on_demand(|| self.reconnect(&self.service.connect()?))
            {
                Ok(connection) => return connection,
                Err(error) => log::info!("cannot start the connection again: {error}"),
            }
        }
    }

    fn keep_starting(&self) -> Connection {
        let mut pause = FIRST_PAUSE;
        loop {
            thread::sleep(pause);
            let Ok(session) = self.service.connect() else {
                continue;
            };
            match self.reconnect(&session) {
                Ok(connection) => return connection,
                Err(error) => log::info!("cannot start the connection again: {error}"),
            }
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    /// Returns why the connection ended, or fails if the service did.
    fn follow(&self, connection: &Connection) -> Result<Error> {
        loop {
            let progress = connection.next_progress()?;
            if progress.is_final {
                return Ok(progress.error.unwrap_or_else(|| ErrorKind::Cancel.into()));
            }
            if matches!(
                progress.stage,
                Stage::LINK_LAYER_OPEN | Stage::LINK_CHANGED | Stage::LINK_LAYER_CLOSED
            ) {
                self.report(connection);
            }
        }
    }

    fn reconnect(&self, session: &Session) -> Result<Connection> {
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
        self.supervisor.set_link(
            connection
                .info()
                .ok()
                .filter(|info| info.state == LinkState::Up)
                .as_ref(),
        );
    }
}
