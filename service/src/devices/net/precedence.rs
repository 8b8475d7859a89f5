//! Where the system's default route stands among the default routes that others have made.
//!
//! It goes behind a VPN's, or traffic would leave in the clear. It goes ahead of all others, since
//! they may lead to the very link that has failed. The metric is chosen afresh whenever the host's
//! default routes change.

use super::host::Host;
use super::kernel::{Family, Origin, Route};
use super::ra::MAX_ROUTERS;

/// The metric when there is no other default route. It is behind what VPNs use, so that theirs is
/// in force from the moment it is added: 0 or 50 in IPv4, and up to 1024 in IPv6.
pub fn usual_metric(family: Family) -> u32 {
    match family {
        Family::V4 => 100,
        Family::V6 => 1025,
    }
}

/// The metric for the system's default route through `interface`.
pub fn default_metric(host: &Host, interface: u32, family: Family) -> u32 {
    let mut vpns = Vec::new();
    let mut others = Vec::new();
    for route in host.interfaces.default_routes() {
        if route.family() != family {
            continue;
        }
        if is_vpn(host, route, interface) {
            vpns.push(route.metric);
        } else {
            others.push(route.metric);
        }
    }
    choose_metric(family, &vpns, &others)
}

/// Whether a default route is one that the link on `uplink` must not overtake.
pub fn is_vpn(host: &Host, route: &Route, uplink: u32) -> bool {
    let is_claimed = |interface| host.claims.get(interface).is_some();
    let Some(interface) = host.interfaces.get(route.interface) else {
        return false;
    };
    let is_put_first = route.origin == Origin::Other
        && !route.rejects
        && route.metric < usual_metric(route.family());
    if !is_put_first || route.interface == uplink || is_claimed(route.interface) {
        return false;
    }
    // A VPN in a container is reached through an ordinary interface. But if we only observe the
    // uplink, such interfaces are the other uplinks.
    interface.state.tunnel || (is_claimed(uplink) && interface.state.carrier)
}

fn choose_metric(family: Family, vpns: &[u32], others: &[u32]) -> u32 {
    // A new IPv4 route goes before its equals. IPv6 needs a better metric for each of our routers.
    let lead = match family {
        Family::V4 => 0,
        Family::V6 => MAX_ROUTERS as u32,
    };
    let mut metric = usual_metric(family);
    for other in others {
        metric = metric.min(other.saturating_sub(lead));
    }
    for vpn in vpns {
        metric = metric.max(vpn + 1);
    }
    metric.max(family.best_metric())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_route_goes_behind_vpns_and_ahead_of_the_rest() {
        assert_eq!(choose_metric(Family::V4, &[], &[]), 100);
        assert_eq!(choose_metric(Family::V4, &[50], &[600]), 100);
        assert_eq!(choose_metric(Family::V4, &[], &[0, 600]), 0);
        assert_eq!(choose_metric(Family::V4, &[0], &[0]), 1);
        assert_eq!(choose_metric(Family::V6, &[], &[1024]), 1020);
        assert_eq!(choose_metric(Family::V6, &[1024], &[1024]), 1025);
        assert_eq!(choose_metric(Family::V6, &[], &[1]), 1);
    }
}
