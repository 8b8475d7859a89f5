//! DHCP over a packet socket, which works with no address and is not subject to the reverse-path
//! filter.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};

use smoltcp::phy::ChecksumCapabilities;
use smoltcp::wire::{
    DHCP_CLIENT_PORT, DHCP_SERVER_PORT, IpProtocol, Ipv4Packet, Ipv4Repr, UDP_HEADER_LEN,
    UdpPacket, UdpRepr,
};
use socket2::{Domain, Socket, Type};

use crate::base::sys::packet::{Field, accept_only, hardware_address, link_address};
use crate::base::sys::{hardware, transfer};
use crate::devices::net::sockets::bound_socket;

pub const BROADCAST: [u8; 6] = [0xff; 6];

const IP_PROTOCOL: Field = Field::Byte(9);
const DESTINATION_PORT: Field = Field::ShortAfterIpv4(2);

pub struct Transport {
    socket: Socket,
    interface: u32,
    /// Holds the client port, so that the kernel does not answer the server with "port
    /// unreachable".
    _port: Option<Socket>,
}

impl Transport {
    pub fn open(interface: u32) -> io::Result<Self> {
        let socket = hardware::open_packet_socket(interface, Type::DGRAM)?;
        let udp = (IP_PROTOCOL, u8::from(IpProtocol::Udp).into());
        accept_only(&socket, &[udp, (DESTINATION_PORT, DHCP_CLIENT_PORT.into())])?;
        socket.bind(&link_address(interface, libc::ETH_P_IP, BROADCAST))?;
        Ok(Self {
            socket,
            interface,
            _port: hold_client_port(interface).ok(),
        })
    }

    pub fn send(
        &self,
        from: Ipv4Addr,
        to: Ipv4Addr,
        next_hop: [u8; 6],
        payload: &[u8],
    ) -> io::Result<()> {
        self.socket
            .send_to(
                &to_packet(from, to, payload),
                &link_address(self.interface, libc::ETH_P_IP, next_hop),
            )
            .map(drop)
    }

    /// The next message, empty if it was damaged, and the hardware address that it came from.
    pub fn receive(&self) -> Option<(Vec<u8>, [u8; 6])> {
        let mut packet = [0; 2048];
        let (length, sender) = transfer::receive_from(&self.socket, &mut packet).ok()?;
        Some((
            payload_of(&packet[..length]).unwrap_or_default().to_vec(),
            hardware_address(sender),
        ))
    }
}

impl AsFd for Transport {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

fn hold_client_port(interface: u32) -> io::Result<Socket> {
    let socket = bound_socket(interface, Domain::IPV4, Type::DGRAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_recv_buffer_size(0)?;
    socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, DHCP_CLIENT_PORT)).into())?;
    Ok(socket)
}

fn to_packet(from: Ipv4Addr, to: Ipv4Addr, payload: &[u8]) -> Vec<u8> {
    let checksums = ChecksumCapabilities::default();
    let payload_len = UDP_HEADER_LEN + payload.len();
    let header = Ipv4Repr {
        src_addr: from,
        dst_addr: to,
        next_header: IpProtocol::Udp,
        payload_len,
        hop_limit: 64,
    };
    let mut ip = Ipv4Packet::new_unchecked(vec![0; header.buffer_len() + payload_len]);
    header.emit(&mut ip, &checksums);
    let ports = UdpRepr {
        src_port: DHCP_CLIENT_PORT,
        dst_port: DHCP_SERVER_PORT,
    };
    let mut udp = UdpPacket::new_unchecked(ip.payload_mut());
    ports.emit(
        &mut udp,
        &from.into(),
        &to.into(),
        payload.len(),
        |room| room.copy_from_slice(payload),
        &checksums,
    );
    ip.into_inner()
}

/// The UDP checksum is not looked at: on virtual devices it is left for hardware that does not
/// exist.
fn payload_of(packet: &[u8]) -> Option<&[u8]> {
    let ip = Ipv4Packet::new_checked(packet).ok()?;
    if !ip.verify_checksum() || ip.more_frags() || ip.frag_offset() != 0 {
        return None;
    }
    Some(UdpPacket::new_checked(ip.payload()).ok()?.payload())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_payload_comes_out_as_it_went_in_unless_the_packet_is_cut_or_damaged() {
        let mut packet = to_packet(Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST, b"lease");
        assert_eq!(payload_of(&packet), Some(&b"lease"[..]));
        assert!((0..packet.len()).all(|length| payload_of(&packet[..length]).is_none()));
        packet[12] ^= 1;
        assert_eq!(payload_of(&packet), None);
    }
}
