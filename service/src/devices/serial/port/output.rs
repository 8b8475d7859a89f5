//! Sending: one queue of writes and breaks for all holders, so that each goes out unbroken.

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use comms_protocol::Error;

use super::{Port, TURN_BYTES};
use crate::base::reactor::Interest;
use crate::devices::serial::device::Device;
use crate::devices::serial::driver::Control;
use crate::session::logging::port_tap::{self, Heading};
use crate::session::{Call, Core, Outgoing};

/// How long the other holders wait for the next piece of a write that comes in pieces.
const RESERVATION: Duration = Duration::from_secs(1);
/// No event tells that a UART has sent everything, so it is asked when it should have, within these
/// bounds.
const SOONEST_DRAIN_CHECK: Duration = Duration::from_micros(500);
const LATEST_DRAIN_CHECK: Duration = Duration::from_millis(100);
/// What the driver has taken goes out whatever DSR and DCD do. While the service obeys them, it
/// hands over this fraction of a second at a time, which is as often as it reads them.
const GATED_WRITES_PER_SECOND: usize = 50;
/// A start bit, eight data bits and a stop bit.
const BITS_PER_CHARACTER: usize = 10;
/// The most that is copied for one write, where the client's buffers cannot be used.
const COPY_SIZE: usize = 4096;

pub(super) struct Write {
    pub holder: usize,
    /// None for a peer's.
    pub call: Option<Call>,
    pub task: Task,
}

pub(super) enum Task {
    Data {
        data: Outgoing,
        more: bool,
    },
    /// A break that has yet to start.
    Break(Duration),
    /// A break that the device has been told to start.
    BreakStarting(Duration),
    BreakUntil(Instant),
}

#[derive(Default)]
pub(super) struct Output {
    pub queue: VecDeque<Write>,
    /// The tty takes no more for now.
    pub blocked: bool,
    /// A tty reports room whenever its other end reads, so room is watched for only while it is
    /// lacking.
    watching_room: bool,
    /// The holder whose write is to be continued, and until when.
    reserved: Option<(usize, Instant)>,
}

impl Output {
    pub fn restart(&mut self) {
        self.blocked = false;
        self.watching_room = false;
    }

    pub fn release(&mut self, holder: usize) {
        self.reserved.take_if(|(reserved, _)| *reserved == holder);
    }
}

impl Port {
    /// Fails the writes that `picked` picks, each with the number of its bytes that went out.
    pub(super) fn fail_writes(
        &mut self,
        core: &mut Core,
        error: &Error,
        picked: impl Fn(&Write) -> bool,
    ) {
        let (failed, kept) = std::mem::take(&mut self.output.queue)
            .into_iter()
            .partition(picked);
        self.output.queue = kept;
        for Write { holder, call, task } in failed {
            self.output.release(holder);
            if matches!(task, Task::Data { .. }) {
                self.sharing.discard(holder);
            }
            match (task, call) {
                (Task::Data { data, .. }, Some(call)) => {
                    core.fail_with(call, error, &(data.written() as u32))
                }
                (Task::BreakStarting(_) | Task::BreakUntil(_), _) => {
                    self.controls.push(None, None, Control::Break(false))
                }
                _ => {}
            }
            if let Some(call) = call {
                core.fail(call, error);
            }
        }
    }

    /// Writes this turn's share. An error means that the device is gone.
    pub(super) fn pump_output(&mut self, core: &mut Core, device: &Device) -> io::Result<()> {
        if !self.output.queue.is_empty()
            && let Some(error) = self.obstacle()
        {
            self.fail_writes(core, &error, |_| true);
        }
        if self.sharing.is_bus() {
            return Ok(());
        }
        let limit = self.info.counters.sent + TURN_BYTES as u64;
        while !self.controls.pause_output()
            && let Some(mut write) = self.next_write(core)
        {
            let finished = self.advance_write(core, device, &mut write, limit);
            if !matches!(finished, Ok(true)) {
                self.output.queue.push_front(write);
                finished?;
                break;
            }
        }
        let needs_room = self.output.blocked && !self.output.queue.is_empty();
        if let Some(tty) = device.tty()
            && needs_room != self.output.watching_room
        {
            self.output.watching_room = needs_room;
            let interest = if needs_room {
                Interest::READABLE | Interest::WRITABLE
            } else {
                Interest::READABLE
            };
            core.reactor.rewatch(tty, self.token(), interest)?;
        }
        self.output.blocked = needs_room;
        Ok(())
    }

    fn next_write(&mut self, core: &Core) -> Option<Write> {
        let Some((holder, until)) = self.output.reserved.take() else {
            return self.output.queue.pop_front();
        };
        match self
            .output
            .queue
            .iter()
            .position(|write| write.holder == holder)
        {
            Some(place) => self.output.queue.remove(place),
            None if until <= core.reactor.now() => self.output.queue.pop_front(),
            None => {
                self.output.reserved = Some((holder, until));
                if !self.output.queue.is_empty() {
                    self.run_at(until);
                }
                None
            }
        }
    }

    /// Takes a write as far as it can go now, and says whether that is all the way.
    fn advance_write(
        &mut self,
        core: &mut Core,
        device: &Device,
        write: &mut Write,
        limit: u64,
    ) -> io::Result<bool> {
        let now = core.reactor.now();
        match write.task {
            Task::Data { ref mut data, more } => {
                while data.remaining() > 0 {
                    if self.info.counters.sent >= limit {
                        self.schedule(core);
                        return Ok(false);
                    }
                    if !self.send(core, device, data)? {
                        return Ok(false);
                    }
                    self.holder(write.holder).sent_until = self.info.counters.sent;
                    self.note_writer(write.holder, now);
                }
                // An empty write asks whether a real one could start, so it waits for a fresh look
                // at the lines.
                let is_empty = data.written() == 0;
                let must_drain = is_empty || (self.config.drain_writes && !more);
                if (must_drain && !self.is_drained(core, device))
                    || (is_empty && (!self.controls.is_idle() || self.output_is_held()))
                {
                    return Ok(false);
                }
                self.output.reserved = more.then(|| (write.holder, now + RESERVATION));
                if let Some(call) = write.call {
                    core.reply(call, &(data.written() as u32));
                }
                return Ok(true);
            }
            // Waiting for the output here, and not on the thread, lets the break be cancelled
            // meanwhile.
            Task::Break(duration) if self.is_drained(core, device) => {
                self.controls
                    .push(Some(write.holder), write.call, Control::Break(true));
                write.task = Task::BreakStarting(duration);
                self.schedule(core);
            }
            Task::Break(_) => {}
            Task::BreakStarting(_) if write.call.is_some_and(|call| !core.is_waiting(call)) => {
                return Ok(true);
            }
            Task::BreakStarting(duration) => {
                write.task = Task::BreakUntil(now + duration);
                self.run_at(now + duration);
            }
            Task::BreakUntil(end) if now < end => self.run_at(end),
            Task::BreakUntil(_) => {
                self.controls.push(None, write.call, Control::Break(false));
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Hands the device some of `data`, and says whether it took any.
    pub(super) fn send(
        &mut self,
        core: &Core,
        device: &Device,
        data: &mut Outgoing,
    ) -> io::Result<bool> {
        let gate = self.rules.obeyed_by_service();
        let gated = device.tty().is_some() && !gate.is_empty();

        if self.output.blocked
            || (gated && !(self.lines.inputs.contains(gate) && self.is_drained(core, device)))
        {
            return Ok(false);
        }
        let result = match device.tty() {
            Some(tty) if !gated && !port_tap::is_on() => data.write_to(tty),
            _ => {
                let per_second = self.config.baud as usize / BITS_PER_CHARACTER;
                let most = if gated {
                    (per_second / GATED_WRITES_PER_SECOND).clamp(1, COPY_SIZE)
                } else {
                    COPY_SIZE
                };
                let bytes = data.copy(most);
                let count = device.write(&bytes).map(|count| data.advance(count));
                if let Ok(count) = count {
                    port_tap::record(
                        &self.info.name,
                        &self.info.device,
                        Heading::Sent,
                        &bytes[..count],
                    );
                }
                count
            }
        };
        let count = match result {
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => 0,
            other => other?,
        };
        self.info.counters.sent += count as u64;
        if let Some(tty) = device.tty() {
            tty.note_written(count);
        }
        self.output.blocked = count == 0 && device.tty().is_some();
        Ok(count > 0)
    }

    /// How many of the bytes that the device has taken have left it.
    pub(super) fn bytes_gone(&self) -> u64 {
        let unsent = self.device().map_or(0, |device| device.unsent());
        self.info.counters.sent.saturating_sub(unsent as u64)
    }

    /// Whether the device has sent all that it took. If not, the port runs again when it may have.
    pub(super) fn is_drained(&mut self, core: &Core, device: &Device) -> bool {
        let unsent = device.unsent();
        if unsent > 0 && device.is_paced() {
            let wait = self
                .config
                .time_of(unsent)
                .clamp(SOONEST_DRAIN_CHECK, LATEST_DRAIN_CHECK);
            self.run_at(core.reactor.now() + wait);
        }
        unsent == 0
    }

    /// Whether the other end is holding output back.
    pub(super) fn output_is_held(&self) -> bool {
        match self.device().as_deref() {
            Some(Device::Loopback(end)) => end.is_held(),
            Some(Device::Tty(tty)) if tty.is_pty() => self.output.blocked,
            _ => !self.lines.inputs.contains(self.rules.obey),
        }
    }
}
