//! A link on an interface that we configure, from waiting for its carrier until it is lost or
//! stopped.
//!
//! Call `drive` whenever the link's token is woken, its `deadline` passes or the host's interfaces
//! change. It runs DHCP, router discovery and DHCPv6, and returns the plan that the kernel should
//! follow.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use comms_protocol::{Result, error};

use super::dhcp::{Dhcp, Remembered, Reuse};
use super::dhcp6::{self, Dhcp6, Mode};
use super::host::Host;
use super::interfaces::{Baseline, Interface};
use super::kernel::{Family, Origin};
use super::plan::{Plan, merge};
use super::precedence;
use super::ra::RouterDiscovery;
use super::settings::{Ipv4, Ipv6, Settings};
use super::vlan;
use crate::base::reactor::{Reactor, Token};

/// How long Ethernet may negotiate after its interface has been set up. Gigabit takes about 3 s.
const CARRIER_WAIT: Duration = Duration::from_secs(5);
/// How long the network has to provide an address. It allows three router solicitations.
const ADDRESS_WAIT: Duration = Duration::from_secs(10);
/// How long a link that has IPv6 waits for its first lease before it goes on without. A server that
/// checks the address with a ping takes three seconds.
const LEASE_WAIT: Duration = Duration::from_secs(5);

enum Phase {
    AwaitingCarrier { until: Instant },
    Configuring { baseline: Baseline, since: Instant },
    Up { baseline: Baseline },
}

pub struct Managed {
    pub settings: Settings,
    pub dhcp: Option<Dhcp>,
    routers: Option<RouterDiscovery>,
    dhcp6: Option<Dhcp6>,
    /// DHCPv6 could not be started, and is not tried again.
    dhcp6_has_failed: bool,
    phase: Phase,
    /// An earlier run's addresses and routes are still in place.
    is_adopted: bool,
    token: Token,
}

impl Managed {
    pub fn new(settings: Settings, token: Token) -> Self {
        let until = Instant::now() + settings.wait_for_interface;
        Self {
            settings,
            dhcp: None,
            routers: None,
            dhcp6: None,
            dhcp6_has_failed: false,
            phase: Phase::AwaitingCarrier { until },
            is_adopted: false,
            token,
        }
    }

    /// Goes on from the earlier run's lease and advertisements, instead of waiting for new ones.
    pub fn adopt(&mut self) {
        self.is_adopted = true;
    }

    /// Takes other settings for the same interface, which must not start or stop DHCP.
    pub fn update(&mut self, settings: Settings) {
        if settings.ipv6 != Ipv6::Automatic {
            self.routers = None;
            self.dhcp6 = None;
        }
        // That is the phase in which the MTU is set.
        if settings.mtu != self.settings.mtu {
            let until = Instant::now() + settings.wait_for_interface;
            self.phase = Phase::AwaitingCarrier { until };
        }
        self.settings = settings;
    }

    /// Moves on as far as it can. Returns what the kernel should hold, once the link can carry
    /// traffic.
    pub fn drive(
        &mut self,
        reactor: &mut Reactor,
        host: &mut Host,
        system_default: bool,
    ) -> Result<Option<Plan>> {
        self.await_carrier(reactor, host)?;
        let (Phase::Configuring { baseline, .. } | Phase::Up { baseline }) = &self.phase else {
            return Ok(None);
        };
        let interface = baseline.check(&host.interfaces)?.clone();
        if self.settings.ipv4 == Ipv4::Dhcp {
            self.run_dhcp(reactor, host, &interface)?;
        }
        if self.settings.ipv6 == Ipv6::Automatic {
            self.listen_to_routers(reactor, host, &interface);
            self.run_dhcp6(reactor, host, &interface);
        }

        let mut plan = self.plan(&interface);
        let claim = host.claims.get(interface.state.index);
        let had_lease = claim.is_some_and(|claim| claim.dhcp.has_had_lease);
        if !self.is_usable(&plan, &interface, had_lease)? {
            return Ok(None);
        }
        for family in Family::BOTH {
            fit_into_host(&mut plan, host, family, system_default);
        }
        Ok(Some(plan))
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
        let dhcp = self.dhcp.as_ref().and_then(Dhcp::deadline);
        let routers = self.routers.as_ref().and_then(RouterDiscovery::deadline);
        let dhcp6 = self.dhcp6.as_ref().and_then(Dhcp6::deadline);
        [phase, dhcp, routers, dhcp6].into_iter().flatten().min()
    }

    /// Has the next `drive` ask the servers whether the leases still hold.
    pub fn reconfirm(&mut self) {
        if let Some(dhcp) = &mut self.dhcp {
            dhcp.reconfirm();
        }
        if let Some(dhcp6) = &mut self.dhcp6 {
            dhcp6.reconfirm();
        }
    }

    /// Tells the servers that the addresses are free.
    pub fn release(&mut self, reactor: &mut Reactor, host: &mut Host) {
        if let Some(dhcp) = &mut self.dhcp {
            dhcp.release(reactor, &mut host.leases);
        }
        if let Some(dhcp6) = &mut self.dhcp6 {
            dhcp6.release(&mut host.leases6);
        }
    }

    pub fn stop(self, reactor: &mut Reactor, host: &mut Host) {
        if let Some(dhcp) = self.dhcp {
            dhcp.stop(reactor);
        }
        if let Phase::Configuring { baseline, .. } | Phase::Up { baseline } = self.phase {
            host.clear_after_link(baseline.index);
        }
    }

    fn await_carrier(&mut self, reactor: &mut Reactor, host: &mut Host) -> Result<()> {
        let Phase::AwaitingCarrier { until } = &mut self.phase else {
            return Ok(());
        };
        let name = &self.settings.interface;
        let now = Instant::now();
        let parent_is_rising = match &self.settings.vlan {
            Some(vlan) => vlan::prepare(reactor, host, name, vlan)?,
            None => false,
        };
        if parent_is_rising || host.prepare(reactor, &self.settings)? {
            *until = (*until).max(now + CARRIER_WAIT);
            return Ok(());
        }
        let ready = host.interfaces.named(name).and_then(|interface| {
            interface.check_carrier()?;
            Ok(baseline(interface, &self.settings))
        });
        match ready {
            Ok(baseline) => {
                self.phase = Phase::Configuring {
                    baseline,
                    since: now,
                }
            }
            Err(error) if now >= *until => return Err(error),
            Err(_) => {}
        }
        Ok(())
    }

    fn run_dhcp(
        &mut self,
        reactor: &mut Reactor,
        host: &mut Host,
        interface: &Interface,
    ) -> Result<()> {
        let Some(claim) = host.claims.get_mut(interface.state.index) else {
            return Ok(());
        };
        if self.dhcp.is_none() {
            let start = claim.dhcp.next_start(Instant::now());
            // A pause that DHCP must make is not time in which the network failed to answer.
            if let Phase::Configuring { since, .. } = &mut self.phase {
                *since = start;
            }
            let remembered = Remembered::of(&host.leases, &interface.state, self.reuse(interface));
            let host_name = self.settings.host_name.clone();
            self.dhcp = Some(Dhcp::new(
                &interface.state,
                host_name,
                remembered,
                start,
                self.token,
            ));
        }
        let Some(dhcp) = &mut self.dhcp else {
            return Ok(());
        };
        dhcp.drive(reactor, &mut host.leases)?;
        claim.dhcp.has_had_lease |= dhcp.held().is_some();
        let is_ours = |other| {
            host.interfaces
                .all()
                .any(|own| own.state.hardware_address == Some(other))
        };
        dhcp.check_address(reactor, &mut host.leases, &mut claim.dhcp, is_ours)
    }

    /// How far the last lease on the interface can be relied on.
    fn reuse(&self, interface: &Interface) -> Reuse {
        let in_place = interface
            .addresses
            .iter()
            .find_map(|address| match address.local.address {
                IpAddr::V4(v4) if address.origin == Origin::Ours => Some(v4),
                _ => None,
            });
        match in_place {
            Some(address) if self.is_adopted => Reuse::InPlace(address),
            _ if self.settings.lease_outlives_link => Reuse::Lease,
            _ => Reuse::AddressOnly,
        }
    }

    fn listen_to_routers(&mut self, reactor: &mut Reactor, host: &mut Host, interface: &Interface) {
        let state = &interface.state;
        if self.routers.is_none()
            && let Some(link_local) = interface.link_local()
        {
            let note = host.claims.advertisements_note(state.index);
            match RouterDiscovery::start(reactor, state, link_local, note, self.token) {
                Ok(mut routers) => {
                    if self.is_adopted {
                        routers.recall();
                    }
                    self.routers = Some(routers);
                }
                Err(error) => {
                    log::warn!("{}: no IPv6: cannot {error}", state.name);
                    self.settings.ipv6 = Ipv6::Off;
                }
            }
        }
        if let Some(routers) = &mut self.routers {
            routers.drive(reactor);
            for (sysctl, value) in routers.take_changed_sysctls() {
                host.claims.set_sysctl(state.index, sysctl, value);
            }
        }
    }

    fn run_dhcp6(&mut self, reactor: &mut Reactor, host: &mut Host, interface: &Interface) {
        let mode = match self.routers.as_ref().map(|routers| &routers.learnt) {
            _ if self.dhcp6_has_failed => return,
            Some(learnt) if learnt.managed => Mode::Stateful,
            Some(learnt) if learnt.other_settings => Mode::Stateless,
            _ => return,
        };
        if self.dhcp6.as_ref().is_none_or(|dhcp6| dhcp6.mode() != mode) {
            let reuse = if self.is_adopted {
                dhcp6::Reuse::InPlace
            } else if self.settings.lease_outlives_link {
                dhcp6::Reuse::Lease
            } else {
                dhcp6::Reuse::Nothing
            };
            let state = &interface.state;
            self.dhcp6 = None;
            match Dhcp6::start(reactor, state, &host.leases6, mode, reuse, self.token) {
                Ok(dhcp6) => self.dhcp6 = Some(dhcp6),
                Err(error) => {
                    log::warn!("{}: no DHCPv6: cannot {error}", state.name);
                    self.dhcp6_has_failed = true;
                }
            }
        }
        if let Some(dhcp6) = &mut self.dhcp6 {
            dhcp6.drive(reactor, &mut host.leases6);
        }
    }

    fn plan(&self, interface: &Interface) -> Plan {
        let settings = &self.settings;
        let mut plan = Plan::new(&interface.state.name, interface.state.index);
        plan.link.dns_servers.clone_from(&settings.dns_servers);
        match settings.ipv4 {
            Ipv4::Static { address, gateway } => plan.add_static(address, gateway),
            Ipv4::Given => {
                for local in interface.global_addresses() {
                    if local.address.is_ipv4() {
                        plan.add_given(local);
                    }
                }
            }
            Ipv4::Dhcp | Ipv4::Off => {}
        }
        if let Some(held) = self.dhcp.as_ref().and_then(Dhcp::held) {
            let lease = &held.lease;
            plan.add_lease(lease, held.lifetimes());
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
        let lease6 = self.dhcp6.as_ref().and_then(Dhcp6::lease);
        if let Some(lease) = lease6 {
            plan.add_lease6(lease, Instant::now());
        }
        if let Some(RouterDiscovery { learnt, .. }) = &self.routers {
            plan.add_advertised(learnt);
            if settings.learn_dns6 && plan.has(Family::V6) {
                // RFC 8106, 5.3.1: what DHCPv6 names goes first.
                if let Some(dhcp6::Lease { reply, .. }) = lease6 {
                    merge(
                        &mut plan.link.dns_servers,
                        reply.dns_servers.iter().copied().map(IpAddr::V6),
                    );
                    merge(
                        &mut plan.link.search_domains,
                        reply.search_domains.iter().cloned(),
                    );
                }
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
        for route in &settings.routes {
            plan.add_static_route(route);
        }
        for route in &mut plan.routes {
            // A route cannot make packets larger than the interface takes.
            let is_too_large = route.mtu.is_some_and(|mtu| mtu >= interface.state.mtu);
            if is_too_large || settings.mtu.is_some() {
                route.mtu = None;
            }
        }
        plan
    }

    /// Decides whether `plan` is enough for a link, and fails if it is too late for it to become
    /// so. Where DHCP has worked before, IPv6 alone is not enough to start with.
    fn is_usable(&mut self, plan: &Plan, interface: &Interface, had_lease: bool) -> Result<bool> {
        let has_ipv4 = plan.has(Family::V4);
        let has_ipv6 = matches!(self.settings.ipv6, Ipv6::Static { .. })
            || plan.link.gateways.iter().any(IpAddr::is_ipv6);
        let Phase::Configuring { since, .. } = self.phase else {
            if has_ipv4 || has_ipv6 {
                return Ok(true);
            }
            return Err(error!(
                Disconnected,
                "the link has lost its address or its last router"
            ));
        };
        let waited = since.elapsed();
        let lease_is_due = match self.reuse(interface) {
            _ if self.dhcp.is_none() => false,
            Reuse::InPlace(_) => true,
            // The earlier run was up on IPv6 alone.
            _ if self.is_adopted => false,
            _ => had_lease || waited < LEASE_WAIT,
        };
        let dhcp6_is_due = self.dhcp6.as_ref().is_some_and(Dhcp6::is_awaited);
        if has_ipv4 || (has_ipv6 && !lease_is_due && !dhcp6_is_due) {
            self.phase = Phase::Up {
                baseline: baseline(interface, &self.settings),
            };
            return Ok(true);
        }
        if waited < ADDRESS_WAIT {
            return Ok(false);
        }
        let obstacle = match &self.dhcp {
            Some(dhcp) => dhcp.obstacle(),
            None if self.settings.ipv4 == Ipv4::Given => "no address was assigned",
            None if self.routers.is_none() => "IPv6 has no link-local address",
            None if self
                .dhcp6
                .as_ref()
                .is_some_and(|it| it.mode() == Mode::Stateful && it.lease().is_none()) =>
            {
                "no DHCPv6 server gave an address"
            }
            None => "no router advertised a prefix and a default route",
        };
        let name = &interface.state.name;
        Err(error!(
            TimedOut,
            "{obstacle} on {name} within {} s",
            ADDRESS_WAIT.as_secs()
        ))
    }
}

fn baseline(interface: &Interface, settings: &Settings) -> Baseline {
    let mut baseline = Baseline::of(interface);
    if settings.ignore_carrier_loss {
        baseline.ignore_carrier_loss();
    }
    baseline
}

/// Adds to a plan what depends on the host's own routes: the system's default route, and the rules.
fn fit_into_host(plan: &mut Plan, host: &Host, family: Family, system_default: bool) {
    if system_default {
        let default_metric = precedence::default_metric(host, plan.interface(), family);
        plan.add_system_default(family, default_metric, precedence::usual_metric(family));
    }
    // No rule can pass over an IPv4 route that rejects packets. A default route of that kind would
    // cut the link off, unless our own is ahead of it.
    let main_rejects = family == Family::V4
        && host
            .interfaces
            .default_routes()
            .iter()
            .any(|route| route.rejects && route.family() == family);
    let is_ahead = plan
        .routes
        .iter()
        .any(|route| route.is_main_default() && route.family() == family);
    plan.add_rules(family, is_ahead || !main_rejects);
}
