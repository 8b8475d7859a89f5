//! Getting a modem's attention, whatever state it is in.

use std::time::Duration;

use comms_protocol::{ErrorKind, Result, error};

use super::attempt::Attempt;
use super::world::Port;
use super::{Action, Channel};
use crate::bearers::modem::at::Command;

const PROBE_PATIENCE: Duration = Duration::from_secs(1);
/// The silence around an escape sequence: the usual guard time of one second, and a margin.
const ESCAPE_GUARD: Duration = Duration::from_millis(1100);
const DTR_LOW: Duration = Duration::from_millis(300);
/// Time for a modem to act on something that it may not acknowledge.
const MOMENT: Duration = Duration::from_millis(300);
const OPEN_PATIENCE: Duration = Duration::from_secs(40);
/// How long a USB module may take to come back after a restart.
const RESTART_PATIENCE: Duration = Duration::from_secs(45);
const RESTART_PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
enum Remedy {
    /// An auto-bauding modem spends the first command on finding the speed.
    Repeat,
    Escape,
    DropDtr,
    Reset,
    Reopen,
}

impl Attempt {
    pub async fn open(&self, channel: Channel) -> Result<()> {
        *self.world.state().port(channel) = Port::default();
        self.world.act(Action::Open(channel));
        let opened = self
            .world
            .within(
                OPEN_PATIENCE,
                self.world.until(|state| state.port(channel).opened.clone()),
            )
            .await;
        opened.unwrap_or_else(|| Err(error!(TimedOut, "{} did not open", self.port_name(channel))))
    }

    pub async fn set_dtr(&self, raised: bool) {
        self.world.state().dtr_set = false;
        self.world.act(Action::SetDtr(raised));
        self.world
            .within(PROBE_PATIENCE, self.world.until_true(|state| state.dtr_set))
            .await;
    }

    /// Brings the modem to command state, by ever stronger means.
    pub async fn wake(&self) -> Result<()> {
        if self.world.state().port(Channel::Data).lost.is_some() {
            self.reopen().await?;
        }
        if self
            .regain(&[
                Remedy::Repeat,
                Remedy::Escape,
                Remedy::DropDtr,
                Remedy::Reset,
                Remedy::Reopen,
            ])
            .await?
        {
            return self.get_in_step(Channel::Data).await;
        }
        let (port, line) = (self.port_name(Channel::Data), &self.settings.bearer.line);
        Err(error!(
            EtelModemNotDetected,
            "no modem answers on {port} at {line}, even after an escape, a DTR drop and a reset"
        ))
    }

    pub async fn hang_up(&self) -> Result<()> {
        // Most modems end the call with PPP, and say so a moment later.
        let call_ended = self.listen(Channel::Data, |state| state.carrier_lost.then_some(()));
        self.world.within(MOMENT, call_ended).await.transpose()?;
        if !self.regain(&[Remedy::DropDtr, Remedy::Escape]).await? {
            return Err(error!(
                CouldNotDisconnect,
                "the modem does not return to command state"
            ));
        }
        self.offer(Channel::Data, "H").await
    }

    /// Restarts a modem that takes commands but does not finish them.
    pub async fn restart_modem(&self) -> Result<()> {
        self.wake().await?;
        self.send_resets().await;
        self.reopen().await
    }

    /// Whether the modem answers, at once or after one of the remedies.
    async fn regain(&self, remedies: &[Remedy]) -> Result<bool> {
        if self.probe().await? {
            return Ok(true);
        }
        for remedy in remedies {
            log::debug!(
                "{} is silent; trying {remedy:?}",
                self.port_name(Channel::Data)
            );
            self.apply(*remedy).await?;
            if self.probe().await? {
                // After an escape the call is still up.
                return self.offer(Channel::Data, "H").await.map(|()| true);
            }
        }
        Ok(false)
    }

    async fn probe(&self) -> Result<bool> {
        match self
            .exchange(
                Channel::Data,
                &Command::new("").taking_up_to(PROBE_PATIENCE),
            )
            .await
        {
            Err(error) if error.kind() == ErrorKind::TimedOut => Ok(false),
            other => other.map(|_| true),
        }
    }

    async fn apply(&self, remedy: Remedy) -> Result<()> {
        match remedy {
            // The modem may have been told to give no result codes.
            Remedy::Repeat => self.send_blindly(&Command::new("Q0V1"), MOMENT).await,
            Remedy::Escape => {
                self.world.sleep(ESCAPE_GUARD - PROBE_PATIENCE).await;
                self.world.act(Action::Send(
                    Channel::Data,
                    vec![self.settings.bearer.escape; 3],
                ));
                self.world.sleep(ESCAPE_GUARD).await;
            }
            Remedy::DropDtr => {
                for raised in [false, true] {
                    self.set_dtr(raised).await;
                    self.world.sleep(DTR_LOW).await;
                }
            }
            Remedy::Reset => self.send_resets().await,
            Remedy::Reopen => self.reopen().await?,
        }
        Ok(())
    }

    async fn send_resets(&self) {
        self.send_blindly(&self.settings.bearer.reset, MOMENT).await;
        let restart = Command::new("+CFUN=1,1");
        // A module whose data port is wedged often still listens on its other one.
        if self.settings.bearer.control_port.is_some() {
            self.world
                .act(Action::Send(Channel::Control, restart.to_bytes()));
        }
        self.send_blindly(&restart, RESTART_PAUSE).await;
        // A restart takes a USB module's ports away for a while.
        if self.world.state().port(Channel::Data).lost.is_some() {
            let _ = self.reopen().await;
        }
    }

    async fn send_blindly(&self, command: &Command, pause: Duration) {
        self.send(Channel::Data, command);
        self.world.sleep(pause).await;
    }

    /// Closes the ports and opens them again, waiting for a device that has gone to come back.
    async fn reopen(&self) -> Result<()> {
        let give_up = self.world.now() + RESTART_PATIENCE;
        let control = self
            .settings
            .bearer
            .control_port
            .as_ref()
            .map(|_| Channel::Control);
        let channels = [Some(Channel::Data), control].into_iter().flatten();
        channels
            .clone()
            .for_each(|channel| self.world.act(Action::Close(channel)));
        for channel in channels {
            while let Err(error) = self.open(channel).await {
                self.world.act(Action::Close(channel));
                if self.world.now() >= give_up {
                    self.world.state().port(channel).lost = Some(error.clone());
                    return Err(error);
                }
                self.world.sleep(PROBE_PATIENCE).await;
            }
        }
        Ok(())
    }
}
