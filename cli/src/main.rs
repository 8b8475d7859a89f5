//! The `comms` command.

mod arguments;
mod commands;
mod context;
#[cfg(test)]
mod manual_tests;
mod output;
mod streams;
mod terminal;
mod watch;

use std::process::ExitCode;

use clap::error::ErrorKind as Usage;
use clap::{CommandFactory, Parser};
use commands::Command;
use comms_protocol::text::printable;
use context::{Context, ServiceFiles};

const FIRST_STEPS: &str = "\
`comms serve` starts a service, and `comms doctor` says what is wrong.
Commands use the service at $COMMS_SOCKET. If that is unset they try /dev/comms, your own service, then the system's.";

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

fn main() -> ExitCode {
    let cli = Cli::parse();
    let serving = matches!(cli.command, Command::Serve(_));
    if cli.embedded && serving {
        Cli::command()
            .error(
                Usage::ArgumentConflict,
                "--embedded runs its own service; use one or the other",
            )
            .exit();
    }
    if !cli.embedded && cli.files != ServiceFiles::default() {
        let advice = match serving {
            true => "the service's options go after `serve`",
            false => {
                "choosing a service's files needs --embedded; $COMMS_SOCKET chooses a service that is running"
            }
        };
        Cli::command().error(Usage::ArgumentConflict, advice).exit();
    }
    let prepared = cli.command.prepare();
    let _logger = comms_service::session::logging::install(if serving { "info" } else { "warn" });

    let context = prepared.and_then(|()| {
        if cli.embedded {
            Context::embedded(cli.files)
        } else {
            Ok(Context::default())
        }
    });
    context
        .and_then(|context| cli.command.run(&context))
        .unwrap_or_else(|error| {
            // The lines that led up to the error belong before it.
            log::logger().flush();
            for (index, line) in error.message().lines().enumerate() {
                eprintln!(
                    "{}{}",
                    if index == 0 { "comms: " } else { "" },
                    printable(line)
                );
            }
            ExitCode::FAILURE
        })
}
