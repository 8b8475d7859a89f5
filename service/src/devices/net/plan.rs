//! The addresses, routes and rules that a link needs, worked out from what is known of it.

use std::net::IpAddr;

use super::dhcp::Lease;
use super::kernel::{Family, Lifetimes, MAIN_TABLE, Route, Rule, Selector, network};
use super::ra::Learnt;
use super::{Binding, Link, LinkAddress};

/// A link's table is this plus its interface index.
const FIRST_TABLE: u32 = 67_000_000;
/// Our subnet routes in the main table give way to those of any other manager.
const SUBNET_METRIC: u32 = 30_000;

/// The interface that a table of ours belongs to.
pub fn interface_of_table(table: u32) -> u32 {
    table.wrapping_sub(FIRST_TABLE)
}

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
        FIRST_TABLE + self.interface()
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
        self.route_from(local);
        self.add_route(self.default_route(Family::of(local.address)));
    }

    pub fn add_lease(&mut self, lease: &Lease, life: Lifetimes) {
        self.add_address(
            LinkAddress {
                address: lease.address.into(),
                prefix: lease.prefix,
            },
            life,
        );
        self.add_subnet(lease.address.into(), lease.prefix, lease.mtu);
        for route in &lease.routes {
            self.add_route(Route {
                destination: network(route.destination.into(), route.prefix),
                prefix: route.prefix,
                gateway: route.gateway.map(IpAddr::V4),
                // Behind the subnet's own route, should a server name that too.
                metric: 1,
                mtu: lease.mtu,
                ..self.default_route(Family::V4)
            });
        }
    }

    pub fn add_advertised(&mut self, learnt: &Learnt) {
        for (address, life) in learnt.addresses() {
            self.add_address(
                LinkAddress {
                    address: address.into(),
                    prefix: 64,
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
        // Routes of one metric would be merged into one that shares the load.
        for (router, metric) in learnt.routers().into_iter().zip(1..) {
            let gateway = Some(router.into());
            self.add_route(Route {
                gateway,
                metric,
                mtu: learnt.mtu,
                ..self.default_route(Family::V6)
            });
        }
    }

    /// Puts the link's routes in the main table too, ahead of the host's own.
    pub fn add_system_default(&mut self) {
        // The subnet too, or a failed link to an equal subnet would keep the traffic for the gateway and its DNS.
        let own = self.routes.iter().filter(|route| route.table != MAIN_TABLE);
        let copies: Vec<_> = own.map(|route| route.first_in_main()).collect();
        merge(&mut self.routes, copies);
    }

    fn add_address(&mut self, local: LinkAddress, life: Lifetimes) {
        self.addresses.push((local, life));
        self.route_from(local);
    }

    fn route_from(&mut self, local: LinkAddress) {
        self.link.addresses.push(local);
        let (table, name) = (self.table(), self.link.interface.clone());
        let selectors = [
            Selector::Interface(Family::of(local.address), name),
            Selector::Source(local.address),
        ];
        merge(
            &mut self.rules,
            selectors.map(|selector| Rule { selector, table }),
        );
    }

    /// The main table gets it too, so that programs that know nothing of us can reach their neighbours.
    fn add_subnet(&mut self, address: IpAddr, prefix: u8, mtu: Option<u32>) {
        let family = Family::of(address);
        if prefix < family.bits() {
            let route = Route {
                destination: network(address, prefix),
                prefix,
                mtu,
                ..self.default_route(family)
            };
            let in_main = Route {
                table: MAIN_TABLE,
                metric: SUBNET_METRIC + self.interface(),
                ..route
            };
            merge(&mut self.routes, [route, in_main]);
        }
    }

    fn add_route(&mut self, route: Route) {
        merge(
            &mut self.link.gateways,
            route.gateway.filter(|_| route.prefix == 0),
        );
        merge(&mut self.routes, [route]);
    }

    fn default_route(&self, family: Family) -> Route {
        // IPv6 picks among its addresses by their lifetimes and the destination.
        let source = self
            .link
            .addresses
            .iter()
            .map(|local| local.address)
            .find(|_| family == Family::V4);
        Route {
            source: source.filter(IpAddr::is_ipv4),
            ..Route::new(self.table(), self.interface(), family)
        }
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
        plan.add_system_default();
        assert_eq!(
            main_table(&plan)[1..],
            [
                "route to 192.0.2.0/24 metric 0",
                "route to 0.0.0.0/0 via 192.0.2.1 metric 0"
            ]
        );
    }

    #[test]
    fn the_first_ipv6_metric_is_one_since_zero_means_the_kernels_default() {
        let mut plan = plan("2001:db8::9", 128, "fe80::1");
        plan.add_system_default();
        assert_eq!(main_table(&plan), ["route to ::/0 via fe80::1 metric 1"]);
    }
}
