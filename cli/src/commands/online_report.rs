//! Whether the device is online, by which link, and if not why: the question that `comms status`
//! and `comms wait-online` share.

use comms::connection::{AccessPointInfo, Direction, LinkState};

/// The access point that the device is online by. `points` are in the order in which they are
/// tried.
pub fn way_out(points: &[AccessPointInfo]) -> Option<&AccessPointInfo> {
    let online = points
        .iter()
        .filter(|point| point.is_online() && is_ours(point));
    online.min_by_key(|point| (!point.carries_system, point.unproven))
}

/// Whether comms would use it to get online, as opposed to an interface that it merely sees.
fn is_ours(point: &AccessPointInfo) -> bool {
    point.direction == Direction::Outgoing && (!point.observed || point.order.is_some())
}

/// Why there is no [`way_out`].
pub fn why_offline(points: &[AccessPointInfo]) -> String {
    let ours: Vec<_> = points.iter().filter(|point| is_ours(point)).collect();
    if ours.is_empty() {
        return "there is no access point and no network interface".to_owned();
    }
    let mut reasons = Vec::new();
    for point in &ours {
        if let Some(trouble) = trouble(point) {
            reasons.push(format!("{}: {trouble}", point.name));
        }
    }
    if !ours.iter().any(|point| point.wanted || point.observed) {
        reasons.insert(
            0,
            "no program has asked for a link, and StayOnline is off".to_owned(),
        );
    } else if reasons.is_empty() {
        reasons.push("no link is up".to_owned());
    }
    reasons.join("; ")
}

/// What keeps an access point from being a good way online, if anything is known to.
pub fn trouble(point: &AccessPointInfo) -> Option<String> {
    if let Some(error) = &point.error {
        return Some(error.message().to_owned());
    }
    let is_configured = point.state == LinkState::Up || point.observed;
    let text = if point.lossy {
        "it loses more probes than --max-loss allows"
    } else if is_configured && !point.has_default_route {
        "it has no default route"
    } else if point.state == LinkState::Starting {
        "it is starting"
    } else {
        return None;
    };
    Some(text.to_owned())
}
