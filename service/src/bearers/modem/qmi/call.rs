//! The data call, which for QMI is one call for each IP family, each with a client of its own.

use std::fmt;
use std::time::Duration;

use comms_protocol::{ErrorKind, Result, error};

use super::Qmi;
use super::clients::Role;
use super::codec::wds::{self, CallStatus, Family};
use super::codec::{CallEnd, Fault};
use super::exchange::Answer;
use crate::bearers::modem::reject::RejectCause;
use crate::bearers::modem::wwan::{CallState, IpVersions, Profile, Verdict};

/// A modem asks a silent network five times, 30 s apart on 3G (T3380 in 3GPP TS 24.008).
const START_PATIENCE: Duration = Duration::from_secs(160);
/// A link that has one family does not wait long for the other.
const SECOND_START_PATIENCE: Duration = Duration::from_secs(10);
const SECOND_FAMILY_TRIES: u32 = 2;

/// Why one family's call did not start.
#[derive(Clone, Copy)]
struct Refusal {
    fault: Fault,
    reason: Option<CallEnd>,
}

impl Refusal {
    /// Whether a call that some other program has left up is in the way.
    fn is_in_use(self) -> bool {
        self.fault == Fault::POLICY_MISMATCH || self.reason.is_some_and(CallEnd::is_in_use)
    }

    fn is_of_login(self) -> bool {
        matches!(self.reason, Some(CallEnd::Network(cause))
            if RejectCause::Session(cause).is_authentication_failure())
    }

    fn verdict(self) -> Verdict {
        match self.reason {
            Some(CallEnd::Network(cause)) => Verdict::Rejected(cause),
            _ => Verdict::Failed(self.to_string()),
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.reason {
            Some(reason) => reason.fmt(f),
            None => self.fault.fmt(f),
        }
    }
}

impl Qmi {
    pub(super) async fn make_call(
        &self,
        profile: &Profile,
        stored: Option<u32>,
    ) -> Result<Verdict> {
        let stored = stored.map(u8::try_from).transpose();
        let stored = stored.map_err(|_| error!(Argument, "--context is too high for QMI"))?;
        let mut refusals = self.start_families(profile, stored).await;
        let is_in_the_way = match &refusals {
            Ok(refusals) => refusals.iter().any(|it| it.is_in_use()),
            Err(error) => self.has_run_out_of_clients(error),
        };
        if is_in_the_way {
            log::info!("freeing the modem's clients, and any call that they have");
            self.start_session(true).await?;
            refusals = self.start_families(profile, stored).await;
        }
        let refusals = refusals?;
        if self.clients.borrow().has_call() {
            self.note_clients();
            return Ok(Verdict::Connected);
        }
        // That a family is not allowed says nothing of why the other failed.
        let is_telling = |it: &&Refusal| !it.reason.is_some_and(CallEnd::is_wrong_family);
        let refusal = refusals.iter().find(is_telling).unwrap_or(&refusals[0]);
        Ok(refusal.verdict())
    }

    /// Gives a refusal for each family that was tried and did not start.
    async fn start_families(&self, profile: &Profile, stored: Option<u8>) -> Result<Vec<Refusal>> {
        let families: &[Family] = match profile.versions {
            IpVersions::V4 => &[Family::V4],
            IpVersions::V6 => &[Family::V6],
            IpVersions::Both => &Family::BOTH,
        };
        self.agree_on_format().await?;
        self.call_end.set(None);
        let mut refusals = Vec::new();
        for &family in families {
            let refusal = if self.clients.borrow().has_call() {
                self.add_family(family, profile, stored).await?
            } else {
                self.start_family(family, profile, stored).await?
            };
            let Some(refusal) = refusal else { continue };
            log::info!("no {family} call: {refusal}");
            refusals.push(refusal);
            // Both families have the same login, and networks count wrong ones.
            if refusal.is_of_login() {
                break;
            }
        }
        Ok(refusals)
    }

    /// Starts a second family. If that goes unanswered, the link is still worth having.
    async fn add_family(
        &self,
        family: Family,
        profile: &Profile,
        stored: Option<u8>,
    ) -> Result<Option<Refusal>> {
        for _ in 0..SECOND_FAMILY_TRIES {
            match self.start_family(family, profile, stored).await {
                Err(error)
                    if error.kind() == ErrorKind::TimedOut && self.check_session().is_ok() =>
                {
                    log::warn!("no {family} call: {error}");
                    self.release(Role::for_call(family)).await?;
                }
                outcome => return outcome,
            }
        }
        Ok(None)
    }

    async fn start_family(
        &self,
        family: Family,
        profile: &Profile,
        stored: Option<u8>,
    ) -> Result<Option<Refusal>> {
        let tied = self.ask_for(family, wds::set_family(family)).await?;
        // A module that cannot tie a client to a family has room for only one call.
        if let Some(fault) = tied.refusal()
            && self.clients.borrow().has_call()
        {
            return Ok(Some(Refusal {
                fault,
                reason: None,
            }));
        }
        self.ask_for(family, wds::report_changed_settings()).await?;
        let mut answer = self.start_network(family, profile, stored).await?;
        if answer.fault == Some(Fault::NO_EFFECT) {
            // The modem has made a call by itself, with whatever APN it has stored.
            self.ask_for(family, wds::stop_autoconnect()).await?;
            answer = self.start_network(family, profile, stored).await?;
        }
        let handle = match answer.fault {
            None => answer.require(wds::read_handle)?,
            // It will not give that call up, which is better than none.
            Some(Fault::NO_EFFECT) => wds::ANY_CALL,
            Some(fault) => {
                let reason = CallEnd::read(&answer.message);
                return Ok(Some(Refusal { fault, reason }));
            }
        };
        self.clients.borrow_mut().held(Role::for_call(family)).call = Some(handle);
        Ok(None)
    }

    async fn start_network(
        &self,
        family: Family,
        profile: &Profile,
        stored: Option<u8>,
    ) -> Result<Answer> {
        let patience = if self.clients.borrow().has_call() {
            SECOND_START_PATIENCE
        } else {
            START_PATIENCE
        };
        let request = wds::start(family, stored, &profile.apn, &profile.login);
        let role = Role::for_call(family);
        self.ask_as(Some(role), patience, request).await
    }

    /// The clients go too. That also ends a call whose start has not been answered.
    pub(super) async fn end_call(&self) -> Result<()> {
        self.note_unrecorded();
        for family in Family::BOTH {
            let handle = self.clients.borrow().call(family);
            if let Some(handle) = handle {
                self.ask_for(family, wds::stop(handle)).await?;
            }
            self.release(Role::for_call(family)).await?;
        }
        Ok(())
    }

    pub(super) async fn read_call_state(&self) -> Result<CallState> {
        self.check_session()?;
        let clients = *self.clients.borrow();
        if !clients.has_call() {
            return Ok(CallState::Down(None));
        }
        // The modem's answer decides. Old ones tell every client of every call's end, so an
        // indication only supplies the cause.
        let announced = self.call_end.take();
        let mut grants = Vec::new();
        for family in Family::BOTH {
            if clients.call(family).is_none() {
                continue;
            }
            let status = self.ask_for(family, wds::get_call_status()).await?;
            if status.fault == Some(Fault::OUT_OF_CALL)
                || status.require(CallStatus::read)?.has_ended
            {
                let cause = self.call_end.get().or(announced);
                return Ok(CallState::Down(cause.map(|it| it.to_string())));
            }
            let settings = self.ask_for(family, wds::get_settings()).await?;
            grants.extend(settings.read(|it| wds::read_grant(family, it)));
        }
        Ok(CallState::Up(grants))
    }
}
