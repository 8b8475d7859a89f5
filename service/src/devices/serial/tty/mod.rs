//! An open tty, and what a port does to it: settings, modem lines, breaks, flushing and draining.
//!
//! Reads and writes never block. The other operations can, so a port runs them on a thread.

mod lock_files;
pub mod locks;
mod open;
mod pace;
mod rs485;
mod termios;

use std::fmt;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use comms_protocol::serial::{Buffers, Config, Role, Rs485, Signals};
use comms_protocol::{Context, Result, error};
use lock_files::LockFiles;
use pace::Pace;
use serialport::{ClearBuffer, SerialPort, TTYPort};

use super::driver::{Abilities, Control, ErrorCounts, Outcome, Sample};
use super::lines::{Lines, Wires};
use crate::base::mutex::lock;
use crate::base::sys::tty as ioctl;

/// Output that does not move for this long is given up when closing or reconfiguring.
const STUCK_AFTER: Duration = Duration::from_secs(1);

/// Drivers hand bytes to the hardware in blocks, so output can seem stuck for as long as one takes.
/// This allows for 512 characters of ten bits.
const BLOCK_BITS: u64 = 5120;
/// At lower rates that allowance would hold a close up for too long.
const SLOWEST_ALLOWED_FOR: u32 = 300;
/// How often a thread that waits for output to leave asks the driver.
const DRAIN_POLL: Duration = Duration::from_millis(2);
/// `TIOCSER_TEMT`: the transmitter is empty.
const TRANSMITTER_EMPTY: libc::c_int = 1;
/// The inputs in the order in which the kernel counts their changes.
const COUNTED_INPUTS: [Wires; 4] = [Wires::FLOW, Wires::READY, Wires::RING, Wires::CARRIER];

const INPUT_BITS: [(Wires, libc::c_int); 4] = [
    (Wires::FLOW, libc::TIOCM_CTS),
    (Wires::READY, libc::TIOCM_DSR),
    (Wires::CARRIER, libc::TIOCM_CAR),
    (Wires::RING, libc::TIOCM_RNG),
];
const OUTPUT_BITS: [(Wires, libc::c_int); 2] = [
    (Wires::FLOW, libc::TIOCM_RTS),
    (Wires::READY, libc::TIOCM_DTR),
];

/// A tty that is raw, non-blocking and locked against other programs. Dropping it can block.
pub struct Tty {
    /// They come first, so that they go before the device is free for others.
    _lock_files: LockFiles,
    port: TTYPort,
    /// How the device was when it was opened, and is left.
    termios_found: Option<libc::termios2>,
    rs485_found: Rs485,
    /// See `Node::base_rate`.
    base_rate: Option<u32>,
    is_pty: bool,
    has_counts: bool,
    abilities: Abilities,
    /// How often each input had changed at the last sample.
    transitions: Mutex<Option<[i32; 4]>>,
    /// For hardware whose driver cannot tell whether the transmitter is empty.
    pace: Option<Mutex<Pace>>,
}

impl fmt::Debug for Tty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tty").field(&self.port).finish()
    }
}

impl AsFd for Tty {
    fn as_fd(&self) -> BorrowedFd<'_> {
        ioctl::descriptor_of(&self.port)
    }
}

impl Tty {
    /// Applies `config` for a holder that reads the descriptor itself, so with no marks in the
    /// input. What a pseudo-terminal lacks is left out, not refused. This can block.
    pub fn configure(&self, config: &Config) -> Result<Config> {
        self.apply(&self.fitted(config), false)
    }

    /// Raises or lowers DTR. This can block.
    pub fn set_dtr(&self, high: bool) -> Result<()> {
        if high {
            self.drive(Wires::READY, Wires::empty())
        } else {
            self.drive(Wires::empty(), Wires::READY)
        }
    }

    /// The modem lines. This can block.
    pub fn signals(&self) -> Result<Signals> {
        Ok(self.sample()?.lines.signals(Role::Dte))
    }

    pub(super) fn abilities(&self) -> Abilities {
        self.abilities
    }

    pub(super) fn is_pty(&self) -> bool {
        self.is_pty
    }

    /// Runs `control`. This can block.
    pub(super) fn control(&self, control: Control) -> Result<Outcome> {
        match control {
            Control::Drain => {
                self.drain();
                Ok(Outcome::Done)
            }
            Control::Configure(config) => self
                .apply(&config, self.abilities.is_marked())
                .map(Outcome::Configured),
            Control::Drive { raise, lower } => self
                .drive(raise, lower)
                .and_then(|()| self.sample())
                .map(Outcome::Sampled),
            Control::Sample => self.sample().map(Outcome::Sampled),
            // The kernel would wait for the output itself, with no limit.
            Control::Break(true) if !self.drain() => {
                Err(error!(TimedOut, "cannot send a break: output is held back"))
            }
            Control::Break(on) => {
                let result = if on {
                    self.port.set_break()
                } else {
                    self.port.clear_break()
                };
                result
                    .map(|()| Outcome::Done)
                    .map_err(|cause| error!(NotSupported, "cannot send a break: {cause}"))
            }
            Control::Flush(buffers) => self.flush(buffers).map(|()| Outcome::Done),
            Control::Probe => self.probe().map(Outcome::Probed),
        }
    }

    pub(super) fn unsent(&self) -> usize {
        if self.is_pty {
            return 0;
        }
        match (self.port.bytes_to_write(), &self.pace) {
            (Err(_), _) => 0,
            (Ok(queued), Some(pace)) => lock(pace).unsent(queued as usize, Instant::now()),
            (Ok(0), None) => usize::from(
                ioctl::line_status(self).is_ok_and(|status| status & TRANSMITTER_EMPTY == 0),
            ),
            (Ok(queued), None) => queued as usize,
        }
    }

    pub(super) fn note_written(&self, count: usize) {
        if let Some(pace) = &self.pace {
            lock(pace).note_written(count, Instant::now());
        }
    }

    fn pace_at(&self, config: &Config) {
        if let Some(pace) = &self.pace {
            *lock(pace) = Pace::new(config, Instant::now());
        }
    }

    pub(super) fn error_counts(&self) -> Option<ErrorCounts> {
        let counts = self.has_counts.then(|| ioctl::counts(self))?.ok()?;
        Some(ErrorCounts {
            framing: counts.framing as u32,
            parity: counts.parity as u32,
            breaks: counts.breaks as u32,
            overruns: counts.overruns.wrapping_add(counts.buffer_overruns) as u32,
        })
    }

    pub(super) fn sample(&self) -> Result<Sample> {
        let bits = ioctl::modem_bits(self).context("read the modem lines")?;
        let high = |table: &[(Wires, libc::c_int)]| {
            table
                .iter()
                .filter(|(_, bit)| bits & bit != 0)
                .map(|(wire, _)| *wire)
                .collect()
        };
        let now = self
            .has_counts
            .then(|| ioctl::counts(self).ok())
            .flatten()
            .map(|counts| counts.transitions);
        let before = std::mem::replace(&mut *lock(&self.transitions), now);
        let mut moved = Wires::empty();
        if let (Some(now), Some(before)) = (now, before) {
            for (index, wire) in COUNTED_INPUTS.into_iter().enumerate() {
                moved.set(wire, now[index] != before[index]);
            }
        }
        Ok(Sample {
            lines: Lines {
                inputs: high(&INPUT_BITS),
                outputs: high(&OUTPUT_BITS),
            },
            moved,
        })
    }

    pub(super) fn drive(&self, raise: Wires, lower: Wires) -> Result<()> {
        for (wires, high) in [(raise, true), (lower, false)] {
            let bits = OUTPUT_BITS
                .iter()
                .filter(|(wire, _)| wires.contains(*wire))
                .map(|(_, bit)| *bit)
                .sum();
            if bits != 0 {
                let result = if high {
                    ioctl::raise_modem_bits(self, bits)
                } else {
                    ioctl::lower_modem_bits(self, bits)
                };
                result.context("set the modem lines")?;
            }
        }
        Ok(())
    }

    fn flush(&self, buffers: Buffers) -> Result<()> {
        // A pseudo-terminal has no output buffer: flushing would take back what the other end has
        // been given.
        let transmit = buffers.contains(Buffers::TRANSMIT) && !self.is_pty;
        let which = match (buffers.contains(Buffers::RECEIVE), transmit) {
            (true, true) => ClearBuffer::All,
            (true, false) => ClearBuffer::Input,
            (false, true) => ClearBuffer::Output,
            (false, false) => return Ok(()),
        };
        self.port
            .clear(which)
            .map_err(std::io::Error::from)
            .context("empty the buffers")
    }

    /// Waits for output to leave as long as it moves, where `tcdrain` would wait for ever. Returns
    /// whether it left.
    fn drain(&self) -> bool {
        let mut left = self.unsent();
        if left == 0 {
            return true;
        }
        let baud = self.baud().unwrap_or(u32::MAX).max(SLOWEST_ALLOWED_FOR);
        let allowance = STUCK_AFTER + Duration::from_secs(BLOCK_BITS) / baud;
        let mut moved_at = Instant::now();
        while left > 0 && moved_at.elapsed() < allowance {
            std::thread::sleep(DRAIN_POLL);
            let now = self.unsent();
            if now < left {
                moved_at = Instant::now();
            }
            left = now;
        }
        left == 0
    }
}

impl Drop for Tty {
    fn drop(&mut self) {
        // Otherwise closing waits half a minute for a peer that holds output back.
        if !self.drain() {
            let _ = self.flush(Buffers::TRANSMIT);
        }
        if let Some(termios) = self.termios_found {
            let _ = ioctl::set_termios(&*self, termios);
        }
        let _ = self.set_rs485(self.rs485_found);
        // A pseudo-terminal keeps its exclusive mode for as long as its other end is open.
        let _ = ioctl::clear_exclusive(&*self, ());
        // A child of the service has a copy of the descriptor, and so of the lock, until it execs.
        locks::release_flock(&*self);
    }
}
