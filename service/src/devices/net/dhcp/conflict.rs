//! Asks by ARP whether another host has a newly leased address, and then announces it (RFC 2131, 4.4.1).
//!
//! The address is in use meanwhile, so that the usual start, with no conflict, does not wait.

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use smoltcp::wire::{ArpOperation, ArpPacket, ArpRepr, EthernetAddress};
use socket2::{Socket, Type};

use super::socket::BROADCAST;
use crate::devices::net::sys;

const PROBES: u8 = 3;
const PROBE_INTERVAL: Duration = Duration::from_millis(200);

pub struct AddressCheck {
    socket: Socket,
    interface: u32,
    hardware_address: [u8; 6],
    address: Ipv4Addr,
    probes_left: u8,
    /// `None` once the address has been announced.
    pub deadline: Option<Instant>,
}

impl AddressCheck {
    pub fn start(interface: u32, hardware_address: [u8; 6], address: Ipv4Addr) -> io::Result<Self> {
        let socket = crate::base::sys::hardware::open_packet_socket(interface, Type::DGRAM)?;
        socket.bind(&sys::link_address(interface, libc::ETH_P_ARP, BROADCAST))?;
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
        let (mut packet, now) = ([0; 64], Instant::now());
        for _ in 0..sys::PACKETS_PER_TURN {
            let Ok((length, _)) = sys::receive_from(&self.socket, &mut packet) else {
                break;
            };
            if let Ok(ArpRepr::EthernetIpv4 {
                source_hardware_addr,
                source_protocol_addr,
                ..
            }) =
                ArpPacket::new_checked(&packet[..length]).and_then(|packet| ArpRepr::parse(&packet))
                && source_protocol_addr == self.address
                && counts(source_hardware_addr.0)
            {
                return Some(source_hardware_addr.0);
            }
        }
        if self.deadline.take_if(|due| *due <= now).is_some() {
            // A probe names no sender, so that it changes no neighbour's cache. The announcement is meant to.
            self.ask(if self.probes_left > 0 {
                Ipv4Addr::UNSPECIFIED
            } else {
                self.address
            });
            self.deadline = (self.probes_left > 0).then(|| now + PROBE_INTERVAL);
            self.probes_left = self.probes_left.saturating_sub(1);
        }
        None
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
            &sys::link_address(self.interface, libc::ETH_P_ARP, BROADCAST),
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
