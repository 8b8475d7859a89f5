//! The fields of a service record that PPP acts on.

use std::net::IpAddr;

use comms_protocol::{Result, error};
use commsdat::Record;

use super::bearer::BearerSettings;
use crate::bearers::ip_settings;
use crate::bearers::modem::ppp::{Credentials, PppSettings};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AuthProtocol {
    Chap,
    /// It sends the password as plain text.
    Pap,
}

pub struct Authentication {
    pub credentials: Credentials,
    /// Those that may be used, in the order to try them. With none, no login is sent.
    pub protocols: Vec<AuthProtocol>,
    /// The user is asked for the credentials.
    pub prompt: bool,
    /// How often the user is asked again after a refusal.
    pub retries: u32,
}

impl Authentication {
    pub(super) fn read(service: Record) -> Result<Self> {
        let text = |field| service.text(field).unwrap_or_default().to_owned();
        let bans_plain_text = service.bool("DisablePlainTextAuth") == Some(true);
        let protocols = match service.word("IfAuthProtocol") {
            Some("NONE") => Vec::new(),
            Some("PAP") if bans_plain_text => {
                return Err(error!(
                    IfAuthNotSecure,
                    "--auth pap sends the password as plain text, which DisablePlainTextAuth \
                     forbids"
                ));
            }
            Some("PAP") => vec![AuthProtocol::Pap],
            Some("CHAP") => vec![AuthProtocol::Chap],
            _ if bans_plain_text => vec![AuthProtocol::Chap],
            _ => vec![AuthProtocol::Chap, AuthProtocol::Pap],
        };
        Ok(Self {
            protocols,
            credentials: Credentials {
                name: text("IfAuthName"),
                password: text("IfAuthPass"),
            },
            prompt: service.bool("IfPromptForAuth") == Some(true),
            retries: service.uint("AuthRetries").unwrap_or(0),
        })
    }
}

/// Whether IPv4 and IPv6 are to run. A context's type decides, and else `IfNetworks`.
pub(super) fn families(service: Record) -> Result<(bool, bool)> {
    match service.word("PDPType") {
        Some("IPV4") => Ok((true, false)),
        Some("IPV6") => Ok((false, true)),
        Some("IPV4V6") => Ok((true, true)),
        _ if service.text("IfNetworks").is_none() => Ok((true, false)),
        _ => ip_settings::protocols(&service),
    }
}

/// Whether the record says which IP versions to run.
pub(super) fn names_families(service: Record) -> bool {
    service.configured("PDPType").is_some() || service.text("IfNetworks").is_some()
}

pub(super) fn read(
    modem: Record,
    bearer: &BearerSettings,
    service: Record,
    incoming: bool,
) -> Result<PppSettings> {
    let flag = |field| service.bool(field) == Some(true);
    let (ipv4, ipv6) = families(service)?;
    let mut local_address = None;
    let mut peer_address = None;
    if ipv4 && service.bool("IpAddrFromServer") == Some(false) {
        local_address = address(service, "IpAddr")?;
        peer_address = address(service, "IpGateway")?;
    }
    let server = flag("IfServerMode")
        || (incoming && service.table() == "DialInISP" && peer_address.is_some());
    let mut offered_dns = Vec::new();
    if server {
        offered_dns.extend(address(service, "IpNameServer1")?);
        offered_dns.extend(address(service, "IpNameServer2")?);
    }
    Ok(PppSettings {
        ipv4,
        ipv6,
        local_address,
        peer_address,
        ask_for_dns: ipv4 && !server && service.bool("IpDNSAddrFromServer") != Some(false),
        server,
        offered_dns,
        ban_plain_text: flag("DisablePlainTextAuth"),
        require_peer_authentication: flag("RequirePeerAuth"),
        header_compression: flag("EnableIPHeaderComp"),
        payload_compression: flag("EnableSWComp"),
        software_flow_control: bearer.uses_software_flow_control(),
        echo_interval: modem.uint("EchoInterval").unwrap_or(0),
        echo_failures: modem.uint("EchoFailures").unwrap_or(0),
    })
}

/// An IPv4 address field. Files write 0.0.0.0 and 0.0.0.1 for "none".
fn address(service: Record, field: &str) -> Result<Option<IpAddr>> {
    Ok(match ip_settings::address(&service, field)? {
        Some(IpAddr::V4(address)) if address.octets()[0] != 0 => Some(address.into()),
        _ => None,
    })
}
