//! Notifications. From a holder's first request for a kind of change on, such changes are remembered until it asks
//! again, so none falls between two requests.

use comms_protocol::serial::{Config, ConfigChange, ConfigParts, SignalChange, Signals};
use comms_protocol::{Error, Result, build, error};

use super::Port;
use super::holders::{Holder, Standing};
use crate::devices::serial::inbox::Fault;
use crate::session::{Call, Core};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Watch {
    /// The holder's turn.
    Turn,
    Signals(Signals),
    Break,
    Config,
    Flow,
    Data,
    OutputEmpty,
    Presence(bool),
}

/// A holder's pending notifications, and for each kind that it has asked for, what it has not been told.
#[derive(Default)]
pub(super) struct Watches {
    pending: Vec<(Call, Watch)>,
    signals: Option<Signals>,
    broke: Option<bool>,
    config: Option<Box<ConfigChange>>,
    /// Whether output was held when it was last told.
    held: Option<bool>,
}

impl Watches {
    pub fn add(&mut self, call: Call, watch: Watch) -> Result<()> {
        // A reading and a writing thread may both wait for the device to come back.
        if !matches!(watch, Watch::Presence(_))
            && self
                .pending
                .iter()
                .any(|(pending, _)| pending.op() == call.op())
        {
            return Err(error!(
                InUse,
                "the handle already has this notification pending"
            ));
        }
        match watch {
            Watch::Break => self.broke = self.broke.or(Some(false)),
            Watch::Config if self.config.is_none() => self.config = Some(Box::default()),
            _ => {}
        }
        self.pending.push((call, watch));
        Ok(())
    }

    pub fn remove(&mut self, call: Call) -> Option<Watch> {
        self.pending
            .extract_if(.., |(pending, _)| *pending == call)
            .next()
            .map(|(_, watch)| watch)
    }

    pub fn fail(&mut self, core: &mut Core, error: &Error) {
        self.pending
            .drain(..)
            .for_each(|(call, _)| core.fail(call, error));
    }

    pub fn note_config(&mut self, parts: ConfigParts, config: &Config, remote: bool) {
        if let Some(untold) = self.config.as_mut().filter(|_| !parts.is_empty()) {
            **untold = build!(ConfigChange {
                config: config.clone(),
                changed: untold.changed | parts,
                remote
            });
        }
    }
}

impl Holder {
    pub fn note_signals(&mut self, changed: Signals) {
        self.watches
            .signals
            .iter_mut()
            .for_each(|untold| *untold |= changed);
        self.relay
            .iter_mut()
            .for_each(|relay| relay.changed |= changed);
    }

    pub fn note_break(&mut self) {
        self.watches
            .broke
            .iter_mut()
            .for_each(|untold| *untold = true);
        self.relay.iter_mut().for_each(|relay| relay.broke = true);
    }

    /// Whether it waits for something that only reading the modem lines can tell.
    pub fn follows_lines(&self) -> bool {
        self.watches
            .pending
            .iter()
            .any(|(_, watch)| matches!(watch, Watch::Signals(_) | Watch::Flow))
            || self
                .relay
                .as_ref()
                .is_some_and(|relay| relay.speaks_rfc2217())
    }
}

impl Port {
    pub(super) fn notify(&mut self, core: &mut Core) {
        for index in 0..self.holders.len() {
            if !self.holders[index].watches.pending.is_empty() {
                let mut pending = std::mem::take(&mut self.holders[index].watches.pending);
                pending.retain(|&(call, watch)| {
                    self.check(core, index, call, watch);
                    core.is_waiting(call)
                });
                self.holders[index].watches.pending = pending;
            }
        }
    }

    /// Completes `call` if what it waits for has happened.
    fn check(&mut self, core: &mut Core, index: usize, call: Call, watch: Watch) {
        let (device, absent, held) = (self.device(), self.is_absent(), self.output_is_held());
        // What counts as a change starts from a fresh look at the lines.
        let lines_are_fresh = self.controls.is_idle();
        let is_gone = absent && self.awaited_names().next().is_none();
        let holder = &mut self.holders[index];
        let watches = &mut holder.watches;
        match watch {
            Watch::Turn if holder.standing == Standing::Holding && (device.is_some() || absent) => {
                core.reply(call, &())
            }
            Watch::Presence(true) if device.is_some() => {
                holder.inbox.forget(Fault::Unplugged);
                core.reply(call, &());
            }
            Watch::Presence(true) if is_gone => {
                core.fail(
                    call,
                    &error!(
                        NotFound,
                        "{} is gone for good; only a link to it could lead to a new one",
                        self.info.name
                    ),
                );
            }
            Watch::Presence(false) if absent => core.reply(call, &()),
            Watch::Data if !holder.inbox.is_empty() => core.reply(call, &()),
            Watch::Config => {
                if let Some(untold) = watches
                    .config
                    .as_mut()
                    .filter(|untold| !untold.changed.is_empty())
                {
                    core.reply(call, &std::mem::take(&mut **untold));
                }
            }
            Watch::Turn | Watch::Presence(_) => {}
            _ if absent => core.fail(call, &self.disconnected()),
            Watch::Signals(mask) if lines_are_fresh || watches.signals.is_some() => {
                let untold = watches.signals.get_or_insert_default();
                let changed = *untold & mask;
                if !changed.is_empty() {
                    *untold -= changed;
                    core.reply(
                        call,
                        &build!(SignalChange {
                            signals: self.lines.signals(self.arbiter.role()) & mask,
                            changed
                        }),
                    );
                }
            }
            Watch::Break if watches.broke.replace(false) == Some(true) => core.reply(call, &()),
            Watch::Flow if lines_are_fresh && watches.held.replace(held) == Some(!held) => {
                core.reply(call, &held)
            }
            Watch::OutputEmpty
                if self.output.queue.is_empty()
                    && device.is_some_and(|device| self.is_drained(core, &device)) =>
            {
                core.reply(call, &());
            }
            _ => {}
        }
    }
}
