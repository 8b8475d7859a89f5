//! The one validator: whether an access point's records, taken together, can work.
//!
//! `comms iap add` and `set`, the reader of `[IAP name]` sections, imports and
//! [`Database::check`](crate::Database::check) all call [`validate`]. It looks only at records, so
//! it needs no hardware, and an interface or port that is absent today is no fault.

use std::net::{IpAddr, Ipv4Addr};

use comms_protocol::Result;
use comms_protocol::connection::{LinkAddress, ProbeTarget, parse_apn};

use super::fields::{self, Keep};
use super::records::Records;
use super::{addresses, parse, wifi};
use crate::Record;
use crate::columns::quoted;

/// RFC 8200, section 5. Below it the kernel turns IPv6 off on the interface.
const SMALLEST_IPV6_MTU: u32 = 1280;
/// RFC 3021: subnets of /31 and /32 have no network or broadcast address.
const LONGEST_PREFIX_WITH_BROADCAST: u8 = 30;

/// What is wrong with one access point. Each line is worded to follow its name, and has no secret.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Verdict {
    /// What cannot work.
    pub errors: Vec<String>,
    /// What is probably a mistake.
    pub warnings: Vec<String>,
}

pub fn validate(records: &Records<'_>) -> Verdict {
    let mut verdict = Verdict::default();
    verdict.check_probes(records.iap);
    let (Some(bearer), Some(service)) = (records.bearer, records.service) else {
        // A link that leads nowhere, or a missing service, is already a fault of its field.
        if records.iap.uint("IAPBearer").unwrap_or(0) == 0 {
            verdict.warn("it has no IAPBearer, so it cannot be started");
        }
        return verdict;
    };
    match (bearer.table(), service.table()) {
        ("LANBearer", "LANService") => verdict.check_lan(records, bearer, service),
        ("ModemBearer", "OutgoingGPRS" | "IncomingGPRS" | "DialOutISP" | "DialInISP") => {
            verdict.check_modem(bearer, service);
        }
        (bearer, service) => {
            verdict.warn(format!(
                "no bearer runs {service} over {bearer}, so it cannot be started"
            ));
            return verdict;
        }
    }
    verdict.require(fields::routes(service));
    verdict
}

impl Verdict {
    fn refuse(&mut self, text: impl Into<String>) {
        self.errors.push(text.into());
    }

    fn warn(&mut self, text: impl Into<String>) {
        self.warnings.push(text.into());
    }

    fn require<T>(&mut self, parsed: Result<T>) {
        if let Err(cause) = parsed {
            self.refuse(cause.message());
        }
    }

    fn check_probes(&mut self, iap: Record<'_>) {
        for target in parse::items(iap.text("Probe").unwrap_or_default()) {
            self.require(target.parse::<ProbeTarget>());
        }
        self.require(fields::probe_names(iap));
        if iap.text("Probe").is_none() && iap.text("ProbeNames").is_none() {
            if fields::requires_probe(iap) {
                self.warn("--require-probe has no effect without a --probe");
            }
            if fields::max_loss(iap).is_some() {
                self.warn("--max-loss has no effect without a --probe");
            }
        }
        if fields::check_every(iap).is_some() && fields::keep(iap) == Keep::Always {
            self.warn("--check-every has no effect on a link that is always up");
        }
    }

    fn check_lan(&mut self, records: &Records<'_>, bearer: Record<'_>, service: Record<'_>) {
        match bearer.text("Device") {
            Some(device) => self.require(parse::interface(device)),
            None => self.refuse(format!(
                "{bearer} has no Device: name the interface with --device"
            )),
        }
        if fields::vlan(bearer).is_some() && wifi::is_wifi(service) {
            self.refuse("a Wi-Fi network carries no VLAN: give --vlan or --ssid, not both");
        }
        self.check_wifi(records, service);
        self.check_addresses_are_whole(service);
        let statics = addresses::static_addresses(service);
        for &(address, gateway) in &statics {
            self.check_address(address);
            if let Some(gateway) = gateway {
                self.check_gateway(address, gateway);
            }
        }
        self.check_routes(service);
        self.check_dns_servers(service);
        self.check_probe_targets(records.iap, service);
        if fields::mtu(bearer).is_some_and(|mtu| mtu < SMALLEST_IPV6_MTU) {
            let problem = format!("an MTU below {SMALLEST_IPV6_MTU} cannot carry IPv6");
            if addresses::static_ipv6(service).is_some() {
                self.refuse(problem);
            } else if addresses::runs(service, "ip6") {
                self.warn(problem);
            }
        }
        if !statics.is_empty() && !addresses::uses_dhcp(service) {
            let has_gateway = statics.iter().any(|(_, gateway)| gateway.is_some());
            self.check_static_link(records, service, has_gateway);
        }
    }

    fn check_wifi(&mut self, records: &Records<'_>, service: Record<'_>) {
        match wifi::Profile::of(records) {
            // Symbian's records cannot name a server's certificate. Their files must still import.
            Err(cause) if wifi::is_imported(service) => self.warn(cause.message()),
            checked => self.require(checked),
        }
    }

    fn check_addresses_are_whole(&mut self, service: Record<'_>) {
        let runs_ipv4 = addresses::runs(service, "ip");
        let runs_ipv6 = addresses::runs(service, "ip6");
        if !runs_ipv4 && !runs_ipv6 {
            self.refuse(format!("IfNetworks of {service} names neither ip nor ip6"));
        }
        let wants_static = runs_ipv4 && !addresses::uses_dhcp(service);
        if wants_static && addresses::static_ipv4(service).is_none() {
            match addresses::host(service, "IpAddr") {
                Some(IpAddr::V4(_)) => {
                    self.refuse(format!("IpNetMask of {service} is not a netmask"))
                }
                _ => self.refuse(format!(
                    "{service} needs an IPv4 IpAddr, since IpAddrFromServer is FALSE"
                )),
            }
        }
        let wants_static = runs_ipv6 && service.text("Ip6Addr").is_some();
        if wants_static && addresses::static_ipv6(service).is_none() {
            self.refuse(format!(
                "Ip6Addr of {service} is not an IPv6 address and a prefix length"
            ));
        }
    }

    fn check_address(&mut self, address: LinkAddress) {
        if !parse::is_unicast(address.address) {
            self.refuse(format!(
                "{} cannot be the address of an interface",
                address.address
            ));
        } else if let Some(role) = reserved_role(address) {
            self.refuse(format!(
                "{address} is its subnet's {role} address, which no host can have"
            ));
        }
    }

    fn check_gateway(&mut self, own: LinkAddress, gateway: IpAddr) {
        if gateway.is_ipv4() != own.address.is_ipv4() || !parse::is_unicast(gateway) {
            self.refuse(format!("{gateway} cannot be the gateway of {own}"));
            return;
        }
        let neighbour = LinkAddress {
            address: gateway,
            prefix: own.prefix,
        };
        if parse::network_of(neighbour) == parse::network_of(own) {
            if let Some(role) = reserved_role(neighbour) {
                self.refuse(format!(
                    "the gateway {gateway} is its subnet's {role} address"
                ));
            }
            return;
        }
        // Some providers give a host a lone address, and IPv6 routers go by link-local ones.
        let is_usual = match gateway {
            IpAddr::V4(_) => own.prefix == 32,
            IpAddr::V6(gateway) => own.prefix == 128 || gateway.is_unicast_link_local(),
        };
        if !is_usual {
            self.warn(format!(
                "the gateway {gateway} is outside the subnet of {own}; one of them is \
                 probably wrong"
            ));
        }
    }

    fn check_routes(&mut self, service: Record<'_>) {
        for route in fields::routes(service).unwrap_or_default() {
            let own = match route.network {
                IpAddr::V4(_) => addresses::static_ipv4(service),
                IpAddr::V6(_) => addresses::static_ipv6(service),
            };
            if !addresses::runs_version_of(service, route.network) {
                self.warn(format!(
                    "the route {route} is of an IP version that the link does not run"
                ));
            } else if let (Some(own), Some(gateway)) = (own, route.gateway) {
                self.check_gateway(own, gateway);
            }
        }
    }

    fn check_dns_servers(&mut self, service: Record<'_>) {
        let servers = addresses::dns_servers(service);
        for &server in &servers {
            if let Some(role) = role_on_link(service, server) {
                self.refuse(format!("the DNS server {server} is a {role} address"));
            }
        }
        // `--dns` was given, and none of its servers can be asked.
        if servers.is_empty() && addresses::declines_dns(service) {
            for server in addresses::named_dns_servers(service) {
                self.warn(format!(
                    "the DNS server {server} is of an IP version that the link does not run"
                ));
            }
        }
    }

    fn check_probe_targets(&mut self, iap: Record<'_>, service: Record<'_>) {
        let statics = addresses::static_addresses(service);
        for text in parse::items(iap.text("Probe").unwrap_or_default()) {
            // `check_probes` reports one that cannot be read.
            let Ok(target) = text.parse::<ProbeTarget>() else {
                continue;
            };
            let host = target.address();
            if !addresses::runs_version_of(service, host) {
                self.warn(format!(
                    "the probe {target} is of an IP version that the link does not run"
                ));
            } else if statics.iter().any(|(own, _)| own.address == host) {
                self.warn(format!(
                    "the probe {target} goes to the link's own address, so it tests nothing"
                ));
            } else if let Some(role) = role_on_link(service, host) {
                self.warn(format!("the probe {target} goes to a {role} address"));
            }
        }
    }

    /// No server tells a link with static addresses the rest of what it needs.
    fn check_static_link(&mut self, records: &Records<'_>, service: Record<'_>, has_gateway: bool) {
        if addresses::dns_servers(service).is_empty() {
            if records.iap.text("ProbeNames").is_some() {
                self.warn("its dns:// probe has no DNS server to ask; give --dns");
            } else if !addresses::declines_dns(service) {
                self.warn(
                    "it has a static address and no DNS server, so names cannot be looked up \
                     through it; give --dns, which may be \"none\"",
                );
            }
        }
        let is_ranked = records.preference.is_some_and(|it| it.rank().is_some());
        if is_ranked && !has_gateway && addresses::static_ipv4(service).is_some() {
            self.warn("it has a rank but no --gateway, so it is not a way online");
        }
    }

    fn check_modem(&mut self, bearer: Record<'_>, service: Record<'_>) {
        if bearer.text("PortName").is_none() && bearer.text("Modem").is_none() {
            self.refuse(format!(
                "{bearer} has no PortName: name the modem with --modem, or its port with --port"
            ));
        }
        for field in ["PortName", "ControlChannelPortName"] {
            if let Some(port) = bearer.text(field) {
                self.check_port(port.trim());
            }
        }
        if let Some(device) = bearer.text("Device") {
            self.require(parse::interface(device));
        }
        if let Some(modem) = bearer.text("Modem") {
            self.require(parse::modem(modem));
        }
        if let Some(operator) = service.text("Operator") {
            self.require(parse::operator(operator));
        }
        if service.word("IfAuthProtocol") == Some("PAP")
            && service.bool("DisablePlainTextAuth") == Some(true)
        {
            self.refuse(format!(
                "{service} asks for PAP, and DisablePlainTextAuth forbids it"
            ));
        }
        if let Some(pin) = bearer.text("SimPin") {
            self.require(parse::pin(pin));
        }
        if let Some(apn) = service.text("APN") {
            self.require(parse_apn(apn));
        }
    }

    fn check_port(&mut self, port: &str) {
        if port.starts_with('/') {
            return;
        }
        let upper_case = port.to_ascii_uppercase();
        let problem = format!(
            "the port {} is neither COMM::n nor an absolute path",
            quoted(port)
        );
        match upper_case.split_once("::") {
            Some(("COMM" | "LOOPBACK", unit)) if unit.parse::<u32>().is_ok() => {}
            // Symbian's own files name ports of its other serial modules, such as IRCOMM::0.
            Some((_, unit)) if unit.parse::<u32>().is_ok() => self.warn(problem),
            _ if upper_case.starts_with("TTY") => {
                self.refuse(format!("{problem}; did you mean /dev/{port}?"));
            }
            _ if port.starts_with("dev/") => {
                self.refuse(format!("{problem}; did you mean /{port}?"))
            }
            _ => self.refuse(format!("{problem}; `comms port list` shows the ports")),
        }
    }
}

/// What an address stands for on a service's link, if not for one host.
fn role_on_link(service: Record<'_>, address: IpAddr) -> Option<&'static str> {
    if address.is_multicast() {
        return Some("multicast");
    }
    if address == Ipv4Addr::BROADCAST {
        return Some("broadcast");
    }
    let own = addresses::static_ipv4(service).filter(|_| address.is_ipv4())?;
    let neighbour = LinkAddress {
        address,
        prefix: own.prefix,
    };
    if parse::network_of(neighbour) != parse::network_of(own) {
        return None;
    }
    reserved_role(neighbour)
}

/// What an IPv4 address stands for in its subnet, if not for a host.
fn reserved_role(address: LinkAddress) -> Option<&'static str> {
    let IpAddr::V4(host) = address.address else {
        return None;
    };
    let netmask = parse::netmask_of(address.prefix);
    if address.prefix > LONGEST_PREFIX_WITH_BROADCAST {
        None
    } else if host & netmask == host {
        Some("network")
    } else if host | !netmask == host {
        Some("broadcast")
    } else {
        None
    }
}
