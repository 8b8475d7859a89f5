//! Opening and closing the modem's AT ports.

use std::time::Duration;

use comms_protocol::{Result, error};

use super::modem::AtModem;
use crate::bearers::modem::discovery::Selector;
use crate::bearers::modem::policy::find_modem_again;
use crate::bearers::modem::world::{Action, Channel, Port};

/// Closing a tty may wait 30 s for its output, and the next open waits for that.
const OPEN_PATIENCE: Duration = Duration::from_secs(40);
const DTR_PATIENCE: Duration = Duration::from_secs(1);

impl AtModem<'_> {
    /// Closes the ports and opens them again. A modem that has gone is waited for, and its ports
    /// may have new numbers when it is back.
    pub(super) async fn reopen(&self) -> Result<()> {
        self.close_ports();
        let found = find_modem_again(self.world, self.bearer, self).await;
        if let Err(error) = &found {
            self.world.state().port(Channel::Data).lost = Some(error.clone());
        }
        found
    }

    pub(super) fn close_ports(&self) {
        self.world.state().multiplexer = None;
        for channel in Channel::BOTH {
            self.world.act(Action::Close(channel));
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

    pub(super) async fn open_if_wanted(&self) -> Result<()> {
        let names = self.bearer.ports_of(&self.world.hardware());
        self.open_ports(names).await?;
        if let Selector::Imei(wanted) = &self.bearer.selector {
            self.get_attention().await?;
            if self.read_imei().await? != *wanted {
                return Err(self.bearer.selector.absence());
            }
        }
        Ok(())
    }

    /// Opens a port for each channel, as far as there are `names`.
    pub(super) async fn open_ports(&self, names: Vec<String>) -> Result<()> {
        if names.is_empty() {
            return Err(self.world.hardware().lack_of_ports());
        }
        self.port_names.replace(names.clone());
        *self.world.state().port(Channel::Control) = Port::default();
        for (channel, name) in Channel::BOTH.into_iter().zip(names) {
            self.open_port(channel, name).await?;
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
}
