//! All that the dialogue knows of the outside, and the ways in which it waits for that to change.

use std::cell::{Cell, RefCell, RefMut};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;
use std::time::{Duration, Instant};

use comms_protocol::connection::Answer;
use comms_protocol::{Error, Result};

use super::{Action, Channel, Event};
use crate::bearers::modem::at::Ring;
use crate::bearers::modem::ppp::{Exit, Report};

/// The most unread input that is kept for a port. The oldest goes first.
const INBOX_LIMIT: usize = 16 * 1024;

/// What a modem says between two PPP frames when the call has ended. A frame holds no flag byte and does not start
/// like this, so the same words in a payload are never taken for it.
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
    pub fn started() -> Self {
        Self {
            running: true,
            matched: 1,
            ..Self::default()
        }
    }

    pub fn hears_hang_up(&mut self, bytes: &[u8]) -> bool {
        bytes.iter().any(|byte| {
            let continues = HANG_UP.get(self.matched) == Some(byte);
            self.matched = if continues {
                self.matched + 1
            } else {
                usize::from(*byte == HANG_UP[0])
            };
            self.matched == HANG_UP.len()
        })
    }
}

#[derive(Default)]
pub struct State {
    pub actions: VecDeque<Action>,
    /// The earliest time that anything waits for.
    pub deadline: Option<Instant>,
    pub stop_wanted: bool,
    ports: [Port; 2],
    pub dtr_set: bool,
    pub carrier: Option<Option<bool>>,
    pub carrier_lost: bool,
    pub ring: Option<Ring>,
    pub network_changed: bool,
    pub straggler: bool,
    pub answer: Option<Option<Answer>>,
    pub pin_recorded: Option<Result<()>>,
    pub ppp: Ppp,
    pub interface_failed: Option<Error>,
}

impl State {
    pub fn port(&mut self, channel: Channel) -> &mut Port {
        &mut self.ports[channel as usize]
    }
}

#[derive(Clone)]
pub struct World {
    now: Rc<Cell<Instant>>,
    state: Rc<RefCell<State>>,
}

impl World {
    pub fn new(now: Instant) -> Self {
        Self {
            now: Rc::new(now.into()),
            state: Rc::default(),
        }
    }

    pub fn now(&self) -> Instant {
        self.now.get()
    }

    pub fn state(&self) -> RefMut<'_, State> {
        self.state.borrow_mut()
    }

    pub fn record(&self, event: Event, now: Instant) {
        self.now.set(now);
        let state = &mut *self.state();
        // Each wait that is still going sets it again when it is polled.
        state.deadline = None;
        match event {
            Event::Time => {}
            Event::Stop => state.stop_wanted = true,
            Event::Opened(channel, result) => state.port(channel).opened = Some(result),
            Event::Received(Channel::Data, bytes) if state.ppp.running => {
                state.carrier_lost |= state.ppp.hears_hang_up(bytes);
            }
            Event::Received(channel, bytes) => {
                let inbox = &mut state.port(channel).inbox;
                inbox.extend(bytes);
                inbox.drain(..inbox.len().saturating_sub(INBOX_LIMIT));
            }
            Event::PortLost(channel, error) => state.port(channel).lost = Some(error),
            Event::DtrSet => state.dtr_set = true,
            Event::Carrier(carrier) => state.carrier = Some(carrier),
            Event::Answered(answer) => state.answer = Some(answer),
            Event::PinRecorded(result) => state.pin_recorded = Some(result),
            Event::PppLogged(line) => state.ppp.report.read(line),
            Event::PppEnded(end) => (state.ppp.running, state.ppp.end) = (false, Some(end)),
            Event::InterfaceFailed(error) => state.interface_failed = Some(error),
        }
    }

    pub fn act(&self, action: Action) {
        self.state().actions.push_back(action);
    }

    /// Waits until `check` finds something.
    pub async fn until<T>(&self, mut check: impl FnMut(&mut State) -> Option<T>) -> T {
        poll_fn(|_| check(&mut self.state()).map_or(Poll::Pending, Poll::Ready)).await
    }

    pub async fn until_true(&self, check: impl Fn(&State) -> bool) {
        self.until(|state| check(state).then_some(())).await;
    }

    pub async fn sleep(&self, period: Duration) {
        let end = self.now() + period;
        self.until(|state| {
            if self.now() < end {
                state.deadline = Some(state.deadline.map_or(end, |other| other.min(end)));
            }
            (self.now() >= end).then_some(())
        })
        .await;
    }

    /// `None` if `work` is not done in time.
    pub async fn within<T>(&self, period: Duration, work: impl Future<Output = T>) -> Option<T> {
        let expiry = async {
            self.sleep(period).await;
            None
        };
        first(async { Some(work.await) }, expiry).await
    }
}

/// The result of whichever finishes first; the other is abandoned.
pub async fn first<T>(preferred: impl Future<Output = T>, other: impl Future<Output = T>) -> T {
    let (mut preferred, mut other) = (pin!(preferred), pin!(other));
    poll_fn(|context| match preferred.as_mut().poll(context) {
        Poll::Pending => other.as_mut().poll(context),
        ready => ready,
    })
    .await
}
