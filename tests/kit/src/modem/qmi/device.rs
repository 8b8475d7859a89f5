//! DMS: what the modem is, and its operating mode.

use super::Qmi;
use super::layout::{DMS, Outcome, Request, Tlvs, counted, done, error};
use super::network::{GSM, LTE, UMTS};
use crate::modem::commands::FIRMWARE;
use crate::modem::state::Modem;

pub const SET_MODE: u16 = 0x2e;

const ONLINE: u8 = 0;
const LOW_POWER: u8 = 1;
const OFFLINE: u8 = 3;
const RESET: u8 = 4;

pub fn is_reset(request: &Request) -> bool {
    request.client.0 == DMS && request.id == SET_MODE && request.tlvs.get(0x01) == Some(&[RESET])
}

pub fn get_capabilities(_: &mut Qmi, _: &mut Modem, _: &Request) -> Outcome {
    const PACKET_DATA_ONLY: u8 = 2;
    const HAS_SIM: u8 = 2;
    let mut capabilities = [50_000_000, 150_000_000].map(u32::to_le_bytes).concat();
    capabilities.extend([PACKET_DATA_ONLY, HAS_SIM]);
    capabilities.extend(counted([GSM, UMTS, LTE]));
    Ok(Tlvs::one(0x01, capabilities))
}

pub fn get_maker(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    Ok(Tlvs::one(0x01, modem.vendor.identity().0))
}

pub fn get_model(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    Ok(Tlvs::one(0x01, modem.vendor.identity().1))
}

pub fn get_revision(_: &mut Qmi, _: &mut Modem, _: &Request) -> Outcome {
    Ok(Tlvs::one(0x01, FIRMWARE))
}

pub fn get_ids(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    Ok(Tlvs::one(0x11, &modem.imei))
}

pub fn get_mode(qmi: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    let mode = if qmi.is_offline {
        OFFLINE
    } else if modem.radio_on && !qmi.radio_disabled {
        ONLINE
    } else {
        LOW_POWER
    };
    Ok(Tlvs::one(0x01, [mode]).and(0x11, [qmi.radio_disabled.into()]))
}

pub fn set_mode(qmi: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    match request.tlvs.required(0x01)? {
        [RESET] => modem.reboot(),
        [OFFLINE] => qmi.is_offline = true,
        _ if qmi.is_offline => return Err(error::INVALID_TRANSITION.into()),
        [ONLINE] if qmi.radio_disabled => return Err(error::HARDWARE_RESTRICTED.into()),
        [ONLINE] => modem.set_radio(true),
        [LOW_POWER] => modem.set_radio(false),
        _ => return Err(error::INVALID_ARGUMENT.into()),
    }
    done()
}
