//! What one client's look-up in DNS is after, and what is remembered about a link's servers.

use std::net::{IpAddr, SocketAddr, SocketAddrV6};

use comms_protocol::resolver::{Host, RecordType, ResolverRequest};
use comms_protocol::{Result, build, sort};

use super::cache::Cache;
use super::name::DomainName;
use super::search::{Found, Search};
use crate::devices::net::Link;
use crate::devices::net::resolv_conf::ResolvConf;
use crate::session::{Call, Core};

const DNS_PORT: u16 = 53;
/// A query has time to ask this many silent servers twice.
const MAX_SERVERS: usize = 4;
/// The C library's traditional limit.
const MAX_SEARCH_DOMAINS: usize = 6;
/// The most records in a reply to a client.
const MAX_RECORDS: usize = 256;

#[derive(Debug)]
pub enum Goal {
    Addresses(String),
    Names(IpAddr),
    Records(String, RecordType),
}

impl Goal {
    pub fn of(request: ResolverRequest) -> Option<Self> {
        match request {
            ResolverRequest::HostByName(request) => Some(Self::Addresses(request.name)),
            ResolverRequest::HostByAddress(request) => Some(Self::Names(request.address)),
            ResolverRequest::QueryDns(request) => Some(Self::Records(request.name, request.kind)),
            _ => None,
        }
    }

    pub fn subject(&self) -> String {
        match self {
            Self::Addresses(name) | Self::Records(name, _) => name.clone(),
            Self::Names(address) => address.to_string(),
        }
    }

    /// How the message of an error begins.
    pub fn failure(&self) -> String {
        format!("cannot look up {}", self.subject())
    }

    pub fn search_on(&self, link: &Link) -> Result<Search> {
        let domains = &link.search_domains[..link.search_domains.len().min(MAX_SEARCH_DOMAINS)];
        let candidates = match self {
            Self::Addresses(name) | Self::Records(name, _) => {
                DomainName::candidates(name, domains)?
            }
            Self::Names(address) => vec![DomainName::reverse(*address)],
        };
        let has_ipv4 = link.addresses.iter().any(|own| own.address.is_ipv4());
        let kinds = match self {
            Self::Addresses(_) if has_ipv4 => vec![RecordType::A, RecordType::Aaaa],
            Self::Addresses(_) => vec![RecordType::Aaaa, RecordType::A],
            Self::Names(_) => vec![RecordType::Ptr],
            Self::Records(_, kind) => vec![*kind],
        };
        Ok(Search::new(self.subject(), candidates, kinds))
    }

    pub fn reply(&self, core: &mut Core, call: Call, Found { names, mut records }: Found) {
        records.truncate(MAX_RECORDS);
        match self {
            Self::Records(..) => core.reply(call, &records),
            Self::Addresses(_) => {
                let mut aliases: Vec<String> = names.iter().map(ToString::to_string).collect();
                let name = aliases.pop().unwrap_or_default();
                let addresses = records
                    .iter()
                    .filter_map(|record| record.text.parse().ok())
                    .collect();
                core.reply(
                    call,
                    &build!(Host {
                        name,
                        aliases,
                        addresses
                    }),
                );
            }
            Self::Names(address) => {
                let mut names = records.into_iter().map(|record| record.text);
                let name = names.next().unwrap_or_default();
                core.reply(
                    call,
                    &build!(Host {
                        name,
                        aliases: names.collect(),
                        addresses: vec![*address]
                    }),
                );
            }
        }
    }
}

/// What is remembered about one link's servers.
#[derive(Debug, Default)]
pub struct Servers {
    /// As the link lists them.
    configured: Vec<IpAddr>,
    /// The one that last answered comes first.
    pub in_order: Vec<SocketAddr>,
    pub cache: Cache,
}

impl Servers {
    /// Starts afresh if the link's servers have changed. A link that names none has the host's own
    /// asked, but not a stub on this host, which would not keep to the link.
    pub fn follow(&mut self, link: &Link) {
        let mut configured = link.dns_servers.clone();
        if configured.is_empty() {
            configured = ResolvConf::of_host().servers;
            configured.retain(|server| !server.is_loopback());
        }
        if self.configured == configured {
            return;
        }
        let address = |server: &IpAddr| match *server {
            IpAddr::V6(v6) if v6.is_unicast_link_local() => {
                SocketAddrV6::new(v6, DNS_PORT, 0, link.binding.interface_index).into()
            }
            other => SocketAddr::new(other, DNS_PORT),
        };
        let in_order = configured.iter().take(MAX_SERVERS).map(address).collect();
        *self = Self {
            configured,
            in_order,
            cache: Cache::default(),
        };
    }

    /// Moves a server to the front, and keeps the order of the others.
    pub fn prefer(&mut self, server: SocketAddr) {
        sort::by_key(&mut self.in_order, |other| *other != server);
    }
}
