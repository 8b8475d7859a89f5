//! The data call, which MBIM calls a session's connection.

use std::time::Duration;

use comms_protocol::{Result, error};

use super::Mbim;
use super::codec::{Activation, Command, Connection, IpConfiguration, Request, Status};
use super::exchange::Answer;
use super::note::Note;
use crate::bearers::modem::reject::RejectCause;
use crate::bearers::modem::wwan::{CallState, IpVersions, Profile, Verdict, unanswered};

/// The network's timers allow five tries of 30 s each (3GPP TS 24.008, 6.1.3.1.5).
const CONNECT_PATIENCE: Duration = Duration::from_secs(180);
/// The modem finishes the request whether or not we wait.
const DISCONNECT_PATIENCE: Duration = Duration::from_secs(10);
/// Indications bring the outcome of a call at once. This is for a modem that sends none.
const PROGRESS_POLL: Duration = Duration::from_secs(1);
/// The network's cause for what some modems report as a status of their own.
const AUTHENTICATION_FAILED: u32 = 29;

impl Mbim {
    pub(super) async fn activate(&self, profile: &Profile) -> Result<Verdict> {
        let request = Request::connect(profile)?;
        // A module that dials by itself may have a call, and MBIM does not say with what APN.
        let answer = self.query(Command::Connect).await?;
        let existing = answer.read(Connection::parse)?;
        if existing.is_some_and(|it| it.activation.is_live()) {
            self.deactivate().await?;
        }
        Note::change(&self.port, |note| note.has_both_versions = false);
        self.end_cause.set(None);

        let give_up = self.port.world().now() + CONNECT_PATIENCE;
        let mut answer = self.ask(request, CONNECT_PATIENCE).await?;
        loop {
            match answer.read(Connection::parse)?.map(|it| it.activation) {
                Some(Activation::Activated) => return Ok(Verdict::Connected),
                Some(Activation::Activating) if self.port.world().now() < give_up => {}
                Some(Activation::Activating) => {
                    return Err(unanswered(&Command::Connect.name(), CONNECT_PATIENCE));
                }
                _ => return Ok(self.explain_failure(answer.status, &answer.payload)),
            }
            self.await_message().await?;
            answer = self.query(Command::Connect).await?;
        }
    }

    /// A refusal is no failure: it mostly means that there was no call.
    pub(super) async fn deactivate(&self) -> Result<()> {
        let request = Request::disconnect();
        self.ask(request, DISCONNECT_PATIENCE).await?;
        Ok(())
    }

    pub(super) async fn read_call_state(&self) -> Result<CallState> {
        // If the modem refuses the first question, its addresses are left to show how things stand.
        let connection = self.query_call(Command::Connect).await?;
        let connection = connection.read(Connection::parse)?;
        if let Some(connection) = &connection
            && self.has_ended(connection)
        {
            return Ok(self.ended(connection.cause));
        }
        let answer = self.query_call(Command::IpConfiguration).await?;
        Ok(match answer.read(IpConfiguration::parse)? {
            Some(configuration) => CallState::Up(configuration.grants),
            None if answer.status == Status::CONTEXT_NOT_ACTIVATED => self.ended(None),
            // The modem has yet to learn the call's addresses.
            None if connection.is_some() => CallState::Up(Vec::new()),
            None => CallState::Down(Some(answer.status.to_string())),
        })
    }

    /// A modem that stays busy has said nothing, and must not be taken to have no call.
    async fn query_call(&self, command: Command) -> Result<Answer> {
        let answer = self.query(command).await?;
        if answer.status.is_passing() {
            return Err(error!(
                TimedOut,
                "the modem does not say how its call stands: {}", answer.status
            ));
        }
        Ok(answer)
    }

    /// A call that has lost one of its IP versions counts too, since only a new one brings it back.
    fn has_ended(&self, connection: &Connection) -> bool {
        if connection.activation != Activation::Activated {
            return true;
        }
        if connection.versions == Some(IpVersions::Both) {
            Note::change(&self.port, |note| note.has_both_versions = true);
            return false;
        }
        connection.versions.is_some() && Note::read(&self.port).has_both_versions
    }

    fn ended(&self, cause: Option<u32>) -> CallState {
        let cause = cause.or(self.end_cause.get());
        CallState::Down(cause.map(|it| RejectCause::Session(it).to_string()))
    }

    fn explain_failure(&self, status: Status, payload: &[u8]) -> Verdict {
        let stated = Connection::parse(payload).and_then(|it| it.cause);
        // A modem that connects in the background may give the cause only in its indication.
        let indicated = self.end_cause.get().filter(|_| status == Status::SUCCESS);
        match (stated.or(indicated), status) {
            (Some(cause), _) => Verdict::Rejected(cause),
            (None, Status::INVALID_LOGIN) => Verdict::Rejected(AUTHENTICATION_FAILED),
            (None, Status::SUCCESS) => Verdict::Failed("the modem gives no cause".to_owned()),
            (None, _) => Verdict::Failed(status.to_string()),
        }
    }

    async fn await_message(&self) -> Result<()> {
        let world = self.port.world();
        if let Some(transfer) = world.within(PROGRESS_POLL, self.port.receive()).await {
            self.take_transfer(&transfer?);
        }
        Ok(())
    }
}
