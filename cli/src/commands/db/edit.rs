//! `comms db set`, `add`, `delete` and `template`.

use std::path::Path;

use comms::Result;
use comms::database::{Database, TEMPLATE_ID, Value, View};
use comms_protocol::{error, text};

use super::find::{find_column, find_record, is_global_settings};
use super::records::{Shown, show};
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
    /// A value, or nothing for null. A link takes an id or a name. Hidden and ReadOnly are set like
    /// fields
    #[arg(value_name = "FIELD=VALUE", value_parser = pair)]
    values: Vec<(String, String)>,
    /// Read a value from a file, or from standard input for -: for scripts, and to keep secrets off
    /// the command line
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
    fn is_empty(&self) -> bool {
        self.values.is_empty() && self.files.is_empty()
    }

    fn read(&self) -> Result<Vec<(String, String)>> {
        let mut fields = self.values.clone();
        for (field, path) in &self.files {
            let path = if path == "-" { "/dev/stdin" } else { path };
            let content = text::read_file(Path::new(path), MAX_VALUE_FILE)?;
            let value = content.strip_suffix('\n').unwrap_or(&content);
            fields.push((field.clone(), value.to_owned()));
        }
        Ok(fields)
    }
}

impl TemplateArgs {
    pub fn is_a_change(&self) -> bool {
        self.delete || !self.fields.is_empty()
    }
}

impl SetArgs {
    /// For GlobalSettings, what stands in the record's place can be the first setting.
    fn first_setting(&self) -> Option<(String, String)> {
        if !is_global_settings(&self.table) {
            return None;
        }
        pair(self.record.as_deref()?).ok()
    }

    pub fn is_incomplete(&self) -> bool {
        let no_fields = self.fields.is_empty() && self.first_setting().is_none();
        no_fields || (self.record.is_none() && !is_global_settings(&self.table))
    }
}

pub fn set(database: &Database, args: &SetArgs) -> Result<()> {
    database.override_read_only(args.force.force);
    let mut record = args.record.as_deref();
    let mut fields = args.fields.read()?;
    if let Some(setting) = args.first_setting() {
        record = None;
        fields.insert(0, setting);
    }
    let transaction = database.begin()?;
    if let Some(record) = record {
        let mut view =
            database.view_record(&args.table, find_record(database, &args.table, record)?)?;
        view.update()?;
        put(database, &mut view, &fields)?;
    } else {
        for (name, value) in &fields {
            database.set_global(name, value.as_str())?;
        }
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
    let fields = args.fields.read()?;
    let mut view = database.template(&args.table)?;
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
            find_column(database, view, name)?;
            view.set(name, value.as_str())?;
            continue;
        }
        let on = match value.trim().to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => true,
            "false" | "no" | "off" | "0" | "" => false,
            _ => return Err(error!(Argument, "{name} must be TRUE or FALSE")),
        };
        if name.eq_ignore_ascii_case("Hidden") {
            view.set_hidden(on)?;
        } else {
            view.set_read_only(on)?;
        }
    }
    view.put()
}
