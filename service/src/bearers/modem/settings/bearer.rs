//! The ModemBearer record: the port and the modem's dialect.

use comms_protocol::serial::{Config, Handshake, Parity};
use comms_protocol::{Result, build, error};
use commsdat::Record;
use commsdat::iap::parse;

use super::fields::{command, command_or, specified};
use crate::bearers::modem::at::{Command, ResponseWords};
use crate::bearers::modem::discovery::{Hardware, Selector};

/// What modules are shipped with.
const USUAL_BAUD: u32 = 115_200;
/// `MinimumSignalLevel` is dBm plus this.
const SIGNAL_OFFSET: i64 = 10_000;

/// The fields that hold the user's own AT commands, which a link cannot do without.
const USERS_COMMANDS: [&str; 5] = [
    "ModemInitString",
    "DataInitString",
    "IspInitString",
    "DeviceStartString",
    "DeviceStopString",
];

/// When a modem's MBIM or QMI port is used in place of its AT ports.
#[derive(Clone, Copy, PartialEq, Eq)]
enum WwanUse {
    Never,
    Preferred,
    /// Only if it has no AT port.
    LastResort,
}

pub struct BearerSettings {
    pub selector: Selector,
    /// The network device that the user has named.
    pub device: Option<String>,
    /// Whether the service could run over a network device at all.
    may_use_device: bool,
    wwan_use: WwanUse,
    /// A null-modem cable: there is no modem to talk to.
    pub direct: bool,
    pub multiplex: bool,
    pub line: Config,
    pub words: ResponseWords,
    /// Sent first. The modem must accept it.
    pub init: Option<Command>,
    /// Sent next, to make the modem's answers and lines behave. The modem need not know them.
    pub manners: Vec<Command>,
    pub reset: Command,
    pub escape: u8,
    pub pin: Option<String>,
    pub minimum_signal_dbm: Option<i64>,
}

impl BearerSettings {
    pub fn read(modem: Record, service: Record) -> Result<Self> {
        let pin = text(modem, "SimPin");
        if pin.as_deref().is_some_and(|pin| parse::pin(pin).is_err()) {
            return Err(error!(Argument, "SimPin must be 4 to 8 digits"));
        }
        let escape = match text(modem, "EscapeCharacter").as_deref().map(str::as_bytes) {
            None => b'+',
            Some([character]) => *character,
            Some(_) => {
                return Err(error!(
                    EtelModemSettingsCorrupt,
                    "EscapeCharacter must be one ASCII character"
                ));
            }
        };
        let line = line_settings(modem)?;
        let direct = is_direct(modem, service);
        let multiplex = !direct && modem.bool("Cmux") == Some(true);
        let needs_at = service.table() != "OutgoingGPRS"
            || service.word("PDPType") == Some("PPP")
            || multiplex
            || USERS_COMMANDS
                .iter()
                .any(|field| text(modem, field).is_some());
        Ok(Self {
            selector: selector(modem, direct)?,
            device: text(modem, "Device"),
            may_use_device: service.table() == "OutgoingGPRS",
            wwan_use: if needs_at {
                WwanUse::Never
            } else {
                WwanUse::Preferred
            },
            direct,
            multiplex,
            words: ResponseWords {
                connect: text(modem, "Connect"),
                busy: text(modem, "Busy"),
                no_answer: text(modem, "NoAnswer"),
                no_dial_tone: text(modem, "NoDialTone"),
            },
            init: command(modem, "ModemInitString")?,
            manners: manners(modem, line.handshake)?,
            reset: command_or(modem, "ResetConfiguration", "Z")?,
            escape,
            pin,
            minimum_signal_dbm: specified(modem, "MinimumSignalLevel")
                .map(|level| i64::from(level) - SIGNAL_OFFSET),
            line,
        })
    }

    /// For a modem that is only to be asked something.
    pub fn for_inquiry(selector: Selector, line: Config) -> Self {
        Self {
            selector,
            device: None,
            may_use_device: true,
            wwan_use: WwanUse::LastResort,
            direct: false,
            multiplex: false,
            line,
            words: ResponseWords::default(),
            init: None,
            manners: Vec::new(),
            reset: Command::new("Z"),
            escape: b'+',
            pin: None,
            minimum_signal_dbm: None,
        }
    }

    /// The data port, if the user has named that and not the modem as a whole.
    pub fn named_port(&self) -> Option<&str> {
        match &self.selector {
            Selector::Ports { data, .. } => Some(data),
            _ => None,
        }
    }

    /// Whether the modem is to be controlled over MBIM or QMI.
    pub fn uses_wwan_port(&self, modem: &Hardware) -> bool {
        let is_wanted = match self.wwan_use {
            WwanUse::Never => false,
            WwanUse::Preferred => self.device.is_some() || modem.device.is_some(),
            WwanUse::LastResort => modem.at_ports.is_empty(),
        };
        is_wanted && modem.wwan_port.is_some() && self.named_port().is_none()
    }

    /// Whether a driver or udev may still add something to the modem that would be used.
    pub fn must_wait_for(&self, modem: &Hardware) -> bool {
        let awaits_wwan = modem.is_settling && self.wwan_use == WwanUse::Preferred;
        awaits_wwan || (modem.is_incomplete() && !self.uses_wwan_port(modem))
    }

    /// The network device that carries the data, unless PPP does. It is faster, so a modem that is
    /// named as a whole uses one if it can.
    pub fn device_of(&self, modem: &Hardware) -> Option<String> {
        let found = modem
            .usable_device()
            .filter(|_| self.named_port().is_none());
        let device = self.device.as_deref().or(found)?;
        self.may_use_device.then(|| device.to_owned())
    }

    /// The ports to open: the data channel's, and then the control channel's if it needs its own.
    pub fn ports_of(&self, modem: &Hardware) -> Vec<String> {
        match &modem.at_ports[..] {
            [] => Vec::new(),
            [only] => vec![only.clone()],
            [.., last] if self.multiplex => vec![last.clone()],
            // The other port stays free for other programs.
            [first, ..] if self.named_port().is_none() && self.device_of(modem).is_some() => {
                vec![first.clone()]
            }
            [first, .., last] => vec![last.clone(), first.clone()],
        }
    }

    pub fn uses_software_flow_control(&self) -> bool {
        is_software(self.line.handshake)
    }
}

/// The line of a modem that no record describes.
pub fn usual_line() -> Config {
    build!(Config { baud: USUAL_BAUD })
}

/// A text field without the spaces around it, unless that leaves nothing.
fn text(record: Record, field: &str) -> Option<String> {
    let text = record.text(field)?.trim();
    (!text.is_empty()).then(|| text.to_owned())
}

fn selector(modem: Record, direct: bool) -> Result<Selector> {
    if let Some(whole) = text(modem, "Modem") {
        return Selector::parse(&whole);
    }
    let Some(data) = text(modem, "PortName") else {
        return Err(error!(EtelModemSettingsCorrupt, "PortName is not set"));
    };
    if data.contains(char::is_control) {
        return Err(error!(
            EtelModemSettingsCorrupt,
            "PortName holds a control character"
        ));
    }
    let control = text(modem, "ControlChannelPortName").filter(|it| *it != data && !direct);
    Ok(Selector::Ports { data, control })
}

fn is_direct(modem: Record, service: Record) -> bool {
    let agent = text(modem, "Agent").unwrap_or_default();
    let has_null_agent = agent.to_ascii_lowercase().starts_with("null");
    match service.table() {
        "DialOutISP" => has_null_agent || text(service, "DefaultTelNum").is_none(),
        "DialInISP" => has_null_agent,
        _ => false,
    }
}

fn is_software(handshake: Handshake) -> bool {
    handshake.intersects(Handshake::OBEY_XOFF | Handshake::SEND_XOFF)
}

fn line_settings(modem: Record) -> Result<Config> {
    let mut line = Config::default();
    line.baud = match modem.word("Rate") {
        Some("SPECIAL") => modem.uint("SpecialRate").unwrap_or(0),
        rate => rate
            .and_then(|rate| rate.parse().ok())
            .unwrap_or(USUAL_BAUD),
    };
    let bits = |field| modem.word(field).and_then(|word| word.parse().ok());
    line.data_bits = bits("DataBits").unwrap_or(line.data_bits);
    line.stop_bits = bits("StopBits").unwrap_or(line.stop_bits);
    line.parity = modem
        .uint("Parity")
        .map_or(Ok(Parity::None), Parity::try_from)?;
    // A modem takes commands while DCD and DSR are low, so only the flow control bits apply.
    let flow_control = Handshake::OBEY_CTS | Handshake::OBEY_XOFF | Handshake::SEND_XOFF;
    line.handshake =
        Handshake::from_bits_truncate(modem.uint("Handshaking").unwrap_or(0)) & flow_control;
    let character = |field| specified(modem, field).and_then(|code| u8::try_from(code).ok());
    line.xon = character("XonChar").unwrap_or(line.xon);
    line.xoff = character("XoffChar").unwrap_or(line.xoff);
    line.validate().map(|()| line)
}

fn manners(modem: Record, handshake: Handshake) -> Result<Vec<Command>> {
    let standard = [
        ("EchoOff", "E0"),
        ("QuietOff", "Q0"),
        ("VerboseText", "V1"),
        ("DCDOnDuringLink", "&C1"),
        ("DTRHangUp", "&D2"),
    ];
    let mut commands = Vec::new();
    for (field, usual) in standard {
        commands.push(command_or(modem, field, usual)?);
    }
    commands.extend(command(modem, "DSRAlwaysOn")?);
    if handshake.contains(Handshake::OBEY_CTS) {
        commands.push(command_or(modem, "RTSCTSHandshake", "+IFC=2,2")?);
    } else if is_software(handshake) {
        commands.push(command_or(modem, "XonXoffHandshake", "+IFC=1,1")?);
    }
    commands.push(Command::new("+CMEE=1"));
    Ok(commands)
}
