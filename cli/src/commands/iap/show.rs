//! `iap list` and `iap show`.

use comms::connection::AccessPointInfo;
use comms::database::{Database, Record, Value};
use comms::{Result, Session};
use nix::unistd::Uid;
use serde_json::{Value as Json, json};

use super::find::find;
use crate::commands::db::values::{field_text, record_json};
use crate::output::{Format, Table, print, print_json};

/// A record that an access point stands on.
struct Part {
    table: String,
    record: Record,
}

pub fn list(session: &Session, format: Format) -> Result<()> {
    let access_points = session.access_points()?;
    if !format.json {
        return print(summary_table(session, &access_points)?);
    }
    let read_only =
        Database::open(session)?.view_sql("SELECT Name FROM IAP WHERE ReadOnly = TRUE")?;
    let summaries = access_points.iter().map(|iap| {
        let record = read_only
            .records()
            .iter()
            .find(|record| record.id() == iap.id);
        summary_json(iap, record.is_some_and(Record::is_declared))
    });
    print_json(&summaries.collect())
}

pub fn show(session: &Session, name: &str, format: Format) -> Result<()> {
    let iap = find(session, name)?;
    let parts = if iap.observed {
        Vec::new()
    } else {
        parts(session, iap.id)?
    };
    let is_declared = parts.iter().any(|part| part.record.is_declared());
    if format.json {
        let mut json = summary_json(&iap, is_declared);
        json["records"] = parts
            .iter()
            .map(|part| (part.table.as_str(), record_json(&part.record, &[])))
            .collect();
        return print_json(&json);
    }
    let mut text = summary_table(session, &[iap])?.to_string();
    if is_declared {
        text += "\nIt is declared in the settings file, and so is read-only.\n";
    }
    for Part { table, record } in &parts {
        text += &format!("\n{table} {}\n{}", record.id(), own_fields(record));
    }
    print(text)
}

/// The fields that a record sets itself, indented.
fn own_fields(record: &Record) -> Table {
    /// The length of `LastSocketActivityTimeout`, and one more, so that all records line up.
    const NAME_WIDTH: usize = 25;
    let mut table = Table::default();
    for (column, value) in record.fields() {
        let name = &column.name;
        if *value != Value::Null && name != "Id" && record.is_inherited(name) == Ok(false) {
            table.row([format!("  {name:NAME_WIDTH$}"), field_text(record, name)]);
        }
    }
    table
}

/// The IAP record and those that it stands on. A link that leads nowhere is left out, and shows in
/// the summary's note.
fn parts(session: &Session, id: u32) -> Result<Vec<Part>> {
    let database = Database::open(session)?;
    database.show_hidden(true);
    let database = database.begin_read()?;
    let read = |table: &str, id: u32| -> Result<Part> {
        let view = database.view_record(table, id)?;
        Ok(Part {
            table: view.table().to_owned(),
            record: view.current()?.clone(),
        })
    };
    let mut parts = vec![read("IAP", id)?];
    let iap = parts[0].record.clone();
    for (table_field, id_field) in [
        ("IAPBearerType", "IAPBearer"),
        ("IAPServiceType", "IAPService"),
    ] {
        if let (Ok(table), Ok(id)) = (iap.text(table_field), iap.uint(id_field))
            && let Ok(part) = read(table, id)
        {
            parts.push(part);
        }
    }
    let preferences = database.view_matching("ConnectionPreferences", "IAP", id)?;
    let best_ranked = preferences
        .records()
        .iter()
        .min_by_key(|it| match it.uint("Ranking") {
            Ok(0) | Err(_) => u32::MAX,
            Ok(rank) => rank,
        });
    if let Some(record) = best_ranked {
        parts.push(Part {
            table: preferences.table().to_owned(),
            record: record.clone(),
        });
    }
    Ok(parts)
}

fn kind(iap: &AccessPointInfo) -> String {
    if iap.observed {
        "observed".to_owned()
    } else {
        iap.bearer.to_string()
    }
}

/// `owner` is the only user who may use it, or 0 for anyone.
fn remark(iap: &AccessPointInfo, owner: u32) -> String {
    let mut remarks = Vec::new();
    if let Some(cause) = &iap.error {
        remarks.push(cause.to_string());
    } else if iap.order.is_none() && owner != 0 && owner != Uid::effective().as_raw() {
        remarks.push(format!("only for user {owner}"));
    } else if iap.order.is_none() {
        remarks.push("used only by name".to_owned());
    }
    if !iap.pending.is_empty() {
        remarks.push(format!("pending: {}", iap.pending.join(", ")));
    }
    remarks.join("; ")
}

fn summary_table(session: &Session, access_points: &[AccessPointInfo]) -> Result<Table> {
    let reserved =
        Database::open(session)?.view_sql("SELECT IAPAppSid FROM IAP WHERE IAPAppSid > 0")?;
    let mut table = Table::new(&["NAME", "RANK", "KIND", "DEVICE", "STATE", "NOTE"]);
    for iap in access_points {
        let record = reserved.records().iter().find(|it| it.id() == iap.id);
        let owner = record.and_then(|it| it.uint("IAPAppSid").ok());
        table.row([
            iap.name.clone(),
            iap.rank.map_or("-".to_owned(), |rank| rank.to_string()),
            kind(iap),
            iap.device.clone(),
            iap.state_word(),
            remark(iap, owner.unwrap_or(0)),
        ]);
    }
    Ok(table)
}

fn summary_json(iap: &AccessPointInfo, is_declared: bool) -> Json {
    json!({
        "name": iap.name,
        "id": iap.id,
        "rank": iap.rank,
        "order": iap.order,
        "bearer": iap.bearer.to_string(),
        "direction": iap.direction.name().to_lowercase(),
        "observed": iap.observed,
        "declared": is_declared,
        "device": iap.device,
        "state": iap.state.name().to_lowercase(),
        "unproven": iap.unproven,
        "lossy": iap.lossy,
        "pending": iap.pending,
        "error": iap.error.as_ref().map(ToString::to_string),
    })
}
