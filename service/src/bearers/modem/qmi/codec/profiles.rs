//! The profiles of the data service. They are what AT commands call contexts, and have the same
//! numbers.

use super::fields::{Field, Operation, Request};
use super::message::Message;
use super::service::Service;
use super::wds::LoginFields;
use crate::bearers::modem::wwan::{IpVersions, Profile};

const PROFILE: Field = Field::bytes(0x01, "profile");
const ATTACH_LIST: Field = Field::bytes(0x10, "profiles");
const IP_TYPE: Field = Field::number(0x11, "ip-type");
const APN: Field = Field::text(0x14, "apn");
const LOGIN: LoginFields = LoginFields {
    user: Field::text(0x1b, "user"),
    password: Field::secret(0x1c, "password"),
    protocol: Field::number(0x1d, "authentication"),
};

/// The kind of profile that is not for CDMA.
const FOR_3GPP: u8 = 0;
/// The values of `IP_TYPE`. The one between them is for PPP.
const IPV4: u8 = 0;
const IPV6: u8 = 2;
const BOTH_VERSIONS: u8 = 3;

const SETTINGS: &[Field] = &[
    PROFILE,
    IP_TYPE,
    APN,
    LOGIN.user,
    LOGIN.password,
    LOGIN.protocol,
];

const fn operation(id: u16, name: &'static str) -> Operation {
    Operation::new(Service::WDS, id, name)
}

static MODIFY: Operation = operation(0x28, "modify-profile").sends(SETTINGS);
static GET: Operation = operation(0x2b, "get-profile")
    .sends(&[PROFILE])
    .receives(SETTINGS);
static GET_ATTACH_LIST: Operation = operation(0x94, "get-attach-profiles").receives(&[ATTACH_LIST]);

pub(super) static OPERATIONS: &[&Operation] = &[&MODIFY, &GET, &GET_ATTACH_LIST];

pub fn get(number: u8) -> Request {
    GET.request().with(PROFILE, &[FOR_3GPP, number])
}

/// Reads the answer to [`get`]. A modem leaves out what has never been set.
pub fn read(answer: &Message) -> Profile {
    Profile {
        apn: answer.get(APN).map(|it| it.text()).unwrap_or_default(),
        versions: match answer.get(IP_TYPE).and_then(|mut it| it.u8()) {
            Some(IPV6) => IpVersions::V6,
            Some(BOTH_VERSIONS) => IpVersions::Both,
            _ => IpVersions::V4,
        },
        login: LOGIN.read(answer),
    }
}

pub fn modify(number: u8, profile: &Profile) -> Request {
    let ip_type = match profile.versions {
        IpVersions::V4 => IPV4,
        IpVersions::V6 => IPV6,
        IpVersions::Both => BOTH_VERSIONS,
    };
    let request = MODIFY
        .request()
        .with(PROFILE, &[FOR_3GPP, number])
        .with(IP_TYPE, &[ip_type])
        .with(APN, profile.apn.as_bytes());
    LOGIN.add(request, &profile.login)
}

pub fn get_attach_list() -> Request {
    GET_ATTACH_LIST.request()
}

/// The number of the profile that an LTE attach tries first.
pub fn read_attach_number(answer: &Message) -> Option<u8> {
    let mut list = answer.get(ATTACH_LIST)?;
    if list.u8()? == 0 {
        return None;
    }
    list.u16()?.try_into().ok()
}
