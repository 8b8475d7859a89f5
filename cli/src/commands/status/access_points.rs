//! The top of `comms status`: whether the device is online, each access point, and the changes to
//! them that are not in force yet.

use comms::connection::{AccessPointInfo, KeepMode};
use comms_protocol::text::printable;
use serde_json::{Value, json};

use crate::commands::online_report::{trouble, way_out, why_offline};
use crate::output::{Table, span};
use crate::section::Section;

/// The first line of the status.
pub fn headline(points: &[AccessPointInfo]) -> String {
    let Some(point) = online_by(points) else {
        return format!("Offline: {}", why_offline(points));
    };
    let mut line = format!("Online by {}", point.name);
    if point.observed {
        line += ", which the host configures";
    } else if !point.device.is_empty() {
        line += &format!(" ({})", point.device);
    }
    if let Some(trouble) = trouble(point) {
        line += &format!(", but {}: {trouble}", point.state_word());
    }
    line
}

/// Adds what the [`headline`] says to a JSON object.
pub fn add_headline_json(json: &mut Value, points: &[AccessPointInfo]) {
    let point = online_by(points);
    json["online"] = point.is_some().into();
    json["online_by"] = point.map(|point| point.name.clone()).into();
    json["offline_reason"] = point.is_none().then(|| why_offline(points)).into();
}

/// The host may be online by an interface that comms would not use.
fn online_by(points: &[AccessPointInfo]) -> Option<&AccessPointInfo> {
    way_out(points).or_else(|| {
        points
            .iter()
            .find(|point| point.observed && point.is_online())
    })
}

pub fn section(points: &[AccessPointInfo]) -> Section {
    // A host with containers has many interfaces that are nothing to do with comms.
    let shown: Vec<&AccessPointInfo> = points
        .iter()
        .filter(|point| !point.observed || point.order.is_some() || point.wanted)
        .collect();
    Section {
        key: "access_points",
        json: shown.iter().map(|point| json(point)).collect(),
        text: text(&shown),
    }
}

fn text(points: &[&AccessPointInfo]) -> String {
    if points.is_empty() {
        return "none\n".to_owned();
    }
    let mut table = Table::new(&["NAME", "RANK", "STATE", "KEEP", "CHECKED", "DEVICE"]);
    let mut notes = String::new();
    for point in points {
        let checked_ago = point.check_every.and(point.checked_ago);
        table.row([
            point.name.clone(),
            point.rank.map_or("-".to_owned(), |rank| rank.to_string()),
            point.state_word(),
            keep(point),
            checked_ago.map_or("-".to_owned(), |ago| format!("{} ago", span(ago))),
            point.device.clone(),
        ]);
        if let Some(trouble) = trouble(point) {
            notes += &format!("{}: {}\n", printable(&point.name), printable(&trouble));
        }
    }
    format!("{table}{notes}")
}

fn keep(point: &AccessPointInfo) -> String {
    if point.observed {
        "observed".to_owned()
    } else {
        point.keep.unwrap_or(KeepMode::OnDemand).to_string()
    }
}

fn json(point: &AccessPointInfo) -> Value {
    json!({
        "name": point.name,
        "id": point.id,
        "rank": point.rank,
        "device": point.device,
        "observed": point.observed,
        "state": point.state_word(),
        "trouble": trouble(point),
        "keep": point.keep.map(|keep| keep.to_string()),
        "check_every_seconds": point.check_every.map(|period| period.as_secs()),
        "checked_seconds_ago": point.checked_ago.map(|ago| ago.as_secs()),
    })
}

/// Its text is empty if nothing is pending.
pub fn pending_section(points: &[AccessPointInfo]) -> Section {
    let mut text = String::new();
    let mut json = Vec::new();
    for point in points {
        for change in &point.pending {
            let line = format!("{}, at its next start: {change}", point.name);
            text += &format!("{}\n", printable(&line));
            json.push(json!({"iap": point.name, "change": change}));
        }
    }
    Section {
        key: "pending_changes",
        json: json.into(),
        text,
    }
}
