//! What we have put in the kernel for one link, and the steps from there to a new plan.

use std::fmt::Display;
use std::io;
use std::net::IpAddr;

use comms_protocol::{Context, Result};

use super::LinkAddress;
use super::kernel::{Lifetimes, Netlink, Route, Rule};
use super::plan::Plan;

#[derive(Default)]
pub struct Installed {
    interface: u32,
    /// An address that someone else had already put there is used, but is not in here and so never removed.
    addresses: Vec<(LinkAddress, Lifetimes)>,
    routes: Vec<Route>,
    rules: Vec<Rule>,
}

/// Whether something was added, as opposed to being there already.
fn added(result: io::Result<()>, what: impl Display) -> Result<bool> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        result => result
            .map(|()| true)
            .context(format_args!("add the {what}")),
    }
}

/// Reports a removal that failed, unless the thing or its interface was gone already.
pub fn removed(result: io::Result<()>, what: impl Display) {
    let gone = [
        libc::ENOENT,
        libc::ESRCH,
        libc::ENODEV,
        libc::ENXIO,
        libc::EADDRNOTAVAIL,
    ];
    if let Some(error) = result
        .err()
        .filter(|error| !gone.contains(&error.raw_os_error().unwrap_or(0)))
    {
        log::warn!("cannot remove the {what}: {error}");
    }
}

impl Installed {
    /// Makes the kernel match `plan`. With `distrust`, adds again what should be there, since someone deleted a part.
    pub fn sync(&mut self, kernel: &mut Netlink, plan: &Plan, distrust: bool) -> Result<()> {
        self.retain(kernel, plan);
        self.interface = plan.interface();
        for &(local, life) in &plan.addresses {
            self.sync_address(kernel, local, life, distrust)?;
        }
        let name = &plan.link.interface;
        for route in &plan.routes {
            let known = self.routes.contains(route);
            if known && !distrust {
                continue;
            }
            match added(kernel.add_route(route), route) {
                Ok(true) if known => {
                    log::warn!("{name}: restored the {route}, which something else had deleted")
                }
                Ok(_) => {}
                Err(error) if route.destination.is_ipv4() && route.prefix == 0 => {
                    return Err(error);
                }
                // A router's or server's mistake in one route need not cost the link.
                Err(error) => log::warn!("{name}: cannot {error}"),
            }
            self.routes.extend((!known).then_some(*route));
        }
        for rule in &plan.rules {
            let known = self.rules.contains(rule);
            if known && !distrust {
                continue;
            }
            if added(kernel.add_rule(rule), rule)? && known {
                log::warn!("{name}: restored the {rule}, which something else had deleted");
            }
            self.rules.extend((!known).then(|| rule.clone()));
        }
        Ok(())
    }

    /// A new IPv6 address can send at once, but receives only when a worker of the kernel has got round to it. The
    /// worker announces the address, so there will be reason to ask again.
    pub fn can_receive(&self, kernel: &mut Netlink) -> bool {
        self.addresses
            .iter()
            .map(|(local, _)| local.address)
            .filter(IpAddr::is_ipv6)
            .all(|address| {
                // It announces just before it is done, holding a lock that this request waits for.
                let _ = kernel.link(self.interface);
                kernel.delivers_locally(self.interface, address)
            })
    }

    pub fn clear(&mut self, kernel: &mut Netlink) {
        self.retain(kernel, &Plan::default());
    }

    fn sync_address(
        &mut self,
        kernel: &mut Netlink,
        local: LinkAddress,
        life: Lifetimes,
        distrust: bool,
    ) -> Result<()> {
        let known = self.addresses.iter().position(|(ours, _)| *ours == local);
        if known.is_some_and(|at| self.addresses[at].1 == life) && !distrust {
            return Ok(());
        }
        let result = kernel.add_address(self.interface, local, life, known.is_some());
        if added(result, format_args!("address {}", local.address))? {
            self.addresses.retain(|(ours, _)| *ours != local);
            self.addresses.push((local, life));
        }
        Ok(())
    }

    /// Removes what is not in `plan`.
    fn retain(&mut self, kernel: &mut Netlink, plan: &Plan) {
        for route in self
            .routes
            .extract_if(.., |route| !plan.routes.contains(route))
        {
            removed(kernel.remove_route(&route), route);
        }
        let planned =
            |local: &LinkAddress| plan.addresses.iter().any(|(wanted, _)| wanted == local);
        for (local, _) in self.addresses.extract_if(.., |(local, _)| !planned(local)) {
            removed(
                kernel.remove_address(self.interface, local),
                format_args!("address {}", local.address),
            );
        }
        for rule in self.rules.extract_if(.., |rule| !plan.rules.contains(rule)) {
            removed(kernel.remove_rule(&rule), &rule);
        }
    }
}
