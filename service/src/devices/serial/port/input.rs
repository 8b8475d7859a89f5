//! Receiving: from the device into a lone reader's MBufs, or into every holder's inbox and from
//! there to its reads.

use std::io;
use std::time::{Duration, Instant};

use comms_protocol::serial::{Parity, ParityErrors, PortData};
use comms_protocol::{Error, error};

use super::charges::ASSURED_INBOX;
use super::holders::{Holder, Read, Standing};
use super::{Port, TURN_BYTES};
use crate::devices::serial::claim::Claimant;
use crate::devices::serial::device::Device;
use crate::devices::serial::driver::ErrorCounts;
use crate::devices::serial::inbox::Fault;
use crate::devices::serial::marks::{Decoder, ESCAPE, Piece};
use crate::devices::serial::{Shared, Tty};
use crate::session::Core;
use crate::session::logging::port_tap::{self, Heading};

/// The most that a tty hands over in one read.
const READ_SIZE: usize = 4096;

/// How long a holder with a full inbox may keep the others waiting before it starts to miss data.
/// Hardware goes on receiving meanwhile, into the kernel's buffer; a pseudo-terminal or loopback
/// sender simply waits.
const HARDWARE_READER_GRACE: Duration = Duration::from_millis(100);
const READER_GRACE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Input {
    pub readable: bool,
    pub hung_up: bool,
    /// Reading has stopped because an inbox is full.
    pub held: bool,
    decoder: Decoder,
    /// The driver's counts, as far as they have been matched with marks.
    claimed: ErrorCounts,
}

impl Input {
    pub fn restart(&mut self, device: &Device) {
        *self = Self {
            readable: true,
            claimed: device.error_counts().unwrap_or_default(),
            ..Self::default()
        };
    }
}

impl Holder {
    /// An inbox stretches to hold all of a filling read.
    fn limit(&self) -> usize {
        let mut limit = self.inbox.capacity;
        if self.is_short_of_memory {
            limit = limit.min(ASSURED_INBOX);
        }
        match self.read {
            Some(read) if read.fill => limit.max(read.max),
            _ => limit,
        }
    }

    pub fn space(&self) -> usize {
        self.limit().saturating_sub(self.inbox.len())
    }

    fn has_caught_up(&self) -> bool {
        self.inbox.len() <= self.limit() / 2
    }

    /// Completes the pending read with `count` bytes of the inbox, and with `failure` if there is
    /// one.
    pub fn finish_read(
        &mut self,
        core: &mut Core,
        count: usize,
        terminated: bool,
        failure: Option<&Error>,
    ) {
        let Some(read) = self.read.take() else { return };
        let room = if read.fill {
            core.incoming_whole(read.call, count)
        } else {
            Ok(core.incoming(read.call, count))
        };
        let mut incoming = match room {
            Ok(incoming) => incoming,
            Err(error) => return core.fail(read.call, &error),
        };
        for part in self.inbox.front(incoming.room()) {
            incoming.push(part);
        }
        self.inbox.consume(incoming.len());
        let data = PortData {
            data: incoming.into_payload(),
            terminated,
        };
        match failure {
            Some(error) => core.fail_with(read.call, error, &data),
            None => core.reply(read.call, &data),
        }
    }
}

impl Port {
    /// The holders that received bytes go to.
    pub(super) fn listeners(&mut self) -> impl Iterator<Item = &mut Holder> {
        self.holders.iter_mut().filter(|holder| {
            holder.standing == Standing::Holding
                && holder.inbox.capacity > 0
                && matches!(holder.claimant, Claimant::Client { .. } | Claimant::Peer(_))
        })
    }

    /// Reads this turn's share. An error means that the device is gone.
    pub(super) fn pump_input(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        device: &Device,
    ) -> io::Result<()> {
        let mut total = 0;
        self.input.readable |= device.tty().is_none();
        self.input.held = false;
        while self.input.readable && !self.controls.pause_input() {
            self.complete_reads(core);
            let room = self.room(core, device).min(READ_SIZE);
            self.input.held = room == 0;
            if room == 0 {
                break;
            }
            if total >= TURN_BYTES {
                self.schedule(core);
                break;
            }
            let direct = device
                .tty()
                .and_then(|tty| self.read_direct(core, device, tty));
            match direct.unwrap_or_else(|| self.read_for_all(shared, device, room)) {
                Ok((0, _)) => return Err(io::Error::other("the device hung up")),
                Ok((count, asked)) => {
                    // After a short read the tty is empty, and new bytes will bring a new event.
                    self.input.readable = count == asked || device.tty().is_none();
                    total += count;
                    self.check_for_overrun(device);
                }
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
                    self.input.readable = false
                }
                Err(cause) => return Err(cause),
            }
        }
        if self.input.hung_up && device.tty().is_some() {
            Err(io::Error::other("the device hung up"))
        } else {
            Ok(())
        }
    }

    /// How many bytes may be read: what fits every holder that the others still wait for.
    fn room(&mut self, core: &Core, device: &Device) -> usize {
        // A bus takes all, and gives each holder only its own answers.
        if self.sharing.is_bus() {
            return usize::MAX;
        }
        let now = core.reactor.now();
        let grace = if device.is_paced() {
            HARDWARE_READER_GRACE
        } else {
            READER_GRACE
        };
        let someone_has_room = self.listeners().any(|holder| holder.has_caught_up());
        // Nobody gains from losses unless somebody keeps up.
        let nobody_keeps_up = self.listeners().all(|holder| holder.lagging);
        let mut room = usize::MAX;
        let mut give_up_at: Option<Instant> = None;
        for holder in self.listeners() {
            holder.lagging &= !holder.inbox.is_empty() && !nobody_keeps_up;
            if holder.has_caught_up() || !someone_has_room {
                holder.full_since = None;
            } else if holder.space() == 0 {
                let full_since = *holder.full_since.get_or_insert(now);
                holder.lagging |= now >= full_since + grace;
            }
            if !holder.lagging {
                room = room.min(holder.space());
                if let Some(since) = holder.full_since {
                    let deadline = since + grace;
                    give_up_at = Some(give_up_at.map_or(deadline, |other| other.min(deadline)));
                }
            }
        }
        if let Some(deadline) = give_up_at.filter(|&deadline| room == 0 && deadline > now) {
            self.run_at(deadline);
        }
        room
    }

    /// Reads straight into the buffers of a lone reader that is waiting, if there is one. Like
    /// `read_for_all`, it returns the bytes read and the bytes asked for.
    fn read_direct(
        &mut self,
        core: &mut Core,
        device: &Device,
        tty: &Tty,
    ) -> Option<io::Result<(usize, usize)>> {
        let plain =
            self.input.decoder == Decoder::Plain && !port_tap::is_on() && !self.sharing.is_bus();
        let marked = self.abilities.is_marked();
        let terminators = !self.config.terminators.is_empty();
        let token = self.token();
        let mut listeners = self.listeners();
        let holder = listeners
            .next()
            .filter(|holder| plain && holder.inbox.is_empty())?;
        let read = holder
            .read
            .filter(|read| !read.fill || (read.max <= READ_SIZE && !terminators))?;
        if listeners.next().is_some() || core.must_wait_for_client(read.call.session, token) {
            return None;
        }
        drop(listeners);
        let mut incoming = core.incoming(read.call, read.max.min(READ_SIZE));
        // Asking for one byte too many shows, with no second call, that a read which got all it
        // wanted left nothing.
        let asked = incoming.room() + 1;
        let mut extra = [0];
        let count = match incoming.read_from(tty, &mut extra) {
            Ok(count @ 1..) => count,
            other => return Some(other.map(|count| (count, asked))),
        };
        let is_short = read.fill && incoming.len() < read.max;
        let extra = &extra[..count - incoming.len()];
        let copy = (is_short || marked).then(|| incoming.copy());
        if let Some(bytes) = copy.filter(|bytes| is_short || bytes.contains(&ESCAPE)) {
            self.absorb(device, &bytes);
        } else {
            holder.read = None;
            self.info.counters.received += incoming.len() as u64;
            core.reply(
                read.call,
                &PortData {
                    data: incoming.into_payload(),
                    terminated: false,
                },
            );
        }
        self.absorb(device, extra);
        Some(Ok((count, asked)))
    }

    fn read_for_all(
        &mut self,
        shared: &mut Shared,
        device: &Device,
        room: usize,
    ) -> io::Result<(usize, usize)> {
        let mut scratch = std::mem::take(&mut shared.scratch);
        scratch.resize(scratch.len().max(room), 0);
        let count = device.read(&mut scratch[..room]);
        if let Ok(count) = count {
            self.absorb(device, &scratch[..count]);
        }
        shared.scratch = scratch;
        Ok((count?, room))
    }

    /// Takes in what the device gave, with its marks if it makes any.
    fn absorb(&mut self, device: &Device, mut input: &[u8]) {
        if !self.abilities.is_marked() {
            return self.distribute(input);
        }
        while let Some(piece) = self.input.decoder.next(&mut input) {
            match piece {
                Piece::Bytes(bytes) => self.distribute(bytes),
                Piece::Damaged(character) => self.diagnose(device, character),
            }
        }
    }

    fn distribute(&mut self, bytes: &[u8]) {
        self.info.counters.received += bytes.len() as u64;
        port_tap::record(&self.info.name, &self.info.device, Heading::Received, bytes);
        if self.sharing.is_bus() {
            return self.sharing.receive(bytes);
        }
        for holder in self.listeners() {
            let fits = if holder.lagging {
                holder.space().min(bytes.len())
            } else {
                bytes.len()
            };
            let (kept, missed) = bytes.split_at(fits);
            holder.inbox.push(kept);
            if !missed.is_empty() {
                holder.inbox.push_fault(Fault::Missed(missed.len() as u64));
            }
        }
    }

    /// A mark does not say what was wrong. The driver's counts do, where it keeps them.
    fn diagnose(&mut self, device: &Device, character: u8) {
        let counts = device.error_counts();
        let claimed = &mut self.input.claimed;
        let unclaimed = |count: fn(&ErrorCounts) -> u32| {
            counts.is_some_and(|now| count(&now).wrapping_sub(count(claimed)) as i32 > 0)
        };
        let broke = unclaimed(|counts| counts.breaks);
        let framing = unclaimed(|counts| counts.framing);
        let parity = unclaimed(|counts| counts.parity);
        if character == 0 && (broke || !(framing || parity)) {
            claimed.breaks = claimed.breaks.wrapping_add(broke.into());
            self.info.counters.breaks += 1;
            for holder in &mut self.holders {
                holder.note_break();
            }
        } else if self.config.parity != Parity::None && (parity || !framing) {
            claimed.parity = claimed.parity.wrapping_add(parity.into());
            self.info.counters.parity_errors += 1;
            match self.config.parity_errors {
                ParityErrors::Fail => self.report_fault(Fault::Parity),
                ParityErrors::Ignore => self.distribute(&[character]),
                ParityErrors::Replace => self.distribute(&[self.config.parity_replacement]),
            }
        } else {
            claimed.framing = claimed.framing.wrapping_add(framing.into());
            self.info.counters.framing_errors += 1;
            self.report_fault(Fault::Framing);
        }
    }

    pub(super) fn report_fault(&mut self, fault: Fault) {
        for holder in self.listeners() {
            holder.inbox.push_fault(fault);
        }
    }

    fn check_for_overrun(&mut self, device: &Device) {
        let Some(now) = device.error_counts().map(|counts| counts.overruns) else {
            return;
        };
        let new = now.wrapping_sub(self.input.claimed.overruns);
        self.input.claimed.overruns = now;
        if new > 0 {
            self.info.counters.overruns += u64::from(new);
            self.report_fault(Fault::Overrun);
        }
    }

    /// Completes the reads that the inboxes, a fault or the state of the line decide.
    pub(super) fn complete_reads(&mut self, core: &mut Core) {
        for index in 0..self.holders.len() {
            let holder = &self.holders[index];
            let Some(read) = holder.read else { continue };
            if !holder.inbox.is_empty()
                && core.must_wait_for_client(read.call.session, self.token())
            {
                continue;
            }
            let obstacle = self.obstacle();
            let holder = &mut self.holders[index];
            let count = holder.inbox.readable().min(read.max);
            let terminators: &[u8] = if read.fill {
                &self.config.terminators
            } else {
                &[]
            };
            if let Some(end) = holder.inbox.find(terminators, read.searched..count) {
                holder.finish_read(core, end + 1, true, None);
            } else if count == read.max || (count > 0 && !read.fill) {
                holder.finish_read(core, count, false, None);
            } else if let Some(error) = holder
                .inbox
                .take_fault()
                .map(|fault| describe(&self.info.name, fault))
                .or(obstacle)
            {
                holder.finish_read(core, count, false, Some(&error));
            } else {
                holder.read = Some(Read {
                    searched: count,
                    ..read
                });
            }
        }
    }
}

fn describe(port: &str, fault: Fault) -> Error {
    match fault {
        Fault::Framing => error!(
            CommsFrame,
            "{port} received a character with a framing error; check rate and format"
        ),
        Fault::Parity => error!(
            CommsParity,
            "{port} received a character with the wrong parity"
        ),
        Fault::Overrun => error!(
            CommsOverrun,
            "the device or driver of {port} dropped characters"
        ),
        Fault::Missed(count) => {
            error!(
                CommsOverrun,
                "missed {count} bytes of {port} by falling behind its other readers"
            )
        }
        Fault::Unplugged => error!(Disconnected, "{port} was disconnected"),
    }
}
