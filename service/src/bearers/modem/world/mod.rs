//! The outside as a machine sees it, and the ways in which it waits for that to change.
//!
//! The machine's `async` functions do no I/O. They queue an [`Action`], and wait until an [`Event`]
//! has changed the [`State`]. There are no wakers: every wait is checked again after every event.

mod messages;
mod state;
mod wwan;

use std::cell::{Cell, RefCell, RefMut};
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;
use std::time::{Duration, Instant};

use comms_protocol::connection::{Answer, Question, Stage};
use comms_protocol::{Result, error};

pub use self::messages::{Action, Channel, CommandAnswer, Event, Job, JobId, Located, PppEnding};
pub use self::state::{Port, Ppp, State};
pub use self::wwan::{Grant, Note, Wwan, WwanAction, WwanEvent, WwanFacts};
use super::discovery::Hardware;
use super::ppp::Credentials;

/// A shared handle to the state and the time.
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

    /// Never hold this across an `await`.
    pub fn state(&self) -> RefMut<'_, State> {
        self.state.borrow_mut()
    }

    pub fn record(&self, event: Event, now: Instant) {
        self.now.set(now);
        let mut state = self.state();
        // Each wait that is still going sets it again when it is polled.
        state.deadline = None;
        state.record(event);
    }

    pub fn act(&self, action: Action) {
        self.state().actions.push_back(action);
    }

    pub fn progress(&self, stage: Stage) {
        self.act(Action::Progress(stage));
    }

    /// Has every wait checked once more, for a change that no event has brought.
    pub fn poll_again(&self) {
        self.state().deadline = Some(self.now());
    }

    /// The modem whose ports are held. It is empty if there is none.
    pub fn hardware(&self) -> Hardware {
        self.state().hardware.clone().unwrap_or_default()
    }

    /// The modems that the settings may mean.
    pub async fn locate(&self) -> Vec<Hardware> {
        self.act(Action::Locate);
        let located = self.until(|state| state.located.take()).await;
        self.state().table = located.table;
        located.candidates
    }

    /// Looks at the modem again, since udev renames a network device some time after it appears.
    pub async fn refresh_hardware(&self) {
        let name = self.hardware().name;
        if let Some(same) = self.locate().await.into_iter().find(|it| it.name == name) {
            self.state().hardware = Some(same);
        }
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
            if self.now() >= end {
                return Some(());
            }
            state.deadline = Some(state.deadline.map_or(end, |other| other.min(end)));
            None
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

    /// Asks the user. `None` means that there is nobody to ask.
    pub async fn ask(&self, question: Question) -> Result<Option<Answer>> {
        self.act(Action::Ask(question));
        match self.until(|state| state.answer.take()).await {
            Some(Answer::Decline) => Err(error!(Cancel, "the user declined to log in")),
            answer => Ok(answer),
        }
    }

    /// `None` if there is nobody to ask, in which case the stored values serve.
    pub async fn ask_for_login(&self, user: String) -> Result<Option<Credentials>> {
        Ok(match self.ask(Question::Login { user }).await? {
            Some(Answer::Login { user, password }) => Some(Credentials {
                name: user,
                password,
            }),
            _ => None,
        })
    }
}

/// The result of whichever finishes first; the other is abandoned.
pub async fn first<T>(preferred: impl Future<Output = T>, other: impl Future<Output = T>) -> T {
    let mut preferred = pin!(preferred);
    let mut other = pin!(other);
    poll_fn(|context| match preferred.as_mut().poll(context) {
        Poll::Pending => other.as_mut().poll(context),
        ready => ready,
    })
    .await
}
