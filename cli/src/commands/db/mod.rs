//! `comms db`.

mod edit;
mod files;
mod inspect;
pub mod records;
mod save;
mod schema;

use std::process::ExitCode;

use comms::Result;
use comms::database::{Database, TEMPLATE_ID};
use comms_protocol::error;

use crate::context::Context;
use crate::output::Format;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the records of a table
    List(records::ListArgs),
    /// Show a record, or one of its fields
    Get(records::GetArgs),
    /// Change fields of a record
    Set(edit::SetArgs),
    /// Add a record and print its id
    Add(edit::AddArgs),
    /// Delete a record
    Delete(edit::DeleteArgs),
    /// Show, change or delete the record that a table's null fields fall back to
    Template(edit::TemplateArgs),
    /// Replace the database with a CED file, or append one
    Import(files::ImportArgs),
    /// Write the database as a CED file
    Export(files::ExportArgs),
    /// Print changes as they are committed
    Watch(inspect::WatchArgs),
    /// Find broken links, invalid values and settings that take no effect
    Check(Format),
    /// Describe the tables, or the fields of one
    Schema(schema::Args),
    /// Show what is dialled for a phone number
    Dial(inspect::DialArgs),
}

pub fn run(context: &Context, command: Command) -> Result<ExitCode> {
    let usage = match &command {
        Command::Get(args) if args.lacks_record() => {
            Some("get TABLE RECORD [FIELD]; comms db list shows all records")
        }
        Command::Set(args) if args.is_incomplete() => Some("set TABLE RECORD FIELD=VALUE..."),
        _ => None,
    };
    if let Some(usage) = usage {
        eprintln!("usage: comms db {usage}");
        return Ok(ExitCode::from(2));
    }
    let session = context.session()?;
    let database = &Database::open(&session)?;
    match command {
        Command::List(args) => records::list(database, &args)?,
        Command::Get(args) => records::get(database, &args)?,
        Command::Set(args) => edit::set(database, &args)?,
        Command::Add(args) => edit::add(database, &args)?,
        Command::Delete(args) => edit::delete(database, &args)?,
        Command::Template(args) => edit::template(database, &args)?,
        Command::Import(args) => files::import(database, &args)?,
        Command::Export(args) => files::export(database, &args)?,
        Command::Watch(args) => inspect::watch(database, &args)?,
        Command::Check(format) => return inspect::check(database, format),
        Command::Schema(args) => schema::run(database, &args)?,
        Command::Dial(args) => inspect::dial(database, &args)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn is_global_settings(table: &str) -> bool {
    ["GlobalSettings", "GlobalSettingsTable"]
        .iter()
        .any(|name| name.eq_ignore_ascii_case(table))
}

/// The id of the record that the user means, by its id or else its name. Hidden records count.
fn find_record(database: &Database, table: &str, record: &str) -> Result<u32> {
    let id = record.parse::<u32>().ok().filter(|id| *id != TEMPLATE_ID);
    if let Some(id) = id.filter(|id| database.get(table, *id, "Name").is_ok()) {
        return Ok(id);
    }
    database.show_hidden(true);
    let mut view = database.view_matching(table, "Name", record)?;
    if view.records().is_empty() {
        view = database.view(table)?;
    }
    let named = view
        .records()
        .iter()
        .filter(|it| it.name().to_lowercase() == record.to_lowercase());
    let (table, ids) = (view.table(), named.map(|it| it.id()).collect::<Vec<_>>());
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
