//! The SIM, through UIM and through the older requests of DMS.

use super::Qmi;
use super::layout::{ClientId, Failure, Outcome, Request, Tlvs, counted, done, error};
use crate::modem::commands::{ICCID, IMSI};
use crate::modem::state::{Modem, Sim};

const PUK_TRIES: u8 = 10;

/// The states of a PIN.
const NOT_VERIFIED: u8 = 1;
const VERIFIED: u8 = 2;
const DISABLED: u8 = 3;
const BLOCKED: u8 = 4;

impl Qmi {
    pub(super) fn announce_card(&mut self, modem: &Modem, client: ClientId) {
        const CARD_STATUS: u16 = 0x32;
        if self.client(client).is_subscribed {
            self.announce_change(client, CARD_STATUS, card_status(self, modem));
        }
    }
}

fn is_absent(modem: &Modem) -> bool {
    matches!(modem.sim, Sim::Absent | Sim::NoSlot)
}

/// The state of the first PIN, and the tries left for it and its PUK.
fn pin_status(modem: &Modem) -> [u8; 3] {
    let state = match modem.sim {
        Sim::WantsPin => NOT_VERIFIED,
        Sim::WantsPuk => BLOCKED,
        _ if modem.pin_enabled => VERIFIED,
        _ => DISABLED,
    };
    [state, modem.pin_attempts as u8, PUK_TRIES]
}

/// One slot. Its card has an ISIM application before the USIM, which a host must pass over.
fn card_status(qmi: &Qmi, modem: &Modem) -> Tlvs {
    const USIM: u8 = 2;
    const ISIM: u8 = 5;
    const DETECTED: u8 = 1;
    const WANTS_PIN: u8 = 2;
    const WANTS_PUK: u8 = 3;
    const ILLEGAL: u8 = 6;
    const READY: u8 = 7;
    const NO_SESSION: [u8; 2] = [0xff; 2];
    const EMPTY_SLOT: [u8; 6] = [0; 6];
    const SLOT_WITHOUT_POWER: [u8; 6] = [2, 0, 0, 0, 1, 0];
    let only_slot = |slot: &[u8]| Tlvs::one(0x10, [&NO_SESSION.repeat(4), &[1][..], slot].concat());
    if is_absent(modem) {
        return only_slot(&EMPTY_SLOT);
    }
    if qmi.card_is_off {
        return only_slot(&SLOT_WITHOUT_POWER);
    }
    let state = match modem.sim {
        _ if qmi.card_is_illegal => ILLEGAL,
        _ if modem.sim_busy > 0 => DETECTED,
        Sim::WantsPin => WANTS_PIN,
        Sim::WantsPuk => WANTS_PUK,
        _ => READY,
    };
    let second_application_of_first_slot = [1, 0];
    let mut status = Vec::from(second_application_of_first_slot);
    status.extend(NO_SESSION.repeat(3));
    // One card, which is present, has no universal PIN and no error, and has two applications.
    status.extend([1, 1, 0, 0, 0, 0, 2]);
    for (kind, state, identifier) in [(ISIM, DETECTED, 4), (USIM, state, 2)] {
        let personalisation = if state == READY { 2 } else { 0 };
        status.extend([kind, state, personalisation, 0, 0, 0]);
        status.extend(counted([0xa0, 0, 0, 0, 0x87, 0x10, identifier]));
        status.push(0);
        status.extend(pin_status(modem));
        status.extend([NOT_VERIFIED, 3, PUK_TRIES]);
    }
    Tlvs::one(0x10, status)
}

pub fn get_status(qmi: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    let status = card_status(qmi, modem);
    modem.sim_busy = modem.sim_busy.saturating_sub(1);
    Ok(status)
}

pub fn power_off(qmi: &mut Qmi, _: &mut Modem, request: &Request) -> Outcome {
    check_slot(request)?;
    qmi.card_is_off = true;
    qmi.card_is_illegal = false;
    done()
}

pub fn power_on(qmi: &mut Qmi, _: &mut Modem, request: &Request) -> Outcome {
    check_slot(request)?;
    qmi.card_is_off = false;
    done()
}

fn check_slot(request: &Request) -> Result<(), u16> {
    match request.tlvs.required(0x01)? {
        [1] => Ok(()),
        _ => Err(error::INVALID_ARGUMENT),
    }
}

pub fn register_events(qmi: &mut Qmi, _: &mut Modem, request: &Request) -> Outcome {
    let [events, _, _, _] = request.tlvs.required(0x01)?;
    let card_status = events & 1;
    qmi.client(request.client).is_subscribed = card_status != 0;
    Ok(Tlvs::one(0x10, [card_status, 0, 0, 0]))
}

pub fn verify_pin(_: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    const PRIMARY_SESSION: u8 = 0;
    const FIRST_SLOT: u8 = 6;
    match request.tlvs.get(0x01) {
        Some([PRIMARY_SESSION | FIRST_SLOT, ..]) => try_pin(modem, request.tlvs.get(0x02)),
        _ => Err(error::INVALID_ARGUMENT.into()),
    }
}

pub fn verify_old_pin(_: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    try_pin(modem, request.tlvs.get(0x01))
}

fn try_pin(modem: &mut Modem, value: Option<&[u8]>) -> Outcome {
    const FIRST_PIN: u8 = 1;
    let pin = match value {
        Some([FIRST_PIN, length, pin @ ..]) if usize::from(*length) == pin.len() => pin,
        _ => return Err(error::MALFORMED.into()),
    };
    match modem.sim {
        Sim::WantsPin => {}
        Sim::WantsPuk => return Err(error::PIN_BLOCKED.into()),
        Sim::Ready => return Err(error::NO_EFFECT.into()),
        Sim::Absent | Sim::NoSlot => return Err(error::SIM_UNINITIALISED.into()),
    }
    if modem.verify_pin(&String::from_utf8_lossy(pin)) {
        return done();
    }
    let tries = Tlvs::one(0x10, [modem.pin_attempts as u8, PUK_TRIES]);
    Err(Failure(error::INCORRECT_PIN, tries))
}

pub fn read_file(_: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    const ICCID_FILE: &[u8] = &[0xe2, 0x2f, 2, 0x00, 0x3f];
    const IMSI_FILE: &[u8] = &[0x07, 0x6f, 4, 0x00, 0x3f, 0xff, 0x7f];
    /// It comes before the digits of an IMSI that has an odd count of them.
    const ODD_IMSI: char = '9';
    const SUCCESS: [u8; 2] = [0x90, 0x00];
    let _range: [u8; 4] = request.tlvs.required(0x03)?;
    let content = match request.tlvs.get(0x02) {
        _ if is_absent(modem) => return Err(error::INTERNAL.into()),
        Some(ICCID_FILE) => swapped_digits(ICCID),
        Some(IMSI_FILE) if modem.sim != Sim::Ready => return Err(error::ACCESS_DENIED.into()),
        Some(IMSI_FILE) => counted(swapped_digits(&format!("{ODD_IMSI}{IMSI}"))),
        _ => return Err(error::FILE_NOT_FOUND.into()),
    };
    let length = (content.len() as u16).to_le_bytes();
    Ok(Tlvs::one(0x10, SUCCESS).and(0x11, [&length, &content[..]].concat()))
}

fn swapped_digits(digits: &str) -> Vec<u8> {
    let pairs = digits.as_bytes().chunks(2);
    let pack = |pair: &[u8]| pair.get(1).map_or(0xf0, |it| it << 4) | pair[0] & 0x0f;
    pairs.map(pack).collect()
}

pub fn get_pin_status(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    if is_absent(modem) || modem.sim_busy > 0 {
        modem.sim_busy = modem.sim_busy.saturating_sub(1);
        return Err(error::SIM_UNINITIALISED.into());
    }
    Ok(Tlvs::one(0x11, pin_status(modem)).and(0x12, [NOT_VERIFIED, 3, PUK_TRIES]))
}

pub fn get_state(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    const INITIALISED: u8 = 0;
    const LOCKED_OR_FAILED: u8 = 1;
    const NOT_PRESENT: u8 = 2;
    let state = match modem.sim {
        Sim::Ready => INITIALISED,
        Sim::WantsPin | Sim::WantsPuk => LOCKED_OR_FAILED,
        Sim::Absent | Sim::NoSlot => NOT_PRESENT,
    };
    Ok(Tlvs::one(0x01, [state]))
}

pub fn get_iccid(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    if is_absent(modem) {
        return Err(error::SIM_UNINITIALISED.into());
    }
    Ok(Tlvs::one(0x01, ICCID))
}

pub fn get_imsi(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    if modem.sim != Sim::Ready {
        return Err(error::SIM_UNINITIALISED.into());
    }
    Ok(Tlvs::one(0x01, IMSI))
}
