//! `comms port list`: a row for each port, and under it what it is and who holds it.

use comms::serial::{Holder, PortCounters, PortInfo};
use comms::{Result, Session};
use comms_protocol::text::printable;
use serde_json::{Value, json};

use crate::output::{Format, Table, bytes, print, print_json};
use crate::section::Section;

pub fn run(session: &Session, format: Format) -> Result<()> {
    let ports = section(session)?;
    if format.json {
        print_json(&ports.json)
    } else {
        print(ports.text)
    }
}

pub fn section(session: &Session) -> Result<Section> {
    let ports = session.ports()?;

    Ok(Section {
        key: "ports",
        json: ports.iter().map(to_json).collect(),
        text: describe(&ports),
    })
}

fn describe(ports: &[PortInfo]) -> String {
    let mut table = Table::new(&["PORT", "DEVICE", "SETTINGS", "RECEIVED", "SENT"]);
    table.keep_rows_whole();
    for port in ports {
        table.row(row(port));
    }
    let table = table.to_string();
    let mut rows = table.lines();
    let mut text = format!("{}\n", rows.next().unwrap_or_default());
    for (row, port) in rows.zip(ports) {
        text += &format!("{row}\n");
        for detail in details(port) {
            text += &format!("  {}\n", printable(&detail));
        }
    }
    text
}

fn row(port: &PortInfo) -> Vec<String> {
    let device = match port.device.as_str() {
        _ if !port.present => "absent",
        "" => "-",
        device => device,
    };
    let mut cells = vec![port.name.clone(), device.to_owned()];
    match &port.config {
        Some(config) => cells.extend([
            config.to_string(),
            bytes(port.counters.received),
            bytes(port.counters.sent),
        ]),
        None => cells.extend(["-"; 3].map(String::from)),
    }
    cells
}

/// What is too long for a column, a line for each thing.
fn details(port: &PortInfo) -> Vec<String> {
    let mut lines = Vec::new();
    let identity = if port.identity == port.name {
        ""
    } else {
        &port.identity
    };
    match (identity, port.description.as_str()) {
        ("", "") => {}
        ("", only) | (only, "") => lines.push(only.to_owned()),
        (identity, description) => lines.push(format!("{identity} ({description})")),
    }
    if let Some(bus) = &port.bus {
        lines.push(format!("bus: {bus}"));
    }
    let errors = errors(&port.counters);
    if !errors.is_empty() {
        lines.push(format!("errors: {errors}"));
    }
    for each in &port.holders {
        lines.push(format!("holder: {}", holder(each)));
    }
    lines
}

fn errors(counters: &PortCounters) -> String {
    let counts = [
        (counters.framing_errors, "framing"),
        (counters.parity_errors, "parity"),
        (counters.overruns, "overrun"),
        (counters.disconnects, "unplug"),
    ];
    counts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, kind)| format!("{count} {kind}"))
        .collect::<Vec<_>>()
        .join(", ")
}

fn holder(holder: &Holder) -> String {
    let pid = if holder.pid == 0 {
        String::new()
    } else {
        format!("[{}]", holder.pid)
    };
    let how = if holder.waiting {
        "waiting".into()
    } else {
        holder.access.name().to_lowercase()
    };
    let missed = if holder.missed == 0 {
        String::new()
    } else {
        format!(" (missed {})", bytes(holder.missed))
    };
    let peer = if holder.peer.is_empty() {
        String::new()
    } else {
        format!(" for {}", holder.peer)
    };
    format!("{}{pid} {how}{peer}{missed}", holder.name)
}

fn to_json(port: &PortInfo) -> Value {
    let text = |text: &String| Some(text.clone()).filter(|text| !text.is_empty());
    let holders = port.holders.iter().map(|holder| {
        json!({
            "name": holder.name,
            "pid": (holder.pid != 0).then_some(holder.pid),
            "access": holder.access.name().to_lowercase(),
            "waiting": holder.waiting,
            "unread": holder.unread,
            "missed": holder.missed,
            "peer": text(&holder.peer),
        })
    });
    let settings = port.config.as_ref().map(|config| {
        json!({
            "baud": config.baud,
            "format": config.format(),
            "handshake": config.handshake.to_string(),
            "rs485": config.rs485.enabled,
            "role": port.role.name().to_lowercase(),
        })
    });
    json!({
        "name": port.name,
        "device": text(&port.device),
        "identity": text(&port.identity),
        "description": text(&port.description),
        "present": port.present,
        "settings": settings,
        "bus": port.bus.as_ref().map(ToString::to_string),
        "holders": holders.collect::<Value>(),
        "bytes_received": port.counters.received,
        "bytes_sent": port.counters.sent,
        "framing_errors": port.counters.framing_errors,
        "parity_errors": port.counters.parity_errors,
        "overruns": port.counters.overruns,
        "breaks": port.counters.breaks,
        "disconnects": port.counters.disconnects,
    })
}
