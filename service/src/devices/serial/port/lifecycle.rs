//! The device's life: opening, lending, closing, and waiting for it to come back after an unplug.
//!
//! Each run of the port calls `advance_state`, which starts at most one job on a thread. The job's
//! result comes back through `finish_job`.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use comms_protocol::serial::{Config, Role};
use comms_protocol::{Context, Credentials, Error, Result, error};

use super::Port;
use super::holders::{Holder, Standing};
use crate::base::reactor::Interest;
use crate::devices::serial::claim::{Claimant, OfferNews};
use crate::devices::serial::device::Device;
use crate::devices::serial::driver::Outcome;
use crate::devices::serial::inbox::Fault;
use crate::devices::serial::lines::{self, LineRules, Lines, Wires};
use crate::devices::serial::name::Name;
use crate::devices::serial::names::{Located, Locator};
use crate::devices::serial::{Event, Place, PortLoan, Settings, Shared, Tty, loopback};
use crate::session::Core;

/// An unplugged device is looked for soon, in case it only reset, and then at this interval.
const FIRST_LOOK: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

pub(super) enum DeviceState {
    Closed,
    Open(Rc<Device>),
    /// A part of the service does the I/O.
    Lent(Arc<Tty>, PortLoan),
    Absent(Search),
}

pub(super) struct Search {
    next_look: Instant,
    pause: Duration,
}

impl Search {
    pub fn first() -> Self {
        Self {
            next_look: Instant::now() + FIRST_LOOK,
            pause: FIRST_LOOK,
        }
    }
}

pub(super) struct Opened {
    tty: Tty,
    config: Config,
    lines: Lines,
}

/// What a thread reports.
pub(super) enum JobResult {
    Opened(Result<Box<Opened>>),
    Controlled(Result<Outcome>),
    ReadyToLend(Result<Config>),
    /// The device if it is back, and for each holder whether it may use that.
    Looked(Option<Box<Located>>, Vec<(usize, bool)>),
    Closed,
}

impl Port {
    pub(super) fn start_job(
        &mut self,
        core: &mut Core,
        job: impl FnOnce() -> JobResult + Send + 'static,
    ) {
        self.busy = true;
        core.reactor.offload(self.token(), job);
    }

    pub(super) fn finish_job(&mut self, core: &mut Core, shared: &mut Shared, done: JobResult) {
        self.busy = false;
        match done {
            JobResult::Opened(opened) => {
                if let Err(error) = opened.and_then(|opened| self.adopt(core, *opened)) {
                    log::debug!("cannot open {}: {error}", self.info.name);
                    self.go_absent(core, shared, &error);
                    self.tell_offers(&OfferNews::Notice(format!("{error}; waiting")));
                }
            }
            JobResult::Controlled(outcome) => self.finish_control(core, outcome),
            JobResult::ReadyToLend(config) => self.lend(shared, config),
            JobResult::Looked(found, rights) => self.consider(core, shared, found, &rights),
            JobResult::Closed => {}
        }
    }

    /// Takes what a fresh look-up found, if the port is between holders and about to be opened
    /// again.
    pub fn renew(&mut self, located: Located) {
        if !self.is_in_use() {
            self.aliases = located.aliases();
            self.node = Some(located.node);
            self.info = located.info;
            self.settings = located.settings;
        }
    }

    /// Follows a reload. A device is not held open under settings that have changed, so that new
    /// ones get their turn.
    pub fn reconsider_holding(&mut self, core: &mut Core, settings: &Settings) {
        if let Ok(Name::Comm(unit)) = self.info.name.parse() {
            self.settings.hold_open = settings
                .ports
                .get(&unit)
                .is_some_and(|new| new.hold_open && new.opens_like(&self.settings));
            self.schedule(core);
        }
    }

    /// Moves the device one step toward what its holders need.
    pub(super) fn advance_state(&mut self, core: &mut Core, shared: &mut Shared) {
        let wanted = !self.arbiter.holders().is_empty();
        match &self.state {
            _ if self.busy => {}
            DeviceState::Closed if wanted => self.open(core, shared),
            DeviceState::Absent(search) if wanted && search.next_look > core.reactor.now() => {
                self.run_at(search.next_look)
            }
            DeviceState::Absent(_) if wanted => self.look(core, shared),
            DeviceState::Lent(_, loan) if self.borrower().is_none_or(|(held, _)| held != *loan) => {
                self.close(core)
            }
            DeviceState::Open(_) if !self.controls.is_idle() => {}
            DeviceState::Open(_) if wanted => self.prepare_to_lend(core),
            DeviceState::Open(_) if !self.settings.hold_open || shared.stopping => self.close(core),
            DeviceState::Absent(_) => self.state = DeviceState::Closed,
            _ => {}
        }
        if !self.busy && !self.is_in_use() {
            self.leave_place(shared);
        }
        self.issue_handles(core, shared);
    }

    fn leave_place(&mut self, shared: &mut Shared) {
        self.node = None;
        if let Some(place) = self.place.take() {
            shared.places.remove(&place);
        }
    }

    fn open(&mut self, core: &mut Core, shared: &mut Shared) {
        if let Some(Place::Loopback(unit)) = self.place {
            let end = shared.pairs.entry(unit / 2).or_default().open(
                unit as usize % 2,
                self.token(),
                Wires::all() - Wires::RING,
            );
            self.range = Some(loopback::RANGE);
            let lines = end.sample().lines;
            return self.start_using(Device::Loopback(end), Config::default(), lines);
        }
        let Some(node) = self.node.clone() else {
            return self.go_absent(core, shared, &self.disconnected());
        };
        // After an unplug the device gets back the settings and the lines that it had.
        let restored = (self.is_absent() && self.info.counters.disconnects > 0)
            .then(|| (self.config.clone(), self.controls.lowered));
        let settings = self.settings.clone();
        let aliases = self.aliases.clone();
        let lowered_at_first = lines::driven_by(self.wanted_levels().low, Role::Dte);
        let open = move || {
            let tty = Tty::open(&node, &aliases)?;
            let (config, lowered) = match restored {
                Some(restored) => restored,
                None => (settings.applied_to(tty.initial_config()), lowered_at_first),
            };
            if !settings.line.lines().is_empty() && tty.abilities().wired.outputs.is_empty() {
                let path = node.path().display();
                return Err(error!(NotSupported, "{path} has no DTR or RTS to set"));
            }
            let lacking =
                config.handshake - lines::handshakes_of_either_role(tty.abilities().wired.inputs);
            if !lacking.is_empty() {
                let path = node.path().display();
                return Err(error!(
                    NotSupported,
                    "{path} has no modem lines, so it cannot do the handshake {lacking}"
                ));
            }
            let config = tty
                .apply(&config, tty.abilities().is_marked())
                .context(node.path().display())?;
            tty.drive(Wires::empty(), lowered & tty.abilities().wired.outputs)?;
            let lines = tty.sample().unwrap_or_default().lines;
            Ok(Box::new(Opened { tty, config, lines }))
        };
        self.start_job(core, move || JobResult::Opened(open()));
    }

    fn adopt(&mut self, core: &mut Core, Opened { tty, config, lines }: Opened) -> Result<()> {
        if let Err(cause) = core.reactor.watch(&tty, self.token(), Interest::READABLE) {
            core.reactor.drop_off_loop(tty);
            return Err(cause.into());
        }
        if self.is_absent() {
            log::info!("{} is back as {}", self.info.name, self.info.device);
            self.discard_terminals_output();
            self.tell_offers(&OfferNews::Back);
        } else {
            self.controls.lowered = Wires::empty();
            self.line_use.forget_levels();
        }
        self.range = None;
        self.start_using(Device::Tty(Arc::new(tty)), config, lines);
        Ok(())
    }

    fn start_using(&mut self, device: Device, config: Config, lines: Lines) {
        self.abilities = device.abilities();
        self.rules = LineRules::of(config.handshake);
        self.config = config;
        self.note_lines(lines, Wires::empty());
        self.input.restart(&device);
        self.output.restart();
        self.state = DeviceState::Open(Rc::new(device));
    }

    fn close(&mut self, core: &mut Core) {
        let tty = match std::mem::replace(&mut self.state, DeviceState::Closed) {
            DeviceState::Open(device) => match &*device {
                Device::Tty(tty) => Arc::clone(tty),
                Device::Loopback(end) => {
                    if let Some(other_end) = end.close() {
                        core.reactor.again(other_end);
                    }
                    return;
                }
            },
            DeviceState::Lent(tty, _) => tty,
            DeviceState::Closed | DeviceState::Absent(_) => return,
        };
        core.reactor.unwatch(&tty);
        self.start_job(core, move || {
            drop(tty);
            JobResult::Closed
        });
    }

    /// The part of the service that holds the port, and the settings that it has yet to be given
    /// the port with.
    fn borrower(&self) -> Option<(PortLoan, Option<&Config>)> {
        self.holders
            .iter()
            .find_map(|holder| match &holder.claimant {
                Claimant::Service { loan, config, .. } => Some((*loan, config.as_ref())),
                _ => None,
            })
    }

    fn prepare_to_lend(&mut self, core: &mut Core) {
        let Some((loan, Some(config))) = self.borrower() else {
            return;
        };
        let Some(tty) = self.device().and_then(|device| device.tty().cloned()) else {
            return;
        };
        let config = config.clone();
        core.reactor.unwatch(&tty);
        self.state = DeviceState::Lent(Arc::clone(&tty), loan);
        self.start_job(core, move || JobResult::ReadyToLend(tty.configure(&config)));
    }

    fn lend(&mut self, shared: &mut Shared, applied: Result<Config>) {
        let DeviceState::Lent(tty, lent) = &self.state else {
            return;
        };
        for holder in &mut self.holders {
            if let Claimant::Service { loan, config, .. } = &mut holder.claimant
                && loan == lent
            {
                *config = None;
                let result = match &applied {
                    Ok(applied) => {
                        self.config = applied.clone();
                        Ok(Arc::clone(tty))
                    }
                    Err(error) => Err(error.clone()),
                };
                shared.events.push_back(Event::Lent {
                    lease: *loan,
                    result: result.context(&self.info.name),
                });
            }
        }
    }

    /// The device failed or hung up. Its holders keep their handles and their claim.
    pub(super) fn lose_device(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        device: Rc<Device>,
        cause: &Error,
    ) {
        log::warn!("{} is disconnected: {cause}", self.info.name);
        let error = self.disconnected();
        if let Some(config) = self.controls.config_to_restore() {
            self.config = config.clone();
        }
        self.go_absent(core, shared, &error);
        if let Some(Device::Tty(tty)) = Rc::into_inner(device) {
            core.reactor.unwatch(&tty);
            core.reactor.drop_off_loop(tty);
        }
        self.info.counters.disconnects += 1;
        self.fail_writes(core, &error, |_| true);
        self.controls.abandon(core, &error);
        self.report_fault(Fault::Unplugged);
        if self.awaited_names().next().is_some() {
            return self.tell_offers(&OfferNews::Notice(format!("{error}; waiting for it")));
        }
        while let Some(id) = self.find_holder(|claimant| matches!(claimant, Claimant::Offer { .. }))
        {
            self.evict(core, shared, id, self.gone_for_good());
        }
    }

    /// Turns away with `error` those who were opening the port, and starts looking for the device
    /// for the others.
    fn go_absent(&mut self, core: &mut Core, shared: &mut Shared, error: &Error) {
        self.leave_place(shared);
        self.info.device.clear();
        let pause = if let DeviceState::Absent(search) = &self.state {
            LONGEST_PAUSE.min(search.pause * 2)
        } else {
            FIRST_LOOK
        };
        self.state = DeviceState::Absent(Search {
            next_look: Instant::now() + pause,
            pause,
        });
        while let Some(id) = self.find_holder(Claimant::is_new) {
            self.evict(core, shared, id, error.clone());
        }
        self.schedule(core);
    }

    pub(super) fn look_again_now(&mut self, core: &Core) {
        if let DeviceState::Absent(search) = &mut self.state {
            search.next_look = core.reactor.now();
        }
    }

    /// The names under which the device is expected back.
    pub fn awaited_names(&self) -> impl Iterator<Item = &Name> {
        let waiting = self
            .holders
            .iter()
            .filter(|holder| self.is_absent() && !matches!(holder.standing, Standing::Lost(_)));
        waiting.filter_map(|holder| holder.reopen_name.as_ref())
    }

    /// The holders whose right to a returning device must be checked. Peers have their offer's.
    fn claim_holders(&self) -> impl Iterator<Item = &Holder> {
        self.holders.iter().filter(|holder| {
            !matches!(holder.standing, Standing::Lost(_))
                && !matches!(holder.claimant, Claimant::Peer(_))
        })
    }

    fn look(&mut self, core: &mut Core, shared: &mut Shared) {
        if self.awaited_names().next().is_none() {
            return;
        }
        let locator = Arc::clone(&shared.locator);
        let seekers: Vec<Seeker> = self
            .claim_holders()
            .map(|holder| Seeker {
                holder: holder.id,
                name: holder.reopen_name.clone(),
                caller: holder.claimant.credentials().cloned(),
                user: holder.claimant.limited_user(),
            })
            .collect();
        self.start_job(core, move || {
            let found = find_again(&locator, &seekers);
            // It may be another device under the old name, so every holder's right is checked
            // again.
            let admits = |seeker: &Seeker| {
                found
                    .as_ref()
                    .is_some_and(|found| found.admits(seeker.caller.as_ref()))
            };
            let rights = seekers
                .iter()
                .map(|seeker| (seeker.holder, admits(seeker)))
                .collect();
            JobResult::Looked(found.map(Box::new), rights)
        });
    }

    fn consider(
        &mut self,
        core: &mut Core,
        shared: &mut Shared,
        found: Option<Box<Located>>,
        rights: &[(usize, bool)],
    ) {
        let holders: Vec<usize> = self.claim_holders().map(|holder| holder.id).collect();
        let was_checked = |id: &usize| rights.iter().any(|(checked, _)| checked == id);
        if holders.is_empty() || !holders.iter().all(was_checked) {
            // Someone has come or gone meanwhile. The look is still due.
            return;
        }
        let Some(found) =
            found.filter(|found| !shared.places.contains_key(&Place::Node(found.node.key())))
        else {
            return self.go_absent(
                core,
                shared,
                &error!(NotFound, "{} is not plugged in", self.info.name),
            );
        };
        for id in holders
            .into_iter()
            .filter(|&id| rights.contains(&(id, false)))
        {
            let error = error!(
                PermissionDenied,
                "{} came back as a device that this user may not open", self.info.name
            );
            self.evict(core, shared, id, error);
        }
        let place = Place::Node(found.node.key());
        shared.places.insert(place, self.index);
        self.place = Some(place);
        self.aliases = found.aliases();
        self.node = Some(found.node);
        self.info.device = found.info.device;
        self.open(core, shared);
    }
}

/// A holder that waits for an unplugged device.
struct Seeker {
    holder: usize,
    name: Option<Name>,
    caller: Option<Credentials>,
    /// None if it is privileged.
    user: Option<u32>,
}

/// The device that has come back under one of the holders' names. An ordinary user could point a
/// link of its own at any terminal, so its link does not choose the device for other users.
fn find_again(locator: &Locator, seekers: &[Seeker]) -> Option<Located> {
    let locate = |seeker: &Seeker| {
        locator
            .locate(seeker.name.as_ref()?, seeker.caller.as_ref())
            .ok()
    };
    for seeker in seekers {
        let Some(found) = locate(seeker) else {
            continue;
        };
        let is_trusted = seeker.user.is_none() || matches!(seeker.name, Some(Name::Comm(_)));
        let agrees = |other: &Seeker| {
            other.user == seeker.user
                || locate(other).is_some_and(|theirs| theirs.node.key() == found.node.key())
        };
        if is_trusted || seekers.iter().all(agrees) {
            return Some(found);
        }
    }
    None
}
