//! What a modem reports, in an answer or an indication. Each `parse` gives `None` for a payload that
//! is too short.

use std::net::IpAddr;

use super::buffer::{Reader, WORD};
use super::command::Uuid;
use super::request::{Access, IpType, SESSION};
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::reject::RejectCause;
use crate::bearers::modem::settings::AuthProtocol;
use crate::bearers::modem::status::Registration;

/// The most addresses, or name servers, that are read for one IP version.
const MAX_ADDRESSES: u32 = 8;

/// The bits of a data class, with the newest technology first.
const TECHNOLOGIES: [(u32, &str); 7] = [
    (0x80, "5G"),
    (0x40, "5G NSA"),
    (0x20, "LTE"),
    (0x18, "HSPA"),
    (0x04, "UMTS"),
    (0x02, "EDGE"),
    (0x01, "GSM"),
];

pub struct DeviceCaps {
    /// The IMEI, on a 3GPP modem.
    pub device_id: String,
    pub firmware: String,
    pub hardware: String,
}

impl DeviceCaps {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(payload);
        reader.skip(10)?;
        Some(Self {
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
    pub tries_left: Option<u32>,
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
            tries_left: Some(reader.word()?).filter(|tries| *tries != u32::MAX),
        })
    }
}

pub struct RegisterState {
    pub cause: Option<RejectCause>,
    pub registration: Registration,
    /// The modem is tied to one network.
    pub is_manual: bool,
    pub technology: Option<&'static str>,
    /// The MCC and MNC.
    pub operator_code: String,
    pub operator_name: String,
}

impl RegisterState {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(payload);
        let cause = stated(reader.word()?).map(RejectCause::Mobility);
        let registration = match reader.word()? {
            2 => Registration::Searching,
            3 => Registration::Home,
            // The second is a partner's network, which may cost as much as any other.
            4 | 5 => Registration::Roaming,
            6 => Registration::Denied,
            _ => Registration::Idle,
        };
        let is_manual = reader.word()? == 2;
        let technology = technology(reader.word()?);
        reader.skip(1)?;
        Some(Self {
            cause,
            registration,
            is_manual,
            technology,
            operator_code: reader.text()?,
            operator_name: reader.text()?,
        })
    }
}

pub struct PacketService {
    pub cause: Option<RejectCause>,
    /// `None` if the modem does not know.
    pub is_attached: Option<bool>,
}

impl PacketService {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(payload);
        Some(Self {
            cause: stated(reader.word()?).map(RejectCause::Mobility),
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

pub struct Connection {
    /// False if it is about a session that we do not use.
    pub is_ours: bool,
    pub activation: Activation,
    /// What the network granted.
    pub ip_type: IpType,
    pub cause: Option<RejectCause>,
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
        let ip_type = IpType::from_word(reader.word()?);
        reader.bytes(size_of::<Uuid>())?;
        Some(Self {
            is_ours,
            activation,
            ip_type,
            cause: stated(reader.word()?).map(RejectCause::Session),
        })
    }
}

/// What the network has given a call for one IP version.
#[derive(Default)]
pub struct IpSettings {
    /// Each with the length of its prefix.
    pub addresses: Vec<(IpAddr, u8)>,
    pub gateway: Option<IpAddr>,
    pub dns_servers: Vec<IpAddr>,
    pub mtu: Option<u32>,
}

pub struct IpConfiguration {
    pub ipv4: IpSettings,
    pub ipv6: IpSettings,
}

impl IpConfiguration {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        // The fields of the two versions alternate, so each is found by the index of its word.
        const IPV4: IpLayout = IpLayout {
            address_size: 4,
            flags: 1,
            addresses: 3,
            gateway: 7,
            dns_servers: 9,
            mtu: 13,
        };
        const IPV6: IpLayout = IpLayout {
            address_size: 16,
            flags: 2,
            addresses: 5,
            gateway: 8,
            dns_servers: 11,
            mtu: 14,
        };
        Some(Self {
            ipv4: IPV4.read(payload)?,
            ipv6: IPV6.read(payload)?,
        })
    }
}

/// A list is a count and then an offset.
struct IpLayout {
    address_size: usize,
    flags: usize,
    addresses: usize,
    gateway: usize,
    dns_servers: usize,
    mtu: usize,
}

impl IpLayout {
    const HAS_ADDRESSES: u32 = 1;
    const HAS_GATEWAY: u32 = 2;
    const HAS_DNS_SERVERS: u32 = 4;
    const HAS_MTU: u32 = 8;

    fn read(&self, payload: &[u8]) -> Option<IpSettings> {
        let word = |index: usize| Reader::new(payload.get(index * WORD..)?).word();
        let reader_at = |index: usize| Some(Reader::new(payload.get(word(index)? as usize..)?));
        let flags = word(self.flags)?;
        let mut settings = IpSettings::default();
        if flags & Self::HAS_ADDRESSES != 0 {
            let mut list = reader_at(self.addresses + 1)?;
            for _ in 0..word(self.addresses)?.min(MAX_ADDRESSES) {
                let prefix = list.word()?.min(self.address_size as u32 * u8::BITS) as u8;
                let address = address(list.bytes(self.address_size)?);
                settings.addresses.extend(address.map(|it| (it, prefix)));
            }
        }
        if flags & Self::HAS_GATEWAY != 0 && word(self.gateway)? != 0 {
            settings.gateway = address(reader_at(self.gateway)?.bytes(self.address_size)?);
        }
        if flags & Self::HAS_DNS_SERVERS != 0 {
            let mut list = reader_at(self.dns_servers + 1)?;
            for _ in 0..word(self.dns_servers)?.min(MAX_ADDRESSES) {
                let server = address(list.bytes(self.address_size)?);
                settings.dns_servers.extend(server);
            }
        }
        settings.mtu = stated(word(self.mtu)?).filter(|_| flags & Self::HAS_MTU != 0);
        Some(settings)
    }
}

/// What the modem attaches to an LTE network with.
pub struct AttachConfiguration {
    /// The context for the home network, or else the first.
    pub access: Option<Access>,
}

impl AttachConfiguration {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        const HOME: u32 = 0;
        let mut list = Reader::new(payload);
        let mut chosen = None;
        for _ in 0..list.word()? {
            let mut context = Reader::new(list.piece()?);
            let ip_type = IpType::from_word(context.word()?);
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
                chosen = Some(Access {
                    apn,
                    ip_type,
                    credentials,
                    protocol,
                });
            }
        }
        Some(Self { access: chosen })
    }
}

/// Zero stands for "none" or "unknown" in most fields.
fn stated(word: u32) -> Option<u32> {
    (word != 0).then_some(word)
}

fn technology(data_classes: u32) -> Option<&'static str> {
    let newest = TECHNOLOGIES.iter().find(|it| data_classes & it.0 != 0)?;
    Some(newest.1)
}

/// `None` for all zeros, with which modems fill a place that they have nothing for.
fn address(bytes: &[u8]) -> Option<IpAddr> {
    let address = match <[u8; 4]>::try_from(bytes) {
        Ok(octets) => IpAddr::from(octets),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?),
    };
    (!address.is_unspecified()).then_some(address)
}
