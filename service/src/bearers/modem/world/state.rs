//! All that a machine has been told and has not yet acted on.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use comms_protocol::connection::Answer;
use comms_protocol::{Error, Result, error};

use super::messages::{Action, Channel, Event, Job, JobId, Located};
use super::wwan::{Note, Wwan, WwanAction};
use crate::bearers::modem::cmux::{ChannelState, Multiplexer};
use crate::bearers::modem::discovery::Hardware;
use crate::bearers::modem::ppp::{Exit, Report};
use crate::bearers::modem::providers::ProviderApn;
use crate::bearers::modem::status::Status;
use crate::bearers::modem::vendors::Table;

/// The most unread input that is kept for a port. The oldest goes first. It is many times the
/// longest answer, and only noise reaches it.
const INBOX_LIMIT: usize = 16 * 1024;

/// What a modem says between two PPP frames when the call has ended. A frame holds no flag byte and
/// does not start like this, so the same words in a payload are never taken for it.
const HANG_UP: &[u8] = b"~\r\nNO CARRIER\r";

#[derive(Default)]
pub struct Port {
    pub opened: Option<Result<()>>,
    pub lost: Option<Error>,
    pub inbox: Vec<u8>,
}

#[derive(Default)]
pub struct Ppp {
    pub running: bool,
    pub report: Report,
    pub end: Option<Result<Exit>>,
    /// How much of `HANG_UP` the latest bytes match.
    matched: usize,
}

impl Ppp {
    /// The start of the call counts as the end of a frame.
    pub fn started() -> Self {
        Self {
            running: true,
            matched: 1,
            ..Self::default()
        }
    }

    pub fn hears_hang_up(&mut self, bytes: &[u8]) -> bool {
        for byte in bytes {
            if HANG_UP.get(self.matched) == Some(byte) {
                self.matched += 1;
            } else {
                self.matched = usize::from(*byte == HANG_UP[0]);
            }
            if self.matched == HANG_UP.len() {
                return true;
            }
        }
        false
    }
}

/// An `Option` that holds the answer to an action is taken by whoever waits for it.
#[derive(Default)]
pub struct State {
    pub actions: VecDeque<Action>,
    /// The earliest time that anything waits for.
    pub deadline: Option<Instant>,
    pub stop_wanted: bool,
    pub located: Option<Located>,
    /// The table of modules, as the latest search read it.
    pub table: Arc<Table>,
    /// The modem whose ports are held.
    pub hardware: Option<Hardware>,
    pub status: Status,
    ports: [Port; 2],
    /// While there is one, both channels run through it, on the data channel's port.
    pub multiplexer: Option<Multiplexer>,
    pub wwan: Wwan,
    pub dtr_set: bool,
    pub carrier: Option<Option<bool>>,
    pub carrier_lost: bool,
    pub answer: Option<Option<Answer>>,
    pub pin_recorded: Option<Result<()>>,
    pub apn_found: Option<Option<ProviderApn>>,
    pub ppp: Ppp,
    pub interface_up: bool,
    pub interface_failed: Option<Error>,
    /// Those that have not been begun.
    pub jobs: VecDeque<(JobId, Job)>,
}

impl Channel {
    /// Its number in a multiplexer.
    pub fn dlci(self) -> u8 {
        self as u8 + 1
    }
}

impl State {
    pub fn port(&mut self, channel: Channel) -> &mut Port {
        &mut self.ports[channel as usize]
    }

    pub(super) fn record(&mut self, event: Event) {
        match event {
            Event::Time => {}
            Event::Stop => self.stop_wanted = true,
            Event::Located(located) => self.located = Some(located),
            Event::Opened(channel, result) => self.port(channel).opened = Some(result),
            Event::Received(_, bytes) if self.multiplexer.is_some() => self.demultiplex(bytes),
            Event::Received(channel, bytes) => self.receive(channel, bytes),
            Event::PortLost(_, error) if self.multiplexer.is_some() => self.lose_both(&error),
            Event::PortLost(channel, error) => self.port(channel).lost = Some(error),
            Event::Wwan(event) => self.wwan.record(event),
            Event::DtrSet => self.dtr_set = true,
            Event::Carrier(carrier) => self.carrier = Some(carrier),
            Event::Answered(answer) => self.answer = Some(answer),
            Event::PinRecorded(result) => self.pin_recorded = Some(result),
            Event::ApnFound(found) => self.apn_found = Some(found),
            Event::PppSent(frames) => self.send(Channel::Data, frames),
            Event::PppLogged(line) => self.ppp.report.read(line),
            Event::PppEnded(end) => {
                self.ppp.running = false;
                self.ppp.end = Some(end);
            }
            Event::InterfaceUp => self.interface_up = true,
            Event::InterfaceFailed(error) => self.interface_failed = Some(error),
            Event::Requested(id, job) => self.jobs.push_back((id, job)),
            Event::Withdrawn(id) => self.jobs.retain(|(other, _)| *other != id),
        }
    }

    pub fn send(&mut self, channel: Channel, bytes: &[u8]) {
        match &mut self.multiplexer {
            Some(multiplexer) => {
                multiplexer.send(channel.dlci(), bytes);
                self.flush_multiplexer();
            }
            None => self.actions.push_back(Action::Send(channel, bytes.into())),
        }
    }

    pub fn keep_note(&mut self, note: Note) {
        if self.wwan.facts.note != note {
            self.wwan.facts.note = note.clone();
            let action = Action::Wwan(WwanAction::KeepNote(note));
            self.actions.push_back(action);
        }
    }

    /// Writes out the frames that the multiplexer has made.
    pub fn flush_multiplexer(&mut self) {
        let frames = self.multiplexer.as_mut().map(Multiplexer::take_output);
        if let Some(frames) = frames.filter(|frames| !frames.is_empty()) {
            self.actions.push_back(Action::Send(Channel::Data, frames));
        }
    }

    fn receive(&mut self, channel: Channel, bytes: &[u8]) {
        if channel == Channel::Data && self.ppp.running {
            self.carrier_lost |= self.ppp.hears_hang_up(bytes);
            self.actions.push_back(Action::FeedPpp(bytes.into()));
            return;
        }
        let inbox = &mut self.port(channel).inbox;
        inbox.extend(bytes);
        inbox.drain(..inbox.len().saturating_sub(INBOX_LIMIT));
    }

    fn demultiplex(&mut self, bytes: &[u8]) {
        let Some(multiplexer) = &mut self.multiplexer else {
            return;
        };
        let data = multiplexer.receive(bytes);
        let is_closed =
            |channel: Channel| multiplexer.state(channel.dlci()) == ChannelState::Closed;
        if Channel::BOTH.into_iter().any(is_closed) {
            self.lose_both(&error!(
                Disconnected,
                "the modem has closed a channel of its multiplexer"
            ));
        }
        for (dlci, payload) in data {
            if let Some(channel) = Channel::BOTH.into_iter().find(|it| it.dlci() == dlci) {
                self.receive(channel, &payload);
            }
        }
        self.flush_multiplexer();
    }

    fn lose_both(&mut self, error: &Error) {
        for port in &mut self.ports {
            port.lost = Some(error.clone());
        }
    }
}
