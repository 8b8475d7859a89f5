//! The structures in which the modem describes itself.

use std::net::IpAddr;

use super::Mbim;
use super::commands::{BASIC_CONNECT, Cid, EXTENSIONS, IP_TYPES, attach_context};
use super::layout::Field::{Inline, Offset, Sized, Word};
use super::layout::{Field, pack, words};
use crate::modem::calls::{Family, Grant};
use crate::modem::commands::{FIRMWARE, ICCID, IMSI};
use crate::modem::network::{DENIED, HOME, HOME_NETWORK, ROAMING, SEARCHING};
use crate::modem::state::{Modem, Sim};

const INTERNET: &[u8; 16] = b"\x7e\x5e\x2a\x7e\x4e\x6f\x72\x72\x73\x6b\x65\x6e\x7e\x5e\x2a\x7e";
const GSM_FAMILY: u32 = 1;
/// The data class that 5G modules give for 5G.
const CUSTOM_CLASS: u32 = 1 << 31;

const ACTIVATED: u32 = 1;
const ACTIVATING: u32 = 2;
const DEACTIVATED: u32 = 3;
const DEACTIVATING: u32 = 4;

impl Mbim {
    /// `None` if there is nothing to report.
    pub(super) fn report(&self, modem: &Modem, cid: Cid) -> Option<Vec<u8>> {
        Some(match cid {
            Cid::DeviceCaps => device_caps(modem),
            Cid::SubscriberStatus => subscriber_status(modem),
            Cid::RadioState => words(&[(!self.radio_disabled).into(), modem.radio_on.into()]),
            Cid::Pin => pin(modem),
            Cid::RegisterState => register_state(modem),
            Cid::PacketService => packet_service(modem),
            Cid::SignalState => signal_state(modem),
            Cid::Connect if modem.data.is_up() => self.session(modem, ACTIVATED),
            Cid::Connect => self.session(modem, DEACTIVATED),
            Cid::IpConfiguration if modem.data.is_up() => self.ip_configuration(modem),
            Cid::DeviceServices => self.device_services(),
            Cid::AttachConfiguration => attach_configuration(modem),
            Cid::AttachStatus => attach_status(modem),
            Cid::IpConfiguration | Cid::SubscribeList | Cid::DeviceReset => return None,
        })
    }

    /// The answer of a modem that gives the outcome of a CONNECT later.
    pub(super) fn call_in_progress(&mut self, modem: &Modem) -> Vec<u8> {
        let was_starting = modem.data.is_up() || self.call_refusal.is_some();
        let state = if was_starting {
            ACTIVATING
        } else {
            DEACTIVATING
        };
        let report = session_report(state, 0, 0);
        self.indicated.insert(Cid::Connect, report.clone());
        report
    }

    fn session(&self, modem: &Modem, state: u32) -> Vec<u8> {
        let data = &modem.data;
        let ip_type = u32::from(data.ipv4.call.is_some()) + 2 * u32::from(data.ipv6.call.is_some());
        let ended_by = data.ipv4.end_cause.or(data.ipv6.end_cause);
        let cause = self.call_refusal.or(ended_by).filter(|_| !data.is_up());
        session_report(state, ip_type, cause.unwrap_or(0).into())
    }

    fn ip_configuration(&self, modem: &Modem) -> Vec<u8> {
        let ipv4 = IpFields::of(modem.data.settings(Family::V4));
        let ipv6 = modem.data.settings(Family::V6);
        let ipv6 = IpFields::of(ipv6.filter(|_| self.ipv6_pending == 0));
        pack(&[
            Word(0),
            Word(ipv4.flags),
            Word(ipv6.flags),
            Word(ipv4.flags & 1),
            Offset(ipv4.address),
            Word(ipv6.flags & 1),
            Offset(ipv6.address),
            Offset(ipv4.gateway),
            Offset(ipv6.gateway),
            Word(ipv4.server_count),
            Offset(ipv4.servers),
            Word(ipv6.server_count),
            Offset(ipv6.servers),
            Word(ipv4.mtu),
            Word(ipv6.mtu),
        ])
    }

    fn device_services(&self) -> Vec<u8> {
        let mut services = Vec::new();
        for service in [BASIC_CONNECT, EXTENSIONS] {
            let own = self.supported().filter(|cid| cid.service() == service);
            let numbers: Vec<u32> = own.map(Cid::number).collect();
            if !numbers.is_empty() {
                let no_streams_and_count = words(&[0, 0, numbers.len() as u32]);
                let element = [&service[..], &no_streams_and_count, &words(&numbers)];
                services.push(Sized(element.concat()));
            }
        }
        let mut fields = vec![Word(services.len() as u32), Word(0)];
        fields.extend(services);
        pack(&fields)
    }
}

fn session_report(state: u32, ip_type: u32, cause: u32) -> Vec<u8> {
    const NO_VOICE_CALL: u32 = 0;
    pack(&[
        Word(0),
        Word(state),
        Word(NO_VOICE_CALL),
        Word(ip_type),
        Inline(INTERNET.into()),
        Word(cause),
    ])
}

#[derive(Default)]
struct IpFields {
    flags: u32,
    address: Vec<u8>,
    gateway: Vec<u8>,
    server_count: u32,
    servers: Vec<u8>,
    mtu: u32,
}

impl IpFields {
    fn of(grant: Option<&Grant>) -> Self {
        let Some(grant) = grant else {
            return Self::default();
        };
        let octets = |address: &IpAddr| match address {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        Self {
            flags: 1
                | u32::from(grant.gateway.is_some()) << 1
                | u32::from(!grant.dns_servers.is_empty()) << 2
                | u32::from(grant.mtu.is_some()) << 3,
            address: [words(&[grant.prefix_length.into()]), octets(&grant.address)].concat(),
            gateway: grant.gateway.iter().flat_map(octets).collect(),
            server_count: grant.dns_servers.len() as u32,
            servers: grant.dns_servers.iter().flat_map(octets).collect(),
            mtu: grant.mtu.unwrap_or(0),
        }
    }
}

fn device_caps(modem: &Modem) -> Vec<u8> {
    const EMBEDDED: u32 = 1;
    const NO_VOICE: u32 = 1;
    const REMOVABLE_SIM: u32 = 2;
    const GPRS_TO_LTE: u32 = 0x3f;
    const NO_SMS: u32 = 0;
    const MANUAL_REGISTRATION: u32 = 1;
    const SESSIONS: u32 = 1;
    pack(&[
        Word(EMBEDDED),
        Word(GSM_FAMILY),
        Word(NO_VOICE),
        Word(REMOVABLE_SIM),
        Word(GPRS_TO_LTE | CUSTOM_CLASS),
        Word(NO_SMS),
        Word(MANUAL_REGISTRATION),
        Word(SESSIONS),
        Field::text("5G/TDS"),
        Field::text(&modem.imei),
        Field::text(FIRMWARE),
        Field::text(modem.vendor.identity().1),
    ])
}

fn subscriber_status(modem: &Modem) -> Vec<u8> {
    let (state, imsi, iccid) = match modem.sim {
        _ if modem.sim_busy > 0 => (0, "", ""),
        Sim::Ready => (1, IMSI, ICCID),
        Sim::Absent | Sim::NoSlot => (2, "", ""),
        Sim::WantsPin | Sim::WantsPuk => (6, "", ICCID),
    };
    let no_flags_and_no_numbers = Inline(words(&[0, 0]));
    pack(&[
        Word(state),
        Field::text(imsi),
        Field::text(iccid),
        no_flags_and_no_numbers,
    ])
}

fn pin(modem: &Modem) -> Vec<u8> {
    const LOCKED: u32 = 1;
    match modem.sim {
        Sim::WantsPin => words(&[2, LOCKED, modem.pin_attempts]),
        Sim::WantsPuk => words(&[11, LOCKED, 10]),
        // Qualcomm's modems go on to ask for PIN2, which nothing needs.
        _ => words(&[3, LOCKED, 3]),
    }
}

/// The bit for its `<AcT>`, while it is registered.
fn data_class(modem: &Modem) -> u32 {
    match modem.access_technology {
        _ if !matches!(modem.packet_registration(), HOME | ROAMING) => 0,
        0 | 1 => 0x01,
        2 => 0x04,
        3 => 0x02,
        4..=6 => 0x18,
        11 | 12 => CUSTOM_CLASS,
        13 => CUSTOM_CLASS | 0x20,
        _ => 0x20,
    }
}

fn denial_cause(modem: &Modem) -> u32 {
    match modem.packet_registration() {
        DENIED => modem.denial_cause.into(),
        _ => 0,
    }
}

fn register_state(modem: &Modem) -> Vec<u8> {
    const ATTACHES_BY_ITSELF: u32 = 2;
    let operator = modem.operator.as_str();
    let (state, code, name) = match modem.packet_registration() {
        SEARCHING => (2, "", ""),
        HOME => (3, HOME_NETWORK, operator),
        ROAMING => (4, "00102", operator),
        DENIED => (6, "", ""),
        _ => (1, "", ""),
    };
    pack(&[
        Word(denial_cause(modem)),
        Word(state),
        Word(1 + u32::from(modem.manual_operator.is_some())),
        Word(data_class(modem)),
        Word(GSM_FAMILY),
        Field::text(code),
        Field::text(name),
        Field::text(""),
        Word(ATTACHES_BY_ITSELF),
    ])
}

fn packet_service(modem: &Modem) -> Vec<u8> {
    const ATTACHED: u32 = 2;
    const DETACHED: u32 = 4;
    const BITS_PER_SECOND: u64 = 50_000_000;
    let is_attached = modem.attached && data_class(modem) != 0;
    let speed = || Inline(BITS_PER_SECOND.to_le_bytes().into());
    pack(&[
        Word(denial_cause(modem)),
        Word(if is_attached { ATTACHED } else { DETACHED }),
        Word(data_class(modem)),
        speed(),
        speed(),
    ])
}

fn signal_state(modem: &Modem) -> Vec<u8> {
    const UNKNOWN: u32 = 99;
    const INTERVAL: u32 = 5;
    const NO_THRESHOLD: u32 = u32::MAX;
    let rssi = modem.rssi.into();
    words(&[rssi, UNKNOWN, INTERVAL, NO_THRESHOLD, NO_THRESHOLD])
}

fn attach_ip_type(modem: &Modem) -> Field {
    let context = modem.contexts.get(&attach_context(modem));
    let number = context.and_then(|(kind, _)| IP_TYPES.iter().position(|it| it == kind));
    Word(number.unwrap_or(0) as u32)
}

/// The APN, user name, password, compression and protocol of the attach.
fn attach_access(modem: &Modem) -> [Field; 5] {
    let id = attach_context(modem);
    let login = modem.logins.get(&id).cloned().unwrap_or_default();
    [
        Field::text(modem.contexts.get(&id).map_or("", |(_, apn)| apn)),
        Field::text(&login.user),
        Field::text(&login.password),
        Word(0),
        Word(login.protocol.into()),
    ]
}

fn attach_configuration(modem: &Modem) -> Vec<u8> {
    const SET_BY_MODEM: u32 = 3;
    let context = |condition| {
        let mut fields = vec![attach_ip_type(modem), Word(condition), Word(SET_BY_MODEM)];
        fields.extend(attach_access(modem));
        Sized(pack(&fields))
    };
    pack(&[Word(3), context(0), context(1), context(2)])
}

fn attach_status(modem: &Modem) -> Vec<u8> {
    let mut fields = vec![Word(modem.attached.into()), attach_ip_type(modem)];
    fields.extend(attach_access(modem));
    pack(&fields)
}
