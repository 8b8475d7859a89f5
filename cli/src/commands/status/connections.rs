//! The section of `comms status` that shows each running link and its clients.

use comms::connection::{ConnectionClient, ConnectionInfo, LinkState};
use comms::{Result, Session};
use comms_protocol::text::printable;
use serde_json::{Value, json};

use crate::link_report;
use crate::output::{Table, bytes, span};
use crate::section::Section;

pub fn section(session: &Session) -> Result<Section> {
    let links = session.connections()?;
    let text = if links.is_empty() {
        "none\n".to_owned()
    } else {
        links.iter().map(text).collect()
    };
    Ok(Section {
        key: "connections",
        json: links.iter().map(json).collect(),
        text,
    })
}

fn text(link: &ConnectionInfo) -> String {
    let state = match link.state {
        LinkState::Up if link.unproven => format!("up {}, unproven", span(link.uptime)),
        LinkState::Up => format!("up {}", span(link.uptime)),
        LinkState::Silent => "silent: its probe gets no answer".to_owned(),
        state => format!("{} ({})", state.name().to_lowercase(), link.stage),
    };
    let kind = if link.observed {
        "observed".to_owned()
    } else {
        link.bearer.to_string()
    };
    let sent = bytes(link.counters.sent);
    let received = bytes(link.counters.received);
    let mut text = format!(
        "{} ({kind}): {state}, sent {sent}, received {received}\n",
        printable(&link.iap)
    );
    for line in facts(link) {
        text += &format!("  {line}\n");
    }
    text
}

/// The lines below a link's heading.
fn facts(link: &ConnectionInfo) -> Vec<String> {
    let mut details: Vec<String> = link
        .details
        .iter()
        .map(|detail| format!("{} {}", detail.name.replace('_', " "), detail.value))
        .collect();
    if let Some(percent @ 1..) = link.loss_percent {
        details.push(format!("probe loss {percent}%"));
    }
    let mut lines = Vec::new();
    for line in [link_report::text(link), details.join(", ")] {
        if !line.is_empty() {
            lines.push(printable(&line).into_owned());
        }
    }
    if !link.clients.is_empty() {
        let table = clients_table(&link.clients).to_string();
        lines.extend(table.lines().map(str::to_owned));
    }
    let hidden = (link.client_count as usize).saturating_sub(link.clients.len());
    if hidden > 0 {
        lines.push(format!("clients of other users: {hidden}"));
    }
    lines
}

fn clients_table(clients: &[ConnectionClient]) -> Table {
    let mut table = Table::new(&[
        "PROGRAM", "PID", "KIND", "FAILOVER", "SOCKETS", "SENT", "RECEIVED",
    ]);
    for client in clients {
        table.row([
            client.program.clone(),
            client.pid.to_string(),
            client.kind.name().to_lowercase(),
            if client.follows_failover { "yes" } else { "no" }.to_owned(),
            client.sockets.to_string(),
            bytes(client.counters.sent),
            bytes(client.counters.received),
        ]);
    }
    table
}

fn json(link: &ConnectionInfo) -> Value {
    let client = |client: &ConnectionClient| {
        json!({
            "program": client.program,
            "pid": client.pid,
            "uid": client.uid,
            "kind": client.kind.name().to_lowercase(),
            "follows_failover": client.follows_failover,
            "sockets": client.sockets,
            "bytes_sent": client.counters.sent,
            "bytes_received": client.counters.received,
        })
    };
    let details: Value = link
        .details
        .iter()
        .map(|detail| (detail.name.as_str(), detail.value.as_str()))
        .collect();
    let mut json = json!({
        "iap": link.iap,
        "iap_id": link.iap_id,
        "bearer": link.bearer.to_string(),
        "observed": link.observed,
        "state": link.state.name().to_lowercase(),
        "unproven": link.unproven,
        "loss_percent": link.loss_percent,
        "stage": link.stage.0,
        "uptime_seconds": link.uptime.as_secs(),
        "bytes_sent": link.counters.sent,
        "bytes_received": link.counters.received,
        "details": details,
        "client_count": link.client_count,
        "clients": link.clients.iter().map(client).collect::<Value>(),
    });
    link_report::add_json(&mut json, link);
    json
}
