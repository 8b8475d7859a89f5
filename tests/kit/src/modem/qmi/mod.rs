//! The modem's side of QMI, in a current and an old generation.
//!
//! It shares no code with the service's codec. `qmicli` and ModemManager judge it.

mod calls;
mod card;
mod control;
mod device;
mod layout;
mod network;
mod profiles;
mod requests;

use std::collections::BTreeMap;

use self::layout::{CTL, ClientId, NAS, Request, Tlvs, UIM, WDS, error, indication};
use super::calls::{Family, Grant};
use super::state::Modem;
use super::wwan::{Admission, Protocol};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Generation {
    Current,
    Old,
}

/// What a service keeps for one client.
#[derive(Default)]
struct Client {
    /// The IP version that a WDS client is for. It is IPv4 until it is set.
    family: Option<Family>,
    /// The number of the call that it has started.
    own_call: Option<u32>,
    /// The number and settings of its family's call, as it was last told of them.
    told_call: Option<(u32, Option<Grant>)>,
    /// The serving system or the card status, as it was last told of it.
    told_status: Option<Tlvs>,
    /// It has asked for its service's optional indication: of changed settings, of the network's
    /// refusals or of the card.
    is_subscribed: bool,
}

pub struct Qmi {
    /// How many clients each service can have. It is small, so that a leak soon shows.
    pub client_limit: usize,
    /// Packets have no Ethernet header. It is false after each reboot, until the host asks.
    pub is_raw_ip: bool,
    /// It cannot do raw IP.
    pub ethernet_only: bool,
    /// WDA must be told this number of its USB interface, as on some 5G modules.
    pub wanted_endpoint: Option<u8>,
    /// Its W_DISABLE pin holds the radio off.
    pub radio_disabled: bool,
    /// It has been taken offline, from where only a reset leads on.
    pub is_offline: bool,
    /// It makes an IPv4 call by itself whenever it has none.
    pub autoconnects: bool,
    /// The network has refused its SIM, which UIM calls illegal until it is switched off.
    pub card_is_illegal: bool,
    /// Every message so far, of both sides, as it was before any fault.
    pub transcript: Vec<Vec<u8>>,
    generation: Generation,
    clients: BTreeMap<ClientId, Client>,
    last_client_id: u8,
    /// Indications that the next call of [`Protocol::indications`] gives.
    announcements: Vec<Vec<u8>>,
    was_denied: bool,
    card_is_off: bool,
}

impl Default for Qmi {
    /// A module of today, which has dropped the SIM requests of DMS.
    fn default() -> Self {
        Self {
            client_limit: 4,
            is_raw_ip: false,
            ethernet_only: false,
            wanted_endpoint: None,
            radio_disabled: false,
            is_offline: false,
            autoconnects: false,
            card_is_illegal: false,
            transcript: Vec::new(),
            generation: Generation::Current,
            clients: BTreeMap::new(),
            last_client_id: 0,
            announcements: Vec::new(),
            was_denied: false,
            card_is_off: false,
        }
    }
}

impl Qmi {
    /// One of the first LTE modules. It lacks UIM, WDA and the newer requests of NAS and WDS.
    pub fn old() -> Self {
        Self {
            generation: Generation::Old,
            ..Self::default()
        }
    }

    /// How many client ids are allocated, in all its services.
    pub fn client_count(&self) -> usize {
        self.clients.len()
    }

    /// Allocates every client id that is left, as programs that crash do in the end.
    pub fn leak_all_clients(&mut self) {
        for service in self.services() {
            while self.allocate(service).is_ok() {}
        }
    }

    /// Takes back every client id of WDS, and says so.
    pub fn revoke_data_clients(&mut self) {
        const REVOKED: u16 = 0x24;
        for (service, id) in self.clients_of(WDS) {
            self.clients.remove(&(service, id));
            let notice = indication((CTL, 0), REVOKED, &Tlvs::one(0x01, [service, id]));
            self.announcements.push(notice);
        }
    }

    fn is_current(&self) -> bool {
        self.generation == Generation::Current
    }

    fn knows(&self, client: ClientId) -> bool {
        client == (CTL, 0) || self.clients.contains_key(&client)
    }

    fn client(&mut self, client: ClientId) -> &mut Client {
        self.clients.get_mut(&client).expect("a known client")
    }

    fn clients_of(&self, service: u8) -> Vec<ClientId> {
        let all = self.clients.keys().copied();
        all.filter(|client| client.0 == service).collect()
    }

    /// Sends `status` as indication `id`, if the client was last told another.
    fn announce_change(&mut self, client: ClientId, id: u16, status: Tlvs) {
        let told = self.client(client).told_status.replace(status.clone());
        if told.is_some_and(|told| told != status) {
            self.announcements.push(indication(client, id, &status));
        }
    }
}

impl Protocol for Qmi {
    fn driver(&self) -> &'static str {
        "qmi_wwan"
    }

    fn message_length(&self, start: &[u8]) -> Option<usize> {
        let [_marker, low, high] = *start.first_chunk()?;
        Some(1 + usize::from(u16::from_le_bytes([low, high])))
    }

    fn receive(&mut self, modem: &mut Modem, message: &[u8]) -> Vec<Vec<u8>> {
        let request = Request::parse(message)
            .unwrap_or_else(|| panic!("the host sent a malformed message: {message:02x?}"));
        self.transcript.push(message.to_vec());
        let known = requests::find(&request, self.generation);
        self.cure_hang(modem, &request);
        let outcome = match (modem.admit(known.map_or("unknown", |it| it.name)), known) {
            (Admission::Ignore, _) => return Vec::new(),
            _ if !self.knows(request.client) => Err(error::INVALID_CLIENT_ID.into()),
            (Admission::Refuse(number), _) => Err((number as u16).into()),
            (Admission::Run, None) => Err(error::INVALID_COMMAND.into()),
            (Admission::Run, Some(known)) => (known.run)(self, modem, &request),
        };
        // The network's refusal is heard before the request that met it has failed.
        let mut messages = Vec::new();
        if outcome.is_err() {
            messages.append(&mut self.announcements);
        }
        messages.push(request.response(outcome));
        self.transcript.extend(messages.iter().cloned());
        messages
    }

    fn indications(&mut self, modem: &mut Modem) -> Vec<Vec<u8>> {
        self.autoconnect(modem);
        for client in self.clients_of(UIM) {
            self.announce_card(modem, client);
        }
        self.notice_denial(modem);
        for client in self.clients_of(NAS) {
            self.announce_serving_system(modem, client);
        }
        for client in self.clients_of(WDS) {
            self.announce_call(modem, client);
        }
        self.transcript.extend(self.announcements.iter().cloned());
        std::mem::take(&mut self.announcements)
    }

    fn reset(&mut self) {
        self.clients.clear();
        self.last_client_id = 0;
        self.is_raw_ip = false;
        self.is_offline = false;
        self.announcements = vec![control::sync_indication()];
    }

    fn garble(&self, answer: &mut Vec<u8>) {
        let headers = layout::header_length(answer[4]);
        answer[headers..].fill(0xee);
    }
}
