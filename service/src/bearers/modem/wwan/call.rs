//! A call on the modem's network device: making or adopting it, following it and ending it.

use std::time::Duration;

use comms_protocol::connection::Stage;
use comms_protocol::{ErrorKind, Result, error};

use super::addressing::interface_for;
use super::modem::WwanModem;
use super::protocol::{CallState, IpVersions, Profile, Verdict};
use crate::bearers::modem::policy::{Call, CallFailure, Ended, Session};
use crate::bearers::modem::reject::RejectCause;
use crate::bearers::modem::settings::{Service, Settings};
use crate::bearers::modem::world::{Action, Grant, first};

/// A network answers within a second or two. After this another link should serve.
const USUAL_CONNECT: Duration = Duration::from_secs(10);
/// A module may say that a call is up a moment before it knows the address.
const ADDRESS_POLLS: u32 = 20;
const ADDRESS_POLL: Duration = Duration::from_millis(250);

/// The causes with which a network turns down a call for both IP versions, though it would take one
/// for IPv4: an unknown type, an option that is not supported or not subscribed, and "one version
/// for each call".
const OBJECTIONS_TO_BOTH: [u32; 4] = [28, 32, 33, 52];

impl WwanModem<'_> {
    pub(super) async fn connect_or_adopt(&self, call: &Call<'_>) -> Result<(), CallFailure> {
        let session = call.session.expect("only packet calls come here");
        let stored = match &call.settings.service {
            Service::Packet(packet) => packet.context_id,
            Service::Circuit(_) => None,
        };
        // The login is left out, since the note is no place for a secret.
        let summary = format!("{} {} {:?}", session.context, session.pdp_type, session.apn);
        self.world.progress(Stage::PSD_STARTING_ACTIVATION);
        self.in_call.set(true);
        if self.adopt(&summary).await? {
            log::info!("adopting the call that an earlier run left up");
        } else {
            self.note_call(&summary);
            first(self.connect_or_reboot(session, stored), self.report_delay()).await?;
            self.await_grants(session).await?;
        }
        self.world.refresh_hardware().await;
        self.world.progress(Stage::PSD_FINISHED_ACTIVATION);
        Ok(())
    }

    /// Runs the network device with the call's settings, as they are and whenever they change.
    pub(super) async fn run_device(&self, settings: &Settings) -> Ended {
        let hardware = self.world.hardware();
        let device = self.bearer.device.clone().or(hardware.device);
        let device = device.unwrap_or_default();
        loop {
            let grants = self.grants.borrow().clone();
            let interface = interface_for(settings.wwan_interface.clone(), &device, &grants);
            self.world.act(Action::Configure(interface));
            let change = self
                .world
                .until(|state| match state.interface_failed.take() {
                    Some(error) => Some(Err(error)),
                    None => (*self.grants.borrow() != grants).then_some(Ok(())),
                });
            change.await?;
        }
    }

    /// Why the call has ended, if it has. Otherwise its latest settings are taken.
    pub(super) async fn follow_call(&self) -> Result<Option<String>> {
        match self.protocol.call_state().await? {
            CallState::Down(Some(cause)) => Ok(Some(format!("the call has ended: {cause}"))),
            CallState::Down(None) => Ok(Some("the call has ended".to_owned())),
            CallState::Up(grants) => {
                if self.take_grants(grants) {
                    // The device's side of the call has had its turn, and must have another.
                    self.world.poll_again();
                }
                Ok(None)
            }
        }
    }

    pub(super) async fn hang_up(&self) {
        // The link may have failed before it came to adopt the call of an earlier run.
        let is_left_over = self.in_session.get() && self.protocol.port().has_call();
        if !self.in_call.take() && !is_left_over {
            return;
        }
        self.grants.take();
        self.world.state().interface_up = false;
        self.world.act(Action::Unconfigure);
        if self.in_session.get()
            && !self.is_lost()
            && let Err(error) = self.protocol.disconnect().await
        {
            log::warn!("could not end the call: {error}");
        }
        self.note_call("");
    }

    /// Whether the call that `summary` describes is up already. Any other is ended.
    async fn adopt(&self, summary: &str) -> Result<bool> {
        if !self.protocol.port().has_call() {
            return Ok(false);
        }
        let is_the_same = self.world.state().wwan.facts.note.call == summary;
        if is_the_same
            && let CallState::Up(grants) = self.protocol.call_state().await?
            && self.take_grants(grants)
        {
            return Ok(true);
        }
        self.protocol.disconnect().await?;
        Ok(false)
    }

    /// A module can go on answering everything but this request, and then nothing else would ever
    /// bring it the reboot that it needs.
    async fn connect_or_reboot(
        &self,
        session: &Session,
        stored: Option<u32>,
    ) -> Result<(), CallFailure> {
        let is_unanswered = |failure: &CallFailure| failure.error.kind() == ErrorKind::TimedOut;
        match self.connect(session, stored).await {
            Err(failure) if is_unanswered(&failure) => {
                log::warn!("{}; asking again", failure.error)
            }
            outcome => return outcome,
        }
        let outcome = match self.protocol.disconnect().await {
            Ok(()) => self.connect(session, stored).await,
            Err(error) => Err(error.into()),
        };
        if outcome.as_ref().is_err_and(is_unanswered) {
            self.reboot().await?;
        }
        outcome
    }

    /// Never ends.
    async fn report_delay<T>(&self) -> T {
        self.world.sleep(USUAL_CONNECT).await;
        let reason = error!(TimedOut, "the network has not yet answered the call");
        self.world.act(Action::Delayed(reason));
        std::future::pending().await
    }

    async fn connect(&self, session: &Session, stored: Option<u32>) -> Result<(), CallFailure> {
        let mut profile = Profile::from(session);
        let mut verdict = self.protocol.connect(&profile, stored).await?;
        if profile.versions == IpVersions::Both
            && let Some(one) = version_to_fall_back_on(&verdict)
        {
            profile.versions = one;
            verdict = self.protocol.connect(&profile, stored).await?;
        }
        let cause = match verdict {
            Verdict::Connected => return Ok(()),
            Verdict::Rejected(number) => RejectCause::Session(number),
            Verdict::Failed(cause) => return Err(session.refusal(&cause)),
        };
        if cause.is_authentication_failure() {
            return Err(session.login_refusal());
        }
        Err(session.refusal(&cause))
    }

    async fn await_grants(&self, session: &Session) -> Result<(), CallFailure> {
        for _ in 0..ADDRESS_POLLS {
            match self.protocol.call_state().await? {
                CallState::Up(grants) => {
                    if self.take_grants(grants) {
                        return Ok(());
                    }
                }
                CallState::Down(cause) => {
                    let cause = cause.as_deref().unwrap_or("the call ended at once");
                    return Err(session.refusal(&cause));
                }
            }
            self.listen(ADDRESS_POLL).await?;
        }
        let advice = session.advice();
        Err(error!(
            CouldNotConnect,
            "the modem has no address for its call: check {advice}"
        )
        .into())
    }

    /// Keeps the grants that have an address, unless none has. Whether it did.
    fn take_grants(&self, mut grants: Vec<Grant>) -> bool {
        grants.retain(|it| {
            let address = it.address;
            !(address.is_unspecified() || address.is_loopback() || address.is_multicast())
        });
        if grants.is_empty() {
            return false;
        }
        self.grants.replace(grants);
        true
    }
}

/// The one IP version to ask for, if a call for both may have failed only for being that.
fn version_to_fall_back_on(verdict: &Verdict) -> Option<IpVersions> {
    match *verdict {
        Verdict::Connected => None,
        Verdict::Failed(_) => Some(IpVersions::V4),
        Verdict::Rejected(number) => match RejectCause::Session(number) {
            RejectCause::ONLY_IPV4 => Some(IpVersions::V4),
            RejectCause::ONLY_IPV6 => Some(IpVersions::V6),
            _ => OBJECTIONS_TO_BOTH
                .contains(&number)
                .then_some(IpVersions::V4),
        },
    }
}
