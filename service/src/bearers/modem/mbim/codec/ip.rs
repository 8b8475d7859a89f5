//! The addresses, gateways, name servers and MTUs of a call.

use std::net::IpAddr;

use super::buffer::{Reader, WORD};
use crate::bearers::modem::world::Grant;

/// The most addresses, or name servers, that are read for one IP version.
const MAX_ADDRESSES: u32 = 8;

const HAS_ADDRESSES: u32 = 1;
const HAS_GATEWAY: u32 = 2;
const HAS_DNS_SERVERS: u32 = 4;
const HAS_MTU: u32 = 8;

/// Where one IP version's fields are, by the index of their words. A list is a count and an offset.
struct Layout {
    address_size: usize,
    flags: usize,
    addresses: usize,
    gateway: usize,
    dns_servers: usize,
    mtu: usize,
}

const IPV4: Layout = Layout {
    address_size: 4,
    flags: 1,
    addresses: 3,
    gateway: 7,
    dns_servers: 9,
    mtu: 13,
};
const IPV6: Layout = Layout {
    address_size: 16,
    flags: 2,
    addresses: 5,
    gateway: 8,
    dns_servers: 11,
    mtu: 14,
};

pub struct IpConfiguration {
    /// One for each IP version that has an address.
    pub grants: Vec<Grant>,
}

impl IpConfiguration {
    /// `None` if any field lies outside the payload.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut grants = Vec::new();
        for layout in [IPV4, IPV6] {
            let fields = Fields { payload, layout };
            if let Some((address, prefix)) = best_address(&fields.addresses()?) {
                grants.push(Grant {
                    address,
                    prefix,
                    gateway: fields.gateway()?,
                    dns_servers: fields.dns_servers()?,
                    mtu: fields.mtu()?,
                });
            }
        }
        Some(Self { grants })
    }
}

struct Fields<'a> {
    payload: &'a [u8],
    layout: Layout,
}

impl Fields<'_> {
    /// Each with the length of its prefix.
    fn addresses(&self) -> Option<Vec<(IpAddr, u8)>> {
        let Layout { address_size, .. } = self.layout;
        let mut addresses = Vec::new();
        if self.has(HAS_ADDRESSES)? {
            let mut list = self.reader_at(self.layout.addresses + 1)?;
            for _ in 0..self.word(self.layout.addresses)?.min(MAX_ADDRESSES) {
                let prefix = list.word()?.min(address_size as u32 * u8::BITS) as u8;
                let address = address(list.bytes(address_size)?);
                addresses.extend(address.map(|it| (it, prefix)));
            }
        }
        Some(addresses)
    }

    fn gateway(&self) -> Option<Option<IpAddr>> {
        if !self.has(HAS_GATEWAY)? || self.word(self.layout.gateway)? == 0 {
            return Some(None);
        }
        let mut reader = self.reader_at(self.layout.gateway)?;
        Some(address(reader.bytes(self.layout.address_size)?))
    }

    fn dns_servers(&self) -> Option<Vec<IpAddr>> {
        let mut servers = Vec::new();
        if self.has(HAS_DNS_SERVERS)? {
            let mut list = self.reader_at(self.layout.dns_servers + 1)?;
            for _ in 0..self.word(self.layout.dns_servers)?.min(MAX_ADDRESSES) {
                servers.extend(address(list.bytes(self.layout.address_size)?));
            }
        }
        Some(servers)
    }

    fn mtu(&self) -> Option<Option<u32>> {
        let mtu = self.word(self.layout.mtu)?;
        Some((self.has(HAS_MTU)? && mtu != 0).then_some(mtu))
    }

    fn has(&self, flag: u32) -> Option<bool> {
        Some(self.word(self.layout.flags)? & flag != 0)
    }

    fn word(&self, index: usize) -> Option<u32> {
        Reader::new(self.payload.get(index * WORD..)?).word()
    }

    /// Reads from the offset that the word with this index gives.
    fn reader_at(&self, index: usize) -> Option<Reader<'_>> {
        let offset = self.word(index)? as usize;
        Some(Reader::new(self.payload.get(offset..)?))
    }
}

/// Modems may list a link-local address before the one that reaches the Internet.
fn best_address(addresses: &[(IpAddr, u8)]) -> Option<(IpAddr, u8)> {
    let is_link_local = |address| matches!(address, IpAddr::V6(it) if it.is_unicast_link_local());
    let global = addresses.iter().find(|it| !is_link_local(it.0));
    global.or(addresses.first()).copied()
}

/// `None` for all zeros, with which modems fill a place that they have nothing for.
fn address(bytes: &[u8]) -> Option<IpAddr> {
    let address = match <[u8; 4]>::try_from(bytes) {
        Ok(octets) => IpAddr::from(octets),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?),
    };
    (!address.is_unspecified()).then_some(address)
}
