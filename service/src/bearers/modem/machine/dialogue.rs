//! Commands and their answers, with notices sorted out wherever they fall.

use std::time::Duration;

use comms_protocol::capture::Heading;
use comms_protocol::{Error, ErrorKind, Result, error};

use super::attempt::Attempt;
use super::world::State;
use super::{Action, Channel};
use crate::bearers::modem::at::{Cause, Command, Ending, Line, Parameters, take_line};

/// No answer that we ask for has more lines.
const MOST_INFORMATION_LINES: usize = 64;

pub struct Reply {
    pub information: Vec<Parameters>,
    pub ending: Ending,
}

impl Reply {
    pub fn refusal(&self) -> Option<&Cause> {
        match &self.ending {
            Ending::Error(cause) => Some(cause),
            _ => None,
        }
    }
}

impl Attempt {
    pub fn send(&self, channel: Channel, command: &Command) {
        log::debug!("{} <- {command}", self.port_name(channel));
        self.world.act(Action::Trace(
            channel,
            Heading::Sent,
            format!("{command}\r"),
        ));
        self.world.act(Action::Send(channel, command.to_bytes()));
    }

    /// Fails only if the modem falls silent, with `TimedOut`, or its port is lost.
    pub async fn exchange(&self, channel: Channel, command: &Command) -> Result<Reply> {
        // What has arrived before the command cannot be its answer.
        self.read_notices(&mut self.world.state(), channel)?;
        self.send(channel, command);
        let mut information = Vec::new();
        let ending = self.world.until(|state| {
            self.read(state, channel, Some(command), &mut information)
                .transpose()
        });
        match self.world.within(command.patience(), ending).await {
            Some(ending) => Ok(Reply {
                ending: ending?,
                information,
            }),
            None => {
                self.answer_overdue.set(true);
                Err(error!(
                    TimedOut,
                    "the modem did not answer {command} within {:?}",
                    command.patience()
                ))
            }
        }
    }

    /// Sends a command that the modem must accept. A refusal is an error of `kind`.
    pub async fn require(&self, command: &Command, kind: ErrorKind) -> Result<()> {
        match self.exchange(Channel::Data, command).await?.refusal() {
            Some(cause) => Err(Error::new(
                kind,
                format!("the modem refused {command}: {cause}"),
            )),
            None => Ok(()),
        }
    }

    /// Sends a command that the modem need not know.
    pub async fn offer(&self, channel: Channel, command: &str) -> Result<()> {
        self.exchange(channel, &Command::new(command))
            .await
            .map(drop)
    }

    /// Sends commands that come from the user's settings, and goes on with a warning if the modem lacks one.
    pub async fn offer_settings(&self, commands: &[Command]) -> Result<()> {
        for command in commands {
            if let Some(cause) = self.exchange(Channel::Data, command).await?.refusal() {
                log::warn!(
                    "{} refused {command} ({cause}); going on without it",
                    self.port_name(Channel::Data)
                );
            }
        }
        Ok(())
    }

    /// The information lines of the answer; none if the modem lacks the command.
    pub async fn query(&self, channel: Channel, command: &str) -> Result<Vec<Parameters>> {
        Ok(self
            .exchange(channel, &Command::new(command))
            .await?
            .information)
    }

    /// Reads notices until `check` finds something.
    pub async fn listen<T>(
        &self,
        channel: Channel,
        mut check: impl FnMut(&mut State) -> Option<T>,
    ) -> Result<T> {
        self.world
            .until(|state| {
                self.read_notices(state, channel)
                    .map(|()| check(state))
                    .transpose()
            })
            .await
    }

    /// Waits for news from the network, for at most `period`.
    pub async fn await_news(&self, channel: Channel, period: Duration) -> Result<()> {
        /// Keeps a chattering modem from being questioned without a break.
        const SHORTEST: Duration = Duration::from_millis(200);
        self.world.sleep(SHORTEST).await;
        let news = self.listen(channel, |state| {
            std::mem::take(&mut state.network_changed).then_some(())
        });
        self.world
            .within(period.saturating_sub(SHORTEST), news)
            .await
            .unwrap_or(Ok(()))
    }

    /// Waits until results of earlier commands have stopped coming, so that each answer meets its own command.
    pub async fn get_in_step(&self, channel: Channel) -> Result<()> {
        /// Longer than the time between any two of the commands that went unanswered.
        const AFTER_SILENCE: Duration = Duration::from_millis(1500);
        const OTHERWISE: Duration = Duration::from_millis(30);
        const MOST_STRAGGLERS: usize = 16;
        let quiet = if self.answer_overdue.take() {
            AFTER_SILENCE
        } else {
            OTHERWISE
        };
        for _ in 0..MOST_STRAGGLERS {
            let straggler = self.listen(channel, |state| {
                std::mem::take(&mut state.straggler).then_some(())
            });
            if self
                .world
                .within(quiet, straggler)
                .await
                .transpose()?
                .is_none()
            {
                break;
            }
        }
        Ok(())
    }

    fn read_notices(&self, state: &mut State, channel: Channel) -> Result<()> {
        self.read(state, channel, None, &mut Vec::new()).map(drop)
    }

    /// Takes the lines that have arrived, up to the result of the `pending` command.
    fn read(
        &self,
        state: &mut State,
        channel: Channel,
        pending: Option<&Command>,
        information: &mut Vec<Parameters>,
    ) -> Result<Option<Ending>> {
        while let Some(text) = take_line(&mut state.port(channel).inbox) {
            let line = Line::classify(&text, pending, &self.settings.bearer.words);
            // Among the other lines are echoes of commands, with their secrets.
            if line != Line::Other {
                log::debug!("{} -> {text}", self.port_name(channel));
                state.actions.push_back(Action::Trace(
                    channel,
                    Heading::Received,
                    format!("{text}\r\n"),
                ));
            }
            match line {
                Line::Final(ending) => return Ok(Some(ending)),
                Line::Information(values) if information.len() < MOST_INFORMATION_LINES => {
                    information.push(values)
                }
                Line::Ring(ring) => state.ring = Some(ring),
                Line::CarrierLost if channel == Channel::Data => state.carrier_lost = true,
                Line::NetworkChanged | Line::CarrierLost => state.network_changed = true,
                Line::Straggler => state.straggler = true,
                Line::Information(_) | Line::Other => {}
            }
        }
        state.port(channel).lost.clone().map_or(Ok(None), Err)
    }
}
