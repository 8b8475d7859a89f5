//! Client ids: getting them, giving them back, and finding those of an earlier run.
//!
//! A modem has only a few for each service, and keeps them until it is told otherwise. CTL's sync
//! frees them all, but also ends every call and cuts off any other program. So it is sent only when
//! something is known to be left over, which the port's note tells:
//!
//! | Note | Meaning |
//! |---|---|
//! | Empty | We hold nothing |
//! | The ids and handles | A call is up, and the next run can go on with it |
//! | Anything else | We may hold ids, and have no record of them |

use std::time::Duration;

use comms_protocol::{Error, ErrorKind, Result, error};

use super::clients::{Clients, Role};
use super::codec::wds::Family;
use super::codec::{Client, Fault, Request, Service, ctl, nas, uim, wds};
use super::exchange::{Answer, BRIEF_PATIENCE, PATIENCE};
use super::{Phase, Qmi};

const UNRECORDED: &str = "in use";

/// Some modules never answer the first request after they boot, so it is soon sent again.
const GREETING_PATIENCE: Duration = Duration::from_secs(1);
const GREETINGS: u32 = 5;

impl Qmi {
    pub(super) async fn begin_session(&self) -> Result<()> {
        let note = self.port.note();
        let earlier = Clients::from_note(&note).filter(|_| self.port.has_call());
        if let Some(earlier) = earlier
            && self.resume(earlier).await?
        {
            return Ok(());
        }
        match self.start_session(!note.is_empty()).await {
            Err(error) if self.has_run_out_of_clients(&error) => self.start_session(true).await,
            started => started,
        }
    }

    /// Goes on with the clients of an earlier run. Whether the modem still knows them.
    async fn resume(&self, earlier: Clients) -> Result<bool> {
        self.phase.set(Phase::Opening);
        self.clients.replace(earlier);
        self.read_services().await?;
        for family in Family::BOTH {
            if earlier.call(family).is_none() {
                continue;
            }
            match self.ask_for(family, wds::get_call_status()).await {
                Err(_) if self.phase.get() == Phase::Forgotten => return Ok(false),
                answer => answer?,
            };
        }
        self.phase.set(Phase::Open);
        Ok(true)
    }

    pub(super) async fn start_session(&self, free_all_clients: bool) -> Result<()> {
        self.phase.set(Phase::Opening);
        self.note_unrecorded();
        if free_all_clients {
            self.may_have_leaked.set(true);
            self.greet(ctl::sync()).await?;
            self.may_have_leaked.set(false);
        }
        self.clients.take();
        self.read_services().await?;
        self.client(Role::Device).await?;
        // A modem that refuses these is still polled.
        self.ask(nas::register_indications()).await?;
        self.ask(nas::report_rejects()).await?;
        if self.has_service(Service::UIM) {
            self.ask(uim::report_card_status()).await?;
        }
        self.phase.set(Phase::Open);
        Ok(())
    }

    pub(super) async fn end_session(&self) -> Result<()> {
        if self.port.has_call() && self.clients.borrow().has_call() {
            return Ok(());
        }
        self.phase.set(Phase::Opening);
        for role in Role::ALL {
            self.release(role).await?;
        }
        if self.may_have_leaked.get() {
            self.ask_within(BRIEF_PATIENCE, ctl::sync()).await?;
        }
        // A modem that has never answered is best greeted with a sync next time.
        if !self.services.borrow().is_empty() {
            self.port.set_note(String::new());
        }
        Ok(())
    }

    /// The client for `role`, which is allocated when it is first needed.
    pub(super) async fn client(&self, role: Role) -> Result<Client> {
        self.check_session()?;
        if let Some(client) = self.clients.borrow().get(role) {
            return Ok(client);
        }
        // If the answer is lost or is not waited for, the modem holds an id that we never learn.
        let had_leaked = self.may_have_leaked.replace(true);
        let request = ctl::allocate(role.service());
        let transaction = self.next_transaction();
        let answer = self.exchange(Client::CTL, transaction, PATIENCE, request);
        let answer = answer.await?;
        if answer.fault == Some(Fault::CLIENT_IDS_EXHAUSTED) {
            self.forget_session();
        }
        let is_as_asked = |client: &Client| client.service == role.service();
        let client = answer.require(|it| ctl::read_client(it).filter(is_as_asked))?;
        self.may_have_leaked.set(had_leaked);
        self.clients.borrow_mut().held(role).id = Some(client.id);
        Ok(client)
    }

    /// Whether `error` is that of [`client`](Self::client) when other programs have left no id.
    pub(super) fn has_run_out_of_clients(&self, error: &Error) -> bool {
        error.kind() == ErrorKind::TimedOut && self.phase.get() == Phase::Forgotten
    }

    /// Gives back the client for `role`, if we hold one. Its call ends with it.
    pub(super) async fn release(&self, role: Role) -> Result<()> {
        let Some(client) = self.clients.borrow().get(role) else {
            return Ok(());
        };
        *self.clients.borrow_mut().held(role) = Default::default();
        let had_leaked = self.may_have_leaked.replace(true);
        let answer = self.ask_within(BRIEF_PATIENCE, ctl::release(client));
        if matches!(answer.await?.fault, None | Some(Fault::INVALID_CLIENT_ID)) {
            self.may_have_leaked.set(had_leaked);
        }
        Ok(())
    }

    /// After this no request is made until a new session has begun, with a sync.
    pub(super) fn forget_session(&self) {
        self.phase.set(Phase::Forgotten);
        self.clients.take();
        self.may_have_leaked.set(true);
        self.note_unrecorded();
    }

    pub(super) fn check_session(&self) -> Result<()> {
        if self.phase.get() == Phase::Forgotten {
            return Err(error!(
                Disconnected,
                "the modem has restarted, or another program has taken it over"
            ));
        }
        Ok(())
    }

    /// Lets the next run of the service go on with the call.
    pub(super) fn note_clients(&self) {
        let note = self.clients.borrow().to_note();
        self.port.set_note(note);
    }

    pub(super) fn note_unrecorded(&self) {
        self.port.set_note(UNRECORDED.to_owned());
    }

    pub(super) fn has_service(&self, service: Service) -> bool {
        self.services.borrow().contains(&service)
    }

    async fn read_services(&self) -> Result<()> {
        let answer = self.greet(ctl::get_versions()).await?;
        self.services.replace(answer.require(ctl::read_services)?);
        Ok(())
    }

    /// Sends a request that is safe to repeat until it is answered. Since a session begins with one,
    /// the answers that an earlier run left unread have all gone before any is relied on.
    async fn greet(&self, request: Request) -> Result<Answer> {
        // With one transaction id, a slow answer to the first try serves as well as any.
        let transaction = self.next_transaction();
        let mut tries = 0;
        loop {
            tries += 1;
            let answer =
                self.exchange(Client::CTL, transaction, GREETING_PATIENCE, request.clone());
            match answer.await {
                Err(error) if error.kind() == ErrorKind::TimedOut && tries < GREETINGS => {}
                outcome => return outcome,
            }
        }
    }
}
