//! `comms db list` and `get`, and how records are shown.

use comms::database::{Column, Database, Record, Value, View};
use comms::{ErrorKind, Result};
use comms_protocol::error;
use comms_protocol::text::printable;
use serde_json::Value as Json;

use super::files::count;
use super::{find_record, is_global_settings};
use crate::output::{Format, Table, print, print_json};

const MASK: &str = "********";
/// A listing takes as many columns as fit this width.
const LIST_WIDTH: usize = 120;
const CELL_WIDTH: usize = 50;
/// What listings and SQL show like fields, though no table has them.
const PROPERTIES: [&str; 3] = ["RecordId", "Hidden", "ReadOnly"];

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
        // One record at a time, since a tree of a large table would take many times its size.
        let objects = view
            .records()
            .iter()
            .map(|record| format!("{:#}", record_json(record, &chosen)));
        let objects: Vec<_> = objects
            .map(|object| format!("\n  {}", object.replace('\n', "\n  ")))
            .collect();
        return print(format_args!(
            "[{}{}]\n",
            objects.join(","),
            if objects.is_empty() { "" } else { "\n" }
        ));
    }
    let (mut columns, left_out) = if chosen.is_empty() {
        fitting_columns(&view)
    } else {
        (chosen, 0)
    };
    columns.retain(|name| *name != "RecordId");
    let marked = view
        .records()
        .iter()
        .any(|record| !attributes(record).is_empty());
    let names = columns.iter().copied();
    let mut table = Table::new(
        &["RecordId"]
            .into_iter()
            .chain(names)
            .chain(marked.then_some(""))
            .collect::<Vec<_>>(),
    );
    for record in view.records() {
        let cells = columns.iter().map(|name| cell(record, name));
        table.row(
            [record.id().to_string()]
                .into_iter()
                .chain(cells)
                .chain([attributes(record)]),
        );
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

pub fn get(database: &Database, args: &GetArgs) -> Result<()> {
    database.show_secrets(args.shown.secrets);
    let (record, field) = match (&args.record, &args.field) {
        (Some(name), None) if is_global_settings(&args.table) && name.parse::<u32>().is_err() => {
            (None, Some(name))
        }
        (record, field) => (record.as_ref(), field.as_ref()),
    };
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
        let source = match record.is_inherited(&column.name)? {
            true if column.name == "Id" => continue,
            true if *value == column.default => "default",
            true => "from the template",
            false => "",
        };
        let notes = [
            source,
            if column.takes_effect {
                ""
            } else {
                "only stored"
            },
        ];
        let notes: Vec<_> = notes.into_iter().filter(|note| !note.is_empty()).collect();
        table.row([
            column.name.clone(),
            cell(record, &column.name),
            notes.join(", "),
        ]);
    }
    print(table)
}

/// A column of a view. If there is none, the service words the error, since it can suggest a name.
pub fn column<'a>(database: &Database, view: &'a View, field: &str) -> Result<&'a Column> {
    view.column(field).map_err(|error| {
        database
            .view_matching(view.table(), field, Value::Null)
            .err()
            .unwrap_or(error)
    })
}

/// The usual spelling of a field or a property.
fn spelling<'a>(database: &Database, view: &'a View, name: &str) -> Result<&'a str> {
    let property = PROPERTIES
        .into_iter()
        .find(|property| property.eq_ignore_ascii_case(name));
    property.map_or_else(
        || column(database, view, name).map(|column| column.name.as_str()),
        Ok,
    )
}

fn value_of(record: &Record, name: &str) -> Value {
    match name {
        "RecordId" => record.id().into(),
        "Hidden" => record.is_hidden().into(),
        "ReadOnly" => record.is_read_only().into(),
        field => record.get(field).cloned().unwrap_or(Value::Null),
    }
}

/// The first columns that any record sets, and how many more there are.
fn fitting_columns(view: &View) -> (Vec<&str>, usize) {
    let is_set = |record: &Record, name| {
        record.length(name) != Ok(0) && record.is_inherited(name) == Ok(false)
    };
    let used = view
        .columns()
        .iter()
        .filter(|column| view.records().iter().any(|it| is_set(it, &column.name)));
    let (mut width, mut left_out) = ("RecordId".len(), 0);
    let fitting = used.filter(|column| {
        if width <= LIST_WIDTH {
            let widest = view
                .records()
                .iter()
                .map(|record| cell(record, &column.name).chars().count())
                .max();
            width += 2 + widest.unwrap_or(0).max(column.name.len());
        }
        left_out += usize::from(width > LIST_WIDTH);
        width <= LIST_WIDTH
    });
    (
        fitting.map(|column| column.name.as_str()).collect(),
        left_out,
    )
}

fn attributes(record: &Record) -> String {
    let attributes = [
        (record.is_hidden(), "hidden"),
        (record.is_read_only(), "read-only"),
    ];
    attributes
        .iter()
        .filter(|(set, _)| *set)
        .map(|(_, name)| *name)
        .collect::<Vec<_>>()
        .join(", ")
}

fn cell(record: &Record, field: &str) -> String {
    let text = field_text(record, field);
    match text.char_indices().nth(CELL_WIDTH) {
        Some((cut, _)) if text.contains('\n') || text.len() > 255 => format!("{}…", &text[..cut]),
        _ => text,
    }
}

pub fn field_text(record: &Record, field: &str) -> String {
    match record.word(field) {
        Ok(Some(word)) => word.to_owned(),
        _ => value_text(&value_of(record, field)),
    }
}

/// A value as a CED file spells it.
pub fn value_text(value: &Value) -> String {
    match value {
        Value::Uint(u32::MAX) => "-1".into(),
        Value::Uint(number) => number.to_string(),
        Value::Bool(flag) => flag.to_string().to_uppercase(),
        Value::Text(text) => text.clone(),
        Value::Withheld => MASK.into(),
        _ => String::new(),
    }
}

/// An enumeration is its word, or a number if the word is one, as a rate is.
fn field_json(record: &Record, field: &str) -> Json {
    match record.word(field) {
        Ok(Some(word)) => word_json(word),
        _ => value_json(&value_of(record, field)),
    }
}

pub fn word_json(word: &str) -> Json {
    word.parse::<u32>().map_or_else(|_| word.into(), Json::from)
}

pub fn value_json(value: &Value) -> Json {
    match value {
        Value::Null => Json::Null,
        Value::Uint(number) => (*number).into(),
        Value::Bool(flag) => (*flag).into(),
        other => value_text(other).into(),
    }
}

/// The chosen fields, or with none chosen all of them and the attributes.
pub fn record_json(record: &Record, chosen: &[&str]) -> Json {
    let is_wanted = |name: &str| chosen.is_empty() || chosen.contains(&name);
    let wanted = record
        .fields()
        .filter(|(column, _)| is_wanted(&column.name));
    // An imported field must not take the place of the id.
    let fields = wanted
        .filter(|(column, _)| column.name != "RecordId")
        .map(|(column, value)| {
            let json = if column.words.is_empty() {
                value_json(value)
            } else {
                field_json(record, &column.name)
            };
            (column.name.as_str(), json)
        });
    let attributes = [
        ("Hidden", record.is_hidden().into()),
        ("ReadOnly", record.is_read_only().into()),
    ];
    let attributes = attributes.into_iter().filter(|(name, _)| is_wanted(name));
    [("RecordId", record.id().into())]
        .into_iter()
        .chain(fields)
        .chain(attributes)
        .collect()
}
