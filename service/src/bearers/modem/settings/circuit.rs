//! The dial-up records: the number, the login, and the circuit's bearer (3GPP TS 27.007, 6.7, 6.8
//! and 6.14).

use std::net::IpAddr;
use std::time::Duration;

use comms_protocol::{Result, error};
use commsdat::{Database, Record, dial};

use super::fields::{command, command_or, pick, specified, with_parameters};
use crate::bearers::Records;
use crate::bearers::modem::at::Command;
use crate::bearers::modem::script::{Login, Script};

/// Time for the provider to hang up and dial, and for the modems to train.
const USUAL_CALLBACK_WAIT: Duration = Duration::from_secs(60);

pub struct Circuit {
    /// `None` for a direct link and for an incoming call.
    pub dial: Option<Command>,
    pub redials: u32,
    /// The modem need not know these.
    pub preferences: Vec<Command>,
    pub high_speed: Option<Command>,
    /// The user's commands, which the modem must accept.
    pub before_call: Vec<Command>,
    pub script: Option<Script>,
    pub login: Login,
    pub prompt_for_login: bool,
    pub callback: Option<Callback>,
}

pub struct Callback {
    /// Empty if the peer knows it.
    pub number: String,
    pub wait: Duration,
}

impl Circuit {
    pub(super) fn read(
        database: &Database,
        records: &Records,
        modem: Record,
        service: Record,
        dials: bool,
    ) -> Result<Self> {
        let globals = database.globals();
        let location = records
            .location
            .and_then(|id| database.record("Location", id));
        let location = location.or_else(|| globals.link("LocationForDataAndFax"));
        let number = service
            .text("DefaultTelNum")
            .map(str::trim)
            .filter(|number| !number.is_empty());
        let dial = match (number, location) {
            _ if !dials => None,
            (Some(number), Some(location)) if service.bool("DialResolution") == Some(true) => {
                let card = service
                    .link("Chargecard")
                    .map(|card| card.id())
                    .or(records.chargecard)
                    .unwrap_or(0);
                let resolved =
                    dial::resolve(database, number, dial::Mode::Dialling, location.id(), card)?;
                Some(Command::dial(&resolved)?)
            }
            (number, _) => number.map(Command::dial).transpose()?,
        };

        let script = service
            .text("LoginScript")
            .filter(|_| service.bool("UseLoginScript") == Some(true));
        let text = |field| service.text(field).unwrap_or_default().to_owned();
        // Templates in real files have TRUE here.
        let address = Some(text("IpAddr"))
            .filter(|text| text.trim().parse::<IpAddr>().is_ok())
            .unwrap_or_default();
        let isp_init = match modem.text("IspInitString") {
            Some(packet_dial) if packet_dial.trim_start().starts_with('*') => None,
            _ => command(modem, "IspInitString")?,
        };
        let before_call = [
            command(modem, "DataInitString")?,
            isp_init,
            command(service, "InitString")?,
        ];
        Ok(Self {
            redials: globals.uint("RedialAttempts").unwrap_or(0),
            preferences: [line_preferences(modem, location)?, bearer_service(service)].concat(),
            high_speed: high_speed(service),
            before_call: before_call.into_iter().flatten().collect(),
            prompt_for_login: script.is_some() && service.bool("PromptForLogin") == Some(true),
            script: script.map(Script::parse).transpose()?,
            login: Login {
                name: text("LoginName"),
                password: text("LoginPass"),
                address,
            },
            callback: if dial.is_some() {
                callback(service)?
            } else {
                None
            },
            dial,
        })
    }
}

fn callback(service: Record) -> Result<Option<Callback>> {
    if service.bool("IfCallbackEnabled") != Some(true) {
        return Ok(None);
    }
    if !service
        .word("IfCallbackType")
        .is_some_and(|kind| kind.starts_with("MSCBCP"))
    {
        return Err(error!(
            NotSupported,
            "pppd asks for a callback only by CBCP: set IfCallbackType to an MSCBCP type"
        ));
    }
    let wait = specified(service, "CallbackTimeout")
        .map(|microseconds| Duration::from_micros(microseconds.into()));
    let number = service
        .text("IfCallbackInfo")
        .unwrap_or_default()
        .to_owned();
    Ok(Some(Callback {
        number,
        wait: wait.unwrap_or(USUAL_CALLBACK_WAIT),
    }))
}

/// The speaker, tone detection and timing of an analogue modem.
fn line_preferences(modem: Record, location: Option<Record>) -> Result<Vec<Command>> {
    const SPEAKER: [(&str, &str); 4] = [
        ("SpeakerAlwaysOff", "M0"),
        ("SpeakerOnUntilCarrier", "M1"),
        ("SpeakerAlwaysOn", "M2"),
        ("SpeakerOnAfterUntilCarrier", "M3"),
    ];
    const VOLUME: [(&str, &str); 3] = [
        ("SpeakerVolControlLow", "L1"),
        ("SpeakerVolControlMedium", "L2"),
        ("SpeakerVolControlHigh", "L3"),
    ];
    let mut commands = Vec::new();
    for (preference, choices) in [("SpeakerPref", &SPEAKER[..]), ("SpeakerVolPref", &VOLUME)] {
        if let Some(index) = modem.uint(preference)
            && let Some((field, standard)) = choices.get(index as usize)
        {
            commands.push(command_or(modem, field, standard)?);
        }
    }
    if location.is_some_and(|location| location.bool("WaitForDialTone") == Some(false)) {
        commands.push(command_or(modem, "CallProgress3", "X3")?);
    } else {
        commands.push(command_or(modem, "CallProgress4", "X4")?);
    }
    if let Some(seconds) = location.and_then(|location| specified(location, "PauseAfterDialout")) {
        let register = modem.text("DialPauseLength").unwrap_or("S8=");
        commands.push(Command::from_setting(
            "DialPauseLength",
            &format!("{register}{seconds}"),
        )?);
    }
    // A bare register name has no value to go with it.
    if modem
        .text("CarrierTimeout")
        .is_some_and(|text| !text.trim_end().ends_with('='))
    {
        commands.extend(command(modem, "CarrierTimeout")?);
    }
    Ok(commands)
}

/// `+CBST`, `+CRLP` and `+DS`, each only if the record asks for something.
fn bearer_service(service: Record) -> Vec<Command> {
    // The `<name>` values in the order of BearerService, which is also that of BearerName's bits.
    const NAMES: [u8; 8] = [0, 4, 1, 5, 2, 6, 3, 7];
    let by_name =
        specified(service, "BearerName").and_then(|bit| NAMES.get(bit.trailing_zeros() as usize));
    let name = pick(service, "BearerService", &NAMES).or(by_name.map(u8::to_string));
    let bearer = [
        speed(service).map(|code| code.to_string()),
        name,
        pick(service, "BearerCE", &[0, 1, 2, 3]),
    ];

    let number = |field| specified(service, field).map(|value| value.to_string());
    let centiseconds = |field| {
        specified(service, field).map(|microseconds| microseconds.div_ceil(10_000).to_string())
    };
    let radio_link = [
        number("IwfToMs"),
        number("MsToIwf"),
        centiseconds("AckTimer"),
        number("RetransmissionAttempts"),
        pick(service, "RlpVersion", &[0, 1, 2]),
        centiseconds("ResequencePeriod"),
    ];
    // V.42 bis dictionaries start at 512 entries.
    let dictionary = service
        .uint("V42Codewords")
        .filter(|size| *size >= 512)
        .map(|size| size.to_string());
    let compression = number("V42Compression").and_then(|direction| {
        with_parameters(
            "+DS=",
            &[
                Some(direction),
                Some("0".into()),
                dictionary,
                number("V42MaxLength"),
            ],
        )
    });
    [
        with_parameters("+CBST=", &bearer),
        with_parameters("+CRLP=", &radio_link),
        compression,
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// The `<speed>` of `+CBST`. With no protocol named, the first that has the rate is taken.
fn speed(service: Record) -> Option<u8> {
    const SPEEDS: [(&str, &[(u32, u8)]); 6] = [
        ("V22BIS", &[(2400, 4)]),
        ("V32", &[(4800, 6), (9600, 7)]),
        (
            "V34",
            &[
                (9600, 12),
                (14400, 14),
                (19200, 15),
                (28800, 16),
                (33600, 17),
            ],
        ),
        (
            "V110",
            &[
                (2400, 68),
                (4800, 70),
                (9600, 71),
                (14400, 75),
                (19200, 79),
                (28800, 80),
                (38400, 81),
                (48000, 82),
                (56000, 83),
                (64000, 84),
            ],
        ),
        (
            "V120",
            &[
                (2400, 36),
                (4800, 38),
                (9600, 39),
                (14400, 43),
                (19200, 47),
                (28800, 48),
                (38400, 49),
                (48000, 50),
                (56000, 51),
            ],
        ),
        ("BITTRANSPARENT", &[(56000, 115), (64000, 116)]),
    ];
    let rate: u32 = match service.word("BearerSpeed")? {
        "AUTOBAUDING" => return Some(0),
        word => word.parse().ok()?,
    };
    let protocol = match service.word("BearerProtocol") {
        Some("X31FLAGSTUFFING") => Some("V110"),
        word => word.filter(|word| *word != "UNSPECIFIED"),
    };
    let candidates = SPEEDS
        .iter()
        .filter(|(name, _)| protocol.is_none_or(|protocol| protocol == *name));
    candidates
        .flat_map(|(_, rates)| *rates)
        .find(|(known, _)| *known == rate)
        .map(|(_, code)| *code)
}

/// `+CHSN`, if the record asks for a high-speed circuit.
fn high_speed(service: Record) -> Option<Command> {
    let wanted = ["BearerType", "BearerTechnology"]
        .iter()
        .any(|field| service.word(field) == Some("HSCSD"));
    let number = |field| service.uint(field).unwrap_or(0);
    // The bits of `<codings>`, in the order of ChannelCoding.
    const CODINGS: [u8; 6] = [1, 4, 8, 16, 32, 64];
    let codings = pick(service, "ChannelCoding", &CODINGS).unwrap_or("0".into());
    let rate = number("AIUR");
    let slots = number("RequestedTimeSlots");
    let most_slots = number("MaximumTimeSlots");
    wanted.then(|| Command::new(format!("+CHSN={rate},{slots},{most_slots},{codings}")))
}
