//! The DHCPv6 messages that a client sends and reads (RFC 8415, and RFC 3646 for DNS).
//!
//! A message is its type, a transaction id of three bytes, and options. An option is a code, a
//! length and data, and some hold options of their own.

use std::net::Ipv6Addr;
use std::time::Duration;

use crate::devices::net::ra::is_unicast;
use crate::devices::net::{MAX_DNS_SERVERS, domains};

const ADVERTISE: u8 = 2;
const REPLY: u8 = 7;

const CLIENT_ID: u16 = 1;
const SERVER_ID: u16 = 2;
const ADDRESS_ASSOCIATION: u16 = 3;
const ADDRESS: u16 = 5;
const OPTION_REQUEST: u16 = 6;
const PREFERENCE: u16 = 7;
const ELAPSED_TIME: u16 = 8;
const STATUS: u16 = 13;
const RAPID_COMMIT: u16 = 14;
const DNS_SERVERS: u16 = 23;
const SEARCH_DOMAINS: u16 = 24;
const REFRESH_TIME: u16 = 32;
const LONGEST_SOLICIT_WAIT: u16 = 82;
const LONGEST_INFORM_WAIT: u16 = 83;

/// A server gives one address, or two while a network is renumbered. More are ignored.
const MAX_ADDRESSES: usize = 4;
/// RFC 8415, 11.1: a type of two bytes, and an identifier of up to 128.
const LONGEST_DUID: usize = 130;
/// As a time in seconds, this is for ever.
pub const FOR_EVER: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Solicit = 1,
    Request = 3,
    Confirm = 4,
    Renew = 5,
    Rebind = 6,
    Release = 8,
    InformationRequest = 11,
}

/// How a server knows this client on this interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub duid: Vec<u8>,
    pub association: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub kind: Kind,
    pub transaction: [u8; 3],
    /// The time since the first message of this exchange.
    pub elapsed: Duration,
    pub server: Option<Vec<u8>>,
    pub addresses: Vec<Ipv6Addr>,
}

impl Request {
    pub fn encode(&self, identity: &Identity) -> Vec<u8> {
        let mut message = vec![self.kind as u8];
        message.extend(self.transaction);
        put_option(&mut message, CLIENT_ID, &identity.duid);
        if let Some(server) = &self.server {
            put_option(&mut message, SERVER_ID, server);
        }
        let hundredths = u16::try_from(self.elapsed.as_millis() / 10).unwrap_or(u16::MAX);
        put_option(&mut message, ELAPSED_TIME, &hundredths.to_be_bytes());

        let wanted: &[u16] = match self.kind {
            Kind::Confirm | Kind::Release => &[],
            Kind::InformationRequest => &[
                DNS_SERVERS,
                SEARCH_DOMAINS,
                REFRESH_TIME,
                LONGEST_INFORM_WAIT,
            ],
            _ => &[DNS_SERVERS, SEARCH_DOMAINS, LONGEST_SOLICIT_WAIT],
        };
        if !wanted.is_empty() {
            let codes: Vec<u8> = wanted.iter().flat_map(|code| code.to_be_bytes()).collect();
            put_option(&mut message, OPTION_REQUEST, &codes);
        }
        if self.kind == Kind::Solicit {
            put_option(&mut message, RAPID_COMMIT, &[]);
        }
        if self.kind != Kind::InformationRequest {
            put_option(
                &mut message,
                ADDRESS_ASSOCIATION,
                &self.association(identity),
            );
        }
        message
    }

    /// A client leaves all the times in it zero.
    fn association(&self, identity: &Identity) -> Vec<u8> {
        const TWO_TIMES: [u8; 8] = [0; 8];
        let mut association = identity.association.to_be_bytes().to_vec();
        association.extend(TWO_TIMES);
        for address in &self.addresses {
            let data = [&address.octets()[..], &TWO_TIMES].concat();
            put_option(&mut association, ADDRESS, &data);
        }
        association
    }
}

fn put_option(out: &mut Vec<u8>, code: u16, data: &[u8]) {
    out.extend(code.to_be_bytes());
    out.extend((data.len() as u16).to_be_bytes());
    out.extend(data);
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Status {
    #[default]
    Success,
    /// The server knows of no lease for this client.
    NoBinding,
    /// The addresses belong to another network.
    NotOnLink,
    Failure,
}

impl Status {
    fn parse(mut data: &[u8]) -> Option<Self> {
        Some(match u16::from_be_bytes(take(&mut data)?) {
            0 => Self::Success,
            3 => Self::NoBinding,
            4 => Self::NotOnLink,
            _ => Self::Failure,
        })
    }
}

/// An address, with its lifetimes in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leased {
    pub address: Ipv6Addr,
    pub preferred: u32,
    pub valid: u32,
}

/// An Advertise or a Reply. Times are in seconds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Answer {
    /// It is an Advertise, which only offers what it names.
    pub is_offer: bool,
    pub transaction: [u8; 3],
    pub client: Vec<u8>,
    pub server: Vec<u8>,
    pub preference: u8,
    pub rapid_commit: bool,
    /// The message's own status, or else that of its addresses.
    pub status: Status,
    pub association: Option<u32>,
    /// When to renew. Zero leaves that to the client.
    pub renew: u32,
    /// When to ask any server. Zero leaves that to the client.
    pub rebind: u32,
    /// One whose valid lifetime is zero is being taken back.
    pub addresses: Vec<Leased>,
    pub dns_servers: Vec<Ipv6Addr>,
    pub search_domains: Vec<String>,
    /// When to ask again, for a client that has no address from the server.
    pub refresh: Option<u32>,
    /// The longest that the server wants between a client's unanswered messages.
    pub longest_wait: Option<u32>,
}

impl Answer {
    pub fn parse(mut bytes: &[u8]) -> Option<Self> {
        let [kind] = take(&mut bytes)?;
        if kind != ADVERTISE && kind != REPLY {
            return None;
        }
        let mut answer = Self {
            is_offer: kind == ADVERTISE,
            transaction: take(&mut bytes)?,
            ..Self::default()
        };
        for (code, data) in options(bytes)? {
            answer.read_option(code, data)?;
        }
        let is_duid = |duid: &[u8]| (1..=LONGEST_DUID).contains(&duid.len());
        (is_duid(&answer.client) && is_duid(&answer.server)).then_some(answer)
    }

    pub fn is_for(&self, identity: &Identity) -> bool {
        self.client == identity.duid && self.association.is_none_or(|id| id == identity.association)
    }

    pub fn grants_an_address(&self) -> bool {
        self.status == Status::Success && self.addresses.iter().any(|leased| leased.valid > 0)
    }

    fn read_option(&mut self, code: u16, mut data: &[u8]) -> Option<()> {
        match code {
            CLIENT_ID => self.client = data.to_vec(),
            SERVER_ID => self.server = data.to_vec(),
            PREFERENCE => self.preference = *data.first()?,
            RAPID_COMMIT => self.rapid_commit = true,
            STATUS => self.read_status(data)?,
            ADDRESS_ASSOCIATION if self.association.is_none() => self.read_association(data)?,
            DNS_SERVERS => {
                let (servers, _) = data.as_chunks::<16>();
                let servers = servers.iter().copied().map(Ipv6Addr::from);
                self.dns_servers = servers.filter(is_unicast).take(MAX_DNS_SERVERS).collect();
            }
            SEARCH_DOMAINS => self.search_domains = domains::parse_list(data),
            REFRESH_TIME => self.refresh = Some(take_u32(&mut data)?),
            LONGEST_SOLICIT_WAIT | LONGEST_INFORM_WAIT => {
                self.longest_wait = Some(take_u32(&mut data)?)
            }
            _ => {}
        }
        Some(())
    }

    fn read_status(&mut self, data: &[u8]) -> Option<()> {
        let status = Status::parse(data)?;
        if self.status == Status::Success {
            self.status = status;
        }
        Some(())
    }

    fn read_association(&mut self, mut data: &[u8]) -> Option<()> {
        let id = take_u32(&mut data)?;
        let renew = take_u32(&mut data)?;
        let rebind = take_u32(&mut data)?;
        // RFC 8415, 21.4: such an option is treated as if it were not there.
        if renew > rebind && rebind > 0 {
            return Some(());
        }
        self.association = Some(id);
        self.renew = renew;
        self.rebind = rebind;
        for (code, data) in options(data)? {
            match code {
                STATUS => self.read_status(data)?,
                ADDRESS => self.read_address(data)?,
                _ => {}
            }
        }
        Some(())
    }

    fn read_address(&mut self, mut data: &[u8]) -> Option<()> {
        let leased = Leased {
            address: Ipv6Addr::from(take::<16>(&mut data)?),
            preferred: take_u32(&mut data)?,
            valid: take_u32(&mut data)?,
        };
        let is_usable = is_unicast(&leased.address)
            && !leased.address.is_unicast_link_local()
            && leased.preferred <= leased.valid;
        let is_new = self.addresses.iter().all(|it| it.address != leased.address);
        if is_usable && is_new && self.addresses.len() < MAX_ADDRESSES {
            self.addresses.push(leased);
        }
        Some(())
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*taken)
}

fn take_u32(bytes: &mut &[u8]) -> Option<u32> {
    take(bytes).map(u32::from_be_bytes)
}

/// The code and data of each option, or `None` if one is cut short.
fn options(mut bytes: &[u8]) -> Option<Vec<(u16, &[u8])>> {
    let mut options = Vec::new();
    while !bytes.is_empty() {
        let code = u16::from_be_bytes(take(&mut bytes)?);
        let length = u16::from_be_bytes(take(&mut bytes)?);
        let (data, rest) = bytes.split_at_checked(length.into())?;
        options.push((code, data));
        bytes = rest;
    }
    Some(options)
}
