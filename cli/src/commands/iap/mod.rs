//! `comms iap`: access points, each with all its records.

mod edit;
mod find;
mod options;
mod show;

use std::process::ExitCode;

use comms::{ErrorKind, Result, Session};
use commsdat::iap::{LINK_KEYS, SERVICE_KEYS, parse_name};
use find::Name;
use options::Options;

use crate::context::Context;
use crate::output::{Format, note};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an access point, with all its records
    #[command(
        group = at_least_one_of("link", LINK_KEYS),
        group = at_least_one_of("service", SERVICE_KEYS),
    )]
    Add {
        /// What to call it, as in `--iap NAME`
        #[arg(value_parser = parse_name)]
        name: String,
        #[command(flatten)]
        options: Options,
    },
    /// List the access points, in the order that they are tried
    List(Format),
    /// Show an access point's state and records
    Show {
        #[command(flatten)]
        name: Name,
        #[command(flatten)]
        format: Format,
    },
    /// Change an access point. Its addresses and device change when its link next starts
    Set {
        #[command(flatten)]
        name: Name,
        /// Give it another name
        #[arg(long, value_name = "NAME", value_parser = parse_name)]
        rename: Option<String>,
        /// Stop probing it
        #[arg(long, conflicts_with = "probe")]
        no_probe: bool,
        #[command(flatten)]
        options: Options,
    },
    /// Delete an access point, and those of its records that nothing else uses
    Remove {
        #[command(flatten)]
        name: Name,
    },
}

fn at_least_one_of(name: &'static str, flags: &'static [&'static str]) -> clap::ArgGroup {
    clap::ArgGroup::new(name)
        .required(true)
        .multiple(true)
        .args(flags)
}

pub fn run(context: &Context, command: Command) -> Result<ExitCode> {
    match dispatch(context.session()?, command) {
        // Flags that clash, or do not suit the access point, are wrong usage too.
        Err(cause) if cause.kind() == ErrorKind::Argument => {
            note(cause.message());
            Ok(ExitCode::from(2))
        }
        outcome => outcome.map(|()| ExitCode::SUCCESS),
    }
}

fn dispatch(session: Session, command: Command) -> Result<()> {
    match command {
        Command::Add { name, options } => edit::add(&session, &name, &options.with_secrets()?),
        Command::List(format) => show::list(&session, format),
        Command::Show { name, format } => show::show(&session, name.as_str(), format),
        Command::Set {
            name,
            rename,
            no_probe,
            options,
        } => {
            let mut settings = options.with_secrets()?;
            if no_probe {
                settings.set("probe", "none")?;
            }
            edit::set(&session, name.as_str(), rename.as_deref(), &settings)
        }
        Command::Remove { name } => edit::remove(&session, name.as_str()),
    }
}
