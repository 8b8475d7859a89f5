//! `comms db watch`, `check` and `dial`.

use std::process::ExitCode;

use comms::Result;
use comms::database::{CheckReport, Database, DialMode, EventKind};
use comms_protocol::text::printable;
use serde_json::json;

use super::count;
use super::find::find_record;
use crate::output::{Format, print, print_json, print_while_read};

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
    /// As a person reads it: no dial modifiers, and the PIN masked. With a chargecard this is the
    /// default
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
        let is_change = matches!(event.kind, EventKind::Commit | EventKind::Recover);
        if !args.all && !is_change && event.missed == 0 {
            continue;
        }
        let kind = event.kind.name().to_lowercase();
        let line = if args.format.json {
            json!({ "event": kind, "tables": event.tables, "missed": event.missed }).to_string()
        } else {
            let mut words = vec![kind];
            words.extend(event.tables);
            if event.missed > 0 {
                words.push(format!("(after {} missed)", event.missed));
            }
            words.join(" ")
        };
        if !print_while_read(&(line + "\n"))? {
            return Ok(());
        }
    }
}

pub fn check(database: &Database, format: Format) -> Result<ExitCode> {
    let report = database.check()?;
    if format.json {
        print_json(&json!({
            "problems": report.problems,
            "warnings": report.warnings,
            "remarks": report.remarks,
            "stored_only": report.stored_only,
        }))?;
    } else {
        for line in report_lines(&report) {
            print(format_args!("{}\n", printable(&line)))?;
        }
    }
    Ok(if report.problems.is_empty() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

/// The gravest findings come last, where they stay on the screen.
fn report_lines(report: &CheckReport) -> Vec<String> {
    let mut lines = Vec::new();
    let mut last_table = None;
    for (table, field) in report
        .stored_only
        .iter()
        .filter_map(|it| it.split_once('.'))
    {
        match lines.last_mut() {
            Some(line) if last_table == Some(table) => *line = format!("{line}, {field}"),
            _ => lines.push(format!("only stored: {table}: {field}")),
        }
        last_table = Some(table);
    }
    for (label, findings) in [
        ("without effect", &report.remarks),
        ("warning", &report.warnings),
        ("problem", &report.problems),
    ] {
        lines.extend(findings.iter().map(|finding| format!("{label}: {finding}")));
    }
    lines.push(match report.problems.len() {
        0 => "no problems".to_owned(),
        problems => count(problems, "problem"),
    });
    lines
}

pub fn dial(database: &Database, args: &DialArgs) -> Result<()> {
    let find = |table, record: &Option<String>| {
        record
            .as_ref()
            .map(|it| find_record(database, table, it))
            .transpose()
    };
    let location = find("Location", &args.location)?;
    let card = find("Chargecard", &args.chargecard)?;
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
