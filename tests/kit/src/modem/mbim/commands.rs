//! The commands, and what each does to the modem.

use super::Mbim;
use super::layout::{sized, text, word, words};
use crate::modem::calls::{CallRefusal, Family, cause};
use crate::modem::network::HOME_NETWORK;
use crate::modem::parts::Login;
use crate::modem::state::{Modem, Sim};

pub const BASIC_CONNECT: &[u8; 16] =
    b"\xa2\x89\xcc\x33\xbc\xbb\x8b\x4f\xb6\xb0\x13\x3e\xc2\xaa\xe6\xdf";
pub const EXTENSIONS: &[u8; 16] =
    b"\x3d\x01\xdc\xc5\xfe\xf5\x4d\x05\x0d\x3a\xbe\xf7\x05\x8e\x9a\xaf";

pub const SUCCESS: u32 = 0;
const FAILURE: u32 = 2;
const SIM_NOT_INSERTED: u32 = 3;
const PIN_REQUIRED: u32 = 5;
const PIN_DISABLED: u32 = 6;
const NOT_REGISTERED: u32 = 7;
pub const NO_DEVICE_SUPPORT: u32 = 9;
const PROVIDER_NOT_VISIBLE: u32 = 10;
const MAX_ACTIVATED_CONTEXTS: u32 = 13;
const NOT_INITIALIZED: u32 = 14;
const CONTEXT_NOT_ACTIVATED: u32 = 16;
const RADIO_POWER_OFF: u32 = 20;
const INVALID_PARAMETERS: u32 = 21;

/// The types of context, as `+CGDCONT` names them, by MBIM's number.
pub const IP_TYPES: [&str; 4] = ["", "IP", "IPV6", "IPV4V6"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cid {
    DeviceCaps,
    SubscriberStatus,
    RadioState,
    Pin,
    RegisterState,
    PacketService,
    SignalState,
    Connect,
    IpConfiguration,
    DeviceServices,
    SubscribeList,
    AttachConfiguration,
    AttachStatus,
    DeviceReset,
}

/// Each command's service, number and name, in the order of [`Cid`].
#[rustfmt::skip]
const COMMANDS: [(Cid, &[u8; 16], u32, &str); 14] = [
    (Cid::DeviceCaps, BASIC_CONNECT, 1, "DEVICE_CAPS"),
    (Cid::SubscriberStatus, BASIC_CONNECT, 2, "SUBSCRIBER_READY_STATUS"),
    (Cid::RadioState, BASIC_CONNECT, 3, "RADIO_STATE"),
    (Cid::Pin, BASIC_CONNECT, 4, "PIN"),
    (Cid::RegisterState, BASIC_CONNECT, 9, "REGISTER_STATE"),
    (Cid::PacketService, BASIC_CONNECT, 10, "PACKET_SERVICE"),
    (Cid::SignalState, BASIC_CONNECT, 11, "SIGNAL_STATE"),
    (Cid::Connect, BASIC_CONNECT, 12, "CONNECT"),
    (Cid::IpConfiguration, BASIC_CONNECT, 15, "IP_CONFIGURATION"),
    (Cid::DeviceServices, BASIC_CONNECT, 16, "DEVICE_SERVICES"),
    (Cid::SubscribeList, BASIC_CONNECT, 19, "DEVICE_SERVICE_SUBSCRIBE_LIST"),
    (Cid::AttachConfiguration, EXTENSIONS, 3, "LTE_ATTACH_CONFIG"),
    (Cid::AttachStatus, EXTENSIONS, 4, "LTE_ATTACH_STATUS"),
    (Cid::DeviceReset, EXTENSIONS, 10, "DEVICE_RESET"),
];

impl Cid {
    pub fn service(self) -> &'static [u8; 16] {
        COMMANDS[self as usize].1
    }

    pub fn number(self) -> u32 {
        COMMANDS[self as usize].2
    }

    pub fn name(self) -> &'static str {
        COMMANDS[self as usize].3
    }

    /// As it stands in a message.
    pub fn id(self) -> Vec<u8> {
        [&self.service()[..], &words(&[self.number()])].concat()
    }

    fn needs_sim(self) -> bool {
        matches!(
            self,
            Self::PacketService | Self::Connect | Self::AttachConfiguration
        )
    }
}

pub struct Outcome {
    pub status: u32,
    pub payload: Vec<u8>,
}

impl Outcome {
    pub fn failed(status: u32) -> Self {
        Self {
            status,
            payload: Vec::new(),
        }
    }

    fn done(payload: Vec<u8>) -> Self {
        Self {
            status: SUCCESS,
            payload,
        }
    }
}

impl Mbim {
    pub(super) fn supported(&self) -> impl Iterator<Item = Cid> {
        let all = COMMANDS.into_iter().map(|(cid, ..)| cid);
        all.filter(|cid| self.has_extensions || cid.service() != EXTENSIONS)
    }

    pub(super) fn query(&mut self, modem: &mut Modem, cid: Cid, payload: &[u8]) -> Outcome {
        if let Some(status) = sim_objection(modem, cid) {
            return Outcome::failed(status);
        }
        let names_session = matches!(cid, Cid::Connect | Cid::IpConfiguration);
        if names_session && word(payload, 0) != Some(0) {
            return Outcome::failed(INVALID_PARAMETERS);
        }
        let report = self.report(modem, cid);
        match cid {
            Cid::SubscriberStatus => modem.sim_busy = modem.sim_busy.saturating_sub(1),
            Cid::IpConfiguration => self.ipv6_pending = self.ipv6_pending.saturating_sub(1),
            _ => {}
        }
        match report {
            Some(report) => Outcome::done(report),
            None if cid == Cid::IpConfiguration => Outcome::failed(CONTEXT_NOT_ACTIVATED),
            None => Outcome::failed(NO_DEVICE_SUPPORT),
        }
    }

    pub(super) fn set(&mut self, modem: &mut Modem, cid: Cid, payload: &[u8]) -> Outcome {
        if let Some(status) = sim_objection(modem, cid) {
            return Outcome::failed(status);
        }
        let status = match cid {
            Cid::RadioState => self.switch_radio(modem, payload),
            Cid::Pin => enter_pin(modem, payload),
            Cid::RegisterState => register(modem, payload),
            Cid::PacketService => set_packet_service(modem, payload),
            Cid::Connect => self.set_session(modem, payload),
            Cid::AttachConfiguration => configure_attach(modem, payload),
            Cid::SignalState => Some(SUCCESS),
            Cid::SubscribeList => return Outcome::done(payload.to_vec()),
            Cid::DeviceReset => {
                modem.reboot();
                Some(SUCCESS)
            }
            _ => Some(NO_DEVICE_SUPPORT),
        };
        match status.unwrap_or(INVALID_PARAMETERS) {
            SUCCESS if cid == Cid::Connect && self.connects_in_background => {
                Outcome::done(self.call_in_progress(modem))
            }
            // Only these two come with a report.
            status @ (SUCCESS | FAILURE) => Outcome {
                status,
                payload: self.report(modem, cid).unwrap_or_default(),
            },
            status => Outcome::failed(status),
        }
    }

    fn switch_radio(&self, modem: &mut Modem, payload: &[u8]) -> Option<u32> {
        modem.set_radio(word(payload, 0)? == 1 && !self.radio_disabled);
        Some(SUCCESS)
    }

    pub(super) fn deactivate(&mut self, modem: &mut Modem) {
        self.call_refusal = None;
        for family in Family::BOTH {
            modem.data.stop(family);
            modem.data.bearer_mut(family).end_cause = None;
        }
    }

    fn set_session(&mut self, modem: &mut Modem, payload: &[u8]) -> Option<u32> {
        const SIZE: usize = 60;
        if payload.len() < SIZE || word(payload, 0)? != 0 {
            return None;
        }
        let activate = word(payload, 1)? == 1;
        match (activate, modem.data.is_up()) {
            (false, false) => return Some(CONTEXT_NOT_ACTIVATED),
            (true, true) => return Some(MAX_ACTIVATED_CONTEXTS),
            _ => self.deactivate(modem),
        }
        if !activate {
            return Some(SUCCESS);
        }
        let apn = text(payload, 2)?;
        let login = login(payload, 4)?;
        let families: &[Family] = match word(payload, 10)? {
            0 | 1 => &[Family::V4],
            2 => &[Family::V6],
            3 | 4 => &Family::BOTH,
            _ => return None,
        };
        let mut refusals = Vec::new();
        for family in families {
            refusals.extend(modem.start_data_call(*family, &apn, login.clone()).err());
        }
        if refusals.is_empty() || (modem.data.is_up() && !self.insists_on_both) {
            return Some(SUCCESS);
        }
        self.deactivate(modem);
        Some(match refusals[0] {
            CallRefusal::RadioOff => RADIO_POWER_OFF,
            CallRefusal::NotRegistered => NOT_REGISTERED,
            CallRefusal::AlreadyUp => MAX_ACTIVATED_CONTEXTS,
            CallRefusal::Rejected(cause) => {
                self.call_refusal = Some(cause);
                if self.connects_in_background {
                    SUCCESS
                } else {
                    FAILURE
                }
            }
        })
    }
}

fn sim_objection(modem: &Modem, cid: Cid) -> Option<u32> {
    match modem.sim {
        Sim::Absent | Sim::NoSlot if cid.needs_sim() || cid == Cid::Pin => Some(SIM_NOT_INSERTED),
        _ if !cid.needs_sim() => None,
        Sim::WantsPin | Sim::WantsPuk => Some(PIN_REQUIRED),
        _ if modem.sim_busy > 0 => Some(NOT_INITIALIZED),
        _ => None,
    }
}

fn enter_pin(modem: &mut Modem, payload: &[u8]) -> Option<u32> {
    const PIN1: u32 = 2;
    const ENTER: u32 = 0;
    if word(payload, 0)? != PIN1 || word(payload, 1)? != ENTER {
        return Some(NO_DEVICE_SUPPORT);
    }
    let pin = text(payload, 2)?;
    if modem.sim == Sim::Ready {
        return Some(PIN_DISABLED);
    }
    let is_right = modem.sim == Sim::WantsPin && modem.verify_pin(&pin);
    Some(if is_right { SUCCESS } else { FAILURE })
}

fn register(modem: &mut Modem, payload: &[u8]) -> Option<u32> {
    let operator = text(payload, 0)?;
    let is_manual = word(payload, 2)? == 1;
    if !modem.radio_on {
        return Some(RADIO_POWER_OFF);
    }
    if is_manual && operator != HOME_NETWORK {
        return Some(PROVIDER_NOT_VISIBLE);
    }
    modem.manual_operator = is_manual.then_some(operator);
    Some(SUCCESS)
}

fn set_packet_service(modem: &mut Modem, payload: &[u8]) -> Option<u32> {
    const DETACH: u32 = 1;
    if !modem.radio_on {
        return Some(RADIO_POWER_OFF);
    }
    if word(payload, 0)? == DETACH {
        modem.detach();
    } else if !modem.attached && !modem.attach() {
        return Some(FAILURE);
    }
    Some(SUCCESS)
}

/// It keeps only the context for the home network, and attaches again with it if it was attached.
fn configure_attach(modem: &mut Modem, payload: &[u8]) -> Option<u32> {
    const ROAMING_CONDITIONS: usize = 3;
    if word(payload, 1)? as usize != ROAMING_CONDITIONS {
        return None;
    }
    let mut contexts = [None; ROAMING_CONDITIONS];
    for position in 0..ROAMING_CONDITIONS {
        let context = sized(payload, 2 + 2 * position)?;
        *contexts.get_mut(word(context, 1)? as usize)? = Some(context);
    }
    let [Some(home), Some(_), Some(_)] = contexts else {
        return None;
    };
    let id = attach_context(modem);
    let ip_type = *IP_TYPES.get(word(home, 0)? as usize)?;
    modem.contexts.insert(id, (ip_type.into(), text(home, 3)?));
    modem.logins.insert(id, login(home, 5)?.unwrap_or_default());
    if modem.attached {
        modem.data.end_all(cause::REGULAR_DEACTIVATION);
        modem.attach();
    }
    Some(SUCCESS)
}

/// The one that `+CGDCONT` shows the attach's settings in.
pub fn attach_context(modem: &Modem) -> u32 {
    modem.attach_context.unwrap_or(1)
}

/// Reads a user name, password, compression and protocol, from the word with this index on.
fn login(structure: &[u8], index: usize) -> Option<Option<Login>> {
    let login = Login {
        user: text(structure, index)?,
        password: text(structure, index + 2)?,
        protocol: word(structure, index + 5)?.try_into().ok()?,
    };
    Some((login.protocol != 0).then_some(login))
}
