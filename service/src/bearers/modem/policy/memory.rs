//! What one attempt leaves for the next on the same modem. It lasts until the service stops.

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::rc::Rc;

use super::control::Session;

#[derive(Default)]
pub(super) struct Memory {
    /// What the latest call that worked was made with. Few modules can read a login back.
    pub working_session: Option<Session>,
    /// We have tied the modem to one network, and it keeps that setting.
    pub chose_operator: bool,
    /// A PIN has met a fault that may have cost a try.
    pub pin_met_fault: bool,
}

/// The memory of each modem, by the name of its hardware. Clones share it.
#[derive(Clone, Default)]
pub struct Memories(Rc<RefCell<BTreeMap<String, Memory>>>);

impl Memories {
    pub(super) fn of(&self, modem: String) -> RefMut<'_, Memory> {
        RefMut::map(self.0.borrow_mut(), |all| all.entry(modem).or_default())
    }
}
