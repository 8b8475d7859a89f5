//! Commands and their answers, with notices sorted out wherever they fall.

use std::time::Duration;

use comms_protocol::capture::Heading;
use comms_protocol::{Error, ErrorKind, Result, error};

use super::modem::AtModem;
use crate::bearers::modem::at::{Cause, Command, Line, Parameters, ResultCode, take_line};
use crate::bearers::modem::world::{Action, Channel, State};

/// Enough for a client to list a SIM full of messages. Further lines are dropped.
const MOST_LINES: usize = 512;
/// Longer than the time between any two of the commands that went unanswered.
const QUIET_AFTER_SILENCE: Duration = Duration::from_millis(1500);
/// Longer than the gap between two results that a modem sends together.
const USUAL_QUIET: Duration = Duration::from_millis(30);
/// More than the commands that are sent to a silent modem before it is rebooted.
const MOST_STRAGGLERS: usize = 128;

/// The lines that came between a command and its result code.
#[derive(Default)]
pub struct Answer {
    /// Those that start with the command's own name.
    pub information: Vec<Parameters>,
    /// All but the echo and the notices that we act on.
    pub lines: Vec<String>,
    /// The result code, as the modem spelt it.
    pub result: String,
}

pub struct Reply {
    pub answer: Answer,
    pub code: ResultCode,
}

impl Reply {
    pub fn refusal(&self) -> Option<Cause> {
        self.code.refusal()
    }
}

impl AtModem<'_> {
    pub(super) fn send(&self, channel: Channel, command: &Command) {
        log::debug!("{} <- {command}", self.port_name(channel));
        let shown = format!("{command}\r");
        self.world.act(Action::Trace(channel, Heading::Sent, shown));
        self.world.state().send(channel, &command.to_bytes());
    }

    /// Fails only if the modem falls silent, with `TimedOut`, or its port is lost.
    pub(super) async fn exchange(&self, command: &Command) -> Result<Reply> {
        self.exchange_typing(command, None).await
    }

    /// As [`exchange`](Self::exchange). If the modem prompts for more, `typed` is sent.
    pub(super) async fn exchange_typing(
        &self,
        command: &Command,
        mut typed: Option<&[u8]>,
    ) -> Result<Reply> {
        let channel = self.command_channel.get();
        // What has arrived before the command cannot be its answer.
        self.read_notices(&mut self.world.state(), channel)?;
        self.send(channel, command);
        let mut answer = Answer::default();
        let code = self.world.until(|state| {
            let code = self.read(state, channel, Some(command), &mut answer);
            if state.port(channel).inbox.trim_ascii() == b">"
                && let Some(bytes) = typed.take()
            {
                state.port(channel).inbox.clear();
                state.send(channel, bytes);
            }
            code.transpose()
        });
        let Some(code) = self.world.within(command.patience(), code).await else {
            self.answer_overdue.set(true);
            return Err(error!(
                TimedOut,
                "the modem did not answer {command} within {:?}",
                command.patience()
            ));
        };
        let code = code?;
        // Such a code may have been a notice, or may have an OK behind it.
        if !command.makes_a_call() && !matches!(code, ResultCode::Ok | ResultCode::Error(_)) {
            self.get_in_step().await?;
        }
        Ok(Reply { answer, code })
    }

    /// Sends a command that the modem must accept. A refusal is an error of `kind`.
    pub(super) async fn require(&self, command: &Command, kind: ErrorKind) -> Result<()> {
        match self.exchange(command).await?.refusal() {
            Some(cause) => Err(Error::new(
                kind,
                format!("the modem refused {command}: {cause}"),
            )),
            None => Ok(()),
        }
    }

    /// Sends a command that the modem need not know.
    pub(super) async fn offer(&self, command: &str) -> Result<()> {
        self.exchange(&Command::new(command)).await?;
        Ok(())
    }

    /// Sends commands from the user's settings, and goes on with a warning if the modem lacks one.
    pub(super) async fn offer_settings(&self, commands: &[Command]) -> Result<()> {
        for command in commands {
            if let Some(cause) = self.exchange(command).await?.refusal() {
                let port = self.port_name(Channel::Data);
                log::warn!("{port} refused {command} ({cause}); going on without it");
            }
        }
        Ok(())
    }

    /// The information lines of the answer; none if the modem lacks the command.
    pub(super) async fn query(&self, command: &str) -> Result<Vec<Parameters>> {
        let reply = self.exchange(&Command::new(command)).await?;
        Ok(reply.answer.information)
    }

    /// The last information line of the answer, which is empty if there is none.
    pub(super) async fn query_one(&self, command: &str) -> Result<Parameters> {
        Ok(self.query(command).await?.pop().unwrap_or_default())
    }

    /// Reads notices until `check` finds something.
    pub(super) async fn listen<T>(
        &self,
        channel: Channel,
        mut check: impl FnMut(&mut State) -> Option<T>,
    ) -> Result<T> {
        let look = |state: &mut State| match self.read_notices(state, channel) {
            Ok(()) => check(state).map(Ok),
            Err(error) => Some(Err(error)),
        };
        self.world.until(look).await
    }

    /// Waits until the results of earlier commands have stopped coming, so that each answer meets
    /// its own command.
    pub(super) async fn get_in_step(&self) -> Result<()> {
        let quiet = if self.answer_overdue.take() {
            QUIET_AFTER_SILENCE
        } else {
            USUAL_QUIET
        };
        for _ in 0..MOST_STRAGGLERS {
            let straggler = self.listen(self.command_channel.get(), |_| {
                std::mem::take(&mut self.notices.borrow_mut().straggler).then_some(())
            });
            match self.world.within(quiet, straggler).await {
                Some(heard) => heard?,
                None => break,
            }
        }
        Ok(())
    }

    /// Gets in step only if a command has timed out.
    pub(super) async fn catch_up(&self) -> Result<()> {
        if self.answer_overdue.get() {
            self.get_in_step().await?;
        }
        Ok(())
    }

    fn read_notices(&self, state: &mut State, channel: Channel) -> Result<()> {
        self.read(state, channel, None, &mut Answer::default())?;
        Ok(())
    }

    /// Takes the lines that have arrived, up to the result of the `pending` command.
    fn read(
        &self,
        state: &mut State,
        channel: Channel,
        pending: Option<&Command>,
        answer: &mut Answer,
    ) -> Result<Option<ResultCode>> {
        while let Some(text) = take_line(&mut state.port(channel).inbox) {
            let mut line = Line::classify(&text, pending, &self.bearer.words);
            if line == Line::Other && self.quirks.borrow().means_down(&text) {
                line = Line::ContextEnded(None);
            }
            // These may hold secrets: an echo, a message's text or the modem's identifiers.
            if !matches!(line, Line::Echo | Line::Other) {
                log::debug!("{} -> {text}", self.port_name(channel));
                let trace = Action::Trace(channel, Heading::Received, format!("{text}\r\n"));
                state.actions.push_back(trace);
            }
            let on_the_calls_port = channel == Channel::Data;
            let mut notices = self.notices.borrow_mut();
            match line {
                Line::Final(code) => {
                    state.carrier_lost |= on_the_calls_port && code == ResultCode::NoCarrier;
                    answer.result = text;
                    return Ok(Some(code));
                }
                Line::Information(_) | Line::Other if answer.lines.len() == MOST_LINES => {}
                Line::Information(values) => {
                    answer.information.push(values);
                    answer.lines.push(text);
                }
                Line::Other => answer.lines.push(text),
                Line::Ring(ring) => notices.ring = Some(ring),
                Line::CarrierLost if on_the_calls_port => state.carrier_lost = true,
                Line::NetworkChanged | Line::CarrierLost => notices.network_changed = true,
                Line::ContextEnded(context) => {
                    notices.network_changed = true;
                    let watched = self.watched_context.get();
                    if watched.is_some() && (context.is_none() || context == watched) {
                        notices.session_end = Some(text);
                    }
                }
                Line::Straggler => notices.straggler = true,
                Line::Echo => {}
            }
        }
        match &state.port(channel).lost {
            Some(error) => Err(error.clone()),
            None => Ok(None),
        }
    }
}
