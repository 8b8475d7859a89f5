//! `comms db list` and `get`, and how a record is laid out.

use comms::database::{Database, Record, Value, View};
use comms::{ErrorKind, Result};
use comms_protocol::error;
use comms_protocol::text::printable;
use serde_json::Value as Json;

use super::count;
use super::find::{find_column, find_record, is_global_settings};
use super::values::{PROPERTIES, field_json, field_text, record_json, value_json, value_text};
use crate::output::{Format, Table, print, print_json};
use crate::table::{self, GAP};

/// A value that has several lines, or more bytes than this, is a script or the like. A table shows
/// only its start.
const LONGEST_WHOLE_CELL: usize = 255;
const SHORTENED_CELL: usize = 50;

#[derive(clap::Args)]
pub struct ListArgs {
    /// A table, such as IAP; `comms db schema` lists them
    table: String,
    /// Include hidden records
    #[arg(long)]
    all: bool,
    /// Only records that meet a condition, such as "Ranking > 0 ORDER BY Ranking"
    #[arg(long = "where", value_name = "SQL")]
    condition: Option<String>,
    /// Only these fields
    #[arg(long, value_name = "FIELD,...", value_delimiter = ',')]
    fields: Vec<String>,
    #[command(flatten)]
    shown: Shown,
}

#[derive(clap::Args)]
pub struct GetArgs {
    /// A table, such as IAP; `comms db schema` lists them
    table: String,
    /// The record's id or name; GlobalSettings needs none
    record: Option<String>,
    /// Print just this field's value
    field: Option<String>,
    #[command(flatten)]
    shown: Shown,
}

#[derive(clap::Args)]
pub struct Shown {
    /// Show passwords and PINs
    #[arg(long)]
    pub secrets: bool,
    #[command(flatten)]
    pub format: Format,
}

impl GetArgs {
    pub fn lacks_record(&self) -> bool {
        self.record.is_none() && !is_global_settings(&self.table)
    }
}

pub fn list(database: &Database, args: &ListArgs) -> Result<()> {
    database.show_hidden(args.all);
    database.show_secrets(args.shown.secrets);
    let view = database.view_where(&args.table, args.condition.as_deref().unwrap_or_default())?;
    let chosen = args
        .fields
        .iter()
        .map(|field| spelling(database, &view, field))
        .collect::<Result<Vec<_>>>()?;
    if args.shown.format.json {
        return print(json_array(&view, &chosen));
    }
    let mut columns = chosen.clone();
    columns.retain(|name| *name != "RecordId");
    let mut left_out = 0;
    if chosen.is_empty() {
        columns = used_columns(&view);
        let fitting = count_fitting(&view, &columns);
        left_out = columns.len() - fitting;
        columns.truncate(fitting);
    }

    let mut table = Table::new(&[&["RecordId"], &columns[..], &[""]].concat());
    if !chosen.is_empty() {
        table.keep_rows_whole();
    }
    for record in view.records() {
        let mut cells = vec![record.id().to_string()];
        cells.extend(columns.iter().map(|name| cell(record, name)));
        cells.push(attributes(record));
        table.row(cells);
    }
    print(table)?;
    if left_out > 0 {
        eprintln!(
            "not shown: {}; use --fields, --json or comms db get",
            count(left_out, "more field")
        );
    }
    Ok(())
}

/// Formats one record at a time, since a tree of a large table would take many times its size.
fn json_array(view: &View, chosen: &[&str]) -> String {
    if view.records().is_empty() {
        return "[]\n".to_owned();
    }
    let indented = |record| format!("{:#}", record_json(record, chosen)).replace('\n', "\n  ");
    let objects: Vec<_> = view.records().iter().map(indented).collect();
    format!("[\n  {}\n]\n", objects.join(",\n  "))
}

pub fn get(database: &Database, args: &GetArgs) -> Result<()> {
    database.show_secrets(args.shown.secrets);
    let mut record = args.record.as_ref();
    let mut field = args.field.as_ref();
    // GlobalSettings needs no record, so a lone word is one of its fields.
    if field.is_none() && is_global_settings(&args.table) {
        field = record.take_if(|word| word.parse::<u32>().is_err());
    }
    let view = match record {
        Some(record) => {
            database.view_record(&args.table, find_record(database, &args.table, record)?)?
        }
        None => {
            database.show_hidden(true);
            database.view(&args.table)?
        }
    };
    let (text, json) = match (view.records().first(), field) {
        (Some(record), None) => return show(record, args.shown.format),
        (None, None) => (
            "no global setting is set".into(),
            Json::Object(Default::default()),
        ),
        (Some(found), Some(field)) if record.is_some() || view.column(field).is_ok() => {
            let name = spelling(database, &view, field)?;
            if found.get(name) == Ok(&Value::Withheld) {
                return Err(error!(
                    PermissionDenied,
                    "{name} is secret; ask for it with --secrets"
                ));
            }
            (field_text(found, name), field_json(found, name))
        }
        (_, Some(setting)) => match database.global(setting) {
            Err(error) if error.kind() == ErrorKind::NotFound => (String::new(), Json::Null),
            value => value.map(|value| (value_text(&value), value_json(&value)))?,
        },
    };
    if args.shown.format.json {
        return print_json(&json);
    }
    print(
        text.split('\n')
            .map(|line| printable(line).into_owned() + "\n")
            .collect::<String>(),
    )
}

/// Prints every field of a record that has a value.
pub fn show(record: &Record, format: Format) -> Result<()> {
    if format.json {
        return print_json(&record_json(record, &[]));
    }
    let mut table = Table::new(&[
        "RecordId".to_owned(),
        record.id().to_string(),
        attributes(record),
    ]);
    for (column, value) in record.fields().filter(|(_, value)| **value != Value::Null) {
        let mut notes = Vec::new();
        if record.is_inherited(&column.name)? {
            if column.name == "Id" {
                continue;
            }
            let is_default = *value == column.default;
            notes.push(if is_default {
                "default"
            } else {
                "from the template"
            });
        }
        if !column.takes_effect {
            notes.push("only stored");
        }
        table.row([
            column.name.clone(),
            cell(record, &column.name),
            notes.join(", "),
        ]);
    }
    print(table)
}

/// The usual spelling of a field or a property.
fn spelling<'a>(database: &Database, view: &'a View, name: &str) -> Result<&'a str> {
    let property = PROPERTIES
        .into_iter()
        .find(|property| property.eq_ignore_ascii_case(name));
    match property {
        Some(property) => Ok(property),
        None => Ok(&find_column(database, view, name)?.name),
    }
}

/// The columns that any record sets itself.
fn used_columns(view: &View) -> Vec<&str> {
    let is_set = |record: &Record, name| {
        record.length(name) != Ok(0) && record.is_inherited(name) == Ok(false)
    };
    view.columns()
        .iter()
        .map(|column| column.name.as_str())
        .filter(|name| view.records().iter().any(|record| is_set(record, name)))
        .collect()
}

/// How many of the columns fit on a line, between the id and the attributes.
fn count_fitting(view: &View, columns: &[&str]) -> usize {
    let widest = |heading: &str, text: &dyn Fn(&Record) -> String| {
        let cells = view
            .records()
            .iter()
            .map(|record| table::width(&text(record)));
        cells.fold(heading.len(), usize::max)
    };
    let mut used = widest("RecordId", &|record| record.id().to_string());
    match widest("", &attributes) {
        0 => {}
        width => used += GAP + width,
    }
    for (index, name) in columns.iter().enumerate() {
        used += GAP + widest(name, &|record| cell(record, name));
        if used > table::WIDTH {
            // The first column is the name, which is worth a second line.
            return index.max(1);
        }
    }
    columns.len()
}

fn attributes(record: &Record) -> String {
    let mut attributes = Vec::new();
    if record.is_hidden() {
        attributes.push("hidden");
    }
    if record.is_read_only() {
        attributes.push("read-only");
    }
    attributes.join(", ")
}

fn cell(record: &Record, field: &str) -> String {
    let text = field_text(record, field);
    match text.char_indices().nth(SHORTENED_CELL) {
        Some((cut, _)) if text.contains('\n') || text.len() > LONGEST_WHOLE_CELL => {
            format!("{}…", &text[..cut])
        }
        _ => text,
    }
}
