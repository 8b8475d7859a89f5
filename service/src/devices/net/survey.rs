//! Says which interfaces are worth trying, and wakes a watcher when that changes.

use comms_protocol::Result;

use super::{Net, ObservedInterface, observed};
use crate::base::reactor::Reactor;

/// What bears on the choice of an interface. Our own addresses and VLANs do not: if they did, a
/// link that fails and cleans up would be reason to try it again at once.
#[derive(Default)]
pub struct Survey {
    interfaces: Option<Vec<Summary>>,
    changed: bool,
}

#[derive(PartialEq)]
struct Summary {
    identity: ObservedInterface,
    enabled: bool,
    carrier: bool,
    carrier_losses: u32,
    configured_by_others: bool,
}

impl Net {
    /// The interfaces that are not loopback and not ours.
    pub fn observed(&mut self, reactor: &mut Reactor) -> Result<Vec<ObservedInterface>> {
        let host = self.host(reactor)?;
        let free = host.interfaces.all().filter(|interface| {
            let state = &interface.state;
            !state.loopback && !state.made_by_us && host.claims.get(state.index).is_none()
        });
        Ok(free
            .map(|interface| host.interfaces.describe(interface))
            .collect())
    }

    /// Says why [`observe`](Self::observe) would fail, if it would.
    pub fn check_observed(&mut self, reactor: &mut Reactor, interface: &str) -> Result<()> {
        observed::check(self.host(reactor)?.interfaces.named(interface)?)
    }

    /// Says why [`start`](Self::start) would fail at once, if it would.
    pub fn check_managed(&mut self, reactor: &mut Reactor, interface: &str) -> Result<()> {
        let host = self.host(reactor)?;
        let interface = host.interfaces.named(interface)?;
        // Nothing is known of the carrier until we set it up. Once it is ours, whoever sets it
        // down means it.
        let untried = host
            .claims
            .get(interface.state.index)
            .map_or(!interface.state.enabled, |claim| claim.preparing);
        if untried {
            Ok(())
        } else {
            interface.check_carrier()
        }
    }

    /// Whether the answers above may have changed since this was last asked.
    pub fn take_availability_change(&mut self) -> bool {
        std::mem::take(&mut self.survey.changed)
    }

    pub(super) fn update_survey(&mut self, reactor: &mut Reactor) {
        let Some(host) = &self.host else { return };
        let found = host.interfaces.all().filter(|it| !it.state.made_by_us);
        let interfaces = found.map(|interface| Summary {
            identity: host.interfaces.describe(interface),
            enabled: interface.state.enabled,
            carrier: interface.state.carrier,
            carrier_losses: interface.carrier_losses,
            configured_by_others: host.claims.get(interface.state.index).is_none()
                && observed::check(interface).is_ok(),
        });
        let before = self.survey.interfaces.replace(interfaces.collect());
        if before.is_some() && before != self.survey.interfaces {
            self.survey.changed = true;
            reactor.again(self.watcher);
        }
    }
}
