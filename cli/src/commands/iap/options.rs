//! The flags of `iap add` and `iap set`.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use comms::Result;
use comms::connection::LinkAddress;
use comms_protocol::connection::{ProbeTarget, dial_string, parse_apn};
use comms_protocol::{error, text};

use crate::terminal;

const LONGEST_NAME: usize = 50;
const LONGEST_SECRET_FILE: usize = 4096;
const LAN_ONLY: [&str; 4] = ["dhcp", "address", "gateway", "dns"];

#[derive(clap::Args, Default, PartialEq)]
pub struct Options {
    /// Its place in the order, from 1; any that is there moves down. With 0 it is used only by name
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=1_000_000))]
    pub rank: Option<u32>,
    /// Whether the user is asked before it is used
    #[arg(long, value_name = "WHEN")]
    pub dialog: Option<Dialog>,
    /// Let only this user id use it, or anyone if 0
    #[arg(long, value_name = "UID")]
    pub only_uid: Option<u32>,
    /// Seconds that the link stays up after its last client has gone, or "never" [default: 10; modems 30]
    #[arg(long, value_name = "SECONDS", value_parser = timer)]
    pub linger: Option<u32>,
    /// Seconds without traffic after which the link goes down in spite of its clients, or "never" [default: never]
    #[arg(long, value_name = "SECONDS", value_parser = timer)]
    pub idle_timeout: Option<u32>,

    #[command(flatten, next_help_heading = "LAN")]
    pub lan: Lan,
    #[command(flatten, next_help_heading = "Modem")]
    pub modem: Modem,
    #[command(flatten, next_help_heading = "Failover")]
    pub failover: Failover,
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
pub enum Dialog {
    /// Never ask
    Quiet,
    /// Ask before the link is started
    Warn,
    /// Offer a choice of access points
    Prompt,
}

#[derive(clap::Args, Default, PartialEq)]
pub struct Lan {
    /// The network interface. With --port, the modem's own, which is then used in place of PPP
    #[arg(long, value_name = "IF", value_parser = interface)]
    pub device: Option<String>,
    /// Get the IPv4 address by DHCP
    #[arg(long)]
    pub dhcp: bool,
    /// A static address with its prefix length; once for IPv4 and once for IPv6
    #[arg(long, value_name = "CIDR", value_parser = cidr)]
    pub address: Vec<LinkAddress>,
    /// The gateway of a static address
    #[arg(long, value_name = "IP")]
    pub gateway: Vec<IpAddr>,
    /// A DNS server to use in place of the network's; twice at most for each of IPv4 and IPv6
    #[arg(long, value_name = "IP")]
    pub dns: Vec<IpAddr>,
}

#[derive(clap::Args, Default, PartialEq)]
#[group(conflicts_with_all = LAN_ONLY)]
pub struct Modem {
    /// The modem's serial port
    #[arg(long, value_name = "PORT")]
    pub port: Option<String>,
    /// A second port, on which status is read while data flows
    #[arg(long, value_name = "PORT")]
    pub control_port: Option<String>,
    /// The port's rate [default: 115200]
    #[arg(long, value_name = "N")]
    pub baud: Option<u32>,
    /// The access point name of a cellular network; "" lets the network choose
    #[arg(long, value_name = "APN", value_parser = parse_apn, conflicts_with = "number")]
    pub apn: Option<String>,
    /// The number to dial, for dial-up
    #[arg(long, value_name = "NUMBER", value_parser = number)]
    pub number: Option<String>,
    /// The SIM's PIN. Other users can see a command line: prefer --pin-file
    #[arg(long, value_name = "PIN", conflicts_with = "pin_file")]
    pub pin: Option<String>,
    /// Read the PIN from a file, or with - from standard input or a prompt
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    /// The user name that the provider wants
    #[arg(long, value_name = "NAME")]
    pub user: Option<String>,
    /// Its password. Other users can see a command line: prefer --password-file
    #[arg(long, value_name = "PASSWORD", conflicts_with = "password_file")]
    pub password: Option<String>,
    /// Read the password from a file, or with - from standard input or a prompt
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Connect even when roaming
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub roaming: Option<bool>,
    /// Ask for IPv6 as well as IPv4
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub ipv6: Option<bool>,
}

#[derive(clap::Args, Default, PartialEq)]
pub struct Failover {
    /// icmp://IP or tcp://IP:PORT. The link counts as working while any of its probes is answered
    #[arg(long, value_name = "URL")]
    pub probe: Vec<ProbeTarget>,
    /// Seconds between probes [default: 2; modems 60]
    #[arg(long, value_name = "SECONDS", value_parser = millis)]
    pub probe_interval: Option<u32>,
    /// Seconds to wait for an answer [default: 0.75; modems 5]
    #[arg(long, value_name = "SECONDS", value_parser = millis)]
    pub probe_timeout: Option<u32>,
    /// Unanswered probes in a row that mean the link is lost [default: 3]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub probe_attempts: Option<u32>,
    /// Seconds for which the link must be stable before clients move back to it [default: 10]
    #[arg(long, value_name = "SECONDS")]
    pub failback_delay: Option<u32>,
}

impl Options {
    /// Reads the secrets that come from files or prompts, before any transaction is open.
    pub fn with_secrets(mut self) -> Result<Self> {
        let modem = &mut self.modem;
        for (file, secret, label) in [
            (&modem.pin_file, &mut modem.pin, "PIN"),
            (&modem.password_file, &mut modem.password, "Password"),
        ] {
            if let Some(file) = file {
                *secret = Some(read_secret(file, label)?);
            }
        }
        modem.pin = modem.pin.take().map(|pin| pin.trim().to_owned());
        let is_pin = |pin: &String| {
            matches!(pin.len(), 0 | 4..=8) && pin.bytes().all(|byte| byte.is_ascii_digit())
        };
        if !modem.pin.as_ref().is_none_or(is_pin) {
            return Err(error!(Argument, "a PIN has 4 to 8 digits"));
        }
        Ok(self)
    }
}

/// A file's first line that is not blank, without the spaces around it, or a line of standard input as it is.
fn read_secret(file: &Path, label: &str) -> Result<String> {
    let secret = match file == Path::new("-") {
        true => terminal::ask_secret(&format!("{label}: "))?,
        false => {
            let text = text::read_file(file, LONGEST_SECRET_FILE)?;
            text.split(['\r', '\n'])
                .map(str::trim)
                .find(|line| !line.is_empty())
                .map(str::to_owned)
        }
    };
    secret
        .filter(|secret| !secret.is_empty())
        .ok_or_else(|| error!(Argument, "{}: no {label} was given", file.display()))
}

pub fn name(text: &str) -> Result<String, String> {
    let name = text.trim();
    if name.is_empty() || name.chars().count() > LONGEST_NAME || name.contains(char::is_control) {
        return Err(format!(
            "a name has 1 to {LONGEST_NAME} printable characters"
        ));
    }
    Ok(name.to_owned())
}

fn interface(text: &str) -> Result<String, &'static str> {
    let name = text.trim();
    let forbidden = |c: char| c.is_whitespace() || c.is_control() || "/:".contains(c);
    if name.is_empty() || name.len() > 15 || name.contains(forbidden) || [".", ".."].contains(&name)
    {
        return Err("an interface's name has 1 to 15 bytes, and no space, slash or colon");
    }
    Ok(name.to_owned())
}

fn number(text: &str) -> Result<String> {
    dial_string(text).map(|_| text.to_owned())
}

fn cidr(text: &str) -> Result<LinkAddress, &'static str> {
    let parts = text
        .trim()
        .split_once('/')
        .and_then(|(address, prefix)| Some((address.parse().ok()?, prefix.parse().ok()?)));
    let (address, prefix): (IpAddr, u8) =
        parts.ok_or("expected an address and a prefix length, such as 192.0.2.2/24")?;
    if !(1..=if address.is_ipv4() { 32 } else { 128 }).contains(&prefix) {
        return Err("the prefix length is from 1 to 32, or to 128 for IPv6");
    }
    if address.is_loopback() || address.is_multicast() || address.is_unspecified() {
        return Err("that cannot be the address of an interface");
    }
    Ok(LinkAddress { address, prefix })
}

fn timer(text: &str) -> Result<u32, &'static str> {
    if text.eq_ignore_ascii_case("never") {
        Ok(u32::MAX)
    } else {
        text.parse().map_err(|_| "expected whole seconds, or never")
    }
}

fn millis(text: &str) -> Result<u32, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| (0.01..=86_400.0).contains(seconds));
    seconds
        .map(|seconds: f64| (seconds * 1000.0).round() as u32)
        .ok_or("expected seconds, from 0.01 to 86400")
}
