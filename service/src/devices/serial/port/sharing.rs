//! What a port does about several holders that write: drives its [`Bus`] if it is one, and warns if
//! not.
//!
//! A port is a bus while its section says so or a holder has asked for it, and then every holder is
//! a client of the bus. Their writes are taken from the output queue and their answers are put in
//! their inboxes, so the front ends need not know.

use std::collections::BTreeSet;
use std::io;
use std::time::{Duration, Instant};

use comms_protocol::serial::{Buffers, BusMode, BusProtocol};
use comms_protocol::{Error, Result, error};
use litemap::LiteMap;

use super::Port;
use super::holders::{Holder, Standing};
use super::output::{Task, Write};
use crate::devices::serial::Shared;
use crate::devices::serial::bus::{Action, Bus, Dialect};
use crate::devices::serial::claim::{Claimant, OfferNews};
use crate::devices::serial::device::Device;
use crate::devices::serial::driver::Control;
use crate::session::{Core, Outgoing};

/// How much of a write the bus is given at once, which bounds the requests that it cuts from it.
const PIECE: usize = 512;
/// How soon to try again with a device that has taken only part of a request.
const RETRY: Duration = Duration::from_millis(5);
/// Clients come and go and dead devices are polled for ever, so each warning is given this seldom.
const WARNING_INTERVAL: Duration = Duration::from_secs(600);

/// What a client's handle has asked of the bus. A front end's wishes are in its options.
struct Member {
    mode: BusMode,
    dialect: Dialect,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Warning {
    SecondWriter,
    NoAnswer(u8),
    LateAnswer(u8),
}

#[derive(Default)]
pub(super) struct Sharing {
    /// There is one only while the device is open.
    bus: Option<Bus>,
    members: LiteMap<usize, Member>,
    /// The part of a request that the device has yet to take.
    unsent: Option<Outgoing>,
    /// What has been read from the device in this turn.
    received: Vec<u8>,
    /// The holders that have written while the port was no bus.
    writers: BTreeSet<usize>,
    warned: LiteMap<Warning, Instant>,
}

impl Sharing {
    pub fn is_bus(&self) -> bool {
        self.bus.is_some()
    }

    /// Takes bytes from the device.
    pub fn receive(&mut self, bytes: &[u8]) {
        self.received.extend_from_slice(bytes);
    }

    /// Whether a holder has written something that has yet to go out.
    pub fn has_output_of(&self, holder: usize) -> bool {
        self.bus
            .as_ref()
            .is_some_and(|bus| bus.has_output_of(holder))
    }

    /// The memory that a holder's requests take.
    pub fn allocated_for(&self, holder: usize) -> usize {
        self.bus.as_ref().map_or(0, |bus| bus.allocated_for(holder))
    }

    /// Drops the answers to what a holder has written so far.
    pub fn disown(&mut self, holder: usize) {
        if let Some(bus) = &mut self.bus {
            bus.disown(holder);
        }
    }

    /// Drops a holder's requests, and the answer to one that is out.
    pub fn discard(&mut self, holder: usize) {
        if let Some(bus) = &mut self.bus {
            bus.forget(holder);
        }
    }

    pub fn leave(&mut self, holder: usize) {
        self.discard(holder);
        self.members.remove(&holder);
        self.writers.remove(&holder);
    }

    fn is_due(&mut self, warning: Warning, now: Instant) -> bool {
        if self
            .warned
            .get(&warning)
            .is_some_and(|&last| now < last + WARNING_INTERVAL)
        {
            return false;
        }
        self.warned.insert(warning, now);
        true
    }
}

/// Plain `modbus-rtu` goes along with whatever times another has asked for.
fn is_plain(mode: &BusMode) -> bool {
    *mode == BusMode::modbus_rtu()
}

impl Port {
    /// Makes the port a bus for as long as a client's handle holds it.
    pub(super) fn join_bus(&mut self, id: usize, mode: BusMode, modbus_tcp: bool) -> Result<()> {
        if modbus_tcp && mode.protocol != BusProtocol::ModbusRtu {
            return Err(error!(
                Argument,
                "Modbus TCP needs a modbus-rtu bus, not {mode}"
            ));
        }
        self.check_bus_mode(&mode)?;
        let dialect = if modbus_tcp {
            Dialect::ModbusTcp
        } else {
            Dialect::Line
        };
        self.sharing.members.insert(id, Member { mode, dialect });
        Ok(())
    }

    /// Refuses a mode other than the one that the port is shared in.
    pub(super) fn check_bus_mode(&self, mode: &BusMode) -> Result<()> {
        let Some(present) = self.bus_mode() else {
            return Ok(());
        };
        let times_agree = present == mode || is_plain(present) || is_plain(mode);
        if present.protocol == mode.protocol && times_agree {
            return Ok(());
        }
        let name = &self.info.name;
        Err(error!(
            InUse,
            "{name} is already a {present} bus, so it cannot be {mode}"
        ))
    }

    /// Refuses what would spoil the requests of a bus's other clients.
    pub(super) fn require_no_bus(&self, action: &str) -> Result<()> {
        match self.bus_mode() {
            Some(_) => Err(self.refusal_of(action)),
            None => Ok(()),
        }
    }

    fn refusal_of(&self, action: &str) -> Error {
        error!(
            NotSupported,
            "{} is a bus, whose clients cannot {action}", self.info.name
        )
    }

    fn mode_wanted_by<'a>(&'a self, holder: &'a Holder) -> Option<&'a BusMode> {
        match &holder.claimant {
            _ if holder.standing != Standing::Holding => None,
            Claimant::Offer { front, .. } => front.options.line.bus.as_ref(),
            _ => self
                .sharing
                .members
                .get(&holder.id)
                .map(|member| &member.mode),
        }
    }

    /// The mode that the port is shared in, if it is a bus.
    pub(super) fn bus_mode(&self) -> Option<&BusMode> {
        let wanted = self
            .holders
            .iter()
            .filter_map(|holder| self.mode_wanted_by(holder));
        let mut modes = self.settings.line.bus.iter().chain(wanted);
        let first = modes.next()?;
        if !is_plain(first) {
            return Some(first);
        }
        let tuned = modes.find(|mode| mode.protocol == first.protocol && !is_plain(mode));
        Some(tuned.unwrap_or(first))
    }

    /// Starts, retunes or ends the bus. Without a device there is none, so no request outlasts an
    /// unplug.
    pub(super) fn update_bus(&mut self, now: Instant) {
        let wanted = self.bus_mode().filter(|_| self.device().is_some()).cloned();
        let character = self.config.time_of(1);
        match (&mut self.sharing.bus, wanted) {
            (None, None) => {}
            (Some(bus), Some(mode)) if bus.mode().protocol == mode.protocol => {
                bus.retune(mode, character)
            }
            (bus, wanted) => {
                *bus = wanted.map(|mode| Bus::new(mode, character, now));
                self.sharing.unsent = None;
                self.sharing.received.clear();
            }
        }
    }

    /// Moves requests and answers, after the device has been read. An error means that it is gone.
    pub(super) fn run_bus(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        device: &Device,
    ) -> io::Result<()> {
        if !self.sharing.is_bus() {
            return Ok(());
        }
        let is_break = |write: &Write| !matches!(write.task, Task::Data { .. });
        if self.output.queue.iter().any(is_break) {
            self.fail_writes(core, &self.refusal_of("send a break"), is_break);
        }
        // The loop's own time is that of the turn's start, which would shorten the silences.
        let now = Instant::now();
        self.feed_bus(now);
        let can_send = self.sharing.unsent.is_none()
            && !self.controls.pause_output()
            && self.is_drained(core, device);
        let Some(bus) = &mut self.sharing.bus else {
            return Ok(());
        };
        let actions = bus.advance(can_send, now);
        if let Some(deadline) = bus.deadline() {
            self.run_at(deadline);
        }
        for action in actions {
            self.carry_out(core, shared, device, action, now);
        }
        self.complete_bus_writes(core);
        self.send_request(core, device)
    }

    /// Gives the bus what the device has sent, and what the holders have written as far as it has
    /// room.
    fn feed_bus(&mut self, now: Instant) {
        let sharing = &mut self.sharing;
        let Some(bus) = &mut sharing.bus else { return };
        if !sharing.received.is_empty() {
            bus.receive(&std::mem::take(&mut sharing.received), now);
        }
        for write in &mut self.output.queue {
            let Task::Data { data, .. } = &mut write.task else {
                continue;
            };
            let holder = self.holders.iter().find(|holder| holder.id == write.holder);
            let peer = holder.and_then(|holder| holder.peer.as_ref());
            let dialect = match sharing.members.get(&write.holder) {
                Some(member) => member.dialect,
                None if peer.is_some_and(|peer| peer.options.modbus_tcp) => Dialect::ModbusTcp,
                None => Dialect::Line,
            };
            while data.remaining() > 0 && bus.has_room_for(write.holder) {
                let piece = data.copy(PIECE);
                data.advance(piece.len());
                bus.write(write.holder, dialect, &piece, now);
            }
        }
    }

    /// A caller's write is complete when its requests have gone out, so that it can then close the
    /// port.
    fn complete_bus_writes(&mut self, core: &mut Core) {
        let Some(bus) = &self.sharing.bus else { return };
        let mut can_take_more = false;
        self.output.queue.retain(|write| {
            let Task::Data { data, more } = &write.task else {
                return true;
            };
            if data.remaining() > 0 {
                can_take_more |= bus.has_room_for(write.holder);
                return true;
            }
            match write.call {
                Some(_) if bus.has_output_of(write.holder) && !more => return true,
                Some(call) => core.reply(call, &(data.written() as u32)),
                None => {}
            }
            false
        });
        if can_take_more {
            self.schedule(core);
        }
    }

    fn carry_out(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        device: &Device,
        action: Action,
        now: Instant,
    ) {
        match action {
            Action::Send(request) => self.sharing.unsent = Some(request.into()),
            Action::Answer { client, bytes } => {
                // A client that has stopped reading loses whole answers, and holds nobody up.
                if let Some(holder) = self.holders.iter_mut().find(|holder| holder.id == client)
                    && holder.space() >= bytes.len()
                {
                    holder.inbox.push(&bytes);
                }
            }
            Action::Disconnect { client } => {
                let cause = error!(Corrupt, "what the client sent is not Modbus TCP");
                // Several pieces of one write may each have been refused.
                match self.holders.iter().find(|holder| holder.id == client) {
                    Some(holder) if holder.peer.is_some() => {
                        self.drop_peer(core, shared, client, Err(cause))
                    }
                    Some(_) => self.dismiss(core, client, cause),
                    None => {}
                }
            }
            Action::TimedOut { unit } => {
                // Flow control may be holding the request, which must not go out later.
                self.sharing.unsent = None;
                if device.unsent() > 0 {
                    self.controls
                        .push(None, None, Control::Flush(Buffers::TRANSMIT));
                }
                if self.sharing.is_due(Warning::NoAnswer(unit), now) {
                    log::warn!("{} gave no good answer in time", self.describe_unit(unit));
                }
            }
            Action::Late { unit } => {
                if self.sharing.is_due(Warning::LateAnswer(unit), now) {
                    log::warn!(
                        "{} answered too late; give the bus a longer timeout",
                        self.describe_unit(unit)
                    );
                }
            }
        }
    }

    fn describe_unit(&self, unit: u8) -> String {
        match self.bus_mode().map(|mode| &mode.protocol) {
            Some(BusProtocol::ModbusRtu) => format!("{}: unit {unit}", self.info.name),
            _ => format!("{}: the device", self.info.name),
        }
    }

    fn send_request(&mut self, core: &mut Core, device: &Device) -> io::Result<()> {
        let Some(mut request) = self.sharing.unsent.take() else {
            return Ok(());
        };
        self.output.blocked = false;
        while request.remaining() > 0 && self.send(core, device, &mut request)? {}
        if request.remaining() > 0 {
            self.sharing.unsent = Some(request);
            self.run_at(core.reactor.now() + RETRY);
        }
        Ok(())
    }

    /// Warns when a holder starts to write to a port that is no bus, and that another writes to.
    pub(super) fn note_writer(&mut self, id: usize, now: Instant) {
        let sharing = &mut self.sharing;
        if !sharing.writers.insert(id) {
            return;
        }
        let Some(&other) = sharing.writers.iter().find(|&&writer| writer != id) else {
            return;
        };
        if sharing.is_due(Warning::SecondWriter, now) {
            let first = self.describe_writer(other);
            let second = self.describe_writer(id);
            let warning = format!(
                "{second} writes as well as {first}, so each reads the other's answers; \
                 to keep them apart, give the port a bus mode such as --bus modbus-rtu"
            );
            log::warn!("{}: {warning}", self.info.name);
            self.tell_offers(&OfferNews::Notice(warning));
        }
    }

    fn describe_writer(&mut self, id: usize) -> String {
        let holder = self.holder(id);
        match &holder.peer {
            Some(peer) => peer.address.clone(),
            None => holder.claimant.describe(),
        }
    }
}
