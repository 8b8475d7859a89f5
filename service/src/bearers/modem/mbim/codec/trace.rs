//! A message as one line for the modem trace, with its fields named and its secrets masked.
//!
//! Only the fields that are listed here are shown, and never raw bytes, so a message that is unknown
//! or malformed gives nothing away.

use std::fmt::{self, Display, Formatter};

use super::buffer::Reader;
use super::command::Command;
use super::frame::{Body, Message};
use super::ip::IpConfiguration;
use super::request::Request;
use crate::bearers::modem::world::Grant;

#[derive(Clone, Copy)]
enum Field {
    Number(&'static str),
    /// The names of its values from 0 up, between spaces.
    Choice(&'static str, &'static str),
    Text(&'static str),
    /// A PIN, a password, or a number that identifies the modem or its SIM.
    Secret(&'static str),
    /// So many words that say nothing of use.
    Skip(u8),
    /// A count, and that many attach contexts.
    AttachContexts,
}
use Field::{AttachContexts, Choice, Number, Secret, Skip, Text};

const SWITCH: &str = "off on";
const PIN_TYPE: Field = Choice(
    "type",
    "none custom pin1 pin2 device-sim first-sim network subset provider corporate subsidy puk1 puk2",
);
const IP_TYPE: Field = Choice("ip-type", "default ipv4 ipv6 ipv4v6 ipv4-and-ipv6");
const AUTH: Field = Choice("auth", "none pap chap mschapv2");
const CAUSE: Field = Number("cause");

const ATTACH_CONTEXT: &[Field] = &[
    IP_TYPE,
    Choice("roaming", "home partner other"),
    Skip(1),
    Text("apn"),
    Text("user"),
    Secret("password"),
    Skip(1),
    AUTH,
];

/// The fields with which the host sets something.
fn set_fields(command: Command) -> &'static [Field] {
    match command {
        Command::RadioState => &[Choice("radio", SWITCH)],
        Command::Pin => &[PIN_TYPE, Skip(1), Secret("pin")],
        Command::RegisterState => &[Text("operator"), Choice("mode", "automatic manual")],
        Command::PacketService => &[Choice("action", "attach detach")],
        Command::Connect => &[
            Number("session"),
            Choice("action", "deactivate activate"),
            Text("apn"),
            Text("user"),
            Secret("password"),
            Skip(1),
            AUTH,
            IP_TYPE,
        ],
        Command::AttachConfiguration => &[Skip(1), AttachContexts],
        _ => &[],
    }
}

/// The fields of an answer or an indication.
fn report_fields(command: Command) -> &'static [Field] {
    match command {
        Command::DeviceCaps => &[Skip(10), Secret("imei"), Text("firmware"), Text("hardware")],
        Command::SubscriberStatus => &[
            Choice(
                "state",
                "starting ready not-inserted bad-sim failure not-activated locked no-profile",
            ),
            Secret("imsi"),
            Secret("iccid"),
        ],
        Command::RadioState => &[Choice("hardware", SWITCH), Choice("software", SWITCH)],
        Command::Pin => &[
            PIN_TYPE,
            Choice("state", "unlocked locked"),
            Number("tries-left"),
        ],
        Command::RegisterState => &[
            CAUSE,
            Choice(
                "state",
                "unknown deregistered searching home roaming partner denied",
            ),
            Choice("mode", "unknown automatic manual"),
            Number("data-classes"),
            Skip(1),
            Text("operator"),
            Text("name"),
        ],
        Command::PacketService => &[
            CAUSE,
            Choice("state", "unknown attaching attached detaching detached"),
        ],
        Command::SignalState => &[Number("rssi")],
        Command::Connect => &[
            Number("session"),
            Choice(
                "state",
                "unknown activated activating deactivated deactivating",
            ),
            Skip(1),
            IP_TYPE,
            Skip(4),
            CAUSE,
        ],
        Command::IpConfiguration => &[Number("session")],
        Command::AttachConfiguration => &[AttachContexts],
        Command::DeviceReset => &[],
    }
}

impl Display for Request {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        match self {
            Self::Open { max_transfer } => write!(f, " max-transfer={max_transfer}"),
            Self::Close => Ok(()),
            Self::Query(..) => f.write_str(" query"),
            Self::Set(command, payload) => {
                f.write_str(" set")?;
                write_fields(f, set_fields(*command), payload)
            }
        }
    }
}

impl Display for Message {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name = |command: &Option<Command>| command.map_or("an unknown command", Command::name);
        match &self.body {
            Body::Opened(status) => write!(f, "OPEN: {status}"),
            Body::Closed(status) => write!(f, "CLOSE: {status}"),
            Body::Error(error) => write!(f, "FUNCTION_ERROR: {error}"),
            Body::Malformed => f.write_str("a malformed message"),
            Body::Done {
                command,
                status,
                payload,
            } => {
                write!(f, "{}: {status}", name(command))?;
                write_report(f, *command, payload)
            }
            Body::Indication { command, payload } => {
                write!(f, "{} indication", name(command))?;
                write_report(f, *command, payload)
            }
        }
    }
}

fn write_report(f: &mut Formatter<'_>, command: Option<Command>, payload: &[u8]) -> fmt::Result {
    let Some(command) = command else {
        return Ok(());
    };
    write_fields(f, report_fields(command), payload)?;
    if command == Command::IpConfiguration
        && let Some(configuration) = IpConfiguration::parse(payload)
    {
        for grant in &configuration.grants {
            write_grant(f, grant)?;
        }
    }
    Ok(())
}

/// Shows as many of the fields as the payload has.
fn write_fields(f: &mut Formatter<'_>, fields: &[Field], payload: &[u8]) -> fmt::Result {
    let mut reader = Reader::new(payload);
    for field in fields {
        match write_field(f, *field, &mut reader) {
            Some(written) => written?,
            None => break,
        }
    }
    Ok(())
}

/// `None` if the payload has ended.
fn write_field(f: &mut Formatter<'_>, field: Field, reader: &mut Reader) -> Option<fmt::Result> {
    /// One for each roaming condition.
    const MAX_CONTEXTS: u32 = 3;
    Some(match field {
        Number(name) => write!(f, " {name}={}", reader.word()?),
        Choice(name, values) => {
            let number = reader.word()?;
            match values.split(' ').nth(number as usize) {
                Some(value) => write!(f, " {name}={value}"),
                None => write!(f, " {name}={number}"),
            }
        }
        Text(name) => write!(f, " {name}={:?}", reader.text()?),
        Secret(name) if reader.piece()?.is_empty() => write!(f, " {name}=\"\""),
        Secret(name) => write!(f, " {name}=***"),
        Skip(words) => Ok(reader.skip(words.into())?),
        AttachContexts => (0..reader.word()?.min(MAX_CONTEXTS))
            .try_for_each(|_| write_fields(f, ATTACH_CONTEXT, reader.piece().unwrap_or_default())),
    })
}

fn write_grant(f: &mut Formatter<'_>, grant: &Grant) -> fmt::Result {
    write!(f, " address={}/{}", grant.address, grant.prefix)?;
    if let Some(gateway) = grant.gateway {
        write!(f, " gateway={gateway}")?;
    }
    for server in &grant.dns_servers {
        write!(f, " dns={server}")?;
    }
    if let Some(mtu) = grant.mtu {
        write!(f, " mtu={mtu}")?;
    }
    Ok(())
}
