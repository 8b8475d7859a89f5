//! Completing notifications. At the end of each run, the port checks every pending one against its
//! state.

use comms_protocol::build;
use comms_protocol::serial::{SignalChange, Signals};

use super::Port;
use super::holders::{Holder, Standing};
use super::notifications::Notification;
use crate::devices::serial::inbox::Fault;
use crate::session::{Call, Core};

impl Holder {
    pub fn note_signals(&mut self, changed: Signals) {
        if let Some(untold) = &mut self.notifications.signals {
            *untold |= changed;
        }
        if let Some(peer) = &mut self.peer {
            peer.changed |= changed;
        }
    }

    pub fn note_break(&mut self) {
        if let Some(untold) = &mut self.notifications.broke {
            *untold = true;
        }
        if let Some(peer) = &mut self.peer {
            peer.broke = true;
        }
    }

    /// Whether it waits for something that only reading the modem lines can tell.
    pub fn follows_lines(&self) -> bool {
        self.notifications.pending.iter().any(|(_, notification)| {
            matches!(notification, Notification::Signals(_) | Notification::Flow)
        }) || self.peer.as_ref().is_some_and(|peer| peer.telnet.is_some())
    }
}

impl Port {
    pub(super) fn notify(&mut self, core: &mut Core) {
        for index in 0..self.holders.len() {
            if !self.holders[index].notifications.pending.is_empty() {
                let mut pending = std::mem::take(&mut self.holders[index].notifications.pending);
                pending.retain(|&(call, notification)| {
                    self.check(core, index, call, notification);
                    core.is_waiting(call)
                });
                self.holders[index].notifications.pending = pending;
            }
        }
    }

    /// Completes `call` if what it waits for has happened.
    fn check(&mut self, core: &mut Core, index: usize, call: Call, notification: Notification) {
        let device = self.device();
        let absent = self.is_absent();
        let held = self.output_is_held();
        // What counts as a change starts from a fresh look at the lines.
        let lines_are_fresh = self.controls.is_idle();
        let is_gone = absent && self.awaited_names().next().is_none();
        let holder = &mut self.holders[index];
        let notifications = &mut holder.notifications;
        match notification {
            Notification::Turn
                if holder.standing == Standing::Holding && (device.is_some() || absent) =>
            {
                core.reply(call, &())
            }
            Notification::Presence(true) if device.is_some() => {
                holder.inbox.forget(Fault::Unplugged);
                core.reply(call, &());
            }
            Notification::Presence(true) if is_gone => {
                core.fail(call, &self.gone_for_good());
            }
            Notification::Presence(false) if absent => core.reply(call, &()),
            Notification::Data if !holder.inbox.is_empty() => core.reply(call, &()),
            Notification::Config => {
                if let Some(untold) = notifications
                    .config
                    .as_mut()
                    .filter(|untold| !untold.changed.is_empty())
                {
                    core.reply(call, &std::mem::take(&mut **untold));
                }
            }
            Notification::Turn | Notification::Presence(_) => {}
            _ if absent => core.fail(call, &self.disconnected()),
            Notification::Signals(mask) if lines_are_fresh || notifications.signals.is_some() => {
                let untold = notifications.signals.get_or_insert_default();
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
            Notification::Break if notifications.broke == Some(true) => {
                notifications.broke = Some(false);
                core.reply(call, &());
            }
            Notification::Flow if lines_are_fresh => {
                let last_told = notifications.held.replace(held);
                if last_told.is_some_and(|was_held| was_held != held) {
                    core.reply(call, &held);
                }
            }
            Notification::OutputEmpty
                if self.output.queue.is_empty()
                    && device.is_some_and(|device| self.is_drained(core, &device)) =>
            {
                core.reply(call, &());
            }
            _ => {}
        }
    }
}
