//! The section of `comms status` that lists the service's sessions.

use comms::session::ServiceInfo;
use serde_json::json;

use crate::output::{Table, bytes};
use crate::section::Section;

pub fn section(service: &ServiceInfo) -> Section {
    let mut table = Table::new(&[
        "SESSION", "PROGRAM", "PID", "UID", "HANDLES", "WAITING", "MBUFS",
    ]);
    let mut json = Vec::new();
    for client in &service.clients {
        table.row([
            client.session.to_string(),
            client.program.clone(),
            client.pid.to_string(),
            client.uid.to_string(),
            client.handles.to_string(),
            client.waiting.to_string(),
            bytes(client.mbuf_bytes),
        ]);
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
