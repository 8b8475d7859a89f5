//! The options of a front end. A section's keys and a command's flags both end up in
//! [`OfferOptions::set`], so they cannot differ.

use std::path::PathBuf;
use std::time::Duration;

use comms_protocol::serial::{Access, BusMode, BusProtocol, OfferKind, OfferOption};
use comms_protocol::text::printable;
use comms_protocol::{Context, Result, error};

use super::address::{AllowedNetwork, ListenAddress};
use crate::base::ini::{Ini, Section};
use crate::devices::serial::line_options::LineOptions;
use crate::devices::serial::name::Name;

const DEFAULT_CLIENTS: usize = 32;
/// This leaves one user, whose limit is 128 holders, room for other things.
const MAX_CLIENTS: usize = 100;
const MAX_ALLOWED_NETWORKS: usize = 64;
const MAX_GATHER_MS: u64 = 1000;
const MAX_IDLE_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 60 * 60);

const SERVE_KEYS: &[&str] = &[
    "Port",
    "Listen",
    "Group",
    "Rfc2217",
    "ModbusTcp",
    "MaxClients",
    "EvictOldest",
    "Allow",
    "IdleTimeout",
    "Gather",
];
const PTY_KEYS: &[&str] = &["Port", "Link", "Group", "Access"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OfferOptions {
    pub kind: OfferKind,
    pub port: String,
    pub line: LineOptions,
    pub access: Access,

    /// Who may open the terminal or the Unix socket, besides its owner.
    pub group: Option<u32>,
    pub link: Option<PathBuf>,
    pub listen: Option<ListenAddress>,
    pub rfc2217: bool,
    pub modbus_tcp: bool,

    pub max_clients: usize,
    pub evict_oldest: bool,
    /// If empty, everyone is let in.
    pub allow: Vec<AllowedNetwork>,
    pub idle_timeout: Option<Duration>,
    /// How long the port must be quiet before its bytes are sent on.
    pub gather: Option<Duration>,
}

impl OfferOptions {
    pub fn new(kind: OfferKind) -> Self {
        Self {
            kind,
            port: String::new(),
            line: LineOptions::default(),
            access: Access::Shared,
            group: None,
            link: None,
            listen: None,
            rfc2217: false,
            modbus_tcp: false,
            max_clients: DEFAULT_CLIENTS,
            evict_oldest: false,
            allow: Vec::new(),
            idle_timeout: None,
            gather: None,
        }
    }

    /// Reads the options of a request.
    pub fn parse(kind: OfferKind, given: &[OfferOption]) -> Result<Self> {
        let letters = |key: &str| key.replace('-', "").to_ascii_lowercase();
        let mut options = Self::new(kind);
        for OfferOption { key, value } in given {
            let mut known = own_keys(kind).iter().chain(&LineOptions::KEYS);
            let Some(key) = known.find(|known| letters(known) == letters(key)) else {
                let key: String = key.chars().take(40).collect();
                return Err(error!(Argument, "\"{}\" is not an option", printable(&key)));
            };
            options.set(key, value).context(key)?;
        }
        options.complete()?;
        Ok(options)
    }

    /// Reads a `[Serve]` or `[Pty]` section.
    pub(in crate::devices::serial) fn read(
        ini: &mut Ini,
        section: &Section,
        kind: OfferKind,
    ) -> Result<Self> {
        let mut options = Self::new(kind);
        for &key in own_keys(kind) {
            let settings = match key {
                "Allow" => ini.take_all(&section.title, key),
                _ => Vec::from_iter(ini.take(&section.title, key)?),
            };
            for setting in settings {
                let value = match key {
                    "Group" => setting.group(&setting.value)?.to_string(),
                    _ => setting.value.clone(),
                };
                options
                    .set(key, &value)
                    .map_err(|cause| setting.error(cause))?;
            }
        }
        options.line = LineOptions::read(ini, &section.title)?;
        options.complete().map_err(|cause| section.error(cause))?;
        Ok(options)
    }

    /// Sets the option `key`, spelt as in the manual. A group is given by its number.
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        match key {
            "Port" => {
                value.parse::<Name>()?;
                self.port = value.to_owned();
            }
            "Listen" => self.listen = Some(value.parse()?),
            "Link" if value.starts_with('/') => self.link = Some(value.into()),
            "Link" => return Err(expected("an absolute path")),
            "Group" => self.group = Some(value.parse().map_err(|_| expected("a group's number"))?),
            "Access" => self.access = parse_access(value)?,

            "Rfc2217" => self.rfc2217 = parse_switch(value)?,
            "ModbusTcp" => self.modbus_tcp = parse_switch(value)?,
            "EvictOldest" => self.evict_oldest = parse_switch(value)?,
            "MaxClients" => match value.parse() {
                Ok(count @ 1..=MAX_CLIENTS) => self.max_clients = count,
                _ => return Err(expected(&format!("a number from 1 to {MAX_CLIENTS}"))),
            },
            "Allow" => {
                for item in value.split(',') {
                    if self.allow.len() == MAX_ALLOWED_NETWORKS {
                        return Err(expected(&format!(
                            "at most {MAX_ALLOWED_NETWORKS} networks"
                        )));
                    }
                    self.allow.push(item.trim().parse()?);
                }
            }
            "IdleTimeout" => self.idle_timeout = parse_idle_timeout(value)?,
            "Gather" => match value.parse() {
                Ok(0) => self.gather = None,
                Ok(millis @ ..=MAX_GATHER_MS) => self.gather = Some(Duration::from_millis(millis)),
                _ => return Err(expected(&format!("0 to {MAX_GATHER_MS} milliseconds"))),
            },
            _ => self.line.set(key, value)?,
        }
        Ok(())
    }

    /// Fills in what one option implies of another, once all have been set.
    fn complete(&mut self) -> Result<()> {
        if self.modbus_tcp
            && self
                .line
                .bus
                .get_or_insert_with(BusMode::modbus_rtu)
                .protocol
                != BusProtocol::ModbusRtu
        {
            return Err(error!(Argument, "Modbus TCP needs a modbus-rtu bus"));
        }
        self.check()
    }

    /// Refuses options that are incomplete, or of which one would have no effect.
    fn check(&self) -> Result<()> {
        let is_unix = matches!(self.listen, Some(ListenAddress::Unix(_)));

        let fault = match self.kind {
            _ if self.port.is_empty() => "Port is missing",
            OfferKind::Pty if self.link.is_none() => "Link is missing",
            OfferKind::Pty => return Ok(()),
            _ if self.listen.is_none() => "Listen is missing",
            _ if self.modbus_tcp && self.rfc2217 => {
                "a server speaks Modbus TCP or RFC 2217, not both"
            }

            _ if is_unix && !self.allow.is_empty() => {
                "a Unix socket takes a group, not an allow-list"
            }
            _ if !is_unix && self.group.is_some() => "only a Unix socket takes a group",
            _ => return Ok(()),
        };
        Err(error!(Argument, "{fault}"))
    }
}

fn own_keys(kind: OfferKind) -> &'static [&'static str] {
    if kind == OfferKind::Pty {
        PTY_KEYS
    } else {
        SERVE_KEYS
    }
}

fn expected(what: &str) -> comms_protocol::Error {
    error!(Argument, "expected {what}")
}

fn parse_switch(text: &str) -> Result<bool> {
    match text.to_ascii_lowercase().as_str() {
        "1" | "true" | "yes" | "on" => Ok(true),
        "0" | "false" | "no" | "off" => Ok(false),
        _ => Err(expected("yes or no")),
    }
}

fn parse_access(text: &str) -> Result<Access> {
    [Access::Exclusive, Access::Shared, Access::Preemptable]
        .into_iter()
        .find(|access| access.name().eq_ignore_ascii_case(text))
        .ok_or_else(|| expected("exclusive, shared or preemptable"))
}

fn parse_idle_timeout(text: &str) -> Result<Option<Duration>> {
    match text.parse().map(Duration::try_from_secs_f64) {
        Ok(Ok(Duration::ZERO)) => Ok(None),
        Ok(Ok(timeout)) if timeout <= MAX_IDLE_TIMEOUT => Ok(Some(timeout)),
        _ => Err(expected("a number of seconds, up to a year")),
    }
}
