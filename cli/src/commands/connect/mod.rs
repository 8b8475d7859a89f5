//! `comms connect`, which holds a connection and prints its progress until it is signalled, and
//! `comms disconnect`. The other commands start their connections through [`start`].

mod agent;

use std::os::fd::AsFd;
use std::time::Duration;

use comms::connection::{
    AttachType, ConnectionInfo, Direction, LinkState, Preferences, Progress, Selector, Stage,
    StopType,
};
use comms::{Connection, Pending, Result, Session};
use comms_protocol::text::printable;
use comms_service::base::sys::signals::Signals;

use serde_json::{Value, json};

use crate::context::Context;
use crate::link_report;
use crate::output::{Format, print};
use crate::reconnect::{across_restarts, has_stopped, wait_until_readable};
use crate::terminal;

#[derive(clap::Args)]
pub struct Args {
    /// The same as --iap
    #[arg(value_name = "NAME", conflicts_with_all = ["iap", "group"])]
    name: Option<String>,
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
#[command(group = clap::ArgGroup::new("which").required(true).args(["name", "iap", "all"]))]
pub struct DisconnectArgs {
    /// The access point whose link is taken down
    #[arg(value_name = "NAME")]
    name: Option<String>,
    /// The same as NAME
    #[arg(long, value_name = "NAME")]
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
    match iap {
        Some(iap) => Preferences::new().iap(iap),
        None => Preferences::new(),
    }
}

/// Starts the connection of a command's `--iap`, or the default one.
pub fn start(
    session: &Session,
    iap: Option<&str>,
    timeout: Option<Duration>,
) -> Result<Connection> {
    let connection = Connection::open(session)?;
    connection.set_start_timeout(timeout);
    connection.start_with(&preferences(iap))?;
    Ok(connection)
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    let signals = terminal::stop_signals()?;
    let outcome = across_restarts(context, &signals, |session| {
        if terminal::is_interactive() {
            agent::serve(session)?;
        }
        hold(&Connection::open(session)?, &signals, args)
    });
    terminal::restore_echo();
    outcome
}

/// Starts the connection and reports on it, until it ends or a signal comes.
fn hold(connection: &Connection, signals: &Signals, args: &Args) -> Result<()> {
    let session = connection.session();
    if session.is_privileged() && !args.idle_timers {
        connection.set_timers_disabled(true)?;
    }
    let iap = args.iap.as_deref().or(args.name.as_deref());
    let mut wanted = preferences(iap);
    wanted.group = args.group.as_deref().map(Into::into);
    wanted.direction = args.incoming.then_some(Direction::Incoming);
    // Its outcome shows in the progress.
    let _start = connection.submit_start(&wanted);
    let mut last_iap = iap.map(str::to_owned);
    loop {
        let next = connection.submit_next_progress();
        if !completes_unsignalled(session, &next, signals)? {
            return Ok(());
        }
        let mut progress = next.wait().unwrap_or_else(|cause| {
            comms_protocol::build!(Progress {
                stage: Stage::LINK_LAYER_CLOSED,
                error: Some(cause),
                is_final: true
            })
        });
        let has_ended = progress.is_final;
        // Scripts take a final event for the command's last, but it will wait for the next service.
        if has_ended
            && let Some(cause) = &progress.error
            && has_stopped(session, cause)
        {
            progress.is_final = false;
            progress.stage = Stage::LINK_LAYER_CLOSED;
        }
        if !progress.iap.is_empty() {
            last_iap = Some(progress.iap.clone());
        }
        let link = opened_link(connection, &progress);
        if args.format.json {
            let event = event_json(&progress, last_iap.as_deref(), link.as_ref());
            print(format_args!("{event}\n"))?;
        } else if !has_ended && !progress.iap.is_empty() {
            let event = event_text(&progress, link.as_ref());
            print(format_args!("{}\n", printable(&event)))?;
        }
        if has_ended && let Some(cause) = progress.error {
            return Err(cause);
        }
    }
}

/// The link that `progress` reports as up or changed, unless the connection has left it since.
fn opened_link(connection: &Connection, progress: &Progress) -> Option<ConnectionInfo> {
    if !matches!(progress.stage, Stage::LINK_LAYER_OPEN | Stage::LINK_CHANGED) {
        return None;
    }
    connection
        .info()
        .ok()
        .filter(|link| link.iap_id == progress.iap_id)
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
        wait_until_readable(&[completions, signals.as_fd()], None)?;
    }
    Ok(false)
}

fn event_json(progress: &Progress, iap: Option<&str>, link: Option<&ConnectionInfo>) -> Value {
    let event = match progress.stage {
        Stage::LINK_LAYER_OPEN => "up",
        stage if stage == Stage::LINK_LAYER_CLOSED || progress.is_final => "down",
        _ => "progress",
    };
    let mut json = json!({
        "event": event,
        "iap": iap,
        "stage": progress.stage.0,
        "text": progress.stage.to_string(),
    });
    if let Some(cause) = &progress.error {
        json["error"] = cause.message().into();
        json["code"] = cause.code().into();
        json["final"] = progress.is_final.into();
    }
    if let Some(link) = link {
        link_report::add_json(&mut json, link);
    }
    json
}

fn event_text(progress: &Progress, link: Option<&ConnectionInfo>) -> String {
    let Progress { iap, stage, .. } = progress;
    match (&progress.error, link) {
        (Some(cause), _) => format!(
            "{iap}: {stage}: {}",
            cause.message().trim_start_matches(&format!("{iap}: "))
        ),
        (None, Some(link)) => format!("{iap}: {stage}: {}", link_report::text(link)),
        (None, None) => format!("{iap}: {stage}"),
    }
}

pub fn disconnect(context: &Context, args: &DisconnectArgs) -> Result<()> {
    let session = context.session()?;
    let stop = |iap: Selector| {
        let connection = Connection::open(&session)?;
        connection.attach(iap, AttachType::Monitor)?;
        connection.stop(if args.authoritative {
            StopType::Authoritative
        } else {
            StopType::Normal
        })
    };
    if let Some(iap) = args.name.as_ref().or(args.iap.as_ref()) {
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
