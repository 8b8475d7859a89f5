//! Registration, the signal, and the attach.

use std::time::Duration;

use comms_protocol::{ErrorKind, Result, error};

use super::Mbim;
use super::codec::{
    AttachConfiguration, Command, PacketService, RegisterState, Request, SignalState,
};
use crate::bearers::modem::policy::NetworkChoice;
use crate::bearers::modem::reject::RejectCause;
use crate::bearers::modem::status::{Radio, Registration};
use crate::bearers::modem::wwan::{Profile, Standing};

/// A modem may answer a request to register only when its search is over, which can take minutes.
/// A refusal comes sooner, and the policy follows the search itself.
const REGISTER_PATIENCE: Duration = Duration::from_secs(8);
/// A modem attaches again when its attach context changes, and may answer only then.
const ATTACH_PROFILE_PATIENCE: Duration = Duration::from_secs(60);

impl Mbim {
    pub(super) async fn register(&self, choice: NetworkChoice<'_>) -> Result<()> {
        if self.radio_awaits_sim.take() {
            self.switch_radio_on().await?;
        }
        let operator = match choice {
            NetworkChoice::Only(code) => Some(code),
            NetworkChoice::AsItIs | NetworkChoice::Automatic => None,
        };
        self.only_operator.replace(operator.map(str::to_owned));
        let is_settled = |state: RegisterState| match choice {
            NetworkChoice::Only(code) => state.is_manual && state.is_on(code),
            NetworkChoice::Automatic => !state.is_manual,
            // Some modems look for no network until they are told to.
            NetworkChoice::AsItIs => state.is_manual || state.registration != Registration::Idle,
        };
        if self.read_register_state().await?.is_some_and(is_settled) {
            return Ok(());
        }
        let request = Request::register(operator);
        match (self.ask(request, REGISTER_PATIENCE).await, operator) {
            (Ok(answer), Some(code)) if !answer.succeeded() => Err(error!(
                NetUnreach,
                "the modem cannot register with the network {code} ({}): check --operator",
                answer.status
            )),
            (Err(error), _) if error.kind() != ErrorKind::TimedOut => Err(error),
            _ => Ok(()),
        }
    }

    pub(super) async fn read_standing(&self) -> Result<Standing> {
        let searching = Standing {
            registration: Registration::Searching,
            cause: None,
        };
        let Some(state) = self.read_register_state().await? else {
            return Ok(searching);
        };
        // It may still be on another network, where the user does not want to pay.
        if let Some(code) = self.only_operator.borrow().as_deref()
            && state.registration.is_registered()
            && !state.operator_code.is_empty()
            && !state.is_on(code)
        {
            return Ok(searching);
        }
        let registration = match state.registration {
            // Some modems show a denial only by its cause.
            Registration::Idle if state.cause.is_some() => Registration::Denied,
            registration => registration,
        };
        Ok(Standing {
            registration,
            cause: state.cause,
        })
    }

    pub(super) async fn read_radio(&self) -> Result<Radio> {
        let mut radio = Radio::default();
        if let Some(state) = self.read_register_state().await? {
            radio.technology = state.technology(self.custom_class_is_5g.get());
            let names = [state.operator_name, state.operator_code];
            radio.operator = names.into_iter().find(|it| !it.is_empty());
        }
        let answer = self.query(Command::SignalState).await?;
        radio.signal_dbm = answer.read(SignalState::parse)?.and_then(|it| it.dbm);
        Ok(radio)
    }

    pub(super) async fn read_attach(&self) -> Result<Option<bool>> {
        let answer = self.query(Command::PacketService).await?;
        let service = answer.read(PacketService::parse)?;
        Ok(service.and_then(|it| it.is_attached))
    }

    pub(super) async fn set_packet_service(
        &self,
        attached: bool,
        patience: Duration,
    ) -> Result<Option<String>> {
        let request = if attached {
            Request::attach()
        } else {
            Request::detach()
        };
        let answer = self.ask(request, patience).await?;
        if answer.succeeded() {
            return Ok(None);
        }
        let cause = PacketService::parse(&answer.payload).and_then(|it| it.cause);
        Ok(Some(match cause {
            Some(cause) => RejectCause::Mobility(cause).to_string(),
            None => answer.status.to_string(),
        }))
    }

    pub(super) async fn read_attach_profile(&self) -> Result<Option<Profile>> {
        if self.lacks_attach_profile.get() {
            return Ok(None);
        }
        let answer = self.query(Command::AttachConfiguration).await;
        match answer.and_then(|it| it.read(AttachConfiguration::parse)) {
            Ok(configuration) => Ok(configuration.and_then(|it| it.profile)),
            // A modem need not have this service, so its silence is no sign of a hang.
            Err(error) if error.kind() == ErrorKind::TimedOut => {
                log::info!("{error}");
                self.lacks_attach_profile.set(true);
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    pub(super) async fn write_attach_profile(&self, profile: &Profile) -> Result<()> {
        let refusal = if self.lacks_attach_profile.get() {
            "it gives no answer".to_owned()
        } else {
            let request = Request::configure_attach(profile)?;
            let answer = self.ask(request, ATTACH_PROFILE_PATIENCE).await?;
            if answer.succeeded() {
                return Ok(());
            }
            answer.status.to_string()
        };
        Err(error!(
            NotSupported,
            "the modem's attach APN cannot be set: {refusal}"
        ))
    }

    async fn read_register_state(&self) -> Result<Option<RegisterState>> {
        let answer = self.query(Command::RegisterState).await?;
        answer.read(RegisterState::parse)
    }
}
