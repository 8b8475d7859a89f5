//! What a modem reports, in an answer or an indication. Each `parse` gives `None` for a payload that
//! is too short.

use super::buffer::Reader;
use super::command::Uuid;
use super::request::SESSION;
use crate::bearers::modem::policy::Login;
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::settings::AuthProtocol;
use crate::bearers::modem::status::Registration;
use crate::bearers::modem::wwan::{IpVersions, Profile};

/// The data class for a technology that the modem names in its capabilities.
const CUSTOM_CLASS: u32 = 1 << 31;
const LTE_CLASS: u32 = 0x20;
/// The bits of a data class, with the newest technology first.
const TECHNOLOGIES: [(u32, &str); 7] = [
    (0x80, "5G"),
    (0x40, "5G NSA"),
    (LTE_CLASS, "LTE"),
    (0x18, "HSPA"),
    (0x04, "UMTS"),
    (0x02, "EDGE"),
    (0x01, "GSM"),
];

pub struct DeviceCaps {
    /// MBIM 1.0 has no data class for 5G, so such modules call their custom one `5G/TDS`.
    pub custom_class_is_5g: bool,
    /// The IMEI, on a 3GPP modem.
    pub device_id: String,
    pub firmware: String,
    pub hardware: String,
}

impl DeviceCaps {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(payload);
        reader.skip(8)?;
        Some(Self {
            custom_class_is_5g: reader.text()?.contains("5G"),
            device_id: reader.text()?,
            firmware: reader.text()?,
            hardware: reader.text()?,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadyState {
    Starting,
    Ready,
    NotInserted,
    BadSim,
    Failure,
    NotActivated,
    Locked,
    NoEsimProfile,
}

pub struct SubscriberStatus {
    pub state: ReadyState,
    pub imsi: String,
    pub iccid: String,
}

impl SubscriberStatus {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(payload);
        Some(Self {
            state: match reader.word()? {
                1 => ReadyState::Ready,
                2 => ReadyState::NotInserted,
                3 => ReadyState::BadSim,
                4 => ReadyState::Failure,
                5 => ReadyState::NotActivated,
                6 => ReadyState::Locked,
                7 => ReadyState::NoEsimProfile,
                _ => ReadyState::Starting,
            },
            imsi: reader.text()?,
            iccid: reader.text()?,
        })
    }
}

pub struct RadioState {
    /// Off if a switch or the W_DISABLE pin holds it so.
    pub hardware_on: bool,
    pub software_on: bool,
}

impl RadioState {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(payload);
        Some(Self {
            hardware_on: reader.word()? != 0,
            software_on: reader.word()? != 0,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PinType {
    Pin,
    Puk,
    /// One that ties the modem to a card or an operator.
    DeviceLock,
}

pub struct PinInfo {
    /// The code without which there is no service.
    pub wanted: Option<PinType>,
    tries_left: u32,
}

impl PinInfo {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(payload);
        let kind = match reader.word()? {
            // Qualcomm's modems ask for PIN2 once the PIN is in. It and its PUK guard nothing of ours.
            0 | 3 | 12 => None,
            2 => Some(PinType::Pin),
            11 => Some(PinType::Puk),
            _ => Some(PinType::DeviceLock),
        };
        let is_locked = reader.word()? != 0;
        Some(Self {
            wanted: kind.filter(|_| is_locked),
            tries_left: reader.word()?,
        })
    }

    /// The tries that are left for the PIN, if it is wanted and the modem counts them.
    pub fn pin_tries(&self) -> Option<u32> {
        match (self.wanted?, self.tries_left) {
            (PinType::Puk, _) => Some(0),
            // A card with no tries left would want its PUK.
            (PinType::DeviceLock, _) | (PinType::Pin, 0 | u32::MAX) => None,
            (PinType::Pin, tries) => Some(tries),
        }
    }
}

pub struct RegisterState {
    pub cause: Option<u32>,
    pub registration: Registration,
    /// The modem is tied to one network.
    pub is_manual: bool,
    data_classes: u32,
    /// The MCC and MNC.
    pub operator_code: String,
    pub operator_name: String,
}

impl RegisterState {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(payload);
        let cause = cause(reader.word()?);
        let registration = match reader.word()? {
            2 => Registration::Searching,
            3 => Registration::Home,
            // The second is a partner's network, which may cost as much as any other.
            4 | 5 => Registration::Roaming,
            6 => Registration::Denied,
            _ => Registration::Idle,
        };
        let is_manual = reader.word()? == 2;
        let data_classes = reader.word()?;
        reader.skip(1)?;
        Some(Self {
            cause,
            registration,
            is_manual,
            data_classes,
            operator_code: reader.text()?,
            operator_name: reader.text()?,
        })
    }

    pub fn technology(&self, custom_class_is_5g: bool) -> Option<&'static str> {
        let has = |class: u32| self.data_classes & class != 0;
        if custom_class_is_5g && has(CUSTOM_CLASS) {
            return Some(if has(LTE_CLASS) { "5G NSA" } else { "5G" });
        }
        let newest = TECHNOLOGIES.iter().find(|(class, _)| has(*class))?;
        Some(newest.1)
    }

    /// Whether `code` is its network's. Some modems give every MNC three digits.
    pub fn is_on(&self, code: &str) -> bool {
        const MCC_DIGITS: usize = 3;
        let parts = [code, &self.operator_code].map(|code| {
            let (country, network) = code.split_at_checked(MCC_DIGITS)?;
            Some((country, network.trim_start_matches('0')))
        });
        parts[0] == parts[1]
    }
}

pub struct PacketService {
    pub cause: Option<u32>,
    /// `None` if the modem does not know.
    pub is_attached: Option<bool>,
}

impl PacketService {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(payload);
        Some(Self {
            cause: cause(reader.word()?),
            is_attached: stated(reader.word()?).map(|state| state == 2),
        })
    }
}

pub struct SignalState {
    pub dbm: Option<i32>,
}

impl SignalState {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        // Steps 0 to 31 are 2 dB apart, from -113 dBm.
        let step = Reader::new(payload).word()?;
        Some(Self {
            dbm: (step <= 31).then(|| -113 + 2 * step as i32),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activation {
    Unknown,
    Activated,
    Activating,
    /// Or on its way there.
    Deactivated,
}

impl Activation {
    pub fn is_live(self) -> bool {
        matches!(self, Self::Activated | Self::Activating)
    }
}

pub struct Connection {
    /// False if it is about a session that we do not use.
    pub is_ours: bool,
    pub activation: Activation,
    /// What the network granted.
    pub versions: Option<IpVersions>,
    pub cause: Option<u32>,
}

impl Connection {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(payload);
        let is_ours = reader.word()? == SESSION;
        let activation = match reader.word()? {
            1 => Activation::Activated,
            2 => Activation::Activating,
            3 | 4 => Activation::Deactivated,
            _ => Activation::Unknown,
        };
        reader.skip(1)?;
        let versions = versions(reader.word()?);
        reader.bytes(size_of::<Uuid>())?;
        Some(Self {
            is_ours,
            activation,
            versions,
            cause: cause(reader.word()?),
        })
    }
}

/// What the modem attaches to an LTE network with.
pub struct AttachConfiguration {
    /// The context for the home network, or else the first.
    pub profile: Option<Profile>,
}

impl AttachConfiguration {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        const HOME: u32 = 0;
        let mut list = Reader::new(payload);
        let mut chosen = None;
        for _ in 0..list.word()? {
            let mut context = Reader::new(list.piece()?);
            let versions = versions(context.word()?).unwrap_or(IpVersions::Both);
            let condition = context.word()?;
            context.skip(1)?;
            let apn = context.text()?;
            let credentials = Credentials {
                name: context.text()?,
                password: context.text()?,
            };
            context.skip(1)?;
            let protocol = match context.word()? {
                1 => Some(AuthProtocol::Pap),
                2 => Some(AuthProtocol::Chap),
                _ => None,
            };
            if condition == HOME || chosen.is_none() {
                chosen = Some(Profile {
                    apn,
                    versions,
                    login: Login {
                        credentials,
                        protocol,
                    },
                });
            }
        }
        Some(Self { profile: chosen })
    }
}

/// Zero stands for "none" or "unknown" in most fields.
fn stated(word: u32) -> Option<u32> {
    (word != 0).then_some(word)
}

/// A cause from the network. Some Fibocom firmware adds 100 to that of a call, as `+CME ERROR` does.
fn cause(word: u32) -> Option<u32> {
    match word {
        126..=166 => Some(word - 100),
        _ => stated(word),
    }
}

/// `None` for the modem's own choice.
fn versions(ip_type: u32) -> Option<IpVersions> {
    match ip_type {
        1 => Some(IpVersions::V4),
        2 => Some(IpVersions::V6),
        // The second is both versions by a bearer each, which looks the same to the host.
        3 | 4 => Some(IpVersions::Both),
        _ => None,
    }
}
