//! The calls of the data service. A client has at most one, of one IP family.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use super::call_end::{REASON, VERBOSE_REASON};
use super::fields::{Field, Format, Operation, Request};
use super::message::Message;
use super::service::Service;
use crate::bearers::modem::policy::Login;
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::settings::AuthProtocol;
use crate::bearers::modem::world::Grant;

const REPORT_CHANGES: Field = Field::number(0x12, "report-changed-settings");
const APN: Field = Field::text(0x14, "apn");
const LOGIN: LoginFields = LoginFields {
    protocol: Field::number(0x16, "authentication"),
    user: Field::text(0x17, "user"),
    password: Field::secret(0x18, "password"),
};
const CALL_FAMILY: Field = Field::number(0x19, "family");
const PROFILE: Field = Field::number(0x31, "profile");
const HANDLE: Field = Field::number(0x01, "handle");
const END_AUTOCONNECT: Field = Field::number(0x10, "disable-autoconnect");
const STATUS: Field = Field::bytes(0x01, "status");
const STATUS_FAMILY: Field = Field::number(0x12, "family");
const CLIENT_FAMILY: Field = Field::number(0x01, "family");
const WANTED: Field = Field::bytes(0x10, "wanted");
const IPV4_DNS: [Field; 2] = [
    Field::new(0x15, "dns", Format::Ipv4),
    Field::new(0x16, "dns", Format::Ipv4),
];
const IPV4_ADDRESS: Field = Field::new(0x1e, "address", Format::Ipv4);
const IPV4_GATEWAY: Field = Field::new(0x20, "gateway", Format::Ipv4);
const IPV4_MASK: Field = Field::new(0x21, "mask", Format::Ipv4);
const IPV6_ADDRESS: Field = Field::new(0x25, "address", Format::Ipv6);
const IPV6_GATEWAY: Field = Field::new(0x26, "gateway", Format::Ipv6);
const IPV6_DNS: [Field; 2] = [
    Field::new(0x27, "dns", Format::Ipv6),
    Field::new(0x28, "dns", Format::Ipv6),
];
const MTU: Field = Field::number(0x29, "mtu");

/// The handle that stands for whichever call is up.
pub const ANY_CALL: u32 = u32::MAX;

const fn operation(id: u16, name: &'static str) -> Operation {
    Operation::new(Service::WDS, id, name)
}

static REGISTER_INDICATIONS: Operation =
    operation(0x03, "register-indications").sends(&[REPORT_CHANGES]);
static START: Operation = operation(0x20, "start-network")
    .sends(&[
        APN,
        LOGIN.protocol,
        LOGIN.user,
        LOGIN.password,
        CALL_FAMILY,
        PROFILE,
    ])
    .receives(&[HANDLE, REASON, VERBOSE_REASON]);
static STOP: Operation = operation(0x21, "stop-network").sends(&[HANDLE, END_AUTOCONNECT]);
pub static CALL_STATUS: Operation =
    operation(0x22, "call-status").receives(&[STATUS, REASON, VERBOSE_REASON, STATUS_FAMILY]);
static GET_SETTINGS: Operation = operation(0x2d, "get-settings").sends(&[WANTED]).receives(&[
    IPV4_DNS[0],
    IPV4_DNS[1],
    IPV4_ADDRESS,
    IPV4_GATEWAY,
    IPV4_MASK,
    IPV6_ADDRESS,
    IPV6_GATEWAY,
    IPV6_DNS[0],
    IPV6_DNS[1],
    MTU,
]);
static SET_FAMILY: Operation = operation(0x4d, "set-family").sends(&[CLIENT_FAMILY]);
pub static SETTINGS_CHANGED: Operation = operation(0x8c, "settings-changed");

pub(super) static OPERATIONS: &[&Operation] = &[
    &REGISTER_INDICATIONS,
    &START,
    &STOP,
    &CALL_STATUS,
    &GET_SETTINGS,
    &SET_FAMILY,
    &SETTINGS_CHANGED,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    V4 = 4,
    V6 = 6,
}

impl Family {
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "IPv{}", *self as u8)
    }
}

/// A call and a profile hold a login in the same way, under different tags.
pub(super) struct LoginFields {
    pub protocol: Field,
    pub user: Field,
    pub password: Field,
}

impl LoginFields {
    const PAP: u8 = 1 << 0;
    const CHAP: u8 = 1 << 1;

    pub fn add(&self, request: Request, login: &Login) -> Request {
        let protocol = match login.protocol {
            None => 0,
            Some(AuthProtocol::Pap) => Self::PAP,
            Some(AuthProtocol::Chap) => Self::CHAP,
        };
        request
            .with(self.protocol, &[protocol])
            .with(self.user, login.credentials.name.as_bytes())
            .with(self.password, login.credentials.password.as_bytes())
    }

    pub fn read(&self, answer: &Message) -> Login {
        let text = |field| {
            let bytes = answer.get(field).map(|it| it.rest());
            String::from_utf8_lossy(bytes.unwrap_or_default()).into_owned()
        };
        Login {
            credentials: Credentials {
                name: text(self.user),
                password: text(self.password),
            },
            protocol: match answer.get(self.protocol).and_then(|mut it| it.u8()) {
                None | Some(0) => None,
                Some(Self::PAP) => Some(AuthProtocol::Pap),
                Some(_) => Some(AuthProtocol::Chap),
            },
        }
    }
}

/// Ties a client to a family, so that it hears of that family's call alone.
pub fn set_family(family: Family) -> Request {
    SET_FAMILY.request().with(CLIENT_FAMILY, &[family as u8])
}

pub fn report_changed_settings() -> Request {
    REGISTER_INDICATIONS.request().with(REPORT_CHANGES, &[1])
}

/// What the request leaves out is taken from `profile`, or else from the modem's default one.
pub fn start(family: Family, profile: Option<u8>, apn: &str, login: &Login) -> Request {
    let mut request = START.request();
    if !apn.is_empty() {
        request = request.with(APN, apn.as_bytes());
    }
    if login.protocol.is_some() {
        request = LOGIN.add(request, login);
    }
    request = request.with(CALL_FAMILY, &[family as u8]);
    match profile {
        Some(profile) => request.with(PROFILE, &[profile]),
        None => request,
    }
}

pub fn read_handle(answer: &Message) -> Option<u32> {
    answer.get(HANDLE)?.u32()
}

pub fn stop(handle: u32) -> Request {
    STOP.request().with(HANDLE, &handle.to_le_bytes())
}

/// Ends a call that the modem has made by itself, and keeps it from making another.
pub fn stop_autoconnect() -> Request {
    stop(ANY_CALL).with(END_AUTOCONNECT, &[1])
}

pub fn get_call_status() -> Request {
    CALL_STATUS.request()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CallStatus {
    /// A call that is suspended, as during a voice call on 2G, has not ended.
    pub has_ended: bool,
    /// Only an indication says this, and not on every module.
    pub family: Option<Family>,
}

impl CallStatus {
    pub fn read(message: &Message) -> Option<Self> {
        const DISCONNECTED: u8 = 1;
        Some(Self {
            has_ended: message.get(STATUS)?.u8()? == DISCONNECTED,
            family: match message.get(STATUS_FAMILY).and_then(|mut it| it.u8()) {
                Some(4) => Some(Family::V4),
                Some(6) => Some(Family::V6),
                _ => None,
            },
        })
    }
}

pub fn get_settings() -> Request {
    const DNS_SERVERS: u32 = 1 << 4;
    const ADDRESS: u32 = 1 << 8;
    const GATEWAY_AND_MASK: u32 = 1 << 9;
    const LINK_MTU: u32 = 1 << 13;
    let wanted = DNS_SERVERS | ADDRESS | GATEWAY_AND_MASK | LINK_MTU;
    GET_SETTINGS.request().with(WANTED, &wanted.to_le_bytes())
}

/// What the network has given the call. `None` if the answer has no address of this family.
pub fn read_grant(family: Family, answer: &Message) -> Option<Grant> {
    // An IPv4 address is a number, and so little-endian. An IPv6 address is in network order.
    let address = |field| {
        let mut value = answer.get(field)?;
        let address: IpAddr = match family {
            Family::V4 => Ipv4Addr::from(value.u32()?).into(),
            Family::V6 => value.array::<16>()?.into(),
        };
        (!address.is_unspecified()).then_some(address)
    };
    let [own, gateway, dns_servers @ ..] = match family {
        Family::V4 => [IPV4_ADDRESS, IPV4_GATEWAY, IPV4_DNS[0], IPV4_DNS[1]],
        Family::V6 => [IPV6_ADDRESS, IPV6_GATEWAY, IPV6_DNS[0], IPV6_DNS[1]],
    };
    Some(Grant {
        address: address(own)?,
        prefix: read_prefix(family, answer),
        gateway: address(gateway),
        dns_servers: dns_servers.into_iter().filter_map(address).collect(),
        mtu: answer.get(MTU).and_then(|mut it| it.u32()),
    })
}

/// With no usable prefix, the address stands alone.
fn read_prefix(family: Family, answer: &Message) -> u8 {
    let (given, longest) = match family {
        Family::V4 => {
            let mask = answer.get(IPV4_MASK).and_then(|mut it| it.u32());
            (mask.map(|it| it.leading_ones() as u8), 32)
        }
        Family::V6 => {
            let value = answer.get(IPV6_ADDRESS);
            (value.and_then(|it| it.rest().get(16).copied()), 128)
        }
    };
    given
        .filter(|prefix| (1..=longest).contains(prefix))
        .unwrap_or(longest)
}
