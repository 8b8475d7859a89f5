//! The `comms` command: parses the command line, sets up logging and the [`Context`], runs one of
//! the [`commands`] and reports its failure.

mod arguments;
mod commands;
mod context;
mod link_report;
#[cfg(test)]
mod manual_tests;
mod name_service;
mod output;
mod reconnect;
#[cfg(test)]
mod released_commands;
mod section;
mod streams;
mod table;
mod terminal;
mod watch;
mod wrap;

use std::process::ExitCode;

use clap::error::ErrorKind as Usage;
use clap::{CommandFactory, Parser};
use commands::Command;
use comms::{Error, Result};
use comms_protocol::text::printable;
use context::{Context, ServiceFiles};

const FIRST_STEPS: &str = "\
`comms serve` starts a service, and `comms doctor` says what is wrong.
Commands use the service at $COMMS_SOCKET. If that is unset they try /dev/comms, your own \
service, then the system's.";

/// Shared serial ports, on-demand connections and their settings for a Linux device.
#[derive(Parser)]
#[command(name = "comms", version, after_help = FIRST_STEPS)]
struct Cli {
    /// Run the command against a private service that ends with it
    #[arg(long)]
    embedded: bool,
    #[command(flatten, next_help_heading = "With --embedded")]
    files: ServiceFiles,
    #[command(subcommand)]
    command: Command,
}

impl Cli {
    fn is_serving(&self) -> bool {
        matches!(self.command, Command::Serve(_))
    }

    /// What is wrong with a combination of options that clap has no way to forbid.
    fn conflict(&self) -> Option<&'static str> {
        let names_files = self.files != ServiceFiles::default();
        if self.embedded && self.is_serving() {
            Some("--embedded runs its own service; use one or the other")
        } else if self.embedded || !names_files {
            None
        } else if self.is_serving() {
            Some("the service's options go after `serve`")
        } else {
            Some(
                "choosing a service's files needs --embedded; \
                 $COMMS_SOCKET chooses a service that is running",
            )
        }
    }

    fn run(self) -> Result<ExitCode> {
        let context = if self.embedded {
            Context::embedded(self.files)?
        } else {
            Context::default()
        };
        self.command.run(&context)
    }
}

fn main() -> ExitCode {
    name_service::avoid_plug_ins();
    let cli = Cli::parse();
    if let Some(advice) = cli.conflict() {
        Cli::command().error(Usage::ArgumentConflict, advice).exit();
    }
    // The logger has a thread, so the command prepares first.
    let prepared = cli.command.prepare();
    let level = if cli.is_serving() { "info" } else { "warn" };
    let _logger = comms_service::session::logging::install(level);

    match prepared.and_then(|()| cli.run()) {
        Ok(status) => status,
        Err(error) => {
            report(&error);
            ExitCode::FAILURE
        }
    }
}

fn report(error: &Error) {
    // The lines that led up to the error belong before it.
    log::logger().flush();
    let mut lines = error.message().lines();
    if let Some(first) = lines.next() {
        output::note(first);
    }
    for line in lines {
        eprintln!("{}", printable(line));
    }
}
