//! What the dialogue remembers of a modem during one attempt.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use comms_protocol::Error;

use crate::bearers::modem::at::{Assignment, Cause, Command, Ring};
use crate::bearers::modem::settings::BearerSettings;
use crate::bearers::modem::vendors::Quirks;
use crate::bearers::modem::world::{Action, Channel, World};

/// What the modem has said unasked. Whoever acts on one of these clears it.
#[derive(Default)]
pub(super) struct Notices {
    pub ring: Option<Ring>,
    pub network_changed: bool,
    /// The line that said that the call's session has ended.
    pub session_end: Option<String>,
    /// The result of an earlier command has come.
    pub straggler: bool,
}

/// A call on the modem's own network device, from the first command that starts it.
pub(super) struct DeviceCall {
    pub context: u32,
    /// What undoes the vendor's start commands. It is empty if they were not sent, or were refused.
    pub stop: Vec<Command>,
    /// The start command that the modem refused, although the context is active.
    pub refused_start: Option<(Command, Cause)>,
    pub had_start_command: bool,
    /// The addresses, if they come from the modem and not by DHCP.
    pub assignment: Option<Assignment>,
    /// Some modems list only active contexts, and some none at all.
    pub context_seen_active: bool,
    /// A module may go on saying that its device is down for a moment after the start command.
    pub device_seen_up: bool,
}

/// Its fields are cells because a call and the watch on its network run side by side.
pub struct AtModem<'a> {
    pub(super) world: &'a World,
    pub(super) bearer: &'a BearerSettings,
    pub(super) quirks: RefCell<Rc<Quirks>>,
    pub(super) notices: RefCell<Notices>,
    /// Where commands go: the data channel, unless PPP has that.
    pub(super) command_channel: Cell<Channel>,
    /// The names of the ports that are held, by channel.
    pub(super) port_names: RefCell<Vec<String>>,
    /// The registration queries that count, less those that this modem has refused.
    pub(super) registration_queries: RefCell<Vec<&'static str>>,
    /// A command has timed out, and its result may yet come.
    pub(super) answer_overdue: Cell<bool>,
    /// The modem may be in a call, or in the middle of making one.
    pub(super) off_hook: Cell<bool>,
    /// The context of the packet call that is up, whose end a notice may announce.
    pub(super) watched_context: Cell<Option<u32>>,
    pub(super) device_call: RefCell<Option<DeviceCall>>,
    pub(super) configured: Cell<bool>,
}

impl<'a> AtModem<'a> {
    pub fn new(world: &'a World, bearer: &'a BearerSettings) -> Self {
        Self {
            world,
            bearer,
            quirks: RefCell::default(),
            notices: RefCell::default(),
            command_channel: Cell::new(Channel::Data),
            port_names: RefCell::default(),
            registration_queries: RefCell::default(),
            answer_overdue: Cell::new(false),
            off_hook: Cell::new(false),
            watched_context: Cell::new(None),
            device_call: RefCell::default(),
            configured: Cell::new(false),
        }
    }

    pub(super) fn quirks(&self) -> Rc<Quirks> {
        Rc::clone(&self.quirks.borrow())
    }

    /// The modem's own network device, if data runs over it and not over PPP.
    pub(super) fn device(&self) -> Option<String> {
        self.bearer.device_of(&self.world.hardware())
    }

    pub(super) fn port_name(&self, channel: Channel) -> String {
        let names = self.port_names.borrow();
        let name = names.get(channel as usize).or(names.first());
        name.cloned().unwrap_or_default()
    }

    pub(super) fn has_control_channel(&self) -> bool {
        self.port_names.borrow().len() > 1 || self.world.state().multiplexer.is_some()
    }

    pub(super) fn configure(&self, action: Action) {
        self.configured.set(true);
        self.world.act(action);
    }

    pub(super) fn unconfigure(&self) {
        self.watched_context.set(None);
        self.world.state().interface_up = false;
        if self.configured.take() {
            self.world.act(Action::Unconfigure);
        }
    }

    /// Waits for the interface to fail.
    pub(super) async fn interface_failure(&self) -> Error {
        self.world
            .until(|state| state.interface_failed.take())
            .await
    }
}
