//! `comms db set`, `add`, `delete` and `template`.

use std::path::Path;

use comms::Result;
use comms::database::{Database, TEMPLATE_ID, Value, View};
use comms_protocol::{error, text};

use super::records::{Shown, column, show};
use super::{find_record, is_global_settings};
use crate::output::{Format, print, print_json};

/// Enough for the longest text in any encoding.
const MAX_VALUE_FILE: usize = 512 << 10;

#[derive(clap::Args)]
pub struct SetArgs {
    /// A table, such as IAP; `comms db schema` lists them
    table: String,
    /// The record's id or name; GlobalSettings needs none
    record: Option<String>,
    #[command(flatten)]
    fields: Fields,
    #[command(flatten)]
    force: Force,
}

#[derive(clap::Args)]
pub struct AddArgs {
    /// A table, such as IAP; `comms db schema` lists them
    table: String,
    #[command(flatten)]
    fields: Fields,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct DeleteArgs {
    /// A table, such as IAP; `comms db schema` lists them
    table: String,
    /// The record's id or name
    record: String,
    #[command(flatten)]
    force: Force,
}

#[derive(clap::Args)]
pub struct TemplateArgs {
    /// A table, such as IAP; `comms db schema` lists them
    table: String,
    #[command(flatten)]
    fields: Fields,
    /// Delete the template
    #[arg(long, conflicts_with_all = ["values", "files"])]
    delete: bool,
    #[command(flatten)]
    force: Force,
    #[command(flatten)]
    shown: Shown,
}

#[derive(clap::Args)]
struct Fields {
    /// A value, or nothing for null. A link takes an id or a name. Hidden and ReadOnly are set like fields
    #[arg(value_name = "FIELD=VALUE", value_parser = pair)]
    values: Vec<(String, String)>,
    /// Read a value from a file, or from standard input for -: for scripts, and to keep secrets off the command line
    #[arg(long = "from-file", value_name = "FIELD=FILE", value_parser = pair)]
    files: Vec<(String, String)>,
}

#[derive(clap::Args)]
struct Force {
    /// Even if the record is read-only
    #[arg(long)]
    force: bool,
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    let (field, value) = text
        .split_once('=')
        .ok_or("write the field's name, then =")?;
    Ok((field.trim().to_owned(), value.to_owned()))
}

impl Fields {
    fn read(&self) -> Result<Vec<(String, String)>> {
        let from_files = self.files.iter().map(|(field, path)| {
            let content = text::read_file(
                Path::new(if path == "-" { "/dev/stdin" } else { path }),
                MAX_VALUE_FILE,
            )?;
            Ok((
                field.clone(),
                content.strip_suffix('\n').unwrap_or(&content).to_owned(),
            ))
        });
        self.values
            .iter()
            .cloned()
            .map(Ok)
            .chain(from_files)
            .collect()
    }
}

impl SetArgs {
    /// For GlobalSettings, what stands in the record's place can be the first setting.
    fn first_setting(&self) -> Option<(String, String)> {
        self.record
            .as_deref()
            .filter(|_| is_global_settings(&self.table))
            .and_then(|first| pair(first).ok())
    }

    pub fn is_incomplete(&self) -> bool {
        let no_fields = self.fields.values.is_empty()
            && self.fields.files.is_empty()
            && self.first_setting().is_none();
        no_fields || (self.record.is_none() && !is_global_settings(&self.table))
    }
}

pub fn set(database: &Database, args: &SetArgs) -> Result<()> {
    database.override_read_only(args.force.force);
    let record = args
        .record
        .as_deref()
        .filter(|_| args.first_setting().is_none());
    let fields: Vec<_> = args
        .first_setting()
        .into_iter()
        .chain(args.fields.read()?)
        .collect();
    let transaction = database.begin()?;
    if let Some(record) = record {
        let mut view =
            database.view_record(&args.table, find_record(database, &args.table, record)?)?;
        view.update()?;
        put(database, &mut view, &fields)?;
    } else {
        fields
            .iter()
            .try_for_each(|(name, value)| database.set_global(name, value.as_str()))?;
    }
    transaction.commit()
}

pub fn add(database: &Database, args: &AddArgs) -> Result<()> {
    let (attributes, fields): (Vec<_>, Vec<_>) = args
        .fields
        .read()?
        .into_iter()
        .partition(|(name, _)| is_attribute(name));
    let transaction = database.begin()?;
    let id = database.add(
        &args.table,
        fields
            .iter()
            .map(|(name, value)| (name.as_str(), Value::from(value.as_str()))),
    )?;
    if !attributes.is_empty() {
        let mut view = database.view_record(&args.table, id)?;
        view.update()?;
        put(database, &mut view, &attributes)?;
    }
    transaction.commit()?;
    if args.format.json {
        print_json(&serde_json::json!({ "RecordId": id }))
    } else {
        print(format_args!("{id}\n"))
    }
}

pub fn delete(database: &Database, args: &DeleteArgs) -> Result<()> {
    database.override_read_only(args.force.force);
    let transaction = database.begin()?;
    database.delete(
        &args.table,
        find_record(database, &args.table, &args.record)?,
    )?;
    transaction.commit()
}

pub fn template(database: &Database, args: &TemplateArgs) -> Result<()> {
    database.override_read_only(args.force.force);
    database.show_secrets(args.shown.secrets);
    if args.delete {
        return database.delete(&args.table, TEMPLATE_ID);
    }
    let (fields, mut view) = (args.fields.read()?, database.template(&args.table)?);
    if fields.is_empty() {
        return show(view.current()?, args.shown.format);
    }
    view.update()?;
    put(database, &mut view, &fields)
}

fn is_attribute(name: &str) -> bool {
    ["Hidden", "ReadOnly"]
        .iter()
        .any(|attribute| attribute.eq_ignore_ascii_case(name))
}

fn put(database: &Database, view: &mut View, fields: &[(String, String)]) -> Result<()> {
    for (name, value) in fields {
        if !is_attribute(name) {
            column(database, view, name)?;
            view.set(name, value.as_str())?;
            continue;
        }
        let on = match value.trim().to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => true,
            "false" | "no" | "off" | "0" | "" => false,
            _ => return Err(error!(Argument, "{name} must be TRUE or FALSE")),
        };
        if name.eq_ignore_ascii_case("Hidden") {
            view.set_hidden(on)
        } else {
            view.set_read_only(on)
        }?;
    }
    view.put()
}
