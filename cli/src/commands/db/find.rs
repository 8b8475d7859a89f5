//! Finds the record or the field that the user means.

use comms::Result;
use comms::database::{Column, Database, TEMPLATE_ID, Value, View};
use comms_protocol::error;

pub fn is_global_settings(table: &str) -> bool {
    ["GlobalSettings", "GlobalSettingsTable"]
        .iter()
        .any(|name| name.eq_ignore_ascii_case(table))
}

/// The id of a record that is given by its id or else its name. Hidden records count.
pub fn find_record(database: &Database, table: &str, record: &str) -> Result<u32> {
    let id = record.parse::<u32>().ok().filter(|id| *id != TEMPLATE_ID);
    if let Some(id) = id
        && database.get(table, id, "Name").is_ok()
    {
        return Ok(id);
    }
    database.show_hidden(true);
    let mut view = database.view_matching(table, "Name", record)?;
    if view.records().is_empty() {
        view = database.view(table)?;
    }
    let table = view.table();
    let ids: Vec<_> = view
        .records()
        .iter()
        .filter(|it| it.name().to_lowercase() == record.to_lowercase())
        .map(|it| it.id())
        .collect();
    match ids[..] {
        [only] => Ok(only),
        [] if id.is_some() => Err(error!(NotFound, "there is no {table} {record}")),
        [] => Err(error!(
            NotFound,
            "no {table} record is named {record:?}; see comms db list {table} --all"
        )),
        [first, second, ..] => Err(error!(
            Argument,
            "several {table} records are named {record:?}; give an id, such as {first} or {second}"
        )),
    }
}

/// A column of a view. If there is none, the service words the error, since it can suggest a name.
pub fn find_column<'a>(database: &Database, view: &'a View, field: &str) -> Result<&'a Column> {
    let column = view.column(field);
    if column.is_err() {
        database.view_matching(view.table(), field, Value::Null)?;
    }
    column
}
