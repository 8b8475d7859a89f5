//! `comms wait-online`: waits until a link is up. It starts none and keeps none up.

use std::thread;
use std::time::{Duration, Instant};

use comms::connection::{AccessPointInfo, LinkState};
use comms::{Result, Session};
use comms_protocol::error;

use crate::arguments::seconds;
use crate::commands::online_report::{trouble, way_out, why_offline};
use crate::context::Context;
use crate::reconnect::is_absence;

/// Asking again and again also covers a service that has yet to start, or restarts meanwhile. This
/// is too short to matter to a boot, and too long to load it.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Args {
    /// The same as --iap
    #[arg(value_name = "NAME", conflicts_with = "iap")]
    name: Option<String>,
    /// Wait for this access point, instead of any that has a default route
    #[arg(long, value_name = "NAME")]
    iap: Option<String>,
    /// Give up after this long, say why and exit with 1
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    let name = args.iap.as_deref().or(args.name.as_deref());
    let started = Instant::now();
    let mut session = None;
    loop {
        let obstacle = match access_points(context, &mut session) {
            Ok(points) => obstacle(&points, name)?,
            Err(error) if is_absence(&error) => Some(error.message().to_owned()),
            Err(error) => return Err(error),
        };
        let Some(obstacle) = obstacle else {
            return Ok(());
        };
        if let Some(timeout) = args.timeout
            && started.elapsed() >= timeout
        {
            let seconds = timeout.as_secs_f64();
            return Err(error!(TimedOut, "not online after {seconds} s: {obstacle}"));
        }
        thread::sleep(POLL_INTERVAL);
    }
}

/// Opens a session if there is none, and keeps it only while it works.
fn access_points(context: &Context, kept: &mut Option<Session>) -> Result<Vec<AccessPointInfo>> {
    let session = match kept.take() {
        Some(session) => session,
        None => context.session()?,
    };
    let points = session.access_points()?;
    *kept = Some(session);
    Ok(points)
}

/// Why the wait is not over, if it is not.
fn obstacle(points: &[AccessPointInfo], name: Option<&str>) -> Result<Option<String>> {
    let Some(name) = name else {
        return Ok(way_out(points).is_none().then(|| why_offline(points)));
    };
    let point = find(points, name)?;
    let is_up = match point.state {
        LinkState::Up => true,
        LinkState::Unavailable => false,
        _ => point.observed,
    };
    if is_up {
        return Ok(None);
    }
    let reason = trouble(point).unwrap_or_else(|| "nothing has started it".to_owned());
    Ok(Some(format!("{}: {reason}", point.name)))
}

/// A name matches exactly, then in any letter case, then as a record id, as it does in the service.
fn find<'a>(points: &'a [AccessPointInfo], name: &str) -> Result<&'a AccessPointInfo> {
    points
        .iter()
        .find(|point| point.name == name)
        .or_else(|| {
            points
                .iter()
                .find(|point| point.name.eq_ignore_ascii_case(name))
        })
        .or_else(|| points.iter().find(|point| name.parse() == Ok(point.id)))
        .ok_or_else(|| error!(NotFound, "there is no access point named {name:?}"))
}
