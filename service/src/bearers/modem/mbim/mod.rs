//! Controls a modem with MBIM.
//!
//! [`Mbim`] implements [`Protocol`]. The files of this folder each add the methods for one subject,
//! and this one only lists which of them does what.

mod call;
mod codec;
mod exchange;
mod network;
mod note;
mod session;
mod sim;

use std::cell::{Cell, RefCell};
use std::time::Duration;

use self::codec::Receiver;
use super::policy::{NetworkChoice, PinVerdict, Step};
use super::status::{Identity, Radio, Sim, Subscriber};
use super::world::World;
use super::wwan::{CallState, Port, Profile, Protocol, Standing, Verdict};

pub struct Mbim {
    port: Port,
    receiver: RefCell<Receiver>,
    /// That of the latest request.
    transaction: Cell<u32>,
    /// The largest transfer that the modem takes.
    max_transfer: Cell<usize>,
    /// The modem's session was begun by this run or an earlier one, and not by another program.
    owns_session: Cell<bool>,
    /// An OPEN has gone unanswered.
    is_slow_to_open: Cell<bool>,
    /// The modem would not switch its radio on before it had a SIM.
    radio_awaits_sim: Cell<bool>,
    custom_class_is_5g: Cell<bool>,
    /// The PIN's tries, when they were last read.
    pin_tries: Cell<Option<u32>>,
    /// The MCC and MNC of the only network that counts.
    only_operator: RefCell<Option<String>>,
    lacks_attach_profile: Cell<bool>,
    /// Why an indication said that the call had ended. A later answer may no longer say.
    end_cause: Cell<Option<u32>>,
}

impl Mbim {
    pub fn new(world: &World) -> Self {
        Self {
            port: Port::new(world, codec::frame),
            receiver: RefCell::default(),
            transaction: Cell::new(0),
            max_transfer: Cell::new(codec::MAX_TRANSFER),
            owns_session: Cell::new(false),
            is_slow_to_open: Cell::new(false),
            radio_awaits_sim: Cell::new(false),
            custom_class_is_5g: Cell::new(false),
            pin_tries: Cell::new(None),
            only_operator: RefCell::default(),
            lacks_attach_profile: Cell::new(false),
            end_cause: Cell::new(None),
        }
    }
}

impl Protocol for Mbim {
    fn port(&self) -> &Port {
        &self.port
    }

    fn hear(&self, message: &[u8]) {
        self.take_transfer(message);
    }

    fn open(&self) -> Step<'_, ()> {
        Box::pin(self.begin_session())
    }

    fn close(&self) -> Step<'_, ()> {
        Box::pin(self.end_session())
    }

    fn reboot(&self) -> Step<'_, ()> {
        Box::pin(self.reset_device())
    }

    fn identity(&self) -> Step<'_, Identity> {
        Box::pin(self.read_identity())
    }

    fn power_radio(&self) -> Step<'_, ()> {
        Box::pin(self.take_charge())
    }

    fn sim(&self) -> Step<'_, Sim> {
        Box::pin(self.read_sim())
    }

    fn pin_tries_left(&self) -> Step<'_, Option<u32>> {
        Box::pin(self.read_pin_counter())
    }

    fn send_pin<'a>(&'a self, pin: &'a str) -> Step<'a, PinVerdict> {
        Box::pin(self.enter_pin(pin))
    }

    fn subscriber(&self) -> Step<'_, Subscriber> {
        Box::pin(self.read_subscriber())
    }

    fn select_network<'a>(&'a self, choice: NetworkChoice<'a>) -> Step<'a, ()> {
        Box::pin(self.register(choice))
    }

    fn standing(&self) -> Step<'_, Standing> {
        Box::pin(self.read_standing())
    }

    fn radio(&self) -> Step<'_, Radio> {
        Box::pin(self.read_radio())
    }

    fn is_attached(&self) -> Step<'_, Option<bool>> {
        Box::pin(self.read_attach())
    }

    fn set_attached(&self, attached: bool, patience: Duration) -> Step<'_, Option<String>> {
        Box::pin(self.set_packet_service(attached, patience))
    }

    fn attach_profile(&self) -> Step<'_, Option<Profile>> {
        Box::pin(self.read_attach_profile())
    }

    fn set_attach_profile<'a>(&'a self, profile: &'a Profile) -> Step<'a, ()> {
        Box::pin(self.write_attach_profile(profile))
    }

    /// An MBIM call carries its own settings, and cannot name a stored profile.
    fn connect<'a>(&'a self, profile: &'a Profile, _stored: Option<u32>) -> Step<'a, Verdict> {
        Box::pin(self.activate(profile))
    }

    fn disconnect(&self) -> Step<'_, ()> {
        Box::pin(self.deactivate())
    }

    fn call_state(&self) -> Step<'_, CallState> {
        Box::pin(self.read_call_state())
    }
}
