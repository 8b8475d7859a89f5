//! The SIM, through UIM where the module has that, and else through the older requests of DMS.

use std::time::Duration;

use comms_protocol::Result;

use super::Qmi;
use super::codec::dms::{self, Fact};
use super::codec::uim::{self, Card, File};
use super::codec::{Fault, Request, Service};
use super::exchange::Answer;
use crate::bearers::modem::policy::PinVerdict;
use crate::bearers::modem::status::{Sim, Subscriber};

/// Time for the modem to close its sessions with a card that it is switching off.
const POWER_OFF_PAUSE: Duration = Duration::from_secs(3);

impl Qmi {
    /// A modem gives up a card that the network has refused, such as one that was not yet
    /// activated, until the card has been switched off and on.
    pub(super) async fn revive_card(&self) -> Result<()> {
        let status = self.ask_uim(uim::get_card_status()).await?;
        let card = status.and_then(|it| it.read(Card::read));
        if let Some(card) = card.filter(|card| card.is_stuck) {
            log::info!("switching the SIM off and on, since the modem has given it up");
            self.ask(uim::set_card_power(&card, false)).await?;
            self.port.world().sleep(POWER_OFF_PAUSE).await;
            self.ask(uim::set_card_power(&card, true)).await?;
        }
        Ok(())
    }

    pub(super) async fn read_card(&self) -> Result<Card> {
        let card = match self.ask_uim(uim::get_card_status()).await? {
            Some(answer) => answer.read(Card::read),
            None => self.read_card_from_dms().await?,
        };
        Ok(card.unwrap_or(Card::without_pin(Sim::Busy)))
    }

    async fn read_card_from_dms(&self) -> Result<Option<Card>> {
        let status = self.ask(dms::get_pin_status()).await?;
        if status.fault.is_none() {
            return Ok(status.read(dms::read_card));
        }
        // The refusal is the same for a card that is starting and for none.
        let state = self.ask(dms::get_sim_state()).await?;
        let is_absent = state.read(dms::read_is_sim_absent) == Some(true);
        Ok(is_absent.then(Card::absent))
    }

    pub(super) async fn verify_pin(&self, pin: &str) -> Result<PinVerdict> {
        let card = self.read_card().await?;
        let answer = match self.ask_uim(uim::verify_pin(&card, pin)).await? {
            Some(answer) => answer,
            None => self.ask(dms::verify_pin(pin)).await?,
        };
        let Some(fault) = answer.fault else {
            return Ok(PinVerdict::Accepted);
        };
        Ok(match fault {
            Fault::INCORRECT_PIN
            | Fault::AUTHENTICATION_FAILED
            | Fault::PIN_BLOCKED
            | Fault::PIN_PERMANENTLY_BLOCKED => PinVerdict::Refused(fault.to_string()),
            Fault::NO_EFFECT | Fault::SIM_UNINITIALISED | Fault::DEVICE_NOT_READY => {
                PinVerdict::NotTaken
            }
            _ => PinVerdict::Fault(fault.to_string()),
        })
    }

    pub(super) async fn read_subscriber(&self) -> Result<Subscriber> {
        let card = self.read_card().await?;
        Ok(Subscriber {
            iccid: self.read_number(&card, File::Iccid, Fact::Iccid).await?,
            imsi: self.read_number(&card, File::Imsi, Fact::Imsi).await?,
        })
    }

    /// Empty if it cannot be read.
    async fn read_number(&self, card: &Card, file: File, fact: Fact) -> Result<String> {
        match self.ask_uim(file.request(card)).await? {
            Some(answer) => Ok(answer.read(|it| file.read(it)).unwrap_or_default()),
            None => self.read_fact(fact).await,
        }
    }

    /// `None` if the modem lacks the service or the request.
    async fn ask_uim(&self, request: Request) -> Result<Option<Answer>> {
        if !self.has_service(Service::UIM) {
            return Ok(None);
        }
        let answer = self.ask(request).await?;
        Ok(Some(answer).filter(|it| !it.is_unsupported()))
    }
}
