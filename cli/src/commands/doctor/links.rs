//! The check of access points and their links.

use comms::connection::{AccessPointInfo, BearerSet, KeepMode, LinkState};

use super::{Duties, Finding, or_ok};
use crate::commands::online_report::{way_out, why_offline};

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
    let mut findings = Vec::new();
    // A link with no default route is a fault only if the device has no other way out.
    if points.iter().any(|point| point.carries_system) && way_out(points).is_none() {
        findings.push(Finding::warning(
            CHECK,
            format!("the device is offline: {}", why_offline(points)),
            "give an access point a --gateway, or add one that has a way out",
        ));
    }
    findings.extend(recorded.filter_map(trouble));
    or_ok(CHECK, "no access point is known to be failing", findings)
}

fn trouble(point: &AccessPointInfo) -> Option<Finding> {
    let name = &point.name;
    if point.lossy {
        return Some(Finding::warning(
            CHECK,
            format!("{name} loses more probes than its --max-loss allows"),
            "check its cable or its signal; `comms status` shows the loss",
        ));
    }
    let error = point.error.as_ref()?;
    if point.unproven {
        return Some(Finding::warning(
            CHECK,
            format!("{name} is in use but unproven: {error}"),
            format!(
                "if it works, its probe's target is down; \
                 `comms iap set {name} --probe` takes several"
            ),
        ));
    }
    let text = match point.keep {
        Some(KeepMode::Standby) => format!("{name} cannot stand by: {error}"),
        Some(KeepMode::Always) => format!("{name} should always be up: {error}"),
        _ if point.check_every.is_some() => format!("{name} has failed its check: {error}"),
        _ => format!("{name}: {error}"),
    };
    let advice = format!("try `comms connect --iap {name}`, then read `comms log recent`");
    Some(Finding::warning(CHECK, text, advice))
}
