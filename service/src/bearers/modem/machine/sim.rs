//! The SIM: waiting for it, and unlocking it without ever spending two attempts on one PIN.

use std::time::Duration;

use comms_protocol::{Result, error};

use super::attempt::Attempt;
use super::{Action, Channel};
use crate::bearers::modem::at::{Cause, Command, quoted};
use crate::bearers::modem::pins::{PinAttempt, PinChange};

const READY_PATIENCE: Duration = Duration::from_secs(30);
/// A module that has just started reports no SIM until it has looked.
const ABSENT_PATIENCE: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(500);
const VERDICT_PATIENCE: Duration = Duration::from_secs(20);
/// READ BINARY of the ten bytes of EF-ICCID, which needs no PIN.
const READ_ICCID: &str = "+CRSM=176,12258,0,0,10";

enum Sim {
    Ready,
    WantsPin,
    /// It wants a code that we never hold.
    WantsOther(String),
    Unavailable(Cause),
}

impl Attempt {
    /// Whether the modem has a SIM slot at all, as one on a fixed line has not.
    pub async fn is_cellular(&self) -> Result<bool> {
        Ok(!matches!(
            self.sim().await?,
            Sim::Unavailable(Cause::Unstated | Cause::NOT_SUPPORTED)
        ))
    }

    pub async fn unlock_sim(&self) -> Result<()> {
        let (mut since, mut pin_accepted) = (self.world.now(), false);
        loop {
            let waited = self.world.now() - since;
            match self.sim().await? {
                Sim::Ready => return self.forget_unanswered_pin().await,
                // Modules with a built-in subscription have no such command.
                Sim::Unavailable(Cause::NOT_SUPPORTED) => return Ok(()),
                Sim::WantsOther(code) => {
                    return Err(error!(
                        Locked,
                        "the SIM is blocked and wants its {code}: unblock it by hand or in a phone"
                    ));
                }
                Sim::WantsPin if !pin_accepted && waited < READY_PATIENCE => {
                    pin_accepted = self.enter_pin().await?;
                    if pin_accepted {
                        since = self.world.now();
                        continue;
                    }
                }
                Sim::Unavailable(
                    cause @ (Cause::NO_SIM | Cause::SIM_FAILURE | Cause::SIM_WRONG),
                ) if waited >= ABSENT_PATIENCE => {
                    return Err(error!(
                        HardwareNotAvailable,
                        "the modem has no usable SIM: {cause}"
                    ));
                }
                _ if waited >= READY_PATIENCE => {
                    return Err(error!(
                        NotReady,
                        "the SIM did not become ready within {READY_PATIENCE:?}"
                    ));
                }
                _ => {}
            }
            self.await_news(Channel::Data, POLL).await?;
        }
    }

    async fn sim(&self) -> Result<Sim> {
        let reply = self
            .exchange(Channel::Data, &Command::new("+CPIN?"))
            .await?;
        Ok(
            match (
                reply.refusal(),
                reply.information.last().map(|values| values.text(0)),
            ) {
                (Some(&Cause::PIN_REQUIRED), _) | (None, Some("SIM PIN")) => Sim::WantsPin,
                (Some(&Cause::PUK_REQUIRED), _) => Sim::WantsOther("SIM PUK".into()),
                (Some(cause), _) => Sim::Unavailable(cause.clone()),
                // PIN2 guards only a few files, and none that data needs.
                (None, Some("READY" | "SIM PIN2" | "SIM PUK2")) => Sim::Ready,
                (None, Some(code)) if code.ends_with("PIN") || code.ends_with("PUK") => {
                    Sim::WantsOther(code.into())
                }
                (None, Some("NOT INSERTED")) => Sim::Unavailable(Cause::NO_SIM),
                (None, Some(_)) => Sim::Unavailable(Cause::SIM_BUSY),
                (None, None) => Sim::Unavailable(Cause::NOT_SUPPORTED),
            },
        )
    }

    /// False if the SIM was too busy to look at it.
    async fn enter_pin(&self) -> Result<bool> {
        let Some(pin) = &self.settings.bearer.pin else {
            return Err(error!(
                AccessDenied,
                "the SIM wants a PIN, and the bearer's SimPin is not set"
            ));
        };
        let serial = self
            .query(Channel::Data, READ_ICCID)
            .await?
            .pop()
            .map(|values| values.text(2).to_ascii_uppercase());
        let iccid = serial.filter(|digits| {
            !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_hexdigit())
        });
        let attempt = PinAttempt {
            pin: pin.clone(),
            iccid,
            port: self.settings.bearer.port.clone(),
        };
        let counters = self.query(Channel::Data, "+CPINR=\"SIM PIN\"").await?;
        let no_failures = counters
            .iter()
            .any(|values| values.text(0) == "SIM PIN" && values.number(1) >= Some(3));

        self.awaiting_verdict.set(true);
        let accepted = self.send_pin(attempt, no_failures).await;
        self.awaiting_verdict.set(false);
        accepted
    }

    async fn send_pin(&self, attempt: PinAttempt, no_failures: bool) -> Result<bool> {
        self.record_pin(attempt.clone(), PinChange::Sending { no_failures })
            .await?;
        let command =
            Command::with_secret("+CPIN=", &quoted(&attempt.pin)).taking_up_to(VERDICT_PATIENCE);
        match self.exchange(Channel::Data, &command).await?.refusal() {
            verdict @ (None | Some(&(Cause::SIM_BUSY | Cause::NO_SIM))) => self
                .record_pin(attempt, PinChange::NotRefused)
                .await
                .map(|()| verdict.is_none()),
            Some(cause) => {
                self.record_pin(attempt, PinChange::Refused).await?;
                Err(error!(
                    AccessDenied,
                    "the SIM refused the PIN, which will not be sent again: {cause}"
                ))
            }
        }
    }

    /// The SIM is unlocked, so a PIN whose verdict was never heard did no harm.
    async fn forget_unanswered_pin(&self) -> Result<()> {
        let bearer = &self.settings.bearer;
        if let Some(pin) = bearer.pin.clone()
            && let Err(error) = self
                .record_pin(
                    PinAttempt {
                        pin,
                        iccid: None,
                        port: bearer.port.clone(),
                    },
                    PinChange::NotRefused,
                )
                .await
        {
            log::warn!("{error}");
        }
        Ok(())
    }

    async fn record_pin(&self, attempt: PinAttempt, change: PinChange) -> Result<()> {
        self.world.act(Action::RecordPin(attempt, change));
        self.world.until(|state| state.pin_recorded.take()).await
    }
}
