//! The radio, the operator, registration and the attach (3GPP TS 27.007, 7.2, 7.3, 8.2 and 10.1).

use std::time::Duration;

use comms_protocol::{ErrorKind, Result};

use super::modem::AtModem;
use crate::bearers::modem::at::{self, Cause, Command, quoted};
use crate::bearers::modem::policy::{Domain, NetworkChoice};
use crate::bearers::modem::status::{Radio, Registration};
use crate::bearers::modem::world::Channel;

const CIRCUIT_QUERY: &str = "+CREG";
const PACKET_QUERIES: [&str; 3] = ["+CGREG", "+CEREG", "+C5GREG"];
/// These make `+COPS?` give the operator's name, or its MCC and MNC.
const NAME_OPERATORS: &str = "+COPS=3,0";
const NUMBER_OPERATORS: &str = "+COPS=3,2";
/// The `<mode>` values of `+COPS`.
const MANUAL: u32 = 1;
const DEREGISTERED: u32 = 2;
/// The `<fun>` values of `+CFUN` at which the radio is off.
const RADIO_OFF: [u32; 2] = [0, 4];
/// For a command that waits for the network. Modules' manuals allow one up to three minutes.
pub const NETWORK_PATIENCE: Duration = Duration::from_secs(180);

impl AtModem<'_> {
    pub(super) async fn leave_flight_mode(&self) -> Result<()> {
        let level = self.query_one("+CFUN?").await?.number(0);
        if level.is_some_and(|level| RADIO_OFF.contains(&level)) {
            let power = Command::new("+CFUN=1").taking_up_to(NETWORK_PATIENCE);
            self.require(&power, ErrorKind::EtelInitialisationFailure)
                .await?;
        }
        Ok(())
    }

    /// A SIM that is only for data may never be registered for calls, so `+CREG` says nothing of
    /// packets.
    pub(super) fn judge_registration_by(&self, domain: Domain) {
        self.registration_queries.replace(match domain {
            Domain::Circuit => vec![CIRCUIT_QUERY],
            Domain::Packet => PACKET_QUERIES.into(),
        });
    }

    pub(super) async fn select_operator(&self, choice: NetworkChoice<'_>) -> Result<()> {
        if matches!(choice, NetworkChoice::Only(_)) {
            self.offer(NUMBER_OPERATORS).await?;
        }
        let current = self.query_one("+COPS?").await?;
        let mode = current.number(0);
        let change = match choice {
            NetworkChoice::Only(code) if mode == Some(MANUAL) && current.text(2) == code => None,
            NetworkChoice::Only(code) => Some(format!("+COPS={MANUAL},2,{}", quoted(code))),
            NetworkChoice::AsItIs if mode != Some(DEREGISTERED) => None,
            NetworkChoice::AsItIs | NetworkChoice::Automatic => Some("+COPS=0".to_owned()),
        };
        if let Some(change) = change {
            let change = Command::new(change).taking_up_to(NETWORK_PATIENCE);
            if let Some(cause) = self.exchange(&change).await?.refusal()
                && let NetworkChoice::Only(code) = choice
            {
                // The modem may be on another network, where the user does not want to pay.
                return Err(comms_protocol::error!(
                    NetUnreach,
                    "the modem cannot register with the network {code} ({cause}): check --operator"
                ));
            }
        }
        self.offer(NAME_OPERATORS).await
    }

    /// The best of the modem's domains. One that knows no packet query is asked about calls, and
    /// one that knows no query at all is taken to be at home.
    pub(super) async fn read_registration(&self) -> Result<Registration> {
        let queries = self.registration_queries.borrow().clone();
        let mut best = None;
        for query in &queries {
            best = best.max(self.read_domain(query).await?);
        }
        if best.is_none() && !queries.is_empty() && queries != [CIRCUIT_QUERY] {
            self.judge_registration_by(Domain::Circuit);
            best = self.read_domain(CIRCUIT_QUERY).await?;
        }
        Ok(best.unwrap_or(Registration::Home))
    }

    async fn read_domain(&self, query: &str) -> Result<Option<Registration>> {
        /// What some vendors answer to any command that they do not know.
        const UNKNOWN: Cause = Cause::Code(100);
        let reply = self.exchange(&Command::new(format!("{query}?"))).await?;
        Ok(match reply.refusal() {
            None => reply.answer.information.last().map(at::registration),
            Some(Cause::Unstated | Cause::NOT_SUPPORTED | UNKNOWN) => {
                let mut queries = self.registration_queries.borrow_mut();
                queries.retain(|known| *known != query);
                None
            }
            // Such as a SIM that is busy, or has been taken out.
            Some(_) => Some(Registration::Idle),
        })
    }

    pub(super) async fn read_radio(&self) -> Result<Radio> {
        let selection = self.query_one("+COPS?").await?;
        let mut signal_dbm = at::signal_from_csq(&self.query_one("+CSQ").await?);
        if signal_dbm.is_none() {
            signal_dbm = at::signal_from_cesq(&self.query_one("+CESQ").await?);
        }
        Ok(Radio {
            operator: at::operator(&selection),
            technology: selection.number(3).and_then(at::technology),
            signal_dbm,
            roaming: false,
        })
    }

    pub(super) async fn read_attach(&self) -> Result<Option<bool>> {
        let state = self.query_one("+CGATT?").await?.number(0);
        Ok(state.map(|state| state != 0))
    }

    /// Gives the cause of a refusal.
    pub(super) async fn set_attach(
        &self,
        attached: bool,
        patience: Duration,
    ) -> Result<Option<String>> {
        let command = Command::new(format!("+CGATT={}", u8::from(attached)));
        let reply = self.exchange(&command.taking_up_to(patience)).await?;
        Ok(reply.refusal().map(|cause| cause.to_string()))
    }

    /// Moves the dialogue to a port that data leaves free, if there is one, and asks for notices
    /// there. Whether there is a network to watch, and a port to watch it on.
    pub(super) async fn ask_for_notices(&self) -> Result<bool> {
        let queries = self.registration_queries.borrow().clone();
        if self.device().is_none() {
            if !self.has_control_channel() {
                return Ok(false);
            }
            self.command_channel.set(Channel::Control);
            self.get_attention()
                .await
                .map_err(|error| match error.kind() {
                    ErrorKind::EtelModemNotDetected => {
                        comms_protocol::error!(TimedOut, "its second port does not answer")
                    }
                    _ => error,
                })?;
            self.offer("E0").await?;
            if queries.is_empty() {
                return Ok(false);
            }
            self.offer("+CMEE=1").await?;
        }
        self.offer(NAME_OPERATORS).await?;
        self.offer("+CGEREP=1").await?;
        for query in queries {
            self.offer(&format!("{query}=1")).await?;
        }
        Ok(true)
    }
}
