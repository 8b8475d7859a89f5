//! The modem's side of MBIM 1.0, with Microsoft's LTE attach and reset commands.
//!
//! It shares no code with the service's codec. `mbimcli`, ModemManager and tshark judge it.

mod commands;
mod layout;
mod reports;

use std::collections::BTreeMap;

use self::commands::{Cid, Outcome};
use self::layout::{word, words};
use super::state::{Cure, Modem};
use super::wwan::{Admission, Protocol};

const OPEN: u32 = 1;
const CLOSE: u32 = 2;
const COMMAND: u32 = 3;
const HOST_ERROR: u32 = 4;
const INDICATION: u32 = 7;
/// The bit that marks the type of a message from the modem.
const FROM_MODEM: u32 = 1 << 31;

const FRAGMENT_OUT_OF_SEQUENCE: u32 = 2;
const LENGTH_MISMATCH: u32 = 3;
const NOT_OPENED: u32 = 5;
const UNKNOWN_MESSAGE: u32 = 6;
const MAX_TRANSFER: u32 = 8;

const HEADER: usize = 12;
const FRAGMENT_HEADER: usize = 20;
const SMALLEST_TRANSFER: usize = 64;

/// The reports that are sent unasked when they change.
const INDICATED: [Cid; 7] = [
    Cid::SubscriberStatus,
    Cid::RadioState,
    Cid::RegisterState,
    Cid::PacketService,
    Cid::SignalState,
    Cid::Connect,
    Cid::IpConfiguration,
];

pub struct Mbim {
    /// The largest transfer that it takes, and that a host may offer to take.
    pub max_transfer: usize,
    /// It sends no transfer that is larger, whatever the host can take.
    pub fragment_size: usize,
    /// It has Microsoft's commands, as modules have had since about 2017.
    pub has_extensions: bool,
    /// Its W_DISABLE pin holds the radio off.
    pub radio_disabled: bool,
    /// It refuses a call for both IP versions where only one is allowed, and does not fall back.
    pub insists_on_both: bool,
    /// It answers CONNECT with "activating", and gives the outcome in an indication.
    pub connects_in_background: bool,
    /// So many more answers to IP_CONFIGURATION lack IPv6, which waits for a router's advertisement.
    pub ipv6_pending: u32,
    /// Every transfer so far, of both sides, as it was before any fault.
    pub transcript: Vec<Vec<u8>>,
    /// The largest transfer that the host takes, while it has the modem open.
    host_limit: Option<usize>,
    /// The fragments so far of a command.
    fragments: Vec<Vec<u8>>,
    /// Each report as the host was last told of it.
    indicated: BTreeMap<Cid, Vec<u8>>,
    /// Why the network refused the latest call.
    call_refusal: Option<u16>,
}

impl Default for Mbim {
    fn default() -> Self {
        Self {
            max_transfer: 4096,
            fragment_size: usize::MAX,
            has_extensions: true,
            radio_disabled: false,
            insists_on_both: false,
            connects_in_background: false,
            ipv6_pending: 0,
            transcript: Vec::new(),
            host_limit: None,
            fragments: Vec::new(),
            indicated: BTreeMap::new(),
            call_refusal: None,
        }
    }
}

impl Mbim {
    pub fn is_open(&self) -> bool {
        self.host_limit.is_some()
    }

    fn answer(&mut self, modem: &mut Modem, message: &[u8]) -> Vec<Vec<u8>> {
        let transaction = word(message, 2).unwrap_or_default();
        let answered = match word(message, 0) {
            _ if message.len() > self.max_transfer => Err(MAX_TRANSFER),
            Some(OPEN) => self.open(modem, transaction, word(message, 3)),
            Some(CLOSE) => self.close(modem, transaction),
            Some(COMMAND) => self.take_fragment(modem, transaction, message),
            Some(HOST_ERROR) => Ok(Vec::new()),
            _ => Err(UNKNOWN_MESSAGE),
        };
        match answered {
            Ok(answers) => answers,
            Err(_) if modem.hung.is_some() => Vec::new(),
            Err(error) => vec![transfer(HOST_ERROR, transaction, &words(&[error]))],
        }
    }

    fn open(&mut self, modem: &mut Modem, transaction: u32, limit: Option<u32>) -> Answered {
        modem.cure_hang(Cure::Reopen);
        let limit = limit.ok_or(LENGTH_MISMATCH)? as usize;
        let status = match modem.admit("OPEN") {
            Admission::Ignore => return Ok(Vec::new()),
            Admission::Refuse(status) => status,
            Admission::Run if !(SMALLEST_TRANSFER..=self.max_transfer).contains(&limit) => {
                return Err(MAX_TRANSFER);
            }
            Admission::Run => {
                // A second OPEN means that the host has lost track, so all begins anew.
                self.end_session(modem);
                self.host_limit = Some(limit);
                commands::SUCCESS
            }
        };
        Ok(vec![transfer(OPEN, transaction, &words(&[status]))])
    }

    fn close(&mut self, modem: &mut Modem, transaction: u32) -> Answered {
        let status = match modem.admit("CLOSE") {
            Admission::Ignore => return Ok(Vec::new()),
            Admission::Refuse(status) => status,
            Admission::Run if !self.is_open() => return Err(NOT_OPENED),
            Admission::Run => {
                self.end_session(modem);
                commands::SUCCESS
            }
        };
        Ok(vec![transfer(CLOSE, transaction, &words(&[status]))])
    }

    fn end_session(&mut self, modem: &mut Modem) {
        self.deactivate(modem);
        self.reset();
    }

    fn take_fragment(&mut self, modem: &mut Modem, transaction: u32, message: &[u8]) -> Answered {
        let count = word(message, 3).ok_or(LENGTH_MISMATCH)? as usize;
        let index = word(message, 4).ok_or(LENGTH_MISMATCH)? as usize;
        if index == 0 {
            self.fragments.clear();
        }
        let is_of_another = |earlier: &Vec<u8>| word(earlier, 2) != Some(transaction);
        if index != self.fragments.len() || self.fragments.iter().any(is_of_another) {
            self.fragments.clear();
            return Err(FRAGMENT_OUT_OF_SEQUENCE);
        }
        self.fragments.push(message.to_vec());
        if self.fragments.len() < count {
            return Ok(Vec::new());
        }
        let mut body = Vec::new();
        for fragment in self.fragments.drain(..) {
            body.extend(&fragment[FRAGMENT_HEADER..]);
        }
        self.command(modem, transaction, &body)
    }

    /// The body is the service's UUID, the command's number, query or set, a size and the payload.
    fn command(&mut self, modem: &mut Modem, transaction: u32, body: &[u8]) -> Answered {
        const ID_SIZE: usize = 20;
        let (id, rest) = body.split_at_checked(ID_SIZE).ok_or(LENGTH_MISMATCH)?;
        let payload = rest.get(8..).ok_or(LENGTH_MISMATCH)?;
        if word(rest, 1) != Some(payload.len() as u32) {
            return Err(LENGTH_MISMATCH);
        }
        let is_set = word(rest, 0) == Some(1);
        let cid = self.supported().find(|cid| cid.id() == id);
        let name = cid.map_or("UNKNOWN", Cid::name);
        if cid == Some(Cid::DeviceReset) && self.is_open() {
            modem.cure_hang(Cure::Reset);
        }
        let verb = if is_set { "set" } else { "query" };
        let outcome = match (modem.admit(&format!("{name} {verb}")), cid) {
            (Admission::Ignore, _) => return Ok(Vec::new()),
            _ if !self.is_open() => return Err(NOT_OPENED),
            (Admission::Refuse(status), _) => Outcome::failed(status),
            (Admission::Run, None) => Outcome::failed(commands::NO_DEVICE_SUPPORT),
            (Admission::Run, Some(cid)) if is_set => self.set(modem, cid, payload),
            (Admission::Run, Some(cid)) => self.query(modem, cid, payload),
        };
        let status_and_size = words(&[outcome.status, outcome.payload.len() as u32]);
        let body = [id, &status_and_size, &outcome.payload].concat();
        Ok(self.fragment(COMMAND, transaction, &body))
    }

    fn fragment(&self, kind: u32, transaction: u32, body: &[u8]) -> Vec<Vec<u8>> {
        let limit = self.host_limit.unwrap_or(SMALLEST_TRANSFER);
        let parts = body.chunks(limit.min(self.fragment_size) - FRAGMENT_HEADER);
        let count = parts.len() as u32;
        let mut transfers = Vec::new();
        for (index, part) in (0..).zip(parts) {
            let rest = [&words(&[count, index]), part].concat();
            transfers.push(transfer(kind, transaction, &rest));
        }
        transfers
    }
}

/// The transfers that answer a message, or else the number of a function error.
type Answered = Result<Vec<Vec<u8>>, u32>;

fn transfer(kind: u32, transaction: u32, rest: &[u8]) -> Vec<u8> {
    let length = (HEADER + rest.len()) as u32;
    [&words(&[FROM_MODEM | kind, length, transaction]), rest].concat()
}

impl Protocol for Mbim {
    fn driver(&self) -> &'static str {
        "cdc_mbim"
    }

    fn message_length(&self, start: &[u8]) -> Option<usize> {
        word(start, 1).map(|length| length as usize)
    }

    fn receive(&mut self, modem: &mut Modem, message: &[u8]) -> Vec<Vec<u8>> {
        self.transcript.push(message.to_vec());
        let answers = self.answer(modem, message);
        self.transcript.extend(answers.iter().cloned());
        answers
    }

    fn indications(&mut self, modem: &mut Modem) -> Vec<Vec<u8>> {
        if !self.is_open() {
            return Vec::new();
        }
        let mut transfers = Vec::new();
        for cid in INDICATED {
            let report = self.report(modem, cid).unwrap_or_default();
            let earlier = self.indicated.insert(cid, report.clone());
            if !report.is_empty() && earlier.is_some_and(|earlier| earlier != report) {
                let body = [cid.id(), words(&[report.len() as u32]), report].concat();
                transfers.extend(self.fragment(INDICATION, 0, &body));
            }
        }
        self.transcript.extend(transfers.iter().cloned());
        transfers
    }

    fn reset(&mut self) {
        self.host_limit = None;
        self.fragments.clear();
        self.indicated.clear();
        self.call_refusal = None;
    }

    fn garble(&self, answer: &mut Vec<u8>) {
        answer[HEADER..].fill(0xee);
    }
}
