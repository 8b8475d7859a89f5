//! `comms db`: records and whole databases, through the public database API.

mod edit;
mod files;
mod find;
mod inspect;
pub mod pending;
mod records;
mod save;
mod schema;
pub mod values;

use std::process::ExitCode;

use comms::Result;
use comms::database::Database;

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
    let may_change_a_link = match &command {
        Command::Set(_) | Command::Import(_) => true,
        Command::Template(args) => args.is_a_change(),
        _ => false,
    };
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
    if may_change_a_link {
        pending::note_pending(&session);
    }
    Ok(ExitCode::SUCCESS)
}

/// A number and its noun, such as `2 records`.
fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
