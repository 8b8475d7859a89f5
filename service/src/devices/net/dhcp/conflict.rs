//! Asks by ARP whether another host has a newly leased address, and then announces it
//! (RFC 2131, 4.4.1).
//!
//! The address is in use meanwhile, so that the usual start, with no conflict, does not wait.

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use smoltcp::wire::{ArpOperation, ArpPacket, ArpRepr, EthernetAddress};
use socket2::{Socket, Type};

use super::socket::BROADCAST;
use crate::base::sys::{hardware, packet, transfer};
use crate::devices::net::sockets::PACKETS_PER_TURN;

/// RFC 5227's number of probes. They are closer together than its one to two seconds, since the
/// address is already in use and a conflict should end soon.
const PROBES: u8 = 3;
const PROBE_INTERVAL: Duration = Duration::from_millis(200);

pub struct AddressCheck {
    socket: Socket,
    interface: u32,
    hardware_address: [u8; 6],
    pub address: Ipv4Addr,
    probes_left: u8,
    /// `None` once the address has been announced.
    pub deadline: Option<Instant>,
}

impl AddressCheck {
    pub fn start(interface: u32, hardware_address: [u8; 6], address: Ipv4Addr) -> io::Result<Self> {
        let socket = hardware::open_packet_socket(interface, Type::DGRAM)?;
        socket.bind(&packet::link_address(interface, libc::ETH_P_ARP, BROADCAST))?;
        Ok(Self {
            socket,
            interface,
            hardware_address,
            address,
            probes_left: PROBES,
            deadline: Some(Instant::now()),
        })
    }

    /// Returns a host that has claimed the address and `counts`, or else sends what is due.
    pub fn drive(&mut self, counts: impl Fn([u8; 6]) -> bool) -> Option<[u8; 6]> {
        let mut buffer = [0; 64];
        for _ in 0..PACKETS_PER_TURN {
            let Ok((length, _)) = transfer::receive_from(&self.socket, &mut buffer) else {
                break;
            };
            if let Some(host) = self.claimant(&buffer[..length])
                && counts(host)
            {
                return Some(host);
            }
        }
        let now = Instant::now();
        if self.deadline.is_none_or(|due| now < due) {
            return None;
        }
        if self.probes_left > 0 {
            // A probe names no sender, so that it changes no neighbour's cache.
            self.ask(Ipv4Addr::UNSPECIFIED);
            self.probes_left -= 1;
            self.deadline = Some(now + PROBE_INTERVAL);
        } else {
            self.ask(self.address);
            self.deadline = None;
        }
        None
    }

    /// The sender of an ARP packet, if it gives our address as its own.
    fn claimant(&self, packet: &[u8]) -> Option<[u8; 6]> {
        match ArpRepr::parse(&ArpPacket::new_checked(packet).ok()?).ok()? {
            ArpRepr::EthernetIpv4 {
                source_hardware_addr,
                source_protocol_addr,
                ..
            } if source_protocol_addr == self.address => Some(source_hardware_addr.0),
            _ => None,
        }
    }

    fn ask(&self, sender: Ipv4Addr) {
        let request = ArpRepr::EthernetIpv4 {
            operation: ArpOperation::Request,
            source_hardware_addr: EthernetAddress(self.hardware_address),
            source_protocol_addr: sender,
            target_hardware_addr: EthernetAddress([0; 6]),
            target_protocol_addr: self.address,
        };
        let mut bytes = vec![0; request.buffer_len()];
        request.emit(&mut ArpPacket::new_unchecked(&mut bytes));
        if let Err(error) = self.socket.send_to(
            &bytes,
            &packet::link_address(self.interface, libc::ETH_P_ARP, BROADCAST),
        ) {
            log::debug!("cannot ask who has {}: {error}", self.address);
        }
    }
}

impl AsFd for AddressCheck {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
