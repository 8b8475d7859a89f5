//! One request and its answer, and the indications that come meanwhile.

use std::time::Duration;

use comms_protocol::capture::Heading;
use comms_protocol::{Error, Result, error};

use super::clients::Role;
use super::codec::wds::{CallStatus, Family};
use super::codec::{CallEnd, Client, Fault, Kind, Message, Request, ctl, nas, uim, wds};
use super::{Phase, Qmi};
use crate::bearers::modem::wwan::{malformed, unanswered};

/// For a request that the modem answers without the network. Most take a few milliseconds, but one
/// that goes to the SIM waits behind the modem's own.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// For a request whose answer we can do without.
pub const BRIEF_PATIENCE: Duration = Duration::from_secs(2);

pub struct Answer {
    pub message: Message,
    /// Why the modem refused, if it did.
    pub fault: Option<Fault>,
    request: &'static str,
}

impl Answer {
    /// What `reader` makes of it, unless it is a refusal.
    pub fn read<T>(&self, reader: impl FnOnce(&Message) -> Option<T>) -> Option<T> {
        self.fault.map_or_else(|| reader(&self.message), |_| None)
    }

    /// As [`read`](Self::read), for an answer that there is no going on without.
    pub fn require<T>(&self, reader: impl FnOnce(&Message) -> Option<T>) -> Result<T> {
        self.read(reader).ok_or_else(|| self.error())
    }

    /// Why it was refused. That what was asked for is so already counts as success.
    pub fn refusal(&self) -> Option<Fault> {
        self.fault.filter(|fault| *fault != Fault::NO_EFFECT)
    }

    pub fn is_unsupported(&self) -> bool {
        self.fault.is_some_and(Fault::is_unsupported)
    }

    /// A modem that refuses what every modem can do is still starting, or is stuck. That has the
    /// same remedies as silence.
    pub fn error(&self) -> Error {
        match self.fault {
            Some(fault) => error!(TimedOut, "the modem refused {}: {fault}", self.request),
            None => malformed(&self.request),
        }
    }
}

impl Qmi {
    pub(super) async fn ask(&self, request: Request) -> Result<Answer> {
        self.ask_within(PATIENCE, request).await
    }

    pub(super) async fn ask_within(&self, patience: Duration, request: Request) -> Result<Answer> {
        let role = Role::for_service(request.operation.service);
        self.ask_as(role, patience, request).await
    }

    /// Asks through the client of this family's call.
    pub(super) async fn ask_for(&self, family: Family, request: Request) -> Result<Answer> {
        let role = Role::for_call(family);
        self.ask_as(Some(role), PATIENCE, request).await
    }

    /// CTL's requests have no role.
    pub(super) async fn ask_as(
        &self,
        role: Option<Role>,
        patience: Duration,
        request: Request,
    ) -> Result<Answer> {
        let client = match role {
            Some(role) => self.client(role).await?,
            None => Client::CTL,
        };
        let transaction = self.next_transaction();
        self.exchange(client, transaction, patience, request).await
    }

    /// All clients share one count, which fits the single byte that CTL has for it. 0 is not valid.
    pub(super) fn next_transaction(&self) -> u8 {
        let next = self.last_transaction.get().checked_add(1).unwrap_or(1);
        self.last_transaction.set(next);
        next
    }

    pub(super) async fn exchange(
        &self,
        client: Client,
        transaction: u8,
        patience: Duration,
        request: Request,
    ) -> Result<Answer> {
        let name = request.operation.name;
        let request = Message::request(request, client, transaction.into());
        let bytes = request.to_bytes();
        if bytes.len() > self.port.message_limit() {
            return Err(error!(
                Argument,
                "the user name and password are too long for the modem"
            ));
        }
        self.port.trace(Heading::Sent, &request);
        self.port.send(bytes);
        let answered = self.port.world().within(patience, self.answer_to(&request));
        let message = answered
            .await
            .ok_or_else(|| unanswered(&name, patience))??;
        let fault = message.result().ok_or_else(|| malformed(&name))?.err();
        if fault == Some(Fault::INVALID_CLIENT_ID) && client != Client::CTL {
            self.forget_session();
        }
        self.check_session()?;
        Ok(Answer {
            message,
            fault,
            request: name,
        })
    }

    /// Answers that are late, or were meant for another program, are passed over.
    async fn answer_to(&self, request: &Message) -> Result<Message> {
        loop {
            self.check_session()?;
            let bytes = self.port.receive().await?;
            if let Some(message) = self.take_in(&bytes)
                && message.answers(request)
            {
                return Ok(message);
            }
        }
    }

    /// Traces a message, and acts on it if it is an indication.
    pub(super) fn take_in(&self, bytes: &[u8]) -> Option<Message> {
        let Some(message) = Message::parse(bytes) else {
            self.port.trace(Heading::Received, &"a malformed message");
            return None;
        };
        self.port.trace(Heading::Received, &message);
        if message.kind == Kind::Indication {
            self.take_indication(&message);
        }
        Some(message)
    }

    /// An indication is only a reason to ask again. What is kept of it is the cause that it gives,
    /// which cannot be asked for.
    fn take_indication(&self, indication: &Message) {
        let has_restarted = indication.is(&ctl::SYNC) && self.phase.get() == Phase::Open;
        let lost = ctl::read_lost(indication);
        if has_restarted || lost.is_some_and(|client| self.clients.borrow().contains(client)) {
            self.forget_session();
        } else if let Some(cause) = nas::read_reject(indication) {
            self.denial.set(Some(cause));
        } else if indication.is(&wds::CALL_STATUS) {
            if self.is_end_of_our_call(indication) {
                self.call_end.set(CallEnd::read(indication));
            }
        } else if ![
            &nas::SERVING_SYSTEM,
            &uim::CARD_STATUS,
            &wds::SETTINGS_CHANGED,
        ]
        .iter()
        .any(|operation| indication.is(operation))
        {
            return;
        }
        self.port.announce_news();
    }

    fn is_end_of_our_call(&self, indication: &Message) -> bool {
        let Some(status) = CallStatus::read(indication) else {
            return false;
        };
        let clients = self.clients.borrow();
        let is_ours = |family: Family| {
            let client = clients.get(Role::for_call(family));
            clients.call(family).is_some()
                && client.is_some_and(|client| indication.is_for(client))
                && status.family.is_none_or(|it| it == family)
        };
        status.has_ended && Family::BOTH.into_iter().any(is_ours)
    }
}
