//! What every part of the policy works with during one attempt.

use std::cell::{Cell, RefCell, RefMut};

use comms_protocol::Error;

use super::control::Control;
use super::memory::{Memories, Memory};
use crate::bearers::modem::settings::Settings;
use crate::bearers::modem::world::{Action, World};

pub(super) struct Surroundings<'a> {
    pub world: &'a World,
    pub settings: &'a Settings,
    pub modem: &'a dyn Control,
    memories: &'a Memories,
    /// A PIN is on its way, and the SIM's verdict must be heard even if the link is not wanted.
    pub awaiting_verdict: Cell<bool>,
    /// We have detached the modem, and it stays so until it is told to attach.
    pub detached: Cell<bool>,
    /// The reason for the delay that was last reported.
    delay: RefCell<Option<Error>>,
}

impl<'a> Surroundings<'a> {
    pub fn new(
        world: &'a World,
        settings: &'a Settings,
        modem: &'a dyn Control,
        memories: &'a Memories,
    ) -> Self {
        Self {
            world,
            settings,
            modem,
            memories,
            awaiting_verdict: Cell::new(false),
            detached: Cell::new(false),
            delay: RefCell::new(None),
        }
    }

    pub fn modem_name(&self) -> String {
        let hardware = &self.world.state().hardware;
        hardware
            .as_ref()
            .map(|it| it.name.clone())
            .unwrap_or_default()
    }

    pub fn memory(&self) -> RefMut<'_, Memory> {
        self.memories.of(self.modem_name())
    }

    /// Why the network has denied the modem, to follow a sentence, if the modem has said.
    pub fn denial_cause(&self) -> String {
        let cause = self.world.state().status.denial;
        cause.map(|it| format!(": {it}")).unwrap_or_default()
    }

    /// Says why the link is slow to come, so that another can serve meanwhile.
    pub fn report_delay(&self, reason: Error) {
        if self.delay.replace(Some(reason.clone())).as_ref() != Some(&reason) {
            self.world.act(Action::Delayed(reason));
        }
    }
}
