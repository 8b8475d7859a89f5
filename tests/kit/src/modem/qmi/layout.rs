//! How QMI's messages are laid out, and the numbers that all its services share.

use std::collections::BTreeMap;

pub const CTL: u8 = 0x00;
pub const WDS: u8 = 0x01;
pub const DMS: u8 = 0x02;
pub const NAS: u8 = 0x03;
pub const UIM: u8 = 0x0b;
pub const WDA: u8 = 0x1a;

pub mod error {
    pub const MALFORMED: u16 = 1;
    pub const INTERNAL: u16 = 3;
    pub const CLIENT_IDS_EXHAUSTED: u16 = 5;
    pub const INVALID_CLIENT_ID: u16 = 7;
    pub const INVALID_HANDLE: u16 = 9;
    pub const INVALID_PROFILE: u16 = 10;
    pub const INCORRECT_PIN: u16 = 12;
    pub const NO_NETWORK_FOUND: u16 = 13;
    pub const CALL_FAILED: u16 = 14;
    pub const OUT_OF_CALL: u16 = 15;
    pub const MISSING_ARGUMENT: u16 = 17;
    pub const NO_EFFECT: u16 = 26;
    pub const NO_FREE_PROFILE: u16 = 27;
    pub const INVALID_SERVICE: u16 = 31;
    pub const PIN_BLOCKED: u16 = 35;
    pub const SIM_UNINITIALISED: u16 = 37;
    pub const INVALID_ARGUMENT: u16 = 48;
    pub const INVALID_TRANSITION: u16 = 60;
    pub const INVALID_COMMAND: u16 = 71;
    pub const INFORMATION_UNAVAILABLE: u16 = 74;
    pub const POLICY_MISMATCH: u16 = 79;
    pub const FILE_NOT_FOUND: u16 = 80;
    pub const ACCESS_DENIED: u16 = 82;
    pub const HARDWARE_RESTRICTED: u16 = 83;
}

const RESPONSE: u8 = 1;
const INDICATION: u8 = 2;
const RESULT_TAG: u8 = 0x02;

/// A message's values, by their tags.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Tlvs(BTreeMap<u8, Vec<u8>>);

impl Tlvs {
    pub fn one(tag: u8, value: impl AsRef<[u8]>) -> Self {
        Self::default().and(tag, value)
    }

    pub fn and(mut self, tag: u8, value: impl AsRef<[u8]>) -> Self {
        self.0.insert(tag, value.as_ref().to_vec());
        self
    }

    pub fn get(&self, tag: u8) -> Option<&[u8]> {
        self.0.get(&tag).map(Vec::as_slice)
    }

    pub fn text(&self, tag: u8) -> Option<String> {
        self.get(tag).map(|it| String::from_utf8_lossy(it).into())
    }

    /// A value that must have exactly this size if it is there.
    pub fn optional<const N: usize>(&self, tag: u8) -> Result<Option<[u8; N]>, u16> {
        let sized = self.get(tag).map(<[u8; N]>::try_from);
        sized.transpose().map_err(|_| error::MALFORMED)
    }

    pub fn required<const N: usize>(&self, tag: u8) -> Result<[u8; N], u16> {
        self.optional(tag)?.ok_or(error::MISSING_ARGUMENT)
    }

    fn parse(mut bytes: &[u8]) -> Option<Self> {
        let mut tlvs = Self::default();
        while let [tag, low, high, rest @ ..] = bytes {
            let (value, rest) = rest.split_at_checked(u16::from_le_bytes([*low, *high]).into())?;
            tlvs = tlvs.and(*tag, value);
            bytes = rest;
        }
        bytes.is_empty().then_some(tlvs)
    }
}

/// An error number, and the values that go with it.
pub struct Failure(pub u16, pub Tlvs);

impl From<u16> for Failure {
    fn from(number: u16) -> Self {
        Self(number, Tlvs::default())
    }
}

pub type Outcome = Result<Tlvs, Failure>;

/// The outcome of a request that has nothing to report.
pub fn done() -> Outcome {
    Ok(Tlvs::default())
}

/// `bytes` after their count.
pub fn counted(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let bytes = bytes.as_ref();
    [&[bytes.len() as u8], bytes].concat()
}

/// A service and one of its client ids.
pub type ClientId = (u8, u8);

pub struct Request {
    pub client: ClientId,
    pub id: u16,
    pub tlvs: Tlvs,
    transaction: u16,
}

impl Request {
    pub fn parse(message: &[u8]) -> Option<Self> {
        let [1, _, _, 0, service, client, 0, rest @ ..] = message else {
            return None;
        };
        let (transaction, rest) = match (*service, rest) {
            (CTL, [only, rest @ ..]) => ([*only, 0], rest),
            (_, [low, high, rest @ ..]) => ([*low, *high], rest),
            _ => return None,
        };
        let (id, rest) = rest.split_first_chunk()?;
        let (length, tlvs) = rest.split_first_chunk()?;
        let is_whole = usize::from(u16::from_le_bytes(*length)) == tlvs.len();
        // A transaction id is never 0.
        (is_whole && transaction != [0, 0]).then_some(Self {
            client: (*service, *client),
            id: u16::from_le_bytes(*id),
            tlvs: Tlvs::parse(tlvs)?,
            transaction: u16::from_le_bytes(transaction),
        })
    }

    pub fn response(&self, outcome: Outcome) -> Vec<u8> {
        let tlvs = match outcome {
            Ok(tlvs) => tlvs.and(RESULT_TAG, [0; 4]),
            Err(Failure(number, tlvs)) => {
                tlvs.and(RESULT_TAG, [1, number].map(u16::to_le_bytes).concat())
            }
        };
        message(self.client, RESPONSE, self.transaction, self.id, &tlvs)
    }
}

pub fn indication(client: ClientId, id: u16, tlvs: &Tlvs) -> Vec<u8> {
    message(client, INDICATION, 0, id, tlvs)
}

/// The length of the headers of a message of this service.
pub fn header_length(service: u8) -> usize {
    if service == CTL { 12 } else { 13 }
}

fn message(client: ClientId, kind: u8, transaction: u16, id: u16, tlvs: &Tlvs) -> Vec<u8> {
    let (service, client) = client;
    let mut values = Vec::new();
    for (tag, value) in &tlvs.0 {
        values.push(*tag);
        values.extend((value.len() as u16).to_le_bytes());
        values.extend(value);
    }
    let mut message = vec![1];
    message.extend(((header_length(service) - 1 + values.len()) as u16).to_le_bytes());
    message.extend([0x80, service, client]);
    let [low, high] = transaction.to_le_bytes();
    match service {
        CTL => message.extend([kind, low]),
        _ => message.extend([kind * 2, low, high]),
    }
    message.extend(id.to_le_bytes());
    message.extend((values.len() as u16).to_le_bytes());
    message.extend(values);
    message
}
