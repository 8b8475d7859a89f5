//! The network access service: registration, the choice of operator, the attach and the signal.

use super::fields::{Field, Operation, Reader, Request};
use super::message::Message;
use super::service::Service;
use crate::bearers::modem::status::Registration;

const REPORT_OLD_REJECTS: Field = Field::number(0x12, "report-rejects");
const OLD_REJECT: Field = Field::bytes(0x12, "reject");
const REPORT_SERVING_SYSTEM: Field = Field::number(0x13, "report-serving-system");
const REPORT_REJECTS: Field = Field::bytes(0x21, "report-rejects");
const REJECT_DOMAIN: Field = Field::number(0x02, "domain");
const REJECT_CAUSE: Field = Field::number(0x03, "cause");
const STRENGTH: Field = Field::bytes(0x01, "strength");
const REGISTER_ACTION: Field = Field::number(0x01, "action");
const REGISTER_NETWORK: Field = Field::bytes(0x10, "network");
const ATTACH_ACTION: Field = Field::number(0x10, "action");
const SYSTEM: Field = Field::bytes(0x01, "system");
const ROAMING: Field = Field::number(0x10, "roaming-indicator");
const NETWORK: Field = Field::bytes(0x12, "network");
const NETWORK_DIGITS: Field = Field::bytes(0x27, "network-digits");
const SELECTION: Field = Field::bytes(0x16, "selection");
const SELECTION_HAS_THREE_DIGITS: Field = Field::number(0x1a, "three-digit-mnc");
const SELECTED_NETWORK: Field = Field::bytes(0x1b, "network");
const GSM_SIGNAL: Field = Field::bytes(0x12, "gsm");
const UMTS_SIGNAL: Field = Field::bytes(0x13, "umts");
const LTE_SIGNAL: Field = Field::bytes(0x14, "lte");
const NR_SIGNAL: Field = Field::bytes(0x17, "5g");

/// The radio interfaces.
const GSM: u8 = 0x04;
const UMTS: u8 = 0x05;
const LTE: u8 = 0x08;
const NR: u8 = 0x0c;

const fn operation(id: u16, name: &'static str) -> Operation {
    Operation::new(Service::NAS, id, name)
}

static EVENT_REPORT: Operation = operation(0x02, "event-report")
    .sends(&[REPORT_OLD_REJECTS])
    .receives(&[OLD_REJECT]);
static REGISTER_INDICATIONS: Operation =
    operation(0x03, "register-indications").sends(&[REPORT_SERVING_SYSTEM, REPORT_REJECTS]);
static GET_SIGNAL_STRENGTH: Operation =
    operation(0x20, "get-signal-strength").receives(&[STRENGTH]);
static REGISTER: Operation =
    operation(0x22, "register").sends(&[REGISTER_ACTION, REGISTER_NETWORK]);
static ATTACH: Operation = operation(0x23, "attach").sends(&[ATTACH_ACTION]);
pub static SERVING_SYSTEM: Operation =
    operation(0x24, "serving-system").receives(&[SYSTEM, ROAMING, NETWORK, NETWORK_DIGITS]);
static SET_SELECTION: Operation =
    operation(0x33, "set-selection").sends(&[SELECTION, SELECTION_HAS_THREE_DIGITS]);
static GET_SELECTION: Operation =
    operation(0x34, "get-selection").receives(&[SELECTION, SELECTED_NETWORK]);
static GET_SIGNAL_INFO: Operation =
    operation(0x4f, "get-signal-info").receives(&[GSM_SIGNAL, UMTS_SIGNAL, LTE_SIGNAL, NR_SIGNAL]);
static NETWORK_REJECT: Operation =
    operation(0x68, "network-reject").receives(&[REJECT_DOMAIN, REJECT_CAUSE]);

pub(super) static OPERATIONS: &[&Operation] = &[
    &EVENT_REPORT,
    &REGISTER_INDICATIONS,
    &GET_SIGNAL_STRENGTH,
    &REGISTER,
    &ATTACH,
    &SERVING_SYSTEM,
    &SET_SELECTION,
    &GET_SELECTION,
    &GET_SIGNAL_INFO,
    &NETWORK_REJECT,
];

/// Asks for indications of the serving system and of the network's refusals.
pub fn register_indications() -> Request {
    const WITH_SYSTEM_INFO: u8 = 0;
    REGISTER_INDICATIONS
        .request()
        .with(REPORT_SERVING_SYSTEM, &[1])
        .with(REPORT_REJECTS, &[1, WITH_SYSTEM_INFO])
}

/// The older way to hear of refusals. Such modules report the serving system unasked.
pub fn report_rejects() -> Request {
    EVENT_REPORT.request().with(REPORT_OLD_REJECTS, &[1])
}

/// The network's cause, if the indication is of a refusal in either form. One that is only about
/// voice calls is passed over, as a SIM for data alone always gets it.
pub fn read_reject(indication: &Message) -> Option<u32> {
    const CIRCUIT_DOMAIN: u8 = 1;
    let (domain, cause) = if indication.is(&NETWORK_REJECT) {
        let domain = indication.get(REJECT_DOMAIN)?.u8()?;
        (domain, indication.get(REJECT_CAUSE)?.u8()?.into())
    } else if indication.is(&EVENT_REPORT) {
        let mut reject = indication.get(OLD_REJECT)?;
        (reject.u8()?, reject.u16()?.into())
    } else {
        return None;
    };
    (domain != CIRCUIT_DOMAIN && cause != 0).then_some(cause)
}

/// A network's country code (MCC) and network code (MNC).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NetworkCode {
    country: u16,
    network: u16,
    /// `01` and `001` are different networks.
    has_three_digits: bool,
}

impl NetworkCode {
    pub fn parse(digits: &str) -> Option<Self> {
        let (country, network) = digits.split_at_checked(3)?;
        Some(Self {
            country: country.parse().ok()?,
            network: network.parse().ok()?,
            has_three_digits: network.len() == 3,
        })
    }

    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        Some(Self {
            country: reader.u16()?,
            network: reader.u16()?,
            has_three_digits: reader.u8()? != 0,
        })
    }

    fn to_bytes(self) -> Vec<u8> {
        [self.country, self.network].map(u16::to_le_bytes).concat()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServingSystem {
    pub registration: Registration,
    /// `None` if the modem does not know.
    pub is_attached: Option<bool>,
    /// Its name, or else its code.
    pub operator: Option<String>,
    pub technology: Option<&'static str>,
}

pub fn get_serving_system() -> Request {
    SERVING_SYSTEM.request()
}

impl ServingSystem {
    pub fn read(answer: &Message) -> Option<Self> {
        const REGISTERED: u8 = 1;
        const SEARCHING: u8 = 2;
        const DENIED: u8 = 3;
        const ATTACHED: u8 = 1;
        const DETACHED: u8 = 2;
        /// The roaming indicator is "on" at 0. Values above 1 are for CDMA.
        const ROAMING_ON: u8 = 0;
        let mut system = answer.get(SYSTEM)?;
        let [state, _circuit_attach, packet_attach, _selected] = system.array()?;
        let radios = system.counted()?;
        let is_roaming = answer.get(ROAMING).and_then(|mut it| it.u8()) == Some(ROAMING_ON);
        let is_attached = match packet_attach {
            ATTACHED => Some(true),
            DETACHED => Some(false),
            _ => None,
        };
        let technology = match (radios.contains(&NR), radios.contains(&LTE)) {
            (true, true) => Some("5G NSA"),
            (true, false) => Some("5G"),
            (false, true) => Some("LTE"),
            _ if radios.contains(&UMTS) => Some("UMTS"),
            _ if radios.contains(&GSM) => Some("GSM"),
            _ => None,
        };
        Some(Self {
            registration: match state {
                REGISTERED if is_roaming => Registration::Roaming,
                REGISTERED => Registration::Home,
                SEARCHING => Registration::Searching,
                DENIED => Registration::Denied,
                _ => Registration::Idle,
            },
            is_attached,
            operator: read_operator(answer),
            technology,
        })
    }
}

fn read_operator(answer: &Message) -> Option<String> {
    let mut current = answer.get(NETWORK)?;
    let country = current.u16()?;
    let network = current.u16()?;
    // Some firmware passes the name on as the network packed it, in seven bits or in sixteen.
    let name = str::from_utf8(current.counted()?).unwrap_or_default();
    let name = name.trim_end_matches('\0').trim();
    if !name.is_empty() && !name.contains(char::is_control) {
        return Some(name.to_owned());
    }
    let code = answer
        .get(NETWORK_DIGITS)
        .and_then(|mut it| NetworkCode::read(&mut it));
    let has_three_digits = code.is_some_and(|it| it.has_three_digits);
    let width = if has_three_digits { 3 } else { 2 };
    Some(format!("{country:03}{network:0width$}"))
}

pub fn set_attached(attached: bool) -> Request {
    const ATTACH_NOW: u8 = 1;
    const DETACH_NOW: u8 = 2;
    let action = if attached { ATTACH_NOW } else { DETACH_NOW };
    ATTACH.request().with(ATTACH_ACTION, &[action])
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selection {
    Automatic,
    Only(NetworkCode),
}

pub fn get_selection() -> Request {
    GET_SELECTION.request()
}

impl Selection {
    const AUTOMATIC: u8 = 0;
    const MANUAL: u8 = 1;

    pub fn read(answer: &Message) -> Option<Self> {
        if answer.get(SELECTION)?.u8()? == Self::AUTOMATIC {
            return Some(Self::Automatic);
        }
        NetworkCode::read(&mut answer.get(SELECTED_NETWORK)?).map(Self::Only)
    }

    pub fn request(self) -> Request {
        let request = SET_SELECTION.request();
        let Self::Only(code) = self else {
            return request.with(SELECTION, &[Self::AUTOMATIC, 0, 0, 0, 0]);
        };
        let mut selection = code.to_bytes();
        selection.insert(0, Self::MANUAL);
        request
            .with(SELECTION, &selection)
            .with(SELECTION_HAS_THREE_DIGITS, &[code.has_three_digits.into()])
    }

    /// For modules that lack [`request`](Self::request).
    pub fn older_request(self) -> Request {
        const REGISTER_AUTOMATICALLY: u8 = 1;
        const REGISTER_MANUALLY: u8 = 2;
        const SAME_RADIO: u8 = 0xff;
        let request = REGISTER.request();
        let Self::Only(code) = self else {
            return request.with(REGISTER_ACTION, &[REGISTER_AUTOMATICALLY]);
        };
        let mut network = code.to_bytes();
        network.push(SAME_RADIO);
        request
            .with(REGISTER_ACTION, &[REGISTER_MANUALLY])
            .with(REGISTER_NETWORK, &network)
    }
}

pub fn get_signal_info() -> Request {
    GET_SIGNAL_INFO.request()
}

/// For modules that lack [`get_signal_info`].
pub fn get_signal_strength() -> Request {
    GET_SIGNAL_STRENGTH.request()
}

/// The signal in dBm, from the answer to either request. It is the RSSI, as `+CSQ` gives, but on
/// 5G alone, which has only the RSRP.
pub fn read_signal(answer: &Message) -> Option<i32> {
    /// Modules give -125 or -128 for no signal.
    const RSSI_RANGE: std::ops::Range<i32> = -124..0;
    const RSRP_RANGE: std::ops::Range<i32> = -156..0;
    let rssi = |field| {
        let dbm = i32::from(answer.get(field)?.u8()?.cast_signed());
        RSSI_RANGE.contains(&dbm).then_some(dbm)
    };
    if answer.is(&GET_SIGNAL_STRENGTH) {
        return rssi(STRENGTH);
    }
    let rsrp = || {
        let dbm = i32::from(answer.get(NR_SIGNAL)?.u16()?.cast_signed());
        RSRP_RANGE.contains(&dbm).then_some(dbm)
    };
    let technologies = [LTE_SIGNAL, UMTS_SIGNAL, GSM_SIGNAL];
    technologies.into_iter().find_map(rssi).or_else(rsrp)
}
