//! The check of access points and their links.

use comms::connection::{AccessPointInfo, BearerSet, LinkState};

use super::{Duties, Finding, or_ok};

const CHECK: &str = "links";

/// `points` are in the order in which they are tried.
pub(super) fn examine(points: &[AccessPointInfo], duties: &mut Duties) -> Vec<Finding> {
    if points
        .iter()
        .all(|point| point.observed && point.state == LinkState::Unavailable)
    {
        return vec![Finding::warning(
            CHECK,
            "there is no access point, and no interface that is up with an address",
            "to go online, add one with `comms iap add`",
        )];
    }
    for point in points.iter().filter(|point| !point.device.is_empty()) {
        if point.observed {
            duties.observed.push(point.device.clone());
        } else if point.bearer == BearerSet::LAN {
            duties.managed.push(point.device.clone());
        }
    }
    let recorded = points.iter().filter(|point| !point.observed);
    or_ok(
        CHECK,
        "no access point is known to be failing",
        recorded.filter_map(trouble),
    )
}

fn trouble(point: &AccessPointInfo) -> Option<Finding> {
    let name = &point.name;
    let error = point.error.as_ref()?;
    Some(Finding::warning(
        CHECK,
        format!("{name}: {error}"),
        format!("try `comms connect --iap {name}`, then read `comms log recent`"),
    ))
}
