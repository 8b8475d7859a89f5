//! `comms db watch`, `check` and `dial`.

use std::io::{self, Write};
use std::process::ExitCode;

use comms::Result;
use comms::database::{Database, DialMode, EventKind};
use comms_protocol::Context;
use comms_protocol::text::printable;
use serde_json::json;

use super::files::count;
use super::find_record;
use crate::output::{Format, print, print_json};

#[derive(clap::Args)]
pub struct WatchArgs {
    /// Also print roll-backs, commits that changed nothing and handles that close
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct DialArgs {
    /// A number such as "+44 (20) 7946 0000"
    #[arg(required = true)]
    number: Vec<String>,
    /// A Location record's id or name [default: GlobalSettings LocationForDataAndFax]
    #[arg(long, value_name = "RECORD")]
    location: Option<String>,
    /// A Chargecard record's id or name
    #[arg(long, value_name = "RECORD")]
    chargecard: Option<String>,
    /// As a person reads it: no dial modifiers, and the PIN masked. With a chargecard this is the default
    #[arg(long)]
    display: bool,
    /// Show the chargecard's PIN, as it is dialled
    #[arg(long, conflicts_with = "display")]
    secrets: bool,
    #[command(flatten)]
    format: Format,
}

pub fn watch(database: &Database, args: &WatchArgs) -> Result<()> {
    let mut next = database.submit_next_event();
    // Requests are served in order, so once this returns no change can be missed.
    database.info()?;
    eprintln!("watching the database");
    loop {
        let event = next.wait()?;
        next = database.submit_next_event();
        if !(args.all
            || event.missed > 0
            || matches!(event.kind, EventKind::Commit | EventKind::Recover))
        {
            continue;
        }
        let kind = event.kind.name().to_lowercase();
        let line = if args.format.json {
            json!({ "event": kind, "tables": event.tables, "missed": event.missed }).to_string()
        } else {
            let missed = (event.missed > 0).then(|| format!("(after {} missed)", event.missed));
            [kind]
                .into_iter()
                .chain(event.tables)
                .chain(missed)
                .collect::<Vec<_>>()
                .join(" ")
        };
        match writeln!(io::stdout(), "{line}") {
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
            result => result.context("standard output")?,
        }
    }
}

pub fn check(database: &Database, format: Format) -> Result<ExitCode> {
    let report = database.check()?;
    if format.json {
        print_json(
            &json!({ "problems": report.problems, "remarks": report.remarks, "stored_only": report.stored_only }),
        )?;
    } else {
        let mut lines = Vec::new();
        let fields: Vec<_> = report
            .stored_only
            .iter()
            .filter_map(|field| field.split_once('.'))
            .collect();
        for table in fields.chunk_by(|a, b| a.0 == b.0) {
            let names: Vec<_> = table.iter().map(|(_, field)| *field).collect();
            lines.push(format!("only stored: {}: {}", table[0].0, names.join(", ")));
        }
        lines.extend(
            report
                .remarks
                .iter()
                .map(|remark| format!("without effect: {remark}")),
        );
        lines.extend(
            report
                .problems
                .iter()
                .map(|problem| format!("problem: {problem}")),
        );
        lines.push(if report.problems.is_empty() {
            "no problems".into()
        } else {
            count(report.problems.len(), "problem")
        });
        print(
            lines
                .iter()
                .map(|line| printable(line).into_owned() + "\n")
                .collect::<String>(),
        )?;
    }
    Ok(if report.problems.is_empty() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

pub fn dial(database: &Database, args: &DialArgs) -> Result<()> {
    let find = |table, record: &Option<String>| {
        record
            .as_ref()
            .map(|it| find_record(database, table, it))
            .transpose()
    };
    let (location, card) = (
        find("Location", &args.location)?,
        find("Chargecard", &args.chargecard)?,
    );
    let mode = if args.display || (card.is_some() && !args.secrets) {
        DialMode::Display
    } else {
        DialMode::Dialling
    };
    let number = database.resolve_number(&args.number.join(" "), mode, location, card)?;
    if args.format.json {
        print_json(&json!({ "number": number }))
    } else {
        print(format_args!("{}\n", printable(&number)))
    }
}
