//! The ModemBearer record: the port and the modem's dialect.

use comms_protocol::serial::{Config, Handshake, Parity};
use comms_protocol::{Result, error};
use commsdat::Record;

use super::fields::{command, command_or, specified};
use crate::bearers::modem::at::{Command, ResponseWords};

const USUAL_BAUD: u32 = 115_200;
/// `MinimumSignalLevel` is dBm plus this.
const SIGNAL_OFFSET: i64 = 10_000;

pub struct Bearer {
    pub port: String,
    pub control_port: Option<String>,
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

impl Bearer {
    pub(super) fn read(modem: Record) -> Result<Self> {
        let text = |field| {
            modem
                .text(field)
                .map(str::trim)
                .filter(|text| !text.is_empty())
                .map(str::to_owned)
        };
        let port = text("PortName")
            .ok_or_else(|| error!(EtelModemSettingsCorrupt, "PortName is not set"))?;
        if port.contains(char::is_control) {
            return Err(error!(
                EtelModemSettingsCorrupt,
                "PortName holds a control character"
            ));
        }
        let pin = text("SimPin");
        if pin.as_ref().is_some_and(|pin| {
            !(4..=8).contains(&pin.len()) || !pin.bytes().all(|c| c.is_ascii_digit())
        }) {
            return Err(error!(Argument, "SimPin must be 4 to 8 digits"));
        }
        let escape = match text("EscapeCharacter").as_deref().unwrap_or("+").as_bytes() {
            [character] => *character,
            _ => {
                return Err(error!(
                    EtelModemSettingsCorrupt,
                    "EscapeCharacter must be one ASCII character"
                ));
            }
        };
        let line = line_settings(modem)?;
        Ok(Self {
            control_port: text("ControlChannelPortName").filter(|control| *control != port),
            port,
            words: ResponseWords {
                connect: text("Connect"),
                busy: text("Busy"),
                no_answer: text("NoAnswer"),
                no_dial_tone: text("NoDialTone"),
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

    pub fn uses_software_flow_control(&self) -> bool {
        is_software(self.line.handshake)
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
    let mut commands = standard
        .map(|(field, usual)| command_or(modem, field, usual))
        .into_iter()
        .collect::<Result<Vec<_>>>()?;
    commands.extend(command(modem, "DSRAlwaysOn")?);
    if handshake.contains(Handshake::OBEY_CTS) {
        commands.push(command_or(modem, "RTSCTSHandshake", "+IFC=2,2")?);
    } else if is_software(handshake) {
        commands.push(command_or(modem, "XonXoffHandshake", "+IFC=1,1")?);
    }
    commands.push(Command::new("+CMEE=1"));
    Ok(commands)
}
