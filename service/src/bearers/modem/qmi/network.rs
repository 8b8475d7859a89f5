//! The network: the choice of operator, registration, the signal, and the attach with its profile.

use std::time::Duration;

use comms_protocol::{Result, error};

use super::Qmi;
use super::codec::dms::Mode;
use super::codec::nas::{self, NetworkCode, Selection, ServingSystem};
use super::codec::profiles;
use crate::bearers::modem::policy::NetworkChoice;
use crate::bearers::modem::reject::RejectCause;
use crate::bearers::modem::status::{Radio, Registration};
use crate::bearers::modem::wwan::{Profile, Standing};

/// The older request to register is answered only after a search of every band.
const SEARCH_PATIENCE: Duration = Duration::from_secs(180);
/// The profile that a module attaches with, unless it says otherwise.
const USUAL_ATTACH_PROFILE: u8 = 1;

impl Qmi {
    pub(super) async fn select_operator(&self, choice: NetworkChoice<'_>) -> Result<()> {
        let wanted = match choice {
            NetworkChoice::AsItIs => return Ok(()),
            NetworkChoice::Automatic => Selection::Automatic,
            NetworkChoice::Only(code) => Selection::Only(
                NetworkCode::parse(code)
                    .ok_or_else(|| error!(Argument, "{code:?} is not an MCC and MNC"))?,
            ),
        };
        let current = self.ask(nas::get_selection()).await?;
        if current.read(Selection::read) == Some(wanted) {
            return Ok(());
        }
        let mut answer = self.ask(wanted.request()).await?;
        if answer.is_unsupported() {
            answer = self
                .ask_within(SEARCH_PATIENCE, wanted.older_request())
                .await?;
        }
        match (answer.refusal(), choice) {
            // The modem may be on another network, where the user does not want to pay.
            (Some(fault), NetworkChoice::Only(code)) => Err(error!(
                NetUnreach,
                "the modem cannot register with the network {code} ({fault}): check --operator"
            )),
            _ => Ok(()),
        }
    }

    pub(super) async fn read_serving_system(&self) -> Result<ServingSystem> {
        let answer = self.ask(nas::get_serving_system()).await?;
        answer.require(ServingSystem::read)
    }

    pub(super) async fn read_standing(&self) -> Result<Standing> {
        let mut registration = self.read_serving_system().await?.registration;
        if registration.is_registered() {
            self.denial.set(None);
        } else if self.denial.get().is_some() {
            // A module whose LTE attach is refused goes back to saying that it is searching.
            registration = Registration::Denied;
        }
        Ok(Standing {
            registration,
            cause: self.denial.get(),
        })
    }

    pub(super) async fn read_radio(&self) -> Result<Radio> {
        let system = self.read_serving_system().await?;
        let mut signal = self.ask(nas::get_signal_info()).await?;
        if signal.is_unsupported() {
            signal = self.ask(nas::get_signal_strength()).await?;
        }
        Ok(Radio {
            operator: system.operator,
            technology: system.technology,
            signal_dbm: signal.read(nas::read_signal),
            roaming: system.registration == Registration::Roaming,
        })
    }

    /// A module that has no request for this attaches whenever its radio comes on.
    pub(super) async fn attach_or_detach(
        &self,
        attached: bool,
        patience: Duration,
    ) -> Result<Option<String>> {
        self.denial.set(None);
        if attached && self.detached_by_radio.get() {
            self.go_online().await?;
            self.detached_by_radio.set(false);
            return Ok(None);
        }
        let request = nas::set_attached(attached);
        let answer = self.ask_within(patience, request).await?;
        let mut refusal = answer.refusal().filter(|it| !it.is_unsupported());
        if !attached && answer.refusal().is_some() {
            self.detached_by_radio.set(true);
            refusal = self.set_mode(Mode::LOW_POWER).await?;
        }
        Ok(refusal.map(|fault| match self.denial.get() {
            Some(cause) => RejectCause::Mobility(cause).to_string(),
            None => fault.to_string(),
        }))
    }

    pub(super) async fn read_attach_profile(&self) -> Result<Option<Profile>> {
        let number = self.attach_profile_number().await?;
        let answer = self.ask(profiles::get(number)).await?;
        Ok(answer.read(|it| Some(profiles::read(it))))
    }

    pub(super) async fn write_attach_profile(&self, profile: &Profile) -> Result<()> {
        let number = self.attach_profile_number().await?;
        match self.ask(profiles::modify(number, profile)).await?.refusal() {
            None => Ok(()),
            Some(fault) => Err(error!(
                NotSupported,
                "the modem's attach APN cannot be set: {fault}"
            )),
        }
    }

    async fn attach_profile_number(&self) -> Result<u8> {
        let answer = self.ask(profiles::get_attach_list()).await?;
        let number = answer.read(profiles::read_attach_number);
        Ok(number.unwrap_or(USUAL_ATTACH_PROFILE))
    }
}
