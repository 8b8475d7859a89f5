//! The machines that are at work, each under the key of its token.

use std::collections::BTreeMap;

use super::discovery::Hardware;
use super::link::{Address, Driver, Link, Lower, Shared};
use super::machine::Machine;
use crate::base::reactor::{Layer, Token};
use crate::bearers::bearer::Devices;
use crate::session::Core;

/// The keys of the layer's tokens that are no driver's.
pub const HOTPLUG_KEY: u32 = 0;
pub const REQUESTS_KEY: u32 = 1;
const FIRST_DRIVER_KEY: u32 = 2;

pub struct Drivers {
    pub all: BTreeMap<u32, Driver>,
    pub shared: Shared,
    /// Keys are used in turn, so that a late result of a driver's off-loop work meets no other.
    next_key: u32,
}

impl Drivers {
    pub fn new(shared: Shared) -> Self {
        Self {
            all: BTreeMap::new(),
            shared,
            next_key: FIRST_DRIVER_KEY,
        }
    }

    /// Gives the new driver's key. It does nothing until it is first told something.
    pub fn add(&mut self, machine: Machine, address: Address, link: Option<Link>) -> u32 {
        let mut key = self.take_key();
        while self.all.contains_key(&key) {
            key = self.take_key();
        }
        let driver = Driver::new(Layer::Modem.token(key), machine, address, link);
        self.all.insert(key, driver);
        key
    }

    fn take_key(&mut self) -> u32 {
        let key = self.next_key;
        self.next_key = ((key + 1) % Token::KEY_LIMIT).max(FIRST_DRIVER_KEY);
        key
    }

    pub fn find(&self, wanted: impl Fn(&Driver) -> bool) -> Option<u32> {
        let mut at_work = self.all.iter().filter(|(_, driver)| !driver.is_down());
        at_work
            .find(|(_, driver)| wanted(driver))
            .map(|(key, _)| *key)
    }

    /// The modems that links hold, or that inquiries do.
    pub fn modems_held(&self, by_links: bool) -> Vec<Hardware> {
        self.all
            .values()
            .filter(|driver| !driver.is_down() && driver.link.is_some() == by_links)
            .filter_map(|driver| driver.machine.hardware())
            .collect()
    }

    /// Lends a driver the layers below for `work`, and then lets it catch up.
    pub fn run(
        &mut self,
        core: &mut Core,
        devices: &mut Devices<'_>,
        key: u32,
        work: impl FnOnce(&mut Driver, &mut Lower),
    ) {
        self.shared.under_inquiry = self.modems_held(false);
        let Some(driver) = self.all.get_mut(&key) else {
            return;
        };
        let lower = &mut Lower {
            core,
            serial: devices.serial,
            net: devices.net,
            shared: &mut self.shared,
        };
        work(driver, lower);
        driver.catch_up(lower);
    }
}
