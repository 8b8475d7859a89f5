//! One use of a modem, from finding it to giving it back, with no I/O of its own.
//!
//! Give a [`Machine`] each [`Event`] with the time. Then carry out its actions, and give it
//! [`Event::Time`] at its deadline. What it does is long and mostly straight, so it is written as
//! `async` functions, from which the compiler builds the states. No runtime is involved: the future
//! is polled once for each event.

#[cfg(test)]
mod tests;

use std::pin::Pin;
use std::task::{Context, Waker};
use std::time::Instant;

use super::dialogue::AtModem;
use super::discovery::Hardware;
use super::mbim::Mbim;
use super::policy::{Control, Memories, find_modem, run_attempt};
use super::qmi::Qmi;
use super::settings::{BearerSettings, Settings};
use super::status::Status;
use super::vendors::Mode;
use super::world::{Action, Channel, Event, JobId, World, first};
use super::wwan::WwanModem;

/// The protocols that a modem may be controlled with.
struct Controls<'a> {
    wwan: Vec<WwanModem<'a>>,
    at: AtModem<'a>,
}

impl<'a> Controls<'a> {
    fn new(world: &'a World, bearer: &'a BearerSettings) -> Self {
        Self {
            wwan: vec![
                WwanModem::new(world, bearer, Mode::Mbim, Box::new(Mbim::new(world))),
                WwanModem::new(world, bearer, Mode::Qmi, Box::new(Qmi::new(world))),
            ],
            at: AtModem::new(world, bearer),
        }
    }

    /// From the most preferred down.
    fn in_order(&self) -> Vec<&dyn Control> {
        let mut controls: Vec<&dyn Control> = Vec::new();
        for modem in &self.wwan {
            controls.push(modem);
        }
        controls.push(&self.at);
        controls
    }
}

pub struct Machine {
    world: World,
    /// `None` once it is down.
    work: Option<Pin<Box<dyn Future<Output = ()>>>>,
}

impl Machine {
    /// One attempt at a link.
    pub fn link(settings: Settings, memories: Memories, now: Instant) -> Self {
        Self::new(now, async move |world| {
            let controls = Controls::new(&world, &settings.bearer);
            let preferred = controls.in_order();
            let attempt = run_attempt(&world, &settings, &preferred, &memories);
            first(attempt, controls.at.serve_beside_wwan()).await;
            // A client's command may still have the AT port.
            controls.at.close().await;
        })
    }

    /// Opens a modem that has no link, only to do the jobs that clients have given it by then.
    pub fn inquiry(bearer: BearerSettings, now: Instant) -> Self {
        Self::new(now, async move |world| {
            let controls = Controls::new(&world, &bearer);
            let served = async {
                let modem = find_modem(&world, &bearer, &controls.in_order()).await?;
                let served = modem.serve_inquiry().await;
                modem.close().await;
                served
            };
            if let Err(error) = served.await {
                world.act(Action::Failed(error));
            }
        })
    }

    fn new(now: Instant, work: impl AsyncFnOnce(World) + 'static) -> Self {
        let world = World::new(now);
        let mut machine = Self {
            work: Some(Box::pin(work(world.clone()))),
            world,
        };
        machine.handle(Event::Time, now);
        machine
    }

    pub fn handle(&mut self, event: Event, now: Instant) {
        self.world.record(event, now);
        let Some(work) = &mut self.work else { return };
        let mut context = Context::from_waker(Waker::noop());
        if work.as_mut().poll(&mut context).is_ready() {
            self.work = None;
            self.world.state().deadline = None;
            self.world.act(Action::Down);
        }
    }

    pub fn next_action(&mut self) -> Option<Action> {
        self.world.state().actions.pop_front()
    }

    /// When it next needs [`Event::Time`].
    pub fn deadline(&self) -> Option<Instant> {
        self.world.state().deadline
    }

    pub fn status(&self) -> Status {
        self.world.state().status.clone()
    }

    /// The modem, once it has been found.
    pub fn hardware(&self) -> Option<Hardware> {
        self.world.state().hardware.clone()
    }

    /// Whether the job is waiting, and nothing of it has reached the modem.
    pub fn has_not_begun(&self, job: JobId) -> bool {
        self.world.state().jobs.iter().any(|(id, _)| *id == job)
    }

    /// Whether the modem has asked for a pause in the call's data.
    pub fn is_congested(&self) -> bool {
        let multiplexer = &self.world.state().multiplexer;
        multiplexer
            .as_ref()
            .is_some_and(|it| it.is_stopped(Channel::Data.dlci()))
    }
}
