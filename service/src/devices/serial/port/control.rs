//! Operations on the device other than reading and writing. They run one at a time, off the loop
//! for a tty.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use comms_protocol::serial::{
    Buffers, Capabilities, Config, GetFlowControl, GetPortCapabilities, GetSignals,
};
use comms_protocol::{Error, Request, Result, build, error};

use super::Port;
use super::lifecycle::JobResult;
use crate::devices::serial::claim::OfferNews;
use crate::devices::serial::device::Device;
use crate::devices::serial::driver::{Control, Outcome};
use crate::devices::serial::lines::{self, LineRules, Lines, Wires};
use crate::session::{Call, Core};

/// How often a tty's modem lines are read while something depends on them. A USB adapter reports
/// them about every 16 ms, so asking more often would gain little.
const SAMPLE_PERIOD: Duration = Duration::from_millis(20);

pub(super) struct Queued {
    /// None for one that must happen even if the holder leaves.
    pub holder: Option<usize>,
    pub call: Option<Call>,
    control: Control,
}

#[derive(Default)]
pub(super) struct Controls {
    queue: VecDeque<Queued>,
    running: Option<Queued>,
    sampled_at: Option<Instant>,
    /// The outputs that holders have lowered.
    pub lowered: Wires,
}

impl Controls {
    pub fn push(&mut self, holder: Option<usize>, call: Option<Call>, control: Control) {
        // What was written under the old settings goes out under them. Input goes on during that,
        // which can take long.
        if control.sets_line() {
            self.queue.push_back(Queued {
                holder,
                call: None,
                control: Control::Drain,
            });
        }
        self.queue.push_back(Queued {
            holder,
            call,
            control,
        });
    }

    /// Has the lines read afresh.
    pub fn push_sample(&mut self) {
        self.queue
            .retain(|queued| queued.call.is_some() || !matches!(queued.control, Control::Sample));
        self.push(None, None, Control::Sample);
    }

    /// The settings of the last change that is pending.
    pub fn last_config(&self) -> Option<&Config> {
        let mut newest_first = self.running.iter().chain(&self.queue).rev();
        newest_first.find_map(|queued| match &queued.control {
            Control::Configure(config) => Some(config),
            _ => None,
        })
    }

    /// The settings that are about to be given back after a loan.
    pub fn config_to_restore(&self) -> Option<&Config> {
        self.running
            .iter()
            .chain(&self.queue)
            .find_map(|queued| match &queued.control {
                Control::Configure(config) if queued.holder.is_none() => Some(config),
                _ => None,
            })
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.running.is_none()
    }

    /// Whether one is pending that later writes must not overtake.
    pub fn pause_output(&self) -> bool {
        self.running
            .iter()
            .chain(&self.queue)
            .any(|queued| !matches!(queued.control, Control::Sample))
    }

    /// Whether the driver must not be read: its input is about to be dropped, or its settings are
    /// being changed, which makes even a non-blocking read wait.
    pub fn pause_input(&self) -> bool {
        let drops_input = |queued: &Queued| match queued.control {
            Control::Flush(buffers) => buffers.contains(Buffers::RECEIVE),
            _ => false,
        };
        let sets_line = |queued: &Queued| queued.control.sets_line();
        self.running.iter().any(sets_line)
            || self.running.iter().chain(&self.queue).any(drops_input)
    }

    /// Fails them all, for a device that has gone.
    pub fn abandon(&mut self, core: &mut Core, error: &Error) {
        self.fail(core, error, |_| true);
        self.queue.clear();
    }

    /// Fails those that `picked` picks. One that is running takes effect all the same.
    pub fn fail(&mut self, core: &mut Core, error: &Error, picked: impl Fn(&Queued) -> bool) {
        let calls = self
            .running
            .iter()
            .chain(&self.queue)
            .filter(|queued| picked(queued))
            .filter_map(|queued| queued.call);
        for call in calls {
            core.fail(call, error);
        }
        // A break that has begun must end, whoever has left.
        self.queue
            .retain(|queued| !picked(queued) || matches!(queued.control, Control::Break(false)));
    }
}

impl Port {
    pub(super) fn has_lines(&self) -> bool {
        self.abilities.wired != Lines::default()
    }

    pub(super) fn run_controls(&mut self, core: &mut Core, device: &Device) {
        match device {
            Device::Tty(tty) => {
                self.keep_sampling(core);
                if !self.busy
                    && let Some(queued) = self.controls.queue.pop_front()
                {
                    let tty = Arc::clone(tty);
                    let control = queued.control.clone();
                    self.controls.running = Some(queued);
                    self.start_job(core, move || JobResult::Controlled(tty.control(control)));
                }
            }
            Device::Loopback(end) => {
                loop {
                    let sample = end.sample();
                    self.note_lines(sample.lines, sample.moved);
                    self.controls.running = self.controls.queue.pop_front();
                    let Some(queued) = &self.controls.running else {
                        break;
                    };
                    self.finish_control(core, Ok(end.control(queued.control.clone())));
                    self.schedule(core);
                }
                if let Some((parts, config)) = end.take_remote_change() {
                    for holder in &mut self.holders {
                        holder.notifications.note_config(parts, &config, true);
                    }
                }
                for port in end.take_ports_to_wake().into_iter().flatten() {
                    core.reactor.again(port);
                }
            }
        }
    }

    fn keep_sampling(&mut self, core: &Core) {
        if !self.has_lines() || !self.controls.is_idle() || self.arbiter.holders().is_empty() {
            return;
        }
        let needed = !(self.rules.fail | self.rules.obeyed_by_service()).is_empty()
            || (!self.rules.obey.is_empty() && !self.output.queue.is_empty())
            || self.holders.iter().any(|holder| holder.follows_lines());
        if !needed {
            return;
        }
        match self.controls.sampled_at.map(|last| last + SAMPLE_PERIOD) {
            Some(due) if due > core.reactor.now() => self.run_at(due),
            _ => self.controls.push_sample(),
        }
    }

    pub(super) fn finish_control(&mut self, core: &mut Core, outcome: Result<Outcome>) {
        let Some(Queued {
            holder,
            call,
            control,
        }) = self.controls.running.take()
        else {
            return;
        };
        if matches!(control, Control::Sample) {
            self.controls.sampled_at = Some(core.reactor.now());
        }
        match outcome {
            Ok(Outcome::Configured(config)) => self.note_config(holder, config),
            Ok(Outcome::Sampled(sample)) => self.note_lines(sample.lines, sample.moved),
            Ok(Outcome::Probed(range)) => self.range = Some(range),
            Ok(Outcome::Done) => {}
            Err(error) => {
                let error = error.context(&self.info.name);
                match (call, holder) {
                    (Some(call), _) => core.fail(call, &error),
                    (None, Some(id)) => self.note_failed_control(id, error),
                    (None, None) => {}
                }
                return;
            }
        }
        match control {
            // The call ends when the break does.
            Control::Break(true) => return,
            Control::Drive { raise, lower } => {
                self.controls.lowered = (self.controls.lowered - raise) | lower
            }
            Control::Flush(buffers) if buffers.contains(Buffers::RECEIVE) => {
                if let Some(device) = self.device() {
                    self.input.restart(&device);
                }
            }
            _ => {}
        }
        if let Some(call) = call {
            self.answer_from_state(core, call);
        }
    }

    /// Answers a call once the device has done what it needed.
    pub(super) fn answer_from_state(&self, core: &mut Core, call: Call) {
        match call.op() {
            GetSignals::OP => core.reply(call, &self.lines.signals(self.arbiter.role())),
            GetFlowControl::OP => core.reply(call, &self.output_is_held()),
            GetPortCapabilities::OP => core.reply(call, &self.capabilities()),
            _ => core.reply(call, &()),
        }
    }

    fn capabilities(&self) -> Capabilities {
        let role = self.arbiter.role();
        let wired = self.abilities.wired;
        build!(Capabilities {
            max_baud: self.range.map_or(0, |range| range.max_baud),
            formats: self.range.map(|range| range.formats).unwrap_or_default(),
            handshakes: lines::handshakes(role, wired.inputs),
            signals: wired.signals(role),
            outputs: wired.output_signals(role),
            features: self.abilities.features,
        })
    }

    fn note_config(&mut self, by: Option<usize>, config: Config) {
        let parts = self.config.difference(&config);
        for holder in self
            .holders
            .iter_mut()
            .filter(|holder| Some(holder.id) != by)
        {
            holder.notifications.note_config(parts, &config, false);
        }
        // The terminators may be new to a read that began while the change was under way.
        for holder in &mut self.holders {
            if let Some(read) = &mut holder.read {
                read.searched = 0;
            }
        }
        self.tell_offers(&OfferNews::Changed);
        self.rules = LineRules::of(config.handshake);
        self.config = config;
    }

    pub(super) fn note_lines(&mut self, lines: Lines, moved: Wires) {
        let before = std::mem::replace(&mut self.lines, lines);
        let changed = Lines {
            inputs: moved | (before.inputs ^ lines.inputs),
            outputs: before.outputs ^ lines.outputs,
        };
        let changed = changed.signals(self.arbiter.role());
        if !changed.is_empty() {
            for holder in &mut self.holders {
                holder.note_signals(changed);
            }
        }
    }

    /// Why reads and writes cannot wait for the device, if they cannot.
    pub(super) fn obstacle(&self) -> Option<Error> {
        let low = self.rules.fail - self.lines.inputs;
        if self.is_absent() {
            return Some(self.disconnected());
        }
        if low.is_empty() {
            return None;
        }
        let low = Lines {
            inputs: low,
            outputs: Wires::empty(),
        };
        let (line, _) = low.signals(self.arbiter.role()).iter_names().next()?;
        Some(error!(CommsLineFail, "{line} is low on {}", self.info.name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn input_goes_on_while_output_drains_for_new_settings() {
        let mut controls = Controls::default();
        let mut pauses = Vec::new();
        controls.push(None, None, Control::Configure(Config::default()));
        while let Some(next) = controls.queue.pop_front() {
            controls.running = Some(next);
            pauses.push((controls.pause_output(), controls.pause_input()));
        }
        assert_eq!(pauses, [(true, false), (true, true)]);
    }
}
