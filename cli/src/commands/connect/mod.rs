//! `comms connect` and `comms disconnect`.

mod agent;
pub mod status;

use std::os::fd::AsFd;
use std::time::Duration;

use comms::connection::{
    AttachType, ConnectionInfo, Direction, LinkState, Preferences, Progress, Stage, StopType,
};
use comms::{Connection, Pending, Result, Session};
use comms_protocol::text::printable;
use comms_service::base::sys::signals::Signals;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde_json::{Value, json};

use crate::context::Context;
use crate::output::{Format, print};
use crate::terminal;

#[derive(clap::Args)]
pub struct Args {
    /// Use this access point and no other, instead of following failover
    #[arg(long, value_name = "NAME")]
    iap: Option<String>,
    /// Choose among the access points of this AccessPoint record
    #[arg(long, value_name = "NAME", conflicts_with = "iap")]
    group: Option<String>,
    /// Wait for an incoming call
    #[arg(long)]
    incoming: bool,
    /// Let the idle timers end the connection
    #[arg(long)]
    idle_timers: bool,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("which").required(true).args(["iap", "all"]))]
pub struct DisconnectArgs {
    /// The access point whose link is taken down
    #[arg(value_name = "NAME")]
    iap: Option<String>,
    /// Take every link down
    #[arg(long)]
    all: bool,
    /// Fail its users' sockets with ConnectionTerminated, which tells them to end quietly
    #[arg(long)]
    authoritative: bool,
}

/// The preferences of a command's `--iap`.
pub fn preferences(iap: Option<&str>) -> Preferences {
    iap.map_or_else(Preferences::new, |iap| Preferences::new().iap(iap))
}

/// Starts the connection of a command's `--iap`, or the default one.
pub fn start(
    session: &Session,
    iap: Option<&str>,
    timeout: Option<Duration>,
) -> Result<Connection> {
    let connection = Connection::open(session)?;
    connection.set_start_timeout(timeout);
    connection
        .start_with(&preferences(iap))
        .map(|()| connection)
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    let signals = terminal::stop_signals()?;
    let session = context.session()?;
    if terminal::is_interactive() {
        agent::serve(&session)?;
    }
    let outcome = hold(&Connection::open(&session)?, &signals, args);
    terminal::restore_echo();
    outcome
}

fn hold(connection: &Connection, signals: &Signals, args: &Args) -> Result<()> {
    if connection.session().is_privileged() && !args.idle_timers {
        connection.set_timers_disabled(true)?;
    }
    let mut wanted = preferences(args.iap.as_deref());
    wanted.group = args.group.as_deref().map(Into::into);
    wanted.direction = args.incoming.then_some(Direction::Incoming);
    // Its outcome shows in the progress.
    let _start = connection.submit_start(&wanted);
    let mut iap = args.iap.clone();
    while let Some(progress) = unless_signalled(
        connection.session(),
        connection.submit_next_progress(),
        signals,
    )? {
        let progress = progress.unwrap_or_else(|cause| {
            comms_protocol::build!(Progress {
                stage: Stage::LINK_LAYER_CLOSED,
                error: Some(cause),
                is_final: true
            })
        });
        iap = Some(progress.iap.clone())
            .filter(|name| !name.is_empty())
            .or(iap);
        let link = matches!(progress.stage, Stage::LINK_LAYER_OPEN | Stage::LINK_CHANGED)
            .then(|| connection.info());
        let link = link
            .and_then(Result::ok)
            .filter(|link| link.iap_id == progress.iap_id);
        if args.format.json {
            print(format_args!(
                "{}\n",
                event_json(&progress, iap.as_deref(), link.as_ref())
            ))?;
        } else if !progress.is_final && !progress.iap.is_empty() {
            print(format_args!(
                "{}\n",
                printable(&event_text(&progress, link.as_ref()))
            ))?;
        }
        if let Some(cause) = progress.error.filter(|_| progress.is_final) {
            return Err(cause);
        }
    }
    Ok(())
}

/// The request's result, or `None` if a signal comes first.
fn unless_signalled<T>(
    session: &Session,
    request: Pending<T>,
    signals: &Signals,
) -> Result<Option<Result<T>>> {
    Ok(completes_unsignalled(session, &request, signals)?.then(|| request.wait()))
}

/// Waits for the request, and returns false if a signal comes first.
pub fn completes_unsignalled<T>(
    session: &Session,
    request: &Pending<T>,
    signals: &Signals,
) -> Result<bool> {
    let completions = session.poll_fd()?;
    while signals.take().is_none() {
        if session.completed().is_err() || request.is_done() {
            return Ok(true);
        }
        let mut sources =
            [completions, signals.as_fd()].map(|source| PollFd::new(source, PollFlags::POLLIN));
        poll(&mut sources, PollTimeout::NONE).or_else(|cause| {
            if cause == Errno::EINTR {
                Ok(0)
            } else {
                Err(cause)
            }
        })?;
    }
    Ok(false)
}

fn event_json(progress: &Progress, iap: Option<&str>, link: Option<&ConnectionInfo>) -> Value {
    let event = match progress.stage {
        Stage::LINK_LAYER_OPEN => "up",
        stage if stage == Stage::LINK_LAYER_CLOSED || progress.is_final => "down",
        _ => "progress",
    };
    let mut json = json!({"event": event, "iap": iap, "stage": progress.stage.0, "text": progress.stage.to_string()});
    if let Some(cause) = &progress.error {
        (json["error"], json["code"], json["final"]) = (
            cause.message().into(),
            cause.code().into(),
            progress.is_final.into(),
        );
    }
    link.inspect(|link| status::add_link_json(&mut json, link));
    json
}

fn event_text(progress: &Progress, link: Option<&ConnectionInfo>) -> String {
    let Progress { iap, stage, .. } = progress;
    match (&progress.error, link) {
        (Some(cause), _) => format!(
            "{iap}: {stage}: {}",
            cause.message().trim_start_matches(&format!("{iap}: "))
        ),
        (None, Some(link)) => format!("{iap}: {stage}: {}", status::link_text(link)),
        (None, None) => format!("{iap}: {stage}"),
    }
}

pub fn disconnect(context: &Context, args: &DisconnectArgs) -> Result<()> {
    let session = context.session()?;
    let stop = |iap: comms::connection::Selector| {
        let connection = Connection::open(&session)?;
        connection.attach(iap, AttachType::Monitor)?;
        connection.stop(if args.authoritative {
            StopType::Authoritative
        } else {
            StopType::Normal
        })
    };
    if let Some(iap) = &args.iap {
        return stop(iap.as_str().into());
    }
    // Stopping one link can leave another unwanted, so the list is read anew each time.
    let mut stopped = Vec::new();
    let is_next = |link: &ConnectionInfo, stopped: &[u32]| {
        link.state != LinkState::Stopping && !stopped.contains(&link.iap_id)
    };
    while let Some(link) = session
        .connections()?
        .into_iter()
        .find(|link| is_next(link, &stopped))
    {
        stop(link.iap_id.into())?;
        stopped.push(link.iap_id);
    }
    Ok(())
}
