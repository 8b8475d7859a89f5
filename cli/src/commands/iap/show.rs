//! `iap list` and `iap show`.

use comms::connection::AccessPointInfo;
use comms::database::{Record, Value};
use comms::{Result, Session};
use comms_protocol::text::printable;
use serde_json::{Value as Json, json};

use super::{edit, find, ranks};
use crate::commands::db::records::{field_text, record_json};
use crate::output::{Format, Table, print, print_json};

pub fn list(session: &Session, format: Format) -> Result<()> {
    let access_points = session.access_points()?;
    if format.json {
        return print_json(&access_points.iter().map(summary_json).collect());
    }
    print(summary_table(&access_points))
}

pub fn show(session: &Session, name: &str, format: Format) -> Result<()> {
    let iap = find(session, name)?;
    let records = if iap.observed {
        Vec::new()
    } else {
        records(session, iap.id)?
    };
    if format.json {
        let mut json = summary_json(&iap);
        json["records"] = records
            .iter()
            .map(|(table, record)| (table.as_str(), record_json(record, &[])))
            .collect();
        return print_json(&json);
    }
    let mut text = summary_table(&[iap]).to_string();
    for (table, record) in &records {
        text += &format!("\n{table} {}\n", record.id());
        let is_own = |name: &str| name != "Id" && record.is_inherited(name) == Ok(false);
        for (column, _) in record
            .fields()
            .filter(|(column, value)| **value != Value::Null && is_own(&column.name))
        {
            text += &format!(
                "  {:26} {}\n",
                printable(&column.name),
                printable(&field_text(record, &column.name))
            );
        }
    }
    print(text)
}

/// The IAP record and those that it stands on. A link that leads nowhere shows in the summary's note.
fn records(session: &Session, id: u32) -> Result<Vec<(String, Record)>> {
    let database = edit::open(session)?.begin_read()?;
    let read = |(table, id): (&str, u32)| -> Result<_> {
        let view = database.view_record(table, id)?;
        Ok((view.table().to_owned(), view.current()?.clone()))
    };
    let iap = read(("IAP", id))?;
    let parts =
        ["IAPBearer", "IAPService"].map(|link| edit::linked(&iap.1, link).and_then(read).ok());
    let preference = ranks::preferences_of(&database, id)?
        .first()
        .map(|id| read(("ConnectionPreferences", *id)))
        .transpose()?;
    Ok([Some(iap)]
        .into_iter()
        .chain(parts)
        .chain([preference])
        .flatten()
        .collect())
}

fn kind(iap: &AccessPointInfo) -> String {
    if iap.observed {
        "observed".to_owned()
    } else {
        iap.bearer.to_string()
    }
}

fn summary_table(access_points: &[AccessPointInfo]) -> Table {
    let mut table = Table::new(&["NAME", "RANK", "KIND", "DEVICE", "STATE", "NOTE"]);
    for iap in access_points {
        let only_by_name = iap.order.is_none().then(|| "used only by name".to_owned());
        table.row([
            iap.name.clone(),
            iap.rank.map_or("-".to_owned(), |rank| rank.to_string()),
            kind(iap),
            iap.device.clone(),
            iap.state.name().to_lowercase(),
            iap.error
                .as_ref()
                .map(ToString::to_string)
                .or(only_by_name)
                .unwrap_or_default(),
        ]);
    }
    table
}

fn summary_json(iap: &AccessPointInfo) -> Json {
    json!({
        "name": iap.name,
        "id": iap.id,
        "rank": iap.rank,
        "order": iap.order,
        "bearer": iap.bearer.to_string(),
        "direction": iap.direction.name().to_lowercase(),
        "observed": iap.observed,
        "device": iap.device,
        "state": iap.state.name().to_lowercase(),
        "error": iap.error.as_ref().map(ToString::to_string),
    })
}
