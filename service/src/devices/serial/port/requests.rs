//! What each request on a port's handle checks, and what it sets going.

use std::time::Duration;

use comms_protocol::serial::*;
use comms_protocol::{Error, ErrorKind, Request, Result, build, error};

use super::Port;
use super::holders::{Holder, Read, Standing};
use super::notifications::Notification;
use super::output::{Task, Write};
use crate::devices::serial::driver::Control;
use crate::devices::serial::lines::{self, Wires};
use crate::devices::serial::{Key, Shared};
use crate::session::{Call, Core};

const MAX_RECEIVE_BUFFER: u32 = 1 << 20;
const MAX_BREAK: Duration = Duration::from_secs(60);

impl Port {
    pub fn request(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        id: usize,
        call: Call,
        request: SerialRequest,
    ) -> Result<()> {
        if !matches!(request, SerialRequest::AwaitPort(_))
            || self.holder(id).standing != Standing::Waiting
        {
            self.require_holding(id)?;
        }
        match request {
            SerialRequest::ReadPort(read) => self.start_read(id, call, &read)?,
            SerialRequest::WritePort(WritePort { more, data }) => {
                let data = core.outgoing(call, data)?;
                self.start_write(id, call, Task::Data { data, more })?;
            }
            request => {
                // These tell or depend on the present state, which may not wait for the end of the
                // turn.
                self.input.readable = true;
                self.run(core, shared);
                self.handle_request(core, id, call, request)?;
                core.hold(call, Key::Holder(id).token());
                self.run(core, shared);
                return Ok(());
            }
        }
        core.hold(call, Key::Holder(id).token());
        self.schedule(core);
        Ok(())
    }

    pub(super) fn require_holding(&mut self, id: usize) -> Result<()> {
        let is_usable = self.device().is_some() || self.is_absent();
        match &self.holder(id).standing {
            Standing::Holding if is_usable => Ok(()),
            Standing::Lost(error) => Err(error.clone()),
            _ => Err(error!(
                NotReady,
                "the handle is still waiting for {}", self.info.name
            )),
        }
    }

    /// Answers a request, or leaves it with what will.
    fn handle_request(
        &mut self,
        core: &mut Core,
        id: usize,
        call: Call,
        request: SerialRequest,
    ) -> Result<()> {
        use SerialRequest as R;
        match request {
            R::SetPortAccess(set) => {
                self.arbiter
                    .upgrade(set.access)
                    .map_err(|refusal| self.explain(refusal))?;
                core.reply(call, &());
            }
            R::JoinBus(join) => core.answer(call, self.join_bus(id, join.mode, join.modbus_tcp)),
            R::GetPortConfig(_) => core.reply(call, &self.config),
            R::GetHandleState(_) => core.reply(call, &self.handle_state(id)),
            R::GetDebugState(_) => core.reply(call, &self.debug_state()),
            R::SetReceiveBuffer(SetReceiveBuffer { len }) => {
                core.answer(call, self.resize_inbox(id, len))
            }
            R::SetPortConfig(SetPortConfig { config }) => {
                self.check_config(&config)?;
                self.require_no_other_user(id)?;
                self.require_idle(Some(id), "be reconfigured")?;
                self.control(id, call, Control::Configure(config))?;
                self.refresh_lines();
            }
            R::BorrowPortConfig(BorrowPortConfig { config }) => {
                if self.is_absent() {
                    return Err(self.disconnected());
                }
                self.borrow_line(id, Some(call), config)?;
                self.holder(id).has_transferred = true;
            }
            R::GetPortCapabilities(_) if self.range.is_none() => {
                // Trying settings out would damage what is on a real line.
                if self.device().is_some_and(|device| device.is_paced()) {
                    self.require_idle(None, "be asked for its capabilities for the first time")?;
                }
                self.control(id, call, Control::Probe)?;
            }
            R::GetSignals(_) | R::GetFlowControl(_) if self.has_lines() => {
                self.control(id, call, Control::Sample)?
            }
            R::GetPortCapabilities(_) | R::GetFlowControl(_) => self.answer_from_state(core, call),
            R::GetSignals(_) => self.require_lines()?,
            R::SetSignals(SetSignals { raise, lower }) => {
                let drive = self.drive(raise, lower)?;
                self.control(id, call, drive)?;
            }
            R::ResetBuffers(ResetBuffers { buffers }) => {
                if !Buffers::all().contains(buffers) {
                    return Err(error!(
                        Argument,
                        "{:#x} names an unknown buffer",
                        buffers.bits()
                    ));
                }
                self.require_idle(Some(id), "have its buffers reset")?;
                let flush = self.reset(id, buffers);
                self.control(id, call, flush)?;
            }
            R::SendBreak(SendBreak { duration }) => {
                self.require_breaks()?;
                if duration > MAX_BREAK {
                    return Err(error!(
                        Argument,
                        "a break lasts at most {} s",
                        MAX_BREAK.as_secs()
                    ));
                }
                self.start_write(id, call, Task::Break(duration))?;
            }
            request => {
                let notification = self.notification_for(&request)?;
                self.holder(id).notifications.add(call, notification)?;
            }
        }
        Ok(())
    }

    fn notification_for(&mut self, request: &SerialRequest) -> Result<Notification> {
        use SerialRequest as R;
        Ok(match *request {
            R::AwaitPort(_) => Notification::Turn,
            R::NotifySignals(NotifySignals { mask }) => {
                self.require_lines()?;
                if mask.is_empty() || !Signals::all().contains(mask) {
                    return Err(error!(
                        Argument,
                        "{:#x} is not a set of lines to watch",
                        mask.bits()
                    ));
                }
                self.refresh_lines();
                Notification::Signals(mask)
            }
            R::NotifyBreak(_) => {
                self.require_breaks()?;
                Notification::Break
            }
            R::NotifyConfig(_) => Notification::Config,
            R::NotifyFlowControl(_) => {
                self.refresh_lines();
                Notification::Flow
            }
            R::NotifyData(_) => Notification::Data,
            R::NotifyOutputEmpty(_) => Notification::OutputEmpty,
            R::NotifyPresence(NotifyPresence { present }) => Notification::Presence(present),
            _ => {
                return Err(error!(
                    Argument,
                    "this request does not address a port's handle"
                ));
            }
        })
    }

    /// Completes `call` early. A filling read that times out brings what it has; any other leaves
    /// it for the next.
    pub fn abort(&mut self, core: &mut Core, id: usize, call: Call, error: &Error) {
        let holder = self.holder(id);
        if error.kind() == ErrorKind::Cancel && matches!(call.op(), ReadPort::OP | WritePort::OP) {
            holder.has_transferred = false;
        }
        if let Some(read) = holder.read.filter(|read| read.call == call) {
            let brings_bytes = read.fill && error.kind() == ErrorKind::TimedOut;
            let count = if brings_bytes {
                holder.inbox.readable().min(read.max)
            } else {
                0
            };
            holder.finish_read(core, count, false, Some(error));
        } else if holder
            .peer
            .as_ref()
            .is_some_and(|peer| peer.call == Some(call))
        {
            self.end_relay(core, id, Err(error.clone()));
        } else if holder.notifications.remove(call) == Some(Notification::Turn)
            && error.kind() == ErrorKind::Cancel
        {
            self.dismiss(
                core,
                id,
                error!(Cancel, "the wait for {} was cancelled", self.info.name),
            );
        } else {
            self.controls
                .fail(core, error, |queued| queued.call == Some(call));
            self.fail_writes(core, error, |write| write.call == Some(call));
        }
        self.schedule(core);
    }

    fn start_read(
        &mut self,
        id: usize,
        call: Call,
        &ReadPort { max, fill }: &ReadPort,
    ) -> Result<()> {
        if fill && max > MAX_READ {
            return Err(error!(
                TooBig,
                "a filling read has at most {MAX_READ} bytes, not {max}"
            ));
        }
        self.require_reader(id)?;
        let holder = self.holder(id);
        if let Some(charges) = holder.charges.as_mut().filter(|_| fill) {
            charges.reserve(max as usize)?;
        }
        holder.has_transferred = true;
        holder.read = Some(Read {
            call,
            max: max.min(MAX_READ) as usize,
            fill,
            searched: 0,
        });
        Ok(())
    }

    pub(super) fn require_reader(&mut self, id: usize) -> Result<()> {
        let holder = self.holder(id);
        if holder.read.is_some() || holder.peer.is_some() {
            return Err(error!(InUse, "the handle is already being read"));
        }
        if holder.inbox.capacity == 0 {
            return Err(error!(
                NotReady,
                "the handle receives nothing, since its receive buffer has length 0"
            ));
        }
        Ok(())
    }

    fn start_write(&mut self, holder: usize, call: Call, task: Task) -> Result<()> {
        if let Some(error) = self.obstacle() {
            return Err(error);
        }
        if matches!(&task, Task::Data { data, .. } if data.remaining() == 0) {
            self.refresh_lines();
        }
        self.holder(holder).has_transferred = true;
        self.output.queue.push_back(Write {
            holder,
            call: Some(call),
            task,
        });
        Ok(())
    }

    fn control(&mut self, id: usize, call: Call, control: Control) -> Result<()> {
        if self.is_absent() {
            return Err(self.disconnected());
        }
        self.controls.push(Some(id), Some(call), control);
        Ok(())
    }

    pub(super) fn refresh_lines(&mut self) {
        if self.has_lines() && !self.is_absent() {
            self.controls.push_sample();
        }
    }

    /// Refuses what the port cannot do while reads or writes are pending: those of one holder, or
    /// of any.
    pub(super) fn require_idle(&self, only: Option<usize>, what: &str) -> Result<()> {
        let is_writing = |id| {
            self.output
                .queue
                .iter()
                .any(|write| write.holder == id && write.call.is_some())
        };
        let mut holders = self
            .holders
            .iter()
            .filter(|holder| only.is_none_or(|id| id == holder.id));
        match holders.find(|holder| holder.read.is_some() || is_writing(holder.id)) {
            Some(holder) => Err(error!(
                InUse,
                "{} cannot {what} while {} has a read or write pending",
                self.info.name,
                holder.claimant.describe()
            )),
            None => Ok(()),
        }
    }

    pub(super) fn require_lines(&self) -> Result<()> {
        if self.has_lines() {
            Ok(())
        } else {
            Err(error!(
                NotSupported,
                "{} has no modem lines", self.info.name
            ))
        }
    }

    pub(super) fn require_breaks(&self) -> Result<()> {
        self.require_no_bus("use breaks")?;
        if self.abilities.features.contains(Features::BREAK) {
            return Ok(());
        }
        Err(error!(
            NotSupported,
            "{} cannot send or receive a break", self.info.name
        ))
    }

    pub(super) fn check_config(&self, config: &Config) -> Result<()> {
        config.validate()?;
        let name = &self.info.name;
        let role = self.arbiter.role();
        // The configuration file, or an earlier holder, may have set a handshake in the other
        // role's terms.
        let lacking = config.handshake
            - self.config.handshake
            - lines::handshakes(role, self.abilities.wired.inputs);
        if !lacking.is_empty() {
            let reason = if self.has_lines() {
                "is open in the other role"
            } else {
                "has no modem lines"
            };
            return Err(error!(
                NotSupported,
                "{name} {reason}, so it cannot do the handshake {lacking}"
            ));
        }
        if config.rs485.enabled && !self.abilities.features.contains(Features::RS485) {
            return Err(error!(NotSupported, "{name} has no RS-485 mode"));
        }
        Ok(())
    }

    pub(super) fn drive(&self, raise: Signals, lower: Signals) -> Result<Control> {
        self.require_lines()?;
        let role = self.arbiter.role();
        if raise.intersects(lower) || !Signals::all().contains(raise | lower) {
            return Err(error!(
                Argument,
                "cannot raise lines {:#x} and lower lines {:#x}",
                raise.bits(),
                lower.bits()
            ));
        }
        if let Some((line, _)) = ((raise | lower) - self.abilities.wired.output_signals(role))
            .iter_names()
            .next()
        {
            return Err(error!(
                NotSupported,
                "{line} is not an output of {} in its role", self.info.name
            ));
        }
        let driven = lines::driven_by(raise | lower, role);
        if self.config.rs485.enabled && driven.contains(Wires::FLOW) {
            return Err(error!(
                NotSupported,
                "{} is in RS-485 mode, so its driver has the RTS pin", self.info.name
            ));
        }
        Ok(Control::Drive {
            raise: lines::driven_by(raise, role),
            lower: lines::driven_by(lower, role),
        })
    }

    /// Empties the holder's inbox if asked, and returns what the device must do. Its buffers are
    /// left alone while they may hold what is another holder's.
    pub(super) fn reset(&mut self, id: usize, mut buffers: Buffers) -> Control {
        if buffers.contains(Buffers::RECEIVE) {
            self.holder(id).inbox.clear();
        }
        if self.sharing.is_bus() {
            if buffers.contains(Buffers::TRANSMIT) {
                self.sharing.discard(id);
            }
            return Control::Flush(Buffers::empty());
        }
        if self.listeners().any(|holder| holder.id != id) {
            buffers -= Buffers::RECEIVE;
        }
        let left = self.bytes_gone();
        let has_unsent =
            |holder: &Holder| holder.standing == Standing::Holding && holder.sent_until > left;
        if self
            .holders
            .iter()
            .any(|holder| holder.id != id && has_unsent(holder))
        {
            buffers -= Buffers::TRANSMIT;
        }
        Control::Flush(buffers)
    }

    fn resize_inbox(&mut self, id: usize, len: u32) -> Result<()> {
        if len > MAX_RECEIVE_BUFFER {
            return Err(error!(
                TooBig,
                "a receive buffer has at most {MAX_RECEIVE_BUFFER} bytes, not {len}"
            ));
        }
        if len == 0 && self.holder(id).inbox.capacity > 0 {
            self.require_reader(id)?;
            self.holder(id).inbox.clear();
            self.sharing.disown(id);
            self.holder(id).has_transferred = false;
            self.give_line_back(id);
        }
        self.holder(id).inbox.capacity = len as usize;
        Ok(())
    }

    fn handle_state(&mut self, id: usize) -> HandleState {
        let name = self.info.name.clone();
        let access = self.arbiter.access();
        let role = self.arbiter.role();
        let inbox = &self.holder(id).inbox;
        HandleState {
            name,
            access,
            role,
            unread: inbox.len() as u32,
            buffer_len: inbox.capacity as u32,
            missed: inbox.missed,
        }
    }

    fn debug_state(&self) -> DebugState {
        build!(DebugState {
            port: self.info(),
            pending_reads: self
                .holders
                .iter()
                .filter(|holder| holder.read.is_some())
                .count() as u32,
            pending_writes: self.output.queue.len() as u32,
            unsent: self.device().map_or(0, |device| device.unsent() as u32),
            output_held: self.output_is_held(),
            input_held: self.input.held,
        })
    }
}
