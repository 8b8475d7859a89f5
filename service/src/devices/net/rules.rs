//! The policy rules that confine a link's traffic to its own table without hiding the main one.
//!
//! Traffic belongs to a link if its socket is bound to the interface or it comes from one of the
//! link's addresses. It should be routed as if the link's table and the main table were one: the
//! longest prefix wins, and the link's own route wins a tie. So static routes and containers work,
//! while another link on the same subnet, and any default route of the host, are passed over.
//!
//! A rule can ignore routes up to a given length. For each length among the link's routes, longest
//! first, one rule therefore looks for anything longer in the main table, and the next for that
//! length in the link's table.

use std::collections::BTreeSet;

use super::kernel::{Family, MAIN_TABLE, Route, Rule, Selector};

/// A link's table is this plus its interface index.
const FIRST_TABLE: u32 = 67_000_000;

/// The priorities of the last rules, which lead to a link's default route. The others count down
/// from these, two for each bit of an address. Interface rules come first, since two links can be
/// given the same address. All are ahead of the main table's own rule, 32766.
const LAST_INTERFACE_PRIORITY: u32 = 30_000;
const LAST_SOURCE_PRIORITY: u32 = 30_300;

pub fn table_of_interface(interface: u32) -> u32 {
    FIRST_TABLE + interface
}

pub fn interface_of_table(table: u32) -> u32 {
    table.wrapping_sub(FIRST_TABLE)
}

/// Routes this short are default routes in disguise. VPNs use them to override the real one:
/// `0.0.0.0/1` with `128.0.0.0/1`, and `2000::/4` with `3000::/4`.
fn longest_default_prefix(family: Family) -> u8 {
    match family {
        Family::V4 => 1,
        Family::V6 => 4,
    }
}

/// The one rule that sends the selected traffic to `table`, whatever the main table holds.
pub fn exclusive(selector: Selector, table: u32) -> Rule {
    let priority = match selector {
        Selector::Interface(..) => LAST_INTERFACE_PRIORITY,
        Selector::Source(_) => LAST_SOURCE_PRIORITY,
    };
    Rule {
        selector,
        priority,
        table,
        longer_than: None,
    }
}

/// The rules that merge `table` with the main table, given all of the link's `routes`.
pub fn shared(selector: Selector, table: u32, routes: &[Route]) -> Vec<Rule> {
    let family = selector.family();
    // A bound socket sees only the routes through its interface, so it can use our copies in the
    // main table and needs no rules for them.
    let is_found_in_main = |route: &Route| {
        matches!(selector, Selector::Interface(..))
            && route.prefix > longest_default_prefix(family)
            && routes
                .iter()
                .any(|copy| route.in_main(copy.metric) == *copy)
    };
    let mut lengths = BTreeSet::from([0]);
    for route in routes {
        if route.table == table && route.family() == family && !is_found_in_main(route) {
            lengths.insert(route.prefix);
        }
    }

    let last = exclusive(selector, table);
    let mut rules = Vec::new();
    for length in lengths {
        let priority = last.priority - 2 * u32::from(length);
        rules.push(Rule {
            priority,
            longer_than: length.checked_sub(1),
            ..last.clone()
        });
        if length < family.bits() {
            rules.push(Rule {
                priority: priority - 1,
                table: MAIN_TABLE,
                longer_than: Some(length.max(longest_default_prefix(family))),
                ..last.clone()
            });
        }
    }
    rules
}
