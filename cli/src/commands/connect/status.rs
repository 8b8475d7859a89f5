//! Connections as `comms status` shows them.

use std::fmt::{Display, Write};

use comms::connection::{ConnectionClient, ConnectionInfo, LinkState};
use comms::{Result, Session};
use comms_protocol::text::printable;
use serde_json::{Value, json};

use crate::commands::status::Section;
use crate::output::{Table, bytes, span};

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

fn texts(items: &[impl Display]) -> Vec<String> {
    items.iter().map(ToString::to_string).collect()
}

/// The interface, addresses and servers of a link, on one line.
pub fn link_text(link: &ConnectionInfo) -> String {
    let parts = [
        ("", texts(&link.addresses)),
        ("gateway ", texts(&link.gateways)),
        ("DNS ", texts(&link.dns_servers)),
    ];
    let parts = parts
        .into_iter()
        .filter(|(_, items)| !items.is_empty())
        .map(|(label, items)| format!("{label}{}", items.join(" ")));
    std::iter::once(link.interface.clone())
        .chain(parts)
        .collect::<Vec<_>>()
        .join(", ")
}

pub fn add_link_json(json: &mut Value, link: &ConnectionInfo) {
    json["interface"] = Some(link.interface.as_str())
        .filter(|name| !name.is_empty())
        .into();
    json["addresses"] = texts(&link.addresses).into();
    json["gateways"] = texts(&link.gateways).into();
    json["dns_servers"] = texts(&link.dns_servers).into();
    json["search_domains"] = link.search_domains.clone().into();
}

fn text(link: &ConnectionInfo) -> String {
    let state = match link.state {
        LinkState::Up => format!("up {}", span(link.uptime)),
        LinkState::Silent => "silent: its probe gets no answer".to_owned(),
        state => format!("{} ({})", state.name().to_lowercase(), link.stage),
    };
    let kind = if link.observed {
        "observed".to_owned()
    } else {
        link.bearer.to_string()
    };
    let (sent, received) = (bytes(link.counters.sent), bytes(link.counters.received));
    let mut text = format!(
        "{} ({kind}): {state}, sent {sent}, received {received}\n",
        printable(&link.iap)
    );
    let details = link
        .details
        .iter()
        .map(|detail| format!("{} {}", detail.name.replace('_', " "), detail.value));
    let lines = [link_text(link), details.collect::<Vec<_>>().join(", ")];
    let mut lines: Vec<_> = lines
        .iter()
        .filter(|line| !line.is_empty())
        .map(|line| printable(line).into_owned())
        .collect();
    if !link.clients.is_empty() {
        lines.extend(
            clients_table(&link.clients)
                .to_string()
                .lines()
                .map(str::to_owned),
        );
    }
    if let hidden @ 1.. = (link.client_count as usize).saturating_sub(link.clients.len()) {
        lines.push(format!("clients of other users: {hidden}"));
    }
    lines.iter().for_each(|line| _ = writeln!(text, "  {line}"));
    text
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
    let mut json = json!({
        "iap": link.iap,
        "iap_id": link.iap_id,
        "bearer": link.bearer.to_string(),
        "observed": link.observed,
        "state": link.state.name().to_lowercase(),
        "stage": link.stage.0,
        "uptime_seconds": link.uptime.as_secs(),
        "bytes_sent": link.counters.sent,
        "bytes_received": link.counters.received,
        "details": link.details.iter().map(|detail| (detail.name.as_str(), detail.value.as_str())).collect::<Value>(),
        "client_count": link.client_count,
        "clients": link.clients.iter().map(client).collect::<Value>(),
    });
    add_link_json(&mut json, link);
    json
}
