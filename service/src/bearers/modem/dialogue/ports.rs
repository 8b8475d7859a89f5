//! Finding the modem that the settings name, and opening and closing its ports.

use std::time::Duration;

use comms_protocol::{Error, ErrorKind, Result, error};

use super::modem::AtModem;
use crate::bearers::modem::discovery::{Hardware, Selector};
use crate::bearers::modem::world::{Action, Channel, Port};

/// Closing a tty may wait 30 s for its output, and the next open waits for that.
const OPEN_PATIENCE: Duration = Duration::from_secs(40);
/// How long after a modem is plugged in its drivers may take to bind, and udev to set the modes.
const SETTLING: Duration = Duration::from_secs(8);
const SETTLING_POLL: Duration = Duration::from_millis(100);
/// How long a USB module may take to come back after a reboot. Telit's take about 30 s.
const RETURN_PATIENCE: Duration = Duration::from_secs(45);
const RETURN_POLL: Duration = Duration::from_millis(250);
const DTR_PATIENCE: Duration = Duration::from_secs(1);

impl AtModem<'_> {
    /// Opens the first modem that fits and is free. One that has just been plugged in is waited
    /// for.
    pub(super) async fn find_and_open(&self) -> Result<()> {
        let is_named_by_port = self.bearer.named_port().is_some();
        let give_up = self.world.now() + SETTLING;
        loop {
            let may_wait = !is_named_by_port && self.world.now() < give_up;
            let candidates = self.locate().await;
            let mut failure = self.absence();
            let mut is_settling = false;
            for candidate in candidates {
                if may_wait && candidate.is_incomplete() {
                    is_settling = true;
                    continue;
                }
                let Err(error) = self.open_if_wanted(candidate).await else {
                    return Ok(());
                };
                self.close_ports();
                self.world.state().hardware = None;
                is_settling |= error.kind() == ErrorKind::PermissionDenied;
                failure = error;
            }
            if !(may_wait && is_settling) {
                return Err(failure);
            }
            self.world.sleep(SETTLING_POLL).await;
        }
    }

    /// Closes the ports and opens them again. A modem that has gone is waited for, and its ports
    /// may have new numbers when it is back.
    pub(super) async fn reopen(&self) -> Result<()> {
        let give_up = self.world.now() + RETURN_PATIENCE;
        self.close_ports();
        while let Err(error) = self.find_and_open().await {
            if self.world.now() >= give_up {
                self.world.state().port(Channel::Data).lost = Some(error.clone());
                return Err(error);
            }
            self.world.sleep(RETURN_POLL).await;
        }
        Ok(())
    }

    pub(super) fn close_ports(&self) {
        self.world.state().multiplexer = None;
        for channel in Channel::BOTH {
            self.world.act(Action::Close(channel));
        }
    }

    /// Looks at the modem again, since udev renames a network device some time after it appears.
    pub(super) async fn refresh_hardware(&self) {
        let name = self.hardware().name;
        if let Some(same) = self.locate().await.into_iter().find(|it| it.name == name) {
            self.world.state().hardware = Some(same);
        }
    }

    pub(super) async fn set_dtr(&self, raised: bool) {
        {
            let mut state = self.world.state();
            if let Some(multiplexer) = &mut state.multiplexer {
                multiplexer.set_dtr(Channel::Data.dlci(), raised);
                return state.flush_multiplexer();
            }
            state.dtr_set = false;
        }
        self.world.act(Action::SetDtr(raised));
        let done = self.world.until_true(|state| state.dtr_set);
        self.world.within(DTR_PATIENCE, done).await;
    }

    async fn locate(&self) -> Vec<Hardware> {
        self.world.act(Action::Locate);
        let located = self.world.until(|state| state.located.take()).await;
        self.table.replace(located.table);
        located.candidates
    }

    async fn open_if_wanted(&self, hardware: Hardware) -> Result<()> {
        let names = self.bearer.ports_of(&hardware);
        if names.is_empty() {
            return Err(hardware.lack_of_ports());
        }
        self.port_names.replace(names.clone());
        self.world.state().hardware = Some(hardware);
        *self.world.state().port(Channel::Control) = Port::default();
        for (channel, name) in Channel::BOTH.into_iter().zip(names) {
            self.open_port(channel, name).await?;
        }
        if let Selector::Imei(wanted) = &self.bearer.selector {
            self.get_attention().await?;
            if self.read_imei().await? != *wanted {
                return Err(self.absence());
            }
        }
        Ok(())
    }

    async fn open_port(&self, channel: Channel, name: String) -> Result<()> {
        *self.world.state().port(channel) = Port::default();
        self.world.act(Action::Open(channel, name.clone()));
        let opened = self.world.until(|state| state.port(channel).opened.take());
        let opened = self.world.within(OPEN_PATIENCE, opened).await;
        opened.unwrap_or_else(|| Err(error!(TimedOut, "{name} did not open")))
    }

    fn absence(&self) -> Error {
        self.bearer.selector.absence()
    }
}
