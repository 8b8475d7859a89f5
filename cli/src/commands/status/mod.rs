//! `comms status`: whether the device is online, and then a section for each layer.
//!
//! To show something new, build a [`Section`] in a file of its own and list it in `sections`.

mod access_points;
mod clients;
mod connections;

use std::time::Duration;

use comms::connection::AccessPointInfo;
use comms::session::ServiceInfo;
use comms::{Result, Session};
use comms_protocol::text::printable;
use serde_json::{Value, json};

use super::{config, pond, port};
use crate::arguments::seconds;
use crate::context::Context;
use crate::output::{Format, print, print_json, span};
use crate::section::Section;
use crate::watch::watch;
use crate::wrap::{indented, wrap};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Args {
    /// Keep showing it; with --json, print one object a line
    #[arg(long)]
    watch: bool,
    /// Seconds between the updates of --watch
    #[arg(long, value_name = "SECONDS", value_parser = interval)]
    #[arg(default_value = "1", requires = "watch")]
    interval: Duration,
    #[command(flatten)]
    format: Format,
}

fn interval(text: &str) -> Result<Duration, String> {
    let interval = seconds(text)?;
    if interval < SHORTEST_INTERVAL {
        let shortest = SHORTEST_INTERVAL.as_secs_f64();
        return Err(format!("the shortest interval is {shortest} seconds"));
    }
    Ok(interval)
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    let session = context.session()?;
    if args.watch {
        keep_showing(context, session, args)
    } else if args.format.json {
        print_json(&json(&session)?)
    } else {
        print(text(&session)?)
    }
}

fn keep_showing(context: &Context, mut session: Session, args: &Args) -> Result<()> {
    let as_json = args.format.json;
    let render = |session: &Session| {
        if as_json {
            json(session).map(|json| json.to_string())
        } else {
            text(session)
        }
    };
    watch(args.interval, !as_json, || {
        // The view outlasts a restart of the service.
        let rendered = render(&session).or_else(|_| {
            session = context.session()?;
            render(&session)
        });
        match rendered {
            Ok(status) => status,
            Err(error) if as_json => json!({"error": error.message()}).to_string(),
            Err(error) => format!("{}\n", printable(error.message())),
        }
    })
}

/// The sections, in the order in which they are shown.
fn sections(
    session: &Session,
    service: &ServiceInfo,
    points: &[AccessPointInfo],
) -> Result<Vec<Section>> {
    let pools = session.pond()?;
    Ok(vec![
        access_points::section(points),
        access_points::pending_section(points),
        connections::section(session)?,
        port::section(session)?,
        clients::section(service),
        clients::budget_section(service),
        Section {
            key: "pools",
            json: pond::json(&pools),
            text: pond::text(&pools),
        },
    ])
}

fn json(session: &Session) -> Result<Value> {
    let service = session.service_info()?;
    let points = session.access_points()?;
    let mut status = json!({
        "version": service.version,
        "pid": service.pid,
        "uptime_seconds": service.uptime.as_secs(),
        "configuration": config::status_json(&session.config_status()?),
    });
    access_points::add_headline_json(&mut status, &points);
    for section in sections(session, &service, &points)? {
        status[section.key] = section.json;
    }
    Ok(status)
}

fn text(session: &Session) -> Result<String> {
    let service = session.service_info()?;
    let points = session.access_points()?;
    let mut text = wrap(&printable(&access_points::headline(&points)));
    text += &format!(
        "comms {}, pid {}, up {}\n",
        service.version,
        service.pid,
        span(service.uptime)
    );
    // These are left whole, since they quote errors that people search for.
    for line in config::status_lines(&session.config_status()?) {
        text += &format!("{}\n", printable(&line));
    }
    for section in sections(session, &service, &points)? {
        if !section.text.is_empty() {
            text += &format!("\n{}\n{}", section.heading(), indented(&section.text));
        }
    }
    Ok(text)
}
