//! `comms config`, `reload`, `try`, `confirm` and `rollback`: the file that declares the device,
//! and trials of changes to it or to the database.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use comms::Result;
use comms::config::{ConfigChanges, ConfigStatus};
use comms_protocol::config::MAX_TRIAL;
use comms_protocol::text::printable;
use comms_service::base::ini::Ini;
use serde_json::{Value, json};

use crate::context::Context;
use crate::output::{Format, note, print, print_json, span};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Vet a c32start.ini and its drop-in files, with no service and no hardware
    Check {
        /// The file. Its drop-ins are beside it, in c32start.d for c32start.ini
        file: PathBuf,
        #[command(flatten)]
        format: Format,
    },
    /// Print the settings in force, with the stored access points, as a c32start.ini
    Show(Format),
}

#[derive(clap::Args)]
pub struct ReloadArgs {
    /// Only show what would change
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct TryArgs {
    /// How long there is for `comms confirm`. A trial that is running gets this long from now
    #[arg(value_parser = clap::value_parser!(u64).range(1..=MAX_TRIAL.as_secs()))]
    seconds: u64,
}

pub fn run(context: &Context, command: Command) -> Result<ExitCode> {
    match command {
        Command::Check { file, format } => check(&file, format),
        Command::Show(format) => {
            show(context, format)?;
            Ok(ExitCode::SUCCESS)
        }
    }
}

fn check(file: &Path, format: Format) -> Result<ExitCode> {
    let check = comms_service::check_config(file);
    if format.json {
        print_json(&json!({
            "files": check.files,
            "errors": check.errors,
            "warnings": check.warnings,
        }))?;
    } else {
        for error in &check.errors {
            note(error);
        }
        warn_of(&check.warnings);
        if check.errors.is_empty() {
            for file in &check.files {
                print(format_args!("{}: ok\n", printable(file)))?;
            }
        }
    }
    if check.errors.is_empty() {
        Ok(ExitCode::SUCCESS)
    } else {
        Ok(ExitCode::FAILURE)
    }
}

fn show(context: &Context, format: Format) -> Result<()> {
    let session = context.session()?;
    let text = session.config_text()?;
    let status = session.config_status()?;
    if format.json {
        let mut report = status_json(&status);
        report["sections"] = sections_json(&text)?;
        return print_json(&report);
    }
    print(text)?;
    for line in status_lines(&status) {
        note(&line);
    }
    Ok(())
}

/// An object for each section, with an array of values for each key.
fn sections_json(text: &str) -> Result<Value> {
    let mut sections = json!({});
    for setting in Ini::parse("the service's settings", text)?.into_settings() {
        match &mut sections[&setting.section][&setting.key] {
            Value::Array(values) => values.push(setting.value.into()),
            absent => *absent = json!([setting.value]),
        }
    }
    Ok(sections)
}

pub fn reload(context: &Context, args: &ReloadArgs) -> Result<()> {
    let session = context.session()?;
    let outcome = if args.dry_run {
        session.preview_reload()?
    } else {
        session.reload_config()?
    };
    if outcome.changes.is_empty() && !args.format.json {
        note("no setting differs");
    }
    print_changes(&outcome, args.format)
}

pub fn begin_trial(context: &Context, args: &TryArgs) -> Result<()> {
    let duration = Duration::from_secs(args.seconds);
    context.session()?.begin_trial(duration)?;
    note(&format!(
        "changes now apply at once, and are undone in {} unless you run `comms confirm`",
        span(duration)
    ));
    Ok(())
}

pub fn confirm(context: &Context) -> Result<()> {
    context.session()?.confirm_trial()?;
    note("the trial's changes are kept");
    Ok(())
}

pub fn roll_back(context: &Context, format: Format) -> Result<()> {
    let outcome = context.session()?.roll_back_trial()?;
    print_changes(&outcome, format)?;
    note("the settings and the database are as they were when the trial began");
    Ok(())
}

fn print_changes(outcome: &ConfigChanges, format: Format) -> Result<()> {
    if format.json {
        return print_json(&json!({"changes": outcome.changes, "warnings": outcome.warnings}));
    }
    for change in &outcome.changes {
        print(format_args!("{}\n", printable(change)))?;
    }
    warn_of(&outcome.warnings);
    Ok(())
}

fn warn_of(warnings: &[String]) {
    for warning in warnings {
        note(&format!("warning: {warning}"));
    }
}

/// What an operator must know of the configuration. There are no lines if all is as it seems.
pub fn status_lines(status: &ConfigStatus) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(fault) = &status.fault {
        lines.push(format!("THE CONFIGURATION FILE IS NOT IN FORCE: {fault}"));
    }
    if let Some(left) = status.trial_left {
        lines.push(format!(
            "trial: changes are undone in {} unless you run `comms confirm`",
            span(left)
        ));
    }
    for change in &status.pending {
        lines.push(format!("pending: {change}"));
    }
    for obstacle in &status.obstacles {
        lines.push(format!("not working: {obstacle}"));
    }
    if let Some(fault) = &status.state_fault {
        lines.push(format!("no change can be stored: {fault}"));
    }
    lines
}

pub fn status_json(status: &ConfigStatus) -> Value {
    json!({
        "files": status.files,
        "fault": status.fault,
        "warnings": status.warnings,
        "pending": status.pending,
        "trial_seconds_left": status.trial_left.map(|left| left.as_secs()),
        "state_fault": status.state_fault,
        "obstacles": status.obstacles,
    })
}
