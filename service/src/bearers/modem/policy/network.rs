//! Getting onto the cellular network, and the rules on roaming and signal.

use std::time::{Duration, Instant};

use comms_protocol::{Error, Result, error};

use super::control::{Domain, NetworkChoice};
use super::packet::PacketService;
use super::surroundings::Surroundings;
use crate::bearers::modem::settings::Service;
use crate::bearers::modem::status::{Radio, Registration};

/// A modem that one network turns away goes on to the next. Other drivers wait 3 to 5 minutes.
const REGISTRATION_PATIENCE: Duration = Duration::from_secs(240);
/// A network that took the modem before its APN or login was changed is unlikely to relent. This
/// leaves time for one more network to be tried.
const REFUSED_ATTACH_PATIENCE: Duration = Duration::from_secs(25);
/// A modem with coverage registers within a few seconds. After this another link should serve.
const USUAL_SEARCH: Duration = Duration::from_secs(10);
/// Networks bar modems that try to attach too often. Their own retry timers start at 10 s.
const ATTACH_INTERVAL: Duration = Duration::from_secs(30);
/// A change to the attach begins the search again, and an NB-IoT module may search for a minute.
const LONG_SEARCH: Duration = Duration::from_secs(75);
/// So many changes to the attach follow a denial at once: its APN, and its login protocol.
const PROMPT_CHANGES: u32 = 2;
pub const SEARCH_POLL: Duration = Duration::from_secs(1);

pub(super) struct Registrar<'a>(pub &'a Surroundings<'a>);

impl Registrar<'_> {
    pub async fn register_for_calls(&self) -> Result<()> {
        let Surroundings { world, modem, .. } = *self.0;
        modem
            .select_network(Domain::Circuit, NetworkChoice::AsItIs)
            .await?;
        let start = world.now();
        loop {
            let registration = self.registration().await?;
            if registration.is_registered() {
                return self.check_signal(registration).await;
            }
            self.keep_waiting(start, registration, "").await?;
        }
    }

    pub async fn register_for_packets(&self, service: &mut PacketService<'_>) -> Result<()> {
        let Surroundings { world, modem, .. } = *self.0;
        self.select_operator(service.packet.operator.as_deref())
            .await?;
        // On LTE and 5G to be detached is to be unregistered, and the modem does not look for a
        // network by itself. Nor does it try again at once after a denial.
        let first_look = self.registration().await?;
        if self.0.detached.get() || first_look <= Registration::Denied {
            service.attach().await?;
        }
        let start = world.now();
        let mut last_attach = start;
        let mut changes = 0;
        let registration = loop {
            let registration = self.registration().await?;
            if registration.is_registered() {
                break registration;
            }
            let is_denied = registration == Registration::Denied;
            let interval = match registration {
                Registration::Searching => LONG_SEARCH,
                _ => ATTACH_INTERVAL,
            };
            let is_due = world.now() - last_attach >= interval;
            if is_due || (is_denied && changes < PROMPT_CHANGES) {
                changes += 1;
                let changed = self.change_attach(service, registration).await?;
                if changed || (is_due && registration != Registration::Searching) {
                    service.attach().await?;
                }
                last_attach = world.now();
                continue;
            }
            if is_denied && service.broke_attach && world.now() - start >= REFUSED_ATTACH_PATIENCE {
                return Err(service.refused_attach());
            }
            let advice = format!(", and {}", service.advice());
            self.keep_waiting(start, registration, &advice).await?;
        };
        self.check_signal(registration).await?;
        if modem.is_attached().await? == Some(false)
            && let Some(cause) = service.attach().await?
        {
            return Err(error!(
                CouldNotConnect,
                "the network refused the attach ({cause}): check {}",
                service.advice()
            ));
        }
        Ok(())
    }

    /// Changes one thing that may keep the modem from attaching. Whether there was any.
    async fn change_attach(
        &self,
        service: &mut PacketService<'_>,
        registration: Registration,
    ) -> Result<bool> {
        // With no coverage there is no sign that the attach context is at fault.
        if registration != Registration::Denied && self.0.modem.radio().await?.signal_dbm.is_none()
        {
            return Ok(false);
        }
        if service.take_over_attach_context().await? {
            return Ok(true);
        }
        service.switch_attach_login().await
    }

    async fn select_operator(&self, operator: Option<&str>) -> Result<()> {
        let choice = match operator {
            Some(code) => NetworkChoice::Only(code),
            None if self.0.memory().chose_operator => NetworkChoice::Automatic,
            None => NetworkChoice::AsItIs,
        };
        self.0.memory().chose_operator |= operator.is_some();
        self.0.modem.select_network(Domain::Packet, choice).await?;
        self.0.memory().chose_operator = operator.is_some();
        Ok(())
    }

    /// Waits a moment for news, or fails if the modem has had its time.
    async fn keep_waiting(
        &self,
        start: Instant,
        registration: Registration,
        advice: &str,
    ) -> Result<()> {
        let waited = self.0.world.now() - start;
        let is_denied = registration == Registration::Denied;
        let reason = if is_denied {
            error!(
                AccessDenied,
                "the network denied registration{}: check that the SIM is active{advice}",
                self.0.denial_cause()
            )
        } else {
            self.no_network()
        };
        if waited >= REGISTRATION_PATIENCE {
            return Err(reason);
        }
        if is_denied || waited >= USUAL_SEARCH {
            self.0.report_delay(reason);
        }
        self.0.modem.await_news(SEARCH_POLL).await
    }

    fn no_network(&self) -> Error {
        let operator = match &self.0.settings.service {
            Service::Packet(packet) => packet.operator.as_ref(),
            Service::Circuit(_) => None,
        };
        match operator {
            Some(code) => error!(
                NetUnreach,
                "the modem has found no network with the code {code}: check --operator"
            ),
            None => error!(
                NetUnreach,
                "the modem has found no network: check its antenna and the coverage"
            ),
        }
    }

    pub async fn registration(&self) -> Result<Registration> {
        let registration = self.0.modem.registration().await?;
        self.0.world.state().status.registration = Some(registration);
        Ok(registration)
    }

    /// Reads the operator and signal. Fails if the modem roams and must not.
    pub async fn check_roaming(&self, registration: Registration) -> Result<Radio> {
        let mut radio = self.0.modem.radio().await?;
        radio.roaming = registration == Registration::Roaming;
        self.0.world.state().status.radio = radio.clone();
        if let Service::Packet(packet) = &self.0.settings.service
            && radio.roaming
            && !packet.allow_roaming
        {
            let operator = radio.operator.as_deref();
            return Err(error!(
                AccessDenied,
                "the modem is roaming on {}, and AllowRoaming is not set: try --roaming",
                operator.unwrap_or("another operator's network")
            ));
        }
        Ok(radio)
    }

    async fn check_signal(&self, registration: Registration) -> Result<()> {
        let radio = self.check_roaming(registration).await?;
        match (radio.signal_dbm, self.0.settings.bearer.minimum_signal_dbm) {
            (Some(signal), Some(minimum)) if i64::from(signal) < minimum => Err(error!(
                CouldNotConnect,
                "the signal is {signal} dBm, below the minimum of {minimum} dBm"
            )),
            _ => Ok(()),
        }
    }
}
