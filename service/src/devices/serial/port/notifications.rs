//! What one holder has asked to be told. From its first request for a kind of change on, such
//! changes are remembered until it asks again, so none falls between two requests.

use comms_protocol::serial::{Config, ConfigChange, ConfigParts, Signals};
use comms_protocol::{Error, Result, build, error};

use crate::session::{Call, Core};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Notification {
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

/// A holder's pending notifications, and for each kind that it has asked for, what it has not been
/// told.
#[derive(Default)]
pub(super) struct Notifications {
    pub pending: Vec<(Call, Notification)>,
    pub signals: Option<Signals>,
    pub broke: Option<bool>,
    pub config: Option<Box<ConfigChange>>,
    /// Whether output was held when it was last told.
    pub held: Option<bool>,
}

impl Notifications {
    pub fn add(&mut self, call: Call, notification: Notification) -> Result<()> {
        // A reading and a writing thread may both wait for the device to come back.
        if !matches!(notification, Notification::Presence(_))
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
        match notification {
            Notification::Break => self.broke = self.broke.or(Some(false)),
            Notification::Config if self.config.is_none() => self.config = Some(Box::default()),
            _ => {}
        }
        self.pending.push((call, notification));
        Ok(())
    }

    pub fn remove(&mut self, call: Call) -> Option<Notification> {
        self.pending
            .extract_if(.., |(pending, _)| *pending == call)
            .next()
            .map(|(_, notification)| notification)
    }

    pub fn fail(&mut self, core: &mut Core, error: &Error) {
        for (call, _) in self.pending.drain(..) {
            core.fail(call, error);
        }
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
