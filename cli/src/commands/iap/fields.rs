//! The fields that the flags stand for.

use std::net::{IpAddr, Ipv4Addr};

use comms::Result;
use comms::database::Value;
use comms_protocol::error;

use super::options::{Lan, Modem, Options};

const NEVER: u32 = u32::MAX;

/// What an access point runs over, and so which tables its records are in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Lan,
    Cellular,
    DialUp,
    /// Its bearer and service are not ours to change.
    Other,
}

/// Values for one record. A later value for a field replaces an earlier one.
#[derive(Default)]
pub struct Fields(pub Vec<(&'static str, Value)>);

/// Values for each record of an access point.
#[derive(Default)]
pub struct Changes {
    pub iap: Fields,
    pub bearer: Fields,
    pub service: Fields,
}

impl Fields {
    pub fn put(&mut self, field: &'static str, value: impl Into<Value>) -> &mut Self {
        self.0.retain(|(other, _)| *other != field);
        self.0.push((field, value.into()));
        self
    }

    fn put_given(&mut self, field: &'static str, value: Option<impl Into<Value>>) -> &mut Self {
        if let Some(value) = value {
            self.put(field, value)
        } else {
            self
        }
    }
}

impl Kind {
    pub fn of_new(options: &Options) -> Result<Self> {
        match &options.modem {
            Modem {
                port: Some(_),
                number: Some(_),
                ..
            } => Ok(Self::DialUp),
            Modem { port: Some(_), .. } => Ok(Self::Cellular),
            modem if *modem == Modem::default() => Ok(Self::Lan),
            _ => Err(error!(Argument, "a modem needs --port")),
        }
    }

    pub fn of_service(table: &str) -> Self {
        match table.to_ascii_lowercase().as_str() {
            "lanservice" => Self::Lan,
            "outgoinggprs" | "incominggprs" => Self::Cellular,
            "dialoutisp" => Self::DialUp,
            _ => Self::Other,
        }
    }

    /// The tables of a new access point's bearer and service, and its preference's bearer set.
    pub fn tables(self) -> [&'static str; 3] {
        match self {
            Self::Cellular => ["ModemBearer", "OutgoingGPRS", "PSD"],
            Self::DialUp => ["ModemBearer", "DialOutISP", "CSD"],
            Self::Lan | Self::Other => ["LANBearer", "LANService", "LAN"],
        }
    }
}

impl Changes {
    /// What a new access point starts from. It is spelt out, so that no imported template shows through.
    pub fn defaults(kind: Kind, name: &str) -> Self {
        let mut new = Self::default();
        new.iap.put("Name", name);
        new.bearer
            .put("Name", name)
            .put("LastSocketActivityTimeout", NEVER)
            .put("LastSocketClosedTimeout", NEVER);
        new.bearer.put(
            "LastSessionClosedTimeout",
            if kind == Kind::Lan { 10 } else { 30 },
        );
        new.service.put("Name", name).put("IpAddrFromServer", true);
        new.service
            .put("IpDNSAddrFromServer", true)
            .put("Ip6DNSAddrFromServer", true);
        if kind == Kind::Lan {
            new.service.put("IfNetworks", "ip,ip6");
            for field in ["IpGateway", "IpNameServer1", "IpNameServer2"] {
                new.service.put(field, Ipv4Addr::UNSPECIFIED.to_string());
            }
            return new;
        }
        new.bearer.put("Rate", "115200").put("Handshaking", 0);
        new.service.put("IfPromptForAuth", false);
        match kind {
            Kind::Cellular => new.service.put("PDPType", "IPV4"),
            _ => new
                .service
                .put("DialResolution", false)
                .put("UseLoginScript", false)
                .put("PromptForLogin", false),
        };
        new
    }

    pub fn apply(&mut self, kind: Kind, options: &Options) -> Result<()> {
        let failover = &options.failover;
        let targets: Vec<_> = failover.probe.iter().map(ToString::to_string).collect();
        self.iap
            .put_given("IAPAppSid", options.only_uid)
            .put_given("Probe", (!targets.is_empty()).then(|| targets.join(" ")))
            .put_given("ProbeInterval", failover.probe_interval)
            .put_given("ProbeTimeout", failover.probe_timeout)
            .put_given("ProbeAttempts", failover.probe_attempts)
            .put_given("FailbackDelay", failover.failback_delay);
        self.bearer
            .put_given("Device", options.lan.device.as_deref())
            .put_given("LastSessionClosedTimeout", options.linger)
            .put_given("LastSocketClosedTimeout", options.idle_timeout)
            .put_given("LastSocketActivityTimeout", options.idle_timeout);
        let no_lan_flags = options.lan
            == Lan {
                device: options.lan.device.clone(),
                ..Lan::default()
            };
        match (kind, no_lan_flags, options.modem == Modem::default()) {
            (Kind::Lan, _, true) => self.apply_lan(&options.lan),
            (Kind::Cellular | Kind::DialUp, true, _) => self.apply_modem(kind, &options.modem),
            (_, true, true) => Ok(()),
            _ => Err(error!(
                Argument,
                "those flags are for another kind of access point"
            )),
        }
    }

    fn apply_lan(&mut self, lan: &Lan) -> Result<()> {
        let service = &mut self.service;
        let ([v4], [v6]) = by_family(&lan.address, |it| it.address, "--address")?;
        if lan.dhcp && v4.is_some() {
            return Err(error!(
                Argument,
                "give --dhcp or an IPv4 --address, not both"
            ));
        }
        if lan.dhcp || !lan.address.is_empty() {
            service.put(
                "IfNetworks",
                if lan.dhcp || v4.is_some() {
                    "ip,ip6"
                } else {
                    "ip6"
                },
            );
            service
                .put("IpAddrFromServer", v4.is_none())
                .put("IpDNSAddrFromServer", v4.is_none());
            service.put("IpAddr", v4.map(|it| it.address.to_string()));
            service.put(
                "IpNetMask",
                v4.map(|it| Ipv4Addr::from_bits(u32::MAX << (32 - it.prefix)).to_string()),
            );
            service
                .put("Ip6Addr", v6.map(|it| it.to_string()))
                .put("Ip6DNSAddrFromServer", true);
        }
        let ([gateway4], [gateway6]) = by_family(&lan.gateway, |it| it, "--gateway")?;
        service.put_given("IpGateway", gateway4.map(|it| it.to_string()));
        service.put_given("Ip6Gateway", gateway6.map(|it| it.to_string()));
        if !lan.dns.is_empty() {
            let (v4, v6): ([_; 2], _) = by_family(&lan.dns, |it| it, "--dns")?;
            service
                .put("IpDNSAddrFromServer", false)
                .put("Ip6DNSAddrFromServer", false);
            for (field, server) in ["IpNameServer1", "IpNameServer2"].into_iter().zip(v4) {
                service.put(
                    field,
                    server.unwrap_or(Ipv4Addr::UNSPECIFIED.into()).to_string(),
                );
            }
            for (field, server) in ["Ip6NameServer1", "Ip6NameServer2"].into_iter().zip(v6) {
                service.put(field, server.map(|it| it.to_string()));
            }
        }
        Ok(())
    }

    fn apply_modem(&mut self, kind: Kind, modem: &Modem) -> Result<()> {
        let cellular_flags = modem.apn.is_some() || modem.roaming.is_some();
        if if kind == Kind::Cellular {
            modem.number.is_some()
        } else {
            cellular_flags
        } {
            return Err(error!(
                Argument,
                "--apn and --roaming are for cellular access points, and --number for dial-up"
            ));
        }
        self.bearer
            .put_given("PortName", modem.port.as_deref())
            .put_given("ControlChannelPortName", modem.control_port.as_deref())
            .put_given("Rate", modem.baud.map(|baud| baud.to_string()))
            .put_given("SimPin", modem.pin.as_deref());
        self.service
            .put_given("APN", modem.apn.as_deref())
            .put_given("DefaultTelNum", modem.number.as_deref())
            .put_given("IfAuthName", modem.user.as_deref())
            .put_given("IfAuthPass", modem.password.as_deref())
            .put_given("AllowRoaming", modem.roaming);
        match kind {
            Kind::Cellular => self.service.put_given(
                "PDPType",
                modem.ipv6.map(|on| if on { "IPV4V6" } else { "IPV4" }),
            ),
            _ => self.service.put_given(
                "IfNetworks",
                modem.ipv6.map(|on| if on { "ip,ip6" } else { "ip" }),
            ),
        };
        Ok(())
    }
}

type Slots<T, const N: usize> = [Option<T>; N];

/// Sorts a repeated flag's values into the fields that IPv4 and IPv6 have for them.
fn by_family<T: Copy, const N: usize>(
    values: &[T],
    address: fn(T) -> IpAddr,
    flag: &str,
) -> Result<(Slots<T, N>, Slots<T, N>)> {
    let (v4, v6): (Vec<T>, Vec<T>) = values.iter().partition(|value| address(**value).is_ipv4());
    if v4.len().max(v6.len()) > N {
        return Err(error!(
            Argument,
            "an access point takes at most {N} {flag} for each of IPv4 and IPv6"
        ));
    }
    let slots = |values: Vec<T>| std::array::from_fn(|index| values.get(index).copied());
    Ok((slots(v4), slots(v6)))
}
