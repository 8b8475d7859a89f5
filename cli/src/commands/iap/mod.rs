//! `comms iap`: access points, each with all its records.

mod edit;
mod options;
mod ranks;
mod show;

use std::process::ExitCode;

use comms::connection::AccessPointInfo;
use comms::{ErrorKind, Result, Session};
use comms_protocol::error;
use commsdat::iap::{LINK_KEYS, SERVICE_KEYS, parse_name};
use options::Options;

use crate::context::Context;
use crate::output::{Format, note};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an access point, with all its records
    #[command(
        group = clap::ArgGroup::new("link").required(true).multiple(true).args(LINK_KEYS),
        group = clap::ArgGroup::new("service").required(true).multiple(true).args(SERVICE_KEYS),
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
        /// The access point's name or id
        name: String,
        #[command(flatten)]
        format: Format,
    },
    /// Change an access point. Its addresses and device change when its link next starts
    Set {
        /// The access point's name or id
        name: String,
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
        /// The access point's name or id
        name: String,
    },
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
        Command::Show { name, format } => show::show(&session, &name, format),
        Command::Set {
            name,
            rename,
            no_probe,
            options,
        } => edit::set(
            &session,
            &name,
            rename.as_deref(),
            no_probe,
            &options.with_secrets()?,
        ),
        Command::Remove { name } => edit::remove(&session, &name),
    }
}

/// Finds an access point as `--iap` does: by its exact name, then in any letter case, then by id.
fn find(session: &Session, name: &str) -> Result<AccessPointInfo> {
    let closeness = |iap: &AccessPointInfo| {
        [
            iap.name == name,
            iap.name.eq_ignore_ascii_case(name),
            name.parse() == Ok(iap.id),
        ]
        .iter()
        .position(|hit| *hit)
    };
    let matching = session
        .access_points()?
        .into_iter()
        .filter(|iap| closeness(iap).is_some());
    matching
        .min_by_key(|iap| (closeness(iap), iap.id))
        .ok_or_else(|| {
            error!(
                NotFound,
                "there is no access point named {name:?}; `comms iap list` shows them"
            )
        })
}
