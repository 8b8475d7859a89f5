//! Finds the addresses, routes and rules that an earlier run left in the kernel.
//!
//! A run leaves them when it crashes, or on purpose when it exits for a restart. They go on
//! carrying traffic. A link that starts on their interface takes them as its own and changes only
//! what is no longer right. The rest are removed when the time for adoption is over.

use std::io;

use litemap::LiteMap;

use super::claims::lock_interface;
use super::installed::{Installed, report_removal};
use super::kernel::{Lifetimes, MAIN_TABLE, Netlink, Origin};
use super::rules::interface_of_table;

/// What is in place, by interface index. It goes by our protocol number, and leaves out the
/// interfaces of a service that is still running.
pub fn find(kernel: &mut Netlink) -> io::Result<LiteMap<u32, Installed>> {
    let mut found = LiteMap::<u32, Installed>::new();
    for route in kernel.our_routes()? {
        found.entry(route.interface).or_default().routes.push(route);
    }
    for address in kernel.addresses()? {
        if address.origin == Origin::Ours {
            let installed = found.entry(address.interface).or_default();
            installed
                .addresses
                .push((address.local, Lifetimes::default()));
        }
    }
    let rules = kernel.our_rules()?;
    for rule in &rules {
        // A rule for the main table belongs to the link that has a rule for the same traffic.
        let naming_link = match rule.table {
            MAIN_TABLE => rules
                .iter()
                .find(|other| other.selector == rule.selector && other.table != MAIN_TABLE),
            _ => Some(rule),
        };
        match naming_link.map(|rule| interface_of_table(rule.table)) {
            Some(interface) => found.entry(interface).or_default().rules.push(rule.clone()),
            None => report_removal(kernel.remove_rule(rule), rule),
        }
    }
    found.retain(|&interface, _| lock_interface(interface).is_ok());
    for (&interface, installed) in &mut found {
        installed.interface = interface;
    }
    Ok(found)
}
