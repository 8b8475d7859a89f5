//! The sections of `comms status` on the service's sessions, and on what it holds for them.

use comms::session::ServiceInfo;
use serde_json::json;

use crate::output::{Table, bytes};
use crate::section::Section;

pub fn section(service: &ServiceInfo) -> Section {
    let mut table = Table::new(&[
        "SESSION", "PROGRAM", "PID", "UID", "HANDLES", "WAITING", "MEMORY", "MBUFS",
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
            bytes(client.memory_bytes),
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
            "memory_bytes": client.memory_bytes,
            "descriptors": client.descriptors,
        }));
    }
    Section {
        key: "clients",
        json: json.into(),
        text: table.to_string(),
    }
}

pub fn budget_section(service: &ServiceInfo) -> Section {
    Section {
        key: "budget",
        json: json!({
            "memory_bytes": service.memory_bytes,
            "max_memory_bytes": service.memory_budget,
            "descriptors": service.descriptors,
            "max_descriptors": service.descriptor_budget,
        }),
        text: format!(
            "clients hold {} of {} of memory, and {} of {} descriptors\n",
            bytes(service.memory_bytes),
            bytes(service.memory_budget),
            service.descriptors,
            service.descriptor_budget,
        ),
    }
}
