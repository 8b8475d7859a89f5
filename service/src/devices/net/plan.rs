//! The addresses, routes and rules that a link needs, worked out from what is known of it.
//!
//! A plan is built afresh whenever anything changes: first the addresses with their routes, then
//! the static routes, then the copies for the system's default, and last the rules. It does no I/O.

use std::net::IpAddr;
use std::time::Instant;

use commsdat::iap::fields::Route as StaticRoute;

use super::dhcp::Lease;
use super::dhcp6;
use super::kernel::{Family, Lifetimes, MAIN_TABLE, Route, Rule, Selector, network};
use super::link::{Binding, Link, LinkAddress};
use super::ra::{ADDRESS_PREFIX, Learnt};
use super::rules;

/// The routes that every link has in the main table have this metric plus the interface index, so
/// that they give way to those of any other manager.
const SHARED_METRIC: u32 = 30_000;
/// A lease's routes go behind the subnet's own and the static ones, should a server name those too.
const LEASED_METRIC: u32 = 1;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    /// What users of the link are told.
    pub link: Link,
    pub addresses: Vec<(LinkAddress, Lifetimes)>,
    pub routes: Vec<Route>,
    pub rules: Vec<Rule>,
}

/// Appends what `list` does not hold yet.
pub fn merge<T: PartialEq>(list: &mut Vec<T>, more: impl IntoIterator<Item = T>) {
    for item in more {
        if !list.contains(&item) {
            list.push(item);
        }
    }
}

impl Plan {
    pub fn new(name: &str, interface_index: u32) -> Self {
        let link = Link {
            interface: name.to_owned(),
            binding: Binding { interface_index },
            ..Link::default()
        };
        Self {
            link,
            ..Self::default()
        }
    }

    pub fn interface(&self) -> u32 {
        self.link.binding.interface_index
    }

    fn table(&self) -> u32 {
        rules::table_of_interface(self.interface())
    }

    pub fn has(&self, family: Family) -> bool {
        self.link
            .addresses
            .iter()
            .any(|local| Family::of(local.address) == family)
    }

    pub fn add_static(&mut self, local: LinkAddress, gateway: Option<IpAddr>) {
        self.add_address(local, Lifetimes::default());
        self.add_subnet(local.address, local.prefix, None);
        if gateway.is_some() {
            self.add_route(Route {
                gateway,
                ..self.default_route(Family::of(local.address))
            });
        }
    }

    /// An address that someone else has put on a point-to-point interface.
    pub fn add_given(&mut self, local: LinkAddress) {
        self.link.addresses.push(local);
        self.add_route(self.default_route(Family::of(local.address)));
    }

    pub fn add_lease(&mut self, lease: &Lease, life: Lifetimes) {
        let local = LinkAddress {
            address: lease.address.into(),
            prefix: lease.prefix,
        };
        self.add_address(local, life);
        self.add_subnet(local.address, local.prefix, lease.mtu);
        for route in &lease.routes {
            self.add_route(Route {
                destination: network(route.destination.into(), route.prefix),
                prefix: route.prefix,
                gateway: route.gateway.map(IpAddr::V4),
                metric: LEASED_METRIC,
                mtu: lease.mtu,
                ..self.default_route(Family::V4)
            });
        }
        merge(
            &mut self.link.ntp_servers,
            lease.ntp_servers.iter().copied().map(IpAddr::V4),
        );
    }

    /// DHCPv6 names no subnet and no router: those come from the advertisements (RFC 5942).
    pub fn add_lease6(&mut self, lease: &dhcp6::Lease, now: Instant) {
        for (address, life) in lease.addresses(now) {
            let local = LinkAddress {
                address: address.into(),
                prefix: Family::V6.bits(),
            };
            self.add_address(local, life);
        }
    }

    pub fn add_advertised(&mut self, learnt: &Learnt) {
        for (address, life) in learnt.addresses() {
            self.add_address(
                LinkAddress {
                    address: address.into(),
                    prefix: ADDRESS_PREFIX,
                },
                life,
            );
        }
        if !self.has(Family::V6) {
            return;
        }
        for &(address, prefix) in learnt.on_link() {
            self.add_subnet(address.into(), prefix, learnt.mtu);
        }
        for route in learnt.routes() {
            self.add_route(Route {
                destination: route.network.into(),
                prefix: route.length,
                gateway: Some(route.router.into()),
                // As a lease's routes do, it goes behind the subnet's own and the static ones.
                metric: Family::V6.best_metric() + LEASED_METRIC,
                mtu: learnt.mtu,
                ..self.default_route(Family::V6)
            });
        }
        // Routes of one metric would be merged into one that shares the load.
        for (router, metric) in learnt.routers().into_iter().zip(Family::V6.best_metric()..) {
            self.add_route(Route {
                gateway: Some(router.into()),
                metric,
                mtu: learnt.mtu,
                ..self.default_route(Family::V6)
            });
        }
    }

    /// Adds a route of the access point, if the link has an address of its IP version.
    pub fn add_static_route(&mut self, wanted: &StaticRoute) {
        let family = Family::of(wanted.network);
        if !self.has(family) {
            return;
        }
        // It shares the MTU of the link's default route, and its gateway unless it names another.
        let default = self
            .routes
            .iter()
            .find(|route| route.prefix == 0 && route.family() == family);
        let default = default.copied().unwrap_or(self.default_route(family));
        self.add_shared_route(Route {
            destination: wanted.network,
            prefix: wanted.prefix,
            gateway: wanted.gateway.or(default.gateway),
            metric: family.best_metric(),
            ..default
        });
    }

    /// Puts the link's routes of one family in the main table too, for programs that know nothing
    /// of us. Its default routes get metrics from `default_metric` up, and those to networks beyond
    /// a gateway get `route_metric`.
    pub fn add_system_default(&mut self, family: Family, default_metric: u32, route_metric: u32) {
        let mut next_default_metric = default_metric;
        let mut copies = Vec::new();
        for route in &self.routes {
            if route.table == MAIN_TABLE || route.family() != family {
                continue;
            }
            if route.prefix == 0 {
                copies.push(route.in_main(next_default_metric));
                next_default_metric += 1;
            } else if route.gateway.is_some() {
                copies.push(route.in_main(route_metric));
            } else {
                // The subnet goes first of all, or a failed link to an equal subnet would keep the
                // traffic for the gateway and its DNS.
                copies.push(route.in_main(family.best_metric()));
            }
        }
        merge(&mut self.routes, copies);
    }

    /// Adds the rules of one family. With `use_main`, the host's own routes hold for the link too.
    pub fn add_rules(&mut self, family: Family, use_main: bool) {
        if !self.has(family) {
            return;
        }
        let mut selectors = vec![Selector::Interface(family, self.link.interface.clone())];
        for local in &self.link.addresses {
            if Family::of(local.address) == family {
                selectors.push(Selector::Source(local.address));
            }
        }
        let table = self.table();
        for selector in selectors {
            if use_main {
                merge(
                    &mut self.rules,
                    rules::shared(selector, table, &self.routes),
                );
            } else {
                merge(&mut self.rules, [rules::exclusive(selector, table)]);
            }
        }
    }

    fn add_address(&mut self, local: LinkAddress, life: Lifetimes) {
        self.addresses.push((local, life));
        self.link.addresses.push(local);
    }

    fn add_subnet(&mut self, address: IpAddr, prefix: u8, mtu: Option<u32>) {
        let family = Family::of(address);
        if prefix < family.bits() {
            self.add_shared_route(Route {
                destination: network(address, prefix),
                prefix,
                mtu,
                ..self.default_route(family)
            });
        }
    }

    /// Adds a route that all programs may use, whether or not the link is the system's default.
    fn add_shared_route(&mut self, route: Route) {
        let in_main = route.in_main(SHARED_METRIC + self.interface());
        merge(&mut self.routes, [route, in_main]);
    }

    fn add_route(&mut self, route: Route) {
        if route.prefix == 0 {
            self.link.has_default_route = true;
            merge(&mut self.link.gateways, route.gateway);
        }
        merge(&mut self.routes, [route]);
    }

    fn default_route(&self, family: Family) -> Route {
        let mut route = Route::new(self.table(), self.interface(), family);
        // IPv6 picks among its addresses by their lifetimes and the destination.
        if family == Family::V4 {
            route.source = self
                .link
                .addresses
                .iter()
                .map(|local| local.address)
                .find(IpAddr::is_ipv4);
        }
        route
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(address: &str, prefix: u8, gateway: &str) -> Plan {
        let mut plan = Plan::new("eth0", 2);
        plan.add_static(
            LinkAddress {
                address: address.parse().unwrap(),
                prefix,
            },
            gateway.parse().ok(),
        );
        plan
    }

    fn main_table(plan: &Plan) -> Vec<String> {
        let routes = plan.routes.iter().filter(|route| route.table == MAIN_TABLE);
        routes
            .map(|route| format!("{route} metric {}", route.metric))
            .collect()
    }

    #[test]
    fn the_main_table_gets_a_default_route_only_when_asked() {
        let mut plan = plan("192.0.2.9", 24, "192.0.2.1");
        assert_eq!(main_table(&plan), ["route to 192.0.2.0/24 metric 30002"]);
        plan.add_system_default(Family::V4, 7, 100);
        assert_eq!(
            main_table(&plan)[1..],
            [
                "route to 192.0.2.0/24 metric 0",
                "route to 0.0.0.0/0 via 192.0.2.1 metric 7"
            ]
        );
    }

    #[test]
    fn the_first_ipv6_metric_is_one_since_zero_means_the_kernels_default() {
        let mut plan = plan("2001:db8::9", 64, "");
        plan.add_system_default(Family::V6, 7, 1025);
        assert_eq!(main_table(&plan)[1..], ["route to 2001:db8::/64 metric 1"]);
    }

    #[test]
    fn a_static_route_goes_by_its_own_gateway_or_the_links_or_none() {
        let routes =
            StaticRoute::parse_list("10.1.0.0/16,192.0.2.7 10.2.0.0/16 2001:db8::/32").unwrap();
        for (gateway, expected) in [("192.0.2.1", " via 192.0.2.1"), ("", "")] {
            let mut plan = plan("192.0.2.9", 24, gateway);
            for route in &routes {
                plan.add_static_route(route);
            }
            assert_eq!(
                main_table(&plan)[1..],
                [
                    "route to 10.1.0.0/16 via 192.0.2.7 metric 30002".to_owned(),
                    format!("route to 10.2.0.0/16{expected} metric 30002")
                ]
            );
            assert_eq!(plan.link.has_default_route, !gateway.is_empty());
        }
    }
}
