//! `comms status`: each layer's section on one screen.

use std::time::Duration;

use comms::session::ServiceInfo;
use comms::{Result, Session};
use comms_protocol::text::printable;
use serde_json::{Value, json};

use super::pond;
use crate::arguments::seconds;
use crate::context::Context;
use crate::output::{Format, Table, bytes, print, print_json, span};
use crate::watch::watch;

const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Args {
    /// Keep showing it; with --json, print one object a line
    #[arg(long)]
    watch: bool,
    /// Seconds between the updates of --watch
    #[arg(long, value_name = "SECONDS", value_parser = interval, default_value = "1", requires = "watch")]
    interval: Duration,
    #[command(flatten)]
    format: Format,
}

fn interval(text: &str) -> Result<Duration, String> {
    let too_short = || {
        format!(
            "the shortest interval is {} seconds",
            SHORTEST_INTERVAL.as_secs_f64()
        )
    };
    Some(seconds(text)?)
        .filter(|interval| *interval >= SHORTEST_INTERVAL)
        .ok_or_else(too_short)
}

/// One part of the status, in both forms.
pub struct Section {
    /// Its JSON key and, capitalised, its heading.
    pub key: &'static str,
    pub json: Value,
    pub text: String,
}

fn sections(session: &Session, service: &ServiceInfo) -> Result<Vec<Section>> {
    let pools = session.pond()?;
    Ok(vec![
        // In the order shown.
        super::connect::status::section(session)?,
        super::port::section(session)?,
        clients(service),
        Section {
            key: "pools",
            json: pond::json(&pools),
            text: pond::text(&pools),
        },
    ])
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    let mut session = context.session()?;
    match (args.watch, args.format.json) {
        (false, true) => print_json(&json(&session)?),
        (false, false) => print(text(&session)?),
        (true, as_json) => watch(args.interval, !as_json, || {
            let picture = |session: &Session| {
                if as_json {
                    json(session).map(|json| json.to_string())
                } else {
                    text(session)
                }
            };
            // The view outlasts a restart of the service.
            let shown = picture(&session).or_else(|_| {
                session = context.session()?;
                picture(&session)
            });
            shown.unwrap_or_else(|error| match as_json {
                true => json!({"error": error.message()}).to_string(),
                false => format!("{}\n", printable(error.message())),
            })
        }),
    }
}

fn json(session: &Session) -> Result<Value> {
    let service = session.service_info()?;
    let mut status = json!({"version": service.version, "pid": service.pid, "uptime_seconds": service.uptime.as_secs()});
    sections(session, &service)?
        .into_iter()
        .for_each(|section| status[section.key] = section.json);
    Ok(status)
}

fn text(session: &Session) -> Result<String> {
    let service = session.service_info()?;
    let mut text = format!(
        "comms {}, pid {}, up {}\n",
        service.version,
        service.pid,
        span(service.uptime)
    );
    for Section {
        key, text: body, ..
    } in sections(session, &service)?
    {
        text += &format!("\n{}{}\n", key[..1].to_uppercase(), &key[1..]);
        text.extend(body.lines().map(|line| format!("  {line}\n")));
    }
    Ok(text)
}

fn clients(service: &ServiceInfo) -> Section {
    let mut table = Table::new(&[
        "SESSION", "PROGRAM", "PID", "UID", "HANDLES", "WAITING", "MBUFS",
    ]);
    let mut json = Vec::new();
    for client in &service.clients {
        let counts =
            [client.pid, client.uid, client.handles, client.waiting].map(|count| count.to_string());
        table.row(
            [client.session.to_string(), client.program.clone()]
                .into_iter()
                .chain(counts)
                .chain([bytes(client.mbuf_bytes)]),
        );
        json.push(json!({
            "session": client.session,
            "program": client.program,
            "pid": client.pid,
            "uid": client.uid,
            "handles": client.handles,
            "waiting": client.waiting,
            "mbuf_bytes": client.mbuf_bytes,
        }));
    }
    Section {
        key: "clients",
        json: json.into(),
        text: table.to_string(),
    }
}
