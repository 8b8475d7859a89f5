//! `LOOPBACK::n`: two ports joined by a null modem, in memory.
//!
//! An end behaves like a UART's driver and marks damaged input in the same way, so the rest of the
//! layer treats both alike. Nothing is paced and nothing is lost: bytes wait while the other end is
//! closed or full.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, Read};
use std::rc::{Rc, Weak};

use comms_protocol::serial::{Buffers, Config, ConfigParts, Features, Formats, Handshake, Parity};

use super::driver::{Abilities, Control, ErrorCounts, Outcome, Sample, SettingRange};
use super::lines::{LineRules, Lines, Wires};
use super::marks::ESCAPE;
use crate::base::reactor::Token;

pub(super) const ABILITIES: Abilities = Abilities {
    wired: Lines::ALL,
    features: Features::BREAK
        .union(Features::LINE_ERRORS)
        .union(Features::REMOTE_CONFIG),
};
pub(super) const RANGE: SettingRange = SettingRange {
    max_baud: u32::MAX,
    formats: Formats::all(),
};

/// As much as a UART's driver buffers.
const TRANSMIT_SIZE: usize = 4096;
const RECEIVE_SIZE: usize = 16 * 1024;
/// The memory that one end takes when it is full.
pub(super) const END_SIZE: usize = TRANSMIT_SIZE + RECEIVE_SIZE;
/// The levels at which a receiver asks the sender to stop, and to go on.
const HIGH_WATER: usize = RECEIVE_SIZE * 3 / 4;
const LOW_WATER: usize = RECEIVE_SIZE / 4;

#[derive(Default)]
struct Side {
    /// The port to wake, while this side is open.
    owner: Option<Token>,
    /// Something has happened that its port has yet to see.
    needs_wake: bool,
    config: Config,
    driven: Wires,
    transmit: VecDeque<u8>,
    receive: VecDeque<u8>,
    /// It has asked the other side to stop.
    throttling: bool,
    /// It has obeyed an XOFF.
    stopped: bool,
    errors: ErrorCounts,
    inputs: Wires,
    moved: Wires,
    remote_change: ConfigParts,
}

impl Side {
    fn outputs(&self) -> Wires {
        let lowered = self.throttling && LineRules::of(self.config.handshake).throttles;
        if lowered {
            self.driven - Wires::FLOW
        } else {
            self.driven
        }
    }

    fn is_held(&self) -> bool {
        self.stopped
            || !self
                .inputs
                .contains(LineRules::of(self.config.handshake).obey)
    }

    fn accept(&mut self, byte: u8, sender: &Config) {
        let byte = byte & (u8::MAX >> (8 - sender.data_bits));
        let ours = parity_bit(&self.config, byte);
        let theirs = parity_bit(sender, byte);
        let listening = self.owner.is_some();
        if listening
            && (self.config.data_bits != sender.data_bits || ours.is_some() != theirs.is_some())
        {
            self.errors.framing = self.errors.framing.wrapping_add(1);
            self.receive.extend([ESCAPE, 0, byte]);
        } else if listening && ours != theirs {
            self.errors.parity = self.errors.parity.wrapping_add(1);
            self.receive.extend([ESCAPE, 0, byte]);
        } else if self.is_flow_character(byte) {
            self.stopped = byte == self.config.xoff;
        } else if byte == ESCAPE {
            self.receive.extend([ESCAPE, ESCAPE]);
        } else {
            self.receive.push_back(byte);
        }
    }

    fn is_flow_character(&self, byte: u8) -> bool {
        self.config.handshake.contains(Handshake::OBEY_XOFF)
            && [self.config.xon, self.config.xoff].contains(&byte)
    }

    /// Follows the level of the receive buffer, and shows the other side the result.
    fn signal(&mut self, other: &mut Self) {
        let level = if self.throttling {
            LOW_WATER
        } else {
            HIGH_WATER
        };
        let throttling = self.receive.len() >= level;
        if throttling != self.throttling {
            self.throttling = throttling;
            self.needs_wake = true;
            other.needs_wake = true;
            if self.config.handshake.contains(Handshake::SEND_XOFF) {
                let character = if throttling {
                    self.config.xoff
                } else {
                    self.config.xon
                };
                other.accept(character, &self.config);
            }
        }
        let moved = other.inputs ^ self.outputs();
        other.inputs = self.outputs();
        other.moved |= moved;
        other.needs_wake |= !moved.is_empty();
    }

    /// Sends what the other side lets it send, and returns whether that was anything.
    fn send(&mut self, other: &mut Self) -> bool {
        other.signal(self);
        let limit = if other.throttling {
            RECEIVE_SIZE
        } else {
            HIGH_WATER
        };
        let room = limit.saturating_sub(other.receive.len());
        let count = if self.is_held() {
            0
        } else {
            room.min(self.transmit.len())
        };
        for byte in self.transmit.drain(..count) {
            other.accept(byte, &self.config);
        }
        self.needs_wake |= count > 0;
        other.needs_wake |= count > 0;
        count > 0
    }
}

fn parity_bit(config: &Config, byte: u8) -> Option<bool> {
    match config.parity {
        Parity::None => None,
        Parity::Even => Some(byte.count_ones() % 2 == 1),
        Parity::Odd => Some(byte.count_ones().is_multiple_of(2)),
        Parity::Mark => Some(true),
        Parity::Space => Some(false),
    }
}

/// A pair, which exists while one of its ends is open.
#[derive(Default)]
pub(super) struct Pair(Weak<RefCell<[Side; 2]>>);

impl Pair {
    /// Opens end 0 or 1, which raises its lines as opening a tty does.
    pub fn open(&mut self, side: usize, owner: Token, driven: Wires) -> End {
        let sides = self.0.upgrade().unwrap_or_default();
        self.0 = Rc::downgrade(&sides);
        let end = End { sides, side };
        end.change(|ours, _| {
            ours.owner = Some(owner);
            ours.driven = driven;
            ours.config = Config::default();
            ours.moved = Wires::empty();
            ours.remote_change = ConfigParts::empty();
        });
        end
    }
}

pub(super) struct End {
    sides: Rc<RefCell<[Side; 2]>>,
    side: usize,
}

impl End {
    fn with<T>(&self, action: impl FnOnce(&mut Side, &mut Side) -> T) -> T {
        let [first, second] = &mut *self.sides.borrow_mut();
        if self.side == 0 {
            action(first, second)
        } else {
            action(second, first)
        }
    }

    /// Does `action`, and then all that follows from it on the cable.
    fn change<T>(&self, action: impl FnOnce(&mut Side, &mut Side) -> T) -> T {
        self.with(|ours, theirs| {
            let result = action(ours, theirs);
            // The first round may only have moved the lines that let the second one send.
            ours.signal(theirs);
            loop {
                let we_sent = ours.send(theirs);
                let they_sent = theirs.send(ours);
                if !we_sent && !they_sent {
                    break;
                }
            }
            result
        })
    }

    pub fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        would_block_if_none(self.change(|ours, _| ours.receive.read(buffer))?)
    }

    pub fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        would_block_if_none(self.change(|ours, _| {
            let count = bytes.len().min(TRANSMIT_SIZE - ours.transmit.len());
            ours.transmit.extend(&bytes[..count]);
            count
        }))
    }

    pub fn control(&self, control: Control) -> Outcome {
        self.change(|ours, theirs| {
            match control {
                Control::Configure(config) => {
                    theirs.remote_change |= ours.config.difference(&config);
                    theirs.needs_wake = true;
                    ours.stopped &= config.handshake.contains(Handshake::OBEY_XOFF);
                    ours.config = config.clone();
                    return Outcome::Configured(config);
                }
                Control::Drive { raise, lower } => ours.driven = (ours.driven | raise) - lower,
                // The receiver's limit leaves room for breaks, but not for any number of them.
                Control::Break(true)
                    if theirs.owner.is_some() && theirs.receive.len() < 4 * RECEIVE_SIZE =>
                {
                    theirs.errors.breaks = theirs.errors.breaks.wrapping_add(1);
                    theirs.receive.extend([ESCAPE, 0, 0]);
                    theirs.needs_wake = true;
                }
                Control::Flush(buffers) => {
                    if buffers.contains(Buffers::RECEIVE) {
                        ours.receive.clear();
                    }
                    if buffers.contains(Buffers::TRANSMIT) {
                        ours.transmit.clear();
                    }
                }
                Control::Probe => return Outcome::Probed(RANGE),
                Control::Break(_) | Control::Sample | Control::Drain => {}
            }
            Outcome::Done
        })
    }

    pub fn sample(&self) -> Sample {
        self.with(|ours, _| Sample {
            lines: Lines {
                inputs: ours.inputs,
                outputs: ours.outputs(),
            },
            moved: std::mem::take(&mut ours.moved),
        })
    }

    pub fn unsent(&self) -> usize {
        self.with(|ours, _| ours.transmit.len())
    }

    pub fn is_held(&self) -> bool {
        self.with(|ours, _| ours.is_held())
    }

    pub fn error_counts(&self) -> ErrorCounts {
        self.with(|ours, _| ours.errors)
    }

    /// The other end's configuration, if it has changed since the last call.
    pub fn take_remote_change(&self) -> Option<(ConfigParts, Config)> {
        self.with(|ours, theirs| {
            let changed = std::mem::take(&mut ours.remote_change);
            (!changed.is_empty()).then(|| (changed, theirs.config.clone()))
        })
    }

    /// The ports of this pair for which something has happened since the last call.
    pub fn take_ports_to_wake(&self) -> [Option<Token>; 2] {
        self.sides
            .borrow_mut()
            .each_mut()
            .map(|side| side.owner.filter(|_| std::mem::take(&mut side.needs_wake)))
    }

    /// Lowers the lines and drops unread input. Output that was written still goes. Returns the
    /// port to wake.
    pub fn close(&self) -> Option<Token> {
        self.change(|ours, theirs| {
            ours.owner = None;
            ours.driven = Wires::empty();
            ours.stopped = false;
            ours.receive.clear();
            ours.signal(theirs);
            ours.config.handshake = Handshake::empty();
            theirs.owner
        })
    }
}

fn would_block_if_none(count: usize) -> io::Result<usize> {
    if count == 0 {
        Err(io::ErrorKind::WouldBlock.into())
    } else {
        Ok(count)
    }
}
