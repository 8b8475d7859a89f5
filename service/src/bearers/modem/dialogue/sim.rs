//! The SIM's state, numbers and PIN (3GPP TS 27.007, 8.3, 8.17, 8.18 and 8.65).

use std::time::Duration;

use comms_protocol::Result;

use super::modem::AtModem;
use crate::bearers::modem::at::{Cause, Command, Values, quoted};
use crate::bearers::modem::policy::PinVerdict;
use crate::bearers::modem::status::{Sim, Subscriber};

/// Four times the longest that modules' manuals give for `+CPIN=`, since a lost verdict is dear.
const VERDICT_PATIENCE: Duration = Duration::from_secs(20);
/// READ BINARY of the ten bytes of EF-ICCID, which needs no PIN.
const READ_ICCID: &str = "+CRSM=176,12258,0,0,10";
/// VERIFY with no PIN, which costs no try. The card answers 63Cn, where n is the tries left.
const VERIFY_NOTHING: &str = "+CSIM=10,\"0020000100\"";

impl AtModem<'_> {
    pub(super) async fn has_sim_slot(&self) -> Result<bool> {
        let reply = self.exchange(&Command::new("+CPIN?")).await?;
        Ok(match reply.refusal() {
            Some(cause) => !matches!(cause, Cause::Unstated | Cause::NOT_SUPPORTED),
            None => !reply.answer.information.is_empty(),
        })
    }

    pub(super) async fn read_sim_state(&self) -> Result<Sim> {
        let reply = self.exchange(&Command::new("+CPIN?")).await?;
        if let Some(cause) = reply.refusal() {
            return Ok(match cause {
                Cause::PIN_REQUIRED => Sim::WantsPin,
                Cause::PUK_REQUIRED => Sim::WantsOther("SIM PUK".into()),
                Cause::NO_SIM | Cause::SIM_FAILURE | Cause::SIM_WRONG => {
                    Sim::Unusable(cause.to_string())
                }
                Cause::NOT_SUPPORTED => Sim::NoSlot,
                _ => Sim::Busy,
            });
        }
        let Some(values) = reply.answer.information.last() else {
            return Ok(Sim::NoSlot);
        };
        Ok(match values.text(0).to_ascii_uppercase().as_str() {
            "SIM PIN" => Sim::WantsPin,
            // PIN2 guards only a few files, and none that data needs.
            "READY" | "SIM PIN2" | "SIM PUK2" => Sim::Ready,
            "NOT INSERTED" => Sim::Unusable(Cause::NO_SIM.to_string()),
            code if code.ends_with("PIN") || code.ends_with("PUK") => Sim::WantsOther(code.into()),
            _ => Sim::Busy,
        })
    }

    /// The file as the card stores it, with the two digits of each byte the wrong way round.
    pub(super) async fn read_iccid_file(&self) -> Result<Option<String>> {
        let digits = self
            .query_one(READ_ICCID)
            .await?
            .text(2)
            .to_ascii_uppercase();
        let is_hex = !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        Ok(is_hex.then_some(digits))
    }

    pub(super) async fn read_subscriber(&self) -> Result<Subscriber> {
        let file = self.read_iccid_file().await?.unwrap_or_default();
        let mut iccid = String::new();
        for pair in file.as_bytes().chunks(2) {
            iccid.extend(pair.iter().rev().map(|digit| char::from(*digit)));
        }
        Ok(Subscriber {
            // An F pads a number with an odd count of digits.
            iccid: iccid.trim_end_matches('F').to_owned(),
            imsi: self.read_number(&["+CIMI"]).await?,
        })
    }

    /// Asks by the vendor's command, then by the standard's, and then asks the card itself.
    pub(super) async fn read_pin_counter(&self) -> Result<Option<u32>> {
        for template in &self.quirks().pin_counter {
            let reply = self.exchange(&template.fill(&Values::default())).await?;
            if let Some(values) = reply.answer.information.first()
                && let Some(tries) = values.iter().find_map(|value| value.parse().ok())
            {
                return Ok(Some(tries));
            }
        }
        for values in self.query("+CPINR=\"SIM PIN\"").await? {
            if values.text(0).eq_ignore_ascii_case("SIM PIN") {
                return Ok(values.number(1));
            }
        }
        let status_word = self
            .query_one(VERIFY_NOTHING)
            .await?
            .text(1)
            .to_ascii_uppercase();
        let tries = status_word.strip_prefix("63C");
        Ok(tries.and_then(|digit| u32::from_str_radix(digit, 16).ok()))
    }

    pub(super) async fn enter_pin(&self, pin: &str) -> Result<PinVerdict> {
        let command = Command::with_secret("+CPIN=", &quoted(pin)).taking_up_to(VERDICT_PATIENCE);
        let Some(cause) = self.exchange(&command).await?.refusal() else {
            return Ok(PinVerdict::Accepted);
        };
        Ok(match cause {
            Cause::WRONG_PASSWORD | Cause::PUK_REQUIRED => PinVerdict::Refused(cause.to_string()),
            Cause::NOT_ALLOWED | Cause::NOT_SUPPORTED | Cause::NO_SIM | Cause::SIM_BUSY => {
                PinVerdict::NotTaken
            }
            Cause::Unstated => PinVerdict::Unexplained,
            _ => PinVerdict::Fault(cause.to_string()),
        })
    }
}
