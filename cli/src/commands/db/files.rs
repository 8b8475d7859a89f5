//! `comms db import` and `export`.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use comms::Result;
use comms::database::{Database, Format, ImportMode, ImportReport, MAX_FILE_BYTES};
use comms_protocol::text::printable;
use comms_protocol::{Context, error};
use serde_json::json;

use super::count;
use super::save::save;
use crate::output::{self, note, print, print_json};

#[derive(clap::Args)]
pub struct ImportArgs {
    /// A cfg or XML file, or - for standard input
    file: PathBuf,
    /// Add the file's records to the database, instead of replacing it
    #[arg(long)]
    append: bool,
    /// Show the warnings and what would differ, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Refuse the file if it draws any warning
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    format: output::Format,
}

#[derive(clap::Args)]
pub struct ExportArgs {
    /// [default: xml if the output's name ends so, else cfg]
    #[arg(long, ignore_case = true)]
    format: Option<Form>,
    /// Include passwords and PINs
    #[arg(long)]
    secrets: bool,
    /// Write to a file, which only its owner can read if it has secrets
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Form {
    Cfg,
    Xml,
}

pub fn import(database: &Database, args: &ImportArgs) -> Result<()> {
    let name = if args.file == Path::new("-") {
        "standard input".into()
    } else {
        args.file.display().to_string()
    };
    let file = read(&args.file).context(&name)?;
    let mode = if args.append {
        ImportMode::Append
    } else {
        ImportMode::Replace
    };
    // Only a transaction can be taken back once the report has been seen.
    let may_take_back = args.dry_run || args.strict;
    let transaction = if may_take_back {
        Some(database.begin()?)
    } else {
        None
    };
    let report = database
        .import(&file, mode)
        .map_err(|error| error.context(format_args!("{name} was not imported")))?;
    let warnings = report.warnings.len() + report.more_warnings as usize;
    let refused = args.strict && warnings > 0;
    // The lock is given up before anything is printed, since printing can block.
    match transaction {
        Some(transaction) if args.dry_run || refused => drop(transaction),
        Some(transaction) => transaction.commit()?,
        None => {}
    }

    print_warnings(&name, &report);
    if refused {
        return Err(error!(
            Corrupt,
            "{name} was not imported: --strict allows no warning"
        ));
    }
    if args.format.json {
        return print_json(&report_json(&report));
    }
    if args.dry_run {
        print_changes(&report)?;
    }
    let done = match (args.dry_run, args.append) {
        (true, _) => "would import",
        (false, true) => "appended",
        (false, false) => "imported",
    };
    let records = count(report.records as usize, "record");
    let templates = count(report.templates as usize, "template");
    print(format_args!(
        "{done} {records} and {templates}, with {}\n",
        count(warnings, "warning")
    ))
}

fn print_warnings(file: &str, report: &ImportReport) {
    let file = printable(file);
    for warning in &report.warnings {
        eprintln!(
            "{file}:{}: warning: {}",
            warning.line,
            printable(&warning.message)
        );
    }
    if report.more_warnings > 0 {
        eprintln!("{file}: and {} more warnings", report.more_warnings);
    }
    for text in &report.notes {
        note(&format!("warning: {text}"));
    }
}

fn print_changes(report: &ImportReport) -> Result<()> {
    if report.changes.is_empty() {
        return print("nothing would change\n");
    }
    let lines = report
        .changes
        .iter()
        .map(|change| printable(change).into_owned() + "\n");
    print(lines.collect::<String>())
}

/// Reads one byte past the limit, so that the import refuses an endless file.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path)?)
    };
    let mut bytes = Vec::new();
    source
        .take(MAX_FILE_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn report_json(report: &ImportReport) -> serde_json::Value {
    let warnings: Vec<_> = report
        .warnings
        .iter()
        .map(|it| json!({ "line": it.line, "message": it.message }))
        .collect();
    json!({
        "format": report.format.name().to_lowercase(),
        "records": report.records,
        "templates": report.templates,
        "warnings": warnings,
        "more_warnings": report.more_warnings,
        "notes": report.notes,
        "changes": report.changes,
    })
}

pub fn export(database: &Database, args: &ExportArgs) -> Result<()> {
    let extension = args.output.as_deref().and_then(Path::extension);
    let named_xml = extension.is_some_and(|extension| extension.eq_ignore_ascii_case("xml"));
    let xml = args.format.map_or(named_xml, |form| form == Form::Xml);
    database.show_secrets(args.secrets);
    let export = database.export(if xml { Format::Xml } else { Format::Cfg })?;
    match &args.output {
        Some(path) => save(path, &export.text, args.secrets).context(path.display())?,
        None => print(&export.text)?,
    }
    if export.secrets_left_out > 0 {
        eprintln!(
            "left out {}; --secrets includes them",
            count(export.secrets_left_out as usize, "secret")
        );
    }
    Ok(())
}
