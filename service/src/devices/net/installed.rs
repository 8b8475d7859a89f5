//! What we have put in the kernel for one link, and the steps from there to a new plan.

use std::fmt::Display;
use std::io;

use comms_protocol::{Context, Result};

use super::LinkAddress;
use super::kernel::{Lifetimes, MAIN_TABLE, Netlink, Route, Rule};
use super::plan::Plan;

#[derive(Default)]
pub struct Installed {
    pub interface: u32,
    /// An address that someone else had already put there is used, but is not in here and so is
    /// never removed.
    pub addresses: Vec<(LinkAddress, Lifetimes)>,
    pub routes: Vec<Route>,
    pub rules: Vec<Rule>,
}

/// How far [`Installed::sync`] relies on its own record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Apply {
    /// It applies only what the plan has changed.
    Changes,
    /// It adds everything again, since someone else may have deleted a part.
    Repair,
}

/// Whether something was added, as opposed to being there already.
fn was_added(result: io::Result<()>, what: impl Display) -> Result<bool> {
    match result {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        Err(error) => Err(error).context(format_args!("add the {what}")),
    }
}

/// Reports a removal that failed, unless the thing or its interface was gone already.
pub fn report_removal(result: io::Result<()>, what: impl Display) {
    use libc::{EADDRNOTAVAIL, ENODEV, ENOENT, ENXIO, ESRCH};
    if let Err(error) = result
        && !matches!(
            error.raw_os_error(),
            Some(ENOENT | ESRCH | ENODEV | ENXIO | EADDRNOTAVAIL)
        )
    {
        log::warn!("cannot remove the {what}: {error}");
    }
}

impl Installed {
    /// Makes the kernel match `plan`. New routes and rules go in before old ones go out, so that no
    /// packet finds neither.
    pub fn sync(&mut self, kernel: &mut Netlink, plan: &Plan, apply: Apply) -> Result<()> {
        self.interface = plan.interface();
        let is_stale = |route: &Route| !plan.routes.contains(route);
        // The kernel could not tell these from their successors, so they cannot overlap.
        self.remove_routes(kernel, |route| {
            is_stale(route) && plan.routes.iter().any(|new| new.has_same_key(route))
        });
        // An IPv4 address would take with it any newer one in its subnet.
        self.remove_addresses(kernel, |local| {
            !plan.addresses.iter().any(|(wanted, _)| wanted == local)
        });

        for &(local, life) in &plan.addresses {
            self.sync_address(kernel, local, life, apply)?;
        }
        let name = &plan.link.interface;
        for route in &plan.routes {
            self.sync_route(kernel, name, route, apply)?;
        }
        for rule in &plan.rules {
            self.sync_rule(kernel, name, rule, apply)?;
        }

        self.remove_routes(kernel, is_stale);
        self.remove_rules(kernel, |rule| !plan.rules.contains(rule));
        Ok(())
    }

    /// A new IPv6 address can send at once, but receives only when a worker of the kernel has got
    /// round to it. The worker announces the address, so there will be reason to ask again.
    pub fn can_receive(&self, kernel: &mut Netlink) -> bool {
        for (local, _) in &self.addresses {
            if local.address.is_ipv4() {
                continue;
            }
            // The worker announces just before it is done, holding a lock that this waits for.
            let _ = kernel.link(self.interface);
            if !kernel.delivers_locally(self.interface, local.address) {
                return false;
            }
        }
        true
    }

    pub fn is_system_default(&self) -> bool {
        self.routes.iter().any(Route::is_main_default)
    }

    pub fn remove_system_default(&mut self, kernel: &mut Netlink) {
        self.remove_routes(kernel, Route::is_main_default);
    }

    pub fn clear(&mut self, kernel: &mut Netlink) {
        self.remove_routes(kernel, |_| true);
        self.remove_addresses(kernel, |_| true);
        self.remove_rules(kernel, |_| true);
    }

    fn sync_address(
        &mut self,
        kernel: &mut Netlink,
        local: LinkAddress,
        life: Lifetimes,
        apply: Apply,
    ) -> Result<()> {
        if apply == Apply::Changes && self.addresses.contains(&(local, life)) {
            return Ok(());
        }
        let known = self.addresses.iter().any(|(ours, _)| *ours == local);
        let result = kernel.add_address(self.interface, local, life, known);
        if was_added(result, format_args!("address {}", local.address))? {
            self.addresses.retain(|(ours, _)| *ours != local);
            self.addresses.push((local, life));
        }
        Ok(())
    }

    fn sync_route(
        &mut self,
        kernel: &mut Netlink,
        name: &str,
        route: &Route,
        apply: Apply,
    ) -> Result<()> {
        let known = self.routes.contains(route);
        if known && apply == Apply::Changes {
            return Ok(());
        }
        match was_added(kernel.add_route(route), route) {
            Ok(true) if known => {
                log::warn!("{name}: restored the {route}, which something else had deleted")
            }
            Ok(_) => {}
            Err(error) if route.destination.is_ipv4() && route.prefix == 0 => return Err(error),
            // A router's or server's mistake in one route need not cost the link.
            Err(error) => log::warn!("{name}: cannot {error}"),
        }
        if !known {
            self.routes.push(*route);
        }
        Ok(())
    }

    fn sync_rule(
        &mut self,
        kernel: &mut Netlink,
        name: &str,
        rule: &Rule,
        apply: Apply,
    ) -> Result<()> {
        let known = self.rules.contains(rule);
        if known && apply == Apply::Changes {
            return Ok(());
        }
        let added = was_added(kernel.add_rule(rule), rule)?;
        if !known {
            self.rules.push(rule.clone());
        } else if added && rule.table != MAIN_TABLE {
            // Two links with one address share their rules for the main table, so those may have
            // gone with the other link.
            log::warn!("{name}: restored the {rule}, which something else had deleted");
        }
        Ok(())
    }

    fn remove_routes(&mut self, kernel: &mut Netlink, chosen: impl Fn(&Route) -> bool) {
        for route in self.routes.extract_if(.., |route| chosen(route)) {
            report_removal(kernel.remove_route(&route), route);
        }
    }

    fn remove_addresses(&mut self, kernel: &mut Netlink, chosen: impl Fn(&LinkAddress) -> bool) {
        for (local, _) in self.addresses.extract_if(.., |(local, _)| chosen(local)) {
            let result = kernel.remove_address(self.interface, local);
            report_removal(result, format_args!("address {}", local.address));
        }
    }

    fn remove_rules(&mut self, kernel: &mut Netlink, chosen: impl Fn(&Rule) -> bool) {
        for rule in self.rules.extract_if(.., |rule| chosen(rule)) {
            report_removal(kernel.remove_rule(&rule), &rule);
        }
    }
}
