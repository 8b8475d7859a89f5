//! Controls a modem with QMI, Qualcomm's protocol. This file only lists which method does what.

mod call;
mod clients;
mod codec;
mod device;
mod exchange;
mod network;
mod session;
mod sim;

use std::cell::{Cell, RefCell};
use std::time::Duration;

use self::clients::Clients;
use self::codec::{CallEnd, Message, Service};
use super::policy::{NetworkChoice, PinVerdict, Step};
use super::status::{Identity, Radio, Sim, Subscriber};
use super::world::World;
use super::wwan::{CallState, Port, Profile, Protocol, Standing, Verdict};

/// How far the modem can be relied on to know our clients.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// A modem announces a fresh start when it boots and when it is asked for one, so that is no
    /// news yet.
    Opening,
    Open,
    /// The modem has restarted, or has taken a client back.
    Forgotten,
}

pub struct Qmi {
    port: Port,
    phase: Cell<Phase>,
    last_transaction: Cell<u8>,
    /// The services that the modem has.
    services: RefCell<Vec<Service>>,
    clients: RefCell<Clients>,
    /// The modem may have granted a client id that is not among `clients`.
    may_have_leaked: Cell<bool>,
    /// The network's cause for refusing the modem, until it is registered or tries again.
    denial: Cell<Option<u32>>,
    /// Why the modem says that our call has ended.
    call_end: Cell<Option<CallEnd>>,
    /// The radio is off only because the modem has no other way to detach.
    detached_by_radio: Cell<bool>,
}

impl Qmi {
    pub fn new(world: &World) -> Self {
        Self {
            port: Port::new(world, Message::frame),
            phase: Cell::new(Phase::Opening),
            last_transaction: Cell::new(0),
            services: RefCell::default(),
            clients: RefCell::default(),
            may_have_leaked: Cell::new(false),
            denial: Cell::new(None),
            call_end: Cell::new(None),
            detached_by_radio: Cell::new(false),
        }
    }
}

impl Protocol for Qmi {
    fn port(&self) -> &Port {
        &self.port
    }

    fn hear(&self, message: &[u8]) {
        self.take_in(message);
    }

    fn open(&self) -> Step<'_, ()> {
        Box::pin(self.begin_session())
    }

    fn close(&self) -> Step<'_, ()> {
        Box::pin(self.end_session())
    }

    fn reboot(&self) -> Step<'_, ()> {
        Box::pin(self.reset())
    }

    fn identity(&self) -> Step<'_, Identity> {
        Box::pin(self.read_identity())
    }

    fn power_radio(&self) -> Step<'_, ()> {
        Box::pin(async {
            self.go_online().await?;
            self.revive_card().await
        })
    }

    fn sim(&self) -> Step<'_, Sim> {
        Box::pin(async { Ok(self.read_card().await?.sim) })
    }

    fn pin_tries_left(&self) -> Step<'_, Option<u32>> {
        Box::pin(async { Ok(self.read_card().await?.tries_left.map(u32::from)) })
    }

    fn send_pin<'a>(&'a self, pin: &'a str) -> Step<'a, PinVerdict> {
        Box::pin(self.verify_pin(pin))
    }

    fn subscriber(&self) -> Step<'_, Subscriber> {
        Box::pin(self.read_subscriber())
    }

    fn select_network<'a>(&'a self, choice: NetworkChoice<'a>) -> Step<'a, ()> {
        Box::pin(self.select_operator(choice))
    }

    fn standing(&self) -> Step<'_, Standing> {
        Box::pin(self.read_standing())
    }

    fn radio(&self) -> Step<'_, Radio> {
        Box::pin(self.read_radio())
    }

    fn is_attached(&self) -> Step<'_, Option<bool>> {
        Box::pin(async { Ok(self.read_serving_system().await?.is_attached) })
    }

    fn set_attached(&self, attached: bool, patience: Duration) -> Step<'_, Option<String>> {
        Box::pin(self.attach_or_detach(attached, patience))
    }

    fn attach_profile(&self) -> Step<'_, Option<Profile>> {
        Box::pin(self.read_attach_profile())
    }

    fn set_attach_profile<'a>(&'a self, profile: &'a Profile) -> Step<'a, ()> {
        Box::pin(self.write_attach_profile(profile))
    }

    fn connect<'a>(&'a self, profile: &'a Profile, stored: Option<u32>) -> Step<'a, Verdict> {
        Box::pin(self.make_call(profile, stored))
    }

    fn disconnect(&self) -> Step<'_, ()> {
        Box::pin(self.end_call())
    }

    fn call_state(&self) -> Step<'_, CallState> {
        Box::pin(self.read_call_state())
    }
}
