//! Records the packets that arrive on one interface.

use std::io::Read;
use std::net::IpAddr;
use std::os::fd::AsRawFd;

use nix::net::if_::if_nametoindex;
use nix::sys::socket::{LinkAddr, SockaddrLike, bind, setsockopt, sockopt};
use smoltcp::wire::{
    DHCP_SERVER_PORT, DhcpMessageType, DhcpPacket, DhcpRepr, EthernetFrame, EthernetProtocol,
    Icmpv6Message, IpProtocol, Ipv4Packet, Ipv6Packet, UDP_HEADER_LEN, UdpPacket,
};
use socket2::{Domain, Socket, Type};

use super::Host;

/// An IP packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: u8,
    /// The destination port, for TCP and UDP.
    pub port: Option<u16>,
    /// What follows the IP header.
    pub payload: Vec<u8>,
}

impl Packet {
    fn parse(frame: &[u8]) -> Option<Self> {
        let frame = EthernetFrame::new_checked(frame).ok()?;
        let (source, destination, protocol, payload) = match frame.ethertype() {
            EthernetProtocol::Ipv4 => {
                let ip = Ipv4Packet::new_checked(frame.payload()).ok()?;
                (
                    ip.src_addr().into(),
                    ip.dst_addr().into(),
                    ip.next_header(),
                    ip.payload(),
                )
            }
            EthernetProtocol::Ipv6 => {
                let ip = Ipv6Packet::new_checked(frame.payload()).ok()?;
                (
                    ip.src_addr().into(),
                    ip.dst_addr().into(),
                    ip.next_header(),
                    ip.payload(),
                )
            }
            _ => return None,
        };
        // TCP keeps its ports where UDP does.
        let has_ports = matches!(protocol, IpProtocol::Tcp | IpProtocol::Udp) && payload.len() >= 4;
        let port = has_ports.then(|| UdpPacket::new_unchecked(payload).dst_port());
        Some(Self {
            source,
            destination,
            protocol: protocol.into(),
            port,
            payload: payload.to_vec(),
        })
    }

    /// The kind of message, if it is one to a DHCP server.
    pub fn dhcp_type(&self) -> Option<DhcpMessageType> {
        if self.port != Some(DHCP_SERVER_PORT) {
            return None;
        }
        let message = DhcpPacket::new_checked(self.payload.get(UDP_HEADER_LEN..)?).ok()?;
        Some(DhcpRepr::parse(&message).ok()?.message_type)
    }

    /// DHCP, neighbour discovery and multicast membership: what a link sends just for being up.
    pub fn is_upkeep(&self) -> bool {
        let discovery = self.protocol == u8::from(IpProtocol::Icmpv6)
            && self
                .payload
                .first()
                .is_some_and(|&kind| kind >= Icmpv6Message::MldQuery.into());
        discovery || self.port == Some(DHCP_SERVER_PORT) || self.destination.is_multicast()
    }
}

/// The kernel queues the frames, so a packet that has been answered is certain to be in the
/// capture.
pub struct Capture {
    socket: Socket,
    packets: Vec<Packet>,
}

impl Capture {
    pub(super) fn start(host: &Host, interface: &str) -> Self {
        let socket = host.enter(|| {
            let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None).unwrap();
            setsockopt(&socket, sockopt::RcvBufForce, &(64 << 20)).unwrap();
            let ignore_outgoing: libc::c_int = 1;
            // SAFETY: the option takes one int, and the pointer and the length describe one.
            let result = unsafe {
                let value = (&raw const ignore_outgoing).cast();
                libc::setsockopt(
                    socket.as_raw_fd(),
                    libc::SOL_PACKET,
                    libc::PACKET_IGNORE_OUTGOING,
                    value,
                    4,
                )
            };
            assert_eq!(result, 0);
            let address = libc::sockaddr_ll {
                sll_family: libc::AF_PACKET as u16,
                sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
                sll_ifindex: if_nametoindex(interface).unwrap() as i32,
                sll_hatype: 0,
                sll_pkttype: 0,
                sll_halen: 0,
                sll_addr: [0; 8],
            };
            // SAFETY: the pointer is to a whole `sockaddr_ll`.
            let address = unsafe { LinkAddr::from_raw((&raw const address).cast(), None) }.unwrap();
            bind(socket.as_raw_fd(), &address).unwrap();
            socket
        });
        Self {
            socket,
            packets: Vec::new(),
        }
    }

    /// Every IP packet since the capture started.
    pub fn packets(&mut self) -> &[Packet] {
        let mut frame = vec![0; 1 << 17];
        loop {
            match self.socket.read(&mut frame) {
                Ok(length) => self.packets.extend(Packet::parse(&frame[..length])),
                // Reported once after the cable was pulled.
                Err(error) if error.raw_os_error() == Some(libc::ENETDOWN) => {}
                Err(_) => return &self.packets,
            }
        }
    }

    /// The packets that programs and probes sent: all but the [upkeep](Packet::is_upkeep).
    pub fn traffic(&mut self) -> Vec<Packet> {
        self.packets()
            .iter()
            .filter(|packet| !packet.is_upkeep())
            .cloned()
            .collect()
    }
}
