//! The fields to write into each record of an access point.

use std::net::Ipv4Addr;

use super::fields::NEVER;
use super::kind::Kind;
use crate::Value;

/// Long enough for closed sockets to finish sending, and for the next program to find the link up.
const LAN_LINGER_SECONDS: u32 = 10;
/// A modem takes many seconds to connect again, so it stays up for longer.
const MODEM_LINGER_SECONDS: u32 = 30;

/// One of the records that make up an access point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Iap,
    Bearer,
    Service,
    Preference,
}

/// Values for one record. A later value for a field replaces an earlier one.
#[derive(Clone, Default)]
pub struct Fields(pub Vec<(&'static str, Value)>);

impl Fields {
    pub fn one(field: &'static str, value: impl Into<Value>) -> Self {
        Self(vec![(field, value.into())])
    }

    pub fn put(&mut self, field: &'static str, value: impl Into<Value>) {
        self.0.retain(|(other, _)| *other != field);
        self.0.push((field, value.into()));
    }
}

/// Values for each record of an access point.
#[derive(Clone)]
pub struct Changes {
    pub kind: Kind,
    pub iap: Fields,
    pub bearer: Fields,
    pub service: Fields,
    pub preference: Fields,
}

impl Changes {
    pub fn none(kind: Kind) -> Self {
        Self {
            kind,
            iap: Fields::default(),
            bearer: Fields::default(),
            service: Fields::default(),
            preference: Fields::default(),
        }
    }

    /// What a new access point starts from. It is spelt out, so that no imported template shows
    /// through. `names_modem` is whether it has `--modem`, as opposed to `--port`.
    pub fn for_new(kind: Kind, name: &str, names_modem: bool) -> Self {
        let mut new = Self::none(kind);
        new.iap.put("Name", name);
        new.preference.put("Ranking", 0);
        new.preference.put("DialogPref", "DONOTPROMPT");
        new.bearer.put("Name", name);
        new.bearer.put("LastSocketActivityTimeout", NEVER);
        new.bearer.put("LastSocketClosedTimeout", NEVER);
        new.service.put("Name", name);
        new.service.put("IpAddrFromServer", true);
        new.service.put("IpDNSAddrFromServer", true);
        new.service.put("Ip6DNSAddrFromServer", true);
        if kind == Kind::Lan {
            new.start_lan();
        } else {
            new.start_modem();
        }
        // A modem that is named as a whole may speak MBIM or QMI, which then run both IP versions.
        if kind == Kind::Cellular && !names_modem {
            new.service.put("PDPType", "IPV4");
        }
        new
    }

    fn start_lan(&mut self) {
        self.bearer
            .put("LastSessionClosedTimeout", LAN_LINGER_SECONDS);
        self.service.put("IfNetworks", "ip,ip6");
        for field in ["IpGateway", "IpNameServer1", "IpNameServer2"] {
            self.service.put(field, Ipv4Addr::UNSPECIFIED.to_string());
        }
    }

    fn start_modem(&mut self) {
        self.bearer
            .put("LastSessionClosedTimeout", MODEM_LINGER_SECONDS);
        self.bearer.put("Rate", "115200");
        self.bearer.put("Handshaking", 0);
        self.service.put("IfPromptForAuth", false);
        if self.kind != Kind::Cellular {
            self.service.put("DialResolution", false);
            self.service.put("UseLoginScript", false);
            self.service.put("PromptForLogin", false);
        }
    }

    /// Whether `other` has each of these values too.
    pub fn is_within(&self, other: &Self) -> bool {
        let pairs = [
            (&self.iap, &other.iap),
            (&self.bearer, &other.bearer),
            (&self.service, &other.service),
            (&self.preference, &other.preference),
        ];
        pairs
            .iter()
            .all(|(ours, theirs)| ours.0.iter().all(|field| theirs.0.contains(field)))
    }

    pub fn part(&mut self, part: Part) -> &mut Fields {
        match part {
            Part::Iap => &mut self.iap,
            Part::Bearer => &mut self.bearer,
            Part::Service => &mut self.service,
            Part::Preference => &mut self.preference,
        }
    }
}
