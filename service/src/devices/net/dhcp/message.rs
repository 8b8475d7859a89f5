//! What the client says, and what it makes of a server's answers.

use std::net::Ipv4Addr;
use std::ops::Range;
use std::time::Duration;

use smoltcp::wire::{
    DhcpMessageType, DhcpOpCode, DhcpOption, DhcpPacket, DhcpRepr, EthernetAddress,
};

use crate::devices::net::{MAX_DNS_SERVERS, domains};

const SUBNET_MASK: u8 = 1;
const ROUTER: u8 = 3;
const DNS_SERVERS: u8 = 6;
const HOST_NAME: u8 = 12;
const DOMAIN_NAME: u8 = 15;
const MTU: u8 = 26;
const NTP_SERVERS: u8 = 42;
const LEASE_TIME: u8 = 51;
const OVERLOAD: u8 = 52;
const MESSAGE_TYPE: u8 = 53;
const SERVER_ID: u8 = 54;
const RENEWAL_TIME: u8 = 58;
const REBINDING_TIME: u8 = 59;
const DOMAIN_SEARCH: u8 = 119;
const CLASSLESS_ROUTES: u8 = 121;

/// RFC 3442 wants the classless routes asked for before the router.
const WANTED: &[u8] = &[
    SUBNET_MASK,
    CLASSLESS_ROUTES,
    ROUTER,
    DNS_SERVERS,
    DOMAIN_NAME,
    DOMAIN_SEARCH,
    MTU,
    NTP_SERVERS,
    RENEWAL_TIME,
    REBINDING_TIME,
];
/// The `file` and `sname` fields in the order that they are read, each with its bit in the overload
/// option.
const OVERLOADED_FIELDS: [(u8, Range<usize>); 2] = [(1, 108..236), (2, 44..108)];
const OPTIONS_AT: usize = 240;
const COOKIE: u32 = 0x6382_5363;
/// Relays may drop anything shorter (RFC 1542).
const MIN_SIZE: usize = 300;
/// The longest reply that we ask for. It fits in one packet on any link that carries IPv6.
const MAX_SIZE: u16 = 1280;
/// Each route is a request to the kernel at every start and every move of the link.
const MAX_ROUTES: usize = 32;
/// NTP clients need four servers to outvote one that is wrong.
const MAX_NTP_SERVERS: usize = 4;
/// Every IPv4 host must take packets of this size, so a smaller MTU is a mistake.
const MIN_MTU: u32 = 576;
/// The lease time of a lease without end.
const FOR_EVER: [u8; 4] = [0xff; 4];
/// Keeps a server from making the client spin.
const MIN_LEASE: Duration = Duration::from_secs(2);

pub struct Identity {
    pub hardware_address: [u8; 6],
    pub host_name: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub kind: DhcpMessageType,
    pub transaction: u32,
    pub elapsed: Duration,
    /// The address held, or unspecified.
    pub from: Ipv4Addr,
    pub to: Ipv4Addr,
    pub wanted_address: Option<Ipv4Addr>,
    pub server: Option<Ipv4Addr>,
}

impl Request {
    pub fn encode(&self, identity: &Identity) -> Vec<u8> {
        let asking = matches!(
            self.kind,
            DhcpMessageType::Discover | DhcpMessageType::Request
        );
        let host_name = identity
            .host_name
            .as_deref()
            .filter(|name| asking && domains::is_plain(name));
        let host_name = host_name.map(|name| DhcpOption {
            kind: HOST_NAME,
            data: name.as_bytes(),
        });
        let message = DhcpRepr {
            message_type: self.kind,
            transaction_id: self.transaction,
            secs: self.elapsed.as_secs().try_into().unwrap_or(u16::MAX),
            client_hardware_address: EthernetAddress(identity.hardware_address),
            client_ip: self.from,
            your_ip: Ipv4Addr::UNSPECIFIED,
            server_ip: Ipv4Addr::UNSPECIFIED,
            router: None,
            subnet_mask: None,
            relay_agent_ip: Ipv4Addr::UNSPECIFIED,
            broadcast: false,
            requested_ip: self.wanted_address,
            client_identifier: Some(EthernetAddress(identity.hardware_address)),
            server_identifier: self.server,
            parameter_request_list: asking.then_some(WANTED),
            dns_servers: None,
            max_size: asking.then_some(MAX_SIZE),
            lease_duration: None,
            renew_duration: None,
            rebind_duration: None,
            additional_options: host_name.as_slice(),
        };
        let mut bytes = vec![0; message.buffer_len().max(MIN_SIZE)];
        message
            .emit(&mut DhcpPacket::new_unchecked(&mut bytes))
            .expect("the buffer was sized for the message");
        bytes
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LeasedRoute {
    pub destination: Ipv4Addr,
    pub prefix: u8,
    pub gateway: Option<Ipv4Addr>,
}

/// Times from the start of a lease, in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Term {
    pub renew: Duration,
    pub rebind: Duration,
    pub expire: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lease {
    pub address: Ipv4Addr,
    pub prefix: u8,
    pub routes: Vec<LeasedRoute>,
    pub dns_servers: Vec<Ipv4Addr>,
    pub search_domains: Vec<String>,
    pub ntp_servers: Vec<Ipv4Addr>,
    pub mtu: Option<u32>,
    /// `None` for a lease without end.
    pub term: Option<Term>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    Offer(Ipv4Addr),
    Ack(Lease),
    Nak,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub transaction: u32,
    pub server: Ipv4Addr,
    /// The hardware address of the client that it is for.
    pub client: [u8; 6],
    pub answer: Answer,
}

impl Reply {
    /// Reads a reply that is for the client with this hardware address.
    pub fn parse_for(bytes: &[u8], client: [u8; 6]) -> Option<Self> {
        Self::parse(bytes).filter(|reply| reply.client == client)
    }

    /// Reads a server's reply. Anything else, or anything unusable, is `None`.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let packet = DhcpPacket::new_checked(bytes).ok()?;
        if packet.opcode() != DhcpOpCode::Reply || packet.magic_number() != COOKIE {
            return None;
        }
        let mut options = Options(packet.options().collect());
        // The parser finds options only in their usual place, so each overloaded field is put there
        // in a packet of its own.
        let [overload] = options.fixed(OVERLOAD).unwrap_or_default();
        let fields = OVERLOADED_FIELDS
            .into_iter()
            .filter(|(bit, _)| overload & bit != 0);
        let moved: Vec<_> = fields
            .map(|(_, field)| DhcpPacket::new_unchecked([&[0; OPTIONS_AT], &bytes[field]].concat()))
            .collect();
        options.0.extend(moved.iter().flat_map(DhcpPacket::options));
        let address = Some(packet.your_ip()).filter(is_host);
        let answer = match DhcpMessageType::from(u8::from_be_bytes(options.fixed(MESSAGE_TYPE)?)) {
            DhcpMessageType::Offer => Answer::Offer(address?),
            DhcpMessageType::Ack => Answer::Ack(options.lease(address?)?),
            DhcpMessageType::Nak => Answer::Nak,
            _ => return None,
        };
        Some(Self {
            transaction: packet.transaction_id(),
            server: options.fixed(SERVER_ID)?.into(),
            client: packet.client_hardware_address().0,
            answer,
        })
    }
}

fn is_host(address: &Ipv4Addr) -> bool {
    !(address.octets()[0] == 0
        || address.is_loopback()
        || address.is_multicast()
        || address.is_broadcast())
}

struct Options<'a>(Vec<DhcpOption<'a>>);

impl Options<'_> {
    /// An option of one size. Of repeated ones the last counts.
    fn fixed<const N: usize>(&self, kind: u8) -> Option<[u8; N]> {
        self.0
            .iter()
            .rfind(|option| option.kind == kind)?
            .data
            .try_into()
            .ok()
    }

    /// An option that may come in several parts (RFC 3396).
    fn joined(&self, kind: u8) -> Vec<u8> {
        self.0
            .iter()
            .filter(|option| option.kind == kind)
            .flat_map(|option| option.data)
            .copied()
            .collect()
    }

    fn hosts(&self, kind: u8) -> Vec<Ipv4Addr> {
        let bytes = self.joined(kind);
        let (addresses, _) = bytes.as_chunks::<4>();
        addresses
            .iter()
            .map(|&octets| Ipv4Addr::from(octets))
            .filter(is_host)
            .collect()
    }

    fn lease(&self, address: Ipv4Addr) -> Option<Lease> {
        let prefix = match self.fixed(SUBNET_MASK).map(u32::from_be_bytes) {
            Some(mask) if mask != 0 && mask.leading_ones() == mask.count_ones() => {
                mask.count_ones() as u8
            }
            _ => classful_prefix(address),
        };
        // RFC 3442: classless routes replace the router option.
        let mut routes = parse_routes(&self.joined(CLASSLESS_ROUTES)).unwrap_or_default();
        if routes.is_empty()
            && let Some(&router) = self.hosts(ROUTER).first()
        {
            routes.push(LeasedRoute {
                destination: Ipv4Addr::UNSPECIFIED,
                prefix: 0,
                gateway: Some(router),
            });
        }
        for route in &mut routes {
            // Some servers name the client itself for a network that is on the link.
            if route.gateway == Some(address) {
                route.gateway = None;
            }
        }
        let mut search_domains = domains::parse_list(&self.joined(DOMAIN_SEARCH));
        if search_domains.is_empty() {
            // The option is meant for one name, but servers put a search list in it.
            search_domains = domains::parse_text(&self.joined(DOMAIN_NAME));
        }
        let mut dns_servers = self.hosts(DNS_SERVERS);
        dns_servers.truncate(MAX_DNS_SERVERS);
        let mut ntp_servers = self.hosts(NTP_SERVERS);
        ntp_servers.truncate(MAX_NTP_SERVERS);
        let mtu = self
            .fixed(MTU)
            .map(|mtu| u16::from_be_bytes(mtu).into())
            .filter(|&mtu| mtu >= MIN_MTU);
        let term = (self.fixed(LEASE_TIME)? != FOR_EVER).then(|| self.term());
        Some(Lease {
            address,
            prefix,
            routes,
            dns_servers,
            search_domains,
            ntp_servers,
            mtu,
            term,
        })
    }

    fn term(&self) -> Term {
        let time = |kind| {
            self.fixed(kind)
                .map(|time| Duration::from_secs(u32::from_be_bytes(time).into()))
        };
        let before = |kind, limit| time(kind).filter(|time| !time.is_zero() && *time < limit);
        let expire = time(LEASE_TIME).unwrap_or_default().max(MIN_LEASE);
        // Without times that make sense, these are RFC 2131's: seven eighths, and a half.
        let rebind = before(REBINDING_TIME, expire).unwrap_or(expire * 7 / 8);
        Term {
            renew: before(RENEWAL_TIME, rebind).unwrap_or(rebind.min(expire / 2)),
            rebind,
            expire,
        }
    }
}

/// The prefix that an address implies where no netmask is given.
pub fn classful_prefix(address: Ipv4Addr) -> u8 {
    match address.octets()[0] {
        ..128 => 8,
        128..192 => 16,
        192.. => 24,
    }
}

/// Reads classless routes. If there are too many, the default route is among those kept.
fn parse_routes(mut bytes: &[u8]) -> Option<Vec<LeasedRoute>> {
    let mut routes = Vec::new();
    while let Some((&prefix, rest)) = bytes.split_first() {
        let (significant, rest) = rest.split_at_checked(prefix.div_ceil(8).into())?;
        let mut destination = [0; 4];
        destination
            .get_mut(..significant.len())?
            .copy_from_slice(significant);
        let (gateway, rest) = rest.split_first_chunk::<4>()?;
        let gateway = Some(Ipv4Addr::from(*gateway)).filter(is_host);
        routes.push(LeasedRoute {
            destination: destination.into(),
            prefix,
            gateway,
        });
        bytes = rest;
    }
    if let Some(default) = routes.iter().position(|route| route.prefix == 0)
        && default >= MAX_ROUTES
    {
        routes.swap(default, MAX_ROUTES - 1);
    }
    routes.truncate(MAX_ROUTES);
    Some(routes)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::fixtures::{HARDWARE_ADDRESS, ack};
    use super::*;

    const ADDRESS: [u8; 4] = [192, 0, 2, 9];

    fn lease(options: &[u8]) -> Lease {
        match Reply::parse(&ack(ADDRESS, options)).unwrap().answer {
            Answer::Ack(lease) => lease,
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn what_a_server_leaves_out_gets_its_default() {
        let lease = lease(&[]);
        let [renew, rebind, expire] = [40, 70, 80].map(Duration::from_secs);
        assert_eq!(lease.prefix, 24);
        assert_eq!(
            lease.term,
            Some(Term {
                renew,
                rebind,
                expire
            })
        );
        assert_eq!(lease.routes, []);
    }

    #[test]
    fn times_out_of_order_are_ignored_and_all_ones_is_for_ever() {
        assert_eq!(
            lease(&[58, 4, 0, 0, 0, 99, 59, 4, 0, 0, 0, 0]).term,
            lease(&[]).term
        );
        assert_eq!(lease(&[51, 4, 255, 255, 255, 255]).term, None);
    }

    #[test]
    fn classless_routes_replace_the_router() {
        let routes = lease(&[
            3, 4, 192, 0, 2, 1, 121, 11, 8, 10, 0, 0, 0, 0, 0, 192, 0, 2, 2,
        ])
        .routes;
        let routes: Vec<_> = routes
            .iter()
            .map(|route| (route.destination.octets(), route.prefix, route.gateway))
            .collect();
        assert_eq!(
            routes,
            [
                ([10, 0, 0, 0], 8, None),
                ([0; 4], 0, Some([192, 0, 2, 2].into()))
            ]
        );
    }

    #[test]
    fn a_split_option_is_joined_and_loopback_servers_are_dropped() {
        assert_eq!(
            lease(&[6, 6, 127, 0, 0, 1, 192, 0, 6, 2, 2, 53]).dns_servers,
            [Ipv4Addr::new(192, 0, 2, 53)]
        );
    }

    #[test]
    fn options_go_on_in_the_file_and_name_fields_only_if_the_server_says_so() {
        for (overload, expected) in [(0, ""), (1, "a"), (2, "b"), (3, "ab")] {
            let mut bytes = ack(ADDRESS, &[52, 1, overload]);
            bytes[108..112].copy_from_slice(b"\x0f\x01a\xff");
            bytes[44..48].copy_from_slice(b"\x0f\x01b\xff");
            let Answer::Ack(lease) = Reply::parse(&bytes).unwrap().answer else {
                panic!("no lease")
            };
            assert_eq!(lease.search_domains.concat(), expected);
        }
    }

    #[test]
    fn a_domain_cannot_carry_a_line_end() {
        assert_eq!(lease(b"\x0f\x04lab\0").search_domains, ["lab"]);
        assert!(lease(b"\x0f\x0dlab\nnameserver").search_domains.is_empty());
    }

    #[test]
    fn replies_to_others_and_impossible_addresses_are_not_replies() {
        assert!(Reply::parse_for(&ack(ADDRESS, &[]), HARDWARE_ADDRESS).is_some());
        assert_eq!(Reply::parse_for(&ack(ADDRESS, &[]), [2; 6]), None);
        for address in [[0; 4], [127, 0, 0, 1], [224, 0, 0, 1], [255; 4]] {
            assert_eq!(Reply::parse(&ack(address, &[])), None);
        }
    }

    #[test]
    fn the_domain_option_may_hold_a_list() {
        assert_eq!(
            lease(b"\x0f\x0ca.lab b.lab.").search_domains,
            ["a.lab", "b.lab"]
        );
    }

    #[test]
    fn the_default_route_is_kept_however_many_come_before_it() {
        let mut options = Vec::new();
        for network in 0..40 {
            options.extend([CLASSLESS_ROUTES, 7, 16, 10, network, 192, 0, 2, 2]);
        }
        options.extend([CLASSLESS_ROUTES, 5, 0, 192, 0, 2, 1]);
        let routes = lease(&options).routes;
        assert_eq!(routes.len(), MAX_ROUTES);
        assert_eq!(routes[MAX_ROUTES - 1].prefix, 0);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..Default::default()
        })]

        #[test]
        fn any_options_give_a_lease_in_order(
            options in prop::collection::vec(
                (prop::sample::select(WANTED), prop::collection::vec(any::<u8>(), 0..12)),
                0..8,
            )
        ) {
            let mut bytes = Vec::new();
            for (kind, data) in options {
                bytes.extend([kind, data.len() as u8]);
                bytes.extend(data);
            }
            let lease = lease(&bytes);
            let term = lease.term.unwrap();
            prop_assert!(term.renew <= term.rebind);
            prop_assert!(term.rebind < term.expire);
            prop_assert!(lease.prefix <= 32);
            prop_assert!(lease.routes.iter().all(|route| route.prefix <= 32));
        }
    }
}
