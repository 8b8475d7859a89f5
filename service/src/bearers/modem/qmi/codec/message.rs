//! The envelope of every message: the QMUX header, the service's own header, and a list of
//! type-length-value items (TLVs). All numbers are little-endian.

use super::fault::Fault;
use super::fields::{Field, Operation, Reader, Request};
use super::service::{Client, Service};
use crate::bearers::modem::wwan::Frame;

const MARKER: u8 = 0x01;
/// The length of a CTL message with no TLVs.
const SHORTEST: usize = 12;
/// `qmi_wwan` reads no more at a time.
const LONGEST: usize = 4096;
/// The QMUX flag of a message that the modem sends.
const FROM_SERVICE: u8 = 0x80;
/// An indication for every client of its service has this id.
const BROADCAST: u8 = 0xff;

/// Every response has it: whether the request failed, and why.
pub(super) const RESULT: Field = Field::bytes(0x02, "result");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Request = 0,
    Response = 1,
    Indication = 2,
}

#[derive(Clone, PartialEq, Eq)]
#[cfg_attr(test, derive(Debug))]
pub struct Message {
    pub client: Client,
    pub kind: Kind,
    /// CTL has room for only the low byte.
    pub transaction: u16,
    pub id: u16,
    /// Whole TLVs, one after another.
    tlvs: Vec<u8>,
}

impl Message {
    pub fn request(request: Request, client: Client, transaction: u16) -> Self {
        Self {
            client,
            kind: Kind::Request,
            transaction,
            id: request.operation.id,
            tlvs: request.tlvs,
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let sender = match self.kind {
            Kind::Request => 0,
            _ => FROM_SERVICE,
        };
        let mut bytes = vec![MARKER, 0, 0, sender, self.client.service.0, self.client.id];
        if self.client.service == Service::CTL {
            bytes.extend([self.kind as u8, self.transaction as u8]);
        } else {
            bytes.push((self.kind as u8) << 1);
            bytes.extend(self.transaction.to_le_bytes());
        }
        bytes.extend(self.id.to_le_bytes());
        bytes.extend((self.tlvs.len() as u16).to_le_bytes());
        bytes.extend(&self.tlvs);
        // The marker is not counted.
        let length = (bytes.len() - 1) as u16;
        bytes[1..3].copy_from_slice(&length.to_le_bytes());
        bytes
    }

    /// What the first bytes of a message say about its length.
    pub fn frame(start: &[u8]) -> Frame {
        match *start {
            [] | [MARKER] | [MARKER, _] => Frame::Incomplete,
            [MARKER, low, high, ..] => match 1 + usize::from(u16::from_le_bytes([low, high])) {
                length @ SHORTEST..=LONGEST => Frame::Length(length),
                _ => Frame::Invalid,
            },
            _ => Frame::Invalid,
        }
    }

    /// Reads one whole message. If its headers are sound and its TLVs are not, it is given none, so
    /// that the request which it answers fails at once.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        if Self::frame(bytes) != Frame::Length(bytes.len()) {
            return None;
        }
        let mut body = Reader::new(bytes);
        let _marker_and_length = body.bytes(3)?;
        let _sender = body.u8()?;
        let client = Client {
            service: Service(body.u8()?),
            id: body.u8()?,
        };
        let is_control = client.service == Service::CTL;
        let flags = body.u8()?;
        let kind = match if is_control { flags } else { flags >> 1 } {
            0 => Kind::Request,
            1 => Kind::Response,
            2 => Kind::Indication,
            _ => return None,
        };
        let transaction = if is_control {
            body.u8()?.into()
        } else {
            body.u16()?
        };
        let id = body.u16()?;
        let tlvs = body.long_counted().filter(|tlvs| are_whole(tlvs));
        Some(Self {
            client,
            kind,
            transaction,
            id,
            tlvs: tlvs.unwrap_or_default().to_vec(),
        })
    }

    pub fn answers(&self, request: &Self) -> bool {
        self.kind == Kind::Response
            && self.client == request.client
            && self.transaction == request.transaction
            && self.id == request.id
    }

    pub fn is_for(&self, client: Client) -> bool {
        self.client.service == client.service && [client.id, BROADCAST].contains(&self.client.id)
    }

    pub fn is(&self, operation: &Operation) -> bool {
        self.client.service == operation.service && self.id == operation.id
    }

    /// Whether the request that this answers succeeded. `None` if it does not say.
    pub fn result(&self) -> Option<Result<(), Fault>> {
        let mut result = self.get(RESULT)?;
        let has_failed = result.u16()? != 0;
        let fault = Fault(result.u16()?);
        Some(if has_failed { Err(fault) } else { Ok(()) })
    }

    pub(super) fn get(&self, field: Field) -> Option<Reader<'_>> {
        let (_, value) = self.items().find(|(tag, _)| *tag == field.tag)?;
        Some(Reader::new(value))
    }

    pub(super) fn items(&self) -> impl Iterator<Item = (u8, &[u8])> {
        let mut reader = Reader::new(&self.tlvs);
        std::iter::from_fn(move || reader.tlv())
    }
}

fn are_whole(tlvs: &[u8]) -> bool {
    let mut reader = Reader::new(tlvs);
    while !reader.rest().is_empty() {
        if reader.tlv().is_none() {
            return false;
        }
    }
    true
}
