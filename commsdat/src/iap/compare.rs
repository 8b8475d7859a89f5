//! Compares the records of two access points, or of one at two times.

use super::changes::{Changes, Part};
use super::edit::Editor;
use super::keys::SERVICE_KEYS;
use super::records::Records;
use super::settings::Settings;
use crate::differences::field_change;
use crate::schema::Field;
use crate::{Database, Record};

/// The timers of a bearer, which apply to a running link as soon as they are changed.
const TIMERS: [&str; 3] = [
    "LastSocketActivityTimeout",
    "LastSocketClosedTimeout",
    "LastSessionClosedTimeout",
];
/// The fields that only tie an access point's records together.
const TIES: [&str; 8] = [
    "Name",
    "Id",
    "IAP",
    "IAPBearer",
    "IAPService",
    "IAPNetwork",
    "BearerSet",
    "Direction",
];

/// What has changed in the bearer and the service of an access point since its link started, and
/// so waits for the next start. Each line is like `Device = eth1 (was eth0)`, and has no secret.
pub fn pending_changes(started_from: &Database, now: &Database, iap: u32) -> Vec<String> {
    let mut changes = Vec::new();
    for link in ["IAPBearer", "IAPService"] {
        let old = started_from
            .record("IAP", iap)
            .and_then(|iap| iap.link(link));
        let new = now.record("IAP", iap).and_then(|iap| iap.link(link));
        let (Some(old), Some(new)) = (old, new) else {
            continue;
        };
        if old.table() != new.table() {
            changes.push(format!(
                "{link}Type = {} (was {})",
                new.table(),
                old.table()
            ));
            continue;
        }
        for field in differing_fields(old, new) {
            if !TIMERS.contains(&field.name) {
                let was = old.formatted(field.name);
                changes.push(field_change(
                    field.name,
                    was,
                    new.formatted(field.name),
                    field.secret,
                ));
            }
        }
    }
    changes
}

/// The fields that take effect, and in which two records of one table read differently.
fn differing_fields(one: Record<'_>, other: Record<'_>) -> Vec<&'static Field> {
    one.schema_fields()
        .filter(|field| field.live && !TIES.contains(&field.name))
        .filter(|field| one.get(field.name) != other.get(field.name))
        .collect()
}

/// An access point as settings, for a file that is to take the place of its records.
#[derive(Debug)]
pub struct Description {
    /// The settings that differ from those of a new access point, secrets included.
    pub settings: Settings,
    /// The fields, as `Table.Field`, that take effect and that the settings would not bring back.
    /// `None` if the settings do not make an access point at all.
    pub left_out: Option<Vec<String>>,
}

pub fn describe(records: &Records<'_>) -> Description {
    let mut settings = Settings::of_records(records);
    let defaults = Changes::for_new(records.kind(), "", settings.get("modem").is_some());
    settings
        .retain(|key, text| SERVICE_KEYS.contains(&key.name) || !key.is_default(text, &defaults));
    let left_out = left_out(records, &settings);
    Description { settings, left_out }
}

/// Makes the access point again from its settings, and sees what has been lost.
fn left_out(original: &Records<'_>, settings: &Settings) -> Option<Vec<String>> {
    let mut database = Database::new();
    let id = Editor::new(&mut database, &|_, _| Ok(1))
        .add("copy", settings)
        .ok()?;
    let copy = Records::of(database.record("IAP", id)?);
    let mut lost = Vec::new();
    for part in [Part::Iap, Part::Bearer, Part::Service, Part::Preference] {
        let (Some(original), Some(copy)) = (original.part(part), copy.part(part)) else {
            continue;
        };
        if original.table() != copy.table() {
            return None;
        }
        for field in differing_fields(original, copy) {
            if says_something(original, field) {
                lost.push(format!("{}.{}", original.table(), field.name));
            }
        }
    }
    Some(lost)
}

/// Files write zeros for links, numbers and addresses that are not set.
fn says_something(record: Record<'_>, field: &Field) -> bool {
    record
        .configured(field.name)
        .is_some_and(|value| !["0", "0.0.0.0", "::"].contains(&value.to_string().as_str()))
}
