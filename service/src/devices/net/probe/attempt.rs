//! One attempt to get an answer from one target.

use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};

use std::time::Duration;

use comms_protocol::connection::ProbeTarget;
use comms_protocol::{Context, Result};
use smoltcp::wire::{Icmpv4Message, Icmpv4Packet, Icmpv6Message};
use socket2::{Domain, Protocol, Socket, Type};

use crate::devices::net::{PACKETS_PER_TURN, bound_socket, random};

pub struct Attempt {
    pub target: ProbeTarget,
    pub socket: Socket,
    /// What an echo must carry to be ours.
    nonce: [u8; 8],
}

impl Attempt {
    pub fn start(target: ProbeTarget, interface: u32) -> Result<Self> {
        let (domain, icmp) = match target.address() {
            IpAddr::V4(_) => (Domain::IPV4, Protocol::ICMPV4),
            IpAddr::V6(_) => (Domain::IPV6, Protocol::ICMPV6),
        };
        let socket = match target {
            ProbeTarget::Icmp(address) => {
                let socket = bound_socket(interface, domain, Type::DGRAM, Some(icmp))
                    .or_else(|_| bound_socket(interface, domain, Type::RAW, Some(icmp)))
                    .context("ICMP needs CAP_NET_RAW or a group in net.ipv4.ping_group_range")?;
                socket.connect(&SocketAddr::new(address, 0).into())?;
                socket
            }
            ProbeTarget::Tcp(address) => {
                let socket = bound_socket(interface, domain, Type::STREAM, None)?;
                // A reset ends the exchange in one packet.
                socket.set_linger(Some(Duration::ZERO))?;
                match socket.connect(&address.into()) {
                    Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => {
                        return Err(error.into());
                    }
                    _ => socket,
                }
            }
        };
        let attempt = Self {
            target,
            socket,
            nonce: random().to_ne_bytes(),
        };
        attempt.ask()?;
        Ok(attempt)
    }

    /// Sends an echo request. TCP repeats its own question.
    pub fn ask(&self) -> io::Result<()> {
        let ProbeTarget::Icmp(address) = self.target else {
            return Ok(());
        };
        let mut request = [[0; 8], self.nonce].concat();
        // The identifier, by which NAT tells one sender's echoes from another's.
        request[4..6].copy_from_slice(&self.nonce[..2]);
        if address.is_ipv4() {
            request[0] = Icmpv4Message::EchoRequest.into();
            Icmpv4Packet::new_unchecked(&mut request).fill_checksum();
        } else {
            request[0] = Icmpv6Message::EchoRequest.into();
        }
        self.socket.send(&request).map(drop)
    }

    /// Whether the target has answered yet.
    pub fn answered(&self) -> io::Result<bool> {
        let reply_type = match self.target {
            ProbeTarget::Icmp(IpAddr::V4(_)) => u8::from(Icmpv4Message::EchoReply),
            ProbeTarget::Icmp(IpAddr::V6(_)) => u8::from(Icmpv6Message::EchoReply),
            ProbeTarget::Tcp(_) => {
                return match self.socket.take_error()? {
                    // A refusal has made the round trip too.
                    Some(error)
                        if matches!(
                            error.raw_os_error(),
                            Some(libc::ECONNREFUSED | libc::ECONNRESET)
                        ) =>
                    {
                        Ok(true)
                    }
                    Some(error) => Err(error),
                    None => Ok(self.socket.peer_addr().is_ok()),
                };
            }
        };
        let mut packet = [0; 128];
        for _ in 0..PACKETS_PER_TURN {
            let length = match (&self.socket).read(&mut packet) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                result => result?,
            };
            // Read from the end, since only raw IPv4 sockets put a header first.
            if packet[..length]
                .last_chunk::<16>()
                .is_some_and(|echo| echo[0] == reply_type && echo[8..] == self.nonce)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
