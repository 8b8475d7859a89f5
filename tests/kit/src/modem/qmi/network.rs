//! NAS: registration, the choice of network, the attach and the signal.

use super::Qmi;
use super::layout::{ClientId, NAS, Outcome, Request, Tlvs, counted, done, error, indication};
use crate::modem::network::{DENIED, HOME, HOME_NETWORK, ROAMING, SEARCHING};
use crate::modem::state::Modem;

/// The radio interfaces.
const NO_RADIO: u8 = 0;
pub const GSM: u8 = 4;
pub const UMTS: u8 = 5;
pub const LTE: u8 = 8;
const NR: u8 = 12;

/// The MCC and MNC of [`HOME_NETWORK`].
const HOME_CODE: [u8; 4] = [1, 0, 1, 0];

impl Qmi {
    pub(super) fn announce_serving_system(&mut self, modem: &Modem, client: ClientId) {
        const SERVING_SYSTEM: u16 = 0x24;
        self.announce_change(client, SERVING_SYSTEM, serving_system(modem));
    }

    pub(super) fn notice_denial(&mut self, modem: &Modem) {
        let is_denied = modem.packet_registration() == DENIED;
        if is_denied && !self.was_denied {
            self.announce_denial(modem);
        }
        self.was_denied = is_denied;
    }

    /// The cause is given once, to those who are listening at the time.
    fn announce_denial(&mut self, modem: &Modem) {
        const EVENT_REPORT: u16 = 0x02;
        const NETWORK_REJECT: u16 = 0x68;
        const PACKET_DOMAIN: u8 = 2;
        let [low, high] = modem.denial_cause.to_le_bytes();
        for client in self.clients_of(NAS) {
            if !self.client(client).is_subscribed {
                continue;
            }
            self.announcements.push(if self.is_current() {
                let reject = Tlvs::one(0x01, [LTE])
                    .and(0x02, [PACKET_DOMAIN])
                    .and(0x03, [low]);
                indication(client, NETWORK_REJECT, &reject)
            } else {
                let reject = Tlvs::one(0x12, [PACKET_DOMAIN, low, high]);
                indication(client, EVENT_REPORT, &reject)
            });
        }
        self.was_denied = true;
    }
}

/// The radios in use, from the `<AcT>` of 3GPP TS 27.007.
fn radios(modem: &Modem) -> &'static [u8] {
    match modem.access_technology {
        0 | 1 | 3 => &[GSM],
        2 | 4..=6 => &[UMTS],
        11 | 12 => &[NR],
        13 => &[LTE, NR],
        _ => &[LTE],
    }
}

fn serving_system(modem: &Modem) -> Tlvs {
    const ATTACHED: u8 = 1;
    const DETACHED: u8 = 2;
    const NETWORK_3GPP: u8 = 2;
    let stat = modem.packet_registration();
    if !matches!(stat, HOME | ROAMING) {
        // QMI has the standard's numbers for these two.
        let state = if matches!(stat, SEARCHING | DENIED) {
            stat
        } else {
            0
        };
        return Tlvs::one(0x01, [state, DETACHED, DETACHED, 0, 1, NO_RADIO]);
    }
    let packet = if modem.attached { ATTACHED } else { DETACHED };
    let mut system = vec![1, ATTACHED, packet, NETWORK_3GPP];
    system.extend(counted(radios(modem)));
    let roaming_is_off = u8::from(stat == HOME);
    Tlvs::one(0x01, system)
        .and(0x10, [roaming_is_off])
        .and(0x12, [&HOME_CODE, &counted(&modem.operator)[..]].concat())
}

pub fn get_serving_system(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    Ok(serving_system(modem))
}

pub fn set_event_report(qmi: &mut Qmi, _: &mut Modem, request: &Request) -> Outcome {
    if let Some([wanted]) = request.tlvs.optional(0x12)?
        && !qmi.is_current()
    {
        qmi.client(request.client).is_subscribed = wanted != 0;
    }
    done()
}

pub fn register_indications(qmi: &mut Qmi, _: &mut Modem, request: &Request) -> Outcome {
    if let Some([wanted, _]) = request.tlvs.optional(0x21)? {
        qmi.client(request.client).is_subscribed = wanted != 0;
    }
    done()
}

pub fn attach(qmi: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    match request.tlvs.required(0x10)? {
        [1] if !modem.radio_on => return Err(error::NO_NETWORK_FOUND.into()),
        [1] => {
            let is_attached = modem.attached || modem.attach();
            if !is_attached || modem.packet_registration() == DENIED {
                qmi.announce_denial(modem);
                return Err(error::INTERNAL.into());
            }
        }
        [2] => modem.detach(),
        _ => return Err(error::INVALID_ARGUMENT.into()),
    }
    done()
}

pub fn register(_: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    match request.tlvs.required(0x01)? {
        [1] => choose(modem, None),
        _ => {
            let [code @ .., _radio] = request.tlvs.required::<5>(0x10)?;
            choose(modem, Some(code))
        }
    }
}

pub fn set_selection(_: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    match request.tlvs.optional::<5>(0x16)? {
        None => done(),
        Some([0, ..]) => choose(modem, None),
        Some([_, code @ ..]) => choose(modem, Some(code)),
    }
}

/// Only the home network is in range.
fn choose(modem: &mut Modem, code: Option<[u8; 4]>) -> Outcome {
    if code.is_some_and(|code| code != HOME_CODE) {
        return Err(error::NO_NETWORK_FOUND.into());
    }
    modem.manual_operator = code.map(|_| HOME_NETWORK.into());
    done()
}

pub fn get_selection(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    const GSM_UMTS_AND_LTE: u16 = 0b1_1100;
    let modes = Tlvs::one(0x11, GSM_UMTS_AND_LTE.to_le_bytes());
    let Some(digits) = &modem.manual_operator else {
        return Ok(modes.and(0x16, [0]));
    };
    let (country, network) = digits.split_at(3);
    let number = |text: &str| text.parse::<u16>().expect("digits").to_le_bytes();
    let mut code = [number(country), number(network)].concat();
    code.push((network.len() == 3).into());
    Ok(modes.and(0x16, [1]).and(0x1b, code))
}

/// From the steps of `+CSQ`.
fn rssi_dbm(modem: &Modem) -> Option<i8> {
    (modem.rssi <= 31).then(|| -113 + 2 * modem.rssi as i8)
}

pub fn get_signal_strength(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    let strength = match rssi_dbm(modem) {
        Some(dbm) => [dbm as u8, radios(modem)[0]],
        None => [i8::MIN as u8, NO_RADIO],
    };
    Ok(Tlvs::one(0x01, strength))
}

pub fn get_signal_info(_: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    const RSRQ_DB: i8 = -9;
    /// In tenths of a decibel.
    const SNR: i16 = 120;
    let dbm = rssi_dbm(modem).ok_or(error::INFORMATION_UNAVAILABLE)?;
    let power_and_noise = |rsrp: i16| [rsrp, SNR].map(i16::to_le_bytes).concat();
    Ok(match radios(modem)[0] {
        GSM => Tlvs::one(0x12, [dbm as u8]),
        UMTS => Tlvs::one(0x13, [dbm as u8, 0, 0]),
        NR => Tlvs::one(0x17, power_and_noise(dbm.into())),
        _ => {
            let mut lte = vec![dbm as u8, RSRQ_DB as u8];
            lte.extend(power_and_noise(i16::from(dbm) - 25));
            Tlvs::one(0x14, lte)
        }
    })
}
