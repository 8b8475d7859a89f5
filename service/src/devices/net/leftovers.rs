//! Removes the addresses, routes and rules of a service that did not stop cleanly.

use std::io;

use super::claims::take_token;
use super::installed::removed;
use super::kernel::Netlink;
use super::plan::interface_of_table;

/// Goes by our protocol number, and spares the interfaces of a service that is still running.
pub fn remove(kernel: &mut Netlink) -> io::Result<()> {
    let orphaned = |interface| take_token(interface).is_ok();
    let mut outcomes = Vec::new();
    for route in kernel
        .our_routes()?
        .into_iter()
        .filter(|route| orphaned(route.interface))
    {
        outcomes.push((kernel.remove_route(&route), route.to_string()));
    }
    for address in kernel
        .addresses()?
        .into_iter()
        .filter(|address| address.ours && orphaned(address.interface))
    {
        let what = format!("address {}", address.local.address);
        outcomes.push((
            kernel.remove_address(address.interface, address.local),
            what,
        ));
    }
    for rule in kernel
        .our_rules()?
        .into_iter()
        .filter(|rule| orphaned(interface_of_table(rule.table)))
    {
        outcomes.push((kernel.remove_rule(&rule), rule.to_string()));
    }
    let count = outcomes.iter().filter(|(result, _)| result.is_ok()).count();
    if count > 0 {
        log::info!("removed {count} addresses, routes and rules that an earlier run had left");
    }
    outcomes
        .into_iter()
        .for_each(|(result, what)| removed(result, what));
    Ok(())
}
