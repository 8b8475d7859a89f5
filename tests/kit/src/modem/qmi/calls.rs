//! The calls of WDS. Each belongs to the client that started it, and every client of its IP version
//! can see it.

use std::net::IpAddr;

use super::layout::{ClientId, Failure, Outcome, Request, Tlvs, done, error, indication};
use super::{Client, Qmi};
use crate::modem::calls::{CallRefusal, Family, Grant, cause};
use crate::modem::parts::Login;
use crate::modem::state::Modem;

const DISCONNECTED: u8 = 1;
const CONNECTED: u8 = 2;
/// A call's handle is its number plus this.
const FIRST_HANDLE: u32 = 0x8700_0000;
const DEFAULT_PROFILE: u32 = 1;

impl Client {
    fn family(&self) -> Family {
        self.family.unwrap_or(Family::V4)
    }
}

fn call_number(modem: &Modem, family: Family) -> Option<u32> {
    let call = modem.data.bearer(family).call.as_ref();
    call.map(|call| call.number)
}

impl Qmi {
    /// Whether the client had a call.
    pub(super) fn stop_own_call(&mut self, modem: &mut Modem, client: ClientId) -> bool {
        let client = self.client(client);
        let own_call = client.own_call.take();
        let is_up = own_call.is_some() && own_call == call_number(modem, client.family());
        if is_up {
            modem.data.stop(client.family());
        }
        is_up
    }

    pub(super) fn autoconnect(&mut self, modem: &mut Modem) {
        if self.autoconnects && modem.data.ipv4.call.is_none() {
            // It tries again at the next turn.
            let _ = modem.start_data_call(Family::V4, "", None);
        }
    }

    pub(super) fn announce_call(&mut self, modem: &Modem, id: ClientId) {
        const CALL_STATUS: u16 = 0x22;
        const SETTINGS_CHANGED: u16 = 0x8c;
        const DNS_SERVERS: u32 = 1 << 4;
        let is_current = self.is_current();
        let client = self.client(id);
        let family = client.family();
        let bearer = modem.data.bearer(family);
        let now = call_number(modem, family).map(|number| (number, bearer.grant.clone()));
        let told = std::mem::replace(&mut client.told_call, now.clone());
        let is_subscribed = client.is_subscribed;
        let status = |tlvs: Tlvs, state: u8, reconfigure: bool| {
            let tlvs = tlvs
                .and(0x01, [state, reconfigure.into()])
                .and(0x12, [family_number(family)]);
            indication(id, CALL_STATUS, &tlvs)
        };
        let announcement = match (told, now) {
            (told, now) if told == now => return,
            (None, _) => status(Tlvs::default(), CONNECTED, false),
            (Some((before, _)), Some((after, _))) if before == after => {
                if !is_current {
                    status(Tlvs::default(), CONNECTED, true)
                } else if is_subscribed {
                    let changed = Tlvs::one(0x10, DNS_SERVERS.to_le_bytes());
                    indication(id, SETTINGS_CHANGED, &changed)
                } else {
                    return;
                }
            }
            _ => status(end_reason(bearer.end_cause), DISCONNECTED, false),
        };
        self.announcements.push(announcement);
    }

    fn refusal(&self, modem: &Modem, family: Family, refusal: CallRefusal) -> Failure {
        const NO_SERVICE: u16 = 3;
        const CALL_MANAGER_NO_SERVICE: [u16; 2] = [3, 2001];
        match refusal {
            CallRefusal::Rejected(cause) => Failure(error::CALL_FAILED, end_reason(Some(cause))),
            CallRefusal::RadioOff | CallRefusal::NotRegistered => {
                let verbose = CALL_MANAGER_NO_SERVICE.map(u16::to_le_bytes).concat();
                let reason = Tlvs::one(0x10, NO_SERVICE.to_le_bytes()).and(0x11, verbose);
                Failure(error::CALL_FAILED, reason)
            }
            CallRefusal::AlreadyUp => {
                let number = call_number(modem, family);
                if self.clients.values().any(|it| it.own_call == number) {
                    error::POLICY_MISMATCH.into()
                } else {
                    error::NO_EFFECT.into()
                }
            }
        }
    }
}

/// With no cause of the network's, the host has ended the call.
fn end_reason(cause: Option<u16>) -> Tlvs {
    const ENDED_BY_CLIENT: u16 = 2;
    const OF_3GPP: u16 = 6;
    let Some(cause) = cause else {
        return Tlvs::one(0x10, ENDED_BY_CLIENT.to_le_bytes());
    };
    let plain: u16 = match cause {
        cause::AUTHENTICATION_FAILED => 10,
        cause::REGULAR_DEACTIVATION => 1008,
        cause::NETWORK_FAILURE => 1009,
        cause::UNKNOWN_APN => 1013,
        cause::NOT_SUBSCRIBED => 1018,
        _ => 1,
    };
    Tlvs::one(0x10, plain.to_le_bytes()).and(0x11, [OF_3GPP, cause].map(u16::to_le_bytes).concat())
}

fn family_number(family: Family) -> u8 {
    match family {
        Family::V4 => 4,
        Family::V6 => 6,
    }
}

fn family_of(number: u8) -> Result<Family, u16> {
    let mut families = Family::BOTH.into_iter();
    let found = families.find(|family| family_number(*family) == number);
    found.ok_or(error::INVALID_ARGUMENT)
}

pub fn set_family(qmi: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    let [number] = request.tlvs.required(0x01)?;
    let family = family_of(number)?;
    let client = qmi.client(request.client);
    client.family = Some(family);
    let grant = modem.data.bearer(family).grant.clone();
    client.told_call = call_number(modem, family).map(|number| (number, grant));
    done()
}

pub fn register_indications(qmi: &mut Qmi, _: &mut Modem, request: &Request) -> Outcome {
    if let Some([wanted]) = request.tlvs.optional(0x12)? {
        qmi.client(request.client).is_subscribed = wanted != 0;
    }
    done()
}

/// What the request leaves out comes from the profile that it names, or else from the default one.
pub fn start(qmi: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    let tlvs = &request.tlvs;
    let client = qmi.client(request.client);
    if client.own_call.is_some() && client.own_call == call_number(modem, client.family()) {
        return Err(error::NO_EFFECT.into());
    }
    let family = match tlvs.optional(0x19)? {
        Some([number @ (4 | 6)]) => family_of(number)?,
        _ => client.family(),
    };
    let profile = match tlvs.optional(0x31)? {
        Some([number]) if modem.contexts.contains_key(&number.into()) => number.into(),
        Some(_) => return Err(error::INVALID_PROFILE.into()),
        None => DEFAULT_PROFILE,
    };
    let stored_apn = modem.contexts.get(&profile).map(|(_, apn)| apn.clone());
    let apn = tlvs.text(0x14).or(stored_apn).unwrap_or_default();
    let login = match tlvs.optional(0x16)? {
        None => modem.logins.get(&profile).cloned(),
        Some([0]) => None,
        Some([protocol]) => Some(Login {
            protocol,
            user: tlvs.text(0x17).unwrap_or_default(),
            password: tlvs.text(0x18).unwrap_or_default(),
        }),
    };
    if let Err(refusal) = modem.start_data_call(family, &apn, login) {
        return Err(qmi.refusal(modem, family, refusal));
    }
    let number = modem.data.connected;
    client.family = Some(family);
    client.own_call = Some(number);
    Ok(Tlvs::one(0x01, (FIRST_HANDLE + number).to_le_bytes()))
}

pub fn stop(qmi: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    let handle = u32::from_le_bytes(request.tlvs.required(0x01)?);
    if request.tlvs.optional(0x10)? == Some([1]) && std::mem::take(&mut qmi.autoconnects) {
        modem.data.stop(Family::V4);
        return done();
    }
    let own_call = qmi.client(request.client).own_call;
    if own_call.map(|number| FIRST_HANDLE + number) != Some(handle) {
        return Err(error::INVALID_HANDLE.into());
    }
    if !qmi.stop_own_call(modem, request.client) {
        return Err(error::NO_EFFECT.into());
    }
    done()
}

pub fn get_status(qmi: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    let status = match call_number(modem, qmi.client(request.client).family()) {
        Some(_) => CONNECTED,
        None => DISCONNECTED,
    };
    Ok(Tlvs::one(0x01, [status]))
}

/// Gives only what the request's mask asks for.
pub fn get_settings(qmi: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    let family = qmi.client(request.client).family();
    let grant = modem.data.settings(family).ok_or(error::OUT_OF_CALL)?;
    let mask = request.tlvs.optional(0x10)?;
    let mask = mask.map_or(u32::MAX, u32::from_le_bytes);
    let mut settings = Tlvs::default();
    for (bit, tag, value) in settings_of(grant, family) {
        if mask & 1 << bit != 0 {
            settings = settings.and(tag, value);
        }
    }
    Ok(settings)
}

/// Each setting's bit in the mask, its tag and its value.
fn settings_of(grant: &Grant, family: Family) -> Vec<(u32, u8, Vec<u8>)> {
    const DNS_SERVERS: u32 = 4;
    const ADDRESS: u32 = 8;
    const GATEWAY: u32 = 9;
    const MTU: u32 = 13;
    const FAMILY: u32 = 15;
    let bare = |address: IpAddr| match address {
        IpAddr::V4(address) => u32::from(address).to_le_bytes().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    let with_prefix = |address: IpAddr| {
        let mut value = bare(address);
        value.extend(address.is_ipv6().then_some(grant.prefix_length));
        value
    };
    let [address_tag, gateway_tag, dns_tags @ ..] = match family {
        Family::V4 => [0x1e, 0x20, 0x15, 0x16],
        Family::V6 => [0x25, 0x26, 0x27, 0x28],
    };
    let mut settings = vec![
        (FAMILY, 0x2b, vec![family_number(family)]),
        (ADDRESS, address_tag, with_prefix(grant.address)),
    ];
    if let Some(gateway) = grant.gateway {
        settings.push((GATEWAY, gateway_tag, with_prefix(gateway)));
    }
    if family == Family::V4 {
        let mask = !u32::MAX.unbounded_shr(grant.prefix_length.into());
        settings.push((GATEWAY, 0x21, mask.to_le_bytes().into()));
    }
    for (tag, server) in dns_tags.into_iter().zip(&grant.dns_servers) {
        settings.push((DNS_SERVERS, tag, bare(*server)));
    }
    if let Some(mtu) = grant.mtu {
        settings.push((MTU, 0x29, mtu.to_le_bytes().into()));
    }
    settings
}
