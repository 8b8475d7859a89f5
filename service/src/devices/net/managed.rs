//! A link on an interface that we configure: from waiting for its carrier until it is lost or stopped.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use comms_protocol::{Error, ErrorKind, Result};

use super::dhcp::Dhcp;
use super::host::Host;
use super::interfaces::{Footing, Interface};
use super::kernel::Family;
use super::plan::{Plan, merge};
use super::ra::RouterDiscovery;
use super::settings::{Ipv4, Ipv6, Settings};
use crate::base::reactor::{Reactor, Token};

/// How long Ethernet may negotiate after its interface has been set up.
const CARRIER_WAIT: Duration = Duration::from_secs(5);
/// How long the network has to provide an address.
const ADDRESS_WAIT: Duration = Duration::from_secs(10);
/// How long a link that has IPv6 waits for its first lease before it goes on without. A server that checks
/// the address with a ping takes three seconds.
const LEASE_WAIT: Duration = Duration::from_secs(5);

enum Phase {
    AwaitingCarrier { until: Instant },
    Configuring { footing: Footing, since: Instant },
    Up { footing: Footing },
}

pub struct Managed {
    pub settings: Settings,
    pub dhcp: Option<Dhcp>,
    routers: Option<RouterDiscovery>,
    phase: Phase,
    token: Token,
}

impl Managed {
    pub fn new(settings: Settings, token: Token) -> Self {
        let phase = Phase::AwaitingCarrier {
            until: Instant::now() + settings.wait_for_interface,
        };
        Self {
            settings,
            dhcp: None,
            routers: None,
            phase,
            token,
        }
    }

    /// Moves on as far as it can. Returns what the kernel should hold, once the link can carry traffic.
    pub fn drive(&mut self, reactor: &mut Reactor, host: &mut Host) -> Result<Option<Plan>> {
        self.await_carrier(reactor, host)?;
        let (Phase::Configuring { footing, .. } | Phase::Up { footing }) = &self.phase else {
            return Ok(None);
        };
        let interface = footing.check(&host.interfaces)?;
        let claim = host.claims.get_mut(footing.index);
        let leased = claim.as_ref().and_then(|claim| claim.leased);
        if self.settings.ipv4 == Ipv4::Dhcp {
            let new = || {
                Dhcp::new(
                    &interface.state,
                    self.settings.host_name.clone(),
                    leased,
                    self.token,
                )
            };
            let dhcp = self.dhcp.get_or_insert_with(new);
            dhcp.drive(reactor)?;
            if let Some((claim, (lease, ..))) = claim.zip(dhcp.lease()) {
                let address = *claim.leased.insert(lease.address);
                let is_ours = |other| {
                    host.interfaces
                        .all()
                        .any(|it| it.state.hardware_address == Some(other))
                };
                if let Some(rival) = dhcp.find_rival(reactor, |other| {
                    claim.rival != Some(other) && !is_ours(other)
                }) {
                    (claim.leased, claim.rival) = (None, Some(rival));
                    let rival = rival.map(|byte| format!("{byte:02x}")).join(":");
                    return Err(Error::new(
                        ErrorKind::InUse,
                        format!("the leased address {address} is in use by {rival}"),
                    ));
                }
            }
        }
        self.listen_to_routers(reactor, interface);
        self.judge(self.plan(interface), interface, leased.is_some())
    }

    pub fn deadline(&self) -> Option<Instant> {
        let phase = match self.phase {
            Phase::AwaitingCarrier { until } => Some(until),
            Phase::Configuring { since, .. } if Instant::now() < since + LEASE_WAIT => {
                Some(since + LEASE_WAIT)
            }
            Phase::Configuring { since, .. } => Some(since + ADDRESS_WAIT),
            Phase::Up { .. } => None,
        };
        let protocols = [
            self.dhcp.as_ref().and_then(Dhcp::deadline),
            self.routers.as_ref().and_then(|it| it.deadline()),
        ];
        protocols.into_iter().flatten().chain(phase).min()
    }

    /// With `release` the DHCP server is told, which is of no use on a link that is lost.
    pub fn stop(self, reactor: &mut Reactor, release: bool) {
        if let Some(dhcp) = self.dhcp {
            dhcp.stop(reactor, release);
        }
    }

    fn await_carrier(&mut self, reactor: &mut Reactor, host: &mut Host) -> Result<()> {
        let Phase::AwaitingCarrier { until } = &mut self.phase else {
            return Ok(());
        };
        let (name, now) = (&self.settings.interface, Instant::now());
        if host.claim(reactor, name)? {
            *until = (*until).max(now + CARRIER_WAIT);
        }
        match host
            .interfaces
            .named(name)
            .and_then(|interface| interface.check_carrier().map(|()| interface))
        {
            Ok(interface) => {
                self.phase = Phase::Configuring {
                    footing: Footing::on(interface),
                    since: now,
                }
            }
            Err(error) if now >= *until => return Err(error),
            Err(_) => {}
        }
        Ok(())
    }

    fn listen_to_routers(&mut self, reactor: &mut Reactor, interface: &Interface) {
        if let (Ipv6::Automatic, None, Some(link_local)) =
            (self.settings.ipv6, &self.routers, interface.link_local())
        {
            match RouterDiscovery::start(reactor, &interface.state, link_local, self.token) {
                Ok(routers) => self.routers = Some(routers),
                Err(error) => {
                    log::warn!("{}: no IPv6: cannot {error}", interface.state.name);
                    self.settings.ipv6 = Ipv6::Off;
                }
            }
        }
        if let Some(routers) = &mut self.routers {
            routers.drive(reactor);
        }
    }

    fn plan(&self, interface: &Interface) -> Plan {
        let settings = &self.settings;
        let mut plan = Plan::new(&interface.state.name, interface.state.index);
        plan.link.dns_servers.clone_from(&settings.dns_servers);
        match settings.ipv4 {
            Ipv4::Static { address, gateway } => plan.add_static(address, gateway),
            Ipv4::Given => {
                interface
                    .global_addresses()
                    .filter(|it| it.address.is_ipv4())
                    .for_each(|it| plan.add_given(it));
            }
            Ipv4::Dhcp | Ipv4::Off => {}
        }
        if let Some((lease, _, life)) = self.dhcp.as_ref().and_then(Dhcp::lease) {
            plan.add_lease(lease, life);
            if settings.learn_dns4 {
                merge(
                    &mut plan.link.dns_servers,
                    lease.dns_servers.iter().copied().map(IpAddr::V4),
                );
                merge(
                    &mut plan.link.search_domains,
                    lease.search_domains.iter().cloned(),
                );
            }
        }
        if let Ipv6::Static { address, gateway } = settings.ipv6 {
            plan.add_static(address, gateway);
        }
        if let Some(RouterDiscovery { learnt, .. }) = &self.routers {
            plan.add_advertised(learnt);
            if settings.learn_dns6 && plan.has(Family::V6) {
                merge(
                    &mut plan.link.dns_servers,
                    learnt.dns_servers().copied().map(IpAddr::V6),
                );
                merge(
                    &mut plan.link.search_domains,
                    learnt.search_domains().cloned(),
                );
            }
        }
        // A route cannot make packets larger than the interface takes.
        for route in &mut plan.routes {
            route.mtu.take_if(|mtu| *mtu >= interface.state.mtu);
        }
        plan
    }

    /// Decides whether `plan` is enough for a link. Where DHCP has worked before, IPv6 alone is not.
    fn judge(
        &mut self,
        plan: Plan,
        interface: &Interface,
        had_lease: bool,
    ) -> Result<Option<Plan>> {
        let fixed6 = matches!(self.settings.ipv6, Ipv6::Static { .. });
        let ipv6 = fixed6 || plan.link.gateways.iter().any(IpAddr::is_ipv6);
        let Phase::Configuring { since, .. } = self.phase else {
            let lost = || {
                Error::new(
                    ErrorKind::Disconnected,
                    "the link has lost its address or its last router",
                )
            };
            return (plan.has(Family::V4) || ipv6)
                .then_some(Some(plan))
                .ok_or_else(lost);
        };
        let waited = since.elapsed();
        let lease_is_due = self.dhcp.is_some() && (had_lease || waited < LEASE_WAIT);
        if plan.has(Family::V4) || (ipv6 && !lease_is_due) {
            self.phase = Phase::Up {
                footing: Footing::on(interface),
            };
            return Ok(Some(plan));
        }
        if waited < ADDRESS_WAIT {
            return Ok(None);
        }
        let obstacle = match &self.dhcp {
            Some(dhcp) => dhcp.obstacle(),
            None if self.settings.ipv4 == Ipv4::Given => "no address was assigned",
            None if self.routers.is_none() => "IPv6 has no link-local address",
            None => "no router advertised a prefix and a default route",
        };
        let message = format!(
            "{obstacle} on {} within {} s",
            interface.state.name,
            ADDRESS_WAIT.as_secs()
        );
        Err(Error::new(ErrorKind::TimedOut, message))
    }
}
