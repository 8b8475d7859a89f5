//! One attempt at a modem link, from opening the port to giving it back, with no I/O of its own.
//!
//! [`Machine`] takes events and the time, and returns actions and its next deadline. The dialogue is long and mostly
//! straight, so it is written as `async` functions, from which the compiler builds the states. No runtime is
//! involved: the future is polled once for each event.

mod attempt;
mod circuit;
mod data;
mod dialogue;
mod login;
mod network;
mod packet;
mod recovery;
mod sim;
#[cfg(test)]
mod tests;
mod world;

use std::pin::Pin;
use std::task::{Context, Waker};
use std::time::Instant;

use comms_protocol::capture::Heading;
use comms_protocol::connection::{Answer, Question, Stage};
use comms_protocol::{Error, Result};

use self::attempt::Attempt;
use self::world::World;
use super::pins::{PinAttempt, PinChange};
use super::ppp::{Exit, PppRequest, Report};
use super::settings::Settings;

/// One of the modem's ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    Data = 0,
    Control = 1,
}

pub enum Event<'a> {
    /// The deadline has come.
    Time,
    /// The link is no longer wanted.
    Stop,
    Opened(Channel, Result<()>),
    Received(Channel, &'a [u8]),
    PortLost(Channel, Error),
    DtrSet,
    /// The state of DCD; `None` if the port has no such line.
    Carrier(Option<bool>),
    /// `None` if there is nobody to ask.
    Answered(Option<Answer>),
    PinRecorded(Result<()>),
    PppLogged(&'a str),
    /// pppd has ended, or could not be started.
    PppEnded(Result<Exit>),
    /// The interface could not be configured, or was lost.
    InterfaceFailed(Error),
}

pub enum Action {
    /// Answered by [`Event::Opened`].
    Open(Channel),
    Close(Channel),
    Send(Channel, Vec<u8>),
    /// A line of the dialogue, free of secrets, for whoever captures the port.
    Trace(Channel, Heading, String),
    /// Answered by [`Event::DtrSet`].
    SetDtr(bool),
    /// Answered by [`Event::Carrier`].
    ReadCarrier,
    /// Answered by [`Event::Answered`].
    Ask(Question),
    /// Answered by [`Event::PinRecorded`].
    RecordPin(PinAttempt, PinChange),
    /// Until [`Event::PppEnded`], all that the data port receives goes to pppd as well, starting with `received`.
    StartPpp {
        request: PppRequest,
        received: Vec<u8>,
    },
    EndPpp(Ending),
    /// Route through the interface that pppd has brought up. Repeated when its addresses or servers change.
    ConfigurePpp(Report),
    /// Run the modem's own network device.
    ConfigureDevice,
    Unconfigure,
    Progress(Stage),
    Radio(Radio),
    Failed(Error),
    /// The last action.
    Down,
}

/// Ways to end pppd, from gentle to rough.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It takes leave of its peer.
    Terminate,
    /// It sees its line hang up.
    HangUp,
    Kill,
}

/// What the modem last said about its network.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Radio {
    pub operator: Option<String>,
    pub technology: Option<&'static str>,
    pub signal_dbm: Option<i32>,
    pub roaming: bool,
}

pub struct Machine {
    world: World,
    /// `None` once it is down.
    attempt: Option<Pin<Box<dyn Future<Output = ()>>>>,
}

impl Machine {
    pub fn new(settings: Settings, now: Instant) -> Self {
        let world = World::new(now);
        let attempt = Box::pin(Attempt::new(world.clone(), settings).run());
        let mut machine = Self {
            world,
            attempt: Some(attempt),
        };
        machine.handle(Event::Time, now);
        machine
    }

    pub fn handle(&mut self, event: Event, now: Instant) {
        self.world.record(event, now);
        if let Some(attempt) = &mut self.attempt
            && attempt
                .as_mut()
                .poll(&mut Context::from_waker(Waker::noop()))
                .is_ready()
        {
            self.attempt = None;
        }
    }

    pub fn next_action(&mut self) -> Option<Action> {
        self.world.state().actions.pop_front()
    }

    /// When it next needs [`Event::Time`].
    pub fn deadline(&self) -> Option<Instant> {
        self.world.state().deadline
    }
}
