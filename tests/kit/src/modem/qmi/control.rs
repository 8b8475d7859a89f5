//! CTL, which hands out client ids, and WDA, which sets the format of packets.

use super::layout::{
    CTL, ClientId, DMS, NAS, Outcome, Request, Tlvs, UIM, WDA, WDS, done, error, indication,
};
use super::{Client, Qmi, device};
use crate::modem::state::{Cure, Modem};

pub const SYNC: u16 = 0x27;

/// The link protocols, in both services.
const ETHERNET: u8 = 1;
const RAW_IP: u8 = 2;

pub fn sync_indication() -> Vec<u8> {
    indication((CTL, 0), SYNC, &Tlvs::default())
}

impl Qmi {
    pub(super) fn services(&self) -> Vec<u8> {
        let mut services = vec![WDS, DMS, NAS];
        if self.is_current() {
            services.extend([UIM, WDA]);
        }
        services
    }

    pub(super) fn allocate(&mut self, service: u8) -> Result<u8, u16> {
        const HIGHEST_ID: u8 = 0xfe;
        if !self.services().contains(&service) {
            return Err(error::INVALID_SERVICE);
        }
        if self.clients_of(service).len() >= self.client_limit {
            return Err(error::CLIENT_IDS_EXHAUSTED);
        }
        // An id is not given again at once, so that the use of a stale one shows.
        loop {
            self.last_client_id = self.last_client_id % HIGHEST_ID + 1;
            let client = (service, self.last_client_id);
            if !self.knows(client) {
                self.clients.insert(client, Client::default());
                return Ok(self.last_client_id);
            }
        }
    }

    /// A call ends with the client that started it.
    fn release(&mut self, modem: &mut Modem, client: ClientId) {
        self.stop_own_call(modem, client);
        self.clients.remove(&client);
    }

    pub(super) fn cure_hang(&self, modem: &mut Modem, request: &Request) {
        if request.client.0 == CTL && request.id == SYNC {
            modem.cure_hang(Cure::Reopen);
        }
        if device::is_reset(request) && self.knows(request.client) {
            modem.cure_hang(Cure::Reset);
        }
    }

    fn set_link_protocol(&mut self, protocol: u8) {
        self.is_raw_ip = protocol == RAW_IP && !self.ethernet_only;
    }

    fn link_protocol(&self) -> u8 {
        if self.is_raw_ip { RAW_IP } else { ETHERNET }
    }
}

pub fn get_versions(qmi: &mut Qmi, _: &mut Modem, _: &Request) -> Outcome {
    let minor = if qmi.is_current() { 25 } else { 5 };
    let mut services = qmi.services();
    services.insert(0, CTL);
    let mut list = vec![services.len() as u8];
    for service in services {
        list.extend([service, 1, 0, minor, 0]);
    }
    Ok(Tlvs::one(0x01, list))
}

pub fn allocate(qmi: &mut Qmi, _: &mut Modem, request: &Request) -> Outcome {
    let [service] = request.tlvs.required(0x01)?;
    Ok(Tlvs::one(0x01, [service, qmi.allocate(service)?]))
}

pub fn release(qmi: &mut Qmi, modem: &mut Modem, request: &Request) -> Outcome {
    let [service, id] = request.tlvs.required(0x01)?;
    if !qmi.clients.contains_key(&(service, id)) {
        return Err(error::INVALID_CLIENT_ID.into());
    }
    qmi.release(modem, (service, id));
    Ok(Tlvs::one(0x01, [service, id]))
}

pub fn sync(qmi: &mut Qmi, modem: &mut Modem, _: &Request) -> Outcome {
    for service in qmi.services() {
        for client in qmi.clients_of(service) {
            qmi.release(modem, client);
        }
    }
    // A host must not take this one for a reboot.
    qmi.announcements.push(sync_indication());
    done()
}

pub fn set_old_format(qmi: &mut Qmi, _: &mut Modem, request: &Request) -> Outcome {
    let [_qos_header] = request.tlvs.required(0x01)?;
    if let Some([protocol, _]) = request.tlvs.optional(0x10)? {
        qmi.set_link_protocol(protocol);
    }
    Ok(Tlvs::one(0x10, [qmi.link_protocol(), 0]))
}

pub fn set_format(qmi: &mut Qmi, _: &mut Modem, request: &Request) -> Outcome {
    check_endpoint(qmi, request.tlvs.optional(0x17)?)?;
    if let Some([protocol, _, _, _]) = request.tlvs.optional(0x11)? {
        qmi.set_link_protocol(protocol);
    }
    Ok(data_format(qmi))
}

pub fn get_format(qmi: &mut Qmi, _: &mut Modem, request: &Request) -> Outcome {
    check_endpoint(qmi, request.tlvs.optional(0x10)?)?;
    Ok(data_format(qmi))
}

fn check_endpoint(qmi: &Qmi, given: Option<[u8; 8]>) -> Result<(), u16> {
    const USB: u8 = 2;
    match qmi.wanted_endpoint {
        Some(number) if given != Some([USB, 0, 0, 0, number, 0, 0, 0]) => {
            Err(error::INVALID_ARGUMENT)
        }
        _ => Ok(()),
    }
}

/// It has no QoS header, and never puts several packets in a transfer.
fn data_format(qmi: &Qmi) -> Tlvs {
    Tlvs::one(0x10, [0])
        .and(0x11, [qmi.link_protocol(), 0, 0, 0])
        .and(0x12, [0; 4])
        .and(0x13, [0; 4])
}
