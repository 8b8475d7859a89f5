//! The module itself: what it is, its radio, and the format of its packets.

use std::time::Duration;

use comms_protocol::{Result, error};

use super::Qmi;
use super::codec::dms::{self, Fact, Mode};
use super::codec::{Fault, Service, ctl, wda};
use super::exchange::BRIEF_PATIENCE;
use crate::bearers::modem::status::Identity;

/// A module takes leave of its network before it switches its radio off.
const MODE_PATIENCE: Duration = Duration::from_secs(30);

impl Qmi {
    pub(super) async fn read_identity(&self) -> Result<Identity> {
        Ok(Identity {
            maker: self.read_fact(Fact::Maker).await?,
            model: self.read_fact(Fact::Model).await?,
            firmware: self.read_fact(Fact::Revision).await?,
            imei: self.read_fact(Fact::Imei).await?,
        })
    }

    /// Empty if the modem does not say.
    pub(super) async fn read_fact(&self, fact: Fact) -> Result<String> {
        let answer = self.ask(fact.request()).await?;
        Ok(answer.read(|it| fact.read(it)).unwrap_or_default())
    }

    pub(super) async fn go_online(&self) -> Result<()> {
        let answer = self.ask(dms::get_mode()).await?;
        match answer.read(Mode::read) {
            None | Some(Mode::ONLINE) => return Ok(()),
            Some(Mode::OFFLINE) => {
                self.reset().await?;
                return Err(error!(
                    Disconnected,
                    "the modem was offline, and has been reset"
                ));
            }
            Some(_) if dms::is_switched_off(&answer.message) => {
                return Err(error!(
                    HardwareNotAvailable,
                    "the modem's radio is held off by a switch, or by its W_DISABLE pin"
                ));
            }
            Some(_) => {}
        }
        match self.set_mode(Mode::ONLINE).await? {
            None => Ok(()),
            Some(fault) => Err(error!(
                HardwareNotAvailable,
                "the modem refused to switch its radio on: {fault}; a module that was made for a \
                 laptop may need its FCC unlock"
            )),
        }
    }

    /// Gives the cause of a refusal.
    pub(super) async fn set_mode(&self, mode: Mode) -> Result<Option<Fault>> {
        let answer = self.ask_within(MODE_PATIENCE, dms::set_mode(mode)).await?;
        Ok(answer.refusal())
    }

    pub(super) async fn reset(&self) -> Result<()> {
        // Most modules take a reset only when they are offline. A hung one may still take the reset.
        let offline = self.ask_within(BRIEF_PATIENCE, dms::set_mode(Mode::OFFLINE));
        if let Err(error) = offline.await {
            log::debug!("{error}");
        }
        let answer = self.ask_within(BRIEF_PATIENCE, dms::set_mode(Mode::RESET));
        let answer = answer.await?;
        if answer.fault.is_some() {
            return Err(answer.error());
        }
        self.forget_session();
        Ok(())
    }

    /// Has the modem and its driver agree on raw IP, or on Ethernet frames if the modem can do no
    /// better. If they differ, the call comes up and carries nothing.
    pub(super) async fn agree_on_format(&self) -> Result<()> {
        let is_raw_ip = if self.has_service(Service::WDA) {
            let mut answer = self.ask(wda::set_raw_ip(None)).await?;
            if answer.fault.is_some()
                && let Some(interface) = self.port.usb_interface()
            {
                answer = self.ask(wda::set_raw_ip(Some(interface))).await?;
            }
            // The modules that allow no choice are the newest, and have only raw IP.
            answer.read(wda::read_is_raw_ip).unwrap_or(true)
        } else {
            let answer = self.ask(ctl::set_raw_ip()).await?;
            answer.read(ctl::read_is_raw_ip).unwrap_or(false)
        };
        self.port.set_raw_ip(is_raw_ip).await
    }
}
