//! Typed readers for the fields of an access point that are more than a number or a text.
//!
//! An import can leave any text in a field, so the readers that parse can fail.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use comms_protocol::{Context, Result};

use super::parse;
use crate::Record;

/// The value of a timer that never runs out.
pub const NEVER: u32 = u32::MAX;

/// When a link is up although no client uses it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Keep {
    /// Never.
    #[default]
    OnDemand,
    /// While a better link is in use.
    Standby,
    /// From the service's start to its stop.
    Always,
}

/// `IAP.Keep`.
pub fn keep(iap: Record<'_>) -> Keep {
    match iap.word("Keep") {
        Some("STANDBY") => Keep::Standby,
        Some("ALWAYS") => Keep::Always,
        _ => Keep::OnDemand,
    }
}

/// `IAP.CheckEvery`: how often a link that is down is brought up to be probed.
pub fn check_every(iap: Record<'_>) -> Option<Duration> {
    match iap.uint("CheckEvery")? {
        0 | NEVER => None,
        seconds => Some(Duration::from_secs(seconds.into())),
    }
}

/// `IAP.MaxLoss`: the percentage of lost probes above which a better link is preferred.
pub fn max_loss(iap: Record<'_>) -> Option<u32> {
    iap.uint("MaxLoss").filter(|percent| *percent < 100)
}

/// `IAP.RequireProbe`: whether the link may be used only while its probes pass.
pub fn requires_probe(iap: Record<'_>) -> bool {
    iap.bool("RequireProbe") == Some(true)
}

/// `IAP.ProbeNames`: the names of its `dns://` probes, in lower case and with no final dot.
///
/// They are kept apart from `IAP.Probe` because older versions of comms cannot use an access point
/// whose `Probe` holds anything but `icmp://` and `tcp://` targets.
pub fn probe_names(iap: Record<'_>) -> Result<Vec<String>> {
    parse::items(iap.text("ProbeNames").unwrap_or_default())
        .map(parse::host_name)
        .collect::<Result<_>>()
        .context(format_args!("{iap}: ProbeNames"))
}

/// `Mtu` of a LANBearer or ModemBearer, unless the link is to keep its own.
pub fn mtu(bearer: Record<'_>) -> Option<u32> {
    bearer.uint("Mtu").filter(|mtu| *mtu != 0)
}

/// `Vlan` of a LANBearer, unless its frames are untagged.
pub fn vlan(bearer: Record<'_>) -> Option<u16> {
    let id = u16::try_from(bearer.uint("Vlan")?).ok()?;
    (id != 0).then_some(id)
}

/// The interface that a LANBearer's link runs on: its `Device`, or for a VLAN a name such as
/// `eth0.10`. The start of a long device name is left out, since names differ most at their end.
pub fn interface(bearer: Record<'_>) -> Option<String> {
    let mut name = bearer.text("Device")?.trim().to_owned();
    if let Some(id) = vlan(bearer) {
        name += &format!(".{id}");
        while name.len() > parse::LONGEST_INTERFACE {
            name.remove(0);
        }
    }
    Some(name)
}

/// `Routes` of any service record.
pub fn routes(service: Record<'_>) -> Result<Vec<Route>> {
    Route::parse_list(service.text("Routes").unwrap_or_default())
        .context(format_args!("{service}: Routes"))
}

/// A static route, written `CIDR[,GATEWAY]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    /// It has no bits set beyond the prefix.
    pub network: IpAddr,
    pub prefix: u8,
    /// Of the network's IP version.
    pub gateway: Option<IpAddr>,
}

impl Route {
    /// Reads routes that spaces or commas separate. A network has a prefix length and a gateway
    /// has none, which tells the two apart.
    pub fn parse_list(text: &str) -> Result<Vec<Self>> {
        let mut routes: Vec<Self> = Vec::new();
        for item in parse::items(text) {
            match routes.last_mut() {
                Some(route) if route.gateway.is_none() && !item.contains('/') => {
                    route.gateway = Some(parse::gateway_to(route.network, item)?);
                }
                _ => {
                    let network = parse::network(item)?;
                    routes.push(Self {
                        network: network.address,
                        prefix: network.prefix,
                        gateway: None,
                    });
                }
            }
        }
        Ok(routes)
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.network, self.prefix)?;
        match self.gateway {
            Some(gateway) => write!(f, ",{gateway}"),
            None => Ok(()),
        }
    }
}
