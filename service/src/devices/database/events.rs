//! Change notification: each handle that has asked keeps the events until its client collects them.

use std::collections::{HashMap, VecDeque};

use comms_protocol::database::{Event, EventKind};
use comms_protocol::{Result, build, error};

use crate::base::reactor::Layer;
use crate::session::{Call, Core};

/// How many events a handle keeps for a client that is slow to collect them.
const MAX_KEPT: usize = 64;
/// What a kept event takes, with the names of the one or two tables that a commit usually changes.
const EVENT_BYTES: usize = 128;

/// The handles that have asked for events.
#[derive(Default)]
pub struct Watchers(HashMap<u32, Watcher>);

#[derive(Default)]
struct Watcher {
    waiting: Option<Call>,
    kept: VecDeque<Event>,
    missed: u32,
}

impl Watchers {
    pub fn wait(&mut self, core: &mut Core, call: Call, key: u32) -> Result<()> {
        if !self.0.contains_key(&key) {
            core.charge_to_handle(call.session, call.handle(), MAX_KEPT * EVENT_BYTES)?;
        }
        let watcher = self.0.entry(key).or_default();
        if watcher.waiting.is_some() {
            return Err(error!(
                InUse,
                "a request for database events is already waiting on this handle"
            ));
        }
        watcher.waiting = Some(call);
        core.hold(call, Layer::Database.token(key));
        watcher.deliver(core);
        Ok(())
    }

    pub fn tell(&mut self, core: &mut Core, kind: EventKind, tables: Vec<String>) {
        for watcher in self.0.values_mut() {
            // Anyone can close handles, and that must not crowd out the commits.
            if kind == EventKind::Close && watcher.kept.back().is_some_and(|last| last.kind == kind)
            {
                continue;
            }
            if watcher.kept.len() == MAX_KEPT {
                watcher.kept.pop_front();
                watcher.missed = watcher.missed.saturating_add(1);
            }
            watcher.kept.push_back(build!(Event {
                kind,
                tables: tables.clone()
            }));
            watcher.deliver(core);
        }
    }

    pub fn forget(&mut self, key: u32, call: Call) {
        if let Some(watcher) = self.0.get_mut(&key)
            && watcher.waiting == Some(call)
        {
            watcher.waiting = None;
        }
    }

    pub fn close(&mut self, key: u32) {
        self.0.remove(&key);
    }
}

impl Watcher {
    fn deliver(&mut self, core: &mut Core) {
        if let Some(call) = self.waiting
            && let Some(mut event) = self.kept.pop_front()
        {
            event.missed = std::mem::take(&mut self.missed);
            self.waiting = None;
            core.reply(call, &event);
        }
    }
}
