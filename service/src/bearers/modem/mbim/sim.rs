//! The SIM and its PIN.

use std::time::Duration;

use comms_protocol::Result;

use super::Mbim;
use super::codec::{Command, PinInfo, PinType, ReadyState, Request, Status, SubscriberStatus};
use super::exchange::USUAL_PATIENCE;
use crate::bearers::modem::policy::PinVerdict;
use crate::bearers::modem::status::{Sim, Subscriber};

/// A verdict that is missed costs the PIN its one chance, so it is given longer than others.
const PIN_PATIENCE: Duration = Duration::from_secs(30);

impl Mbim {
    pub(super) async fn read_sim(&self) -> Result<Sim> {
        let request = Request::query(Command::SubscriberStatus);
        let answer = self.ask_once(&request, USUAL_PATIENCE).await?;
        let state = match answer.read(SubscriberStatus::parse)? {
            Some(subscriber) => subscriber.state,
            None => match answer.status {
                Status::SIM_NOT_INSERTED => ReadyState::NotInserted,
                Status::BAD_SIM => ReadyState::BadSim,
                Status::PIN_REQUIRED => ReadyState::Locked,
                _ => ReadyState::Starting,
            },
        };
        let unusable = |cause: &str| Sim::Unusable(cause.to_owned());
        Ok(match state {
            ReadyState::Starting => Sim::Busy,
            ReadyState::Ready => Sim::Ready,
            ReadyState::NotInserted => unusable("SIM not inserted"),
            ReadyState::BadSim => unusable("the SIM is faulty, or blocked for good"),
            ReadyState::Failure => unusable("SIM failure"),
            ReadyState::NotActivated => unusable("the subscription is not activated"),
            ReadyState::NoEsimProfile => unusable("the eSIM has no profile enabled"),
            ReadyState::Locked => match self.read_pin_info().await?.and_then(|it| it.wanted) {
                Some(PinType::Pin) => Sim::WantsPin,
                Some(PinType::Puk) => Sim::WantsOther("SIM PUK".to_owned()),
                Some(PinType::DeviceLock) => Sim::WantsOther("modem's unlock code".to_owned()),
                // It has taken its PIN, or has none, and has yet to say so.
                None => Sim::Busy,
            },
        })
    }

    pub(super) async fn read_pin_counter(&self) -> Result<Option<u32>> {
        let tries = self.read_pin_info().await?.and_then(|it| it.pin_tries());
        self.pin_tries.set(tries);
        Ok(tries)
    }

    pub(super) async fn enter_pin(&self, pin: &str) -> Result<PinVerdict> {
        let request = Request::enter_pin(pin);
        let answer = self.ask_once(&request, PIN_PATIENCE).await?;
        let tries_left = PinInfo::parse(&answer.payload).and_then(|it| it.pin_tries());
        let counts = self.pin_tries.take().zip(tries_left);
        let cost_a_try = counts.map(|(before, after)| after < before);
        // A wrong PIN has no status of its own. Only the count tells it from another failure.
        Ok(match (answer.status, cost_a_try) {
            (_, Some(true)) | (Status::FAILURE, None) => {
                PinVerdict::Refused("incorrect password".to_owned())
            }
            (Status::SUCCESS, _) => PinVerdict::Accepted,
            (Status::FAILURE, _) => PinVerdict::Unexplained,
            (Status::PIN_DISABLED, _) => PinVerdict::NotTaken,
            (status, _) if status.is_passing() => PinVerdict::NotTaken,
            (status, _) => PinVerdict::Fault(status.to_string()),
        })
    }

    pub(super) async fn read_subscriber(&self) -> Result<Subscriber> {
        let answer = self.query(Command::SubscriberStatus).await?;
        let status = answer.read(SubscriberStatus::parse)?;
        Ok(status.map_or_else(Subscriber::default, |it| Subscriber {
            // Some modems keep the filler of a number that has 19 digits.
            iccid: it.iccid.trim_end_matches(['F', 'f']).to_owned(),
            imsi: it.imsi,
        }))
    }

    async fn read_pin_info(&self) -> Result<Option<PinInfo>> {
        self.query(Command::Pin).await?.read(PinInfo::parse)
    }
}
