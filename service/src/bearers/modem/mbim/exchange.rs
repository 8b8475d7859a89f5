//! Sends a request and finds its answer, among indications and the answers to earlier requests.

use std::time::Duration;

use comms_protocol::capture::Heading;
use comms_protocol::{Result, error};

use super::Mbim;
use super::codec::{Body, Command, Connection, FunctionError, Message, Request, Status};
use crate::bearers::modem::policy::Step;
use crate::bearers::modem::wwan::{malformed, unanswered};

/// For what the modem can answer without asking the network.
pub const USUAL_PATIENCE: Duration = Duration::from_secs(10);
/// How long a modem that says that it is busy, or still starting, is given each time.
const BUSY_PAUSE: Duration = Duration::from_millis(500);
const BUSY_REPEATS: u32 = 20;

pub struct Answer {
    pub status: Status,
    pub payload: Vec<u8>,
    request: &'static str,
}

impl Answer {
    pub fn succeeded(&self) -> bool {
        self.status == Status::SUCCESS
    }

    /// `None` if the modem refused the request.
    pub fn read<T>(&self, parse: fn(&[u8]) -> Option<T>) -> Result<Option<T>> {
        if !self.succeeded() {
            return Ok(None);
        }
        match parse(&self.payload) {
            None => Err(malformed(&self.request)),
            report => Ok(report),
        }
    }
}

impl Mbim {
    pub(super) fn query(&self, command: Command) -> Step<'_, Answer> {
        self.ask(Request::query(command), USUAL_PATIENCE)
    }

    /// As [`ask_once`](Self::ask_once), and again while the modem has not got round to it.
    pub(super) fn ask(&self, request: Request, patience: Duration) -> Step<'_, Answer> {
        Box::pin(async move {
            let mut repeats = 0;
            loop {
                let answer = self.ask_once(&request, patience).await?;
                if !answer.status.is_passing() || repeats == BUSY_REPEATS {
                    return Ok(answer);
                }
                repeats += 1;
                self.port.world().sleep(BUSY_PAUSE).await;
            }
        })
    }

    pub(super) fn ask_once<'a>(
        &'a self,
        request: &'a Request,
        patience: Duration,
    ) -> Step<'a, Answer> {
        Box::pin(async move {
            let name = request.name();
            let (status, payload) = match self.exchange(request, patience).await? {
                Body::Opened(status) | Body::Closed(status) => (status, Vec::new()),
                Body::Done {
                    status, payload, ..
                } => (status, payload),
                Body::Error(FunctionError::NOT_OPENED) => {
                    return Err(error!(
                        Disconnected,
                        "the modem has restarted, or another program has closed it"
                    ));
                }
                // Like silence, this calls for a new session.
                Body::Error(fault) => {
                    return Err(error!(TimedOut, "the modem did not take {name}: {fault}"));
                }
                Body::Indication { .. } | Body::Malformed => return Err(malformed(&name)),
            };
            Ok(Answer {
                status,
                payload,
                request: name,
            })
        })
    }

    pub(super) async fn exchange(&self, request: &Request, patience: Duration) -> Result<Body> {
        // Zero is the id of indications.
        let transaction = self.transaction.get().wrapping_add(1).max(1);
        self.transaction.set(transaction);
        self.port.trace(Heading::Sent, request);
        for transfer in request.transfers(transaction, self.max_transfer.get()) {
            self.port.send(transfer);
        }
        let answer = async {
            loop {
                let transfer = self.port.receive().await?;
                if let Some(message) = self.take_transfer(&transfer)
                    && message.answers(request, transaction)
                {
                    return Ok(message.body);
                }
            }
        };
        let outcome = self.port.world().within(patience, answer).await;
        outcome.unwrap_or_else(|| Err(unanswered(&request.name(), patience)))
    }

    /// Gives the message that `transfer` completes, once any news in it has been noted.
    pub(super) fn take_transfer(&self, transfer: &[u8]) -> Option<Message> {
        let message = self.receiver.borrow_mut().add(transfer)?;
        self.port.trace(Heading::Received, &message);
        match &message.body {
            Body::Indication {
                command: Some(command),
                payload,
            } => self.note_indication(*command, payload),
            // An indication may have been lost in it.
            Body::Malformed if message.transaction == 0 => self.port.announce_news(),
            Body::Error(_) if message.transaction != self.transaction.get() => {
                self.port.announce_news()
            }
            _ => {}
        }
        Some(message)
    }

    /// An indication may be older than the answer that came before it, so it is only a reason to
    /// ask.
    fn note_indication(&self, command: Command, payload: &[u8]) {
        if command == Command::Connect
            && let Some(connection) = Connection::parse(payload)
            && connection.is_ours
        {
            let cause = connection.cause.or(self.end_cause.get());
            let has_ended = !connection.activation.is_live();
            self.end_cause.set(cause.filter(|_| has_ended));
        }
        // The signal changes every few seconds, and the regular poll is enough for it.
        if command != Command::SignalState {
            self.port.announce_news();
        }
    }
}
