//! `comms port list`.

use comms::serial::{Holder, PortCounters, PortInfo};
use comms::{Result, Session};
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
    let mut table = Table::new(&[
        "PORT", "DEVICE", "SETTINGS", "RECEIVED", "SENT", "ERRORS", "HOLDERS", "IDENTITY",
    ]);
    for port in &ports {
        table.row(row(port).map(|cell| if cell.is_empty() { "-".into() } else { cell }));
    }
    Ok(Section {
        key: "ports",
        json: ports.iter().map(to_json).collect(),
        text: table.to_string(),
    })
}

fn row(port: &PortInfo) -> [String; 8] {
    let if_open = |text: String| {
        if port.config.is_some() {
            text
        } else {
            String::new()
        }
    };
    let identity = match (&port.identity, &port.description) {
        (identity, description) if identity.is_empty() || *identity == port.name => {
            description.clone()
        }
        (identity, description) if description.is_empty() => identity.clone(),
        (identity, description) => format!("{identity} ({description})"),
    };
    [
        port.name.clone(),
        if port.present {
            port.device.clone()
        } else {
            "absent".into()
        },
        match (&port.config, &port.bus) {
            (Some(config), Some(bus)) => format!("{config} {bus}"),
            (Some(config), None) => config.to_string(),
            (None, _) => String::new(),
        },
        if_open(bytes(port.counters.received)),
        if_open(bytes(port.counters.sent)),
        errors(&port.counters),
        port.holders
            .iter()
            .map(holder)
            .collect::<Vec<_>>()
            .join(", "),
        identity,
    ]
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
