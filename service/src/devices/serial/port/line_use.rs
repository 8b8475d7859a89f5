//! Whose line it is. The settings are the administrator's, but the only user of a port may borrow
//! them until it leaves. DTR and RTS can also follow whether anybody uses the port.
//!
//! No decision here depends on whether a request happens to be pending: a holder counts as a user
//! from its first read or write, and a peer for as long as it is connected.

use std::time::{Duration, Instant};

use comms_protocol::serial::{Config, Role, Signals};
use comms_protocol::{ErrorKind, Result, error};

use super::Port;
use super::holders::{Holder, Standing};
use super::peer::Peer;
use crate::devices::serial::claim::Claimant;
use crate::devices::serial::driver::Control;
use crate::devices::serial::front::Terminal;
use crate::devices::serial::line_options::Levels;
use crate::devices::serial::lines;
use crate::session::Call;

/// No event tells that a program has changed a terminal's settings. They are read with each write
/// or flush, and this often for a program that only listens.
const TERMINAL_LOOK: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct LineUse {
    /// The holder that has borrowed the settings, and the settings to go back to.
    borrowed: Option<(usize, Config)>,
    /// Whether the port was idle when DTR and RTS were last set for that.
    was_idle: Option<bool>,
    /// The outputs that peers have set since then.
    driven_by_peers: Signals,
}

impl LineUse {
    /// Has DTR and RTS set afresh.
    pub fn forget_levels(&mut self) {
        self.was_idle = None;
    }
}

impl Holder {
    fn is_user(&self) -> bool {
        self.has_transferred
            || self.read.is_some()
            || self.peer.is_some()
            || matches!(self.claimant, Claimant::Peer(_))
    }
}

impl Port {
    /// Refuses to change the settings under a user other than `id`.
    pub(super) fn require_no_other_user(&self, id: usize) -> Result<()> {
        let is_writing = |id| self.output.queue.iter().any(|write| write.holder == id);
        let is_other_user =
            |holder: &&Holder| holder.id != id && (holder.is_user() || is_writing(holder.id));
        let Some(user) = self.holders.iter().find(is_other_user) else {
            return Ok(());
        };
        let name = &self.info.name;
        Err(match &user.peer {
            Some(peer) => error!(
                InUse,
                "{name} cannot be reconfigured while {} uses it", peer.address
            ),
            None => error!(
                InUse,
                "{name} cannot be reconfigured while {} uses it: \
                 it has a read or write pending, or may have at any moment",
                user.claimant.describe()
            ),
        })
    }

    /// The settings that the port will have once the queued changes have been made.
    fn coming_config(&self) -> &Config {
        self.controls.last_config().unwrap_or(&self.config)
    }

    /// The settings that the port has when nobody has borrowed them.
    pub fn standing_config(&self) -> &Config {
        match &self.line_use.borrowed {
            Some((_, config)) => config,
            None => self.coming_config(),
        }
    }

    /// Changes the settings until the holder leaves. A device that is away gets them when it
    /// returns.
    pub(super) fn borrow_line(
        &mut self,
        id: usize,
        call: Option<Call>,
        config: Config,
    ) -> Result<()> {
        self.require_no_bus("change its settings")?;
        self.check_config(&config)?;
        self.require_no_other_user(id)?;
        self.line_use.borrowed = Some((id, self.standing_config().clone()));
        self.change_config(Some(id), call, config);
        Ok(())
    }

    pub(super) fn give_line_back(&mut self, id: usize) {
        if let Some((_, config)) = self
            .line_use
            .borrowed
            .take_if(|(borrower, _)| *borrower == id)
        {
            self.change_config(None, None, config);
        }
    }

    fn change_config(&mut self, holder: Option<usize>, call: Option<Call>, config: Config) {
        if self.is_absent() {
            self.config = config;
        } else {
            self.controls.push(holder, call, Control::Configure(config));
        }
    }

    /// Gives the port the settings that a peer wants: its front end's, or those of a terminal's
    /// program. `has_acted` says that the peer may just have changed them.
    pub(super) fn follow_wish(
        &mut self,
        now: Instant,
        id: usize,
        peer: &mut Peer,
        has_acted: bool,
    ) {
        let mut is_new = false;

        if let Some(terminal) = peer.terminal().cloned() {
            if has_acted || now >= peer.next_look {
                let standing = peer.options.line.applied_to(self.standing_config().clone());
                let wish = terminal.wish(standing, self.has_lines());
                is_new = peer.wish.as_ref() != Some(&wish);
                peer.wish = Some(wish);
            }
            if now >= peer.next_look {
                peer.next_look = now + TERMINAL_LOOK;
            }
            self.run_at(peer.next_look);
        }
        if !is_new && !peer.wish_is_pending {
            return;
        }
        let fixed = &peer.options.line;
        let (wanted, mut notice) = match &peer.wish {
            Some(wish) if peer.terminal().is_some() => Terminal::limit_wish(wish, fixed),
            Some(wish) => (wish.clone(), None),
            None => (fixed.applied_to(self.standing_config().clone()), None),
        };
        peer.wish_is_pending = false;
        if wanted != *self.coming_config()
            && let Err(cause) = self.borrow_line(id, None, wanted.clone())
        {
            peer.wish_is_pending = cause.kind() == ErrorKind::InUse && peer.terminal().is_some();
            notice = Some(format!("a program asked for {wanted}, but {cause}"));
        }
        if is_new && let Some(notice) = notice {
            self.tell_offer_of(id, notice);
        }
    }

    pub(super) fn drive_for_peer(&mut self, id: usize, line: Signals, high: bool) -> Result<()> {
        let drive = if high {
            self.drive(line, Signals::empty())?
        } else {
            self.drive(Signals::empty(), line)?
        };
        self.controls.push(Some(id), None, drive);
        self.line_use.driven_by_peers |= line;
        Ok(())
    }

    /// Whether the port is open only for front ends that nobody is attached to, or for `HoldOpen`.
    pub(super) fn is_idle(&self) -> bool {
        let is_attached = |holder: &Holder| {
            holder.standing == Standing::Holding
                && !matches!(holder.claimant, Claimant::Offer { .. })
        };
        !self.holders.iter().any(is_attached)
    }

    /// The levels that the port's section and its front ends want for DTR and RTS now.
    pub(super) fn wanted_levels(&self) -> Levels {
        let mut opening = self.settings.line.opening;
        let mut idle = self.settings.line.idle;
        for holder in &self.holders {
            if let Claimant::Offer { front, .. } = &holder.claimant {
                opening = front.options.line.opening.or(opening);
                idle = front.options.line.idle.or(idle);
            }
        }
        let opening = opening.or(Levels::all_high(idle.lines()));
        if self.is_idle() {
            idle.or(opening)
                .or(Levels::all_high(self.line_use.driven_by_peers))
        } else {
            opening
        }
    }

    /// Sets DTR and RTS when the port has become idle, or has stopped being so.
    pub(super) fn follow_idleness(&mut self) {
        let is_idle = self.is_idle();
        let is_closing = self.arbiter.holders().is_empty() && !self.settings.hold_open;
        if self.line_use.was_idle == Some(is_idle) || is_closing {
            return;
        }
        let levels = self.wanted_levels();
        self.line_use.was_idle = Some(is_idle);
        self.line_use.driven_by_peers = Signals::empty();
        let mut lines = levels.lines();
        if self.config.rs485.enabled {
            lines -= Signals::RTS;
        }
        if lines.is_empty() || !self.has_lines() {
            return;
        }
        // The last user's output must not be cut off by a line that ends the call.
        if is_idle {
            self.controls.push(None, None, Control::Drain);
        }
        let drive = Control::Drive {
            raise: lines::driven_by(levels.high & lines, Role::Dte),
            lower: lines::driven_by(levels.low & lines, Role::Dte),
        };
        self.controls.push(None, None, drive);
    }
}
