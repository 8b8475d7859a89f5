//! One port: a device, its holders, and the work that waits on it.
//!
//! Requests and events only change state. [`Port::run`] then does whatever that state allows.

mod charges;
mod control;
mod holders;
mod input;
mod lifecycle;
mod line_use;
mod notifications;
mod notify;
mod offered;
mod output;
mod peer;
mod relay;
mod requests;
mod sharing;

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use comms_protocol::serial::{Config, PortInfo};
use comms_protocol::{Error, error};

use self::holders::Holder;
use self::lifecycle::DeviceState;
pub(super) use self::peer::{Peer, Stream};
use super::access::Arbiter;
use super::claim::{OfferId, OfferNews};
use super::device::Device;
use super::driver::{Abilities, SettingRange};
use super::lines::{LineRules, Lines};
use super::names::{self, Located, Node};
use super::settings::PortSettings;
use super::{Key, Place, Shared};
use crate::base::reactor::{Timer, Token, Wake};
use crate::session::Core;

/// A port's share of one turn of the loop, in each direction. It matches a busy socket's share.
const TURN_BYTES: usize = 64 << 10;

pub(super) struct Port {
    index: usize,
    /// Its name, identity and counters.
    info: PortInfo,
    /// None while the device is away.
    place: Option<Place>,
    node: Option<Arc<Node>>,
    /// Links to the node, which need lock files too.
    aliases: Vec<PathBuf>,
    settings: PortSettings,
    state: DeviceState,
    /// A thread is working for the port. There is one at most, so what is done to the device is
    /// done in order.
    busy: bool,
    abilities: Abilities,
    range: Option<SettingRange>,
    config: Config,
    rules: LineRules,
    lines: Lines,
    arbiter: Arbiter<usize>,
    holders: Vec<Holder>,
    input: input::Input,
    output: output::Output,
    controls: control::Controls,
    sharing: sharing::Sharing,
    line_use: line_use::LineUse,
    news: Vec<(OfferId, OfferNews)>,
    scheduled: bool,
    /// When something that waits in this run wants the next.
    deadline: Option<Instant>,
    timer: Option<Timer>,
}

impl Port {
    fn blank(index: usize) -> Self {
        Self {
            index,
            info: PortInfo::default(),
            place: None,
            node: None,
            aliases: Vec::new(),
            settings: PortSettings::default(),
            state: DeviceState::Closed,
            busy: false,
            abilities: Abilities::default(),
            range: None,
            config: Config::default(),
            rules: LineRules::default(),
            lines: Lines::default(),
            arbiter: Arbiter::new(),
            holders: Vec::new(),
            input: input::Input::default(),
            output: output::Output::default(),
            controls: control::Controls::default(),
            sharing: sharing::Sharing::default(),
            line_use: line_use::LineUse::default(),
            news: Vec::new(),
            scheduled: false,
            deadline: None,
            timer: None,
        }
    }

    /// A port that is always unplugged, for an offer whose device has not been seen yet.
    pub fn stand_in(index: usize, name: String, config: Config) -> Self {
        let mut port = Self::blank(index);
        port.info.name = name;
        port.config = config;
        port.state = DeviceState::Absent(lifecycle::Search::first());
        port
    }

    pub fn new(index: usize, place: Place, located: Option<Located>) -> Self {
        let mut port = Self::blank(index);
        port.place = Some(place);
        if let Place::Loopback(unit) = place {
            port.info = names::loopback_info(unit);
        }
        if let Some(located) = located {
            port.renew(located);
        }
        port
    }

    fn token(&self) -> Token {
        Key::Port(self.index).token()
    }

    pub fn name(&self) -> &str {
        &self.info.name
    }

    /// Whether `name` is its name, its device, or a link by which it was opened.
    pub fn answers_to(&self, name: &str) -> bool {
        let is_alias = self.aliases.iter().any(|alias| alias.as_os_str() == name);
        self.info.name.eq_ignore_ascii_case(name) || self.info.device == name || is_alias
    }

    pub fn place(&self) -> Option<Place> {
        self.place
    }

    /// Whether anyone holds it or its device is open. Otherwise it remains only to answer the
    /// handles of holders that have lost it.
    pub fn is_in_use(&self) -> bool {
        !self.arbiter.holders().is_empty() || !matches!(self.state, DeviceState::Closed)
    }

    pub fn is_finished(&self) -> bool {
        self.holders.is_empty() && !self.busy && matches!(self.state, DeviceState::Closed)
    }

    pub fn info(&self) -> PortInfo {
        let mut info = self.info.clone();
        info.present = !self.is_absent();
        info.config = (!matches!(self.state, DeviceState::Closed)).then(|| self.config.clone());
        info.bus = self.bus_mode().cloned();
        info.role = self.arbiter.role();
        info.holders = self.listed_holders();
        info
    }

    fn device(&self) -> Option<Rc<Device>> {
        if let DeviceState::Open(device) = &self.state {
            Some(Rc::clone(device))
        } else {
            None
        }
    }

    fn is_absent(&self) -> bool {
        matches!(self.state, DeviceState::Absent(_))
    }

    fn disconnected(&self) -> Error {
        error!(Disconnected, "{} is disconnected", self.info.name)
    }

    fn gone_for_good(&self) -> Error {
        let name = &self.info.name;
        error!(
            NotFound,
            "{name} is gone for good; only a link to it could lead to a new one"
        )
    }

    /// Has the port run before the loop next sleeps.
    pub fn schedule(&mut self, core: &mut Core) {
        if !self.scheduled {
            self.scheduled = true;
            core.reactor.again(self.token());
        }
    }

    fn run_at(&mut self, deadline: Instant) {
        self.deadline = Some(
            self.deadline
                .map_or(deadline, |earlier| earlier.min(deadline)),
        );
    }

    /// Takes note of an event for the port or for one of its holders.
    pub fn note(&mut self, core: &mut Core, shared: &mut Shared, key: Key, wake: Wake) {
        match (key, wake) {
            (Key::Holder(id), Wake::Ready(ready)) => self.note_peer(id, ready),
            (_, Wake::Ready(ready)) => {
                self.input.readable |= ready.readable;
                self.input.hung_up |= ready.closed;
                self.output.blocked &= !ready.writable;
            }
            (_, Wake::Posted(posted)) => {
                if let Ok(done) = posted.downcast() {
                    self.finish_job(core, shared, *done);
                }
            }
            (_, Wake::Again) => self.scheduled = false,
            (_, Wake::Timer(_)) => {}
        }
    }

    pub fn run(&mut self, core: &mut Core, shared: &mut Shared) {
        self.deadline = None;
        self.advance_state(core, shared);
        self.settle_offers(core, shared);
        self.update_bus(core.reactor.now());
        self.take_from_peers(core, shared);
        if let Some(device) = self.device() {
            self.follow_idleness();
            self.run_controls(core, &device);
            let moved = self
                .pump_output(core, &device)
                .and_then(|()| self.pump_input(core, shared, &device))
                .and_then(|()| self.run_bus(core, shared, &device));
            self.run_controls(core, &device);
            if let Err(cause) = moved {
                self.lose_device(core, shared, device, &cause.into());
                self.update_bus(core.reactor.now());
            }
        }
        self.complete_reads(core);
        self.give_to_peers(core, shared);
        self.notify(core);
        for holder in &mut self.holders {
            holder.settle_charges(self.sharing.allocated_for(holder.id));
        }
        if self.deadline.is_some() || self.timer.is_some() {
            let token = self.token();
            core.reactor
                .reschedule(&mut self.timer, self.deadline, token);
        }
    }
}
