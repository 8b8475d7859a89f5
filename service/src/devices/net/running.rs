//! One link from its start to its stop: keeps the kernel to its plan, and its owner informed.

use std::collections::VecDeque;

use comms_protocol::{Error, Result};

use super::Link;
use super::host::Host;
use super::installed::Installed;
use super::managed::Managed;
use super::observed::Observed;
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

pub struct RunningLink {
    /// `None` once it has failed.
    pub kind: Option<Kind>,
    pub events: VecDeque<Event>,
    /// What the owner was last told.
    pub up: Option<Link>,
    pub system_default: bool,
    installed: Installed,
    timer: Option<Timer>,
    token: Token,
    owner: Token,
}

impl RunningLink {
    pub fn new(reactor: &mut Reactor, kind: Result<Kind>, token: Token, owner: Token) -> Self {
        let (events, installed) = Default::default();
        let mut link = Self {
            kind: None,
            events,
            up: None,
            system_default: false,
            installed,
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

    pub fn managed(&self) -> Option<&Managed> {
        match &self.kind {
            Some(Kind::Managed(managed)) => Some(managed),
            _ => None,
        }
    }

    /// With `distrust`, also puts back what someone else may have deleted.
    pub fn drive(&mut self, reactor: &mut Reactor, host: &mut Host, distrust: bool) {
        if let Err(error) = self.advance(reactor, host, distrust) {
            self.fail(reactor, host, error);
        }
        let deadline = self.managed().and_then(Managed::deadline);
        reactor.reschedule(&mut self.timer, deadline, self.token);
    }

    pub fn fail(&mut self, reactor: &mut Reactor, host: &mut Host, error: Error) {
        self.end(reactor, host, false);
        self.tell(reactor, Event::Failed(error));
    }

    pub fn runs_on(&self, interface: &str) -> bool {
        self.managed()
            .is_some_and(|managed| managed.settings.interface == interface)
    }

    pub fn end(&mut self, reactor: &mut Reactor, host: &mut Host, release: bool) {
        match self.kind.take() {
            Some(Kind::Managed(managed)) => managed.stop(reactor, release),
            // Closing its inotify descriptor takes many milliseconds.
            Some(Kind::Observed(observed)) => reactor.drop_off_loop(observed),
            None => {}
        }
        self.up = None;
        self.installed.clear(&mut host.kernel);
        reactor.reschedule(&mut self.timer, None, self.token);
    }

    fn advance(&mut self, reactor: &mut Reactor, host: &mut Host, distrust: bool) -> Result<()> {
        let plan = match &mut self.kind {
            None => return Ok(()),
            Some(Kind::Observed(observed)) => {
                observed.plan(&host.interfaces, self.system_default)?
            }
            Some(Kind::Managed(managed)) => {
                let Some(mut plan) = managed.drive(reactor, host)? else {
                    return Ok(());
                };
                if self.system_default {
                    plan.add_system_default();
                }
                plan
            }
        };
        self.installed.sync(&mut host.kernel, &plan, distrust)?;
        if self.up.as_ref() != Some(&plan.link) && self.installed.can_receive(&mut host.kernel) {
            self.up = Some(plan.link.clone());
            self.tell(reactor, Event::Up(plan.link));
        }
        Ok(())
    }

    fn tell(&mut self, reactor: &mut Reactor, event: Event) {
        self.events.push_back(event);
        reactor.again(self.owner);
    }
}
