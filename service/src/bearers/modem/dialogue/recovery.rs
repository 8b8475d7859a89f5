//! Getting a modem's attention, whatever state it is in.

use std::time::Duration;

use comms_protocol::{Error, ErrorKind, Result, error};

use super::modem::AtModem;
use crate::bearers::modem::at::Command;
use crate::bearers::modem::world::{Action, Channel};

/// A modem that is listening answers a bare `AT` within a tenth of this.
const PROBE_PATIENCE: Duration = Duration::from_secs(1);
/// The silence around an escape sequence: the usual guard time of one second, and a margin.
const ESCAPE_GUARD: Duration = Duration::from_millis(1100);
/// Time for a modem to act on something that it may not acknowledge, such as a change of DTR.
pub const MOMENT: Duration = Duration::from_millis(300);
/// A module is mute for up to 20 s while it boots, and 40 s while it deactivates a context. A
/// reboot would only make either start again, so it comes after this much silence.
const SILENCE_PATIENCE: Duration = Duration::from_secs(50);
/// How long a module on a UART, whose port stays, may be mute after we have rebooted it.
const BOOT_PATIENCE: Duration = Duration::from_secs(30);
/// Time for a USB module's ports to go after it has been told to reboot.
const REBOOT_PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
enum Remedy {
    /// An auto-bauding modem spends the first command on finding the speed.
    Repeat,
    /// A service that crashed may have left the modem multiplexing.
    CloseMultiplexer,
    Escape,
    DropDtr,
    Reset,
    Reopen,
}

impl AtModem<'_> {
    /// Brings the modem to command state, by ever stronger means.
    pub(super) async fn wake(&self) -> Result<()> {
        let is_lost = self.world.state().port(Channel::Data).lost.is_some();
        self.stop_multiplexer().await;
        if is_lost {
            self.reopen().await?;
        }
        let start = self.world.now();
        let gentle = [
            Remedy::Repeat,
            Remedy::CloseMultiplexer,
            Remedy::Escape,
            Remedy::DropDtr,
        ];
        if !self.regain(&gentle).await? {
            self.world.act(Action::Delayed(self.silence("")));
            let waited = self.world.now() - start;
            let answers = self
                .probe_for(SILENCE_PATIENCE.saturating_sub(waited))
                .await?
                || self.regain(&[Remedy::Reset, Remedy::Reopen]).await?
                || self.probe_for(BOOT_PATIENCE).await?;
            if !answers {
                return Err(self.silence(", even after an escape, a DTR drop and a reset"));
            }
        }
        self.get_in_step().await
    }

    /// As [`wake`](Self::wake), for a modem that may not be ours to disturb.
    pub(super) async fn get_attention(&self) -> Result<()> {
        const PATIENCE: Duration = Duration::from_secs(4);
        if !self.probe_for(PATIENCE).await? {
            return Err(self.silence(""));
        }
        self.get_in_step().await
    }

    pub(super) async fn hang_up(&self) -> Result<()> {
        // Most modems end the call with PPP, and say so a moment later.
        let call_ended = self.listen(Channel::Data, |state| state.carrier_lost.then_some(()));
        self.world.within(MOMENT, call_ended).await.transpose()?;
        if !self.regain(&[Remedy::DropDtr, Remedy::Escape]).await? {
            return Err(error!(
                CouldNotDisconnect,
                "the modem does not return to command state"
            ));
        }
        self.offer("H").await
    }

    pub(super) async fn reboot(&self) -> Result<()> {
        self.wake().await?;
        self.send_resets().await;
        self.reopen().await
    }

    fn silence(&self, remedies: &str) -> Error {
        error!(
            EtelModemNotDetected,
            "no modem answers on {} at {}{remedies}: check --port and --baud",
            self.port_name(Channel::Data),
            self.bearer.line
        )
    }

    /// Whether the modem answers, at once or after one of the remedies.
    async fn regain(&self, remedies: &[Remedy]) -> Result<bool> {
        if self.probe().await? {
            return Ok(true);
        }
        for remedy in remedies {
            if matches!(remedy, Remedy::CloseMultiplexer) && !self.bearer.multiplex {
                continue;
            }
            let port = self.port_name(Channel::Data);
            log::debug!("{port} is silent; trying {remedy:?}");
            self.apply(*remedy).await?;
            if self.probe().await? {
                // After an escape the call is still up.
                self.offer("H").await?;
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn probe_for(&self, period: Duration) -> Result<bool> {
        let end = self.world.now() + period;
        while self.world.now() < end {
            if self.probe().await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn probe(&self) -> Result<bool> {
        let attention = Command::new("").taking_up_to(PROBE_PATIENCE);
        match self.exchange(&attention).await {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == ErrorKind::TimedOut => Ok(false),
            Err(error) => Err(error),
        }
    }

    async fn apply(&self, remedy: Remedy) -> Result<()> {
        match remedy {
            // The modem may have been told to give no result codes.
            Remedy::Repeat => self.send_blindly(&Command::new("Q0V1"), MOMENT).await,
            Remedy::CloseMultiplexer => self.send_close_down().await,
            Remedy::Escape => {
                // The probe before this was the first part of the silence.
                self.world.sleep(ESCAPE_GUARD - PROBE_PATIENCE).await;
                let sequence = [self.bearer.escape; 3];
                self.world.state().send(Channel::Data, &sequence);
                self.world.sleep(ESCAPE_GUARD).await;
            }
            Remedy::DropDtr => {
                for raised in [false, true] {
                    self.set_dtr(raised).await;
                    self.world.sleep(MOMENT).await;
                }
            }
            Remedy::Reset => {
                self.send_resets().await;
                // A reboot takes a USB module's ports away for a while.
                if self.world.state().port(Channel::Data).lost.is_some() {
                    self.reopen().await?;
                }
            }
            Remedy::Reopen => self.reopen().await?,
        }
        Ok(())
    }

    async fn send_resets(&self) {
        self.send_blindly(&self.bearer.reset, MOMENT).await;
        let reboot = Command::new("+CFUN=1,1");
        // A module whose data port is wedged often still listens on its other one.
        if self.has_control_channel() {
            self.send(Channel::Control, &reboot);
        }
        self.send_blindly(&reboot, REBOOT_PAUSE).await;
    }

    async fn send_blindly(&self, command: &Command, pause: Duration) {
        self.send(Channel::Data, command);
        self.world.sleep(pause).await;
    }
}
