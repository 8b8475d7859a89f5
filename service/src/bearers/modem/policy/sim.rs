//! The SIM: waiting for it, and unlocking it without spending two tries on one PIN, or its last.

use std::time::Duration;

use comms_protocol::{Result, error};

use super::control::PinVerdict;
use super::surroundings::Surroundings;
use crate::bearers::modem::pins::{PinAttempt, PinChange};
use crate::bearers::modem::status::Sim;
use crate::bearers::modem::world::Action;

/// Users' logs show cards that are busy for over ten seconds after power-on.
const READY_PATIENCE: Duration = Duration::from_secs(30);
/// A module that has just started may call its SIM absent, or locked, until it has looked.
const FIRST_LOOK: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(500);

pub(super) struct SimCard<'a>(pub &'a Surroundings<'a>);

impl SimCard<'_> {
    pub async fn unlock(&self) -> Result<()> {
        let Surroundings { world, modem, .. } = *self.0;
        let mut since = world.now();
        let mut pin_accepted = false;
        loop {
            let waited = world.now() - since;
            let sim = modem.sim().await?;
            world.state().status.sim = Some(sim.clone());
            match (sim, &self.0.settings.bearer.pin) {
                (Sim::Ready, _) => break,
                (Sim::NoSlot, _) => return Ok(()),
                (Sim::WantsOther(code), _) => {
                    return Err(error!(
                        Locked,
                        "the SIM is blocked and wants its {code}: unblock it with `comms modem at` \
                         or in a phone"
                    ));
                }
                (Sim::WantsPin, Some(pin)) if !pin_accepted && waited < READY_PATIENCE => {
                    pin_accepted = self.enter_pin(pin).await?;
                    if pin_accepted {
                        since = world.now();
                        continue;
                    }
                }
                (Sim::WantsPin, None) if waited >= FIRST_LOOK => {
                    return Err(error!(
                        AccessDenied,
                        "the SIM wants a PIN, and the bearer's SimPin is not set: give --pin-file"
                    ));
                }
                (Sim::Unusable(cause), _) if waited >= FIRST_LOOK => {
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
            modem.await_news(POLL).await?;
        }
        self.forget_unanswered_pin().await;
        let subscriber = modem.subscriber().await?;
        world.state().status.subscriber = subscriber;
        Ok(())
    }

    /// False if the SIM did not look at it.
    async fn enter_pin(&self, pin: &str) -> Result<bool> {
        let attempt = self.attempt(pin, self.0.modem.card_serial().await?);
        let tries_left = self.0.modem.pin_tries_left().await?;
        if tries_left.is_some_and(|tries| tries <= 1) {
            return Err(error!(
                AccessDenied,
                "the SIM has one PIN try left, which is never risked: check the PIN, and enter it \
                 with `comms modem at` or in a phone"
            ));
        }
        self.0.awaiting_verdict.set(true);
        let accepted = self.send_pin(attempt, tries_left).await;
        self.0.awaiting_verdict.set(false);
        accepted
    }

    async fn send_pin(&self, attempt: PinAttempt, tries_left: Option<u32>) -> Result<bool> {
        self.record(&attempt, PinChange::Sending { tries_left })
            .await?;
        let verdict = self.0.modem.send_pin(&attempt.pin).await?;
        let cause = match &verdict {
            PinVerdict::Accepted | PinVerdict::NotTaken => {
                self.record(&attempt, PinChange::NotRefused).await?;
                return Ok(matches!(verdict, PinVerdict::Accepted));
            }
            PinVerdict::Refused(cause) | PinVerdict::Fault(cause) => cause,
            PinVerdict::Unexplained => "ERROR",
        };
        match self.cost_a_try(&verdict, tries_left).await? {
            Some(true) => {
                self.record(&attempt, PinChange::Refused).await?;
                Err(error!(
                    AccessDenied,
                    "the SIM refused the PIN, which will not be sent again: {cause}"
                ))
            }
            Some(false) => {
                self.record(&attempt, PinChange::NotRefused).await?;
                Ok(false)
            }
            // The record still says that the PIN was sent, which keeps it from being sent again.
            None => Err(error!(
                AccessDenied,
                "the SIM may have refused the PIN, and does not say how many tries are left: \
                 {cause}"
            )),
        }
    }

    /// `None` if there is no telling.
    async fn cost_a_try(&self, verdict: &PinVerdict, before: Option<u32>) -> Result<Option<bool>> {
        if matches!(verdict, PinVerdict::Refused(_)) {
            return Ok(Some(true));
        }
        if let (Some(before), Some(after)) = (before, self.0.modem.pin_tries_left().await?) {
            return Ok(Some(after < before));
        }
        // A modem that names faults would have named a wrong PIN. It is believed only once, so that
        // the last try is safe even if it is wrong.
        let mut memory = self.0.memory();
        if matches!(verdict, PinVerdict::Fault(_)) && !memory.pin_met_fault {
            memory.pin_met_fault = true;
            return Ok(Some(false));
        }
        Ok(None)
    }

    /// The SIM is unlocked, so a PIN whose verdict was never heard did no harm.
    async fn forget_unanswered_pin(&self) {
        self.0.memory().pin_met_fault = false;
        if let Some(pin) = &self.0.settings.bearer.pin
            && let Err(error) = self
                .record(&self.attempt(pin, None), PinChange::NotRefused)
                .await
        {
            log::warn!("{error}");
        }
    }

    fn attempt(&self, pin: &str, iccid: Option<String>) -> PinAttempt {
        let port = self.0.settings.bearer.named_port();
        PinAttempt {
            pin: pin.to_owned(),
            iccid,
            port: port.map_or_else(|| self.0.modem_name(), str::to_owned),
        }
    }

    async fn record(&self, attempt: &PinAttempt, change: PinChange) -> Result<()> {
        let world = self.0.world;
        world.act(Action::RecordPin(attempt.clone(), change));
        world.until(|state| state.pin_recorded.take()).await
    }
}
