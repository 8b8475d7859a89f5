//! The cellular network: getting registered, and noticing when that is lost.

use std::future::pending;
use std::time::Duration;

use comms_protocol::connection::Stage;
use comms_protocol::{ErrorKind, Result, error};

use super::attempt::{Attempt, Ended};
use super::{Action, Channel, Radio};
use crate::bearers::modem::at::{self, Cause, Command, Registration};
use crate::bearers::modem::settings::{Packet, Service};

const CIRCUIT_DOMAIN: &str = "+CREG";
const PACKET_DOMAINS: [&str; 3] = ["+CGREG", "+CEREG", "+C5GREG"];
/// Makes `+COPS?` give the operator's name and not its number.
const NAME_OPERATORS: &str = "+COPS=3,0";

const REGISTRATION_PATIENCE: Duration = Duration::from_secs(90);
/// A modem that one network turns away goes on to try the next.
const DENIAL_PATIENCE: Duration = Duration::from_secs(3);
const SEARCH_POLL: Duration = Duration::from_secs(1);
const STATUS_POLL: Duration = Duration::from_secs(10);
/// How long a link is kept without coverage, as in a tunnel.
const OUTAGE_PATIENCE: Duration = Duration::from_secs(10);
const UNANSWERED_POLLS: u32 = 3;
/// For a command that waits for the network. Modules' manuals allow such a command up to three minutes.
pub const NETWORK_PATIENCE: Duration = Duration::from_secs(180);

impl Attempt {
    /// Switches the radio on, if it is known to be off. Some modules do not power the SIM until then.
    pub async fn power_radio(&self) -> Result<()> {
        if self
            .query(Channel::Data, "+CFUN?")
            .await?
            .iter()
            .any(|values| matches!(values.number(0), Some(0 | 4)))
        {
            let power = Command::new("+CFUN=1").taking_up_to(NETWORK_PATIENCE);
            self.require(&power, ErrorKind::EtelInitialisationFailure)
                .await?;
        }
        Ok(())
    }

    pub async fn register(&self) -> Result<()> {
        let is_packet = matches!(self.settings.service, Service::Packet(_));
        let domains = [CIRCUIT_DOMAIN]
            .into_iter()
            .chain(PACKET_DOMAINS.into_iter().filter(|_| is_packet));
        self.registration_queries.replace(domains.collect());
        // Mode 2 means that the modem was told to stay off the network.
        if self
            .query(Channel::Data, "+COPS?")
            .await?
            .iter()
            .any(|values| values.number(0) == Some(2))
        {
            self.exchange(
                Channel::Data,
                &Command::new("+COPS=0").taking_up_to(NETWORK_PATIENCE),
            )
            .await?;
        }
        self.offer(Channel::Data, NAME_OPERATORS).await?;
        // On LTE and 5G to be detached is to be unregistered, and the modem does not look for a network by itself.
        if is_packet && self.registration(Channel::Data).await? == Registration::Idle {
            self.exchange(
                Channel::Data,
                &Command::new("+CGATT=1").taking_up_to(NETWORK_PATIENCE),
            )
            .await?;
        }
        let start = self.world.now();
        let mut last_hope = start;
        let registration = loop {
            let now = self.world.now();
            match self.registration(Channel::Data).await? {
                registered @ (Registration::Home | Registration::Roaming) => break registered,
                Registration::Denied if now - last_hope >= DENIAL_PATIENCE => {
                    return Err(error!(
                        AccessDenied,
                        "the network denied registration: check that the SIM is active"
                    ));
                }
                _ if now - start >= REGISTRATION_PATIENCE => {
                    return Err(error!(
                        NetUnreach,
                        "the modem found no network within {REGISTRATION_PATIENCE:?}"
                    ));
                }
                Registration::Denied => {}
                Registration::Idle | Registration::Searching => last_hope = now,
            }
            self.await_news(Channel::Data, SEARCH_POLL).await?;
        };
        let radio = self.report_radio(Channel::Data, registration).await?;
        match (radio.signal_dbm, self.settings.bearer.minimum_signal_dbm) {
            (Some(signal), Some(minimum)) if i64::from(signal) < minimum => Err(error!(
                CouldNotConnect,
                "the signal is {signal} dBm, below the minimum of {minimum} dBm"
            )),
            _ => Ok(()),
        }
    }

    /// Watches the network while data flows, if a port is free for that, until the link is lost.
    pub async fn watch_network(&self) -> Ended {
        let uses_device = self.settings.device().is_some();
        let channel = match &self.settings.bearer.control_port {
            _ if self.registration_queries.borrow().is_empty() && !uses_device => pending().await,
            Some(_) => Channel::Control,
            None if uses_device => Channel::Data,
            None => pending().await,
        };
        let Err(error) = self.poll_network(channel).await;
        if error.kind() == ErrorKind::TimedOut && !uses_device {
            // PPP's echo requests still watch the link.
            log::warn!("no more status from {}: {error}", self.port_name(channel));
            pending().await
        }
        Err(error)
    }

    async fn poll_network(&self, channel: Channel) -> Ended {
        self.prefer_packet_domains(channel).await?;
        let notices = self
            .registration_queries
            .borrow()
            .iter()
            .map(|domain| format!("{domain}=1"))
            .collect::<Vec<_>>();
        for command in ["E0", NAME_OPERATORS, "+CGEREP=1"]
            .into_iter()
            .chain(notices.iter().map(String::as_str))
        {
            self.offer(channel, command).await?;
        }
        let (mut lost_since, mut unanswered, mut context_listed) = (None, 0, false);
        loop {
            match self.check_network(channel, &mut context_listed).await {
                Ok(true) if lost_since.take().is_some() => self.progress(Stage::CONNECTION_OPEN),
                Ok(true) => {}
                Ok(false) => match lost_since {
                    None => {
                        lost_since = Some(self.world.now());
                        self.progress(Stage::DATA_TRANSFER_TEMPORARILY_BLOCKED);
                    }
                    Some(since) if self.world.now() - since >= OUTAGE_PATIENCE => {
                        return Err(error!(NetUnreach, "the modem has lost the network"));
                    }
                    Some(_) => {}
                },
                Err(error)
                    if error.kind() == ErrorKind::TimedOut && unanswered + 1 < UNANSWERED_POLLS =>
                {
                    unanswered += 1;
                    self.get_in_step(channel).await?;
                    continue;
                }
                Err(error) => return Err(error),
            }
            unanswered = 0;
            self.await_news(
                channel,
                if lost_since.is_some() {
                    SEARCH_POLL
                } else {
                    STATUS_POLL
                },
            )
            .await?;
        }
    }

    /// A packet link gains nothing from a registration for voice, so that is watched only if nothing else will do.
    async fn prefer_packet_domains(&self, channel: Channel) -> Result<()> {
        let all = self.registration_queries.borrow().clone();
        self.registration_queries
            .borrow_mut()
            .retain(|domain| *domain != CIRCUIT_DOMAIN);
        if self.registration(channel).await? < Registration::Home
            || self.registration_queries.borrow().is_empty()
        {
            self.registration_queries.replace(all);
        }
        Ok(())
    }

    /// Whether the modem has coverage.
    async fn check_network(&self, channel: Channel, context_listed: &mut bool) -> Result<bool> {
        let registration = self.registration(channel).await?;
        self.report_radio(channel, registration).await?;
        if let Service::Packet(
            packet @ Packet {
                device: Some(_), ..
            },
        ) = &self.settings.service
        {
            match self.is_context_active(channel, packet).await? {
                Some(true) => *context_listed = true,
                // Some modems list only active contexts, and some none at all.
                None if !*context_listed => {}
                _ => {
                    return Err(error!(
                        Disconnected,
                        "the network has deactivated the context"
                    ));
                }
            }
        }
        Ok(registration >= Registration::Home)
    }

    /// The best of the modem's domains. A modem that knows none of the queries is taken to be at home.
    async fn registration(&self, channel: Channel) -> Result<Registration> {
        let domains = self.registration_queries.borrow().clone();
        let mut best = None;
        for domain in domains {
            let reply = self
                .exchange(channel, &Command::new(format!("{domain}?")))
                .await?;
            match reply.refusal() {
                None => best = best.max(reply.information.last().map(Registration::parse)),
                Some(&(Cause::Unstated | Cause::NOT_SUPPORTED)) => {
                    self.registration_queries
                        .borrow_mut()
                        .retain(|known| *known != domain);
                }
                // Such as a SIM that is busy, or has been taken out.
                Some(_) => best = best.max(Some(Registration::Idle)),
            }
        }
        Ok(best.unwrap_or(Registration::Home))
    }

    /// Reads and reports the operator and signal. Fails if the modem roams and must not.
    async fn report_radio(&self, channel: Channel, registration: Registration) -> Result<Radio> {
        let selection = self
            .query(channel, "+COPS?")
            .await?
            .pop()
            .unwrap_or_default();
        let mut signal_dbm = self
            .query(channel, "+CSQ")
            .await?
            .last()
            .and_then(at::signal_from_csq);
        if signal_dbm.is_none() {
            signal_dbm = self
                .query(channel, "+CESQ")
                .await?
                .last()
                .and_then(at::signal_from_cesq);
        }
        let radio = Radio {
            operator: at::operator(&selection),
            technology: selection.number(3).and_then(at::technology),
            signal_dbm,
            roaming: registration == Registration::Roaming,
        };
        self.world.act(Action::Radio(radio.clone()));
        if radio.roaming
            && matches!(
                self.settings.service,
                Service::Packet(Packet {
                    allow_roaming: false,
                    ..
                })
            )
        {
            let operator = radio
                .operator
                .as_deref()
                .unwrap_or("another operator's network");
            return Err(error!(
                AccessDenied,
                "the modem is roaming on {operator}, and AllowRoaming is not set"
            ));
        }
        Ok(radio)
    }
}
