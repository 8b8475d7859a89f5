//! The one table of an access point's settings.
//!
//! To add a setting, add a field to the schema and a row here. The row gives the flag, the key of
//! `[IAP name]`, the help and the manual's line. A setting that is not one field gets a pair of
//! functions, like those below the table. Rows are written to the records in the table's order.

use comms_protocol::Result;
use comms_protocol::connection::{ProbeTarget, parse_apn};

use super::changes::Changes;
use super::changes::Part::{Bearer, Iap, Preference, Service};
use super::fields::{self, Route};
use super::key::{Given, Key, Syntax, yes_or_no};
use super::kind::Kind;
use super::parse::NONE;
use super::records::Records;
use super::{addresses, parse, wifi};

/// A new access point needs one of these, to say what it runs over.
pub const LINK_KEYS: &[&str] = &["device", "port", "modem"];
/// It also needs one of these, to say how it gets onto the network.
pub const SERVICE_KEYS: &[&str] = &["dhcp", "address", "ssid", "apn", "number"];
/// Any of these makes it a modem's.
pub(super) const MODEM_KEYS: &[&str] = &["port", "modem"];

const LAN: &[Kind] = &[Kind::Lan];
const MODEMS: &[Kind] = &[Kind::Cellular, Kind::DialUp];
const CELLULAR: &[Kind] = &[Kind::Cellular];
const DIAL_UP: &[Kind] = &[Kind::DialUp];

/// No module numbers its contexts beyond one byte.
const LAST_CONTEXT: u32 = 255;
const LAST_RANK: u32 = 1_000_000;
/// RFC 791: every link carries this much.
const SMALLEST_MTU: u32 = 68;
const LARGEST_MTU: u32 = 65_535;
const SECONDS_IN_A_YEAR: u32 = 366 * 86_400;

const DIALOGS: &[(&str, &str)] = &[
    ("quiet", "DONOTPROMPT"),
    ("warn", "WARN"),
    ("prompt", "PROMPT"),
];
const AUTH_PROTOCOLS: &[(&str, &str)] = &[
    ("auto", "AUTO"),
    ("none", "NONE"),
    ("pap", "PAP"),
    ("chap", "CHAP"),
];
const KEEPS: &[(&str, &str)] = &[
    ("on-demand", "ONDEMAND"),
    ("standby", "STANDBY"),
    ("always", "ALWAYS"),
];

// Three lines a row read better than what rustfmt makes of them.
#[rustfmt::skip]
pub static KEYS: &[Key] = &[
    Key::new("rank", "N", Syntax::Number(0, LAST_RANK),
        "Its place in the order, from 1; any that is there moves down. With 0 it is used only by \
         name")
        .stored_in(Preference, "Ranking"),
    Key::new("keep", "WHEN", Syntax::Words(KEEPS),
        "When the link is up: while clients use it, also as a standby for a better link that is \
         in use, or always [default: on-demand]")
        .stored_in(Iap, "Keep"),
    Key::new("dialog", "WHEN", Syntax::Words(DIALOGS),
        "Whether the user is never asked, is asked before the link starts, or is offered a choice \
         of access points [default: quiet]")
        .stored_in(Preference, "DialogPref"),
    Key::new("only-uid", "UID", Syntax::User,
        "Let only this user use it, given by name or id; anyone if 0")
        .stored_in(Iap, "IAPAppSid"),
    Key::new("linger", "SECONDS", Syntax::Timer,
        "Seconds that the link stays up after its last client has gone, or \"never\" \
         [default: 10; modems 30]")
        .stored_in(Bearer, "LastSessionClosedTimeout"),
    Key::new("idle-timeout", "SECONDS", Syntax::Timer,
        "Seconds without traffic after which the link goes down in spite of its clients, or \
         \"never\" [default: never]")
        .stored_by(write_idle_timeout, read_idle_timeout),
    Key::new("route", "CIDR[,GATEWAY]", Syntax::List(parse_routes),
        "A network to reach by this link, through GATEWAY or the link's own, or \"none\"")
        .stored_by(write_routes, read_routes),
    Key::new("mtu", "N", Syntax::NumberOr(SMALLEST_MTU, LARGEST_MTU, "auto"),
        "The largest packet in bytes, or \"auto\" [default: auto]")
        .stored_in(Bearer, "Mtu"),

    Key::new("device", "IF", Syntax::Text(parse::interface),
        "The network interface. With --port, the modem's own, which is then used in place of PPP")
        .under("LAN").stored_in(Bearer, "Device"),
    Key::new("vlan", "ID", Syntax::NumberOr(1, 4094, "none"),
        "Run on this VLAN of --device, or \"none\"")
        .under("LAN").only_for(LAN).stored_in(Bearer, "Vlan"),
    Key::new("dhcp", "", Syntax::Switch,
        "Get the IPv4 address by DHCP")
        .under("LAN").only_for(LAN).stored_by(addresses::write_addresses, addresses::read_dhcp),
    Key::new("address", "CIDR", Syntax::List(addresses::parse_addresses),
        "A static address with its prefix length or netmask; one for IPv4 and one for IPv6")
        .under("LAN").only_for(LAN)
        .stored_by(addresses::write_addresses, addresses::read_addresses),
    Key::new("gateway", "IP", Syntax::List(addresses::parse_hosts),
        "The gateway of a static address, or \"none\"")
        .under("LAN").only_for(LAN).stored_by(addresses::write_gateways, addresses::read_gateways),
    Key::new("dns", "IP", Syntax::List(addresses::parse_hosts),
        "A DNS server to use in place of the network's, or \"none\"; two at most for each of IPv4 \
         and IPv6")
        .under("LAN").only_for(LAN).stored_by(addresses::write_dns, addresses::read_dns),

    Key::new("ssid", "NAME", Syntax::Text(wifi::parse_ssid),
        "The Wi-Fi network to join with --device. Write \\xNN for a byte that cannot be typed")
        .under("Wi-Fi").only_for(LAN).stored_in(Service, "Ssid"),
    Key::new("passphrase", "PASSPHRASE", Syntax::Secret(wifi::parse_passphrase),
        "Its passphrase; with none, the network is open. Other users can see a command line: \
         prefer --passphrase-file")
        .under("Wi-Fi").only_for(LAN).conflicts_with(&["passphrase-file"])
        .stored_in(Service, "Passphrase"),
    Key::new("passphrase-file", "FILE", Syntax::FileOf("passphrase"),
        "Read the passphrase from a file, or with - from standard input or a prompt")
        .under("Wi-Fi").only_for(LAN),
    Key::new("country", "CODE", Syntax::Text(wifi::parse_country),
        "The two letters of the country whose radio rules apply")
        .under("Wi-Fi").only_for(LAN).stored_in(Bearer, "Country"),
    Key::new("eap", "METHOD", Syntax::Text(wifi::parse_eap),
        "Log in by 802.1X as --user: \"peap\" with a password, \"tls\" with a certificate, or \"none\"")
        .under("Wi-Fi").only_for(LAN).stored_in(Service, "Eap"),
    Key::new("ca-file", "FILE", Syntax::Text(wifi::parse_path),
        "The authority that signed the login server's certificate")
        .under("Wi-Fi").only_for(LAN).stored_in(Service, "CaFile"),
    Key::new("server-name", "NAME", Syntax::Text(parse::trimmed),
        "The name in the login server's certificate")
        .under("Wi-Fi").only_for(LAN).stored_in(Service, "ServerName"),
    Key::new("any-server", "BOOL", Syntax::YesNo,
        "Do without --ca-file or --server-name, though anyone can then pose as the network")
        .under("Wi-Fi").only_for(LAN).stored_in(Service, "AnyServer"),
    Key::new("cert-file", "FILE", Syntax::Text(wifi::parse_path),
        "The device's certificate, for --eap tls")
        .under("Wi-Fi").only_for(LAN).stored_in(Service, "CertFile"),
    Key::new("key-file", "FILE", Syntax::Text(wifi::parse_path),
        "Its private key, which the password unlocks if need be [default: in --cert-file]")
        .under("Wi-Fi").only_for(LAN).stored_in(Service, "KeyFile"),

    Key::new("modem", "MODEM", Syntax::Text(parse::modem),
        "A modem as a whole, whose ports and network device are found for it: \"auto\", its IMEI, \
         or the path of any of its nodes")
        .under("Modem").only_for(MODEMS).conflicts_with(&["port", "control-port"])
        .stored_by(write_modem, read_modem),
    Key::new("port", "PORT", Syntax::Text(parse::trimmed),
        "The modem's serial port")
        .under("Modem").only_for(MODEMS).stored_by(write_port, read_port),
    Key::new("control-port", "PORT", Syntax::Text(parse::trimmed),
        "A second port, on which status is read while data flows")
        .under("Modem").only_for(MODEMS).stored_in(Bearer, "ControlChannelPortName"),
    Key::new("cmux", "BOOL", Syntax::YesNo,
        "Multiplex the port, so that status and `comms modem at` work while it carries PPP")
        .under("Modem").only_for(MODEMS).stored_in(Bearer, "Cmux"),
    Key::new("baud", "N", Syntax::Number(1, u32::MAX),
        "The port's rate [default: 115200]")
        .under("Modem").only_for(MODEMS).stored_by(write_baud, read_baud),
    Key::new("apn", "APN", Syntax::Text(parse_apn),
        "The access point name of a cellular network; \"auto\" looks it up by the SIM, and \"\" \
         lets the network choose")
        .under("Modem").only_for(CELLULAR).conflicts_with(&["number"])
        .stored_by(write_apn, read_apn),
    Key::new("number", "NUMBER", Syntax::Text(parse::phone_number),
        "The number to dial, for dial-up")
        .under("Modem").only_for(DIAL_UP).stored_in(Service, "DefaultTelNum"),
    Key::new("pin", "PIN", Syntax::Secret(parse::pin),
        "The SIM's PIN. Other users can see a command line: prefer --pin-file")
        .under("Modem").only_for(MODEMS).conflicts_with(&["pin-file"]).stored_in(Bearer, "SimPin"),
    Key::new("pin-file", "FILE", Syntax::FileOf("pin"),
        "Read the PIN from a file, or with - from standard input or a prompt")
        .under("Modem").only_for(MODEMS),
    Key::new("auth", "PROTOCOL", Syntax::Words(AUTH_PROTOCOLS),
        "How the login is sent: by CHAP and then PAP, not at all, or by one of them [default: auto]")
        .under("Modem").only_for(MODEMS).stored_in(Service, "IfAuthProtocol"),
    Key::new("context", "N", Syntax::NumberOr(1, LAST_CONTEXT, "auto"),
        "The modem's context to use, or \"auto\" for one that matches or is free [default: auto]")
        .under("Modem").only_for(CELLULAR).stored_in(Service, "ContextId"),
    Key::new("operator", "MCCMNC", Syntax::Text(parse_operator),
        "The only network to use, or \"auto\" [default: auto]")
        .under("Modem").only_for(CELLULAR).stored_by(write_operator, read_operator),
    Key::new("roaming", "BOOL", Syntax::YesNo,
        "Connect even when roaming")
        .under("Modem").only_for(CELLULAR).stored_in(Service, "AllowRoaming"),
    Key::new("ipv6", "BOOL", Syntax::YesNo,
        "Ask for IPv6 as well as IPv4; over MBIM and QMI, that is the default")
        .under("Modem").only_for(MODEMS).stored_by(write_ipv6, read_ipv6),

    Key::new("user", "NAME", Syntax::Text(parse::any_text),
        "The user name that the provider or the Wi-Fi network wants")
        .under("Login").stored_in(Service, "IfAuthName"),
    Key::new("password", "PASSWORD", Syntax::Secret(parse::any_text),
        "Its password. Other users can see a command line: prefer --password-file")
        .under("Login").conflicts_with(&["password-file"])
        .stored_in(Service, "IfAuthPass"),
    Key::new("password-file", "FILE", Syntax::FileOf("password"),
        "Read the password from a file, or with - from standard input or a prompt")
        .under("Login"),

    Key::new("probe", "URL", Syntax::List(parse_probes),
        "icmp://IP, tcp://IP:PORT or dns://NAME, or \"none\". The link counts as working while \
         any of its probes is answered")
        .under("Failover").stored_by(write_probes, read_probes),
    Key::new("probe-interval", "SECONDS", Syntax::Time,
        "Seconds between probes [default: 0.5; Wi-Fi 2; modems 60]")
        .under("Failover").stored_in(Iap, "ProbeInterval"),
    Key::new("probe-timeout", "SECONDS", Syntax::Time,
        "Seconds to wait for an answer [default: 1.4; Wi-Fi 2; modems 5]")
        .under("Failover").stored_in(Iap, "ProbeTimeout"),
    Key::new("probe-attempts", "N", Syntax::Number(1, u32::MAX),
        "Time-outs in a row with no sign of life that fail the link [default: 3]")
        .under("Failover").stored_in(Iap, "ProbeAttempts"),
    Key::new("max-loss", "PERCENT", Syntax::NumberOr(1, 100, "none"),
        "The share of lost probes at which a better link is preferred, or \"none\"")
        .under("Failover").stored_in(Iap, "MaxLoss"),
    Key::new("require-probe", "BOOL", Syntax::YesNo,
        "Never use the link while its probes fail, not even as a last resort")
        .under("Failover").stored_in(Iap, "RequireProbe"),
    Key::new("check-every", "SECONDS", Syntax::NumberOr(1, SECONDS_IN_A_YEAR, "never"),
        "Bring an on-demand link up this often, probe it and take it down [default: never]")
        .under("Failover").stored_in(Iap, "CheckEvery"),
    Key::new("failback-delay", "SECONDS", Syntax::Number(0, u32::MAX),
        "Seconds for which the link must be stable before clients move back to it [default: 10]")
        .under("Failover").stored_in(Iap, "FailbackDelay"),
];

const DNS_SCHEME: &str = "dns://";

fn write_idle_timeout(given: &Given, changes: &mut Changes) -> Result<()> {
    let seconds = Syntax::Timer.stored(given.get("idle-timeout").unwrap_or_default());
    changes
        .bearer
        .put("LastSocketClosedTimeout", seconds.clone());
    changes.bearer.put("LastSocketActivityTimeout", seconds);
    Ok(())
}

fn read_idle_timeout(records: &Records<'_>) -> Option<String> {
    Syntax::Timer.shown(records.bearer?, "LastSocketActivityTimeout")
}

fn parse_routes(text: &str) -> Result<Vec<String>> {
    if text.eq_ignore_ascii_case(NONE) {
        return Ok(vec![NONE.to_owned()]);
    }
    Ok(Route::parse_list(text)?
        .iter()
        .map(Route::to_string)
        .collect())
}

fn write_routes(given: &Given, changes: &mut Changes) -> Result<()> {
    let routes: Vec<_> = given.items("route").filter(|item| *item != NONE).collect();
    changes.service.put("Routes", routes.join(" "));
    Ok(())
}

fn read_routes(records: &Records<'_>) -> Option<String> {
    records.service?.formatted("Routes")
}

/// A modem is named either as a whole or by its ports, so each way clears the other.
fn write_modem(given: &Given, changes: &mut Changes) -> Result<()> {
    changes.bearer.put("Modem", given.get("modem"));
    changes.bearer.put("PortName", None::<&str>);
    changes.bearer.put("ControlChannelPortName", None::<&str>);
    Ok(())
}

fn read_modem(records: &Records<'_>) -> Option<String> {
    records.bearer?.formatted("Modem")
}

fn write_port(given: &Given, changes: &mut Changes) -> Result<()> {
    changes.bearer.put("PortName", given.get("port"));
    changes.bearer.put("Modem", None::<&str>);
    Ok(())
}

fn read_port(records: &Records<'_>) -> Option<String> {
    records.bearer?.formatted("PortName")
}

fn parse_operator(text: &str) -> Result<String> {
    if text.trim().eq_ignore_ascii_case(parse::AUTO) {
        return Ok(parse::AUTO.to_owned());
    }
    parse::operator(text)
}

fn write_operator(given: &Given, changes: &mut Changes) -> Result<()> {
    let code = given.get("operator").filter(|code| *code != parse::AUTO);
    changes.service.put("Operator", code);
    Ok(())
}

fn read_operator(records: &Records<'_>) -> Option<String> {
    records.service?.formatted("Operator")
}

/// `Rate` takes the number as text, since its words are numbers.
fn write_baud(given: &Given, changes: &mut Changes) -> Result<()> {
    let baud = given.get("baud").unwrap_or_default();
    changes.bearer.put("Rate", baud);
    Ok(())
}

fn read_baud(records: &Records<'_>) -> Option<String> {
    let word = records.bearer?.word("Rate")?;
    Some(word.parse::<u32>().ok()?.to_string())
}

fn write_apn(given: &Given, changes: &mut Changes) -> Result<()> {
    changes.service.put("APN", given.get("apn"));
    Ok(())
}

/// An empty APN is shown too, since it is what makes an access point cellular.
fn read_apn(records: &Records<'_>) -> Option<String> {
    Some(records.service?.formatted("APN").unwrap_or_default())
}

fn write_ipv6(given: &Given, changes: &mut Changes) -> Result<()> {
    match (changes.kind, given.is_yes("ipv6")) {
        (Kind::Cellular, true) => changes.service.put("PDPType", "IPV4V6"),
        (Kind::Cellular, false) => changes.service.put("PDPType", "IPV4"),
        (_, true) => changes.service.put("IfNetworks", "ip,ip6"),
        (_, false) => changes.service.put("IfNetworks", "ip"),
    }
    Ok(())
}

fn read_ipv6(records: &Records<'_>) -> Option<String> {
    let service = records.service?;
    if records.kind() == Kind::Cellular {
        return Some(yes_or_no(service.word("PDPType")? == "IPV4V6"));
    }
    service.configured("IfNetworks")?;
    Some(yes_or_no(addresses::runs(service, "ip6")))
}

fn parse_probes(text: &str) -> Result<Vec<String>> {
    let mut probes = Vec::new();
    for item in parse::items(text) {
        let lower_case = item.to_ascii_lowercase();
        if lower_case == NONE {
            probes.push(lower_case);
        } else if let Some(name) = lower_case.strip_prefix(DNS_SCHEME) {
            probes.push(format!("{DNS_SCHEME}{}", parse::host_name(name)?));
        } else {
            probes.push(item.parse::<ProbeTarget>()?.to_string());
        }
    }
    Ok(probes)
}

/// [`fields::probe_names`] says why the names have a field of their own.
fn write_probes(given: &Given, changes: &mut Changes) -> Result<()> {
    let mut targets = Vec::new();
    let mut names = Vec::new();
    for probe in given.items("probe").filter(|item| *item != NONE) {
        match probe.strip_prefix(DNS_SCHEME) {
            Some(name) => names.push(name),
            None => targets.push(probe),
        }
    }
    changes.iap.put("Probe", targets.join(" "));
    changes.iap.put("ProbeNames", names.join(" "));
    Ok(())
}

fn read_probes(records: &Records<'_>) -> Option<String> {
    let targets = parse::items(records.iap.text("Probe").unwrap_or_default());
    let mut probes: Vec<_> = targets.map(String::from).collect();
    for name in fields::probe_names(records.iap).unwrap_or_default() {
        probes.push(format!("{DNS_SCHEME}{name}"));
    }
    (!probes.is_empty()).then(|| probes.join(" "))
}
