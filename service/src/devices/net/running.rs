//! One link from its start to its stop: keeps the kernel to its plan, and its owner informed.

use std::collections::VecDeque;

use comms_protocol::{Error, Result};

use super::host::Host;
use super::installed::{Apply, Installed};
use super::kernel::{Lifetimes, Origin};
use super::link::Link;
use super::managed::Managed;
use super::observed::Observed;
use super::plan::Plan;
use crate::base::reactor::{Reactor, Timer, Token};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The link carries traffic. Sent again whenever its addresses or servers change.
    Up(Link),
    /// The link could not start or was lost, and what it had put in the kernel is gone.
    Failed(Error),
}

pub enum Kind {
    Managed(Box<Managed>),
    Observed(Observed),
}

/// Whether a link carries the traffic of programs that know nothing of us.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SystemDefault {
    No,
    Yes,
    /// It did in the earlier run, and does until this run has chosen.
    Inherited,
}

pub struct RunningLink {
    /// `None` once it has failed.
    kind: Option<Kind>,
    pub events: VecDeque<Event>,
    /// What the owner was last told.
    pub up: Option<Link>,
    pub system_default: SystemDefault,
    installed: Installed,
    /// `installed` was read from the kernel, and so does not know the lifetimes of its addresses.
    is_adopting: bool,
    timer: Option<Timer>,
    token: Token,
    owner: Token,
}

impl RunningLink {
    pub fn new(reactor: &mut Reactor, kind: Result<Kind>, token: Token, owner: Token) -> Self {
        let mut link = Self {
            kind: None,
            events: VecDeque::new(),
            up: None,
            system_default: SystemDefault::No,
            installed: Installed::default(),
            is_adopting: false,
            timer: None,
            token,
            owner,
        };
        match kind {
            Ok(kind) => link.kind = Some(kind),
            Err(error) => link.tell(reactor, Event::Failed(error)),
        }
        link
    }

    /// Takes over what an earlier run left on the interface. Call it before the first `drive`.
    pub fn adopt(&mut self, inherited: Installed) {
        if inherited.is_system_default() {
            self.system_default = SystemDefault::Inherited;
        }
        if let Some(managed) = self.managed_mut() {
            managed.adopt();
        }
        self.installed = inherited;
        self.is_adopting = true;
    }

    pub fn managed(&self) -> Option<&Managed> {
        match &self.kind {
            Some(Kind::Managed(managed)) => Some(managed),
            _ => None,
        }
    }

    pub fn managed_mut(&mut self) -> Option<&mut Managed> {
        match &mut self.kind {
            Some(Kind::Managed(managed)) => Some(managed),
            _ => None,
        }
    }

    pub fn drive(&mut self, reactor: &mut Reactor, host: &mut Host, apply: Apply) {
        if let Err(error) = self.advance(reactor, host, apply) {
            self.fail(reactor, host, error);
        }
        let deadline = self.managed().and_then(Managed::deadline);
        reactor.reschedule(&mut self.timer, deadline, self.token);
    }

    pub fn set_system_default(
        &mut self,
        reactor: &mut Reactor,
        host: &mut Host,
        wanted: SystemDefault,
    ) {
        if self.system_default == wanted {
            return;
        }
        self.system_default = wanted;
        if wanted == SystemDefault::No {
            // A link that is not up yet has no plan to take an inherited route away.
            self.installed.remove_system_default(&mut host.kernel);
        }
        self.drive(reactor, host, Apply::Changes);
    }

    pub fn fail(&mut self, reactor: &mut Reactor, host: &mut Host, error: Error) {
        self.end(reactor, host);
        self.tell(reactor, Event::Failed(error));
    }

    pub fn runs_on(&self, interface: &str) -> bool {
        self.managed()
            .is_some_and(|managed| managed.settings.interface == interface)
    }

    /// Removes all that the link has put in the kernel. Its lease is kept.
    pub fn end(&mut self, reactor: &mut Reactor, host: &mut Host) {
        self.installed.clear(&mut host.kernel);
        match self.kind.take() {
            Some(Kind::Managed(managed)) => managed.stop(reactor, host),
            // Closing its inotify descriptor takes many milliseconds.
            Some(Kind::Observed(observed)) => reactor.drop_off_loop(observed),
            None => {}
        }
        self.up = None;
        reactor.reschedule(&mut self.timer, None, self.token);
    }

    fn advance(&mut self, reactor: &mut Reactor, host: &mut Host, mut apply: Apply) -> Result<()> {
        let system_default = self.system_default != SystemDefault::No;
        let plan = match &mut self.kind {
            None => None,
            Some(Kind::Observed(observed)) => Some(observed.plan(host, system_default)?),
            Some(Kind::Managed(managed)) => managed.drive(reactor, host, system_default)?,
        };
        let Some(plan) = plan else {
            return Ok(());
        };
        if self.is_adopting {
            self.is_adopting = false;
            apply = Apply::Repair;
        }
        self.take_over_advertised_addresses(host, &plan);
        self.installed.sync(&mut host.kernel, &plan, apply)?;
        if self.up.as_ref() != Some(&plan.link) && self.installed.can_receive(&mut host.kernel) {
            self.up = Some(plan.link.clone());
            self.tell(reactor, Event::Up(plan.link));
        }
        Ok(())
    }

    /// The kernel may have formed an address of the plan before we claimed the interface. It no
    /// longer follows the router's lifetimes, so the address becomes ours.
    fn take_over_advertised_addresses(&mut self, host: &Host, plan: &Plan) {
        let Some(interface) = host.interfaces.get(plan.interface()) else {
            return;
        };
        for &(local, _) in &plan.addresses {
            let is_advertised = interface
                .addresses
                .iter()
                .any(|address| address.local == local && address.origin == Origin::Advertised);
            if is_advertised
                && !self
                    .installed
                    .addresses
                    .iter()
                    .any(|(ours, _)| *ours == local)
            {
                self.installed.addresses.push((local, Lifetimes::default()));
            }
        }
    }

    fn tell(&mut self, reactor: &mut Reactor, event: Event) {
        self.events.push_back(event);
        reactor.again(self.owner);
    }
}
