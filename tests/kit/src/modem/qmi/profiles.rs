//! The profiles of WDS, which are the contexts that the AT ports show.

use std::ops::RangeInclusive;

use super::Qmi;
use super::layout::{Outcome, Request, Tlvs, done, error};
use crate::modem::state::Modem;

const FOR_3GPP: u8 = 0;
const NUMBERS: RangeInclusive<u8> = 1..=16;
const IP_TYPES: [&str; 4] = ["IP", "PPP", "IPV6", "IPV4V6"];

const IP_TYPE: u8 = 0x11;
const APN: u8 = 0x14;
const USER: u8 = 0x1b;
const PASSWORD: u8 = 0x1c;
const AUTHENTICATION: u8 = 0x1d;

pub fn list(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    let mut list = vec![modem.contexts.len() as u8];
    for number in modem.contexts.keys() {
        let name_length = 0;
        list.extend([FOR_3GPP, *number as u8, name_length]);
    }
    Ok(Tlvs::one(0x01, list))
}

fn named_profile(modem: &Modem, request: &Request) -> Result<u32, u16> {
    match request.tlvs.required(0x01)? {
        [FOR_3GPP, number] if modem.contexts.contains_key(&number.into()) => Ok(number.into()),
        _ => Err(error::INVALID_PROFILE),
    }
}

pub fn get(_: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    let number = named_profile(modem, request)?;
    let (ip_type, apn) = &modem.contexts[&number];
    let ip_type = IP_TYPES.iter().position(|it| it == ip_type);
    let login = modem.logins.get(&number).cloned().unwrap_or_default();
    Ok(Tlvs::one(IP_TYPE, [ip_type.unwrap_or_default() as u8])
        .and(APN, apn)
        .and(USER, login.user)
        .and(PASSWORD, login.password)
        .and(AUTHENTICATION, [login.protocol]))
}

pub fn create(_: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    let [_kind] = request.tlvs.required(0x01)?;
    let is_free = |number: &u8| !modem.contexts.contains_key(&(*number).into());
    let number = NUMBERS.into_iter().find(is_free);
    let number = number.ok_or(error::NO_FREE_PROFILE)?;
    let blank = (IP_TYPES[0].into(), String::new());
    modem.contexts.insert(number.into(), blank);
    change(modem, number.into(), &request.tlvs)?;
    Ok(Tlvs::one(0x01, [FOR_3GPP, number]))
}

pub fn modify(_: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    let number = named_profile(modem, request)?;
    change(modem, number, &request.tlvs)
}

/// What the request leaves out stays as it is.
fn change(modem: &mut Modem, number: u32, tlvs: &Tlvs) -> Outcome {
    let (ip_type, apn) = modem.contexts.get_mut(&number).expect("a known profile");
    if let Some([index]) = tlvs.optional(IP_TYPE)? {
        let name = IP_TYPES.get(usize::from(index));
        *ip_type = (*name.ok_or(error::INVALID_ARGUMENT)?).into();
    }
    if let Some(new) = tlvs.text(APN) {
        *apn = new;
    }
    let mut login = modem.logins.remove(&number).unwrap_or_default();
    login.user = tlvs.text(USER).unwrap_or(login.user);
    login.password = tlvs.text(PASSWORD).unwrap_or(login.password);
    if let Some([protocol]) = tlvs.optional(AUTHENTICATION)? {
        login.protocol = protocol;
    }
    if login != Default::default() {
        modem.logins.insert(number, login);
    }
    done()
}

pub fn get_attach_list(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    Ok(match modem.attach_context {
        Some(number) => Tlvs::one(0x10, [1, number as u8, 0]),
        None => Tlvs::one(0x10, [0]),
    })
}
