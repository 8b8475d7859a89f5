//! Starting and ending the multiplexer, which puts both channels on one UART.

use std::time::Duration;

use comms_protocol::{Result, error};

use super::modem::AtModem;
use super::recovery::MOMENT;
use crate::bearers::modem::at::Command;
use crate::bearers::modem::cmux::{CONTROL_DLCI, ChannelState, Multiplexer};
use crate::bearers::modem::world::{Action, Channel, Port, State};

/// The largest frame whose length takes one byte. Every module's manual allows it.
const FRAME_SIZE: usize = 127;
/// The standard's default, for a modem that takes no parameters.
const DEFAULT_FRAME_SIZE: usize = 31;
/// The rates that `<port_speed>` counts through, from 1 (3GPP TS 27.007, 5.7).
const PORT_SPEEDS: [u32; 6] = [9600, 19200, 38400, 57600, 115_200, 230_400];
/// A modem may miss the first frames while it changes over, so a channel is asked for repeatedly.
const OPEN_PATIENCE: Duration = Duration::from_millis(500);
const OPEN_TRIES: u32 = 10;

impl AtModem<'_> {
    pub(super) async fn start_multiplexer(&self) -> Result<()> {
        let frame_size = self.request_multiplexing().await?;
        self.world.state().multiplexer = Some(Multiplexer::new(frame_size));
        self.open_channel(CONTROL_DLCI).await?;
        for channel in Channel::BOTH {
            self.open_channel(channel.dlci()).await?;
            self.with_multiplexer(|multiplexer| multiplexer.set_dtr(channel.dlci(), true));
        }
        // Each channel has an echo and other settings of its own.
        self.get_attention().await?;
        self.send_manners().await
    }

    pub(super) async fn stop_multiplexer(&self) {
        if self.world.state().multiplexer.take().is_some() {
            self.send_close_down().await;
            *self.world.state().port(Channel::Control) = Port::default();
        }
    }

    pub(super) async fn send_close_down(&self) {
        // The carriage return ends the frames as a line, for a modem that was not multiplexing.
        let bytes = [Multiplexer::close_down(), b"\r".to_vec()].concat();
        self.world.act(Action::Send(Channel::Data, bytes));
        self.world.sleep(MOMENT).await;
        self.world.state().port(Channel::Data).inbox.clear();
    }

    /// Gives the frame size that the modem has agreed to.
    async fn request_multiplexing(&self) -> Result<usize> {
        let speed = PORT_SPEEDS
            .iter()
            .position(|it| *it == self.bearer.line.baud);
        let speed = speed
            .map(|index| (index + 1).to_string())
            .unwrap_or_default();
        let large = Command::new(format!("+CMUX=0,0,{speed},{FRAME_SIZE}"));
        if self.exchange(&large).await?.refusal().is_none() {
            return Ok(FRAME_SIZE);
        }
        match self.exchange(&Command::new("+CMUX=0")).await?.refusal() {
            None => Ok(DEFAULT_FRAME_SIZE),
            Some(cause) => Err(error!(
                EtelWrongModemType,
                "the modem refused AT+CMUX=0 ({cause}): set --cmux=no"
            )),
        }
    }

    async fn open_channel(&self, dlci: u8) -> Result<()> {
        let verdict = |state: &mut State| {
            let channel = state.multiplexer.as_ref()?.state(dlci);
            (channel != ChannelState::Unopened).then_some(channel)
        };
        for _ in 0..OPEN_TRIES {
            self.with_multiplexer(|multiplexer| multiplexer.open(dlci));
            match self
                .world
                .within(OPEN_PATIENCE, self.world.until(verdict))
                .await
            {
                Some(ChannelState::Open) => return Ok(()),
                Some(_) => break,
                None => {}
            }
        }
        Err(error!(
            EtelWrongModemType,
            "the modem did not open channel {dlci} of its multiplexer: set --cmux=no"
        ))
    }

    fn with_multiplexer(&self, work: impl FnOnce(&mut Multiplexer)) {
        let mut state = self.world.state();
        if let Some(multiplexer) = &mut state.multiplexer {
            work(multiplexer);
        }
        state.flush_multiplexer();
    }
}
