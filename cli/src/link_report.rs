//! A link's interface, addresses and servers, as `comms connect` and `comms status` both show them.

use std::fmt::Display;

use comms::connection::ConnectionInfo;
use serde_json::Value;

/// All on one line.
pub fn text(link: &ConnectionInfo) -> String {
    let mut line = link.interface.clone();
    for (label, items) in [
        ("", texts(&link.addresses)),
        ("gateway ", texts(&link.gateways)),
        ("DNS ", texts(&link.dns_servers)),
        ("NTP ", texts(&link.ntp_servers)),
    ] {
        if !items.is_empty() {
            line += &format!(", {label}{}", items.join(" "));
        }
    }
    line
}

/// Adds the keys to a JSON object.
pub fn add_json(json: &mut Value, link: &ConnectionInfo) {
    json["interface"] = match link.interface.as_str() {
        "" => Value::Null,
        name => name.into(),
    };
    json["addresses"] = texts(&link.addresses).into();
    json["gateways"] = texts(&link.gateways).into();
    json["dns_servers"] = texts(&link.dns_servers).into();
    json["ntp_servers"] = texts(&link.ntp_servers).into();
    json["search_domains"] = link.search_domains.clone().into();
}

fn texts(items: &[impl Display]) -> Vec<String> {
    items.iter().map(ToString::to_string).collect()
}
