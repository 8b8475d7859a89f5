//! One attempt to get an answer from one host, on a socket of its own.

use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use comms_protocol::connection::ProbeTarget;
use comms_protocol::{Context, Result, error};
use smoltcp::wire::{Icmpv4Message, Icmpv4Packet, Icmpv6Message};
use socket2::{Domain, Protocol, Socket, Type};

use super::dns;
use crate::base::reactor::{Interest, Reactor, Token};
use crate::connections::catalogue::Target;
use crate::devices::net::{Link, PACKETS_PER_TURN, bound_socket, random};

/// An echo is its 8-byte header and then the nonce.
const ECHO_HEADER_LEN: usize = 8;
const NONCE_LEN: usize = 8;
const ECHO_LEN: usize = ECHO_HEADER_LEN + NONCE_LEN;
/// Holds an echo with any IPv4 header, or the header and question of any DNS answer.
const RECEIVE_LEN: usize = 512;
/// The C library asks no more servers than this, so a link that needs a fourth does not work.
const MOST_DNS_SERVERS: usize = 3;
const DNS_PORT: u16 = 53;

pub struct Attempt {
    pub target: Target,
    socket: Socket,
    awaited: Awaited,
}

enum Awaited {
    EchoReply { kind: u8, nonce: [u8; NONCE_LEN] },
    Handshake,
    DnsAnswer { query: Vec<u8> },
}

impl Attempt {
    /// Asks the target. A name is asked of each of the link's servers.
    pub fn start_all(target: &Target, link: &Link) -> Vec<Result<Self>> {
        if !target.suits(link) {
            return vec![Err(match target {
                Target::Host(_) => error!(NetUnreach, "the link has no address of that family"),
                Target::Name(_) => error!(NetUnreach, "the link has no DNS server"),
            })];
        }
        let interface = link.binding.interface_index;
        let started = match target {
            Target::Host(ProbeTarget::Icmp(host)) => vec![send_echo(*host, interface)],
            Target::Host(ProbeTarget::Tcp(host)) => vec![begin_handshake(*host, interface)],
            Target::Name(name) => link
                .dns_servers
                .iter()
                .filter(|server| link.has_family_of(**server))
                .take(MOST_DNS_SERVERS)
                .map(|server| send_query(name, *server, interface))
                .collect(),
        };
        let attempt = |(socket, awaited)| Self {
            target: target.clone(),
            socket,
            awaited,
        };
        started.into_iter().map(|it| it.map(attempt)).collect()
    }

    /// Has `token` woken when there may be an answer.
    pub fn watched(self, reactor: &Reactor, token: Token) -> Result<Self> {
        let interest = match self.awaited {
            Awaited::Handshake => Interest::WRITABLE,
            Awaited::EchoReply { .. } | Awaited::DnsAnswer { .. } => Interest::READABLE,
        };
        reactor.watch(&self.socket, token, interest)?;
        Ok(self)
    }

    /// Whether the answer has come. An error means that it will not.
    pub fn is_answered(&self) -> Result<bool> {
        match &self.awaited {
            Awaited::Handshake => self.has_shaken_hands(),
            Awaited::EchoReply { kind, nonce } => self.has_received(|packet| {
                // Read from the end, since only raw IPv4 sockets put the IP header first.
                let Some(echo) = packet.last_chunk::<ECHO_LEN>() else {
                    return Ok(false);
                };
                Ok(echo[0] == *kind && echo[ECHO_HEADER_LEN..] == *nonce)
            }),
            Awaited::DnsAnswer { query } => self.has_received(|packet| dns::answers(packet, query)),
        }
    }

    fn has_shaken_hands(&self) -> Result<bool> {
        let Some(error) = self.socket.take_error()? else {
            return Ok(self.socket.peer_addr().is_ok());
        };
        match error.kind() {
            // A refusal has made the round trip too.
            io::ErrorKind::ConnectionRefused | io::ErrorKind::ConnectionReset => Ok(true),
            _ => Err(error.into()),
        }
    }

    fn has_received(&self, is_answer: impl Fn(&[u8]) -> Result<bool>) -> Result<bool> {
        let mut packet = [0; RECEIVE_LEN];
        for _ in 0..PACKETS_PER_TURN {
            let length = match (&self.socket).read(&mut packet) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                result => result?,
            };
            if is_answer(&packet[..length])? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn send_echo(host: IpAddr, interface: u32) -> Result<(Socket, Awaited)> {
    let address = SocketAddr::new(host, 0);
    let domain = Domain::for_address(address);
    let protocol = match host {
        IpAddr::V4(_) => Protocol::ICMPV4,
        IpAddr::V6(_) => Protocol::ICMPV6,
    };
    let socket = bound_socket(interface, domain, Type::DGRAM, Some(protocol))
        .or_else(|_| bound_socket(interface, domain, Type::RAW, Some(protocol)))
        .context("ICMP needs CAP_NET_RAW or a group in net.ipv4.ping_group_range")?;
    socket.connect(&address.into())?;

    let nonce = random().to_ne_bytes();
    let mut request = [0; ECHO_LEN];
    request[ECHO_HEADER_LEN..].copy_from_slice(&nonce);
    // The echoes of both IP versions have one layout.
    let mut packet = Icmpv4Packet::new_unchecked(&mut request);
    // NAT tells one sender's echoes from another's by the identifier.
    packet.set_echo_ident(random() as u16);
    let kind = if host.is_ipv4() {
        packet.set_msg_type(Icmpv4Message::EchoRequest);
        packet.fill_checksum();
        Icmpv4Message::EchoReply.into()
    } else {
        // The kernel fills in the checksum.
        request[0] = Icmpv6Message::EchoRequest.into();
        Icmpv6Message::EchoReply.into()
    };
    socket.send(&request)?;
    Ok((socket, Awaited::EchoReply { kind, nonce }))
}

fn begin_handshake(host: SocketAddr, interface: u32) -> Result<(Socket, Awaited)> {
    let socket = bound_socket(interface, Domain::for_address(host), Type::STREAM, None)?;
    // A reset ends the exchange in one packet.
    socket.set_linger(Some(Duration::ZERO))?;
    match socket.connect(&host.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error.into()),
        _ => Ok((socket, Awaited::Handshake)),
    }
}

fn send_query(name: &str, server: IpAddr, interface: u32) -> Result<(Socket, Awaited)> {
    let address = SocketAddr::new(server, DNS_PORT);
    let socket = bound_socket(interface, Domain::for_address(address), Type::DGRAM, None)?;
    socket.connect(&address.into())?;
    let query = dns::query(random() as u16, name);
    socket.send(&query)?;
    Ok((socket, Awaited::DnsAnswer { query }))
}
